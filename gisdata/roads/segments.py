"""Roads as straight segments between numbered vertices, and the index arithmetic on them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gisdata.geodesy import Flags, Floats, Ints

_COLUMNS = ("ends", "km", "kmh", "local", "way")


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes laid end to end: each item's group, and its place in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def run_starts(*columns: Ints | Floats) -> Flags:
    """Which rows differ from the row before."""
    starts = np.zeros(len(columns[0]), dtype=bool)
    starts[:1] = True
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def distinct(*columns: Ints | Floats) -> tuple[Ints, Ints]:
    """The first row of each kind, with kinds in sorted order, and the kind of every row."""
    order = np.lexsort(columns[::-1])
    starts = run_starts(*(column[order] for column in columns))
    kind = np.empty(len(order), dtype=np.intp)
    kind[order] = np.cumsum(starts) - 1
    return order[starts], kind


def place_keys(points: Floats) -> Ints:
    """One number for each place, to OpenStreetMap's precision of about a centimetre."""
    steps = np.rint(points * 1e7).astype(np.intp)
    return steps[:, 0] % 3_600_000_000 * 1_800_000_001 + steps[:, 1] + 900_000_000


def components(links: Ints, size: int, connection: str = "weak") -> Ints:
    """The connected component of each of `size` vertices, given rows of two linked vertices."""
    graph = coo_array((np.ones(len(links), dtype=bool), tuple(links.T)), (size, size))
    return np.asarray(connected_components(graph, connection=connection)[1], dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Segments:
    points: Floats
    """Where each vertex is."""
    ends: Ints
    """The first and the second vertex of each segment."""
    km: Floats
    kmh: Floats
    """The speed from first to second, and back. Zero means closed."""
    local: Flags
    """Whether each direction is only for trips that start or end there."""
    way: Ints
    """The way that each segment is part of."""

    def select(self, rows: Flags | Ints) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def plus(self, other: Self) -> Self:
        """With the segments of another, whose vertices are among these."""
        both = {n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in _COLUMNS}
        return replace(self, **both)

    def compact(self) -> Self:
        """Without the vertices that no segment uses."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.ends] = True
        return replace(self, points=self.points[used], ends=(np.cumsum(used) - 1)[self.ends])

    def without_repeats(self) -> Self:
        """One segment for a stretch drawn several times, with the best access and speed."""
        rows = self.select(np.argsort(~self.is_open(), kind="stable"))
        turned = (rows.ends[:, 0] > rows.ends[:, 1])[:, None]
        ends, kmh, local = (
            np.where(turned, pair[:, ::-1], pair) for pair in (rows.ends, rows.kmh, rows.local)
        )
        first, kind = distinct(ends[:, 0] * len(self.points) + ends[:, 1], rows.km.round(5))
        best, public = np.zeros((2, len(first), 2))
        np.maximum.at(best, kind, kmh)
        np.maximum.at(public, kind, kmh * ~local)
        kmh, local = np.where(public > 0, public, best), (best > 0) & (public == 0)
        merged = replace(rows.select(first), ends=ends[first], kmh=kmh, local=local)
        return merged.select(merged.ends[:, 0] != merged.ends[:, 1])

    def parted_at(self, vertices: Ints) -> tuple[Self, Self]:
        """With a copy of these vertices for each segment that meets one.

        Also gives, for each copy, a segment of no length from it to its vertex.
        """
        meets = np.isin(self.ends, vertices)
        ends = self.ends.copy()
        ends[meets] = len(self.points) + np.arange(meets.sum())
        parted = replace(self.with_points(self.points[self.ends[meets]]), ends=ends)
        links = parted.select(np.nonzero(meets)[0])
        link_ends = np.column_stack([ends[meets], self.ends[meets]])
        return parted, replace(links, ends=link_ends, km=np.zeros(len(link_ends)))

    def cut(self, segment: Ints, share: Floats, vertex: Ints) -> Self:
        """With each `segment` led through `vertex` at `share` of its length."""
        whole = np.unique(segment)
        rows = np.concatenate([whole, segment, whole])
        shares = np.concatenate([np.zeros(len(whole)), share, np.ones(len(whole))])
        vertices = np.concatenate([self.ends[whole, 0], vertex, self.ends[whole, 1]])
        order = np.lexsort((shares, rows))
        rows, shares, vertices = rows[order], shares[order], vertices[order]
        part = np.flatnonzero((rows[1:] == rows[:-1]) & (vertices[1:] != vertices[:-1]))
        ends = np.column_stack([vertices[part], vertices[part + 1]])
        km = self.km[rows[part]] * (shares[part + 1] - shares[part])
        uncut = self.select(np.delete(np.arange(len(self.km)), whole))
        return uncut.plus(replace(self.select(rows[part]), ends=ends, km=km))

    def with_points(self, points: Floats) -> Self:
        """With more vertices, numbered after those it has."""
        return replace(self, points=np.vstack([self.points, points]))

    def arcs(self) -> tuple[Ints, Ints, Ints]:
        """Each open direction as (number, from, to). Its number is 2 × segment, plus 1 if back."""
        number = np.flatnonzero(self.kmh.ravel())
        return number, self.ends.ravel()[number], self.ends.ravel()[number ^ 1]

    def is_open(self) -> Flags:
        """Whether the truck may use each segment, in either direction."""
        return np.asarray(self.kmh.any(axis=1))

    def is_through(self) -> Flags:
        """Whether through traffic may use each segment, in either direction."""
        return np.asarray(((self.kmh > 0) & ~self.local).any(axis=1))

    def through_vertices(self) -> Flags:
        """Whether through traffic passes each vertex."""
        passes = np.zeros(len(self.points), dtype=bool)
        passes[self.ends[self.is_through()]] = True
        return passes

"""Roads as straight segments between numbered vertices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads.arrays import distinct


@dataclass(frozen=True, eq=False)
class Segments:
    points: Floats
    """Where each vertex is."""
    ends: Ints
    """The first and the second vertex of each segment."""
    km: Floats
    kmh: Floats
    """The speed from first to second, and back. Zero means closed."""

    def select(self, rows: Flags | Ints) -> Self:
        return replace(self, ends=self.ends[rows], km=self.km[rows], kmh=self.kmh[rows])

    def compact(self) -> Self:
        """Without the vertices that no segment uses."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.ends] = True
        return replace(self, points=self.points[used], ends=(np.cumsum(used) - 1)[self.ends])

    def without_repeats(self) -> Self:
        """One segment for a stretch drawn several times, at the best speed of each direction."""
        turned = (self.ends[:, 0] > self.ends[:, 1])[:, None]
        ends = np.where(turned, self.ends[:, ::-1], self.ends)
        first, kind = distinct(ends[:, 0] * len(self.points) + ends[:, 1], self.km.round(5))
        kmh = np.zeros((len(first), 2))
        np.maximum.at(kmh, kind, np.where(turned, self.kmh[:, ::-1], self.kmh))
        merged = replace(self, ends=ends[first], km=self.km[first], kmh=kmh)
        return merged.select(merged.ends[:, 0] != merged.ends[:, 1])

    def parted_at(self, vertices: Ints) -> Self:
        """With these vertices impassable: each segment that meets one gets its own copy of it."""
        meets = np.isin(self.ends, vertices)
        ends = self.ends.copy()
        ends[meets] = len(self.points) + np.arange(meets.sum())
        return replace(
            self, points=np.vstack([self.points, self.points[self.ends[meets]]]), ends=ends
        )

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
        return replace(
            self,
            ends=np.vstack([np.delete(self.ends, whole, axis=0), ends]),
            km=np.concatenate([np.delete(self.km, whole), km]),
            kmh=np.vstack([np.delete(self.kmh, whole, axis=0), self.kmh[rows[part]]]),
        )

    def with_points(self, points: Floats) -> Self:
        """With more vertices, numbered after those it has."""
        return replace(self, points=np.vstack([self.points, points]))

    def arcs(self) -> tuple[Ints, Ints, Ints]:
        """Each open direction as (number, from, to). Its number is 2 × segment, plus 1 if back."""
        number = np.flatnonzero(self.kmh.ravel())
        return number, self.ends.ravel()[number], self.ends.ravel()[number ^ 1]

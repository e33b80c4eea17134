"""Places where lines cross or touch without a shared vertex."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from gisdata.geodesy import Flags, Floats, Ints, centre, wrapped
from gisdata.roads.arrays import components, distinct, place_keys
from gisdata.roads.segments import Segments

# A line that was snapped to another misses it slightly once it is rounded: allow about 10 cm.
_TOUCH_DEGREES = 1e-6
# A long line that was straight in its own CRS bows in degrees: allow a loose end up to about 20 m.
_BOW_DEGREES = 2e-4
# Segments to index at once, which bounds the memory that their geometries take.
_STRIP = 100_000


@dataclass(frozen=True, eq=False)
class Crossings:
    pairs: Ints
    """The two segments of each crossing."""
    shares: Floats
    """How far along each of the two it lies."""
    points: Floats

    def count(self) -> int:
        return len(np.unique(place_keys(self.points)))


def find_crossings(segments: Segments) -> Crossings:
    # Longitudes run on past the 180th meridian, so that it is no edge.
    lines = segments.points[segments.ends]
    lines[:, 0, 0] = wrapped(lines[:, 0, 0], near=centre(lines[:, 0])[0])
    lines[:, 1, 0] = wrapped(lines[:, 1, 0], near=lines[:, 0, 0])
    bow = np.radians(((lines[:, 1] - lines[:, 0]) ** 2).sum(axis=1) / 4).clip(max=_BOW_DEGREES)
    loose = np.bincount(segments.ends.ravel())[segments.ends] == 1
    found = [
        _meetings(lines[pairs], pairs, bow[pairs], loose[pairs])
        for pairs in _neighbours(lines, segments.ends, _TOUCH_DEGREES + bow[:, None])
    ]
    pairs, shares = (np.vstack(column) for column in zip(*found, strict=True))
    start, end = lines[pairs[:, 0], 0], lines[pairs[:, 0], 1]
    points = start + shares[:, :1] * (end - start)
    points[:, 0] = wrapped(points[:, 0])
    return Crossings(pairs, shares, points)


def join(segments: Segments, crossings: Crossings) -> Segments:
    """The segments with a shared vertex at every crossing."""
    first, kind = distinct(place_keys(crossings.points))
    vertex = np.repeat(len(segments.points) + kind, 2)
    segments = segments.with_points(crossings.points[first])
    segments = segments.cut(crossings.pairs.ravel(), crossings.shares.ravel(), vertex)
    # A crossing at a line's own vertex leaves a stub of no length, which may be one-way: fuse it.
    stubs = segments.ends[segments.km < 1e-6]
    fused = components(stubs, len(segments.points))
    kept = distinct(fused)[0][fused]
    return replace(segments, ends=kept[segments.ends]).without_repeats()


def _neighbours(lines: Floats, ends: Ints, margin: Floats) -> Iterator[Ints]:
    """Pairs of segments whose boxes meet and which share no vertex, from west to east."""
    low, high = lines.min(axis=1) - margin, lines.max(axis=1) + margin
    order = np.argsort(low[:, 0], kind="stable")
    for first in range(0, len(order), _STRIP):
        earlier, strip = order[:first], order[first : first + _STRIP]
        rows = np.concatenate([earlier[high[earlier, 0] >= low[strip[0], 0]], strip])
        diagonals = shapely.linestrings(np.stack([low[rows], high[rows]], axis=1))
        carried = len(rows) - len(strip)
        one, other = shapely.STRtree(diagonals).query(diagonals[carried:])
        once = other < one + carried
        pairs = np.column_stack([strip[one[once]], rows[other[once]]])
        yield pairs[(ends[pairs[:, 0], :, None] != ends[pairs[:, 1], None, :]).all(axis=(1, 2))]


@np.errstate(divide="ignore", invalid="ignore")  # Parallel segments, and those of no length.
def _meetings(lines: Floats, pairs: Ints, bow: Floats, loose: Flags) -> tuple[Ints, Floats]:
    """The pairs that meet, and how far along each segment. Every argument has a row for a pair."""
    starts = lines[:, :, 0]
    steps = lines[:, :, 1] - starts
    gap = starts[:, 1] - starts[:, 0]
    shares = _cross(gap[:, None], steps[:, ::-1]) / _cross(steps[:, :1], steps[:, 1:])
    crosses = ((shares > 0) & (shares < 1)).all(axis=1)
    found_pairs, found_shares = [], []
    for one, other in ((0, 1), (1, 0)):
        start, step = starts[:, other], steps[:, other]
        for end in (0, 1):
            offset = lines[:, one, end] - start
            along = ((offset * step).sum(axis=1) / (step**2).sum(axis=1)).clip(0, 1)
            bowed = 4 * along * (1 - along) * bow[:, other] * loose[:, one, end]
            touches = np.hypot(*(offset - along[:, None] * step).T) <= _TOUCH_DEGREES + bowed
            crosses &= ~touches
            found_pairs.append(pairs[touches][:, [one, other]])
            found_shares.append(np.column_stack([np.full(touches.sum(), end), along[touches]]))
    return np.vstack([*found_pairs, pairs[crosses]]), np.vstack([*found_shares, shares[crosses]])


def _cross(one: Floats, other: Floats) -> Floats:
    return one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]

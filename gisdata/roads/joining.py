"""Joining lines that were meant to meet, and telling of those that may have been.

Such lines cross or touch without a shared vertex, or have a loose end that almost meets another.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import shapely

from gisdata.errors import Warn, counted
from gisdata.geodesy import Flags, Floats, Ints, centre, geodesic_km, wrapped
from gisdata.roads.rules import RoadRules
from gisdata.roads.segments import Segments, components, distinct, place_keys, run_starts
from gisdata.roads.snapping import SegmentIndex, attach
from gisdata.roads.ways import Ways, spot

# A line that was snapped to another misses it slightly once it is rounded: allow about 10 cm.
_TOUCH_DEGREES = 1e-6
# A long line that was straight in its own CRS bows in degrees: allow a loose end up to about 20 m.
_BOW_DEGREES = 2e-4
# Segments to index at once, which bounds the memory that their geometries take.
_STRIP = 100_000

# Loose ends to look around at once, which bounds memory where the distance is long.
_BLOCK = 128

# Gaps of up to this many times `join_within_m` are told of.
_MISS_FACTOR = 10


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


@dataclass(frozen=True, eq=False)
class Gaps:
    """From a loose end to a segment that is near it, but not joined to it nearby."""

    vertex: Ints
    own: Ints
    """The segment that the loose end belongs to."""
    segment: Ints
    share: Floats
    """How far along the segment the gap ends, from 0 to 1."""
    km: Floats

    def select(self, rows: Flags | Ints) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


def find_gaps(index: SegmentIndex, loose: Ints, within_km: float) -> Gaps:
    """The gaps from these vertices to any part of a segment."""
    ends = index.segments.ends
    own = np.zeros(len(index.vertices), dtype=np.intp)
    own[ends] = np.arange(len(ends))[:, None]
    blocks = np.array_split(loose, 1 + len(loose) // _BLOCK)
    found = (vars(_gaps(index, block, own, within_km)).values() for block in blocks)
    return Gaps(*(np.concatenate(column) for column in zip(*found, strict=True)))


def _gaps(index: SegmentIndex, loose: Ints, own: Ints, within_km: float) -> Gaps:
    point, segment, share, km = index.within(index.vertices[loose], within_km)
    gaps = Gaps(loose[point], own[loose[point]], segment, share, km)
    # The end of a short spur is near the road that it leaves, and that is no gap.
    first, node = distinct(point.repeat(2), index.segments.ends[segment].ravel())
    cluster = components(node.reshape(-1, 2), len(first))[node[::2]]
    return gaps.select(~np.isin(cluster, cluster[gaps.segment == gaps.own]))


def to_line_ends(index: SegmentIndex, gaps: Gaps, is_end: Flags, within_km: float) -> Gaps:
    """The gaps that reach the end of a line within the distance, led to that end."""
    both = gaps.select(np.arange(len(gaps.km)).repeat(2))
    side = np.tile([0, 1], len(gaps.km))
    target = index.segments.ends[both.segment, side]
    km = np.linalg.norm(index.vertices[both.vertex] - index.vertices[target], axis=1)
    return replace(both, share=side.astype(float), km=km).select(is_end[target] & (km <= within_km))


def close_gaps(index: SegmentIndex, gaps: Gaps) -> Segments:
    """The segments, with one more across each gap. It is driven as its loose end's line is."""
    before = index.segments
    spots = index.on_the_ground(before.points[gaps.vertex], gaps.segment, gaps.share)
    at_end = np.isin(gaps.share, (0, 1))
    segments, target = attach(
        before, replace(spots, share=np.where(at_end, gaps.share, spots.share))
    )
    own, ends = before.select(gaps.own), np.column_stack([gaps.vertex, target])
    bridges = replace(
        own,
        points=segments.points,
        ends=ends,
        km=geodesic_km(segments.points[gaps.vertex], segments.points[target]),
        kmh=own.kmh.max(axis=1, keepdims=True).repeat(2, axis=1),
        local=own.local.any(axis=1, keepdims=True).repeat(2, axis=1),
    )
    return segments.plus(bridges.without_repeats())


def join_lines(
    segments: Segments, closed: Segments, ways: Ways, rules: RoadRules, place: str, warn: Warn
) -> tuple[Segments, list[str]]:
    """The open segments, joined as the rules ask, and the counts of what was joined."""
    steps, crossing_ways = [], np.empty((0, 2), dtype=np.intp)
    if rules.join_crossings or ways.is_layer:
        crossings = find_crossings(segments)
        if rules.join_crossings:
            steps.append(f"{counted(crossings.count(), 'crossing')} joined")
            segments = join(segments, crossings)
        elif count := crossings.count():
            crossing_ways = segments.way[crossings.pairs]
            warn(
                f"{place}: lines cross or touch without a shared vertex in "
                f"{counted(count, 'place')}, and are not joined there, as at a bridge. "
                f"If they are junctions, set {rules.key('join_crossings')} = true."
            )
    if not ways.is_layer or not rules.join_within_m:
        return segments, steps
    index, within_km = SegmentIndex(segments), rules.join_within_m / 1000
    loose, is_end = _loose_ends(segments, closed), _line_ends(ways, len(segments.points))
    gaps = find_gaps(index, loose, within_km)
    if not rules.join_crossings:
        gaps = to_line_ends(index, gaps, is_end, within_km)
    joined = np.unique(gaps.vertex)
    steps.append(f"{counted(len(joined), 'loose end')} joined within {rules.join_within_m:g} m")
    if len(joined):
        index = SegmentIndex(close_gaps(index, gaps))
    misses = find_gaps(index, _loose_ends(index.segments, closed), _MISS_FACTOR * within_km)
    if not rules.join_crossings:
        # Lines that cross have had their warning.
        pairs = index.segments.way[np.column_stack([misses.own, misses.segment])]
        kind = distinct(*np.sort(np.vstack([pairs, crossing_ways]), axis=1).T)[1]
        misses = misses.select(~np.isin(kind[: len(pairs)], kind[len(pairs) :]))
    if len(misses.km):
        warn(f"{place}: {_describe(index, misses, is_end, rules)}")
    return index.segments, steps


def _loose_ends(segments: Segments, closed: Segments) -> Ints:
    """An end that meets a closed line is not loose: joining it could bridge the closure."""
    once = np.flatnonzero(np.bincount(segments.ends.ravel()) == 1)
    return once[~np.isin(once, closed.ends)]


def _line_ends(ways: Ways, size: int) -> Flags:
    starts, is_end = run_starts(ways.way), np.zeros(size, dtype=bool)
    is_end[ways.vertex[starts | np.roll(starts, -1)]] = True
    return is_end


def _describe(index: SegmentIndex, misses: Gaps, is_end: Flags, rules: RoadRules) -> str:
    most_m, loose = _MISS_FACTOR * rules.join_within_m, np.unique(misses.vertex)
    remedies = []
    if len(np.setdiff1d(loose, misses.vertex[1000 * misses.km <= rules.join_within_m])):
        remedies.append(f"raise {rules.key('join_within_m')} from {rules.join_within_m:g}")
    if not rules.join_crossings:
        at_ends = to_line_ends(index, misses, is_end, most_m / 1000).vertex
        if len(np.setdiff1d(loose, at_ends)) or not remedies:
            crossings = rules.key("join_crossings")
            remedies.append(
                f"set {crossings} = true, so that join_within_m reaches a line's middle"
            )
    least = misses.km.argmin()
    return (
        f"{counted(len(loose), 'loose end')} within {most_m:g} m of another line "
        f"{'is' if len(loose) == 1 else 'are'} not joined to it, such as a gap of "
        f"{1000 * misses.km[least]:,.2f} m at {spot(index.segments.points[misses.vertex[least]])}. "
        f"If the roads meet there, {', and '.join(remedies)}."
    )

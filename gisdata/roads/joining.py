"""Joining lines that were meant to meet, and telling of those that may have been."""

import numpy as np

from gisdata.errors import Warn, counted
from gisdata.geodesy import Flags, Ints
from gisdata.roads.arrays import distinct, run_starts
from gisdata.roads.crossings import find_crossings, join
from gisdata.roads.gaps import Gaps, close_gaps, find_gaps, to_line_ends
from gisdata.roads.rules import RoadRules
from gisdata.roads.segments import Segments
from gisdata.roads.snapping import SegmentIndex
from gisdata.roads.ways import Ways, spot

# Gaps of up to this many times `join_within_m` are told of.
_MISS_FACTOR = 10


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

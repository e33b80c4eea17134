"""Loose ends of lines that almost meet another line."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints, geodesic_km
from gisdata.roads.arrays import components, distinct
from gisdata.roads.segments import Segments
from gisdata.roads.snapping import SegmentIndex, attach

# Loose ends to look around at once, which bounds memory where the distance is long.
_BLOCK = 128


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

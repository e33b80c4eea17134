"""The roads that a truck can both enter and leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gisdata.geodesy import Floats, Ints
from gisdata.roads import cache
from gisdata.roads.arrays import components
from gisdata.roads.drawing import Lines, map_lines
from gisdata.roads.segments import Segments
from gisdata.roads.snapping import SegmentIndex


@dataclass(frozen=True, eq=False)
class RoadNetwork:
    """Roads ready for routing. `load_roads` makes one."""

    segments: Segments
    pieces: int
    """How many separate networks there are, such as one for each island."""
    dropped_km: float
    """The length of the fragments left out."""
    closed_km: float
    off_road_kmh: float

    def describe(self) -> str:
        """One line on what was understood."""
        km = self.segments.km
        one_way_km = km[~self.segments.kmh.all(axis=1)].sum()
        pieces = "one network" if self.pieces == 1 else f"{self.pieces:,} separate networks"
        text = f"{km.sum():,.1f} km of road in {pieces}, {one_way_km:,.1f} km of it one-way"
        if self.closed_km >= 0.05:
            text += f"; {self.closed_km:,.1f} km closed to the truck"
        if self.dropped_km >= 0.05:
            text += f"; {self.dropped_km:,.1f} km of fragments left out"
        return text

    def distance_km(self, points: Floats) -> Floats:
        """The straight distance from each point to the nearest road."""
        return self.index.nearest(points).offset_km

    def lines(self, bounds: Sequence[float], most_vertices: int = 200_000) -> tuple[Lines, Lines]:
        """WGS 84 LineStrings of the roads within west, south, east and north, and their classes.

        East may run past 180. To keep to `most_vertices`, lines are simplified, and the lesser
        classes are left out. A class that is not known is "".
        """
        rank = np.zeros(len(self.segments.km), dtype=np.intp)
        lines, ranks = map_lines(self.segments, rank, bounds, most_vertices)
        return lines, np.array([""], dtype=object)[ranks]

    @cached_property
    def piece_of(self) -> Ints:
        """The separate network that each vertex is on."""
        return components(self.segments.ends, len(self.segments.points))

    @cached_property
    def index(self) -> SegmentIndex:
        return SegmentIndex(self.segments)

    @cached_property
    def digest(self) -> str:
        return cache.key(*vars(self.segments).values(), self.off_road_kmh)


def main_pieces(segments: Segments, min_km: float) -> tuple[Segments, int]:
    """The longest strongly connected piece with every other of `min_km`, and how many they are."""
    _, tail, head = segments.arcs()
    size = len(segments.points)
    graph = coo_array((np.ones(len(tail), dtype=bool), (tail, head)), (size, size))
    count, piece_of = connected_components(graph, connection="strong")
    piece, other = piece_of[segments.ends].T
    within = piece == other
    piece_km = np.bincount(piece[within], segments.km[within], minlength=count)
    kept = (piece_km > 0) & (piece_km >= min(min_km, piece_km.max()))
    return segments.select(within & kept[piece]).compact(), int(kept.sum())

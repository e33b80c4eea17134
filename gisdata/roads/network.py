"""The roads that a truck can both enter and leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads import cache
from gisdata.roads.drawing import Lines, map_lines
from gisdata.roads.pieces import Link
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
    classes: Sequence[str]
    """The classes of road, the fastest first. "" is that of a line with none."""
    way_class: Ints
    """Each way's place in `classes`."""
    links: Sequence[Link] = ()
    """What would join the separate networks."""
    steps: Sequence[str] = ()
    """What was read, filtered and joined, in phrases with counts."""

    def describe(self, noun: str = "road") -> str:
        """One line on what was understood."""
        km = self.segments.km
        one_way_km = km[~self.segments.kmh.all(axis=1)].sum()
        pieces = "one network" if self.pieces == 1 else f"{self.pieces:,} separate networks"
        text = f"{km.sum():,.1f} km of {noun} in {pieces}, {one_way_km:,.1f} km of it one-way"
        extras = {
            "only for trips that start or end there": km[~self.segments.is_through()].sum(),
            "by ferry": km[self._is_ferry].sum(),
            "closed to the truck" if noun == "road" else "closed": self.closed_km,
            "of fragments left out": self.dropped_km,
        }
        return text + "".join(f"; {km:,.1f} km {what}" for what, km in extras.items() if km >= 0.05)

    def distance_km(self, points: Floats) -> Floats:
        """The straight distance from each point to the nearest road."""
        return self.index.nearest(points).offset_km

    def lines(self, bounds: Sequence[float], most_vertices: int = 200_000) -> tuple[Lines, Lines]:
        """WGS 84 LineStrings of the roads within west, south, east and north, and their classes.

        East may run past 180. To keep to `most_vertices`, lines are simplified, and the lesser
        classes are left out. A class that is not known is "".
        """
        rank = self.way_class[self.segments.way]
        lines, ranks = map_lines(self.segments, rank, bounds, most_vertices)
        return lines, np.array(self.classes, dtype=object)[ranks]

    @cached_property
    def index(self) -> SegmentIndex:
        """Of the segments that a point may join: nobody boards a ferry at sea."""
        on_land = np.flatnonzero(~self._is_ferry & (self.segments.km > 0))
        return SegmentIndex(self.segments, on_land if len(on_land) else None)

    @cached_property
    def digest(self) -> str:
        return cache.key(*vars(self.segments).values(), self._is_ferry, self.off_road_kmh)

    @property
    def _is_ferry(self) -> Flags:
        return np.asarray((np.array(self.classes) == "ferry")[self.way_class[self.segments.way]])

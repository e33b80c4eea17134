"""The trips of one leg: their lengths, the parts that they consist of, and their lines on a map."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.layers import Layer
from gisdata.roads import RoadNetwork, Routes
from gisdata.roads.drawing import Lines, draw
from gisdata.roads.routes import FindRoutes, are_lines, nearest_points, pair_lines

NO_MODE = -1


class Parts(NamedTuple):
    """How some trips travel. Each array has one entry for each trip.

    A trip that uses no mode is all in its first part: its mode and terminals are -1, and the other
    two parts have no length.
    """

    mode: Ints
    """Its position in `study.modes`."""
    first_terminal: Ints
    last_terminal: Ints
    """Positions in the layer `modes.NAME.terminals`."""
    first_km: Floats
    """By road, to the first terminal."""
    mode_km: Floats
    last_km: Floats
    """By road, from the last terminal."""
    first_hours: Floats
    last_hours: Floats
    """NaN where the trips have no hours. The time on a mode is not known."""


class RoadParts(NamedTuple):
    """The drives that make up some trips: one for a trip by road, and two for a trip by a mode."""

    trip: Ints
    """The position of each drive's trip, among those that were asked for."""
    starts: Floats
    ends: Floats
    """Rows of longitude and latitude."""


@dataclass(frozen=True, eq=False)
class ModeTrips:
    """The three parts from which a leg's trips by one mode are put together."""

    first: "Trips"
    """By road, from the origins to the terminals."""
    main: "Trips"
    """By the mode, between its terminals."""
    last: "Trips"
    """By road, from the terminals to the destinations."""


@dataclass(frozen=True, eq=False)
class ModeChoice:
    """The mode and the two terminals of each pair. They are -1 for a trip by road alone."""

    modes: dict[int, ModeTrips]
    """By position in `study.modes`."""
    mode: NDArray[np.int16]  # origin, destination
    first_terminal: NDArray[np.int16]  # origin, destination
    last_terminal: NDArray[np.int16]  # origin, destination


@dataclass(frozen=True, eq=False)
class Trips:
    """From every origin to every destination. Legs and goods may share these arrays.

    The methods take an array of origins' positions, `start`, and one of destinations' positions,
    `end`. Each of those pairs must have a route.
    """

    origins: Layer
    destinations: Layer
    km: Floats  # origin, destination
    """From door to door. It is infinite where there is no route."""
    hours: Floats | None = None  # origin, destination; any value where there is no route
    """The time by road, one way. For a trip by a mode, that of its two road parts together."""
    routes: Routes | None = None
    """Those of the trips that use no mode. None where a destination is a line."""
    roads: RoadNetwork | None = None
    """The network that the road parts follow."""
    find_routes: FindRoutes | None = None
    """How the road parts were measured. None for trips from a table, or along a geodesic."""
    to_lines: bool = False
    """Whether a destination that is a line is reached at its nearest point."""
    is_measured: bool = True
    """False where there are no coordinates, and the study needs no distances: `km` is then 0."""
    choice: ModeChoice | None = None
    """None unless some trip uses a mode."""

    def without(self, excluded: Flags) -> Self:
        """With no route for these pairs. If they had none anyway, it is the same object."""
        if not np.isfinite(self.km).any(where=excluded):
            return self
        return replace(self, km=np.where(excluded, np.inf, self.km))

    def parts(self, start: Ints, end: Ints) -> Parts:
        """The mode, the terminals, and the kilometres and hours of each part of each trip."""
        count = len(start)
        hours = np.full(count, np.nan) if self.hours is None else self.hours[start, end]
        parts = Parts(
            mode=np.full(count, NO_MODE),
            first_terminal=np.full(count, -1),
            last_terminal=np.full(count, -1),
            first_km=self.km[start, end],
            mode_km=np.zeros(count),
            last_km=np.zeros(count),
            first_hours=hours,
            last_hours=np.zeros(count),
        )
        for mode, by, rows, first, last in self._by_mode(start, end):
            assert by.first.hours is not None and by.last.hours is not None
            parts.mode[rows] = mode
            parts.first_terminal[rows], parts.last_terminal[rows] = first, last
            parts.first_km[rows] = by.first.km[start[rows], first]
            parts.mode_km[rows] = by.main.km[first, last]
            parts.last_km[rows] = by.last.km[last, end[rows]]
            parts.first_hours[rows] = by.first.hours[start[rows], first]
            parts.last_hours[rows] = by.last.hours[last, end[rows]]
        return parts

    def road_parts(self, start: Ints, end: Ints) -> RoadParts:
        """Where each drive starts and ends. Trips from a table or along a geodesic have none."""
        if self.find_routes is None:
            return RoadParts(np.zeros(0, np.intp), np.zeros((0, 2)), np.zeros((0, 2)))
        rows = self._without_mode(start, end)
        drives = [(rows, *self._end_points(start[rows], end[rows]))]
        for _, by, rows, first, last in self._by_mode(start, end):
            drives.append((rows, *by.first._end_points(start[rows], first)))
            drives.append((rows, *by.last._end_points(last, end[rows])))
        return RoadParts(*(np.concatenate(column) for column in zip(*drives, strict=True)))

    def lines(self, start: Ints, end: Ints) -> Lines | None:
        """A WGS 84 LineString along each trip's route, or None if there are no coordinates."""
        if self.origins.points is None or self.destinations.points is None:
            return None
        lines = np.empty(len(start), dtype=object)
        if len(rows := self._without_mode(start, end)):
            lines[rows] = self._plain_lines(start[rows], end[rows])
        for _, by, rows, first, last in self._by_mode(start, end):
            parts = [
                by.first._plain_lines(start[rows], first),
                by.main._plain_lines(first, last),
                by.last._plain_lines(last, end[rows]),
            ]
            points, part = shapely.get_coordinates(np.concatenate(parts), return_index=True)
            lines[rows] = draw(points, part % len(rows))
        return lines

    def _without_mode(self, start: Ints, end: Ints) -> Ints:
        if self.choice is None:
            return np.arange(len(start))
        return np.flatnonzero(self.choice.mode[start, end] == NO_MODE)

    def _by_mode(self, start: Ints, end: Ints) -> list[tuple[int, ModeTrips, Ints, Ints, Ints]]:
        """Each mode in use: its position, its parts, its trips, and their two terminals."""
        if (choice := self.choice) is None:
            return []
        found = []
        for mode, by in choice.modes.items():
            if len(rows := np.flatnonzero(choice.mode[start, end] == mode)):
                pairs = start[rows], end[rows]
                first, last = choice.first_terminal[pairs], choice.last_terminal[pairs]
                found.append((mode, by, rows, first.astype(np.intp), last.astype(np.intp)))
        return found

    def _end_points(self, start: Ints, end: Ints) -> tuple[Floats, Floats]:
        assert self.origins.points is not None and self.destinations.points is not None
        starts, ends = self.origins.points[start], self.destinations.points[end]
        if self.to_lines and self.destinations.geometry is not None:
            shapes = self.destinations.geometry.to_numpy()
            for line in np.unique(end[are_lines(shapes[end])]):
                ends[end == line] = nearest_points(starts[end == line], shapes[line])
        return starts, ends

    def _plain_lines(self, start: Ints, end: Ints) -> Lines:
        if self.routes is not None:
            return self.routes.lines(start, end)
        starts, ends = self._end_points(start, end)
        if self.find_routes is not None and self.roads is not None:
            return pair_lines(self.find_routes, starts, ends)
        return draw(np.vstack([starts, ends]), np.tile(np.arange(len(start)), 2))

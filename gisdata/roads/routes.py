"""Door-to-door distances, times and lines, by road or as the crow flies."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from gisdata.geodesy import WGS84, Flags, Floats, Ints, geodesic_km
from gisdata.roads import cache
from gisdata.roads.drawing import Lines, draw, road_stretches, straight_stretches
from gisdata.roads.network import RoadNetwork
from gisdata.roads.router import Route, Router
from gisdata.roads.rules import DEFAULT_SPEEDS_KMH
from gisdata.roads.segments import Segments
from gisdata.roads.snapping import attach
from gisdata.roads.space import in_space, straight_km


@dataclass(frozen=True, eq=False)
class _Joined:
    """A network with a vertex where each origin and each destination joins it."""

    segments: Segments
    origins: Ints
    destinations: Ints
    offset_km: Floats


@dataclass(frozen=True, eq=False)
class _Trips:
    """The trips asked for."""

    network: RoadNetwork | None
    origins: Floats
    destinations: Floats
    route: Route
    tortuosity: float

    @cached_property
    def joined(self) -> _Joined:
        """Made on demand, since distances from the cache do not need it."""
        assert self.network is not None
        spots = self.network.index.nearest(np.vstack([self.origins, self.destinations]))
        segments, vertex = attach(self.network.segments, spots)
        count = len(self.origins)
        return _Joined(segments, vertex[:count], vertex[count:], spots.offset_km)


@dataclass(frozen=True, eq=False)
class Routes:
    """Trips from every origin (rows) to every destination (columns). `find_routes` makes them."""

    km: Floats
    """Infinite where there is no route, or it is longer than `max_km`."""
    hours: Floats
    origin_offset_km: Floats
    """The straight distance to the road; zero where there are no roads."""
    destination_offset_km: Floats
    _trips: _Trips

    def lines(self, origin_index: Ints, destination_index: Ints) -> Lines:
        """A WGS 84 LineString for each pair, from door to door along the roads driven."""
        origin, destination, by_road = self._pairs(origin_index, destination_index)
        every = np.arange(len(origin))
        points, line = [self._trips.origins[origin]], [every]
        if by_road.any():
            joined = self._trips.joined
            trip, arc = self._paths(origin, destination, by_road)
            vertices = joined.origins[origin[by_road]], joined.segments.ends.ravel()[arc ^ 1]
            points += [joined.segments.points[vertex] for vertex in vertices]
            line += [every[by_road], trip]
        points.append(self._trips.destinations[destination])
        return draw(np.vstack(points), np.concatenate([*line, every]))

    def loads(
        self, origin_index: Ints, destination_index: Ints, amounts: Floats, **others: Floats
    ) -> Any:
        """A GeoDataFrame of the `amount` on each stretch, both directions together.

        The straight legs are there too, with `on_road` false, so that amount times `km` adds up to
        that of the trips. `others` are further figures of each trip, which are summed into columns
        of their names. A sum is NaN on every stretch that a trip with NaN uses.
        """
        from geopandas import GeoDataFrame

        origin, destination, by_road = self._pairs(origin_index, destination_index)
        amounts = np.column_stack([amounts, *others.values()]).astype(float)
        starts, ends = self._trips.origins[origin], self._trips.destinations[destination]
        legs = [(starts[~by_road], ends[~by_road], amounts[~by_road])]
        stretches = []
        if by_road.any():
            joined = self._trips.joined
            spots = joined.origins[origin], joined.destinations[destination]
            for doors, spot in zip((starts, ends), spots, strict=True):
                legs.append(
                    (doors[by_road], joined.segments.points[spot[by_road]], amounts[by_road])
                )
            trip, arc = self._paths(origin, destination, by_road)
            is_used = np.bincount(arc // 2, minlength=len(joined.segments.km)) > 0
            segment = is_used.cumsum()[arc // 2] - 1
            carried = np.column_stack([np.bincount(segment, one[trip]) for one in amounts.T])
            if carried[:, 0].any():
                stretches.append(
                    road_stretches(joined.segments.select(is_used), carried.astype(float))
                )
        starts, ends, amounts = (np.concatenate(column) for column in zip(*legs, strict=True))
        stretches.append(straight_stretches(starts, ends, amounts, self._trips.tortuosity))
        amount, km, lines = (np.concatenate(column) for column in zip(*stretches, strict=True))
        on_road = np.arange(len(km)) < len(km) - len(stretches[-1][0])
        columns = dict(zip(["amount", *others], amount.astype(float).T, strict=True))
        columns |= {"km": km, "on_road": on_road}
        return GeoDataFrame(columns, geometry=lines, crs=WGS84)

    def _pairs(self, origin_index: Ints, destination_index: Ints) -> tuple[Ints, Ints, Flags]:
        """The pairs, and which of them use the roads."""
        origin = np.asarray(origin_index, dtype=np.intp)
        destination = np.asarray(destination_index, dtype=np.intp)
        if np.isinf(self.km[origin, destination]).any():
            raise ValueError("Only pairs with a route can be drawn")
        if self._trips.network is None:
            return origin, destination, np.zeros(len(origin), dtype=bool)
        apart_km = geodesic_km(self._trips.origins[origin], self._trips.destinations[destination])
        offsets_km = self.origin_offset_km[origin] + self.destination_offset_km[destination]
        return origin, destination, ~_goes_direct(apart_km, offsets_km)

    def _paths(self, origin: Ints, destination: Ints, by_road: Flags) -> tuple[Ints, Ints]:
        pairs = origin[by_road], destination[by_road]
        joined, km = self._trips.joined, self.km[pairs]
        ends = joined.origins[pairs[0]], joined.destinations[pairs[1]]
        router = Router(joined.segments, *ends, self._trips.route, km.max())
        trip, arc = router.paths(km, self.hours[pairs])
        return np.flatnonzero(by_road)[trip], arc


def find_routes(
    network: RoadNetwork | None,
    origins: Floats,
    destinations: Floats,
    *,
    route: Route = "shortest",
    tortuosity: float = math.sqrt(2),
    max_km: float | None = None,
    straight_kmh: float | None = None,
) -> Routes:
    """The route from every origin to every destination, each a row of longitude and latitude.

    `tortuosity` multiplies every straight leg. With no network that is the whole trip, which is
    then driven at `straight_kmh`.
    """
    if route not in ("shortest", "fastest"):
        raise ValueError(f"route must be 'shortest' or 'fastest', not {route!r}")
    origins, destinations = (
        np.array(p, dtype=float).reshape(-1, 2) for p in (origins, destinations)
    )
    trips = _Trips(network, origins, destinations, route, float(tortuosity))
    limit_km = math.inf if max_km is None else float(max_km)
    if network is None or not len(origins) * len(destinations):
        km = straight_km(origins, destinations)
        km *= tortuosity
        km[km > limit_km] = np.inf
        hours = km / (straight_kmh or DEFAULT_SPEEDS_KMH["default"])
        origin_km, destination_km = (
            network.distance_km(points) if network else np.zeros(len(points))
            for points in (origins, destinations)
        )
        return Routes(km, hours, origin_km, destination_km, trips)
    options = route, trips.tortuosity, limit_km
    key = cache.key("routes", network.digest, origins, destinations, options)
    found = cache.remember(key, lambda: _by_road(trips, network.off_road_kmh, limit_km))
    origin_km, destination_km = np.split(found["offset_km"], [len(origins)])
    return Routes(found["km"], found["hours"], origin_km, destination_km, trips)


def _by_road(trips: _Trips, off_road_kmh: float, max_km: float) -> cache.Arrays:
    joined = trips.joined
    ends = joined.origins, joined.destinations
    km, hours = Router(joined.segments, *ends, trips.route, max_km).table()
    origin_km, destination_km = np.split(joined.offset_km, [len(trips.origins)])
    destinations = in_space(trips.destinations)
    step = max(1, 1_000_000 // len(destinations))
    for first in range(0, len(km), step):
        block = slice(first, first + step)
        origins, offsets_km = trips.origins[block], origin_km[block, None] + destination_km
        km[block] += trips.tortuosity * offsets_km
        hours[block] += trips.tortuosity * offsets_km / off_road_kmh
        # A chord is never longer than its geodesic, and is far quicker to measure.
        row, column = np.nonzero(cdist(in_space(origins), destinations) <= offsets_km + 1e-6)
        apart_km = geodesic_km(origins[row], trips.destinations[column])
        direct = _goes_direct(apart_km, offsets_km[row, column])
        pairs = first + row[direct], column[direct]
        km[pairs] = trips.tortuosity * apart_km[direct]
        hours[pairs] = km[pairs] / off_road_kmh
    too_far = km > max_km
    km[too_far] = hours[too_far] = np.inf
    return {"km": km, "hours": hours, "offset_km": joined.offset_km}


def _goes_direct(apart_km: Floats, offsets_km: Floats) -> Flags:
    """Whether two points are nearer to each other than their distances to the road together."""
    return apart_km < offsets_km

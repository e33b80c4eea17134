"""Door-to-door distances, times and lines, by road or as the crow flies.

Private and destination-only roads carry only the trips that start or end on them. Such roads form
zones, which end where they meet through traffic, unless the same way goes on.
The graph holds one copy of a zone that can only be left, and one that can only be entered.
So no path leads through a zone, and a plain search finds the best lawful route.

`Router` searches between the vertices where the points join the roads. A trip may also end on a
line, such as a gas main, at its nearest point to where the trip starts.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gisdata.geodesy import WGS84, Flags, Floats, Ints, geodesic_km
from gisdata.roads import cache
from gisdata.roads.drawing import Lines, draw, road_stretches, straight_stretches
from gisdata.roads.network import RoadNetwork
from gisdata.roads.rules import DEFAULT_SPEEDS_KMH
from gisdata.roads.search import Arcs, shared_table, shrink
from gisdata.roads.segments import Segments, components, distinct
from gisdata.roads.snapping import SegmentIndex, attach, in_space, straight_km

Route = Literal["shortest", "fastest"]

# The other measure's weight in the cost: of equally short routes the fastest wins, and vice versa.
_TIE_BREAK = 1e-8
# Room for rounding in a limit on the search.
_SLACK = 1 + 1e-6


# The size of the tables from which the routes of single pairs are picked.
_TABLE_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class TripGraph:
    """Arcs between nodes. The first nodes are the vertices, and the rest are copies of them."""

    vertex: Ints
    """The vertex that each node stands at."""
    number: Ints
    """As in `Segments.arcs`. One past the last of those is a step between copies, at no cost."""
    tail: Ints
    head: Ints
    origins: Ints
    destinations: Ints


def trip_graph(segments: Segments, origins: Ints, destinations: Ints) -> TripGraph:
    """The graph for trips between these vertices."""
    size, (number, tail, head) = len(segments.points), segments.arcs()
    is_local, is_through = segments.local.ravel()[number], segments.through_vertices()
    arcs = [(number[~is_local], tail[~is_local], head[~is_local])]
    number, ends = number[is_local], np.column_stack([tail, head])[is_local]
    way = np.where(is_through[ends], segments.way[number // 2, None], -1)
    first, spot = distinct(ends.ravel(), way.ravel())
    vertex, spots = ends.ravel()[first], spot.reshape(-1, 2)
    zone, is_gate = components(spots, len(vertex)), is_through[vertex]
    spot_at = np.full(size, -1)
    spot_at[vertex[~is_gate]] = np.flatnonzero(~is_gate)

    def free(tail: Ints, head: Ints) -> tuple[Ints, Ints, Ints]:
        return np.full(len(tail), segments.kmh.size), tail, head

    vertices, nodes, copies = [np.arange(size)], [], []
    for points, is_leaving in ((origins, True), (destinations, False)):
        inside = spot_at[points] >= 0
        used = np.isin(zone, zone[spot_at[points[inside]]])
        copy = np.where(used, sum(map(len, vertices)) + np.cumsum(used) - 1, -1)
        rows, gates = used[spots[:, 0]], used & is_gate
        arcs.append((number[rows], copy[spots[rows, 0]], copy[spots[rows, 1]]))
        arcs.append(free(*(copy[gates], vertex[gates])[:: 1 if is_leaving else -1]))
        node = points.copy()
        node[inside] = copy[spot_at[points[inside]]]
        vertices.append(vertex[used])
        nodes.append(node)
        copies.append(copy)
    # A trip may also stay within its zone.
    stays = np.flatnonzero(np.isin(copies[1], nodes[1]) & (copies[0] >= 0))
    arcs.append(free(copies[0][stays], copies[1][stays]))
    number, tail, head = (np.concatenate(column) for column in zip(*arcs, strict=True))
    return TripGraph(np.concatenate(vertices), number, tail, head, *nodes)


class Router:
    """Searches from whichever of `origins` and `destinations` has fewer vertices, to `max_km`."""

    def __init__(
        self, segments: Segments, origins: Ints, destinations: Ints, route: Route, max_km: float
    ) -> None:
        self._segments, self._max_km, self._fastest = segments, max_km, route == "fastest"
        trips = trip_graph(segments, origins, destinations)
        points = segments.points[trips.vertex]
        self._backward = len(np.unique(destinations)) < len(np.unique(origins))
        sources, targets = self._facing(trips.origins, trips.destinations)
        # Neighbours on the ground become neighbours in memory, which speeds up a large search.
        slot = np.argsort(KDTree(points, balanced_tree=False).indices)
        needed = np.zeros(len(slot), dtype=bool)
        needed[slot[sources]] = needed[slot[targets]] = True
        searches = _whole_searches(points, np.unique(sources), max_km)
        arcs, self._shortcuts = shrink(self._arcs(trips, slot), needed, searches)
        needed[arcs.tail] = needed[arcs.head] = True
        renumber = np.cumsum(needed) - 1
        arcs = replace(arcs, tail=renumber[arcs.tail], head=renumber[arcs.head])
        self._graph, self._number = arcs.graph(int(needed.sum())), arcs.number
        self._sources, self._targets = renumber[slot[sources]], renumber[slot[targets]]

    def table(self) -> tuple[Floats, Floats]:
        """Kilometres and hours from every origin to every destination; infinite if not reached."""
        slowest_kmh = self._segments.kmh[self._segments.kmh > 0].min()
        limit = self._weigh(np.array(self._max_km), self._max_km / slowest_kmh)[0].item() * _SLACK
        sources, row = np.unique(self._sources, return_inverse=True)
        targets, column = np.unique(self._targets, return_inverse=True)
        cost, extra = shared_table(self._graph, sources, targets, limit)
        cost -= _TIE_BREAK * extra
        extra[np.isinf(cost)] = np.inf
        km, hours = (extra, cost) if self._fastest else (cost, extra)
        if self._backward:
            return km.T[np.ix_(column, row)], hours.T[np.ix_(column, row)]
        return km[np.ix_(row, column)], hours[np.ix_(row, column)]

    def paths(self, km: Floats, hours: Floats) -> tuple[Ints, Ints]:
        """The arcs driven from each origin to the destination beside it, as (trip, arc) in order.

        No trip takes more than its `km` and `hours`.
        """
        limits = self._weigh(km, hours)[0] * _SLACK
        trip, row = self._graph.paths(self._sources, self._targets, limits)
        trip, arc = self._shortcuts.unpack(trip, self._number[row])
        driven = arc < self._segments.kmh.size
        trip, arc = trip[driven], arc[driven]
        return (trip[::-1], arc[::-1]) if self._backward else (trip, arc)

    def _facing(self, one: Ints, other: Ints) -> tuple[Ints, Ints]:
        return (other, one) if self._backward else (one, other)

    def _weigh(self, km: Floats, hours: Floats) -> tuple[Floats, Floats]:
        main, extra = (hours, km) if self._fastest else (km, hours)
        return main + _TIE_BREAK * extra, extra

    def _arcs(self, trips: TripGraph, slot: Ints) -> Arcs:
        km = np.append(self._segments.km, 0)[trips.number // 2]
        hours = km / np.append(self._segments.kmh, 1)[trips.number]
        ends = self._facing(slot[trips.tail], slot[trips.head])
        return Arcs(*ends, *self._weigh(km, hours), trips.number)


def _whole_searches(points: Floats, sources: Ints, max_km: float) -> float:
    """About how many searches of the whole network these come to, as each stops at `max_km`."""
    few = (in_space(p[:: math.ceil(len(p) / 300)]) for p in (points[sources], points))
    return len(sources) * float(np.mean(cdist(*few) <= max_km))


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


FindRoutes = Callable[[Floats, Floats], Routes]
"""Routes from every origin to every destination, with the network and the rules already chosen."""


def are_lines(shapes: Any) -> Flags:
    return np.asarray(shapely.get_dimensions(np.asarray(shapes, dtype=object)) == 1)


def nearest_points(points: Floats, line: shapely.Geometry) -> Floats:
    """For each point, the nearest point of a LineString or MultiLineString, on the ellipsoid.

    The line follows the geodesic from each vertex to the next, as a road does.
    """
    vertices, part = shapely.get_coordinates(shapely.get_parts(line), return_index=True)
    first = np.flatnonzero(part[1:] == part[:-1])
    km = geodesic_km(vertices[first], vertices[first + 1])
    if not km.any():
        return np.repeat(vertices[:1], len(points), axis=0)
    both_ways = np.ones((len(km), 2))
    segments = Segments(
        vertices, np.column_stack([first, first + 1]), km, both_ways, both_ways == 0, part[first]
    )
    return SegmentIndex(segments).nearest(points).points


def pair_distances(find: FindRoutes, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Kilometres and hours from each start to the end in the same row."""
    km, hours = np.empty(len(starts)), np.empty(len(starts))
    for rows, routes, origin, destination in _tables(find, starts, ends):
        km[rows], hours[rows] = routes.km[origin, destination], routes.hours[origin, destination]
    return km, hours


def pair_lines(find: FindRoutes, starts: Floats, ends: Floats) -> Lines:
    """The route from each start to the end in the same row, as a LineString."""
    lines = np.empty(len(starts), dtype=object)
    for rows, routes, origin, destination in _tables(find, starts, ends):
        lines[rows] = routes.lines(origin, destination)
    return lines


def _tables(
    find: FindRoutes, starts: Floats, ends: Floats
) -> Iterator[tuple[Ints, Routes, Ints, Ints]]:
    """The pairs in groups of a few origins: their rows, a table, and their cells in that table."""
    if not len(starts):
        return
    origins, origin = np.unique(starts, axis=0, return_inverse=True)
    origin = origin.ravel()
    step = max(1, math.isqrt(_TABLE_CELLS * len(origins) // len(starts)))
    for first in range(0, len(origins), step):
        rows = np.flatnonzero((origin >= first) & (origin < first + step))
        destinations, destination = np.unique(ends[rows], axis=0, return_inverse=True)
        routes = find(origins[first : first + step], destinations)
        yield rows, routes, origin[rows] - first, destination.ravel()

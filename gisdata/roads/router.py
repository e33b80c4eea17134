"""Routes along the roads, between the vertices where origins and destinations join them."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gisdata.geodesy import Floats, Ints
from gisdata.roads.parallel import shared_table
from gisdata.roads.segments import Segments
from gisdata.roads.shortcuts import Arcs, shrink
from gisdata.roads.space import in_space
from gisdata.roads.zones import TripGraph, trip_graph

Route = Literal["shortest", "fastest"]

# The other measure's weight in the cost: of equally short routes the fastest wins, and vice versa.
_TIE_BREAK = 1e-8
# Room for rounding in a limit on the search.
_SLACK = 1 + 1e-6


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

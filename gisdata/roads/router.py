"""Routes along the roads between the spots where origins and destinations join them."""

import math
from typing import Literal

import numpy as np

from gisdata.geodesy import Floats, Ints
from gisdata.roads.search import Graph
from gisdata.roads.segments import Segments
from gisdata.roads.shortcuts import Arcs, shrink

Route = Literal["shortest", "fastest"]

# The other measure's weight in the cost: of equally short routes the fastest wins, and vice versa.
_TIE_BREAK = 1e-8
# Room for rounding in a limit on the search.
_SLACK = 1 + 1e-6


class Router:
    """Searches from whichever of `origins` and `destinations` has fewer vertices."""

    def __init__(self, segments: Segments, origins: Ints, destinations: Ints, route: Route) -> None:
        self.segments, self.origins, self.destinations = segments, origins, destinations
        self._fastest = route == "fastest"
        counts = len(np.unique(origins)), len(np.unique(destinations))
        self._backward = counts[1] < counts[0]
        needed = np.zeros(len(segments.points), dtype=bool)
        needed[origins] = needed[destinations] = True
        arcs, self._shortcuts = shrink(self._arcs(), needed, min(counts))
        needed[arcs.tail] = needed[arcs.head] = True
        renumber = np.cumsum(needed) - 1
        first = np.searchsorted(renumber[arcs.tail], np.arange(needed.sum() + 1))
        self._graph = Graph(first, renumber[arcs.head], arcs.cost, arcs.extra)
        self._number = arcs.number
        self._sources, self._targets = self._facing(renumber[origins], renumber[destinations])

    def table(self, max_km: float) -> tuple[Floats, Floats]:
        """Kilometres and hours between spots. Those over `max_km` apart may come out infinite."""
        limit = math.inf
        if math.isfinite(max_km):
            slowest_kmh = self.segments.kmh[self.segments.kmh > 0].min()
            limit = self._weigh(np.array(max_km), max_km / slowest_kmh)[0].item() * _SLACK
        sources, row = np.unique(self._sources, return_inverse=True)
        targets, column = np.unique(self._targets, return_inverse=True)
        cost, extra = self._graph.table(sources, targets, limit)
        cost -= _TIE_BREAK * extra
        extra[np.isinf(cost)] = np.inf
        km, hours = (extra, cost) if self._fastest else (cost, extra)
        if self._backward:
            return km.T[np.ix_(column, row)], hours.T[np.ix_(column, row)]
        return km[np.ix_(row, column)], hours[np.ix_(row, column)]

    def paths(
        self, origin: Ints, destination: Ints, km: Floats, hours: Floats
    ) -> tuple[Ints, Ints]:
        """The arcs of `segments` driven, as (trip, arc), on trips of at most `km` and `hours`."""
        source, target = self._facing(origin, destination)
        limits = self._weigh(km, hours)[0] * _SLACK
        trip, row = self._graph.paths(self._sources[source], self._targets[target], limits)
        trip, arc = self._shortcuts.unpack(trip, self._number[row])
        if self._backward:
            order = np.argsort(trip[::-1], kind="stable")
            return trip[::-1][order], arc[::-1][order]
        return trip, arc

    def _facing(self, one: Ints, other: Ints) -> tuple[Ints, Ints]:
        return (other, one) if self._backward else (one, other)

    def _weigh(self, km: Floats, hours: Floats) -> tuple[Floats, Floats]:
        main, extra = (hours, km) if self._fastest else (km, hours)
        return main + _TIE_BREAK * extra, extra

    def _arcs(self) -> Arcs:
        number, tail, head = self.segments.arcs()
        km = self.segments.km[number // 2]
        hours = km / self.segments.kmh.ravel()[number]
        return Arcs(*self._facing(tail, head), *self._weigh(km, hours), number)

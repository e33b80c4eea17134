"""Distances between two of a study's layers: by road, from a matrix, or along a geodesic."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain import haulage
from geoplan.domain.distances import MatrixSection, open_matrix
from geoplan.domain.haulage import Tariff
from geoplan.network.inputs.existing import SiteLayers
from geoplan.network.inputs.trips import Trips
from geoplan.network.schema import NetworkStudy
from gisdata.errors import listing
from gisdata.geodesy import geodesic_km, geodesic_matrix_km
from gisdata.layers import Layer
from gisdata.matrix import Expected
from gisdata.reading.names import fold
from gisdata.roads import RoadNetwork, Routes

# A site and a market with one id are the same place, if they are no farther apart than this.
_SAME_PLACE_KM = 0.5


@dataclass
class Distances:
    """Measures trips between layers, which `start` and `end` name. It finds no route twice.

    `key` is the dotted name of the study's table that could give the distances as a matrix.
    """

    study: NetworkStudy
    layers: dict[str, Layer]
    sites: SiteLayers
    monitor: Monitor
    _by_road: list[tuple[Tariff, Trips]] = field(default_factory=list)

    def by_road(
        self, start: str, end: str, key: str | None, tariff: Tariff, roads: RoadNetwork | None,
        max_access_km: float | None = None,
    ) -> Trips:  # fmt: skip
        """Of the tariff, only `max_km` and the truck's speed count."""
        origins, destinations = self.layers[start], self.layers[end]
        self._check_places(start, end, key)
        transport, to_lines = self.study.transport, self._has_line_markets(end)
        routes = None if to_lines else self._same_routes(origins, destinations, tariff, roads)
        asked = transport, roads, origins, destinations, (start, end), self.monitor, tariff
        self.monitor.progress(f"{start} to {end}")
        if to_lines:
            km, hours = haulage.measure_to_lines(*asked)
        else:
            routes = routes or haulage.measure(*asked, max_access_km=max_access_km)
            km, hours = routes.km, routes.hours
        find = partial(haulage.route, transport, roads, tariff=tariff)
        trips = Trips(origins, destinations, km, hours, routes, roads, find, to_lines)
        self._by_road.append((tariff, trips))
        return trips

    def geodesics(self, start: str, end: str, key: str) -> Trips:
        origins, destinations = self.layers[start], self.layers[end]
        self._check_places(start, end, key)
        starts = haulage.points_of(origins)
        km = geodesic_matrix_km(starts, haulage.points_of(destinations))
        if to_lines := self._has_line_markets(end):
            ends = haulage.points_on_lines(starts, destinations)
            km[:, haulage.line_positions(destinations)] = geodesic_km(starts[:, None], ends)
        return Trips(origins, destinations, km, to_lines=to_lines)

    def flat(self, start: str, end: str, km: float | None) -> Trips:
        """One length for every trip. With None, the length is not known and plays no part."""
        origins, destinations = self.layers[start], self.layers[end]
        table = np.full((len(origins), len(destinations)), km or 0.0)
        to_lines = self._has_line_markets(end)
        return Trips(origins, destinations, table, to_lines=to_lines, is_measured=km is not None)

    def from_matrix(self, start: str, end: str, key: str, section: MatrixSection) -> Trips:
        origins, destinations = self.layers[start], self.layers[end]
        (rows, row), (columns, column) = self._as_given(origins), self._as_given(destinations)
        # A product's table is also for its markets, and need not join every site to every other.
        expected: Expected = "some" if start == end else "all"
        markets = (
            self.layers.get(key.removesuffix("transport") + "markets") if start == end else None
        )
        key = f"{key}.matrix"
        km, hours = open_matrix(
            section, self.study.transport, rows, columns, key, self.monitor, expected,
            markets.ids if markets else (),
        )  # fmt: skip
        if self.sites.ambiguous and self.sites.layer in (origins, destinations):
            self.monitor.warn(
                f"{key} cannot tell the sites {listing(self.sites.ambiguous)} from the existing "
                "plants with the same ids, and gives both the same distances. If they are other "
                "places, give them other ids, with sites.id and existing.id.",
                serious=True,
            )
        if markets:
            self._warn_of_shared_ids(key, rows, markets)
        hours = None if hours is None else hours[row][:, column]
        to_lines = self._has_line_markets(end)
        return Trips(origins, destinations, km[row][:, column], hours, to_lines=to_lines)

    def _check_places(self, start: str, end: str, key: str | None) -> None:
        """Both layers need coordinates. Only a market can be reached anywhere along a line."""
        for name in (start, end):
            layer = self.layers[name]
            haulage.points_of(layer, key)
            if name not in self.study.market_sections:
                for part in self.sites.parts if layer is self.sites.layer else [layer]:
                    haulage.warn_of_long_lines(part, self.monitor)

    def _has_line_markets(self, name: str) -> bool:
        is_market = name in self.study.market_sections
        return is_market and len(haulage.line_positions(self.layers[name])) > 0

    def _as_given(self, layer: Layer) -> tuple[Layer, Any]:
        """The layer with one feature for each id of the study's files, and each feature's."""
        given = self.sites.given_ids
        if layer is not self.sites.layer or given == layer.ids:
            return layer, slice(None)
        _, first, own = np.unique([*map(fold, given)], return_index=True, return_inverse=True)
        return replace(layer.take(first), ids=[given[i] for i in first]), own

    def _warn_of_shared_ids(self, key: str, sites: Layer, markets: Layer) -> None:
        def differ(site: int, market: int) -> bool:
            if sites.points is None or markets.points is None:
                return True
            return bool(geodesic_km(sites.points[site], markets.points[market]) > _SAME_PLACE_KM)

        found = ((id, sites.index(id), market) for market, id in enumerate(markets.ids))
        if shared := [
            id for id, site, market in found if site is not None and differ(site, market)
        ]:
            self.monitor.warn(
                f"{key} cannot tell the markets {listing(shared)} from the sites with the same "
                "ids, and gives both the same distances. If they are other places, give them "
                "other ids.",
                serious=True,
            )

    def _same_routes(
        self, origins: Layer, destinations: Layer, tariff: Tariff, roads: RoadNetwork | None
    ) -> Routes | None:
        """Earlier routes between the same points, as where one layer serves as supply and sites."""
        ends: tuple[Any, Any] = origins.points, destinations.points
        for other, trips in self._by_road:
            earlier: tuple[Any, Any] = trips.origins.points, trips.destinations.points
            alike = (other.max_km, other.truck) == (tariff.max_km, tariff.truck)
            if (
                alike
                and trips.roads is roads
                and trips.routes
                and all(map(np.array_equal, earlier, ends))
            ):
                return trips.routes
        return None

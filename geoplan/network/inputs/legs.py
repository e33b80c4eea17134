"""The distance and the cost of each leg: by road, from a matrix, or in a straight line."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain import haulage
from geoplan.domain.distances import MatrixSection, open_matrix
from geoplan.domain.haulage import PRICE_KEYS, RoadSource, Tariff
from geoplan.network.inputs.existing import SiteLayers
from geoplan.network.problem import Leg
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.markets import ProductTransport
from geoplan.network.schema.places import NetworkTransport, Onward
from gisdata.errors import listing
from gisdata.geodesy import Floats, geodesic_matrix_km
from gisdata.layers import Layer
from gisdata.reading.names import fold
from gisdata.roads import RoadNetwork, Routes


@dataclass(frozen=True)
class Trips:
    """From every origin to every destination. `km` is infinite where there is no route."""

    origins: Layer
    destinations: Layer
    km: Floats
    hours: Floats | None = None
    routes: Routes | None = None
    roads: RoadNetwork | None = None
    """The network that `routes` follow."""
    tariff: Tariff | None = None


def onward_transport(first: NetworkTransport, own: Onward) -> NetworkTransport:
    """`[transport]` as it holds from depots to sites."""
    keys: dict[str, Any] = {"max_km": own.max_km or first.max_km}
    if PRICE_KEYS & own.changed_keys():
        keys |= {"cost_per_t_km": own.cost_per_t_km or 0.0, "cost_per_t": own.cost_per_t or 0.0}
        keys["truck"] = own.truck
    if own.co2_kg_per_t_km is not None:
        keys["co2_kg_per_t_km"] = own.co2_kg_per_t_km
    if own.roads is not None:
        keys |= {key: getattr(own, key) for key in RoadSource.model_fields}
    return first.model_copy(update=keys)


def problem_legs(
    study: NetworkStudy, legs: dict[str, Trips], supply: int, depots: int, sites: int
) -> dict[str, Any]:
    """The three legs with their costs, between these numbers of places."""
    raw = [feedstock.density_t_per_m3 for feedstock in study.feedstocks.values()]
    treated = [(study.depots and study.depots.density_t_per_m3) or density for density in raw]
    return {
        "direct": _priced(legs.get("direct"), raw, supply, sites),
        "inbound": _priced(legs.get("inbound"), raw, supply, depots),
        "onward": _priced(legs.get("onward"), treated, depots, sites),
    }


def _priced(trips: Trips | None, densities: list[float | None], *shape: int) -> Leg:
    if trips is None:
        nothing = np.broadcast_to(np.inf, (len(densities), *shape))
        return Leg(km=nothing[0], cost_per_t=nothing)
    tariff = trips.tariff
    assert isinstance(tariff, NetworkTransport)
    shared = not tariff.truck or len({haulage.load_t(tariff.truck, d) for d in densities}) == 1
    costs = [
        haulage.haul_cost_per_t(tariff, trips.km, trips.hours, density)
        for density in (densities[:1] if shared else densities)
    ]
    return Leg(
        km=trips.km,
        cost_per_t=np.broadcast_to(
            costs[0] if shared else np.stack(costs), (len(densities), *shape)
        ),
        co2_t_per_t_km=tariff.co2_kg_per_t_km / 1000,
    )


@dataclass
class Surveyor:
    """Measures a study's legs."""

    study: NetworkStudy
    layers: dict[str, Layer]
    sites: SiteLayers
    roads: RoadNetwork | None
    onward_roads: RoadNetwork | None
    monitor: Monitor
    _legs: dict[str, Trips] = field(default_factory=dict)

    def all_legs(self) -> dict[str, Trips]:
        study, legs = self.study, self._legs
        transport, depots = study.transport, study.depots
        if depots is None or not depots.required:
            legs["direct"] = self._haul("supply", "sites", transport, transport, "transport")
        if depots is not None:
            own = depots.transport
            legs["inbound"] = self._haul("supply", "depots", transport, depots, "depots")
            tariff = onward_transport(transport, own)
            legs["onward"] = self._haul("depots", "sites", tariff, own, "depots.transport")
        self._warn_unreachable()
        if study.markets:
            legs["markets"] = self._power_lines()
        for name, product in study.products.items():
            if product.markets:
                legs[f"products.{name}.markets"] = self._deliveries(name, product.transport)
        for name in study.market_sections:
            names = self.layers[name].names
            haulage.warn_unreachable(name, names, legs[name].km.T, "any site", self.monitor)
        return legs

    def _haul(self, start: str, end: str, tariff: Tariff, own: MatrixSection, key: str) -> Trips:
        """`own` is the table named `key`, which may give the leg a matrix or a network."""
        origins, destinations = self.layers[start], self.layers[end]
        self.monitor.progress(f"{start} to {end}")
        if own.matrix is not None:
            trips = self._from_matrix(own, origins, destinations, key)
            return self._limited(replace(trips, tariff=tariff), tariff.max_km, start, end)
        ends = haulage.points_of(origins, key), haulage.points_of(destinations, key)
        roads, access_km = self.roads, None
        if isinstance(own, Onward) and self.onward_roads is not None:
            roads, access_km = self.onward_roads, own.max_access_km
        routes = self._same_routes(ends, tariff, roads) or haulage.measure(
            self.study.transport, roads, origins, destinations, (start, end), self.monitor, tariff,
            max_access_km=access_km,
        )  # fmt: skip
        trips = Trips(origins, destinations, routes.km, routes.hours, routes, roads, tariff)
        return self._limited(trips, None, start, end)

    def _power_lines(self) -> Trips:
        lines, key = self.study.transmission, "transmission"
        sites, markets = self.layers["sites"], self.layers["markets"]
        unplaced = sites.points is None or markets.points is None
        if lines.matrix is not None:
            trips = self._from_matrix(lines, sites, markets, key)
        elif lines.length_km is not None or (
            unplaced and not (lines.cost_per_mwh_km or lines.max_km)
        ):
            trips = _flat(sites, markets, lines.length_km or 0.0)
        else:
            trips = _geodesics(sites, markets, key)
        return self._limited(trips, lines.max_km, "sites", "markets")

    def _deliveries(self, product: str, way: ProductTransport) -> Trips:
        name, key = f"products.{product}.markets", f"products.{product}.transport"
        sites, markets = self.layers["sites"], self.layers[name]
        unplaced = sites.points is None or markets.points is None
        if way.matrix is not None:
            trips = self._from_matrix(way, sites, markets, key)
        elif unplaced and not way.needs_distances:
            trips = _flat(sites, markets, 0.0)
        elif way.by == "line":
            trips = _geodesics(sites, markets, key)
        else:
            return self._haul("sites", name, Tariff(max_km=way.max_km), way, key)
        return self._limited(trips, way.max_km, "sites", name)

    def _limited(self, trips: Trips, max_km: float | None, start: str, end: str) -> Trips:
        if max_km:
            trips = replace(trips, km=np.where(trips.km <= max_km, trips.km, np.inf))
        self.monitor.note(f"{start} to {end}: {_describe(trips.km)}")
        return trips

    def _from_matrix(
        self, section: MatrixSection, origins: Layer, destinations: Layer, key: str
    ) -> Trips:
        (rows, row), (columns, column) = self._as_given(origins), self._as_given(destinations)
        transport, key = self.study.transport, f"{key}.matrix"
        km, hours = open_matrix(section, transport, rows, columns, key, self.monitor)
        if self.sites.ambiguous and self.sites.layer in (origins, destinations):
            self.monitor.warn(
                f"{key} cannot tell the sites {listing(self.sites.ambiguous)} from the existing "
                "plants with the same ids, and gives both the same distances. If they are other "
                "places, give them other ids, with sites.id and existing.id."
            )
        hours = None if hours is None else hours[row][:, column]
        return Trips(origins, destinations, km[row][:, column], hours)

    def _as_given(self, layer: Layer) -> tuple[Layer, Any]:
        """The layer with one feature for each id of the study's files, and each feature's."""
        given = self.sites.given_ids
        if layer is not self.sites.layer or given == layer.ids:
            return layer, slice(None)
        _, first, own = np.unique([*map(fold, given)], return_index=True, return_inverse=True)
        return replace(layer.take(first), ids=[given[i] for i in first]), own

    def _same_routes(
        self, ends: tuple[Floats, Floats], tariff: Tariff, roads: RoadNetwork | None
    ) -> Routes | None:
        """An earlier leg's routes, where one layer serves as supply, depots and sites."""
        for leg in self._legs.values():
            if leg.routes is None or leg.tariff is None or leg.roads is not roads:
                continue
            earlier: tuple[Any, Any] = leg.origins.points, leg.destinations.points
            alike = (leg.tariff.max_km, leg.tariff.truck) == (tariff.max_km, tariff.truck)
            if alike and all(map(np.array_equal, earlier, ends)):
                return leg.routes
        return None

    def _warn_unreachable(self) -> None:
        legs = self._legs

        def warn(name: str, axis: int, other: str, *over: str) -> None:
            km = np.column_stack([legs[leg].km.min(axis=axis) for leg in over if leg in legs])
            haulage.warn_unreachable(name, self.layers[name].names, km, other, self.monitor)

        onward_to = "any site or depot" if "inbound" in legs else "any site"
        warn("supply", 1, onward_to, "direct", "inbound")
        warn("sites", 0, "any supply", "direct", "onward")
        if "inbound" in legs:
            warn("depots", 0, "any supply", "inbound")
            access = " within depots.transport.max_access_km of that leg's own network"
            warn("depots", 1, "any site" + (access if self.onward_roads else ""), "onward")


def _flat(origins: Layer, destinations: Layer, km: float) -> Trips:
    return Trips(origins, destinations, np.full((len(origins), len(destinations)), km))


def _geodesics(origins: Layer, destinations: Layer, key: str) -> Trips:
    km = geodesic_matrix_km(haulage.points_of(origins, key), haulage.points_of(destinations, key))
    return Trips(origins, destinations, km)


def _describe(km: Floats) -> str:
    routed = np.isfinite(km)
    span = ""
    if count := int(routed.sum()):
        span = f", {km.min():,.1f} to {km.max(where=routed, initial=0):,.1f} km"
    return f"{count:,} of {km.size:,} pairs have a route{span}"

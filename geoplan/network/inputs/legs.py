"""The distance and the cost of each leg: by road, from a matrix, or in a straight line."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain import haulage
from geoplan.domain.haulage import PRICE_KEYS, Tariff
from geoplan.network.schema import Depots, NetworkStudy
from gisdata.errors import InputError, Problem
from gisdata.geodesy import Floats, geodesic_matrix_km
from gisdata.layers import Layer
from gisdata.limits import check_matrix_size
from gisdata.matrix import read_matrix
from gisdata.roads import RoadNetwork, Routes


@dataclass(frozen=True)
class Leg:
    """Hauls from every origin to every destination."""

    origins: Layer
    destinations: Layer
    tariff: Tariff
    densities: list[float | None]
    km: Floats
    hours: Floats | None
    routes: Routes | None

    def cost_per_t(self) -> Floats:
        """By feedstock, origin and destination. One tariff for all is held only once."""
        densities = self.densities if self.tariff.truck else [None]
        costs = [haulage.haul_cost_per_t(self.tariff, self.km, self.hours, d) for d in densities]
        return np.broadcast_to(np.stack(costs), (len(self.densities), *self.km.shape))


def find_legs(
    study: NetworkStudy, layers: dict[str, Layer], roads: RoadNetwork | None, monitor: Monitor
) -> dict[str, Leg]:
    """Of `direct`, `inbound` and `onward`, the legs that the study has."""
    transport, depots = study.transport, study.depots
    raw = [feedstock.density_t_per_m3 for feedstock in study.feedstocks.values()]
    wanted: dict[str, tuple[str, str, Tariff, list[float | None], str, object]] = {}
    if depots is None or not depots.required:
        wanted["direct"] = "supply", "sites", transport, raw, "transport.matrix", transport.matrix
    if depots is not None:
        treated = [depots.density_t_per_m3 or density for density in raw]
        tariff, matrix = _onward_tariff(transport, depots), depots.transport.matrix
        wanted["inbound"] = "supply", "depots", transport, raw, "depots.matrix", depots.matrix
        wanted["onward"] = "depots", "sites", tariff, treated, "depots.transport.matrix", matrix
    legs: dict[str, Leg] = {}
    for name, (start, end, tariff, densities, key, matrix) in wanted.items():
        origins, destinations, routes = layers[start], layers[end], None
        check_matrix_size(len(origins), len(destinations), f"{start} to {end}")
        monitor.progress(f"{start} to {end}")
        if matrix is not None:
            km, hours = _from_matrix(study, matrix, origins, destinations, key, monitor)
        else:
            ends = _points(origins, key), _points(destinations, key)
            routes = _same_trips(legs, ends, tariff) or haulage.route(
                transport, roads, *ends, tariff
            )
            km, hours = routes.km, routes.hours
            haulage.warn_far_from_roads(
                start, origins.ids, routes.origin_offset_km, transport, monitor
            )
            offsets = routes.destination_offset_km
            haulage.warn_far_from_roads(end, destinations.ids, offsets, transport, monitor)
        km = np.where(km <= tariff.max_km, km, np.inf) if tariff.max_km else km
        monitor.note(f"{start} to {end}: {_describe(km)}")
        legs[name] = Leg(origins, destinations, tariff, densities, km, hours, routes)
    _warn_unreachable(legs, monitor)
    return legs


def find_lines(study: NetworkStudy, sites: Layer, markets: Layer, monitor: Monitor) -> Floats:
    """Kilometres of power line from each site to each market."""
    lines, key = study.transmission, "transmission.matrix"
    check_matrix_size(len(sites), len(markets), "sites to markets")
    unplaced = sites.points is None or markets.points is None
    if lines.matrix is not None:
        km = _from_matrix(study, lines.matrix, sites, markets, key, monitor)[0]
    elif lines.length_km is not None or (unplaced and not (lines.cost_per_mwh_km or lines.max_km)):
        km = np.full((len(sites), len(markets)), lines.length_km or 0.0)
    else:
        km = geodesic_matrix_km(_points(sites, key), _points(markets, key))
    km = np.where(km <= (lines.max_km or np.inf), km, np.inf)
    monitor.note(f"sites to markets: {_describe(km)}")
    haulage.warn_unreachable("markets", markets.ids, km.T, "any site", monitor)
    return km


def _onward_tariff(first: Tariff, depots: Depots) -> Tariff:
    own = depots.transport
    prices = own if PRICE_KEYS & own.changed_keys() else first
    given = {key: getattr(prices, key) for key in PRICE_KEYS & prices.changed_keys()}
    return Tariff(**given, max_km=own.max_km or first.max_km)


def _from_matrix(
    study: NetworkStudy, matrix: object, rows: Layer, columns: Layer, key: str, monitor: Monitor
) -> tuple[Floats, Floats | None]:
    encoding, decimal = study.transport.encoding, study.transport.decimal
    return read_matrix(
        matrix,
        rows.ids,
        columns.ids,
        key=key,
        encoding=encoding,
        decimal=decimal,
        warn=monitor.warn,
    )


def _points(layer: Layer, matrix_key: str) -> Floats:
    if layer.points is None:
        remedy = f"Add latitude and longitude columns, name them with x and y, or give {matrix_key}"
        raise InputError(Problem(layer.source, "there are no coordinates to measure from", remedy))
    return layer.points


def _same_trips(legs: dict[str, Leg], ends: tuple[Floats, Floats], tariff: Tariff) -> Routes | None:
    """An earlier leg's routes, where one layer serves as supply, depots and sites."""
    for leg in legs.values():
        earlier: tuple[Any, Any] = leg.origins.points, leg.destinations.points
        alike = (leg.tariff.max_km, leg.tariff.truck) == (tariff.max_km, tariff.truck)
        if leg.routes and alike and all(map(np.array_equal, earlier, ends)):
            return leg.routes
    return None


def _describe(km: Floats) -> str:
    routed = km[np.isfinite(km)]
    span = f", {routed.min():,.1f} to {routed.max():,.1f} km" if routed.size else ""
    return f"{routed.size:,} of {km.size:,} pairs have a route{span}"


def _warn_unreachable(legs: dict[str, Leg], monitor: Monitor) -> None:
    def nearest(names: tuple[str, str], axis: int) -> Floats:
        return np.column_stack([legs[name].km.min(axis=axis) for name in names if name in legs])

    first, last = legs.get("direct") or legs["inbound"], legs.get("direct") or legs["onward"]
    onward_to = "any site or depot" if "inbound" in legs else "any site"
    km = nearest(("direct", "inbound"), 1)
    haulage.warn_unreachable("supply", first.origins.ids, km, onward_to, monitor)
    km = nearest(("direct", "onward"), 0)
    haulage.warn_unreachable("sites", last.destinations.ids, km, "any supply", monitor)
    if "inbound" in legs:
        ids = legs["inbound"].destinations.ids
        haulage.warn_unreachable("depots", ids, legs["inbound"].km.T, "any supply", monitor)
        haulage.warn_unreachable("depots", ids, legs["onward"].km, "any site", monitor)

"""The trips of each leg and good, and their costs in each year."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain import haulage
from geoplan.domain.haulage import Tariff
from geoplan.network.inputs import modes, tariffs
from geoplan.network.inputs.existing import SiteLayers
from geoplan.network.inputs.measuring import Distances
from geoplan.network.inputs.tariffs import FEEDSTOCK_LEGS, onward_transport
from geoplan.network.inputs.trips import ModeTrips, Trips
from geoplan.network.problem import Leg, LegName, Rates
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.markets import Transmission
from geoplan.network.schema.years import Years
from gisdata.errors import InputError, Problem, Problems, listing
from gisdata.geodesy import Floats
from gisdata.layers import Layer
from gisdata.roads import RoadNetwork

__all__ = ["AllTrips", "Trips", "all_trips", "onward_transport", "priced_legs"]

AllTrips = dict[tuple[LegName, int], Trips]
"""By leg and good. The good is a feedstock's position, or a product's for the last two legs."""

Value = TypeVar("Value")


class _Shared:
    """Makes each value once, so that goods and years with the same figures share their arrays.

    An `id` may be part of a key, since the values are kept and so no id is used again.
    """

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._values:
            self._values[key] = make()
        value: Value = self._values[key]
        return value


def all_trips(
    study: NetworkStudy,
    layers: dict[str, Layer],
    sites: SiteLayers,
    roads: RoadNetwork | None,
    onward_roads: RoadNetwork | None,
    monitor: Monitor,
) -> AllTrips:
    """The trips of each leg and good. Goods whose trips are the same share one object."""
    problems, by_mode = Problems(), []
    for name in study.modes:
        with problems.gather():
            terminals = layers[f"modes.{name}.terminals"]
            by_mode.append(modes.between_terminals(study, name, terminals, monitor))
    problems.raise_any()
    distances = Distances(study, layers, sites, monitor)
    finder = _TripFinder(study, distances, roads, onward_roads, by_mode, monitor)
    trips = {
        (leg, good): finder.haul(leg, good) if leg in FEEDSTOCK_LEGS else finder.product(leg, good)
        for leg, good in tariffs.study_legs(study)
    }
    _note_trips(study, trips, monitor)
    _warn_unreachable(study, trips, onward_roads is not None, monitor)
    _warn_of_unused_modes(study, trips, monitor)
    return trips


@dataclass
class _TripFinder:
    study: NetworkStudy
    distances: Distances
    roads: RoadNetwork | None
    onward_roads: RoadNetwork | None
    between_terminals: list[Trips]  # mode
    monitor: Monitor
    shared: _Shared = field(default_factory=_Shared)

    def haul(self, leg: LegName, good: int) -> Trips:
        """The trips of a feedstock."""
        study = self.study
        own = tariffs.feedstock_transport(study, leg, good)
        # Routes are found once, as far as the feedstock that travels farthest may go.
        limits = [
            tariffs.feedstock_transport(study, leg, f).max_km for f in range(len(study.feedstocks))
        ]
        widest = Tariff(max_km=max(limits, key=lambda km: km or np.inf), truck=own.truck)

        def limited(trips: Trips) -> Trips:
            return self._within(trips, own.max_km, own.max_hours, own)

        def by_road(start: str, end: str) -> Trips:
            return limited(self._by_road(start, end, None, widest))

        trips = self.shared.get(leg, lambda: self._widest_haul(leg, widest, own.max_hours))
        return self._with_modes(leg, good, limited(trips), by_road)

    def product(self, leg: LegName, good: int) -> Trips:
        """The trips of power or of another product."""
        way = tariffs.product_transport(self.study, good)
        tariff = Tariff(max_km=way.max_km)
        trips = self._within(self._product_distances(leg, good, tariff), way.max_km)
        if trips.find_routes is not None:
            by_road = partial(self._by_road, key=None, tariff=tariff)
            trips = self._with_modes(leg, good, trips, by_road)
        if not way.loss_per_km and leg != "transfer":
            return trips

        def possible() -> Trips:
            excluded = way.loss_per_km * tariffs.routed_km(trips) >= 1
            if leg == "transfer":
                np.fill_diagonal(excluded, True)
            return trips.without(excluded)

        return self.shared.get(("possible", id(trips), leg, way.loss_per_km), possible)

    def _widest_haul(self, leg: LegName, tariff: Tariff, max_hours: float | None) -> Trips:
        study = self.study
        start, end = tariffs.end_layers(study, leg, 0)
        key, section = tariffs.distance_section(study, leg, 0)
        if section.matrix is not None:
            trips = self.distances.from_matrix(start, end, key, section)
            if max_hours and trips.hours is None and tariff.truck is None:
                self._report_no_hours(leg, f"{key}.matrix")
            return trips
        if leg == "onward" and study.depots and self.onward_roads is not None:
            access_km = study.depots.transport.max_access_km
            return self.distances.by_road(start, end, key, tariff, self.onward_roads, access_km)
        return self._by_road(start, end, key, tariff)

    def _report_no_hours(self, leg: LegName, table: str) -> None:
        remedy = "Add a column of hours to the table, or a truck whose loaded_kmh gives them"
        if leg == "onward":  # Such a table is often of railways, to which the limit does not apply.
            self.monitor.warn(
                f"transport.max_hours does not limit the trips from depots, since {table} gives "
                f"no hours. {remedy}."
            )
        else:
            fault = f"{table} gives no hours to compare with this limit"
            raise InputError(Problem("transport.max_hours", fault, f"{remedy}, or use max_km"))

    def _product_distances(self, leg: LegName, good: int, tariff: Tariff) -> Trips:
        distances, way = self.distances, tariffs.product_transport(self.study, good)
        start, end = tariffs.end_layers(self.study, leg, good)
        key, _ = tariffs.distance_section(self.study, leg, good)
        unplaced = any(distances.layers[name].points is None for name in (start, end))
        if way.matrix is not None:
            return self.shared.get((key, end), lambda: distances.from_matrix(start, end, key, way))
        length_km = way.length_km if isinstance(way, Transmission) else None
        if length_km is not None or (unplaced and not way.needs_distances):
            return self.shared.get(("flat", end), lambda: distances.flat(start, end, length_km))
        if isinstance(way, Transmission) or way.by == "line":
            return self.shared.get(("line", end), lambda: distances.geodesics(start, end, key))
        return self._by_road(start, end, key, tariff)

    def _by_road(self, start: str, end: str, key: str | None, tariff: Tariff) -> Trips:
        return self.shared.get(
            ("road", start, end, tariff.max_km, tariff.truck),
            lambda: self.distances.by_road(start, end, key, tariff, self.roads),
        )

    def _within(
        self, trips: Trips, max_km: float | None, max_hours: float | None = None,
        tariff: Tariff | None = None,
    ) -> Trips:  # fmt: skip
        """Without the trips that are too long. The tariff's truck times those with no hours."""
        if not (max_km or max_hours):
            return trips

        def limit() -> Trips:
            excluded = trips.km > (max_km or np.inf)
            if max_hours and trips.hours is not None:
                excluded |= trips.hours > max_hours
            elif max_hours and tariff and tariff.truck:
                excluded |= trips.km > max_hours * tariff.truck.loaded_kmh
            return trips.without(excluded)

        return self.shared.get(("within", id(trips), max_km, max_hours), limit)

    def _with_modes(
        self, leg: LegName, good: int, trips: Trips, by_road: Callable[[str, str], Trips]
    ) -> Trips:
        """`by_road` gives this good's trips between two layers, within its limits."""
        study = self.study
        start, end = tariffs.end_layers(study, leg, good)
        options = {}
        for mode in modes.usable_modes(study, leg, good):
            terminals = f"modes.{[*study.modes][mode]}.terminals"
            first, last = by_road(start, terminals), by_road(terminals, end)
            options[mode] = ModeTrips(first, self.between_terminals[mode], last)
        if not options:
            return trips
        price = tariffs.unit_price(study, leg, good)
        parts = tuple((mode, id(by.first), id(by.last)) for mode, by in options.items())
        return self.shared.get(
            ("modes", id(trips), price, parts),
            lambda: modes.with_modes(trips, options, price, modes.mode_prices(study)),
        )


def priced_legs(years: Years, trips: AllTrips) -> list[Leg]:
    """The legs with each year's costs. Years and goods with equal tariffs share their arrays."""
    shared = _Shared()
    return [_priced(years, leg, good, one, shared) for (leg, good), one in trips.items()]


def _priced(years: Years, leg: LegName, good: int, trips: Trips, shared: _Shared) -> Leg:
    rates = [
        [_rates(years.variants[name], leg, good, trips, shared) for name in row]
        for row in years.names
    ]
    gain = capital = None
    if leg not in FEEDSTOCK_LEGS:
        way = tariffs.product_transport(years.variants[""], good)
        if loss := way.loss_per_km:
            gain = shared.get(
                ("gain", id(trips.km), loss), lambda: 1 - loss * tariffs.routed_km(trips)
            )
        if way.needs_connections:
            fixed, per_km = way.capital_cost, way.capital_cost_per_km
            capital = shared.get(
                ("capital", id(trips.km), fixed, per_km),
                lambda: fixed * np.isfinite(trips.km) + per_km * tariffs.routed_km(trips),
            )
    return Leg(name=leg, good=good, km=trips.km, rates=rates, gain=gain, capital=capital)


def _rates(study: NetworkStudy, leg: LegName, good: int, trips: Trips, shared: _Shared) -> Rates:
    """`study` is that of one year."""
    price, co2_t = tariffs.unit_price(study, leg, good), tariffs.co2_t_per_km(study, leg, good)
    if not trips.is_measured and (price.per_unit_km or co2_t):
        # The study's own tariffs needed no distances, but those of this year do.
        for layer in (trips.origins, trips.destinations):
            haulage.points_of(layer, tariffs.distance_section(study, leg, good)[0])
    table = id(trips.km), id(trips.hours)
    if (choice := trips.choice) is None:
        cost = shared.get(("cost", table, price), lambda: price.cost(trips))
        return shared.get(("rates", id(cost), co2_t), lambda: Rates(cost, trips.km, co2_t))
    prices = modes.mode_prices(study)
    factors = tuple(mode.co2_kg_per_t_km / 1000 for mode in study.modes.values())

    def costs() -> Floats:
        cost = modes.sum_of_parts(
            choice, price.cost(trips), lambda mode, by: modes.part_costs(by, price, prices[mode])
        )
        cost[np.isinf(trips.km)] = np.inf
        return cost

    def emissions() -> Floats:
        def of_parts(mode: int, by: ModeTrips) -> modes.PartFigures:
            first, main, last = map(tariffs.routed_km, (by.first, by.main, by.last))
            return co2_t * first, factors[mode] * main, co2_t * last

        return modes.sum_of_parts(choice, co2_t * tariffs.routed_km(trips), of_parts)

    cost = shared.get(("cost", table, price, prices), costs)
    if not (co2_t or any(factors)):
        return shared.get(("rates", id(cost)), lambda: Rates(cost, trips.km, 0.0))
    co2_table = shared.get(("co2", table, co2_t, factors), emissions)
    return shared.get(("rates", id(cost), id(co2_table)), lambda: Rates(cost, co2_table, 1.0))


def _note_trips(study: NetworkStudy, trips: AllTrips, monitor: Monitor) -> None:
    goods: dict[tuple[str, str], dict[Trips, list[str]]] = {}
    for (leg, good), one in trips.items():
        ends = tariffs.end_layers(study, leg, good)
        goods.setdefault(ends, {}).setdefault(one, []).append(tariffs.good_name(study, leg, good))
    for (start, end), kinds in goods.items():
        for one, names in kinds.items():
            which = f" ({listing(names)})" if len(kinds) > 1 or start == end else ""
            monitor.note(f"{start} to {end}{which}: {_describe(one, [*study.modes])}")


def _describe(trips: Trips, mode_names: list[str]) -> str:
    km, routed = trips.km, np.isfinite(trips.km)
    text = f"{(count := int(routed.sum())):,} of {km.size:,} pairs have a route"
    if count:
        text += f", {km.min():,.1f} to {km.max(where=routed, initial=0):,.1f} km"
    if choice := trips.choice:
        for mode in choice.modes:
            text += f"; {(routed & (choice.mode == mode)).sum():,} go by {mode_names[mode]}"
    return text


def _warn_unreachable(
    study: NetworkStudy, trips: AllTrips, has_onward_roads: bool, monitor: Monitor
) -> None:
    def warn(name: str, axis: int, other: str, *legs: LegName) -> None:
        over = list(dict.fromkeys(one for (leg, _), one in trips.items() if leg in legs))
        layer = over[0].origins if axis else over[0].destinations
        km = np.column_stack([one.km.min(axis=axis) for one in over])
        haulage.warn_unreachable(name, layer.names, km, other, monitor)

    warn("supply", 1, "any site or depot" if study.depots else "any site", "direct", "inbound")
    sources = "any supply or other site" if study.moving_products else "any supply"
    warn("sites", 0, sources, "direct", "onward", "transfer")
    if study.depots:
        warn("depots", 0, "any supply", "inbound")
        access = " within depots.transport.max_access_km of that leg's own network"
        warn("depots", 1, "any site" + (access if has_onward_roads else ""), "onward")
    for (leg, good), one in trips.items():
        if leg == "delivery":
            name = tariffs.end_layers(study, leg, good)[1]
            haulage.warn_unreachable(name, one.destinations.names, one.km.T, "any site", monitor)
        elif leg == "transfer" and len(one.km) > 1 and not np.isfinite(one.km).any():
            key, section = tariffs.distance_section(study, leg, good)
            remedy = f"Check the roads, {key}.max_km and {key}.loss_per_km"
            if section.matrix is not None:
                remedy = (
                    f"Give {key}.matrix the distances from site to site, and check {key}.max_km"
                )
            monitor.warn(
                f"No two sites have a route for {tariffs.good_name(study, leg, good)}, so plants "
                f"can use it only at the site where it is made. {remedy}."
            )


def _warn_of_unused_modes(study: NetworkStudy, trips: AllTrips, monitor: Monitor) -> None:
    used = {mode for one in trips.values() if one.choice for mode in one.choice.modes}
    for mode, name in enumerate(study.modes):
        if mode not in used:
            monitor.warn(
                f"No trip uses modes.{name}: another way always costs no more, or its terminals "
                "are out of reach. Check its tariffs and terminals, and max_km."
            )

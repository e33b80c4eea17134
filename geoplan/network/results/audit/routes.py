"""The trips of feedstocks, power and products: their routes, modes, tariffs and losses."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from geoplan.domain.haulage import Truck
from geoplan.network.inputs.trips import Parts
from geoplan.network.problem import LegName
from geoplan.network.results.audit.books import Books, Rule, at_most, equal, once
from geoplan.network.results.audit.keys import value_of
from geoplan.network.results.rows import YEAR
from geoplan.network.schema import NetworkStudy
from gisdata.geodesy import Floats, Ints

# Each table's legs, and the axes of their goods and of their two ends.
_LEGS: list[tuple[str, LegName, str, str, str]] = [
    ("flows", "direct", "feedstock", "supply_id", "site_id"),
    ("flows", "inbound", "feedstock", "supply_id", "depot_id"),
    ("depot_flows", "onward", "feedstock", "depot_id", "site_id"),
    ("deliveries", "delivery", "product", "site_id", "market_id"),
    ("product_flows", "delivery", "product", "site_id", "market_id"),
    ("product_flows", "transfer", "product", "site_id", "to_site_id"),
]


@dataclass(frozen=True)
class _Terms:
    """What the keys of one year say of a good on a leg, by road or along a line."""

    per_unit: float
    per_unit_km: float
    co2_kg_per_km: float
    max_km: float | None
    max_hours: float | None = None
    truck: Truck | None = None
    density: float | None = None


@dataclass(frozen=True)
class _Group:
    """Rows of one table that carry one good on one leg, in years with the same keys."""

    table: str
    rows: Ints
    good: str
    year: NetworkStudy
    terms: _Terms
    parts: Parts

    def of_mode(self, key: str) -> Floats:
        """A key of each row's mode, or 0 for the road."""
        return np.array([*(getattr(m, key) for m in self.year.modes.values()), 0])[self.parts.mode]


def _first(*given: Any) -> Any:
    return next((one for one in given if one is not None), None)


def _terms(year: NetworkStudy, leg: LegName, good: str) -> _Terms:
    if leg in ("delivery", "transfer"):
        if good == "power":
            return _Terms(0, year.transmission.cost_per_mwh_km, 0, year.transmission.max_km)
        way = year.products[good].transport
        return _Terms(way.cost_per_unit, way.cost_per_unit_km, way.co2_kg_per_unit_km, way.max_km)
    road, feedstock = year.transport, year.feedstocks[good]
    depots = year.depots if leg == "onward" else None
    onward = depots.transport if depots else None

    def key(name: str, *tables: Any) -> Any:
        return _first(*(value_of(table, name) for table in tables))

    every = onward, feedstock.transport, road
    has_price = any(
        key(name, onward) is not None for name in ("cost_per_t", "cost_per_t_km", "truck")
    )
    prices = (onward,) if has_price else every
    return _Terms(
        key("cost_per_t", *prices) or 0,
        key("cost_per_t_km", *prices) or 0,
        key("co2_kg_per_t_km", *every),
        key("max_km", *every),
        road.max_hours if key("roads", onward) is None else None,
        key("truck", *prices),
        key("density_t_per_m3", depots, feedstock),
    )


def _known_km(books: Books, leg: LegName, good: int, start: Ints, end: Ints) -> tuple[Floats, Ints]:
    """The distances, and the destinations' positions in their own layer."""
    if leg == "delivery":
        product = books.names["product"][good]
        others = [own != product for own, _ in books.names["market_id"]]
        end = end - np.cumsum(others, dtype=np.intp)[end]
    trips = books.inputs.trips.get((leg, good))
    return np.full(len(start), np.inf) if trips is None else trips.km[start, end], end


@once
def _groups(books: Books) -> list[_Group]:
    """Rows that have no route are in none."""
    return list(_find_groups(books))


def _find_groups(books: Books) -> Iterator[_Group]:
    years = books.inputs.years
    for table, leg, axis, origin, destination in _LEGS:
        goods, starts, ends = (books.at(table, one) for one in (axis, origin, destination))
        variants = books.each(table, years.names, *YEAR)
        for good in np.unique(goods[(ends >= 0) & (goods >= 0)]).tolist():
            for variant in np.unique(variants).tolist():
                rows = np.flatnonzero((goods == good) & (ends >= 0) & (variants == variant))
                km, end = _known_km(books, leg, good, starts[rows], ends[rows])
                if (routed := np.isfinite(km)).any():
                    name, year = books.names[axis][good], years.variants[variant]
                    parts = books.inputs.trips[leg, good].parts(starts[rows][routed], end[routed])
                    yield _Group(table, rows[routed], name, year, _terms(year, leg, name), parts)


def _of(books: Books, tables: tuple[str, ...]) -> list[_Group]:
    return [group for group in _groups(books) if group.table in tables]


def sent(books: Books, table: str) -> Floats:
    """Each row's tonnes, MWh or units."""
    if table != "deliveries":
        return books.column(table, "amount" if table == "product_flows" else "tonnes")
    hours = books.each(table, books.share, "season") * books.study.hours_per_year
    return np.asarray(books.column(table, "mw") * hours)


def arriving_share(books: Books, table: str) -> Floats:
    """Of each row of `deliveries` or `product_flows`."""
    ways = [books.study.transmission, *(one.transport for one in books.study.products.values())]
    loss = books.each(table, [way.loss_per_km for way in ways], "product")
    return np.asarray(1 - loss * books.column(table, "km"))


def emitted_kg(books: Books) -> Iterator[tuple[str, Floats]]:
    """For groups of trips, their table, and what each of its rows emits."""
    for group in _groups(books):
        parts, kg = group.parts, np.zeros(len(books.ledger[group.table]))
        kg[group.rows] = (parts.first_km + parts.last_km) * group.terms.co2_kg_per_km
        kg[group.rows] += parts.mode_km * group.of_mode("co2_kg_per_t_km")
        yield group.table, kg * sent(books, group.table)


@once
def connection_costs(books: Books) -> tuple[Floats, Floats]:  # connection
    """The length of each connection, infinite with no route, and its price before any scale."""
    names, km, prices = books.names, [], []
    for product, start, kind, end in names["connection"]:
        way = (
            books.study.transmission
            if product == "power"
            else books.study.products[product].transport
        )
        leg: LegName = "transfer" if kind == "site" else "delivery"
        to = (
            names["site_id"].index(end)
            if kind == "site"
            else names["market_id"].index((product, end))
        )
        pair = np.array([[names["site_id"].index(start)], [to]])
        km.append(float(_known_km(books, leg, names["product"].index(product), *pair)[0][0]))
        prices.append(way.capital_cost + way.capital_cost_per_km * np.nan_to_num(km[-1], posinf=0))
    return np.array(km), np.array(prices)


def _drives(group: _Group) -> Iterator[tuple[Floats, Floats]]:
    """The km and the hours of the first and of the last drive. Hours that no one knows are NaN."""
    parts, truck = group.parts, group.terms.truck
    for km, hours in ((parts.first_km, parts.first_hours), (parts.last_km, parts.last_hours)):
        yield km, np.where(np.isnan(hours), km / truck.loaded_kmh, hours) if truck else hours


def _have_routes(tables: tuple[str, ...], books: Books) -> bool:
    groups = _of(books, tables)
    if sum(len(group.rows) for group in groups) != sum(len(sent(books, t)) for t in tables):
        return False
    for group in groups:
        parts, terms = group.parts, group.terms
        km = books.column(group.table, "km")[group.rows]
        if not equal(km, parts.first_km + parts.mode_km + parts.last_km):
            return False
        for km, hours in _drives(group):
            if not at_most(km, terms.max_km or np.inf):
                return False
            if not at_most(hours[~np.isnan(hours)], terms.max_hours or np.inf):
                return False
    return True


def _cost_their_tariff(tables: tuple[str, ...], column: str, books: Books) -> bool:
    for group in _of(books, tables):
        parts, terms = group.parts, group.terms
        due = terms.per_unit + (parts.first_km + parts.last_km) * terms.per_unit_km
        due += parts.mode_km * group.of_mode("cost_per_t_km")
        due += 2 * group.of_mode("transfer_cost_per_t")
        if truck := terms.truck:
            load_t = min(truck.payload_t, truck.volume_m3 * (terms.density or np.inf))
            # Only a trip by a mode has a second drive.
            driven = np.ones(len(due), bool), parts.mode >= 0
            for (km, out), is_driven in zip(_drives(group), driven, strict=True):
                away = out + out * truck.loaded_kmh / truck.empty_kmh + truck.standing_hours
                due += (
                    is_driven * (away * truck.cost_per_hour + 2 * km * truck.cost_per_km) / load_t
                )
        paid = books.column(group.table, column)[group.rows]
        if not equal(paid, due * sent(books, group.table)[group.rows]):
            return False
    return True


def _modes_are_reported(books: Books) -> bool:
    return all(
        (books.at(group.table, "mode")[group.rows] == group.parts.mode).all()
        and equal(books.column(group.table, "mode_km")[group.rows], group.parts.mode_km)
        for group in _groups(books)
    )


def _modes_carry_their_goods(books: Books) -> bool:
    modes = list(books.study.modes.values())
    return all(
        group.good in (modes[mode].carries or [group.good])
        and (group.table in _HAULS or value_of(books.study.products, group.good, "unit") == "t")
        for group in _groups(books)
        for mode in set(books.at(group.table, "mode")[group.rows].tolist()) - {-1}
    )


def _terminals_count_their_tonnes(books: Books) -> bool:
    reported = books.sum("terminals", "tonnes", *YEAR, "terminal_id")
    passing, modes = np.zeros(reported.shape), [mode for mode, _ in books.names["terminal_id"]]
    firsts = np.array([modes.index(name) for name in books.names["mode"]], np.intp)
    for group in _groups(books):
        parts = group.parts
        rows = group.rows[by_mode := parts.mode >= 0]
        when = [books.at(group.table, axis)[rows] for axis in YEAR]
        for terminal in (parts.first_terminal, parts.last_terminal):
            at = firsts[parts.mode[by_mode]] + terminal[by_mode]
            np.add.at(passing, (*when, at), sent(books, group.table)[rows])
    return equal(reported, passing)


def _links_lose_their_share(books: Books) -> bool:
    for table, leaving, arriving in (
        ("deliveries", "mw", "received_mw"),
        ("product_flows", "amount", "received"),
    ):
        reported = books.column(
            table, arriving if arriving in books.ledger.get(table, ()) else leaving
        )
        if not equal(reported, books.column(table, leaving) * arriving_share(books, table)):
            return False
    return True


_HAULS = ("flows", "depot_flows")

RULES: dict[str, Rule] = {
    "every haul has a route": partial(_have_routes, _HAULS),
    "every delivery has a route": partial(_have_routes, ("deliveries", "product_flows")),
    "hauls cost their tariff": partial(_cost_their_tariff, _HAULS, "transport_cost"),
    "lines cost their tariff": partial(_cost_their_tariff, ("deliveries",), "transmission_cost"),
    "products pay for their transport": partial(
        _cost_their_tariff, ("product_flows",), "transport_cost"
    ),
    "trips report their mode": _modes_are_reported,
    "a mode carries only its own goods": _modes_carry_their_goods,
    "terminals count what passes through them": _terminals_count_their_tonnes,
    "links lose their share": _links_lose_their_share,
}

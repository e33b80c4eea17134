"""What leaves the supply points, what passes the depots, and what that costs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.rows import WHEN, YEAR
from gisdata.geodesy import Flags, Floats


class _Leg(NamedTuple):
    table: str
    rows: Flags
    known_km: Floats
    tariff: Any
    max_km: float
    densities: list[float | None]


def _legs(books: Books) -> Iterator[_Leg]:
    study, problem, first = books.study, books.problem, books.study.transport
    raw = [feedstock.density_t_per_m3 for feedstock in study.feedstocks.values()]
    legs: list[Any] = [("flows", "supply_id", "site_id", problem.direct, first, first.max_km, raw)]
    if depots := study.depots:
        own, dense = depots.transport, [depots.density_t_per_m3 or density for density in raw]
        has_price = any(key is not None for key in (own.cost_per_t, own.cost_per_t_km, own.truck))
        tariff, max_km = own if has_price else first, own.max_km or first.max_km
        legs.append(("flows", "supply_id", "depot_id", problem.inbound, first, first.max_km, raw))
        legs.append(("depot_flows", "depot_id", "site_id", problem.onward, tariff, max_km, dense))
    for table, start, end, leg, tariff, max_km, densities in legs:
        rows = books.at(table, end) >= 0
        km = leg.km[books.at(table, start)[rows], books.at(table, end)[rows]]
        yield _Leg(table, rows, km, tariff, max_km or np.inf, densities)


def _offered(books: Books) -> Floats:  # future, phase, supply, feedstock
    return np.asarray(books.scale("supply_scale")[:, :, None, None] * books.problem.supply.tonnes.T)


def _within_supply(books: Books) -> bool:
    harvests = [
        books.in_seasons([month in (one.harvest_months or [month]) for month in range(1, 13)])
        for one in books.study.feedstocks.values()
    ]
    fresh = _offered(books)[:, :, None] * np.transpose(harvests)[:, None]
    left, closing = (stock.sum(axis=-1) for stock in books.stock("supply_id"))
    shipped = books.sum("flows", "tonnes", *WHEN, "supply_id", "feedstock")
    return at_most(shipped + closing, fresh + left)


def _enough_is_collected(books: Books) -> bool:
    duty = books.study.supply.collect_share * _offered(books).sum(axis=(2, 3))
    return at_most(duty, books.sum("flows", "tonnes", *YEAR))


def _all_is_paid_for(books: Books) -> bool:
    price = books.each("flows", books.problem.supply.price_per_t, "feedstock", "supply_id")
    price = price * books.each("flows", books.scale("price_scale"), *YEAR)
    return equal(books.column("flows", "purchase_cost"), books.column("flows", "tonnes") * price)


def _hauls_have_routes(books: Books) -> bool:
    return all(
        np.isfinite(leg.known_km).all()
        and equal(books.column(leg.table, "km")[leg.rows], leg.known_km)
        and at_most(leg.known_km, leg.max_km)
        for leg in _legs(books)
    )


def _hauls_cost_their_tariff(books: Books) -> bool:
    for leg in _legs(books):
        tonnes, km, hours, paid = (
            books.column(leg.table, name)[leg.rows]
            for name in ("tonnes", "km", "hours", "transport_cost")
        )
        due = tonnes * ((leg.tariff.cost_per_t or 0) + km * (leg.tariff.cost_per_t_km or 0))
        if truck := leg.tariff.truck:
            loads = [min(truck.payload_t, truck.volume_m3 * (d or np.inf)) for d in leg.densities]
            trips = tonnes / books.each(leg.table, loads, "feedstock")[leg.rows]
            out = np.where(np.isnan(hours), km / truck.loaded_kmh, hours)
            away = out + out * truck.loaded_kmh / truck.empty_kmh + truck.standing_hours
            due += trips * (away * truck.cost_per_hour + 2 * km * truck.cost_per_km)
        if not equal(paid, due):
            return False
    return True


def _arrivals(books: Books, axis: str) -> Floats:  # future, phase, place
    tables = ("flows", "depot_flows") if axis == "site_id" else ("flows",)
    return np.asarray(sum(books.sum(table, "tonnes", *YEAR, axis) for table in tables))


def _intake_is_what_arrives(books: Books) -> bool:
    return all(
        equal(books.sum(table, "intake_t", *YEAR, axis), _arrivals(books, axis))
        for table, axis, _ in books.places()
    )


def _places_have_room(books: Books) -> bool:
    return all(
        at_most(_arrivals(books, axis), np.where(books.opened(table, axis), places.max_intake_t, 0))
        for table, axis, places in books.places()
    )


def _depots_pass_on(books: Books) -> bool:
    if books.study.depots is None:
        return True
    axes = (*WHEN, "depot_id", "feedstock")
    treated = books.sum("flows", "tonnes", *axes) * books.study.depots.mass_share
    left, closing = (stock.sum(axis=-1) for stock in books.stock("depot_id"))
    return equal(left + treated, books.sum("depot_flows", "tonnes", *axes) + closing)


def _nothing_skips_depots(books: Books) -> bool:
    depots = books.study.depots
    return not (depots and depots.required and (books.at("flows", "site_id") >= 0).any())


RULES: dict[str, Rule] = {
    "no supply ships more than it has": _within_supply,
    "enough is collected": _enough_is_collected,
    "all is paid for": _all_is_paid_for,
    "every haul has a route": _hauls_have_routes,
    "hauls cost their tariff": _hauls_cost_their_tariff,
    "each place's intake is what arrives": _intake_is_what_arrives,
    "each place has room": _places_have_room,
    "depots pass on what remains": _depots_pass_on,
    "nothing skips a required depot": _nothing_skips_depots,
}

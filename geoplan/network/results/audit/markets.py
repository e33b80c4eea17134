"""What the markets get and pay, and what it costs to reach them."""

from typing import Any

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.rows import WHEN
from gisdata.geodesy import Floats

_AXES = (*WHEN, "market_id")


def units(books: Books, table: str) -> Floats:
    """Each row's MWh in `deliveries`, or its units in `product_flows`."""
    if table == "product_flows":
        return books.column(table, "amount")
    hours = books.each(table, books.share, "season") * books.study.hours_per_year
    return np.asarray(books.column(table, "mw") * hours)


def _rates(books: Books, power: tuple[str, str], other: tuple[str, str]) -> Floats:
    """By period and market: MW from one table's column, and units a year from another's."""
    return np.asarray(books.sum(*power, *_AXES) + books.sum(*other, *_AXES) / books.share[:, None])


def _received(books: Books) -> Floats:
    return _rates(books, ("deliveries", "mw"), ("product_flows", "amount"))


def _short(books: Books) -> Floats:
    return _rates(books, ("markets", "shortfall_mw"), ("product_markets", "shortfall"))


def _demand(books: Books, rate: Floats) -> Floats:
    sections, shapes = books.study.market_sections, {}
    for product in dict(books.names["market_id"]):
        profile = sections[
            "markets" if product == "power" else f"products.{product}.markets"
        ].profile
        shapes[product] = books.in_seasons(profile or [1] * 12) / books.share
    shape = np.reshape([shapes[p] for p, _ in books.names["market_id"]], (-1, len(books.share))).T
    return np.asarray(books.scale("demand_scale")[:, :, None, None] * shape * rate)


def _get_their_least(books: Books) -> bool:
    markets = books.problem.markets
    excused = _short(books) * np.isfinite(markets.shortfall_cost)
    return at_most(_demand(books, markets.least), _received(books) + excused)


def _get_at_most_their_most(books: Books) -> bool:
    most = books.problem.markets.most
    limits = _demand(books, np.nan_to_num(most, posinf=0))
    return at_most(_received(books), np.where(np.isinf(most), np.inf, limits))


def _report_what_arrives(books: Books) -> bool:
    reported = _rates(books, ("markets", "received_mw"), ("product_markets", "received"))
    return equal(reported, _received(books))


def _shortfall_is_paid(books: Books) -> bool:
    hours = [books.study.hours_per_year if p == "power" else 1 for p, _ in books.names["market_id"]]
    price = np.nan_to_num(books.problem.markets.shortfall_cost, posinf=0)
    paid = sum(
        books.sum(table, "shortfall_cost", *_AXES) for table in ("markets", "product_markets")
    )
    return equal(paid, _short(books) * np.outer(books.share, hours) * price)


def way_key(books: Books, key: str, otherwise: float = 0.0) -> Any:
    """A key of each `product_flows` row's transport."""
    given = [getattr(one.transport, key) or otherwise for one in books.study.products.values()]
    return books.each("product_flows", [otherwise, *given], "product")


def _deliveries_have_routes(books: Books) -> bool:
    limits = {
        "deliveries": books.study.transmission.max_km or np.inf,
        "product_flows": way_key(books, "max_km", np.inf),
    }
    return all(
        np.isfinite(km := books.each(table, books.problem.markets.km, "site_id", "market_id")).all()
        and equal(books.column(table, "km"), km)
        and at_most(km, max_km)
        for table, max_km in limits.items()
    )


def _lines_cost_their_tariff(books: Books) -> bool:
    per_mwh = books.column("deliveries", "km") * books.study.transmission.cost_per_mwh_km
    return equal(
        books.column("deliveries", "transmission_cost"), units(books, "deliveries") * per_mwh
    )


def _products_pay_their_way(books: Books) -> bool:
    km, paid = (books.column("product_flows", name) for name in ("km", "transport_cost"))
    per_unit = way_key(books, "cost_per_unit") + km * way_key(books, "cost_per_unit_km")
    return equal(paid, units(books, "product_flows") * per_unit)


def _pay_their_price(books: Books) -> bool:
    price = books.problem.markets.price
    return all(
        equal(books.column(t, "revenue"), units(books, t) * books.each(t, price, "market_id"))
        for t in ("deliveries", "product_flows")
    )


RULES: dict[str, Rule] = {
    "markets get their least": _get_their_least,
    "markets get at most their most": _get_at_most_their_most,
    "markets report what arrives": _report_what_arrives,
    "shortfall is paid for": _shortfall_is_paid,
    "every delivery has a route": _deliveries_have_routes,
    "lines cost their tariff": _lines_cost_their_tariff,
    "products pay for their transport": _products_pay_their_way,
    "markets pay their price": _pay_their_price,
}

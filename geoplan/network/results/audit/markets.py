"""What the markets get and pay."""

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal, once
from geoplan.network.results.audit.routes import arriving_share, sent
from geoplan.network.results.rows import WHEN
from geoplan.network.schema import NetworkStudy
from gisdata.geodesy import Floats

_AXES = (*WHEN, "market_id")
_SALES = ("deliveries", "product_flows")


def times_received(books: Books, table: str, figures: Floats) -> Floats:
    """Each row's MWh or units that reach a market, times that market's figure in the period."""
    with_sites = np.pad(figures, [(0, 0)] * 3 + [(0, 1)])  # the last, for rows that go to a site
    units = sent(books, table) * arriving_share(books, table)
    return np.asarray(units * books.each(table, with_sites, *_AXES))


def _rates(books: Books, power: Floats, other: Floats) -> Floats:
    """By period and market: MW for power, and for products their units as a yearly rate."""
    return np.asarray(power + other / books.share[:, None])


def _reported(books: Books, of_power: str, of_products: str) -> Floats:
    power = books.sum("markets", of_power, *_AXES)
    return _rates(books, power, books.sum("product_markets", of_products, *_AXES))


@once
def _received(books: Books) -> Floats:
    power, other = (
        books.sum(table, books.column(table, column) * arriving_share(books, table), *_AXES)
        for table, column in zip(_SALES, ("mw", "amount"), strict=True)
    )
    return _rates(books, power, other)


def _short(books: Books) -> Floats:
    return _reported(books, "shortfall_mw", "shortfall")


def _penalties(books: Books) -> Floats:
    return books.keys.of_markets("shortfall_cost_per_mwh", "shortfall_cost_per_unit", np.inf)


def _demand(books: Books, rate: Floats) -> Floats:
    def shapes(year: NetworkStudy) -> Floats:  # season, market
        found = [np.zeros((len(books.share), 0))]
        for name, layer in books.keys.layers("markets").items():
            shares = books.keys.in_seasons(year.market_sections[name].profile or [1] * 12)
            found.append(np.outer(shares / books.share, np.ones(len(layer))))
        return np.hstack(found)

    scale = books.keys.scale("demand_scale")[:, :, None, None]
    return np.asarray(scale * books.inputs.years.table(shapes) * rate)


def _get_their_least(books: Books) -> bool:
    least = _demand(books, books.keys.of_markets("min_mw", "min_per_year"))
    return at_most(least, _received(books) + _short(books) * np.isfinite(_penalties(books)))


def _get_at_most_their_most(books: Books) -> bool:
    most = books.keys.of_markets("max_mw", "max_per_year", np.inf)
    limits = _demand(books, np.nan_to_num(most, posinf=0))
    return at_most(_received(books), np.where(np.isinf(most), np.inf, limits))


def _report_what_arrives(books: Books) -> bool:
    return equal(_reported(books, "received_mw", "received"), _received(books))


def _shortfall_is_paid(books: Books) -> bool:
    hours = [books.study.hours_per_year if p == "power" else 1 for p, _ in books.names["market_id"]]
    price = np.nan_to_num(_penalties(books), posinf=0)
    paid = sum(
        books.sum(table, "shortfall_cost", *_AXES) for table in ("markets", "product_markets")
    )
    return equal(paid, _short(books) * np.outer(books.share, hours) * price)


def _pay_their_price(books: Books) -> bool:
    price = books.keys.of_markets("price_per_mwh", "price_per_unit")
    return all(equal(books.column(t, "revenue"), times_received(books, t, price)) for t in _SALES)


RULES: dict[str, Rule] = {
    "markets get their least": _get_their_least,
    "markets get at most their most": _get_at_most_their_most,
    "markets report what arrives": _report_what_arrives,
    "shortfall is paid for": _shortfall_is_paid,
    "markets pay their price": _pay_their_price,
}

"""Emissions, and the sums that must agree with the solver's."""

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal, once
from geoplan.network.results.audit.markets import times_received
from geoplan.network.results.audit.plants import used_t
from geoplan.network.results.audit.routes import emitted_kg
from geoplan.network.results.rows import YEAR
from gisdata.geodesy import Floats

_AMOUNTS = (
    "tonnes", "mw", "output_mw", "amount", "taken", "shortfall_mw", "shortfall", "closing_t",
    "closing",
)  # fmt: skip


@once
def _emitted(books: Books) -> tuple[Floats, Floats]:  # future, phase
    """Net tonnes of CO2, and the size of their terms."""
    keys, tonnes = books.keys, books.column("flows", "tonnes")
    gathered = books.inputs.years.table(lambda y: [f.co2_kg_per_t for f in y.feedstocks.values()])
    treated = books.each("flows", keys.yearly("depots", "co2_kg_per_t"), *YEAR)
    avoided = keys.of_markets("avoided_co2_kg_per_mwh", "avoided_co2_kg_per_unit")
    rows = [
        ("flows", tonnes * books.each("flows", gathered, *YEAR, "feedstock")),
        ("flows", tonnes * (books.at("flows", "depot_id") >= 0) * treated),
        *emitted_kg(books),
        *((t, -times_received(books, t, avoided)) for t in ("deliveries", "product_flows")),
    ]
    kg = [books.sum(table, values, *YEAR) for table, values in rows]
    kg.append((used_t(books) * books.plant_key("co2_kg_per_t")).sum(axis=(2, 3)))
    return np.sum(kg, axis=0) / 1000, np.abs(kg).sum(axis=0) / 1000


def _emissions_are_counted(books: Books) -> bool:
    return equal(books.accounts.co2_t, *_emitted(books))


def _emissions_are_capped(books: Books) -> bool:
    study = books.study
    general = study.carbon.max_t if study.carbon else None
    own = [phase.max_co2_t for phase in study.phases.values()] or [None]
    caps = [next(cap for cap in (one, general, np.inf) if cap is not None) for one in own]
    if np.isinf(caps).all():
        return True
    net, size = _emitted(books)
    return at_most(net, caps, size)


def _level(books: Books, figures: Floats) -> Floats:  # future
    """The mean over the horizon's discounted years."""
    study = books.study
    if not study.phases:
        return figures[:, 0]
    starts, last = [int(year) for year in study.phases], [*study.phases.values()][-1]
    years = np.arange(starts[0], starts[-1] + (last.years or 0))
    worth = 1 / (1 + (study.finance.discount_rate if study.finance else 0)) ** (years - starts[0])
    return np.asarray(figures[:, np.searchsorted(starts, years, "right") - 1] @ worth / worth.sum())


def _costs_add_up(books: Books) -> bool:
    size = _level(books, np.abs([*books.accounts.costs.values()]).sum(axis=0))
    return equal(_level(books, books.accounts.total_cost), books.solved.total_cost, size)


def _revenue_adds_up(books: Books) -> bool:
    tables = "deliveries", "product_flows"
    size = sum(books.sum(t, np.abs(books.column(t, "revenue")), *YEAR) for t in tables)
    return equal(
        _level(books, books.accounts.revenue), books.solved.revenue, _level(books, np.asarray(size))
    )


def _profits_add_up(books: Books) -> bool:
    if "profit" not in books.ledger["sites"]:
        return True
    names = "revenue", "transfer_revenue", "cost", "carbon_cost", "profit"
    revenue, transfers, cost, carbon, profit = (
        books.sum("sites", name, *YEAR, "site_id") for name in names
    )
    size = np.abs([revenue, transfers, cost, carbon]).sum(axis=0)
    return (
        equal(profit, revenue + transfers - cost - carbon, size)
        and equal(revenue.sum(axis=-1), books.accounts.revenue, size.sum(axis=-1))
        and equal(transfers.sum(axis=-1), 0, size.sum(axis=-1))
    )


def _emissions_add_up(books: Books) -> bool:
    size = np.abs([0 * books.solved.co2_t, *books.accounts.emissions.values()]).sum(axis=0)
    return equal(books.accounts.co2_t, books.solved.co2_t, size)


def _nothing_is_negative(books: Books) -> bool:
    return all(at_most(0, t[name]) for t in books.ledger.values() for name in _AMOUNTS if name in t)


RULES: dict[str, Rule] = {
    "every emission is counted": _emissions_are_counted,
    "emissions are within their cap": _emissions_are_capped,
    "the costs add up": _costs_add_up,
    "the revenue adds up": _revenue_adds_up,
    "the profits of the sites add up": _profits_add_up,
    "the emissions add up": _emissions_add_up,
    "no amount is negative": _nothing_is_negative,
}

"""Emissions, and the sums that must agree with the solver's."""

import numpy as np

from geoplan.network.results.audit.books import Books, Rule, at_most, equal
from geoplan.network.results.audit.markets import units, way_key
from geoplan.network.results.rows import YEAR
from gisdata.geodesy import Floats

_AMOUNTS = ("tonnes", "mw", "output_mw", "amount", "shortfall_mw", "shortfall", "closing_t")


def _emitted(books: Books) -> tuple[Floats, Floats]:  # future, phase
    """Net tonnes of CO2, and the size of their terms."""
    study, depots, by_road = books.study, books.study.depots, books.study.transport.co2_kg_per_t_km
    own = depots.transport.co2_kg_per_t_km if depots else None
    feedstocks = [feedstock.co2_kg_per_t for feedstock in study.feedstocks.values()]
    tonnes, km = ({t: books.column(t, c) for t in books.ledger} for c in ("tonnes", "km"))
    to_depot = books.at("flows", "depot_id") >= 0
    plants = np.append(books.plant_key("co2_kg_per_t"), 0)  # the last, for an unknown plant
    kg = [
        ("flows", tonnes["flows"] * books.each("flows", feedstocks, "feedstock")),
        ("flows", tonnes["flows"] * km["flows"] * by_road),
        ("plant_fuel", tonnes["plant_fuel"] * books.each("plant_fuel", plants, "plant")),
    ]
    if depots:
        onward = by_road if own is None else own
        kg.append(("flows", tonnes["flows"] * to_depot * depots.co2_kg_per_t))
        kg.append(("depot_flows", tonnes["depot_flows"] * km["depot_flows"] * onward))
    if study.products:
        carried = units(books, "product_flows") * km["product_flows"]
        kg.append(("product_flows", carried * way_key(books, "co2_kg_per_unit_km")))
    for table in ("deliveries", "product_flows"):
        avoided_kg = books.each(table, books.problem.markets.avoided_co2_t * 1000, "market_id")
        kg.append((table, -units(books, table) * avoided_kg))
    terms = np.array([books.sum(table, values, *YEAR) for table, values in kg]) / 1000
    return terms.sum(axis=0), np.abs(terms).sum(axis=0)


def _emissions_are_counted(books: Books) -> bool:
    return not books.study.counts_carbon or equal(books.accounts.co2_t, *_emitted(books))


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
    return equal(_level(books, books.accounts.revenue), books.solved.revenue)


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
    "the emissions add up": _emissions_add_up,
    "no amount is negative": _nothing_is_negative,
}

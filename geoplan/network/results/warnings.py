"""What a planner must know about a plan before trusting it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.core.story import money
from geoplan.domain.periods import DAYS, MONTH_NAMES
from geoplan.network.plan import Decision
from geoplan.network.problem import POWER
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from gisdata.errors import listing
from gisdata.geodesy import Floats

_CAUSES = {
    "time_limit": "The time limit ended the search",
    "interrupted": "The search was interrupted",
    "feasible": "The study is too large to search to the end",
}


def warn(
    run: Run, decision: Decision, tables: Tables, figures: Mapping[str, Any], monitor: Monitor
) -> None:
    study = run.study
    if decision.status in _CAUSES:
        monitor.warn(
            f"{_CAUSES[decision.status]}. This is the best plan so far, with a proven gap of "
            f"{decision.gap:.2%} where solver.gap asks for {study.solver.gap:.2%}."
        )
    if decision.status in _CAUSES and study.futures:
        most = (run.plan.operation.net_cost - decision.best_bounds).max()
        monitor.warn(
            "Regret is measured from the best plan found for each future. Measured from their "
            f"bounds, the greatest regret is at most {money(most, study.currency)}."
        )
    for name, column in (("markets", "shortfall_mw"), ("product_markets", "shortfall")):
        if name in tables and tables[name]["shortfall_cost"].any():
            monitor.warn(f"The plan leaves demand unmet at its price. See {column} in {name}.")
    for product, name in enumerate(run.problem.products):
        if study.seasons:
            _warn_of_peak(run, product, monitor)
        if product != POWER and figures["products"][name]["unsold"] > 0:
            _warn_of_dumping(run, product, tables, monitor)


def _warn_of_peak(run: Run, product: int, monitor: Monitor) -> None:
    """A season holds only at its mean rate, which its busiest month may exceed."""
    problem, periods, name = run.problem, run.problem.periods, run.problem.products[product]
    key = "markets" if product == POWER else f"products.{name}.markets"
    section = run.study.market_sections.get(key)
    if section is None or section.profile is None:
        return
    rates = np.array(section.profile) * DAYS.sum() / (DAYS @ section.profile)
    least = problem.markets.least[problem.markets.product == product].sum()
    peak = least * rates.max() * periods.demand_scale  # future, phase
    capacity = run.design.plants @ _greatest_rates(run, product)
    future, phase = np.unravel_index(np.argmax(peak - capacity), peak.shape)
    if peak[future, phase] <= capacity[phase] * (1 + 1e-6):
        return
    demand = least * rates * periods.demand_scale[future, phase]
    months = [MONTH_NAMES[m] for m in np.flatnonzero(demand > capacity[phase] * (1 + 1e-6))]
    when = f" from {periods.phases[phase]}" if periods.phases else ""
    when += f" in the future '{periods.futures[future]}'" if periods.futures else ""
    unit = "MW" if product == POWER else f"{run.study.products[name].unit} a year"
    hidden = ' Long seasons hide such peaks. Set seasons = "months" to plan for them.'
    monitor.warn(
        f"{key}.profile takes demand above the capacity built in {listing(months, 12)}{when}: "
        f"up to {peak[future, phase]:,.2f} against {capacity[phase]:,.2f} {unit}."
        + (hidden if len(periods.seasons) < 12 else "")
    )


def _greatest_rates(run: Run, product: int) -> Floats:  # plant
    """What each plant makes at full load on the fuel that suits it best."""
    problem, plants, fuels = run.problem, run.problem.plants, run.problem.fuels
    if product == POWER:
        return plants.capacity_mw
    per_t = np.outer(plants.makes_per_mwh[:, product], fuels.mwh_per_t)
    per_t += plants.makes_per_t[:, fuels.feedstock, product]
    mw_per_t = np.outer(plants.efficiency, fuels.mwh_per_t) / problem.hours
    load_per_t = np.where(plants.counts_tonnes[:, None], 1.0, mw_per_t)
    accepts = plants.accepts[:, fuels.feedstock]
    per_load = np.divide(per_t, load_per_t, out=np.zeros(per_t.shape), where=accepts)
    return np.asarray(plants.capacity * per_load.max(axis=1))


def _warn_of_dumping(run: Run, product: int, tables: Tables, monitor: Monitor) -> None:
    """A product that is thrown away for nothing should not be what earns a fee or a credit."""
    problem, plants, name = run.problem, run.problem.plants, run.problem.products[product]
    rows = tables["site_products"]
    rows = rows[(rows["product"] == name) & (rows["unsold"] > 0)]
    at, _, _ = run.used
    plant, feedstock = at["plant"], at["feedstock"]
    makes = plants.makes_per_mwh[plant, product] + plants.makes_per_t[plant, feedstock, product]
    sites = np.array(problem.sites.ids, dtype=object)[at["site"]]
    dumps = (makes > 0) & np.isin(sites, rows["site_id"].to_numpy(dtype=object))
    paid = tables["flows"][tables["flows"]["purchase_cost"] < 0]
    paid = paid[paid["site_id"].isna() | paid["site_id"].isin(rows["site_id"])]
    fee = np.isin(problem.feedstocks.names, paid["feedstock"].to_numpy(dtype=object))[feedstock]
    credit = (problem.feedstocks.co2_t_per_t[feedstock] < 0) | (plants.co2_t_per_t[plant] < 0)
    gains = {"a gate fee": fee, "a carbon credit": credit}
    if earned := [gain for gain, flags in gains.items() if (flags & dumps).any()]:
        monitor.warn(
            f"products.{name}: {rows['unsold'].sum():,.0f} {run.study.products[name].unit} a year "
            f"goes unsold at no cost, and its fuel earns {' and '.join(earned)}. Check that it "
            "can be disposed of, or put that cost in the plant's operating_cost_per_t."
        )

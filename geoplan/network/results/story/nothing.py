"""Why a plan builds nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoplan.core.story import headline, words
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats


def why_nothing_is_built(run: Run, figures: Mapping[str, Any]) -> str:
    study, problem = run.study, run.problem
    if not problem.sites.allowed[~problem.sites.existing].any() or problem.sites.max_open == 0:
        return "No site may open: see force_shut, exclude and max_open in [sites]."
    if not problem.offered_t.any():
        return "There is no supply."
    if not problem.periods.max_capital.any():
        return "No phase may spend any capital."
    if not study.plants:
        return "Nothing must be collected, and no gate fee or credit pays for a haul and a site."
    income, outlay = _best_year(run)
    best = int(np.argmax(income - outlay))
    if study.existing and not figures["costs"].get("shortfall") and not income.any():
        return "The existing plants meet the demand, and no new one would save what it costs."
    if not income.any():
        return "No market needs or pays for anything that a new plant would make."
    technology, size = problem.plants.options[best]
    sums = (
        f"At full load, at the best prices and on the cheapest fuel, the best plant "
        f"({words(technology)}, {words(size)}) would be worth "
        f"{headline(income[best], study.currency)} a year and cost "
        f"{headline(outlay[best], study.currency)}"
    )
    if income[best] <= outlay[best]:
        return f"{sums}, before any haul or site is paid for."
    return f"{sums}, but no site was found where that covers hauls, rent and the study's limits."


def _best_year(run: Run) -> tuple[Floats, Floats]:  # option
    """The worth of each option's output, and its cost, on the feedstock that suits it best.

    Output is worth its price, the shortfall that it saves and the carbon that it avoids.
    """
    problem, plants, markets = run.problem, run.problem.plants, run.problem.markets
    first, carbon = slice(len(plants.options)), problem.carbon.price_per_t
    saved = np.where(markets.least > 0, np.nan_to_num(markets.shortfall_cost, posinf=0), 0)
    worth = np.zeros(len(problem.products))
    np.maximum.at(worth, markets.product, markets.price + saved + carbon * markets.avoided_co2_t)
    heat, offered = problem.feedstocks.mwh_per_t, problem.supply.tonnes > 0
    mwh_per_t = np.outer(plants.efficiency[first], heat)  # option, feedstock
    usable = plants.accepts[first] & offered.any(axis=1)
    burns = usable & ~plants.counts_tonnes[first, None]
    rate = np.divide(problem.hours, mwh_per_t, out=usable * 1.0, where=burns)
    tonnes = plants.capacity[first, None] * rate
    per_t = np.outer(plants.makes_per_mwh[first] @ worth, heat) + plants.makes_per_t[first] @ worth
    income = tonnes * (per_t + mwh_per_t * worth[0])
    price = problem.supply.price_per_t.min(axis=1, where=offered, initial=np.inf)
    price = (
        np.nan_to_num(price, posinf=0)
        * (problem.periods.price_scale * problem.periods.weight).sum()
    )
    running = (plants.cost_per_t + carbon * plants.co2_t_per_t)[first, None]
    running = running + plants.cost_per_mwh[first, None] * mwh_per_t
    outlay = tonnes * (running + price + carbon * problem.feedstocks.co2_t_per_t)
    fixed = plants.annuity * problem.periods.capital_scale.min() + plants.operating_cost
    chosen = np.arange(len(tonnes)), np.where(usable, income - outlay, -np.inf).argmax(axis=1)
    return income[chosen], outlay[chosen] + fixed[first]

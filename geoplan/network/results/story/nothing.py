"""Why a plan builds nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoplan.core.story import headline, joined, words
from geoplan.network.problem import Problem
from geoplan.network.results.run import Run
from gisdata.geodesy import Flags, Floats

_NO_SITE = "The study lets no site open."
_NO_PLANT = "The study lets no plant stand at any site that may open."
KEYS_TO_CHECK = {
    _NO_SITE: "No site may open: see force_shut, exclude and max_open in [sites].",
    _NO_PLANT: "No plant may stand at a site that may open: see sites and max_count in [plants].",
}
"""For the analyst, by the sentence of the decision."""


def builds_nothing(run: Run, figures: Mapping[str, Any]) -> bool:
    """Whether it is by the model's own choice."""
    is_free = run.study.sites and run.study.plan_from is None and not run.is_changed_by_script
    return bool(is_free and not figures["open_sites"])


def why_nothing_is_built(run: Run, figures: Mapping[str, Any]) -> str:
    study, problem, plants = run.study, run.problem, run.problem.plants
    if not problem.sites.allowed[~problem.sites.existing].any() or problem.sites.max_open == 0:
        return _NO_SITE
    if not problem.offered_t.any():
        return "There is no supply."
    if not problem.periods.max_capital.any():
        return "No phase may spend any capital."
    if not study.plants:
        return "Nothing must be collected, and no gate fee or credit pays for a haul and a site."
    may_stand = plants.allowed & problem.sites.allowed[plants.site] & ~plants.existing
    may_stand &= np.append(plants.max_count, 0)[plants.option] > 0
    if not may_stand.any():
        return _NO_PLANT
    income, outlay, is_fed_by_plants = _best_year(problem, may_stand)
    if not np.isfinite(outlay).any():
        return "No plant that may be built can get all that it takes and needs."
    if study.existing and not figures["costs"].get("shortfall") and not income.any():
        return "The existing plants meet the demand, and no new one would save what it costs."
    if not income.any():
        return "No market needs or pays for anything that a new plant would make."
    # The first stage of a chain loses least, but only because it is small. It sells nothing.
    best = int(np.argmax(np.where(income > 0, income - outlay, -np.inf)))
    technology, size = plants.options[plants.option[best]]
    sums = (
        f"At full load, at the best prices and on the cheapest fuel, the best plant "
        f"({words(technology)}, {words(size)}) would be worth "
        f"{headline(income[best], study.currency)} a year and cost "
        f"{headline(outlay[best], study.currency)}"
    )
    sums += " with its share of the plants that supply it" if is_fed_by_plants[best] else ""
    if income[best] <= outlay[best]:
        return f"{sums}, before any haul or site is paid for."
    others = ["hauls", "rent", *["connections"] * bool(len(problem.connections.site))]
    others += ["disposal"] * bool(problem.products.unsold_cost.any())
    others += ["the study's limits"]
    return f"{sums}, but no site was found where that covers {joined(others)}."


def _best_year(problem: Problem, may_stand: Flags) -> tuple[Floats, Floats, Flags]:  # plant
    """The worth of each plant's output, and its cost, on the input that suits it best.

    A product that a plant takes or needs costs the least for which another plant can make it, at
    full load and net of what its other products are worth. The flags say where that applies. The
    cost is infinite for a plant that may not stand or has no input.
    """
    plants, goods, weight = problem.plants, problem.commodities, problem.periods.weight

    def mean(figures: Floats) -> Floats:
        return np.tensordot(weight, figures, 2)

    worth, carbon = _worth(problem), float(mean(problem.carbon.price_per_t))
    price = np.full(len(goods.product), np.inf)
    offered = problem.supply.tonnes.any(axis=(0, 1))
    cheapest = mean(problem.supply.price_per_t).min(axis=(1, 2), where=offered, initial=np.inf)
    price[: len(cheapest)] = cheapest + carbon * mean(problem.feedstocks.co2_t_per_t)
    full_load = (plants.capacity * problem.load_per_capacity)[:, None]
    units = np.divide(
        full_load, plants.load, out=np.zeros(plants.load.shape), where=plants.load > 0
    )
    capital = plants.capital * problem.annuity * problem.periods.capital_scale.min()
    own = (capital + mean(plants.operating_cost))[:, None]
    own = own + units * (mean(plants.cost) + carbon * mean(plants.co2_t))
    made, needs = units[..., None] * plants.yields, units[..., None] * plants.needs
    income, runs = made @ worth, (may_stand | plants.existing)[:, None] & (units > 0)
    for _ in range(len(problem.products) + 1):  # each round reaches one more stage
        known = np.nan_to_num(price, posinf=0)
        is_fed = (
            runs & np.isfinite(price) & ~needs[..., np.isinf(price[goods.power :])].any(axis=-1)
        )
        outlay = np.where(is_fed, own + units * known + needs @ known[goods.power :], np.inf)
        net = (outlay - income)[..., None] + made * worth
        each = np.divide(net, made, out=np.full(made.shape, np.inf), where=made > 0)
        price[goods.power :] = each.min(axis=(0, 1)).clip(0)
    outlay[~may_stand] = np.inf
    best = np.arange(len(plants)), (income - outlay).argmax(axis=1)
    is_fed_by_plants = (best[1] >= goods.power) | needs[best].any(axis=1)
    return np.where(np.isfinite(outlay), income, 0)[best], outlay[best], is_fed_by_plants


def _worth(problem: Problem) -> Floats:  # product
    """At the best market: the price, the shortfall that is saved and the carbon that is avoided."""
    markets, worth = problem.markets, np.zeros(len(problem.products))
    saved = np.where(markets.least > 0, np.nan_to_num(markets.shortfall_cost, posinf=0), 0)
    avoided = problem.carbon.price_per_t[..., None] * markets.avoided_co2_t
    yearly = markets.price.max(axis=2) + saved + avoided
    np.maximum.at(worth, markets.product, np.tensordot(problem.periods.weight, yearly, 2))
    return worth

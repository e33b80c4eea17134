"""Where the ascent starts, and how multipliers of tonnes, MWh and plants are put on one scale."""

import math
from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.cuts import needed_capacity
from geoplan.network.formulation.supply import collects_everything
from geoplan.network.problem import POWER
from geoplan.network.solve.lagrangian.dual import Dual
from gisdata.geodesy import Floats

_SAMPLE = 300


@dataclass(frozen=True)
class Start:
    """The arrays are in the order of a `Dual`'s multipliers."""

    multipliers: Floats
    lowest: Floats
    highest: Floats
    scales: Floats
    """Turn each part of a subgradient into a change of its multiplier, by the size of its rule."""
    sizes: Floats
    """Of each rule, in its own unit."""
    step: float
    """A first change in the price of a tonne."""


def first_multipliers(dual: Dual) -> Start:
    """Each rule has a size, and a weight: the tonnes of supply that one of its units stands for."""
    vectors = [dual.zeros(), dual.zeros(), dual.zeros(), dual.zeros() + 1, dual.zeros() + 1]
    price, lowest, highest, size, weight = parts = list(map(dual.split, vectors))
    problem, sub, lots = dual.problem, dual.sub, dual.sub.lots
    haul, step, opened = _likely_hauls(dual)
    tonnes = size["lot"][:] = lots.tonnes
    cost = lots.price + problem.carbon.price_per_t * lots.co2 + haul
    size["duty"][:], highest["lot"][:] = tonnes.sum(axis=1), np.inf
    if collects_everything(problem):
        price["lot"][:], lowest["lot"][:] = -cost, -np.inf
    elif dual.duty_t.any():
        for period, duty_t in enumerate(dual.duty_t.tolist()):
            price["duty"][period] = _marginal(cost[period], tonnes[period], duty_t)
        price["lot"][:] = np.maximum(price["duty"][:, None] - cost, 0)
        highest["duty"][:] = np.inf
    margin, used_t = cost + price["lot"] - price["duty"][:, None], dual.duty_t
    if problem.plants:
        used_t = np.maximum(used_t, _price_outlets(dual, margin, *parts))
    unit_t = max(float(used_t.mean()) / opened, float(size["duty"].mean()) * 1e-4, 1e-9)

    highest["intake"][:], size["intake"][:] = np.where(dual.priced_intake, np.inf, 0), dual.room_t
    if sub.capped:
        by_haul = sub.arcs.co2.mean() / 4 if sub.arcs.co2.size else 0
        by_sale = np.ptp(sub.lines.co2) if sub.lines.co2.size else 0
        co2_per_t = max(
            np.ptp(lots.co2) if len(lots.co2) else 0, np.ptp(sub.co2_per_t), by_haul, by_sale, 1e-4
        )
        highest["cap"][np.isfinite(dual.cap_t)] = np.inf
        highest["mean_cap"][:] = np.inf if math.isfinite(problem.carbon.max_mean_t) else 0
        for name in ("cap", "mean_cap"):
            size[name][:], weight[name][:] = co2_per_t * unit_t * opened / 10, 1 / co2_per_t
    highest["design"][:], weight["design"][:] = np.inf, unit_t / dual.phases
    size["design"][:] = np.sqrt(np.minimum(np.diff(dual.rows.matrix.indptr), opened))
    highest["count"][:], weight["count"][:] = np.inf, 6 * unit_t
    sizes = np.where(vectors[3] > 0, vectors[3], 1)
    return Start(np.clip(*vectors[:3]), vectors[1], vectors[2], vectors[4] / sizes, sizes, step)


def _likely_hauls(dual: Dual) -> tuple[Floats, float, float]:
    """Each lot's haul to the nearest site that is likely to open, a step, and how many open."""
    problem, lots = dual.problem, dual.sub.lots
    places = problem.sites
    usable = np.flatnonzero(places.allowed | places.existing)
    if not (len(usable) and len(lots.origin)):
        return np.zeros(len(lots.origin)), 1.0, 1.0
    if problem.plants:
        needed = max(
            needed_capacity(problem).max(),
            problem.least[..., problem.markets.product == POWER].sum(axis=-1).max(),
        )
        capacity = problem.plants.capacity_mw.max()
    else:
        needed, capacity = (
            dual.duty_t.max(),
            np.median(places.max_intake_t) / problem.treatment.mass_share,
        )
    opened = max(needed / max(capacity, 1e-9), places.max_open or math.sqrt(len(usable)), 1)
    opened = min(opened, len(usable))
    usable = usable[:: 1 + int(len(usable) / max(_SAMPLE, 4 * opened))]
    cost = dual.haul_per_t[:, usable]
    rank = min(int(len(usable) / opened / 2) + 1, len(usable) - 1)
    nearest = np.nan_to_num(cost.min(axis=1), posinf=0)
    likely = np.partition(cost, rank, axis=1)[:, rank]
    likely = np.where(np.isfinite(likely), likely, nearest)
    tonnes = problem.supply.tonnes.sum(axis=0)
    spread, fixed = (likely - nearest) @ tonnes / 2, 1e-3 * places.fixed_cost.mean() * opened
    step = float(max(spread, fixed) / tonnes.sum()) or 1e-3
    return likely[lots.origin], step, float(opened)


def _marginal(price: Floats, amount: Floats, wanted: float) -> float:
    """The price of the last offer that is needed, taking the cheapest first."""
    if not len(order := np.argsort(price)):
        return 0.0
    last = min(int(np.searchsorted(amount[order].cumsum(), wanted)), len(order) - 1)
    return float(price[order[last]])


def _price_outlets(dual: Dual, margin: Floats, *parts: dict[str, Floats]) -> Floats:
    """Start each market at the cost of its product from the best plant. Gives the tonnes used."""
    price, lowest, highest, sizes, weight = (part["outlet"] for part in parts)
    problem, sub, outlets, lots = dual.problem, dual.sub, dual.sub.outlets, dual.sub.lots
    units, markets, used_t = sub.units, problem.markets, np.zeros(dual.periods)
    made = (units.use[:, :, None] * units.yields[:, None] + units.loose_yields)[
        : len(problem.plants)
    ]
    feedstock, tonnes = lots.feedstock, lots.tonnes
    line = np.nan_to_num(markets.cost.min(axis=0, initial=np.inf), posinf=0)[outlets.market]
    income = (markets.price + problem.carbon.price_per_t * markets.avoided_co2_t)[outlets.market]
    lowest[:], highest[:] = (
        np.where(np.isfinite(outlets.useful), -np.inf, 0),
        outlets.shortfall_cost,
    )
    size = np.where((income > 0) & np.isfinite(outlets.useful), outlets.useful, outlets.least)
    for product in range(len(problem.products)):
        own, best = (
            markets.product[outlets.market] == product,
            made[:, :, product].mean(axis=1).argmax(),
        )
        if not (own.any() and (per_t := made[best, feedstock, product]).any()):
            continue
        plants, makes, typical = problem.plants, per_t > 0, float(per_t[per_t > 0].mean())
        running = (units.running[best] * units.use[best, feedstock] + sub.cost_per_t[best])[makes]
        if product != POWER and plants.counts_tonnes[best]:  # no knapsack pays for its capacity
            running += plants.fixed_cost[best] / max(plants.capacity[best], 1)
        for period in range(dual.periods):
            wanted = size[period, own]
            offers = (margin[period, makes] + running) / per_t[makes]
            gate = _marginal(offers, (tonnes[period] * per_t)[makes], wanted.sum())
            if product == POWER or plants.counts_tonnes[best]:  # and not a by-product
                used_t[period] += wanted.sum() / typical
            else:
                gate = 0.0
            start = gate + 2 * line[own] - income[own]
            price[period, own] = np.where(
                outlets.least[period, own] > 0, start, np.minimum(start, 0)
            )
            least_size = 0.1 * (wanted.mean() or typical * tonnes[period].mean() or 1)
            sizes[period, own], weight[period, own] = np.maximum(wanted, least_size), 1 / typical
    return np.asarray(np.minimum(used_t, tonnes.sum(axis=1)))

"""Finds the cut-set inequalities that a solution of the linear relaxation breaks.

Sets of markets grow from seeds along the lines in use. Every set gives a true inequality, so a poor
guess here only costs time.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation import Formulation
from geoplan.network.formulation.algebra import YEAR
from geoplan.network.formulation.cutsets import CutSets, rounded
from geoplan.network.problem import POWER
from gisdata.geodesy import Flags, Floats, Ints

_MOST_SEEDS, _MOST_MARKETS, _MOST_CUTS, _IMPROVED, _DIVISORS = 300, 60, 60, 20, 2
_WORTHWHILE = 0.01
"""The least breach, as a share of the divisor."""


@dataclass(frozen=True)
class _Solution:
    """Of one period, at the sites that are partly or wholly open."""

    demand: Floats  # market
    short: Floats  # market
    sent: Floats  # site, market
    built: Floats  # site, size
    sizes: Floats  # size

    @property
    def by_market(self) -> list[Floats]:
        return [self.demand, self.short, self.sent.T]

    def breach(self, totals: list[Floats], divisor: float) -> Floats:
        """Of sets with these totals of `by_market`. Each site counts in the way that gives less."""
        demand, short, sent = totals
        by_plants = rounded(self.sizes, demand[..., None], divisor) @ self.built.T
        counted = np.minimum(sent, by_plants).sum(axis=-1)
        return np.asarray(rounded(demand, demand, divisor) - short - counted)


def separate(formulation: Formulation, values: Floats, rng: np.random.Generator) -> CutSets:
    problem, cuts = formulation.problem, CutSets.none(formulation.problem)
    for period, least in enumerate(problem.least.reshape(-1, len(problem.markets.ids))):
        markets = np.flatnonzero((problem.markets.product == POWER) & (least > 0))
        sites, found = _solution(formulation, values, period, markets, least[markets])
        if not (len(sites) and len(markets)):
            continue
        cost = problem.markets.cost[:, markets]
        sets, divisor = _broken(found, np.minimum(cost[sites], 1e9), rng)
        demand, flags = sets @ found.demand, np.zeros((len(sets), len(least)), bool)
        flags[:, markets] = sets
        # A shut site adds nothing either way, so it goes with its nearest market.
        inside = sets[:, cost.argmin(axis=1)]
        by_plants = rounded(found.sizes, demand[:, None], divisor[:, None]) @ found.built.T
        inside[:, sites] = by_plants < sets @ found.sent.T
        cuts += CutSets(np.full(len(sets), period), flags, inside, demand, divisor)
    return cuts


def _solution(
    formulation: Formulation, values: Floats, period: int, markets: Ints, demand: Floats
) -> tuple[Ints, _Solution]:
    problem, model, flows = formulation.problem, formulation.model, formulation.flows
    sizes, size = np.unique(problem.plants.capacity_mw, return_inverse=True)
    plants, built = formulation.choices.plants, np.zeros((len(problem.sites.ids), len(sizes)))
    plants = plants.only(plants["phase"] == period % model.sizes["phase"])
    np.add.at(built, (plants["site"], size[plants["plant"]]), values[plants.column])
    sites = np.flatnonzero(built @ sizes > 1e-6)

    lines, lacking = (
        terms.only(model.keys(terms.at, YEAR) == period)
        for terms in (flows.delivered, flows.shortfall)
    )
    sent, short = np.zeros(problem.markets.cost.shape), np.zeros(len(problem.markets.ids))
    sent[lines["site"], lines["market"]] = values[lines.column]
    short[lacking["market"]] = values[lacking.column]
    return sites, _Solution(demand, short[markets], sent[sites][:, markets], built[sites], sizes)


def _broken(found: _Solution, cost: Floats, rng: np.random.Generator) -> tuple[Flags, Floats]:
    """The sets of markets whose inequalities are most broken, and their divisors."""
    doubt = np.minimum(found.built % 1, -found.built % 1).sum(axis=0) * found.sizes
    divisors = [found.sizes[d] for d in np.argsort(-doubt)[:_DIVISORS] if doubt[d] > 1e-3]
    candidates: list[tuple[Flags, Floats, Floats]] = []
    for order in _chains(found, cost, rng) if divisors else ():
        totals = [part[order].cumsum(axis=1) for part in found.by_market]
        rank = np.full((len(order), len(found.demand)), order.shape[1])
        np.put_along_axis(rank, order, np.arange(order.shape[1]), axis=1)
        for divisor in divisors:
            sets = rank <= found.breach(totals, divisor).argmax(axis=1)[:, None]
            sets = np.unique(np.vstack([sets, ~sets, np.ones_like(sets[:1])]), axis=0)
            sets, breach = _improved(found, sets, divisor)
            candidates.append((sets, breach, np.full(len(sets), divisor)))
    if not candidates:
        return np.zeros((0, len(found.demand)), bool), np.zeros(0)
    sets, breach, divisor = map(np.concatenate, zip(*candidates, strict=True))
    # Neighbouring seeds find the same fractional plants. One cut for each breach is enough.
    first = np.unique(-breach.round(5), return_index=True)[1]
    first = first[breach[first] > _WORTHWHILE * divisor[first]][:_MOST_CUTS]
    return sets[first], divisor[first]


def _chains(found: _Solution, cost: Floats, rng: np.random.Generator) -> Iterator[Ints]:
    """For each seed, markets in the order in which they join its set: by distance, and by
    the plants that they share."""
    count = len(found.demand)
    seeds = rng.permutation(count)[:_MOST_SEEDS]
    away = cost[cost.argmin(axis=0)]
    away = away + away.T
    shaken = away[seeds] * rng.uniform(0.7, 1.3, (len(seeds), count))
    yield np.argsort(shaken, axis=1)[:, :_MOST_MARKETS]
    shared = (found.sent.T / np.maximum(found.built.sum(axis=1), 1e-6)) @ found.sent
    order, pull = [seeds], -1e-9 * away[seeds]
    for _ in range(min(count, _MOST_MARKETS) - 1):
        pull += shared[order[-1]] * rng.uniform(0.5, 1, pull.shape)
        pull[np.arange(len(seeds)), order[-1]] = -np.inf
        order.append(pull.argmax(axis=1))
    yield np.column_stack(order)


def _improved(found: _Solution, sets: Flags, divisor: float) -> tuple[Flags, Floats]:
    """The most broken sets, each with the one market added or dropped that breaks it most."""
    breach = found.breach([sets @ part for part in found.by_market], divisor)
    best = np.argsort(-breach)[:_IMPROVED]
    sets, breach, sign = sets[best], breach[best], np.where(sets[best], -1.0, 1.0)
    changed = [
        (sets @ part)[:, None] + np.einsum("sm,m...->sm...", sign, part) for part in found.by_market
    ]
    after = found.breach(changed, divisor)
    better = np.flatnonzero(after.max(axis=1) > breach + 1e-9)
    sets[better, after[better].argmax(axis=1)] ^= True
    return sets, np.maximum(breach, after.max(axis=1))

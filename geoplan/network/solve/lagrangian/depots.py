"""Depots in the relaxation: each tonne takes its cheapest way through one.

The depots' own cost is bounded apart. Required depots get a share of the haul to them, and are a
location problem of their own. Optional ones charge tolls that could at most pay for them.
"""

from dataclasses import replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation.carbon import is_capped
from geoplan.network.problem import (
    Carbon,
    Leg,
    Places,
    Problem,
    Storage,
    Treatment,
    distinct_tariffs,
)
from geoplan.network.solve.lagrangian.subproblem import Stop, StoppedError, Via
from gisdata.geodesy import Flags, Floats


def ways_through(problem: Problem, premium: Floats | None, solver: Solver, stop: Stop) -> Via:
    """`premium` is what each lot is worth beyond its price. It guides the tolls."""
    usable, mass = problem.depots.allowed, problem.treatment.mass_share
    first = _scaled(_priced(problem, problem.inbound), 1 - _depots_share(problem))
    if not problem.treatment.required:
        first = first + _tolls(problem, premium)
    first = (first + problem.depots.cost_per_t)[:, :, usable]
    second = mass * _priced(problem, problem.onward)[:, usable]
    cost = [
        _cheapest_via(first[min(f, len(first) - 1)], second[min(f, len(second) - 1)], solver, stop)
        for f in range(max(len(first), len(second)))
    ]
    co2, legs = None, (problem.inbound, problem.onward)
    if is_capped(problem) and any(leg.co2_t_per_t_km for leg in legs):  # by the cleanest way
        there, onward = (_scaled(leg.km, leg.co2_t_per_t_km) for leg in legs)
        co2 = _cheapest_via(there[:, usable], mass * onward[usable], solver, stop)
    return Via(np.array(cost), co2, first.min(axis=2, initial=np.inf))


def _tolls(problem: Problem, premium: Floats | None) -> Floats:  # feedstock, supply, depot
    """Multipliers on "no flow to a shut depot". They level the cost of each depot's best supply."""
    supply, depots, heat = problem.supply, problem.depots, problem.feedstocks.mwh_per_t
    by_heat = problem.plants and heat.all() and not problem.plants.counts_tonnes.all()
    worth = np.repeat(heat / heat.mean() if by_heat else np.ones(len(heat)), len(supply.ids))[
        :, None
    ]
    paid = supply.price_per_t + (0 if premium is None else premium)
    onward = np.sort(problem.onward.cost_per_t[0], axis=1)[
        :, int(len(problem.sites.ids) ** 0.5 / 2)
    ]
    later = depots.cost_per_t + np.nan_to_num(onward, posinf=0) * problem.treatment.mass_share
    cost = (problem.inbound.cost_per_t + paid[:, :, None] + later).reshape(len(worth), -1)
    tonnes = supply.tonnes.ravel() * problem.periods.supply_scale.max()

    def filling(order: np.ndarray) -> Floats:
        """The tonnes of each lot, in this order, that each depot has room for."""
        reached = np.minimum(tonnes[order].cumsum(axis=0), depots.max_intake_t)
        return np.asarray(np.diff(reached, axis=0, prepend=0))

    order = np.argsort(cost / worth, axis=0)
    taken, fixed = np.maximum(filling(order), 1e-12), depots.fixed_cost * ~depots.forced
    spent = fixed + (np.take_along_axis(cost, order, 0) * taken).cumsum(axis=0)
    level = np.nan_to_num((spent / (taken * worth[order, 0]).cumsum(axis=0)).min(axis=0), posinf=0)
    tolls = np.maximum(level * worth - cost, 0)
    order = np.argsort(-tolls, axis=0)
    most = (np.take_along_axis(tolls, order, 0) * filling(order)).sum(axis=0)
    return np.asarray(tolls * fixed / np.maximum(most, 1e-9)).reshape(
        problem.inbound.cost_per_t.shape
    )


def depot_echelon(problem: Problem) -> Problem:
    """Supply to required depots in a year, at the share of that haul which the ways leave out."""
    cost = _scaled(_priced(problem, problem.inbound), _depots_share(problem))
    if not cost.any():  # then one supply point can stand for all
        tonnes, everywhere = problem.supply.tonnes, np.arange(len(problem.depots.ids))
        problem = problem.part(np.zeros(1, np.intp), everywhere, everywhere[:0], everywhere[:0])
        return _receiving(problem, problem.depots, cost[:, :1], tonnes.sum(axis=1, keepdims=True))
    return _receiving(problem, problem.depots, cost, problem.supply.tonnes)


def depot_choice(problem: Problem, sites: Flags, taken_t: Floats, at_site: Floats) -> Problem:
    """The choice of depots for these sites and tonnes, in one year. It is no bound.

    `at_site` is each site's share of each supply point. One more place, the last, is going direct.
    """
    depots, mass = problem.depots, problem.treatment.mass_share
    onward, direct = (
        _priced(problem, leg)[:, :, sites] for leg in (problem.onward, problem.direct)
    )
    if problem.treatment.required:
        onward, direct = onward.min(axis=2)[:, None, :], direct[:, :, :1]
    else:  # a depot pays by the haul that it saves, so it matters where each tonne goes
        far = 10 * max(cost.max(where=np.isfinite(cost), initial=1) for cost in (onward, direct))
        onward = at_site @ np.minimum(onward, far).transpose(0, 2, 1)
        direct = (np.minimum(direct, far) * at_site).sum(axis=2, keepdims=True)
    via = _priced(problem, problem.inbound) + depots.cost_per_t + mass * onward
    cost = np.concatenate([via, np.broadcast_to(direct, (len(via), *direct.shape[1:]))], axis=2)
    places = Places(
        ids=[*depots.ids, "direct"],
        fixed_cost=np.append(depots.fixed_cost, 0),
        max_intake_t=np.append(depots.max_intake_t, 0 if problem.treatment.required else np.inf),
        forced=np.append(depots.forced, True),
        allowed=np.append(depots.allowed, True),
        stands_until=np.append(depots.stands_until, -1),
        cost_per_t=np.zeros(len(depots.ids) + 1),
        storage=Storage.none(len(depots.ids) + 1),
        max_open=None if depots.max_open is None else depots.max_open + 1,
    )
    taken_t = np.where(np.isfinite(cost).any(axis=2), taken_t, 0)
    choice, one = _receiving(problem, places, cost, taken_t), np.ones((1, 1))
    year = replace(
        choice.periods,
        futures=[],
        probability=one[0],
        phases=[],
        phase_weight=one[0],
        capital_scale=one[0],
        max_capital=np.full(1, np.inf),
        demand_scale=one,
        supply_scale=one,
        price_scale=one,
    )
    return replace(choice, periods=year, collect_share=1.0, carbon=Carbon(max_t=year.max_capital))


def _receiving(problem: Problem, places: Places, cost: Floats, tonnes: Floats) -> Problem:
    """Places that only receive, with no seasons, prices or emissions."""
    nothing, supply, periods = np.zeros(0, np.intp), problem.supply, problem.periods
    bare = problem.part(np.arange(len(supply.ids)), nothing, nothing, nothing)
    none, lines = np.zeros(len(tonnes)), np.zeros((len(places.ids), 0))
    return replace(
        bare,
        periods=replace(periods, seasons=[], season_share=np.ones(1), season_months=np.full(1, 12)),
        feedstocks=replace(problem.feedstocks, co2_t_per_t=none, harvest=np.ones((len(none), 1))),
        supply=replace(
            supply, tonnes=tonnes, price_per_t=0 * tonnes, storage=Storage.none(len(supply.ids))
        ),
        treatment=Treatment(),
        sites=replace(places, storage=Storage.none(len(places.ids))),
        direct=Leg(km=cost[0], cost_per_t=np.broadcast_to(cost, (len(tonnes), *cost.shape[1:]))),
        onward=Leg(km=lines.T, cost_per_t=np.zeros((len(tonnes), *lines.T.shape))),
        plants=replace(bare.plants, options=[]),
        markets=replace(bare.markets, km=lines, cost=lines, profile=np.ones((0, 1))),
        carbon=Carbon(max_t=np.full(len(periods.phase_weight), np.inf)),
    )


def _priced(problem: Problem, leg: Leg) -> Floats:
    """The leg's tariffs with the price of its emissions."""
    if not (rate := problem.carbon.price_per_t * leg.co2_t_per_t_km):
        return distinct_tariffs(leg)
    return distinct_tariffs(leg) + rate * np.nan_to_num(leg.km, posinf=0)


def _depots_share(problem: Problem) -> float:
    """The share of the inbound haul's cost that is charged to the choice of depots.

    Any share gives a true bound. This one leaves the sites a single tariff from end to end, so
    that a depot at every supply point gains them nothing.
    """
    if not problem.treatment.required:
        return 0.0
    inbound, onward = (_spread(leg.cost_per_t[0]) for leg in (problem.inbound, problem.onward))
    share = 1 - problem.treatment.mass_share * onward / inbound if inbound else 0.0
    return share if share > 0.01 else 0.0


def _spread(cost: Floats) -> float:
    finite = cost[np.isfinite(cost)]
    return float(finite.mean() - finite.min()) if finite.size else 0.0


def _scaled(cost: Floats, factor: float) -> Floats:
    return np.multiply(cost, factor, out=np.array(cost), where=np.isfinite(cost))


def _cheapest_via(first: Floats, second: Floats, solver: Solver, stop: Stop) -> Floats:
    """For each row of `first` and column of `second`, the least sum over the middle axis.

    That is billions of sums for a few thousand places. They are made in 16 bits, rounded down,
    on blocks that stay in the processor's cache.
    """
    starts = np.nan_to_num(first.min(axis=1, keepdims=True, initial=np.inf), posinf=0)
    ends = np.nan_to_num(second.min(axis=0, keepdims=True, initial=np.inf), posinf=0)
    legs, no_route = (first - starts, second - ends), 2**15 - 1
    step = sum(leg.max(where=np.isfinite(leg), initial=0) for leg in legs) / (no_route - 2) or 1.0
    near, far = (np.minimum(leg / step, no_route).astype(np.uint16, order="C") for leg in legs)
    best = np.full((len(near), far.shape[1]), no_route, np.uint16)
    rows = max(1, 150_000 // max(far.shape[1], 1))

    def fill(top: int) -> None:
        block, leaving = best[top : top + rows], near[top : top + rows]
        total = np.empty_like(block)
        for middle in np.flatnonzero((leaving < no_route).any(axis=0)):
            np.minimum(block, np.add(leaving[:, middle, None], far[middle], out=total), out=block)

    for top in range(0, len(near), 2 * rows):
        if stop():
            raise StoppedError
        solver.each(fill, [top, top + rows])
    return np.where(best < no_route, starts + ends + best * step, np.inf)

"""With required depots: two one-step problems whose optima together never exceed the network's.

A depot may stand at every supply point in a relaxation that prices its output. Then the hauls
onward cost almost nothing, so where all must pass through depots this split is the tighter bound.
"""

from dataclasses import replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.problem import (
    Carbon,
    Leg,
    Places,
    Problem,
    Storage,
    Treatment,
    distinct_tariffs,
)
from geoplan.network.solve.lagrangian.subproblem import Stop, StoppedError
from gisdata.geodesy import Flags, Floats


def can_split(problem: Problem) -> bool:
    return problem.treatment.required and not problem.depots.storage.allowed.any()


def site_echelon(problem: Problem, solver: Solver, stop: Stop) -> Problem:
    """Supply to sites, each tonne by its cheapest way, and counted as it leaves the depot."""
    depots, treatment, supply, feedstocks = (
        problem.depots,
        problem.treatment,
        problem.supply,
        problem.feedstocks,
    )
    mass, usable = treatment.mass_share, depots.allowed
    first = _scaled(_priced(problem, problem.inbound)[:, :, usable], 1 - _depots_share(problem))
    first, second = (
        (first + depots.cost_per_t[usable]) / mass,
        _priced(problem, problem.onward)[:, usable],
    )
    ways = [
        _cheapest_via(first[min(f, len(first) - 1)], second[min(f, len(second) - 1)], solver, stop)
        for f in range(max(len(first), len(second)))
    ]
    storage = supply.storage
    return replace(
        _without_depots(problem, np.array(ways)),
        feedstocks=replace(
            feedstocks,
            mwh_per_t=feedstocks.mwh_per_t * treatment.energy_share / mass,
            co2_t_per_t=(feedstocks.co2_t_per_t + treatment.co2_t_per_t) / mass,
        ),
        supply=replace(
            supply,
            tonnes=supply.tonnes * mass,
            price_per_t=supply.price_per_t / mass,
            storage=replace(
                storage,
                cost_per_t_month=storage.cost_per_t_month / mass,
                capacity_cost_per_t_year=storage.capacity_cost_per_t_year / mass,
                max_t=storage.max_t * mass,
            ),
        ),
    )


def depot_echelon(problem: Problem) -> Problem:
    """Supply to depots in a year, at the share of that haul which `site_echelon` leaves out."""
    cost = _scaled(_priced(problem, problem.inbound), _depots_share(problem))
    return _receiving(problem, problem.depots, cost, problem.supply.tonnes)


def depot_choice(problem: Problem, sites: Flags, taken_t: Floats) -> Problem:
    """The choice of depots for these sites and tonnes, in one year. It is no bound."""
    onward = _priced(problem, problem.onward)[:, :, sites].min(axis=2, initial=np.inf)
    handling = problem.depots.cost_per_t + onward * problem.treatment.mass_share
    cost = _priced(problem, problem.inbound) + handling[:, None, :]
    taken_t = np.where(np.isfinite(cost).any(axis=2), taken_t, 0)
    choice, one = _receiving(problem, problem.depots, cost, taken_t), np.ones((1, 1))
    year = replace(
        choice.periods,
        futures=[],
        phases=[],
        max_capital=np.full(1, np.inf),
        **dict.fromkeys(
            ("probability", "phase_weight", "capital_scale", "phase_demand_scale"), one[0]
        ),
        **dict.fromkeys(("demand_scale", "supply_scale", "price_scale"), one),
    )
    return replace(choice, periods=year, collect_share=1.0, carbon=Carbon(max_t=year.max_capital))


def _receiving(problem: Problem, places: Places, cost: Floats, tonnes: Floats) -> Problem:
    """Places that only receive, with no seasons, prices or emissions."""
    nothing, supply = np.zeros(0, np.intp), problem.supply
    bare = problem.part(np.arange(len(supply.ids)), nothing, nothing, nothing)
    feedstocks, periods, lines = problem.feedstocks, problem.periods, np.zeros((len(places.ids), 0))
    none = np.zeros(len(feedstocks.names))
    return replace(
        _without_depots(replace(bare, sites=places), cost),
        periods=replace(
            periods, seasons=[], season_share=np.ones(1), season_months=np.full(1, 12.0)
        ),
        feedstocks=replace(feedstocks, co2_t_per_t=none, harvest=np.ones((len(none), 1))),
        supply=replace(
            supply, tonnes=tonnes, price_per_t=0 * tonnes, storage=Storage.none(len(supply.ids))
        ),
        plants=replace(bare.plants, options=[]),
        markets=replace(bare.markets, km=lines, cost=lines, profile=np.ones((0, 1))),
        carbon=Carbon(max_t=np.full(len(periods.phase_weight), np.inf)),
    )


def _without_depots(problem: Problem, cost: Floats) -> Problem:
    feedstocks, (points, sites) = len(problem.feedstocks.names), cost.shape[1:]
    nothing = np.zeros(0, np.intp)

    def no_leg(*shape: int) -> Leg:
        return Leg(km=np.zeros(shape), cost_per_t=np.zeros((feedstocks, *shape)))

    return replace(
        problem,
        depots=problem.part(nothing, nothing, nothing, nothing).depots,
        treatment=Treatment(),
        direct=Leg(km=cost[0], cost_per_t=np.broadcast_to(cost, (feedstocks, points, sites))),
        inbound=no_leg(points, 0),
        onward=no_leg(0, sites),
    )


def _priced(problem: Problem, leg: Leg) -> Floats:
    """The leg's tariffs with the price of its emissions, which a cap then no longer counts."""
    if not (rate := problem.carbon.price_per_t * leg.co2_t_per_t_km):
        return distinct_tariffs(leg)
    return distinct_tariffs(leg) + rate * np.nan_to_num(leg.km, posinf=0)


def _depots_share(problem: Problem) -> float:
    """The share of the inbound haul's cost that is charged to the choice of depots.

    Any share gives a true bound. This one leaves the sites a single tariff from end to end, so
    that a depot at every supply point gains them nothing.
    """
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

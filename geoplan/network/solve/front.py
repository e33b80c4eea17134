"""The front of net cost against emissions, both as means over the futures and phases."""

import time
from dataclasses import replace

import numpy as np

from geoplan.core.fronts import Point, even_caps, trace_front
from geoplan.network.formulation.objective import Goal
from geoplan.network.plan import Design, FrontPoint, Plan
from geoplan.network.problem import Problem
from geoplan.network.search.incumbent import Incumbent, Limits
from geoplan.network.solve.task import Task
from gisdata.geodesy import Floats


def mean_co2_t(problem: Problem, plan: Plan) -> float:
    return float((problem.periods.weight * plan.operation.co2_t).sum())


def _typical(table: Floats) -> Floats:
    sample = table[:: len(table) // 100 + 1]
    return np.asarray(np.mean(sample[np.isfinite(sample)]) if np.isfinite(sample).any() else 0.0)


def prohibitive_price(problem: Problem, size: float) -> float:
    """A price of carbon at which money hardly counts beside it."""
    rates = (rates for leg in problem.legs for row in leg.rates for rates in row)
    factors = [
        problem.feedstocks.co2_t_per_t,
        problem.plants.co2_t,
        problem.treatment.co2_t_per_t,
        problem.markets.avoided_co2_t,
        *(one.co2_factor * _typical(one.co2_table) for one in rates if one.co2_factor),
    ]
    most = max(np.abs(factor).max(initial=0) for factor in factors)
    return 1e5 * size / max(float(most * problem.offered_t.max()), 1e-3)


def carbon_front(
    task: Task, best: Incumbent, kept: Design | None, count: int, share: float
) -> list[FrontPoint]:
    """`count` plans under evenly spaced caps, or fewer where one plan serves several."""
    assert best.best is not None
    problem, solver, starts = task.problem, best.solver, [task.design(best.best)]
    end, left = time.monotonic() + solver.seconds_left * share, [count + 1]

    def solve(price_per_t: float, cap_t: float) -> Point[Plan] | None:
        """The least mean net cost at this price of carbon, and under this cap."""
        seconds, left[0] = (end - time.monotonic()) / max(left[0], 1), left[0] - 1
        price = np.full(problem.periods.weight.shape, price_per_t)
        carbon = replace(problem.carbon, price_per_t=price, max_mean_t=cap_t)
        own = replace(
            task, problem=replace(problem, carbon=carbon), goal=Goal(problem.periods.probability)
        )
        limits = Limits(gap=solver.settings.gap, patience=time.monotonic() + seconds)
        if solver.stopped:
            return None
        state = own.solve(solver, limits, "front, best", starts=starts[::-1], kept=kept)
        if state.best is None:
            return None
        starts.append((plan := own.plan(state.best)).design)
        return Point(plan, state.value, mean_co2_t(problem, plan), state.bound, state.scale)

    def cheapest_under(cap_t: float) -> Point[Plan] | None:
        return solve(0.0, cap_t + 1e-9 * abs(cap_t) + 1e-7)

    cheapest = cheapest_under(np.inf)
    cleanest = solve(prohibitive_price(task.problem, best.size), np.inf)
    if cheapest is None or cleanest is None:
        points, complete = [cheapest] if cheapest else [], False
    else:
        caps = even_caps(cheapest.amount, cleanest.amount, count)
        tolerance = 1e-6 * max(map(abs, caps)) + 1e-6
        front = trace_front(
            cheapest_under,
            caps,
            known=[cheapest],
            stopped=lambda: solver.stopped,
            tolerance=tolerance,
        )
        points, complete = list(front.points), front.complete
    if not complete:
        solver.monitor.warn("carbon.front lacks some plans, since the search was stopped.")
    return [FrontPoint(one.plan, max(one.cost - one.bound, 0) / one.scale) for one in points]

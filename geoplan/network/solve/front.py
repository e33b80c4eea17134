"""The front of net cost against emissions, both as means over the futures and phases."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan.core.fronts import Point, even_caps, trace_front
from geoplan.network.formulation.objective import Goal
from geoplan.network.plan import Design, FrontPoint, Plan
from geoplan.network.problem import Problem
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.search import search
from geoplan.network.solve.task import Task


def mean_co2_t(problem: Problem, plan: Plan) -> float:
    return float((problem.periods.weight * plan.operation.co2_t).sum())


def solve_at(
    task: Task, carbon: dict[str, Any], starts: list[Design], kept: Design | None, seconds: float
) -> Incumbent:
    """The least mean net cost with some of the carbon keys changed."""
    problem = replace(task.problem, carbon=replace(task.problem.carbon, **carbon))
    task = replace(task, problem=problem, goal=Goal(problem.periods.probability))
    state = Incumbent(task, task.solver.settings.gap, about="front, best")
    state.patience = time.monotonic() + seconds
    if kept is None:
        for design in starts:
            state.offer(design)
        search(state)
    elif solved := state.run(kept):
        state.adopt(solved.plan)
        state.raise_bound(state.value)
    return state


def prohibitive_price(problem: Problem, size: float) -> float:
    """A price of carbon at which money hardly counts beside it."""
    legs, markets = (problem.direct, problem.inbound, problem.onward), problem.markets
    per_t = np.abs(
        [
            *problem.feedstocks.co2_t_per_t,
            *problem.plants.co2_t_per_t,
            problem.treatment.co2_t_per_t,
        ]
    )
    by_market = np.abs(markets.avoided_co2_t) + 100 * markets.co2_t_per_km
    most = max(per_t.max(), by_market.max(initial=0), *(100 * leg.co2_t_per_t_km for leg in legs))
    return 1e5 * size / max(float(most * problem.offered_t.max()), 1e-3)


def carbon_front(
    best: Incumbent, kept: Design | None, count: int, share: float
) -> list[FrontPoint]:
    """`count` plans under evenly spaced caps, or fewer where one plan serves several."""
    assert best.best is not None
    task, solver, starts = best.task, best.solver, [best.best.design]
    end, left = time.monotonic() + solver.seconds_left * share, [count + 1]

    def solve(price_per_t: float, cap_t: float) -> Incumbent:
        seconds, left[0] = (end - time.monotonic()) / max(left[0], 1), left[0] - 1
        state = solve_at(
            task, {"price_per_t": price_per_t, "max_mean_t": cap_t}, starts[::-1], kept, seconds
        )
        starts.extend([state.best.design] if state.best else [])
        return state

    def cheapest_under(cap_t: float) -> Point[Plan] | None:
        state = solve(0.0, cap_t + 1e-9 * abs(cap_t) + 1e-7)
        if state.best is None:
            return None
        amount = mean_co2_t(task.problem, state.best)
        return Point(state.best, state.value, amount, state.bound, state.scale(state.value))

    cheapest = cheapest_under(np.inf)
    cleanest = solve(prohibitive_price(task.problem, best.size), np.inf).best
    if cheapest is None or cleanest is None:
        points, complete = [cheapest] if cheapest else [], False
    else:
        caps = even_caps(cheapest.amount, mean_co2_t(task.problem, cleanest), count)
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

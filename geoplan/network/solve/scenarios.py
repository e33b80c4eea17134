"""Chooses one design for all the futures, of which most studies have one."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.result import Status
from geoplan.network.formulation.cuts import needed_capacity
from geoplan.network.formulation.objective import Goal
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.plan import Decision, Design
from geoplan.network.problem import Problem
from geoplan.network.solve.incumbent import ROUNDING, Incumbent
from geoplan.network.solve.milp import bound_shut_sites
from geoplan.network.solve.search import is_small, search
from geoplan.network.solve.task import Task


@dataclass(eq=False)
class NoPlanError(Exception):
    """The search ended with no plan, and not for want of time."""

    problem: Problem
    """The whole problem, or that of the one future which has no plan of its own."""
    kept: Design | None
    proven: bool
    scripted: bool


def choose(
    task: Task,
    restrict: Callable[[Problem], Restrictions],
    *,
    regret: bool,
    kept: Design | None,
    share: float,
) -> tuple[Decision, Incumbent]:
    """`restrict` gives a script's constraints. Once it has a plan, it takes `share` of the time."""
    problem, solver = task.problem, task.solver
    gap, futures = solver.settings.gap, problem.periods.futures
    end = time.monotonic() + solver.seconds_left * share
    own = _own_plans(task, restrict, gap / 3, end) if futures else []
    known = np.array([one.value for one in own])
    # A future cut short has no best cost to measure regret from, and no time is left to search.
    by_regret = regret and bool(own) and bool(np.isfinite(known).all())
    goal = Goal(problem.periods.probability, known if by_regret else None)
    about = ("least regret" if by_regret else "least mean cost") if futures else "best"
    state = Incumbent(replace(task, goal=goal, given=restrict(problem)), gap, about=about)
    state.patience = end
    if kept is None:
        _start_from(state, own)
        search(state)
    elif solved := state.run(kept, finish=True):
        state.adopt(solved.plan)
        state.raise_bound(state.value)
    else:
        raise NoPlanError(problem, kept, proven=True, scripted=bool(state.task.given))
    if state.best is None:
        _fail(state)
    if kept is None and is_small(problem):
        bound_shut_sites(state)
    return _decision(state, own, regret=regret and bool(own)), state


def _start_from(state: Incumbent, own: list[Incumbent]) -> None:
    """The futures' own plans are first plans, and their bounds give a first bound."""
    goal, bounds = state.task.goal, np.array([one.bound for one in own])
    for one in sorted(own, key=lambda one: -needed_capacity(one.problem).max()):
        if one.best and not (state.best and state.solver.stopped):
            state.offer(one.best.design, finish=state.best is None)
    if goal.best_costs is not None:  # what is unsure in the best costs takes its share of the gap
        unsure = float((goal.best_costs - bounds).max()) / state.scale(0)
        state.gap = max(state.gap - unsure, state.gap / 3)
    if own:
        state.raise_bound(goal.of(bounds))


def _decision(state: Incumbent, own: list[Incumbent], *, regret: bool) -> Decision:
    plan, solver, gap = state.best, state.solver, state.solver.settings.gap
    assert plan is not None
    costs, value, bound = plan.operation.net_cost, state.value, state.bound
    pairs = list(zip(own, costs.tolist(), strict=False))
    best_costs = np.array([min(one.value, cost) for one, cost in pairs])
    best_bounds = np.array(
        [
            checked_lower_bound(one.bound, min(one.value, cost), max(one.size, state.size, 1))
            for one, cost in pairs
        ]
    )
    extra = np.maximum(state.site_bounds - value, 0)
    if regret:  # the true best costs lie between what is known and its bounds
        value, bound = float((costs - best_bounds).max()), max(bound, 0.0)
        if state.task.goal.best_costs is None:  # the search was on the mean
            bound, extra = 0.0, np.zeros_like(extra)
    extra[~Design.everything(state.problem).sites[-1]] = np.inf
    extra[plan.design.sites.any(axis=0)] = 0

    proven, limited = max(value - bound, 0) / state.scale(state.value), solver.settings.time_limit_s
    status: Status = "optimal"
    if max([proven, *(one.proven_gap() for one in own)]) > gap + ROUNDING:
        late = limited and any(one.seconds_left <= 0 for one in (state, *own))
        status = solver.stopped or ("time_limit" if late else "feasible")
    return Decision(
        plan=plan,
        status=status,
        bound=bound,
        gap=proven,
        headroom=np.full(len(costs), np.nan),
        least_extra_cost=extra,
        own_designs=[
            one.best.design
            if one.best and one.value <= cost + ROUNDING * abs(cost)
            else plan.design
            for one, cost in pairs
        ],
        best_costs=best_costs,
        best_bounds=best_bounds,
    )


def _own_plans(
    task: Task, restrict: Callable[[Problem], Restrictions], gap: float, end: float
) -> list[Incumbent]:
    """Each future's best plan, found in an equal share of the time that is left."""
    states, names = [], task.problem.periods.futures
    for number, name in enumerate(names):
        problem = task.problem.future(number)
        own = replace(task, problem=problem, goal=Goal(np.ones(1)), given=restrict(problem))
        states.append(state := Incumbent(own, gap, about=f"future {name}, best"))
        now = time.monotonic()
        state.patience = now + (end - now) / (len(names) - number + 1)
        search(state)
        if state.best is None and not task.solver.stopped:
            _fail(state)
    return states


def _fail(state: Incumbent) -> NoReturn:
    if state.bound < math.inf and state.solver.stopped:
        state.solver.give_up()
    raise NoPlanError(
        state.problem, None, proven=state.bound == math.inf, scripted=bool(state.task.given)
    )

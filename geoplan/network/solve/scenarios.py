"""Chooses one design for all the futures, of which most studies have one."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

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
    known, own_bounds = (
        np.array([getattr(one, name) for one in own]) for name in ("value", "bound")
    )
    # A future cut short has no best cost to measure regret from, and no time is left to search.
    by_regret = regret and bool(own) and bool(np.isfinite(known).all())
    goal = Goal(problem.periods.probability, known if by_regret else None)
    about = ("least regret" if by_regret else "least mean cost") if futures else "best"
    state = Incumbent(replace(task, goal=goal, given=restrict(problem)), gap, about=about)
    state.patience = end
    if kept is not None:
        if (solved := state.run(kept, finish=True)) is None:
            raise NoPlanError(problem, kept, True, bool(state.task.given))
        state.adopt(solved.plan)
        state.raise_bound(state.value)
    else:
        for one in sorted(own, key=lambda one: -needed_capacity(one.problem).max()):
            if one.best and not (state.best and solver.stopped):
                state.offer(one.best.design, finish=state.best is None)
        if by_regret:  # what is unsure in the best costs takes its share of the gap
            state.gap = max(gap - float((known - own_bounds).max()) / state.scale(0), gap / 3)
        if own:
            state.raise_bound(goal.of(own_bounds))
        search(state)
    if state.best is None:
        fail(state)
    assert state.best is not None
    if kept is None and is_small(problem):
        bound_shut_sites(state)

    costs, value, bound = state.best.operation.net_cost, state.value, state.bound
    best_costs = np.minimum(known, costs) if own else known
    for number, one in enumerate(own):
        own_bounds[number] = checked_lower_bound(
            one.bound, best_costs[number], max(one.size, state.size, 1)
        )
    extra = np.maximum(state.site_bounds - value, 0) * (by_regret == (regret and bool(own)))
    if regret and own:
        # The true best costs lie between what is known and its bounds.
        value, bound = float((costs - own_bounds).max()), max(bound, 0.0) if by_regret else 0.0
    proven = max(value - bound, 0) / state.scale(state.value)
    cut_short = solver.stopped or (
        "time_limit" if solver.settings.time_limit_s and state.seconds_left <= 0 else None
    )
    status: Status = "optimal" if proven <= gap + ROUNDING else cut_short or "feasible"
    if status == "optimal" and any(one.proven_gap() > gap + ROUNDING for one in own):
        status = solver.stopped or ("time_limit" if solver.settings.time_limit_s else "feasible")
    designs = [
        one.best.design
        if one.best and one.value <= cost + ROUNDING * abs(cost)
        else state.best.design
        for one, cost in zip(own, costs, strict=False)
    ]
    everything = Design.everything(problem)
    decision = Decision(
        plan=state.best,
        status=status,
        bound=bound,
        gap=proven,
        headroom=np.full(len(costs), np.nan),
        least_extra_cost=np.where(
            state.best.design.sites.any(axis=0),
            0,
            np.where(everything.sites[-1], np.nan_to_num(extra, posinf=np.inf), np.inf),
        ),
        own_designs=designs,
        best_costs=best_costs,
        best_bounds=own_bounds,
    )
    return decision, state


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
            fail(state)
    return states


def fail(state: Incumbent) -> None:
    if state.bound < math.inf and state.solver.stopped:
        state.solver.give_up()
    raise NoPlanError(state.problem, None, state.bound == math.inf, bool(state.task.given))

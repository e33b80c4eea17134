"""Chooses one design for all the futures, of which most studies have one."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.result import Status
from geoplan.core.solver import Solver
from geoplan.errors import TimeLimitError
from geoplan.network.formulation.covers import needed_capacity
from geoplan.network.plan import Decision, Design
from geoplan.network.problem import Problem
from geoplan.network.search import is_small, parameters
from geoplan.network.search.incumbent import ROUNDING, Incumbent, Limits
from geoplan.network.search.milp import probe
from geoplan.network.solve.task import Task
from gisdata.geodesy import Floats


@dataclass(eq=False)
class NoPlanError(Exception):
    """The search ended with no plan, and not for want of time."""

    problem: Problem
    """The whole problem, or that of the one future which has no plan of its own."""
    kept: Design | None
    proven: bool
    scripted: bool


@dataclass(frozen=True)
class _OwnPlan:
    """What is known of one future alone."""

    design: Design | None
    value: float
    bound: float
    size: float
    gap: float
    late: bool
    scripted: bool = False


def choose(
    task: Task,
    own_tasks: list[Task],
    solver: Solver,
    *,
    regret: bool,
    kept: Design | None,
    share: float,
) -> tuple[Decision, Task, Incumbent]:
    """`own_tasks` has each future alone. Once it has a plan, it takes `share` of the time."""
    problem, gap, futures = task.problem, solver.settings.gap, task.problem.periods.futures
    end = time.monotonic() + solver.seconds_left * share
    is_siting = chooses_sites(problem, kept)
    # The search for all futures together is harder than theirs one by one, and gets more time.
    halfway = time.monotonic() + solver.seconds_left * share * (0.45 if is_siting else 0.85)
    regret = regret and not task.goal.script_unit
    own = _own_plans(own_tasks, solver, halfway, regret=regret) if futures else []
    known, bounds = (np.array([getattr(one, name) for one in own]) for name in ("value", "bound"))
    # A future cut short has no best cost to measure regret from, and no time is left to search.
    by_regret = regret and bool(own) and bool(np.isfinite(known).all())
    goal = replace(task.goal, best_costs=known if by_regret else None)
    # A script may restrict each future alone more than it does all of them together.
    if own and (by_regret or not any(one.given for one in (task, *own_tasks))):
        goal = replace(goal, least_value=goal.of(bounds))
    if by_regret:  # what is unsure in the best costs takes its share of the gap
        size = max(float(goal.weights @ np.maximum(np.abs(known), [one.size for one in own])), 1)
        gap = max(gap - float((known - bounds).max()) / size, gap / 3)
    about = ("least regret" if by_regret else "least mean cost") if futures else "best"
    about = "best objective" if goal.script_unit else about
    task = replace(task, goal=goal) if own else task
    order = np.argsort(
        [-needed_capacity(problem.future(n)).max() for n in range(len(own))], kind="stable"
    )
    starts = [design for n in order if (design := own[n].design) is not None]
    limits = Limits(gap=gap, patience=end, explain=True)
    state = task.solve(solver, limits, about, starts=starts, kept=kept)
    if state.best is None:
        _fail(task, state, kept)
    if not is_siting:  # no other site was tried, so nothing is known of one
        state.bound_with[:] = -np.inf
    elif is_small(task.program) and not goal.script_unit:
        opened = task.formulation.choices.sites
        last = opened.only(
            (opened["phase"] == len(problem.periods.phase_weight) - 1)
            & ~problem.sites.existing[opened["site"]]
        )
        probe(state, last.column[state.best.point.values[last.column] < 0.5])
    return _decision(task, state, own, regret=regret and bool(own)), task, state


def chooses_sites(problem: Problem, kept: Design | None) -> bool:
    return kept is None or kept.chooses_sites(problem)


def site_bounds(task: Task, state: Incumbent) -> Floats:  # site
    """For each site, a bound on the plans that open it."""
    opened, bounds = task.formulation.choices.sites, np.full(len(task.problem.sites.ids), np.inf)
    np.minimum.at(bounds, opened["site"], -np.inf)
    last = opened.only(opened["phase"] == len(task.problem.periods.phase_weight) - 1)
    bounds[last["site"]] = state.bound_with[last.column]
    return bounds


def _own_plans(tasks: list[Task], solver: Solver, end: float, *, regret: bool) -> list[_OwnPlan]:
    """Each future's best plan. A few are sought side by side, in equal shares of the time."""
    gap = solver.settings.gap * (0.4 if regret else 1)
    # Pyomo's interfaces to other solvers are not safe to call from two threads.
    at_once = 1 if solver.cores == 1 or solver.settings.uses_pyomo else min(len(tasks), 3)

    def solve(number: int) -> _OwnPlan:
        if solver.stopped:
            return _OwnPlan(None, math.inf, -math.inf, 1, math.inf, late=True)
        own, turns = tasks[number], math.ceil((len(tasks) - number) / at_once)
        patience = time.monotonic() + (end - time.monotonic()) / turns
        limits = Limits(gap=gap, patience=patience, threads=1 if at_once > 1 else 2)
        # What a script asks of this future alone may be more than it asks of all together.
        is_optional = bool(own.given) and not regret
        clock = solver.within(patience - time.monotonic()) if is_optional else solver
        state = own.solve(clock, limits, f"future {own.problem.periods.futures[0]}, best")
        if state.best is None and not solver.stopped:
            if not is_optional:
                _fail(own, state, None)
            return _OwnPlan(None, math.inf, -math.inf, 1, 0, late=False, scripted=True)
        design = own.design(state.best) if state.best else None
        figures = state.value, state.bound, state.size, state.gap
        return _OwnPlan(design, *figures, late=state.seconds_left <= 0, scripted=bool(own.given))

    with ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(solve, range(len(tasks))))


def _decision(task: Task, state: Incumbent, own: list[_OwnPlan], *, regret: bool) -> Decision:
    solver, gap = state.solver, state.solver.settings.gap
    assert state.best is not None
    state.best = task.finished(state.best, clock := solver.with_grace(parameters.GRACE_S / 2))
    plan = task.plan(state.best, clock)
    costs, value, bound = plan.operation.net_cost, state.value, state.bound
    pairs = list(zip(own, costs.tolist(), strict=False))
    best_costs = np.array([min(one.value, cost) for one, cost in pairs])
    best_bounds = np.array(
        [
            min(one.bound, one.value, cost)
            if task.given or one.scripted
            else checked_lower_bound(one.bound, min(one.value, cost), max(one.size, state.size))
            for one, cost in pairs
        ]
    )
    extra = np.maximum(site_bounds(task, state) - value, 0)
    if regret:  # the true best costs lie between what is known and its bounds
        value, bound = float((costs - best_bounds).max()), max(bound, 0.0)
        if task.goal.best_costs is None:  # the search was on the mean
            bound, extra = 0.0, np.zeros_like(extra)
    if task.goal.script_unit:  # the bounds are on the script's objective, and say nothing of cost
        extra[:] = np.nan
    extra[~Design.everything(task.problem).sites[-1]] = np.inf
    extra[plan.design.sites.any(axis=0)] = 0

    # Where the plans so far build nothing, only the futures' bounds tell how large the sums are.
    scale = max(
        state.scale,
        float(np.abs(best_bounds[np.isfinite(best_bounds)]).sum()) / max(len(own), 1) * regret,
    )
    proven = max(value - bound, 0) / scale
    status: Status = "optimal"
    if max([proven, *(one.gap for one in own)]) > gap + ROUNDING:
        late = state.seconds_left <= 0 or any(one.late for one in own)
        status = solver.stopped or ("time_limit" if late else "feasible")
    return Decision(
        plan=plan,
        status=status,
        bound=bound * (task.goal.script_unit or 1.0) + 0.0,
        gap=proven,
        headroom=np.full(len(costs), np.nan),
        least_extra_cost=extra,
        own_designs=[
            one.design if one.design and one.value <= cost + ROUNDING * abs(cost) else plan.design
            for one, cost in pairs
        ],
        best_costs=best_costs,
        best_bounds=best_bounds,
    )


def _fail(task: Task, state: Incumbent, kept: Design | None) -> NoReturn:
    if state.bound < math.inf and state.solver.stopped:
        state.solver.give_up()
    proven, given = state.bound == math.inf, task.given
    if given.changes_rules:  # the usual diagnosis would speak of rules that no longer hold
        from geoplan.core.script import no_plan_as_left  # Pyomo is slow to load

        unproven = "The search found no plan for the model as customise left it, but one may exist."
        raise no_plan_as_left() if proven else TimeLimitError(unproven)
    raise NoPlanError(task.problem, kept, proven=proven, scripted=bool(given))

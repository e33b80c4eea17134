"""Chooses one design for all the futures, of which most studies have one."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from geoplan.core.model import Customise
from geoplan.core.result import Status
from geoplan.core.solver import Solver
from geoplan.errors import InfeasibleError, TimeLimitError
from geoplan.network.diagnosis import explain, explain_by_totals
from geoplan.network.incumbent import ROUNDING, Incumbent, Solution
from geoplan.network.problem import ONE_FUTURE, Design, Goal, Network
from geoplan.network.search import search
from geoplan.network.shortage import Shortage, UndecidedError
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class Decision:
    solution: Solution
    status: Status
    bound: float
    """On the mean cost, or on the greatest regret where that is the goal."""
    gap: float
    own_designs: list[Design]
    """Each future's own best design; empty in a study without futures."""
    best_costs: Floats
    best_bounds: Floats


def decide(
    futures: Sequence[Network],
    weights: Floats,
    rule: str,
    kept: Design | None,
    solver: Solver,
    customise: Customise | None,
) -> Decision:
    gap, named = solver.settings.gap, futures[0].future is not None
    own = _own_plans(futures, solver, gap / 3, customise) if named else []
    known = np.array([state.value for state in own])
    best_bounds = np.array([min(state.bound, state.value) for state in own])
    # A future cut short has no best cost to measure regret from, and no time is left to search.
    regret = named and rule == "regret" and bool(np.isfinite(known).all())
    goal = Goal(weights, known if regret else None)
    state = Incumbent(futures, goal, solver, gap=gap, customise=customise)
    if regret:  # what is unsure in the best costs takes its share of the gap
        unsure = float((known - best_bounds).max()) / state.scale(0)
        state.gap = max(gap - unsure, gap / 3)
    if kept is not None:
        state.offer(kept)
        state.raise_bound(state.value)
    else:
        for one in sorted(own, key=lambda one: -one.futures[0].needed_capacity):
            if one.best and not (state.best and solver.stopped):
                state.offer(one.best.design)
        if named:
            state.raise_bound(float(goal.of(best_bounds)))
        search(state)
    if state.best is None:
        _fail(state, kept)

    solution, bound = state.best, min(state.bound, state.value)
    value, scale = state.value, state.scale(state.value)
    if named and rule == "regret":
        value = float((solution.costs - best_bounds).max())
        bound = max(bound, 0.0) if regret else 0.0
    proven = max(value - bound, 0) / scale
    status: Status = "optimal" if proven <= gap + ROUNDING else solver.stopped or "feasible"
    if status == "optimal" and not all(one.proven_to(gap) for one in own):
        status = solver.stopped or ("time_limit" if solver.settings.time_limit_s else "feasible")
    designs = [
        one.best.design if one.best and one.value <= cost * (1 + ROUNDING) else solution.design
        for one, cost in zip(own, solution.costs, strict=False)
    ]
    best_costs = np.minimum(known, solution.costs) if named else known
    return Decision(solution, status, bound, proven, designs, best_costs, best_bounds)


def _own_plans(
    futures: Sequence[Network], solver: Solver, gap: float, customise: Customise | None
) -> list[Incumbent]:
    """Each future's best plan, found in an equal share of the time that is left."""
    states = []
    for number, future in enumerate(futures):
        now = time.monotonic()
        patience = now + (solver.deadline - now) / (len(futures) - number + 1)
        state = Incumbent(
            [future], ONE_FUTURE, solver, gap=gap, patience=patience, customise=customise
        )
        states.append(state)
        if not solver.stopped:
            search(state)
            if state.best is None and not solver.stopped:
                _fail(state, None)
    return states


def _fail(state: Incumbent, kept: Design | None) -> NoReturn:
    solver = state.solver
    if state.bound < math.inf and solver.stopped:
        solver.give_up()
    solver.monitor.progress("no plan, finding out why")
    shortage, decided = Shortage(kept, solver), True
    for future in state.futures:
        try:
            reason = explain(replace(future, future=None), shortage)
        except UndecidedError:
            reason, decided = explain_by_totals(future, kept), False
        if reason:
            where = "" if future.future is None else f" in the future '{future.future}'"
            raise InfeasibleError(f"No plan is feasible{where}. {reason}")
    if state.bound < math.inf:
        raise TimeLimitError(
            "The search found no plan, and the study is too large to prove that none exists. "
            "Use fewer candidate places, or loosen its limits."
        )
    if not decided:
        cause = (
            "Fuel, capacity and reach each suffice in total, and time ran out to find which of "
            "them clash. Loosen max_km, max_open or min_load, or put a price on shortfall."
        )
    elif state.customise:
        cause = "The study's own rules can be kept, so the script's constraints are the cause."
    elif len(state.futures) > 1:
        cause = (
            "Each future has a plan of its own, but no one design serves them all. "
            "Lower min_load, raise max_mw or max_open, or set markets.shortfall_cost_per_mwh."
        )
    else:
        cause = "It misses by less than can be measured. Loosen the study's limits a little."
    raise InfeasibleError(f"No plan is feasible. {cause}")

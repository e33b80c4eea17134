"""How the existing plants would run without the investment, against which a return is measured."""

import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

from geoplan.core.solver import Solver
from geoplan.network.formulation.objective import Goal
from geoplan.network.plan import Decision, Plan
from geoplan.network.problem import Places, Problem
from geoplan.network.search import parameters
from geoplan.network.search.incumbent import ROUNDING, Limits
from geoplan.network.solve.task import Task
from gisdata.geodesy import Flags


def find_baseline(problem: Problem, decision: Decision, solver: Solver) -> Plan | None:
    """The best plan with no new site, and no depot that takes capital.

    It is None where there is no such plan, as where only new plants can meet the demand, and where
    none is proven in time. A script's rules are written for the whole study, so it has none either.
    """
    sites, depots, design = problem.sites, problem.depots, decision.plan.design
    is_free = depots.capital == 0
    if not ((design.sites & ~sites.existing).any() or (design.depots & ~is_free).any()):
        return decision.plan
    if decision.script and (decision.script.used or decision.script.changed_rules):
        return None
    standing = replace(problem, sites=_only(sites, sites.existing), depots=_only(depots, is_free))
    task, gap = Task(standing, Goal(problem.periods.probability)), solver.settings.gap
    clock = solver.with_grace(2 * parameters.GRACE_S)
    clock = clock.within(min(clock.seconds_left, parameters.BASELINE_S))
    # The cash that is added is a difference, which may be small beside either plan's.
    limits = Limits(gap=gap / 10, patience=time.monotonic() + clock.seconds_left / 4)
    with threadpool_limits(1, "blas"):
        state = task.solve(clock, limits, None)
    return task.plan(state.best) if state.best and state.gap <= gap + ROUNDING else None


def _only(places: Places, kept: Flags) -> Places:
    return replace(places, allowed=places.allowed & kept, forced=places.forced & kept)

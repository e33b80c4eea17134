"""How far demand could rise before a design has no feasible way to run."""

from dataclasses import replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation import formulate
from geoplan.network.formulation.rules import is_capped
from geoplan.network.infeasibility.reduction import Reduced
from geoplan.network.plan import Decision, Design
from geoplan.network.problem import Problem
from geoplan.network.search import parameters
from geoplan.network.search.linear import best_operation


def with_headroom(problem: Problem, decision: Decision, solver: Solver) -> Decision:
    """It is NaN where nothing is demanded, or where it is not found soon after the time limit.

    It is found from the study's own rules, so it is also NaN where a script has changed those.
    """
    if decision.script and decision.script.changed_rules:
        return decision
    futures = map(problem.future, range(len(decision.headroom)))
    clock = solver.with_grace(2 * parameters.GRACE_S)
    found = [_headroom(one, decision.plan.design, clock) for one in futures]
    return replace(decision, headroom=np.array(found))


def _headroom(problem: Problem, design: Design, solver: Solver) -> float:
    """The greatest multiple of one future's unscaled demand that the design serves in full."""
    markets, periods = problem.markets, problem.periods
    firm = replace(
        problem,
        periods=replace(periods, demand_scale=periods.phase_demand_scale[None]),
        markets=replace(markets, shortfall_cost=np.full_like(markets.shortfall_cost, np.inf)),
    )
    if not firm.least.any() or solver.stopped:
        return np.nan
    small = Reduced.of(firm, design, by_reach=not is_capped(firm))
    formulation = formulate(small.problem, design)
    model = formulation.model
    (factor,) = (family.first for family in model.variables if family.name == "demand_factor")
    program = model.to_program(np.zeros(model.columns))
    program.base.lower[factor], program.base.upper[factor] = 0, np.inf
    program.base.cost[factor] = -max(float(firm.least.sum()), 1) * firm.hours
    found = best_operation(program, formulation.values_of(design), solver, None)
    return np.nan if found is None else 0.0 + float(found.values[factor])

"""Hands the integer programme of a scope to HiGHS."""

import math
from dataclasses import replace

import numpy as np

from geoplan.core.solver import Options, Solution
from geoplan.network.formulation import Formulation, formulate, new_model
from geoplan.network.formulation.counts import add_regional_counts
from geoplan.network.formulation.cuts import needed_capacity, needed_t
from geoplan.network.formulation.flows import Arcs
from geoplan.network.formulation.objective import to_program
from geoplan.network.plan import Design, Values
from geoplan.network.problem import Problem
from geoplan.network.solve.arcs import find_arcs, near_only
from geoplan.network.solve.incumbent import Incumbent
from gisdata.geodesy import Flags, Floats

MOST_ARCS = 1_000_000
"""A larger model would take several GB, and HiGHS would not finish it."""

# Presolve would substitute the counts away, and with them the best variables to branch on.
SEARCHING: Options = {"mip_rel_gap": 0.0, "presolve": "off"}
# With a good plan in hand, HiGHS's heuristics and strong branching cost more than they save.
PROVING: Options = {
    **SEARCHING,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
}


def whole_model(state: Incumbent, scope: Design) -> Formulation:
    arcs = _arcs(state, scope, depth=2)
    return formulate(state.problem, scope, arcs, state.task.given, tighten=True)


def near_model(
    state: Incumbent, scope: Design, flows: list[dict[str, Values]], depth: float
) -> Formulation:
    """The model on the near arcs and those of some flows. Its bound proves nothing."""
    problem = state.problem
    arcs = _arcs(state, scope, depth)
    legs = arcs.direct, arcs.inbound, arcs.onward, arcs.lines
    for index, name in zip(legs, ("direct", "inbound", "onward", "delivered"), strict=True):
        axes, keys = [axis for axis in index if axis != "near"], new_model(problem).keys
        for amounts in flows:
            index["near"] |= np.isin(keys(index, axes), keys(amounts[name].at, axes))
    return formulate(problem, scope, near_only(arcs), state.task.given, tighten=True)


def _arcs(state: Incumbent, scope: Design, depth: float) -> Arcs:
    typical = state.best.design if state.best else typical_design(state.problem, scope)
    arcs = find_arcs(state.problem, scope, typical, state.premium, depth)
    if state.lines is not None:
        arcs.lines["near"] |= state.lines[arcs.lines["site"], arcs.lines["market"]]
    return arcs


def solve_kernel(state: Incumbent, scope: Design) -> None:
    """Look briefly for a better plan among some places."""
    flows = [state.best.operation.amounts] if state.best else []
    _solve(state, near_model(state, scope, flows, depth=3), -math.inf, {"mip_max_nodes": 200})


def solve_whole(
    state: Incumbent, scope: Design, outside_bound: float = math.inf, nodes: int = 2**31 - 1
) -> None:
    """Search every arc of the scope, which holds the best plan. None outside beats the bound."""
    formulation = whole_model(state, scope)
    if state.best:
        add_regional_counts(formulation, scope.sites[-1])
    # HiGHS takes 0.000001 of a site for none, which can carry tonnes that no whole plan can.
    for tolerance in (1e-6, 1e-6, 1e-9):
        options = {"mip_feasibility_tolerance": tolerance, "mip_max_nodes": nodes}
        if _solve(state, formulation, outside_bound, options).status != "optimal" or state.done():
            return


def _solve(
    state: Incumbent, formulation: Formulation, ceiling: float, options: Options
) -> Solution:
    """HiGHS's bound counts for the whole task up to `ceiling`."""
    program = to_program(formulation.model, state.problem, state.task.goal)
    program = state.cuts.added_to(program, formulation)
    start = np.full(len(program.cost), np.nan)
    if state.best:
        start[: formulation.model.columns] = formulation.values_of(state.best.design)

    def watch(value: float, bound: float) -> bool:
        value, proven = min(value, state.value), max(state.bound, min(bound, ceiling))
        state.report(value, proven)
        return value < math.inf and (max(bound, proven) >= state.cutoff(value) or state.done())

    options = {**(PROVING if state.best else SEARCHING), **options}
    found = state.solver.solve_program(program, start=start, watch=watch, options=options)
    if found.values is not None and found.objective < state.value:
        state.offer(formulation.design_in(found.values), finish=True)
    state.raise_bound(min(math.inf if found.status == "infeasible" else found.bound, ceiling))
    return found


def bound_shut_sites(state: Incumbent) -> None:
    """In a small study, bound the plans that open each shut site by a short solve with it open."""
    assert state.best is not None
    scope = Design.everything(state.problem)
    formulation = whole_model(state, scope)
    program = to_program(formulation.model, state.problem, state.task.goal)
    opened = formulation.choices.sites
    opened = opened.only(opened["phase"] == len(scope.sites) - 1)
    shut = opened.only(~state.best.design.sites[-1, opened["site"]])
    if len(shut) * len(program.cost) > 10_000:
        program = replace(program, integer=np.zeros_like(program.integer))
    for site, column in zip(shut["site"].tolist(), shut.column.tolist(), strict=True):
        lower = program.lower.copy()
        lower[column] = 1
        options = {**PROVING, "mip_max_nodes": 30}
        found = state.solver.solve_program(replace(program, lower=lower), options=options)
        state.site_bounds[site] = math.inf if found.status == "infeasible" else found.bound


def typical_design(problem: Problem, scope: Design) -> Design:
    """A design with about as many places as a plan will have, before any plan is known."""

    def some(opened: Flags, needed: Floats, capacity: Floats) -> Flags:
        least = needed.max() / max(float(capacity.max(initial=0)), 1e-9)
        return np.asarray(
            opened & (opened.cumsum(axis=1) <= math.ceil(max(least, opened[-1].sum() ** 0.5 / 2)))
        )

    capacity = problem.plants.capacity_mw if problem.plants else problem.sites.max_intake_t
    sites = some(scope.sites, needed_capacity(problem), capacity)
    depots = some(scope.depots, needed_t(problem), problem.depots.max_intake_t)
    return Design(sites, scope.plants, depots)

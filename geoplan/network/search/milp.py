"""Hands a programme, or what is left of it, to HiGHS or to the solver that the study names."""

import math
import time
from dataclasses import replace

import numpy as np

from geoplan.core.program import Program, Solution
from geoplan.core.solver import Options
from geoplan.network.indexing import find_sorted
from geoplan.network.program import NetworkProgram, Point
from geoplan.network.search import parameters
from geoplan.network.search.incumbent import Incumbent
from geoplan.network.search.link_choices import choices_of
from geoplan.network.subprogram import Subprogram
from gisdata.geodesy import Flags, Floats, Ints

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


def usable_without(program: NetworkProgram, shut: Flags | None) -> Flags:
    upper = program.base.upper if shut is None else np.where(shut, 0, program.base.upper)
    return np.asarray(program.usable(upper) | (program.base.lower != 0))


def explicit(program: NetworkProgram, shut: Flags | None = None) -> tuple[Subprogram, Program]:
    """Everything but what these design variables open; and the same with variable upper bounds."""
    links = program.links(usable := usable_without(program, shut))
    usable &= choices_of(program, links) | ~program.is_link_choice | (program.base.lower > 0)
    part = Subprogram.of(program, usable, links)
    return part, part.tightened(part.near(8))


def start_from(part: Subprogram, tight: Program, point: Point) -> Floats:
    """A value for every column. From a partial start, HiGHS would report a subproblem's bound."""
    values = part.solution(point)
    surplus = tight.matrix[: len(part.rows), len(values) :]
    excess = part.program.matrix @ values - np.nan_to_num(part.program.row_lower, neginf=0)
    return np.append(values, np.maximum(-surplus.T @ excess, 0))


def solve_whole(
    state: Incumbent, shut: Flags | None = None, outside: float = math.inf, nodes: int = 2**31 - 1
) -> None:
    """Search all solutions in which the `shut` variables are 0. No other beats `outside`."""
    if shut is not None and state.best:
        shut = shut & (state.best.point.values < 0.5)
    part, tight = explicit(state.program, shut)
    if part.violated:
        state.raise_bound(outside)
        return
    integer = state.program.base.integer

    def watch(value: float, bound: float) -> bool:
        bound = max(state.bound, min(bound, outside))
        size = (
            max(state.size, abs(value))
            if value < state.value and state.best is None
            else state.size
        )
        value = min(value, state.value)
        if value < math.inf:
            state.report(value, max(value - bound, 0) / size)
        return (
            value - bound <= state.limits.gap * size
            or bound >= state.limits.target
            or state.done
            or (value < math.inf and state.limits.patience <= time.monotonic())
        )

    # HiGHS takes 0.000001 of a site for none, which can carry tonnes that no whole plan can.
    for tolerance in (1e-6, 1e-6, 1e-9):
        start = start_from(part, tight, state.best.point) if state.best else None
        options = {**(PROVING if state.best else SEARCHING), "mip_max_nodes": nodes}
        if state.program.is_link_choice.any():  # their knapsacks need presolve and cuts
            options = {"mip_rel_gap": 0.0, "mip_max_nodes": nodes}
        options["mip_feasibility_tolerance"] = tolerance
        if state.solver.settings.uses_pyomo:
            found = _by_another_solver(state, tight)
        else:
            found = state.solver.solve_whole(tight, 0.0, start=start, watch=watch, options=options)
        if found.values is not None and found.objective < state.value:
            point = part.point(found.values)
            clock = state.solver.with_grace(parameters.GRACE_S)
            state.offer(
                state.complete(np.where(integer, point.values.round(), np.nan), clock, point.links)
            )
        state.raise_bound(min(math.inf if found.status == "infeasible" else found.bound, outside))
        if found.status != "optimal" or state.done or state.solver.settings.uses_pyomo:
            return


def _by_another_solver(state: Incumbent, program: Program) -> Solution:
    """It cannot be watched, so it is told beforehand when to stop."""
    # Its gap is a share of its objective. A regret, which may be 0, is shifted to a cost's size.
    shift = state.size - state.value if state.best and abs(state.value) < state.size / 2 else 0.0
    program, solver = replace(program, offset=program.offset + shift), state.solver
    seconds = min(solver.seconds_left, state.limits.patience - time.monotonic())
    found = solver.within(seconds).solve_whole(program, state.limits.gap)
    if found.values is None and found.status == "time_limit" and state.best is None:
        found = solver.solve_whole(program, state.limits.gap)
    if found.status == "time_limit":  # it may have a limit of its own among its options
        state.limits = replace(state.limits, patience=time.monotonic())
    return replace(found, objective=found.objective - shift, bound=found.bound - shift)


def probe(state: Incumbent, columns: Ints) -> None:
    """In a small programme, bound the solutions in which each column is 1, by a short solve."""
    part, tight = explicit(state.program)
    if len(columns) * len(tight.cost) > 10_000:
        tight = replace(tight, integer=np.zeros_like(tight.integer))
    bounds = np.full(len(state.bound_with), -math.inf)
    for column, position in zip(columns, find_sorted(columns, part.columns), strict=True):
        lower = tight.lower.copy()
        lower[position] = 1
        options = {**PROVING, "mip_max_nodes": 30}
        found = position >= 0 and state.solver.solve_program(
            replace(tight, lower=lower), options=options
        )
        bounds[column] = math.inf if not found or found.status == "infeasible" else found.bound
    state.raise_bound(state.bound, bounds)

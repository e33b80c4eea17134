"""Hands the integer model of a scope to HiGHS."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoplan.core.solver import Outcome
from geoplan.network.arcs import Arcs, all_arcs, count_arcs, near_arcs, near_lines
from geoplan.network.incumbent import Incumbent
from geoplan.network.model import add_goal, build_model, get_design, set_design
from geoplan.network.problem import Design, Network
from gisdata.geodesy import Flags, Floats

_TIE_ALL_ARCS = 3_000
# With a good plan in hand, HiGHS's heuristics and strong branching cost more than they save.
_PROVING = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
}


def solve_kernel(state: Incumbent, scope: Design) -> None:
    """Look briefly for a better plan on the near arcs alone, which proves nothing."""

    def arcs(future: Network, typical: Design) -> Arcs:
        return near_arcs(future, scope, typical, depth=4)

    _solve(state, scope, arcs, -math.inf, mip_max_nodes=200)


def solve_whole(state: Incumbent, scope: Design, outside_bound: float = math.inf) -> None:
    """Search every arc of the scope. No plan outside it beats `outside_bound`."""
    # HiGHS takes 0.000001 of a site for none, which can carry tonnes that no whole plan can.
    for tolerance in (1e-6, 1e-9):
        outcome = _solve(
            state,
            scope,
            lambda future, _: all_arcs(future, scope),
            outside_bound,
            mip_feasibility_tolerance=tolerance,
        )
        if outcome.status != "optimal" or state.done():
            return


def _solve(
    state: Incumbent,
    scope: Design,
    arcs_of: Callable[[Network, Design], Arcs],
    ceiling: float,
    **options: float | str,
) -> Outcome:
    """HiGHS's bound counts for the whole study up to `ceiling`. The scope holds the best plan."""
    futures, best = state.futures, state.best
    typical = best.design if best else _guess(futures[0], scope)
    tied = arcs = [arcs_of(future, typical) for future in futures]
    if count_arcs(futures, scope) > _TIE_ALL_ARCS:
        tied = [
            replace(near_arcs(f, scope, typical, depth=2), lines=near_lines(f, scope, typical, 3))
            for f in futures
        ]
    if state.customise:  # a script may force a surplus, which the ties on lines rule out
        tied = [replace(one, lines=np.zeros_like(one.lines)) for one in tied]
    model, layouts = build_model(futures, scope, arcs, tied)
    add_goal(model, layouts, state.goal)
    if best:
        set_design(model, futures[0], best.design)
        options |= _PROVING
    if state.customise:
        state.customise(model)

    def watch(value: float, bound: float) -> bool:
        value, proven = min(value, state.value), max(state.bound, min(bound, ceiling))
        state.show(value, proven)
        return value < math.inf and (max(bound, proven) >= state.cutoff(value) or state.done())

    # Presolve would substitute the counts away, and with them the best variables to branch on.
    options["presolve"] = "off"
    outcome = state.solver.solve(model, gap=0, start=bool(best), watch=watch, options=options)
    bound = math.inf if outcome.status == "infeasible" else outcome.bound
    state.bound = max(state.bound, min(bound, ceiling))
    if outcome.objective is not None:
        state.improve(get_design(model, futures[0]))
    return outcome


def _guess(network: Network, scope: Design) -> Design:
    """A design with about as many places as a plan will have, before any plan is known."""

    def some(opened: Flags, needed: float, capacity: Floats) -> Flags:
        count = max(needed / max(float(capacity.max(initial=0)), 1e-9), math.sqrt(opened.sum()) / 2)
        return opened & (opened.cumsum() <= math.ceil(count))

    capacity = network.options.capacity_mw if network.options else network.sites.max_intake_t
    sites = some(scope.sites, network.needed_capacity, capacity)
    depots = some(scope.depots, network.needed_t, network.depots.max_intake_t)
    return Design(sites, scope.plants, depots)

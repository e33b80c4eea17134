"""The least by which a plan must miss a requirement.

The model is the study's own, without its costs. The requirement's rows are made elastic, those
before it hold, and those after it are dropped. So the first that falls short is the one to report.
"""

import copy
import time
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.core.solver import Solver
from geoplan.network.formulation import Formulation, formulate
from geoplan.network.formulation.algebra import Index
from geoplan.network.formulation.cuts import SUPPORTED_RULES
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.plan import Design
from geoplan.network.problem import Places, Problem, Storage
from geoplan.network.solve.arcs import count_arcs, find_arcs
from gisdata.geodesy import Flags, Floats, Ints

Requirement = Literal["capital", "load", "demand", "collection", "carbon"]
_ROWS: dict[Requirement, tuple[str, ...]] = {
    "capital": ("max_capital",),
    "load": ("minimum_load",),
    "demand": ("market_minimum", "product_minimum"),
    "collection": ("least_collection",),
    "carbon": ("carbon_cap",),
}
MOST_ARCS = 250_000
# A shortage is counted in millionths of what is asked, well above the solver's tolerances.
_WHOLE, TRACE, _PLAIN = 1e6, 0.05, 100.0


class UndecidedError(Exception):
    """The question is too large, or its time ran out."""


@dataclass(frozen=True)
class Shortage:
    total: float
    bound: float
    """No plan misses by less."""
    at: Index
    """The position of each row of the requirement."""
    missing: Floats
    """By row, in its own unit."""
    weighted: Floats
    """By row, its part of the total."""

    @property
    def is_least(self) -> bool:
        return self.total - self.bound <= max(1e-3 * self.total, TRACE)

    @property
    def is_plain(self) -> bool:
        """Whether it is more than the solver's tolerances could explain."""
        return self.bound > _PLAIN


def within(solver: Solver, seconds: float) -> Solver:
    """The same solver on a clock of its own."""
    clock = copy.copy(solver)
    clock.deadline = time.monotonic() + seconds
    return clock


def firm_rates(problem: Problem) -> Floats:  # future, phase, season, market
    return np.where(np.isinf(problem.markets.shortfall_cost), problem.least, 0.0)


def requirements(problem: Problem, kept: Design | None) -> list[Requirement]:
    """Those that the problem could miss, in order."""
    must_stand = bool((kept or Design.given(problem)).sites.any())
    could_miss: dict[Requirement, object] = {
        "capital": must_stand and np.isfinite(problem.periods.max_capital).any(),
        "load": must_stand and problem.plants.min_load.any(),
        "demand": firm_rates(problem).any(),
        "collection": problem.collect_share,
        "carbon": np.isfinite(problem.carbon.max_t).any(),
    }
    return [name for name, could in could_miss.items() if could]


def least_shortage(
    problem: Problem, kept: Design | None, requirement: Requirement, solver: Solver
) -> Shortage | None:
    """None if even the rules before the requirement cannot be kept."""
    if solver.stopped:
        raise UndecidedError
    formulation = _formulate(problem, kept, by_reach=requirement != "carbon")
    program, rows, at = _elastic(formulation, kept, requirement)
    slack, weight = _slacks(formulation.problem, requirement, at)
    sign = np.where(np.isfinite(program.row_upper[rows]), -1.0, 1.0)
    shape = len(program.row_lower), len(weight)
    slacks = sparse.csc_array((sign, (rows, slack)), shape=shape)
    program = replace(
        program,
        cost=np.append(program.cost, weight),
        lower=np.append(program.lower, np.zeros(len(weight))),
        upper=np.append(program.upper, np.full(len(weight), np.inf)),
        integer=np.append(program.integer, np.zeros(len(weight), bool)),
        matrix=sparse.hstack([program.matrix, slacks], format="csc"),
    )
    options = {"mip_rel_gap": 1e-6, "mip_abs_gap": TRACE / 10, "mip_feasibility_tolerance": 1e-8}
    found = within(solver, 0.7 * solver.seconds_left).solve_program(program, options=options)
    if found.status == "infeasible":
        return None
    if found.values is None or found.bound <= TRACE / 2 < TRACE < found.objective:
        raise UndecidedError
    missing = found.values[formulation.model.columns :][slack]
    return Shortage(found.objective, found.bound, at, missing, missing * weight[slack])


def _elastic(
    formulation: Formulation, kept: Design | None, requirement: Requirement
) -> tuple[Program, Ints, Index]:
    """The programme without costs or later requirements; and the requirement's rows."""
    model, order = formulation.model, list(_ROWS)
    (lower, upper, integer), (row_lower, row_upper) = model.column_limits(), model.row_limits()
    if kept is not None:
        known = ~np.isnan(values := formulation.values_of(kept))
        lower[known], upper[known], integer[known] = values[known], values[known], False
    later = [name for one in order[order.index(requirement) + 1 :] for name in _ROWS[one]]
    for family in model.constraints:
        if family.name in later:
            row_lower[family.numbers], row_upper[family.numbers] = -np.inf, np.inf
    own = [family for family in model.constraints if family.name in _ROWS[requirement]]
    at = {axis: np.concatenate([family.at[axis] for family in own]) for axis in own[0].axes}
    cost = np.zeros(model.columns)
    program = Program(cost, lower, upper, integer, model.matrix(), row_lower, row_upper)
    return program, np.concatenate([family.numbers for family in own]), at


def _slacks(problem: Problem, requirement: Requirement, at: Index) -> tuple[Ints, Floats]:
    """Each row's slack variable, and each of those's weight."""
    slack, periods = np.arange(len(at["phase"])), problem.periods
    if requirement == "carbon":  # a cap is raised for all the years that share it
        caps, slack = np.unique(problem.carbon.max_t[at["phase"]], return_inverse=True)
        return slack, np.full(len(caps), _WHOLE / max(np.abs(caps).max(), 1e3))
    if requirement == "capital":
        asked = np.full(len(slack), problem.plants.capital.max())
    elif requirement == "load":
        asked = (problem.plants.capacity * problem.plants.min_load)[at["plant"]]
    elif requirement == "collection":
        asked = np.full(len(slack), problem.collect_share * problem.offered_t.max())
    else:
        markets = problem.markets
        peak = np.bincount(markets.product, firm_rates(problem).max(axis=(0, 1, 2)))
        # Among equal totals, the markets that are dearest to reach go short.
        nearness = 1 / (1 + np.argsort(np.argsort(markets.cost.min(axis=0, initial=np.inf))))
        asked = (peak[markets.product] / (1 + 1e-4 * nearness))[at["market"]]
        asked = asked / periods.season_share[at["season"]]
    return slack, _WHOLE / np.where(asked > 0, asked, 1)


def _formulate(problem: Problem, kept: Design | None, *, by_reach: bool) -> Formulation:
    """With `by_reach`, only which routes exist matters, and so most places are alike."""
    if problem.collect_share == 1:  # as one row a year, and not an equation for each lot
        problem = replace(problem, collect_share=1 - 1e-12)
    scope = kept or Design.everything(problem)
    if by_reach and not rules_beyond(problem, SUPPORTED_RULES):
        problem = _with_supply_merged(problem)
        scope = kept or _enough_places(problem)
    if count_arcs(problem, scope) > MOST_ARCS:
        raise UndecidedError
    arcs = find_arcs(problem, scope, scope, None, depth=1)
    return formulate(problem, scope, arcs, Restrictions(), tighten=False)


def _with_supply_merged(problem: Problem) -> Problem:
    storage = problem.supply.storage
    routes = np.isfinite(problem.direct.km), np.isfinite(problem.inbound.km)
    limited = storage.allowed & np.isfinite(storage.max_t)
    groups = _groups(np.hstack(routes), storage, apart=limited)
    others = (np.arange(len(of.ids)) for of in (problem.depots, problem.sites, problem.markets))
    merged = problem.part(np.array([group[0] for group in groups]), *others)
    tonnes = np.column_stack([problem.supply.tonnes[:, group].sum(axis=1) for group in groups])
    return replace(merged, supply=replace(merged.supply, tonnes=tonnes))


def _groups(routes: Flags, storage: Storage, apart: Flags) -> list[list[int]]:
    """The places with the same routes and the same store, but for those kept `apart`."""
    terms = np.column_stack([getattr(storage, field.name) for field in fields(storage)])
    groups: dict[object, list[int]] = {}
    for number, row in enumerate(np.packbits(routes, axis=1)):
        key = number if apart[number] else (row.tobytes(), terms[number].tobytes())
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def _enough_places(problem: Problem) -> Design:
    legs = problem.direct.km, problem.inbound.km, problem.onward.km, problem.markets.cost
    direct, inbound, onward, lines = map(np.isfinite, legs)
    total_t, everything = float(problem.offered_t.max()), Design.everything(problem)
    site_routes = np.hstack([direct.T, onward.T, lines])
    sites = _largest(problem.sites, site_routes, np.inf if problem.plants else total_t)
    depots = _largest(problem.depots, np.hstack([inbound.T, onward]), total_t)
    return everything & Design(sites, sites[problem.plants.site], depots)


def _largest(places: Places, routes: Flags, total_t: float) -> Flags:
    """Of places that differ only in size, the largest that could all be of use."""
    kept = places.forced | places.existing
    unlimited = np.isinf(total_t) or places.storage.allowed.any()
    for group in _groups(routes, places.storage, apart=places.existing):
        usable = np.array(group)[places.allowed[group]]
        usable = usable[np.argsort(-places.max_intake_t[usable], kind="stable")]
        useful = int((places.max_intake_t[usable].cumsum() < total_t).sum()) + 1
        kept[usable[: None if unlimited else useful][: places.max_open]] = True
    return kept

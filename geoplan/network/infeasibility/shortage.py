"""The least by which a plan must miss a requirement.

The model is the study's own, without its costs. The requirement's rows are made elastic, those
before it hold, and those after it are dropped. So the first that falls short is the one to report.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from geoplan.core.program import Program
from geoplan.core.solver import Solver
from geoplan.network.formulation import Formulation, formulate
from geoplan.network.formulation.algebra import Index
from geoplan.network.formulation.flows import collects_everything
from geoplan.network.indexing import ranks
from geoplan.network.infeasibility.limits import MANY_LINK_CHOICES
from geoplan.network.infeasibility.reduction import Reduced, firm_rates, limits_capital
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from geoplan.network.subprogram import Subprogram
from gisdata.geodesy import Flags, Floats, Ints

Requirement = Literal["count", "capital", "load", "demand", "collection", "carbon"]
_ROWS: dict[Requirement, tuple[str, ...]] = {
    "count": ("max_plant_count",),
    "capital": ("max_capital",),
    "load": ("minimum_load",),
    "demand": ("market_minimum", "product_minimum"),
    "collection": ("least_collection",),
    "carbon": ("carbon_cap",),
}
MOST_ARCS = 250_000
_NEAREST_BUYERS = 3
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


def requirements(problem: Problem, kept: Design | None) -> list[Requirement]:
    """Those that the problem could miss, in order."""
    given = kept or Design.given(problem)
    must_stand = given.sites.any()
    could_miss: dict[Requirement, object] = {
        "count": must_stand and np.isfinite(problem.plants.max_count).any(),
        "capital": (must_stand or given.depots.any()) and limits_capital(problem),
        "load": must_stand and problem.plants.min_load.any(),
        "demand": firm_rates(problem).any(),
        "collection": problem.supply.collect_share.any(),
        "carbon": np.isfinite(problem.carbon.max_t).any(),
    }
    return [name for name, could in could_miss.items() if could]


def least_shortage(
    problem: Problem, kept: Design | None, requirement: Requirement, solver: Solver
) -> Shortage | None:
    """None if even the rules before the requirement cannot be kept."""
    if solver.stopped:
        raise UndecidedError
    if collects_everything(problem):  # as one row a year, and not an equation for each lot
        share = problem.supply.collect_share - 1e-12
        problem = replace(problem, supply=replace(problem.supply, collect_share=share))
    small = Reduced.of(problem, kept, by_reach=requirement != "carbon")
    if kept is None and len(problem.contracts.supply) > MANY_LINK_CHOICES:
        # A plan that misses nothing is the best, and is far quicker to find among few contracts.
        nearby = replace(small, scope=replace(small.scope, contracts=_nearest_contracts(problem)))
        with suppress(UndecidedError):
            found = _solve(nearby, None, requirement, solver.within(solver.seconds_left / 2))
            if found and found.total <= TRACE:
                return found
    return _solve(small, kept, requirement, solver)


def _nearest_contracts(problem: Problem) -> Flags:  # phase, contract
    """Those of each supply point with its nearest buyers."""
    pairs, km = problem.contracts, np.full(len(problem.contracts.supply), np.inf)
    for leg in problem.legs_of("direct", "inbound"):
        buyer = pairs.site if leg.name == "direct" else pairs.depot
        km = np.minimum(km, np.where(buyer >= 0, leg.km[pairs.supply, buyer], np.inf))
    near = ranks(pairs.supply, km) < _NEAREST_BUYERS
    return np.tile(near, (len(problem.periods.phase_weight), 1))


def _solve(
    small: Reduced, kept: Design | None, requirement: Requirement, solver: Solver
) -> Shortage | None:
    if solver.stopped:
        raise UndecidedError
    formulation = formulate(small.problem, small.scope)
    program, rows, at = _elastic(formulation, kept, requirement)
    columns = len(program.cost)
    slack, weight = _slacks(formulation.problem, requirement, at)
    sign = np.where(np.isfinite(program.row_upper[rows]), -1.0, 1.0)
    shape = len(program.row_lower), len(weight)
    slacks = sparse.csc_array((sign, (rows, slack)), shape=shape)
    program = program.with_columns(weight, slacks)
    options = {"mip_rel_gap": 1e-6, "mip_abs_gap": TRACE / 10, "mip_feasibility_tolerance": 1e-8}
    found = solver.within(0.7 * solver.seconds_left).solve_program(program, options=options)
    if found.status == "infeasible":
        return None
    if found.values is None or found.bound <= TRACE / 2 < TRACE < found.objective:
        raise UndecidedError
    missing = found.values[columns:][slack]
    if requirement == "demand":
        at, missing, row = small.by_market(at, missing)
        slack = slack[row]
    return Shortage(found.objective, found.bound, at, missing, missing * weight[slack])


def _elastic(
    formulation: Formulation, kept: Design | None, requirement: Requirement
) -> tuple[Program, Ints, Index]:
    """The programme without costs or later requirements; and the requirement's rows."""
    model, order = formulation.model, list(_ROWS)
    whole = model.to_program(np.zeros(model.columns))
    if whole.count_links(whole.is_total) > MOST_ARCS:
        raise UndecidedError
    base = whole.base
    lower, upper, integer, row_lower, row_upper = (
        base.lower,
        base.upper,
        base.integer,
        base.row_lower,
        base.row_upper,
    )
    if kept is not None:
        known = ~np.isnan(values := formulation.values_of(kept))
        lower[known], upper[known], integer[known] = values[known], values[known], False
    later = [name for one in order[order.index(requirement) + 1 :] for name in _ROWS[one]]
    for family in model.constraints:
        if family.name in later:
            row_lower[family.numbers], row_upper[family.numbers] = -np.inf, np.inf
    own = [family for family in model.constraints if family.name in _ROWS[requirement]]
    at = {axis: np.concatenate([family.at[axis] for family in own]) for axis in own[0].axes}
    part = Subprogram.of(whole, np.ones(model.columns, bool), whole.links(whole.is_total))
    # A row with no variable in it may be the very one that falls short, so every row is kept.
    inner = part.program.matrix
    matrix = sparse.csc_array(
        (inner.data, part.rows[inner.indices], inner.indptr), (model.rows, inner.shape[1])
    )
    program = replace(part.program, matrix=matrix, row_lower=row_lower, row_upper=row_upper)
    return program, np.concatenate([family.numbers for family in own]), at


def _slacks(problem: Problem, requirement: Requirement, at: Index) -> tuple[Ints, Floats]:
    """Each row's slack variable, and each of those's weight."""
    slack, periods = np.arange(len(at["phase"])), problem.periods
    if requirement == "carbon":  # a cap is raised for all the years that share it
        caps, slack = np.unique(problem.carbon.max_t[at["phase"]], return_inverse=True)
        return slack, np.full(len(caps), _WHOLE / max(np.abs(caps).max(), 1e3))
    if requirement == "count":
        asked = np.ones(len(slack))
    elif requirement == "capital":
        costs = problem.plants.capital, problem.depots.capital, problem.connections.capital
        asked = np.full(len(slack), np.concatenate(costs).max(initial=0))
    elif requirement == "load":
        asked = (problem.plants.capacity * problem.plants.min_load)[at["plant"]]
    elif requirement == "collection":
        asked = np.full(len(slack), (problem.supply.collect_share * problem.offered_t).max())
    else:
        markets = problem.markets
        peak = np.bincount(markets.product, firm_rates(problem).max(axis=(0, 1, 2)))
        asked = peak[markets.product[at["market"]]] / periods.season_share[at["season"]]
    return slack, _WHOLE / np.where(asked > 0, asked, 1)

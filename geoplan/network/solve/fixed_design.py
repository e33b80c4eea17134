"""Running a given design: its least-cost flows, their marginal prices, and its headroom."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from geoplan.core.program import Program, load
from geoplan.core.solver import Solution, Solver
from geoplan.network.formulation import Formulation, formulate
from geoplan.network.formulation.algebra import SEASON, YEAR, Terms, find_keys, select, where
from geoplan.network.formulation.duals import MARKET_LIMITS, Duals
from geoplan.network.formulation.objective import Goal, level, to_program, total_cost
from geoplan.network.formulation.restrictions import Name, Restrictions, name_of
from geoplan.network.plan import Design, Operation, Plan, Values
from geoplan.network.problem import Problem
from geoplan.network.solve.arcs import find_arcs
from geoplan.network.solve.task import Task
from gisdata.geodesy import Flags, Floats, Ints

# Below these a solver's value is rounding, not a flow.
_TRACE_T, _TRACE_RATE = 1e-7, 1e-10
_NO_GAIN = 1e-7
_MANY_ROWS = 8_000


@dataclass(frozen=True)
class Solved:
    """A plan, and the values of its variables for other models of the same problem."""

    plan: Plan
    values: dict[Name, tuple[Ints, Floats]]

    def in_model(self, formulation: Formulation) -> Floats:
        model = formulation.model
        values = np.zeros(model.columns)
        for family in model.variables:
            keys, known = self.values.get(name_of(model, family), (np.zeros(0, np.intp), values))
            found = find_keys(keys, model.keys(family.at, family.axes))
            values[family.first + found[found >= 0]] = known[: len(keys)][found >= 0]
        design = formulation.values_of(self.plan.design)
        return np.where(np.isnan(design), values, design)


def operate(task: Task, design: Design, premium: Floats | None, *, finish: bool) -> Solved | None:
    """The design's best operation. None if it cannot keep the rules, or time runs out."""
    problem = task.problem
    arcs = find_arcs(problem, design, design, premium, depth=3)
    formulation = formulate(problem, design, arcs, task.given, tighten=False)
    # Each future is run at its own best, whatever it weighs, unless a rule joins them.
    joined = np.isfinite(problem.carbon.max_mean_t) or task.given.on_flows
    weights = np.maximum(task.goal.weights, 1e-6) if joined else np.ones_like(task.goal.weights)
    goal = task.goal if joined and task.goal.best_costs is not None else Goal(weights)
    program = _fixed(to_program(formulation.model, problem, goal), formulation, design)
    found = sift(task.solver, program, _likely(formulation, program), finish=finish)
    if found.values is not None and goal.best_costs is not None:
        # The greatest regret leaves the other futures free to waste, so they are solved again.
        upper = np.append(program.upper[:-1], found.values[-1] + 1e-6)
        cost = np.append(to_program(formulation.model, problem, Goal(weights)).cost, 0)
        again = replace(program, cost=cost, upper=upper)
        found = sift(task.solver, again, np.ones(len(cost), bool), finish=True)
    if found.values is None:
        return None
    model, values = formulation.model, found.values[: formulation.model.columns]
    if not task.given.on_flows:
        _trim_field_stock(formulation, values)
    operation = Operation(
        total_cost(model, problem) @ values,
        level(model, problem, "revenue") @ values,
        _emissions(formulation, values),
        amounts_in(formulation, values),
        _prices(Duals(formulation, found.duals, weights)),
    )
    kept = {}
    for family in model.variables:
        used = np.flatnonzero(values[family.numbers])
        keys = model.keys(select(family.at, used), family.axes)
        kept[name_of(model, family)] = keys, values[family.first + used]
    return Solved(Plan(design, operation), kept)


def headroom(problem: Problem, design: Design, solver: Solver) -> float:
    """The greatest multiple of one future's unscaled demand that the design serves in full."""
    markets, periods = problem.markets, problem.periods
    firm = replace(
        problem,
        periods=replace(periods, demand_scale=periods.phase_demand_scale[None]),
        markets=replace(markets, shortfall_cost=np.full(len(markets.ids), np.inf)),
    )
    if not firm.least.any():
        return np.nan
    arcs = find_arcs(firm, design, design, None, depth=3)
    formulation = formulate(firm, design, arcs, Restrictions(), tighten=False)
    program = _fixed(to_program(formulation.model, firm, Goal(np.zeros(1))), formulation, design)
    (factor,) = (f.first for f in formulation.model.variables if f.name == "demand_factor")
    program.lower[factor], program.upper[factor] = 0, np.inf
    program.cost[factor] = -max(float(firm.least.sum()), 1) * firm.hours
    found = sift(solver, program, _likely(formulation, program), finish=True)
    return np.nan if found.values is None else 0.0 + float(found.values[factor])


def _fixed(program: Program, formulation: Formulation, design: Design) -> Program:
    values = np.full(len(program.cost), np.nan)
    values[: formulation.model.columns] = formulation.values_of(design)
    known = ~np.isnan(values)
    lower, upper = (np.where(known, values, limit) for limit in (program.lower, program.upper))
    return replace(program, lower=lower, upper=upper, integer=program.integer & ~known)


def _likely(formulation: Formulation, program: Program) -> Flags:
    flows, likely = formulation.flows, np.ones(len(program.cost), bool)
    for arcs in (flows.direct, flows.inbound, flows.onward, flows.delivered):
        likely[arcs.column] = arcs["near"]
    return likely


def sift(solver: Solver, program: Program, first: Flags, *, finish: bool) -> Solution:
    """Solve on the `first` columns, and add those that the duals show would help, until none would.

    The others must be free to be 0. It reads only the matrix, so it suits any rule.
    """
    if program.integer.any() or (first.all() and len(program.row_lower) < _MANY_ROWS):
        options = {"mip_rel_gap": 0.0} if program.integer.any() else {"presolve": "off"}
        return solver.solve_program(program, finish=finish, options=options)
    columns, waiting = np.flatnonzero(first), ~first
    part = {name: getattr(program, name)[first] for name in ("cost", "lower", "upper", "integer")}
    highs = load(replace(program, matrix=program.matrix[:, first], **part))
    new = columns
    while True:
        # Simplex needs a pivot or more for each new column, and in a large programme they are slow.
        anew = len(program.row_lower) >= _MANY_ROWS and len(new) > _MANY_ROWS / 4
        options = (
            {"presolve": "on", "solver": "ipm"}
            if anew
            else {"presolve": "off", "solver": "simplex"}
        )
        found = solver.run(highs, finish=finish, options=options)
        if found.duals is not None:
            gain = program.matrix.T @ found.duals - program.cost
        elif found.status == "infeasible" and waiting.any():
            gain = _against_infeasibility(None if anew else highs, program, waiting)
        else:
            return found
        if not (new := np.flatnonzero(waiting & (gain > _NO_GAIN))).size:
            break
        most = len(columns) + 1_000
        new = np.sort(new[np.argsort(-gain[new], kind="stable")[:most]])
        added, limits = program.matrix[:, new], (program.lower[new], program.upper[new])
        entries = added.indptr[:-1].astype(np.int32), added.indices.astype(np.int32), added.data
        highs.addCols(len(new), program.cost[new], *limits, added.nnz, *entries)
        columns, waiting[new] = np.append(columns, new), False
    if found.values is None:
        return found
    values = np.zeros(len(program.cost))
    values[columns] = found.values
    return replace(found, values=values)


def _against_infeasibility(highs: Any, program: Program, waiting: Flags) -> Floats:
    """How far each column undoes HiGHS's proof. Where there is no sound proof, all count."""
    _, has_ray, ray = highs.getDualRay() if highs else (None, False, np.zeros(0))
    if has_ray and (size := np.abs(ray).max()):
        ray = np.where(np.abs(ray) > 1e-10 * size, ray / size, 0)
        gain = program.matrix.T @ ray
        gain[np.abs(gain) < 1e-9] = 0
        rows, held = ray != 0, ~waiting & (gain != 0)
        needed = ray[rows] @ np.where(ray > 0, program.row_lower, program.row_upper)[rows]
        possible = gain[held] @ np.where(gain > 0, program.upper, program.lower)[held]
        if needed > possible:
            return np.where(gain > 0, 2 * _NO_GAIN + gain / (1 + np.abs(program.cost)), 0)
    return np.asarray(1 / (1 + np.abs(program.cost)) + _NO_GAIN)


def _trim_field_stock(formulation: Formulation, values: Floats) -> None:
    """Where it is free, the solver may store at a supply point what nobody will fetch."""
    problem, flows, stock = formulation.problem, formulation.flows, formulation.flows.supply_stock
    if not stock:
        return
    axes, periods, supply = (
        ("season", *YEAR, "feedstock", "supply"),
        problem.periods,
        problem.supply,
    )
    harvest = problem.feedstocks.harvest.T[:, None, None, :, None] * supply.tonnes
    lacking = -harvest * periods.supply_scale[:, :, None, None]
    for hauls in (flows.direct, flows.inbound):
        np.add.at(lacking, tuple(hauls[axis] for axis in axes), values[hauls.column])
    needed, seasons = np.zeros_like(lacking), len(lacking)
    for season in [*range(seasons - 1, -1, -1)] * 2:
        kept = np.maximum(
            (1 - supply.storage.loss_per_month) ** periods.season_months[season], 1e-12
        )
        needed[season - 1] = np.maximum(lacking[season] + needed[season], 0) / kept
    least = needed[tuple(stock[axis] for axis in axes)]
    values[stock.column] = np.minimum(values[stock.column], least)


def _emissions(formulation: Formulation, values: Floats) -> Floats:
    emitted = np.zeros(formulation.problem.periods.weight.shape)
    for terms in formulation.model.accounts["co2"]:
        np.add.at(
            emitted, (terms["future"], terms["phase"]), terms.coefficient * values[terms.column]
        )
    return emitted


def amounts_in(formulation: Formulation, values: Floats) -> dict[str, Values]:
    return {
        part.name: _amounts(part.name, formulation, values) for part in fields(formulation.flows)
    }


def _amounts(name: str, formulation: Formulation, values: Floats) -> Values:
    terms: Terms = getattr(formulation.flows, name)
    amounts = terms.coefficient * values[terms.column]
    used = amounts > (_TRACE_RATE if "market" in terms.at else _TRACE_T)
    derived = {"near", "product", *(["site"] if "plant" in terms.at else [])}
    at = {axis: positions[used] for axis, positions in terms.at.items() if axis not in derived}
    return Values(at, amounts[used])


def _prices(duals: Duals) -> dict[str, Values]:
    problem, dual = duals.formulation.problem, duals.of
    periods, markets = problem.periods, problem.markets
    units = np.outer(periods.season_share, problem.units_per_rate)
    duty = problem.collect_share * dual(YEAR, "least_collection")[:, :, None, None, None]
    credit = markets.price + problem.carbon.price_per_t * markets.avoided_co2_t
    capped = -dual(YEAR, "carbon_cap")
    tables = {
        ("supply", "supply", "feedstock"): (
            0.0 - dual((*SEASON, "supply", "feedstock"), "supply_limit") - duty
        ),
        ("fuel", "site", "fuel"): dual((*SEASON, "site", "fuel"), "fuel_balance"),
        ("product", "site", "product"): (
            dual((*SEASON, "site", "product"), "power_balance", "product_balance") / units[:, None]
        ),
        ("market", "market"): dual((*SEASON, "market"), *MARKET_LIMITS) / units[:, markets.product]
        + credit
        + capped[:, :, None, None] * markets.avoided_co2_t,
        ("intake", "site"): 0.0 - dual((*YEAR, "site"), "site_intake"),
        ("carbon",): capped,
    }
    prices = {}
    for (name, *axes), table in tables.items():
        given = table != 0
        prices[name] = Values(where(given, *SEASON[: table.ndim - len(axes)], *axes), table[given])
    return prices

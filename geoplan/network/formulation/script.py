"""The model in Pyomo, for a script's `customise`, and what the script added to it."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from geoplan.core.model import Customise
from geoplan.errors import InputError
from geoplan.network.formulation import Formulation
from geoplan.network.formulation.algebra import SEASON, Axes, Family, Index, length
from geoplan.network.formulation.covers import add_covers
from geoplan.network.formulation.objective import level, total_cost
from geoplan.network.formulation.restrictions import OWN, Entries, Restrictions, name_of
from geoplan.network.program import ends_of
from geoplan.network.subprogram import Subprogram
from gisdata.errors import Problem as Fault
from gisdata.errors import counted
from gisdata.geodesy import Floats, Ints


def run_script(
    whole: Formulation,
    customise: Customise,
    check_time: Callable[[], None],
    warn: Callable[[str], None],
) -> Restrictions:
    """Call `customise` with the whole model. Gives its constraints, and its limits on variables."""
    with PauseGC():  # collecting garbage would take a third of the time, and find none
        view = PyomoView(whole, check_time)
        own = {id(row): row for row in view.root.component_data_objects(pyo.Constraint)}
        objective = view.root.objective.expr
        customise(view.root)
        active = list(view.root.component_data_objects(pyo.Objective, active=True))
        if len(active) != 1 or active[0].expr is not objective or not active[0].is_minimizing():
            fault = "the script changed the objective, so no bound would hold"
            raise InputError(Fault("customise", fault, "Add only variables and constraints"))
        rows = view.root.component_data_objects(pyo.Constraint, active=True)
        added = [row for row in rows if own.pop(id(row), None) is None]
        if own:
            warn(
                f"customise deactivated or deleted {counted(len(own), 'constraint')} of the "
                "study's own. The plan still keeps every one. To ease a rule, change the study."
            )
        return _restrictions(view, added)


class PyomoView:
    """Components are indexed by the study's own names. Futures, phases and seasons are blocks."""

    def __init__(self, whole: Formulation, check_time: Callable[[], None]) -> None:
        self.whole, self.root = whole, pyo.ConcreteModel("network")
        problem, model, periods = whole.problem, whole.model, whole.problem.periods
        self._times: dict[str, list[Any]] = {
            "future": periods.futures,
            "phase": periods.phases,
            "season": periods.seasons,
        }
        options = [*problem.plants.options, ("existing", "existing")]
        plants = zip(problem.plants.site.tolist(), problem.plants.option.tolist(), strict=True)
        self._labels: dict[str, list[Any]] = {
            "supply": problem.supply.ids,
            "depot": problem.depots.ids,
            "site": problem.sites.ids,
            "to_site": problem.sites.ids,
            "market": problem.markets.ids,
            "plant": [(problem.sites.ids[site], *options[option]) for site, option in plants],
            "option": list(problem.plants.options),
            "technology": list(dict.fromkeys(name for name, _ in problem.plants.options)),
            "feedstock": problem.feedstocks.names,
            "fuel": problem.fuels.names,
            "product": problem.products.names,
            "blend": problem.plants.blends,
        }
        add_covers(model, problem, whole.choices)
        program = model.to_program(np.zeros(model.columns))
        links = program.links(program.is_total)
        self._part = Subprogram.of(program, np.ones(model.columns, bool), links)
        # The view's columns are the model's own, with its totals unused, and then the links.
        self.families = list(model.variables)
        for kind in model.links:
            own, tails, heads = ends_of(kind.blocks, links)
            first = model.columns + int(own.argmax() if own.any() else 0)
            self.families.append(Family(kind.name, kind.axes, kind.at(tails, heads), first))
        self.count = model.columns + len(links)
        self.limits = tuple(
            np.append(limit, np.full(len(links), value))
            for limit, value in (
                (program.base.lower, 0),
                (program.base.upper, np.inf),
                (program.base.integer, False),
            )
        )
        self._numbers = np.append(self._part.columns, np.arange(model.columns, self.count))
        self.columns: list[Any] = [None] * self.count
        self._future_of = np.zeros(self.count, np.intp)
        self._add_variables(check_time)
        self._add_constraints(check_time)
        self._add_expressions()

    def _blocks(self, axes: Axes, at: Index) -> Iterator[tuple[Any, Ints, list[Any] | None]]:
        """Each block that holds the component, with its members there and any keys."""
        times = [axis for axis in SEASON if axis in axes and self._times[axis]]
        for moment in product(*(range(len(self._times[axis])) for axis in times)):
            block, inside = self.root, np.ones(length(at), bool)
            for axis, position in zip(times, moment, strict=True):
                if block.component(axis) is None:
                    block.add_component(axis, pyo.Block(self._times[axis]))
                block = block.component(axis)[self._times[axis][position]]
                inside &= at[axis] == position
            members = np.flatnonzero(inside)
            parts = [self._named(axis, at[axis][members]) for axis in axes if axis not in SEASON]
            if len(parts) <= 1:
                yield block, members, parts[0] if parts else None
            elif "plant" in axes:  # its label is a tuple already
                yield block, members, [(*key[0], *key[1:]) for key in zip(*parts, strict=True)]
            else:
                yield block, members, list(zip(*parts, strict=True))

    def _named(self, axis: str, positions: Ints) -> list[Any]:
        if axis not in self._labels:
            return list((positions + 1).tolist())
        return list(map(self._labels[axis].__getitem__, positions.tolist()))

    def _add_variables(self, check_time: Callable[[], None]) -> None:
        lower, upper, whole = self.limits
        for family in self.families:
            self._future_of[family.numbers] = family.at.get("future", 0)
            for block, members, keys in self._blocks(family.axes, family.at):
                check_time()
                columns = members + family.first
                domain = pyo.NonNegativeIntegers if whole[columns].any() else pyo.NonNegativeReals
                if whole[columns].any() and (upper[columns] == 1).all():
                    domain = pyo.Binary
                variable = pyo.Var(domain=domain) if keys is None else pyo.Var(keys, domain=domain)
                block.add_component(family.name, variable)
                for column, member in zip(columns.tolist(), variable.values(), strict=True):
                    self.columns[column] = member
        for column in np.flatnonzero((lower != 0) | np.isfinite(upper)).tolist():
            self.columns[column].bounds = float(lower[column]), float(upper[column])

    def _sum(self, columns: Ints, weights: Floats) -> Any:
        terms = zip(weights.tolist(), map(self.columns.__getitem__, columns.tolist()), strict=True)
        return LinearExpression(list(map(MonomialTermExpression, terms)))

    def _add_constraints(self, check_time: Callable[[], None]) -> None:
        model, part, base = self.whole.model, self._part, self._part.whole.base
        matrix, position = part.program.matrix.tocsr(), np.full(model.rows, -1)
        position[part.rows] = np.arange(len(part.rows))

        def body(rows: Any, row: int) -> Any:
            span = slice(*rows.indptr[row : row + 2])
            return self._sum(self._numbers[rows.indices[span]], rows.data[span])

        def rule(row: int) -> Any:
            if position[row] < 0:
                return pyo.Constraint.Skip
            total = body(matrix, position[row])
            low, high = float(base.row_lower[row]), float(base.row_upper[row])
            return (
                total == low
                if low == high
                else (low, total, high)
                if np.isfinite(high - low)
                else total <= high
                if high < np.inf
                else total >= low
            )

        for family in model.constraints:
            for block, members, keys in self._blocks(family.axes, family.at):
                check_time()
                rows = [rule(row) for row in (members + family.first).tolist()]
                if keys is not None:
                    made = pyo.Constraint(keys, rule=dict(zip(keys, rows, strict=True)))
                    block.add_component(family.name, made)
                elif rows:
                    block.add_component(family.name, pyo.Constraint(expr=rows[0]))

        lists = []
        for block, _, _ in self._blocks(("future",), model.every("future")):
            block.flows_need_open_places = pyo.ConstraintList()
            lists.append(block.flows_need_open_places)
        bounds, eased = part.variable_upper_bounds(part.near(3))
        for row in np.flatnonzero(eased < 0).tolist():
            link = self._numbers[bounds.indices[bounds.indptr[row] : bounds.indptr[row + 1]].max()]
            lists[self._future_of[link]].add(body(bounds, row) <= 0)

    def _add_expressions(self) -> None:
        model, problem = self.whole.model, self.whole.problem
        for name, axes, terms in model.expressions:
            at = model.positions(axes, terms)
            owner = model.find(terms.at, at, axes)
            order = np.argsort(owner, kind="stable")
            groups = np.split(order, np.flatnonzero(np.diff(owner[order])) + 1)
            for block, members, keys in self._blocks(axes, at):
                sums = [
                    self._sum(terms.column[groups[n]], terms.coefficient[groups[n]])
                    for n in members
                ]
                rule = dict(zip(keys or (), sums, strict=True))
                block.add_component(name, pyo.Expression(keys, rule=rule))

        def total(weights: Floats) -> Any:
            weights = np.append(weights[self._part.columns], weights @ self._part.incidence)
            used = np.flatnonzero(weights)
            return pyo.Expression(expr=self._sum(self._numbers[used], weights[used]))

        cost, revenue = total_cost(model, problem), level(model, problem, "revenue")
        co2, homes = level(model, problem, "co2"), []
        for block, (future,), _ in self._blocks(("future",), model.every("future")):
            block.total_cost, block.revenue = total(cost[future]), total(revenue[future])
            block.net_cost = pyo.Expression(expr=block.total_cost - block.revenue)
            block.co2_t = total(co2[future])
            homes.append(block)
        chosen = np.concatenate([terms.column for terms, _ in self.whole.choices.parts.values()])
        self.root.fixed_cost = total(
            problem.periods.probability @ cost * np.isin(np.arange(model.columns), chosen)
        )
        weighted = zip(problem.periods.probability.tolist(), homes, strict=True)
        self.root.objective = pyo.Objective(expr=sum(p * home.net_cost for p, home in weighted))


def _restrictions(view: PyomoView, constraints: list[Any]) -> Restrictions:
    model = view.whole.model
    variables, number = list(view.columns), {id(v): n for n, v in enumerate(view.columns)}
    entries, limits = list[tuple[int, int, float]](), list[tuple[float, float]]()
    for constraint in constraints:
        terms = generate_standard_repn(constraint.body, quadratic=False)
        if not terms.is_linear():
            fault = f"the constraint {constraint.name} is not linear"
            raise InputError(Fault("customise", fault, "Write it as a weighted sum of variables"))
        for variable, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            if number.setdefault(id(variable), len(variables)) == len(variables):
                variables.append(variable)
            entries.append((len(limits), number[id(variable)], weight))
        low, high = _limits(constraint)
        limits.append((low - terms.constant, high - terms.constant))

    unused = 0, np.inf, False
    given = np.array(
        [unused if v is None else (*_limits(v), not v.is_continuous()) for v in variables], float
    ).T
    fixed = [(n, v.value) for n, v in enumerate(variables) if v is not None and v.fixed]
    for column, value in fixed:
        given[:2, column] = value
    lower, upper, whole = view.limits
    now = given[:, : view.count]
    for column in np.flatnonzero((now[0] > lower) | (now[1] < upper)).tolist():
        entries.append((len(limits), column, 1.0))
        limits.append((now[0, column], now[1, column]))
    for column in np.flatnonzero(now[2] > whole).tolist():  # made whole: it equals one that is
        entries += [(len(limits), column, 1.0), (len(limits), given.shape[1], -1.0)]
        given = np.column_stack([given, [-np.inf, np.inf, 1]])
        limits.append((0, 0))

    row, columns, weight = np.array(entries, float).reshape(-1, 3).T
    row, columns, parts = row.astype(np.intp), columns.astype(np.intp), []
    for family in view.families:
        if (own := (columns >= family.first) & (columns < family.first + length(family.at))).any():
            key = model.keys(family.at, family.axes)[columns[own] - family.first]
            parts.append(Entries(name_of(model, family), row[own], key, weight[own]))
    if (own := columns >= view.count).any():
        parts.append(Entries(OWN, row[own], columns[own] - view.count, weight[own]))
    low_limits, high_limits = np.array(limits, float).reshape(-1, 2).T
    return Restrictions(tuple(parts), low_limits, high_limits, given[:, view.count :])


def _limits(item: Any) -> tuple[float, float]:
    low, high = item.lb, item.ub
    return -np.inf if low is None else low, np.inf if high is None else high

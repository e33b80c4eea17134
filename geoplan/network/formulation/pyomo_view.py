"""The model in Pyomo, as a script and any other solver see it."""

from collections.abc import Callable, Iterator
from itertools import compress, product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import SumExpression

from geoplan.core.pyomo_form import weighted_sum
from geoplan.network.formulation import Formulation, formulate
from geoplan.network.formulation.algebra import SEASON, Axes, Family, Index, length
from geoplan.network.formulation.covers import add_covers
from geoplan.network.formulation.restrictions import ACCOUNTS, accounts
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from geoplan.network.program import ends_of
from geoplan.network.subprogram import Subprogram
from gisdata.geodesy import Floats, Ints


def to_pyomo(problem: Problem, kept: Design | None) -> Any:
    with PauseGC():  # collecting garbage would take a third of the time, and find none
        return PyomoView(formulate(problem), kept, lambda: None).root


class PyomoView:
    """Components are indexed by the study's own names. Futures, phases and seasons are blocks.

    The valid inequalities are there, but deactivated. They follow from the other constraints, so
    they would keep a rule in force after a script had removed it.

    Attributes:
        root: The Pyomo model.
        columns: The variable of each of the model's own columns, or None for a total; and then
            that of each of the `links`.
        rows: The number of each constraint in the array model, by its `id`.
        sums: For each of `ACCOUNTS` in each future, its terms and a variable to stand for them.
        variables: The same without the totals, which `is_variable` tells apart.
        bounds: The bounds of each column, and whether it is whole.
        kept: The columns that hold the design of `plan_from`.
    """

    def __init__(
        self, whole: Formulation, kept: Design | None, check_time: Callable[[], None]
    ) -> None:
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
        self._first_implied = model.rows
        add_covers(model, problem, whole.choices)
        program = model.to_program(np.zeros(model.columns))
        self.links = links = program.links(program.is_total)
        self._part = Subprogram.of(program, np.ones(model.columns, bool), links)
        # The view's columns are the model's own, with its totals unused, and then the links.
        self.families = list(model.variables)
        for kind in model.links:
            own, tails, heads = ends_of(kind.blocks, links)
            first = model.columns + int(own.argmax() if own.any() else 0)
            self.families.append(Family(kind.name, kind.axes, kind.at(tails, heads), first))
        self.count = model.columns + len(links)
        base, of_links = program.base, np.tile([0, np.inf, 0], (len(links), 1))
        self.bounds = np.vstack([np.column_stack([base.lower, base.upper, base.integer]), of_links])
        held = np.zeros(0) if kept is None else whole.values_of(kept)
        self.kept = set((decided := np.flatnonzero(~np.isnan(held))).tolist())
        self.bounds[decided, :2] = held[decided, None]
        self.rows: dict[int, int] = {}
        self.sums: list[tuple[Any, Any]] = []
        self._numbers = np.append(self._part.columns, np.arange(model.columns, self.count))
        self.columns: list[Any] = [None] * self.count
        self._future_of = np.zeros(self.count, np.intp)
        self._add_variables(check_time)
        self.is_variable = np.append(~program.is_total, np.ones(len(links), bool))
        self.variables = list(compress(self.columns, self.is_variable.tolist()))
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
        lower, upper, whole = self.bounds.T
        for family in self.families:
            self._future_of[family.numbers] = family.at.get("future", 0)
            for block, members, keys in self._blocks(family.axes, family.at):
                check_time()
                columns = members + family.first
                domain = pyo.NonNegativeIntegers if whole[columns].any() else pyo.NonNegativeReals
                if (
                    whole[columns].any() and (upper[columns] <= 1).all()
                ) or family.name == "existing":
                    domain, whole[columns] = pyo.Binary, True
                variable = pyo.Var(domain=domain) if keys is None else pyo.Var(keys, domain=domain)
                block.add_component(family.name, variable)
                for column, member in zip(columns.tolist(), variable.values(), strict=True):
                    self.columns[column] = member
        for column in np.flatnonzero((lower != 0) | np.isfinite(upper)).tolist():
            self.columns[column].bounds = float(lower[column]), float(upper[column])

    def _sum(self, columns: Ints, weights: Floats) -> Any:
        return weighted_sum(self.columns, columns, weights)

    def _add_constraints(self, check_time: Callable[[], None]) -> None:
        model, part, base = self.whole.model, self._part, self._part.whole.base
        matrix, position = part.program.matrix.tocsr(), np.full(model.rows, -1)
        position[part.rows] = np.arange(len(part.rows))

        def body(rows: Any, row: int) -> Any:
            span = slice(*rows.indptr[row : row + 2])
            return self._sum(self._numbers[rows.indices[span]], rows.data[span])

        def rule(row: int) -> Any:
            low, high = float(base.row_lower[row]), float(base.row_upper[row])
            if position[row] < 0:  # it has no variable
                return pyo.Constraint.Skip if low <= 0 <= high else pyo.Constraint.Infeasible
            total = body(matrix, position[row])
            if np.isfinite(high - low):
                return total == low if low == high else (low, total, high)
            return total <= high if high < np.inf else total >= low

        for family in model.constraints:
            for block, members, keys in self._blocks(family.axes, family.at):
                check_time()
                numbers = (members + family.first).tolist()
                if keys is None and not numbers:
                    continue
                rules = dict(zip(keys or [None] * len(numbers), map(rule, numbers), strict=True))
                made = (
                    pyo.Constraint(rule=rules[None])
                    if keys is None
                    else pyo.Constraint(keys, rule=rules)
                )
                block.add_component(family.name, made)
                found = dict(made.items())
                self.rows |= {
                    id(found[k]): n for k, n in zip(rules, numbers, strict=True) if k in found
                }
                if family.first >= self._first_implied:
                    made.deactivate()

        lists = []
        for block, _, _ in self._blocks(("future",), model.every("future")):
            block.flows_need_open_places = pyo.ConstraintList()
            lists.append(block.flows_need_open_places)
        bounds, eased = part.variable_upper_bounds(part.near(3))
        for row in np.flatnonzero(eased < 0).tolist():
            link = self._numbers[bounds.indices[bounds.indptr[row] : bounds.indptr[row + 1]].max()]
            lists[self._future_of[link]].add(body(bounds, row) <= 0)
        for implied in lists:
            implied.deactivate()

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
            return self._sum(self._numbers[used], weights[used])

        homes = [block for block, _, _ in self._blocks(("future",), model.every("future"))]
        tables = accounts(model, problem)
        for (name, _), table in zip(ACCOUNTS, tables, strict=True):
            for home, weights in zip(homes, table, strict=True):
                self.sums.append((total(weights), pyo.Var(name=name)))
                self.sums[-1][1].construct()
                # As one term of a sum, it is still whole after a script has added to that sum.
                home.add_component(name, pyo.Expression(expr=SumExpression([self.sums[-1][0]])))
        for home in homes:
            home.net_cost = pyo.Expression(expr=home.total_cost - home.revenue)
        chosen = np.concatenate([terms.column for terms, _ in self.whole.choices.parts.values()])
        fixed = problem.periods.probability @ tables[0] * np.isin(np.arange(model.columns), chosen)
        self.root.fixed_cost = pyo.Expression(expr=total(fixed))
        weighted = zip(problem.periods.probability.tolist(), homes, strict=True)
        self.root.objective = pyo.Objective(expr=sum(p * home.net_cost for p, home in weighted))

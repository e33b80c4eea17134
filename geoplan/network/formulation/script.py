"""Runs a script's `customise`, and translates what it changed from Pyomo to the array model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from geoplan.core.model import Customise
from geoplan.core.pyomo_form import store
from geoplan.core.script import Changes, Linear, Snapshot, bounds_of, refusal
from geoplan.network.formulation import Formulation, formulate
from geoplan.network.formulation.algebra import Family, length
from geoplan.network.formulation.pyomo_view import PyomoView
from geoplan.network.formulation.restrictions import (
    ACCOUNTS,
    OBJECTIVE,
    OWN,
    Entries,
    Limits,
    Name,
    Restrictions,
    name_of,
)
from geoplan.network.indexing import find_sorted
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from geoplan.network.program import Point
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True)
class Script:
    """A model in Pyomo as a script left it, and the same changes for the search."""

    view: PyomoView
    changes: Changes
    given: Restrictions
    own: list[Any]
    """The script's own variables. Any further ones in `given` have no place in Pyomo."""

    def load(self, formulation: Formulation, point: Point) -> None:
        """Put a plan's values in the Pyomo model, and check the script's constraints on them."""
        view = self.view
        flows = np.append(point.flows, 0)[find_sorted(view.links, point.links)]
        values = np.append(point.values[: view.count - len(flows)], flows)
        own = point.values[_first_own(formulation) :][: len(self.own)]
        values = np.append(values[view.is_variable], own)
        whole = np.append(view.bounds[view.is_variable, 2], self.given.own[2, : len(own)]) > 0
        store(view.root, view.variables + self.own, values, whole)
        used = {id(one) for row in self.changes.added for one in row.terms.variables}
        for total, stand_in in view.sums:
            stand_in.set_value(total() if id(stand_in) in used else 0)
        self.changes.check_plan()

    def name(self, formulation: Formulation, column: int) -> str:
        """What Pyomo calls a column of the programme."""
        number = column - _first_own(formulation)
        variable = self.view.columns[column] if number < 0 else (self.own[number:] or [None])[0]
        return getattr(variable, "name", "a flow")


def _first_own(formulation: Formulation) -> int:
    model = formulation.model
    return next((one.first for one in model.variables if one.name == OWN[0]), model.columns)


def run_script(
    problem: Problem, kept: Design | None, customise: Customise, check_time: Callable[[], None]
) -> Script:
    """Call `customise` with the whole model of the problem."""
    with PauseGC():  # collecting garbage would take a third of the time, and find none
        view = PyomoView(formulate(problem), kept, check_time)
        known = view.variables, view.bounds[view.is_variable]
        changes = Snapshot(view.root, view.sums, known).run(customise)
        check_time()
        return _Translation(view, changes).script()


class _Translation:
    """Variables are numbered: the view's columns, its sums, and then the script's own."""

    def __init__(self, view: PyomoView, changes: Changes) -> None:
        self._view, self._changes = view, changes
        self._variables = [*view.columns, *(stand_in for _, stand_in in view.sums)]
        self._first_own = len(self._variables)
        self._numbers = dict(zip(map(id, self._variables), range(self._first_own), strict=True))
        self._terms: list[tuple[int, list[int], list[float]]] = []
        self._limits: list[tuple[float, float]] = []
        self._hidden: list[tuple[float, float, bool]] = []

    def script(self) -> Script:
        changes = self._changes
        for row in changes.added:
            self._add_row(self._columns(row.terms), list(row.terms.weights), row.lower, row.upper)
        if changes.objective is not None:
            objective = changes.objective
            self._terms.append((OBJECTIVE, self._columns(objective), list(objective.weights)))
        own = self._variables[self._first_own :]
        if changes.objective is not None and changes.objective.constant:
            self._terms.append((OBJECTIVE, [self._hide(1, 1, False)], [changes.objective.constant]))
        wider = self._bounds()
        limits = np.vstack([bounds_of(own), np.reshape(self._hidden, (-1, 3))]).T
        rounded = np.ceil(limits[0] - 1e-9), np.floor(limits[1] + 1e-9)
        limits[:2] = np.where(limits[2] > 0, rounded, limits[:2])
        rows = [(self._view.rows[id(row)], low, high) for row, low, high in changes.limits]
        given = Restrictions(
            tuple(self._entries()),
            np.array([low for low, _ in self._limits], float),
            np.array([high for _, high in self._limits], float),
            own=limits,
            row_limits=self._by_family(self._view.whole.model.constraints, rows),
            wider_bounds=self._by_family(self._view.families, wider),
            rewrites_rules=changes.rewritten,
            as_seen=self._view.whole.problem,
        )
        return Script(self._view, changes, given, own)

    def _columns(self, terms: Linear) -> list[int]:
        found: list[Any] = list(map(self._numbers.get, map(id, terms.variables)))
        for position in [n for n, number in enumerate(found) if number is None]:
            found[position] = self._numbers[id(terms.variables[position])] = len(self._variables)
            self._variables.append(terms.variables[position])
        return found

    def _add_row(self, columns: list[int], weights: list[float], low: float, high: float) -> None:
        if np.isfinite([low, high]).any():
            self._terms.append((len(self._limits), columns, weights))
            self._limits.append((low, high))

    def _hide(self, lower: float, upper: float, whole: bool) -> int:
        """Add a variable that the script does not have."""
        self._hidden.append((lower, upper, whole))
        return len(self._variables) + len(self._hidden) - 1

    def _bounds(self) -> list[tuple[int, float, float]]:
        """Add a row for each bound that is tighter than it was. Gives those that are wider."""
        wider = []
        for variable, before, (lower, upper, whole) in self._changes.bounds:
            column = self._numbers[id(variable)]
            low, high = (lower if lower > before[0] else -np.inf), upper
            self._add_row([column], [1.0], low, high if upper < before[1] else np.inf)
            if whole > before[2]:  # it equals one that is whole
                self._add_row([column, self._hide(0, np.inf, True)], [1.0, -1.0], 0, 0)
            if lower < before[0] or upper > before[1]:
                if column in self._view.kept:
                    fault = f"{variable.name} has the value of the earlier plan in plan_from"
                    raise refusal(fault, "Leave its bounds as they are, or remove plan_from")
                wider.append((column, lower, upper))
        return wider

    def _entries(self) -> Iterator[Entries]:
        rows = np.repeat([row for row, _, _ in self._terms], [len(c) for _, c, _ in self._terms])
        columns, weights = (np.concatenate([[], *(t[n] for t in self._terms)]) for n in (1, 2))
        rows, columns = rows.astype(np.intp), columns.astype(np.intp)
        view, used = self._view, weights != 0
        account, future = np.divmod(columns - view.count, view.whole.model.sizes["future"])[:2]
        is_sum = (view.count <= columns) & (columns < self._first_own)
        parts = [
            *self._members(view.families, columns),
            *((name, is_sum & (account == n), future) for n, name in enumerate(ACCOUNTS)),
            (OWN, columns >= self._first_own, columns - self._first_own),
        ]
        for name, members, keys in parts:
            if (own := members & used).any():
                yield Entries(name, rows[own], keys[own], weights[own])

    def _members(self, families: list[Family], numbers: Ints) -> Iterator[tuple[Name, Flags, Ints]]:
        """Each family that some of these numbers are in, which those are, and their keys."""
        whole = self._view.whole
        for family in families:
            own = (numbers >= family.first) & (numbers < family.first + length(family.at))
            if own.any():
                keys = whole.model.keys(family.at, family.axes)[(numbers - family.first) * own]
                yield name_of(whole.problem, family), own, keys

    def _by_family(
        self, families: list[Family], limits: list[tuple[int, float, float]]
    ) -> tuple[Limits, ...]:
        table: Floats = np.array(limits, float).reshape(-1, 3).T
        return tuple(
            Limits(name, keys[own], table[1, own], table[2, own])
            for name, own, keys in self._members(families, table[0].astype(np.intp))
        )

"""A small Pyomo model that is solved many times, each time with a script's changes.

`chp` and `mix` hand such a model to the solver whole. `network` translates the changes instead.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.model import Customise
from geoplan.core.program import unbounded_column
from geoplan.core.pyomo_form import compile_model
from geoplan.core.script import Snapshot, active_objective, unbounded
from geoplan.core.solver import Outcome

# A bound this near, as a share of the objective's terms, differs only by rounding.
_ROUNDING = 1e-8

Values = list[tuple[Any, float | None]]
"""Each variable of a model, with a value."""


class ScriptedModel:
    """Without a script, it is the model as it was built."""

    def __init__(self, model: Any, customise: Customise | None) -> None:
        self.model, self._own_sense = model, active_objective(model).sense
        self._snapshot = Snapshot(model) if customise else None
        self._changes = self._snapshot.run(customise) if self._snapshot and customise else None

    @property
    def changed_rules(self) -> frozenset[str]:
        return self._changes.rules if self._changes else frozenset()

    @property
    def has_script_objective(self) -> bool:
        return self._changes is not None and self._changes.objective is not None

    @property
    def maximises(self) -> bool:
        return bool(active_objective(self.model).sense == pyo.maximize)

    def own_expressions(self) -> AbstractContextManager[None]:
        return self._snapshot.own_expressions() if self._snapshot else nullcontext()

    def values(self) -> Values:
        return [(one, one.value) for one in self.model.component_data_objects(pyo.Var)]

    def may_be_zero(self, variables: list[Any]) -> bool:
        """Set these variables to 0, unless the script's constraints, bounds or objective mind."""
        changes, before = self._changes, [(one, one.value) for one in variables]
        if changes is None:
            return True
        counted = {id(one) for one in changes.objective.variables} if changes.objective else set()
        if any(one.value and (one.fixed or one.lb or id(one) in counted) for one in variables):
            return False
        restore([(one, 0) for one in variables])
        if is_needed := changes.broken_row() is not None:
            restore(before)
        return not is_needed

    def checked(self, outcome: Outcome, *, rows: bool = True) -> Outcome:
        """Raises if the script has left the model unbounded, or if the plan breaks its rules."""
        if self._changes is None:
            return outcome
        if outcome.objective is not None:
            if rows:
                self._changes.check_plan()
        elif outcome.status in ("infeasible", "unbounded") and (form := compile_model(self.model)):
            column = unbounded_column(form.program)
            if column is not None:
                raise unbounded(form.variables[column].name)
        return outcome

    def best_by_script(self, solve: Callable[[], Outcome]) -> Outcome:
        """Solve for the script's objective. Of the plans that tie, take the best by the study's."""
        assert self._snapshot and self._changes and self._changes.objective
        terms = self._changes.objective
        if (outcome := self.checked(solve())).objective is None:
            return outcome
        aim, values, sign = terms.expression(), self.values(), 1 - 2 * self.maximises
        size = sum(abs(w * v.value) for v, w in zip(terms.variables, terms.weights, strict=True))
        tied = [sign * (aim - pyo.value(aim)) <= 0] if terms.variables else []
        with for_now(self.model, self._snapshot.objective.expression(), self._own_sense, *tied):
            if solve().objective is None:
                restore(values)
        self._changes.check_plan()
        value = float(pyo.value(aim))
        bound = sign * checked_lower_bound(sign * outcome.bound, sign * value, max(size, 1e-9))
        if abs(bound - value) <= _ROUNDING * max(size, max(map(abs, terms.weights), default=0)):
            bound = value  # or an optimum of 0 would have a gap of 100%
        return replace(outcome, objective=value, bound=bound, duals={})


def restore(values: Values) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)


@contextmanager
def for_now(
    model: Any, objective: Any, sense: Any, *rules: Any, instead_of: Iterable[str] = ()
) -> Iterator[Any]:
    """The model with another objective, and further rules in place of those of these names.

    Gives the list of the further rules.
    """
    replaced = [model.component(name) for name in instead_of]
    usual = [row for one in replaced if one is not None for row in one.values() if row.active]
    usual.append(active_objective(model))
    for component in usual:
        component.deactivate()
    model.geoplan_passing = passing = pyo.Block()
    passing.objective, passing.rules = (
        pyo.Objective(expr=objective, sense=sense),
        pyo.ConstraintList(),
    )
    for rule in rules:
        passing.rules.add(rule)
    try:
        yield passing.rules
    finally:
        model.del_component(passing)
        for component in usual:
            component.activate()

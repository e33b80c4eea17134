"""Runs a script's `customise` on a Pyomo model, and finds out what it changed.

The model's contents are recorded before the script runs, and compared afterwards. So it makes no
difference whether a script edits a constraint, replaces it, or changes an expression that is part
of it. Whatever is not linear, or could not be reported as a plan, is refused by name.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter, is_
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, replace_expressions
from pyomo.repn import generate_standard_repn

from geoplan.core.model import Customise
from geoplan.errors import InfeasibleError
from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Floats

_ROUNDING = 1e-12
_FEASIBILITY = 1e-6
# Any other kind of component states a rule that a linear solver would not see.
_UNDERSTOOD = {
    "Block", "BooleanVar", "BuildAction", "BuildCheck", "Constraint", "Expression",
    "ExternalFunction", "Objective", "Param", "Piecewise", "Port", "RangeSet", "Set", "SetOf",
    "Suffix", "Var",
}  # fmt: skip


class Linear(NamedTuple):
    """A weighted sum of variables, and a constant."""

    variables: Sequence[Any]
    weights: Sequence[float]
    constant: float

    def expression(self) -> Any:
        terms = zip(self.weights, self.variables, strict=True)
        return pyo.quicksum(weight * variable for weight, variable in terms) + self.constant


class Row(NamedTuple):
    """A constraint. Its limits are on its terms, whose constant is 0."""

    constraint: Any
    terms: Linear
    lower: float
    upper: float


@dataclass(frozen=True)
class Changes:
    """How a model differs from what it was before the script ran."""

    added: list[Row]
    """The script's constraints, and those of the model whose terms it changed."""
    limits: list[tuple[Any, float, float]]
    """The model's own constraints that have other limits. One that is gone has infinite limits."""
    bounds: list[tuple[Any, Floats, Floats]]
    """The model's own variables that have other bounds, with `bounds_of` before and after."""
    rules: frozenset[str]
    """The names of the constraints that changed, and of the variables whose bounds were widened."""
    rewritten: bool
    """Whether any of those constraints has other terms."""
    objective: Linear | None
    """None if it is the model's own."""
    maximises: bool

    def check_plan(self) -> None:
        """Raise unless the values in the model's variables keep the script's constraints."""
        if row := self.broken_row():
            raise refusal(
                f"the solver cannot keep the constraint {row.constraint.name} accurately",
                "Bring its coefficients closer in size, for example with a smaller big M",
            )

    def broken_row(self) -> Row | None:
        for row in self.added:
            weights = np.array(row.terms.weights, float)
            terms = weights * np.array([variable.value for variable in row.terms.variables], float)
            # Whole numbers are exact, so a large coefficient on one does not widen the tolerance.
            inexact = np.array([one.is_continuous() for one in row.terms.variables], bool)
            size = np.abs(weights) * np.where(inexact, 1, _FEASIBILITY)
            slack = _FEASIBILITY * (
                np.abs(terms).sum() + size.max(initial=0 if len(size) else _FEASIBILITY)
            )
            if not row.lower - slack <= terms.sum() <= row.upper + slack:
                return row
        return None


class _Before(NamedTuple):
    constraint: Any
    terms: Linear | tuple[Any, ...]
    """A plain tuple holds the arguments of a `LinearExpression`, which cannot be changed."""
    lower: float
    upper: float


def refusal(fault: str, remedy: str) -> InputError:
    return InputError(Problem("customise", fault, remedy))


def unbounded(variable: str) -> InputError:
    fault = f"the objective has no optimum, since {variable} can improve it without end"
    return refusal(fault, "Add a bound or a constraint that limits it")


def no_plan_as_left() -> InfeasibleError:
    return InfeasibleError(
        "No plan is feasible in the model as customise left it. The script changed some of the "
        "study's own rules. Run the study without it, to see whether the script is the cause."
    )


def changed_rules_warning(rules: Collection[str]) -> str:
    return (
        f"customise changed these rules of the study: {listing(sorted(rules), len(rules))}. "
        "The plan keeps them as the script left them, and the audit skips them."
    )


def bounds_of(variables: Sequence[Any]) -> Floats:  # variable; lower bound, upper bound, is whole
    """A fixed variable has its value as both bounds, as it does for any solver of Pyomo's."""
    # A model may have millions of variables, and these loops run in C.
    table, count = np.empty((len(variables), 3)), len(variables)
    bounds = chain.from_iterable(map(attrgetter("bounds"), variables))
    table[:, :2] = np.array(list(bounds), float).reshape(-1, 2)
    domains = np.fromiter(map(id, map(attrgetter("domain"), variables)), np.intp, count)
    _, first, domain = np.unique(domains, return_index=True, return_inverse=True)
    table[:, 2] = np.array([not variables[n].is_continuous() for n in first.tolist()])[domain]
    fixed = np.flatnonzero(np.fromiter(map(attrgetter("fixed"), variables), bool, count)).tolist()
    table[fixed, :2] = np.array([variables[number].value for number in fixed], float)[:, None]
    return np.where(np.isnan(table), [-np.inf, np.inf, 0], table)


def active_objective(model: Any) -> Any:
    found = list(model.component_data_objects(pyo.Objective, active=True))
    if len(found) != 1:
        names = listing([one.name for one in found])
        fault = f"the objectives {names} are all active" if found else "no objective is active"
        raise refusal(fault, "Leave exactly one active, and call deactivate() on any other")
    return found[0]


class Snapshot:
    """The contents of a model before a script changes it.

    Args:
        model: It has one active objective.
        sums: Long sums within the model's expressions, each with a free variable of no model that
            stands for it. They are then neither compared nor read term by term.
        known: All its variables and their `bounds_of`, where the caller has them at hand.
    """

    def __init__(
        self,
        model: Any,
        sums: Sequence[tuple[Any, Any]] = (),
        known: tuple[Sequence[Any], Floats] | None = None,
    ) -> None:
        self.model = model
        self._sums = [(total, tuple(total.args), stand_in) for total, stand_in in sums]
        self._stand_ins = {id(total): stand_in for total, stand_in in sums}
        self._free = {id(stand_in) for _, stand_in in sums}
        self._blocks = list(model.block_data_objects())  # so that no other object takes their ids
        self._components = [(one, one.name, len(one)) for one in model.component_objects(pyo.Var)]
        if known is None:
            variables = [one for whole, _, _ in self._components for one in whole.values()]
            known = variables, bounds_of(variables)
        self._variables, self._bounds = known
        self._expressions = [(e, e.expr) for e in model.component_data_objects(pyo.Expression)]
        # A parameter within a term can change while the term stays the same object.
        self._has_parameters = any(True for _ in model.component_objects(pyo.Param))
        self._rows = {key: self._record(row) for key, row in self._active_rows()}
        objective = active_objective(model)
        self.objective = self._terms(objective.expr, objective)
        self._sense = objective.sense

    def run(self, customise: Customise) -> Changes:
        """Call the script, and compare the model with the record."""
        returned = customise(self.model)
        if isinstance(returned, pyo.ConcreteModel) and returned is not self.model:
            fault = "the function returned another model, which would not be solved"
            raise refusal(fault, "Change the model that it is given")
        self._check_components()
        self._stand_ins = {
            id(total): stand_in for total, args, stand_in in self._sums if _same(total.args, args)
        }
        bounds, widened = self._changed_bounds()
        objective = active_objective(self.model)
        with _unfixed([one for one, _, after in bounds if one.fixed]):
            new, limits, names, rewritten = self._changed_rows()
            terms = self._linear(objective.expr)
        is_own = (
            terms is not None
            and objective.sense == self._sense
            and math.isclose(_ratio(terms, self.objective), 1, rel_tol=_ROUNDING)
            and math.isclose(terms.constant, self.objective.constant, rel_tol=_ROUNDING)
        )
        return Changes(
            [self._row(constraint) for constraint in new],
            limits,
            bounds,
            frozenset(names | widened),
            rewritten,
            None if is_own else self._terms(objective.expr, objective),
            objective.sense == pyo.maximize,
        )

    @contextmanager
    def own_expressions(self) -> Iterator[None]:
        """Within this, named expressions such as `total_cost` mean what the study means by them."""
        now = [(named, named.expr) for named, _ in self._expressions]
        for named, expression in self._expressions:
            named.expr = expression
        try:
            yield
        finally:
            for named, expression in now:
                named.expr = expression

    def _active_rows(self) -> Iterator[tuple[tuple[int, str, Any], Any]]:
        for component in self.model.component_objects(pyo.Constraint, active=True):
            home, name = id(component.parent_block()), component.local_name
            yield from (((home, name, key), row) for key, row in component.items() if row.active)

    def _record(self, constraint: Any) -> _Before:
        body, lower, upper = _sides(constraint)
        if type(body) is LinearExpression and not self._has_parameters:
            return _Before(constraint, tuple(body.args), lower, upper)
        return _Before(constraint, self._terms(body, constraint), lower, upper)

    def _linear(self, expression: Any) -> Linear | None:
        if self._stand_ins and (
            type(expression) is not LinearExpression or id(expression) in self._stand_ins
        ):
            expression = replace_expressions(expression, self._stand_ins)
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            return None
        return Linear(terms.linear_vars, terms.linear_coefs, terms.constant)

    def _terms(self, expression: Any, owner: Any) -> Linear:
        kind = "objective" if owner.ctype is pyo.Objective else "constraint"
        if (terms := self._linear(expression)) is None:
            fault = f"the {kind} {owner.name} is not linear"
            raise refusal(fault, "Write it as a weighted sum of variables")
        if not np.isfinite(np.array([*terms.weights, terms.constant], float)).all():
            fault = f"the {kind} {owner.name} has a coefficient that is infinite or not a number"
            raise refusal(fault, "Look for missing values in the data that it is made from")
        homes = {id(home := one.parent_component()): home for one in terms.variables}
        for home in (one for key, one in homes.items() if key not in self._free):
            if home.model() is not self.model:
                fault = f"the {kind} {owner.name} uses {home.name}, which is not in this model"
                raise refusal(fault, "Use the variables of the model that the function is given")
        return terms

    def _row(self, constraint: Any) -> Row:
        body, lower, upper = _sides(constraint)
        terms = self._terms(body, constraint)
        limits = lower - terms.constant, upper - terms.constant
        return Row(constraint, terms._replace(constant=0.0), *limits)

    def _changed_rows(self) -> tuple[list[Any], list[tuple[Any, float, float]], set[str], bool]:
        unseen, new, rewritten = dict(self._rows), [], False
        limits: dict[tuple[int, str, Any], tuple[Any, float, float]] = {}
        for key, constraint in self._active_rows():
            if (before := unseen.get(key)) is None:
                new.append(constraint)
            elif (now := self._limits_like(before, constraint)) is None:
                new.append(constraint)
                rewritten = True
            else:
                del unseen[key]
                if not all(map(_is_close, now, before[2:])):
                    limits[key] = before.constraint, *now
        limits |= {key: (one.constraint, -math.inf, math.inf) for key, one in unseen.items()}
        return new, list(limits.values()), {name for _, name, _ in limits}, rewritten

    def _limits_like(self, before: _Before, constraint: Any) -> tuple[float, float] | None:
        """Its limits on the terms that it had. None unless it has a multiple of those terms."""
        body, lower, upper = _sides(constraint)
        if isinstance(before.terms, Linear):
            old: Linear | None = before.terms
        elif type(body) is LinearExpression and _same(body.args, before.terms):
            return lower, upper
        else:
            old = self._linear(LinearExpression(list(before.terms)))
        if old is None or (terms := self._linear(body)) is None:
            return None
        if math.isnan(ratio := _ratio(terms, old)):
            return None
        low, high = sorted((one - terms.constant) / ratio + old.constant for one in (lower, upper))
        return (low, high) if lower <= upper else (high, low)

    def _check_components(self) -> None:
        for block in self.model.block_data_objects(active=True):
            for kind in block.collect_ctypes(active=True, descend_into=False):
                parts = block.component_objects(kind, active=True, descend_into=False)
                if kind.__name__ not in _UNDERSTOOD and (part := next(parts, None)) is not None:
                    raise refusal(
                        f"the {kind.__name__} {part.name} cannot be solved",
                        "Write it with binary variables and linear constraints, or apply a Pyomo "
                        "transformation that does so",
                    )
        own = {id(variable) for variable, _, _ in self._components}
        for variable, name, count in self._components:
            if variable.model() is not self.model or len(variable) != count:
                fault = f"the variable {name} was deleted or replaced"
                raise refusal(fault, "Keep it, and call fix(0) on what must not be used")
        for variable in self.model.component_objects(pyo.Var):
            if id(variable) not in own:
                _check_variables(list(variable.values()))

    def _changed_bounds(self) -> tuple[list[tuple[Any, Floats, Floats]], set[str]]:
        now, changed, widened = bounds_of(self._variables), [], set[str]()
        for number in np.flatnonzero((now != self._bounds).any(axis=1)).tolist():
            variable, before, after = self._variables[number], self._bounds[number], now[number]
            _check_variables([variable], may_be_empty=True)
            if after[0] < min(before[0], 0):
                raise refusal(f"{variable.name} may be negative", "Give it a lower bound of 0")
            if before[2] and not (after[2] or (after[0] == after[1] and after[0] % 1 == 0)):
                raise refusal(
                    f"{variable.name} is no longer a whole number, so no plan could be reported",
                    "To solve a relaxation, give the model of geoplan.build to a solver",
                )
            if before[2] and before[1] == 1 and after[1] >= 2:
                raise refusal(f"{variable.name} may be above 1", "Leave it binary")
            changed.append((variable, before, after))
            if after[0] < before[0] or after[1] > before[1]:
                widened.add(variable.parent_component().local_name)
        return changed, widened


def _check_variables(variables: Sequence[Any], *, may_be_empty: bool = False) -> None:
    for variable, (lower, upper, whole) in zip(variables, bounds_of(variables), strict=True):
        if variable.fixed and not math.isfinite(lower):
            raise refusal(f"{variable.name} is fixed without a value", "Give one, as in fix(0)")
        if whole and not variable.is_integer():
            fault = f"the domain of {variable.name} is neither continuous nor the whole numbers"
            raise refusal(fault, "Choose its value with a binary variable for each member")
        if whole and variable.fixed and lower % 1:
            raise refusal(f"{variable.name} is fixed at {lower:g}", "Give it a whole number")
        if lower > upper and not may_be_empty:
            fault = f"the lower bound of {variable.name} is above its upper bound"
            raise refusal(fault, "Correct one of them")


def _sides(constraint: Any) -> tuple[Any, float, float]:
    lower, body, upper = constraint.to_bounded_expression()
    lower = -math.inf if lower is None else float(pyo.value(lower))
    upper = math.inf if upper is None else float(pyo.value(upper))
    if not (lower < math.inf and upper > -math.inf):
        fault = f"the constraint {constraint.name} has a limit that is not a number"
        raise refusal(fault, "Look for missing values in the data that it is made from")
    return body, lower, upper


def _same(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(map(is_, first, second))


def _is_close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_ROUNDING)


def _ratio(terms: Linear, others: Linear) -> float:
    """The factor that turns the other terms into these, or NaN if there is none."""
    own, theirs = _by_id(terms), _by_id(others)
    if own.keys() != theirs.keys():
        return math.nan
    ratios = [weight / theirs[key] for key, weight in own.items()] or [1.0]
    return ratios[0] if _is_close(min(ratios), max(ratios)) else math.nan


def _by_id(terms: Linear) -> Mapping[int, float]:
    return {id(v): w for v, w in zip(terms.variables, terms.weights, strict=True) if w}


@contextmanager
def _unfixed(variables: Sequence[Any]) -> Iterator[None]:
    """Pyomo reads a fixed variable as a constant, so its constraints would seem to have changed."""
    for variable in variables:
        variable.unfix()
    try:
        yield
    finally:
        for variable in variables:
            variable.fix()

"""From a Pyomo model to arrays, and from arrays and solutions back to Pyomo."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins import standard_form
from scipy import sparse

from geoplan.core.program import Program, row_scales
from gisdata.geodesy import Flags, Floats, Ints

_ROUNDING = 1e-7
_OBJECTIVE_RANGE = 1.0, 1e6
_MIXED_ROWS = (  # Pyomo 6.11 renamed the option
    {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}
    if hasattr(standard_form, "StandardFormFormat")
    else {"mixed_form": True}
)


@dataclass(frozen=True)
class Compiled:
    program: Program
    variables: list[Any]
    constraints: list[Any]
    """One for each row. A constraint with two limits has two."""
    unit: float
    """The model's objective is this times the programme's. It is negative for a maximum."""
    scales: Floats
    """Each row is this times its constraint."""


def compile_model(model: Any) -> Compiled | None:
    """None if the variables that are fixed break a constraint by themselves."""
    try:
        return _compile(model)
    except InfeasibleConstraintException:
        pass
    # Pyomo tests a row without free variables exactly, so that 1.1 + 2.2 <= 3.3 fails.
    settled = []
    for row in model.component_data_objects(pyo.Constraint, active=True):
        if (terms := generate_standard_repn(row.body)).is_constant():
            slack = _ROUNDING * max(abs(terms.constant), 1)
            low, high = (-np.inf if row.lb is None else row.lb), row.ub
            if terms.constant < low - slack or (high is not None and terms.constant > high + slack):
                return None
            settled.append(row)
    try:
        for row in settled:
            row.deactivate()
        return _compile(model)
    finally:
        for row in settled:
            row.activate()


def _compile(model: Any) -> Compiled:
    form = standard_form.LinearStandardFormCompiler().write(model, set_sense=None, **_MIXED_ROWS)
    (objective,) = form.objectives
    cost, entries = form.c.toarray()[0].astype(float), form.A.tocoo()
    unit = _objective_unit(cost) * (-1 if objective.sense == pyo.maximize else 1)
    scales = row_scales(entries.row, entries.data, len(form.rows))
    limit = np.array(form.rhs, float) * scales
    limits = np.array([column.bounds for column in form.columns], dtype=float).reshape(-1, 2)
    sides = np.array([row.bound_type for row in form.rows])
    program = Program(
        cost / unit,
        np.where(np.isnan(limits[:, 0]), -np.inf, limits[:, 0]),
        np.where(np.isnan(limits[:, 1]), np.inf, limits[:, 1]),
        np.array([not column.is_continuous() for column in form.columns], bool),
        sparse.csc_array(sparse.diags_array(scales) @ form.A),
        np.where(sides <= 0, limit, -np.inf),
        np.where(sides >= 0, limit, np.inf),
        float(form.c_offset[0]) / unit,
    )
    return Compiled(program, form.columns, [row.constraint for row in form.rows], unit, scales)


def _objective_unit(cost: Floats) -> float:
    """A power of two, so that the solver sees coefficients of about one size in any currency."""
    largest = float(np.abs(cost).max(initial=0)) or 1.0
    return float(2.0 ** round(np.log2(largest / np.clip(largest, *_OBJECTIVE_RANGE))))


def weighted_sum(variables: Sequence[Any], columns: Ints, weights: Floats) -> Any:
    """The sum of some of the variables. Pyomo's own operators would take several times as long."""
    terms = zip(weights.tolist(), map(variables.__getitem__, columns.tolist()), strict=True)
    return LinearExpression([t[1] if t[0] == 1 else MonomialTermExpression(t) for t in terms])


def store(model: Any, variables: list[Any], values: Floats, whole: Flags) -> None:
    """Give the variables these values. Those that are `whole` are rounded."""
    numbers: list[float] = values.tolist()
    for position in np.flatnonzero(whole).tolist():
        numbers[position] = round(numbers[position])
    for variable, value in zip(variables, numbers, strict=True):
        variable.set_value(value, True)  # without validation, which would object to rounding
    # A variable in no constraint never reaches the solver.
    for component in model.component_objects(pyo.Var):
        for variable in [one for one in component.values() if one.value is None]:
            upper = np.inf if variable.ub is None else variable.ub
            variable.set_value(min(max(variable.lb or 0, 0), upper), skip_validation=True)

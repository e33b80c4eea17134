"""From a Pyomo model to arrays, and from a solution back to the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins import standard_form

from geoplan.core.program import Program
from gisdata.geodesy import Floats

_ROUNDING = 1e-7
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
    sign: int
    """-1 if the model maximises, so that the programme's objective is the negative of its own."""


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
    sign = -1 if objective.sense == pyo.maximize else 1
    limits = np.array([column.bounds for column in form.columns], dtype=float).reshape(-1, 2)
    sides = np.array([row.bound_type for row in form.rows])
    program = Program(
        sign * form.c.toarray()[0].astype(float),
        np.where(np.isnan(limits[:, 0]), -np.inf, limits[:, 0]),
        np.where(np.isnan(limits[:, 1]), np.inf, limits[:, 1]),
        np.array([not column.is_continuous() for column in form.columns], bool),
        form.A.tocsc(),
        np.where(sides <= 0, form.rhs, -np.inf),
        np.where(sides >= 0, form.rhs, np.inf),
        sign * float(form.c_offset[0]),
    )
    return Compiled(program, form.columns, [row.constraint for row in form.rows], sign)


def store(model: Any, variables: list[Any], values: Floats) -> None:
    for column, value in zip(variables, values.tolist(), strict=True):
        column.set_value(value if column.is_continuous() else round(value), skip_validation=True)
    # A variable in no constraint never reaches HiGHS.
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.set_value(max(variable.lb or 0, min(variable.ub or 0, 0)))

"""Solves Pyomo models with HiGHS, within one time limit for the whole run."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NoReturn

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from geoplan.core.monitor import Monitor
from geoplan.errors import TimeLimitError
from geoplan.study.schema import SolverSection
from gisdata.errors import InputError, Problem

Stop = Literal["time_limit", "interrupted"]
Ending = Literal["optimal", "infeasible", "unbounded", "node_limit"] | Stop
Watch = Callable[[float, float], bool]
"""Hears the best objective and the bound as they move, and says whether that is enough."""

_MIXED_ROWS = StandardFormFormat.MIXED_STANDARD_FORM
_UNDECIDED = ("kUnknown", "kSolveError", "kNotset")
_ENDINGS: dict[str, Ending] = {
    "kOptimal": "optimal",
    "kModelEmpty": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time_limit",
    "kSolutionLimit": "node_limit",
}


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. With an `objective`, the solution is in the model's variables."""

    status: Ending
    objective: float | None = None
    bound: float = math.nan
    duals: dict[Any, float] = field(default_factory=dict)
    """Of a linear model: the objective's change for a unit rise in each constraint's limit."""


def relative_gap(objective: float, bound: float) -> float:
    """The distance to the bound as a share of the objective, or of 1 if that is smaller."""
    return abs(objective - bound) / max(abs(objective), 1.0)


class Solver:
    """HiGHS for one run. The clock starts when it is made."""

    def __init__(self, settings: SolverSection, monitor: Monitor) -> None:
        self.settings = settings
        self.monitor = monitor
        self.deadline = time.monotonic() + (settings.time_limit_s or math.inf)
        # HiGHS keeps one pool of threads for the process, sized by its first solve.
        highspy.Highs.resetGlobalScheduler(True)

    @property
    def stopped(self) -> Stop | None:
        """Why the search must end now, if it must."""
        if self.monitor.interrupted:
            return "interrupted"
        return "time_limit" if time.monotonic() >= self.deadline else None

    def give_up(self) -> NoReturn:
        """End a run that was stopped before it had any plan."""
        if self.monitor.interrupted:
            raise KeyboardInterrupt
        raise TimeLimitError(
            f"Time ran out after {self.settings.time_limit_s:g} s, before any plan was found. "
            "Raise solver.time_limit_s."
        )

    def solve(
        self,
        model: Any,
        *,
        gap: float | None = None,
        start: bool = False,
        finish: bool = False,
        watch: Watch | None = None,
        options: Mapping[str, float | str] | None = None,
    ) -> Outcome:
        """Solve a linear or mixed-integer model.

        `start` hands HiGHS the integer variables' present values as a first plan. `finish` runs
        past the time limit and Ctrl-C, for the short solves that complete a plan already found.
        `options` go to HiGHS.
        """
        if not finish and (stop := self.stopped):
            return Outcome(stop)
        try:
            form = LinearStandardFormCompiler().write(model, format=_MIXED_ROWS, set_sense=None)
        except InfeasibleConstraintException:
            return Outcome("infeasible")
        highs, integers = _load(form)
        options = {
            "mip_rel_gap": self.settings.gap if gap is None else gap,
            "threads": self.settings.threads or 0,
            "time_limit": math.inf if finish else max(self.deadline - time.monotonic(), 0.0),
            **(options or {}),
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if start and (known := [i for i in integers if form.columns[i].value is not None]):
            values = np.round([form.columns[i].value for i in known]).astype(float)
            highs.setSolution(len(known), np.array(known, dtype=np.int32), values)
        if not finish:
            self._listen(highs, watch or self._show_gap, integer=bool(integers))
        highs.run()
        # Simplex can fail to decide a programme that is only just infeasible.
        for method in () if integers else ("simplex", "ipm"):
            if highs.getModelStatus().name in _UNDECIDED:
                highs.clearSolver()
                highs.setOptionValue("presolve", "on")
                highs.setOptionValue("solver", method)
                highs.run()
        return self._outcome(highs, form, model, integer=bool(integers))

    def _show_gap(self, objective: float, bound: float) -> bool:
        self.monitor.searching(objective, relative_gap(objective, bound))
        return False

    def _listen(self, highs: Any, watch: Watch, *, integer: bool) -> None:
        # Python notices Ctrl-C only while it runs, which these calls let it do.
        def hear(event: Any) -> None:
            enough = integer and watch(
                event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
            )
            if enough or self.stopped:
                event.interrupt()

        (highs.cbMipInterrupt if integer else highs.cbSimplexInterrupt).subscribe(hear)

    def _outcome(self, highs: Any, form: Any, model: Any, *, integer: bool) -> Outcome:
        code, info = highs.getModelStatus().name, highs.getInfo()
        status = (self.stopped or "optimal") if code == "kInterrupt" else _ENDINGS.get(code)
        if status is None:
            raise RuntimeError(f"HiGHS ended with {code}")
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status != "optimal" and not (integer and found and status != "unbounded"):
            return Outcome(status, bound=info.mip_dual_bound if integer else math.nan)
        solution = highs.getSolution()
        _store(model, form.columns, solution.col_value)
        objective = info.objective_function_value if form.columns else float(form.c_offset.sum())
        if integer:
            return Outcome(status, objective, info.mip_dual_bound)
        duals: dict[Any, float] = {}
        for row, dual in zip(form.rows, solution.row_dual, strict=True):
            duals[row.constraint] = duals.get(row.constraint, 0.0) + dual
        return Outcome(status, objective, objective, duals)


def _load(form: Any) -> tuple[Any, list[int]]:
    """HiGHS holding a compiled model, and the positions of its integer variables."""
    highs = highspy.Highs()
    highs.silent()
    lp, matrix = highspy.HighsLp(), form.A.tocsc()
    lp.num_row_, lp.num_col_ = len(form.rows), len(form.columns)
    limits = np.array([column.bounds for column in form.columns], dtype=float).reshape(-1, 2)
    lp.col_lower_ = np.where(np.isnan(limits[:, 0]), -np.inf, limits[:, 0])
    lp.col_upper_ = np.where(np.isnan(limits[:, 1]), np.inf, limits[:, 1])
    sides = np.array([row.bound_type for row in form.rows])
    lp.row_lower_ = np.where(sides <= 0, form.rhs, -np.inf)
    lp.row_upper_ = np.where(sides >= 0, form.rhs, np.inf)
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    (objective,) = form.objectives
    lp.col_cost_, lp.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    if objective.sense == pyo.maximize:
        lp.sense_ = highspy.ObjSense.kMaximize
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        fault = "a figure is too large for the solver"
        raise InputError(Problem("study", fault, "Check its units, or give money in thousands"))
    integers = [i for i, column in enumerate(form.columns) if not column.is_continuous()]
    kinds = np.ones(len(integers), dtype=np.uint8)
    highs.changeColsIntegrality(len(integers), np.array(integers, dtype=np.int32), kinds)
    return highs, integers


def _store(model: Any, columns: list[Any], values: list[float]) -> None:
    for column, value in zip(columns, values, strict=True):
        column.set_value(value if column.is_continuous() else round(value), skip_validation=True)
    # A variable in no constraint never reaches HiGHS.
    for variable in model.component_data_objects(pyo.Var):
        if variable.value is None:
            variable.set_value(max(variable.lb or 0, min(variable.ub or 0, 0)))

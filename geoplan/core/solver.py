"""Solves Pyomo models and arrays, within one time limit for the whole run."""

import copy
import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, Self

import highspy
import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.core.program import Ending, Program, Solution, Stop, load
from geoplan.errors import TimeLimitError
from geoplan.study.schema import SolverSection
from gisdata.errors import InputError, Problem
from gisdata.geodesy import Floats
from gisdata.processes import core_count

Watch = Callable[[float, float], bool]
"""Hears the best objective and the bound as they move, and says whether that is enough."""

Options = Mapping[str, bool | int | float | str]

# In a smaller linear programme, listening for Ctrl-C would take longer than the pivots.
_LONG_SOLVE_COLUMNS = 20_000
_POLISH_S, _DIGITS_WRITTEN = 5.0, 1e-6
_UNDECIDED = ("kUnknown", "kSolveError", "kNotset")
_ENDINGS: dict[str, Ending] = {
    "kOptimal": "optimal",
    "kModelEmpty": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time_limit",
    "kSolutionLimit": "undecided",
    "kUnknown": "undecided",
}


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. With an `objective`, the solution is in the model's variables."""

    status: Ending
    objective: float | None = None
    bound: float = math.nan
    duals: dict[Any, float] = field(default_factory=dict)
    """Of a linear model: the objective's change for a unit rise in each constraint's limit."""


def check_settings(settings: SolverSection, monitor: Monitor) -> None:
    """Raise if the study names a solver that is not installed, or an option that HiGHS lacks."""
    if settings.uses_pyomo:
        from geoplan.core.other_solvers import check_installed  # Pyomo is slow to load

        for warning in check_installed(str(settings.name)):
            monitor.warn(warning)
        return
    for name, value in settings.options.items():
        highs = highspy.Highs()
        highs.silent()
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            fault = f"HiGHS has no option {name} that may be {value!r}"
            remedy = "Correct it, or give the solver that it is for as solver.name"
            raise InputError(Problem(f"solver.options.{name}", fault, remedy))


def relative_gap(objective: float, bound: float) -> float:
    """The distance to the bound as a share of the objective, or of 1 if that is smaller."""
    return abs(objective - bound) / max(abs(objective), 1.0)


def script_gap(objective: float, bound: float) -> float:
    """The same for a script's objective, which may be in any unit and so has no least size."""
    if not math.isfinite(bound):
        return math.inf
    return abs(objective - bound) / max(abs(objective), abs(bound)) if objective != bound else 0.0


class Solver:
    """HiGHS, and any solver that the study names, for one run. The clock starts when it is made."""

    def __init__(self, settings: SolverSection, monitor: Monitor) -> None:
        self.settings = settings
        self.monitor = monitor
        self.deadline = time.monotonic() + (settings.time_limit_s or math.inf)
        self._grace, self._interrupted_at = 0.0, [math.inf]
        self._enough: Callable[[], bool] = lambda: False
        # HiGHS keeps one pool of threads for the process, sized by its first solve.
        highspy.Highs.resetGlobalScheduler(True)

    @property
    def stopped(self) -> Stop | None:
        """Why the search must end now, if it must."""
        now = time.monotonic()
        if self.monitor.interrupted:
            self._interrupted_at[0] = min(self._interrupted_at[0], now)
            if now >= self._interrupted_at[0] + self._grace:
                return "interrupted"
        return "time_limit" if now >= self.deadline or self._enough() else None

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def cores(self) -> int:
        return self.settings.threads or core_count()

    def within(self, seconds: float) -> Self:
        """The same solver on a clock of its own."""
        clock = copy.copy(self)
        clock.deadline = time.monotonic() + seconds
        return clock

    def until(self, enough: Callable[[], bool]) -> Self:
        """The same solver, which also stops once its work is no longer needed."""
        clock = copy.copy(self)
        clock._enough = enough
        return clock

    def with_grace(self, seconds: float) -> Self:
        """The same solver, which goes on for so long after the time limit or Ctrl-C."""
        clock = copy.copy(self)
        clock.deadline, clock._grace = self.deadline + seconds, seconds
        return clock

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
        options: Options | None = None,
    ) -> Outcome:
        """Solve a linear or mixed-integer Pyomo model, as `solve_whole` does.

        `start` hands HiGHS the integer variables' present values as a first plan.
        """
        from geoplan.core.pyomo_form import compile_model, store  # Pyomo is slow to load

        if not finish and (stop := self.stopped):
            return Outcome(stop)
        if (form := compile_model(model)) is None:
            return Outcome("infeasible")
        unit, hear = form.unit, watch or self._show_gap
        values = np.array([variable.value for variable in form.variables], dtype=float)
        gap = self.settings.gap if gap is None else gap
        found = self.solve_whole(
            form.program,
            gap,
            start=np.where(form.program.integer, values.round(), np.nan) if start else None,
            finish=finish,
            watch=lambda best, bound: hear(unit * best, unit * bound),
            options={"mip_rel_gap": gap, **(options or {})},
        )
        if found.values is None:
            integer = form.program.integer.any()
            return Outcome(found.status, bound=unit * found.bound if integer else math.nan)
        store(model, form.variables, found.values, form.program.integer)
        duals: dict[Any, float] = {}
        if found.duals is not None:
            scaled = (unit * form.scales * found.duals).tolist()
            for constraint, dual in zip(form.constraints, scaled, strict=True):
                duals[constraint] = duals.get(constraint, 0.0) + dual
        return Outcome(found.status, unit * found.objective, unit * found.bound, duals)

    def solve_whole(
        self,
        program: Program,
        gap: float,
        *,
        start: Floats | None = None,
        finish: bool = False,
        watch: Watch = lambda best, bound: False,
        options: Options | None = None,
    ) -> Solution:
        """Solve a whole model with the study's solver and its options, and keep the log.

        HiGHS is steered as in `solve_program`. Any other solver gets only `gap` and the time left.
        """
        if finish or not self.settings.uses_pyomo or not len(program.cost):
            own = {} if self.settings.uses_pyomo else self.settings.options
            options = {**(options or {}), **own}
            return self.solve_program(
                program, start=start, finish=finish, watch=watch, options=options, logged=True
            )
        from geoplan.core import other_solvers  # Pyomo is slow to load

        if stop := self.stopped:
            return Solution(stop)
        job = other_solvers.Job(
            name=str(self.settings.name),
            options=self.settings.options,
            gap=gap,
            threads=self.settings.threads,
            deadline=self.deadline,
            stopped=lambda: self.stopped,
            log=self.monitor.log,
        )
        found = other_solvers.solve(program, job)
        if found.status in ("time_limit", "undecided"):
            found = replace(found, status=self.stopped or found.status)
        return found if found.values is None else self._polished(program, found, found.values)

    def _polished(self, program: Program, found: Solution, values: Floats) -> Solution:
        """Solvers write few digits. HiGHS finds the exact flows for their whole numbers."""
        whole = program.integer
        lower, upper = (np.where(whole, values.round(), b) for b in (program.lower, program.upper))
        held = replace(program, lower=lower, upper=upper, integer=np.zeros_like(whole))
        exact = self.with_grace(_POLISH_S).solve_program(held)
        if exact.values is None:
            return found
        # The solver's bound is no more exact than its plan.
        bound, rounding = found.bound, _DIGITS_WRITTEN * (np.abs(program.cost) @ np.abs(values))
        if abs(bound - exact.objective) <= rounding:
            bound = exact.objective if bound >= found.objective else min(bound, exact.objective)
        return replace(found, objective=exact.objective, bound=bound, values=exact.values)

    def solve_program(
        self,
        program: Program,
        *,
        start: Floats | None = None,
        finish: bool = False,
        watch: Watch = lambda best, bound: False,
        options: Options | None = None,
        logged: bool = False,
    ) -> Solution:
        """Solve a programme of arrays with HiGHS.

        `start` is a first plan, with NaN where a value is left to HiGHS. `finish` runs past the
        time limit and Ctrl-C, for the short solves that complete a plan already found.
        `options` go to HiGHS.
        """
        if not len(program.cost):
            if (program.row_lower > 0).any() or (program.row_upper < 0).any():
                return Solution("infeasible")
            no_duals = np.zeros(len(program.row_lower))
            return Solution("optimal", program.offset, program.offset, np.zeros(0), no_duals)
        highs, integer = load(program), bool(program.integer.any())
        if logged and (log := self.monitor.log):
            highs.setOptionValue("log_to_console", False)
            highs.setOptionValue("log_file", os.devnull)  # or HiGHS 1.12 would call no listener
            highs.setOptionValue("output_flag", True)
            highs.cbLogging.subscribe(lambda event: log(event.message))
        if start is not None and (known := np.flatnonzero(~np.isnan(start))).size:
            highs.setSolution(len(known), known.astype(np.int32), start[known])
        if integer and not finish:
            # Python notices Ctrl-C only while it runs, which these calls let it do.
            def hear(event: Any) -> None:
                if self.stopped or watch(
                    event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
                ):
                    event.interrupt()

            highs.cbMipInterrupt.subscribe(hear)
        return self.run(highs, integer=integer, finish=finish, options=options)

    def run(
        self,
        highs: Any,
        *,
        integer: bool = False,
        finish: bool = False,
        options: Options | None = None,
    ) -> Solution:
        """Solve what HiGHS holds. A linear programme goes on from its last basis."""
        if not finish and (stop := self.stopped):
            return Solution(stop)
        limit = math.inf if finish else highs.getRunTime() + self.seconds_left
        settings = {"threads": self.settings.threads or 0, "time_limit": limit, **(options or {})}
        for name, value in settings.items():
            highs.setOptionValue(name, value)
        if listening := not integer and highs.getNumCol() > _LONG_SOLVE_COLUMNS:
            for signal in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
                signal.subscribe(lambda event: not finish and self.stopped and event.interrupt())
        highs.run()
        # Simplex can fail to decide a programme that is only just infeasible.
        for method in () if integer else ("simplex", "ipm"):
            if highs.getModelStatus().name in _UNDECIDED:
                highs.clearSolver()
                highs.setOptionValue("presolve", "on")
                highs.setOptionValue("solver", method)
                highs.run()
        if listening:
            highs.cbSimplexInterrupt.clear()
            highs.cbIpmInterrupt.clear()
        return self._solution(highs, integer=integer)

    def _show_gap(self, objective: float, bound: float) -> bool:
        self.monitor.searching(objective, relative_gap(objective, bound), "best objective")
        return False

    def _solution(self, highs: Any, *, integer: bool) -> Solution:
        code, info = highs.getModelStatus().name, highs.getInfo()
        objective = info.objective_function_value
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        status = _ENDINGS.get(code)
        if code == "kInterrupt":  # by the clock, by Ctrl-C, or by a watch that has heard enough
            status = self.stopped or ("optimal" if found else "undecided")
        if status is None:
            raise RuntimeError(f"HiGHS ended with {code}")
        if status == "optimal" and not math.isfinite(objective):  # stopped before it had a plan
            status, found = self.stopped or "undecided", False
        if status != "optimal" and not (integer and found and status != "unbounded"):
            return Solution(status, bound=info.mip_dual_bound if integer else -math.inf)
        solution = highs.getSolution()
        values = np.array(solution.col_value)
        if integer:
            return Solution(status, objective, info.mip_dual_bound, values)
        return Solution(status, objective, objective, values, np.array(solution.row_dual))

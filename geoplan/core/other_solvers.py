"""Solves a programme with a solver other than HiGHS, through Pyomo.

The solver gets numbered columns, so that no name of the user's reaches its files.
"""

import logging
import math
import re
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept
from pyomo.opt import OptSolver

from geoplan.core.program import Ending, Program, Solution
from geoplan.core.pyomo_form import weighted_sum
from gisdata.errors import InputError, Problem, listing

# A solver that should have stopped is interrupted after this long, and ended after as long again.
_GRACE_S = 3.0


class OptionNames(NamedTuple):
    gap: str
    time_limit: str
    threads: str | None


_GUROBI = OptionNames("MIPGap", "TimeLimit", "Threads")
_HIGHS = OptionNames("mip_rel_gap", "time_limit", "threads")
_OPTION_NAMES = {
    "cbc": OptionNames("ratio", "sec", "threads"),
    "cplex": OptionNames("mip_tolerances_mipgap", "timelimit", "threads"),
    "glpk": OptionNames("mipgap", "tmlim", None),
    "gurobi": _GUROBI,
    "highs": _HIGHS,
    "mosek": OptionNames("dparam.mio_tol_rel_gap", "dparam.mio_max_time", "iparam.num_threads"),
    "scip": OptionNames("limits/gap", "limits/time", None),
    "xpress": OptionNames("miprelstop", "timelimit", "threads"),
}
"""By the solver. Pyomo may have several interfaces to one, such as `gurobi_direct`."""
_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "infeasibleOrUnbounded": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "time_limit",
    "intermediateNonInteger": "time_limit",
}
# Pyomo does not pass on these endings of GLPK and SCIP.
_ENDINGS_IN_LOGS: dict[str, Ending] = {
    "NO PRIMAL FEASIBLE SOLUTION": "infeasible",
    "NO INTEGER FEASIBLE SOLUTION": "infeasible",
    "TIME LIMIT EXCEEDED": "time_limit",
    "MIP GAP TOLERANCE REACHED": "optimal",
    "[time limit reached]": "time_limit",
    "[gap limit reached]": "optimal",
}
_BOUNDS_IN_LOGS: dict[str, tuple[Callable[[str], bool], str]] = {
    "cbc": (
        lambda log: "Optimal solution found" in log and not re.search("(integer|within) gap", log),
        r"Lower bound:\s+(\S+)",
    ),
    "glpk": (lambda log: "INTEGER OPTIMAL SOLUTION FOUND" in log, r">=\s+([-\d]\S+)"),
    "scip": (lambda log: "[optimal solution found]" in log, r"Dual Bound\s+:\s+(\S+)"),
}
"""For the solvers whose bound Pyomo loses: whether a log shows no gap, and where its bound is."""
# CBC and SCIP would go on without it.
_UNKNOWN_OPTION = r"No match for (\S+)|unknown parameter <([^>]+)>"
_CONTINUOUS_ONLY = ("ipopt", "cyipopt", "path", "scipy", "trustregion", "multistart")


@dataclass(frozen=True, kw_only=True)
class Job:
    name: str
    options: Mapping[str, Any]
    gap: float
    deadline: float
    threads: int | None
    stopped: Callable[[], object]
    log: Callable[[str], None] | None


def _family(name: str) -> str:
    return name.removeprefix("appsi_").split("_")[0]


def _is_installed(name: str) -> bool:
    # Pyomo would take a name that it does not know for that of a program, and run it.
    if name not in pyo.SolverFactory or _family(name).split(".")[0] in _CONTINUOUS_ONLY:
        return False
    with LoggingIntercept(level=logging.DEBUG, module="pyomo"), suppress(Exception):
        return bool(pyo.SolverFactory(name).available(exception_flag=False))
    return False


def _interface(name: str) -> str | None:
    """Pyomo's name for a way to call the solver. A solver from pip has no program of its own."""
    return next(filter(_is_installed, (name, f"{name}_direct")), None)


def check_installed(name: str) -> list[str]:
    """Raise unless Pyomo can call this solver. Gives any warnings."""
    if not _interface(name):
        installed = [one for one in _OPTION_NAMES if _interface(one)]
        raise InputError(
            Problem(
                "solver.name",
                f"no mixed-integer solver named {name!r} is installed",
                f"Install it, or give one of those that are: {listing(installed, len(installed))}",
            )
        )
    if _family(name) in _OPTION_NAMES:
        return []
    return [
        f"solver.name: geoplan cannot pass solver.gap and solver.time_limit_s on to {name}. "
        "Set them in solver.options, under that solver's own names."
    ]


def solve(program: Program, job: Job) -> Solution:
    """The values are as exact as the solver's output, and there are no duals."""
    if (model := _to_pyomo(program, job.stopped)) is None:
        return Solution("time_limit")
    solver, (options, gap) = pyo.SolverFactory(_interface(job.name)), _options(job)
    for name, value in options.items():
        solver.options[name] = value
    results, log = _call(solver, model, job)
    if unknown := re.search(_UNKNOWN_OPTION, log):
        fault = f"{job.name} has no option {unknown[1] or unknown[2]}"
        raise InputError(Problem("solver.options", fault, "Correct its name"))
    condition = "an error" if results is None else str(results.solver.termination_condition)
    ending = next((end for words, end in _ENDINGS_IN_LOGS.items() if words in log), None)
    ending = _ENDINGS.get(condition, ending)
    if ending in ("infeasible", "unbounded"):
        return Solution(ending)
    if (values := None if results is None else _values(model, results, program)) is None:
        if job.stopped() or ending == "time_limit":
            return Solution("time_limit")
        lines = " ".join(" ".join(log.strip().splitlines()[-4:]).split())
        fault = f"{job.name} ended with {condition}, and gave no plan. It said: {lines.rstrip('.')}"
        raise InputError(Problem("solver.name", fault, "Check solver.options, and read its log"))
    objective = program.offset + float(program.cost @ values)
    if not program.integer.any():
        bound = objective if ending == "optimal" else -math.inf
    elif (bound := _bound(_family(job.name), results, log, objective)) == -math.inf:
        bound = objective - gap * abs(objective) if ending == "optimal" else bound
    return Solution(ending or "undecided", objective, bound, values)


def _bound(family: str, results: Any, log: str, objective: float) -> float:
    """The bound that the solver has proven, or minus infinity if it is not known."""
    if family not in _BOUNDS_IN_LOGS:
        bound = _number(results.problem.lower_bound)
        # An interface that is not known may give the objective, whatever gap was left.
        return bound if family in _OPTION_NAMES or bound < objective else -math.inf
    is_exact, pattern = _BOUNDS_IN_LOGS[family]
    if is_exact(log):
        return objective
    bound = _number([None, *re.findall(pattern, log)][-1])
    # The log has rounded it.
    return bound - 1e-8 * abs(bound) - 1e-3 if bound < objective else -math.inf


def _options(job: Job) -> tuple[dict[str, Any], float]:
    """The options for the solver, in which the user's own come first; and the gap in them."""
    if (names := _OPTION_NAMES.get(_family(job.name))) is None:
        return dict(job.options), job.gap
    # Solvers differ in what their gap is a share of, so they are asked for a little less.
    own: dict[str | None, Any] = {names.gap: job.gap / (1 + job.gap) * 0.99}
    if math.isfinite(job.deadline):
        own[names.time_limit] = max(math.ceil(job.deadline - time.monotonic()), 1)
    if job.threads:
        own[names.threads] = job.threads
    if _family(job.name) == "cbc":
        own["timeMode"] = "elapsed"
    given = {name.lower(): value for name, value in job.options.items()}
    options = {name: value for name, value in own.items() if name and name.lower() not in given}
    gaps = [v for name, v in given.items() if name.startswith((names.gap.lower(), "mipgap"))]
    gap = max(map(_number, gaps), default=own[names.gap])
    return options | dict(job.options), gap / max(1 - gap, 1e-9)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return -math.inf


def _to_pyomo(program: Program, stopped: Callable[[], object]) -> Any:
    """None if the run is stopped first."""
    with PauseGC():
        model = pyo.ConcreteModel("geoplan")
        model.x = pyo.Var(range(len(program.cost)))
        model.one, columns = pyo.Var(bounds=(1, 1)), list(model.x.values())
        limits = program.lower.tolist(), program.upper.tolist(), program.integer.tolist()
        for column, lower, upper, whole in zip(columns, *limits, strict=True):
            column.bounds, column.domain = (lower, upper), pyo.Integers if whole else pyo.Reals
        # The constant counts in the solver's relative gap only if it is a term.
        used = np.flatnonzero(program.cost)
        cost = weighted_sum(columns, used, program.cost[used])
        model.objective = pyo.Objective(expr=cost + program.offset * model.one)
        model.rows, matrix = pyo.ConstraintList(), program.matrix.tocsr()
        model.rows.add(model.one == 1)
        sides = zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
        for row, (lower, upper) in enumerate(sides):
            if row % 1000 == 0 and stopped():
                return None
            span = slice(*matrix.indptr[row : row + 2])
            total = weighted_sum(columns, matrix.indices[span], matrix.data[span])
            if span.stop > span.start:
                model.rows.add(total == lower if lower == upper else (lower, total, upper))
            elif not lower <= 0 <= upper:
                model.rows.add(model.one == 0)
    return model


def _call(solver: Any, model: Any, job: Job) -> tuple[Any, str]:
    """The results, which are None if the solver failed, and its log."""
    with tempfile.TemporaryDirectory() as folder, _stopping(job):
        file, results, failure = Path(folder, "solver.log"), None, ""
        more = {"logfile": str(file)} if isinstance(solver, OptSolver) else {}
        with LoggingIntercept(module="pyomo", level=logging.ERROR) as errors:
            try:
                results = solver.solve(model, load_solutions=False, **more)
            except Exception as error:  # each of Pyomo's interfaces raises errors of its own kinds
                failure = f"\n{error}"
        log = (file.read_text(errors="replace") if file.exists() else "") or errors.getvalue()
        log += failure * (failure.strip() not in log)
    if job.log:
        job.log(log)
    return results, log


@contextmanager
def _stopping(job: Job) -> Iterator[None]:
    """Pass a stop on to the solver's process. Most solvers then write their best plan."""
    own, finished = psutil.Process(), threading.Event()
    earlier = set(own.children())

    def started() -> list[Any]:
        found = []
        for child in set(own.children()) - earlier:
            with suppress(psutil.Error):
                found += [child] * (_family(job.name) in " ".join(child.cmdline()[:2]).lower())
        return found

    def watch() -> None:
        # At the time limit it stops by itself, and GLPK gives its plan in no other way.
        while job.stopped() != "interrupted" and time.monotonic() < job.deadline + _GRACE_S:
            if finished.wait(0.1):
                return
        for action in (lambda child: child.send_signal(signal.SIGINT), psutil.Process.kill):
            for child in started():
                with suppress(psutil.Error, ValueError):  # Windows cannot send this signal
                    action(child)
            if finished.wait(_GRACE_S):
                return

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()


def _values(model: Any, results: Any, program: Program) -> Any:
    """None unless the solver has given a plan. One that was stopped may give a relaxation."""
    if not len(results.solution):
        return None
    with LoggingIntercept(module="pyomo", level=logging.DEBUG):
        try:
            model.solutions.load_from(results)
        except ValueError:
            return None
    values = np.array([column.value for column in model.x.values()], float)
    values = np.where(np.isnan(values), np.clip(0, program.lower, program.upper), values)
    activity, slack = program.matrix @ values, 1e-4 * (1 + abs(program.matrix) @ np.abs(values))
    keeps_rows = (program.row_lower - slack <= activity) & (activity <= program.row_upper + slack)
    is_whole = np.abs(values - values.round())[program.integer] <= 1e-4
    return values if keeps_rows.all() and is_whole.all() and model.one.value else None

"""One run of a sweep, as it goes to a worker and comes back."""

import json
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from geoplan.api import solve
from geoplan.core.designs import NetCost
from geoplan.core.kinds import model_for
from geoplan.core.mishaps import explain
from geoplan.core.monitor import Monitor
from geoplan.core.stored import SUMMARY
from geoplan.errors import InfeasibleError, InputError, TimeLimitError
from geoplan.output.record import read_record
from geoplan.output.results import write_results
from geoplan.study.schema import Study
from geoplan.sweeps.sources import replaced

BUG, BAD_INPUT, OUT_OF_TIME, INTERRUPTED = 1, 2, 4, 130
ERROR_FILE = "error.txt"


class Origin(str):
    """A path as the sweep's own machine writes it. Unlike a Path, it can go to another system."""


@dataclass(frozen=True)
class Job:
    study: Study
    """With an Origin for each path."""
    copies: dict[str, Path] = field(default_factory=dict)
    """Where each Origin is on this machine, if not at its own path."""
    cache: Path | None = None
    """A folder of distances to use in place of this machine's own."""
    designs: tuple[Origin, ...] = ()
    """The GeoPackages of some results. With these, their designs are run in the study, and the
    study itself is not planned."""


@dataclass(frozen=True)
class Outcome:
    status: str
    exit_code: int = 0
    message: str = ""
    summary: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    """The contents of the run's folder."""
    net_cost: NetCost | None = None
    """Of one design that was run."""
    designs: tuple["Outcome", ...] = ()
    """That of each of a job's designs."""


UNFINISHED = Outcome("interrupted", INTERRUPTED, "The sweep was stopped before this run ended.")


def without_plan(status: str, exit_code: int, message: str, details: str = "") -> Outcome:
    text = f"{message}\n{details}".encode(errors="backslashreplace")
    return Outcome(status, exit_code, message, files={ERROR_FILE: text})


def failure(exit_code: int, message: str, details: str = "") -> Outcome:
    return without_plan("failed", exit_code, message, details)


def bug(error: Exception) -> Outcome:
    if problem := explain(error):  # such as too little memory
        return failure(BAD_INPUT, str(problem))
    message = f"A bug in geoplan, traced in {ERROR_FILE}: {type(error).__name__}: {error}"
    return failure(BUG, message, "".join(traceback.format_exception(error)))


def perform(job: Job) -> Outcome:
    """Solve a study and make its files. However it ends, that is an outcome."""
    return _outcome(partial(_held if job.designs else _solved, job), job)


def _outcome(work: Callable[[], Outcome], job: Job) -> Outcome:
    try:
        return work()
    except InfeasibleError as error:
        return without_plan("infeasible", 0, _as_at_home(str(error), job))
    except InputError as error:
        return failure(BAD_INPUT, _as_at_home(str(error), job))
    except TimeLimitError as error:
        return failure(OUT_OF_TIME, str(error))
    except Exception as error:
        return bug(error)


def _here(value: Any, job: Job) -> Any:
    return replaced(value, Origin, lambda origin: job.copies.get(origin, Path(origin)))


def _held(job: Job) -> Outcome:
    """Each design has an outcome of its own, so that one failure does not lose the others."""
    net_cost = model_for(job.study.kind).designs.hold(_here(job.study, job), Monitor())

    def held(design: Origin) -> Outcome:
        return Outcome("feasible", net_cost=net_cost(_here(design, job).parent))

    return Outcome("", designs=tuple(_outcome(partial(held, one), job) for one in job.designs))


def _solved(job: Job) -> Outcome:
    result = solve(_here(job.study, job), Monitor())
    if result.summary["status"] == "interrupted":
        return UNFINISHED
    summary = replaced(result.summary, str, lambda text: _as_at_home(text, job))
    shown = replaced(job.study, Origin, Path)
    with TemporaryDirectory(prefix="geoplan-") as scratch:
        folder = Path(scratch, "results").resolve()
        result.study, result.summary = shown, summary
        write_results(result, folder)
        files = {name: (folder / name).read_bytes() for name in read_record(folder)}
    return Outcome(summary["status"], summary=json.loads(files[SUMMARY]), files=files)


def _as_at_home(text: str, job: Job) -> str:
    """Messages and results name the user's files, not a worker's copies of them."""
    for origin, copy in job.copies.items():
        text = text.replace(str(copy), origin)
    return text

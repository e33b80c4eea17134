"""A sweep from start to end."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from geoplan.api import StudySource, study_file
from geoplan.core.monitor import Monitor
from geoplan.core.story import count
from geoplan.output.publish import check_folder
from geoplan.sweeps import folder
from geoplan.sweeps.cluster import Cluster, connect
from geoplan.sweeps.combinations import Combination, combine
from geoplan.sweeps.job import BAD_INPUT, INTERRUPTED, UNFINISHED, Outcome, failure
from geoplan.sweeps.processes import Ended, run_here
from geoplan.sweeps.runs import Run, plan_runs, read_ahead
from geoplan.sweeps.table import in_brief, tabulate
from gisdata.csvout import write_csv
from gisdata.errors import InputError, Problem
from gisdata.processes import Pool, core_count

_MOST_WARNINGS = 20


@dataclass(frozen=True, eq=False)
class Swept:
    table: pd.DataFrame
    """What `sweep.csv` holds."""
    folder: Path
    exit_code: int
    summaries: Sequence[dict[str, Any]]
    """That of each row's run, or an empty one where it has no plan."""

    @property
    def brief(self) -> pd.DataFrame:
        """The main columns, as text."""
        return in_brief(self.table)


def sweep(
    study: Path,
    vary: Sequence[str],
    *,
    settings: Mapping[str, object],
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    monitor: Monitor,
) -> Swept:
    """Run every combination of `vary`, each a `KEY=V1,V2`, that `out` does not yet hold."""
    return run_combinations(
        study,
        combine(vary, settings),
        settings=settings,
        out=out or study_file(study).parent / "results",
        workers=workers,
        scheduler=scheduler,
        monitor=monitor,
    )


def run_combinations(
    study: StudySource,
    combinations: Sequence[Combination],
    *,
    settings: Mapping[str, object],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    monitor: Monitor,
) -> Swept:
    out = out.expanduser()
    with open_runner(out, folder.SWEEP, workers, scheduler, monitor) as runner:
        with monitor.stage("reading"):
            runs = plan_runs(study, settings, combinations, partial(folder.is_output, out))
            runner.recall(runs)
            read_ahead(runs, monitor)
        with folder.claimed(out):
            runner.finish(runs)
            with monitor.stage("writing"):
                table = _write_overview(runs, out)
    pass_on_warnings(runs, folder.SWEEP, monitor)
    outcomes = [run.outcome or UNFINISHED for run in runs]
    return Swept(table, out, exit_code(outcomes), [one.summary for one in outcomes])


@dataclass
class Runner:
    """Takes runs to this machine's processes or to a cluster, and keeps them in a folder."""

    out: Path
    layout: folder.Layout
    workers: int | None
    cluster: Cluster | None
    monitor: Monitor
    pool: Pool | None = None
    """Its processes serve one batch of runs after another, since each takes seconds to start."""

    def recall(self, runs: Sequence[Run]) -> None:
        """Give their outcomes to the runs that the folder already holds."""
        folder.refuse_own_output(self.out, runs, self.layout)
        for run in runs:
            run.outcome = folder.recall(self.out, run, self.layout)
        folder.warn_of_other_versions(self.out, runs, self.monitor)

    def finish(self, runs: Sequence[Run]) -> None:
        """Solve and store the other runs, until Ctrl-C. The folder must have been claimed."""
        current = {run.combination.folder_name for run in runs if run.outcome}
        folder.clear_overview(self.out, self.layout, self.monitor)
        folder.clear_stale(self.out, current, self.layout)
        with self.monitor.stage("solving"), suppress(KeyboardInterrupt):
            self._solve(runs)

    def _solve(self, runs: Sequence[Run]) -> None:
        out, monitor = self.out, self.monitor
        reused = sum(run.outcome is not None for run in runs)
        monitor.note(f"{reused:,} of {count(len(runs), 'run')} already done")
        for run in runs:
            if run.fault:
                _keep(run, failure(BAD_INPUT, str(run.fault)), out, monitor)
        if not (waiting := [run for run in runs if not run.outcome]):
            return
        done = len(runs) - len(waiting)
        monitor.progress(f"{done:,} of {count(len(runs), 'run')} done")
        with closing(self.start(waiting)) as ended:
            for number, (i, outcome) in enumerate(ended, done + 1):
                _keep(waiting[i], outcome, out, monitor)
                monitor.progress(f"{number:,} of {count(len(runs), 'run')} done")

    def start(self, runs: Sequence[Run]) -> Ended:
        if self.cluster:
            jobs = [run.job(threads=1) for run in runs]
            return self.cluster.run(jobs, [run.sources for run in runs])
        cores, asked = core_count(), max(run.threads or 1 for run in runs)
        workers = min(self.workers or max(cores // asked, 1), len(runs))
        if asked > 1 and workers * asked > cores:
            self.monitor.warn(
                f"{count(workers, 'worker')} with solver.threads = {asked} share "
                f"{count(cores, 'core')}, which slows every run. Lower one of the two."
            )
        threads = max(cores // workers, 1)
        self.pool = self.pool or Pool(threads)
        return run_here([run.job(threads) for run in runs], workers, self.pool)


@contextmanager
def open_runner(
    out: Path, layout: folder.Layout, workers: int | None, scheduler: str | None, monitor: Monitor
) -> Iterator[Runner]:
    _check_workers(workers, scheduler)
    check_folder(out)
    with nullcontext() if scheduler is None else connect(scheduler, monitor) as cluster:
        runner = Runner(out, layout, workers, cluster, monitor)
        try:
            yield runner
        finally:
            if runner.pool:
                runner.pool.close()


def _check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        fault = "a cluster has its own workers"
        raise InputError(Problem("--workers", fault, "Give --workers or --scheduler, not both"))
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(Problem(f"--workers {workers}", "no run could start", "Give 1 or more"))


def _keep(run: Run, outcome: Outcome, out: Path, monitor: Monitor) -> None:
    if outcome.exit_code == INTERRUPTED:
        return
    changed = [source.path for source in run.sources if source.has_changed]
    for path in changed:
        monitor.warn(f"{path} changed during the sweep. Run it again to bring it up to date.")
    try:
        folder.store(out, run, outcome, reusable=not outcome.exit_code and not changed)
    except InputError as error:
        outcome = failure(BAD_INPUT, str(error))
    run.outcome = replace(outcome, files={})


def _write_overview(runs: list[Run], out: Path) -> pd.DataFrame:
    from geoplan.report import comparison_page  # slow to load, and workers come through here

    table = tabulate(runs)
    folder.write_overview(out, folder.TABLE, partial(write_csv, table))
    study = next(run.study for run in runs if run.study)
    reports = [
        run.combination.folder_name if run.outcome and run.outcome.summary else None for run in runs
    ]
    varied = list(runs[0].combination.cells)
    currency = "" if "currency" in varied else study.currency
    page = comparison_page(study.name, table, varied, reports, currency)
    folder.write_overview(out, folder.PAGE, lambda path: path.write_text(page, encoding="utf-8"))
    return table


def pass_on_warnings(runs: Sequence[Run], layout: folder.Layout, monitor: Monitor) -> None:
    """Why runs have no plan, then each warning once, with its run if it is not that of all."""
    ended = [(run.combination.label, run.outcome) for run in runs if run.outcome]
    lines = [
        f"{label}: {outcome.status}. {outcome.message}"
        for label, outcome in sorted(ended, key=lambda pair: not pair[1].exit_code)
        if outcome.message
    ]
    labels: dict[str, list[str]] = {}
    for label, outcome in ended:
        for warning in outcome.summary.get("warnings", []):
            labels.setdefault(warning, []).append(label)
    solved = sum(bool(outcome.summary) for _, outcome in ended)
    for warning, (first, *others) in labels.items():
        more = f" and {count(len(others), 'other run')}" if others else ""
        lines.append(warning if len(others) + 1 == solved else f"{first}{more}: {warning}")
    for line in lines[:_MOST_WARNINGS]:
        monitor.warn(line)
    if lines[_MOST_WARNINGS:]:
        more = count(len(lines) - _MOST_WARNINGS, "more warning")
        monitor.warn(f"{more}: see {layout.overview[0]} and each run's report.")
    if left := len(runs) - len(ended):
        monitor.warn(f"Stopped with {count(left, 'run')} to go. Run the same command to resume.")


def exit_code(outcomes: Iterable[Outcome]) -> int:
    """An interruption comes first, then a bug, bad input and the time limit."""
    codes = {outcome.exit_code for outcome in outcomes} - {0}
    return INTERRUPTED if INTERRUPTED in codes else min(codes, default=0)

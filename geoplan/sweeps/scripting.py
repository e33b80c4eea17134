"""`geoplan.sweep` and `geoplan.compare`, as a script or a notebook calls them."""

import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any, overload

import pandas as pd

from geoplan.api import StudySource, load
from geoplan.core.kinds import KINDS
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.output.reading import read
from geoplan.output.terminal import live_monitor
from geoplan.study.schema import Study
from geoplan.sweeps.combinations import combine_values
from geoplan.sweeps.comparing import (
    Compared,
    ResultSource,
    compare_results,
    compare_scenarios,
    refuse_for_results,
)
from geoplan.sweeps.sweeping import Swept, run_combinations
from gisdata.errors import InputError, Problem, counted, listing

_FLAG = re.compile(r"(?<!\S)--(out|workers|scheduler)\b")


class Sweep:
    """The runs of a sweep, as `geoplan.sweep` gives them.

    Attributes:
        table: A DataFrame with a row for each run, as in `sweep.csv`.
        results: The `Result` of each row, or None where the run has no plan. A result is read
            from its folder each time that it is asked for.
        warnings: Why some runs have no plan, and the warnings of the others.

    Its constructor is internal.
    """

    def __init__(self, table: pd.DataFrame, results: "_Results", warnings: list[str]) -> None:
        self.table = table
        self.results: Sequence[Result | None] = results
        self.warnings = warnings

    def __repr__(self) -> str:
        return f"<Sweep of {counted(len(self.results), 'run')}>"

    def _repr_html_(self) -> str | None:
        page: str | None = self.table.to_html(max_rows=60, max_cols=20)
        return page


class _Results(Sequence[Result | None]):
    """Thousands of results would not fit in memory together, so they stay on the disk."""

    def __init__(self, swept: Swept) -> None:
        self._runs = [
            (swept.folder.absolute() / name, summary) if summary else None
            for name, summary in zip(swept.table["folder"], swept.summaries, strict=True)
        ]

    def __len__(self) -> int:
        return len(self._runs)

    @overload
    def __getitem__(self, row: int) -> Result | None: ...
    @overload
    def __getitem__(self, row: slice) -> list[Result | None]: ...
    def __getitem__(self, row: int | slice) -> Result | list[Result | None] | None:
        if isinstance(row, slice):
            return [self[one] for one in range(len(self))[row]]
        if (run := self._runs[row]) is None:
            return None
        folder, summary = run
        result = read(folder)
        if result.summary | {"seconds": None} != summary | {"seconds": None}:
            fault = "holds another run than the one in this sweep's table"
            remedy = "Run the sweep again, and give each different sweep its own folder"
            raise InputError(Problem(str(folder), fault, remedy))
        return result


def sweep(
    study: StudySource,
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Run a study once for every combination of some values, as the command `sweep` does.

    The runs take place in other processes, which do not import your script. A run that is
    infeasible or fails is a row of the table, and the sweep goes on. After Ctrl-C, it returns the
    runs that have ended. If any run failed or did not end, it gives one Python warning.

    Args:
        study: A study, or anything that `load` takes. It may hold frames and graphs.
        vary: The values of each dotted key, such as `{"demand_scale": [0.8, 1.0]}`. A value is
            anything that the `overrides` of `load` take. The last key changes fastest.
        out: The sweep's folder. A later call keeps the runs in it that are still current. Without
            it, the runs are kept in a temporary folder for as long as the `Sweep` is in use.
        workers: How many runs take place at once. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        progress: Show stages and warnings on standard error.

    Returns:
        The sweep, with its `table`, `results` and `warnings`.

    Raises:
        InputError: An argument is wrong, or the input of every run is.

    Example:
        >>> swept = geoplan.sweep("johor", {"transport.cost_per_t_km": [0.1, 0.2, 0.4]})
        >>> swept.results[swept.table["total_cost"].idxmin()].plot()
    """
    combinations = combine_values(vary)
    with ExitStack() as on_failure:
        folder = Path(tempfile.mkdtemp(prefix="geoplan-sweep-") if out is None else out)
        if out is None:
            on_failure.callback(shutil.rmtree, folder, ignore_errors=True)
        try:
            with live_monitor() if progress else nullcontext(Monitor()) as monitor:
                swept = run_combinations(
                    study,
                    combinations,
                    settings={},
                    out=folder,
                    workers=workers,
                    scheduler=scheduler,
                    monitor=monitor,
                )
        except InputError as error:
            raise InputError(*map(_without_flags, error.problems)) from None
        results = _Results(swept)
        weakref.finalize(results, on_failure.pop_all().close)
    if swept.exit_code:
        lost = swept.table[swept.table["message"].notna() & (swept.table["status"] != "infeasible")]
        message = (
            f"{len(lost):,} of {counted(len(results), 'run')} failed or did not end. The table's "
            f"column 'message' says why. The first: {lost['message'].iloc[0]}"
        )
        warnings.warn(message, stacklevel=2)
    return Sweep(swept.table, results, monitor.warnings)


class Comparison:
    """Plans side by side, as `geoplan.compare` gives them.

    Attributes:
        table: A DataFrame with a row for each scenario, as in `compare.csv`.
        changes: What each builds, against the first, as in `changes.csv`. It is a GeoDataFrame
            where the plans have coordinates.
        cross: The net cost of each design in each scenario, as in `cross.csv`. It is None in a
            comparison of results.
        results: The `Result` of each scenario by its name, or None where it has no plan.
        warnings: Why some scenarios have no plan, and the warnings of the others.

    Its constructor is internal.
    """

    def __init__(self, compared: Compared, warnings: list[str]) -> None:
        self.table, self.changes, self.cross = compared.table, compared.changes, compared.cross
        self.results: dict[str, Result | None] = {one.name: one.result for one in compared.plans}
        self.warnings = warnings

    def __repr__(self) -> str:
        return f"<Comparison of {listing(self.results)}>"

    def _repr_html_(self) -> str | None:
        page: str | None = self.table.to_html(max_rows=60, max_cols=20)
        return page


def compare(
    study_or_results: StudySource | Iterable[ResultSource] | Mapping[str, ResultSource],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Comparison:
    """Compare a study's scenarios, or some results, as the command `compare` does.

    A study is planned as it stands, under the name `base`, and so is each of its scenarios. Each
    plan's design is then run in each scenario. This is a sweep: a scenario that fails is a row of
    the table, and gives one Python warning.

    Args:
        study_or_results: A study with scenarios, or anything that `load` takes. Or two or more
            results, each a `Result` or a folder: in a list, or in a dict by their names. Changes
            are measured from the first.
        out: The folder for the tables, the layer and the page. A later call keeps the runs in it
            that are still current. Without it, no files are left.
        workers: How many runs take place at once. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster instead.
        progress: Show stages and warnings on standard error.

    Returns:
        The comparison, with its `table`, `changes`, `cross`, `results` and `warnings`.

    Raises:
        InputError: An argument is wrong, the input of any scenario is, or the results differ in
            their kind or their currency.

    Example:
        >>> compared = geoplan.compare("johor", out="johor/results")
        >>> compared.cross.pivot(index="design", columns="scenario", values="net_cost")
    """
    given: Any = study_or_results
    folder = None if out is None else Path(out)
    try:
        with live_monitor() if progress else nullcontext(Monitor()) as monitor:
            if _is_study(given):
                compared = compare_scenarios(load(given), folder, workers, scheduler, monitor)
            else:
                refuse_for_results({"--workers": workers, "--scheduler": scheduler})
                compared = compare_results(given, folder, monitor)
    except InputError as error:
        raise InputError(*map(_without_flags, error.problems)) from None
    if compared.exit_code:
        message = "Some runs failed or did not end. The comparison's `warnings` say why."
        warnings.warn(message, stacklevel=2)
    return Comparison(compared, monitor.warnings)


def _is_study(given: object) -> bool:
    if isinstance(given, Mapping):
        are_results = all(isinstance(one, Result | str | os.PathLike) for one in given.values())
        return not are_results or given.get("kind") in KINDS
    return isinstance(given, Study | str | os.PathLike)


def _without_flags(problem: Problem) -> Problem:
    """The command's flags are this function's arguments."""
    place, remedy = _FLAG.sub(r"\1", problem.place), _FLAG.sub(r"`\1`", problem.remedy)
    return Problem(place, problem.fault, remedy)

"""A comparison from start to end: of a study's scenarios, or of stored results."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from geoplan import api
from geoplan.core.comparison import ComparedPlan, Cross
from geoplan.core.designs import ChosenDesign
from geoplan.core.kinds import model_for
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result, study_record
from geoplan.core.stored import SUMMARY
from geoplan.output.publish import check_folder
from geoplan.output.reading import read
from geoplan.output.results import REPORT
from geoplan.study.schema import BASE, Study
from geoplan.sweeps import folder
from geoplan.sweeps.changes import changes_table
from geoplan.sweeps.combinations import Combination
from geoplan.sweeps.cross import cross_table, run_designs
from geoplan.sweeps.folder import COMPARISON, SCENARIO
from geoplan.sweeps.job import UNFINISHED, Outcome
from geoplan.sweeps.runs import Run, identify
from geoplan.sweeps.sweeping import exit_code, open_runner, pass_on_warnings
from geoplan.sweeps.table import in_brief, tabulate
from gisdata.csvout import write_csv
from gisdata.errors import InputError, Problem, Problems
from gisdata.geopackage import write_geopackage

ResultSource = Result | str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Compared:
    plans: Sequence[ComparedPlan]
    table: pd.DataFrame
    changes: pd.DataFrame
    cross: pd.DataFrame | None
    exit_code: int

    @property
    def brief(self) -> pd.DataFrame:
        """The main columns, as text."""
        return in_brief(self.table.drop(columns="objective", errors="ignore"))


def compare_scenarios(
    study: Study, out: Path | None, workers: int | None, scheduler: str | None, monitor: Monitor
) -> Compared:
    """Plan the study and those of its scenarios that `out` does not yet hold, and compare them."""
    with TemporaryDirectory(prefix="geoplan-compare-") as scratch:
        home = Path(scratch) if out is None else out.expanduser()
        with open_runner(home, COMPARISON, workers, scheduler, monitor) as runner:
            with monitor.stage("reading"):
                runs = _scenario_runs(study, home)
                runner.recall(runs)
                _read_each(runs, monitor)
            with folder.claimed(home):
                runner.finish(runs)
                plans = [_plan_of(run, home, monitor) for run in runs]
                cross, cross_code = run_designs(runs, plans, runner)
                code = exit_code(
                    [*(run.outcome or UNFINISHED for run in runs), Outcome("", cross_code)]
                )
                compared = _compared(plans, tabulate(runs), cross, code)
                if out is not None:
                    _write(compared, cross, home, monitor)
    pass_on_warnings(runs, COMPARISON, monitor)
    return compared


def _combination(name: str) -> Combination:
    return Combination({SCENARIO: name}, {SCENARIO: name})


def _scenario_runs(study: Study, out: Path) -> list[Run]:
    if not study.scenarios:
        remedy = "Add [scenarios.NAME] with the keys that it sets, or give two or more results"
        raise InputError(Problem(study._origin, "this study has no scenarios to compare", remedy))
    runs, problems = [Run(_combination(BASE), study)], Problems()
    for name in study.scenarios:
        with problems.gather():
            runs.append(Run(_combination(name), variant := api.load(study, scenario=name)))
            if variant.currency != study.currency:
                place = f"{study._origin}, scenarios.{name}.set, currency"
                problems.add(place, "sums in different currencies cannot be compared", "Remove it")
    identify(runs, partial(folder.is_output, out))
    problems.found += [one for run in runs if run.fault for one in run.fault.problems]
    problems.raise_any()
    return runs


def _read_each(runs: Sequence[Run], monitor: Monitor) -> None:
    """Raise the faults of the runs that are still to do. It leaves their distances in the cache."""
    problems = Problems()
    for run in (run for run in runs if not run.outcome):
        assert run.study is not None
        monitor.progress(run.combination.label)
        # Any other error is met again by the run itself, which reports it in its row.
        with suppress(Exception), problems.gather():
            api.read(run.study, Monitor())
        if run is runs[0]:  # each scenario would only repeat the faults of the study itself
            problems.raise_any()
    problems.raise_any()


def _plan_of(run: Run, out: Path, monitor: Monitor) -> ComparedPlan:
    assert run.study is not None
    outcome, name = run.outcome or UNFINISHED, run.combination.folder_name
    plan = ComparedPlan(
        name=str(run.combination.cells[SCENARIO]),
        description=run.study._scenario[1] if run.study._scenario else "",
        keys=study_record(run.study),
        status=outcome.status,
        message=outcome.message,
    )
    if not outcome.summary:
        return plan
    result = _read(out / name, monitor)
    design = model_for(run.study.kind).designs.describe(result)
    return replace(plan, result=result, design=design, report=f"{name}/{REPORT}")


def _read(path: Path, monitor: Monitor) -> Result:
    try:
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", UserWarning)
            result = read(path)
    except InputError as error:
        raise InputError(*(replace(one, place="compare") for one in error.problems)) from None
    for warning in heard:
        if warning.category is UserWarning:
            monitor.warn(str(warning.message))
    return result


def is_results(path: Path) -> bool:
    """Whether a path that might be a study is a results folder."""
    return (path / SUMMARY).is_file() and not api.study_file(path).is_file()


def refuse_for_results(options: Mapping[str, object]) -> None:
    fault, remedy = "stored results are not solved again", "Leave it out, or give a study"
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(*(Problem(name, fault, remedy) for name in given))


def compare_results(
    given: Iterable[ResultSource] | Mapping[str, ResultSource], out: Path | None, monitor: Monitor
) -> Compared:
    """Compare results of any release. Nothing is solved."""
    sources, names = _named(given)
    if out is not None:
        check_folder(out := out.expanduser())
    results, problems = list[Result](), Problems()
    with monitor.stage("reading"):
        for source in sources:
            with problems.gather():
                results.append(source if isinstance(source, Result) else _read(source, monitor))
    problems.raise_any()
    _check_alike(names, results)
    plans = [
        ComparedPlan(
            name=name,
            keys=result.summary["study"],
            status=result.summary["status"],
            result=result,
            design=_design_of(result, name),
            report=_link(source / REPORT, out) if out and isinstance(source, Path) else None,
        )
        for name, result, source in zip(names, results, sources, strict=True)
    ]
    runs = [
        Run(_combination(name), outcome=Outcome(result.summary["status"], summary=result.summary))
        for name, result in zip(names, results, strict=True)
    ]
    folders = [str(one) if isinstance(one, Path) else None for one in sources]
    compared = _compared(plans, tabulate(runs).assign(folder=folders), None, 0)
    if out is not None:
        with folder.claimed(out):
            folder.clear_overview(out, COMPARISON, monitor)
            _write(compared, None, out, monitor)
    return compared


def _design_of(result: Result, name: str) -> ChosenDesign:
    try:
        return model_for(result.summary["kind"], name).designs.describe(result)
    except KeyError as lost:  # a script or a person may have changed a result in any way
        raise InputError(
            Problem(name, f"this result lacks {lost}", "Run its study again")
        ) from None


def _named(given: Any) -> tuple[list[Result | Path], list[str]]:
    items = given.values() if isinstance(given, Mapping) else given
    sources = list(items) if isinstance(items, Iterable) else [items]
    if odd := [one for one in sources if not isinstance(one, Result | str | os.PathLike)]:
        fault, remedy = f"{odd[0]!r:.60} is not a result", "Give each as a Result or as its folder"
        raise InputError(Problem("compare", fault, remedy))
    if len(sources) < 2:
        remedy = "Give two or more results, or a study with scenarios"
        raise InputError(Problem("compare", "there is nothing to compare this with", remedy))
    sources = [one if isinstance(one, Result) else Path(one).expanduser() for one in sources]
    names = list(map(str, given)) if isinstance(given, Mapping) else _own_names(sources)
    return sources, [
        f"{name} ({number})" if names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]


def _own_names(sources: Sequence[Result | Path]) -> list[str]:
    """A result is named after its folder, with as much of the path as tells it from the others."""
    homes = {
        one: Path(os.path.abspath(one.parent if one.is_file() else one)).parts  # noqa: PTH100
        for one in sources
        if isinstance(one, Path)
    }

    def name(source: Result | Path) -> str:
        if isinstance(source, Result):
            return str(source.summary.get("scenario") or source.summary["name"])
        parts = homes[source]
        others = {other for other in homes.values() if other != parts}
        depth = 1
        while any(other[-depth:] == parts[-depth:] for other in others):
            depth += 1
        return "/".join(part.removeprefix(f"{SCENARIO}=") for part in parts[-depth:])

    return list(map(name, sources))


def _check_alike(names: Sequence[str], results: Sequence[Result]) -> None:
    first, problems = results[0].summary, Problems()
    for name, summary in zip(names, (result.summary for result in results), strict=True):
        if summary["kind"] != first["kind"]:
            fault = f"this is a {summary['kind']} result, and {names[0]} is a {first['kind']} one"
            problems.add(name, fault, "Compare results of one kind")
        elif summary["currency"] != first["currency"]:
            own, other = (one["currency"] or "no named currency" for one in (summary, first))
            fault = f"its money is in {own}, and that of {names[0]} is in {other}"
            problems.add(
                name, fault, "Run both studies in one currency, since nothing is converted"
            )
    problems.raise_any()


def _link(report: Path, out: Path) -> str | None:
    with suppress(ValueError):  # on Windows, they may be on different drives
        return os.path.relpath(report.resolve(), out.resolve()) if report.is_file() else None
    return None


def _compared(
    plans: Sequence[ComparedPlan], table: pd.DataFrame, cross: Cross | None, code: int
) -> Compared:
    """`net_cost` becomes the first figure of the table, in every kind of study."""
    costs = [plan.own_cost(cross) for plan in plans]
    table = table.drop(columns="net_cost", errors="ignore")
    table.insert(2, "net_cost", pd.Series([cost and cost.value for cost in costs], dtype=float))
    return Compared(plans, table, changes_table(plans), cross_table(cross) if cross else None, code)


def _write(compared: Compared, cross: Cross | None, out: Path, monitor: Monitor) -> None:
    # Slow to load, and a script's sweep comes through here.
    from geoplan.report.scenarios import CHANGE_STYLE, scenarios_page

    changes = compared.changes
    with monitor.stage("writing"):
        tables = {
            "compare.csv": compared.table,
            "changes.csv": changes,
            "cross.csv": compared.cross,
        }
        for name, table in tables.items():
            if table is not None:
                folder.write_overview(out, name, partial(write_csv, table))
        write = partial(write_geopackage, {"changes": changes}, styles={"changes": CHANGE_STYLE})
        folder.write_overview(out, "compare.gpkg", write)
        page = scenarios_page(compared.plans, compared.table, changes, cross)
        folder.write_overview(out, "compare.html", lambda path: path.write_text(page, "utf-8"))

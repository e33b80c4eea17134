"""Load a study, check it, run it."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from geoplan.core.kinds import model_for
from geoplan.core.model import Customise
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import check_settings
from geoplan.domain.plausibility import accepting, check_inputs, check_result
from geoplan.output.terminal import live_monitor
from geoplan.study.file import (
    doubtful_points,
    given_keys,
    key_parts,
    read_toml,
    record_overrides,
    with_overrides,
)
from geoplan.study.maps import read_map_layers
from geoplan.study.scenarios import check_scenarios, find_scenario, keeping_removals, settings_of
from geoplan.study.schema import BASE, SolverSection, Study
from geoplan.study.validation import salvage, validate
from gisdata.errors import InputError, Problem, Problems
from gisdata.styles import StyledLayer

_BY_A_SCRIPT = (
    "A script was run on the model before it was solved. The plan, and what is proven of it, are "
    "for the model as that script left it."
)

StudySource = Study | str | os.PathLike[str] | Mapping[str, Any]


def load(
    path_or_dict: StudySource,
    overrides: Mapping[str, Any] | None = None,
    *,
    scenario: str | None = None,
) -> Study:
    """Read a study from a TOML file or a dict, and check its keys.

    The layers are not read yet; `check` and `run` do that.

    Args:
        path_or_dict: A TOML file, a folder that holds `study.toml`, a dict of the same keys, or a
            study to make a variant of. Paths start from the file's folder, and otherwise from the
            working folder. A DataFrame or GeoDataFrame may stand for any `path` or `matrix`, and
            an OSMnx graph or a GeoDataFrame for `roads`.
        overrides: Values by dotted key, such as `{"transport.max_km": 80}`. A key may be new to
            the study, None removes one, and the items of a list count from 1. The report states
            each, with the value that it replaces.
        scenario: The name of one of the study's scenarios. Its keys are set before `overrides`.

    Returns:
        A frozen study, whose attributes are its keys.

    Raises:
        InputError: The file cannot be read, or some keys are wrong. It lists every fault.
    """
    source = _source(path_or_dict)
    if isinstance(path_or_dict, Study):
        if scenario is not None:  # its paths start from another folder than those of `overrides`
            source = _source(_loaded(source, {}, source.folder, scenario))
        return _loaded(source, overrides or {}, Path(), None)
    return _loaded(source, overrides or {}, source.folder, scenario)


class _Source(NamedTuple):
    """A study's keys, and where they come from."""

    keys: Mapping[str, Any]
    folder: Path = Path()
    origin: str = "study"
    doubts: Sequence[str] = ()
    earlier: Study | None = None
    """The study that they were taken from, if it had been loaded before."""


def _source(given: StudySource) -> _Source:
    if isinstance(given, Study):
        return _Source(given_keys(given), given._folder, given._origin, given._doubts, given)
    if isinstance(given, Mapping):
        return _Source(keeping_removals(given))
    path, doubts = study_file(Path(given)), list[str]()
    return _Source(read_toml(path, doubts.append), path.parent, str(path), doubts)


def _loaded(
    source: _Source, overrides: Mapping[str, Any], folder: Path, scenario: str | None
) -> Study:
    keys, origin, earlier = source.keys, source.origin, source.earlier
    schema = model_for(with_overrides(keys, overrides).get("kind"), origin).study
    problems, applied = Problems(), earlier._scenario if earlier else None
    # Scenarios are checked against the study as it was written. Another override may well not suit
    # one of them, and must not stop a run that does not use it.
    own = {key: value for key, value in overrides.items() if key_parts(key)[0] == "scenarios"}
    if own or scenario is not None or not earlier:
        with problems.gather():
            check_scenarios(schema, with_overrides(keys, own), folder, origin, scenario)
    if scenario is not None and scenario != BASE and not problems.found:
        chosen = find_scenario(with_overrides(keys, own), scenario, origin)
        keys, applied = with_overrides(keys, {"scenarios": None}), (scenario, chosen.description)
        settings = {k: v for k, v in settings_of(chosen).items() if k not in overrides}
        overrides = settings | {k: v for k, v in overrides.items() if k not in own}
    record = record_overrides(keys, overrides, earlier._overrides if earlier else ())
    keys = with_overrides(keys, overrides)
    with problems.gather():
        study = validate(schema, keys, folder, origin)
        study._origin, study._doubts = origin, list(source.doubts)
        study._folder, study._overrides, study._scenario = source.folder.absolute(), record, applied
        study._points = doubtful_points(keys, overrides, earlier._points if earlier else {})
        if not problems.found:
            return study
    if nearly := salvage(schema, keys, folder):
        nearly._origin = origin
        with problems.gather():
            read(nearly, Monitor())
    raise InputError(*problems.found)


def check(study_or_path: StudySource) -> dict[str, list[str]]:
    """Read and validate every input, find the distances, and solve nothing.

    The same is done for each of the study's scenarios.

    Args:
        study_or_path: A study, or anything that `load` takes.

    Returns:
        Two lists of sentences: what was `understood` of each input, and the `warnings`.

    Raises:
        InputError: A key or a layer cannot be used. It lists every fault.
    """
    study, monitor = load(study_or_path), Monitor()
    read_all(study, monitor)
    return {"understood": monitor.notes, "warnings": monitor.warnings}


def run(
    study_or_path: StudySource, *, customise: Customise | None = None, progress: bool = False
) -> Result:
    """Solve a study. No results are written until `Result.write` is called.

    At the time limit, or at a first Ctrl-C, it returns the best plan so far, and
    `summary["status"]` says so.

    Args:
        study_or_path: A study, or anything that `load` takes.
        customise: Called with each Pyomo model before it is solved. It may change anything
            linear, and the model is solved as it leaves it. A `trigen` study has no such model.
        progress: Show stages and warnings on standard error. Otherwise nothing is printed, and
            the warnings are only in `summary["warnings"]`.

    Returns:
        The result, with its `summary`, `layers` and `tables`.

    Raises:
        InputError: A key or a layer cannot be used. It lists every fault.
        InfeasibleError: No plan keeps every rule.
        TimeLimitError: Time ran out before any plan was found.

    Example:
        >>> result = geoplan.run(geoplan.load("johor", {"demand_scale": 0.8}))
        >>> result.write("johor/results")
    """
    study = load(study_or_path)
    with live_monitor() if progress else nullcontext(Monitor()) as monitor:
        return solve(study, monitor, customise)


def build(study_or_path: StudySource) -> Any:
    """Give the Pyomo model of a `network`, `chp` or `mix` study, ready for any solver.

    Where a run solves several models, the manual's page on the Pyomo model says which this is.

    Args:
        study_or_path: A study, or anything that `load` takes.

    Returns:
        A `ConcreteModel` with one active objective.

    Raises:
        InputError: A key or a layer cannot be used, or this is a `trigen` study.
    """
    return pyomo_model(load(study_or_path), Monitor())


def pyomo_model(study: Study, monitor: Monitor) -> Any:
    if (build_model := model_for(study.kind).build) is None:
        fault = f"a {study.kind} study is not a linear model, so it has no Pyomo model"
        problem = Problem("kind", fault, "Give a network, chp or mix study")
        raise InputError(_in_its_file(problem, study))
    return build_model(study, read(study, monitor), monitor)


def read(study: Study, monitor: Monitor) -> Any:
    """The model's inputs, checked for faults and for wrong units."""
    return _read(study, monitor)[0]


def read_all(study: Study, monitor: Monitor) -> None:
    """Read the study and each of its scenarios, and raise all their faults together."""
    read(study, monitor)
    problems, said = Problems(), {*monitor.warnings}
    for name in study.scenarios:
        monitor.progress(f"scenario {name}")
        with problems.gather():
            variant, heard = load(study, scenario=name), Monitor()
            read(variant, heard)
            monitor.note(f"scenarios.{name}: valid")
            for warning in (one for one in heard.warnings if one not in said):
                monitor.warn(f"scenarios.{name}: {warning}", serious=warning in heard.serious)
    problems.raise_any()


def _read(study: Study, monitor: Monitor) -> tuple[Any, Mapping[str, StyledLayer]]:
    """The model's inputs, and the layers that maps show beneath the plan."""
    model, problems = model_for(study.kind), Problems()
    monitor.accepts, monitor.columns = accepting(study.accept_warnings), {}
    for doubt in study._doubts:
        monitor.warn(doubt)
    with problems.gather():
        inputs = model.read(study, monitor)
    with problems.gather():
        context = read_map_layers(study, monitor)
    if isinstance(settings := getattr(study, "solver", None), SolverSection):
        with problems.gather():
            check_settings(settings, monitor)
    if problems.found:
        raise InputError(*(_in_its_file(problem, study) for problem in problems.found))
    check_inputs(study, model.totals(study, inputs), monitor, model.variants(inputs))
    return inputs, context


def _in_its_file(problem: Problem, study: Study) -> Problem:
    """Models name a key; the study's file goes before it, and so does any scenario."""
    if study._scenario:
        place = f"{study._origin}, scenarios.{study._scenario[0]}, {problem.place}"
        return replace(problem, place=place)
    if (
        re.split(r"[., ]", problem.place)[0] in type(study).model_fields
        and study._origin != "study"
    ):
        return replace(problem, place=f"{study._origin}, {problem.place}")
    return problem


def solve(study: Study, monitor: Monitor, customise: Customise | None = None) -> Result:
    inputs, context = _read(study, monitor)
    result = model_for(study.kind).solve(study, inputs, monitor, customise)
    result.story = replace(result.story, context=context)
    if customise:
        assumptions = [*result.story.assumptions, _BY_A_SCRIPT]
        result.story = replace(result.story, assumptions=assumptions)
    check_result(result, monitor)
    result.add_log(monitor)
    return result


def study_file(path: Path) -> Path:
    """A folder stands for the `study.toml` in it."""
    return path / "study.toml" if path.is_dir() else path

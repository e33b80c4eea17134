"""Load a study, check it, run it."""

import os
import re
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from geoplan.core.kinds import model_for
from geoplan.core.model import Customise
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.output.terminal import live_monitor
from geoplan.study.file import read_toml, with_overrides
from geoplan.study.schema import Study
from geoplan.study.validation import salvage, validate
from gisdata.errors import InputError, Problem, Problems

StudySource = Study | str | os.PathLike[str] | Mapping[str, Any]


def load(path_or_dict: StudySource, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study from a TOML file or a dict, and check its keys.

    `overrides` maps dotted keys to values; None removes a key. Paths start from the file's
    folder, or for a dict from the working folder.
    """
    folder, origin, doubts = Path(), "study", list[str]()
    if isinstance(path_or_dict, Study):
        keys, origin, doubts = _given_keys(path_or_dict), path_or_dict._origin, path_or_dict._doubts
    elif isinstance(path_or_dict, Mapping):
        keys = path_or_dict
    else:
        path = study_file(Path(path_or_dict))
        keys, folder, origin = read_toml(path, doubts.append), path.parent, str(path)
    keys = with_overrides(keys, overrides or {})
    model = model_for(keys.get("kind"), origin)
    problems = Problems()
    with problems.gather():
        study = validate(model.study, keys, folder, origin)
        study._origin, study._doubts = origin, doubts
        return study
    if nearly := salvage(model.study, keys, folder):
        nearly._origin = origin
        with problems.gather():
            read(nearly, Monitor())
    raise InputError(*problems.found)


def check(study_or_path: StudySource) -> dict[str, list[str]]:
    """Read and validate every input. Gives what was `understood`, and the `warnings`."""
    study, monitor = load(study_or_path), Monitor()
    read(study, monitor)
    return {"understood": monitor.notes, "warnings": monitor.warnings}


def run(
    study_or_path: StudySource, *, customise: Customise | None = None, progress: bool = False
) -> Result:
    """Solve a study.

    `customise` is called with each Pyomo model before it is solved, and may add constraints.
    With `progress`, stages and warnings are shown on standard error.
    """
    study = load(study_or_path)
    with live_monitor() if progress else nullcontext(Monitor()) as monitor:
        return solve(study, monitor, customise)


def read(study: Study, monitor: Monitor) -> Any:
    for doubt in study._doubts:
        monitor.warn(doubt)
    try:
        return model_for(study.kind).read(study, monitor)
    except InputError as error:
        raise InputError(*(_in_its_file(problem, study) for problem in error.problems)) from None


def _in_its_file(problem: Problem, study: Study) -> Problem:
    """Models name a key; the study's file goes before it."""
    if (
        re.split(r"[., ]", problem.place)[0] in type(study).model_fields
        and study._origin != "study"
    ):
        return replace(problem, place=f"{study._origin}, {problem.place}")
    return problem


def solve(study: Study, monitor: Monitor, customise: Customise | None = None) -> Result:
    result = model_for(study.kind).solve(study, read(study, monitor), monitor, customise)
    result.add_log(monitor)
    return result


def study_file(path: Path) -> Path:
    """A folder stands for the `study.toml` in it."""
    return path / "study.toml" if path.is_dir() else path


def _given_keys(value: Any) -> Any:
    """A study's keys without its defaults. Unlike a dump, it keeps a script's frames."""
    if hasattr(type(value), "model_fields"):
        return {
            field.alias or name: _given_keys(getattr(value, name))
            for name, field in type(value).model_fields.items()
            if name in value.model_fields_set
        }
    if isinstance(value, dict):
        return {key: _given_keys(inner) for key, inner in value.items()}
    return [_given_keys(inner) for inner in value] if isinstance(value, list) else value

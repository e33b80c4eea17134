"""A study's scenarios: the keys that each one sets, and their faults."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from geoplan.study.file import dotted_keys, key_parts, with_overrides
from geoplan.study.schema import Scenario, Study
from geoplan.study.validation import validate
from gisdata.errors import InputError, Problem, Problems, suggest

_SHARED_KEYS = ("kind", "format", "scenarios")


class _Removal:
    """Stands for a script's None in a `set`, since a copy of a study's keys leaves None out."""


def keeping_removals(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """A script's keys, in a form in which a scenario can still remove a key with None."""

    def marked(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: marked(inner) for key, inner in value.items()}
        return _Removal if value is None else value

    if not isinstance(scenarios := keys.get("scenarios"), Mapping):
        return keys
    kept = {
        name: {**one, "set": marked(one["set"])}
        if isinstance(one, Mapping) and one.get("set")
        else one
        for name, one in scenarios.items()
    }
    return {**keys, "scenarios": kept}


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """What the scenario sets, as the overrides of `load`."""

    def unmarked(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: unmarked(inner) for key, inner in value.items()}
        return None if value is _Removal else value

    return dict(dotted_keys(unmarked(scenario.set)))


def _scenarios(keys: Mapping[str, Any], origin: str) -> dict[str, Scenario]:
    given = {"kind": "", "scenarios": keys.get("scenarios", {})}
    return validate(Study, given, Path(), origin).scenarios


def find_scenario(keys: Mapping[str, Any], name: str, origin: str) -> Scenario:
    if name in (scenarios := _scenarios(keys, origin)):
        return scenarios[name]
    remedy = suggest(str(name), scenarios) if scenarios else f"Add [scenarios.{name}] to the study"
    raise InputError(Problem(f"{origin}, scenarios", f"there is no scenario '{name}'", remedy))


def check_scenarios(
    schema: type[Study], keys: Mapping[str, Any], folder: Path, origin: str, applied: str | None
) -> None:
    """Raise the faults of keys that each scenario adds to those of the study itself.

    Only the files of the `applied` one must exist: another may name results that are yet to come.
    """
    if not (scenarios := _scenarios(keys, origin)):
        return
    problems, known = Problems(), _faults(schema, keys, {}, folder, files=True)
    for name, scenario in scenarios.items():
        place, settings = f"{origin}, scenarios.{name}.set", settings_of(scenario)
        faults = [
            Problem(f", {key}", "a scenario cannot change this key", "Remove it")
            for key in settings
            if key_parts(key)[0] in _SHARED_KEYS
        ] or _faults(schema, keys, settings, folder, files=name == applied)
        for fault in faults:
            if fault not in known:
                problems.add(place + fault.place, fault.fault, fault.remedy)
    problems.raise_any()


def _faults(
    schema: type[Study],
    keys: Mapping[str, Any],
    settings: Mapping[str, Any],
    folder: Path,
    *,
    files: bool,
) -> list[Problem]:
    """Each place is empty, or a comma and a key."""
    try:
        changed = with_overrides(keys, settings)
    except InputError as error:
        return [replace(one, place=f", {one.place}") for one in error.problems]
    try:
        validate(schema, changed, folder, "", files=files)
    except InputError as error:
        return list(error.problems)
    return []

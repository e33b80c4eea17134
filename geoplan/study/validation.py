"""Checks a study's keys against its schema, and puts the faults in a planner's words."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from geoplan.study.file import given_keys, percent_remedy, plain, with_overrides
from geoplan.study.hints import hint, nearest_keys
from geoplan.study.schema import Study
from gisdata.errors import InputError, Problem

Keys = TypeVar("Keys", bound=BaseModel)

_WANTED = {
    "bool_type": "true or false",
    "dict_type": "a table of keys",
    "finite_number": "a finite number",
    "float_type": "a number, without quotes or a unit",
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "{ge:g} or more",
    "int_type": "a whole number",
    "less_than": "less than {lt:g}",
    "less_than_equal": "{le:g} or less",
    "list_type": "a list in [brackets]",
    "literal_error": "{expected}",
    "model_type": "a table of keys",
    "string_type": "text in quotes",
    "too_short": "at least {min_length}",
}


def validate(
    schema: type[Keys], keys: Mapping[str, Any], folder: Path, origin: str, *, files: bool = True
) -> Keys:
    """The study, or an InputError with every fault.

    Paths start from `folder`. With `files`, each must exist.
    """
    try:
        return schema.model_validate(keys, context={"folder": folder, "files": files})
    except ValidationError as error:
        faults = error.errors()
    raise InputError(*(_problem(fault, schema, keys, origin) for fault in faults))


def varied(study: Keys, overrides: Mapping[str, Any]) -> Keys:
    """A study with some keys changed for geoplan's own purposes. No record is kept of them."""
    return validate(type(study), with_overrides(given_keys(study), overrides), Path(), "study")


def salvage(schema: type[Study], keys: Mapping[str, Any], folder: Path) -> Study | None:
    """The study with misspelt keys put right and bad numbers left out, if that makes it whole.

    It is never solved. It lets the faults in the layers be reported with those in the keys.
    """
    keys = plain(keys)
    for _ in range(3):
        try:
            return schema.model_validate(keys, context={"folder": folder})
        except ValidationError as error:
            for fault in error.errors():
                _mend(fault, schema, keys)
    return None


def _mend(fault: ErrorDetails, schema: type[Study], keys: Any) -> None:
    if not fault["loc"]:
        return
    *parents, last = fault["loc"]
    for part in parents:
        keys = keys.get(part) if isinstance(keys, dict) else None
    if not isinstance(keys, dict) or last not in keys:
        return
    if fault["type"] == "extra_forbidden":
        value = keys.pop(last)
        for meant in nearest_keys(str(last), _known_keys(schema, parents))[:1]:
            keys.setdefault(meant, value)
    elif isinstance(keys[last], int | float):
        del keys[last]


def _problem(fault: ErrorDetails, schema: type[BaseModel], keys: Any, origin: str) -> Problem:
    kind, path = fault["type"], fault["loc"]
    place = f"{origin}, {_dotted(path, keys, kind == 'missing')}".removesuffix(", ")
    if kind == "extra_forbidden":
        known = {key: one.description or "" for key, one in _known_keys(schema, path[:-1]).items()}
        elsewhere = _elsewhere(schema, str(path[-1]), fault["input"]) if len(path) == 1 else []
        return Problem(place, "unknown key", hint(str(path[-1]), known, elsewhere))
    if kind == "missing":
        field = _known_keys(schema, path[:-1]).get(str(path[-1]))
        meaning = f": {field.description.rstrip('.')}" if field and field.description else ""
        return Problem(place, "this key is missing", f"Add it{meaning}")
    if kind == "value_error":
        what, _, remedy = str(fault["ctx"]["error"]).rpartition(". ")
        return Problem(place, what or remedy, remedy if what else "Correct it")
    wanted = _WANTED.get(kind)
    remedy = f"Give {wanted.format(**fault.get('ctx', {}))}" if wanted else fault["msg"]
    if kind == "float_type" and isinstance(fault["input"], str):
        remedy = percent_remedy(fault["input"]) or remedy
    return Problem(place, f"{fault['input']!r:.60} is not allowed here", remedy)


def _elsewhere(schema: type[BaseModel], key: str, value: object) -> list[str]:
    """Where the study takes an unknown key of its top level, or the keys in an unknown table."""
    names = list(value) if isinstance(value, dict) else [key]
    found = [
        " and ".join(f"{table}.{name}" for name in names)
        for table, field in schema.model_fields.items()
        if get_origin(field.annotation) is not dict
        and names
        and set(names) <= _known_keys(field.annotation, ()).keys()
    ]
    return found if len(found) <= 2 else []


def _dotted(path: Sequence[str | int], keys: Any, missing: bool) -> str:
    """The key as the user wrote it, without the names that pydantic gives to a union's members."""
    parts = []
    for part in path:
        if isinstance(keys, dict) and part in keys:
            parts.append(str(part))
            keys = keys[part]
        elif isinstance(keys, list) and isinstance(part, int):
            parts.append(str(part + 1))
            keys = keys[part]
    return ".".join([*parts, str(path[-1])] if missing else parts)


def _known_keys(annotation: Any, path: Sequence[str | int]) -> dict[str, Any]:
    """The fields of the table at `path`, found through dicts, lists and unions."""
    if get_origin(annotation) in (dict, list):
        return _known_keys(get_args(annotation)[-1], path[1:])
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not path:
            return fields
        field = fields.get(str(path[0]))
        return _known_keys(field.annotation if field else annotation, path[1:])
    return {k: v for member in get_args(annotation) for k, v in _known_keys(member, path).items()}

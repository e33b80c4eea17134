"""The digest by which a sweep knows a run that it has done before."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from geoplan.study.schema import Study

_FIRST_RELEASE = "0.1.0"


def digest(study: Study) -> str:
    """Of a study whose paths are replaced by their files' digests.

    Defaults, the order of keys and the version are left out, so a later release gives the same.
    """
    keys = study.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    if study._scenario:  # its report gives the scenario's name and description
        keys["scenario"] = study._scenario
    return hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).hexdigest()


def format1_digest(study: Study) -> str | None:
    """What the first release made of the same study, unless it has a key that came later.

    That release hashed its version and every key of its own, defaults too, in their order.
    """
    given = study.model_dump(mode="json", by_alias=True, exclude_unset=True)
    try:
        keys = _written_out(given, study.kind)
    except KeyError:
        return None
    return hashlib.sha256(f"{_FIRST_RELEASE} ".encode() + to_json(keys)).hexdigest()


@cache
def format1_tables() -> dict[str, dict[str, list[Any]]]:
    """The keys of format 1, by kind of study or of table. This record never changes.

    A key has `[default]`, or `[default, kind of table, levels of the user's names above it]`.
    """
    return dict(json.loads(Path(__file__).with_name("format1.json").read_bytes()))


def _written_out(given: Any, table: str | None = None, levels: int = 0) -> Any:
    if given is None or table is None:
        return given
    if levels:
        return {name: _written_out(inner, table, levels - 1) for name, inner in given.items()}
    known = format1_tables()[table]
    if later := given.keys() - known.keys():
        raise KeyError(later)
    return {
        key: _written_out(given.get(key, default), *inner)
        for key, (default, *inner) in known.items()
    }

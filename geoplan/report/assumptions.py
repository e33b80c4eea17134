"""What a study rests on without saying so: the defaults of the keys that it leaves out."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from geoplan.core.result import Result
from geoplan.core.stored import StoredStory
from geoplan.report.filenames import without_folders
from geoplan.study.file import given_keys
from geoplan.study.schema import LayerSection, MapLayer, Section, Study

Names = tuple[str, ...]

# Titles, and how files are read, assume nothing about the world.
_UNSAID = {*Study.model_fields, *LayerSection.model_fields, *MapLayer.model_fields}
_OSM = re.compile(r"^osm$|\.(osm|osm\.\w+|pbf|graphml)$", re.IGNORECASE)


@dataclass(frozen=True)
class Default:
    key: str
    value: str
    meaning: str
    scope: str
    """Of a key in named tables, such as units, which of them take the default."""


class Defaults(NamedTuple):
    """Those of one table of the study."""

    about: str
    entries: list[Default]


class _Setting(NamedTuple):
    table: str
    """Dotted, with `*` for each name that the study chose."""
    about: str
    names: Names
    key: str
    value: object
    meaning: str
    is_given: bool


def defaults(study: Study) -> dict[str, Defaults]:
    """The defaults in force by table, each once however many units or feedstocks share it."""
    alike = defaultdict(list)
    for setting in _settings(study):
        alike[setting.table, setting.key].append(setting)
    by_table: dict[str, Defaults] = {}
    for (table, key), settings in alike.items():
        unset = [setting for setting in settings if not setting.is_given]
        if unset and key not in _UNSAID and _says_something(first := unset[0]):
            scope = _scope(settings) if first.names else ""
            entries = by_table.setdefault(table, Defaults(first.about, [])).entries
            entries.append(Default(key, _shown(first.value), first.meaning, scope))
    return by_table


def changes(study: Study) -> list[tuple[str, str, str]]:
    """Each override as text: its key, its value in this run, and its value in the study's file."""
    return [
        (one.key, without_folders(_shown(one.value)), without_folders(_shown(one.before)))
        for one in study._overrides
    ]


def input_files(study: Study) -> dict[str, str]:
    """The name of each file that the study reads, by its key."""
    files = {}
    for one in _settings(study):
        values = one.value if isinstance(one.value, list) else [one.value]
        if names := [value.name for value in values if isinstance(value, Path)]:
            key = _dotted(one.table, one.key).replace("*", "{}").format(*one.names)
            files[key] = ", ".join(names)
    return files


def result_credits(result: Result) -> list[str]:
    """The credits that a map of the result owes for the study's data."""
    if isinstance(result.story, StoredStory):
        return list(result.story.credits)
    return map_credits(given_keys(result.study))


def map_credits(keys: Mapping[str, object]) -> list[str]:
    """From a study's keys. OpenStreetMap's licence asks for credit wherever its roads are shown."""
    return ["Roads © OpenStreetMap contributors"] * any(map(_is_openstreetmap, _roads(keys)))


def _roads(keys: Mapping[str, object]) -> Iterator[object]:
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from _roads(value)
        elif key == "roads":
            yield value


def _is_openstreetmap(roads: Any) -> bool:
    """A file is known by its name. OSMnx gives the edges of a graph or a frame an `osmid`."""
    if isinstance(roads, str | Path):
        return bool(_OSM.search(Path(roads).name))
    if hasattr(roads, "columns"):
        return "osmid" in roads.columns
    return hasattr(roads, "edges") and any("osmid" in edge for *_, edge in roads.edges(data=True))


def _settings(section: Section, table: str = "", names: Names = ()) -> Iterator[_Setting]:
    about = " ".join((type(section).__doc__ or "").split())
    idle = section.idle_keys() - section.model_fields_set
    for name, field in type(section).model_fields.items():
        if name in idle:
            continue
        key, value = field.alias or name, getattr(section, name)
        if inner := list(_sections(value, _dotted(table, key), names)):
            for place in inner:
                yield from _settings(*place)
        else:
            meaning = " ".join((field.description or "").split())
            is_given = name in section.model_fields_set
            yield _Setting(table, about, names, key, value, meaning, is_given)


def _sections(value: object, table: str, names: Names) -> Iterator[tuple[Section, str, Names]]:
    if isinstance(value, Section):
        yield value, table, names
    elif isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _sections(inner, f"{table}.*", (*names, str(name)))


def _says_something(setting: _Setting) -> bool:
    """An empty default is an option not taken, unless its meaning tells what holds instead."""
    return setting.value not in (None, "", [], {}) or "Without " in setting.meaning


def _scope(settings: list[_Setting]) -> str:
    given = [_dotted(*setting.names) for setting in settings if setting.is_given]
    unset = [_dotted(*setting.names) for setting in settings if not setting.is_given]
    if len(unset) <= max(len(given), 1):
        return f"For {', '.join(unset)}."
    if given:
        return f"For all but {', '.join(given)}."
    return "For both." if len(unset) == 2 else f"For all {len(unset):,}."


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:,.6f}".rstrip("0").removesuffix(".") if abs(value) >= 1e-6 else f"{value:g}"
    if isinstance(value, dict):
        value = [f"{key} = {_shown(inner)}" for key, inner in value.items()]
    if isinstance(value, list | tuple):
        value = ", ".join(map(_shown, value))
    return "not set" if value in (None, "") else str(value)


def _dotted(*parts: str) -> str:
    return ".".join(filter(None, parts))

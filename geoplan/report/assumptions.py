"""What a plan rests on: the inputs that drive it, every override, and the credits for its data."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from geoplan.core.result import Result
from geoplan.core.stored import StoredStory
from geoplan.core.story import words
from geoplan.report.key_text import Key, label, named, value_text
from geoplan.study.file import given_keys, key_parts
from geoplan.study.schema import LayerSection, Section, Study

# Titles, the settings of the search, and how files are read say nothing about the world.
_UNSAID_AT_THE_TOP = {*Study.model_fields, "solver", "search", "curve", "alternatives"}
_UNSAID = {
    *LayerSection.model_fields, "name", "source", "latitude", "longitude", "columns", "feedstock",
    "matrix_unit", "matrix_columns", "month", "date", "temperature_c", "overpass_url", "flow_unit",
    "join_crossings", "join_within_m", "min_network_km", "far_from_road_km", "front",
    "front_points", "unit", "tariff_sensitivity", "energy_mj_per_kg", "energy_mj_per_m3",
} - {"path", "filter", "join"}  # fmt: skip
# A default of nothing is mostly an option that is not taken. These are claims about the world.
_TELLING_NOTHINGS = (
    "feedstocks.*.price_per_t", "plants.*.capital_cost", "finance.inflation_rate",
    "chp.outage_hours_per_year", "prices.bought_electricity_per_kwh", "policy.fund_levy",
    "policy.reference_price_per_kwh", "grid.capital_cost_per_km",
    "finance.depreciation_years", "finance.debt_years",
)  # fmt: skip
_MOST_ROWS = 12
"""Of one kind. Where there are more, those that the plan does not use are folded away."""
_OSM = re.compile(r"^osm$|\.(osm|osm\.\w+|pbf|graphml)$", re.IGNORECASE)


class Input(NamedTuple):
    label: str
    value: str
    is_assumed: bool = False
    """It is a default: the study does not give it."""
    meaning: str = ""


@dataclass(frozen=True)
class Group:
    """The inputs under one table at the top of the study, by the heading of each row."""

    title: str
    rows: dict[str, list[Input]] = field(default_factory=dict)
    unused: dict[str, list[Input]] = field(default_factory=dict)


class Change(NamedTuple):
    key: str
    label: str
    value: str
    before: str


def inputs(study: Study, unused: Collection[Key] = ()) -> list[Group]:
    """What the study gives, and the defaults that play a part. `unused` is as in a `Story`."""
    tables: dict[str, dict[Key, list[Input]]] = defaultdict(dict)
    for table, entries in _tables(study, study, (), []):
        if entries:
            tables["".join(table[:1])][table] = entries
    # Money comes first, after the keys at the top.
    order = sorted(tables, key=lambda name: name not in ("", "finance", "prices", "policy"))
    return [_group(study, name, tables[name], unused) for name in order]


def changes(study: Study) -> list[Change]:
    """Each override, with its value in this run and in the study's file."""
    found = []
    for one in study._overrides:
        key = tuple(key_parts(one.key))
        value, before = (_value_or_default(study, key, own) for own in (one.value, one.before))
        found.append(Change(one.key, label(study, key, in_full=True), value, before))
    return found


def _value_or_default(study: Study, key: Key, value: object) -> str:
    table: Any = study
    for name in key[:-1]:
        table = table.get(name) if isinstance(table, dict) else getattr(table, name, None)
    known = type(table).model_fields.get(key[-1]) if isinstance(table, Section) else None
    if value is None and known and isinstance(known.default, int | float | str) and known.default:
        return f"{value_text(study, key, known.default)} by default"
    return value_text(study, key, value)


def _group(
    study: Study, name: str, tables: Mapping[Key, list[Input]], unused: Collection[Key]
) -> Group:
    group = Group(words(name, capital=True) or "General")
    members = [entries for table, entries in tables.items() if len(table) == min(map(len, tables))]
    shared = [
        one for one in members[0] if len(members) > 2 and all(one in all_ for all_ in members)
    ]
    if shared:
        group.rows[f"All {len(members):,}"] = shared
    for table, entries in tables.items():
        is_folded = len(tables) > _MOST_ROWS and table[:2] in unused
        if own := [one for one in entries if one not in shared or entries not in members]:
            rows, heading = group.unused if is_folded else group.rows, _heading(study, table)
            rows[".".join(table) if heading in rows else heading] = own
    return group


def _heading(study: Study, table: Key) -> str:
    heading = ", ".join(named(study, name) for name in table[1:])
    return heading[:1].upper() + heading[1:]


def _tables(
    study: Study, section: Section, table: Key, idle: Sequence[str]
) -> Iterator[tuple[Key, list[Input]]]:
    """The inputs of a table, and then of each table within it."""
    start = "".join(f"{re.sub(r'[][*?]', '?', name)}." for name in table)
    idle = [*idle, *(start + key for key in section.idle_keys())]
    entries, within = list[Input](), list[tuple[Key, Section]]()
    for name, known in type(section).model_fields.items():
        key, value = (*table, known.alias or name), getattr(section, name)
        is_given = name in section.model_fields_set
        if name in (_UNSAID if table else _UNSAID_AT_THE_TOP):
            continue
        is_default = not is_given or name not in section.changed_keys()
        if is_default and _matches(key, idle):
            continue
        meaning = " ".join((known.description or "").replace("`", "").split())
        if inner := list(_sections(value, key)):
            within += inner
        elif name == "set":
            entries += [_set(study, own, one) for own, one in _leaves(value, ())]
        elif not (is_default and _is_nothing(name, value)) or _matches(key, _TELLING_NOTHINGS):
            text = _instead(study, table, meaning) if value is None else ""
            text = text or value_text(study, key, value)
            entries.append(Input(label(study, key), text, not is_given, meaning))
    yield table, _summed(entries)
    for key, section in within:
        yield from _tables(study, section, key, idle)


def _instead(study: Study, table: Key, meaning: str) -> str:
    """What holds where a key is not set, as its docstring says."""
    said = re.search(r"Without it,? (.*?)\.", meaning)
    text = said[1] if said else ""
    return re.sub(r"\w+_\w+", lambda key: f"the {label(study, (*table, key[0])).lower()}", text)


def _summed(entries: Sequence[Input]) -> list[Input]:
    """The parts of one cost as one entry: `Cost: 0.2 EUR per t km + 5 EUR per t`."""
    summed: list[Input] = []
    for one in entries:
        last = summed[-1] if summed else None
        is_cost = one.label.lower().endswith("cost")
        if last and is_cost and (last.label, last.is_assumed) == (one.label, one.is_assumed):
            value, meaning = f"{last.value} + {one.value}", f"{last.meaning} {one.meaning}"
            summed[-1] = last._replace(value=value, meaning=meaning)
        else:
            summed.append(one)
    return summed


def _matches(key: Key, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(".".join(key), pattern) for pattern in patterns)


def _is_nothing(name: str, value: object) -> bool:
    """Whether a default changes nothing, as no cost or a scale of 1."""
    return value in (None, 1) if name.endswith(("_scale", "exchange_rate")) else not value


def _sections(value: object, table: Key) -> Iterator[tuple[Key, Section]]:
    if isinstance(value, Section):
        yield table, value
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from _sections(inner, (*table, name))


def _leaves(value: object, key: Key) -> Iterator[tuple[Key, object]]:
    if not isinstance(value, Mapping):
        yield key, value
        return
    for dotted, inner in value.items():
        yield from _leaves(inner, (*key, *key_parts(dotted)))


def _set(study: Study, key: Key, value: object) -> Input:
    """A figure that differs in one future or phase."""
    return Input(label(study, key, in_full=True), value_text(study, key, value))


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

"""Which columns of a long distance table hold what, and in which unit.

Besides geoplan's own, the names are those of QGIS's distance matrix, QNEAT3, ORS Tools and the
origin-destination cost matrices of ArcGIS.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Flags
from gisdata.reading.names import distinct, words
from gisdata.reading.numbers import Cells, looks_numeric
from gisdata.reading.table import Table

KM_PER = {"km": 1.0, "m": 0.001, "mi": 1.609344}
UNIT_WORDS = {"km": "kilometres", "m": "metres", "mi": "miles"}

IsId = Callable[[Cells | Sequence[str]], Flags]
"""Which of some cells name a place of the study."""

_UNITS = {
    **dict.fromkeys(("km", "kilometres", "kilometers"), "km"),
    **dict.fromkeys(("m", "metres", "meters"), "m"),
    **dict.fromkeys(("mi", "miles"), "mi"),
}
_HOURS_PER = {
    **dict.fromkeys(("min", "minutes"), 1 / 60),
    **dict.fromkeys(("s", "sec", "seconds"), 1 / 3600),
}
# In order of preference. ArcGIS numbers its rows itself, so its names come before its ids.
_ORIGIN = ("origin", "origin id", "from", "from id", "source", "inputid", "originname")
_DESTINATION = (
    "destination",
    "destination id",
    "to",
    "to id",
    "target",
    "targetid",
    "destinationname",
)
_ARCGIS_IDS = (("originoid", "destinationoid"), ("originid", "destinationid"))
_DISTANCE = (
    *(
        f"{what} {unit}".strip()
        for unit in _UNITS
        for what in ("", "distance", "dist", "length", "total")
    ),
    *("distance", "total distance", "total length", "total cost", "network cost", "dist", "length"),
)
_HOURS = ("hours", "h", "time h", "time hours", "duration h", "duration hours")
_ARCGIS_TIMES = ("total hours", "total minutes")
_ARCGIS_JOIN = " - "


@dataclass(frozen=True)
class LongColumns:
    origin: str
    destination: str
    distance: str
    hours: str | None


def stated_unit(header: str) -> str | None:
    """The unit of length that a column's name ends in."""
    return _UNITS.get("".join(words(header)[-1:]))


def hours_per_unit(header: str) -> float:
    """A column of times is in hours, unless its name ends in another unit."""
    return _HOURS_PER.get("".join(words(header)[-1:]), 1.0)


def long_columns(
    table: Table, named: Mapping[str, str], is_id: IsId, key: str
) -> tuple[Table, LongColumns | None]:
    """The table and its columns, or None if it is wide. `named` holds the study's own names."""
    given = {part: table.column(name, f"{key}_columns.{part}") for part, name in named.items()}
    origin = given.get("origin") or _called(table, _ORIGIN)
    destination = given.get("destination") or _called(table, _DESTINATION)
    distance = given.get("distance") or _called(table, _DISTANCE)
    is_arcgis = words(distance or "")[:1] == ["total"]
    hours = given.get("hours") or _called(table, _HOURS + _ARCGIS_TIMES * is_arcgis)
    is_whole = origin and destination and distance and stated_unit(distance)
    if not (given or is_whole) and is_id(table.headers).any():
        return table, None  # Wide, with "km" in its corner or a place of that name.
    has_names = origin and destination and is_id(table.values(origin)).any()
    if not (has_names or given.keys() & {"origin", "destination"}):
        table, pair = _arcgis_ends(table, is_id)
        origin, destination = pair or (origin, destination)
    others = [c for c in table.cells if c not in (origin, destination, distance, hours)]
    if not (origin and destination):
        with_ids = [column for column in others if is_id(table.values(column)[:10_000]).any()]
        if not (given or distance) and len(with_ids) + bool(origin or destination) < 2:
            return table, None
        others = [*with_ids, *(column for column in others if column not in with_ids)]
    if len(others) < (origin is None) + (destination is None):
        fault = "lacks a column for the origin or the destination"
        remedy = "Give the columns origin, destination and km"
        raise InputError(Problem(table.source, fault, remedy))
    origin, destination = origin or others.pop(0), destination or others.pop(0)
    if distance is None:
        raise InputError(_no_distance(table, origin, destination, others, key))
    if len({origin, destination, distance, hours}) < 4:
        fault = f"{key}_columns gives one column two meanings"
        raise InputError(Problem(table.source, fault, "Name a different column for each"))
    return table, LongColumns(origin, destination, distance, hours)


def _no_distance(
    table: Table, origin: str, destination: str, others: list[str], key: str
) -> Problem:
    figures = [column for column in others if looks_numeric(table.cells[column].iloc[0])]
    distance = figures[0] if len(figures) == 1 else "..."
    return Problem(
        table.source,
        f"has a row for each pair, but no column 'km' among {listing(table.headers)}",
        f'Set {key}_columns = {{ origin = "{origin}", destination = "{destination}", '
        f'distance = "{distance}" }} and {key}_unit; or name the columns origin, destination and '
        "km, once you are sure that they are kilometres",
    )


def _called(table: Table, names: Sequence[str]) -> str | None:
    headers = {" ".join(words(header)): header for header in reversed(table.headers)}
    name = next((name for name in names if name in headers), None)
    return None if name is None else table.column(headers[name], "the distance table")


def _arcgis_ends(table: Table, is_id: IsId) -> tuple[Table, tuple[str, str] | None]:
    """ArcGIS's columns for the two ends: the halves of `Name` if they are ids, else its numbers."""
    pairs = [(_called(table, [start]), _called(table, [end])) for start, end in _ARCGIS_IDS]
    numbers = next(((start, end) for start, end in pairs if start and end), None)
    if numbers is None or (name := _called(table, ["name"])) is None:
        return table, numbers
    starts, ends = np.array([_halves(text, is_id) for text in table.texts(name)], dtype=object).T
    if not (is_id(starts) & is_id(ends)).any():
        return table, numbers
    start, end = distinct([f"{name} (origin)", f"{name} (destination)"], table.cells)
    cells = table.cells.assign(**{start: starts, end: ends})
    table = replace(table, cells=cells, headers=[*table.headers, start, end])
    return table.with_names_in(name), (start, end)


def _halves(text: str, is_id: IsId) -> tuple[str, str]:
    """An id may itself hold the dash that joins the two."""
    parts = text.split(_ARCGIS_JOIN)
    ways = [
        (_ARCGIS_JOIN.join(parts[:i]), _ARCGIS_JOIN.join(parts[i:])) for i in range(1, len(parts))
    ]
    if len(ways) > 1:
        ways = [halves for halves in ways if is_id(halves).all()]
    return ways[0] if len(ways) == 1 else (text, "")

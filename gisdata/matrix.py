"""Distance tables in, long or wide."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problem, Problems, Serious, Warn, listing
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.limits import check_matrix_size
from gisdata.matrix_headers import (
    KM_PER,
    UNIT_WORDS,
    LongColumns,
    hours_per_unit,
    long_columns,
    stated_unit,
)
from gisdata.reading.names import fold, quoted
from gisdata.reading.numbers import Cells, Decimal, looks_numeric
from gisdata.reading.sources import Source, open_table
from gisdata.reading.table import Request, Table, refuse_each
from gisdata.reading.units import ReadAs, check_units

# Written before an id that a spreadsheet would otherwise run as a formula.
_FORMULA_GUARD = re.compile(r"^'(?=[=+\-@])")

Expected = Literal["all", "distinct", "some"]
"""The pairs that a table should hold: all; all but those from a place to itself; or any number."""


class _NoMatchError(InputError):
    """The table holds none of the pairs."""


@dataclass(frozen=True, eq=False)
class _Figures:
    """Cells of kilometres or of hours, and where the user finds each."""

    cells: Cells
    place: Callable[[int], str]


@dataclass(frozen=True, eq=False)
class _Entries:
    """The pairs in a table that the study needs, in either layout."""

    origins: Ints
    destinations: Ints
    km: _Figures
    hours: _Figures | None = None


def read_matrix(
    source: Source,
    origins: Sequence[str],
    destinations: Sequence[str],
    *,
    key: str,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    expected: Expected = "all",
    other_ids: Sequence[str] = (),
    warn: Warn,
    note: Callable[[str], None] = lambda _: None,
) -> tuple[Floats, Floats | None]:
    """Kilometres, and hours if given, from each origin to each destination; inf for no route.

    `key` is the setting that named the table, and `unit` and `columns` are those beside it. Rows
    for other ids are passed over unjudged. `note` is told what was understood. A warning names the
    `expected` pairs that the table lacks. `other_ids` may be in it too, and help to tell its
    layout.
    """
    shape = len(origins), len(destinations)
    check_matrix_size(*shape, key)
    likely = ["origin", "destination", "km", *(columns or {}).values()]
    # The encoding and the decimal mark of every table are set in this one section.
    request = Request("transport", warn, None, encoding, decimal, likely)
    if isinstance(source, pd.DataFrame) and _has_ids_as_index(source, origins, destinations):
        source = source.rename_axis(index="index")
    table = _open(source, request, key)
    if len(table.headers) < 2 or not len(table):
        remedy = "Give the columns origin, destination and km, or one column for each destination"
        raise InputError(Problem(table.source, f"holds no distances for {key}", remedy))
    known = _numbered([*origins, *destinations, *other_ids])
    table, long = long_columns(table, columns or {}, lambda c: _look_up(c, known) >= 0, key)
    ids = [*origins, *destinations]
    named = (long.origin, long.destination) if long else (_label_column(table, ids),)
    table = table.with_names_in(*named)
    try:
        entries = (
            _long_entries(table, long, origins, destinations)
            if long
            else _wide_entries(table, named[0], origins, destinations)
        )
    except _NoMatchError as error:
        if expected != "some":
            raise InputError(*error.problems) from None
        return np.full(shape, np.inf), None
    if long:
        unit = _long_unit(table, long.distance, unit, "distance" in (columns or {}), key)
        check_units([(table, long.distance)], key, ReadAs(unit, f"{key}_unit"))
        layout = f"from '{long.origin}' to '{long.destination}', '{long.distance}'"
    else:
        _doubt_unit(table, table.headers[0], unit := unit or "km", key)
        layout = "a wide table"
    times = f", times from '{long.hours}'" if long and long.hours else ""
    note(
        f"{key}: {len(table):,} rows read, {layout} in {UNIT_WORDS[unit]}{times}; "
        f"{len(entries.origins):,} figures are for the study's pairs"
        + "".join(f"; {fact}" for fact in table.facts if "hidden" in fact)
    )
    km, hours = _km_and_hours(table, entries)
    km_grid = _fill(table, entries, km, shape)
    if expected != "some":
        absent = np.isnan(km_grid)
        if expected == "distinct":
            np.fill_diagonal(absent, False)
        _report_absent(table, absent, origins, destinations)
    hours_grid = None if hours is None else _no_route_if_nan(_fill(table, entries, hours, shape))
    if long and long.hours and hours_grid is not None:
        hours_grid *= hours_per_unit(long.hours)
    return _no_route_if_nan(km_grid) * KM_PER[unit], hours_grid


def _open(source: Source, request: Request, key: str) -> Table:
    try:
        table = open_table(source, request)
    except InputError as error:
        # No key chooses the sheet of a distance table.
        alone, choice = "Save the distances in a file of their own", request.key("layer")
        found = (replace(p, remedy=alone) if choice in p.remedy else p for p in error.problems)
        raise InputError(*found) from None
    return replace(table, source=f"the {key} frame") if isinstance(source, pd.DataFrame) else table


def _long_unit(table: Table, column: str, unit: str | None, is_named: bool, key: str) -> str:
    if unit is None and stated_unit(column) is None and not is_named:
        fault = (
            f"has a row for each pair, but no column 'km', and '{column}' does not state its unit"
        )
        remedy = (
            f'Check the unit, and set {key}_unit to "m", "km" or "mi". If it is kilometres, you '
            "may instead name the columns origin, destination and km"
        )
        raise InputError(Problem(table.source, fault, remedy))
    unit = unit or stated_unit(column) or "km"
    _doubt_unit(table, column, unit, key)
    return unit


def _doubt_unit(table: Table, header: str, unit: str, key: str) -> None:
    """A bare `km` is only the usual name of the column."""
    stated = stated_unit(header)
    if stated and stated != unit and fold(header) != "km":
        table.request.warn(
            Serious(
                f"{table.source} was read in {UNIT_WORDS[unit]}, but its header says '{header}'. "
                f'If it is in {UNIT_WORDS[stated]}, set {key}_unit = "{stated}".'
            )
        )


def _has_ids_as_index(
    frame: pd.DataFrame, origins: Sequence[str], destinations: Sequence[str]
) -> bool:
    """A wide frame from a script has its ids as the index, often without a name."""
    starts_with_a_place = _positions(list(frame.columns[:1]), [*origins, *destinations]) >= 0
    is_worded = frame.index.dtype.kind not in "iu"
    return frame.index.names == [None] and (is_worded or bool(starts_with_a_place.any()))


def _positions(cells: Cells | Sequence[str], ids: Sequence[str]) -> Ints:
    """Where each cell's id stands among `ids`, or -1."""
    return _look_up(cells, _numbered(ids))


def _plain(cell: object) -> str:
    return fold(_FORMULA_GUARD.sub("", fold(cell)))


def _numbered(ids: Sequence[str]) -> dict[str, int]:
    return {_plain(name): i for i, name in enumerate(ids)}


def _look_up(cells: Cells | Sequence[str], known: Mapping[str, int]) -> Ints:
    codes, uniques = pd.factorize(np.asarray(cells, dtype=object), use_na_sentinel=False)
    return np.asarray(np.array([known.get(_plain(u), -1) for u in uniques], dtype=np.intp)[codes])


def _long_entries(
    table: Table, columns: LongColumns, origins: Sequence[str], destinations: Sequence[str]
) -> _Entries:
    starts, ends = table.values(columns.origin), table.values(columns.destination)
    rows, cols = _positions(starts, origins), _positions(ends, destinations)
    if not ((rows >= 0) & (cols >= 0)).any():
        rows, cols = _positions(ends, origins), _positions(starts, destinations)
        if not ((rows >= 0) & (cols >= 0)).any():
            raise _NoMatchError(_no_match(table, starts, ends, origins, destinations))
        table.request.warn(
            f"{table.source} runs from the destinations to the origins. Each distance was taken "
            "to be the same both ways."
        )
    wanted = (rows >= 0) & (cols >= 0)
    # A stray delimiter inside an id leaves a row that matches nothing, and is reported absent.
    table = table.take(wanted)
    table.check_rows()

    def figures(column: str) -> _Figures:
        return _Figures(table.values(column), lambda i: table.place(i, column))

    table.warn_if_hidden([columns.distance, columns.hours or ""], "the study")
    hours = figures(columns.hours) if columns.hours else None
    return _Entries(rows[wanted], cols[wanted], figures(columns.distance), hours)


def _wide_entries(
    table: Table, label: str, origins: Sequence[str], destinations: Sequence[str]
) -> _Entries:
    down = table.values(label)
    names = [column for column in table.cells if column != label]
    across = [h for h, column in zip(table.headers, table.cells, strict=True) if column != label]
    straight = _positions(down, origins), _positions(across, destinations)
    turned = _positions(down, destinations), _positions(across, origins)
    pairs, turned_pairs = ((r >= 0).sum() * (c >= 0).sum() for r, c in (straight, turned))
    if not pairs and not turned_pairs:
        raise _NoMatchError(_no_match(table, down, across, origins, destinations))
    if 0 < pairs < turned_pairs:
        fault = "fits the study better with its rows as destinations, but could be read either way"
        remedy = "Put the origins in the rows, or use the columns origin, destination and km"
        raise InputError(Problem(table.source, fault, remedy))
    rows, cols = straight if pairs else turned
    table = table.take(rows >= 0)
    table.check_rows()
    names = [name for name, col in zip(names, cols, strict=True) if col >= 0]
    table.warn_if_hidden(names, "the study")
    grids = [g.ravel() for g in np.meshgrid(rows[rows >= 0], cols[cols >= 0], indexing="ij")]
    starts, ends = grids if pairs else grids[::-1]

    def place(i: int) -> str:
        return table.place(i // len(names), names[i % len(names)])

    return _Entries(starts, ends, _Figures(table.cells[names].to_numpy().ravel(), place))


def _label_column(table: Table, ids: Sequence[str]) -> str:
    """The column that names the rows: the first, unless only a later one has known names."""
    columns: list[str] = list(table.cells)
    first_row = table.cells.iloc[0]
    worded = [c for c in columns[1:] if first_row[c] != "" and not looks_numeric(first_row[c])]
    known = (c for c in [columns[0], *worded] if (_positions(table.values(c), ids) >= 0).any())
    return next(known, columns[0])


def _no_match(
    table: Table,
    starts: Cells,
    ends: Cells | Sequence[str],
    origins: Sequence[str],
    destinations: Sequence[str],
) -> Problem:
    def few(ids: Cells | Sequence[str]) -> str:
        return listing(dict.fromkeys(map(quoted, ids[:10_000])), 3)

    return Problem(
        table.source,
        f"has no pair that the study needs: it runs from {few(starts)} to {few(ends)}, "
        f"and the study from {few(origins)} to {few(destinations)}",
        "Use the same ids in both, and check the id key of each layer",
    )


def _km_and_hours(table: Table, entries: _Entries) -> tuple[Floats, Floats | None]:
    """Kilometres and hours for each entry, inf where its distance is empty."""
    problems = Problems()
    hours = None
    with problems.gather():
        km = _non_negative(table, entries.km)
    if entries.hours is not None:
        with problems.gather():
            hours = _non_negative(table, entries.hours)
    problems.raise_any()
    if hours is None or np.isinf(hours).all():
        return km, None

    def problem(i: int) -> Problem:
        remedy = "Give the hours for every route, or for none"
        return Problem(entries.km.place(i), "has kilometres but no hours", remedy)

    refuse_each(np.isfinite(km) & np.isinf(hours), problem, table.source)
    return km, np.where(np.isinf(km), np.inf, hours)


def _non_negative(table: Table, figures: _Figures) -> Floats:
    cells, place = figures.cells, figures.place

    def problem(i: int) -> Problem:
        remedy = "Write 0 or more, or leave the cell empty if there is no route"
        return Problem(place(i), f"{quoted(cells[i])} is negative", remedy)

    parsed, problems = table.style.parse(cells), Problems()
    with problems.gather():
        table.check_numbers(parsed, cells, place)
    with problems.gather():
        refuse_each(parsed.values < 0, problem, table.source)
    problems.raise_any()
    if parsed.withheld.any():
        first = int(parsed.withheld.argmax())
        table.request.warn(
            f"{place(first)}: {quoted(cells[first])} marks a missing figure, and such a pair "
            f"counts as having no route ({parsed.withheld.sum():,} in all). Fill in any that "
            "has one."
        )
    return _no_route_if_nan(parsed.values)


def _fill(table: Table, entries: _Entries, values: Floats, shape: tuple[int, int]) -> Floats:
    """The values by origin and destination, NaN for a pair that the table lacks."""
    pairs = entries.origins, entries.destinations
    owner = np.full(shape, -1)
    owner[pairs] = np.arange(len(values))
    rival = owner[pairs]

    def problem(i: int) -> Problem:
        other = entries.km.place(rival[i]).removeprefix(f"{table.source}, ")
        fault = f"gives {values[i]:g} for a pair that has {values[rival[i]]:g} in {other}"
        return Problem(
            entries.km.place(i), fault.replace(" inf ", " no route "), "Keep one of the two"
        )

    refuse_each(values != values[rival], problem, table.source)
    return np.where(owner >= 0, values[owner], np.nan)


def _no_route_if_nan(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.inf, values)


def _report_absent(
    table: Table, absent: Flags, origins: Sequence[str], destinations: Sequence[str]
) -> None:
    if not absent.any():
        return
    row, col = divmod(int(absent.argmax()), len(destinations))
    message = (
        f"{table.source} lacks {absent.sum():,} of {absent.size:,} pairs, such as "
        f"{quoted(origins[row])} to {quoted(destinations[col])}. They count as having no route."
    )
    for ids, axis, word in ((origins, 1, "from"), (destinations, 0, "to")):
        if unseen := [quoted(ids[i]) for i in np.flatnonzero(absent.all(axis=axis)).tolist()]:
            message += f" It has nothing {word} {listing(unseen)}."
    table.request.warn(message)

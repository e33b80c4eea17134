"""The layout of a table made for people: titles, the header, rows of totals and footnotes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.reading.names import as_text, fold, quoted, words
from gisdata.reading.numbers import Cells, looks_numeric, without_footnote_mark
from gisdata.reading.table import Request, Table, new_table

TOP_ROWS = 100
"""How far down a header is looked for."""
PACKED_HEADER = re.compile(r"(\w+(?:,\w+)*)\\(?:TIME_PERIOD|time|geo)\b", re.IGNORECASE)
"""Eurostat's first header, such as `freq,crops,geo\\TIME_PERIOD`: what is down, and what across."""
_YEAR = re.compile(r"(?:19|20)\d\d")

_TOTAL_WORDS = (
    r"(?:grand |sub ?|γενικο )?(?:totals?|totale|totaal|sum|summe|gesamt|jumlah|συνολο|συνολα)"
)
_TOTAL = re.compile(_TOTAL_WORDS)
_TOTAL_OF = re.compile(rf"{_TOTAL_WORDS} .*|.* {_TOTAL_WORDS}")
_MAY_BE_TOTAL = re.compile(r"tota[al]|sum(?:me)?\b|gesamt|jumlah|σ[υύ]νολ")
_FOOTNOTE = re.compile(r"(?:sources?|notes?|πηγ[ηή]|sumber|nota)\s*:|[*#]\s|```", re.IGNORECASE)


def table_from_grid(
    grid: Cells,
    source: str,
    request: Request,
    *,
    facts: Sequence[str],
    delimiter: str | None = None,
    lengths: Ints | None = None,
    numbers: Ints | None = None,
    hidden_columns: Sequence[int] = (),
) -> Table:
    """`grid` has "" for an empty cell. `lengths` counts the cells on each line of a text file.

    `numbers` are the rows' own, where empty ones were left out of the grid. `hidden_columns` are
    positions in the grid.
    """
    filled = np.asarray(grid != "", dtype=bool)
    used = np.flatnonzero(filled.any(axis=1))
    if not len(used):
        raise InputError(Problem(source, "is empty", "Save the table again, with its header"))
    top = _header_row(grid, filled, used[:TOP_ROWS], request.columns)
    if top > used[0]:
        facts = [*facts, f"header in row {top + 1}"]
    if upper := [row for row in (top, top - 1) if _is_two_row_header(grid, filled, row)]:
        top, grid = upper[0] + 1, grid.copy()
        grid[top] = _one_header(grid[top - 1], grid[top])
        filled[top] = grid[top] != ""
        facts = [*facts, "a header of two rows"]
    body = used[used > top]
    # Tables pasted one below another repeat their header.
    if filled[top].sum() > 1:
        first = filled[top].argmax()
        alike = body[grid[body, first] == grid[top, first]]
        body = np.setdiff1d(body, alike[(grid[alike] == grid[top]).all(axis=1)], True)
    columns = filled[top] | filled[body].any(axis=0)
    misfit = np.zeros_like(body)
    if lengths is not None:
        width = np.flatnonzero(filled[top])[-1] + 1
        columns[width:] = False
        misfit[lengths[body] < width] = -1
        misfit[filled[body, width:].any(axis=1)] = 1
    cells = pd.DataFrame(grid[np.ix_(body, columns)], columns=grid[top, columns], dtype=object)
    packed = PACKED_HEADER.fullmatch(as_text(cells.columns[0]))
    if packed:
        names = packed[1].split(",")
        codes = cells.iloc[:, 0].map(as_text).str.split(",", n=len(names) - 1, expand=True)
        codes = codes.reindex(columns=range(len(names))).set_axis(names, axis="columns")
        cells = pd.concat([codes.astype(object).fillna(""), cells.iloc[:, 1:]], axis="columns")
        facts = [*facts, f"Eurostat's layout with the columns {listing(names)}, flags set aside"]
    table = new_table(cells, source, request, facts=facts, delimiter=delimiter)
    if packed:
        style = replace(table.style, declared=request.decimal or ".", has_flags=True)
        table = replace(table, style=style)
    # From the right, since Eurostat's first column has become several.
    is_hidden = np.isin(np.flatnonzero(columns), hidden_columns)
    hidden = tuple(table.cells.columns[-len(is_hidden) :][is_hidden])
    rows = body + 1 if numbers is None else numbers[body]
    # A provisional year is headed "2021*" or "2021 (p)".
    bare = ((without_footnote_mark(column), column) for column in table.cells)
    aliases = [(year, column) for year, column in bare if year != column and _YEAR.fullmatch(year)]
    return replace(table, rows=rows, misfit=misfit, hidden_columns=hidden, aliases=aliases)


def _is_two_row_header(grid: Cells, filled: Flags, top: int) -> bool:
    """Whether a name spans several columns, each of which has its own name in the row below."""
    if not 0 <= top < len(grid) - 2:
        return False
    upper, lower, data = filled[top : top + 3]
    spans = upper[:-1] & lower[:-1] & ~upper[1:] & lower[1:]
    first = upper.argmax()
    is_name = [not looks_numeric(c) or _YEAR.fullmatch(as_text(c)) for c in grid[top + 1, lower]]
    return bool(spans.any() and data[first] and not lower[first] and all(is_name))


def _one_header(upper: Cells, lower: Cells) -> list[object]:
    """The lower names. One that repeats, such as a year, has its group's name before it."""
    groups: Iterable[object] = accumulate(
        upper.tolist(), lambda group, name: group if name == "" else name
    )
    counts = Counter(map(fold, lower))
    return [
        above
        if name == ""
        else f"{as_text(group)} {as_text(name)}"
        if counts[fold(name)] > 1
        else name
        for above, group, name in zip(upper, groups, lower, strict=True)
    ]


def names_found(grid: Cells, names: Sequence[str]) -> Ints:
    """How many of the names each of the top rows holds."""
    wanted = set(map(fold, names))
    rows = grid[:TOP_ROWS, :100]
    return np.array([len(wanted.intersection(map(fold, row))) for row in rows], dtype=np.intp)


def _header_row(grid: Cells, filled: Flags, rows: Ints, names: Sequence[str]) -> int:
    by_shape = _first_full_row(grid, filled, rows)
    found = names_found(grid[rows], names)
    if found[rows == by_shape][0] == found.max():
        return by_shape
    return int(max(rows[found == found.max()], key=lambda row: filled[row].sum()))


def _first_full_row(grid: Cells, filled: Flags, rows: Ints) -> int:
    """The first row that spans the data. Titles and export details are narrower."""
    wide = rows[filled[rows].sum(axis=1) > 1]
    if not len(wide):
        return int(rows[0])
    usual = filled[wide[len(wide) // 2 :]].mean(axis=0) > 0.5
    # A distance table, or a frame saved with its index, has no name for its first column.
    usual[usual.argmax()] = False
    top = int(next((row for row in wide if filled[row, usual].all()), wide[0]))
    # Numbers may be names, such as years. Directly below a row of words they are data.
    numeric = [looks_numeric(cell) for cell in grid[top, filled[top]]]
    if top - 1 in rows and any(numeric):
        above = grid[top - 1, filled[top - 1]]
        if not any(map(looks_numeric, above)) and (len(above) > 1 or filled[top, 0] * all(numeric)):
            return top - 1
    return top


def drop_summary_rows(table: Table) -> Table:
    """The table without its totals and footnotes, each of which is named in a warning."""
    if table.shapes is not None or len(table) < 2 or not table.headers:
        return table
    notes = _footnotes(table)
    totals = np.zeros_like(notes)
    totals[~notes] = _totals(table.take(~notes))
    for which, what in ((totals, "totals"), (notes, "notes")):
        if which.any():
            table.request.warn(f"{table.source}: left out {table.name_rows(which)} as {what}.")
    return table.take(~(totals | notes))


def check_last_row(table: Table) -> None:
    """Refuse a last row that is called Total but is not the sum: it could be either."""
    if table.shapes is not None:
        return
    last = _row_texts(table, -1)[bool(table.id_parts) :]
    labels = [text for text in last if text and not looks_numeric(text)]
    if len(table) > 1 and len(labels) == 1 and _TOTAL.fullmatch(" ".join(words(labels[0]))):
        fault = f"is called {quoted(labels[0])}, but is not the sum of the rows above"
        remedy = "Delete it if it holds totals, or rename it if it is a place"
        raise InputError(Problem(table.place(len(table) - 1), fault, remedy))


def _row_texts(table: Table, i: int) -> list[str]:
    return [as_text(cell) for cell in table.cells.iloc[i]]


def _footnotes(table: Table) -> Flags:
    """Last rows of one cell each, the first of which reads as a note."""
    notes = np.zeros(len(table), dtype=bool)
    for i in range(len(table) - 1, 0, -1):
        texts = _row_texts(table, i)
        cells = [text for text in texts if text]
        if not cells or (len(cells) > 1 and not _FOOTNOTE.match(texts[0])):
            break
        is_apart = table.rows[i] > table.rows[i - 1] + 1 and len(texts) > 1
        if _FOOTNOTE.match(cells[0]) or (is_apart and len(cells[0].split()) > 4):
            notes[i:] = True
    return notes


def _totals(table: Table) -> Flags:
    """A label is not proof, since a mill may be called Total: the figures must agree with it."""
    last = len(table) - 1
    totals = np.zeros(len(table), dtype=bool)
    worded = {c: table.texts(c) for c in table.cells if table.values(c).dtype == object}
    labelled = [
        i
        for texts in worded.values()
        if _MAY_BE_TOTAL.search(" ".join(texts).lower())
        for i, text in enumerate(texts)
        if _MAY_BE_TOTAL.search(text.lower())
    ]
    if not labelled and _row_texts(table, last)[0]:
        return totals
    values = np.array([table.style.parse(table.values(c)).values for c in table.cells]).T
    filled = ~np.isnan(values)
    cells = np.full(values.shape, "", dtype=object)
    for j, column in enumerate(table.cells):
        if column in worded:
            cells[:, j] = worded[column]
    filled |= cells != ""
    usual = filled[: max(last, 1)].mean(axis=0) > 0.5
    start = 0
    for i in sorted({*labelled, last} - {0}):
        labels = [" ".join(words(text)) for text in cells[i, filled[i] & np.isnan(values[i])]]
        is_bare = any(map(_TOTAL.fullmatch, labels[:1]))
        has_gaps = bool((usual & ~filled[i]).any())
        if not (is_bare or (_TOTAL_OF.fullmatch(labels[0]) if labels else has_gaps)):
            continue
        fewest = 1 if is_bare or (labels and has_gaps) else 2
        groups = [values[start:i]] + ([values[:i][~totals[:i]]] if i == last else [])
        adds_up = any(len(group) >= fewest and _adds_up(group, values[i]) for group in groups)
        if adds_up or (is_bare and has_gaps):
            totals[i], start = True, i + 1
    return totals


def _adds_up(rows: Floats, total: Floats) -> bool:
    """Whether any column sums to its total, allowing for rounding."""
    sums = np.where(np.isfinite(rows), rows, 0).sum(axis=0)
    return bool((np.isclose(sums, total, rtol=1e-3) & (sums != 0)).any())

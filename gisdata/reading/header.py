"""From a grid of cells to a table: finding the header below any titles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problem
from gisdata.geodesy import Flags, Ints
from gisdata.reading.names import fold
from gisdata.reading.numbers import Cells, looks_numeric
from gisdata.reading.table import Request, Table, new_table

_ROWS_SEARCHED = 100


def table_from_grid(
    grid: Cells,
    source: str,
    request: Request,
    *,
    facts: Sequence[str],
    delimiter: str | None = None,
    lengths: Ints | None = None,
) -> Table:
    """`grid` has "" for an empty cell. `lengths` counts the cells on each line of a text file."""
    filled = np.asarray(grid != "", dtype=bool)
    used = np.flatnonzero(filled.any(axis=1))
    if not len(used):
        raise InputError(Problem(source, "is empty", "Save the table again, with its header"))
    top = _header_row(grid, filled, used[:_ROWS_SEARCHED], request.columns)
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
    if top > used[0]:
        facts = [*facts, f"header in row {top + 1}"]
    cells = pd.DataFrame(grid[np.ix_(body, columns)], columns=grid[top, columns], dtype=object)
    table = new_table(cells, source, request, facts=facts, delimiter=delimiter)
    return replace(table, rows=body + 1, misfit=misfit)


def names_found(grid: Cells, names: Sequence[str]) -> Ints:
    """How many of the names each of the top rows holds."""
    wanted = set(map(fold, names))
    rows = grid[:_ROWS_SEARCHED, :100]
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

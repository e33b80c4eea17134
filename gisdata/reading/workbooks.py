"""Excel and OpenDocument workbooks: choosing a sheet, and reading its cells as they are shown."""

import io
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    CellError,
    MergedCellsNotSupported,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from gisdata import limits
from gisdata.errors import InputError, Problem, counted, listing
from gisdata.reading import ods, xls, xlsx
from gisdata.reading.files import open_archive, read_bytes
from gisdata.reading.layout import names_found, table_from_grid
from gisdata.reading.names import fold, quoted
from gisdata.reading.numbers import Cells
from gisdata.reading.table import Request, Table, named_part, only_part
from gisdata.reading.xlsx import SheetView


def read_workbook(path: Path, source: str, request: Request) -> Table:
    data, views, is_ods = _prepared(path, source, request)
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            name, grid, facts = _choose_sheet(book, source, request)
    except CalamineError as error:
        fault = f"cannot be read as a workbook ({error})"
        remedy = "Save it again as .xlsx or CSV, without a password"
        raise InputError(Problem(source, fault, remedy)) from error
    view = views.get(name, SheetView())
    table = table_from_grid(
        grid,
        f"{source}, sheet '{name}'",
        request,
        facts=["workbook", *facts],
        numbers=view.numbers,
        hidden_columns=view.hidden_columns,
    )
    if is_ods and (table.cells == "").any(axis=None):
        request.warn(
            f"{table.source} has empty cells. In this format a cell that shows an error, such as "
            "#N/A, also reads as empty. Save it as .xlsx to have the two told apart."
        )
    hidden, facts = np.intersect1d(table.rows, np.array(view.hidden_rows, int)), [*table.facts]
    if len(hidden):
        facts.append(counted(len(hidden), "hidden row"))
    if table.hidden_columns:
        facts.append(f"hidden columns {listing(map(quoted, table.hidden_columns))}")
    cells = pd.DataFrame({column: _typed(cells) for column, cells in table.cells.items()})
    style = replace(table.style, cells=cells, is_typed=True)
    return replace(table, cells=cells, style=style, facts=tuple(facts), hidden_rows=hidden)


def _prepared(
    path: Path, source: str, request: Request
) -> tuple[bytes, dict[str, SheetView], bool]:
    """The bytes for calamine, what it does not tell of each sheet, and whether it is .ods."""

    def is_wanted(name: str) -> bool:
        return request.layer is None or fold(name) == fold(request.layer)

    data = read_bytes(path, source, limits.MAX_TABLE_BYTES)
    # Of a part that is missing or damaged, calamine says what is wrong.
    with suppress(LookupError, ParseError, struct.error):
        if not data.startswith(b"PK"):
            return data, xls.xls_views(data), False
        with open_archive(path, source, limits.MAX_TABLE_BYTES) as archive:
            members = archive.namelist()
            if "content.xml" in members:
                return data, ods.inspect(archive.read("content.xml"), source), True
            if "xl/workbook.bin" in members:
                return data, xls.xlsb_views(archive), False
            edited, views = xlsx.prepare(archive, source, is_wanted)
            return edited or data, views, False
    return data, {}, False


def _choose_sheet(
    book: CalamineWorkbook, source: str, request: Request
) -> tuple[str, Cells, list[str]]:
    """Its name, its cells, and what is to be said of hidden sheets."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
    key = request.key("layer")
    if request.layer is not None:
        name = named_part(book.sheet_names, "sheet", source, request)
        if name not in names:
            fault = f"the sheet '{name}', which {key} names, is a chart or a macro and has no cells"
            raise InputError(Problem(source, fault, f"Use one of: {listing(names, 20)}"))
        return name, _grid(book, name), ["a hidden sheet"] if name in hidden else []
    grids = {name: _grid(book, name) for name in names if name not in hidden}
    filled = {name: (grid != "").sum(axis=1) for name, grid in grids.items()}
    used = [name for name in grids if filled[name].any()]
    if hidden and not used:
        fault = f"shows no sheet with data, but hides {listing(map(quoted, hidden))}"
        raise InputError(Problem(source, fault, f"To read a hidden sheet, name it in {key}"))
    # A sheet of notes is one column of text, without the columns that were asked for.
    tables = [
        name
        for name in used
        if (filled[name] > 1).sum() > 1 or names_found(grids[name], request.columns).any()
    ]
    name = only_part(tables or used, "sheet", source, request)
    if others := [other for other in used if other != name]:
        request.warn(
            f"{source}: read the sheet '{name}', and passed over {listing(others)} as notes. "
            f"Set {key} to confirm or change that."
        )
    facts = [f"hidden sheets not read: {listing(map(quoted, hidden))}"] if hidden else []
    return name, grids[name], facts


def _grid(book: CalamineWorkbook, name: str) -> Cells:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged = sheet.merged_cell_ranges
    except MergedCellsNotSupported:  # calamine reads none from OpenDocument files
        sheet, merged = book.get_sheet_by_name(name, load_merged_cells=False), []
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    cells = [
        cell.strip() if type(cell) is str else cell.value if type(cell) is CellError else cell
        for row in rows or [[""]]
        for cell in row
    ]
    grid = np.fromiter(cells, object, len(cells)).reshape(len(rows) or 1, -1)
    # A name merged down several rows belongs to each. A merged number might be their sum.
    for (top, left), (bottom, _) in merged:
        if top < grid.shape[0] and left < grid.shape[1] and isinstance(grid[top, left], str):
            grid[top : bottom + 1, left] = grid[top, left]
    return grid


def _typed(column: pd.Series) -> pd.Series:
    """A column that holds only numbers as an array of them, on which all later work is quick."""
    cells = column.to_numpy()
    types = set(map(type, cells))
    if not types <= {float, int, str} or types <= {str}:
        return column
    if str in types:
        is_empty = cells == ""
        if str in set(map(type, cells[~is_empty])):
            return column
        cells = np.where(is_empty, np.nan, cells)
    values = cells.astype(float)
    if (abs(values) >= 1e15).any():
        return column  # Digits as many as these are a code.
    return pd.Series(values, dtype="int64" if (values == values.round()).all() else float)

"""Excel and OpenDocument workbooks."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    MergedCellsNotSupported,
    SheetVisibleEnum,
)

from gisdata import limits
from gisdata.errors import InputError, Problem, listing
from gisdata.reading.files import open_archive, read_bytes
from gisdata.reading.layout import names_found, table_from_grid
from gisdata.reading.numbers import Cells
from gisdata.reading.table import Request, Table, named_part, only_part
from gisdata.reading.xlsx import without_gaps

# A formula, an error, or a format that pads with zeros.
_MORE_THAN_VALUES = re.compile(rb'<(?:\w+:)?f[ >]| t="e"|formatCode="00+"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def read_workbook(path: Path, source: str, request: Request) -> Table:
    data = read_bytes(path, source, limits.MAX_TABLE_BYTES)
    has_more, is_stale, numbers = False, False, None
    if data.startswith(b"PK"):
        with open_archive(path, source, limits.MAX_TABLE_BYTES) as archive:
            has_more, is_stale = _inspect(archive)
            data, numbers = without_gaps(archive, source) or (data, None)
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            name, grid = _choose_sheet(book, source, request)
    except CalamineError as error:
        fault = f"cannot be read as a workbook ({error})"
        remedy = "Save it again as .xlsx or CSV, without a password"
        raise InputError(Problem(source, fault, remedy)) from error
    if has_more:
        grid = _overlay(grid, list(_cells_as_shown(data, name, is_stale)))
    table = table_from_grid(
        grid, f"{source}, sheet '{name}'", request, facts=["workbook"], numbers=numbers
    )
    table = replace(table, style=replace(table.style, is_typed=True))
    if b"xl/workbook.xml" not in data and (table.cells == "").any(axis=None):
        request.warn(
            f"{table.source} has empty cells. In this format a cell that shows an error, such as "
            "#N/A, also reads as empty. Save it as .xlsx to have the two told apart."
        )
    return table


def _inspect(archive: ZipFile) -> tuple[bool, bool]:
    """Whether an .xlsx file holds more than plain values, and whether it awaits calculation."""
    has_more = is_stale = False
    for member in archive.namelist():
        if member.startswith("xl/") and member.endswith(".xml"):
            xml = archive.read(member)
            has_more |= bool(_MORE_THAN_VALUES.search(xml))
            is_stale |= bool(_NEVER_CALCULATED.search(xml))
    return has_more, is_stale


def _choose_sheet(book: CalamineWorkbook, source: str, request: Request) -> tuple[str, Cells]:
    if request.layer is not None:
        name = named_part(book.sheet_names, "sheet", source, request)
        return name, _grid(book, name)
    shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    grids = {name: _grid(book, name) for name in shown}
    used = [name for name, grid in grids.items() if (grid != "").any()]
    # A sheet of notes is one column of text, without the columns that were asked for.
    tables = [
        name
        for name in used
        if ((grids[name] != "").sum(axis=1) > 1).sum() > 1
        or names_found(grids[name], request.columns).any()
    ]
    name = only_part(tables or used, "sheet", source, request)
    if others := [other for other in used if other != name]:
        request.warn(
            f"{source}: read the sheet '{name}', and passed over {listing(others)} as notes. "
            f"Set {request.key('layer')} to confirm or change that."
        )
    return name, grids[name]


def _grid(book: CalamineWorkbook, name: str) -> Cells:
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        merged = sheet.merged_cell_ranges
    except MergedCellsNotSupported:  # calamine reads none from OpenDocument files
        sheet, merged = book.get_sheet_by_name(name, load_merged_cells=False), []
    rows = sheet.to_python(skip_empty_area=False)
    for row in rows:
        row[:] = [cell.strip() if isinstance(cell, str) else cell for cell in row]
    grid = np.array(rows or [[""]], dtype=object)
    # A name merged down several rows belongs to each. A merged number might be their sum.
    for (top, left), (bottom, _) in merged:
        if top < grid.shape[0] and left < grid.shape[1] and isinstance(grid[top, left], str):
            grid[top : bottom + 1, left] = grid[top, left]
    return grid


def _cells_as_shown(data: bytes, name: str, is_stale: bool) -> Iterator[tuple[int, int, str]]:
    """Cells whose bare value misleads: errors, formulas with no result, and 7 shown as 007."""
    # Imported late: it is slow to load and to run, and most sheets do not need it.
    from openpyxl import load_workbook

    with (
        warnings.catch_warnings(action="ignore"),
        closing(load_workbook(io.BytesIO(data), read_only=True)) as typed,
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as saved,
    ):
        typed[name].reset_dimensions()
        saved[name].reset_dimensions()
        for row, pair in enumerate(zip(typed[name].rows, saved[name].rows, strict=True)):
            for column, (entry, result) in enumerate(zip(*pair, strict=True)):
                # Some programs that write formulas put a zero where the result should be.
                unsaved = result.value is None or (is_stale and result.value == 0)
                if entry.data_type == "f" and unsaved and result.data_type != "str":
                    yield row, column, str(getattr(entry.value, "text", entry.value))
                elif result.data_type == "e":
                    yield row, column, str(result.value)
                elif type(result.value) is int and re.fullmatch("00+", result.number_format):
                    yield row, column, str(result.value).zfill(len(result.number_format))


def _overlay(grid: Cells, cells: list[tuple[int, int, str]]) -> Cells:
    height = max([grid.shape[0], *(row + 1 for row, _, _ in cells)])
    width = max([grid.shape[1], *(column + 1 for _, column, _ in cells)])
    whole = np.full((height, width), "", dtype=object)
    whole[: grid.shape[0], : grid.shape[1]] = grid
    for row, column, text in cells:
        whole[row, column] = text
    return whole

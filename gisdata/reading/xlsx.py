"""Workbooks with a stray cell far from the data.

The workbook reader fills a rectangle out to the last cell. So the gap is closed before it looks.
"""

import io
import re
from bisect import bisect_left
from collections.abc import Sequence
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.geodesy import Ints
from gisdata.reading.layout import TOP_ROWS

_CELL = re.compile(rb'(<(?:\w+:)?c\b[^>]*? r=")([A-Z]+)(\d+)')
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c\b[^>]*(?:/>|(?<!/)></(?:\w+:)?c>)")
_ROW = re.compile(rb'(<(?:\w+:)?row\b[^>]*? r=")(\d+)')
_EMPTY_ROW = re.compile(rb"<(?:\w+:)?row\b[^>]*(?:/>|(?<!/)>\s*</(?:\w+:)?row>)")
_RANGE = re.compile(rb'(<(?:\w+:)?(?:mergeCell|dimension) ref=")([A-Z]+)(\d+):([A-Z]+)(\d+)')
_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d')
_FAR_ROW = re.compile(rb'row r="(\d{4,})"')
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# Up to this many, empty cells cost little.
_HARMLESS_CELLS = 200_000
_MOST_EMPTY_CELLS = 30_000_000


def without_gaps(archive: ZipFile, source: str) -> tuple[bytes, Ints] | None:
    """An .xlsx with its unused rows and columns left out, and the number that each row had.

    None if the workbook has no wide gaps.
    """
    members = archive.namelist()
    if "content.xml" in members:
        _check_ods(archive, source)
    names = [name for name in members if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
    if not any(_is_sparse(archive.read(name)) for name in names):
        return None
    sheets = {n: _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", archive.read(n))) for n in names}
    cells = [found.groups()[1:] for xml in sheets.values() for found in _CELL.finditer(xml)]
    rows = sorted({*range(1, TOP_ROWS + 1), *(int(row) for _, row in cells)})
    columns = sorted(map(_column_number, {letters for letters, _ in cells}))
    limits.check_table_size(len(rows), len(columns), source)
    copy = io.BytesIO()
    with ZipFile(copy, "w") as packed:
        for name in members:
            is_sheet = name in sheets
            packed.writestr(
                name, _renumbered(sheets[name], rows, columns) if is_sheet else archive.read(name)
            )
    return copy.getvalue(), np.array(rows)


def _is_sparse(xml: bytes) -> bool:
    height = max(map(int, _FAR_ROW.findall(xml)), default=1000)
    width = max(map(_column_number, set(_FAR_COLUMN.findall(xml))), default=26)
    return height * width > max(_HARMLESS_CELLS, 30 * (xml.count(b"</c>") + xml.count(b":c>")))


def _renumbered(xml: bytes, rows: Sequence[int], columns: Sequence[int]) -> bytes:
    def cell(letters: bytes, row: bytes) -> bytes:
        column = bisect_left(columns, _column_number(letters)) + 1
        return b"%s%d" % (_column_letters(column), bisect_left(rows, int(row)) + 1)

    def span(found: re.Match[bytes]) -> bytes:
        # A merged range ends at its last row in use, not at the next one beyond it.
        last = rows[max(bisect_left(rows, int(found[5]) + 1) - 1, 0)]
        return (
            found[1]
            + cell(found[2], found[3])
            + b":"
            + cell(found[4], b"%d" % max(last, int(found[3])))
        )

    xml = _CELL.sub(lambda found: found[1] + cell(found[2], found[3]), xml)
    xml = _ROW.sub(lambda found: b"%s%d" % (found[1], bisect_left(rows, int(found[2])) + 1), xml)
    return _RANGE.sub(span, xml)


def _check_ods(archive: ZipFile, source: str) -> None:
    """OpenDocument gives no addresses to renumber, so a stray cell is named instead."""
    row = height = width = filled = 0
    try:
        for _, node in ElementTree.iterparse(io.BytesIO(archive.read("content.xml"))):
            if node.tag == f"{_ODF}table-row":
                row += int(node.get(f"{_ODF}number-rows-repeated", 1))
                column = 0
                for cell in node:
                    column += int(cell.get(f"{_ODF}number-columns-repeated", 1))
                    if len(cell):
                        height, width, filled = row, max(width, column), filled + 1
                        if height * width > max(_MOST_EMPTY_CELLS, 30 * filled):
                            place = f"{source}, cell {_column_letters(column).decode()}{row}"
                            remedy = "Delete what is in it, or save the workbook as .xlsx"
                            raise InputError(Problem(place, "lies far from the data", remedy))
                node.clear()
            elif node.tag == f"{_ODF}table":
                row = height = width = filled = 0
    except ElementTree.ParseError:
        return  # The workbook reader says what is wrong.


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    before, last = divmod(number - 1, 26)
    return (_column_letters(before) if before else b"") + bytes([65 + last])

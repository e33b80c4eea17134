"""What an OpenDocument spreadsheet says beyond the values that calamine reads from it."""

import io
import re
from xml.etree import ElementTree

from gisdata.errors import InputError, Problem
from gisdata.reading.xlsx import MOST_COLUMNS, SheetView, column_letters

_ODF = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_MOST_EMPTY_CELLS = 30_000_000


def inspect(xml: bytes, source: str) -> dict[str, SheetView]:
    """Each sheet's view. The format has no addresses to renumber, so a stray cell is refused."""
    if not re.search(rb"visibility=.[cf]", xml) and not _may_be_sparse(xml):
        return {}
    views: dict[str, SheetView] = {}
    rows, columns = list[int](), list[int]()
    row = declared = height = width = filled = 0
    for _, node in ElementTree.iterparse(io.BytesIO(xml)):
        if node.tag == f"{_ODF}table-row":
            first, row = row + 1, row + int(node.get(f"{_ODF}number-rows-repeated", 1))
            column = 0
            for cell in node:
                column += int(cell.get(f"{_ODF}number-columns-repeated", 1))
                if len(cell):
                    height, width, filled = row, max(width, column), filled + 1
                    if height * width > max(_MOST_EMPTY_CELLS, 30 * filled):
                        place = f"{source}, cell {column_letters(column).decode()}{row}"
                        remedy = "Delete what is in it, or save the workbook as .xlsx"
                        raise InputError(Problem(place, "lies far from the data", remedy))
            if _is_hidden(node) and any(len(cell) or cell.attrib for cell in node):
                rows += range(first, min(row, first + 2**20) + 1)
            node.clear()
        elif node.tag == f"{_ODF}table-column":
            first, declared = (
                declared,
                declared + int(node.get(f"{_ODF}number-columns-repeated", 1)),
            )
            if _is_hidden(node):
                columns += range(first, min(declared, MOST_COLUMNS))
        elif node.tag == f"{_ODF}table":
            views[node.get(f"{_ODF}name", "")] = SheetView(rows, columns)
            rows, columns = [], []
            row = declared = height = width = filled = 0
    return views


def _is_hidden(node: ElementTree.Element) -> bool:
    return node.get(f"{_ODF}visibility") in ("collapse", "filter")


def _may_be_sparse(xml: bytes) -> bool:
    """Whether a long run of rows, or of cells, is followed by a value in its sheet or its row."""
    for end, run in (
        (rb"table>", rb"rows-repeated=.\d{3}"),
        (rb"table-row>", rb"columns-repeated=.\d{3}"),
    ):
        following, at = re.compile(rb":(?:(table-cell>)|%s)" % end), 0
        while found := re.compile(run).search(xml, at):
            closed = following.search(xml, found.end())
            if closed is None or closed[1]:
                return True
            at = closed.end()
    return False

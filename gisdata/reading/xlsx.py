"""What the XML of an .xlsx file says beyond the values that calamine reads from it.

Where a bare value would mislead, the XML is edited before calamine sees it. A sheet may have
millions of cells, so it is searched for the few that matter, and never parsed as a whole.
"""

import io
import posixpath
import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

from gisdata import limits
from gisdata.geodesy import Ints
from gisdata.reading.layout import TOP_ROWS

MOST_COLUMNS = 2**14

_CELL = re.compile(rb'(<(?:\w+:)?c\b[^>]*? r=")([A-Z]+)(\d+)')
_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c\b[^>]*(?:/>|(?<!/)></(?:\w+:)?c>)")
_ROW = re.compile(rb'(<(?:\w+:)?row\b[^>]*? r=")(\d+)')
_EMPTY_ROW = re.compile(rb"<(?:\w+:)?row\b[^>]*(?:/>|(?<!/)>\s*</(?:\w+:)?row>)")
_RANGE = re.compile(rb'(<(?:\w+:)?(?:mergeCell|dimension) ref=")([A-Z]+)(\d+):([A-Z]+)(\d+)')
_FAR_COLUMN = re.compile(rb'r="([A-Z]{2,3})\d')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# Apart, since a pattern that starts with plain text is found many times faster.
_HIDING = [
    re.compile(mark) for mark in (rb"hidden=.[1t]", rb' ht="0(?:\.0+)?"', rb'width="0(?:\.0+)?"')
]
# Up to this many, empty cells cost little.
_HARMLESS_CELLS = 200_000


@dataclass(frozen=True)
class SheetView:
    """How a sheet's grid, as calamine gives it, differs from what a spreadsheet program shows."""

    hidden_rows: Sequence[int] = field(default_factory=list)
    """By their numbers in the sheet."""
    hidden_columns: Sequence[int] = field(default_factory=list)
    """By their positions in the grid, from 0."""
    numbers: Ints | None = None
    """Each row's number in the sheet, where gaps were closed."""


def prepare(
    archive: ZipFile, source: str, is_wanted: Callable[[str], bool]
) -> tuple[bytes | None, dict[str, SheetView]]:
    """An edited copy of the workbook, or None if it needs none, and each wanted sheet's view."""
    book = archive.read("xl/workbook.xml")
    is_stale, widths = bool(_NEVER_CALCULATED.search(book)), _padding_styles(archive)
    sheets, views, is_edited = {}, {}, False
    for name, part in _sheet_parts(archive, book).items():
        if not is_wanted(name):
            continue
        xml = stored = archive.read(part)
        root = re.search(rb"<(\w+:)?sheetData", xml)
        prefix = (root[1] if root else None) or b""
        view = _view(xml, prefix, root.start() if root else 0)
        xml = _with_zeros(_with_unsaved_formulas(xml, prefix, is_stale), prefix, widths)
        if _is_sparse(xml, prefix):
            xml, view = _without_gaps(xml, view, source)
        sheets[part], views[name] = xml, view
        is_edited |= xml is not stored
    if not is_edited:
        return None, views
    copy = io.BytesIO()
    with ZipFile(copy, "w") as packed:
        for part in dict.fromkeys(archive.namelist()):
            packed.writestr(part, sheets[part] if part in sheets else archive.read(part))
    return copy.getvalue(), views


def _sheet_parts(archive: ZipFile, book: bytes) -> dict[str, str]:
    """The member of the archive that holds each sheet."""
    targets = related_parts(archive, "xl/_rels/workbook.xml.rels")
    return {
        sheet.get("name", ""): targets[id]
        for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet")
        for attribute, id in sheet.items()
        if attribute.endswith("}id") and id in targets
    }


def related_parts(archive: ZipFile, relationships: str) -> dict[str, str]:
    """The members of the archive that a workbook refers to, by the id of each reference."""
    members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    paths = {
        link.get("Id", ""): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
        for link in ElementTree.fromstring(archive.read(members.get(relationships, relationships)))
    }
    return {id: members[path.lower()] for id, path in paths.items() if path.lower() in members}


def _attribute(tag: bytes, name: bytes) -> int | None:
    found = re.search(rb"\s%s=[\"'](\d+)" % name, tag)
    return int(found[1]) if found else None


def _view(xml: bytes, prefix: bytes, start: int) -> SheetView:
    """`start` is where the rows begin."""
    columns: list[int] = []
    for tag in re.findall(rb"<%scol\s[^>]*" % prefix, xml[:start]):
        if any(mark.search(tag) for mark in _HIDING):
            first, last = (_attribute(tag, name) or 1 for name in (b"min", b"max"))
            columns += range(first - 1, min(last, MOST_COLUMNS))
    rows, row_tag = [], b"<%srow" % prefix
    number = done = 0
    for at in sorted(found.start() for mark in _HIDING for found in mark.finditer(xml, start)):
        begins = xml.rfind(b"<", 0, at)
        if begins > done and xml.startswith(row_tag + b" ", begins):
            # A row that does not state its number follows the one before.
            stated = _attribute(xml[begins : xml.find(b">", at)], b"r")
            number = stated or number + xml.count(row_tag, done + 1, begins) + 1
            rows.append(number)
            done = begins
    return SheetView(rows, columns)


def _as_text(tag: bytes, prefix: bytes, text: bytes) -> bytes:
    """The cell that starts with `tag`, now holding this text."""
    tag = tag.replace(b' t="n"', b"")
    if b" t=" in tag:
        tag = re.sub(rb" t=\S+", b"", tag)
    return b'%s t="str"><%sv>%s</%sv></%sc>' % (tag, prefix, text, prefix, prefix)


def _with_unsaved_formulas(xml: bytes, prefix: bytes, is_stale: bool) -> bytes:
    """A formula with no saved result becomes its own text, so that it cannot pass as empty."""
    # Some programs that write formulas put a zero where the result should be.
    result = rb"\s*<%sv(?: [^>/]*)?>%s[^<]" % (prefix, rb"(?!0(?:\.0)?<)" if is_stale else b"")
    ends = (rb"</%sf>" % prefix, rb"<%sf [^>]*/>" % prefix)
    found = sorted(m.start() for end in ends for m in re.finditer(end + b"(?!%s)" % result, xml))
    cell = re.compile(rb"(<%sc\b[^>]*)>\s*<%sf\b[^>]*>([^<]*)(?s:.*?)</%sc>" % ((prefix,) * 3))
    pieces, done = [], 0
    for at in found:
        whole = cell.match(xml, max(xml.rfind(b"<%sc" % prefix, done, at), done))
        # A formula whose result is text may well give none.
        if whole and not re.search(rb"t=.(?:str|inlineStr)", whole[1]):
            formula = b"=" + (whole[2].strip() or b"...")
            pieces += [xml[done : whole.start()], _as_text(whole[1], prefix, formula)]
            done = whole.end()
    return b"".join([*pieces, xml[done:]]) if pieces else xml


def _padding_styles(archive: ZipFile) -> dict[bytes, int]:
    """The styles that pad a whole number with zeros, each with its number of digits."""
    xml = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    if b'formatCode="00' not in xml:
        return {}
    styles = ElementTree.fromstring(xml)
    codes = {
        one.get("numFmtId"): one.get("formatCode", "")
        for one in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % i: len(code) for i, code in enumerate(used) if re.fullmatch("00+", code)}


def _with_zeros(xml: bytes, prefix: bytes, widths: dict[bytes, int]) -> bytes:
    """A 7 that is shown as 007 becomes that text, since it is a code."""
    if not widths:
        return xml
    formula = rb"(?:<%sf\b[^>]*(?:/>|>[^<]*</%sf>)\s*)?" % (prefix, prefix)
    rest = rb' s="(%s)"[^>]*()>\s*%s<%sv>(\d+)</%sv>\s*</%sc>'
    rest %= (b"|".join(widths), formula, prefix, prefix, prefix)
    pieces, done = [], 0
    for found in re.finditer(rest, xml):
        start = xml.rfind(b"<", done, found.start())
        tag = xml[start : found.start(2)]
        if b' t="n"' in tag or b" t=" not in tag:
            pieces += [xml[done:start], _as_text(tag, prefix, found[3].zfill(widths[found[1]]))]
            done = found.end()
    return b"".join([*pieces, xml[done:]]) if pieces else xml


def _is_sparse(xml: bytes, prefix: bytes) -> bool:
    last_row = _ROW.match(xml, max(xml.rfind(b"<%srow " % prefix), 0))
    height = max(int(last_row[2]) if last_row else 0, 1000)
    width = max(map(_column_number, set(_FAR_COLUMN.findall(xml))), default=26)
    return height * width > max(_HARMLESS_CELLS, 30 * xml.count(b"</%sc>" % prefix))


def _without_gaps(xml: bytes, view: SheetView, source: str) -> tuple[bytes, SheetView]:
    """Calamine fills a rectangle out to the last cell, so unused rows and columns are left out."""
    xml = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", xml))
    cells = [found.groups()[1:] for found in _CELL.finditer(xml)]
    rows = sorted({*range(1, TOP_ROWS + 1), *(int(row) for _, row in cells)})
    columns = sorted(map(_column_number, {letters for letters, _ in cells}))
    limits.check_table_size(len(rows), len(columns), source)
    hidden = np.flatnonzero(np.isin(np.array(columns) - 1, view.hidden_columns)).tolist()
    view = replace(view, hidden_columns=hidden, numbers=np.array(rows))
    return _renumbered(xml, rows, columns), view


def _renumbered(xml: bytes, rows: Sequence[int], columns: Sequence[int]) -> bytes:
    def cell(letters: bytes, row: bytes) -> bytes:
        column = bisect_left(columns, _column_number(letters)) + 1
        return b"%s%d" % (column_letters(column), bisect_left(rows, int(row)) + 1)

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


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def column_letters(number: int) -> bytes:
    before, last = divmod(number - 1, 26)
    return (column_letters(before) if before else b"") + bytes([65 + last])

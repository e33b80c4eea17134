"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, groupby, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.geodesy import Ints
from gisdata.reading.files import read_bytes
from gisdata.reading.layout import PACKED_HEADER, TOP_ROWS, table_from_grid
from gisdata.reading.names import fold
from gisdata.reading.numbers import Cells
from gisdata.reading.table import Request, Table
from gisdata.reading.text import decode

# The comma is last, and so loses a tie: it is also a decimal mark, and common in names.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_EXCEL_HINT = re.compile(r'"?sep=([\t;|,])"?[\t;|, ]*(?=\n)', re.IGNORECASE)


class _Split(NamedTuple):
    grid: Cells
    """With short rows padded."""
    lengths: Ints
    """How many cells each row had."""
    numbers: Ints
    """Each row's number in the file. Empty rows below the top ones may be left out."""
    rows_read: int


def read_delimited(path: Path, source: str, request: Request) -> Table:
    text, encoding = decode(
        read_bytes(path, source, limits.MAX_TABLE_BYTES),
        request.encoding,
        place=source,
        warn=request.warn,
        key=request.key("encoding"),
    )
    text = text.replace("\0", "").replace("\xa0", " ").rstrip("\x1a")
    with _long_cells():
        if hint := _EXCEL_HINT.match(text):
            delimiter, text = hint[1], text[hint.end() :]
        elif (packed := PACKED_HEADER.match(text)) and text.startswith("\t", packed.end()):
            delimiter = "\t"
        else:
            delimiter = _find_delimiter(text[:200_000], request.columns)
        if delimiter != "\t":
            text = text.replace("\t", " ")
        grid, lengths, numbers, count = _split_regular(text, delimiter, source) or _split(
            text, delimiter, source
        )
        if '"' in text and count < text.count("\n") + (not text.endswith("\n")):
            _check_quotes(text, delimiter, source)
    facts = [f"text in {encoding}", f"separated by {_DELIMITERS[delimiter]}"]
    return table_from_grid(
        grid, source, request, facts=facts, delimiter=delimiter, lengths=lengths, numbers=numbers
    )


@contextmanager
def _long_cells() -> Iterator[None]:
    """A polygon as WKT soon passes the csv module's limit, which is a global setting."""
    before = csv.field_size_limit(limits.MAX_TABLE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _records(text: str, delimiter: str, *, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(head: str, names: Sequence[str]) -> str:
    """The one that lays bare the expected names, or else splits the longest run of rows.

    A decimal comma splits the data too, but leaves the header whole.
    """
    wanted = set(map(fold, names))

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [row for row in islice(_records(head, delimiter), 200) if "".join(row).strip()]
        found = [len(wanted.intersection(map(fold, row))) for row in rows[:30]]
        runs = [len(list(run)) for split, run in groupby(len(row) > 1 for row in rows) if split]
        return max(found, default=0), max(runs, default=0)

    best = max(_DELIMITERS, key=merit)
    return best if merit(best)[1] else ","


def _split_regular(text: str, delimiter: str, source: str) -> _Split | None:
    """The quick way, for a large export in which every line has the same number of cells."""
    text = text.rstrip("\n")
    rows, width = text.count("\n") + 1, text.count(delimiter, 0, text.find("\n")) + 1
    if rows < 1000 or '"' in text or text.count(delimiter) != rows * (width - 1) or width < 2:
        return None
    if text.count(f"\n{delimiter * (width - 1)}\n") > rows / 10:
        return None  # Mostly empty lines, down to a stray cell in the sheet that it was saved from.
    limits.check_table_size(rows, width, source)
    options = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()), sep=delimiter, header=None, dtype=object, **options
        )
    except pd.errors.ParserError:
        return None
    return _Split(frame.to_numpy(), np.full(rows, width), np.arange(1, rows + 1), rows)


def _split(text: str, delimiter: str, source: str) -> _Split:
    _check_size(text, delimiter, source)
    # One flat list: a list for each of a million rows keeps the garbage collector busy.
    cells: list[str] = []
    counts, numbers, count = [], [], 0
    for count, record in enumerate(_records(text, delimiter), start=1):
        if count <= TOP_ROWS or any(record):
            cells += record
            counts.append(len(record))
            numbers.append(count)
    lengths = np.array(counts, dtype=np.intp)
    width = int(lengths.max(initial=0))
    limits.check_table_size(len(lengths), width, source)
    grid = np.full((len(lengths), width), "", dtype=object)
    grid[np.arange(width) < lengths[:, None]] = np.fromiter(cells, object, len(cells))
    return _Split(grid, lengths, np.array(numbers, dtype=np.intp), count)


def _check_size(text: str, delimiter: str, source: str) -> None:
    """Refuse too many cells before any is kept, since each takes far more memory than its text."""
    if text.count(delimiter) + text.count("\n") < limits.MAX_TABLE_CELLS:
        return
    rows = width = 0
    lines = (found[0] for found in re.finditer(r".*\n|.+", text))
    for line in lines:
        if '"' in line:
            # The reader takes further lines only while a quoted value is open.
            record = next(
                csv.reader(chain([line], lines), delimiter=delimiter, skipinitialspace=True)
            )
            cells, is_used = len(record), any(record)
        else:
            cells, is_used = line.count(delimiter) + 1, bool(line.strip(f"{delimiter} \n"))
        if is_used:
            rows, width = rows + 1, max(width, cells)
    limits.check_table_size(rows, width, source)


def _check_quotes(text: str, delimiter: str, source: str) -> None:
    """A cell may run over several lines, but a quote left open swallows whole rows."""
    rows = 0
    try:
        for _ in _records(text, delimiter, strict=True):
            rows += 1
    except csv.Error:
        fault = "has a quotation mark that is not closed at the end of its value"
        remedy = 'Close it or remove it, and write "" for one inside a quoted value'
        raise InputError(Problem(f"{source}, row {rows + 1}", fault, remedy)) from None

"""Tables as CSV files that spreadsheets and scripts both read right."""

import csv
from pathlib import Path

import pandas as pd

from gisdata.plain import Cell, cells, plain_attributes

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 100_000


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame's attributes. Text that a spreadsheet would run gets a leading apostrophe."""
    table = plain_attributes(frame)
    # Excel needs a byte-order mark to see UTF-8, but the mark spoils a script's first header.
    encoding = "utf-8" if _is_ascii(table) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_defused(list(table.columns)))
        for first in range(0, len(table), _ROWS_AT_ONCE):
            block = table.iloc[first : first + _ROWS_AT_ONCE]
            columns = [
                _defused(cells(values)) if values.dtype == object else cells(values)
                for _, values in block.items()
            ]
            writer.writerows(zip(*columns, strict=True))


def _defused(values: list[Cell]) -> list[Cell]:
    safe: dict[Cell, Cell] = {
        value: f"'{value}"
        for value in set(values)
        if isinstance(value, str) and value.startswith(_STARTS_A_FORMULA)
    }
    return [safe.get(value, value) for value in values] if safe else values


def _is_ascii(table: pd.DataFrame) -> bool:
    texts = [table.columns, *(set(v.to_numpy()) for _, v in table.items() if v.dtype == object)]
    return all(str(value).isascii() for values in texts for value in values)

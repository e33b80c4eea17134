"""Input columns with the types that they plainly have, for carrying into the results."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gisdata.reading.table import Table

# Postcodes, telephone numbers, and digits too many for a float to keep.
_CODE = re.compile(r"^(?:0\d|\+\d|\d{16,}$|\d+[eE]\d+$)", re.MULTILINE)


def typed_attributes(table: Table, without: Sequence[str | None]) -> pd.DataFrame:
    columns = {column: _typed(table, column) for column in table.cells if column not in without}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _typed(table: Table, column: str) -> pd.Series:
    series = table.cells[column]
    if series.dtype.kind in "iufbM":
        return series.copy()
    if pd.api.types.infer_dtype(series, skipna=False) == "boolean":
        return series.astype(bool)
    texts = table.texts(column)
    if column != table.id_column and not _CODE.search("\n".join(texts)):
        parsed = table.style.parse(table.values(column))
        numbers = parsed.values
        if (np.isfinite(numbers) | parsed.empty).all() and not parsed.empty.all():
            is_whole = (numbers == numbers.round()).all() and abs(numbers).max() < 2**53
            return pd.Series(numbers, dtype="int64" if is_whole else float)
    return pd.Series([text or None for text in texts], dtype=object)

"""Attributes of any type as the text, numbers and booleans that every file format can hold."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from itertools import chain, count
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

Cell = str | int | float | bool | None

_UNWRITABLE = re.compile("[\0\ud800-\udfff]")
_LARGEST_INTEGER = 2**63 - 1
_NULLABLE_TYPES = {
    "boolean": "boolean",
    "integer": "Int64",
    "floating": "float64",
    "mixed-integer-float": "float64",
}


def plain_attributes(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without its geometry, with plain cells and names that differ in more than case.

    Dates become ISO 8601 text, lists JSON and bytes hexadecimal. Infinity becomes a missing value.
    """
    geometry = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
    columns: dict[str, pd.Series] = {}
    for label, values in frame.reset_index(drop=True).items():
        if geometry is None or label != geometry:
            name = _UNWRITABLE.sub("\ufffd", str(label)) or "column"
            columns[unused_name(name, columns)] = _plain_column(values)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


def cells(values: pd.Series) -> list[Cell]:
    """A plain column as Python's own values, with None where one is missing."""
    return list(values.to_numpy(dtype=object, na_value=None))


def unused_name(wanted: str, taken: Iterable[str]) -> str:
    """`wanted`, or else `wanted_2` and so on. SQLite and most file systems ignore case."""
    folded = {name.casefold() for name in taken}
    choices = chain([wanted], (f"{wanted}_{number}" for number in count(2)))
    return next(name for name in choices if name.casefold() not in folded)


def _plain_column(values: pd.Series) -> pd.Series:
    kind = values.dtype.kind
    if kind == "f":
        # Widening a single-precision 0.1 directly would give 0.10000000149.
        numbers = values.to_numpy(na_value=np.nan)
        numbers = (numbers.astype(str) if numbers.itemsize < 8 else numbers).astype(float)
        return pd.Series(np.where(np.isfinite(numbers), numbers, np.nan))
    if kind in "bi":
        return values.astype("boolean" if kind == "b" else "Int64")
    objects = values.to_numpy(dtype=object)
    all_text = pd.api.types.infer_dtype(objects, skipna=False) == "string"
    if all_text and not _UNWRITABLE.search("".join(objects)):
        return pd.Series(objects, dtype=object)
    plain = pd.Series([_plain_cell(value) for value in objects], dtype=object)
    return plain.astype(_NULLABLE_TYPES.get(pd.api.types.infer_dtype(plain), object))


def _plain_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return _UNWRITABLE.sub("\ufffd", value)
    if isinstance(value, Mapping | list | tuple | set | np.ndarray):
        return json.dumps(_nested(value), ensure_ascii=False)
    if pd.isna(value):
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value) if abs(int(value)) <= _LARGEST_INTEGER else str(value)
    if isinstance(value, float | np.floating | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _nested(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(_plain_cell(key)): _nested(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray):
        return _nested(value.tolist())
    if isinstance(value, set):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple):
        return [_nested(inner) for inner in value]
    return _plain_cell(value)

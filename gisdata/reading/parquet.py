"""Parquet, GeoParquet and Arrow."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from shapely.errors import GEOSException

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.reading.files import file_faults, first_bytes, require
from gisdata.reading.names import fold
from gisdata.reading.table import Request, Table, table_from_frame

PARQUET = (".parquet", ".geoparquet", ".parq", ".pq")
SUFFIXES = (*PARQUET, ".arrow", ".arrows", ".feather", ".ipc")
SIGNATURES = (b"PAR1\x15", b"ARROW1\0")


def read_columnar(path: Path, source: str, request: Request) -> Table:
    head = first_bytes(path, source)
    is_parquet = path.is_dir() or head.startswith(b"PAR1")
    kind = "Parquet" if is_parquet or path.suffix.lower() in PARQUET else "Arrow"
    arrow = require("pyarrow", source, kind)
    with file_faults(source), warnings.catch_warnings(action="ignore"):
        limits.check_file_size(path.stat().st_size, source, limits.MAX_FILE_BYTES)
        try:
            frame = _parquet(path, source) if kind == "Parquet" else _arrow(path, head)
        except (arrow.ArrowException, GEOSException, ValueError) as error:
            if isinstance(error, InputError):
                raise
            fault = f"cannot be read as {kind} ({str(error).splitlines()[0].rstrip('. ')})"
            raise InputError(Problem(source, fault, "Download or export it again")) from error
    return replace(table_from_frame(frame, source, request), facts=(kind,))


def _parquet(path: Path, source: str) -> pd.DataFrame:
    from pyarrow import dataset

    files = dataset.dataset(path, format="parquet", partitioning="hive")
    limits.check_feature_count(files.count_rows(), source)
    if b"geo" in (files.schema.metadata or {}):
        return gpd.read_parquet(path)
    return _frame(files.to_table())


def _arrow(path: Path, head: bytes) -> pd.DataFrame:
    from pyarrow import feather, ipc

    with path.open("rb") as file:
        is_stream = not head.startswith((b"ARROW1", b"FEA1"))
        table = ipc.open_stream(file).read_all() if is_stream else feather.read_table(file)
    if b"geo" in (table.schema.metadata or {}) and not is_stream:
        return gpd.read_feather(path)
    return _frame(table)


def _frame(table: Any) -> pd.DataFrame:
    """A table without GeoParquet's metadata may still hold GeoArrow, or plain WKB."""
    if any(b"geoarrow" in b"".join((field.metadata or {}).values()) for field in table.schema):
        return gpd.GeoDataFrame.from_arrow(table)
    # A long id must not turn into a float because another is missing.
    frame = table.to_pandas(integer_object_nulls=True)
    for field in table.schema:
        is_named = fold(field.name) in ("geometry", "geom", "wkb", "wkb_geometry", "shape")
        if is_named and "binary" in str(field.type):
            frame[field.name] = gpd.GeoSeries.from_wkb(frame[field.name])
            return gpd.GeoDataFrame(frame, geometry=field.name)
    return frame

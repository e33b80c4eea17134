"""Parquet, GeoParquet and Arrow."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.errors import GEOSException

from gisdata import limits
from gisdata.errors import InputError, Problem, counted, listing
from gisdata.geodesy import WGS84
from gisdata.reading.files import file_faults, first_bytes, require
from gisdata.reading.names import fold
from gisdata.reading.numbers import Cells
from gisdata.reading.projection import crs_label, to_wgs84
from gisdata.reading.shapes import flatten, is_absent
from gisdata.reading.table import Request, Table, table_from_frame

PARQUET = (".parquet", ".geoparquet", ".parq", ".pq")
SUFFIXES = (*PARQUET, ".arrow", ".arrows", ".feather", ".ipc")
SIGNATURES = (b"PAR1\x15", b"ARROW1\0")

_GEOMETRY_NAMES = ("geometry", "geom", "the_geom", "wkb", "wkb_geometry", "geom_wkb", "shape")
# What GeoParquet, and Parquet's own geometry types, mean when they leave the CRS out.
_DEFAULT_CRS = "OGC:CRS84"


class _Part(NamedTuple):
    """One file of a dataset."""

    cells: pd.DataFrame
    shapes: Cells | None
    crs: str | None
    """As the file writes it."""


def read_columnar(path: Path, source: str, request: Request) -> Table:
    head = first_bytes(path, source)
    is_parquet = path.is_dir() or head.startswith(b"PAR1")
    kind = "Parquet" if is_parquet or path.suffix.lower() in PARQUET else "Arrow"
    arrow = require("pyarrow", source, kind)
    with file_faults(source), warnings.catch_warnings(action="ignore"):
        limits.check_file_size(path.stat().st_size, source, limits.MAX_FILE_BYTES)
        try:
            parts = _parquet(path, source) if kind == "Parquet" else [_arrow(path, head)]
            frame = pd.concat([part.cells for part in parts])
        except (arrow.ArrowException, GEOSException, ValueError) as error:
            if isinstance(error, InputError):
                raise
            fault = f"cannot be read as {kind} ({str(error).splitlines()[0].rstrip('. ')})"
            raise InputError(Problem(source, fault, "Download or export it again")) from error
    facts = (kind, counted(len(parts), "part")) if len(parts) > 1 else (kind,)
    return _with_shapes(replace(table_from_frame(frame, source, request), facts=facts), parts)


def _parquet(path: Path, source: str) -> list[_Part]:
    """Each file by itself, since a dataset takes the first one's columns and CRS for all."""
    from pyarrow import dataset, parquet

    files = dataset.dataset(path, format="parquet", partitioning="hive")
    limits.check_feature_count(files.count_rows(), source)
    parts = []
    for fragment in files.get_fragments():
        with parquet.ParquetFile(fragment.path) as file:
            part = _decoded(file.read(), _geometry_types(file))
        keys = dataset.get_partition_keys(fragment.partition_expression)
        parts.append(part._replace(cells=part.cells.assign(**keys)))
    return (
        [part for part in parts if len(part.cells)] or parts or [_Part(pd.DataFrame(), None, None)]
    )


def _arrow(path: Path, head: bytes) -> _Part:
    from pyarrow import feather, ipc

    with path.open("rb") as file:
        is_stream = not head.startswith((b"ARROW1", b"FEA1"))
        table = ipc.open_stream(file).read_all() if is_stream else feather.read_table(file)
    return _decoded(table, {})


def _geometry_types(file: Any) -> dict[str, dict[str, Any]]:
    """The columns of Parquet's own types GEOMETRY and GEOGRAPHY, as GeoParquet describes one."""
    columns, metadata = {}, file.metadata.metadata or {}
    for column in file.schema:
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            # The type's JSON does not escape a CRS that is JSON itself, so its text is used.
            stated = str(column.logical_type).partition("crs=")[2][:-1]
            crs = stated.partition(", algorithm=")[0] or _DEFAULT_CRS
            if crs.startswith("projjson:"):
                crs = metadata.get(crs.removeprefix("projjson:").encode(), b"").decode()
            columns[column.name] = {"crs": crs.replace("srid:", "EPSG:")}
    return columns


def _geometry_columns(schema: Any, typed: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each column of shapes with its encoding and CRS, however declared. The main is first."""
    geo = json.loads((schema.metadata or {}).get(b"geo", b"{}"))
    columns = {name: {"crs": _DEFAULT_CRS} | one for name, one in geo.get("columns", {}).items()}
    for field in schema:
        metadata = field.metadata or {}
        kind = metadata.get(b"ARROW:extension:name", b"").decode()
        if field.name not in columns and kind.startswith(("geoarrow.", "ogc.wkb")):
            stated = json.loads(metadata.get(b"ARROW:extension:metadata") or b"{}")
            columns[field.name] = {"encoding": kind.partition(".")[2], "crs": stated.get("crs")}
    columns = columns or typed
    columns = columns or {
        field.name: {}
        for field in schema
        if fold(field.name) in _GEOMETRY_NAMES and "binary" in str(field.type)
    }
    names = [name for name in columns if name in schema.names]
    return {n: columns[n] for n in sorted(names, key=lambda n: n != geo.get("primary_column"))}


def _decoded(table: Any, typed: dict[str, dict[str, Any]]) -> _Part:
    columns = _geometry_columns(table.schema, typed)
    boxes = {one["covering"]["bbox"]["xmin"][0] for one in columns.values() if one.get("covering")}
    others = table.drop_columns([*columns, *boxes.intersection(table.column_names)])
    # A long id must not turn into a float because another is missing.
    cells = others.to_pandas(integer_object_nulls=True)
    if not others.num_columns:
        cells = pd.DataFrame(index=range(table.num_rows))
    if not columns:
        return _Part(cells, None, None)
    shapes = {n: _shapes(table.select([n]), c.get("encoding", "WKB")) for n, c in columns.items()}
    main, *rest = columns
    crs = columns[main].get("crs")
    cells = cells.assign(**{name: shapes[name] for name in rest})
    return _Part(cells, shapes[main], json.dumps(crs) if isinstance(crs, dict) else crs)


def _shapes(column: Any, encoding: str) -> Cells:
    """From an Arrow table of one column."""
    if encoding.lower() in ("wkb", "wkt"):
        read = shapely.from_wkb if encoding.lower() == "wkb" else shapely.from_wkt
        return np.asarray(read(column[0].to_numpy(), on_invalid="fix"))
    field = column.field(0).with_metadata({"ARROW:extension:name": f"geoarrow.{encoding}"})
    marked = column.from_arrays(
        column.columns, schema=column.schema.set(0, field).remove_metadata()
    )
    return np.array(gpd.GeoDataFrame.from_arrow(marked).geometry, dtype=object)


def _with_shapes(table: Table, parts: list[_Part]) -> Table:
    """Rows in several CRSs, whether by file or by the SRID in each shape, are put in WGS 84."""
    shapes = np.concatenate(
        [np.full(len(p.cells), None) if p.shapes is None else p.shapes for p in parts]
    )
    if shapely.is_missing(shapes).all():
        return table
    stated = np.repeat(
        np.array([p.crs or "" for p in parts], object), [len(p.cells) for p in parts]
    )
    srids = shapely.get_srid(shapes)
    for srid in np.unique(srids[srids > 0]):
        stated[(srids == srid) & (stated == "")] = f"EPSG:{srid}"
    stated[is_absent(shapes)] = None
    codes, texts = pd.factorize(stated)
    systems = [_crs(text) for text in texts]
    first = next(iter(systems), None)
    if all(
        crs == first or (crs and first and crs.equals(first, ignore_axis_order=True))
        for crs in systems
    ):
        return replace(table, shapes=shapes, crs=first)
    labels = listing(dict.fromkeys(crs_label(crs) if crs else "no known CRS" for crs in systems))
    fault, key = f"has parts in {labels}", table.request.key("crs")
    if None in systems:
        remedy = "Save every part with its CRS, or all of them as one file"
        raise InputError(Problem(table.source, fault, remedy))
    if table.request.crs is not None:
        remedy = "Remove it, and each part is read in its own CRS"
        raise InputError(Problem(key, f"{table.source} {fault}, so one CRS cannot apply", remedy))
    for code, crs in enumerate(systems):
        at = codes == code
        shapes[at] = to_wgs84(table.take(at), flatten(shapes[at]), crs)
    facts = (*table.facts, f"converted from {labels}")
    return replace(table, shapes=shapes, crs=CRS(WGS84), facts=facts)


def _crs(text: str) -> CRS | None:
    """None for one that is unknown, as 0 is, or that is a placeholder."""
    try:
        crs = CRS.from_user_input(text)
    except CRSError:
        return None
    return None if crs.is_engineering or crs.name.startswith("Undefined") else crs

"""What `geoplan.read` needs beyond the summary and the GeoPackages, to give a result back whole.

A GeoPackage has few types, no infinity and one type of shape in a layer. The manifest records what
writing changed, the styles, and the sentences that a notebook shows.

The fields of these classes and of `Style` and `View` are stored by name. A new one needs a default.
"""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pydantic import TypeAdapter

from geoplan.core.story import View
from gisdata.errors import InputError, Problem
from gisdata.geodesy import WGS84
from gisdata.meridian import Shapes, mappable_shapes
from gisdata.styles import Style

MANIFEST = ".geoplan-result.json"
VIEW_PREFIX = "geoplan_view_"
"""It starts the name that each of `Views.layers` has in `context.gpkg`."""

_MISSING = {"None": None, "nan": np.nan, "<NA>": pd.NA}


@dataclass(frozen=True)
class ColumnRecord:
    label: Any
    dtype: str
    missing: Literal["None", "nan", "<NA>"] = "None"
    """What stands for a missing value, in a column of objects."""
    infinite: dict[int, int] = field(default_factory=dict)
    """The sign of each infinite value, by row."""


@dataclass(frozen=True)
class ShapesRecord:
    label: Any
    position: int
    """Among the columns."""
    single: list[int] = field(default_factory=list)
    """The rows whose point, line or polygon may be stored as a collection of one."""
    originals: dict[int, str] = field(default_factory=dict)
    """As WKB, the shapes that are stored in another form, such as cut at the 180th meridian."""


@dataclass(frozen=True)
class FrameRecord:
    name: str
    """Its name in the result, which a file may not be able to bear."""
    columns: list[ColumnRecord]
    has_object_labels: bool
    """Whether the index of its columns has the type `object`."""
    shapes: ShapesRecord | None = None


@dataclass(frozen=True)
class Manifest:
    plan: str
    """The fingerprint of `plan.gpkg`. Records of single rows hold only for that very file."""
    frames: dict[str, FrameRecord]
    """By their names in `plan.gpkg`. The layers come first, in their order."""
    tables: list[str]
    """The order of the result's tables, some of which may also be layers."""
    decision: list[str]
    figures: dict[str, str]
    status: str
    credits: list[str]
    styles: dict[str, Style]
    """Of the plan's layers and of those that only maps have, from the bottom up."""
    context: dict[str, Style]
    """Of the layers beneath the plan, from the bottom up, by their names in `context.gpkg`."""
    views: list[View] = field(default_factory=list)
    opening_view: int = 0
    projects: list[dict[str, str]] = field(default_factory=list)
    periods: list[dict[str, str]] = field(default_factory=list)


def write_manifest(manifest: Manifest, folder: Path) -> None:
    text = json.dumps(asdict(manifest), separators=(",", ":"), default=_plain)
    (folder / MANIFEST).write_text(text + "\n", encoding="utf-8")


def read_manifest(content: bytes, folder: Path) -> Manifest:
    """Keys that a later release adds are passed over."""
    try:
        return TypeAdapter(Manifest).validate_python(json.loads(content))
    except ValueError:
        remedy = "Restore it, or delete it to read the layers and tables without it"
        raise InputError(Problem(str(folder / MANIFEST), "this file is damaged", remedy)) from None


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def frame_record(name: str, frame: pd.DataFrame) -> FrameRecord:
    shapes = _shapes_record(frame) if isinstance(frame, gpd.GeoDataFrame) else None
    columns = [
        _column_record(*one) for one in frame.items() if not shapes or one[0] != shapes.label
    ]
    return FrameRecord(name, columns, bool(frame.columns.dtype == object), shapes)


def _shapes_record(frame: gpd.GeoDataFrame) -> ShapesRecord:
    label = frame.active_geometry_name
    position = list(frame.columns).index(label)
    if frame.crs is None:
        return ShapesRecord(label, position)
    given, stored = frame.geometry.to_crs(WGS84).to_numpy(), mappable_shapes(frame)
    is_kept = shapely.equals_identical(given, stored) | shapely.is_missing(given)
    originals = {int(row): given[row].wkb_hex for row in np.flatnonzero(~is_kept)}
    is_multi = shapely.get_type_id(stored) >= shapely.GeometryType.MULTIPOINT
    single = np.flatnonzero(~is_multi & shapely.is_geometry(stored) & is_multi.any()).tolist()
    return ShapesRecord(label, position, single, originals)


def _column_record(label: object, values: pd.Series) -> ColumnRecord:
    if values.dtype.kind == "f":
        numbers = values.to_numpy(float, na_value=np.nan)
        signs = {int(row): int(np.sign(numbers[row])) for row in np.flatnonzero(np.isinf(numbers))}
        return ColumnRecord(label, str(values.dtype), infinite=signs)
    gaps = values[values.isna()] if values.dtype == object else values[:0]
    missing: Any = next((str(gap) for gap in gaps[:1] if str(gap) in _MISSING), "None")
    return ColumnRecord(label, str(values.dtype), missing)


def restored(
    cells: pd.DataFrame, shapes: Shapes | None, record: FrameRecord, *, by_row: bool = True
) -> pd.DataFrame:
    """The frame that was written, from its stored attributes and shapes.

    Without `by_row`, the rows may have changed since, and only the types are restored.
    """
    # A table with no columns is stored with one.
    pairs = zip(record.columns, cells.items(), strict=False)
    columns = [_restored_column(values, column, by_row) for column, (_, values) in pairs]
    labels = [column.label for column in record.columns]
    if record.shapes:
        columns.insert(
            record.shapes.position, _restored_shapes(shapes, len(cells), record.shapes, by_row)
        )
        labels.insert(record.shapes.position, record.shapes.label)
    frame = pd.DataFrame(dict(enumerate(columns)))
    if labels:
        frame.columns = pd.Index(labels, dtype=object if record.has_object_labels else None)
    return gpd.GeoDataFrame(frame, geometry=record.shapes.label) if record.shapes else frame


def _restored_column(stored: pd.Series, record: ColumnRecord, by_row: bool) -> pd.Series:
    values = usual_column(stored)
    if record.dtype == "object":
        gap = _MISSING[record.missing]
        return pd.Series(stored.to_numpy(dtype=object, na_value=gap), dtype=object)
    if record.dtype == "str":  # to pandas 2, this name would turn a missing value into "None"
        return usual_column(stored.astype("string"))
    if by_row and record.infinite:
        values.iloc[list(record.infinite)] = np.inf * np.array(list(record.infinite.values()))
    # An edited cell may not fit, nor the text that stands for an unusual type.
    with suppress(TypeError, ValueError):
        if record.dtype.startswith("datetime64"):
            values = pd.to_datetime(values, format="ISO8601", utc="," in record.dtype)
        if record.dtype != "bool" or not values.hasnans:
            return values.astype(record.dtype)
    return values


def usual_column(stored: pd.Series) -> pd.Series:
    """A column of pandas's nullable types, in the type that pandas gives such values by default."""
    if isinstance(stored.dtype, pd.StringDtype):
        texts = stored.to_numpy(dtype=object, na_value=None)
        return pd.Series(texts, dtype=pd.Series([""]).dtype)
    if stored.dtype.kind in "bi" and not stored.hasnans:
        return stored.astype(bool if stored.dtype.kind == "b" else np.int64)
    return stored.copy()


def _restored_shapes(
    stored: Shapes | None, rows: int, record: ShapesRecord, by_row: bool
) -> gpd.GeoSeries:
    if stored is None:
        return gpd.GeoSeries([None] * rows)
    shapes = stored.copy()
    if by_row:
        shapes[record.single] = shapely.get_geometry(shapes[record.single], 0)
        shapes[list(record.originals)] = shapely.from_wkb(
            np.array([*record.originals.values()], dtype=object)
        )
    return gpd.GeoSeries(shapes, crs=WGS84)

"""Layers and tables in one GeoPackage, each with the style that QGIS opens it in."""

import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from gisdata.geodesy import WGS84
from gisdata.interrupts import deferred_interrupt
from gisdata.labels import readable
from gisdata.meridian import Shapes, mappable_shapes
from gisdata.plain import cells, plain_attributes, unused_name
from gisdata.qml import qml
from gisdata.styles import Style

# GDAL's own default, 1.4, draws a warning from QGIS 3.22.
_VERSION = "1.2"
_KINDS = ("Point", "LineString", "Polygon")


@dataclass(frozen=True)
class StoredLayer:
    """A layer or table as it was written, for a project to refer to."""

    file: str
    name: str
    style: Style
    qml: str
    geometry_column: str
    geometry_type: str | None
    kinds: Sequence[str]
    """Which of `Point`, `LineString` and `Polygon` it holds. A table has none."""


def write_geopackage(
    frames: Mapping[str, pd.DataFrame], path: Path, *, styles: Mapping[str, Style]
) -> list[StoredLayer]:
    """Write a new file, with its layers in WGS 84. Raises OSError if the disk refuses.

    `styles` runs from the bottom of the map to the top, and what is given back from the top down.
    """
    path.unlink(missing_ok=True)
    if "!" in str(path):  # pyogrio would take it for the end of an archive's name
        with tempfile.TemporaryDirectory() as folder:
            stored = write_geopackage(frames, Path(folder) / path.name, styles=styles)
            shutil.copyfile(Path(folder) / path.name, path)
        return stored
    try:
        stored = [
            _write_frame(frames[name], path, name, styles.get(name, Style(title=readable(name))))
            for name in _top_first(frames, styles)
        ]
        rows = pd.DataFrame(map(_style_row, stored))
        _write(rows, path, "layer_styles", layer_options={"FID": "id"})
        _check_whole(path, frames)
    except (DataSourceError, DataLayerError, sqlite3.Error) as error:
        # The cells are plain by now, so what is left to fail is the disk.
        cause = str(error).rpartition("failed: ")[2]  # GDAL quotes its whole SQL statement first
        raise OSError(f"{path.name} could not be finished: {cause}") from error
    return stored


def _top_first(frames: Mapping[str, pd.DataFrame], styles: Mapping[str, Style]) -> list[str]:
    """QGIS stacks a file's layers from the top down. Those with no style go underneath."""
    return [name for name in dict.fromkeys([*reversed(list(styles)), *frames]) if name in frames]


def _write_frame(frame: pd.DataFrame, path: Path, name: str, style: Style) -> StoredLayer:
    table = plain_attributes(frame)
    for column in table.columns[table.dtypes == "object"]:
        texts = [None if cell is None else str(cell) for cell in cells(table[column])]
        table[column] = pd.Series(texts, dtype=object)
    options = {"FID": unused_name("fid", table.columns), "DESCRIPTION": style.title}
    geometry_column, geometry_type, written, kinds = "", None, table, []
    if isinstance(frame, gpd.GeoDataFrame):
        shapes = mappable_shapes(frame)
        geometry_type = _geometry_type(shapes) or style.geometry
        dimensions = shapely.get_dimensions(shapes)
        kinds = [kind for d, kind in enumerate(_KINDS) if d in dimensions] or [style.geometry]
        geometry_column = options["GEOMETRY_NAME"] = unused_name("geom", table.columns)
        written = gpd.GeoDataFrame(
            table.assign(**{geometry_column: gpd.GeoSeries(shapes, crs=WGS84)}),
            geometry=geometry_column,
        )
    elif table.columns.empty:
        written = pd.DataFrame({"id": []})  # GDAL writes no table without a column
    _write(
        written,
        path,
        name,
        geometry_type=geometry_type,
        promote_to_multi=str(geometry_type).startswith("Multi"),
        layer_options=options,
    )
    look = qml(style, table, geometry_type)
    return StoredLayer(path.name, name, style, look, geometry_column, geometry_type, kinds)


def _style_row(layer: StoredLayer) -> dict[str, object]:
    """A row of QGIS's `layer_styles`."""
    return {
        "f_table_catalog": "",
        "f_table_schema": "",  # QGIS overlooks the style if this is null
        "f_table_name": layer.name,
        "f_geometry_column": layer.geometry_column,
        "styleName": layer.name,
        "styleQML": layer.qml,
        "styleSLD": "",
        "useAsDefault": True,
        "description": layer.style.title,
        "owner": "",
        "ui": "",
        "update_time": pd.Timestamp.now("UTC").floor("s"),
    }


def _geometry_type(shapes: Shapes) -> str | None:
    """The narrowest type that fits all the shapes, or None if there are none."""
    types = {shape.geom_type for shape in shapes[~shapely.is_missing(shapes)]}
    if len({kind.removeprefix("Multi") for kind in types}) > 1 or "GeometryCollection" in types:
        return "Unknown"
    return max(types, key=len, default=None)


def _write(frame: pd.DataFrame, path: Path, name: str, **options: Any) -> None:
    with deferred_interrupt(), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on a failing disk
        pyogrio.write_dataframe(
            frame, path, layer=name, driver="GPKG", dataset_options={"VERSION": _VERSION}, **options
        )


def _check_whole(path: Path, frames: Mapping[str, pd.DataFrame]) -> None:
    """GDAL writes counts and indexes as it closes a file, and a failure then goes unreported."""
    with closing(sqlite3.connect(path)) as database:
        counts = dict(database.execute("SELECT table_name, feature_count FROM gpkg_ogr_contents"))
        unindexed = database.execute(
            "SELECT table_name FROM gpkg_geometry_columns WHERE "
            "'rtree_' || table_name || '_' || column_name NOT IN (SELECT name FROM sqlite_master)"
        ).fetchall()
    wanted = {name: len(frame) for name, frame in frames.items()} | {"layer_styles": len(frames)}
    if counts != wanted or unindexed:
        raise sqlite3.DataError("rows or spatial indexes are missing")

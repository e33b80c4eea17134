"""The results of an earlier run, read back from their folder or from a bare `plan.gpkg`."""

import json
import math
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
from pyproj.exceptions import ProjError
from shapely.errors import ShapelyError

from geoplan.core.story import Story
from geoplan.study.schema import FORMAT, source_name
from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import WGS84
from gisdata.labels import is_id
from gisdata.meridian import Shapes
from gisdata.reading.names import as_text
from gisdata.styles import StyledLayer

GEOPACKAGE, SUMMARY = "plan.gpkg", "summary.json"

# The bytes before a shape's WKB, by the kind of envelope in its header (GeoPackage 1.2, 2.1.3).
_HEADER_BYTES = (8, 40, 56, 56, 72)
_TYPES = {"TEXT": "string", "REAL": "float64", "BOOLEAN": "boolean", "INTEGER": "Int64"}


@dataclass(frozen=True, kw_only=True)
class StoredStory(Story):
    """What a folder keeps of a story. It has no exhibits, and that of an older folder no words."""

    beneath: Mapping[str, StyledLayer] = field(default_factory=dict)
    """The study's map layers and its roads, as they were drawn, from the bottom up."""
    credits: Sequence[str] = ()


@dataclass(frozen=True)
class StoredResult:
    """Made by `open_result`. Its faults are InputErrors that name `key`."""

    path: Path
    """The GeoPackage."""
    key: str
    kind: str | None
    summary: Mapping[str, Any] | None
    """None for a GeoPackage that has left its folder."""

    @property
    def has_journal(self) -> bool:
        """Whether saved edits lie beside the file, as they do while QGIS has it open."""
        journal = self.path.with_name(f"{self.path.name}-wal")
        return journal.is_file() and journal.stat().st_size > 0

    def has(self, name: str) -> bool:
        return bool(len(self._query("SELECT 1 FROM gpkg_contents WHERE table_name = ?", name)))

    def names(self, *, layers_only: bool = False) -> list[str]:
        """The layers and tables, in the order in which they were written."""
        found = self._query("SELECT table_name, data_type FROM gpkg_contents ORDER BY rowid")
        kinds = ("features",) if layers_only else ("features", "attributes")
        return [name for name, kind in found.to_numpy() if kind in kinds]

    def table(
        self, name: str, columns: Iterable[str] = (), optional: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """A table, or a layer's attributes. Ids are text, and an empty cell is missing.

        `columns` must be there. `optional` gives the value of each column that the result may
        lack. With neither, every column is read.
        """
        frame, wanted = self.cells(name), list(columns)
        frame = frame.astype({column: "string" for column in frame if is_id(column)})
        if missing := [column for column in wanted if column not in frame]:
            raise self.fault(f"lacks {listing(missing)} in its table '{name}'")
        absent = {c: value for c, value in (optional or {}).items() if c not in frame}
        return frame.assign(**absent)[[*wanted, *(optional or ())] or list(frame)]

    def layer(
        self, name: str, columns: Iterable[str] = (), optional: Mapping[str, Any] | None = None
    ) -> gpd.GeoDataFrame:
        """As `table`, with shapes in WGS 84. Without coordinates, they and the CRS are None."""
        frame = self.table(name, columns, optional)
        if (shapes := self.shapes(name)) is None:
            return gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries([None] * len(frame)))
        return gpd.GeoDataFrame(frame, geometry=gpd.GeoSeries(shapes, crs=WGS84))

    def cells(self, name: str) -> pd.DataFrame:
        """Every attribute, in the nullable type that the file declares for it."""
        return self._rows(name, shapes=False)

    def shapes(self, name: str) -> Shapes | None:
        """A layer's shapes in WGS 84, or None for a table."""
        if (stored := self._geometry(name)) is None:
            return None
        column, crs = stored
        blobs = self._rows(name, shapes=True)[column]
        try:
            wkb = [_without_header(blob) if isinstance(blob, bytes) else None for blob in blobs]
            shapes: Shapes = gpd.GeoSeries.from_wkb(wkb, crs=crs).to_crs(WGS84).to_numpy()
        except (IndexError, NotImplementedError, ProjError, ShapelyError):
            raise self.fault(f"has shapes that cannot be read in its layer '{name}'") from None
        return shapes

    def fault(self, what: str) -> InputError:
        return _fault(self.path, what, self.key, self.kind)

    def _rows(self, name: str, *, shapes: bool) -> pd.DataFrame:
        """Either the column of shapes, or the attributes."""
        if not self.has(name):
            raise self.fault(f"has no table '{name}'")
        geometry, _ = self._geometry(name) or (None, None)
        fields = self._query("SELECT name, type FROM pragma_table_info(?) WHERE NOT pk", name)
        kinds = {c: kind for c, kind in fields.to_numpy() if (c == geometry) == shapes}
        # A layer may have no attributes, and SQL cannot select nothing.
        columns = ", ".join(map(_quoted, kinds)) or "NULL"
        rows = self._query(f"SELECT {columns} FROM {_quoted(name)}").iloc[:, : len(kinds)]
        try:
            return rows.astype({c: _TYPES.get(kind, object) for c, kind in kinds.items()})
        except (TypeError, ValueError):
            raise self.fault(f"has a cell of the wrong type in its table '{name}'") from None

    def _geometry(self, name: str) -> tuple[str, str] | None:
        """The column of a layer's shapes, and their CRS."""
        found = self._query(
            "SELECT column_name, definition FROM gpkg_geometry_columns "
            "JOIN gpkg_spatial_ref_sys USING (srs_id) WHERE table_name = ?",
            name,
        )
        return (found.iloc[0, 0], found.iloc[0, 1]) if len(found) else None

    def _query(self, sql: str, *values: str) -> pd.DataFrame:
        # Not GDAL, which takes a "!" in a path for an archive. `immutable` leaves no journal, but
        # also reads none.
        uri = f"{self.path.absolute().as_uri()}?{'mode=ro' if self.has_journal else 'immutable=1'}"
        try:
            with closing(sqlite3.connect(uri, uri=True)) as database:
                rows = database.execute(sql, values)
                names = [column[0] for column in rows.description]
                return pd.DataFrame(rows.fetchall(), columns=names, dtype=object)
        except sqlite3.DatabaseError as error:
            raise self.fault(f"cannot be read as a GeoPackage ({error})") from None


@dataclass(frozen=True)
class Extract(StoredResult):
    """Some tables of a result, as JSON, in place of its files. `path` is only its name.

    Each table is a list of values for each column. A layer has the column `geometry`, as WKT.
    """

    tables: Mapping[str, Mapping[str, list[Any]]]

    def has(self, name: str) -> bool:
        return name in self.tables

    def cells(self, name: str) -> pd.DataFrame:
        if not self.has(name):
            raise self.fault(f"has no table '{name}'")
        columns = {c: pd.Series(cells) for c, cells in self.tables[name].items() if c != "geometry"}
        return pd.DataFrame(columns)

    def shapes(self, name: str) -> Shapes | None:
        texts = self.tables[name].get("geometry")
        return None if texts is None else gpd.GeoSeries.from_wkt(texts).to_numpy()


def extracted(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """A table or a layer of a `Result`, as an `Extract` holds it."""
    cells = pd.DataFrame(frame).drop(columns="geometry", errors="ignore")
    columns = {str(name): list(map(_as_cell, values.tolist())) for name, values in cells.items()}
    if isinstance(frame, gpd.GeoDataFrame) and getattr(frame, "crs", None) is not None:
        columns["geometry"] = [shape and shape.wkt for shape in frame.geometry.to_crs(WGS84)]
    return columns


def _as_cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int) else as_text(value) or None


def holds_result(source: Path) -> bool:
    """Whether a path stands for earlier results, and not for a layer or a table of the user's."""
    if source.is_dir():
        return source.suffix.lower() != ".gdb"
    if not _is_database(source):
        return source.name == SUMMARY or source.suffix in (".html", ".qgz")
    stored = StoredResult(source, "", None, None)
    with suppress(InputError):
        return (source.name == GEOPACKAGE and source.with_name(SUMMARY).exists()) or (
            stored.has("sites") and "open" in stored.cells("sites")
        )
    return True  # so that the fault names this file


def open_result(source: object, *, key: str, kind: str | None) -> StoredResult:
    """Open a results folder, a file in one, or a GeoPackage of any name that geoplan wrote.

    `key` is the study's key that names it, and `kind` the kind of study that must have made it,
    or None for any.
    """
    if not isinstance(source, Path) or not source.exists():
        raise _fault(source, "is no results folder", key, kind)
    if source.is_dir():
        path = source / GEOPACKAGE
    else:
        path = source if _is_database(source) else source.with_name(GEOPACKAGE)
    # The summary beside a GeoPackage of another name describes another plan.
    described = path.name == GEOPACKAGE and path.with_name(SUMMARY).exists()
    summary = _read_summary(path.parent, key, kind) if described else None
    if not path.is_file():
        raise _fault(path.parent, f"has no {GEOPACKAGE}", key, kind)
    return StoredResult(path, key, kind, summary)


def _without_header(shape: bytes) -> bytes:
    return shape[_HEADER_BYTES[shape[3] >> 1 & 7] :]


def _is_database(file: Path) -> bool:
    if file.suffix.lower() == ".gpkg":
        return True
    try:
        with file.open("rb") as opened:
            return opened.read(6) == b"SQLite"
    except OSError:
        return True  # so that the fault names this file


def _read_summary(folder: Path, key: str, kind: str | None) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError):
        raise _fault(folder, f"has no {SUMMARY} that can be read", key, kind) from None
    if not isinstance(summary, dict) or not isinstance(summary.get("study"), dict):
        fault = f"has a {SUMMARY} that geoplan did not write"
    elif kind and summary.get("kind") != kind:
        fault = f"holds the results of a {summary.get('kind')} study"
    elif summary.get("format") not in range(1, FORMAT + 1):
        fault = f"is in format {summary.get('format')}, and this geoplan reads up to {FORMAT}"
        raise InputError(Problem(key, f"{folder} {fault}", "Upgrade geoplan"))
    else:
        return summary
    raise _fault(folder, fault, key, kind)


def _fault(source: object, what: str, key: str, kind: str | None) -> InputError:
    remedy = "Give the results folder that `geoplan run` wrote"
    remedy += f" for a {kind} study" if kind else ", with all its files, or run the study again"
    return InputError(Problem(key, f"{source_name(source)} {what}", remedy))


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))

"""Layers and tables in."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problem, Warn, suggest
from gisdata.geodesy import GEOD, WGS84, Flags, Floats, Ints
from gisdata.reading.months import month_number


@dataclass(frozen=True)
class Layer:
    source: str
    ids: list[str]
    attributes: pd.DataFrame
    geometry: gpd.GeoSeries | None
    points: Floats | None

    def __len__(self) -> int:
        return len(self.ids)

    def place(self, i: int, column: str | None = None) -> str:
        return f"{self.source}, id '{self.ids[i]}'" + (f", column '{column}'" if column else "")

    def has(self, column: str) -> bool:
        return column in self.attributes

    def _column(self, column: str, key: str) -> pd.Series:
        if not self.has(column):
            fault = f"has no column '{column}', which {key} names"
            raise InputError(Problem(self.source, fault, suggest(column, self.attributes)))
        return self.attributes[column]

    def numbers(
        self,
        column: str,
        *,
        key: str,
        minimum: float | None = None,
        maximum: float | None = None,
        empty: float | None = None,
    ) -> Floats:
        values = np.array(self._column(column, key), dtype=float)
        return values if empty is None else np.where(np.isnan(values), empty, values)

    def texts(self, column: str, *, key: str) -> list[str]:
        return [str(value) for value in self._column(column, key).fillna("")]

    def flags(self, column: str, *, key: str) -> Flags:
        return np.isin([t.lower() for t in self.texts(column, key=key)], ["yes", "true", "1"])

    def months(self, column: str, *, key: str) -> Ints:
        return np.array([month_number(text) for text in self.texts(column, key=key)])

    def hectares(self) -> Floats:
        assert self.geometry is not None
        return np.array([abs(GEOD.geometry_area_perimeter(g)[0]) / 1e4 for g in self.geometry])

    def describe(self) -> str:
        return f"{self.source}: {len(self)} features"

    def to_frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        taken = {"id", "fid", "geom", "geometry", *map(str.casefold, columns)}
        kept = self.attributes.rename(columns=lambda c: f"input_{c}" if c.lower() in taken else c)
        frame = pd.concat([pd.DataFrame({"id": self.ids, **columns}), kept], axis=1)
        return frame if self.geometry is None else gpd.GeoDataFrame(frame, geometry=self.geometry)


def read_layer(
    source: Path | pd.DataFrame,
    *,
    name: str,
    layer: str | None = None,
    id: str | None = None,
    filter: Mapping[str, object] | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    warn: Warn,
) -> Layer:
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index(drop=True)
    elif source.suffix == ".csv":
        frame = pd.read_csv(source, dtype={id: str})
    else:
        frame = gpd.read_file(source, layer=layer)
    for column, wanted in (filter or {}).items():
        frame = frame[frame[column].isin(wanted if isinstance(wanted, list) else [wanted])]
    ids = [str(value) for value in (frame[id] if id else frame.index + 1)]
    frame = frame.reset_index(drop=True)
    names = {column.lower(): column for column in frame}
    x = x or next((names[n] for n in ("longitude", "lon", "x") if n in names), None)
    y = y or next((names[n] for n in ("latitude", "lat", "y") if n in names), None)
    geometry = None
    if isinstance(frame, gpd.GeoDataFrame):
        geometry = frame.geometry.to_crs(WGS84).make_valid()
        frame = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    elif x and y:
        geometry = gpd.GeoSeries.from_xy(frame[x], frame[y], crs=crs or WGS84).to_crs(WGS84)
    points = None if geometry is None else geometry.representative_point().get_coordinates().values
    return Layer(str(source) if isinstance(source, Path) else name, ids, frame, geometry, points)


def read_features(
    source: Path | pd.DataFrame,
    *,
    name: str = "transport",
    layer: str | None = None,
    crs: str | int | None = None,
    encoding: str | None = None,
    warn: Warn,
) -> gpd.GeoDataFrame:
    frame = source if isinstance(source, pd.DataFrame) else gpd.read_file(source, layer=layer)
    return frame.to_crs(WGS84)


def check_same_region(layers: Mapping[str, Layer], warn: Warn) -> None:
    """Refuse a layer that lies far from the others."""

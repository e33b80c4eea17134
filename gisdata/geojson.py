"""Layers as RFC 7946 GeoJSON, light enough for a web map."""

import json
from pathlib import Path

import geopandas as gpd
import shapely

from gisdata.meridian import Shapes, mappable_shapes
from gisdata.plain import cells, plain_attributes

_DECIMALS = 6
"""About 0.1 m on the ground."""

_TOLERANCES_DEGREES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3)
"""From about 1 m to about 100 m."""

_VERTICES_WANTED = 50_000
"""About a megabyte of coordinates."""


def write_geojson(layer: gpd.GeoDataFrame, path: Path) -> None:
    """Write one feature a line, with every attribute. A missing value is null."""
    shapes = shapely.orient_polygons(_rounded(_thinned(mappable_shapes(layer))))
    columns = {name: cells(values) for name, values in plain_attributes(layer).items()}
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for row, shape in enumerate(shapes):
            feature = {
                "type": "Feature",
                "properties": {name: values[row] for name, values in columns.items()},
                "geometry": None if shape is None else shape.__geo_interface__,
            }
            file.write(f"{',' if row else ''}\n{encode(feature)}")
        file.write("\n]}\n")


def _thinned(shapes: Shapes) -> Shapes:
    """The shapes, simplified no more than it takes to make a heavy layer light."""
    thinned = shapes
    is_line = shapely.get_dimensions(shapes) == 1
    for tolerance in _TOLERANCES_DEGREES:
        if shapely.get_num_coordinates(thinned).sum() <= _VERTICES_WANTED:
            break
        thinned = thinned.copy()
        # Keeping topology is slow, and only polygons need it.
        thinned[is_line] = shapely.simplify(thinned[is_line], tolerance, preserve_topology=False)
        thinned[~is_line] = shapely.simplify(thinned[~is_line], tolerance)
    return thinned


def _rounded(shapes: Shapes) -> Shapes:
    """Short coordinates, except for a shape that rounding would spoil."""
    rounded: Shapes = shapely.transform(shapes, lambda points: points.round(_DECIMALS))
    spoilt = ~shapely.is_valid(rounded) & shapely.is_valid(shapes)
    rounded[spoilt] = shapes[spoilt]
    return rounded

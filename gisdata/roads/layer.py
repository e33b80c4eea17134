"""Roads from a layer of lines."""

import re
from typing import Any

import numpy as np
import shapely

from gisdata.errors import InputError, Problem, Warn
from gisdata.geodesy import Ints
from gisdata.roads.arrays import distinct, place_keys
from gisdata.roads.tags import WAY_KEYS, Tags, tidy
from gisdata.roads.ways import Ways

# Geofabrik's name for the class, and a name as a Shapefile cuts it.
_ALIASES = {"fclass": "highway", "motor_vehi": "motor_vehicle"}
# GDAL's OpenStreetMap driver, and so QGIS, packs most tags into this one column.
_PACKED = "other_tags"
_PACKED_TAG = re.compile(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"')


def layer_ways(features: Any, place: str, warn: Warn) -> Ways:
    """Ways from a GeoDataFrame in WGS 84, joined wherever they share a vertex."""
    lines, row = _lines(features.geometry.to_numpy(), place, warn)
    points, way = shapely.get_coordinates(lines, return_index=True)
    first, vertex = distinct(place_keys(points))
    kind, tags = _tags(features, place, warn)
    return Ways(
        points=points[first], vertex=vertex, way=way, kind=kind[row], tags=tags, is_layer=True
    )


def _lines(geometries: Any, place: str, warn: Warn) -> tuple[Any, Ints]:
    """The single lines, and the row that each came from."""
    parts, row = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, parent = shapely.get_parts(parts, return_index=True)
        row = row[parent]
    is_line = (shapely.get_dimensions(parts) == 1) & ~shapely.is_empty(parts)
    if not is_line.any():
        remedy = "Give the roads as lines, and name their layer if the file holds several"
        raise InputError(Problem(place, "The layer holds no lines", remedy))
    if others := len(geometries) - len(np.unique(row[is_line])):
        warn(f"{place}: features that are not lines were left out ({others:,}).")
    return parts[is_line], row[is_line]


def _tags(features: Any, place: str, warn: Warn) -> tuple[Ints, list[Tags]]:
    columns = {str(name).strip().lower(): name for name in features.columns}
    keys = {_ALIASES[name]: column for name, column in columns.items() if name in _ALIASES}
    keys |= {name: column for name, column in columns.items() if name in {*WAY_KEYS, _PACKED}}
    if not keys:
        return np.zeros(len(features), dtype=np.intp), [()]
    cells = [features[column] for column in keys.values()]
    # A cell may hold a list, which cannot be hashed.
    first, kind = distinct(
        *((c.map(str) if c.dtype == object else c).factorize()[0] for c in cells)
    )
    rows = zip(*(column.iloc[first].tolist() for column in cells), strict=True)
    tags = [_unpacked(dict(zip(keys, row, strict=True))) for row in rows]
    oneway = {dict(each).get("oneway") for each in tags}
    if oneway & {"t", "f"} and "b" not in oneway and "fclass" not in columns:
        warn(
            f"{place}: oneway was read as Geofabrik writes it: F along the line and T against it. "
            "If they mean false and true, write no and yes."
        )
    return kind, tags


def _unpacked(row: dict[str, object]) -> Tags:
    if _PACKED not in row:
        return tidy(row.items())
    packed = _PACKED_TAG.findall(str(row.pop(_PACKED)))
    unpacked = tidy((key, value.replace("\\", "")) for key, value in packed if key in WAY_KEYS)
    # Such a layer holds rivers, railways and fences too.
    return tuple({"highway": "no", **dict(unpacked), **dict(tidy(row.items()))}.items())

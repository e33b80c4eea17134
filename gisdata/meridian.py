"""Shapes cut at the 180th meridian, so that no map draws them the long way round the world."""

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate

from gisdata.geodesy import WGS84, Floats

Shapes = NDArray[np.object_]

MULTI = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)
"""What makes one shape of several, by their dimension."""


def mappable_shapes(layer: gpd.GeoDataFrame) -> Shapes:
    """A layer's shapes, flat, in WGS 84 and within ±180°. One with no place on Earth is None."""
    geometry = layer.geometry if layer.crs is None else layer.geometry.to_crs(WGS84)
    shapes: Shapes = shapely.force_2d(geometry.to_numpy())
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    shapes[owners[~np.isfinite(points).all(axis=1)]] = None
    shapes[shapely.is_empty(shapes)] = None
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero((east - west > 180) | (west < -180) | (east > 180)):
        shapes[row] = _cut(shapes[row])
    return shapes


def _cut(shape: shapely.Geometry) -> shapely.Geometry:
    if shape.geom_type == "GeometryCollection":
        return shapely.GeometryCollection([_cut(part) for part in shape.geoms if not part.is_empty])
    parts = [part for part in shapely.get_parts(shape) if not part.is_empty]
    pieces = [piece for part in parts for piece in _pieces(part)] or parts
    if len(pieces) == 1 and not shape.geom_type.startswith("Multi"):
        return pieces[0]
    return MULTI[shapely.get_dimensions(shape)](pieces)


def _pieces(part: shapely.Geometry) -> list[shapely.Geometry]:
    """One point, line or polygon as its pieces on each side of the meridian."""
    whole = shapely.transform(part, _unwrapped)
    west, _, east, _ = whole.bounds
    first = int(np.floor((west + 180) / 360))
    last = max(first, int(np.ceil((east - 180) / 360)))
    if first == last:
        return [translate(whole, -360 * first)]
    if whole.geom_type == "Polygon":
        whole = shapely.make_valid(whole, method="structure", keep_collapsed=False)
    return [
        translate(piece, -360 * turn)
        for turn in range(first, last + 1)
        for piece in shapely.get_parts(
            shapely.clip_by_rect(whole, 360 * turn - 180, -91, 360 * turn + 180, 91)
        )
    ]


def _unwrapped(points: Floats) -> Floats:
    """Longitudes that run on past 180°. An edge from -180° to 180° is meant to span the world."""
    steps = np.diff(points[:, 0], prepend=points[0, 0])
    turns = np.where(np.abs(steps) == 360, 0, np.round(steps / 360)).cumsum()
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])

"""Geometry made fit to plan with: flat, valid, and whole across the 180th meridian."""

import numpy as np
import shapely
from shapely import GeometryType
from shapely.affinity import translate

from gisdata.geodesy import GEOD, Flags, Floats
from gisdata.meridian import MULTI
from gisdata.reading.numbers import Cells


def is_absent(shapes: Cells) -> Flags:
    return np.asarray(shapely.is_missing(shapes) | shapely.is_empty(shapes))


def flatten(shapes: Cells) -> Cells:
    """Without heights and measures. A collection keeps its polygons, or else its lines."""
    shapes = shapes.copy()
    is_raised = shapely.has_z(shapes) | shapely.has_m(shapes)
    shapes[is_raised] = shapely.force_2d(shapes[is_raised])
    for i in np.flatnonzero(shapely.get_type_id(shapes) == GeometryType.GEOMETRYCOLLECTION):
        shapes[i] = _main_parts(shapes[i])
    return shapes


def repair(shapes: Cells) -> tuple[Cells, Flags]:
    """Valid polygons, and which were not. One with no area becomes empty. Lines stay as drawn."""
    shapes = shapes.copy()
    polygons = np.flatnonzero(shapely.get_dimensions(shapes) == 2)
    west, _, east, _ = shapely.bounds(shapes[polygons]).T
    for i in polygons[east - west > 180]:
        shapes[i] = _cut_at_antimeridian(shapes[i])
    was_invalid = np.zeros(len(shapes), dtype=bool)
    was_invalid[polygons] = ~shapely.is_valid(shapes[polygons])
    shapes[was_invalid] = _make_valid(shapes[was_invalid])
    return shapes, was_invalid


def inner_points(shapes: Cells) -> Floats:
    """Longitude and latitude of a point on each shape; in several polygons, on the largest."""
    shapes = shapes.copy()
    for i in np.flatnonzero(shapely.get_type_id(shapes) == GeometryType.MULTIPOLYGON):
        shapes[i] = max(shapes[i].geoms, key=shapely.area)
    return np.asarray(shapely.get_coordinates(shapely.point_on_surface(shapes)))


def geodesic_hectares(polygons: Cells) -> Floats:
    # The sign of each ring's area follows its direction, and holes must count against.
    oriented = shapely.orient_polygons(polygons)
    return np.array([GEOD.geometry_area_perimeter(polygon)[0] / 10_000 for polygon in oriented])


def _make_valid(polygons: Cells) -> Cells:
    # By structure, so that where two parts overlap the land is kept, not cut out as a hole.
    return np.asarray(shapely.make_valid(polygons, method="structure", keep_collapsed=False))


def _main_parts(collection: shapely.Geometry) -> shapely.Geometry | None:
    parts = shapely.get_parts(collection)
    while (shapely.get_type_id(parts) >= GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    parts = parts[~shapely.is_empty(parts)]
    if not len(parts):
        return None
    dimensions = shapely.get_dimensions(parts)
    main = parts[dimensions == dimensions.max()]
    return main[0] if len(main) == 1 else MULTI[dimensions.max()](main)


def _cut_at_antimeridian(polygon: shapely.Geometry) -> shapely.Geometry:
    """A ring from 179°E to 179°W would otherwise be taken the long way round the world."""
    pieces = []
    for part in shapely.get_parts(polygon):
        eastern = shapely.transform(part, lambda xy: xy + np.outer(xy[:, 0] < 0, [360, 0]))
        if 0 < eastern.bounds[2] - eastern.bounds[0] < 180 < part.bounds[2] - part.bounds[0]:
            (whole,) = _make_valid(np.array([eastern]))
            pieces.append(whole & shapely.box(0, -90, 180, 90))
            pieces.append(translate(whole & shapely.box(180, -90, 360, 90), -360))
        else:
            pieces.append(part)
    return _main_parts(shapely.GeometryCollection(pieces))

"""Trips that end on a line, such as a gas main, at its nearest point to where they start."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import shapely

from gisdata.geodesy import Flags, Floats, Ints, geodesic_km
from gisdata.roads.drawing import Lines
from gisdata.roads.routes import Routes
from gisdata.roads.segments import Segments
from gisdata.roads.snapping import SegmentIndex

FindRoutes = Callable[[Floats, Floats], Routes]
"""Routes from every origin to every destination, with the network and the rules already chosen."""

# The size of the tables from which the routes of single pairs are picked.
_TABLE_CELLS = 4_000_000


def are_lines(shapes: Any) -> Flags:
    return np.asarray(shapely.get_dimensions(np.asarray(shapes, dtype=object)) == 1)


def nearest_points(points: Floats, line: shapely.Geometry) -> Floats:
    """For each point, the nearest point of a LineString or MultiLineString, on the ellipsoid.

    The line follows the geodesic from each vertex to the next, as a road does.
    """
    vertices, part = shapely.get_coordinates(shapely.get_parts(line), return_index=True)
    first = np.flatnonzero(part[1:] == part[:-1])
    km = geodesic_km(vertices[first], vertices[first + 1])
    if not km.any():
        return np.repeat(vertices[:1], len(points), axis=0)
    both_ways = np.ones((len(km), 2))
    segments = Segments(
        vertices, np.column_stack([first, first + 1]), km, both_ways, both_ways == 0, part[first]
    )
    return SegmentIndex(segments).nearest(points).points


def pair_distances(find: FindRoutes, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Kilometres and hours from each start to the end in the same row."""
    km, hours = np.empty(len(starts)), np.empty(len(starts))
    for rows, routes, origin, destination in _tables(find, starts, ends):
        km[rows], hours[rows] = routes.km[origin, destination], routes.hours[origin, destination]
    return km, hours


def pair_lines(find: FindRoutes, starts: Floats, ends: Floats) -> Lines:
    """The route from each start to the end in the same row, as a LineString."""
    lines = np.empty(len(starts), dtype=object)
    for rows, routes, origin, destination in _tables(find, starts, ends):
        lines[rows] = routes.lines(origin, destination)
    return lines


def _tables(
    find: FindRoutes, starts: Floats, ends: Floats
) -> Iterator[tuple[Ints, Routes, Ints, Ints]]:
    """The pairs in groups of a few origins: their rows, a table, and their cells in that table."""
    if not len(starts):
        return
    origins, origin = np.unique(starts, axis=0, return_inverse=True)
    origin = origin.ravel()
    step = max(1, math.isqrt(_TABLE_CELLS * len(origins) // len(starts)))
    for first in range(0, len(origins), step):
        rows = np.flatnonzero((origin >= first) & (origin < first + step))
        destinations, destination = np.unique(ends[rows], axis=0, return_inverse=True)
        routes = find(origins[first : first + step], destinations)
        yield rows, routes, origin[rows] - first, destination.ravel()

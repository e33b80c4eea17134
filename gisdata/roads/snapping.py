"""The nearest spot on a road, measured on the ground anywhere on Earth.

Points are compared in three dimensions, where the Earth has no seam and no distortion.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gisdata.geodesy import GEOD, Floats, Ints, geodesic_km
from gisdata.roads.segments import Segments, distinct, run_starts, spread

AXES_KM = np.array([GEOD.a, GEOD.a, GEOD.b]) / 1000
# Up to this length, an arc over the chord is within a centimetre of the geodesic.
_SHORT_KM = 600.0

_SAME_SPOT_KM = 1e-6
_BLOCK = 256


def in_space(points: Floats) -> Floats:
    """Kilometres from the Earth's centre along three axes."""
    up = _up(points)
    return np.asarray(up * AXES_KM**2 / np.linalg.norm(up * AXES_KM, axis=1, keepdims=True))


def straight_km(origins: Floats, destinations: Floats) -> Floats:
    """Geodesics from every origin to every destination, solving exactly only for the long ones."""
    if len(origins) > len(destinations):  # the loop is over the origins
        return straight_km(destinations, origins).T.copy()
    km = np.asarray(cdist(in_space(origins), in_space(destinations)))
    ups = _up(destinations)
    for origin, up, row in zip(origins, _up(origins), km, strict=True):
        long = row > _SHORT_KM
        # The ground turns through the angle between the verticals at the two ends.
        sine = (np.linalg.norm(ups - up, axis=1) / 2).clip(1e-12, 1)
        row *= np.arcsin(sine) / sine
        if long.any():
            row[long] = geodesic_km(origin, destinations[long])
    return km


def _up(points: Floats) -> Floats:
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


@dataclass(frozen=True, eq=False)
class Spots:
    """Where points join the road."""

    segment: Ints
    share: Floats
    """How far along the segment, from 0 to 1."""
    points: Floats
    offset_km: Floats


class SegmentIndex:
    """A tree of marks along the segments, with every spot on a road within `reach_km` of one.

    With `rows`, only those segments are found.
    """

    def __init__(self, segments: Segments, rows: Ints | None = None) -> None:
        rows = np.arange(len(segments.km)) if rows is None else rows
        self.segments = segments
        self.vertices = in_space(segments.points)
        start, end = (self.vertices[vertex] for vertex in segments.ends[rows].T)
        km = np.linalg.norm(end - start, axis=1)
        spacing_km = max(1.5 * km.mean(), _SAME_SPOT_KM)
        marks = (km // spacing_km).astype(np.intp) + 1
        row, rank = spread(marks)
        self.owner = rows[row]
        places = self._along(self.owner, (rank + 0.5) / marks[row])
        self.tree = KDTree(places, leafsize=32, balanced_tree=False, compact_nodes=False)
        self.reach_km = 0.55 * spacing_km

    def nearest(self, points: Floats) -> Spots:
        places = in_space(points)
        segment = np.empty(len(points), dtype=np.intp)
        share = np.empty(len(points))
        for first in range(0, len(points), _BLOCK):
            block = slice(first, first + _BLOCK)
            segment[block], share[block] = self._nearest(places[block])
        return self.on_the_ground(points, segment, share)

    def within(self, places: Floats, most_km: float) -> tuple[Ints, Ints, Floats, Floats]:
        """Each pair of a place in space and a segment this near: with the share, and the km."""
        point, segment, share, km = self._around(places, most_km)
        rows = np.flatnonzero(km <= most_km)
        rows = rows[distinct(point[rows], segment[rows])[0]]
        return point[rows], segment[rows], share[rows], km[rows]

    def _along(self, segment: Ints, share: Floats) -> Floats:
        """Places along segments, lifted from the chord to the surface."""
        places = self.vertices[self.segments.ends[segment, 0]] * (1 - share[:, None])
        places += self.vertices[self.segments.ends[segment, 1]] * share[:, None]
        places /= np.linalg.norm(places / AXES_KM, axis=1, keepdims=True)
        return np.asarray(places)

    def _around(self, places: Floats, km: Floats | float) -> tuple[Ints, Ints, Floats, Floats]:
        """As `within`, but with repeats, and some segments that are a little farther."""
        near = self.tree.query_ball_point(places, km + self.reach_km)
        point = np.repeat(np.arange(len(places)), np.array([len(marks) for marks in near], np.intp))
        segment = self.owner[np.concatenate([[], *near]).astype(np.intp)]
        start, end = (self.vertices[vertex] for vertex in self.segments.ends[segment].T)
        step = end - start
        squared = np.maximum((step**2).sum(axis=1), _SAME_SPOT_KM**2)
        share = (((places[point] - start) * step).sum(axis=1) / squared).clip(0, 1)
        apart = places[point] - self._along(segment, share)
        return point, segment, share, np.linalg.norm(apart, axis=1)

    def _nearest(self, places: Floats) -> tuple[Ints, Floats]:
        point, segment, share, km = self._around(places, self.tree.query(places)[0])
        order = np.lexsort((segment, km, point))
        best = order[run_starts(point[order])]
        return segment[best], share[best]

    def on_the_ground(self, points: Floats, segment: Ints, share: Floats) -> Spots:
        """Move each spot from its place on the chord to the foot of the geodesic perpendicular."""
        start, end = (self.segments.points[vertex] for vertex in self.segments.ends[segment].T)
        bearing, _, length_m = GEOD.inv(*start.T, *end.T)
        longitude, latitude, back = GEOD.fwd(start[:, 0], start[:, 1], bearing, share * length_m)
        to_point, _, offset_m = GEOD.inv(longitude, latitude, *points.T)
        along_m = share * length_m - offset_m * np.cos(np.radians(to_point - back))
        at_start, at_end = along_m < 1000 * _SAME_SPOT_KM, length_m - along_m < 1000 * _SAME_SPOT_KM
        spots = np.column_stack(GEOD.fwd(start[:, 0], start[:, 1], bearing, along_m)[:2])
        spots = np.select([at_start[:, None], at_end[:, None]], [start, end], spots)
        share = np.select([at_start, at_end], [0, 1], along_m / np.maximum(length_m, 1e-9))
        offset_km = geodesic_km(points, spots)
        return Spots(segment, share, spots, np.where(offset_km < _SAME_SPOT_KM, 0, offset_km))


def attach(segments: Segments, spots: Spots) -> tuple[Segments, Ints]:
    """The segments with a vertex at every spot, and those vertices."""
    vertex = segments.ends[spots.segment, (spots.share == 1).astype(np.intp)]
    inner = np.flatnonzero((spots.share > 0) & (spots.share < 1))
    segment, share = spots.segment[inner], spots.share[inner]
    first, kind = distinct(segment, np.rint(share * segments.km[segment] / _SAME_SPOT_KM))
    vertex[inner] = len(segments.points) + kind
    segments = segments.with_points(spots.points[inner[first]])
    return segments.cut(segment[first], share[first], vertex[inner[first]]), vertex

"""The flat ground that the map is drawn on: metres in an equal-area projection of the study area.

Centred on the study, it has no seam at the 180th meridian.
"""

import math
from collections.abc import Iterator

import numpy as np
import shapely
from pyproj import Transformer

from gisdata.geodesy import WGS84, Floats, local_crs
from gisdata.meridian import Shapes

_LEAST_SPAN_M, _METRES_PER_DEGREE = 2000, 111_000
_RIM_M = 9e6
_DETAIL = 5000
"""Bends smaller than the map's span over this are left out. They are a tenth of a pixel."""
_GRATICULE_STEPS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)


class Ground:
    def __init__(self, points: Floats) -> None:
        """`points` are all the longitudes and latitudes that the map shows."""
        self._transformer = Transformer.from_crs(WGS84, local_crs(points), always_xy=True)
        self._tolerance_m = np.ptp(self.corners(points), axis=0).max() / _DETAIL

    def corners(self, points: Floats) -> Floats:
        """South-west and north-east of a box that holds the points, and is never tiny."""
        metres = self._metres(points)
        low, high = metres.min(axis=0), metres.max(axis=0)
        half = np.maximum(high - low, _LEAST_SPAN_M) / 2
        return np.array([(low + high) / 2 - half, (low + high) / 2 + half]).round()

    def flattened(self, shapes: Shapes) -> Shapes:
        flat: Shapes = shapely.simplify(shapely.transform(shapes, self._metres), self._tolerance_m)
        return flat

    def graticule(self, corners: Floats) -> Iterator[tuple[str, Floats]]:
        """Meridians and parallels at round degrees, well past the box, each with its label."""
        x, y = corners.mean(axis=0)
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        tall = np.ptp(corners, axis=0).max() / _METRES_PER_DEGREE
        wide = tall / max(np.cos(np.radians(latitude)), 0.01)
        west, east = longitude - min(2 * wide, 170), longitude + min(2 * wide, 170)
        south, north = max(latitude - 2 * tall, -89), min(latitude + 2 * tall, 89)
        across, up = np.linspace(west, east, 25), np.linspace(south, north, 25)
        for degrees in _round_degrees(west, east, wide):
            line = np.column_stack([np.full_like(up, degrees), up])
            yield _label((degrees + 180) % 360 - 180, "WE"), self._metres(line)
        for degrees in _round_degrees(south, north, tall):
            line = np.column_stack([across, np.full_like(across, degrees)])
            yield _label(degrees, "SN"), self._metres(line)

    def _metres(self, points: Floats) -> Floats:
        metres = np.column_stack(self._transformer.transform(points[:, 0], points[:, 1]))
        metres[~np.isfinite(metres)] = _RIM_M  # the far side of the Earth has no one place
        return metres


def _round_degrees(low: float, high: float, span: float) -> Floats:
    step = next((step for step in _GRATICULE_STEPS if span / step <= 6), _GRATICULE_STEPS[-1])
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * step


def _label(degrees: float, sides: str) -> str:
    size = round(abs(degrees), 3)
    return f"{size:g}°" + ("" if size in (0, 180) else sides[int(degrees > 0)])

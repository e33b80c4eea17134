"""The flat ground that maps are drawn on: metres in an equal-area projection of the study area.

Centred on the study, it has no seam at the 180th meridian.
"""

import math
from collections.abc import Iterator

import numpy as np
import shapely
from pyproj import CRS, Transformer

from gisdata.geodesy import WGS84, Floats, local_crs
from gisdata.meridian import Shapes

_LEAST_SPAN_M, _METRES_PER_DEGREE = 2000, 111_000
_WIDEST_REGION_M = 6e6
"""Past this an azimuthal projection distorts too much, and the world's Equal Earth is used."""
_RIM_M = 9e6
_DETAIL = 5000
"""Bends smaller than the map's span over this are left out. They are a tenth of a pixel."""
_REACH = 1.3
"""How far the surroundings go from the centre, in spans. Wide frames show more than the plan."""
_GRATICULE_STEPS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)


class Ground:
    """A projection that suits some longitudes and latitudes: all those that a map must show.

    Attributes:
        box: South-west and north-east of the points, in metres.
        span_m: The longer side of that box.
        is_world: Whether the map is too wide for one scale to hold.
        window: West, south, east and north of the surroundings. It may run past 180°.
    """

    def __init__(self, points: Floats) -> None:
        self._transformer = Transformer.from_crs(WGS84, local_crs(points), always_xy=True)
        self.is_world = bool(np.ptp(self.corners(points), axis=0).max() > _WIDEST_REGION_M)
        if self.is_world:
            middle = _opposite_the_widest_gap(points[:, 0])
            crs = CRS(proj="eqearth", lon_0=middle, datum="WGS84")
            self._transformer = Transformer.from_crs(WGS84, crs, always_xy=True)
        self.box = self.corners(points)
        self.span_m = float(np.ptp(self.box, axis=0).max())
        self.window = (
            np.array([middle - 179.99, -90, middle + 179.99, 90])
            if self.is_world
            else self._around(self.box)
        )

    def corners(self, points: Floats) -> Floats:
        """South-west and north-east of a box that holds the points, and is never tiny."""
        metres = self._metres(points)
        low, high = metres.min(axis=0), metres.max(axis=0)
        half = np.maximum(high - low, _LEAST_SPAN_M) / 2
        return np.array([(low + high) / 2 - half, (low + high) / 2 + half]).round()

    def flattened(self, shapes: Shapes) -> Shapes:
        flat = shapely.transform(shapes, self._metres)
        simple: Shapes = shapely.simplify(flat, self.span_m / _DETAIL)
        return simple

    def curved(self, shapes: Shapes) -> Shapes:
        """Flattened, with long edges that follow their parallels and meridians."""
        shapes, step = shapes.copy(), (self.window[3] - self.window[1]) / 60
        is_long = shapely.length(shapes) > step  # GEOS refuses to divide a line of no length
        shapes[is_long] = shapely.segmentize(shapes[is_long], step)
        return self.flattened(shapes)

    def surroundings(self, shapes: Shapes) -> Shapes:
        """What of the shapes lies in the window, flattened. None where nothing does."""
        west, south, east, north = self.window
        inside = np.full(len(shapes), None, dtype=object)
        for shift in (0, -360, 360):
            if west + shift < 180 and east + shift > -180:
                cut = shapely.clip_by_rect(shapes, west + shift, south, east + shift, north)
                for row in np.flatnonzero(shapely.get_num_coordinates(cut)):
                    found = inside[row]
                    inside[row] = (
                        shapely.geometrycollections([found, cut[row]]) if found else cut[row]
                    )
        return self.curved(inside)

    def graticule(self, corners: Floats) -> Iterator[tuple[str, Floats]]:
        """Meridians and parallels at round degrees, well past the box, each with its label."""
        is_whole = np.array_equal(corners, self.box)
        west, south, east, north = self.window if is_whole else self._around(corners)
        wide, tall = (east - west) / (2 * _REACH), (north - south) / (2 * _REACH)
        across, up = np.linspace(west, east, 25), np.linspace(south, north, 25)
        for degrees in _round_degrees(west, east, wide):
            line = np.column_stack([np.full_like(up, degrees), up])
            yield _label((degrees + 180) % 360 - 180, "WE"), self._metres(line)
        for degrees in _round_degrees(south, north, tall):
            line = np.column_stack([across, np.full_like(across, degrees)])
            yield _label(degrees, "SN"), self._metres(line)

    def _around(self, corners: Floats) -> Floats:
        x, y = corners.mean(axis=0)
        longitude, latitude = self._transformer.transform(x, y, direction="INVERSE")
        tall = _REACH * np.ptp(corners, axis=0).max() / _METRES_PER_DEGREE
        south, north = max(latitude - tall, -90), min(latitude + tall, 90)
        wide = min(tall / max(np.cos(np.radians(max(-south, north))), 1e-9), 179.99)
        if south < -latitude < north:  # the window must stay clear of the far side of the Earth
            wide = min(wide, 150)
        return np.array([longitude - wide, south, longitude + wide, north])

    def _metres(self, points: Floats) -> Floats:
        metres = np.column_stack(self._transformer.transform(points[:, 0], points[:, 1]))
        metres[~np.isfinite(metres)] = _RIM_M  # the far side of the Earth has no one place
        return metres


def _opposite_the_widest_gap(longitudes: Floats) -> float:
    """The central meridian that puts a world map's edge where the study has nothing."""
    ordered = np.unique(longitudes)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return float((ordered[gaps.argmax()] + gaps.max() / 2) % 360 - 180)


def _round_degrees(low: float, high: float, span: float) -> Floats:
    step = next((step for step in _GRATICULE_STEPS if span / step <= 6), _GRATICULE_STEPS[-1])
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * step


def _label(degrees: float, sides: str) -> str:
    size = round(abs(degrees), 3)
    return f"{size:g}°" + ("" if size in (0, 180) else sides[int(degrees > 0)])

"""Where a raster's cells lie on the ground, and how large they are there.

A position on the grid is a column and a row, counted from the raster's first corner.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer

from gisdata.geodesy import GEOD, WGS84, Floats, Ints, geodesic_km, wrapped

# Areas are measured this far apart and interpolated between, which errs by about a millionth.
_LATTICE_KM = 15
_ECCENTRICITY = np.sqrt(GEOD.es)


@dataclass(frozen=True)
class Window:
    """Whole rows and columns of a grid."""

    rows: range
    columns: range

    @property
    def box(self) -> shapely.Polygon:
        return shapely.box(self.columns.start, self.rows.start, self.columns.stop, self.rows.stop)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)


@dataclass(frozen=True, eq=False)
class Grid:
    whole: Window
    transform: Any
    """The affine transformation from a position to the coordinates of `crs`."""
    crs: CRS

    @cached_property
    def _to_wgs84(self) -> Transformer:
        return Transformer.from_crs(self.crs, WGS84, always_xy=True)

    def coordinates(self, columns: ArrayLike, rows: ArrayLike) -> Floats:
        """In the raster's CRS, with x and y along a new last axis."""
        return _affine(self.transform, np.asarray(columns), np.asarray(rows))

    def positions(self, x: Floats, y: Floats) -> Floats:
        """The inverse of `coordinates`."""
        return _affine(~self.transform, x, y)

    def transform_of(self, window: Window) -> Any:
        """Like `transform`, for positions counted from a window's corner."""
        a, b, _, d, e, _ = tuple(self.transform)[:6]
        x, y = self.coordinates(window.columns.start, window.rows.start)
        return type(self.transform)(a, b, x, d, e, y)

    def locate(self, lonlat: Floats) -> Floats:
        """The positions of points in WGS 84. NaN for one that the projection cannot show."""
        x, y = self._to_wgs84.transform(lonlat[:, 0], lonlat[:, 1], direction="INVERSE")
        with np.errstate(invalid="ignore"):
            found = self.positions(self._near_middle(x), y)
        return np.where(np.isfinite(found), found, np.nan)

    def _near_middle(self, x: Floats) -> Floats:
        """A grid in degrees may count longitude from 0 to 360."""
        middle = self.coordinates(len(self.whole.columns) / 2, len(self.whole.rows) / 2)
        return wrapped(x, near=middle[0]) if self.crs.is_geographic else x

    def from_grid(self, other: "Grid", shape: shapely.Geometry) -> shapely.Geometry:
        """A shape of positions on another grid, as positions on this one."""
        if other.crs != self.crs:
            outline = other.to_wgs84(shape)
            is_placed = np.isfinite(shapely.get_coordinates(outline)).all()
            moved = shapely.transform(outline, self.locate) if is_placed else outline
            is_placed = np.isfinite(shapely.get_coordinates(moved)).all()
            return shapely.make_valid(moved) if is_placed else shapely.Polygon()
        x = other.coordinates(*shape.centroid.coords[0])[:1]
        turn = np.append(self._near_middle(x) - x, 0)
        return shapely.transform(
            shape, lambda at: self.positions(*(other.coordinates(*at.T) + turn).T)
        )

    def lonlat(self, columns: ArrayLike, rows: ArrayLike) -> Floats:
        xy = self.coordinates(columns, rows)
        if self.crs.is_geographic:
            # A global grid's outer cells may be centred on the poles.
            xy[..., 1] = xy[..., 1].clip(-90, 90)
        lonlat = np.stack(self._to_wgs84.transform(xy[..., 0], xy[..., 1]), axis=-1)
        return np.where(np.isfinite(lonlat), lonlat, np.nan)

    def cell_km(self, column: float, rows: ArrayLike) -> tuple[Floats, Floats]:
        """The width and the height of the cells of one column."""
        rows = np.asarray(rows, dtype=float)
        width = geodesic_km(self.lonlat(column, rows + 0.5), self.lonlat(column + 1, rows + 0.5))
        height = geodesic_km(self.lonlat(column + 0.5, rows), self.lonlat(column + 0.5, rows + 1))
        return width, height

    def middle_km(self, window: Window) -> tuple[float, float]:
        """The width and the height of the cell in the middle of a window."""
        column, row = (span[len(span) // 2] for span in (window.columns, window.rows))
        width, height = self.cell_km(column, [row])
        return float(width[0]), float(height[0])

    @cached_property
    def _lattice_step(self) -> int:
        return int(np.clip(np.nan_to_num(_LATTICE_KM / max(self.middle_km(self.whole))), 1, 256))

    def hectares(self, window: Window) -> Floats:
        """The area of each cell on the ellipsoid. NaN off the edge of the Earth."""
        rows, columns = (
            np.unique([*span[:: self._lattice_step], span[-1]])
            for span in (window.rows, window.columns)
        )
        lattice = self._measured(columns[None, :], rows[:, None])
        across = _interpolated(lattice.T, columns, window.columns).T
        return _interpolated(np.ascontiguousarray(across), rows, window.rows)

    def _measured(self, columns: Ints, rows: Ints) -> Floats:
        """Half the cross product of each cell's diagonals, on a cylindrical equal-area map."""
        a, b, c, d = (
            np.radians(self.lonlat(columns + right, rows + down))
            for right, down in ((0, 0), (1, 0), (1, 1), (0, 1))
        )
        (x1, y1), (x2, y2) = (
            (
                (q[..., 0] - p[..., 0] + np.pi) % (2 * np.pi) - np.pi,
                _zone(q[..., 1]) - _zone(p[..., 1]),
            )
            for p, q in ((a, c), (b, d))
        )
        return np.asarray(abs(x1 * y2 - x2 * y1) / 2 / 10_000)

    def cells(self, columns: Ints, rows: Ints) -> np.ndarray:
        """Polygons in the raster's CRS."""
        right, down = np.array([0, 0, 1, 1]), np.array([0, 1, 1, 0])
        corners = self.coordinates(columns[:, None] + right, rows[:, None] + down)
        if self.crs.is_geographic:
            corners[..., 1] = corners[..., 1].clip(-90, 90)
        return np.asarray(shapely.polygons(corners))

    def from_wgs84(self, area: shapely.Geometry) -> shapely.Geometry:
        """An area as positions on the grid."""

        def positions(lonlat: Floats, turn: int) -> Floats:
            x, y = self._to_wgs84.transform(lonlat[:, 0], lonlat[:, 1], direction="INVERSE")
            return self.positions(x + 360 * turn, y)

        # A long edge is straight in degrees, and must bend with the projection.
        parts = shapely.get_parts(shapely.segmentize(area, 0.02))
        # A grid in degrees may count longitude from 0 to 360.
        turns = (-1, 0, 1) if self.crs.is_geographic else (0,)
        with np.errstate(invalid="ignore"):
            moved = np.concatenate(
                [shapely.transform(parts, lambda p, t=t: positions(p, t)) for t in turns]
            )
        moved = moved[np.isfinite(shapely.bounds(moved)).all(axis=1)]
        return shapely.union_all(
            shapely.make_valid(moved, method="structure", keep_collapsed=False)
        )

    def to_wgs84(self, shapes: Any) -> Any:
        """Shapes of positions, in longitude and latitude. Longitude may run on past 180."""
        bent = shapely.segmentize(shapes, max(1, self._lattice_step // 4))
        return shapely.transform(bent, lambda positions: self.lonlat(*positions.T))


def _affine(transform: Any, u: np.ndarray, v: np.ndarray) -> Floats:
    a, b, c, d, e, f = tuple(transform)[:6]
    return np.stack([a * u + b * v + c, d * u + e * v + f], axis=-1).astype(float)


def _zone(latitude: Floats) -> Floats:
    """Square metres between the equator and a latitude, for each radian of longitude."""
    sine = _ECCENTRICITY * np.sin(latitude)
    return np.asarray(GEOD.b**2 / (2 * _ECCENTRICITY) * (sine / (1 - sine**2) + np.arctanh(sine)))


def _interpolated(values: Floats, known: Ints, wanted: range) -> Floats:
    """Rows for all of `wanted`, from those at `known`."""
    if len(known) == len(wanted):
        return values
    result = np.empty((len(wanted), values.shape[1]))
    result[-1] = values[-1]
    for i, (start, stop) in enumerate(pairwise(known)):
        rows = result[start - wanted.start : stop - wanted.start]
        np.multiply.outer(
            np.arange(stop - start) / (stop - start), values[i + 1] - values[i], out=rows
        )
        rows += values[i]
    return result

"""Where the plant may stand. Places are rows of kilometres east and north of the customers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer
from scipy.spatial import KDTree

from geoplan.trigen.schema.study import Site
from gisdata.geodesy import WGS84, Floats

# A design typed from printed figures may miss a limit by their rounding.
TOLERANCE = 1e-4
# Sites keep this clear of every border, so that rounding never carries one across.
_CLEARANCE_KM = 1e-5
_QUARTER_SIDES = 256
_BORDER_POINTS = 40_000


class Plane:
    """A flat map on which every distance from the customers is true."""

    def __init__(self, longitude: float, latitude: float) -> None:
        self.crs = CRS(proj="aeqd", lon_0=longitude, lat_0=latitude, datum="WGS84")
        self._transformer = Transformer.from_crs(WGS84, self.crs, always_xy=True)

    def to_km(self, points: Floats) -> Floats:
        metres: Floats = np.column_stack(self._transformer.transform(points[:, 0], points[:, 1]))
        return metres / 1000

    def to_degrees(self, places: Floats) -> Floats:
        east, north = 1000 * places.T
        return np.column_stack(self._transformer.transform(east, north, direction="INVERSE"))

    def frame(self, columns: Any, shapes: Any) -> gpd.GeoDataFrame:
        """A WGS 84 layer from shapes in kilometres."""
        shapes = shapely.transform(np.array(shapes, dtype=object), self.to_degrees)
        return gpd.GeoDataFrame(columns, geometry=shapes, crs=WGS84)


def disc(centre: Floats, radius_km: float) -> Any:
    return shapely.Point(centre).buffer(radius_km, quad_segs=32)


@dataclass(frozen=True)
class Land:
    site: Site
    excluded: Any
    grid: Any
    """Where the power line may end."""

    @cached_property
    def box(self) -> Any:
        reach = self.site.search_km
        return shapely.box(-reach, -reach, reach, reach)

    @cached_property
    def safety_zone(self) -> Any:
        """A polygon around the safety circle (26), none of whose sides cuts into it."""
        radius_km = self.site.safety_km / np.cos(np.pi / (4 * _QUARTER_SIDES))
        return shapely.Point(0, 0).buffer(radius_km, quad_segs=_QUARTER_SIDES)

    @cached_property
    def allowed(self) -> Any:
        barred = shapely.union(self.safety_zone, self.excluded & self.box.buffer(1))
        allowed = self.box - barred.buffer(_CLEARANCE_KM, join_style="mitre")
        shapely.prepare(allowed)
        return allowed

    @cached_property
    def _border(self) -> Any:
        outline = self.allowed.boundary
        dense = shapely.segmentize(outline, outline.length / _BORDER_POINTS)
        return KDTree(shapely.get_coordinates(dense), balanced_tree=False, compact_nodes=False)

    def project(self, places: Floats) -> Floats:
        """The places, with each that is not allowed moved to the nearest that is."""
        barred = ~shapely.intersects_xy(self.allowed, *places.T)
        projected = places.copy()
        projected[barred] = self._border.data[self._border.query(places[barred])[1]]
        return projected

    def candidates(self, across: int) -> Floats:
        """Places all over the allowed land, and closer together on its borders, where the best
        site tends to be."""
        steps = np.linspace(-self.site.search_km, self.site.search_km, across)
        lattice = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        angles = np.linspace(0, 2 * np.pi, 8 * across, endpoint=False)
        circle = self.site.safety_km * np.column_stack([np.cos(angles), np.sin(angles)])
        border = self._border.data[:: max(1, self._border.n // (12 * across))]
        nearest = [
            shapely.shortest_line(self.allowed, end) for end in (shapely.Point(0, 0), self.grid)
        ]
        ends = shapely.get_coordinates(nearest)[::2]
        return np.unique(
            np.vstack([self.project(np.vstack([lattice, circle, ends])), border]), axis=0
        )

    def cells(self, across: int) -> tuple[Any, Floats]:
        """The allowed part of each cell of the search box, and the place that stands for it."""
        edges = np.linspace(-self.site.search_km, self.site.search_km, across + 1)
        west, south = (corner.ravel() for corner in np.meshgrid(edges[:-1], edges[:-1]))
        east, north = (corner.ravel() for corner in np.meshgrid(edges[1:], edges[1:]))
        cells = shapely.box(west, south, east, north)
        places = np.column_stack([west + east, south + north]) / 2
        cut = ~shapely.covers(self.allowed, cells)
        cells[cut] = shapely.buffer(shapely.intersection(cells[cut], self.allowed), 0)
        kept = shapely.area(cells) > 0
        moved = kept & ~shapely.intersects_xy(self.allowed, *places.T)
        places[moved] = shapely.get_coordinates(shapely.point_on_surface(cells[moved]))
        return cells[kept], places[kept]

    def grid_km(self, places: Floats) -> Floats:
        return np.asarray(shapely.distance(shapely.points(places), self.grid))


def broken_site_rules(land: Land, place: Floats) -> list[str]:
    site, km, broken = land.site, float(np.hypot(*place)), []
    if km < site.safety_km * (1 - TOLERANCE):
        broken.append(
            f"The site is {km:.3f} km from the customers, and site.safety_km is {site.safety_km:g}."
        )
    if (out_km := np.abs(place).max()) > site.search_km * (1 + TOLERANCE):
        broken.append(
            f"The site is {out_km - site.search_km:.3f} km outside the search box, "
            f"which reaches {site.search_km:g} km each way (site.search_km)."
        )
    if shapely.contains_xy(land.excluded, *place):
        broken.append("The site is on land that site.exclude rules out.")
    return broken

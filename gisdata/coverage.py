"""How much of an area, or of some places, a layer covers. Areas are judged by sample points."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import Transformer

from gisdata.coast import in_water
from gisdata.errors import InputError
from gisdata.geodesy import WGS84, Flags, Floats, local_crs
from gisdata.layers import read_spec
from gisdata.reading.selection import LayerSpec

_PARTS_SAMPLED = 200
_KM_PER_DEGREE = 111.2
# Fewer features than this say nothing about where a layer ends.
_FEWEST_FEATURES = 10


class Sample(NamedTuple):
    points: Floats
    """In WGS 84."""
    km2: Floats
    """The land that each stands for."""

    def share(self, which: Flags) -> float:
        return float(self.km2[which].sum() / self.km2.sum())


def sample_area(area: shapely.Geometry, count: int = 10_000) -> Sample:
    """About `count` points that are spread evenly over an area in WGS 84."""
    parts = shapely.get_parts(area)
    parts = parts[np.argsort(-shapely.area(parts))[:_PARTS_SAMPLED]]
    step = math.sqrt(shapely.area(parts).sum() / count)
    points, km2 = [np.zeros((0, 2))], [np.zeros(0)]
    for part in parts[shapely.area(parts) > 0]:
        corner, far = np.reshape(part.bounds, (2, 2))
        counts = np.ceil((far - corner) / step).clip(1, 4 * math.isqrt(count))
        x, y = np.meshgrid(*((np.arange(n) + 0.5) / n for n in counts))
        lattice = corner + np.column_stack([x.ravel(), y.ravel()]) * (far - corner)
        shapely.prepare(part)
        points.append(lattice[shapely.intersects_xy(part, *lattice.T)])
        each = np.prod((far - corner) / counts) * _KM_PER_DEGREE**2
        km2.append(each * np.cos(np.radians(points[-1][:, 1])))
    return Sample(np.concatenate(points), np.concatenate(km2))


def is_only_water(lacking: Floats, covered: Floats) -> bool:
    """Whether a map of the land lacks only points in the sea or a lake, which is no fault."""

    def wet(points: Floats) -> float:
        return float(in_water(points[:: -(-len(points) // 100)]).mean()) if len(points) else 0.0

    # The shoreline is rough, and takes the water beside it for land.
    return wet(lacking) > 0.8 and wet(covered) < 0.5


def percent(share: float) -> str:
    """Never 0% or 100% for a part."""
    return f"{min(max(share, 0.01), 0.99):.0%}" if 0 < share < 1 else f"{share:.0%}"


def beyond_layer(
    shapes: np.ndarray,
    spec: LayerSpec,
    points: Floats,
    *,
    is_cut: bool = False,
    may_be_few: bool = False,
    least_share: float = 0,
) -> Flags:
    """Like `_beyond`, for the features that were kept of a layer, by a filter or if `is_cut`.

    Those that were dropped show that the layer goes on, so they are read again to confirm it.
    Less than `least_share` of the points is not worth that, and counts as none.
    """
    beyond = _beyond(shapes, points, may_be_few)
    if not beyond.any() or beyond.mean() < least_share:
        return np.zeros_like(beyond)
    if not (is_cut or spec.filter):
        return beyond
    keys = spec.source, spec.name, lambda _: None, spec.layer
    whole = LayerSpec(
        *keys, x=spec.x, y=spec.y, crs=spec.crs, encoding=spec.encoding, decimal=spec.decimal
    )
    with suppress(InputError):  # A row that the filter drops may have any fault.
        if (geometry := read_spec(whole, zones=True).geometry) is not None:
            return beyond & _beyond(geometry.to_numpy(), points, may_be_few)
    return beyond & (not spec.filter)


def _beyond(shapes: np.ndarray, points: Floats, may_be_few: bool) -> Flags:
    """The points that lie past where a layer seems to end. Both are in WGS 84.

    A layer declares no extent, and land with no feature may simply have none. So it is taken to
    end only if it has features all over a good part of the points, and none for much farther than
    any gap among them. With `may_be_few`, polygons that fill their hull are enough.
    """
    none = np.zeros(len(points), dtype=bool)
    parts = shapely.get_parts(shapes)
    if not len(points) or (len(parts) < _FEWEST_FEATURES and not may_be_few):
        return none
    hull = shapely.geometrycollections(parts).convex_hull
    shapely.prepare(hull)
    inside = shapely.intersects_xy(hull, *points.T)
    if not 0.1 <= inside.mean() < 1 or not hull.area:
        return none
    if len(parts) < _FEWEST_FEATURES and shapely.area(parts).sum() < 0.7 * hull.area:
        return none
    tree = shapely.STRtree(parts)
    to_metres = Transformer.from_crs(WGS84, local_crs(points), always_xy=True)

    def metres_to_features(places: Floats) -> Floats:
        lines = shapely.shortest_line(at := shapely.points(places), parts[tree.nearest(at)])
        lines = shapely.transform(lines, to_metres.transform, interleaved=False)
        return np.asarray(shapely.length(lines))

    widest = metres_to_features(sample_area(hull, 400).points).max(initial=0)
    beyond = ~inside
    beyond[~inside] = metres_to_features(points[~inside]) > max(3 * widest, 1000)
    return np.asarray(beyond)

"""Land where nothing may be built."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer

from geoplan.study.layers import Log, layer_spec, open_layer, refuse_table_keys
from geoplan.study.schema import LayerSection, NonNegative
from gisdata.errors import InputError, Problem, Problems
from gisdata.geodesy import WGS84, Floats
from gisdata.rasters.patches import patches
from gisdata.rasters.raster import Raster
from gisdata.reading.shapes import repair
from gisdata.reading.sources import open_rasters


class Exclusion(LayerSection):
    """Polygons, lines and points with a buffer, or a raster with a filter: no site may be there."""

    buffer_km: NonNegative = 0.0
    """Distance to keep from each feature."""


def read_exclusions(
    key: str,
    sections: Mapping[str, Exclusion],
    crs: CRS,
    monitor: Log,
    *,
    near: Floats | None = None,
) -> Any:
    """All the excluded land as one prepared geometry in `crs`, which is in metres.

    `near` are points in WGS 84 whose bounds hold every possible site. A raster is read only there.
    """
    problems, shapes = Problems(), []
    for name, section in sections.items():
        with problems.gather():
            place = f"{key}.{name}"
            # A long edge is straight in the file, and must bend with the projection.
            drawn = shapely.segmentize(_shapes(place, section, crs, near, monitor), 0.05)
            areas = gpd.GeoSeries(drawn, crs=WGS84).to_crs(crs).make_valid()
            if section.buffer_km:
                areas = areas.buffer(section.buffer_km * 1000)
            shapes.extend(areas)
    problems.raise_any()
    excluded = _union(np.array(shapes, dtype=object))
    shapely.prepare(excluded)
    return excluded


def _shapes(place: str, section: Exclusion, crs: CRS, near: Floats | None, monitor: Log) -> Any:
    spec = layer_spec(place, section, monitor)
    with open_rasters(spec.sources, spec.request) as rasters:
        if rasters:
            refuse_table_keys(place, section)
            return _raster_shapes(place, section, rasters, crs, near, monitor)
    layer = open_layer(place, section, monitor, zones=True)
    if layer.geometry is None:
        raise InputError(
            Problem(place, f"{layer.source} has no geometry", "Give a layer of polygons")
        )
    shapes = layer.geometry.to_numpy()
    if not section.buffer_km and (shapely.get_dimensions(shapes) < 2).any():
        fault = f"{layer.source} holds points or lines, which exclude no area"
        raise InputError(Problem(place, fault, "Add buffer_km"))
    return shapes


def _raster_shapes(
    place: str,
    section: Exclusion,
    rasters: list[Raster],
    crs: CRS,
    near: Floats | None,
    monitor: Log,
) -> Any:
    if not section.filter:
        fault = f"{rasters[0].source} is a raster, and no filter says which cells are excluded"
        raise InputError(
            Problem(place, fault, "Add one, such as filter = { band_1 = { min = 15 } }")
        )
    found = []
    for whole in rasters:
        margin_km = section.buffer_km + 2 * max(whole.grid.middle_km(whole.grid.whole)) + 1
        raster = whole if near is None else whole.within(_around(near, margin_km, crs))
        found.append(patches(raster))
        steps = ", ".join(f"{count:,} {step}" for step, count in raster.counts.items())
        monitor.note(f"{place}: {raster.source}: {raster.describe()}\ncells: {steps}")
    shapes = np.concatenate(found)
    if not len(shapes):
        monitor.warn(f"{place} excludes nothing: no cell near the sites meets its filter.")
    return shapes


def _around(points: Floats, margin_km: float, crs: CRS) -> shapely.Geometry:
    """The points' bounds in `crs` with a margin, in WGS 84."""
    x, y = Transformer.from_crs(WGS84, crs, always_xy=True).transform(*points.T)
    # A box in another projection bulges beyond its corners.
    margin = margin_km * 1000 + 0.05 * max(np.ptp(x), np.ptp(y))
    box = shapely.box(x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)
    outline = gpd.GeoSeries([box.segmentize(10_000)], crs=crs).to_crs(WGS84)
    return repair(outline.to_numpy())[0][0]


def _union(shapes: np.ndarray) -> shapely.Geometry:
    """Most of a raster's many patches overlap no other, and need no costly overlay."""
    return shapely.disjoint_subset_union_all(shapes) if len(shapes) else shapely.Polygon()

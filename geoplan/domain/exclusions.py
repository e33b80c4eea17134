"""Land where nothing may be built."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS, Transformer

from geoplan.study.layers import Log, layer_spec, open_layer, refuse_table_keys
from geoplan.study.ranges import BUFFER
from geoplan.study.schema import LayerSection, NonNegative
from gisdata.coverage import beyond_layer, is_only_water, percent
from gisdata.errors import InputError, Problem, Problems, counted, listing
from gisdata.geodesy import WGS84, Flags, Floats
from gisdata.rasters.checks import (
    remedy_for_empty,
    warn_of_bands,
    warn_of_codes,
    warn_of_survey,
    warn_of_tiles,
)
from gisdata.rasters.coverage import covers
from gisdata.rasters.patches import patches
from gisdata.rasters.raster import Block, Raster
from gisdata.reading.placement import extent
from gisdata.reading.shapes import repair
from gisdata.reading.sources import open_rasters

_ACROSS_BOX = 40


class Exclusion(LayerSection):
    """Polygons, lines and points with a buffer, or a raster with a filter: no site may be there."""

    buffer_km: Annotated[NonNegative, BUFFER] = 0.0
    """Distance to keep from each feature."""


@dataclass(frozen=True)
class _Sites:
    """Where a site may be: the candidates, or points spread over a search box."""

    points: Floats
    bounds: Floats
    """Points whose bounds hold them all."""
    is_box: bool

    @classmethod
    def of(cls, near: Floats, crs: CRS, is_box: bool) -> "_Sites":
        if not is_box:
            return cls(near, near, is_box)
        to_metres = Transformer.from_crs(WGS84, crs, always_xy=True)
        shares = (np.arange(_ACROSS_BOX) + 0.5) / _ACROSS_BOX
        x, y = np.meshgrid(*(v.min() + shares * np.ptp(v) for v in to_metres.transform(*near.T)))
        points = to_metres.transform(x.ravel(), y.ravel(), direction="INVERSE")
        return cls(np.column_stack(points), near, is_box)

    def describe(self, which: Flags) -> str:
        part = f"{which.sum():,} of the {counted(len(which), 'candidate')}"
        if self.is_box:
            part = f"about {percent(float(which.mean()))} of the search box"
        return f"{part}, {extent(self.points[which])}"


def read_exclusions(
    key: str,
    sections: Mapping[str, Exclusion],
    crs: CRS,
    monitor: Log,
    *,
    near: Floats | None = None,
    is_box: bool = False,
) -> Any:
    """All the excluded land as one prepared geometry in `crs`, which is in metres.

    `near` are the possible sites in WGS 84, or with `is_box` the corners of the box that they may
    be anywhere in. A raster is read only there, and each layer is checked to reach that far.
    """
    sites = None if near is None else _Sites.of(near, crs, is_box)
    problems, shapes = Problems(), []
    for name, section in sections.items():
        with problems.gather():
            place = f"{key}.{name}"
            # A long edge is straight in the file, and must bend with the projection.
            drawn = shapely.segmentize(_shapes(place, section, crs, sites, monitor), 0.05)
            areas = gpd.GeoSeries(drawn, crs=WGS84).to_crs(crs).make_valid()
            if section.buffer_km:
                areas = areas.buffer(section.buffer_km * 1000)
            shapes.extend(areas)
    problems.raise_any()
    excluded = _union(np.array(shapes, dtype=object))
    shapely.prepare(excluded)
    return excluded


def _shapes(place: str, section: Exclusion, crs: CRS, sites: _Sites | None, monitor: Log) -> Any:
    spec = layer_spec(place, section, monitor)
    with open_rasters(spec.sources, spec.request) as rasters:
        if rasters:
            refuse_table_keys(place, section)
            return _raster_shapes(place, section, rasters, crs, sites, monitor)
    layer = open_layer(place, section, monitor, zones=True)
    if layer.geometry is None:
        raise InputError(
            Problem(place, f"{layer.source} has no geometry", "Give a layer of polygons")
        )
    shapes = layer.geometry.to_numpy()
    if not section.buffer_km and (shapely.get_dimensions(shapes) < 2).any():
        fault = f"{layer.source} holds points or lines, which exclude no area"
        raise InputError(Problem(place, fault, "Add buffer_km"))
    if sites is not None and (beyond := beyond_layer(shapes, spec, sites.points)).any():
        monitor.warn(
            f"{place}: {layer.source} seems to end short of {sites.describe(beyond)}. It has "
            "features all over the rest, but none there, so it excludes nothing there. If it is a "
            f"map of one region or sheet, list the others in {place}.path."
        )
    return shapes


def _raster_shapes(
    place: str,
    section: Exclusion,
    rasters: list[Raster],
    crs: CRS,
    sites: _Sites | None,
    monitor: Log,
) -> Any:
    if not section.filter:
        fault = f"{rasters[0].source} is a raster, and no filter says which cells are excluded"
        raise InputError(
            Problem(place, fault, "Add one, such as filter = { band_1 = { min = 15 } }")
        )
    found, read = [], []
    points = np.zeros((0, 2)) if sites is None else sites.points
    has_data = np.zeros(len(points), dtype=bool)
    key = f"{place}.filter"
    uses = [{raster.band(name, key): (key, name) for name in section.filter} for raster in rasters]
    warn_of_tiles(rasters, uses)
    for whole, used in zip(rasters, uses, strict=True):
        warn_of_bands(whole, used)
        margin_km = section.buffer_km + 2 * max(whole.grid.middle_km(whole.grid.whole)) + 1
        raster = replace(whole, used=list(used))
        raster = raster if sites is None else raster.within(_around(sites.bounds, margin_km, crs))
        found.append(patches(raster, _checked_blocks(raster, points, has_data)))
        warn_of_survey(raster)
        read.append(raster)
        monitor.note(f"{place}: {raster.source}: {raster.describe()}\ncells: {raster.survey.steps}")
    if sites is not None:
        _check_coverage(place, read, sites, has_data, monitor)
    shapes = np.concatenate(found)
    if not len(shapes):
        monitor.warn(f"{place} excludes nothing: no cell near the sites meets its filter.")
    return shapes


def _checked_blocks(raster: Raster, points: Floats, has_data: Flags) -> Iterator[Block]:
    """The raster's blocks. On the way, `has_data` is set for each point on a cell with data."""
    columns, rows = np.floor(np.nan_to_num(raster.grid.locate(points), nan=-1)).T
    ranges = [band for band, condition in raster.conditions if condition.is_range]
    for block in raster.blocks(as_zones=True):
        down, across = rows - block.rows[0, 0], columns - block.columns[0, 0]
        height, width = block.kept.shape
        on = (down >= 0) & (down < height) & (across >= 0) & (across < width)
        has_data[on] |= block.has_data[down[on].astype(np.intp), across[on].astype(np.intp)]
        for band in ranges:
            warn_of_codes(block, band, block.has_data, "is compared with the filter", in_range=True)
        yield block


def _check_coverage(
    place: str, rasters: list[Raster], sites: _Sites, has_data: Flags, monitor: Log
) -> None:
    """Land that a raster says nothing about is allowed, though it may be as steep as any."""
    source = listing((raster.source for raster in rasters), 3)
    conditions, counts = rasters[0].conditions, [raster.survey.counts for raster in rasters]
    # A mask or a map of floods has data only where there is something to exclude. A raster that
    # also has cells which it allows is expected to have data everywhere.
    allows = any(one["after the filter"] < one["with data"] for one in counts)
    beyond = ~covers(rasters, sites.points)
    if beyond.any() and not is_only_water(sites.points[beyond], sites.points[~beyond]):
        monitor.warn(
            f"{place}: {source} does not cover {sites.describe(beyond)}, so nothing is excluded "
            f"there. List the missing tiles in {place}.path, or keep the sites within the raster.",
            serious=allows or bool(beyond.all()),
        )
    empty = ~beyond & ~has_data
    if not empty.any() or any(condition.empty is not None for _, condition in conditions):
        return
    monitor.note(f"{place}: no data at {sites.describe(empty)}")
    is_gap = empty.sum() <= has_data.sum() or any(one.survey.has_solid_gap for one in rasters)
    if allows and is_gap and not is_only_water(sites.points[empty], sites.points[has_data]):
        monitor.warn(
            f"{place}: {source} has no data at {sites.describe(empty)}, so nothing is excluded "
            f"there. {remedy_for_empty(conditions[0][1], 'exclude such cells too')}."
        )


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

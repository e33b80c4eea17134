"""Whether the supply's raster or layer covers all of the study area."""

from collections.abc import Sequence

import numpy as np
import shapely

from geoplan.study.layers import Log
from gisdata.coverage import beyond_layer, is_only_water, percent, sample_area
from gisdata.errors import listing
from gisdata.layers import Layer
from gisdata.rasters.coverage import covers, gaps_between
from gisdata.rasters.raster import Raster
from gisdata.reading.placement import extent
from gisdata.reading.selection import LayerSpec
from gisdata.reading.shapes import geodesic_hectares

# Shares of the area: one that is worth a warning, and one that puts the decision in doubt.
_NOTICEABLE, _SERIOUS = 0.005, 0.05
# The share from which a sign that is less sure is reported.
_LARGE = 0.1


def check_raster_coverage(
    rasters: Sequence[Raster], area: shapely.Geometry | None, monitor: Log, *, are_added: bool
) -> None:
    if area is None or not _warn_of_area(rasters, area, monitor):
        _warn_of_gaps(rasters, area, monitor)
    if area is not None and are_added:
        _warn_of_shorter_maps(rasters, area, monitor)
    for raster in rasters:
        _warn_of_no_data(raster, monitor)


def _sources(rasters: Sequence[Raster]) -> str:
    return listing((raster.source for raster in rasters), 3)


def _warn_of_area(rasters: Sequence[Raster], area: shapely.Geometry, monitor: Log) -> bool:
    sample = sample_area(area)
    if not len(sample.points):
        return False
    beyond = ~covers(rasters, sample.points)
    # Clipping a raster to an area leaves out the cells whose centre is not within it.
    lacking = beyond.copy()
    lacking[beyond] = ~covers(rasters, sample.points[beyond], margin_cells=0.5)
    if sample.share(lacking) < _NOTICEABLE:
        return False
    if is_only_water(sample.points[lacking], sample.points[~beyond]):
        return False
    monitor.warn(
        f"supply.area: {_sources(rasters)} cover{'s' * (len(rasters) == 1)} only "
        f"{percent(sample.share(~beyond))} of the area. No supply is counted in the rest, which "
        f"lies {extent(sample.points[beyond])}. List the missing tiles in supply.path, or draw a "
        "smaller area.",
        serious=sample.share(lacking) >= _SERIOUS,
    )
    return True


def _warn_of_shorter_maps(rasters: Sequence[Raster], area: shapely.Geometry, monitor: Log) -> None:
    """Maps of different supply should each cover the area, though any may come in tiles."""
    sample = sample_area(area)
    depth = np.sum([covers([raster], sample.points) for raster in rasters], axis=0)
    if not depth.any():
        return
    # Tiles overlap at their seams, so the greatest depth counts only if it is widespread.
    most = int(np.quantile(depth[depth > 0], 1 - _LARGE, method="lower"))
    fewer = (depth > 0) & (depth < most)
    if sample.share(fewer) >= _LARGE and not is_only_water(
        sample.points[fewer], sample.points[depth >= most]
    ):
        monitor.warn(
            f"supply.path: {most} of the rasters are added up in one part of supply.area, but "
            f"fewer cover {percent(sample.share(fewer))} of it, {extent(sample.points[fewer])}. "
            "Check that each map reaches there, and list any missing tile."
        )


def _warn_of_gaps(rasters: Sequence[Raster], area: shapely.Geometry | None, monitor: Log) -> None:
    gaps = gaps_between(rasters)
    gaps = gaps if area is None else gaps & area
    if not gaps.area or not len((sample := sample_area(gaps, 1000)).points):
        return
    middles = [raster.grid.lonlat(*raster.grid.whole.box.centroid.coords[0]) for raster in rasters]
    if not is_only_water(sample.points, np.array(middles)):
        hectares = geodesic_hectares(shapely.get_parts(gaps)).sum()
        km2 = np.format_float_positional(hectares / 100, 2, fractional=False, trim="-")
        monitor.warn(
            f"supply.path: the tiles of {_sources(rasters)} leave a gap of about {km2} km² between "
            f"them, {extent(sample.points)}, where no supply is counted. Add the missing tile. If "
            "that land is not part of the study, leave it out of supply.area."
        )


def _warn_of_no_data(raster: Raster, monitor: Log) -> None:
    """A mosaic has no data where a tile was missing, and a clipped raster beyond its outline."""
    survey = raster.survey
    if raster.area is None or survey.empty_share < _LARGE or not survey.has_solid_gap:
        return
    empty, filled = (raster.grid.lonlat(*np.concatenate(cells).T) for cells in survey.samples)
    if len(empty) and not is_only_water(empty, filled):
        monitor.warn(
            f"supply.area: {raster.source} has no data in {percent(survey.empty_share)} of its "
            "cells within the area, so no supply is counted there. Those cells lie together, as "
            "where a map ends or a tile is missing. Check that the map is whole, or draw a smaller "
            "area."
        )


def check_layer_coverage(
    layer: Layer, spec: LayerSpec, area: shapely.Geometry | None, monitor: Log
) -> None:
    if area is None or layer.geometry is None:
        return
    sample = sample_area(area, 1000)
    shapes = layer.geometry.to_numpy()
    beyond = beyond_layer(
        shapes, spec, sample.points, is_cut=True, may_be_few=True, least_share=_LARGE
    )
    if not beyond.any() or sample.share(beyond) < _LARGE:
        return
    if not is_only_water(sample.points[beyond], sample.points[~beyond]):
        monitor.warn(
            f"supply.area: {layer.source} has no feature in or near about "
            f"{percent(sample.share(beyond))} of the area, {extent(sample.points[beyond])}, though "
            "it has them all over the rest. If it covers only one region, list the others in "
            "supply.path, or draw a smaller area."
        )

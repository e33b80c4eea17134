"""The cells that pass a raster's filter, as polygons."""

from collections.abc import Iterable

import numpy as np
import shapely
from shapely.geometry import shape

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.rasters.formats import raster_call
from gisdata.rasters.raster import Block, Raster


def patches(raster: Raster, blocks: Iterable[Block]) -> np.ndarray:
    """A polygon in WGS 84 for each patch of kept cells that share their sides."""
    from rasterio import Affine, features

    inner, cut = [], []
    for block in blocks:
        if not block.kept.any():
            continue
        assert block.window is not None
        corner = Affine.translation(block.window.columns.start, block.window.rows.start)
        with raster_call(raster.source):
            traced = features.shapes(block.kept.view(np.uint8), block.kept, transform=corner)
            found = np.array([shape(outline) for outline, _ in traced], dtype=object)
        is_cut = shapely.intersects(found, block.window.box.exterior)
        inner.extend(found[~is_cut])
        cut.extend(found[is_cut])
        if len(inner) + len(cut) > limits.MAX_RASTER_CELLS:
            fault = f"the filter gives more than {limits.MAX_RASTER_CELLS:,} separate patches"
            remedy = "Clip the raster to the study area, or resample or sieve it in a GIS"
            raise InputError(Problem(raster.source, fault, remedy))
    # Patches that span blocks are joined on the grid, where their edges meet exactly.
    whole = shapely.get_parts(shapely.union_all(cut))
    return np.asarray(raster.grid.to_wgs84(np.array([*inner, *whole], dtype=object)))

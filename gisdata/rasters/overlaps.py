"""Where one raster's cells lie on those of another, in any CRS and at any size of cell."""

from dataclasses import replace

import numpy as np
import shapely
from pyproj import Transformer

from gisdata.geodesy import Flags
from gisdata.rasters.formats import raster_call
from gisdata.rasters.grid import Grid, Window
from gisdata.rasters.raster import Block, Raster

_SAMPLES_ACROSS = 21


def may_meet(grid: Grid, window: Window, other: Grid) -> bool:
    """A quick test that spares most reading. False is certain, and True is not."""
    return _near(grid, window, other) is not None


def _near(grid: Grid, window: Window, other: Grid) -> shapely.Polygon | None:
    """A box of whole cells of `other` that holds all that may lie under the window's centres."""
    columns, rows = (
        np.linspace(span.start + 0.5, span.stop - 0.5, _SAMPLES_ACROSS)
        for span in (window.columns, window.rows)
    )
    x, y = grid.coordinates(columns[:, None], rows).reshape(-1, 2).T
    margin = 0.0
    if grid.crs != other.crs:
        x, y = Transformer.from_crs(grid.crs, other.crs, always_xy=True).transform(x, y)
        if not np.isfinite([x, y]).all():
            return other.whole.box
        margin = 0.05  # An edge bends between the samples.
    found = other.positions(x, y)
    room = margin * np.ptp(found, axis=0)
    size = len(other.whole.columns), len(other.whole.rows)
    low = np.maximum(np.floor(found.min(axis=0) - room), 0)
    high = np.minimum(np.floor(found.max(axis=0) + room) + 1, size)
    return shapely.box(*low, *high) if (low < high).all() else None


def held_by(other: Raster, block: Block) -> Flags:
    """The cells of a window at whose centres `other` has data that passes its filter."""
    from rasterio import warp

    grid, window = block.raster.grid, block.window
    assert window is not None
    held = np.zeros(block.kept.shape, dtype=np.uint8)
    near = _near(grid, window, other.grid)
    if near is None:
        return held.view(bool)
    for theirs in replace(other, area=near).blocks():
        assert theirs.window is not None
        with raster_call(other.source):
            warp.reproject(
                theirs.kept.view(np.uint8),
                held,
                src_transform=other.grid.transform_of(theirs.window),
                src_crs=other.grid.crs.to_wkt(),
                src_nodata=0,
                dst_transform=grid.transform_of(window),
                dst_crs=grid.crs.to_wkt(),
                init_dest_nodata=False,
            )
    return held.view(bool)

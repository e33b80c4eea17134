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
        if _are_parallel(grid, other.grid):
            held |= _looked_up(theirs, block)
            continue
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


def _are_parallel(grid: Grid, other: Grid) -> bool:
    """As most tiles of one map are. A column of one then lies within a column of the other."""
    is_upright = not any(one.transform.b or one.transform.d for one in (grid, other))
    return is_upright and grid.crs == other.crs


def _looked_up(theirs: Block, block: Block) -> Flags:
    """Whether `theirs` keeps the cell under each centre of `block`, for parallel grids."""
    centres = block.raster.grid.coordinates
    x, y = centres(block.columns[0] + 0.5, 0)[:, 0], centres(0, block.rows[:, 0] + 0.5)[:, 1]
    positions, (height, width) = theirs.raster.grid.positions, theirs.kept.shape
    columns = np.floor(positions(x, y[:1])[:, 0]).astype(np.intp) - theirs.columns[0, 0]
    rows = np.floor(positions(x[:1], y)[:, 1]).astype(np.intp) - theirs.rows[0, 0]
    # A border of one cell stands for all that lies outside their block.
    padded = np.pad(theirs.kept, 1)
    under = padded.take(rows.clip(-1, height) + 1, 0).take(columns.clip(-1, width) + 1, 1)
    return np.asarray(under)

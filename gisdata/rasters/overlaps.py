"""Where one raster's cells lie on those of another, in any CRS and at any size of cell."""

import numpy as np
from pyproj import Transformer

from gisdata.geodesy import Flags
from gisdata.rasters.formats import raster_call
from gisdata.rasters.grid import Grid, Window
from gisdata.rasters.raster import Block, Raster

_SAMPLES_ACROSS = 21


def may_meet(grid: Grid, window: Window, other: Grid) -> bool:
    """A quick test that spares most reading. False is certain, and True is not."""
    columns, rows = (
        np.linspace(span.start + 0.5, span.stop - 0.5, _SAMPLES_ACROSS)
        for span in (window.columns, window.rows)
    )
    x, y = grid.coordinates(columns[:, None], rows).reshape(-1, 2).T
    margin = 0.0
    if grid.crs != other.crs:
        x, y = Transformer.from_crs(grid.crs, other.crs, always_xy=True).transform(x, y)
        if not np.isfinite([x, y]).all():
            return True
        margin = 0.05  # An edge bends between the samples.
    found = other.positions(x, y)
    room = margin * np.ptp(found, axis=0)
    size = len(other.whole.columns), len(other.whole.rows)
    return bool(((found.max(axis=0) + room >= 0) & (found.min(axis=0) - room <= size)).all())


def held_by(other: Raster, block: Block) -> Flags:
    """The cells of a window at whose centres `other` has data that passes its filter."""
    from rasterio import Affine
    from rasterio.vrt import WarpedVRT

    grid, window = block.raster.grid, block.window
    assert window is not None
    if not may_meet(grid, window, other.grid):
        return np.zeros(block.kept.shape, dtype=bool)
    a, b, _, d, e, _ = tuple(grid.transform)[:6]
    x, y = grid.coordinates(window.columns.start, window.rows.start)
    with (
        raster_call(other.source),
        WarpedVRT(
            other.dataset,
            src_crs=other.grid.crs.to_wkt(),
            crs=grid.crs.to_wkt(),
            transform=Affine(a, b, x, d, e, y),
            width=len(window.columns),
            height=len(window.rows),
            dtype="float64",
            nodata=np.nan,
            UNIFIED_SRC_NODATA="NO",
        ) as warped,
    ):
        values = warped.read()
    valid = ~np.isnan(values)
    raw = np.where(valid, values, 0).astype(np.result_type(*other.dataset.dtypes))
    seen = Block(other, block.rows, block.columns, raw, valid, valid.any(axis=0))
    for band, condition in other.conditions:
        seen.kept &= seen.meets(band, condition)
    return seen.kept

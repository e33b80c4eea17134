"""A raster's cells as the rows of a table: one by one, or merged into larger cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy import sparse

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.rasters.checks import warn_of_bands, warn_of_survey
from gisdata.rasters.raster import Block, Raster
from gisdata.reading.table import Request, Table, new_table

# Few enough for a plan to be found in minutes.
_CELLS_ADVISED = 2500

Measure = Callable[[Block], tuple[Floats, Sequence[Floats]]]
"""Gives the mass of each cell of a block, and the amounts that are to be added up."""


def gather_cells(
    raster: Raster, wanted: Callable[[Block], Flags] | None = None, merge_key: str | None = None
) -> Block:
    """The cells as one list, in the order of the file. `merge_key` is the way to make fewer."""
    parts, count = [], 0
    for block in raster.blocks():
        kept = block.kept = block.kept & wanted(block) if wanted else block.kept
        count += int(np.count_nonzero(kept))
        if count > limits.MAX_RASTER_CELLS:
            _refuse_as_too_fine(raster, merge_key)
        if kept.any():
            rows, columns = (np.broadcast_to(a, kept.shape) for a in (block.rows, block.columns))
            arrays = (rows, columns, block.raw, block.valid, block.hectares)
            parts.append([array[..., kept] for array in arrays])
    if not parts:
        nothing, bands = np.zeros(0, np.intp), (len(raster.bands), 0)
        parts = [[nothing, nothing, np.zeros(bands), np.zeros(bands, bool), np.zeros(0)]]
    joined = [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]
    order = np.lexsort((joined[1], joined[0]))
    rows, columns, raw, valid, hectares = (array[..., order] for array in joined)
    return Block(raster, rows, columns, raw, valid, np.ones(count, bool), None, hectares)


def cell_table(cells: Block) -> Table:
    """A list of cells as polygons, with a column for each band."""
    raster = cells.raster
    bands = {band.name: cells.values(i) for i, band in enumerate(raster.bands)}
    shapes = raster.grid.cells(cells.columns, cells.rows)
    table = grid_table(
        raster.source, raster.request, cells.rows, cells.columns, bands, shapes, raster.grid.crs
    )
    aliases = [(alias, band.name) for band in raster.bands for alias in band.aliases]
    return replace(table, facts=(raster.describe(),), aliases=aliases)


def read_cells(raster: Raster) -> Table:
    """For a layer that may be a raster as well as anything else. Any band may then be read."""

    def check_column(name: str, key: str) -> None:
        warn_of_bands(raster, {raster.band(name, key): (key, name)})

    units = {band.name: band.unit for band in raster.bands}
    table = replace(cell_table(gather_cells(raster)), units=units, check_column=check_column)
    for name in raster.request.filter:
        check_column(name, raster.request.key("filter"))
    warn_of_survey(raster)
    if not len(table) and raster.survey.counts["with data"]:
        key = raster.request.key("filter")
        raise InputError(Problem(raster.source, f"no cell meets {key}", "Loosen it"))
    return table


def grid_table(
    source: str,
    request: Request,
    rows: Ints,
    columns: Ints,
    values: dict[str, np.ndarray],
    shapes: np.ndarray,
    crs: CRS,
) -> Table:
    """Cells whose ids, such as cell_3_12, do not depend on which others are kept."""
    ids = [f"cell_{row + 1}_{column + 1}" for row, column in zip(rows, columns, strict=True)]
    cells = pd.DataFrame({"id": np.array(ids, dtype=object), **values})
    table = new_table(cells, source, request, facts=[], row_word="cell")
    return replace(table, shapes=shapes, crs=crs, id_column="id")


def merge_cells(
    raster: Raster, measure: Measure, cell_km: float, merge_key: str
) -> tuple[Table, Floats]:
    """Cells of about `cell_km` that have any mass, each at its centre of mass, and their sums.

    A cell of the raster goes whole to the larger cell that holds its centre.
    """
    bins, keys, sums = _Bins.over(raster, cell_km), [], []
    for block in raster.blocks():
        if block.kept.any():
            found = bins.add_up(block, *measure(block))
            keys.append(found[0])
            sums.append(found[1])
        if sum(map(len, keys)) > 2 * limits.MAX_RASTER_CELLS:
            keys, sums = _combined(keys, sums, raster, merge_key)
    (key,), (total,) = _combined(
        keys or [np.zeros(0, np.intp)], sums or [np.zeros((0, 3))], raster, merge_key
    )
    mass, column_moment, row_moment = total[:, :3].T
    points = shapely.points(raster.grid.coordinates(column_moment / mass, row_moment / mass))
    rows, columns = np.divmod(key, bins.stride)
    table = grid_table(raster.source, raster.request, rows, columns, {}, points, raster.grid.crs)
    return replace(table, facts=(raster.describe(), f"merged to {cell_km:g} km")), total[:, 3:]


def _combined(
    keys: list[Ints], sums: list[Floats], raster: Raster, merge_key: str
) -> tuple[list[Ints], list[Floats]]:
    """With the parts of a cell that several blocks share added together."""
    distinct, owners = np.unique(np.concatenate(keys), return_inverse=True)
    if len(distinct) > limits.MAX_RASTER_CELLS:
        _refuse_as_too_fine(raster, merge_key)
    columns = [np.bincount(owners, column) for column in np.concatenate(sums).T]
    return [distinct], [np.column_stack(columns)]


@dataclass(frozen=True)
class _Bins:
    """Strips of rows, each cut into as many columns as make a square on the ground there."""

    top: int
    left: int
    strips: Ints
    """The strip of each row, from `top`."""
    widths: Floats
    """Columns in a bin, for each strip."""
    stride: int

    @classmethod
    def over(cls, raster: Raster, cell_km: float) -> "_Bins":
        rows, columns = raster.window.rows, raster.window.columns
        sizes = raster.grid.cell_km(columns.start + len(columns) // 2, np.array(rows))
        usual = raster.grid.middle_km(raster.grid.whole)
        across, down = (
            _cells_in(cell_km, np.where(km > 0, km, middle))
            for km, middle in zip(sizes, usual, strict=True)
        )
        strips = (np.cumsum(1 / down) - 0.5 / down).astype(np.intp)
        widths = np.bincount(strips, across) / np.bincount(strips).clip(1)
        return cls(rows.start, columns.start, strips, widths.clip(1), len(columns) + 1)

    def add_up(self, block: Block, mass: Floats, amounts: Sequence[Floats]) -> tuple[Ints, Floats]:
        """The bins that have mass. For each: that, its two moments, and the amounts."""
        rows, columns = block.rows[:, 0], block.columns[0]
        strips, owners = np.unique(self.strips[rows - self.top], return_inverse=True)

        def by_strip(values: Floats, weights: ArrayLike = 1.0) -> Floats:
            entries = np.broadcast_to(weights, len(rows)), (owners, np.arange(len(rows)))
            return np.asarray(sparse.csr_array(entries) @ values)

        strip_mass = by_strip(mass)
        parts = [strip_mass, strip_mass * (columns + 0.5), by_strip(mass, rows + 0.5)]
        parts += map(by_strip, amounts)
        bins = ((columns - self.left + 0.5) / self.widths[strips, None]).astype(np.intp)
        keys = (strips[:, None] * self.stride + bins).ravel()
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        sums = np.column_stack([np.add.reduceat(part.ravel(), starts) for part in parts])
        return keys[starts][sums[:, 0] > 0], sums[sums[:, 0] > 0]


def _cells_in(km: float, cell_km: Floats) -> Floats:
    """A whole number where it nearly is one: a map's scale is seldom exactly 1."""
    count = np.maximum(km / cell_km, 1)
    return np.where(abs(count / count.round() - 1) < 0.02, count.round(), count)


def _refuse_as_too_fine(raster: Raster, merge_key: str | None) -> NoReturn:
    fault = f"gives more than {limits.MAX_RASTER_CELLS:,} cells, which is too fine to plan on"
    remedy = f"Keep fewer with {raster.request.key('filter')}, or resample it in a GIS"
    if merge_key:
        km2 = raster.window.size * math.prod(raster.grid.middle_km(raster.window))
        least = math.sqrt(km2 / _CELLS_ADVISED)
        power = 10.0 ** math.floor(math.log10(least))
        km = next(step * power for step in (1, 2, 5, 10) if step * power >= least * 0.99)
        remedy = (
            f"Set {merge_key} = {km:g} to merge them into about {km2 / km**2:,.0f} or fewer, "
            f"or read less with {raster.request.key('area')}"
        )
    raise InputError(Problem(raster.source, fault, remedy))

"""An open raster, and the blocks of cells that it is read in."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import WGS84, Flags, Floats, Ints
from gisdata.rasters.axes import Axes, read_axes
from gisdata.rasters.bands import Band, Masks, read_bands, read_masks
from gisdata.rasters.formats import open_dataset, raster_call
from gisdata.rasters.grid import Grid, Window
from gisdata.rasters.survey import Survey
from gisdata.reading.conditions import Condition
from gisdata.reading.filters import read_conditions
from gisdata.reading.names import fold
from gisdata.reading.projection import choose_crs, crs_label, parse_crs, to_wgs84
from gisdata.reading.table import Request, new_table

_BLOCK_CELLS = 1_000_000


@dataclass(eq=False)
class Raster:
    """`area`, as positions on the grid, is all that is read. None stands for the whole."""

    dataset: Any
    source: str
    request: Request
    grid: Grid
    bands: Sequence[Band]
    masks: Masks
    axes: Axes | None
    area: shapely.Geometry | None = None
    used: Sequence[int] = ()
    """The bands of which a cell needs one, to count as having data. By default, any."""
    survey: Survey = field(init=False, default_factory=Survey)
    """What the last reading found."""

    def band(self, name: str, key: str) -> int:
        """The position of the band that `name` means: `band_1`, or the name that it was given."""
        wanted = fold(name)
        found = [i for i, band in enumerate(self.bands) if band.name == wanted]
        found = found or [i for i, b in enumerate(self.bands) if wanted in map(fold, b.aliases)]
        if len(found) == 1:
            return found[0]
        choices = [self.bands[i].label for i in found or range(len(self.bands))]
        fault = f"has {f'{len(found)} bands' if found else 'no band'} '{name}', which {key} names"
        raise InputError(Problem(self.source, fault, f"Use one of: {listing(choices, 20)}"))

    @cached_property
    def window(self) -> Window:
        """The rows and columns around the area."""
        if self.area is None:
            return self.grid.whole
        if self.area.is_empty:
            return Window(range(0), range(0))
        left, top, right, bottom = self.area.bounds
        return Window(range(int(top), math.ceil(bottom)), range(int(left), math.ceil(right)))

    @property
    def outline(self) -> shapely.Geometry:
        """The land that is read, in WGS 84."""
        return self.grid.to_wgs84(self.grid.whole.box if self.area is None else self.area)

    def within(self, area: shapely.Geometry | None) -> "Raster":
        """The raster cut to an area in WGS 84. A cell is within it if its centre is."""
        if area is None:
            return self
        inside = self.grid.from_wgs84(area) & self.grid.whole.box
        inside = shapely.make_valid(inside, method="structure", keep_collapsed=False)
        return replace(self, area=inside if inside.area else shapely.Polygon())

    def describe(self) -> str:
        width, height = self.grid.middle_km(self.grid.whole)
        size = (
            f"raster of {self.dataset.width:,} by {self.dataset.height:,} cells, each about "
            f"{width * 1000:,.0f} by {height * 1000:,.0f} m, in {crs_label(self.grid.crs)}, with "
            f"{listing((band.name for band in self.bands), 3)}"
        )
        shown = [self.bands[i] for i in self.used or range(min(len(self.bands), 4))]
        shown += [self.bands[i] for i, _ in self.conditions] if self.used else []
        steps = self.bands[0].step and len(self.bands) > 1
        lines = [
            size,
            self.axes.describe() if self.axes else "",
            f"the bands run from {self.bands[0].place} to {self.bands[-1].place}" if steps else "",
            *(band.describe() for band in shown),
            *self.masks.describe(),
        ]
        return "\n".join(filter(None, dict.fromkeys(lines)))

    @property
    def conditions(self) -> list[tuple[int, Condition]]:
        """Those of the filter, each with its band."""
        key, given = self.request.key("filter"), read_conditions(self.request.filter, self.request)
        return [(self.band(name, key), _numeric(c, key)) for name, c in given.items()]

    def blocks(self, *, as_zones: bool = False) -> Iterator["Block"]:
        """The cells that have data, lie within the area and pass the filter.

        Zones are land, and need no value: for them a filter may ask for the cells with no data.
        """
        tests = self.conditions
        steps = ["read", "with data", *(["after the filter"] if tests else [])]
        survey = self.survey = Survey(dict.fromkeys(steps, 0))
        keeps_empty = as_zones and all(condition.empty for _, condition in tests)
        for window in self._windows():
            inside = self._inside(window)
            if not inside.any():
                continue
            block = self._read(window, inside)
            in_use = (block.valid[band] for band in self.used or range(len(self.bands)))
            block.has_data = reduce(np.logical_or, in_use) & inside
            survey.counts["read"] += int(np.count_nonzero(inside))
            survey.counts["with data"] += int(np.count_nonzero(block.has_data))
            if as_zones or self.area is not None:
                survey.add_gaps(window, inside, block.has_data)
            block.kept = inside if keeps_empty else block.has_data
            for band, condition in tests:
                passes = block.meets(band, condition)
                block.kept = block.kept & passes
                if condition.empty is None and set(self.used) - {band}:
                    survey.unfiltered[band] += block.count_lacking(band)
                    if condition.among is None or (block.valid[band] & ~passes).any():
                        survey.full_maps.add(band)
            if tests:
                survey.counts["after the filter"] += int(np.count_nonzero(block.kept))
            yield block

    def _windows(self) -> Iterator[Window]:
        """Cut along the file's own tiles or strips, so that each is unpacked once."""
        rows, columns = self.window.rows, self.window.columns
        tile_height, tile_width = self.dataset.block_shapes[0]
        most = max(_BLOCK_CELLS // self.dataset.count, 1)
        width = max(math.isqrt(most) // tile_width, 1) * tile_width
        height = max(most // min(width, len(columns) or 1), 1)
        height = height // tile_height * tile_height or height
        for top in range(rows.start // height * height, rows.stop, height):
            for left in range(columns.start // width * width, columns.stop, width):
                yield Window(
                    range(max(top, rows.start), min(top + height, rows.stop)),
                    range(max(left, columns.start), min(left + width, columns.stop)),
                )

    def _inside(self, window: Window) -> Flags:
        shape = len(window.rows), len(window.columns)
        if self.area is None:
            return np.ones(shape, dtype=bool)
        shapely.prepare(self.area)
        if (is_whole := self.area.contains(window.box)) or not self.area.intersects(window.box):
            return np.full(shape, is_whole)
        columns, rows = np.array(window.columns) + 0.5, np.array(window.rows) + 0.5
        if window.size < 10_000:
            return np.asarray(shapely.intersects_xy(self.area, columns, rows[:, None]))
        from rasterio import Affine, features

        corner = Affine.translation(window.columns.start, window.rows.start)
        with raster_call(self.source):
            return np.asarray(features.geometry_mask([self.area], shape, corner, invert=True))

    def _read(self, window: Window, inside: Flags) -> "Block":
        spans = tuple((span.start, span.stop) for span in (window.rows, window.columns))
        with raster_call(self.source):
            stored = [self.dataset.read(i, window=spans) for i in self.dataset.indexes]
            raw = np.stack(stored) if len(stored) > 1 else stored[0][None]
            valid = np.ones(raw.shape, dtype=bool)
            if self.masks.has_own:
                valid = self.dataset.read_masks(window=spans) > 0
        for i, (band, cells) in enumerate(zip(self.bands, stored, strict=True)):
            valid[i] &= ~band.is_missing(cells)
            if band.valid_range and (odd := band.is_out_of_range(cells) & valid[i] & inside).any():
                valid[i] &= ~odd
                self.survey.out_of_range[i] += int(np.count_nonzero(odd))
                self.survey.values_out_of_range[i].update(pd.unique(cells[odd])[:99].tolist())
        if self.masks.alpha is not None:
            hidden = raw[self.masks.alpha] == 0
            held = (valid & (raw > 0)).any(axis=0)
            self.survey.under_alpha += int(np.count_nonzero(hidden & held & inside))
            valid &= ~hidden
        rows, columns = np.array(window.rows)[:, None], np.array(window.columns)[None, :]
        return Block(self, rows, columns, raw, valid, valid[0], window)

    def distinct_values(self, band: int, most: int = 300) -> list[float]:
        """The values that a band takes in the area, or the first of them if they are very many."""
        found: set[float] = set()
        whole = replace(self, request=replace(self.request, filter={}), used=())
        for block in whole.blocks():
            found.update(block.scaled(band, pd.unique(block.raw[band][block.valid[band]])).tolist())
            if len(found) > most:
                break
        return sorted(found)


@dataclass(eq=False)
class Block:
    """Cells of a raster: a window of it, or a list. `raw` and `valid` have a band in front."""

    raster: Raster
    rows: Ints
    columns: Ints
    raw: np.ndarray
    valid: Flags
    kept: Flags
    window: Window | None = None
    _hectares: Floats | None = None
    has_data: Flags = field(init=False)
    """In a window, what was kept before the filter."""

    @property
    def hectares(self) -> Floats:
        if self._hectares is None:
            assert self.window is not None
            self._hectares = self.raster.grid.hectares(self.window)
            if np.isnan(self._hectares.sum()):
                unmeasured = np.isnan(self._hectares)
                remedy = "Clip the raster to the study area"
                self.refuse(unmeasured & self.kept, "lies at the edge of its projection", remedy)
                self._hectares[unmeasured] = 0
        return self._hectares

    def scaled(self, band: int, raw: np.ndarray) -> Floats:
        own = self.raster.bands[band]
        return np.asarray(raw.astype(float) * own.scale + own.offset)

    def values(self, band: int, *, empty: float = np.nan) -> Floats:
        """With the band's scale and offset. `empty` stands for no data and cells not kept."""
        return np.where(self.valid[band] & self.kept, self.scaled(band, self.raw[band]), empty)

    def _stored(self, band: int, value: float) -> float:
        """A value as the band stores it. So 0.3 matches a 3 that is scaled by 0.1."""
        own = self.raster.bands[band]
        stored = float((value - own.offset) / own.scale)
        is_whole = abs(stored) < 2**53 and math.isclose(stored, round(stored), rel_tol=1e-7)
        return round(stored) if is_whole and self.raw.dtype.kind in "iu" else stored

    def equals(self, band: int, values: Sequence[float]) -> Flags:
        found = np.zeros(self.kept.shape, dtype=bool)
        for value in values:
            found |= self.raw[band] == self._stored(band, value)
        return np.asarray(found & self.valid[band])

    def meets(self, band: int, condition: Condition) -> Flags:
        if condition.empty and not condition.is_range:
            return np.asarray(~self.valid[band])
        passes = self.valid[band].copy()
        if condition.among is not None:
            passes &= self.equals(band, condition.among)
        if condition.not_among is not None:
            passes &= ~self.equals(band, condition.not_among)
        direction = math.copysign(1, self.raster.bands[band].scale)
        for bound, side in ((condition.minimum, direction), (condition.maximum, -direction)):
            if bound is not None:
                compare = np.greater_equal if side > 0 else np.less_equal
                passes &= compare(self.raw[band], self._stored(band, bound))
        return np.asarray(passes | ~self.valid[band] if condition.empty else passes)

    def count_lacking(self, band: int) -> int:
        """The cells that have no data in a band, but hold more than 0 in another that is used."""
        others = [other for other in self.raster.used if other != band]
        if not (lacking := self.has_data & ~self.valid[band]).any():
            return 0
        held = (self.valid[others] & (self.raw[others] > 0)).any(axis=0)
        return int(np.count_nonzero(lacking & held))

    def refuse(self, which: Flags, fault: str, remedy: str) -> None:
        """Raise a problem for the first cell in `which`, if any."""
        if which.any():
            row, column = (
                np.broadcast_to(a, which.shape)[which][0] for a in (self.rows, self.columns)
            )
            place = f"{self.raster.source}, row {row + 1}, column {column + 1}"
            raise InputError(Problem(place, fault, remedy))


def _numeric(condition: Condition, key: str) -> Condition:
    """The condition with its values as numbers, which is all that a raster holds."""
    try:
        among, not_among = (
            values and [float(value) for value in values]
            for values in (condition.among, condition.not_among)
        )
    except ValueError:
        remedy = "Give numbers, or a range such as { min = 15 }"
        raise InputError(Problem(key, "a raster's cells hold no text", remedy)) from None
    return replace(condition, among=among, not_among=not_among)


@contextmanager
def open_raster(path: Path, source: str, request: Request) -> Iterator[Raster]:
    for key in ("encoding", "decimal"):
        if getattr(request, key) is not None:
            request.warn(f"{request.key(key)} has no effect on the raster {source}. Remove it.")
    with open_dataset(path, source, request) as (dataset, name):
        with raster_call(name):
            transform, wkt = dataset.transform, dataset.crs and dataset.crs.to_wkt()
            bands, masks = read_bands(dataset), read_masks(dataset)
            axes = read_axes(dataset, path, name)
        if transform.is_identity or transform.is_degenerate:
            remedy = "Copy its world file beside it, or georeference it in a GIS"
            if dataset.driver == "netCDF":
                remedy = "Give it coordinate variables with units, or warp it to a GeoTIFF in a GIS"
            raise InputError(Problem(name, "does not say where on Earth it lies", remedy))
        whole = Window(range(dataset.height), range(dataset.width))
        crs = _crs(wkt, _seems_in_degrees(dataset, axes), name, request)
        if axes and axes.x.is_rotated and crs.is_geographic and not crs.is_derived:
            fault = f"its axes are those of a rotated pole, which {crs_label(crs)} does not have"
            remedy = f"Give the rotated CRS in {request.key('crs')}, or warp the raster in a GIS"
            raise InputError(Problem(name, fault, remedy))
        grid = Grid(whole, axes.corrected(transform, crs) if axes else transform, crs)
        _check_place(grid, name, request)
        yield Raster(dataset, name, request, grid, bands, masks, axes)


def _seems_in_degrees(dataset: Any, axes: Axes | None) -> bool:
    if axes:
        return axes.x.is_in_degrees and axes.y.is_in_degrees
    west, south, east, north = dataset.bounds
    # A grid that counts its own cells, or metres from its corner, has cells of 1 or more.
    is_fine = max(dataset.res) < 1 or abs(east - west) == 360
    slack = max(dataset.res)
    fits = max(abs(west), abs(east)) <= 360 + slack and max(abs(south), abs(north)) <= 90 + slack
    return bool(is_fine and fits)


def _crs(wkt: str | None, is_in_degrees: bool, source: str, request: Request) -> CRS:
    own, key = CRS(wkt) if wkt else None, request.key("crs")
    own = own if own and (own.is_geographic or own.is_projected) else None
    given = None if request.crs is None else parse_crs(request.crs, key)
    crs = choose_crs(replace(new_table(pd.DataFrame(), source, request, facts=[]), crs=own), given)
    if crs is None and is_in_degrees:
        request.warn(
            f"{source} names no CRS, so its coordinates were taken as longitude and latitude in "
            f'WGS 84. Set {key} = "EPSG:4326" to confirm this, or give the CRS that it is in.'
        )
        return CRS(WGS84)
    if crs is None:
        remedy = f'Set {key} to the CRS that it is in, such as "EPSG:4326" or "EPSG:3035"'
        raise InputError(Problem(source, "the raster names no CRS", remedy))
    return crs


def _check_place(grid: Grid, source: str, request: Request) -> None:
    """Refuse a CRS that the middle of the raster cannot be in."""
    rows, columns = len(grid.whole.rows), len(grid.whole.columns)
    middle = grid.coordinates(columns * np.array([0.4, 0.6]), rows * np.array([0.4, 0.6]))
    table = new_table(pd.DataFrame(index=[0]), source, request, facts=[], row_word="grid")
    to_wgs84(table, np.array([shapely.multipoints(middle)]), grid.crs)
    if not all(km > 0 for km in grid.middle_km(grid.whole)):
        fault = f"its cells cannot be measured in {crs_label(grid.crs)}"
        raise InputError(
            Problem(source, fault, f"Set {request.key('crs')} to the CRS that it is in")
        )

"""Supply on a grid: the cells of a raster, and small cells or parcels merged into larger."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from pyproj import CRS, Transformer

from geoplan.domain.supply.amounts import Amount, Entry, Price, Supply
from geoplan.domain.supply.bands import check_bands
from geoplan.domain.supply.coverage import check_raster_coverage
from geoplan.domain.supply.schema import Feedstock, SupplySection
from geoplan.domain.supply.steps import stepped
from geoplan.study.layers import Log
from gisdata.errors import InputError, Problem, Problems, counted, listing
from gisdata.geodesy import WGS84, Flags, Floats, local_crs
from gisdata.layers import read_layer
from gisdata.rasters.cells import cell_table, gather_cells, grid_table, merge_cells
from gisdata.rasters.checks import warn_of_codes, warn_of_survey
from gisdata.rasters.overlaps import held_by, may_meet
from gisdata.rasters.raster import Block, Raster
from gisdata.reading.selection import LayerSpec

_KEY = "supply.cell_km"
# To learn whether a class lies outside the area, a larger raster is not read whole.
_CELLS_SEARCHED = 1_000_000_000


def read_rasters(
    rasters: Sequence[Raster],
    area: shapely.Geometry | None,
    section: SupplySection,
    feedstocks: Mapping[str, Feedstock],
    amounts: Sequence[Amount],
    prices: Sequence[Price],
    monitor: Log,
) -> Supply:
    rasters = check_bands(rasters, section, amounts, prices, monitor)
    rasters = [raster.within(area) for raster in rasters]
    priced = [price for price in prices if isinstance(price.value, str)]
    measure, tables, parts = _Measure(amounts, priced), [], []
    tiles = [raster for raster in rasters if raster.window.size]
    for number, raster in enumerate(tiles):
        earlier = [] if section.overlap == "add" else tiles[:number]
        earlier = [other for other in earlier if may_meet(raster.grid, raster.window, other.grid)]
        overlaps = _Overlaps(measure, earlier, drops=section.overlap == "first")
        if section.cell_km is None:
            cells = gather_cells(raster, overlaps.has_supply, _KEY)
            table, sums = cell_table(cells), np.column_stack(measure(cells)[1])
        else:
            table, sums = merge_cells(raster, overlaps, section.cell_km, _KEY)
        overlaps.report(raster, monitor)
        warn_of_survey(raster)
        where = "" if raster.area is None else " within supply.area"
        monitor.note(f"supply, cells of {raster.source}{where}: {raster.survey.steps}")
        if len(table):
            tables.append(table)
            parts.append(sums)
    _check_found(rasters, measure, bool(tables), monitor)
    check_raster_coverage(rasters, area, monitor, are_added=section.overlap == "add")
    layer = read_layer(tables, name="supply", warn=monitor.warn)
    monitor.note(f"supply: {layer.describe()}")
    names, sums = list(feedstocks), np.concatenate(parts)
    tonnes = np.zeros((len(layer), len(names)))
    tonnes[:, [names.index(amount.feedstock) for amount in amounts]] = sums[:, : len(amounts)]
    price_per_t = np.tile([feedstocks[name].price_per_t for name in names], (len(layer), 1))
    for price in prices:
        i = names.index(price.feedstock)
        if price in priced:
            paid = sums[:, len(amounts) + priced.index(price)]
            np.divide(paid, tonnes[:, i], out=price_per_t[:, i], where=tonnes[:, i] > 0)
        else:
            price_per_t[:, i] = price.value
        price_per_t[:, i] /= price.mass_t
        price.note(price_per_t[tonnes[:, i] > 0, i], monitor)
    return Supply(layer, names, tonnes, price_per_t, _outline(tiles))


@dataclass(eq=False)
class _Measure:
    """For a block: each cell's tonnes in all; and those of each amount, then what each costs."""

    amounts: Sequence[Amount]
    prices: Sequence[Entry]
    classes_seen: set[int] = field(default_factory=set)

    def __call__(self, block: Block) -> tuple[Floats, list[Floats]]:
        tonnes = {amount.feedstock: self._tonnes(block, amount) for amount in self.amounts}
        nothing = np.zeros(block.kept.shape)
        paid = [_paid(block, price, tonnes.get(price.feedstock, nothing)) for price in self.prices]
        first, *others = tonnes.values()
        return sum(others, first), [*tonnes.values(), *paid]

    def _tonnes(self, block: Block, amount: Amount) -> Floats:
        if isinstance(amount.value, list):
            unseen = set(amount.value) - self.classes_seen
            self.classes_seen |= {c for c in unseen if (block.equals(0, [c]) & block.kept).any()}
            tonnes = (block.equals(0, amount.value) & block.kept) * amount.factor
        elif isinstance(amount.value, str):
            tonnes = self._checked(block, block.raster.band(amount.value, amount.key), amount)
            tonnes *= amount.factor
        else:
            tonnes = block.kept * (amount.value * amount.factor)
        if amount.per_ha:
            tonnes *= block.hectares
        return np.asarray(tonnes)

    def _checked(self, block: Block, band: int, amount: Amount) -> Floats:
        """A code for no data that the file does not declare must not pass for an amount."""
        values, name = block.values(band, empty=0), block.raster.bands[band].name
        least, most = values.min(initial=0), values.max(initial=0)
        remedy = "If it marks no data, leave it out with supply.filter = {{ {} = {{ {} }} }}"
        if least < 0:
            block.refuse(
                values == least, f"{name} is negative, {least:g}", remedy.format(name, "min = 0")
            )
        if most > 1e15:
            block.refuse(values == most, f"{name} is {most:g}", remedy.format(name, "max = 1e15"))
        if amount.maximum and most > amount.maximum + 1e-6:
            fault = f"{name} is {most:g}, and {amount.key} is a share of 1 at most"
            block.refuse(
                values == most, fault, "Give shares, or set the band's scale to 0.01 for per cent"
            )
        warn_of_codes(block, band, block.kept, "is counted as supply")
        return values


@dataclass(eq=False)
class _Overlaps:
    """A `_Measure` that counts the supply where an earlier file has data too, and may drop it."""

    measure: _Measure
    earlier: Sequence[Raster]
    drops: bool
    cells: Counter[str] = field(default_factory=Counter)
    tonnes: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def __call__(self, block: Block) -> tuple[Floats, list[Floats]]:
        mass, amounts = self.measure(block)
        if not self.earlier:
            return mass, amounts
        alone = mass > 0
        for other in self.earlier:
            if alone.any() and (shared := alone & held_by(other, block)).any():
                self.cells[other.source] += int(shared.sum())
                self.tonnes[other.source] += float(mass[shared].sum())
                alone &= ~shared
        return (mass * alone, [one * alone for one in amounts]) if self.drops else (mass, amounts)

    def has_supply(self, block: Block) -> Flags:
        return self(block)[0] > 0

    def report(self, raster: Raster, monitor: Log) -> None:
        for source, cells in self.cells.items():
            found = (
                f"{source} and {raster.source} overlap by {counted(cells, 'cell')}, in which the "
                f"second holds {self.tonnes[source]:,.0f} t"
            )
            if self.drops:
                monitor.note(f"supply: {found}, which are left out")
            else:
                monitor.warn(
                    f"{found}. Both are counted. If they are tiles of one map, set "
                    'supply.overlap = "first"; if they hold different supply, "add".',
                    serious=True,
                )


def _paid(block: Block, price: Entry, tonnes: Floats) -> Floats:
    band = block.raster.band(str(price.value), price.key)
    values = block.values(band)
    warn_of_codes(block, band, tonnes > 0, "is taken as a price")
    fault = f"has supply of {price.feedstock}, but no value in {price.value} for {price.key}"
    block.refuse((tonnes > 0) & ~np.isfinite(values), fault, "Fill the band in, or give one price")
    return tonnes * np.where(tonnes > 0, values, 0)


def _check_found(
    rasters: Sequence[Raster], measure: _Measure, has_supply: bool, monitor: Log
) -> None:
    """Refuse a class that does not exist, and a raster that gives nothing."""
    source, problems = listing((raster.source for raster in rasters), 3), Problems()
    for step, remedy in (
        ("read", "Check supply.area, and the CRS of each"),
        ("with data", "Check the file, and any supply.area"),
        ("after the filter", "Loosen supply.filter"),
    ):
        counts = (raster.survey.counts for raster in rasters)
        if not any(one.get(step, step != "read" and bool(one)) for one in counts):
            step = "within supply.area" if step == "read" else step
            raise InputError(Problem(source, f"has no cell {step}", remedy))
    unseen = [
        (amount.key, value)
        for amount in measure.amounts
        if isinstance(amount.value, list)
        for value in amount.value
        if value not in measure.classes_seen
    ]
    known = _classes(rasters) if unseen else []
    for key, value in unseen:
        if value in known:
            monitor.warn(f"{key}: class {value} lies only outside supply.area or supply.filter.")
        else:
            remedy = f"Use the classes that it has: {listing((f'{c:g}' for c in known), 50)}"
            problems.add(key, f"{source} has no cell of class {value}", remedy)
    problems.raise_any()
    if not has_supply:
        raise InputError(Problem(source, "no cell has any supply", "Check the band or the classes"))


def _classes(rasters: Sequence[Raster]) -> list[float]:
    searched = (
        replace(raster, area=None) if raster.grid.whole.size <= _CELLS_SEARCHED else raster
        for raster in rasters
    )
    return sorted({value for raster in searched for value in raster.distinct_values(0)})


def _outline(rasters: Sequence[Raster]) -> shapely.Geometry | None:
    """The land that the rasters cover."""
    outlines = [raster.outline for raster in rasters]
    if not np.isfinite(shapely.get_coordinates(outlines)).all():
        return None  # A map of the world has corners that are not on it.
    return shapely.union_all(shapely.make_valid(outlines))


def merge_parcels(supply: Supply, spec: LayerSpec, cell_km: float, monitor: Log) -> Supply:
    """Each parcel goes whole to the cell that holds its point.

    Prices are averaged by the tonne, but price steps are all kept.
    """
    source, mass = supply.layer.source, supply.tonnes.sum(axis=1)
    if supply.layer.points is None:
        raise InputError(
            Problem(_KEY, f"{source} has no coordinates to merge by", "Remove this key")
        )
    if not mass.any():
        raise InputError(Problem(source, "no feature has any supply", "Check the amounts"))
    used = mass > 0
    crs = local_crs(supply.layer.points[used])
    x, y = Transformer.from_crs(WGS84, crs, always_xy=True).transform(*supply.layer.points[used].T)
    places = np.column_stack([y.max() - y, x - x.min()]) // (cell_km * 1000)
    cells, owners = np.unique(places.astype(np.intp), axis=0, return_inverse=True)

    def added(values: Floats) -> Floats:
        return np.column_stack([np.bincount(owners.ravel(), column) for column in values.T])

    tonnes, prices = added(supply.tonnes[used]), supply.price_per_t[used]
    counts = np.bincount(owners.ravel())
    price_per_t = added(prices) / counts[:, None]
    np.divide(added(supply.tonnes[used] * prices), tonnes, out=price_per_t, where=tonnes > 0)
    # One price for all stays exactly that, since models group supply by its price.
    price_per_t = np.where((prices == prices[0]).all(axis=0), prices[0], price_per_t)
    centres = added(np.column_stack([x, y]) * mass[used, None]) / tonnes.sum(axis=1)[:, None]
    # A lone cell lies at the origin of the local CRS, where metres would be refused as degrees.
    degrees = Transformer.from_crs(crs, WGS84, always_xy=True).transform(*centres.T)
    table = grid_table(
        source,
        spec.request,
        cells[:, 0],
        cells[:, 1],
        {"parcels": counts},
        shapely.points(np.column_stack(degrees)),
        CRS(WGS84),
    )
    layer = read_layer(table, name="supply", warn=monitor.warn)
    monitor.note(
        f"supply: merged {counted(int(used.sum()), 'feature')} with {mass.sum():,.0f} t into "
        f"{counted(len(layer), 'cell')} of {cell_km:g} km with {tonnes.sum():,.0f} t"
    )
    merged = Supply(layer, supply.feedstocks, tonnes, price_per_t)
    if supply.price_steps is None:
        return merged
    step_t, step_prices = (one[used].swapaxes(0, 1) for one in supply.steps)
    points = np.repeat(owners.ravel(), step_t.shape[2])
    lots = [(points, t.ravel(), p.ravel()) for t, p in zip(step_t, step_prices, strict=True)]
    return stepped(merged, lots)

"""Feedstocks, and how much of each the supply points have."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import shapely

from geoplan.domain.haulage import warn_of_long_lines
from geoplan.domain.supply.amounts import Amount, Price, Supply, read_entries
from geoplan.domain.supply.cells import merge_parcels, read_rasters
from geoplan.domain.supply.coverage import check_layer_coverage
from geoplan.domain.supply.features import read_features
from geoplan.domain.supply.schema import MJ_PER_KWH, Feedstock, SupplySection
from geoplan.domain.supply.steps import refuse_steps
from geoplan.study.layers import Log, layer_spec, open_layer, refuse_table_keys
from gisdata.errors import InputError, Problem, Problems, counted
from gisdata.reading.sources import open_rasters

__all__ = ["MJ_PER_KWH", "Feedstock", "Supply", "SupplySection", "read_supply", "refuse_steps"]


def read_supply(
    section: SupplySection, feedstocks: Mapping[str, Feedstock], monitor: Log
) -> Supply:
    """Wet tonnes a year and their prices, with a note of each step from the file to those."""
    problems, spec = Problems(), layer_spec("supply", section, monitor)
    spec = replace(spec, category=section.feedstock, category_key="supply.feedstock")
    amounts, prices = read_entries(section, feedstocks, monitor, problems)
    with problems.gather(), open_rasters(spec.sources, spec.request) as rasters:
        area = _read_area(section, monitor)
        if not rasters:
            if section.overlap:
                problems.add("supply.overlap", "this key is only for rasters", "Remove it")
            steps = section.price_steps
            supply = read_features(spec, area, feedstocks, amounts, prices, steps, monitor)
            check_layer_coverage(supply.layer, spec, area, monitor)
        elif section.price_steps:
            fault = "a raster has one price in each cell, and steps need a row for each price"
            problems.add("supply.price_steps", fault, "Remove this key, or give a table")
        elif not problems.found:
            refuse_table_keys("supply", section)
            supply = read_rasters(rasters, area, section, feedstocks, amounts, prices, monitor)
            _record_bands(supply, amounts, prices, monitor)
    problems.raise_any()
    if section.cell_km and not rasters:
        warn_of_long_lines(supply.layer, monitor)  # The merged cells are points, which hide them.
        supply = merge_parcels(supply, spec, section.cell_km, monitor)
    _note_totals(supply, amounts, section, monitor)
    return supply


def _record_bands(
    supply: Supply, amounts: Sequence[Amount], prices: Sequence[Price], monitor: Log
) -> None:
    """A raster's bands get the unit checks of a table's columns."""
    tonnes = dict(zip(supply.feedstocks, supply.tonnes.T, strict=True))
    for amount in amounts:
        if isinstance(amount.value, str) and amount.factor and not amount.per_ha:
            monitor.record(amount.key, amount.value, tonnes[amount.feedstock] / amount.factor)
    for price in (one for one in prices if isinstance(one.value, str)):
        paid = supply.price_per_t[:, supply.feedstocks.index(price.feedstock)] * price.mass_t
        monitor.record(price.key, str(price.value), paid[tonnes[price.feedstock] > 0])


def _read_area(section: SupplySection, monitor: Log) -> shapely.Geometry | None:
    if section.area is None:
        return None
    layer = open_layer("supply.area", section.area, monitor, zones=True)
    if layer.geometry is None or (shapely.get_dimensions(layer.geometry.to_numpy()) < 2).any():
        fault = f"{layer.source} is not a layer of polygons"
        raise InputError(Problem("supply.area", fault, "Give the outline of the study area"))
    return shapely.union_all(layer.geometry.to_numpy())


def _note_totals(
    supply: Supply, amounts: Sequence[Amount], section: SupplySection, monitor: Log
) -> None:
    given = {amount.feedstock: amount for amount in amounts}
    steps = (supply.steps[0] > 0).sum(axis=2).max(axis=0, initial=0)
    for name, total, most in zip(supply.feedstocks, supply.tonnes.sum(axis=0), steps, strict=True):
        note, amount = f"supply of {name}: {total:,.0f} t a year", given.get(name)
        if amount and amount.unit != "t" and amount.factor:
            before = total / amount.t_per_unit
            note += f", from {before:,.{0 if before >= 100 else 2}f} {amount.unit}"
        if section.price_steps and most:
            note += f", in up to {counted(int(most), 'price step')} at a point"
        monitor.note(note)
        if amount is None:
            monitor.warn(f"Feedstock {name} has no supply. Add it to supply.tonnes, or remove it.")
        elif section.feedstock and not total:
            monitor.warn(
                f"Feedstock {name} has no supply. Check its spelling in the column "
                f"'{section.feedstock}' and any filter, or remove it."
            )

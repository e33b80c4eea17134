"""What a raster's bands say that they hold, compared with what `[supply]` takes them for."""

import re
from collections.abc import Sequence
from dataclasses import replace

from geoplan.domain.supply.amounts import PER_AREA, UNITS, Amount, Entry, Price
from geoplan.domain.supply.schema import AREA_UNITS, MASS_UNITS, SupplySection
from geoplan.study.layers import Log
from gisdata.errors import Problems
from gisdata.rasters.bands import Band
from gisdata.rasters.checks import warn_of_scales, warn_of_steps, warn_of_tiles
from gisdata.rasters.raster import Raster
from gisdata.units import Unit, parse_unit, says_nothing

_IN_WORDS = {
    "t": "tonnes a year in each cell",
    "kg": "kilograms a year in each cell",
    "kt": "kilotonnes a year in each cell",
    "short_ton": "short tons a year in each cell",
    "t_per_day": "tonnes a day in each cell",
    "t_per_ha": "tonnes a hectare",
    "kg_per_ha": "kilograms a hectare",
    "t_per_acre": "tonnes an acre",
}


def check_bands(
    rasters: Sequence[Raster],
    section: SupplySection,
    amounts: Sequence[Amount],
    prices: Sequence[Price],
    monitor: Log,
) -> list[Raster]:
    """The rasters, each of which now knows the bands that give its supply."""
    problems, found = Problems(), list[list[tuple[Entry, int]]]()
    for raster in rasters:
        found.append([])
        for entry in [*amounts, *prices]:
            with problems.gather():
                if isinstance(entry.value, str):
                    found[-1].append((entry, raster.band(entry.value, entry.key)))
                elif isinstance(entry.value, list):
                    found[-1].append((entry, 0))
    problems.raise_any()
    uses = [
        {i: (e.key, e.value if isinstance(e.value, str) else None) for e, i in read[::-1]}
        for read in found
    ]
    if section.overlap != "add":
        warn_of_tiles(rasters, uses)
    checked = []
    for raster, read, used in zip(rasters, found, uses, strict=True):
        warn_of_scales(raster, used)
        is_seasonal = _warn_of_seasons(raster, read, monitor)
        if not is_seasonal:
            warn_of_steps(raster, used)
        for entry, i in read:
            unit = parse_unit(_stated(raster.bands[i]))
            # The sum of a year's steps will no longer be in a unit such as "t month-1".
            if not (is_seasonal and unit and "time" in unit.powers):
                _check_unit(raster, raster.bands[i], entry, section, monitor)
        # One number for all cells is an amount wherever any band has data.
        is_banded = all(isinstance(amount.value, str | list) for amount in amounts)
        giving = {i for entry, i in read if isinstance(entry, Amount)}
        checked.append(replace(raster, used=sorted(giving) if is_banded else ()))
    return checked


def _stated(band: Band) -> str:
    """The band's unit, or else a known one in brackets in its name, as in "straw (kg/ha)"."""
    in_title = re.search(r"[(\[](.+)[)\]]\s*$", band.title)
    unit = in_title and parse_unit(in_title[1])
    is_unit = unit and (unit.powers or unit.size == 0.01)
    return band.unit or (in_title[1] if in_title and is_unit else "")


def _check_unit(
    raster: Raster, band: Band, entry: Entry, section: SupplySection, monitor: Log
) -> None:
    text, measure = _stated(band), _measure(entry)
    if says_nothing(text):
        return
    start, unit = f"{entry.key}: {band.name} of {raster.source} is in '{text}'", parse_unit(text)
    taken_as = {
        "tonnes": _IN_WORDS[section.unit],
        "hectares": f"{AREA_UNITS[section.area_unit][1]} in each cell",
        "area_share": "a share of each cell, from 0 to 1",
        "classes": "classes of land cover",
        "price_per_t": f"the price of a {entry.mass}" if isinstance(entry, Price) else "",
    }[measure]
    if unit is None:
        if measure in ("tonnes", "hectares"):
            monitor.warn(
                f"{start}, which is not a known unit. It is read as {taken_as}. Check that this is "
                "what it means."
            )
    elif remedy := _remedy(unit, text, entry, section):
        monitor.warn(f"{start}, but is read as {taken_as}. {remedy}.", serious=True)
    elif measure == "tonnes" and unit.basis not in (None, "dry" if section.dry else "wet"):
        remedy = f"Set supply.dry = {str(not section.dry).lower()}"
        if unit.basis == "carbon":
            remedy = "Convert the carbon to dry matter, of which it is about half, and the unit too"
        matter = "dry matter" if section.dry else "wet biomass"
        monitor.warn(f"{start}, but is read as {matter}. {remedy}.", serious=True)


def _remedy(unit: Unit, text: str, entry: Entry, section: SupplySection) -> str | None:
    """None if the unit is the one that the study takes it for."""
    if isinstance(entry, Price):
        return _remedy_for_price(unit, entry, section)
    measure = _measure(entry)
    masses = [name for name in UNITS if _is_mass_in(unit, name)]
    areas = [name for name, (ha, _) in AREA_UNITS.items() if unit.is_like(ha, length=2)]
    fits = {
        "tonnes": section.unit in masses,
        "hectares": section.area_unit in areas,
        "area_share": unit.is_like(1),
        "classes": not unit.powers and unit.size != 0.01,
    }
    if fits[measure]:
        return None
    for own, key, names in (("tonnes", "unit", masses), ("hectares", "area_unit", areas)):
        if names:
            move = "Set" if measure == own else f"Name the band in supply.{own} instead, and set"
            return f'{move} supply.{key} = "{names[0]}"'
    if unit.is_like(1):
        return "Name the band in supply.area_share instead"
    for powers, target, keys in (
        ({"mass": 1}, "tonnes a year", "supply.tonnes"),
        ({"mass": 1, "length": -2}, "tonnes a hectare and year", 'supply.unit = "t_per_ha"'),
        ({"length": 2}, "hectares", "supply.hectares"),
        ({}, "shares", "supply.area_share"),
    ):
        if unit.is_like(unit.size, **powers):
            return (
                f"Convert the band to {target}, where 1 '{text}' is {unit.size:.6g}. Then correct "
                f"its unit, and read it with {keys}"
            )
    return "Name another band, or convert this one and correct its unit"


def _is_mass_in(unit: Unit, name: str) -> bool:
    return unit.is_like(UNITS[name][0], mass=1, **({"length": -2} if name in PER_AREA else {}))


def _remedy_for_price(unit: Unit, price: Price, section: SupplySection) -> str | None:
    """The size of a currency is 1, so that of a price is one over the mass that it buys."""
    weights = {name.removeprefix("dry "): t for t, name in MASS_UNITS.values()}
    is_dry = price.mass.startswith("dry ")
    tonnes = weights.get(price.mass.removeprefix("dry "), 1.0)
    is_right = unit.is_like(1 / tonnes, money=1, mass=-1) or unit.is_like(1, money=1)
    if is_right and unit.basis in (None, "dry" if is_dry else "wet"):
        return None
    remedy = "Name a band of prices, or convert this one and correct its unit"
    if section.price_basis != "as_amounts" and unit.powers == {"money": 1, "mass": -1}:
        remedy += (
            '. If it is priced by the unit of the amounts, set supply.price_basis = "as_amounts"'
        )
    return remedy


def _warn_of_seasons(raster: Raster, read: Sequence[tuple[Entry, int]], monitor: Log) -> bool:
    """One of several steps within a year does not tell the tonnes of the year."""
    times = sorted({band.time for band in raster.bands if band.time})
    found = [(entry.key, raster.bands[i]) for entry, i in read if _measure(entry) == "tonnes"]
    if (
        not found
        or len(times) < 2
        or (days := (times[-1] - times[0]).days / (len(times) - 1)) > 350
    ):
        return False
    key, band = found[0]
    unit = f", in '{band.unit}'" if band.unit else ""
    monitor.warn(
        f"{key}: {band.name} of {raster.source} is {band.place}{unit}, one of {len(times)} steps "
        f"about {days:.3g} days apart, but the supply of a whole year is read from it. Combine a "
        "year's steps into one band, as cdo yearsum does.",
        serious=True,
    )
    return True


def _measure(entry: Entry) -> str:
    """Such as `tonnes`, of the key `supply.tonnes.straw`."""
    return entry.key.split(".")[1]

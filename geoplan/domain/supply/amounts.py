"""What each key of `[supply]` gives of a feedstock, and its worth in wet tonnes a year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from geoplan.domain.supply.schema import AREA_UNITS, MASS_UNITS, Feedstock, SupplySection
from geoplan.study.layers import Log
from gisdata.errors import Problems, listing, suggest
from gisdata.geodesy import Floats
from gisdata.layers import Layer
from gisdata.reading.units import ReadAs

# Tonnes a year in each unit, and what its total is called.
UNITS = {
    "t": (1.0, "t"),
    "kg": (0.001, "kg"),
    "kt": (1000.0, "kt"),
    "short_ton": (MASS_UNITS["short_ton"][0], "short tons"),
    "t_per_day": (365.0, "t a day"),
    "t_per_ha": (1.0, "t (t a hectare times the area)"),
    "kg_per_ha": (0.001, "kg (kg a hectare times the area)"),
    "t_per_acre": (1 / AREA_UNITS["acre"][0], "t (t an acre times the area)"),
}
PER_AREA = ("t_per_ha", "kg_per_ha", "t_per_acre")
"""The units whose figure in `UNITS` is for each hectare."""
_WET_TONNE = "wet tonne"


@dataclass(frozen=True)
class Supply:
    """Arrays have a row for each supply point and a column for each feedstock."""

    layer: Layer
    feedstocks: list[str]
    tonnes: Floats
    price_per_t: Floats
    """With price steps, the mean by the tonne."""
    outline: shapely.Geometry | None = None
    """The land that a raster covers, in WGS 84. Its cells that yield nothing are not features."""
    price_steps: tuple[Floats, Floats] | None = None
    """The value of `steps`, where the study has price steps."""

    @property
    def totals(self) -> dict[str, float]:
        """Those of `Model.totals` that give each feedstock's tonnes."""
        tonnes = zip(self.feedstocks, self.tonnes.sum(axis=0), strict=True)
        return {f"supply_t.{name}": float(total) for name, total in tonnes}

    @property
    def steps(self) -> tuple[Floats, Floats]:
        """The tonnes at each price alone, and those prices: by point, feedstock and step.

        Prices ascend. A point with fewer steps than others is padded with 0 t at its last price.
        """
        return self.price_steps or (self.tonnes[..., None], self.price_per_t[..., None])


@dataclass(frozen=True)
class Entry:
    """What one key gives for one feedstock: a number, a column, or classes of land cover."""

    feedstock: str
    key: str
    value: float | str | list[int]


@dataclass(frozen=True)
class Amount(Entry):
    """Wet tonnes are the value times `factor`, and times the feature's hectares if `per_ha`."""

    factor: float
    per_ha: bool
    maximum: float | None
    unit: str
    """Of the wet tonnes divided by `t_per_unit`."""
    t_per_unit: float
    mass_t: float
    """Wet tonnes in one `mass`."""
    mass: str
    """What the amount or the yield is weighed in, such as "dry short ton"."""
    read_as: ReadAs | None
    """The study's unit for the value, to compare with what a table says."""


@dataclass(frozen=True)
class Price(Entry):
    """The value is paid for one `mass`, which is `mass_t` wet tonnes."""

    mass_t: float = 1.0
    mass: str = _WET_TONNE

    def note(self, per_wet_t: Floats, monitor: Log) -> None:
        """Say what the prices of the tonnes on offer were, and what they became."""
        if not len(per_wet_t):
            return
        note = f"price of {self.feedstock}: {_span(per_wet_t)} a {_WET_TONNE}"
        if self.mass != _WET_TONNE:
            note += f", from {_span(per_wet_t * self.mass_t)} a {self.mass}"
        monitor.note(note + (f" in '{self.value}'" if isinstance(self.value, str) else ""))


def _span(prices: Floats) -> str:
    ends = (float(f"{end:.6g}") for end in (prices.min(), prices.max()))
    return " to ".join(dict.fromkeys(np.format_float_positional(end, trim="-") for end in ends))


def read_entries(
    section: SupplySection, feedstocks: Mapping[str, Feedstock], monitor: Log, problems: Problems
) -> tuple[list[Amount], list[Price]]:
    """The amounts and the prices."""
    names, amounts = list(feedstocks), list[Amount]()
    for measure in ("tonnes", "hectares", "area_share", "classes"):
        for entry in _entries(section, measure, names, problems):
            if any(other.feedstock == entry.feedstock for other in amounts):
                fault = f"the supply of {entry.feedstock} is given twice"
                problems.add(entry.key, fault, "Keep one of them")
            feedstock = feedstocks[entry.feedstock]
            amounts.append(_amount(entry, measure, section, feedstock, problems))
            if measure == "tonnes" and feedstock.availability < 1:
                monitor.warn(
                    f"feedstocks.{entry.feedstock}.availability applies only to supply given as an "
                    "area, so all of supply.tonnes can be collected. Give the tonnes that are "
                    "available.",
                    serious=True,
                )
    if not amounts and not problems.found:
        remedy = "Add tonnes, hectares, area_share or classes"
        problems.add("supply.tonnes", "no supply is given", remedy)
    elif section.unit != "t" and section.tonnes is None:
        fault = "it is the unit of supply.tonnes, which is not given"
        problems.add("supply.unit", fault, "Remove it, and give yields in tonnes a hectare")
    if section.area_unit != "ha" and section.hectares is None:
        fault = "it is the unit of supply.hectares, which is not given"
        remedy = 'Remove it. For tonnes an acre, set supply.unit = "t_per_acre"'
        problems.add("supply.area_unit", fault, remedy)
    prices = _prices(section, names, amounts, problems)
    if section.price_basis is None:
        _warn_of_basis(amounts, prices, monitor)
    return amounts, prices


def _prices(
    section: SupplySection, names: list[str], amounts: Sequence[Amount], problems: Problems
) -> list[Price]:
    masses = {}
    if section.price_basis == "as_amounts":
        masses = {amount.feedstock: (amount.mass_t, amount.mass) for amount in amounts}
        if not section.price_per_t and section.price_per_t != 0:
            fault = "it is the basis of supply.price_per_t, which is not given"
            remedy = "Give the prices there, or remove this key: [feedstocks] prices a wet tonne"
            problems.add("supply.price_basis", fault, remedy)
    return [
        Price(one.feedstock, one.key, one.value, *masses.get(one.feedstock, (1.0, _WET_TONNE)))
        for one in _entries(section, "price_per_t", names, problems)
    ]


def _warn_of_basis(amounts: Sequence[Amount], prices: Sequence[Price], monitor: Log) -> None:
    """A table seldom gives its amounts in one unit and its prices in another."""
    columns = {price.feedstock: price.value for price in prices if isinstance(price.value, str)}
    if doubted := [one for one in amounts if one.feedstock in columns and one.mass_t != 1]:
        shown = listing(dict.fromkeys(f"'{columns[one.feedstock]}'" for one in doubted))
        mass = doubted[0].mass
        monitor.warn(
            f"supply.price_per_t: the prices in {shown} are taken for a wet tonne, but the amounts "
            f"are in {mass}s. If the prices are for a {mass} too, set supply.price_basis = "
            '"as_amounts". If they are for a wet tonne, set it to "wet_tonne".',
            serious=True,
        )


def _entries(
    section: SupplySection, measure: str, names: list[str], problems: Problems
) -> list[Entry]:
    given, key = getattr(section, measure), f"supply.{measure}"
    if given is None:
        return []
    if not isinstance(given, dict):
        if len(names) > 1 and measure != "price_per_t" and section.feedstock is None:
            remedy = (
                f"Name the feedstock: {measure} = {{ {names[0]} = {given!r} }}. For a long table, "
                "name the column of feedstocks in supply.feedstock"
            )
            problems.add(key, "one value is given for several feedstocks", remedy)
            return []
        return [Entry(name, key, given) for name in names]
    for name in given:
        if name not in names:
            problems.add(f"{key}.{name}", "[feedstocks] has no such name", suggest(name, names))
    return [Entry(name, f"{key}.{name}", value) for name, value in given.items() if name in names]


def _amount(
    entry: Entry, measure: str, section: SupplySection, feedstock: Feedstock, problems: Problems
) -> Amount:
    name, key, value = entry.feedstock, entry.key, entry.value
    # An amount for each day or hectare, and a yield, are still bought by their mass.
    mass_t, mass = MASS_UNITS.get(section.unit if measure == "tonnes" else "t", MASS_UNITS["t"])
    if measure == "tonnes":
        (factor, unit), per_ha = UNITS[section.unit], section.unit in PER_AREA
    else:
        if feedstock.yield_t_per_ha is None:
            fault = "supply given as an area needs a yield"
            problems.add(f"feedstocks.{name}.yield_t_per_ha", fault, "Add this key")
        factor = (feedstock.yield_t_per_ha or 0.0) * feedstock.availability
        hectares, area = AREA_UNITS[section.area_unit if measure == "hectares" else "ha"]
        unit, per_ha = f"{area} at {factor:g} t a hectare", measure != "hectares"
        factor *= hectares
    maximum = 1 if measure == "area_share" else None
    if maximum and isinstance(value, float) and value > maximum:
        problems.add(key, f"{value:g} is above 1", f"Write {value / 100:g} for {value:g}%")
    if section.dry and feedstock.moisture in (None, 1):
        fault = "supply.dry needs a moisture below 1 to make dry matter wet"
        remedy = "Give the water as a share of the wet mass, such as 0.3"
        problems.add(f"feedstocks.{name}.moisture", fault, remedy)
    elif section.dry and feedstock.moisture is not None:
        factor /= 1 - feedstock.moisture
        unit += f" of dry matter, made wet to {feedstock.moisture * 100:g}% moisture"
        mass_t, mass = mass_t / (1 - feedstock.moisture), f"dry {mass}"
    mass = _WET_TONNE if mass == "tonne" else mass
    is_per_acre = measure == "tonnes" and section.unit == "t_per_acre"
    t_per_unit = factor * AREA_UNITS["acre"][0] if is_per_acre else factor
    read_as = {
        "tonnes": ReadAs(section.unit, "supply.unit", section.dry),
        "hectares": ReadAs(section.area_unit, "supply.area_unit"),
    }.get(measure)
    return Amount(
        name, key, value, factor, per_ha, maximum, unit, t_per_unit, mass_t, mass, read_as
    )

"""What each key of `[supply]` gives of a feedstock, and its worth in wet tonnes a year."""

from collections.abc import Mapping
from dataclasses import dataclass

import shapely

from geoplan.domain.supply.schema import Feedstock, SupplySection
from geoplan.study.layers import Log
from gisdata.errors import Problems, suggest
from gisdata.geodesy import Floats
from gisdata.layers import Layer

# Tonnes a year in each unit, and what its total is called.
_UNITS = {
    "t": (1.0, "t"),
    "kg": (0.001, "kg"),
    "kt": (1000.0, "kt"),
    "short_ton": (0.90718474, "short tons"),
    "t_per_day": (365.0, "t a day"),
    "t_per_ha": (1.0, "t (t a hectare times the area)"),
}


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
    """Of the wet tonnes divided by `factor`."""


def read_entries(
    section: SupplySection, feedstocks: Mapping[str, Feedstock], monitor: Log, problems: Problems
) -> tuple[list[Amount], list[Entry]]:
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
                    "available."
                )
    if not amounts and not problems.found:
        remedy = "Add tonnes, hectares, area_share or classes"
        problems.add("supply.tonnes", "no supply is given", remedy)
    elif section.unit != "t" and section.tonnes is None:
        fault = "it is the unit of supply.tonnes, which is not given"
        problems.add("supply.unit", fault, "Remove it, and give yields in tonnes a hectare")
    return amounts, _entries(section, "price_per_t", names, problems)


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
    if measure == "tonnes":
        (factor, unit), per_ha = _UNITS[section.unit], section.unit == "t_per_ha"
    else:
        if feedstock.yield_t_per_ha is None:
            fault = "supply given as an area needs a yield"
            problems.add(f"feedstocks.{name}.yield_t_per_ha", fault, "Add this key")
        factor = (feedstock.yield_t_per_ha or 0.0) * feedstock.availability
        unit, per_ha = f"ha at {factor:g} t a hectare", measure != "hectares"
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
    return Amount(name, key, value, factor, per_ha, maximum, unit)

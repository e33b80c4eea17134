"""Feedstocks, and how much of each the supply points have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from geoplan.core.monitor import Monitor
from geoplan.study.layers import open_layer, quantity
from geoplan.study.schema import (
    LayerSection,
    NonNegative,
    Positive,
    Quantity,
    Section,
    Share,
    SignedQuantity,
)
from gisdata.errors import Problems, suggest
from gisdata.geodesy import Floats
from gisdata.layers import Layer

MJ_PER_KWH = 3.6
WATER_EVAPORATION_MJ_PER_KG = 2.443
# Dry plant matter is about 6% hydrogen, and a kilogram of that burns to 8.94 kg of water.
_WATER_FORMED_KG_PER_KG = 0.06 * 8.94

# No fuel holds more; a figure above it is in kJ/kg or kcal/kg.
HeatingValue = Annotated[float, Field(gt=0, le=60)]
ByFeedstock = Annotated[
    Annotated[dict[str, Quantity], Tag("<each>")] | Annotated[Quantity, Tag("<one>")],
    Discriminator(lambda value: "<each>" if isinstance(value, dict) else "<one>"),
]
SignedByFeedstock = Annotated[
    Annotated[dict[str, SignedQuantity], Tag("<each>")] | Annotated[SignedQuantity, Tag("<one>")],
    Discriminator(lambda value: "<each>" if isinstance(value, dict) else "<one>"),
]


class Feedstock(Section):
    """One kind of biomass. Tonnes are wet tonnes."""

    lhv_mj_per_kg: HeatingValue | None = None
    """Lower heating value as received."""
    dry_lhv_mj_per_kg: HeatingValue | None = None
    """Lower heating value of the dry matter. With `moisture`, it replaces `lhv_mj_per_kg`."""
    dry_hhv_mj_per_kg: HeatingValue | None = None
    """Higher heating value of the dry matter, instead of the lower. Hydrogen is taken as 6%."""
    moisture: Share | None = None
    """Water as a share of the wet mass."""
    price_per_t: float = 0.0
    """Purchase price at the supply point. A gate fee is a negative price."""
    yield_t_per_ha: NonNegative | None = None
    """Yearly yield, for supply given as an area."""
    availability: Share = 1.0
    """Share of the yield that can be collected, for supply given as an area."""
    density_t_per_m3: Positive | None = None
    """Bulk density. Without it, only weight limits a truck's load."""

    @model_validator(mode="after")
    def _has_one_heating_value(self) -> Self:
        dry = [value for value in (self.dry_lhv_mj_per_kg, self.dry_hhv_mj_per_kg) if value]
        if not dry:
            return self
        if len(dry) > 1 or self.lhv_mj_per_kg is not None or self.moisture is None:
            raise ValueError(
                "the heating value is not clear. Give either lhv_mj_per_kg, or moisture with one "
                "of dry_lhv_mj_per_kg and dry_hhv_mj_per_kg"
            )
        if self.mwh_per_t <= 0:
            raise ValueError("at this moisture the fuel gives no heat. Check moisture")
        return self

    @property
    def mwh_per_t(self) -> float:
        """Heat in a wet tonne; zero where the study gives no heating value."""
        dry_lhv = self.dry_lhv_mj_per_kg
        if self.dry_hhv_mj_per_kg is not None:
            dry_lhv = self.dry_hhv_mj_per_kg - WATER_EVAPORATION_MJ_PER_KG * _WATER_FORMED_KG_PER_KG
        if dry_lhv is None or self.moisture is None:
            return (self.lhv_mj_per_kg or 0.0) / MJ_PER_KWH
        dry_heat = dry_lhv * (1 - self.moisture)
        return (dry_heat - WATER_EVAPORATION_MJ_PER_KG * self.moisture) / MJ_PER_KWH


class SupplySection(LayerSection):
    """Where the biomass is. Each feedstock is given by `tonnes`, `hectares` or `area_share`."""

    tonnes: ByFeedstock | None = None
    """Wet tonnes a year: `{ feedstock = number or "column" }`. One feedstock needs no table."""
    hectares: ByFeedstock | None = None
    """Area that yields the feedstock, shaped like `tonnes`."""
    area_share: ByFeedstock | None = None
    """Share of each polygon's own area that yields the feedstock, shaped like `tonnes`."""
    price_per_t: SignedByFeedstock | None = None
    """Price at each point, shaped like `tonnes`. It overrides the feedstock's price."""


@dataclass(frozen=True)
class Supply:
    """Arrays have a row for each supply point and a column for each feedstock."""

    layer: Layer
    feedstocks: list[str]
    tonnes: Floats
    price_per_t: Floats


def read_supply(
    section: SupplySection, feedstocks: Mapping[str, Feedstock], monitor: Monitor
) -> Supply:
    layer, names, problems = open_layer("supply", section, monitor), list(feedstocks), Problems()
    tonnes = np.zeros((len(layer), len(names)))
    prices = np.tile([feedstocks[name].price_per_t for name in names], (len(layer), 1))
    given: set[str] = set()
    for measure in ("tonnes", "hectares", "area_share", "price_per_t"):
        for name, key, value in _entries(section, measure, names, problems):
            column, maximum = names.index(name), 1 if measure == "area_share" else None
            if maximum and not isinstance(value, str) and value > maximum:
                problems.add(key, f"{value:g} is above 1", f"Write {value / 100:g} for {value:g}%")
            if measure != "price_per_t":
                if name in given:
                    problems.add(key, f"the supply of {name} is given twice", "Keep one of them")
                given.add(name)
            with problems.gather():
                signed = measure == "price_per_t"
                values = quantity(layer, value, key, monitor, maximum=maximum, signed=signed)
                if measure == "price_per_t":
                    prices[:, column] = values
                elif measure == "tonnes":
                    tonnes[:, column] = values
                    _warn_of_unused_availability(name, feedstocks[name], monitor)
                else:
                    hectares = values * layer.hectares() if measure == "area_share" else values
                    tonnes[:, column] = hectares * _t_per_ha(name, feedstocks[name], problems)
    if not given and not problems.found:
        problems.add("supply.tonnes", "no supply is given", "Add tonnes, hectares or area_share")
    problems.raise_any()
    for name, total in zip(names, tonnes.sum(axis=0), strict=True):
        monitor.note(f"supply of {name}: {total:,.0f} t a year")
        if name not in given:
            monitor.warn(f"Feedstock {name} has no supply. Add it to supply.tonnes, or remove it.")
    return Supply(layer, names, tonnes, prices)


def _entries(
    section: SupplySection, measure: str, names: list[str], problems: Problems
) -> list[tuple[str, str, float | str]]:
    """The feedstock, study key and value of each entry under `supply.<measure>`."""
    given, key = getattr(section, measure), f"supply.{measure}"
    if given is None:
        return []
    if not isinstance(given, dict):
        if len(names) > 1 and measure in ("tonnes", "hectares", "area_share"):
            remedy = f"Name the feedstock: {measure} = {{ {names[0]} = {given!r} }}"
            problems.add(key, "one value is given for several feedstocks", remedy)
            return []
        return [(name, key, given) for name in names]
    for name in given:
        if name not in names:
            problems.add(f"{key}.{name}", "[feedstocks] has no such name", suggest(name, names))
    return [(name, f"{key}.{name}", value) for name, value in given.items() if name in names]


def _t_per_ha(name: str, feedstock: Feedstock, problems: Problems) -> float:
    if feedstock.yield_t_per_ha is None:
        key = f"feedstocks.{name}.yield_t_per_ha"
        problems.add(key, "supply given as an area needs a yield", "Add this key")
    return (feedstock.yield_t_per_ha or 0.0) * feedstock.availability


def _warn_of_unused_availability(name: str, feedstock: Feedstock, monitor: Monitor) -> None:
    if feedstock.availability < 1:
        monitor.warn(
            f"feedstocks.{name}.availability applies only to supply given as an area, so all of "
            "supply.tonnes can be collected. Give the tonnes that are available."
        )

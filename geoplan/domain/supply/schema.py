"""The keys of `[feedstocks]` and `[supply]`."""

from collections.abc import Iterable
from math import inf
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from geoplan.study.ranges import CELL_SIZE, SHARE, Figure, price, ratio, unchecked, usual
from geoplan.study.schema import (
    LayerSection,
    NonNegative,
    OneOrEach,
    Positive,
    Quantity,
    Section,
    Share,
    SignedQuantity,
)

MJ_PER_KWH = 3.6
WATER_EVAPORATION_MJ_PER_KG = 2.443
# Dry plant matter is about 6% hydrogen, and a kilogram of that burns to 8.94 kg of water.
_WATER_FORMED_KG_PER_KG = 0.06 * 8.94
# The lower heating value of most dry plant matter.
_DRY_MJ_PER_KG = 18.5

# The tonnes in the mass that each `unit` is weighed in, and its name. Any other is in tonnes.
MASS_UNITS = {
    "t": (1.0, "tonne"),
    "kg": (0.001, "kilogram"),
    "kg_per_ha": (0.001, "kilogram"),
    "kt": (1000.0, "kilotonne"),
    "short_ton": (0.90718474, "short ton"),
}
# The hectares in each `area_unit`, and its name. An acre is 43,560 square feet of 0.3048 m.
AREA_UNITS = {
    "ha": (1.0, "ha"),
    "acre": (0.40468564224, "acres"),
    "km2": (100.0, "km²"),
    "kha": (1000.0, "kha"),
}

# No fuel holds more; a figure above it is in kJ/kg or kcal/kg.
HeatingValue = Annotated[float, Field(gt=0, le=60)]
Classes = Annotated[
    list[int],
    Field(min_length=1),
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
]


def _richest(f: Figure) -> float:
    """Vegetable oil holds 37 MJ/kg. A CHP plant may also burn methane, at 50."""
    return 51 / 38 if f.study.kind == "chp" and f.value > 38 else 1


def _tonnes_priced(f: Figure) -> float:
    """The tonnes that a price of biomass buys. The range is wide enough for dry matter too."""
    if getattr(f.table, "price_basis", None) != "as_amounts":
        return 1
    areas = f.table.hectares, f.table.area_share, f.table.classes
    if any(isinstance(one, dict) and name in one for one in areas for name in f.names):
        return 1
    return MASS_UNITS.get(f.table.unit, MASS_UNITS["t"])[0]


def _per_hectare(f: Figure) -> float:
    """Only a yield has a range of its own. Other amounts are checked as the supply's total."""
    return {"t_per_ha": 1, "kg_per_ha": 1000, "t_per_acre": 0.40468564}.get(f.table.unit, 0)


def other_feedstocks_t(f: Figure) -> float:
    """A fossil fuel's supply is often a large number that stands for no limit."""
    biomass = [name for name, one in f.study.feedstocks.items() if not one.fossil]
    others = [f[f"total.supply_t.{name}"] for name in biomass if name != f.names[0]]
    return float(sum(others)) if f.names[0] in biomass else 0.0


TINY_FEEDSTOCK = ratio(
    "any",
    0.002,
    inf,
    lambda f: other_feedstocks_t(f) * (f.value < 2000),
    "supply of {name} is only {value} t a year, {percent}% of the other feedstocks",
    advice="Check that all the amounts and yields of the supply are in one unit",
)
"""For the total of each feedstock. One column in thousands does not show in the whole supply."""
DENSITY = usual("t/m³", 0.01, 2)
_YIELD = usual("t/ha", 0, 300, convert=_per_hectare)
_DRY_HEAT = usual("MJ/kg", 7, 38, per=_richest)
_PRICE = price(
    "money/t", 1, 400, convert=_tonnes_priced, per=lambda f: 1 / getattr(f.study, "price_scale", 1)
)
_AS_A_TOTAL = "The supply's total is compared with the plants and the demand."


class Feedstock(Section):
    """One kind of biomass. Tonnes are wet tonnes."""

    lhv_mj_per_kg: Annotated[HeatingValue | None, usual("MJ/kg", 0.1, 38, per=_richest)] = None
    """Lower heating value as received."""
    dry_lhv_mj_per_kg: Annotated[HeatingValue | None, _DRY_HEAT] = None
    """Lower heating value of the dry matter. With `moisture`, it replaces `lhv_mj_per_kg`."""
    dry_hhv_mj_per_kg: Annotated[HeatingValue | None, _DRY_HEAT] = None
    """Higher heating value of the dry matter, instead of the lower. Hydrogen is taken as 6%."""
    moisture: Annotated[Share | None, SHARE] = None
    """Water as a share of the wet mass."""
    price_per_t: Annotated[float, _PRICE] = 0.0
    """Purchase price at the supply point. A gate fee is a negative price."""
    yield_t_per_ha: Annotated[NonNegative | None, usual("t/ha", 0.02, 300)] = None
    """Yearly yield, for supply given as an area."""
    availability: Annotated[Share, SHARE] = 1.0
    """Share of the yield that can be collected, for supply given as an area."""
    density_t_per_m3: Annotated[Positive | None, DENSITY] = None
    """Bulk density. Without it, only weight limits a truck's load."""
    fossil: bool = False
    """Marks a fuel that is not biomass, such as coal. Reports give its tonnes apart. It changes
    no cost and no emission."""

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


def gross_mwh_per_t(feedstock: Feedstock) -> float:
    """The higher heating value of a wet tonne. Without `moisture`, the lower one suggests it."""
    net, moisture = feedstock.mwh_per_t * MJ_PER_KWH, feedstock.moisture
    if moisture is None:
        moisture = max(0, _DRY_MJ_PER_KG - net) / (_DRY_MJ_PER_KG + WATER_EVAPORATION_MJ_PER_KG)
    water = moisture + _WATER_FORMED_KG_PER_KG * (1 - moisture)
    return (net + WATER_EVAPORATION_MJ_PER_KG * water) / MJ_PER_KWH


class SupplySection(LayerSection):
    """Where the biomass is. A feedstock has `tonnes`, `hectares`, `area_share` or `classes`."""

    tonnes: Annotated[OneOrEach[Quantity] | None, _YIELD] = None
    """Wet tonnes a year, unless `unit` or `dry` says otherwise: `{ feedstock = number or
    "column" }`. One feedstock, or a long table, needs only the number or the column."""
    hectares: Annotated[OneOrEach[Quantity] | None, unchecked("ha", _AS_A_TOTAL)] = None
    """Area that yields the feedstock, in `area_unit`, shaped like `tonnes`."""
    area_share: Annotated[OneOrEach[Quantity] | None, unchecked("share", _AS_A_TOTAL)] = None
    """Share of each polygon's own area that yields the feedstock, shaped like `tonnes`."""
    price_per_t: Annotated[OneOrEach[SignedQuantity] | None, _PRICE] = None
    """Price at each point, shaped like `tonnes`. It overrides the feedstock's price."""
    price_steps: Literal["cumulative", "separate"] | None = None
    """A place has a row for each price of a feedstock. The row gives the whole amount on offer at
    that price (`cumulative`), or the amount at that price alone (`separate`)."""
    price_basis: Literal["wet_tonne", "as_amounts"] | None = None
    """What `price_per_t` buys: a `wet_tonne`, which is the default, or with `as_amounts` one of
    `unit`, of dry matter if `dry`. With `kg_per_ha` that is a kilogram; with another rate or an
    area, a tonne. The feedstock's own price is always for a wet tonne."""
    feedstock: str | None = None
    """In a long table, the column that names each row's feedstock. Rows of one id are one point."""
    unit: Literal[
        "t", "kg", "kt", "short_ton", "t_per_day", "t_per_ha", "kg_per_ha", "t_per_acre"
    ] = "t"
    """Unit of `tonnes`: `t`, `kg`, `kt`, `short_ton` or `t_per_day` (365 days). For polygons and
    rasters also `t_per_ha`, `kg_per_ha` or `t_per_acre` (metric tonnes)."""
    area_unit: Literal["ha", "acre", "km2", "kha"] = "ha"
    """Unit of `hectares`: `ha`, `acre`, `km2` or `kha` (1,000 ha). Yields stay in tonnes a
    hectare."""
    dry: bool = False
    """Amounts and yields are dry matter, made wet by each feedstock's `moisture`. For prices, see
    `price_basis`."""
    classes: Annotated[dict[str, Classes] | None, unchecked("any", "These are codes.")] = None
    """In a land-cover raster, the classes whose area yields each feedstock:
    `{ feedstock = [values] }`."""
    cell_km: Annotated[Positive | None, CELL_SIZE] = None
    """Merges a raster's cells, or small parcels, into cells of this size, each at its centre of
    mass."""
    overlap: Literal["first", "add"] | None = None
    """Where listed rasters overlap: take the `first` that has data there, or `add` them. Without
    it they are added, with a warning."""
    area: LayerSection | None = None
    """Polygons. Only the cells and features whose point lies within them are read."""

    def idle_feedstock_keys(self, names: Iterable[str]) -> set[str]:
        """For a study's `idle_keys`: those of its feedstocks that this supply does not use."""

        def covers(given: object, name: str) -> bool:
            return name in given if isinstance(given, dict) else given is not None

        areas = (self.hectares, self.area_share, self.classes)
        idle = {"supply.area_unit"} if self.hectares is None else set()
        for name in names:
            if not any(covers(area, name) for area in areas):
                idle.add(f"feedstocks.{name}.availability")
            if covers(self.price_per_t, name):
                idle.add(f"feedstocks.{name}.price_per_t")
        return idle

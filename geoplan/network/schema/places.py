"""The keys of feedstocks, supply, sites, depots and the hauls between them."""

from math import inf
from typing import Annotated, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from geoplan.domain.biomass import Feedstock, SupplySection
from geoplan.domain.distances import MatrixSection
from geoplan.domain.exclusions import Exclusion
from geoplan.domain.haulage import (
    HANDLING_COST,
    HAUL_RATE,
    REACH,
    RoadSource,
    Transport,
    Truck,
    check_one_source,
)
from geoplan.domain.periods import Months
from geoplan.domain.supply.schema import DENSITY
from geoplan.network.schema import ranges
from geoplan.study.ranges import BUFFER, CELL_SIZE, COUNT, SHARE, price, ratio, unchecked, usual
from geoplan.study.schema import (
    Efficiency,
    FileSection,
    LayerSection,
    NonNegative,
    Positive,
    Quantity,
    Section,
    Share,
    Source,
    Sources,
)

MATRIX_KEYS = set(MatrixSection.model_fields) - {"matrix"}
"""Keys that say how to read a table of distances."""
NETWORK_KEYS = {*RoadSource.model_fields, "max_access_km"} - {"roads"}
"""Keys that say how to use a leg's own network."""
_GRID_KEYS = {"area", "on_land"}


PROPERTIES = unchecked("any", "A property has the unit that the study chooses for it.")
_SITE_FACTOR = usual("factor", 0.2, 5, advice="Give a factor, such as 1.1 for 10% more")
_TREATED_HEAT = ratio(
    "any",
    0,
    38,
    lambda f: f[".mass_share"] / (3.6 * min(one.mwh_per_t for one in f.study.feedstocks.values())),
    "depots.mass_share and {given} leave a fuel of {ratio} MJ/kg or more",
    advice="Give energy_share as the share of the whole heat that remains",
)


def _chosen(value: object) -> list[str] | str:
    if isinstance(value, str):
        return value
    if isinstance(value, list) and all(type(one) in (str, int) for one in value):
        return [str(one).strip() for one in value]
    raise ValueError(f"{value!r} names no features. Give a list of ids, or a column of yes and no")


Chosen = Annotated[list[str] | str, PlainValidator(_chosen)]


def at_most_one(value: float | str | None) -> float | str | None:
    """Checks a share that may also be a column."""
    if isinstance(value, float) and value > 1:
        raise ValueError(f"{value:g} is above 1. Write {value / 100:g} for {value:g}%")
    return value


def _without_moisture(properties: dict[str, float]) -> dict[str, float]:
    if "moisture" in properties:
        raise ValueError("moisture has a key of its own. Give it beside properties, not within")
    return properties


def moisture_is_a_share(properties: dict[str, float]) -> dict[str, float]:
    if (moisture := properties.get("moisture", 0)) < 0:
        raise ValueError(f"moisture is {moisture:g}. Give 0 or more")
    at_most_one(float(moisture))
    return properties


class Storage(Section):
    """Allows stock at these places, from one season to the next."""

    cost_per_t_month: Annotated[Quantity, price("money/t month", 0.05, 20)] = 0.0
    """Cost of holding a tonne for a month, paid on each season's opening stock."""
    loss_per_month: Annotated[Quantity, ranges.STORAGE_LOSS] = 0.0
    """Share of the stock that is lost each month."""
    capacity_cost_per_t_year: Annotated[Quantity, price("money/t year", 0.2, 150)] = 0.0
    """Yearly rent of room for a tonne, paid on a place's greatest closing stock."""
    max_t: Annotated[Quantity | None, usual("t", 10, inf), ranges.beside_supply(10, "t")] = None
    """Greatest closing stock of one place, all feedstocks together. Without it, no limit."""

    _loss_is_a_share = field_validator("loss_per_month")(at_most_one)


class FeedstockTransport(Section):
    """Haulage of this feedstock. Each key replaces that of `[transport]`."""

    cost_per_t_km: Annotated[NonNegative | None, HAUL_RATE] = None
    """Cost of carrying a tonne one kilometre."""
    cost_per_t: Annotated[NonNegative | None, HANDLING_COST] = None
    """Cost of each tonne carried, however far."""
    max_km: Annotated[Positive | None, REACH] = None
    """Longest haul."""


class NetworkFeedstock(Feedstock):
    """One kind of biomass. Tonnes are wet tonnes."""

    harvest_months: Months | None = None
    """With `seasons`, the months in which the year's tonnes come, evenly by the day. Otherwise
    they come all year."""
    co2_kg_per_t: Annotated[float, ranges.CO2_PER_T] = 0.0
    """Emitted for each tonne hauled; negative where it would have rotted or been burnt."""
    properties: Annotated[dict[str, float], PROPERTIES] = {}
    """Figures whose mean a plant's `blend` may limit: `{ ash = 0.06 }`."""
    transport: FeedstockTransport | None = None

    _moisture_has_its_own_key = field_validator("properties")(_without_moisture)


class NetworkSupply(SupplySection):
    """Where the biomass is. A feedstock has `tonnes`, `hectares`, `area_share` or `classes`."""

    collect_share: Annotated[Share, SHARE] = 0.0
    """Least share of all supply that is collected."""
    max_buyers: Annotated[int | None, Field(ge=1), COUNT] = None
    """Greatest number of sites and depots that one supply point serves in a phase, whatever the
    feedstock, season or future."""
    storage: Storage | None = None


class NetworkTransport(Transport):
    """Distances, and the price of haulage. With no roads and no matrix, trips are straight."""

    co2_kg_per_t_km: Annotated[NonNegative, ranges.CO2_PER_T_KM] = 0.0
    """Emitted in carrying a tonne one kilometre."""
    max_hours: Annotated[Positive | None, usual("hours", 0.05, 24)] = None
    """Longest drive, one way."""


class GridArea(FileSection):
    """Polygons that the grid covers. Without them, it covers the hull of supply and markets."""


class Candidates(LayerSection):
    """Places that may be opened: a layer, or a grid."""

    path: Sources | None = None
    """A GIS file, or a CSV or Excel table; or a list of files with the same columns."""
    grid_km: Annotated[Positive | None, CELL_SIZE] = None
    """Instead of `path`, the spacing of a grid over the study area."""
    area: GridArea | None = None
    """Polygons that the grid covers. Without them, the hull of the supply and the markets."""
    on_land: bool = False
    """Leaves out the grid's points that lie in the sea or a lake, over 1 km from the shore.
    Otherwise a warning names them."""
    exclude: dict[str, Exclusion] = {}
    """Named layers of land where nothing opens."""
    max_road_km: Annotated[Positive | None, BUFFER] = None
    """Nothing opens farther than this from a road."""
    fixed_cost_per_year: Annotated[Quantity, ranges.RENT] = 0.0
    """Cost of being open."""
    max_intake_t: Annotated[Quantity | None, ranges.INTAKE] = None
    """Most that one place takes in a year."""
    max_open: Annotated[int | None, Field(ge=0), COUNT] = None
    """Most places that are open."""
    force_open: Chosen = []
    """Places that must open: a list of ids, or a column of yes and no."""
    force_shut: Chosen = []
    """Places that must not open, shaped like `force_open`."""
    storage: Storage | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.path is None) == (self.grid_km is None):
            raise ValueError("the places need one source. Give either path or grid_km")
        unused = set(LayerSection.model_fields) - {"path"} if self.path is None else _GRID_KEYS
        if unused := {key for key in unused if getattr(self, key)}:
            source = "grid_km" if self.path is None else "path"
            raise ValueError(f"{', '.join(sorted(unused))} cannot go with {source}. Remove it")
        return self


class Sites(Candidates):
    """Places where plants may be built: a layer, or a grid."""

    capital_scale: Annotated[Quantity, _SITE_FACTOR] = 1.0
    """A number or a column. It multiplies the `capital_cost` of a plant there."""
    operating_scale: Annotated[Quantity, _SITE_FACTOR] = 1.0
    """A number or a column. It multiplies the `operating_cost_per_year` of a plant there."""


class Onward(MatrixSection, RoadSource):
    """Haulage from depots to sites. With no price of its own, it has that of `[transport]`.

    With `roads` of its own, such as railways or rivers, a depot is a terminal.
    """

    cost_per_t_km: Annotated[NonNegative | None, HAUL_RATE] = None
    """Cost of carrying a tonne one kilometre."""
    cost_per_t: Annotated[NonNegative | None, HANDLING_COST] = None
    """Cost of each tonne carried, however far."""
    max_km: Annotated[Positive | None, REACH] = None
    """Longest haul. Without it, `transport.max_km`."""
    truck: Truck | None = None
    """Costs by the trip."""
    matrix: Source | None = None
    """A table of distances from depots to sites."""
    max_access_km: Annotated[Positive, BUFFER] = 2.0
    """A depot or site farther than this from the leg's own `roads` cannot use them."""
    co2_kg_per_t_km: Annotated[NonNegative | None, ranges.CO2_PER_T_KM] = None
    """Emitted in carrying a tonne one kilometre. It defaults to that of `[transport]`."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        check_one_source(self.roads, self.matrix)
        if self.roads is None and (unused := NETWORK_KEYS & self.changed_keys()):
            raise ValueError(
                f"{', '.join(sorted(unused))} applies to a network of this leg's own. "
                "Add roads here, or remove it"
            )
        return self

    def idle_keys(self) -> set[str]:
        return NETWORK_KEYS if self.roads is None else set()


class Depots(MatrixSection, Candidates):
    """Places between supply and sites that bale, dry or pellet."""

    required: bool = False
    """Everything passes through a depot."""
    cost_per_t: Annotated[Quantity, HANDLING_COST] = 0.0
    """Cost of treating a tonne of intake."""
    capital_cost: Annotated[Quantity, price("money", 10_000, 1e8)] = 0.0
    """Paid once, when the depot opens."""
    capacity_t: Annotated[Quantity | None, usual("t/year", 100, 2e7), ranges.beside_supply(20)] = (
        None
    )
    """Greatest intake as a yearly rate. It holds in each season, while `max_intake_t` limits only
    the year's total."""
    properties: Annotated[dict[str, float], PROPERTIES] = {}
    """Properties of what leaves, in place of the feedstock's: `{ moisture = 0.1 }`."""
    mass_share: Annotated[Efficiency, usual("share", 0.03, 1)] = 1.0
    """Share of the mass that remains."""
    energy_share: Annotated[float, Field(gt=0, le=2), usual("share", 0.1, 2), _TREATED_HEAT] = 1.0
    """Share of the heating value that remains. Drying can raise it above 1."""
    density_t_per_m3: Annotated[Positive | None, DENSITY] = None
    """Bulk density of what leaves. Without it, that of the feedstock."""
    co2_kg_per_t: Annotated[float, usual("kg CO₂/t", 0.3, 1000)] = 0.0
    """Emitted in treating a tonne of intake."""
    matrix: Source | None = None
    """A table of distances from supply points to depots."""
    transport: Onward = Onward()
    """Haulage from depots to sites."""

    _moisture_is_a_share = field_validator("properties")(moisture_is_a_share)

    def idle_keys(self) -> set[str]:
        return {"mass_share", "energy_share"}  # at 1, nothing is lost

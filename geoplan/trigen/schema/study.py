"""The tables of a study, and its keys for places, money and the search."""

import math
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from geoplan.domain.biomass import Feedstock, SupplySection
from geoplan.domain.exclusions import Exclusion
from geoplan.domain.finance import Finance
from geoplan.domain.haulage import Transport
from geoplan.domain.periods import Months
from geoplan.domain.supply.schema import DENSITY, TINY_FEEDSTOCK
from geoplan.study.ranges import (
    BUFFER,
    CARBON_PRICE,
    CELL_SIZE,
    COUNT,
    POSITION,
    POWER_PRICE,
    SECONDS,
    SHARE,
    YEARS,
    Figure,
    Range,
    price,
    ratio,
    unchecked,
    usual,
)
from geoplan.study.schema import FileSection, NonNegative, Positive, Section, Share, Study
from geoplan.trigen.schema.demand import DemandSection
from geoplan.trigen.schema.equipment import (
    EQUIPMENT_COST,
    LOSS,
    UPKEEP,
    Boiler,
    Chillers,
    Chp,
    HeatStore,
    Loaders,
    Loss,
    Pipeline,
    Warehouse,
)

MAX_RINGS = 200
MAX_SURFACE_CELLS_ACROSS = 101


def _demand_mwh(f: Figure) -> float:
    return float(f["total.heat_mwh"] + f["total.cooling_mwh"])


_SIZE = ratio(
    "kW",
    0.005,
    200,
    lambda f: _demand_mwh(f) / 8.76,
    "{given} is {ratio} times the year's mean load",
)
_TONNES = ratio(
    "t/year",
    0.001,
    100,
    lambda f: _demand_mwh(f) / f.study.feedstocks[f.names[0]].mwh_per_t,
    "{given} holds {ratio} times the energy that the customers take",
)
_STOCK = ratio("m³", 0, 100, _demand_mwh, "{given} is {ratio} m³ for each MWh of a year's demand")
_CUSTOMERS = ratio(
    "count",
    0,
    2,
    _demand_mwh,
    "{given} is {ratio} customers for each MWh of a year's demand",
    advice="Check the count, and that the demand is in MWh",
)
_DEMAND = ratio(
    "any",
    0,
    100,
    lambda f: f["total.fuel_mwh"],
    "demand adds up to {value} MWh a year, {ratio} times the heat of all the fuel",
    advice="Check whether it is in kWh, or the supply in thousands",
)
_SUPPLY = ratio(
    "any",
    0,
    5000,
    _demand_mwh,
    "supply holds {ratio} times the energy that the customers take",
    advice="Check supply.unit and the yields, and that the demand is in MWh",
)


class Place(Section):
    """A point: `longitude` and `latitude`, or `x`, `y` and `crs`."""

    longitude: Annotated[float | None, Field(ge=-180, le=180), POSITION] = None
    """Degrees east, in WGS 84."""
    latitude: Annotated[float | None, Field(ge=-90, le=90), POSITION] = None
    """Degrees north, in WGS 84."""
    x: Annotated[float | None, unchecked("map units", POSITION.says)] = None
    """Easting, in the units of `crs`."""
    y: Annotated[float | None, unchecked("map units", POSITION.says)] = None
    """Northing, in the units of `crs`."""
    crs: str | int | None = None
    """Coordinate system of `x` and `y`, such as `"EPSG:2100"`."""

    @model_validator(mode="after")
    def _is_one_point(self) -> Self:
        given = {key for key in Place.model_fields if getattr(self, key) is not None}
        if given not in (set(), {"longitude", "latitude"}, {"x", "y", "crs"}):
            raise ValueError("the place is not clear. Give longitude and latitude, or x, y and crs")
        return self

    @property
    def is_placed(self) -> bool:
        return self.longitude is not None or self.x is not None


class Customers(Place):
    """The town that buys the heat and cooling."""

    name: str = "Customers"
    """What maps call them, such as the town's name."""
    count: Annotated[int, Field(ge=1), _CUSTOMERS] = 1
    """Number of connections."""

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if not self.is_placed:
            raise ValueError("the place is missing. Give longitude and latitude, or x, y and crs")
        return self


class Grid(Place):
    """The straight power line. With no place and no `connections`, it runs to the customers."""

    connections: FileSection | None = None
    """Substations or lines, instead of one place. The plant joins the nearest."""
    capital_cost_per_km: Annotated[NonNegative, price("money/km", 2000, 2e6)] = 0.0
    """Price of the line."""
    connection_capital_cost: Annotated[NonNegative, EQUIPMENT_COST] = 0.0
    """Price of the connection, however near."""
    upkeep_share_per_year: Annotated[Share, UPKEEP] = 0.0
    """Operation and maintenance, as a share of the price before subsidy."""
    subsidy_share: Annotated[Share, SHARE] = 0.0
    """Share of the price that a grant pays."""
    loss_share: Annotated[Loss, LOSS] = 0.0
    """Share of the power sent out that is not paid for."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.is_placed and self.connections is not None:
            raise ValueError("both a place and connections are given. Keep one of them")
        return self


class Crop(Feedstock):
    """One kind of biomass, with its harvest. It needs a heating value."""

    density_t_per_m3: Annotated[float, Field(gt=0, le=2), DENSITY]
    """Bulk density, in the truck and in the warehouse."""
    harvest_months: Months
    """Every month in which it is collected, by name or number. It arrives evenly, day by day."""

    @model_validator(mode="after")
    def _burns(self) -> Self:
        if not self.mwh_per_t:
            raise ValueError(
                "the heating value is missing. Give lhv_mj_per_kg, or moisture with "
                "dry_lhv_mj_per_kg or dry_hhv_mj_per_kg"
            )
        return self


class RingTransport(Transport):
    """Haulage from the parcels: by rings around the plant, or along `roads`."""

    ring_km: Annotated[Positive, CELL_SIZE] = 4.0
    """Width of each ring."""
    radius_km: Annotated[float, Field(gt=0, le=500), usual("km", 0.5, 500)] = 40.0
    """Outer edge of the last ring. No parcel farther in a straight line is used, even by road."""
    fuel_share: Annotated[Share, SHARE] = 1.0
    """Share of the costs by the kilometre that follows the oil price, in the sensitivity table."""

    # A site that is free has no distance matrix. Keys of the type None are not offered to users.
    matrix: None = None
    matrix_unit: None = None
    matrix_columns: None = None
    decimal: None = None

    @field_validator("matrix", "matrix_unit", "matrix_columns", "decimal", mode="before")
    @classmethod
    def _has_no_matrix(cls, value: Any) -> None:
        if value is not None:
            raise ValueError("a distance matrix cannot serve a site that is free. Remove this key")

    @model_validator(mode="after")
    def _has_few_rings(self) -> Self:
        if self.rings > MAX_RINGS:
            raise ValueError(f"{self.rings:,} rings are over the limit, {MAX_RINGS}. Widen ring_km")
        return self

    @property
    def rings(self) -> int:
        return max(1, math.ceil(self.radius_km / self.ring_km - 1e-9))


class Prices(Section):
    """What energy sells for in the first year."""

    electricity_per_kwh: Annotated[NonNegative, POWER_PRICE]
    """Paid for power sent to the grid."""
    heat_per_kwh: Annotated[NonNegative, price("money/kWh", 0.005, 0.3)]
    """Paid by the customers for heat."""
    cooling_per_kwh: Annotated[NonNegative | None, price("money/kWh", 0.005, 0.4)] = None
    """Paid by the customers for cooling. Needed where they take any."""
    capacity_per_kw_month: Annotated[NonNegative, price("money/kW month", 0.05, 40)] = 0.0
    """Paid for electric capacity that stands ready."""
    capacity_share: Annotated[Share, SHARE] = 0.9
    """Share of the electric capacity that earns that payment."""
    bought_electricity_per_kwh: Annotated[NonNegative | None, POWER_PRICE] = None
    """Cost of power for the pumps, and for chillers that the plant cannot feed. Without it, the
    selling price."""

    def idle_keys(self) -> set[str]:
        return set() if self.capacity_per_kw_month else {"capacity_share"}


class Carbon(Section):
    """Revenue from the emissions that the plant avoids."""

    price_per_t: Annotated[NonNegative, CARBON_PRICE]
    """Paid for a tonne of CO₂ equivalent."""
    electricity_t_per_mwh: Annotated[NonNegative, usual("t CO₂/MWh", 0.002, 3)]
    """Emissions of the grid's power."""
    heat_t_per_mwh: Annotated[NonNegative, usual("t CO₂/MWh", 0.002, 3)]
    """Emissions of the heat that the customers would otherwise make."""
    electric_chiller_cop: Annotated[Positive, usual("share", 1, 12)] = 3.0
    """Cooling from each unit of power, in the chillers that they would otherwise run."""


class Investment(Finance):
    """How later money is valued. The discount rate includes inflation."""

    lifetime_years: Annotated[int, Field(ge=1, le=100), YEARS]
    """Years in which the plant runs."""
    inflation_rate: Annotated[float, Field(gt=-0.5, lt=1), usual("share/year", 0.0005, 0.4)] = 0.0
    """Yearly rise of every price, as a fraction."""


class Site(Section):
    """Where the plant may stand."""

    safety_km: Annotated[NonNegative, BUFFER] = 2.0
    """Least distance from the customers."""
    search_km: Annotated[float, Field(gt=0, le=200), usual("km", 0.05, 200)] = 10.0
    """The search box reaches this far east, west, north and south of the customers."""
    exclude: dict[str, Exclusion] = {}
    """Named layers of land where the plant may not stand."""


class Search(Section):
    """How the best design is looked for."""

    seed: Annotated[int, Field(ge=0), COUNT] = 0
    """The same seed gives the same figures."""
    population: Annotated[int, Field(ge=4, le=10_000), COUNT] = 120
    """Designs in each generation of the genetic algorithm."""
    generations: Annotated[int, Field(ge=1), COUNT] = 60
    """Generations of the genetic algorithm."""
    surface_cells: Annotated[int, Field(ge=1, le=MAX_SURFACE_CELLS_ACROSS), COUNT] = 25
    """Cells along each side of the NPV surface."""
    time_limit_s: Annotated[Positive | None, SECONDS] = None
    """Seconds for the search. Without it there is no limit."""


class Design(Place):
    """A design of your own. With `tonnes` it is appraised as it stands, and nothing is searched.

    Without `tonnes`, any place, CHP unit or boiler is held, and the search chooses the rest.
    """

    chp_kw_thermal: Annotated[NonNegative | None, _SIZE] = None
    """Heat capacity of the CHP unit."""
    chp_kw_electric: Annotated[NonNegative | None, _SIZE] = None
    """Its electric capacity, instead."""
    boiler_kw: Annotated[NonNegative | None, _SIZE] = None
    """Heat capacity of the boiler. Without it, the least that covers the peak and any standby."""
    tonnes: Annotated[dict[str, NonNegative] | None, _TONNES] = None
    """Wet tonnes bought a year, by feedstock. One that is left out is not bought."""
    opening_stock_m3: Annotated[NonNegative | None, _STOCK] = None
    """Stock on 1 January. Without it, the least that keeps the safety stock all year."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        sizes = [kw for kw in (self.chp_kw_thermal, self.chp_kw_electric) if kw is not None]
        if len(sizes) > 1:
            raise ValueError("the size is given twice. Keep chp_kw_thermal or chp_kw_electric")
        if self.tonnes is None:
            if self.opening_stock_m3 is not None:
                raise ValueError(
                    "a search chooses the opening stock itself. "
                    "Remove opening_stock_m3, or add tonnes to appraise a whole design"
                )
        elif not (sizes and self.is_placed and any(self.tonnes.values())):
            raise ValueError(
                "the design is not whole. Give its place, the CHP unit's size and some tonnes"
            )
        return self


class TrigenStudy(Study):
    """The place, size and fuel of one plant for a town, at the highest net present value."""

    finance: Investment
    prices: Prices
    carbon: Carbon | None = None
    customers: Customers
    demand: DemandSection
    feedstocks: Annotated[dict[str, Crop], Field(min_length=1)]
    supply: SupplySection
    transport: RingTransport = RingTransport()
    chp: Chp
    boiler: Boiler
    heat_store: HeatStore | None = None
    chillers: Chillers | None = None
    pipeline: Pipeline
    grid: Grid = Grid()
    warehouse: Warehouse
    loaders: Loaders
    site: Site = Site()
    search: Search = Search()
    design: Design = Design()

    TOTALS: ClassVar[dict[str, tuple[Range, ...]]] = {
        "heat_mwh": (_DEMAND,),
        "cooling_mwh": (_DEMAND,),
        "supply_t.*": (TINY_FEEDSTOCK,),
        "fuel_mwh": (_SUPPLY,),
    }

    @field_validator("feedstocks")
    @classmethod
    def _differ(cls, feedstocks: dict[str, Crop]) -> dict[str, Crop]:
        if len({name.casefold() for name in feedstocks}) < len(feedstocks):
            raise ValueError("two names differ only in letter case. Rename one")
        return feedstocks

    @property
    def is_fossil(self) -> list[bool]:
        """For each feedstock."""
        return [crop.fossil for crop in self.feedstocks.values()]

    @property
    def design_chp_kw(self) -> float | None:
        """The heat capacity that `design` gives the CHP unit, if any."""
        if self.design.chp_kw_electric is None:
            return self.design.chp_kw_thermal
        return self.design.chp_kw_electric / self.chp.power_to_heat

    def idle_keys(self) -> set[str]:
        idle = self.supply.idle_feedstock_keys(self.feedstocks)
        idle.add("demand.dispatch")  # the model's own assumptions say which dispatch holds
        if self.chillers is None:
            idle |= {"pipeline.cold_difference_k", "pipeline.pipes", "carbon.electric_chiller_cop"}
            idle |= {"demand.weather.cooling_base_c"}
        if self.demand.peak_heat_kw and (self.demand.peak_cooling_kw or self.chillers is None):
            idle.add("demand.*.peak_confidence")
        return (
            idle
            | ({"site.search_km"} if self.design.is_placed else set())
            | {"transport.fuel_share"}
        )

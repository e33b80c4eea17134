"""The keys of a `mix` study. A MW of generation is an average over the year: 8,760 MWh."""

from math import inf
from typing import Annotated, Self

from pydantic import Field, model_validator

from geoplan.domain.biomass import Feedstock, SupplySection
from geoplan.domain.finance import Finance
from geoplan.domain.supply.schema import TINY_FEEDSTOCK
from geoplan.study.ranges import (
    COUNT,
    EFFICIENCY,
    POSITION,
    POWER_PRICE,
    SHARE,
    YEAR,
    YEARS,
    Figure,
    Range,
    price,
    ratio,
    unchecked,
    usual,
)
from geoplan.study.schema import (
    Efficiency,
    LayerSection,
    NonNegative,
    Positive,
    Quantity,
    Section,
    Share,
    SolverSection,
    Study,
)

MOST_TARGETS = 1000
Year = Annotated[int, Field(ge=1900, le=2200)]


# Lignite, the dirtiest fuel, gives off about 1.3 t for each MWh, and gas 0.35.
_LIGNITE_CO2_KT_PER_MW_YEAR = 1.3 * 8.76
_GAS_CO2_KT_PER_MW_YEAR = 0.35 * 8.76


def _tariff_money(f: Figure) -> float:
    return float(f["policy.exchange_rate"])


def _beside_demand(low: float, high: float) -> Range:
    return ratio(
        "MW",
        low,
        high,
        lambda f: f["demand_mw"] * f.is_a_limit,
        "{given} is {ratio} times demand_mw",
    )


def _tonnes_for_demand(f: Figure) -> float:
    """The tonnes of a resource that would meet the whole demand."""
    users = [n for n, t in f.study.technologies.items() if f.prefix == f"resources.{t.resource}."]
    best = max((f[f"technologies.{name}.mw_per_kt"] for name in users), default=0)
    return float(1000 * f["demand_mw"] / best)


_DEMAND = ratio(
    "MW",
    0.02,
    inf,
    lambda f: min(f["total.standing_mw"], f["policy.baseline_co2_kt"] / _GAS_CO2_KT_PER_MW_YEAR),
    "{given} is tiny beside both the standing plants and the baseline",
)
_BASELINE = ratio(
    "kt/year",
    0.003,
    5,
    lambda f: f["demand_mw"] * _LIGNITE_CO2_KT_PER_MW_YEAR,
    "{given} is {ratio} times what demand_mw would emit from lignite alone",
)
_STANDING = ratio(
    "MW", 0, 50, lambda f: f["demand_mw"], "{given} is {ratio} times demand_mw, which may be in GW"
)
_RESOURCE_T = ratio(
    "t/year", 0.0001, 30, _tonnes_for_demand, "{given} could generate {ratio} times demand_mw"
)
_CONVERSION = ratio(
    "MW/kt",
    0,
    0.65,
    lambda f: f.study.feedstocks[f.table.resource].mwh_per_t / 8.76,
    "{given} turns {percent}% of the feedstock's heat into power",
)
_PLANT_SIZE = usual("MW", 0.002, 9999)
_DEGRESSION = usual("share/year", 0.0005, 1)
_COST_PER_MW_YEAR = price("money/MW year", 4000, 3e6)
_COST_PER_MWH = price("money/MWh", 0.5, 450)
_TOTALS = {
    "standing_mw": (
        ratio(
            "any",
            0,
            50,
            lambda f: f["demand_mw"] * ("fleet.capacity_mw" in f.others),
            "fleet.capacity_mw brings the standing plants to {ratio} times demand_mw",
            advice="Check whether it is in kW, or demand_mw in GW",
        ),
    ),
    "supply_t.*": (TINY_FEEDSTOCK,),
    "fuel_mwh": (
        ratio(
            "any",
            0.0003,
            100,
            lambda f: f["demand_mw"] * 8760,
            "supply holds {ratio} times the energy of demand_mw",
            advice="Check supply.unit, and that demand_mw is in MW",
        ),
    ),
}


class Policy(Section):
    """The carbon target, and the fund that pays for the tariff."""

    baseline_co2_kt: Annotated[Positive, _BASELINE]
    """Yearly emissions that the cut is measured from."""
    co2_reduction: Annotated[Share | None, SHARE] = None
    """Cut in emissions, as a fraction of the baseline. Without it emissions have no cap."""
    fund_levy: Annotated[Share | None, usual("share", 0.0005, 0.3)] = None
    """Share of consumers' bills that goes to the fund. Without it the fund has no limit."""
    average_tariff_per_kwh: Annotated[Positive, POWER_PRICE]
    """What consumers pay, in the study's currency. The levy is raised on it."""
    reference_price_per_kwh: Annotated[NonNegative | None, POWER_PRICE] = None
    """Price that the premium is measured from. Without it, the average tariff."""
    exchange_rate: Annotated[
        Positive, unchecked("factor", "The tariffs are compared after they are converted.")
    ] = 1.0
    """Units of the currency of `[tariffs]` that one unit of the study's currency buys."""
    tariff_year: Annotated[Year | None, YEAR] = None
    """Year of commissioning for which the rates in `[tariffs]` hold."""
    commissioning_year: Annotated[Year | None, YEAR] = None
    """Year in which new plants start. Rates fall by their degression from `tariff_year` to it."""
    allow_without_tariff: bool = False
    """Let a technology that has a tariff also build plants that take none."""
    count_renewable_co2: bool = True
    """Count the emissions given for renewable technologies. If false they count as zero."""


class Rate(Section):
    """A payment for each kWh."""

    rate_per_kwh: Annotated[NonNegative, price("money/kWh", 0.001, 0.3, per=_tariff_money)]
    """Payment in `policy.tariff_year`, in the tariff's currency."""
    degression_per_year: Annotated[Share | None, _DEGRESSION] = None
    """Yearly fall of this rate, where it differs from the tariff's."""


class Band(Rate):
    """The rate for plants of one range of installed sizes."""

    rate_per_kwh: Annotated[NonNegative, price("money/kWh", 0.015, 0.8, per=_tariff_money)]
    """Payment in `policy.tariff_year`, in the tariff's currency."""
    min_mw: Annotated[NonNegative, _PLANT_SIZE] = 0.0
    """Least size. A plant on the border of two bands belongs to the lower one."""
    max_mw: Annotated[Positive | None, _PLANT_SIZE] = None
    """Greatest size. Without it the band has no top."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max_mw is not None and self.max_mw <= self.min_mw:
            raise ValueError(
                f"the band runs from {self.min_mw:g} to {self.max_mw:g} MW. "
                "Give a max_mw above its min_mw"
            )
        return self


class Tariff(Section):
    """One feed-in tariff."""

    bands: dict[str, Band] = Field(min_length=1)
    """Rates by plant size, each under its name."""
    bonuses: dict[str, Rate] = {}
    """Payments on top of the band's rate, for the technologies that name them."""
    degression_per_year: Annotated[Share, _DEGRESSION] = 0.0
    """Fall of the rates for each year of later commissioning, as a fraction."""
    duration_years: Annotated[Positive | None, YEARS] = None
    """Length of the contract. It is reported with each plant and changes no cost."""


class Resource(Section):
    """A limit that the technologies which name it share."""

    available_mw: Annotated[NonNegative | None, _beside_demand(0.0003, 50)] = None
    """The generation that it can feed."""
    available_t: Annotated[NonNegative | None, _RESOURCE_T] = None
    """Tonnes a year, instead. Each technology then needs `mw_per_kt`."""

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if (self.available_mw is None) == (self.available_t is None):
            raise ValueError("the amount is not clear. Give either available_mw or available_t")
        return self


class Placed(Section):
    """Something that may have a place on the map."""

    label: str | None = None
    """What people call it. The report shows this in place of its name."""
    latitude: Annotated[float | None, Field(ge=-90, le=90), POSITION] = None
    """Degrees north, for the map."""
    longitude: Annotated[float | None, Field(ge=-180, le=180), POSITION] = None
    """Degrees east, for the map."""

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("half of the place is missing. Give both latitude and longitude")
        return self


class Switch(Section):
    """The change of a standing plant to another technology."""

    retrofit_cost_per_mw_year: Annotated[NonNegative, price("money/MW year", 1000, 1e6)]
    """Yearly charge for each MW of capacity that is switched."""


class Technology(Placed):
    """One way of generating, with one fuel. Its coordinates are those of its new plants."""

    renewable: bool = False
    """Whether its generation counts as renewable."""
    capital_cost_per_mw: Annotated[NonNegative, price("money/MW", 2e5, 2e7)]
    """Paid once for each MW installed."""
    fixed_cost_per_mw_year: Annotated[NonNegative, price("money/MW year", 3000, 6e5)] = 0.0
    """Operation and maintenance of each MW of capacity in use."""
    variable_cost_per_mw_year: Annotated[NonNegative | None, _COST_PER_MW_YEAR] = None
    """Operation and maintenance for each MW generated all year."""
    variable_cost_per_mwh: Annotated[NonNegative | None, _COST_PER_MWH] = None
    """The same for each MWh, instead."""
    fuel_cost_per_mw_year: Annotated[float | None, _COST_PER_MW_YEAR] = None
    """Fuel for each MW generated all year. A gate fee is negative."""
    fuel_cost_per_mwh: Annotated[float | None, _COST_PER_MWH] = None
    """The same for each MWh, instead."""
    co2_kt_per_mw_year: Annotated[float | None, usual("kt CO₂/MW year", 0.02, 70)] = None
    """Emissions of each MW generated all year. Avoided emissions are negative."""
    co2_t_per_mwh: Annotated[float | None, usual("t CO₂/MWh", 0.002, 8)] = None
    """The same for each MWh, instead."""
    capacity_factor: Annotated[Efficiency, usual("share", 0.01, 1)] = 1.0
    """Average generation as a share of installed capacity."""
    capacity_credit: Annotated[Share | None, SHARE] = None
    """Share of its capacity that can be counted on at the peak. `[firm_capacity]` needs it."""
    resource: str | None = None
    """The resource or feedstock that limits it."""
    mw_per_kt: Annotated[Positive | None, usual("MW/kt", 0.001, 0.9), _CONVERSION] = None
    """Generation from 1,000 t a year of a resource that is given in tonnes."""
    efficiency: Annotated[Efficiency | None, EFFICIENCY] = None
    """Electricity as a share of a feedstock's heat, instead of `mw_per_kt`."""
    tariff: str | None = None
    """The tariff that its new plants take."""
    bonuses: list[str] = []
    """The bonuses of that tariff that they earn."""
    commissioning_year: Annotated[Year | None, YEAR] = None
    """Year in which its new plants start, where it differs from the policy's."""
    min_plant_mw: Annotated[NonNegative, _PLANT_SIZE] = 0.0
    """Least installed size of a new plant."""
    max_plant_mw: Annotated[Positive | None, _PLANT_SIZE] = None
    """Greatest installed size of a new plant."""
    max_new_mw: Annotated[NonNegative | None, _beside_demand(0, 100)] = None
    """Most capacity that may be built in all. Zero forbids new plants."""
    switch_to: dict[str, Switch] = {}
    """The technologies that its standing plants may change to."""


class StandingPlant(Placed):
    """A plant that is built and paid for."""

    technology: str
    """Its name in `[technologies]`."""
    capacity_mw: Annotated[NonNegative, _STANDING]
    """Installed capacity."""


class Fleet(LayerSection):
    """Standing plants from a layer."""

    technology: str
    """Column of names from `[technologies]`."""
    capacity_mw: Annotated[Quantity, _STANDING]
    """Installed capacity: a number or a column."""


class FirmCapacity(Section):
    """Capacity that must be there at the peak, counted by each technology's `capacity_credit`."""

    peak_mw: Annotated[Positive, _beside_demand(0.01, 20)]
    """The year's greatest demand."""
    margin: Annotated[Share, SHARE] = 0.0
    """Reserve above the peak, as a fraction of it."""

    @property
    def required_mw(self) -> float:
        return self.peak_mw * (1 + self.margin)


class Curve(Section):
    """The targets of the cost curve."""

    points: Annotated[int, Field(ge=0, le=MOST_TARGETS), COUNT] = 11
    """Number of targets, spaced from the cheapest plan's cut to the deepest. 0 gives none."""
    targets: Annotated[
        Annotated[list[Share], Field(min_length=1, max_length=MOST_TARGETS)] | None,
        unchecked("share", "The curve may be traced at any target."),
    ] = None
    """The cuts to solve for, as fractions. They replace `points`."""


class MixStudy(Study):
    """A region's demand, its ways of meeting it, and its policy."""

    demand_mw: Annotated[Positive, usual("MW", 0, 1.2e6), _DEMAND]
    """Average demand: the year's MWh divided by 8,760."""
    finance: Finance
    """How capital becomes a yearly cost."""
    policy: Policy
    """The carbon target and the fund."""
    technologies: dict[str, Technology] = Field(min_length=1)
    """Ways of generating, each under its name."""
    standing: dict[str, StandingPlant] = {}
    """Plants that exist, each under its name."""
    fleet: Fleet | None = None
    """More plants that exist, from a layer."""
    resources: dict[str, Resource] = {}
    """Limits on generation, each under its name."""
    feedstocks: dict[str, Feedstock] = {}
    """Kinds of biomass in `[supply]`. Each is a resource."""
    supply: SupplySection | None = None
    """Where the feedstocks are, and how much there is."""
    tariffs: dict[str, Tariff] = {}
    """Feed-in tariffs, each under its name."""
    firm_capacity: FirmCapacity | None = None
    """A margin of firm capacity over the peak. Without it, only energy is balanced."""
    curve: Curve = Curve()
    """The targets of the cost curve."""
    solver: SolverSection = SolverSection()
    """When HiGHS stops."""

    TOTALS = _TOTALS

    def idle_keys(self) -> set[str]:
        idle = self.supply.idle_feedstock_keys(self.feedstocks) if self.supply else set()
        if not any(
            one.renewable and (one.co2_kt_per_mw_year or one.co2_t_per_mwh)
            for one in self.technologies.values()
        ):
            idle.add("policy.count_renewable_co2")
        return idle | (
            set() if self.tariffs else {"policy.fund_levy", "policy.reference_price_per_kwh"}
        )

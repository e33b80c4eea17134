"""The keys of a `mix` study. A MW of generation is an average over the year: 8,760 MWh."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from geoplan.domain.biomass import Feedstock, SupplySection
from geoplan.domain.finance import Finance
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


class Policy(Section):
    """The carbon target, and the fund that pays for the tariff."""

    baseline_co2_kt: Positive
    """Yearly emissions that the cut is measured from."""
    co2_reduction: Share | None = None
    """Cut in emissions, as a fraction of the baseline. Without it emissions have no cap."""
    fund_levy: Share | None = None
    """Share of consumers' bills that goes to the fund. Without it the fund has no limit."""
    average_tariff_per_kwh: Positive
    """What consumers pay, in the study's currency. The levy is raised on it."""
    reference_price_per_kwh: NonNegative | None = None
    """Price that the premium is measured from. Without it, the average tariff."""
    exchange_rate: Positive = 1.0
    """Units of the currency of `[tariffs]` that one unit of the study's currency buys."""
    tariff_year: Year | None = None
    """Year of commissioning for which the rates in `[tariffs]` hold."""
    commissioning_year: Year | None = None
    """Year in which new plants start. Rates fall by their degression from `tariff_year` to it."""
    allow_without_tariff: bool = False
    """Let a technology that has a tariff also build plants that take none."""
    count_renewable_co2: bool = True
    """Count the emissions given for renewable technologies. If false they count as zero."""


class Rate(Section):
    """A payment for each kWh."""

    rate_per_kwh: NonNegative
    """Payment in `policy.tariff_year`, in the tariff's currency."""
    degression_per_year: Share | None = None
    """Yearly fall of this rate, where it differs from the tariff's."""


class Band(Rate):
    """The rate for plants of one range of installed sizes."""

    min_mw: NonNegative = 0.0
    """Least size. A plant on the border of two bands belongs to the lower one."""
    max_mw: Positive | None = None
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
    degression_per_year: Share = 0.0
    """Fall of the rates for each year of later commissioning, as a fraction."""
    duration_years: Positive | None = None
    """Length of the contract. It is reported with each plant and changes no cost."""


class Resource(Section):
    """A limit that the technologies which name it share."""

    available_mw: NonNegative | None = None
    """The generation that it can feed."""
    available_t: NonNegative | None = None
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
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north, for the map."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east, for the map."""

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("half of the place is missing. Give both latitude and longitude")
        return self


class Switch(Section):
    """The change of a standing plant to another technology."""

    retrofit_cost_per_mw_year: NonNegative
    """Yearly charge for each MW of capacity that is switched."""


class Technology(Placed):
    """One way of generating, with one fuel. Its coordinates are those of its new plants."""

    renewable: bool = False
    """Whether its generation counts as renewable."""
    capital_cost_per_mw: NonNegative
    """Paid once for each MW installed."""
    fixed_cost_per_mw_year: NonNegative = 0.0
    """Operation and maintenance of each MW of capacity in use."""
    variable_cost_per_mw_year: NonNegative | None = None
    """Operation and maintenance for each MW generated all year."""
    variable_cost_per_mwh: NonNegative | None = None
    """The same for each MWh, instead."""
    fuel_cost_per_mw_year: float | None = None
    """Fuel for each MW generated all year. A gate fee is negative."""
    fuel_cost_per_mwh: float | None = None
    """The same for each MWh, instead."""
    co2_kt_per_mw_year: float | None = None
    """Emissions of each MW generated all year. Avoided emissions are negative."""
    co2_t_per_mwh: float | None = None
    """The same for each MWh, instead."""
    capacity_factor: Efficiency = 1.0
    """Average generation as a share of installed capacity."""
    capacity_credit: Share | None = None
    """Share of its capacity that can be counted on at the peak. `[firm_capacity]` needs it."""
    resource: str | None = None
    """The resource or feedstock that limits it."""
    mw_per_kt: Positive | None = None
    """Generation from 1,000 t a year of a resource that is given in tonnes."""
    efficiency: Efficiency | None = None
    """Electricity as a share of a feedstock's heat, instead of `mw_per_kt`."""
    tariff: str | None = None
    """The tariff that its new plants take."""
    bonuses: list[str] = []
    """The bonuses of that tariff that they earn."""
    commissioning_year: Year | None = None
    """Year in which its new plants start, where it differs from the policy's."""
    min_plant_mw: NonNegative = 0.0
    """Least installed size of a new plant."""
    max_plant_mw: Positive | None = None
    """Greatest installed size of a new plant."""
    max_new_mw: NonNegative | None = None
    """Most capacity that may be built in all. Zero forbids new plants."""
    switch_to: dict[str, Switch] = {}
    """The technologies that its standing plants may change to."""


class StandingPlant(Placed):
    """A plant that is built and paid for."""

    technology: str
    """Its name in `[technologies]`."""
    capacity_mw: NonNegative
    """Installed capacity."""


class Fleet(LayerSection):
    """Standing plants from a layer."""

    technology: str
    """Column of names from `[technologies]`."""
    capacity_mw: Quantity
    """Installed capacity: a number or a column."""


class FirmCapacity(Section):
    """Capacity that must be there at the peak, counted by each technology's `capacity_credit`."""

    peak_mw: Positive
    """The year's greatest demand."""
    margin: Share = 0.0
    """Reserve above the peak, as a fraction of it."""

    @property
    def required_mw(self) -> float:
        return self.peak_mw * (1 + self.margin)


class Curve(Section):
    """The targets of the cost curve."""

    points: Annotated[int, Field(ge=0, le=MOST_TARGETS)] = 11
    """Number of targets, spaced from the cheapest plan's cut to the deepest. 0 gives none."""
    targets: Annotated[list[Share], Field(min_length=1, max_length=MOST_TARGETS)] | None = None
    """The cuts to solve for, as fractions. They replace `points`."""


class MixStudy(Study):
    """A region's demand, its ways of meeting it, and its policy."""

    demand_mw: Positive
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

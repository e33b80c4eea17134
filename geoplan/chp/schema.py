"""The keys of a CHP study."""

from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from geoplan.domain.biomass import Feedstock, SupplySection
from geoplan.domain.finance import Finance
from geoplan.study.ranges import (
    COUNT,
    HOURS_PER_YEAR,
    SCALE,
    Figure,
    price,
    ratio,
    unchecked,
    usual,
)
from geoplan.study.schema import (
    Efficiency,
    NonNegative,
    OneOrEach,
    Positive,
    Section,
    Share,
    SolverSection,
    Source,
    Study,
)

POWER = "power"


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _as_text(value: object) -> object:
    """`--set` reads an id such as 12 as a number."""
    return str(value) if type(value) is int else value


FlowUnit = Literal["kg/h", "t/h", "t/day", "m3/h", "m3/day", "kW"]
Id = Annotated[str, BeforeValidator(_as_text)]


def _kw(f: Figure, name: str) -> float:
    """The energy in a flow of 1."""
    return float(f[f"total.kw_per_flow.{name}"])


def _input_kw(f: Figure) -> float:
    """That of the input which the key names, or else of the unit's richest input."""
    return max(_kw(f, name) for name in f.names[1:] or f.table.inputs)


def _power_kw(f: Figure) -> float:
    """The most power that a unit makes from a flow of 1."""
    made = f.table.outputs.get(POWER, 0)
    key = f".outputs.{POWER}"
    return float(max(f[f"{key}.{n}"] for n in made) if isinstance(made, dict) else f[key])


def _by_flow(unit: str, power: tuple[float, float], fuel: tuple[float, float]) -> tuple[Any, ...]:
    """The ranges of a cost of capacity: for each kW of power, or else for each kW of input."""
    return (
        price(unit, *power, per=_power_kw),
        price(unit, *fuel, per=lambda f: _input_kw(f) * (POWER not in f.table.outputs)),
    )


def _flow(low: float, high: float) -> Any:
    return ratio(
        "flow_unit",
        low,
        high,
        lambda f: f["demands_kw.1"] / _input_kw(f) * f.is_a_limit,
        "{given} carries {ratio} times the energy of the least demand for power",
        advice="Give it in the flow_unit of the unit's inputs",
    )


def _fuel_kw(f: Figure) -> float:
    return float(1000 * f["total.fuel_mwh"] / f["hours_per_year"])


_DEMAND = ratio(
    "kW",
    0.001,
    15,
    _fuel_kw,
    "{given} is {ratio} times the heat of all the fuel",
    advice="Check its unit, and the fuels' flow_unit",
)
_BAND = ratio(
    "kW", 0.02, 50, lambda f: f["demands_kw.1"], "{given} is {ratio} times the least demand"
)
_AVAILABLE = ratio(
    "flow_unit",
    0.005,
    1000,
    lambda f: f["demands_kw.1"] / _kw(f, f.prefix[len("feedstocks.") : -1]),
    "{given} holds {ratio} times the energy of the least demand for power",
    advice="Check the fuel's flow_unit",
)
# The catalogue's energy balance warns of an output that is too large.
_OUTPUT = ratio(
    "any",
    0.003,
    inf,
    lambda f: _input_kw(f) / _kw(f, f.names[0]),
    "{given} keeps only {percent}% of the energy that goes in",
    advice="Give it for a flow of 1, in the flow_unit of the input and of the output",
)
_USE = ratio(
    "any",
    0.0001,
    1.5,
    lambda f: _input_kw(f) / _kw(f, f.names[0]),
    "{given} is {ratio} times the energy of the unit's input",
    advice="Give it for a flow of 1, in the flow_unit of the input and of what is used",
)
_PART_LOAD = ratio(
    "any",
    0.0005,
    3,
    lambda f: f["demands_kw.1"] / _kw(f, f.names[0]),
    "{given} is {ratio} times the energy of the least demand for power",
    advice="Give it in the flow_unit of the output",
)
_TARIFF = (
    price(
        "money/kWh", 0.015, 0.6, per=lambda f: f.prefix.startswith(("units.", "energies.power."))
    ),
    price(
        "money/kWh",
        0.003,
        0.4,
        per=lambda f: not f.prefix.startswith(("units.", "energies.power.")),
    ),
)
_LIMITS = "The limits are compared with the designs that the method finds."


class Fuel(Feedstock):
    """A fuel that the plant may draw on."""

    flow_unit: FlowUnit = "kg/h"
    """What its flows are measured in."""
    available: Annotated[NonNegative | None, _AVAILABLE] = None
    """Greatest flow, in `flow_unit`. `[supply]` or `[network]` replaces it."""
    lhv_mj_per_m3: Annotated[Positive | None, usual("MJ/m³", 1, 45_000)] = None
    """Lower heating value of a fuel that is measured by volume."""
    density_t_per_m3: Annotated[Positive | None, usual("t/m³", 0.00005, 2)] = None
    """Turns tonnes into cubic metres, for a fuel that is measured by volume."""


class Commodity(Section):
    """Something that units make for other units, such as steam or syngas."""

    flow_unit: FlowUnit
    """What its flows are measured in."""
    energy_mj_per_kg: Annotated[NonNegative | None, usual("MJ/kg", 0.02, 145)] = None
    """Energy in a flow that is measured by mass. It serves only to check the units."""
    energy_mj_per_m3: Annotated[NonNegative | None, usual("MJ/m³", 1, 45_000)] = None
    """Energy in a flow that is measured by volume. It serves only to check the units."""
    vent: bool = False
    """What no unit takes may be thrown away."""


class Energy(Section):
    """Something that the plant delivers, in kW: `power`, or another such as heat."""

    demand_kw: Annotated[NonNegative | None, _DEMAND] = None
    """What is wanted. Power takes `demands_kw` instead."""
    base_kw: Annotated[NonNegative, _DEMAND] = 0.0
    """Fuzzy method: the output at a flexibility of 0. At 1 it is the demand."""
    tariff_per_kwh: Annotated[NonNegative | None, _TARIFF] = None
    """What a delivered kWh earns."""
    purchase_price_per_kwh: Annotated[NonNegative | None, price("money/kWh", 0.005, 1)] = None
    """Price at which any amount can be bought, as power from the grid. Without it, none can."""
    required: bool | None = None
    """Profit and regret: the demand is met in full; if false, it only limits sales. Without this
    key it is true, except for power that cannot be bought."""
    vent: bool | None = None
    """A surplus may be thrown away. Without this key, that holds for all but power."""


class Unit(Section):
    """A piece of equipment. Its flow is the sum of its inputs, in their `flow_unit`."""

    inputs: Annotated[list[str], Field(min_length=1), BeforeValidator(_as_list)]
    """What it can be fed, in any mix."""
    outputs: Annotated[dict[str, OneOrEach[NonNegative]], Field(min_length=1), _OUTPUT]
    """What a flow of 1 makes: `{ output = number }` or `{ output = { input = number } }`."""
    part_load: Annotated[dict[str, float], _PART_LOAD] = {}
    """A constant, mostly negative, that is added to an output while the unit runs."""
    uses: Annotated[dict[str, OneOrEach[NonNegative]], _USE] = {}
    """What else a flow of 1 needs, such as power for its motors. Shaped like `outputs`."""
    min_flow: Annotated[NonNegative, _flow(0.0005, 20)] = 0.0
    """Least flow while it runs."""
    max_flow: Annotated[NonNegative | None, _flow(0.005, 300)] = None
    """Greatest capacity that can be bought; 0 rules the unit out. Without it, fuel is the limit."""
    capital_cost: Annotated[NonNegative, price("money", 5000, 5e7)] = 0.0
    """Paid once, whatever the size."""
    capital_cost_per_capacity: Annotated[
        NonNegative, _by_flow("money/flow_unit", (50, 15_000), (5, 3000))
    ] = 0.0
    """Paid once for each unit of flow that it can take."""
    capital_cost_per_kw: Annotated[NonNegative, price("money/kW", 50, 15_000)] = 0.0
    """Paid once for each kW of power that it can make."""
    capital_cost_per_output: Annotated[
        dict[str, NonNegative],
        price("money/flow_unit", 3, 15_000, per=lambda f: _kw(f, f.names[0])),
    ] = {}
    """Paid once for each unit of an output that it can make: `{ output = cost }`."""
    operating_cost_per_year: Annotated[NonNegative, price("money/year", 1000, 1e7)] = 0.0
    """Paid each year that it is owned, whatever the size and the use."""
    operating_cost_per_capacity_year: Annotated[
        NonNegative, _by_flow("money/flow_unit year", (3, 2000), (0.3, 1000))
    ] = 0.0
    """Paid each year for each unit of flow that it can take, whatever the use."""
    operating_cost_per_kw_year: Annotated[NonNegative, price("money/kW year", 3, 2000)] = 0.0
    """Paid each year for each kW of power that it can make, whatever the use."""
    operating_cost_per_flow_hour: Annotated[
        NonNegative, price("money/flow_unit hour", 1e-4, 0.03, per=_input_kw)
    ] = 0.0
    """Paid for carrying a flow of 1 for an hour."""
    operating_cost_per_kwh: Annotated[NonNegative, price("money/kWh", 0.0005, 0.15)] = 0.0
    """Paid for each kWh of power that it makes."""
    tariff_per_kwh: Annotated[NonNegative | None, _TARIFF] = None
    """What its power earns, in place of `energies.power.tariff_per_kwh`."""
    reliability: Annotated[Share | None, usual("share", 0.05, 1)] = None
    """Probability that it works. The fuzzy method needs it."""
    source: str | None = None
    """Where its figures come from. A warning about its energy balance quotes this."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max_flow and self.min_flow > self.max_flow:
            raise ValueError(
                f"min_flow {self.min_flow:g} is above max_flow {self.max_flow:g}. "
                "Lower the one or raise the other"
            )
        return self


class Mill(SupplySection):
    """One feature of a supply layer, where the plant stands and whose fuel it burns."""

    mill: Id | None = None
    """The feature's id. It is not needed where `filter` leaves one feature."""


class NetworkSite(Section):
    """One site of a network result, where the plant stands and whose deliveries it burns."""

    results: Source
    """The results folder of a network study."""
    site: Id | None = None
    """The site's id. It is not needed where one site is open."""
    phase: Annotated[int | None, unchecked("year", "It must be one of the network's phases.")] = (
        None
    )
    """First year of the phase whose fuel is taken. A network with phases needs it."""
    feedstocks: dict[str, str] = {}
    """`{ name there = "name here" }`, where they differ. Several may become one."""
    exchange_rate: Annotated[
        Positive | None, unchecked("factor", "Currencies differ by any factor.")
    ] = None
    """This study's money for 1 of the network study's, where their currencies differ."""


class RegretSection(Section):
    """Settings of the regret method."""

    accounting: Literal["dispatch", "published"] = "dispatch"
    """Whether each design runs its own equipment, or the books are kept as in the paper."""
    tariff_sensitivity: Annotated[list[NonNegative], BeforeValidator(_as_list), SCALE] = []
    """Scales of the tariffs at which to choose again. Each multiplies `tariff_scale`."""


class ReliabilitySection(Section):
    """How the fuzzy method measures reliability."""

    model: Literal["linear", "pathways"] = "linear"
    """The sum of the units' reliabilities, or the chance that one of the pathways works."""
    min_system: Annotated[Efficiency, usual("share", 0.05, 1)] = 0.9
    """Least system reliability, by which the linear sum is divided. It is not a constraint."""
    min_load: Annotated[
        Share, Field(ge=0.001), unchecked("share", "The key refuses a share that is too small.")
    ] = 0.01
    """Least flow of a unit with no `min_flow`, as a share of the most that it could carry."""
    front_points: Annotated[int, Field(ge=0, le=200), COUNT] = 5
    """Levels of reliability at which the cost–reliability front is traced. 0 leaves it out."""


class Range(Section):
    """The values between which satisfaction with an objective runs from 0 to 1, or from 1 to 0."""

    lower: Annotated[NonNegative | None, unchecked("any", _LIMITS)] = None
    """Without it, the value of the least-cost design."""
    upper: Annotated[NonNegative | None, unchecked("any", _LIMITS)] = None
    """Without it, the value of the most flexible design; for reliability, the most reliable."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(f"lower {self.lower:g} is above upper {self.upper:g}. Swap them")
        return self


class CostRange(Range):
    """The costs between which satisfaction falls from 1 to 0. Gate fees can make them negative."""

    lower: Annotated[float | None, unchecked("money/year", _LIMITS)] = None
    """Without it, the cost of the least-cost design."""
    upper: Annotated[float | None, unchecked("money/year", _LIMITS)] = None
    """Without it, the cost of the most flexible design."""


class LimitsSection(Section):
    """Limits of the fuzzy method's objectives, for every demand. Those not given are found."""

    cost_per_year: CostRange = CostRange()
    """Total cost."""
    flexibility: Range = Range()
    """The flexibility index."""
    reliability: Range = Range()
    """The linear sum, or with `pathways` a probability."""


class ChpStudy(Study):
    """Which equipment to buy for a combined heat and power plant."""

    method: Literal["profit", "regret", "fuzzy"]
    """How to choose: `profit`, `regret` or `fuzzy`."""
    demands_kw: Annotated[list[Positive], Field(min_length=1), BeforeValidator(_as_list), _DEMAND]
    """The demands for power that may come about."""
    bands_kw: Annotated[Annotated[list[Positive], BeforeValidator(_as_list)] | None, _BAND] = None
    """Demands at which one band ends, for the unit classes. Without it, two halves."""
    hours_per_year: Annotated[float, Field(gt=0, le=8784), HOURS_PER_YEAR] = 8000.0
    """Hours that the plant runs."""
    tariff_scale: Annotated[NonNegative, SCALE] = 1.0
    """Multiplies all tariffs."""
    finance: Finance | None = None
    """Needed where a unit has a capital cost."""
    feedstocks: Annotated[dict[str, Fuel], Field(min_length=1)]
    """The fuels, by name."""
    commodities: dict[str, Commodity] = {}
    """Intermediates, by name. One that is not listed balances exactly, and is not checked."""
    energies: dict[str, Energy] = {}
    """What the plant delivers, by name. `power` is always among them."""
    units: Annotated[dict[str, Unit], Field(min_length=1)]
    """The equipment to choose from, by name."""
    supply: Mill | None = None
    """Takes the fuel from one mill of a layer."""
    network: NetworkSite | None = None
    """Takes the fuel from one site of a network result."""
    regret: RegretSection = RegretSection()
    """Settings of the regret method."""
    reliability: ReliabilitySection = ReliabilitySection()
    """How the fuzzy method measures reliability."""
    limits: LimitsSection = LimitsSection()
    """Limits of the fuzzy method's objectives."""
    solver: SolverSection = SolverSection()
    """When HiGHS stops."""

    @field_validator("demands_kw", "bands_kw")
    @classmethod
    def _rise(cls, values: list[float] | None) -> list[float] | None:
        if values and len(set(values)) < len(values):
            twice = max(values, key=values.count)
            raise ValueError(f"{twice:g} is listed twice. Keep one of them")
        return values and sorted(values)

    def idle_keys(self) -> set[str]:
        used = {"regret": {"regret"}, "fuzzy": {"reliability", "limits"}}.get(self.method, set())
        idle = {"regret", "reliability", "limits"} - used
        idle |= {"reliability.min_system"} if self.reliability.model == "pathways" else set()
        if self.supply:
            return idle | self.supply.idle_feedstock_keys(self.feedstocks)
        return (
            idle
            | {"feedstocks.*.availability"}
            | ({"feedstocks.*.price_per_t"} if self.network else set())
        )

    def unit_of(self, name: str) -> str:
        if name == POWER or name in self.energies:
            return "kW"
        flow = self.feedstocks.get(name) or self.commodities.get(name)
        return flow.flow_unit.replace("m3", "m³") if flow else ""

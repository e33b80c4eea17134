"""The keys that describe a tri-generation plant's equipment."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from geoplan.domain.periods import DAYS, Months
from geoplan.study.ranges import COUNT, SHARE, price, usual
from geoplan.study.schema import Efficiency, NonNegative, Positive, Section, Share

Loss = Annotated[Share, Field(lt=1)]


UPKEEP = usual("share/year", 0.001, 0.25)
LOSS = usual("share", 0.001, 0.5)
EQUIPMENT_COST = price("money", 2000, 3e6)
_UNIT_SIZE = usual("kW", 15, 5e5)
_EFFICIENCY = usual("share", 0.1, 1)
_PIPE_COST = price("money/m", 10, 5000)
_HOURLY_COST = price("money/hour", 0.5, 300)
_DIFFERENCE = usual("K", 1, 100, advice="Give flow less return, not a temperature")


class Unit(Section):
    """A unit whose price follows its size."""

    reference_kw: Annotated[Positive, _UNIT_SIZE]
    """Size of a unit whose price is known: electric for the CHP unit, thermal for the boiler."""
    capital_cost_per_kw: Annotated[NonNegative, price("money/kW", 20, 2000)]
    """Price of that unit, for each kilowatt of `reference_kw`."""
    scale_exponent: Annotated[float, Field(gt=0, le=1), usual("share", 0.2, 1)] = 0.7
    """A unit's whole price grows with its size to this power."""
    upkeep_share_per_year: Annotated[Share, UPKEEP]
    """Operation and maintenance, as a share of the price before subsidy."""
    subsidy_share: Annotated[Share, SHARE] = 0.0
    """Share of the price that a grant pays."""


class Chp(Unit):
    """The base-load unit, which makes heat and power."""

    capital_cost_per_kw: Annotated[NonNegative, price("money/kW", 600, 15_000)]
    """Price of that unit, for each kilowatt of `reference_kw`."""
    electrical_efficiency: Annotated[
        Efficiency, usual("share", 0.02, 0.55, advice="Leave the heat out")
    ] = 0.29
    """Power as a share of the fuel's heating value."""
    total_efficiency: Annotated[Efficiency, _EFFICIENCY] = 0.85
    """Power and heat together, as a share of the fuel's heating value."""
    min_heat_use_share: Annotated[Share, SHARE] = 0.65
    """Least share of all the heat made that reaches the customers or the chillers."""
    min_load_share: Annotated[Share, SHARE] = 0.0
    """Share of its capacity below which it cannot run. The boiler then takes the load."""
    outage_hours_per_year: Annotated[float, Field(ge=0, le=8760), usual("hours/year", 10, 8760)] = (
        0.0
    )
    """Hours out of service. The boiler is sized to carry the load in them."""
    outage_months: Months | None = None
    """The months over which any outage hours are spread. Without it, the whole year."""

    @model_validator(mode="after")
    def _makes_heat(self) -> Self:
        if self.thermal_efficiency <= 0:
            raise ValueError(
                "the unit makes no heat. Give a total_efficiency above electrical_efficiency"
            )
        return self

    @model_validator(mode="after")
    def _has_room_for_outages(self) -> Self:
        if self.outage_months:
            hours = sum(24 * int(DAYS[month - 1]) for month in self.outage_months)
            if self.outage_hours_per_year > hours:
                raise ValueError(
                    f"outage_months have only {hours:,} hours. "
                    "Add a month, or lower outage_hours_per_year"
                )
        return self

    @property
    def thermal_efficiency(self) -> float:
        return self.total_efficiency - self.electrical_efficiency

    @property
    def power_to_heat(self) -> float:
        return self.electrical_efficiency / self.thermal_efficiency


class Boiler(Unit):
    """The peak-load biomass boiler."""

    efficiency: Annotated[Efficiency, _EFFICIENCY] = 0.8
    """Heat as a share of the fuel's heating value."""
    standby_share: Annotated[Share, SHARE] = 0.0
    """Least share of the peak that the boiler covers alone, should the CHP unit stop."""


class HeatStore(Section):
    """A hot-water tank that the CHP unit fills, and that is drawn on before the boiler."""

    capacity_hours: Annotated[float, Field(gt=0, le=168), usual("hours", 0.1, 168)]
    """Heat held, in hours of the CHP unit's full output."""
    capital_cost_per_kwh: Annotated[NonNegative, price("money/kWh", 0.1, 200)]
    """Price for each kilowatt-hour that it holds."""
    loss_share_per_day: Annotated[Loss, usual("share/day", 0.0002, 0.15)] = 0.01
    """Share of the heat held that is lost in a day."""
    upkeep_share_per_year: Annotated[Share, UPKEEP] = 0.0
    """Operation and maintenance, as a share of the price before subsidy."""
    subsidy_share: Annotated[Share, SHARE] = 0.0
    """Share of the price that a grant pays."""


class Chillers(Section):
    """Absorption chillers of one size, each with its own cooling tower."""

    unit_kw: Annotated[Positive, _UNIT_SIZE]
    """Cooling capacity of one chiller."""
    cop: Annotated[float, Field(gt=0, le=2.5), usual("share", 0.1, 2.5)] = 0.7
    """Cooling made from each unit of heat."""
    electricity_share: Annotated[Share, usual("share", 0.001, 0.5)] = 0.03
    """Power drawn for each unit of cooling made."""
    capital_cost_per_kw: Annotated[NonNegative, price("money/kW", 20, 2000)]
    """Price for each kilowatt of cooling."""
    tower_capital_cost: Annotated[NonNegative, EQUIPMENT_COST] = 0.0
    """Price of one cooling tower."""
    upkeep_share_per_year: Annotated[Share, UPKEEP] = 0.0
    """Operation and maintenance, as a share of the price before subsidy."""
    subsidy_share: Annotated[Share, SHARE] = 0.0
    """Share of the price that a grant pays."""


class Pipeline(Section):
    """The straight main from the plant to the town, and the network within the town."""

    pipes: Annotated[Literal[2, 4], COUNT] = 2
    """Two pipes carry heat or cooling in any one month. Four carry both at once."""
    capital_cost_per_m: Annotated[NonNegative, _PIPE_COST]
    """Price of a metre of route with one pair of pipes, before the part that follows the bore."""
    capital_cost_per_m_per_mm: Annotated[NonNegative, price("money/m mm", 0.05, 30)] = 0.0
    """Added to that for each millimetre of bore."""
    connection_capital_cost: Annotated[NonNegative, price("money", 50, 1e5)] = 0.0
    """Price of connecting one customer."""
    distribution_m_per_customer: Annotated[NonNegative, usual("m", 0.5, 2000)] = 0.0
    """Length of the town's network for each customer."""
    distribution_capital_cost_per_m: Annotated[NonNegative, _PIPE_COST] = 0.0
    """Price of a metre of the town's network."""
    subsidy_share: Annotated[Share, SHARE] = 0.0
    """Share of all these prices that a grant pays."""
    loss_share_per_km: Annotated[Loss, usual("share/km", 0.0002, 0.15)] = 0.01
    """Share of the heat or cooling that each kilometre of the main loses."""
    distribution_loss_share: Annotated[Loss, LOSS] = 0.05
    """Share that the town's network loses."""
    hot_difference_k: Annotated[Positive, _DIFFERENCE] = 40.0
    """Difference in temperature between flow and return, when heating."""
    cold_difference_k: Annotated[Positive, _DIFFERENCE] = 8.0
    """The same when cooling."""
    velocity_m_per_s: Annotated[Positive, usual("m/s", 0.1, 6)] = 2.0
    """Speed of the water at the peak, which sets the bore."""
    pressure_drop_kpa_per_km: Annotated[NonNegative, usual("kPa/km", 5, 3000)] = 100.0
    """Pressure lost in each kilometre of pipe, out and back alike."""
    pump_efficiency: Annotated[Efficiency, _EFFICIENCY] = 0.75
    """Work done on the water as a share of the pumps' power."""


class Warehouse(Section):
    """The closed store beside the plant."""

    capital_cost_per_m2: Annotated[NonNegative, price("money/m²", 2, 2000)]
    """Price of a square metre of floor."""
    equipment_capital_cost: Annotated[NonNegative, EQUIPMENT_COST] = 0.0
    """Price of conveyors and other fixed equipment."""
    upkeep_share_per_year: Annotated[Share, UPKEEP] = 0.0
    """Operation and maintenance, as a share of the building's price."""
    stack_height_m: Annotated[Positive, usual("m", 0.5, 40)] = 5.0
    """Mean height of the stock over the whole floor."""
    safety_days: Annotated[float, Field(ge=0, le=365), usual("days", 0.5, 365)] = 20.0
    """The stock never falls below this many days of both units at full load."""
    loss_share_per_month: Annotated[Share, Field(le=0.1), usual("share/month", 0.0002, 0.1)] = 0.0
    """Share of each month's opening stock that rots or is lost in that month."""
    opening_stock: Literal["bought", "free"] = "bought"
    """`bought` in year 0 and credited at the end, or `free`, as in the paper."""


class Loaders(Section):
    """Wheel loaders. Those owned feed the plant, and unload trucks in their spare time."""

    capital_cost: Annotated[NonNegative, price("money", 5000, 1e6)]
    """Price of one loader."""
    attachments_share: Annotated[Share, SHARE] = 0.1
    """Added to the price, for the attachments that several feedstocks need."""
    lifetime_years: Annotated[int, Field(ge=1), usual("years", 1, 50)] = 7
    """Years after which a loader is replaced."""
    upkeep_share_per_year: Annotated[Share, UPKEEP] = 0.0
    """Maintenance and insurance, as a share of the price with attachments."""
    m3_per_hour: Annotated[Positive, usual("m³/hour", 2, 3000)] = 60.0
    """Volume that one loader moves."""
    hours_per_day: Annotated[float, Field(gt=0, le=24), usual("hours/day", 1, 24)] = 8.0
    """Hours that one loader can work."""
    driver_cost_per_hour: Annotated[NonNegative, _HOURLY_COST] = 0.0
    """Wages for each hour worked, by owned and hired loaders alike."""
    fuel_cost_per_hour: Annotated[NonNegative, _HOURLY_COST] = 0.0
    """Diesel for each hour worked, by owned and hired loaders alike."""
    hire_cost_per_hour: Annotated[NonNegative, _HOURLY_COST]
    """Rent of a further loader at harvest, without driver and diesel."""

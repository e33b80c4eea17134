"""The keys of the markets for power and for other products, and of the ways to them."""

from collections.abc import Callable
from statistics import median
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, PlainValidator, field_validator, model_validator

from geoplan.domain.distances import MatrixSection
from geoplan.domain.haulage import REACH
from geoplan.network.schema import ranges
from geoplan.network.schema.places import PROPERTIES, at_most_one, moisture_is_a_share
from geoplan.study.ranges import SHARE, Range, price, ratio, usual
from geoplan.study.schema import (
    LayerSection,
    NonNegative,
    Positive,
    Quantity,
    Section,
    Share,
    Source,
    check_quantity,
    check_signed_quantity,
)
from geoplan.study.units import measure_of


def _by_unit(
    kind: Callable[..., Range],
    unit: str,
    per_t: tuple[float, float],
    per_mwh: tuple[float, float],
    **more: Any,
) -> tuple[Range, ...]:
    """The ranges of a figure for each unit of a product: by mass, and by energy."""
    return tuple(
        kind(unit.format(base), *limits, convert=ranges.for_each(base), **more)
        for base, limits in (("t", per_t), ("MWh", per_mwh))
    )


# A negative price is a fee, which has a range of its own.
_UNIT_PRICE = (
    *_by_unit(price, "money/{}", (5, 3000), (5, 600), per=lambda f: f.value > 0),
    *_by_unit(price, "money/{}", (0.3, 150), (0.1, 100), per=lambda f: f.value < 0),
)
# Hydrogen holds 39 MWh in a tonne, at its higher heating value.
_ENERGY_CONTENT = (
    usual("MWh/t", 0.05, 40, convert=ranges.for_each("t"), per=lambda f: f.table.unit != "units"),
    usual(
        "MWh/MWh", 0.8, 1.25, convert=ranges.for_each("MWh"), per=lambda f: f.table.unit != "units"
    ),
)
_PROFILE = ratio(
    "any",
    0.004,
    50,
    lambda f: median(rate for rate in f.table.profile if rate),
    "{given} is {ratio} times the median of the twelve rates",
    advice="Give all twelve in one unit",
)
# A very short trip is a way to keep a product at its site.
_TRIP_LENGTH = (
    usual("km", 0, 19_999),
    usual("km", 0, 5000, per=lambda f: f.table.by == "line" and f.is_a_limit),
)


def _twelve_rates(rates: list[float]) -> list[float]:
    if len(rates) != 12:
        raise ValueError(f"there are {len(rates)} rates. Give twelve, January first")
    if not any(rates):
        raise ValueError("every rate is 0. Give some month a rate above 0")
    return rates


Profile = Annotated[list[NonNegative], AfterValidator(_twelve_rates)]


def _by_month(check: Callable[[object], float | str]) -> PlainValidator:
    """Accepts one quantity for the year, or twelve for its months."""

    def prices(value: object) -> float | str | list[float | str]:
        if not isinstance(value, list):
            return check(value)
        if len(value) != 12:
            raise ValueError(f"there are {len(value)} prices. Give one, or twelve from January on")
        return [check(month) for month in value]

    return PlainValidator(prices)


Price = Annotated[float | str | list[float | str], _by_month(check_quantity)]
SignedPrice = Annotated[float | str | list[float | str], _by_month(check_signed_quantity)]


class Markets(LayerSection):
    """Where power is wanted."""

    min_mw: Annotated[Quantity | None, ranges.LEAST_POWER] = None
    """Least power that each market gets. It is needed unless there is a price, and is then 0."""
    max_mw: Annotated[Quantity | None, ranges.MOST_POWER] = None
    """Most power that each market takes."""
    price_per_mwh: Annotated[Price | None, price("money/MWh", 15, 600)] = None
    """Paid for each MWh received. It may be twelve monthly figures, January first, of which a
    season takes the mean by the day."""
    shortfall_cost_per_mwh: Annotated[Quantity | None, price("money/MWh", 15, 1e12)] = None
    """Price of demand left unmet. Without it, all demand must be met."""
    profile: Annotated[Profile | None, _PROFILE] = None
    """With `seasons`, twelve relative rates of demand, January first. They are scaled to a mean
    of 1, and shape the least and the most."""
    avoided_co2_kg_per_mwh: Annotated[Quantity, usual("kg CO₂/MWh", 3, 3000)] = 0.0
    """Emissions that each MWh received displaces."""

    @model_validator(mode="after")
    def _wants_power(self) -> Self:
        if self.min_mw is None and self.price_per_mwh is None:
            raise ValueError(
                "min_mw is missing. Add the least power that each market gets, or price_per_mwh "
                "to sell to them"
            )
        return self


class Connections(MatrixSection):
    """What power lines and a product's transport have in common."""

    capital_cost: Annotated[NonNegative, ranges.CONNECTION_COST] = 0.0
    """Paid once for each connection. With this or `capital_cost_per_km`, nothing flows between two
    places until their connection is built."""
    capital_cost_per_km: Annotated[NonNegative, ranges.LINE_COST] = 0.0
    """Paid once for each kilometre of a connection."""
    loss_per_km: Annotated[Share, usual("share/km", 2e-6, 0.05)] = 0.0
    """Share of what is sent that is lost on each kilometre."""

    @property
    def needs_connections(self) -> bool:
        return bool(self.capital_cost or self.capital_cost_per_km)


class Transmission(Connections):
    """Power lines from sites to markets. Without `matrix` or `length_km`, they are geodesics."""

    loss_per_km: Annotated[Share, usual("share/km", 2e-6, 0.005)] = 0.0
    """Share of what is sent that is lost on each kilometre."""
    cost_per_mwh_km: Annotated[NonNegative, price("money/MWh km", 0.002, 0.6)] = 0.0
    """Cost of carrying a megawatt-hour one kilometre."""
    matrix: Source | None = None
    """A table of distances from sites to markets."""
    length_km: Annotated[NonNegative | None, usual("km", 0.05, 5000)] = None
    """One length for every line."""
    max_km: Annotated[Positive | None, REACH] = None
    """Longest line."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.matrix is not None and self.length_km is not None:
            raise ValueError("both matrix and length_km give the lengths. Keep one of them")
        return self

    @property
    def needs_distances(self) -> bool:
        by_km = self.cost_per_mwh_km, self.capital_cost_per_km, self.loss_per_km
        return any(by_km) or self.max_km is not None


class ProductMarkets(LayerSection):
    """Where the product is wanted. Amounts are in the product's `unit`."""

    min_per_year: Annotated[Quantity, ranges.LEAST_SOLD] = 0.0
    """Least that each market gets."""
    max_per_year: Annotated[Quantity | None, ranges.MOST_SOLD] = None
    """Most that each market takes. Without it, no limit."""
    price_per_unit: Annotated[SignedPrice, _UNIT_PRICE] = 0.0
    """Paid for each unit received; negative where the taker is paid. It may be twelve monthly
    figures, January first, of which a season takes the mean by the day."""
    shortfall_cost_per_unit: Annotated[
        Quantity | None, _by_unit(price, "money/{}", (5, 1e12), (5, 1e12))
    ] = None
    """Price of demand left unmet. Without it, `min_per_year` must be met."""
    profile: Annotated[Profile | None, _PROFILE] = None
    """With `seasons`, twelve relative rates of demand, January first. They are scaled to a mean
    of 1, and shape the least and the most."""
    avoided_co2_kg_per_unit: Annotated[
        Quantity, _by_unit(usual, "kg CO₂/{}", (4, 30_000), (3, 3000))
    ] = 0.0
    """Emissions that each unit received displaces."""


class ProductTransport(Connections):
    """From sites to the product's markets, and to sites whose plants take or need it. Without this
    table it does not move between sites. It takes no price and no limit from `[transport]`."""

    by: Literal["road", "line"] = "road"
    """`road` is measured like a haul; `line` is a geodesic, as for a pipe."""
    cost_per_unit_km: Annotated[
        NonNegative, _by_unit(price, "money/{} km", (0.005, 2), (0.005, 5))
    ] = 0.0
    """Cost of carrying a unit one kilometre."""
    cost_per_unit: Annotated[NonNegative, _by_unit(price, "money/{}", (0.2, 100), (0.05, 50))] = 0.0
    """Cost of each unit carried, however far."""
    max_km: Annotated[Positive | None, _TRIP_LENGTH] = None
    """Longest trip to a market or to another site."""
    matrix: Source | None = None
    """A table of distances from sites to the product's markets, and to other sites."""
    co2_kg_per_unit_km: Annotated[
        NonNegative, _by_unit(usual, "kg CO₂/{} km", (0.001, 3), (0.0005, 3))
    ] = 0.0
    """Emitted in carrying a unit one kilometre."""

    @property
    def needs_distances(self) -> bool:
        by_km = self.cost_per_unit_km, self.co2_kg_per_unit_km, self.capital_cost_per_km
        return any(by_km) or bool(self.loss_per_km or self.max_km)


class ProductStorage(Section):
    """Allows stock of the product at sites and existing plants, from one season to the next."""

    cost_per_unit_month: Annotated[
        Quantity, _by_unit(price, "money/{} month", (0.05, 100), (0.02, 100))
    ] = 0.0
    """Cost of holding a unit for a month, paid on each season's opening stock."""
    loss_per_month: Annotated[Quantity, ranges.STORAGE_LOSS] = 0.0
    """Share of the stock that is lost each month."""
    capacity_cost_per_unit_year: Annotated[
        Quantity, _by_unit(price, "money/{} year", (0.3, 500), (0.1, 500))
    ] = 0.0
    """Yearly rent of room for a unit, paid on a site's greatest closing stock."""
    max_units: Annotated[Quantity | None, ranges.PRODUCT_STOCK] = None
    """Greatest closing stock of one site. Without it, no limit."""

    _loss_is_a_share = field_validator("loss_per_month")(at_most_one)


class Product(Section):
    """Something that plants make beside power, such as heat or pellets. It may be sold, taken by
    other plants, or left unsold."""

    unit: str = "units"
    """A label for its amounts, such as `"t"`, `"MWh"` or `"m3"`. Nothing is converted. A plant's
    keys by the tonne apply to the product only if it is `"t"`."""
    mwh_per_unit: Annotated[Positive | None, _ENERGY_CONTENT] = None
    """Its energy, for plants that take it and have `efficiency` or `makes_per_mwh`. It is 1 where
    `unit` is `"MWh"`."""
    properties: Annotated[dict[str, float], PROPERTIES] = {}
    """Figures whose mean a plant's `blend` may limit: `{ moisture = 0.2 }`."""
    max_unsold_share: Annotated[Share | None, SHARE] = None
    """At each site, the greatest share of the year's production that goes unsold or is lost in
    store. With 0, all of it must find a taker."""
    unsold_cost_per_unit: Annotated[
        NonNegative, _by_unit(price, "money/{}", (0.5, 500), (0.1, 200))
    ] = 0.0
    """Disposal fee on what goes unsold or is lost in store."""
    transfer_price_per_unit: Annotated[float | None, _UNIT_PRICE] = None
    """What one site pays another for each unit that arrives. It divides the profit between sites,
    and does not change the plan. By default it is the cost of a unit plus the chain's margin."""
    markets: ProductMarkets | None = None
    transport: ProductTransport = ProductTransport()
    storage: ProductStorage | None = None

    _moisture_is_a_share = field_validator("properties")(moisture_is_a_share)

    @model_validator(mode="after")
    def _has_one_energy(self) -> Self:
        if self.unit == "MWh" and self.mwh_per_unit not in (None, 1):
            raise ValueError("the unit is MWh, so mwh_per_unit is 1. Remove it, or change unit")
        return self

    @property
    def standard_unit(self) -> str:
        """The spelling that `unit` needs to count as tonnes or MWh. It serves only for advice."""
        known = measure_of(self.unit)
        return known.base if known and known.size == 1 else self.unit

    @property
    def energy_mwh(self) -> float:
        """In one unit; zero where the study does not tell."""
        return self.mwh_per_unit or float(self.unit == "MWh")

"""The keys of the markets for power and for other products, and of the ways to them."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, PlainValidator, field_validator, model_validator

from geoplan.domain.distances import MatrixSection
from geoplan.network.schema.places import at_most_one, moisture_is_a_share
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

_SPELLINGS = {"t": "t", "tonne": "t", "tonnes": "t", "mwh": "MWh"}


def _twelve_rates(rates: list[float]) -> list[float]:
    if len(rates) != 12:
        raise ValueError(f"there are {len(rates)} rates. Give twelve, January first")
    if not any(rates):
        raise ValueError("every rate is 0. Give some month a rate above 0")
    return rates


Profile = Annotated[list[NonNegative], AfterValidator(_twelve_rates)]


def _by_month(check: Callable[[object], float | str]) -> PlainValidator:
    """Accepts one quantity for the year, or twelve for its months."""

    def price(value: object) -> float | str | list[float | str]:
        if not isinstance(value, list):
            return check(value)
        if len(value) != 12:
            raise ValueError(f"there are {len(value)} prices. Give one, or twelve from January on")
        return [check(month) for month in value]

    return PlainValidator(price)


Price = Annotated[float | str | list[float | str], _by_month(check_quantity)]
SignedPrice = Annotated[float | str | list[float | str], _by_month(check_signed_quantity)]


class Markets(LayerSection):
    """Where power is wanted."""

    min_mw: Quantity | None = None
    """Least power that each market gets. It is needed unless there is a price, and is then 0."""
    max_mw: Quantity | None = None
    """Most power that each market takes."""
    price_per_mwh: Price | None = None
    """Paid for each MWh received. It may be twelve monthly figures, January first, of which a
    season takes the mean by the day."""
    shortfall_cost_per_mwh: Quantity | None = None
    """Price of demand left unmet. Without it, all demand must be met."""
    profile: Profile | None = None
    """With `seasons`, twelve relative rates of demand, January first. They are scaled to a mean
    of 1, and shape the least and the most."""
    avoided_co2_kg_per_mwh: Quantity = 0.0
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

    capital_cost: NonNegative = 0.0
    """Paid once for each connection. With this or `capital_cost_per_km`, nothing flows between two
    places until their connection is built."""
    capital_cost_per_km: NonNegative = 0.0
    """Paid once for each kilometre of a connection."""
    loss_per_km: Share = 0.0
    """Share of what is sent that is lost on each kilometre."""

    @property
    def needs_connections(self) -> bool:
        return bool(self.capital_cost or self.capital_cost_per_km)


class Transmission(Connections):
    """Power lines from sites to markets. Without `matrix` or `length_km`, they are geodesics."""

    cost_per_mwh_km: NonNegative = 0.0
    """Cost of carrying a megawatt-hour one kilometre."""
    matrix: Source | None = None
    """A table of distances from sites to markets."""
    length_km: NonNegative | None = None
    """One length for every line."""
    max_km: Positive | None = None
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

    min_per_year: Quantity = 0.0
    """Least that each market gets."""
    max_per_year: Quantity | None = None
    """Most that each market takes. Without it, no limit."""
    price_per_unit: SignedPrice = 0.0
    """Paid for each unit received; negative where the taker is paid. It may be twelve monthly
    figures, January first, of which a season takes the mean by the day."""
    shortfall_cost_per_unit: Quantity | None = None
    """Price of demand left unmet. Without it, `min_per_year` must be met."""
    profile: Profile | None = None
    """With `seasons`, twelve relative rates of demand, January first. They are scaled to a mean
    of 1, and shape the least and the most."""
    avoided_co2_kg_per_unit: Quantity = 0.0
    """Emissions that each unit received displaces."""


class ProductTransport(Connections):
    """From sites to the product's markets, and to sites whose plants take or need it. Without this
    table it does not move between sites. It takes no price and no limit from `[transport]`."""

    by: Literal["road", "line"] = "road"
    """`road` is measured like a haul; `line` is a geodesic, as for a pipe."""
    cost_per_unit_km: NonNegative = 0.0
    """Cost of carrying a unit one kilometre."""
    cost_per_unit: NonNegative = 0.0
    """Cost of each unit carried, however far."""
    max_km: Positive | None = None
    """Longest trip to a market or to another site."""
    matrix: Source | None = None
    """A table of distances from sites to the product's markets, and to other sites."""
    co2_kg_per_unit_km: NonNegative = 0.0
    """Emitted in carrying a unit one kilometre."""

    @property
    def needs_distances(self) -> bool:
        by_km = self.cost_per_unit_km, self.co2_kg_per_unit_km, self.capital_cost_per_km
        return any(by_km) or bool(self.loss_per_km or self.max_km)


class ProductStorage(Section):
    """Allows stock of the product at sites and existing plants, from one season to the next."""

    cost_per_unit_month: Quantity = 0.0
    """Cost of holding a unit for a month, paid on each season's opening stock."""
    loss_per_month: Quantity = 0.0
    """Share of the stock that is lost each month."""
    capacity_cost_per_unit_year: Quantity = 0.0
    """Yearly rent of room for a unit, paid on a site's greatest closing stock."""
    max_units: Quantity | None = None
    """Greatest closing stock of one site. Without it, no limit."""

    _loss_is_a_share = field_validator("loss_per_month")(at_most_one)


class Product(Section):
    """Something that plants make beside power, such as heat or pellets. It may be sold, taken by
    other plants, or left unsold."""

    unit: str = "units"
    """A label for its amounts, such as `"t"`, `"MWh"` or `"m3"`. Nothing is converted. A plant's
    keys by the tonne apply to the product only if it is `"t"`."""
    mwh_per_unit: Positive | None = None
    """Its energy, for plants that take it and have `efficiency` or `makes_per_mwh`. It is 1 where
    `unit` is `"MWh"`."""
    properties: dict[str, float] = {}
    """Figures whose mean a plant's `blend` may limit: `{ moisture = 0.2 }`."""
    max_unsold_share: Share | None = None
    """At each site, the greatest share of the year's production that goes unsold or is lost in
    store. With 0, all of it must find a taker."""
    unsold_cost_per_unit: NonNegative = 0.0
    """Disposal fee on what goes unsold or is lost in store."""
    transfer_price_per_unit: float | None = None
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
        return _SPELLINGS.get(self.unit.strip().casefold(), self.unit)

    @property
    def energy_mwh(self) -> float:
        """In one unit; zero where the study does not tell."""
        return self.mwh_per_unit or float(self.unit == "MWh")

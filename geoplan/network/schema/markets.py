"""The keys of the markets for power and for other products, and of the ways to them."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from geoplan.domain.distances import MatrixSection
from geoplan.network.schema.places import MATRIX_KEYS
from geoplan.study.schema import LayerSection, NonNegative, Positive, Quantity, Section, Source


def _twelve_rates(rates: list[float]) -> list[float]:
    if len(rates) != 12:
        raise ValueError(f"there are {len(rates)} rates. Give twelve, January first")
    if not any(rates):
        raise ValueError("every rate is 0. Give some month a rate above 0")
    return rates


Profile = Annotated[list[NonNegative], AfterValidator(_twelve_rates)]


class Markets(LayerSection):
    """Where power is wanted."""

    min_mw: Quantity | None = None
    """Least power that each market gets. It is needed unless there is a price, and is then 0."""
    max_mw: Quantity | None = None
    """Most power that each market takes."""
    price_per_mwh: Quantity | None = None
    """Paid for each MWh received."""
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

    def idle_keys(self) -> set[str]:
        return {"avoided_co2_kg_per_mwh"}


class Transmission(MatrixSection):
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

    def idle_keys(self) -> set[str]:
        return MATRIX_KEYS if self.matrix is None else set()


class ProductMarkets(LayerSection):
    """Where the product is wanted. Amounts are in the product's `unit`."""

    min_per_year: Quantity = 0.0
    """Least that each market gets."""
    max_per_year: Quantity | None = None
    """Most that each market takes. Without it, no limit."""
    price_per_unit: Quantity = 0.0
    """Paid for each unit received."""
    shortfall_cost_per_unit: Quantity | None = None
    """Price of demand left unmet. Without it, `min_per_year` must be met."""
    profile: Profile | None = None
    """With `seasons`, twelve relative rates of demand, January first. They are scaled to a mean
    of 1, and shape the least and the most."""
    avoided_co2_kg_per_unit: Quantity = 0.0
    """Emissions that each unit received displaces."""

    def idle_keys(self) -> set[str]:
        return {"avoided_co2_kg_per_unit"}


class ProductTransport(MatrixSection):
    """From sites to the product's markets. It takes no price and no `max_km` from `[transport]`."""

    by: Literal["road", "line"] = "road"
    """`road` is measured like a haul; `line` is a geodesic, as for a pipe."""
    cost_per_unit_km: NonNegative = 0.0
    """Cost of carrying a unit one kilometre."""
    cost_per_unit: NonNegative = 0.0
    """Cost of each unit carried, however far."""
    max_km: Positive | None = None
    """Longest delivery."""
    matrix: Source | None = None
    """A table of distances from sites to the product's markets."""
    co2_kg_per_unit_km: NonNegative = 0.0
    """Emitted in carrying a unit one kilometre."""

    @property
    def needs_distances(self) -> bool:
        return bool(self.cost_per_unit_km or self.max_km or self.co2_kg_per_unit_km)

    def idle_keys(self) -> set[str]:
        return {"co2_kg_per_unit_km"} | (MATRIX_KEYS if self.matrix is None else set())


class Product(Section):
    """Something that plants make beside power, such as heat or pellets. It may go unsold."""

    unit: str = "units"
    """A label for its amounts, such as `"t"`, `"MWh"` or `"m3"`. Nothing is converted."""
    markets: ProductMarkets | None = None
    transport: ProductTransport = ProductTransport()

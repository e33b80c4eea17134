"""The keys of plants: those that may be built, and those that stand already."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from geoplan.network.schema.places import Storage, at_most_one
from geoplan.study.schema import (
    Efficiency,
    LayerSection,
    NonNegative,
    OneOrEach,
    Positive,
    Quantity,
    Section,
    Share,
    SignedQuantity,
)


class Conversion(Section):
    """What a plant takes, and what it makes beside power."""

    feedstocks: Annotated[list[str], Field(min_length=1)] | None = None
    """The feedstocks that it accepts. Without this, all."""
    makes_per_mwh: dict[str, NonNegative] = {}
    """Units of each product from a MWh of fuel: `{ heat = 0.5 }`."""
    makes_per_t: dict[str, OneOrEach[NonNegative]] = {}
    """Units of each product from a tonne: `{ pellets = 0.85 }`, or by feedstock,
    `{ pellets = { straw = 0.85, chips = 0.5 } }`."""

    def accepts(self, feedstock: str) -> bool:
        return self.feedstocks is None or feedstock in self.feedstocks

    def yield_per_t(self, product: str, feedstock: str) -> float:
        given = self.makes_per_t.get(product, 0.0)
        return given.get(feedstock, 0.0) if isinstance(given, dict) else given

    def idle_keys(self) -> set[str]:
        of_power = set() if getattr(self, "capacity_mw", None) else {"operating_cost_per_mwh"}
        return {"operating_cost_per_t", "co2_kg_per_t"} | of_power


def _check_capacity(plant: "Plant | Existing") -> None:
    if plant.capacity_mw is not None and plant.capacity_t is not None:
        raise ValueError(
            "the plant has two kinds of capacity. Keep capacity_mw with efficiency if it makes "
            "power, or else capacity_t"
        )
    if plant.capacity_mw is None and plant.capacity_t is None:
        raise ValueError(
            "capacity_mw is missing. Add it with efficiency, or capacity_t for a plant that makes "
            "no power"
        )
    if plant.capacity_mw is not None and not plant.efficiency:
        raise ValueError(
            "efficiency is missing or 0. Give the power made as a share of the fuel's heating value"
        )
    unused = {"efficiency", "operating_cost_per_mwh"} & plant.changed_keys()
    if plant.capacity_t is not None and unused:
        raise ValueError(
            f"a plant with capacity_t makes no power, so {' and '.join(sorted(unused))} cannot "
            "apply. Remove it, and use makes_per_mwh, makes_per_t or operating_cost_per_t"
        )


class Plant(Conversion):
    """One size of one technology."""

    capacity_mw: Positive | None = None
    """Greatest output of power."""
    efficiency: Efficiency | None = None
    """Power made as a share of the fuel's heating value."""
    capacity_t: Positive | None = None
    """For a plant that makes no power, the tonnes a year that it can take, instead of
    `capacity_mw` and `efficiency`."""
    capital_cost: NonNegative = 0.0
    """Paid once."""
    operating_cost_per_year: NonNegative = 0.0
    """Paid each year, whatever the output."""
    operating_cost_per_mwh: NonNegative = 0.0
    """Paid on output of power."""
    operating_cost_per_t: NonNegative = 0.0
    """Paid on each tonne used."""
    min_load: Share = 0.0
    """Least load of a plant that is built, as a share of its capacity."""
    co2_kg_per_t: float = 0.0
    """Emitted for each tonne used; negative where the plant stores carbon."""

    @model_validator(mode="after")
    def _has_one_capacity(self) -> Self:
        _check_capacity(self)
        return self


class Existing(Conversion, LayerSection):
    """Plants that stand already. Each is a site of its own, which takes no new plant."""

    capacity_mw: Quantity | None = None
    """Greatest output of power."""
    efficiency: Quantity | None = None
    """Power made as a share of the fuel's heating value."""
    capacity_t: Quantity | None = None
    """For plants that make no power, the tonnes a year that each can take, instead of
    `capacity_mw` and `efficiency`."""
    operating_cost_per_year: Quantity = 0.0
    """Paid each year while it stands, whatever the output."""
    operating_cost_per_mwh: Quantity = 0.0
    """Paid on output of power."""
    operating_cost_per_t: Quantity = 0.0
    """Paid on each tonne used."""
    min_load: Quantity = 0.0
    """Least load, as a share of capacity."""
    co2_kg_per_t: SignedQuantity = 0.0
    """Emitted for each tonne used; negative where the plant stores carbon."""
    closes: Quantity | None = None
    """A year. The plant is gone from the first phase that starts in it or later. An empty cell
    means never."""
    storage: Storage | None = None

    _are_shares = field_validator("efficiency", "min_load")(at_most_one)

    @model_validator(mode="before")
    @classmethod
    def _pays_no_capital(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "capital_cost" in keys:
            raise ValueError(
                "a plant that stands already pays no capital. Remove capital_cost, and put any "
                "yearly repayment in operating_cost_per_year"
            )
        return keys

    @model_validator(mode="after")
    def _has_one_capacity(self) -> Self:
        _check_capacity(self)
        return self

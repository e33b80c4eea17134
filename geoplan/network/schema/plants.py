"""The keys of plants: those that may be built, and those that stand already."""

from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from geoplan.network.schema.places import Storage, at_most_one
from geoplan.study.schema import (
    Efficiency,
    Filter,
    LayerSection,
    NonNegative,
    OneOrEach,
    Positive,
    Quantity,
    Section,
    Share,
    SignedQuantity,
)

RATING_KEYS = ("capacity_mw", "capacity_t", "capacity_of", "capacity_per_year")


def _flag(value: object) -> bool | str:
    if not isinstance(value, bool | str):
        raise ValueError(f"{value!r} is not allowed here. Give true, or a column of yes and no")
    return value


class BlendLimit(Section):
    """Limits what the plant uses, in every season. If NAME is a feedstock or a product, the limit
    is on its share of the tonnes. Otherwise NAME is a property, such as `moisture`, and the limit
    is on its mean by tonnes."""

    min: float | None = None
    """Least share, or least mean."""
    max: float | None = None
    """Greatest share, or greatest mean. Equal limits make a fixed recipe."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("there is no limit. Give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min is {self.min:g}, above max of {self.max:g}. Correct one of them")
        return self


class Conversion(Section):
    """What a plant takes, and what it makes beside power."""

    feedstocks: Annotated[list[str], Field(min_length=1)] | None = None
    """The feedstocks and products that it takes. Without this, every feedstock and no product."""
    makes_per_mwh: dict[str, NonNegative] = {}
    """Units of each product from a MWh of input: `{ heat = 0.5 }`."""
    makes_per_t: dict[str, OneOrEach[NonNegative]] = {}
    """Units of each product from a tonne: `{ pellets = 0.85 }`, or by input,
    `{ pellets = { straw = 0.85, chips = 0.5 } }`."""
    needs_per_t: dict[str, NonNegative] = {}
    """Units of each product that it uses up for a tonne of input: `{ heat = 0.35 }`. They are no
    part of its input or its blend."""
    blend: dict[str, BlendLimit] = {}
    capacity_of: str | None = None
    """The feedstock or product, made or taken, by which `capacity_per_year` rates the plant."""

    def accepts(self, feedstock: str) -> bool:
        return self.feedstocks is None or feedstock in self.feedstocks

    def yield_per_t(self, product: str, feedstock: str) -> float:
        given = self.makes_per_t.get(product, 0.0)
        return given.get(feedstock, 0.0) if isinstance(given, dict) else given


def check_rating(plant: "Plant | Existing") -> None:
    """Raises ValueError unless the plant is rated in exactly one way, with the keys of that way."""
    if (plant.capacity_of is None) != (plant.capacity_per_year is None):
        lacking = "capacity_of" if plant.capacity_of is None else "capacity_per_year"
        raise ValueError(
            f"{lacking} is missing. Name what the plant is rated by in capacity_of, and give its "
            "yearly amount in capacity_per_year"
        )
    ways = [plant.capacity_mw, plant.capacity_t, plant.capacity_of]
    if len(ways) - ways.count(None) > 1:
        raise ValueError(
            "the plant has two kinds of capacity. Keep capacity_mw with efficiency if it makes "
            "power, or else capacity_t, or else capacity_of with capacity_per_year"
        )
    if ways.count(None) == len(ways):
        raise ValueError(
            "capacity_mw is missing. Add it with efficiency, or capacity_t for a plant that makes "
            "no power, or capacity_of with capacity_per_year"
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
    if plant.operating_cost_per_mwh and not plant.efficiency:
        raise ValueError(
            "operating_cost_per_mwh is paid on power, and the plant makes none. Use "
            "operating_cost_per_unit, which is paid on what capacity_of names"
        )
    if plant.operating_cost_per_unit and plant.capacity_of is None:
        raise ValueError(
            "operating_cost_per_unit is paid on what capacity_of names, and that key is missing. "
            "Use operating_cost_per_mwh or operating_cost_per_t"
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
    capacity_per_year: Positive | None = None
    """Greatest yearly amount of `capacity_of`, in its unit, instead of `capacity_mw` or
    `capacity_t`."""
    capital_cost: NonNegative = 0.0
    """Paid once."""
    operating_cost_per_year: NonNegative = 0.0
    """Paid each year, whatever the output."""
    operating_cost_per_mwh: NonNegative = 0.0
    """Paid on output of power."""
    operating_cost_per_t: NonNegative = 0.0
    """Paid on each tonne used."""
    operating_cost_per_unit: NonNegative = 0.0
    """Paid on each unit of `capacity_of`."""
    min_load: Share = 0.0
    """Least load of a plant that is built, as a share of its capacity."""
    co2_kg_per_t: float = 0.0
    """Emitted for each tonne used; negative where the plant stores carbon."""
    grows_to: str | None = None
    """The name of a larger size of this technology. The plant may have any capacity between the
    two sizes. `capital_cost` and `operating_cost_per_year` are interpolated linearly."""
    sites: Filter = {}
    """Where this size may stand: a condition on the sites' columns, shaped like any `filter`."""
    max_count: Annotated[int, Field(ge=0)] | None = None
    """Greatest number of plants of this size."""

    @model_validator(mode="after")
    def _has_one_capacity(self) -> Self:
        check_rating(self)
        return self

    @property
    def capacity(self) -> float:
        """In the unit of whichever key gives it."""
        return self.capacity_mw or self.capacity_t or self.capacity_per_year or 0.0


class Existing(Conversion, LayerSection):
    """Plants that stand already. Each is a site of its own, which takes no new plant."""

    like: str | None = None
    """Column of `"TECHNOLOGY.SIZE"`. Each plant takes from that size in `[plants]` every figure
    that this table does not give, or whose cell is empty."""
    capacity_mw: Quantity | None = None
    """Greatest output of power."""
    efficiency: Quantity | None = None
    """Power made as a share of the fuel's heating value."""
    capacity_t: Quantity | None = None
    """For plants that make no power, the tonnes a year that each can take, instead of
    `capacity_mw` and `efficiency`."""
    capacity_per_year: Quantity | None = None
    """Greatest yearly amount of `capacity_of`, in its unit, instead of `capacity_mw` or
    `capacity_t`."""
    operating_cost_per_year: Quantity = 0.0
    """Paid each year while it stands, whatever the output."""
    operating_cost_per_mwh: Quantity = 0.0
    """Paid on output of power."""
    operating_cost_per_t: Quantity = 0.0
    """Paid on each tonne used."""
    operating_cost_per_unit: Quantity = 0.0
    """Paid on each unit of `capacity_of`."""
    min_load: Quantity = 0.0
    """Least load, as a share of capacity."""
    co2_kg_per_t: SignedQuantity = 0.0
    """Emitted for each tonne used; negative where the plant stores carbon."""
    opens: Quantity | None = None
    """A year. A committed plant stands from the first phase that starts in it or later. An empty
    cell means from the start."""
    closes: Quantity | None = None
    """A year. The plant is gone from the first phase that starts in it or later. An empty cell
    means never."""
    may_close: Annotated[bool | str, PlainValidator(_flag)] = False
    """`true`, or a column of yes and no. The plan may shut such a plant for good, and so save its
    yearly cost."""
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
        if self.like is None:  # otherwise each row is checked once it is read
            check_rating(self)
        return self

    @property
    def inherited_keys(self) -> set[str]:
        """Those that `like` fills. A key that is given is not among them, even at its default."""
        return set(Plant.model_fields) - self.model_fields_set if self.like else set()

    def idle_keys(self) -> set[str]:
        return self.inherited_keys

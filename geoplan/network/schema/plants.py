"""The keys of plants: those that may be built, and those that stand already."""

from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, field_validator, model_validator

from geoplan.network.schema import ranges
from geoplan.network.schema.places import Storage, at_most_one
from geoplan.study.ranges import COUNT, EFFICIENCY, SHARE, YEAR, Divisor, Range, price, ratio, usual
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


_IN_T, _IN_MWH = ranges.amount_in("t"), ranges.amount_in("MWh")
_GIVE_UNIT = "Check its unit, and that the product's unit is given"
_PER_MWH = (
    usual("MWh/MWh", 0.005, 1.3, convert=_IN_MWH, advice=_GIVE_UNIT),
    usual("t/MWh", 0.0005, 5, convert=_IN_T, advice=_GIVE_UNIT),
)
_PER_T = (
    usual("t/t", 0.002, 10, convert=_IN_T, advice=_GIVE_UNIT),
    usual("MWh/t", 0.005, 40, convert=_IN_MWH),
)
_NEEDS = usual("t/t", 0, 20, convert=_IN_T), usual("MWh/t", 0.002, 15, convert=_IN_MWH)
_BLEND = usual(
    "share", 0.002, 1, per=lambda f: f.prefix.split(".")[-2] in ("moisture", *f.study.feedstocks)
)
_CAPACITY_MW = (
    usual("MW", 0.02, 4000),
    ratio(
        "MW",
        0,
        20,
        lambda f: ranges.fuel_mw(f) * f[".efficiency"],
        "{given} is {ratio} times what all the fuel could run",
        advice="Check its unit, and that of the supply",
    ),
)
_CAPACITY_T = usual("t/year", 500, 2e7), ranges.beside_supply(20)
_CAPACITY_PER_YEAR = (
    usual("t/year", 100, 2e7, convert=_IN_T),
    usual("MWh/year", 200, 3e7, convert=_IN_MWH),
    ranges.beside_supply(20, convert=_IN_T),
)


def _by_capacity(unit: str, *limits: tuple[float, float]) -> tuple[Range, ...]:
    """The ranges of a plant's cost for each MW, tonne taken, rated tonne and rated MWh."""
    capacities: list[Divisor] = [
        lambda f: f[".capacity_mw"],
        lambda f: f[".capacity_t"],
        lambda f: f[".capacity_per_year"] * (1 / _IN_T(f)),
        lambda f: f[".capacity_per_year"] * (1 / _IN_MWH(f)),
    ]
    return tuple(price(unit, *own, per=per) for own, per in zip(limits, capacities, strict=True))


_FIXED_COST = _by_capacity("money/year", (3000, 2e6), (0.5, 300), (0.5, 2000), (0.2, 200))
_COST_PER_MWH = price("money/MWh", 0.5, 150)
_COST_PER_T = price("money/t", 0.5, 500)
_COST_PER_UNIT = (
    price("money/t", 0.5, 2000, convert=ranges.for_each("t")),
    price("money/MWh", 0.3, 150, convert=ranges.for_each("MWh")),
)


def _flag(value: object) -> bool | str:
    if not isinstance(value, bool | str):
        raise ValueError(f"{value!r} is not allowed here. Give true, or a column of yes and no")
    return value


class BlendLimit(Section):
    """Limits what the plant uses, in every season. If NAME is a feedstock or a product, the limit
    is on its share of the tonnes. Otherwise NAME is a property, such as `moisture`, and the limit
    is on its mean by tonnes."""

    min: Annotated[float | None, _BLEND] = None
    """Least share, or least mean."""
    max: Annotated[float | None, _BLEND] = None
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
    makes_per_mwh: Annotated[dict[str, NonNegative], _PER_MWH, ranges.BALANCES] = {}
    """Units of each product from a MWh of input: `{ heat = 0.5 }`."""
    makes_per_t: Annotated[dict[str, OneOrEach[NonNegative]], _PER_T, ranges.BALANCES] = {}
    """Units of each product from a tonne: `{ pellets = 0.85 }`, or by input,
    `{ pellets = { straw = 0.85, chips = 0.5 } }`."""
    needs_per_t: Annotated[dict[str, NonNegative], _NEEDS] = {}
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

    capacity_mw: Annotated[Positive | None, _CAPACITY_MW] = None
    """Greatest output of power."""
    efficiency: Annotated[Efficiency | None, EFFICIENCY] = None
    """Power made as a share of the fuel's heating value."""
    capacity_t: Annotated[Positive | None, _CAPACITY_T] = None
    """For a plant that makes no power, the tonnes a year that it can take, instead of
    `capacity_mw` and `efficiency`."""
    capacity_per_year: Annotated[Positive | None, _CAPACITY_PER_YEAR] = None
    """Greatest yearly amount of `capacity_of`, in its unit, instead of `capacity_mw` or
    `capacity_t`."""
    capital_cost: Annotated[
        NonNegative, _by_capacity("money", (2e5, 2e7), (10, 5000), (10, 3e4), (5, 3000))
    ] = 0.0
    """Paid once."""
    operating_cost_per_year: Annotated[NonNegative, _FIXED_COST] = 0.0
    """Paid each year, whatever the output."""
    operating_cost_per_mwh: Annotated[NonNegative, _COST_PER_MWH] = 0.0
    """Paid on output of power."""
    operating_cost_per_t: Annotated[NonNegative, _COST_PER_T] = 0.0
    """Paid on each tonne used."""
    operating_cost_per_unit: Annotated[NonNegative, _COST_PER_UNIT] = 0.0
    """Paid on each unit of `capacity_of`."""
    min_load: Annotated[Share, SHARE] = 0.0
    """Least load of a plant that is built, as a share of its capacity."""
    co2_kg_per_t: Annotated[float, ranges.CO2_PER_T] = 0.0
    """Emitted for each tonne used; negative where the plant stores carbon."""
    grows_to: str | None = None
    """The name of a larger size of this technology. The plant may have any capacity between the
    two sizes. `capital_cost` and `operating_cost_per_year` are interpolated linearly."""
    sites: Filter = {}
    """Where this size may stand: a condition on the sites' columns, shaped like any `filter`."""
    max_count: Annotated[int | None, Field(ge=0), COUNT] = None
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
    capacity_mw: Annotated[Quantity | None, _CAPACITY_MW] = None
    """Greatest output of power."""
    efficiency: Annotated[Quantity | None, EFFICIENCY] = None
    """Power made as a share of the fuel's heating value."""
    capacity_t: Annotated[Quantity | None, _CAPACITY_T] = None
    """For plants that make no power, the tonnes a year that each can take, instead of
    `capacity_mw` and `efficiency`."""
    capacity_per_year: Annotated[Quantity | None, _CAPACITY_PER_YEAR] = None
    """Greatest yearly amount of `capacity_of`, in its unit, instead of `capacity_mw` or
    `capacity_t`."""
    operating_cost_per_year: Annotated[Quantity, _FIXED_COST] = 0.0
    """Paid each year while it stands, whatever the output."""
    operating_cost_per_mwh: Annotated[Quantity, _COST_PER_MWH] = 0.0
    """Paid on output of power."""
    operating_cost_per_t: Annotated[Quantity, _COST_PER_T] = 0.0
    """Paid on each tonne used."""
    operating_cost_per_unit: Annotated[Quantity, _COST_PER_UNIT] = 0.0
    """Paid on each unit of `capacity_of`."""
    min_load: Annotated[Quantity, SHARE] = 0.0
    """Least load, as a share of capacity."""
    co2_kg_per_t: Annotated[SignedQuantity, ranges.CO2_PER_T] = 0.0
    """Emitted for each tonne used; negative where the plant stores carbon."""
    opens: Annotated[Quantity | None, YEAR] = None
    """A year. A committed plant stands from the first phase that starts in it or later. An empty
    cell means from the start."""
    closes: Annotated[Quantity | None, YEAR] = None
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

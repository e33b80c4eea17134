"""A network study as arrays.

Each array declares its axes:

- `future`, `phase`, `season`: when. Each has length 1 in a study that does not use it. A figure of
  operation has the first two, since a future or a phase may set it.
- `supply`, `depot`, `site`, `market`: where; `place` is any of the first three. Each plant that
  stands already is a site of its own, and the markets of power and of all products share one axis.
- `plant`: one option, that is one size of one technology, at one site.
- `feedstock`; `step`, one of its prices; `fuel`, a feedstock as it reaches a site; `product`, of
  which the first is power; `commodity`, any of them.

Amounts and costs are a year. An infinite distance or cost means that there is no route.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints

POWER = 0
"""Its place on the product axis. Its rates are in MW; those of other products, in units a year."""
BY_TONNES = -1
"""The rating of a plant whose capacity is in tonnes of all its inputs together."""

LegName = Literal["direct", "inbound", "onward", "transfer", "delivery"]
ENDS: dict[LegName, tuple[str, str]] = {
    "direct": ("supply", "site"),
    "inbound": ("supply", "depot"),
    "onward": ("depot", "site"),
    "transfer": ("site", "to_site"),
    "delivery": ("site", "market"),
}
"""The axes of each leg's origins and destinations. The first three carry feedstocks."""

Table = TypeVar("Table")


@dataclass(frozen=True, kw_only=True)
class Periods:
    """When things happen. A list of names is empty where the study does not use that axis."""

    futures: Annotated[list[str], "future"]
    probability: Annotated[Floats, "future"]
    phases: list[int]
    phase_weight: Annotated[Floats, "phase"]
    capital_scale: Annotated[Floats, "phase"]
    max_capital: Annotated[Floats, "phase"]
    phase_demand_scale: Annotated[Floats, "phase"]
    """Its own part of `demand_scale`."""
    demand_scale: Annotated[Floats, "future phase"]
    seasons: list[str]
    season_share: Annotated[Floats, "season"]
    """Of the year's days."""
    season_months: Annotated[Floats, "season"]

    @property
    def weight(self) -> Floats:  # future, phase; adds up to 1
        return np.outer(self.probability, self.phase_weight)


@dataclass(frozen=True, kw_only=True)
class Storage:
    """In tonnes, or for products in their units, with a last axis `product`.

    Where nothing may be stored, `most` is 0.
    """

    cost_per_month: Annotated[Floats, "future phase place"]
    loss_per_month: Annotated[Floats, "place"]
    capacity_cost: Annotated[Floats, "future phase place"]
    most: Annotated[Floats, "place"]

    @classmethod
    def none(cls, *shape: int) -> Self:
        """Of one year."""
        zeros, yearly = np.zeros(shape), np.zeros((1, 1, *shape))
        return cls(cost_per_month=yearly, loss_per_month=zeros, capacity_cost=yearly, most=zeros)

    @property
    def allowed(self) -> Flags:
        return self.most > 0


@dataclass(frozen=True, kw_only=True)
class Feedstocks:
    names: list[str]
    mwh_per_t: Annotated[Floats, "feedstock"]
    co2_t_per_t: Annotated[Floats, "future phase feedstock"]
    """As hauled."""
    harvest: Annotated[Floats, "feedstock season"]
    """The share of the year's tonnes that comes then."""


@dataclass(frozen=True, kw_only=True)
class Products:
    """`power`, then the study's own."""

    names: list[str]
    max_unsold_share: Annotated[Floats, "product"]
    """Infinite for no limit. It is 0 for power, all of which must be sent."""
    unsold_cost: Annotated[Floats, "future phase product"]
    storage: Storage
    """At the sites."""

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, kw_only=True)
class Supply:
    """The scales of supply and of prices are applied."""

    ids: Annotated[list[str], "place"]
    tonnes: Annotated[Floats, "future phase feedstock place step"]
    """At each price alone. The cheapest step is first."""
    price_per_t: Annotated[Floats, "future phase feedstock place step"]
    collect_share: Annotated[Floats, "future phase"]
    max_buyers: int | None
    storage: Storage

    @cached_property
    def offered_t(self) -> Floats:  # future, phase, feedstock, supply
        return np.asarray(self.tonnes.sum(axis=-1))


@dataclass(frozen=True, kw_only=True)
class Places:
    """Sites or depots."""

    ids: Annotated[list[str], "place"]
    fixed_cost: Annotated[Floats, "future phase place"]
    capital: Annotated[Floats, "place"]
    """Of a depot, before `capital_scale`. Zero at sites."""
    cost_per_t: Annotated[Floats, "future phase place"]
    """On a depot's intake. Zero at sites."""
    max_intake_t: Annotated[Floats, "place"]
    capacity_t: Annotated[Floats, "place"]
    """A depot's greatest rate of intake. Infinite at sites."""
    forced: Annotated[Flags, "place"]
    """Open from the first phase. Never true of an existing plant's site."""
    allowed: Annotated[Flags, "place"]
    stands_from: Annotated[Ints, "place"]
    stands_until: Annotated[Ints, "place"]
    """For an existing plant's site, its first phase and the phase after its last. For a candidate,
    0 and -1."""
    may_close: Annotated[Flags, "place"]
    storage: Storage
    max_open: int | None
    """Of the candidates."""

    @property
    def existing(self) -> Flags:
        return self.stands_until >= 0


@dataclass(frozen=True, kw_only=True)
class Treatment:
    """What depots do to a tonne."""

    mass_share: float
    energy_share: float
    co2_t_per_t: Annotated[Floats, "future phase"]
    """On intake."""
    required: bool


@dataclass(frozen=True)
class Rates:
    """What a tonne, a MWh or a unit that is sent costs and emits. Legs may share these arrays."""

    cost: Floats  # origin, destination
    co2_table: Floats  # origin, destination; any value where there is no route
    co2_factor: float
    """Times the table, tonnes of CO2. So the table can be the distances themselves."""


@dataclass(frozen=True, kw_only=True)
class Leg:
    """The links of one feedstock or product from one kind of node to another.

    The destinations of a delivery are the markets of its product. No site has a route to itself.
    """

    name: LegName
    good: int
    """Its feedstock, or its product."""
    km: Floats  # origin, destination
    rates: Annotated[list[list[Rates]], "future phase"]
    """In every year, a cost is finite exactly where `km` is."""
    gain: Floats | None = None  # origin, destination
    """Where there are losses, the share that arrives. It is above 0, and 1 with no route."""
    capital: Floats | None = None  # origin, destination
    """Where a link needs a connection, what that costs before `capital_scale`."""


@dataclass(frozen=True, kw_only=True)
class Plants:
    """Each option at each candidate site, site by site; then the plants that stand already.

    Figures by commodity are for a tonne or a unit that the plant takes. Power is made in MWh.
    """

    options: list[tuple[str, str]]
    """The technology and the size of each option that may be built."""
    max_count: Annotated[Floats, "option"]
    site: Annotated[Ints, "plant"]
    """Ascending."""
    option: Annotated[Ints, "plant"]
    """-1 for one that stands already."""
    allowed: Annotated[Flags, "plant"]
    """Whether its site passes its filter."""
    rating: Annotated[Ints, "plant"]
    """The commodity in which its capacity is given, or `BY_TONNES`."""
    capacity: Annotated[Floats, "plant"]
    """MW, or else tonnes or units a year."""
    max_growth: Annotated[Floats, "plant"]
    """The most that may be added to its capacity."""
    mw_per_capacity: Annotated[Floats, "plant"]
    """The most power that a unit of its capacity makes from what counts towards it."""
    min_load: Annotated[Floats, "plant"]
    """A share of the capacity built."""
    efficiency: Annotated[Floats, "plant"]
    capital: Annotated[Floats, "plant"]
    """Paid once, before the phase's `capital_scale` and any grant."""
    growth_capital: Annotated[Floats, "plant"]
    """For each unit of capacity that is added."""
    operating_cost: Annotated[Floats, "future phase plant"]
    growth_operating_cost: Annotated[Floats, "future phase plant"]
    accepts: Annotated[Flags, "plant commodity"]
    load: Annotated[Floats, "plant commodity"]
    """What counts towards its capacity."""
    yields: Annotated[Floats, "plant commodity product"]
    needs: Annotated[Floats, "plant commodity product"]
    cost: Annotated[Floats, "future phase plant commodity"]
    co2_t: Annotated[Floats, "future phase plant commodity"]
    blends: list[str]
    """The feedstocks, products and properties that some blend limits."""
    content: Annotated[Floats, "blend commodity"]
    """A property's value; or 1 for the commodity named, and 0 for the others."""
    min_content: Annotated[Floats, "plant blend"]
    max_content: Annotated[Floats, "plant blend"]
    """Infinite, with its sign, for no limit."""
    count_tonnes: bool
    """Whether some figure of some plant is by the tonne."""

    def __len__(self) -> int:
        return len(self.site)

    @property
    def existing(self) -> Flags:
        return self.option < 0

    @cached_property
    def technology(self) -> Ints:  # plant; -1 for one that stands already
        names = list(dict.fromkeys(technology for technology, _ in self.options))
        numbers = [names.index(technology) for technology, _ in self.options]
        return np.array([*numbers, -1], np.intp)[self.option]


@dataclass(frozen=True, kw_only=True)
class Markets:
    """Power's markets, then each product's. An id is unique within its product.

    Rates are in MW for power, else in units a year. Other figures are for a MWh or a unit received.
    """

    ids: Annotated[list[str], "market"]
    product: Annotated[Ints, "market"]
    """Ascending."""
    least: Annotated[Floats, "future phase market"]
    most: Annotated[Floats, "future phase market"]
    """Rates, before `demand_scale`. The most may be infinite."""
    profile: Annotated[Floats, "future phase season market"]
    """The season's mean rate over the year's."""
    price: Annotated[Floats, "future phase season market"]
    shortfall_cost: Annotated[Floats, "future phase market"]
    """Infinite where the least must be met."""
    avoided_co2_t: Annotated[Floats, "future phase market"]

    def first_of(self, product: int) -> int:
        return int(np.searchsorted(self.product, product))


@dataclass(frozen=True, kw_only=True)
class Carbon:
    max_t: Annotated[Floats, "phase"]
    """On net emissions in every future; infinite for no cap."""
    price_per_t: Annotated[Floats, "future phase"]
    max_mean_t: float = np.inf
    """On the mean over futures and phases. Only the plans of a front have it."""


@dataclass(frozen=True)
class Fuels:
    """What plants burn. A depot's output is a fuel of its own where real tonnes count."""

    names: list[str]
    feedstock: Ints  # fuel
    mwh_per_t: Floats  # fuel
    treated: Ints  # feedstock: the fuel that a depot makes of it
    per_treated_t: float
    """Tonnes of that fuel in a tonne from a depot. Where the two are pooled, it is by heat."""


@dataclass(frozen=True)
class Commodities:
    """The feedstocks, then what depots make of each, then power and the other products."""

    feedstock: Ints  # commodity: the one that it is or was, or -1
    fuel: Ints  # commodity: its position among `Problem.fuels`, which is its own, or -1
    product: Ints  # commodity, or -1
    amount: Floats  # season, commodity
    """The tonnes, MWh or units in one unit of a flow. Products are measured by their rate."""

    @property
    def power(self) -> int:
        """Its position. The other products follow."""
        return int(np.count_nonzero(self.product < 0))

    def named(self, at: dict[str, Ints]) -> dict[str, Ints]:
        """The index with the axes by which scripts and results know its commodities."""
        axes = ("feedstock", "fuel", "product")
        return at | {axis: getattr(self, axis)[at["commodity"]] for axis in axes}


@dataclass(frozen=True)
class Connections:
    """Those that could be built, by leg, origin and destination."""

    product: Ints
    site: Ints
    to_site: Ints  # or -1
    market: Ints  # or -1
    km: Floats
    capital: Floats


@dataclass(frozen=True)
class Contracts:
    """With `max_buyers`, each pair of a supply point and a buyer that has a route."""

    supply: Ints
    site: Ints  # or -1
    depot: Ints  # or -1


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything that a plan's cost depends on."""

    periods: Periods
    hours: float
    annuity: float
    """The yearly cost of a capital of 1, after any grant."""
    feedstocks: Feedstocks
    products: Products
    supply: Supply
    depots: Places
    treatment: Treatment
    sites: Places
    legs: list[Leg]
    """Those that the study has, in the order of `ENDS` and then of their goods."""
    plants: Plants
    markets: Markets
    carbon: Carbon

    def legs_of(self, *names: LegName) -> list[Leg]:
        return [leg for leg in self.legs if leg.name in names]

    @cached_property
    def counts_tonnes(self) -> bool:
        """Whether some rule at a site counts real tonnes of fuel, and not only their heat."""
        return self.plants.count_tonnes or bool(self.sites.storage.allowed.any())

    @cached_property
    def fuels(self) -> Fuels:
        names, heat = self.feedstocks.names, self.feedstocks.mwh_per_t
        raw, gain = np.arange(len(names)), self.treatment.energy_share / self.treatment.mass_share
        if not (self.depots.ids and self.counts_tonnes):
            return Fuels(names, raw, heat, raw, gain)
        names = [*names, *(f"{name} (treated)" for name in names)]
        return Fuels(names, np.tile(raw, 2), np.append(heat, heat * gain), raw + len(raw), 1.0)

    @cached_property
    def commodities(self) -> Commodities:
        raw, products = np.arange(len(self.feedstocks.names)), np.arange(len(self.products))
        fuel = np.full(2 * len(raw) + len(products), -1)
        fuel[: len(self.fuels.names)] = np.arange(len(self.fuels.names))
        rates = np.outer(self.periods.season_share, self.units_per_rate)
        return Commodities(
            feedstock=np.concatenate([raw, raw, np.full(len(products), -1)]),
            fuel=fuel,
            product=np.append(np.full(2 * len(raw), -1), products),
            amount=np.hstack([np.ones((len(rates), 2 * len(raw))), rates]),
        )

    @cached_property
    def units_per_rate(self) -> Floats:  # product
        """MWh in a year at 1 MW; and 1 for other products."""
        return np.append(self.hours, np.ones(len(self.products) - 1))

    @cached_property
    def load_per_capacity(self) -> Floats:  # plant
        """The load of a year at a capacity of 1."""
        return np.where(self.plants.rating == self.commodities.power, self.hours, 1.0)

    @cached_property
    def uses(self) -> Flags:  # plant, product
        """Whether each plant takes or needs each product."""
        plants = self.plants
        return np.asarray(plants.accepts[:, self.commodities.power :] | plants.needs.any(axis=1))

    @cached_property
    def offered_t(self) -> Floats:  # future, phase
        return np.asarray(self.supply.offered_t.sum(axis=(2, 3)))

    @cached_property
    def least(self) -> Floats:  # future, phase, season, market
        """The least rate that each market gets."""
        return self._scaled(self.markets.least)

    @cached_property
    def most(self) -> Floats:  # future, phase, season, market
        limited = np.isfinite(self.markets.most)
        scaled = self._scaled(np.where(limited, self.markets.most, 0))
        return np.where(limited[:, :, None], scaled, np.inf)

    def _scaled(self, rate: Floats) -> Floats:
        return self.markets.profile * (self.periods.demand_scale[:, :, None] * rate)[:, :, None]

    @cached_property
    def connections(self) -> Connections:
        positions, figures = [np.zeros((4, 0), np.intp)], [np.zeros((2, 0))]
        for leg in self.legs:
            if leg.capital is not None:
                site, end = at = np.nonzero(np.isfinite(leg.km))
                none, market = np.full(len(site), -1), self.markets.first_of(leg.good) + end
                ends = (end, none) if leg.name == "transfer" else (none, market)
                positions.append(np.stack([np.full(len(site), leg.good), site, *ends]))
                figures.append(np.stack([leg.km[at], leg.capital[at]]))
        return Connections(*np.hstack(positions), *np.hstack(figures))

    @cached_property
    def contracts(self) -> Contracts:
        found = [np.zeros((3, 0), np.intp)]
        names: tuple[LegName, ...] = ("direct", "inbound") if self.supply.max_buyers else ()
        for name in names:
            offered = self.supply.offered_t.sum(axis=(0, 1)) > 0
            routed = [
                np.isfinite(leg.km) & offered[leg.good, :, None] for leg in self.legs_of(name)
            ]
            if routed:
                supply, buyer = np.nonzero(np.any(routed, axis=0))
                none = np.full(len(supply), -1)
                found.append(np.stack([supply, *((buyer, none), (none, buyer))[name != "direct"]]))
        return Contracts(*np.hstack(found))

    def future(self, number: int) -> Self:
        """The problem of one future alone."""
        alone = taken(self, "future", slice(number, number + 1))
        legs = [taken(leg, "future", slice(number, number + 1)) for leg in self.legs]
        return replace(alone, legs=legs, periods=replace(alone.periods, probability=np.ones(1)))


def _axes(field: Any) -> list[str]:
    return str(getattr(field.type, "__metadata__", [""])[0]).split()


def taken(table: Table, axis: str, members: Ints | slice) -> Table:
    """The table with only some members of an axis, in each field that declares it."""
    assert is_dataclass(table) and not isinstance(table, type)
    changes: dict[str, Any] = {}
    for field in fields(table):
        value, axes = getattr(table, field.name), _axes(field)
        if is_dataclass(value):
            changes[field.name] = taken(value, axis, members)
        elif axis in axes and isinstance(value, list):
            changes[field.name] = [value[row] for row in np.arange(len(value))[members].tolist()]
        elif axis in axes:
            changes[field.name] = value[(slice(None),) * axes.index(axis) + (members,)]
    return replace(table, **changes)


def concatenated(tables: Sequence[Table], axis: str) -> Table:
    """The tables one after the other along an axis. A field without that axis is the first's."""
    first, changes = tables[0], {}
    assert is_dataclass(first) and not isinstance(first, type)
    for field in fields(first):
        values, axes = [getattr(table, field.name) for table in tables], _axes(field)
        if is_dataclass(values[0]):
            changes[field.name] = concatenated(values, axis)
        elif axis in axes and isinstance(values[0], list):
            changes[field.name] = [row for value in values for row in value]
        elif axis in axes:
            changes[field.name] = np.concatenate(values, axes.index(axis))
    return replace(first, **changes)

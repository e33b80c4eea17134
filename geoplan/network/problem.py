"""A network study as arrays.

Each array's comment names its axes:

- `future`, `phase`, `season`: when. Each has length 1 in a study that does not use it.
- `supply`, `depot`, `site`, `market`: where. Each plant that stands already is a site of its own,
  and the markets of power and of every product share one axis.
- `plant`: one option, that is one size of one technology, at one site.
- `feedstock`; `fuel`, a feedstock as it reaches a site; `product`, of which the first is power.

Amounts and costs are a year. An infinite cost means that there is no route.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints

POWER = 0
"""Its place on the product axis. Its rates are in MW; those of other products, in units a year."""


@dataclass(frozen=True, kw_only=True)
class Periods:
    """When things happen. A list of names is empty where the study does not use that axis."""

    futures: list[str]
    probability: Floats  # future; adds up to 1
    phases: list[int]
    phase_weight: Floats  # phase; adds up to 1
    capital_scale: Floats  # phase
    max_capital: Floats  # phase
    phase_demand_scale: Floats  # phase: its own part of `demand_scale`
    demand_scale: Floats  # future, phase
    supply_scale: Floats  # future, phase
    price_scale: Floats  # future, phase
    seasons: list[str]
    season_share: Floats  # season: of the year's days
    season_months: Floats  # season: how many

    @property
    def weight(self) -> Floats:  # future, phase
        return np.outer(self.probability, self.phase_weight)


@dataclass(frozen=True, kw_only=True)
class Storage:
    """By place. Where nothing may be stored, `max_t` is 0."""

    cost_per_t_month: Floats
    loss_per_month: Floats
    capacity_cost_per_t_year: Floats
    max_t: Floats

    @classmethod
    def none(cls, places: int) -> Self:
        return cls(**{field.name: np.zeros(places) for field in fields(cls)})

    @property
    def allowed(self) -> Flags:
        return self.max_t > 0


@dataclass(frozen=True, kw_only=True)
class Feedstocks:
    names: list[str]
    mwh_per_t: Floats  # feedstock
    co2_t_per_t: Floats  # feedstock: as hauled
    harvest: Floats  # feedstock, season: the share of the year's tonnes that comes then


@dataclass(frozen=True, kw_only=True)
class Supply:
    ids: list[str]
    tonnes: Floats  # feedstock, supply; before any scale
    price_per_t: Floats  # feedstock, supply; before any scale
    storage: Storage


@dataclass(frozen=True, kw_only=True)
class Places:
    """Sites or depots."""

    ids: list[str]
    fixed_cost: Floats
    max_intake_t: Floats
    forced: Flags
    """Open from the first phase. Never true of an existing plant's site."""
    allowed: Flags
    stands_until: Ints
    """For an existing plant's site, the number of phases in which it stands; -1 for a candidate."""
    cost_per_t: Floats
    """On a depot's intake. Zero at sites."""
    storage: Storage
    max_open: int | None
    """Of the candidates."""

    @property
    def existing(self) -> Flags:
        return self.stands_until >= 0


@dataclass(frozen=True, kw_only=True)
class Treatment:
    """What depots do to a tonne."""

    mass_share: float = 1.0
    energy_share: float = 1.0
    co2_t_per_t: float = 0.0
    """On intake."""
    required: bool = False


@dataclass(frozen=True, kw_only=True)
class Leg:
    """Hauls from every origin to every destination. A leg that the study lacks has no routes."""

    km: Floats  # origin, destination
    cost_per_t: Floats  # feedstock, origin, destination; a broadcast where one tariff serves all
    co2_t_per_t_km: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Plants:
    """Each option at each candidate site, site by site; then the plants that stand already.

    A plant's throughput is its fuel's heat in MWh, or for one that `counts_tonnes`, its tonnes.
    """

    options: list[tuple[str, str]]
    """The technology and the size of each option that may be built."""
    site: Ints  # plant; ascending
    option: Ints  # plant; -1 for one that stands already
    counts_tonnes: Flags  # plant: it has `capacity_t`, and makes no power
    capacity: Floats  # plant: MW of output, or tonnes a year where it `counts_tonnes`
    min_load: Floats  # plant: a share of capacity
    efficiency: Floats  # plant: 0 where it `counts_tonnes`
    capital: Floats  # plant: paid once, before `capital_scale`
    annuity: Floats  # plant: `capital` as a yearly cost
    operating_cost: Floats  # plant: a year
    cost_per_mwh: Floats  # plant: of output
    cost_per_t: Floats  # plant
    co2_t_per_t: Floats  # plant
    accepts: Flags  # plant, feedstock
    makes_per_mwh: Floats  # plant, product: from a MWh of fuel. Power's column is 0
    makes_per_t: Floats  # plant, feedstock, product. Power's column is 0

    def __len__(self) -> int:
        return len(self.site)

    @property
    def existing(self) -> Flags:
        return self.option < 0

    @property
    def capacity_mw(self) -> Floats:
        return np.where(self.counts_tonnes, 0.0, self.capacity)

    @property
    def fixed_cost(self) -> Floats:
        """A year's, whether it runs or not, before `capital_scale`."""
        return self.annuity + self.operating_cost

    @cached_property
    def technology(self) -> Ints:  # plant; -1 for one that stands already
        names = list(dict.fromkeys(technology for technology, _ in self.options))
        numbers = [names.index(technology) for technology, _ in self.options]
        return np.array([*numbers, -1], np.intp)[self.option]


@dataclass(frozen=True, kw_only=True)
class Markets:
    """Power's markets, then each product's. An id is unique within its product.

    Rates are in MW for power, else in units a year. Prices are for a MWh or a unit.
    """

    ids: list[str]
    product: Ints  # market; ascending
    least: Floats  # market: a rate, before any scale
    most: Floats  # market: a rate, before any scale; may be infinite
    profile: Floats  # market, season: the season's mean rate over the year's
    price: Floats  # market
    shortfall_cost: Floats  # market: infinite where the least must be met
    avoided_co2_t: Floats  # market: for a MWh or a unit received
    co2_t_per_km: Floats  # market: for a unit carried
    km: Floats  # site, market
    cost: Floats  # site, market: of carrying a MWh or a unit


@dataclass(frozen=True, kw_only=True)
class Carbon:
    max_t: Floats  # phase: on net emissions in every future; infinite for no cap
    price_per_t: float = 0.0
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


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Everything that a plan's cost depends on."""

    periods: Periods
    hours: float
    feedstocks: Feedstocks
    products: list[str]
    """`power`, then the study's own."""
    supply: Supply
    collect_share: float
    depots: Places
    treatment: Treatment
    sites: Places
    direct: Leg  # supply to site
    inbound: Leg  # supply to depot
    onward: Leg  # depot to site, for a tonne that leaves
    plants: Plants
    markets: Markets
    carbon: Carbon

    @cached_property
    def counts_tonnes(self) -> bool:
        """Whether some rule at a site counts real tonnes of fuel, and not only their heat."""
        plants = self.plants
        per_t = plants.counts_tonnes, plants.cost_per_t, plants.co2_t_per_t, plants.makes_per_t
        return any(part.any() for part in (*per_t, self.sites.storage.allowed))

    @cached_property
    def fuels(self) -> Fuels:
        names, heat = self.feedstocks.names, self.feedstocks.mwh_per_t
        raw, gain = np.arange(len(names)), self.treatment.energy_share / self.treatment.mass_share
        if not (self.depots.ids and self.counts_tonnes):
            return Fuels(names, raw, heat, raw, gain)
        names = [*names, *(f"{name} (treated)" for name in names)]
        return Fuels(names, np.tile(raw, 2), np.append(heat, heat * gain), raw + len(raw), 1.0)

    @cached_property
    def units_per_rate(self) -> Floats:  # product
        """MWh in a year at 1 MW; and 1 for other products."""
        return np.append(self.hours, np.ones(len(self.products) - 1))

    @cached_property
    def offered_t(self) -> Floats:  # future, phase
        return self.periods.supply_scale * float(self.supply.tonnes.sum())

    @cached_property
    def least(self) -> Floats:  # future, phase, season, market
        """The least rate that each market gets."""
        return self._scaled(self.markets.least)

    @cached_property
    def most(self) -> Floats:  # future, phase, season, market
        limited = np.isfinite(self.markets.most)
        return np.where(limited, self._scaled(np.where(limited, self.markets.most, 0)), np.inf)

    def _scaled(self, rate: Floats) -> Floats:
        return self.periods.demand_scale[:, :, None, None] * (self.markets.profile.T * rate)

    def future(self, number: int) -> Self:
        """The problem of one future alone."""
        periods, one = self.periods, slice(number, number + 1)
        alone = replace(
            periods,
            futures=periods.futures[one],
            probability=np.ones(1),
            demand_scale=periods.demand_scale[one],
            supply_scale=periods.supply_scale[one],
            price_scale=periods.price_scale[one],
        )
        return replace(self, periods=alone)

    def part(self, supply: Ints, depots: Ints, sites: Ints, markets: Ints) -> Self:
        """The problem of some places alone. Each array of positions is ascending."""
        points, outlets = self.supply, self.markets
        plants = _take(self.plants, np.flatnonzero(np.isin(self.plants.site, sites)), "options")
        lines = np.ix_(sites, markets)
        return replace(
            self,
            supply=replace(
                _take(points, supply, "tonnes", "price_per_t"),
                tonnes=points.tonnes[:, supply],
                price_per_t=points.price_per_t[:, supply],
            ),
            depots=_take(self.depots, depots),
            sites=_take(self.sites, sites),
            direct=_between(self.direct, supply, sites),
            inbound=_between(self.inbound, supply, depots),
            onward=_between(self.onward, depots, sites),
            plants=replace(plants, site=np.searchsorted(sites, plants.site)),
            markets=replace(
                _take(outlets, markets, "km", "cost"),
                km=outlets.km[lines],
                cost=outlets.cost[lines],
            ),
        )


def _take(table: Any, rows: Ints, *others: str) -> Any:
    """A dataclass with only some rows of each field, but for the `others`."""

    def cut(value: Any) -> Any:
        if isinstance(value, list):
            return [value[row] for row in rows.tolist()]
        if isinstance(value, Storage):
            return _take(value, rows)
        return value[rows] if isinstance(value, np.ndarray) else value

    names = [field.name for field in fields(table) if field.name not in others]
    return replace(table, **{name: cut(getattr(table, name)) for name in names})


def _between(leg: Leg, origins: Ints, destinations: Ints) -> Leg:
    km, cost = leg.km[np.ix_(origins, destinations)], distinct_tariffs(leg)
    cost = np.broadcast_to(
        cost[:, origins[:, None], destinations], (len(leg.cost_per_t), *km.shape)
    )
    return replace(leg, km=km, cost_per_t=cost)


def distinct_tariffs(leg: Leg) -> Floats:
    """`cost_per_t`, with one feedstock standing for all where they share a tariff."""
    return leg.cost_per_t[:1] if leg.cost_per_t.strides[0] == 0 else leg.cost_per_t

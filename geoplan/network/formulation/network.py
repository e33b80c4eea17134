"""A study as one commodity network: commodities, links, converters and stores.

A node is a place of some kind: `supply`, `depot`, `site` or `market`. Each kind is an axis. This
module translates the study's own terms into the general parts, and gives each part the name and
the axes by which scripts and results know it. `flows` then treats all parts of a type alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.network.formulation.algebra import Axes, Index
from geoplan.network.plan import Design
from geoplan.network.problem import POWER, Leg, Problem, Storage, distinct_tariffs
from gisdata.geodesy import Flags, Floats, Ints

SLACK = 1.01
"""A stand-in for no limit is this much too high. If it were binding, it would distort prices."""


@dataclass(frozen=True)
class Commodities:
    """The feedstocks, then what depots make of each, then power and the other products."""

    feedstock: Ints  # commodity: the one that it is or was, or -1
    fuel: Ints  # commodity: its position among `Problem.fuels`, or -1
    product: Ints  # commodity, or -1
    amount: Floats  # season, commodity
    """The tonnes, MWh or units in one unit of a variable. Products are measured by their rate."""

    def named(self, at: Index) -> Index:
        """The index with the axes by which scripts and results know its commodities."""
        axes = ("feedstock", "fuel", "product")
        return at | {axis: getattr(self, axis)[at["commodity"]] for axis in axes}


@dataclass(frozen=True, kw_only=True)
class Route:
    """How one commodity moves between two kinds of node."""

    commodity: int
    origins: Flags  # future, phase, season, origin
    destinations: Flags  # phase, destination
    cost: Floats  # origin, destination: for a tonne, MWh or unit. Infinite where there is no link
    emitting: tuple[Floats, float] | None = None
    """Each link's emissions are its entry in this table, times this factor."""
    first_destination: int = 0
    """The position on its axis of the first destination in these arrays."""
    arrives_as: int
    gain: float = 1.0
    """What arrives for each unit that is sent."""
    limit: Floats | None = None  # future, phase, season, origin
    """Where an origin stores, what it can send in a season if it sends nothing in the others."""


@dataclass(frozen=True)
class Transport:
    name: str
    origin: str
    destination: str
    axes: Axes
    routes: list[Route]


@dataclass(frozen=True, kw_only=True)
class Converters:
    """Units that turn commodities into others. The figures are for a tonne that goes in."""

    axis: str
    node: str
    place: Ints  # unit
    accepts: Flags  # unit, commodity
    yields: Floats  # unit, commodity taken, commodity made
    cost: Floats  # unit, commodity
    co2_t: Floats  # unit, commodity


@dataclass(frozen=True)
class Stores:
    node: str
    goods: str
    terms: Storage
    most: Floats | None = None  # future, phase, place, commodity
    """More than any place has reason to hold, where that is known."""


@dataclass(frozen=True)
class Network:
    commodities: Commodities
    transports: list[Transport]
    plants: Converters
    treatment: Converters
    stores: list[Stores]


def to_network(problem: Problem, scope: Design) -> Network:
    goods = _commodities(problem)
    harvest = np.zeros((*problem.periods.weight.shape, len(problem.supply.ids), len(goods.fuel)))
    harvest[..., : len(problem.feedstocks.names)] = _yearly_t(problem).transpose(0, 1, 3, 2)
    stores = [
        Stores("supply", "feedstock", problem.supply.storage, SLACK * harvest),
        Stores("depot", "feedstock", problem.depots.storage),
        Stores("site", "fuel", problem.sites.storage),
    ]
    transports = [*_hauls(problem, scope), *_deliveries(problem, scope, goods)]
    return Network(goods, transports, _plants(problem, goods), _treatment(problem, goods), stores)


def _commodities(problem: Problem) -> Commodities:
    raw, products = np.arange(len(problem.feedstocks.names)), np.arange(len(problem.products))
    fuel = np.full(2 * len(raw) + len(products), -1)
    fuel[: len(problem.fuels.names)] = np.arange(len(problem.fuels.names))
    rates = np.outer(problem.periods.season_share, problem.units_per_rate)
    return Commodities(
        feedstock=np.concatenate([raw, raw, np.full(len(products), -1)]),
        fuel=fuel,
        product=np.append(np.full(2 * len(raw), -1), products),
        amount=np.hstack([np.ones((len(rates), 2 * len(raw))), rates]),
    )


def _yearly_t(problem: Problem) -> Floats:  # future, phase, feedstock, supply
    return problem.periods.supply_scale[:, :, None, None] * problem.supply.tonnes


def _always(problem: Problem, opened: Flags) -> Flags:  # future, phase, season, place
    futures, phases, seasons, _ = problem.least.shape
    return np.broadcast_to(opened[:, None], (futures, phases, seasons, opened.shape[1]))


def _hauls(problem: Problem, scope: Design) -> Iterator[Transport]:
    feedstocks, yearly_t = range(len(problem.feedstocks.names)), _yearly_t(problem)

    def tariffs(leg: Leg) -> Iterator[dict[str, Any]]:
        tables = list(distinct_tariffs(leg))  # feedstocks that share a tariff share one array
        emitting = (leg.km, leg.co2_t_per_t_km) if leg.co2_t_per_t_km else None
        return ({"cost": tables[f % len(tables)], "emitting": emitting} for f in feedstocks)

    for name, end, leg, opened in (
        ("flow_t", "site", problem.direct, scope.sites),
        ("to_depot_t", "depot", problem.inbound, scope.depots),
    ):
        routes = []
        for f, tariff in enumerate(tariffs(leg)):
            limit = yearly_t[:, :, f, None] * _share_in_reach(problem, f)
            shared = limit if problem.supply.storage.allowed.any() else None
            ends: dict[str, Any] = {"origins": limit > 0, "destinations": opened}
            routes.append(Route(commodity=f, arrives_as=f, limit=shared, **ends, **tariff))
        yield Transport(name, "supply", end, ("supply", end, "feedstock"), routes)

    fuels, stocked = problem.fuels, np.asarray(problem.supply.tonnes.any(axis=1))
    routes = [
        Route(
            commodity=len(feedstocks) + f,
            origins=_always(problem, scope.depots & stocked[f]),
            destinations=scope.sites,
            arrives_as=int(fuels.treated[f]),
            gain=fuels.per_treated_t,
            **tariff,
        )
        for f, tariff in enumerate(tariffs(problem.onward))
    ]
    yield Transport("from_depot_t", "depot", "site", ("depot", "site", "feedstock"), routes)


def _share_in_reach(problem: Problem, feedstock: int) -> Floats:  # season, supply
    """What is left in a season of a tonne from the latest harvest, or 0 if none can be kept."""
    storage, months = problem.supply.storage, problem.periods.season_months
    harvested = problem.feedstocks.harvest[feedstock] > 0
    kept = np.where(storage.allowed, (1 - storage.loss_per_month) ** months[:, None], 0)
    share = np.zeros(kept.shape)
    for season in [*range(len(months))] * 2:
        share[season] = 1 if harvested[season] else share[season - 1] * kept[season]
    return share


def _deliveries(problem: Problem, scope: Design, goods: Commodities) -> Iterator[Transport]:
    markets, routes = problem.markets, []
    for product, commodity in enumerate(np.flatnonzero(goods.product >= 0).tolist()):
        first, end = np.searchsorted(markets.product, [product, product + 1]).tolist()
        km, per_km = markets.km[:, first:end], markets.co2_t_per_km[first:end]
        route = Route(
            commodity=commodity,
            origins=_always(problem, scope.sites),
            destinations=np.ones((len(scope.sites), end - first), bool),
            cost=markets.cost[:, first:end],
            emitting=(np.where(np.isfinite(km), km, 0) * per_km, 1.0) if per_km.any() else None,
            first_destination=first,
            arrives_as=commodity,
        )
        routes.append(route)
    yield Transport("delivery_mw", "site", "market", ("site", "market"), [routes.pop(POWER)])
    if routes:
        yield Transport("product_flow", "site", "market", ("site", "product", "market"), routes)


def _plants(problem: Problem, goods: Commodities) -> Converters:
    plants, fuels, count = problem.plants, problem.fuels, len(goods.fuel)
    taken, made = np.flatnonzero(goods.fuel >= 0), np.flatnonzero(goods.product >= 0)
    per_mwh = plants.makes_per_mwh.copy()
    per_mwh[:, POWER] = plants.efficiency
    yields = np.zeros((len(plants), count, count))
    yields[:, taken[:, None], made] = (
        plants.makes_per_t[:, fuels.feedstock] + per_mwh[:, None] * fuels.mwh_per_t[:, None]
    )
    return Converters(
        axis="plant",
        node="site",
        place=plants.site,
        accepts=plants.accepts[:, goods.feedstock] & (goods.fuel >= 0),
        yields=yields,
        cost=plants.cost_per_t[:, None] + plants.cost_per_mwh[:, None] * yields[..., made[POWER]],
        co2_t=np.broadcast_to(plants.co2_t_per_t[:, None], yields.shape[:2]),
    )


def _treatment(problem: Problem, goods: Commodities) -> Converters:
    raw, shape = (
        np.arange(len(problem.feedstocks.names)),
        (len(problem.depots.ids), len(goods.fuel)),
    )
    yields = np.zeros((shape[1], shape[1]))
    yields[raw, len(raw) + raw] = problem.treatment.mass_share
    return Converters(
        axis="depot",
        node="depot",
        place=np.arange(shape[0]),
        accepts=np.broadcast_to(yields.any(axis=1), shape),
        yields=np.broadcast_to(yields, (shape[0], *yields.shape)),
        cost=np.broadcast_to(problem.depots.cost_per_t[:, None], shape),
        co2_t=np.full(shape, problem.treatment.co2_t_per_t),
    )

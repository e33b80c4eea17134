"""A study as one commodity network: commodities, links, converters and stores.

A node is a place of some kind: `supply`, `depot`, `site` or `market`. Each kind is an axis. This
module translates the study's own terms into the general parts, and gives each part the name and
the axes by which scripts and results know it. `flows` then treats all parts of a type alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.algebra import Axes
from geoplan.network.formulation.amounts import SLACK, most_available
from geoplan.network.plan import Design
from geoplan.network.problem import ENDS, POWER, Leg, LegName, Problem, Storage
from gisdata.geodesy import Flags, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Route:
    """How one commodity moves between two kinds of node."""

    leg: Leg
    commodity: int
    origins: Flags  # future, phase, season, origin
    destinations: Flags  # phase, destination
    first_destination: int = 0
    """The position on its axis of the leg's first destination."""
    arrives_as: int
    conversion: float = 1.0
    """The units of that commodity in each unit that arrives."""
    limit: Floats | None = None  # future, phase, season, origin
    """Where an origin stores, what it can send in a season if it sends nothing in the others."""


@dataclass(frozen=True)
class Transport:
    name: str
    leg: LegName
    axes: Axes
    routes: list[Route]


@dataclass(frozen=True, kw_only=True)
class Converters:
    """Units that turn commodities into others. The figures are for a tonne or a unit taken."""

    axis: str
    place: Ints  # unit
    accepts: Flags  # unit, commodity
    yields: Floats  # unit, commodity taken, commodity made from `first_made` on
    first_made: int
    cost: Floats  # future, phase, unit, commodity
    co2_t: Floats  # future, phase, unit, commodity


@dataclass(frozen=True, kw_only=True)
class Stores:
    name: str
    unit: str
    """With `name`, it makes the names of the variables."""
    holder: Axes
    """What has a store of its own: a kind of node, and for products the product."""
    goods: Axes
    """What is told apart within that store."""
    holds: Flags  # commodity
    terms: Storage
    most: Floats | None = None  # future, phase, place, commodity
    """More than any place has reason to hold, where that is known."""


@dataclass(frozen=True)
class Network:
    transports: list[Transport]
    plants: Converters
    treatment: Converters
    stores: list[Stores]
    available: Floats  # commodity
    """More than there can be of each in a year, or in a season where it may circulate."""


def to_network(problem: Problem, scope: Design) -> Network:
    transports = [*_hauls(problem, scope), *_deliveries(problem, scope)]
    return Network(
        transports,
        _plants(problem),
        _treatment(problem),
        _stores(problem),
        most_available(problem),
    )


def _stores(problem: Problem) -> list[Stores]:
    goods, supply = problem.commodities, problem.supply
    hauled, steps = goods.feedstock >= 0, ("step",) * (supply.tonnes.shape[-1] > 1)
    harvest = np.zeros((*problem.periods.weight.shape, len(supply.ids), len(goods.fuel)))
    harvest[..., : len(problem.feedstocks.names)] = SLACK * supply.offered_t.transpose(0, 1, 3, 2)
    tables = [
        ("supply", ("feedstock", *steps), supply.storage, harvest),
        ("depot", ("feedstock",), problem.depots.storage, None),
        ("site", ("fuel",), problem.sites.storage, None),
    ]
    of_fuel = [
        Stores(
            name=node, unit="_t", holder=(node,), goods=axes, holds=hauled, terms=terms, most=most
        )
        for node, axes, terms, most in tables
    ]
    holder, terms = ("site", "product"), problem.products.storage
    return [
        *of_fuel,
        Stores(name="product", unit="", holder=holder, goods=(), holds=~hauled, terms=terms),
    ]


def _always(problem: Problem, opened: Flags) -> Flags:  # future, phase, season, place
    futures, phases, seasons, _ = problem.least.shape
    return np.broadcast_to(opened[:, None], (futures, phases, seasons, opened.shape[1]))


def _hauls(problem: Problem, scope: Design) -> Iterator[Transport]:
    supply, fuels = problem.supply, problem.fuels
    ends: dict[LegName, tuple[str, Flags]] = {
        "direct": ("flow_t", scope.sites),
        "inbound": ("to_depot_t", scope.depots),
    }
    for leg_name, (name, opened) in ends.items():
        routes = []
        for leg in problem.legs_of(leg_name):
            limit = supply.offered_t[:, :, leg.good, None] * _share_in_reach(problem, leg.good)
            route = Route(
                leg=leg,
                commodity=leg.good,
                origins=limit > 0,
                destinations=opened,
                arrives_as=leg.good,
                limit=limit if supply.storage.allowed.any() else None,
            )
            routes.append(route)
        yield Transport(name, leg_name, (*ENDS[leg_name], "feedstock"), routes)

    stocked = supply.offered_t.sum(axis=(0, 1, 3)) > 0
    routes = [
        Route(
            leg=leg,
            commodity=len(stocked) + leg.good,
            origins=_always(problem, scope.depots & stocked[leg.good]),
            destinations=scope.sites,
            arrives_as=int(fuels.treated[leg.good]),
            conversion=fuels.per_treated_t,
        )
        for leg in problem.legs_of("onward")
    ]
    yield Transport("from_depot_t", "onward", ("depot", "site", "feedstock"), routes)


def _share_in_reach(problem: Problem, feedstock: int) -> Floats:  # season, supply
    """What is left in a season of a tonne from the latest harvest, or 0 if none can be kept."""
    storage, months = problem.supply.storage, problem.periods.season_months
    harvested = problem.feedstocks.harvest[feedstock] > 0
    kept = np.where(storage.allowed, (1 - storage.loss_per_month) ** months[:, None], 0)
    share = np.zeros(kept.shape)
    for season in [*range(len(months))] * 2:
        share[season] = 1 if harvested[season] else share[season - 1] * kept[season]
    return share


def _deliveries(problem: Problem, scope: Design) -> Iterator[Transport]:
    plants, power = problem.plants, problem.commodities.power

    def at_sites(flags: Flags) -> Flags:  # phase, site
        found = np.zeros(scope.sites.shape, bool)
        np.logical_or.at(found.T, plants.site, (scope.plants & flags).T)
        return found

    def route(leg: Leg, origins: Flags, destinations: Flags, first: int = 0) -> Route:
        return Route(
            leg=leg,
            commodity=power + leg.good,
            origins=_always(problem, origins),
            destinations=destinations,
            first_destination=first,
            arrives_as=power + leg.good,
        )

    lines, others, moved = list[Route](), list[Route](), list[Route]()
    for leg in problem.legs_of("delivery"):
        markets = np.ones((len(scope.sites), leg.km.shape[1]), bool)
        sold = route(leg, scope.sites, markets, problem.markets.first_of(leg.good))
        (lines if leg.good == POWER else others).append(sold)
    for leg in problem.legs_of("transfer"):
        users = at_sites(problem.uses[:, leg.good])
        moved.append(
            route(leg, at_sites(plants.yields[..., leg.good].sum(axis=1) > 0) | users, users)
        )
    yield Transport("delivery_mw", "delivery", ("site", "market"), lines)
    if len(problem.products) > 1:
        yield Transport("product_flow", "delivery", ("site", "product", "market"), others)
    if moved:
        yield Transport("product_transfer", "transfer", ("site", "product", "to_site"), moved)


def _plants(problem: Problem) -> Converters:
    plants, goods = problem.plants, problem.commodities
    return Converters(
        axis="plant",
        place=plants.site,
        accepts=plants.accepts & ((goods.fuel >= 0) | (goods.product >= 0)),
        yields=plants.yields,
        first_made=goods.power,
        cost=plants.cost,
        co2_t=plants.co2_t,
    )


def _treatment(problem: Problem) -> Converters:
    count, treatment = len(problem.feedstocks.names), problem.treatment
    shape = len(problem.depots.ids), len(problem.commodities.fuel)
    yields, yearly = treatment.mass_share * np.eye(shape[1], count), problem.periods.weight.shape
    return Converters(
        axis="depot",
        place=np.arange(shape[0]),
        accepts=np.broadcast_to(yields.any(axis=1), shape),
        yields=np.broadcast_to(yields, (shape[0], *yields.shape)),
        first_made=count,
        cost=np.broadcast_to(problem.depots.cost_per_t[..., None], (*yearly, *shape)),
        co2_t=np.broadcast_to(treatment.co2_t_per_t[..., None, None], (*yearly, *shape)),
    )

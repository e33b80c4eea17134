"""Seasons folded into one year.

A site's seasonal balances, each plant's seasonal capacity and each store's size get multipliers
that all sites share; their yearly sums stay exact. Any values give a true bound, and those of a
good plan's duals give a tight one. Each kind of store is taken at its kindest terms.
"""

from dataclasses import dataclass

import numpy as np

from geoplan.network.plan import Operation, Values
from geoplan.network.problem import POWER, Problem, Storage
from geoplan.network.solve.lagrangian.arrays import Modes
from geoplan.network.solve.lagrangian.subproblem import Subproblem
from gisdata.geodesy import Floats, Ints

Mode = tuple[float, float, Floats]
"""For a tonne of a lot: the tonnes hauled, those usable, and each period's cost."""


@dataclass(frozen=True)
class SeasonPrices:
    fuel: Floats  # period, season, fuel
    product: Floats  # period, season, product
    site_rent: Floats  # period, season: the share of a store's rent that its closing stock bears
    field_rent: Floats  # period, season


@dataclass(frozen=True)
class Year:
    """What the seasons add to the yearly subproblem."""

    modes: Modes
    first_group: Ints  # place
    fuel_cost: Floats  # period, unit, fuel
    unit_cost: Floats  # period, unit
    outlet_cost: Floats  # period, outlet
    unsold: Floats  # period, product


def no_season_prices(problem: Problem) -> SeasonPrices:
    shape = problem.periods.weight.size, len(problem.periods.season_share)
    fuel, product = (np.zeros((*shape, len(of))) for of in (problem.fuels.names, problem.products))
    return SeasonPrices(fuel, product, np.zeros(shape), np.zeros(shape))


def season_prices(problem: Problem, operation: Operation) -> SeasonPrices:
    """From a plan's duals: their mean over the sites, by what each uses."""
    periods, amounts, sites = problem.periods, operation.amounts, len(problem.sites.ids)
    shape = periods.weight.size, len(periods.season_share)

    def table(values: Values, **sizes: int) -> Floats:
        period = values.at["future"] * len(periods.phase_weight) + values.at["phase"]
        spread = np.zeros((*shape, *sizes.values()))
        where = period, values.at["season"], *(values.at[axis] for axis in sizes)
        np.add.at(spread, where, np.nan_to_num(values.values))
        return spread

    def mean(prices: Floats, amount: Floats) -> Floats:
        weight = (amount.sum(axis=1) + 1e-6 * amount.sum(axis=(1, 3))[:, :, None] + 1e-12)[:, None]
        return np.asarray((prices * weight).sum(axis=2) / weight.sum(axis=2))

    burnt, sent, fuels = amounts["burnt"], amounts["delivered"], len(problem.fuels.names)
    burnt = Values(burnt.at | {"site": problem.plants.site[burnt.at["plant"]]}, burnt.values)
    sent = Values(sent.at | {"product": problem.markets.product[sent.at["market"]]}, sent.values)
    by_fuel, by_product = (
        {"site": sites, "fuel": fuels},
        {"site": sites, "product": len(problem.products)},
    )
    fuel = mean(table(operation.prices["fuel"], **by_fuel), table(burnt, **by_fuel))
    product = mean(table(operation.prices["product"], **by_product), table(sent, **by_product))

    # Where stock is held, next season's price exceeds this one's by the loss, the cost and the rent.
    holding, loss, rent = _kindest(problem.sites.storage)
    months = np.roll(periods.season_months, -1)[:, None]
    rise = np.roll(fuel, -1, axis=1) * (1 - loss) ** months - fuel - holding * months
    stock = table(amounts["site_stock"], fuel=fuels)
    borne = (np.maximum(rise, 0) * stock).sum(axis=2) / (stock.sum(axis=2) + 1e-9)
    site_rent = borne / np.maximum(borne.sum(axis=1, keepdims=True), max(rent, 1e-12))
    fullest = table(amounts["supply_stock"]).argmax(axis=1)
    return SeasonPrices(fuel, product, site_rent, np.eye(shape[1])[fullest])


def _kindest(storage: Storage) -> tuple[float, float, float]:
    terms = storage.cost_per_t_month, storage.loss_per_month, storage.capacity_cost_per_t_year
    allowed = storage.allowed
    holding, loss, rent = (float(one[allowed].min()) if allowed.any() else 0.0 for one in terms)
    return holding, loss, rent


def _waits(problem: Problem, storage: Storage, rent_share: Floats) -> tuple[Floats, Floats]:
    """For a tonne that comes in one season and goes in another: what is left, and the cost."""
    months, (holding, loss, rent) = problem.periods.season_months, _kindest(storage)
    seasons = len(months)
    left, cost = np.eye(seasons), np.zeros((len(rent_share), seasons, seasons))
    for start in range(seasons if storage.allowed.any() else 0):
        for step in range(1, seasons):
            before, now = (start + step - 1) % seasons, (start + step) % seasons
            charge = rent * rent_share[:, before] + holding * months[now]
            cost[:, start, now] = cost[:, start, before] + left[start, before] * charge
            left[start, now] = left[start, before] * (1 - loss) ** months[now]
    return left, cost


def fold(sub: Subproblem, prices: SeasonPrices) -> Year:
    problem, units, outlets = sub.problem, sub.units, sub.outlets
    fuel, product = prices.fuel, prices.product
    # In each season a plant's capacity is worth the margin of its best fuel, above the least such.
    made = units.use[:, :, None] * units.yields[:, None] + units.loose_yields
    net = fuel[:, :, None] - np.einsum("psc,nfc->psnf", product, made)
    rate = np.where(units.use > 0, units.use, 1)
    margin = (-(net + sub.cost_per_t[:, None]) / rate).max(
        axis=3, where=units.use > 0, initial=-1e12
    )
    is_plant = np.arange(len(sub.place)) < len(problem.plants)
    worth = (margin - margin.min(axis=1, keepdims=True)) * is_plant
    fuel_cost = (net + worth[..., None] * units.use).min(axis=1) * is_plant[:, None]
    unit_cost = -np.einsum("s,psn->pn", problem.periods.season_share, worth)
    unsold = product.min(axis=1)
    unsold[:, POWER] = np.inf
    modes, first_group = _modes(sub, prices)
    return Year(
        modes,
        first_group,
        fuel_cost,
        unit_cost * np.where(is_plant, units.capacity, 0),
        product[:, outlets.season, problem.markets.product[outlets.market]],
        unsold,
    )


def _modes(sub: Subproblem, prices: SeasonPrices) -> tuple[Modes, Ints]:
    """A group for each feedstock and harvest, one for each depot's output, and those at a depot."""
    problem, lots, periods = sub.problem, sub.lots, len(prices.fuel)
    feedstocks, seasons = problem.feedstocks.harvest.shape
    in_field, field_cost = _waits(problem, problem.supply.storage, prices.field_rent)
    on_site, site_cost = _waits(problem, problem.sites.storage, prices.site_rent)
    storage, fuels, free = problem.sites.storage, problem.fuels, np.zeros(periods)
    leaks = bool((storage.allowed & (storage.loss_per_month > 0)).any())

    def from_field(f: int, harvest: int) -> list[Mode]:
        modes: list[Mode] = []
        for haul in np.flatnonzero(in_field[harvest]).tolist():
            hauled, uses = in_field[harvest, haul], on_site[haul] > 0
            stored = site_cost[:, haul] - prices.fuel[:, :, f] * on_site[haul]
            cost = field_cost[:, harvest, haul] + hauled * stored[:, uses].min(axis=1)
            for left in np.unique([on_site[haul, uses].min(), 1]).tolist():
                modes.append((hauled, hauled * left, cost))
        return modes

    def from_depot(f: int) -> list[Mode]:  # in whichever season suits it best
        usable = fuels.per_treated_t if problem.plants else 1.0
        return [(1, usable, -usable * prices.fuel[:, :, fuels.treated[f]].max(axis=1))]

    harvests = [(f, season) for f in range(feedstocks) for season in range(seasons)]
    groups = [(f, from_field(f, season)) for f, season in harvests]
    groups += [(int(fuels.treated[f]), from_depot(f)) for f in range(feedstocks)]
    at_depots = len(groups)
    groups += [(f, [(1, 1, free)]) for f, _ in harvests]
    most = max(len(modes) for _, modes in groups)
    shares, cost = np.zeros((2, len(groups), most)), np.zeros((periods, len(groups), most))
    for g, (_, modes) in enumerate(groups):
        for r, mode in enumerate(modes):
            shares[:, g, r], cost[:, g, r] = mode[:2], mode[2]
    supplied = np.arange(len(lots.origin)) < lots.supplied
    group = np.where(
        supplied, lots.feedstock * seasons + lots.season, len(harvests) + lots.feedstock
    )
    fuel, count = np.array([(fuel, len(modes)) for fuel, modes in groups], np.intp).T.copy()
    first_group = np.repeat([0, at_depots], [len(problem.sites.ids), len(problem.depots.ids)])
    leaky = (np.arange(len(groups)) < at_depots) & leaks
    return Modes(group, fuel, count, leaky, shares[0], shares[1], cost), first_group

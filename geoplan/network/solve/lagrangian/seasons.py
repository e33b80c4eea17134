"""Seasons folded into one year.

A site's seasonal balances, each plant's seasonal capacity and each store's size get multipliers
that all sites share; their yearly sums stay exact. Any values give a true bound, and those of a
good plan's duals give a tight one. Each kind of store is taken at its kindest terms.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoplan.network.plan import Operation, Values
from geoplan.network.problem import POWER, Problem, Storage
from geoplan.network.solve.lagrangian.arrays import Modes
from geoplan.network.solve.lagrangian.subproblem import Subproblem
from gisdata.geodesy import Floats

_NEARLY_ALL = 0.9
"""An idle plant that is credited this share of its fixed cost is as good as free."""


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

    # Where stock is held, next season's price is higher by the loss, the cost and the rent.
    holding, loss, rent = _kindest(problem.sites.storage)
    months = np.roll(periods.season_months, -1)[:, None]
    rise = np.roll(fuel, -1, axis=1) * (1 - loss) ** months - fuel - holding * months
    stock = table(amounts["site_stock"], fuel=fuels)
    borne = (np.maximum(rise, 0) * stock).sum(axis=2) / (stock.sum(axis=2) + 1e-9)
    site_rent = borne / np.maximum(borne.sum(axis=1, keepdims=True), max(rent, 1e-12))
    fullest = table(amounts["supply_stock"]).argmax(axis=1)
    return SeasonPrices(fuel, product, site_rent, np.eye(shape[1])[fullest])


def levelled(sub: Subproblem, prices: SeasonPrices) -> SeasonPrices:
    """The prices, made the same all year where they would let an idle plant pay for itself.

    A fixed design's duals may put any worth on a full plant's capacity in one season. The
    relaxation would then build everywhere, and no other multiplier could stop it.
    """
    plants, periods = sub.problem.plants, sub.problem.periods
    new = np.flatnonzero(~plants.existing)
    for name in ("product", "fuel"):
        credit = -np.average(fold(sub, prices).unit_cost, axis=0, weights=periods.weight.ravel())
        if (credit[new] <= _NEARLY_ALL * plants.fixed_cost[new]).all():
            break
        table = getattr(prices, name)
        mean = np.average(table, axis=1, weights=periods.season_share, keepdims=True)
        prices = replace(prices, **{name: np.broadcast_to(mean, table.shape)})
    return prices


def _kindest(*stores: Storage) -> tuple[float, float, float]:
    """The least cost of holding, loss and rent of any store."""
    terms = np.hstack(
        [
            np.array([s.cost_per_t_month, s.loss_per_month, s.capacity_cost_per_t_year])[
                :, s.allowed
            ]
            for s in stores
        ]
    )
    holding, loss, rent = terms.min(axis=1).tolist() if terms.size else (0.0, 0.0, 0.0)
    return holding, loss, rent


def _leaks(storage: Storage) -> bool:
    return bool((storage.allowed & (storage.loss_per_month > 0)).any())


def _waits(problem: Problem, rent_share: Floats, *stores: Storage) -> tuple[Floats, Floats]:
    """For a tonne that comes in one season and goes in another: what is left, and the cost."""
    months, (holding, loss, rent) = problem.periods.season_months, _kindest(*stores)
    if any(map(_leaks, stores[1:])):  # what a depot loses is not hauled on, so it is counted apart
        loss = 0.0
    seasons = len(months)
    left, cost = np.eye(seasons), np.zeros((len(rent_share), seasons, seasons))
    for start in range(seasons if any(store.allowed.any() for store in stores) else 0):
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
    return Year(
        _modes(sub, prices),
        fuel_cost,
        unit_cost * np.where(is_plant, units.capacity, 0),
        product[:, outlets.season, problem.markets.product[outlets.market]],
        unsold,
    )


def _modes(sub: Subproblem, prices: SeasonPrices) -> Modes:
    """A group for each feedstock and harvest. A mode is a way, a season to haul in, and a loss."""
    problem, lots, fuels = sub.problem, sub.lots, sub.problem.fuels
    feedstocks, seasons = problem.feedstocks.harvest.shape
    in_field, field_cost = _waits(problem, prices.field_rent, problem.supply.storage)
    groups: list[list[tuple[int, int, float, float, Floats]]] = [
        [] for _ in range(feedstocks * seasons)
    ]
    arriving = np.where(sub.treated, problem.treatment.mass_share, 1.0)
    for way, treated in enumerate(sub.treated.tolist()):
        stores = problem.sites.storage, *[problem.depots.storage][:treated]
        kept, holding = _waits(problem, prices.site_rent, *stores)
        as_fuel = arriving[way] * (fuels.per_treated_t if treated and problem.plants else 1)
        for g, modes in enumerate(groups):
            f, harvest = divmod(g, seasons)
            fuel = int(fuels.treated[f]) if treated else f
            for haul in np.flatnonzero(in_field[harvest]).tolist():
                hauled, uses = in_field[harvest, haul], kept[haul] > 0
                stored = (
                    arriving[way] * holding[:, haul]
                    - as_fuel * prices.fuel[:, :, fuel] * kept[haul]
                )
                cost = field_cost[:, harvest, haul] + hauled * stored[:, uses].min(axis=1)
                for left in np.unique([kept[haul, uses].min(), 1]).tolist():
                    modes.append((way, fuel, hauled, hauled * as_fuel * left, cost))
    count = np.array(list(map(len, groups)))
    table = np.zeros((4, len(groups), count.max()))
    costs = np.zeros((len(prices.fuel), *table.shape[1:]))
    for g, modes in enumerate(groups):
        for r, mode in enumerate(modes):
            table[:, g, r], costs[:, g, r] = mode[:4], mode[4]
    leaks = np.full(len(arriving), _leaks(problem.sites.storage))
    ways, fuel_of = table[:2].astype(np.intp)
    group = lots.feedstock * seasons + lots.season
    return Modes(group, count, leaks, ways, fuel_of, table[2], table[3], arriving, costs)

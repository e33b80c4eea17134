"""The problem as the compiled loops see it.

A period is one phase of one future. A lot is what one supply point has of one feedstock from one
season's harvest. An outlet is one market in one season. A unit is a plant, or the room of a site
that only receives. An arc from a lot to a site has one or two ways: direct, and through a depot.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.carbon import is_capped
from geoplan.network.formulation.cuts import useful_rates
from geoplan.network.problem import POWER, Problem, distinct_tariffs
from geoplan.network.solve.lagrangian.arrays import Routes, Units
from gisdata.geodesy import Flags, Floats, Ints

Stop = Callable[[], object]
_CELLS_AT_ONCE = 2_000_000


class StoppedError(Exception):
    """Time ran out in the middle of a long pass over the arcs."""


@dataclass(frozen=True)
class Via:
    """The cheapest way through a depot, for a tonne that leaves the supply point."""

    cost: Floats  # feedstock or one for all, supply, site
    co2: Floats | None  # supply, site
    to_a_depot: Floats  # feedstock or one for all, supply: the cost of the first haul alone


@dataclass(frozen=True)
class Lots:
    feedstock: Ints
    origin: Ints
    season: Ints
    tonnes: Floats  # period, lot
    price: Floats  # period, lot
    co2: Floats  # lot


@dataclass(frozen=True)
class Outlets:
    market: Ints
    season: Ints
    least: Floats  # period, outlet: MWh or units
    useful: Floats  # period, outlet
    shortfall_cost: Floats  # outlet


@dataclass(frozen=True)
class Subproblem:
    problem: Problem
    lots: Lots
    outlets: Outlets
    units: Units
    place: Ints  # unit
    cost_per_t: Floats  # unit
    co2_per_t: Floats  # unit
    arcs: Routes
    lines: Routes
    capped: bool
    """Whether multipliers price emissions. If not, their price is within the costs."""

    treated: Flags  # way
    dumping: Floats  # lot
    """The cost of hauling a tonne to a depot only to lose it in store; infinite if none can be."""

    @property
    def line_sites(self) -> Ints:  # line
        rows = np.repeat(np.arange(len(self.lines.start) - 1), np.diff(self.lines.start))
        return rows // len(self.problem.products)


def make_subproblem(
    problem: Problem, via: Via | None, *, restricted: bool, stop: Stop
) -> Subproblem:
    capped, lots, outlets = is_capped(problem), _lots(problem), _outlets(problem, restricted)
    arcs, lines = _arcs(problem, lots, via, capped, stop), _lines(problem, outlets, capped)
    treated = np.array([False] * (not problem.treatment.required) + [True] * (via is not None))
    storage, dumping = problem.depots.storage, np.full(len(lots.origin), np.inf)
    if via and (storage.allowed & (storage.loss_per_month > 0)).any():
        dumping = via.to_a_depot[np.minimum(lots.feedstock, len(via.to_a_depot) - 1), lots.origin]
    return Subproblem(
        problem, lots, outlets, *_units(problem), arcs, lines, capped, treated, dumping
    )


def _lots(problem: Problem) -> Lots:
    supply, periods = problem.supply, problem.periods
    harvest = supply.tonnes.T[:, :, None] * problem.feedstocks.harvest
    origin, feedstock, season = np.nonzero(harvest)
    return Lots(
        feedstock,
        origin,
        season,
        periods.supply_scale.reshape(-1, 1) * harvest[origin, feedstock, season],
        periods.price_scale.reshape(-1, 1) * supply.price_per_t[feedstock, origin],
        problem.feedstocks.co2_t_per_t[feedstock],
    )


def _outlets(problem: Problem, restricted: bool) -> Outlets:
    markets, share = problem.markets, problem.periods.season_share
    market, season = np.indices((len(markets.ids), len(share))).reshape(2, -1)
    units = problem.units_per_rate[markets.product[market]] * share[season]
    least, useful = (
        rates[:, :, season, market].reshape(problem.periods.weight.size, -1) * units
        for rates in (problem.least, useful_rates(problem, restricted=restricted))
    )
    useful = np.ascontiguousarray(useful)
    return Outlets(market, season, least, useful, markets.shortfall_cost[market])


def _units(problem: Problem) -> tuple[Units, Ints, Floats, Floats]:
    plants, fuels, sites = problem.plants, problem.fuels, len(problem.sites.ids)
    if not plants:  # a site's room takes any fuel by the tonne, and makes nothing
        none, use = np.zeros(sites), np.ones((sites, len(fuels.names)))
        made = np.zeros((*use.shape, len(problem.products)))
        room = problem.sites.max_intake_t.astype(float)
        units = Units(
            np.arange(sites + 1), room, none, none, use, made[:, 0].copy(), made, none > 0
        )
        return units, np.arange(sites), none, none

    by_t = plants.counts_tonnes
    use = np.where(by_t[:, None], 1.0, fuels.mwh_per_t) * plants.accepts[:, fuels.feedstock]
    capacity = plants.capacity * np.where(
        by_t, 1, problem.hours / np.where(by_t, 1, plants.efficiency)
    )
    made = plants.makes_per_mwh[:, None] * fuels.mwh_per_t[:, None]
    made += plants.makes_per_t[:, fuels.feedstock]
    made[:, :, POWER] = np.outer(plants.efficiency, fuels.mwh_per_t)
    accepted = use[:, :, None] > 0
    rate = made / np.where(accepted, use[:, :, None], 1)
    yields = rate.max(axis=1, where=accepted, initial=0)
    in_step = (np.abs(rate - yields[:, None]) <= 1e-12 * yields[:, None]).all(
        axis=1, where=accepted
    )
    loose = made * accepted * ~in_step[:, None]
    per_t = plants.cost_per_t, plants.co2_t_per_t
    traits = np.column_stack([plants.site, use, loose.reshape(len(use), -1), *per_t])
    shares = np.append(False, (traits[1:] == traits[:-1]).all(axis=1))
    units = Units(
        start=np.searchsorted(plants.site, np.arange(sites + 1)),
        capacity=capacity,
        least=capacity * plants.min_load,
        running=plants.cost_per_mwh * plants.efficiency,
        use=np.ascontiguousarray(use),
        yields=np.ascontiguousarray(yields * in_step),
        loose_yields=np.ascontiguousarray(loose),
        shares_curve=shares & (not problem.periods.seasons),
    )
    return units, plants.site, *per_t


def _arcs(problem: Problem, lots: Lots, via: Via | None, capped: bool, stop: Stop) -> Routes:
    direct, sites, price = problem.direct, problem.sites, problem.carbon.price_per_t
    emits = capped and bool(direct.co2_t_per_t_km or (via and via.co2 is not None))
    lot, usable = np.arange(len(lots.origin), dtype=np.int32), sites.allowed | sites.existing

    def of_lots(table: Floats, ends: slice) -> Floats:  # site, lot
        by_site = np.ascontiguousarray(table[:, :, ends].transpose(2, 0, 1))
        return by_site[:, np.minimum(lots.feedstock, len(table) - 1), lots.origin]

    def ways(ends: slice) -> list[tuple[Floats, Floats | float]]:
        found: list[tuple[Floats, Floats | float]] = []
        if not problem.treatment.required:
            cost, co2 = of_lots(distinct_tariffs(direct), ends), np.zeros(())
            if direct.co2_t_per_t_km:
                co2 = (
                    np.nan_to_num(of_lots(direct.km[None], ends), posinf=0) * direct.co2_t_per_t_km
                )
                cost += price * co2
            found.append((cost, co2))
        if via:
            co2 = np.zeros(()) if via.co2 is None else of_lots(via.co2[None], ends)
            found.append((of_lots(via.cost, ends), np.nan_to_num(co2, posinf=0)))
        return found

    counts, items, costs, emitted = [np.zeros(1, np.intp)], [], [], []
    step = max(_CELLS_AT_ONCE // max(len(lot), 1), 1)
    for top in range(0, len(sites.ids), step):
        if stop():
            raise StoppedError
        found = ways(ends := slice(top, top + step))
        routed = np.any([np.isfinite(cost) for cost, _ in found], axis=0) & usable[ends, None]
        counts.append(routed.sum(axis=1))
        items.append(np.broadcast_to(lot, routed.shape)[routed])
        costs.append(np.array([cost[routed] for cost, _ in found]))
        if emits:
            emitted.append(
                np.array([np.broadcast_to(co2, routed.shape)[routed] for _, co2 in found])
            )
    co2 = np.hstack(emitted) if emits else np.zeros((0, 0))
    return Routes(np.concatenate(counts).cumsum(), np.concatenate(items), np.hstack(costs), co2)


def _lines(problem: Problem, outlets: Outlets, capped: bool) -> Routes:
    markets, products = problem.markets, len(problem.products)
    site, outlet = np.nonzero(np.isfinite(markets.cost)[:, outlets.market])
    market = outlets.market[outlet]
    co2 = markets.km[site, market] * markets.co2_t_per_km[market] - markets.avoided_co2_t[market]
    cost = markets.cost[site, market] - markets.price[market] + problem.carbon.price_per_t * co2
    rows = np.arange(len(problem.sites.ids) * products + 1)
    start = np.searchsorted(site * products + markets.product[market], rows)
    return Routes(start, outlet.astype(np.int32), cost[None], co2[None][: int(capped)])


def some_arcs(arcs: Routes, kept: Flags) -> Routes:
    at = np.flatnonzero(kept)
    co2 = arcs.co2.take(at, axis=1) if len(arcs.co2) else arcs.co2
    return Routes(np.searchsorted(at, arcs.start), arcs.item[at], arcs.cost.take(at, axis=1), co2)

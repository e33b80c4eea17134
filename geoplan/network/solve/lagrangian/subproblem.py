"""The problem as the compiled loops see it.

A period is one phase of one future. A lot is what one supply point has of one feedstock from one
season's harvest, or what one depot passes on of it. An outlet is one market in one season. The
places are the sites, then the depots. A unit is a plant, or the room of a place that only receives.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from geoplan.network.formulation.cuts import useful_rates
from geoplan.network.problem import POWER, Leg, Problem, distinct_tariffs
from geoplan.network.solve.lagrangian.arrays import Routes, Units
from gisdata.geodesy import Flags, Floats, Ints

Stop = Callable[[], object]
_CELLS_AT_ONCE = 2_000_000


class StoppedError(Exception):
    """Time ran out in the middle of a long pass over the arcs."""


@dataclass(frozen=True)
class Lots:
    feedstock: Ints
    origin: Ints
    """A supply point, or from `supplied` on, a depot."""
    season: Ints
    supplied: int
    tonnes: Floats  # period, lot; for a depot, the most that it could pass on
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

    @property
    def site_units(self) -> int:
        return len(self.place) - len(self.problem.depots.ids)


def make_subproblem(problem: Problem, *, restricted: bool, stop: Stop) -> Subproblem:
    carbon = problem.carbon
    capped = bool(np.isfinite([*carbon.max_t, carbon.max_mean_t]).any())
    lots, outlets = _lots(problem), _outlets(problem, restricted)
    units, place, cost_per_t, co2_per_t = _units(problem)
    arcs, lines = _arcs(problem, lots, capped, stop), _lines(problem, outlets, capped)
    return Subproblem(
        problem, lots, outlets, units, place, cost_per_t, co2_per_t, arcs, lines, capped
    )


def _lots(problem: Problem) -> Lots:
    supply, periods, depots = problem.supply, problem.periods, problem.depots
    harvest = supply.tonnes.T[:, :, None] * problem.feedstocks.harvest
    origin, feedstock, season = np.nonzero(harvest)
    depot, treated = np.nonzero(np.outer(depots.allowed, supply.tonnes.any(axis=1)))
    scale = periods.supply_scale.reshape(-1, 1)
    passed = np.minimum(depots.max_intake_t[depot], scale * supply.tonnes.sum(axis=1)[treated])
    none = np.zeros(len(depot))
    return Lots(
        np.append(feedstock, treated),
        np.append(origin, depot),
        np.append(season, none.astype(np.intp)),
        len(origin),
        np.hstack(
            [scale * harvest[origin, feedstock, season], passed * problem.treatment.mass_share]
        ),
        periods.price_scale.reshape(-1, 1) * np.append(supply.price_per_t[feedstock, origin], none),
        np.append(problem.feedstocks.co2_t_per_t[feedstock], none),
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
    plants, fuels, sites, depots = problem.plants, problem.fuels, problem.sites, problem.depots
    # A place that only receives has one unit, which takes any fuel by the tonne and makes nothing.
    rooms = np.append(sites.max_intake_t[: 0 if plants else None], depots.max_intake_t)
    places = len(sites.ids) + len(depots.ids)
    place = np.append(plants.site, np.arange(places - len(rooms), places))

    def with_rooms(of_plants: Floats, of_rooms: float | Floats = 0.0) -> Floats:
        rest = np.broadcast_to(of_rooms, (len(rooms), *of_plants.shape[1:]))
        return np.ascontiguousarray(np.concatenate([of_plants, rest]), dtype=float)

    by_t = plants.counts_tonnes
    use = np.where(by_t[:, None], 1.0, fuels.mwh_per_t) * plants.accepts[:, fuels.feedstock]
    capacity = plants.capacity * np.where(
        by_t, 1, problem.hours / np.where(by_t, 1, plants.efficiency)
    )
    made = (
        plants.makes_per_t[:, fuels.feedstock]
        + plants.makes_per_mwh[:, None] * fuels.mwh_per_t[:, None]
    )
    made[:, :, POWER] = np.outer(plants.efficiency, fuels.mwh_per_t)
    accepted = use[:, :, None] > 0
    rate = made / np.where(accepted, use[:, :, None], 1)
    yields = rate.max(axis=1, where=accepted, initial=0)
    in_step = (np.abs(rate - yields[:, None]) <= 1e-12 * yields[:, None]).all(
        axis=1, where=accepted
    )
    treating = np.arange(len(rooms)) >= len(rooms) - len(depots.ids)
    cost_per_t = with_rooms(
        plants.cost_per_t, np.append(np.zeros((~treating).sum()), depots.cost_per_t)
    )
    co2_per_t = with_rooms(plants.co2_t_per_t, treating * problem.treatment.co2_t_per_t)
    use, loose = with_rooms(use, 1.0), with_rooms(made * accepted * ~in_step[:, None])
    traits = np.column_stack([place, use, loose.reshape(len(use), -1), cost_per_t, co2_per_t])
    shares = np.append(False, (traits[1:] == traits[:-1]).all(axis=1))[: len(use)]
    units = Units(
        start=np.searchsorted(place, np.arange(places + 1)),
        first_group=np.zeros(places, np.intp),
        capacity=with_rooms(capacity, rooms),
        least=with_rooms(capacity * plants.min_load),
        running=with_rooms(plants.cost_per_mwh * plants.efficiency),
        use=use,
        yields=with_rooms(yields * in_step),
        loose_yields=loose,
        shares_curve=shares & (len(problem.periods.season_share) == 1),
    )
    return units, place, cost_per_t, co2_per_t


def _arcs(problem: Problem, lots: Lots, capped: bool, stop: Stop) -> Routes:
    every = np.arange(len(lots.origin))
    supplied, treated = every[: lots.supplied], every[lots.supplied :]
    emits = capped and any(
        leg.co2_t_per_t_km for leg in (problem.direct, problem.inbound, problem.onward)
    )

    def block(leg: Leg, chosen: Ints, ends: slice) -> tuple[Floats, Floats]:
        costs, origin = distinct_tariffs(leg)[:, :, ends], lots.origin[chosen]
        by_end = np.ascontiguousarray(costs.transpose(2, 0, 1))
        cost = by_end[:, np.minimum(lots.feedstock[chosen], len(costs) - 1), origin]
        if not (emits or (leg.co2_t_per_t_km and problem.carbon.price_per_t)):
            return cost, cost[:, :0]
        co2 = np.nan_to_num(leg.km[origin, ends].T, posinf=0) * leg.co2_t_per_t_km
        return cost + problem.carbon.price_per_t * co2, co2

    def blocks() -> Iterator[tuple[Flags, Floats, Floats]]:
        step = max(_CELLS_AT_ONCE // max(len(every), 1), 1)
        to_sites = [(problem.direct, supplied), (problem.onward, treated)][: 1 + bool(len(treated))]
        for places, legs in (
            (problem.sites, to_sites),
            (problem.depots, [(problem.inbound, supplied)]),
        ):
            for top in range(0, len(places.ids), step):
                if stop():
                    raise StoppedError
                ends = slice(top, top + step)
                cost, co2 = zip(*(block(leg, chosen, ends) for leg, chosen in legs), strict=True)
                yield (places.allowed | places.existing)[ends], np.hstack(cost), np.hstack(co2)

    counts, items, costs, emitted = [np.zeros(1, np.intp)], [], [], [np.zeros(0)]
    for usable, cost, co2 in blocks():
        routed = np.isfinite(cost) & usable[:, None]
        counts.append(routed.sum(axis=1))
        items.append(np.broadcast_to(every[: cost.shape[1]].astype(np.int32), cost.shape)[routed])
        costs.append(cost[routed])
        if emits:
            emitted.append(co2[routed])
    return Routes(np.concatenate(counts).cumsum(), *map(np.concatenate, (items, costs, emitted)))


def _lines(problem: Problem, outlets: Outlets, capped: bool) -> Routes:
    markets, products = problem.markets, len(problem.products)
    site, outlet = np.nonzero(np.isfinite(markets.cost)[:, outlets.market])
    market = outlets.market[outlet]
    co2 = markets.km[site, market] * markets.co2_t_per_km[market] - markets.avoided_co2_t[market]
    cost = markets.cost[site, market] - markets.price[market] + problem.carbon.price_per_t * co2
    rows = (len(problem.sites.ids) + len(problem.depots.ids)) * products
    start = np.searchsorted(site * products + markets.product[market], np.arange(rows + 1))
    return Routes(start, outlet.astype(np.int32), cost, co2 if capped else np.zeros(0))


def some_arcs(arcs: Routes, kept: Flags) -> Routes:
    at = np.flatnonzero(kept)
    co2 = arcs.co2[at] if len(arcs.co2) else arcs.co2
    return Routes(np.searchsorted(at, arcs.start), arcs.item[at], arcs.cost[at], co2)

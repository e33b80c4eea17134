"""The arcs of a scope, and which of them a good plan is likely to use.

The guess only decides where a solve starts, so it may be wrong about any rule.
"""

import numpy as np

from geoplan.network.formulation.algebra import Index, select
from geoplan.network.formulation.flows import Arcs
from geoplan.network.plan import Design
from geoplan.network.problem import Leg, Problem, distinct_tariffs
from gisdata.geodesy import Flags, Floats, Ints

_ALL_ARE_NEAR = 1_500


def count_arcs(problem: Problem, scope: Design) -> int:
    """About how many variables of flow the scope has. It builds nothing as large as they are."""
    sites, depots = (np.asarray(part.any(axis=0)) for part in (scope.sites, scope.depots))

    def routes(km: Floats, ends: Flags) -> Ints:
        if km.strides == (0, 0):
            return np.zeros(len(km), np.intp)
        return np.asarray(np.isfinite(km if ends.all() else km[:, ends]).sum(axis=1))

    first = np.add(routes(problem.direct.km, sites), routes(problem.inbound.km, depots))
    onward = routes(problem.onward.km, sites)[depots].sum() * len(problem.feedstocks.names)
    lines = np.isfinite(problem.markets.cost[sites]).sum()
    arcs = (problem.supply.tonnes > 0).sum(axis=0) @ first + onward + lines
    return int(arcs) * problem.periods.weight.size * len(problem.periods.season_share)


def find_arcs(
    problem: Problem, scope: Design, typical: Design, premium: Floats | None, depth: float
) -> Arcs:
    """Every arc of the scope, with the `near` ones flagged.

    A place is near its cheapest supply up to `depth` times what it can take. A lot that must be
    collected, or a market, is near enough places that `depth` of them are open in a design like
    `typical`. `premium` is what each lot is worth beyond its price, if that is known.
    """
    sites, depots = (np.flatnonzero(part.any(axis=0)) for part in (scope.sites, scope.depots))
    supply, on_offer = problem.supply, problem.supply.tonnes > 0
    direct = _hauls(problem.direct, on_offer, "supply", sites, "site")
    inbound = _hauls(problem.inbound, on_offer, "supply", depots, "depot")
    stocked = np.outer(on_offer.any(axis=1), scope.depots.any(axis=0))
    onward = _hauls(problem.onward, stocked, "depot", sites, "site")
    at, market = np.nonzero(np.isfinite(problem.markets.cost[sites]))
    lines = {"site": sites[at], "market": market, "near": np.ones(len(at), np.intp)}
    arcs = Arcs(direct, inbound, onward, lines)
    if sum(len(index["near"]) for index in (direct, inbound, onward, lines)) <= _ALL_ARE_NEAR:
        return arcs

    price = supply.price_per_t if premium is None else supply.price_per_t + premium
    heat, sizes = problem.feedstocks.mwh_per_t, _sizes(problem, scope)
    worth = heat / heat.mean() if problem.plants and heat.all() else np.ones(len(heat))
    least_scale = max(float(problem.periods.supply_scale.min()), 0.01)
    per_site, per_depot = (
        depth * len(places) / max(int(opened[-1].sum()), 1)
        for places, opened in ((sites, typical.sites), (depots, typical.depots))
    )
    for index, leg, axis, size, count in (
        (direct, problem.direct, "site", sizes, per_site),
        (
            inbound,
            problem.inbound,
            "depot",
            np.full(len(scope.depots.T), sizes.max(initial=0)),
            per_depot,
        ),
    ):
        f, i, place = index["feedstock"], index["supply"], index[axis]
        haul, near = leg.cost_per_t[f, i, place], np.zeros(len(f), bool)
        if problem.collect_share:
            near = before(f * len(supply.ids) + i, haul) < count
        if problem.plants or not problem.collect_share:
            offered = supply.tonnes[f, i] * worth[f] * least_scale
            near |= before(place, (haul + price[f, i]) / worth[f], offered) < depth * size[place]
        index["near"] = near.astype(np.intp)
    haul = problem.onward.cost_per_t[onward["feedstock"], onward["depot"], onward["site"]]
    source = onward["depot"] * len(heat) + onward["feedstock"]
    onward["near"] = (before(source, haul) < per_site).astype(np.intp)
    lines["near"] = _near_lines(problem, lines, per_site, depth).astype(np.intp)
    return arcs


def near_only(arcs: Arcs) -> Arcs:
    legs = arcs.direct, arcs.inbound, arcs.onward, arcs.lines
    return Arcs(*(select(index, index["near"] > 0) for index in legs))


def _hauls(leg: Leg, stocked: Flags, start: str, ends: Ints, end: str) -> Index:
    if leg.km.strides == (0, 0) and not np.isfinite(leg.km[:1, :1]).any():
        ends = ends[:0]
    routed = np.isfinite(distinct_tariffs(leg)[:, :, ends]) & stocked[:, :, None]
    feedstock, origin, at = np.nonzero(routed)
    near = np.ones(len(at), np.intp)
    return {start: origin, end: ends[at], "feedstock": feedstock, "near": near}


def _sizes(problem: Problem, scope: Design) -> Floats:  # site
    """About how many tonnes each site takes."""
    plants, sizes = problem.plants, np.zeros(len(problem.sites.ids))
    if not plants:
        return np.minimum(problem.sites.max_intake_t, float(problem.supply.tonnes.sum()))
    mw_per_t = plants.efficiency * problem.feedstocks.mwh_per_t.mean() / problem.hours
    tonnes = plants.capacity / np.where(plants.counts_tonnes, 1, np.maximum(mw_per_t, 1e-12))
    np.maximum.at(sizes, plants.site, tonnes * scope.plants.any(axis=0))
    return np.minimum(sizes, problem.sites.max_intake_t)


def _near_lines(problem: Problem, lines: Index, per_market: float, depth: float) -> Flags:
    markets, site, market = problem.markets, lines["site"], lines["market"]
    cost = markets.cost[site, market] - markets.price[market]
    wanted = np.where(markets.price > 0, markets.most, markets.least)[market]
    wanted = np.minimum(wanted, 1e12) * problem.periods.demand_scale.min()
    largest_mw = problem.plants.capacity_mw.max(initial=0)
    outlet = site * len(problem.products) + markets.product[market]
    sold_first = before(outlet, cost, np.minimum(wanted, largest_mw)) < depth * largest_mw
    plants_needed = np.maximum(np.minimum(wanted, 1e6) / max(largest_mw, 1e-9), 1)
    return np.asarray(sold_first | (before(market, cost) < per_market * plants_needed))


def before(group: Ints, cost: Floats, amount: Floats | None = None) -> Floats:
    """For each member, the amount, or else the number, of the cheaper ones in its group."""
    if not len(group):
        return np.zeros(0)
    spread = float(np.ptp(cost)) or 1.0
    order = np.argsort(group + (cost - cost.min()) / (2 * spread))
    amount = np.ones(len(group)) if amount is None else amount
    totals = np.bincount(group, amount)
    before = np.empty(len(group))
    before[order] = amount[order].cumsum() - amount[order]
    return np.asarray(before - (totals.cumsum() - totals)[group])

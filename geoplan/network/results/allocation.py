"""Passes costs and emissions down the chain: from depots to sites, and from stage to stage.

Several outputs share a burden by their energy. Between stages, the figures are of the mean year.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from geoplan.domain.biomass import MJ_PER_KWH
from geoplan.network.formulation.algebra import Index
from geoplan.network.problem import ENDS
from geoplan.network.results.emissions import emitted
from geoplan.network.results.plants import product_amounts
from geoplan.network.results.rows import WHEN, YEAR, pick, text
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats, Ints

Arcs = tuple[Ints, Ints, Floats]
"""Each arc's start and end, and the share of the start's burden that it carries."""


def each(amount: Floats, units: Floats) -> Floats:
    """The amount for each unit; 0 where there are none."""
    shape = np.broadcast_shapes(np.shape(amount), units.shape)
    return np.divide(amount, units, out=np.zeros(shape), where=units > 0)


def borne(run: Run, at: Index, values: Floats) -> Floats:  # future, phase, site, feedstock
    """The values of rows that name a site or a depot, at the sites that bear them.

    A last site stands for none. Rows that name no feedstock are spread over them in no set way.
    """
    none = np.full(len(values), -1)
    at = {"site": none, "depot": none, "feedstock": none} | at
    at_depots = np.where(at["site"] < 0, values, 0.0)
    if not at_depots.any():
        sums = _nothing(run)
    elif (at["feedstock"] < 0).all():
        sums = depot_shares(run, run.spread(at, at_depots, *YEAR, "depot"))
    else:
        sums = _through_depots(run, run.spread(at, at_depots, *YEAR, "depot", "feedstock"))
    np.add.at(sums, tuple(at[axis] for axis in (*YEAR, "site", "feedstock")), values - at_depots)
    return sums


def _nothing(run: Run) -> Floats:
    years = run.problem.periods.weight.shape
    return np.zeros((*years, run.sizes["site"] + 1, run.sizes["feedstock"]))


def _through_depots(run: Run, burden: Floats) -> Floats:  # future, phase, depot, feedstock
    """What comes into a depot with a feedstock leaves with it, if any of it leaves."""
    onward, axes = run.shipped["onward"], (*YEAR, "depot", "feedstock")
    leaving = run.total("onward", *axes)
    sums = depot_shares(run, np.where(leaving > 0, 0, burden).sum(axis=-1))
    carried = onward.sent * pick(each(burden, leaving), onward.at, *axes)
    sums[:, :, :-1] += run.spread(onward.at, carried, *YEAR, "site", "feedstock")
    return sums


def depot_shares(run: Run, burden: Floats) -> Floats:  # future, phase, depot
    """Each depot's own burden at the sites, by the tonnes that they get from it in that year.

    A year in which it sends nothing goes by the tonnes of the mean year.
    """
    onward, sums = run.shipped["onward"], _nothing(run)
    at, leaving = onward.at, run.total("onward", *YEAR, "depot")
    carried = onward.sent * pick(each(burden, leaving), at, *YEAR, "depot")
    sums[:, :, :-1] = run.spread(at, carried, *YEAR, "site", "feedstock")
    idle, usual = np.where(leaving > 0, 0, burden), run.mean(at, onward.sent, "depot")
    for year in zip(*np.nonzero(idle.any(axis=-1)), strict=True):
        carried = onward.sent * each(idle[year], usual)[at["depot"]]
        sums[year][:-1] += run.mean(at, carried, "site", "feedstock")
    sums[:, :, -1, 0] = idle[..., usual == 0].sum(axis=-1)
    return sums


def passed_on(burden: Floats, arcs: Arcs) -> Floats:
    """Each node's own burden, with all that reaches it along the arcs.

    A chain may have loops, as where a plant uses its own heat, so this solves a linear system.
    What enters a loop that has no way out stays there.
    """
    start, end, share = (part[arcs[2] > 0] for part in arcs)
    shape = len(burden), len(burden)
    links = sparse.csr_array((share, (start, end)), shape)
    _, loop = connected_components(links, connection="strong")
    kept = np.bincount(start, share * (loop[start] == loop[end]), len(burden))
    has_exit = np.bincount(loop, kept < 1 - 1e-9) > 0
    flows = sparse.csc_array((share * has_exit[loop[start]], (end, start)), shape)
    return np.atleast_1d(spsolve(sparse.csc_array(sparse.identity(len(burden))) - flows, burden))


def energy_mwh(run: Run) -> Floats:  # product
    """In a unit of each product; 0 where the study does not tell."""
    return np.array([1.0, *(product.energy_mwh for product in run.study.products.values())])


def _shares(amounts: Floats, energy: Floats) -> Floats:  # node, product
    """By energy. Where no output has any, they are by amount."""
    weights = amounts * energy
    weights = np.where(weights.any(axis=1, keepdims=True), weights, amounts)
    return each(weights, weights.sum(axis=1, keepdims=True))


def transfer_prices(run: Run, sales: Floats, cost: Floats) -> Floats:  # product
    """One price for each product that goes between sites, from each site's mean sales and cost.

    Unless the study gives it, this is the cost-plus method of transfer pricing: the cost of a unit
    as it arrives, plus the margin on cost that all the linked sites earn together, if any.
    """
    moved, sold = run.shipped["transfer"], run.shipped["delivery"]
    at, energy = moved.at, energy_mwh(run)
    if not len(moved.sent):
        return np.full(len(energy), np.nan)
    sent = run.mean(at, moved.sent, "site", "product")
    # What is given away or paid to be taken is waste, and can recover no cost.
    is_valued = (run.problem.markets.price > 0) | (run.problem.least > 0)
    valued = sold.sent * pick(is_valued, sold.at, *WHEN, "market")
    leaving = sent + run.mean(sold.at, valued, "site", "product")
    # By energy, an intermediate product that has none would cost nothing.
    is_measured = ~sent[:, energy == 0].any(axis=1, keepdims=True)
    per_unit = each(_shares(leaving, energy * is_measured), leaving)
    weight = pick(run.problem.periods.weight, at, *YEAR)
    share = weight * moved.sent * pick(per_unit, at, "site", "product")
    carried = share * passed_on(cost, (at["site"], at["to_site"], share))[at["site"]]
    linked = np.union1d(at["site"], at["to_site"])
    total_sales, total_cost = sales[linked].sum(), cost[linked].sum()
    markup = total_sales / total_cost if total_sales > total_cost > 0 else 1.0
    arrived = run.mean(at, moved.received, "product")
    found = markup * each(run.spread(at, carried, "product"), arrived)
    given = [np.nan, *(one.transfer_price_per_unit for one in run.study.products.values())]
    prices = np.where(np.isnan(stated := np.array(given, float)), found, stated)
    return np.where(np.isin(np.arange(len(energy)), at["product"]), prices, np.nan)


def carbon_intensity_table(run: Run) -> pd.DataFrame:
    """Of each product that reaches a market. What the markets displace is left out.

    The nodes are the plants that run, and a pool of each product at each of their sites.
    """
    (taken, _), moved, sold = run.taken, run.shipped["transfer"], run.shipped["delivery"]
    energy, weight = energy_mwh(run), pick(run.problem.periods.weight, taken, *YEAR)
    plants, plant = np.unique(taken["plant"], return_inverse=True)
    site, goods = run.problem.plants.site[plants], len(energy)
    pool = len(plants) + np.arange(run.sizes["site"] * goods).reshape(-1, goods)
    amounts = {name: np.zeros((len(plants), goods)) for name in ("taken", "needed", "made")}
    for name, units in product_amounts(run).items():
        np.add.at(amounts[name], plant, units * weight[:, None])
    used, made = amounts["taken"] + amounts["needed"], amounts["made"]
    sales = run.mean(sold.at, sold.sent, "site", "product")
    useful = sales + run.mean(moved.at, moved.sent, "site", "product")
    coming = run.mean(moved.at | {"site": moved.at["to_site"]}, moved.received, "site", "product")
    np.add.at(useful, site, used)
    np.add.at(coming, site, made)

    nodes = np.broadcast_to(np.arange(len(plants))[:, None], made.shape)
    starts, ends = (pick(pool, moved.at, end, "product") for end in ENDS["transfer"])
    sent = moved.sent * pick(run.problem.periods.weight, moved.at, *YEAR)
    arcs: list[Any] = [
        (nodes, pool[site], _shares(made * each(useful, coming)[site], energy)),
        (pool[site], nodes, each(used, useful[site])),
        (starts, ends, each(sent, pick(useful, moved.at, "site", "product"))),
    ]
    start, end, share = (np.concatenate([one[n].ravel() for one in arcs]) for n in range(3))
    at_plants, at_pools, on_delivery = _own_emissions(run)
    burden = passed_on(np.append(at_plants[plants], at_pools), (start, end, share))
    co2_t = (burden[pool] * each(sales, useful)).sum(axis=0) + on_delivery
    received = run.mean(sold.at, sold.received, "product")
    shown = np.flatnonzero(received > 0)
    mj = np.where(energy > 0, received * energy * 1000 * MJ_PER_KWH, np.nan)
    return pd.DataFrame(
        {
            "product": text(run.problem.products.names, shown),
            "g_co2_per_mj": 1e6 * co2_t[shown] / mj[shown],
            "co2_t": co2_t[shown],
        }
    )


def _own_emissions(run: Run) -> tuple[Floats, Floats, Floats]:
    """Those of each plant with its fuel; of transfers, by site and product; and of deliveries."""
    sizes, weight = run.sizes, run.problem.periods.weight
    at_plants, on_delivery = np.zeros(sizes["plant"]), np.zeros(sizes["product"])
    at_pools, of_fuel = np.zeros((sizes["site"], sizes["product"])), _nothing(run)
    for source, by, at, co2_t in emitted(run):
        if by == "plant":
            at_plants += run.mean(at, co2_t, "plant")
        elif by == "transfer":
            at_pools += run.mean(at | {"site": at["to_site"]}, co2_t, "site", "product")
        elif by != "delivery":
            of_fuel += borne(run, at, co2_t)
        elif source == "product_transport":
            on_delivery += run.mean(at, co2_t, "product")
    # Each plant bears the emissions of a feedstock at its site by the tonnes that it uses.
    at, tonnes, _ = run.used
    per_t = each(np.tensordot(weight, of_fuel, 2)[:-1], run.mean(at, tonnes, "site", "feedstock"))
    at_plants += run.mean(at, tonnes * pick(per_t, at, "site", "feedstock"), "plant")
    return at_plants, at_pools, on_delivery

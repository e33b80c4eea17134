"""Each site's revenue, cost and profit in a year of each future and phase."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geoplan.network.formulation.algebra import Index
from geoplan.network.results.rows import YEAR, Tables, pick
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats

# The costs that the site named in each table's rows bears. A sender pays for the way.
_OWN_COSTS = {
    "plants": ("capital_cost", "operating_cost"),
    "depot_flows": ("transport_cost",),
    "deliveries": ("transmission_cost",),
    "product_flows": ("transport_cost",),
    "site_products": ("storage_cost", "disposal_cost"),
    "connections": ("capital_cost",),
}


def site_accounts(run: Run, ledger: Tables, places: dict[str, dict[str, Any]]) -> dict[str, Floats]:
    """`places` holds the columns of each kind of place, by future, phase and place."""

    def by_site(name: str, column: str) -> Floats | float:
        if column not in ledger.get(name, ()):
            return 0.0
        table = ledger[name].rename(columns={"from_id": "site_id"})
        return _summed(run, table, table[column], "site")

    cost = _fuel_cost(run, ledger["flows"], places)
    cost += places["site"]["site_cost"] + places["site"].get("storage_cost", 0.0)
    cost += sum(by_site(name, column) for name, own in _OWN_COSTS.items() for column in own)
    revenue = np.asarray(by_site("deliveries", "revenue") + by_site("product_flows", "revenue"))
    if not run.problem.legs_of("transfer"):
        return {"revenue": revenue, "cost": cost, "profit": revenue - cost}
    share = _shared_revenue(run, revenue, cost)
    return {
        "revenue": revenue,
        "transfer_revenue": share - revenue,
        "cost": cost,
        "profit": share - cost,
    }


def _fuel_cost(run: Run, flows: pd.DataFrame, places: dict[str, dict[str, Any]]) -> Floats:
    """What each site's feedstock costs, with by tonnes the stores and depots that it passes."""
    supply, depots = places["supply"], places["depot"]
    stored = _each(supply.get("storage_cost", 0.0), supply["used_t"])
    fuel = flows["tonnes"] * pick(stored, _index(run, flows, "supply"), *YEAR, "supply")
    fuel += flows["purchase_cost"] + flows["transport_cost"]
    cost = _summed(run, flows, fuel, "site")
    if run.problem.depots.ids:
        axes, onward = (*YEAR, "depot", "feedstock"), run.shipped["onward"]
        leaving = run.total("onward", *axes)
        own = sum(depots.get(name, 0.0) for name in ("depot_cost", "capital_cost", "storage_cost"))
        per_t = _each(_summed(run, flows, fuel, "depot", "feedstock"), leaving)
        per_t += _each(own, leaving.sum(axis=-1))[..., None]
        cost += run.spread(onward.at, onward.sent * pick(per_t, onward.at, *axes), *YEAR, "site")
    return cost


def _shared_revenue(run: Run, revenue: Floats, cost: Floats) -> Floats:
    """Sites that are linked by transfers share their revenue in proportion to their costs.

    This is the profit split method of transfer pricing. It needs no price for an intermediate
    product, which the study does not have, and no common unit for different products.
    """
    at, nodes = run.shipped["transfer"].at, np.arange(cost.size).reshape(cost.shape)
    ends = pick(nodes, at, *YEAR, "site"), pick(nodes, at, *YEAR, "to_site")
    links = sparse.coo_array((np.ones(len(ends[0])), ends), (cost.size, cost.size))
    _, chain = connected_components(links, directed=False)
    # Gate fees can make a cost negative. A chain that costs nothing shares its revenue equally.
    weight = np.abs(cost.ravel())
    weight = np.where(np.bincount(chain, weight)[chain] > 0, weight, 1.0)
    share = weight / np.bincount(chain, weight)[chain]
    return np.reshape(share * np.bincount(chain, revenue.ravel())[chain], cost.shape)


def _each(cost: Floats | float, tonnes: Floats) -> Floats:
    return np.divide(cost, tonnes, out=np.zeros(tonnes.shape), where=tonnes > 0)


def _index(run: Run, table: pd.DataFrame, *axes: str) -> Index:
    """Each row's positions; -1 where it names no such place."""
    problem = run.problem
    names = {
        "supply": problem.supply.ids,
        "depot": problem.depots.ids,
        "site": problem.sites.ids,
        "feedstock": problem.feedstocks.names,
    }
    at = {axis: table[axis].to_numpy() for axis in YEAR}
    for axis in axes:
        column = table[axis if axis == "feedstock" else f"{axis}_id"]
        at[axis] = pd.Index(names[axis]).get_indexer(column.to_numpy(dtype=object))
    return at


def _summed(run: Run, table: pd.DataFrame, values: pd.Series, *axes: str) -> Floats:
    at = _index(run, table, *axes)
    return run.spread(at, np.where(at[axes[0]] >= 0, values, 0.0), *YEAR, *axes)

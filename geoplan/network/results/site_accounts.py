"""What each site earns, pays and invests, with its share of the depots and stores that feed it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index
from geoplan.network.results.allocation import borne, depot_shares, each, transfer_prices
from geoplan.network.results.emissions import emitted
from geoplan.network.results.rows import YEAR, Tables, pick
from geoplan.network.results.run import Run
from gisdata.geodesy import Floats

# The running costs that the place named in each table's rows bears. A sender pays for the way.
_RUNNING_COSTS = {
    "plants": ("operating_cost",),
    "sites": ("site_cost", "storage_cost"),
    "depots": ("depot_cost", "storage_cost"),
    "flows": ("purchase_cost", "transport_cost"),
    "depot_flows": ("transport_cost",),
    "deliveries": ("transmission_cost",),
    "product_flows": ("transport_cost",),
    "site_products": ("storage_cost", "disposal_cost"),
}


@dataclass(frozen=True)
class SiteAccounts:
    """Money a year, by future, phase and site.

    One more column follows the sites. It holds the depots and field stores that serve no site.
    """

    sales: Floats
    transfers: Floats
    """What other sites pay for its products, less what it pays for theirs."""
    running_cost: Floats
    annuity: Floats
    carbon_cost: Floats
    invested: Floats  # phase, site
    """Once, before the grant."""
    transfer_prices: Floats  # product
    """NaN for a product that goes to no other site."""

    @property
    def cost(self) -> Floats:
        return self.running_cost + self.annuity

    @property
    def earnings(self) -> Floats:
        """Before capital, tax and debt."""
        return self.sales + self.transfers - self.running_cost - self.carbon_cost

    @property
    def profit(self) -> Floats:
        return self.earnings - self.annuity


def site_accounts(run: Run, ledger: Tables) -> SiteAccounts:
    def total(column: str, *names: str) -> Floats:
        sums = np.zeros((*run.problem.periods.weight.shape, run.sizes["site"] + 1))
        for table in (ledger[name] for name in names if column in ledger.get(name, ())):
            sums += borne(run, _index(run, table), table[column].to_numpy(float)).sum(axis=-1)
        return sums

    running = _field_storage(run, ledger)
    running += sum(total(column, name) for name, own in _RUNNING_COSTS.items() for column in own)
    annuity = total("capital_cost", "plants", "depots", "connections")
    sales, carbon = total("revenue", "deliveries", "product_flows"), np.zeros(running.shape)
    if run.problem.carbon.price_per_t.any():
        co2_t = sum(borne(run, one.at, one.co2_t).sum(axis=-1) for one in emitted(run))
        carbon = run.problem.carbon.price_per_t[..., None] * co2_t
    weight, moved = run.problem.periods.weight, run.shipped["transfer"]
    means = (np.tensordot(weight, sums, 2)[:-1] for sums in (sales, running + annuity + carbon))
    prices = transfer_prices(run, *means)
    paid, transfers = moved.received * prices[moved.at["product"]], np.zeros(running.shape)
    for end, sign in (("site", 1), ("to_site", -1)):
        np.add.at(transfers, tuple(moved.at[axis] for axis in (*YEAR, end)), sign * paid)
    return SiteAccounts(sales, transfers, running, annuity, carbon, _invested(run), prices)


def site_columns(run: Run, accounts: SiteAccounts) -> dict[str, Any]:
    """Those of the layer `sites`."""
    columns = {"investment": accounts.invested.cumsum(axis=0)}
    if run.trades:
        columns["revenue"] = accounts.sales
        if run.problem.legs_of("transfer"):
            columns["transfer_revenue"] = accounts.transfers
        columns["cost"] = accounts.cost
        if run.problem.carbon.price_per_t.any():
            columns["carbon_cost"] = accounts.carbon_cost
        columns["profit"] = accounts.profit
    return {name: sums[..., :-1] for name, sums in columns.items()}


def _field_storage(run: Run, ledger: Tables) -> Floats:  # future, phase, site
    """The cost of a supply point's store goes with the tonnes that leave it."""
    supply, flows = ledger["supply"], ledger["flows"]
    shape = *run.problem.periods.weight.shape, -1
    used_t = supply["used_t"].to_numpy().reshape(shape)
    cost = np.reshape(supply.get("storage_cost", np.zeros(len(supply))), shape)
    at = _index(run, flows)
    paid = flows["tonnes"].to_numpy() * pick(each(cost, used_t), at, *YEAR, "supply")
    sums = borne(run, at, paid).sum(axis=-1)
    sums[..., -1] += np.where(used_t > 0, 0, cost).sum(axis=-1)
    return np.asarray(sums)


def _invested(run: Run) -> Floats:  # phase, site
    """A site has the share of a depot's capital that it bears of its discounted annuities."""
    problem, spent = run.problem, run.investments
    weight = problem.periods.weight
    sums = np.zeros((run.sizes["site"] + 1, run.sizes["phase"]))
    np.add.at(sums, problem.plants.site, spent.plants.T)
    np.add.at(sums, problem.connections.site, spent.connections.T)
    for phase in np.flatnonzero(spent.depots.any(axis=1)):
        stands = np.broadcast_to(np.arange(weight.shape[1]) >= phase, weight.shape)
        shared = depot_shares(run, stands[..., None] * spent.depots[phase]).sum(axis=-1)
        sums[:, phase] += np.tensordot(weight, shared, 2) / weight[stands].sum()
    return sums.T


def _index(run: Run, table: pd.DataFrame) -> Index:
    """Each row's positions on the axes that the table has; -1 where a row names no such place."""
    problem = run.problem
    columns = {
        "supply_id": ("supply", problem.supply.ids),
        "depot_id": ("depot", problem.depots.ids),
        "site_id": ("site", problem.sites.ids),
        "from_id": ("site", problem.sites.ids),
        "feedstock": ("feedstock", problem.feedstocks.names),
    }
    return {axis: table[axis].to_numpy() for axis in YEAR} | {
        axis: pd.Index(names).get_indexer(table[column].to_numpy(dtype=object))
        for column, (axis, names) in columns.items()
        if column in table
    }

"""The tables of the results, drawn from the ledger, before any gets its place on the map."""

import numpy as np
import pandas as pd

from geoplan.network.plan import Decision
from geoplan.network.results import summary
from geoplan.network.results.others import Audited, alternative_tables, front_tables
from geoplan.network.results.rows import YEAR, Tables, mean, named, yearly
from geoplan.network.results.run import Run

# These are also given for each future, each phase and each season.
_IN_DETAIL = ("plants", "flows", "depot_flows", "deliveries", "product_flows")
# These are also given for each phase and each season.
_PRICED = ("markets", "product_markets", "purchases")
# These have no mean over time.
_STOCKS = ("stock", "product_stock")


def tabulate(best: Audited, decision: Decision) -> Tables:
    run, ledger, accounts = best.run, best.ledger, best.accounts
    study, periods = run.study, run.problem.periods
    years = {name: yearly(table, periods) for name, table in ledger.items() if name not in _STOCKS}
    tables = {name: mean(table, periods, *YEAR) for name, table in years.items()}
    if "contracts" in years:
        tables["contracts"] = named(mean(years["contracts"], periods, "future"), periods)
    if not (study.seasons or study.products or run.problem.counts_tonnes):
        del tables["plant_fuel"]
    _add_choices(run, decision, tables)
    costs = [accounts.mean(cost) for cost in accounts.costs.values()]
    tables["costs"] = pd.DataFrame({"item": list(accounts.costs), "cost": costs})
    if study.products:
        tables["products"] = summary.products_table(run, tables)
    if study.futures:
        tables["futures"] = summary.futures_table(run, accounts, decision, years)
        for name in (name for name in _IN_DETAIL if name in years):
            tables[f"future_{name}"] = named(mean(years[name], periods, "phase"), periods)
        in_use = tables["sites"].query("open or chosen_in != 'none'")
        tables["site_choices"] = in_use[["site_id", "open", "chosen_in"]]
    if study.phases:
        tables["phases"] = summary.phases_table(run, accounts, years)
        for name in (name for name in (*_IN_DETAIL, *_PRICED) if name in years):
            tables[f"phase_{name}"] = named(mean(years[name], periods, "future"), periods)
    if study.seasons:
        tables["seasons"] = summary.seasons_table(run, ledger)
        tables |= {name: named(ledger[name], periods) for name in _STOCKS if name in ledger}
        for name in (name for name in (*_IN_DETAIL, *_PRICED) if name in ledger):
            tables[f"season_{name}"] = named(ledger[name], periods)
    if study.carbon and study.carbon.front:
        tables |= front_tables(best, decision)
    if study.alternatives:
        tables |= alternative_tables(best, decision)
    return tables


def _add_choices(run: Run, decision: Decision, tables: Tables) -> None:
    """Which places other plans open, and what opening one costs at least."""
    for name in ("sites", "depots") if run.study.futures else ():
        if name in tables:
            chosen = np.array([getattr(own, name).any(axis=0) for own in decision.own_designs])
            some = np.where(chosen.any(axis=0), "some", "none")
            tables[name]["chosen_in"] = np.where(chosen.all(axis=0), "all", some)
    tables["sites"]["least_extra_cost"] = decision.least_extra_cost
    if run.study.alternatives:
        opened = [plan.design.sites.any(axis=0) for plan in (run.plan, *decision.alternatives)]
        tables["sites"]["chosen_share"] = np.mean(opened, axis=0)

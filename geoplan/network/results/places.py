"""Each supply point, depot and site in a year of each future and phase."""

from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index, where
from geoplan.network.problem import POWER
from geoplan.network.results.rows import WHEN, YEAR, Tables, frame, pick, text
from geoplan.network.results.run import Run
from geoplan.network.results.stock import storage_figures
from gisdata.geodesy import Floats

Figures = dict[str, Any]
"""Columns, each as an array that broadcasts over future, phase and place."""


def place_tables(run: Run, ledger: Tables) -> Tables:
    problem, stores = run.problem, set(run.study.storage_sections)
    figures = {"supply": _supply(run), "site": _sites(run), "depot": _depots(run)}
    for kind, sections in (
        ("supply", {"supply"}),
        ("site", {"sites", "existing"}),
        ("depot", {"depots"}),
    ):
        if stores & sections:
            figures[kind]["peak_stock_t"], figures[kind]["storage_cost"] = storage_figures(
                run, kind
            )
    if run.trades:
        figures["site"] |= _profit(run, ledger, figures)
    tables = {
        "supply": _table(run, "supply", problem.supply.ids, figures["supply"]),
        "sites": _table(run, "site", problem.sites.ids, figures["site"]),
    }
    if problem.depots.ids:
        tables["depots"] = _table(run, "depot", problem.depots.ids, figures["depot"])
    return tables


def _table(run: Run, kind: str, ids: list[str], figures: Figures) -> pd.DataFrame:
    shape = *run.problem.periods.weight.shape, len(ids)
    at = where(np.ones(shape, bool), *YEAR, kind)
    columns = {name: np.broadcast_to(values, shape).ravel() for name, values in figures.items()}
    table = frame(at, {f"{kind}_id": text(ids, at[kind])} | columns)
    if kind != "supply" and run.problem.periods.phases:
        new = (
            run.design.depots if kind == "depot" else run.design.sites & ~run.problem.sites.existing
        )
        table["opened_in"] = run.first_year(new)[at[kind]]
    return table


def _supply(run: Run) -> Figures:
    problem, axes = run.problem, ("feedstock", *YEAR, "supply")
    offered = problem.supply.tonnes[:, None, None] * problem.periods.supply_scale[:, :, None]
    used = run.total("direct", *axes) + run.total("inbound", *axes)
    # One more tonne a year comes with the harvest.
    prices = run.plan.operation.prices["supply"]
    harvest = pick(problem.feedstocks.harvest, prices.at, "feedstock", "season")
    saving = run.spread(prices.at, prices.values * harvest, *axes)
    figures = {"available_t": offered.sum(axis=0), "used_t": used.sum(axis=0)}
    for f, name in enumerate(problem.feedstocks.names):
        figures[f"available_{name}_t"] = offered[f]
        figures[f"used_{name}_t"] = used[f]
        figures[f"marginal_price_{name}_per_t"] = np.where(offered[f] > 0, saving[f], np.nan)
    return figures


def _sites(run: Run) -> Figures:
    problem, opened, axes = run.problem, run.design.sites, (*YEAR, "site")
    figures = {
        "open": opened,
        "intake_t": run.total("direct", *axes) + run.total("onward", *axes),
        "site_cost": problem.sites.fixed_cost * opened,
        "marginal_price_intake_per_t": np.where(opened, run.price("intake", *axes), np.nan),
    }
    if run.study.plant_sections:
        at = where(run.design.plants, "phase", "plant")
        at["site"], capacity_mw = problem.plants.site[at["plant"]], problem.plants.capacity_mw
        capacity = run.spread(at, capacity_mw[at["plant"]], "phase", "site")
        price = run.price("product", *WHEN, "site", "product")[..., POWER]
        price = np.einsum("fpsj,s->fpj", price, problem.periods.season_share)
        figures["capacity_mw"] = capacity
        figures["output_mw"] = run.made[..., POWER].sum(axis=2) / problem.hours
        figures["marginal_price_per_mwh"] = np.where(capacity > 0, price, np.nan)
    if run.study.existing:
        figures["existing"] = problem.sites.existing
    return figures


def _depots(run: Run) -> Figures:
    depots, intake_t = run.problem.depots, run.total("inbound", *YEAR, "depot")
    return {
        "open": run.design.depots,
        "intake_t": intake_t,
        "depot_cost": depots.fixed_cost * run.design.depots + depots.cost_per_t * intake_t,
    }


def _profit(run: Run, ledger: Tables, figures: dict[str, Figures]) -> Figures:
    """Each site bears its own costs, and by tonnes those of the stores and depots that feed it."""

    def by_site(column: str, *names: str) -> Floats:
        tables = [ledger[name] for name in names if name in ledger]
        return np.asarray(sum(_summed(run, one, one[column], "site") for one in tables))

    flows, supply = ledger["flows"], figures["supply"]
    stored = _each(supply.get("storage_cost", 0.0), supply["used_t"])
    fuel = flows["tonnes"] * pick(stored, _index(run, flows, "supply"), *YEAR, "supply")
    fuel += flows["purchase_cost"] + flows["transport_cost"]
    cost = (
        figures["site"]["site_cost"]
        + figures["site"].get("storage_cost", 0.0)
        + _summed(run, flows, fuel, "site")
        + by_site("capital_cost", "plants")
        + by_site("operating_cost", "plants")
        + by_site("transmission_cost", "deliveries")
        + sum(by_site("transport_cost", name) for name in ("depot_flows", "product_flows"))
    )
    if run.problem.depots.ids:
        axes, depots = (*YEAR, "depot", "feedstock"), figures["depot"]
        leaving = run.total("onward", *axes)
        own = _each(depots["depot_cost"] + depots.get("storage_cost", 0.0), leaving.sum(axis=-1))
        per_t = _each(_summed(run, flows, fuel, "depot", "feedstock"), leaving) + own[..., None]
        at, tonnes = run.amounts("onward", "depot", "site", "feedstock")
        cost = cost + run.spread(at, tonnes * pick(per_t, at, *axes), *YEAR, "site")
    revenue = by_site("revenue", "deliveries", "product_flows")
    return {"revenue": revenue, "cost": cost, "profit": revenue - cost}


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

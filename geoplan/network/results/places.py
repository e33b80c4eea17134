"""Each supply point, depot and site in a year of each future and phase."""

from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import where
from geoplan.network.problem import POWER
from geoplan.network.results.rows import WHEN, YEAR, Tables, frame, pick, text
from geoplan.network.results.run import Run
from geoplan.network.results.site_accounts import site_accounts, site_columns
from geoplan.network.results.stock import storage_figures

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
    tables = {
        "supply": _table(run, "supply", problem.supply.ids, figures["supply"]),
        "sites": _table(run, "site", problem.sites.ids, figures["site"]),
    }
    if problem.depots.ids:
        tables["depots"] = _table(run, "depot", problem.depots.ids, figures["depot"])
    columns = site_columns(run, site_accounts(run, ledger | tables))
    tables["sites"] = _table(run, "site", problem.sites.ids, figures["site"] | columns)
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
    offered = np.moveaxis(problem.supply.offered_t, 2, 0)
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
    figures: Figures = {
        "open": opened,
        "intake_t": run.total("direct", *axes) + run.total("onward", *axes),
        "site_cost": problem.sites.fixed_cost * opened,
        "marginal_price_intake_per_t": np.where(opened, run.price("intake", *axes), np.nan),
    }
    if run.study.plant_sections:
        at = where(run.design.plants, "phase", "plant")
        at["site"] = problem.plants.site[at["plant"]]
        capacity = run.spread(at, pick(run.capacity_mw, at, "phase", "plant"), "phase", "site")
        price = run.price("product", *WHEN, "site", "product")[..., POWER]
        price = np.einsum("fpsj,s->fpj", price, problem.periods.season_share)
        figures["capacity_mw"] = capacity
        figures["output_mw"] = run.made[..., POWER].sum(axis=2) / problem.hours
        figures["marginal_price_per_mwh"] = np.where(capacity > 0, price, np.nan)
    if run.study.existing:
        figures["existing"] = problem.sites.existing
    if problem.sites.may_close.any():
        figures["closed"] = run.closed.any(axis=0)
    return figures


def _depots(run: Run) -> Figures:
    depots, intake_t = run.problem.depots, run.total("inbound", *YEAR, "depot")
    figures = {
        "open": run.design.depots,
        "intake_t": intake_t,
        "depot_cost": depots.fixed_cost * run.design.depots + depots.cost_per_t * intake_t,
    }
    figures["investment"] = run.investments.depots.cumsum(axis=0)
    if depots.capital.any():
        figures["capital_cost"] = run.annuities(run.investments.depots)
    return figures

"""The key figures, and what is proven of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.result import Status
from geoplan.core.story import BY_SCRIPT, headline, status_in_words, words
from geoplan.network.problem import POWER
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run

_MOST_FIGURES = 10


def what_is_proven(run: Run, figures: Mapping[str, Any], status: Status) -> str:
    study, size = run.study, ""
    if run.has_script_objective:
        return status_in_words(status, figures["gap"], best=BY_SCRIPT)
    # The gap is a share of the greatest of the cost, the revenue and the bound.
    if figures["revenue"] > 0 or figures["total_cost"] <= 0:
        size = "revenue" if figures["revenue"] > abs(figures["total_cost"]) else "the cost"
        if abs(figures["bound"]) > max(figures["revenue"], abs(figures["total_cost"])):
            size = "the bound"
    best = "the most profitable" if run.sells and figures["net_cost"] <= 0 else "the cheapest"
    if study.futures and study.decision == "regret":
        best, size = "the least regret", size or "the cost"
    if study.plan_from is not None:
        return status_in_words(status, 0.0, best="the best way to run this design")
    return status_in_words(status, figures["gap"], best=best, share_of=size)


def key_figures(run: Run, figures: Mapping[str, Any], frames: Tables) -> dict[str, str]:
    shown = _money(run, figures)
    if "co2_t" in figures:
        shown["Net emissions"] = headline(figures["co2_t"], "t CO₂ a year")
    if figures["cost_per_mwh"] and not run.study.products:
        shown["Cost of power"] = headline(figures["cost_per_mwh"], run.study.currency) + " per MWh"
    if run.study.taken_products:
        shown |= _unit_cost(run, figures)
    if figures["capacity_mw"] and len(run.study.phases) > 1:
        year, last = [*figures["phases"].items()][-1]
        shown[f"Capacity from {year}"] = headline(last["capacity_mw"], "MW")
    elif figures["capacity_mw"]:
        shown["Capacity"] = headline(figures["capacity_mw"], "MW")
    if tonnes := figures["tonnes"]:
        share = tonnes / frames["supply"]["available_t"].sum()
        shown["Biomass"] = f"{headline(tonnes, 't a year')}, {share:.0%} of supply"
        hauls = pd.concat(
            frames[n][["tonnes", "km"]] for n in ("flows", "depot_flows") if n in frames
        )
        shown["Mean haul"] = headline((hauls["tonnes"] * hauls["km"]).sum() / tonnes, "km")
    if built := figures.get("connections"):
        km = figures["connection_km"]
        shown["Connections"] = f"{built:,}" + (f" built, {headline(km, 'km')} in all" if km else "")
    for mode, carried in figures.get("modes", {}).items():
        shown[f"By {words(mode)}"] = headline(carried["tonnes"], "t a year")
    return dict(list((shown | _room_to_grow(run, figures)).items())[:_MOST_FIGURES])


def _unit_cost(run: Run, figures: Mapping[str, Any]) -> dict[str, str]:
    """Where the chain exists to meet the demand for one product, which has no price."""
    markets = run.problem.markets
    wanted = np.unique(markets.product[markets.least.any(axis=(0, 1))])
    if (
        len(wanted) != 1
        or wanted[0] == POWER
        or markets.price[..., markets.product == wanted[0]].any()
    ):
        return {}
    name = run.problem.products.names[wanted[0]]
    if not (sold := figures["products"][name]["sold"]) or figures["costs"].get("shortfall"):
        return {}
    cost = headline(figures["net_cost"] / sold, run.study.currency)
    return {f"Net cost of {words(name)}": f"{cost} per {run.study.products[name].unit}"}


def _room_to_grow(run: Run, figures: Mapping[str, Any]) -> dict[str, str]:
    """Against the demand that was planned for, in the tightest future. Headroom is unscaled."""
    if run.script and run.script.on_flows:  # the headroom ignores the script's constraints
        return {}
    periods, futures = run.problem.periods, figures.get("futures", {"": figures})
    headroom = np.array([one["demand_headroom"] for one in futures.values()], dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        planned = np.fmax.reduce(periods.demand_scale / periods.phase_demand_scale, axis=1)
        spare = round(np.fmin.reduce(headroom / planned) - 1, 6)
    if not 0 <= spare < np.inf:  # the decision tells of demand that is not met
        return {}
    more = f"{headline(100 * spare, rounding='down')}%" if spare >= 0.01 else "under 1%"
    return {"Room to grow": f"{more} more demand"}


def _money(run: Run, figures: Mapping[str, Any]) -> dict[str, str]:
    study, net = run.study, figures["net_cost"]
    yearly, shown = f"{study.currency} a year".strip(), {}
    if run.sells:
        shown["Net cost" if net > 0 else "Profit"] = headline(abs(net), yearly)
        shown["Revenue"] = headline(figures["revenue"], yearly)
    shown["Total cost"] = headline(figures["total_cost"], yearly)
    if study.futures:
        shown["Greatest regret"] = headline(figures["max_regret"], yearly)
    if "npv" in figures:
        shown["Net present value"] = headline(figures["npv"], study.currency)
    elif study.phases:
        shown["Present cost"] = headline(figures["present_cost"], study.currency)
    if figures.get("irr") is not None:
        shown["Rate of return"] = f"{figures['irr']:.1%}"
    if figures.get("payback_years") is not None:
        shown["Payback"] = f"{figures['payback_years']:.1f} years"
    return shown

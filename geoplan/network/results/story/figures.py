"""The key figures, and what is proven of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geoplan.core.result import Status
from geoplan.core.story import BY_SCRIPT, count, headline, joined, status_in_words, words
from geoplan.network.problem import POWER
from geoplan.network.results.accounts import phase_years
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run
from geoplan.network.results.story.business import return_figures
from geoplan.network.results.story.phrases import (
    a_year,
    as_a_mean,
    exact_percent,
    fossil_fuel,
    has_regret,
    mean_label,
    percent,
)

_MOST_FIGURES = 12
_HAULS = ("flows", "depot_flows")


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
    if (given := run.inputs.given) and given.fixes == "floor":
        best += " with the given plants" if study.plant_sections else " with the given sites"
    elif given and (kept := run.inputs.kept):
        what = "this design" if given.fixes == "design" else "the given plants"
        best = f"the best way to run {what}"
        if not kept.has_choices:  # any gap is then that of the futures' own plans
            return status_in_words(status, 0.0, best=best)
    return status_in_words(status, figures["gap"], best=best, share_of=size)


def key_figures(run: Run, figures: Mapping[str, Any], frames: Tables) -> dict[str, str]:
    study, mean = run.study, mean_label(run)
    shown = return_figures(run, figures, frames)
    if study.phases and not run.sells:
        label = f"Present cost{', mean over futures' * bool(study.futures)}"
        years = count(sum(phase_years(study)), "year")
        rate = exact_percent(study.finance.discount_rate if study.finance else 0)
        cost = headline(figures["present_cost"], study.currency)
        shown[label] = f"{cost}, at {rate} over {years}"
    shown |= {f"{label}{mean}": text for label, text in _money(run, figures).items()}
    if study.futures:
        regret = a_year(run, figures["max_regret"]) if has_regret(figures) else "None found"
        shown["Greatest regret"] = regret
    if figures["capacity_mw"] and len(study.phases) > 1:
        year, last = [*figures["phases"].items()][-1]
        shown[f"Capacity from {year}"] = headline(last["capacity_mw"], "MW")
    elif figures["capacity_mw"]:
        shown["Capacity"] = headline(figures["capacity_mw"], "MW")
    shown |= {f"{label}{mean}": text for label, text in _amounts(run, figures, frames).items()}
    if built := figures.get("connections"):
        km = figures["connection_km"]
        shown["Connections"] = f"{built:,}" + (f" built, {headline(km, 'km')} in all" if km else "")
    return dict(list((shown | _room_to_grow(run, figures)).items())[:_MOST_FIGURES])


def _amounts(run: Run, figures: Mapping[str, Any], frames: Tables) -> dict[str, str]:
    shown = {}
    if tonnes := run.biomass_t:
        offered = np.einsum("fp,fpks->k", run.problem.periods.weight, run.problem.supply.offered_t)
        share = percent(tonnes / offered[~run.is_fossil].sum())
        shown["Biomass"] = f"{headline(tonnes, 't a year')}, {share} of supply"
    if fossil_t := figures.get("fossil_t"):
        shown["Fossil fuel"] = f"{headline(fossil_t, 't')} of {fossil_fuel(run)} a year"
    if "co2_t" in figures:
        shown["Net emissions"] = headline(figures["co2_t"], "t CO₂ a year")
    if figures["tonnes"]:
        t_km = sum((frames[n]["tonnes"] * frames[n]["km"]).sum() for n in _HAULS if n in frames)
        shown["Haul of a tonne" if mean_label(run) else "Mean haul"] = headline(
            t_km / figures["tonnes"], "km"
        )
    for mode, carried in figures.get("modes", {}).items():
        shown[f"By {words(mode)}"] = headline(carried["tonnes"], "t a year")
    return shown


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
    if not (sold := figures["products"][name]["sold"]):
        return {}
    paid = figures["net_cost"] - figures["costs"].get("shortfall", 0)
    cost = headline(paid / sold, run.study.currency)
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
    kinds = [name for name in ("phase", "future") if len(getattr(run.study, f"{name}s")) > 1]
    where = f", in the tightest {joined(kinds)}" if kinds else ""
    return {f"Room to grow{where}": f"{more} more demand"}


def _money(run: Run, figures: Mapping[str, Any]) -> dict[str, str]:
    net, shown = figures["net_cost"], {}
    if run.sells:
        shown["Net cost" if net > 0 else "Profit"] = a_year(run, abs(net))
    else:
        shown["Total cost"] = a_year(run, figures["total_cost"])
    if figures["cost_per_mwh"] and not run.study.products:
        shown["Cost of power"] = headline(figures["cost_per_mwh"], run.study.currency) + " per MWh"
    return shown | (_unit_cost(run, figures) if run.study.taken_products else {})


def how_to_read(run: Run) -> str:
    """Which of the summary's figures are yearly, and which are means."""
    weights = ["their probabilities"] * (len(run.study.futures) > 1)
    weights += ["their discounted years"] * (len(run.study.phases) > 1)
    weighted = f", weighted by {joined(weights)}" if weights else ""
    sentences = {
        "An investment or a present value is a single sum.": True,
        f"Other money, tonnes and emissions are for a year{as_a_mean(run)}{weighted}.": True,
        "The capacity counts every plant that stands in any phase.": len(run.study.phases) > 1,
        "The cost per MWh puts every cost on the power, with no credit for other products.": (
            run.study.products and run.study.makes_power
        ),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)

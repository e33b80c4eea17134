"""The key figures, what is proven of them, and what the model assumes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.result import Status
from geoplan.core.story import headline, status_in_words
from geoplan.network.results.rows import Tables
from geoplan.network.results.run import Run

_MOST_FIGURES = 10


def what_is_proven(run: Run, figures: Mapping[str, Any], status: Status) -> str:
    study, size = run.study, ""
    # The gap is a share of the greatest of the cost, the revenue and the bound.
    if figures["revenue"] or figures["total_cost"] <= 0:
        size = "revenue" if figures["revenue"] > abs(figures["total_cost"]) else "the cost"
        if abs(figures["bound"]) > max(figures["revenue"], abs(figures["total_cost"])):
            size = "the bound"
    best = "the most profitable" if study.sells and figures["net_cost"] <= 0 else "the cheapest"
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
    return dict(list((shown | _room_to_grow(run, figures)).items())[:_MOST_FIGURES])


def _room_to_grow(run: Run, figures: Mapping[str, Any]) -> dict[str, str]:
    """Against the demand that was planned for, in the tightest future. Headroom is unscaled."""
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
    if study.sells:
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


def assumptions(run: Run) -> list[str]:
    study, transport = run.study, run.study.transport
    year = "One typical year stands for " + ("each phase" if study.phases else "all")
    seasonal = (
        ". Each season runs at its mean rate, and the year ends with the stock it began with."
    )
    equal = study.futures and all(one.probability is None for one in study.futures.values())
    holds = {
        year + (seasonal if study.seasons else ", with no seasons and no storage."): True,
        "Marginal prices hold only with these plants, sites and depots.": True,
        f"A haul is the straight distance times {transport.tortuosity:.3g}.": (
            transport.roads is None and transport.matrix is None
        ),
        "Power lines have no losses and no limit, and cost only their tariff.": study.markets,
        "A truck returns empty, over the same distance.": transport.truck,
        "The futures are equally likely, since the study gives no probability.": equal,
        "Products are not stored, and what is not sold is disposed of at no cost.": study.products,
        "Existing plants pay no capital, and pay their yearly cost whatever they make.": (
            study.existing
        ),
        "What is built stays, and is renewed at the price of the phase that built it. Yearly "
        "figures are means over the phases, weighted by their discounted years.": study.phases,
        "Only emissions that the study gives a factor for are counted. Burning biomass emits "
        "nothing unless a plant has one.": study.counts_carbon,
        "Capital is spent at the start of a year, and cash comes at its end. There is no tax "
        "and no inflation.": study.sells and study.finance,
    }
    return [sentence for sentence, applies in holds.items() if applies]

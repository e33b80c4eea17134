"""A generation mix in plain sentences, key figures and charts."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from geoplan.core.story import Bars, Curves, Exhibit, Listing, Story, count, money
from geoplan.mix.solve.strategy import percent, round_down_percent
from geoplan.mix.inputs.region import COSTS
from geoplan.mix.schema import MixStudy
from gisdata.errors import listing
from gisdata.labels import readable
from gisdata.styles import GREEN, Style

Frames = Mapping[str, pd.DataFrame]

_STYLES = {
    "supply": Style(title="Biomass supply", colour=GREEN, size_by="available_t", size_mm=3),
    "plant_sites": Style(
        title="Power plants",
        colour_by="option",
        size_by="capacity_mw",
        size_mm=9,
        label_by="name",
        marker="square",
    ),
}
_ASSUMPTIONS = [
    "Generation and demand are averages over a year of 8,760 hours. Peaks, reserves and the grid "
    "are not modelled.",
    "The fund pays only the premium: the tariff less the reference price, and never less than "
    "zero. Costs are net of it.",
    "Standing plants are paid for, and idle capacity costs nothing. Only the cost of electricity "
    "counts the capital of the standing capacity in use.",
    "The marginal cost of abatement holds for the chosen numbers of plants.",
]
_PLANT_COLUMNS = ["name", "option", "band", "count", "size_mw", "generation_mw", "total_cost"]
_CURVE_COLUMNS = [
    "target", "status", "total_cost", "cost_per_kwh", "renewable_mw", "marginal_cost_per_t",
    "least_levy",
]  # fmt: skip


def build_story(study: MixStudy, summary: Mapping[str, Any], frames: Frames) -> Story:
    hauled = ["Biomass is bought cheapest first, and its haulage is not costed."]
    return Story(
        decision=[
            _what_to_build(frames["plants"]),
            *_what_to_switch(frames["plants"]),
            *_what_it_means(study, summary),
        ],
        figures=dict(_key_figures(study, summary)),
        exhibits=list(_exhibits(study.currency, summary, frames)),
        styles={name: style for name, style in _STYLES.items() if name in frames},
        assumptions=_ASSUMPTIONS + (hauled if study.supply else []),
    )


def _what_to_build(plants: pd.DataFrame) -> str:
    new = plants[plants.state == "new"]
    if new.empty:
        return "Build nothing: the standing plants meet the demand."
    built = new.groupby("technology").capacity_mw.sum().sort_values(ascending=False)
    parts = listing((f"{mw:,.1f} MW of {name}" for name, mw in built.items()), 5)
    return f"Build {count(int(new['count'].sum()), 'plant')}: {parts}."


def _what_to_switch(plants: pd.DataFrame) -> Iterator[str]:
    if parts := [
        f"{row.capacity_mw:,.1f} MW of {row.name} to {row.technology}"
        for row in plants[plants.state == "switched"].itertuples()
    ]:
        yield f"Switch {listing(parts, 3)}."


def _what_it_means(study: MixStudy, summary: Mapping[str, Any]) -> Iterator[str]:
    cut, policy = summary["co2_reduction"], study.policy
    yield (
        f"Emissions are {abs(cut):.2%} {'below' if cut >= 0 else 'above'} the baseline, "
        f"and electricity costs {_per_kwh(summary, study.currency)}."
    )
    if policy.co2_reduction is not None and summary["target_cost"] is not None:
        yield (
            f"The target of {percent(policy.co2_reduction)} adds "
            f"{money(summary['target_cost'], study.currency)} a year to the cheapest plan "
            "with no target, after the fund's payments."
        )
    if (deepest := summary["max_co2_reduction"]) is not None and deepest > 0:
        levy = policy.fund_levy
        payer = "an unlimited fund" if levy is None else f"a levy of {percent(levy)}"
        yield f"The deepest cut with {payer} is {round_down_percent(deepest)}."


def _per_kwh(summary: Mapping[str, Any], currency: str) -> str:
    cost = summary["cost_per_kwh"]
    return f"{cost:{',.0f' if abs(cost) >= 1000 else '.4g'}} {currency}".strip() + " a kWh"


def _key_figures(study: MixStudy, summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    currency, renewable_mw = study.currency, summary["renewable_mw"]
    yield "Cost net of the premium", f"{money(summary['total_cost'], currency)} a year"
    yield "Cost of electricity", _per_kwh(summary, currency)
    yield "Cut in CO2", f"{summary['co2_reduction']:.2%} to {summary['co2_kt']:,.0f} kt a year"
    share = renewable_mw / study.demand_mw
    yield "Renewable generation", f"{renewable_mw:,.1f} MW, {share:.1%} of demand"
    fund = summary["fund_available"]
    part = f", {summary['fund_used'] / fund:.0%} of the fund" if fund else ""
    yield "Premium paid", f"{money(summary['fund_used'], currency)} a year{part}"
    if study.policy.co2_reduction is not None and pd.notna(summary["marginal_cost_per_t"]):
        yield "Marginal abatement", f"{money(summary['marginal_cost_per_t'], currency)} a tonne"
    if summary["max_co2_reduction"] is not None:
        yield "Deepest cut", round_down_percent(summary["max_co2_reduction"])
    if summary["least_levy"] is not None:
        yield "Least levy needed", percent(summary["least_levy"])
    yield "Gap to the optimum", f"{summary['gap']:.4%}"


def _exhibits(currency: str, summary: Mapping[str, Any], frames: Frames) -> Iterator[Exhibit]:
    used = {option: mw for option, mw in summary["generation_mw"].items() if mw > 0}
    yield Bars("Generation mix", list(used), {"Generation": list(used.values())}, "MW")
    if "curve" in frames:
        yield from _curves(currency, frames["curve"], frames["curve_mix"])
    costs = frames["plants"].groupby("option")[COSTS].sum().loc[list(used)]
    series = {readable(name): costs[name].tolist() for name in COSTS if costs[name].any()}
    yield Bars("Cost before the premium", list(used), series, f"{currency} a year".strip())
    yield Listing("Plants", "plants", _PLANT_COLUMNS)
    if "resources" in frames:
        yield Listing("Resources", "resources")
    if "curve" in frames:
        shown = frames["curve"][_CURVE_COLUMNS].dropna(axis="columns", how="all")
        yield Listing("Cost curve", "curve", list(shown))


def _curves(currency: str, curve: pd.DataFrame, mixes: pd.DataFrame) -> Iterator[Exhibit]:
    reached = curve[curve.status == "optimal"]
    if len(reached) < 2:
        return
    cuts, axis = (100 * reached.target).tolist(), "Target cut in CO2 (%)"
    mix = mixes.pivot(index="target", columns="option", values="generation_mw")
    series = {name: mix[name].tolist() for name in mixes.option.unique() if mix[name].any()}
    yield Curves("Mix against target", cuts, series, axis, "MW", shape="area")
    for title, column, unit in (
        ("Cost of electricity", "cost_per_kwh", "a kWh"),
        ("Marginal cost of abatement", "marginal_cost_per_t", "a tonne of CO2"),
    ):
        line = {title: reached[column].tolist()}
        yield Curves(f"{title} against target", cuts, line, axis, f"{currency} {unit}".strip())

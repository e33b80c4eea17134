"""A generation mix in plain sentences, key figures and charts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from geoplan.core.result import Status
from geoplan.core.story import (
    Bars,
    Curves,
    Exhibit,
    Listing,
    Story,
    count,
    headline,
    joined,
    status_in_words,
    words,
)
from geoplan.mix.inputs.region import COSTS
from geoplan.mix.percentages import percent
from geoplan.mix.schema import MixStudy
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
_AVERAGES = "Generation and demand are averages over a year of 8,760 hours. "
_NO_PEAK = "Peaks, reserves and the grid are not modelled."
_PEAK = (
    "The peak is met by firm capacity, and what stands by for it pays its fixed cost. "
    "The grid is not modelled."
)
_ASSUMPTIONS = [
    "The fund pays only the premium: the tariff less the reference price, and never less than "
    "zero. Costs are net of it.",
    "Standing plants are paid for, and capacity that is not used costs nothing. Only the cost of "
    "electricity counts the capital of the standing capacity that generates.",
    "The marginal cost of abatement is that of the last tonnes cut, and not of the next.",
]
_OUTCOMES = {"optimal": "Reached", "infeasible": "Out of reach"}
_PLANT_COLUMNS = [
    "technology", "state", "band", "count", "size_mw", "generation_mw", "reserve_mw", "total_cost",
]  # fmt: skip
_CURVE_COLUMNS = [
    "target", "status", "total_cost", "cost_per_kwh", "cost_per_kwh_with_premium", "renewable_mw",
    "marginal_cost_per_t", "least_levy",
]  # fmt: skip


def build_story(
    study: MixStudy, summary: Mapping[str, Any], frames: Frames, status: Status
) -> Story:
    hauled = ["Biomass is bought cheapest first, and its haulage is not costed."]
    plants, styles = frames["plants"], dict(_STYLES)
    names = dict(zip(options := plants.option.unique(), _labels(study, options), strict=True))
    styles["plant_sites"] = replace(
        styles["plant_sites"], label_by=_name_column(plants), names=names
    )
    return Story(
        decision=[
            _what_to_build(study, plants),
            *_what_to_switch(study, plants),
            *_what_it_means(study, summary),
        ],
        figures=dict(_key_figures(study, summary)),
        status=status_in_words(status, summary["gap"]),
        exhibits=list(_exhibits(study, summary, frames)),
        styles={name: style for name, style in styles.items() if name in frames},
        assumptions=[
            _AVERAGES + (_PEAK if study.firm_capacity else _NO_PEAK),
            *_ASSUMPTIONS,
            *(hauled if study.supply else []),
        ],
    )


def _name_column(plants: pd.DataFrame) -> str:
    return "label" if "label" in plants else "name"


def _what_to_build(study: MixStudy, plants: pd.DataFrame) -> str:
    new = plants[plants.state == "new"]
    if new.empty:
        return "Build nothing: the standing plants meet the demand."
    built = new.groupby("technology").capacity_mw.sum().sort_values(ascending=False)
    parts = [f"{headline(mw, 'MW')} of {_technology(study, name)}" for name, mw in built.items()]
    return f"Build {count(int(new['count'].sum()), 'plant')}: {joined(parts)}."


def _what_to_switch(study: MixStudy, plants: pd.DataFrame) -> Iterator[str]:
    if parts := [
        f"{headline(row.capacity_mw, 'MW')} of "
        f"{words(getattr(row, _name_column(plants)), capital=True)} "
        f"to {_technology(study, row.technology)}"
        for row in plants[plants.state == "switched"].itertuples()
    ]:
        yield f"Switch {joined(parts, 3)}."


def _what_it_means(study: MixStudy, summary: Mapping[str, Any]) -> Iterator[str]:
    cut, policy = summary["co2_reduction"], study.policy
    with_premium = headline(summary["cost_per_kwh_with_premium"], study.currency)
    yield (
        f"Emissions are {abs(cut):.1%} {'below' if cut >= 0 else 'above'} the baseline, "
        f"and electricity costs {_per_kwh(summary['cost_per_kwh'], study.currency)}"
        + (f", or {with_premium} with the premium." if summary["fund_used"] else ".")
    )
    if policy.co2_reduction is not None and summary["target_cost"] is not None:
        yield (
            f"The target of {percent(policy.co2_reduction)} adds "
            f"{headline(round(summary['target_cost'], 2), study.currency)} a year to the cheapest "
            "plan with no target, after the fund's payments."
        )
    if (deepest := summary["max_co2_reduction"]) is not None and deepest > 0:
        levy = policy.fund_levy
        payer = "an unlimited fund" if levy is None else f"a levy of {percent(levy)}"
        yield f"The deepest cut with {payer} is {_share(deepest, 'down')}."


def _share(share: float, rounding: Literal["up", "down"]) -> str:
    return f"{headline(100 * share, rounding=rounding)}%"


def _per_kwh(cost: float, currency: str) -> str:
    return f"{headline(cost, currency)} a kWh"


def _key_figures(study: MixStudy, summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    currency, renewable_mw = study.currency, summary["renewable_mw"]
    yield "Cost net of the premium", f"{headline(summary['total_cost'], currency)} a year"
    yield "Electricity, without the premium", _per_kwh(summary["cost_per_kwh"], currency)
    yield "Electricity, with the premium", _per_kwh(summary["cost_per_kwh_with_premium"], currency)
    emitted = headline(1000 * summary["co2_kt"], "t a year")
    yield "Cut in CO₂", f"{summary['co2_reduction']:z.1%} leaving {emitted}"
    share = renewable_mw / study.demand_mw
    yield "Renewable generation", f"{headline(renewable_mw, 'MW')}, {share:.0%} of demand"
    fund = summary["fund_available"]
    part = f", {summary['fund_used'] / fund:.0%} of the fund" if fund else ""
    yield "Premium paid", f"{headline(summary['fund_used'], currency)} a year{part}"
    if study.policy.co2_reduction is not None and pd.notna(summary["marginal_cost_per_t"]):
        yield "Cost of the last tonne cut", headline(summary["marginal_cost_per_t"], currency)
    if summary["max_co2_reduction"] is not None:
        yield "Deepest cut", _share(summary["max_co2_reduction"], "down")
    if summary["least_levy"] is not None:
        yield "Least levy needed", _share(summary["least_levy"], "up")
    if study.firm_capacity:
        firm, peak = (
            headline(mw, "MW") for mw in (summary["firm_mw"], study.firm_capacity.peak_mw)
        )
        yield "Firm capacity", f"{firm}, for a peak of {peak}"


def _exhibits(study: MixStudy, summary: Mapping[str, Any], frames: Frames) -> Iterator[Exhibit]:
    plants, currency = frames["plants"], study.currency
    used = {option: mw for option, mw in summary["generation_mw"].items() if mw > 0}
    yield Bars("Generation mix", _labels(study, used), {"Generation": list(used.values())}, "MW")
    if "curve" in frames:
        yield from _curves(study, summary, frames["curve"], frames["curve_mix"])
    costs = plants.groupby("option", sort=False)[COSTS].sum()
    costs = costs[costs.any(axis="columns")]
    series = {readable(name): costs[name].tolist() for name in COSTS if costs[name].any()}
    if series:
        unit = f"{currency} a year".strip()
        yield Bars("Cost before the premium", _labels(study, costs.index), series, unit)
    columns = [c for c in (_name_column(plants), *_PLANT_COLUMNS) if c in plants]
    rows = plants.assign(technology=[_capital(_technology(study, n)) for n in plants.technology])
    rows.loc[rows.state == "new", columns[0]] = None  # it would only repeat the technology
    yield Listing("Plants", "plants", columns, rows)
    if "resources" in frames:
        yield Listing("Resources", "resources")
    if "curve" in frames:
        curve = frames["curve"]
        status = curve.status.replace(_OUTCOMES) if (curve.status != "optimal").any() else None
        yield Listing("Cost curve", "curve", _CURVE_COLUMNS, curve.assign(status=status))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _technology(study: MixStudy, name: str) -> str:
    return study.technologies[name].label or words(name)


def _labels(study: MixStudy, options: Iterable[str]) -> list[str]:
    """Each option as words, unless two would then read alike."""
    texts: dict[str, str] = {}
    for name, kind in study.technologies.items():
        own = _technology(study, name)
        texts |= {name: own, f"standing_{name}": f"standing {own}"}
        texts |= {f"{name}_to_{to}": f"{own} to {_technology(study, to)}" for to in kind.switch_to}
    names = list(options)
    labels = [_capital(texts[name]) for name in names]
    return labels if len(set(labels)) == len(labels) else names


def _curves(
    study: MixStudy, summary: Mapping[str, Any], curve: pd.DataFrame, mixes: pd.DataFrame
) -> Iterator[Exhibit]:
    reached, currency = curve[curve.status == "optimal"], study.currency
    if len(reached) < 2:
        return
    cuts, axis = (100 * reached.target).tolist(), "Target cut in CO₂ (%)"
    mix = mixes.pivot(index="target", columns="option", values="generation_mw")
    options = [name for name in mixes.option.unique() if mix[name].any()]
    series = {
        label: mix[name].tolist()
        for label, name in zip(_labels(study, options), options, strict=True)
    }
    yield Curves("Mix against target", cuts, series, axis, "MW", shape="area")
    prices = {
        "With the premium": reached.cost_per_kwh_with_premium.tolist(),
        "Without the premium": reached.cost_per_kwh.tolist(),
    }
    plan = (100 * summary["co2_reduction"], summary["cost_per_kwh"], "This plan")
    unit = f"{currency} a kWh".strip()
    yield Curves("Cost of electricity against target", cuts, prices, axis, unit, marks=[plan])
    marginal = {"Cost of the last tonne cut": reached.marginal_cost_per_t.tolist()}
    unit = f"{currency} a tonne of CO₂".strip()
    yield Curves("Marginal cost of abatement against target", cuts, marginal, axis, unit)

"""A generation mix in plain sentences and key figures."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from geoplan.core.story import (
    Story,
    count,
    headline,
    joined,
    rounded_money,
    status_in_words,
    terms_in_words,
    words,
)
from geoplan.mix.inputs.read import Inputs
from geoplan.mix.percentages import percent
from geoplan.mix.results.exhibits import all_exhibits
from geoplan.mix.results.phrases import (
    Figures,
    Frames,
    capitalised,
    name_column,
    option_labels,
    technology_text,
)
from geoplan.mix.results.summary import main_figures
from geoplan.mix.schema import MixStudy
from geoplan.mix.solve.strategy import Analysis
from geoplan.study.maps import landmarks, where
from gisdata.places import is_word
from gisdata.styles import GREEN, Style

_STYLES = {
    "supply": Style(title="Supply", colour=GREEN, size_by="available_t", size_mm=3),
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
    "Only the investment is paid once. Every other sum is for one year, and before tax.",
    "The fund pays only the premium: the tariff less the reference price, and never less than "
    "zero. Costs are net of it.",
    "Standing plants are paid for, and capacity that is not used costs nothing. Only the cost of "
    "electricity counts the capital of the standing capacity that generates.",
    "The marginal cost of abatement is that of the last tonnes cut, and not of the next.",
]
_NO_RENEWABLE_CO2 = "Renewable plants count as emitting nothing, whatever their own figures."
_NOT_GIVEN = "Not given"


def build_story(
    study: MixStudy, inputs: Inputs, analysis: Analysis, summary: Mapping[str, Any], frames: Frames
) -> Story:
    plants, styles, fuel = frames["plants"], dict(_STYLES), _fuel(study)
    hauled = [f"{fuel} is bought cheapest first, and its haulage is not costed."]
    names = dict(zip(options := plants.option.unique(), option_labels(study, options), strict=True))
    is_idle = (plants.capacity_mw - plants.idle_mw < 1e-6).groupby(plants.option).all()
    names = {option: name + ", idle" * bool(is_idle[option]) for option, name in names.items()}
    styles["plant_sites"] = replace(
        styles["plant_sites"], label_by=name_column(plants), names=names
    )
    styles["supply"] = replace(styles["supply"], title=f"{fuel} supply")
    free = main_figures(inputs.region, analysis.uncapped) if analysis.uncapped else None
    used = set(plants.technology)
    return Story(
        decision=[
            _what_to_build(study, plants),
            *_what_to_switch(study, plants),
            *_what_stands_idle(study, plants),
            *_investment(study, summary),
            *_what_it_means(study, summary, free),
        ],
        figures=dict(_key_figures(study, summary)),
        projects=_projects(study, inputs, plants, frames.get("plant_sites")),
        status=status_in_words(analysis.status, summary["gap"]),
        exhibits=list(all_exhibits(study, summary, frames, free)),
        styles={name: style for name, style in styles.items() if name in frames},
        assumptions=[
            _AVERAGES + (_PEAK if study.firm_capacity else _NO_PEAK),
            *_ASSUMPTIONS,
            *(hauled if study.supply else []),
            *[_NO_RENEWABLE_CO2] * (not study.policy.count_renewable_co2),
        ],
        unused=[("technologies", name) for name in study.technologies if name not in used],
    )


def _fuel(study: MixStudy) -> str:
    """What to call the feedstocks together."""
    burnt = {one.resource for one in study.technologies.values() if not one.renewable}
    is_fossil = any(one.fossil or name in burnt for name, one in study.feedstocks.items())
    return "Fuel" if is_fossil else "Biomass"


def _what_to_build(study: MixStudy, plants: pd.DataFrame) -> str:
    new = plants[plants.state == "new"]
    if new.empty:
        return "Build nothing: the standing plants meet the demand."
    built = new.groupby("technology").capacity_mw.sum().sort_values(ascending=False)
    parts = [
        f"{headline(mw, 'MW')} of {technology_text(study, name)}" for name, mw in built.items()
    ]
    return f"Build {count(int(new['count'].sum()), 'plant')}: {joined(parts)}."


def _what_to_switch(study: MixStudy, plants: pd.DataFrame) -> Iterator[str]:
    if parts := [
        f"{headline(row.capacity_mw, 'MW')} of {_plant_name(row)} "
        f"to {technology_text(study, row.technology)}"
        for row in plants[plants.state == "switched"].itertuples()
    ]:
        yield f"Switch {joined(parts, 3)}."


def _what_stands_idle(study: MixStudy, plants: pd.DataFrame) -> Iterator[str]:
    idle = plants[plants.idle_mw > 0].sort_values("idle_mw", ascending=False)
    if parts := [
        f"{headline(row.idle_mw, 'MW')} of {_plant_name(row)} "
        f"({technology_text(study, row.technology)})"
        for row in idle.itertuples()
    ]:
        total = f", {headline(idle.idle_mw.sum(), 'MW')} in all" * (len(parts) > 1)
        yield f"The plan leaves standing capacity idle{total}: {joined(parts, 3)}."


def _plant_name(row: Any) -> str:
    return words(getattr(row, "label", row.name), capital=True)


def _investment(study: MixStudy, summary: Figures) -> Iterator[str]:
    if round(summary["investment"], 2):
        terms = terms_in_words(study.finance.discount_rate, study.finance.lifetime_years)
        spent = rounded_money(summary["investment"], study.currency)
        yield (
            f"The new plants need an investment of {spent}, which the yearly costs count as an "
            f"annuity, {terms}."
        )


def _projects(
    study: MixStudy, inputs: Inputs, plants: pd.DataFrame, sites: pd.DataFrame | None
) -> list[dict[str, str]]:
    """A line for each technology's new plants, and one for each switch."""
    places = _places(study, inputs, sites)
    lines = []
    new = plants[plants.state == "new"].groupby("technology")
    for name, rows in sorted(new, key=lambda group: -group[1].capacity_mw.sum()):
        sizes = [
            f"{count(row.count, 'plant')} of {headline(row.size_mw, 'MW')}"
            for row in rows.itertuples()
        ]
        year = study.technologies[name].commissioning_year or study.policy.commissioning_year
        lines.append(
            {
                "Project": capitalised(technology_text(study, name)),
                "Where": places.get((name, name), "Not sited"),
                "What is built": joined(sizes, len(sizes)),
                "Starts": str(year or _NOT_GIVEN),
                "Investment": rounded_money(rows.investment.sum(), study.currency),
            }
        )
    lines += [
        {
            "Project": _plant_name(row),
            "Where": places.get((row.name, row.option), "Not sited"),
            "What is built": f"{headline(row.capacity_mw, 'MW')} switched to "
            f"{technology_text(study, row.technology)}",
            "Starts": _NOT_GIVEN,
            "Investment": f"{_NOT_GIVEN}; the retrofit is charged at "
            f"{rounded_money(row.retrofit_cost, study.currency)} a year",
        }
        for row in plants[plants.state == "switched"].itertuples()
    ]
    unknown = {"Where": "Not sited", "Starts": _NOT_GIVEN}
    empty = [name for name, text in unknown.items() if all(one[name] == text for one in lines)]
    return [{name: text for name, text in one.items() if name not in empty} for one in lines]


def _places(
    study: MixStudy, inputs: Inputs, sites: pd.DataFrame | None
) -> dict[tuple[str, str], str]:
    """Where each plant that is built or switched lies, by its name and its option."""
    if sites is None:
        return {}
    standing = sites[~sites.option.isin(study.technologies)]
    names = [_plant_name(row) for row in standing.itertuples()]
    is_named = [
        is_word(name) or name.lower() != id.lower().replace("_", " ")
        for name, id in zip(names, standing.name, strict=True)
    ]
    named = [standing.geometry.set_axis(names).loc[is_named]]
    named += landmarks(study, [inputs.supply.layer] if inputs.supply else [])
    return {
        (row.name, row.option): where((row.geometry.x, row.geometry.y), named)
        for row in sites[~sites.option.str.startswith("standing_")].itertuples()
    }


def _cut(cut: float) -> str:
    if not round(cut, 3):
        return "level with the baseline"
    return f"{abs(cut):.1%} {'below' if cut > 0 else 'above'} the baseline"


def _what_it_means(study: MixStudy, summary: Figures, free: Figures | None) -> Iterator[str]:
    policy = study.policy
    yield f"Emissions are {_cut(summary['co2_reduction'])}."
    yield (
        f"Electricity costs {_electricity(study, summary)}"
        + ", counting the capital of the standing plants that run"
        * bool(study.standing or study.fleet)
        + "."
    )
    if policy.co2_reduction is not None and summary["target_cost"] is not None and free:
        yield (
            f"After the fund's payments, the target of {percent(policy.co2_reduction)} adds "
            f"{rounded_money(summary['target_cost'], study.currency)} a year to the cheapest plan "
            f"with no target, whose emissions are {_cut(free['co2_reduction'])}."
        )
    if (deepest := summary["max_co2_reduction"]) is not None and deepest > 0:
        levy = policy.fund_levy
        payer = "an unlimited fund" if levy is None else f"a levy of {percent(levy)}"
        yield f"The deepest cut with {payer} is {_share(deepest, 'down')}."


def _share(share: float, rounding: Literal["up", "down"]) -> str:
    return f"{headline(round(100 * share, 6), rounding=rounding)}%"


def _electricity(study: MixStudy, summary: Figures) -> str:
    cost = f"{headline(summary['cost_per_kwh'], study.currency)} a kWh"
    if not round(summary["fund_used"], 2):
        return cost
    with_premium = headline(summary["cost_per_kwh_with_premium"], study.currency)
    return f"{cost}, or {with_premium} with the premium"


def _key_figures(study: MixStudy, summary: Figures) -> Iterator[tuple[str, str]]:
    currency, renewable_mw = study.currency, summary["renewable_mw"]
    yield "Investment in new plants", rounded_money(summary["investment"], currency)
    yield "Cost net of the premium", f"{rounded_money(summary['total_cost'], currency)} a year"
    yield "Cost of electricity", _electricity(study, summary)
    emitted = headline(round(1000 * summary["co2_kt"], 2), "t a year")
    yield "Cut in CO₂", f"{summary['co2_reduction']:z.1%} leaving {emitted}"
    share = renewable_mw / study.demand_mw
    yield "Mean renewable generation", f"{headline(renewable_mw, 'MW')}, {share:.0%} of demand"
    fund = summary["fund_available"]
    part = f", {summary['fund_used'] / fund:.0%} of the fund" if fund else ""
    yield "Premium paid", f"{rounded_money(summary['fund_used'], currency)} a year{part}"
    if study.policy.co2_reduction is not None and pd.notna(summary["marginal_cost_per_t"]):
        yield "Cost of the last tonne cut", rounded_money(summary["marginal_cost_per_t"], currency)
    if summary["max_co2_reduction"] is not None:
        yield "Deepest cut", _share(summary["max_co2_reduction"], "down")
    if summary["least_levy"] is not None:
        yield "Least levy needed", _share(summary["least_levy"], "up")
    if study.firm_capacity:
        firm, peak = (
            headline(mw, "MW") for mw in (summary["firm_mw"], study.firm_capacity.peak_mw)
        )
        yield "Firm capacity", f"{firm}, for a peak of {peak}"

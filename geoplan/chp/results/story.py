"""What a CHP plan tells people."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.inputs.read import Inputs
from geoplan.chp.results.exhibits import all_exhibits, front_charts, regret_exhibits
from geoplan.chp.results.phrases import flow_text, kw_text, yearly_unit
from geoplan.chp.results.tables import Tables
from geoplan.chp.schema import POWER, ChpStudy
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.objectives import OBJECTIVES
from geoplan.chp.solve.strategy import Choice, FuzzyChoice, RegretChoice
from geoplan.core.result import Status
from geoplan.core.story import (
    BY_SCRIPT,
    Curves,
    Listing,
    Story,
    count,
    headline,
    joined,
    rounded_money,
    status_in_words,
    terms_in_words,
    words,
)
from geoplan.study.maps import landmarks, where
from gisdata.errors import listing
from gisdata.styles import VERMILION, Style

_PLANT = Style(title="CHP plant", colour=VERMILION, size_mm=5, label_by="id", marker="square")
_STEADY = "The plant runs at one steady load for all its hours, and fuel comes at a steady rate."
_SIZES = "The size of a unit is the greatest flow that it takes in, and not what it makes."
_UNLISTED = (
    "Regret is measured from the most profitable of all possible designs at each demand. That may "
    "not be the design made for the demand, which must meet it in full."
)


def build_story(
    study: ChpStudy,
    inputs: Inputs,
    choice: Choice,
    summary: Mapping[str, Any],
    tables: Tables,
    status: Status,
) -> Story:
    catalogue, origin = inputs.catalogue, inputs.origin
    if isinstance(choice, FuzzyChoice):
        story, best = _fuzzy(study, catalogue, choice, summary), "the best compromise"
    elif isinstance(choice, RegretChoice):
        story, best = _regret(study, catalogue, choice, tables), "the least regret"
        if study.regret.accounting == "published":
            best = "the least regret of the listed designs"
    else:
        story, best = _profit(study, catalogue, choice), "the most profitable"
        best = BY_SCRIPT if choice.by_script else best
    classes = summary["unit_classes"]
    shown = {"Site": origin.name} if origin else {}
    if study.finance and _has_capital(catalogue):
        shown["Investment"] = rounded_money(summary["recommended"]["investment"], study.currency)
    shown |= story.figures
    for label, kind in (("In every design", "must_have"), ("In no design", "must_avoid")):
        if classes[kind]:
            shown[label] = _names(classes[kind], 4)
    chosen = summary["recommended"]["design"]
    return replace(
        story,
        decision=[*story.decision, *_investment(study, catalogue, choice.recommended)],
        figures=shown,
        projects=[_project(study, inputs, choice.recommended)] if choice.recommended.units else [],
        status=status_in_words(status, choice.gap, best=best),
        exhibits=all_exhibits(study, catalogue, choice, chosen, tables, story.exhibits),
        styles={"plant": _PLANT} if origin and origin.point else {},
        assumptions=[_STEADY, _SIZES, *story.assumptions, *_of_the_fuel(inputs)],
        unused=[("units", name) for name in study.units if name not in choice.recommended.units],
    )


def _has_capital(catalogue: Catalogue) -> bool:
    rating = dict.fromkeys(catalogue.rated, 1.0)
    return any(catalogue.investment(name, 1, 1, rating) for name in catalogue.units)


def _investment(study: ChpStudy, catalogue: Catalogue, design: Design) -> Iterator[str]:
    if not design.units:
        return
    if not (study.finance and _has_capital(catalogue)):
        yield "The study gives only yearly costs, so the investment is not known."
        return
    spent, annuity = (
        rounded_money(sum(sums.values()), study.currency)
        for sums in (design.investment, design.capital_cost)
    )
    terms = terms_in_words(study.finance.discount_rate, study.finance.lifetime_years)
    yield (
        f"The investment is {spent}. The yearly figures count it as an annuity of {annuity} a "
        f"year, {terms}, and are before tax."
    )


def _project(study: ChpStudy, inputs: Inputs, design: Design) -> dict[str, str]:
    origin, catalogue = inputs.origin, inputs.catalogue
    line = {"Site": origin.name if origin else "CHP plant"}
    if origin and origin.point:
        line["Where"] = where(origin.point, landmarks(study, filter(None, [origin.layer])))
    built = _equipment(catalogue, design)
    if len(design.units) > 4:  # the first table has their sizes
        names = [words(name) for name in design.units]
        built = f"{len(names)} units: {joined(names, len(names))}"
    spent = rounded_money(sum(design.investment.values()), study.currency)
    return line | {
        "What is built": built[0].upper() + built[1:],
        "Investment": spent if _has_capital(catalogue) else "Not given",
    }


def _of_the_fuel(inputs: Inputs) -> list[str]:
    if inputs.origin and inputs.origin.is_mean:
        return ["The fuel on offer is the mean over the futures of the network study."]
    return []


def _profit(study: ChpStudy, catalogue: Catalogue, choice: Choice) -> Story:
    best, designs, currency = choice.recommended, choice.designs, study.currency
    compares = len(designs) > 1 and not choice.by_script
    decision = [
        f"For a demand of {kw_text(best.demand_kw)}, buy {_equipment(catalogue, best)}.",
        f"At that demand, the plant makes {_result(best, currency)} a year"
        + (f", the best of the {len(designs)} demands." if compares else "."),
        *_other_energies(catalogue, [best]),
    ]
    losing = [kw_text(design.demand_kw) for design in designs if round(design.profit, 2) < 0]
    if losing and compares:
        decision.append(f"Even the best design makes a loss at {joined(losing, 8)}.")
    curve = Curves(
        f"Profit of the {'chosen' if choice.by_script else 'best'} design for each demand",
        [design.demand_kw for design in designs],
        {"Profit": [design.profit for design in designs]},
        "Demand (kW)",
        yearly_unit(study),
    )
    return Story(
        decision=decision,
        figures={
            "Capacity": _about(choice.capacity_kw, study),
            "Revenue a year": rounded_money(best.revenue, currency),
            "Cost a year": rounded_money(best.total_cost, currency),
            "Profit a year": rounded_money(best.profit, currency),
        },
        exhibits=[
            *([curve] if len(designs) > 1 else []),
            Listing(f"Profit of the design for each demand ({yearly_unit(study)})", "profit"),
        ],
    )


def _result(run: Design, currency: str) -> str:
    kind = "profit" if round(run.profit, 2) >= 0 else "loss"
    return f"a {kind} of {rounded_money(abs(run.profit), currency)}"


def _results(runs: Sequence[Design], currency: str) -> str:
    """What one design earns at each demand. A long list is cut to its worst and its best."""
    by_profit = sorted(runs, key=lambda run: run.profit)
    shown = runs if len(runs) <= 5 else [by_profit[0], by_profit[-1]]
    parts = [f"{_result(run, currency)} at a demand of {kw_text(run.demand_kw)}" for run in shown]
    parts[1:] = [part.replace(" a demand of", "", 1) for part in parts[1:]]
    told = joined(parts) if shown is runs else f"between {parts[0]} and {parts[1]}"
    return f"In a year, the chosen design makes {told}."


def _regret(study: ChpStudy, catalogue: Catalogue, choice: RegretChoice, tables: Tables) -> Story:
    listed, overall, currency = choice.listed, choice.overall, study.currency
    best, published = listed.designs[listed.choice], study.regret.accounting == "published"
    listed_regret, least = (
        f"{headline(round(one.max_regret, 2), currency, rounding='up')} a year"
        for one in (listed, overall)
    )
    bought = f"{_equipment(catalogue, overall.runs[0])}, for {_about(overall.capacity_kw, study)}"
    if published:
        runs = listed.runs[listed.choice]
        decision = [
            f"Buy the design for {kw_text(best.demand_kw)}: {_equipment(catalogue, best)}.",
            "By the paper's accounting, of the designs made for one demand it has the least "
            f"regret, or profit missed: at most {listed_regret}.",
            *_other_energies(catalogue, runs),
            _results(runs, currency),
            f"Among all designs, each run as well as it can be, the least is {least}: {bought}.",
        ]
    else:
        runs = overall.runs
        decision = [
            f"Buy {bought}." if runs[0].units else "Buy nothing.",
            *_other_energies(catalogue, runs),
            f"Whichever of the demands comes about, its regret is at most {least}: that is the "
            "profit missed, against the best design for that demand.",
            _results(runs, currency),
            f"Of the designs made for one demand, that for {kw_text(best.demand_kw)} has the least "
            f"regret, at most {listed_regret}: {_equipment(catalogue, best)}.",
        ]
    profits = [run.profit for run in runs]
    return Story(
        decision=decision,
        figures={
            "Capacity": _about(choice.capacity_kw, study),
            "Profit a year, at worst": rounded_money(min(profits), currency),
            "Profit a year, at best": rounded_money(max(profits), currency),
            "Greatest regret": listed_regret if published else least,
            **(
                {"Least regret of any design": least}
                if published
                else {
                    "Best design for one demand": kw_text(best.demand_kw),
                    "That design's regret": listed_regret,
                }
            ),
        },
        exhibits=list(regret_exhibits(study, choice, tables["regret"])),
        assumptions=[
            "Power that the plant does not make is bought."
            if POWER in catalogue.required
            else "Demand for power that is not met costs nothing but the lost sales.",
            "Equipment that stands idle still costs its capital and its yearly upkeep.",
            *[_UNLISTED] * (not published),
        ],
    )


def _other_energies(catalogue: Catalogue, runs: Sequence[Design]) -> list[str]:
    """A sentence on what is delivered besides power, and what is bought, if there is either."""

    def span(flows: Iterable[float]) -> str:
        amounts = [kw_text(kw) for kw in sorted(flows)]
        return " to ".join(dict.fromkeys((amounts[0], amounts[-1])))

    parts = []
    for name, energy in catalogue.energies.items():
        if energy.demand_kw:
            given, wanted = span(run.delivered_kw[name] for run in runs), kw_text(energy.demand_kw)
            share = "all" if given == wanted else given
            parts.append(f"delivers {share} of the {wanted} of {words(name)} that is wanted")
        if any(name in run.purchased_kw for run in runs):
            bought = span(run.purchased_kw.get(name, 0.0) for run in runs)
            parts.append(f"buys in {bought} of {words(name)}")
    return [f"The plant {' and '.join(parts)}."] if parts else []


def _fuzzy(
    study: ChpStudy, catalogue: Catalogue, choice: FuzzyChoice, summary: Mapping[str, Any]
) -> Story:
    scenarios, design = summary["scenarios"], choice.recommended
    best = next(one for one in scenarios if one["demand_kw"] == design.demand_kw)
    cost = rounded_money(design.total_cost, study.currency)
    bought = count(len(design.units), "unit") if design.units else "nothing"
    decision = [
        f"For a demand of {kw_text(design.demand_kw)}, buy {bought}, and deliver "
        f"{_about(design.power_kw, study)} of power at a cost of {cost} a year.",
        *_other_energies(catalogue, [design]),
        f"The chance that the plant can make some power is "
        f"{_probability(best['system_reliability'])}.",
        f"Of cost, flexibility and reliability, the least satisfied scores {best['lambda']:.2f} "
        "on a scale from 0 to 1",
    ]
    if others := [one for one in scenarios if one is not best]:
        scores = joined([f"{one['lambda']:.2f} at {kw_text(one['demand_kw'])}" for one in others])
        decision[-1] += f"; the designs for the other demands score {scores}"
    decision[-1] += "."
    reach = {one["demand_kw"]: one["limits"]["flexibility"]["upper"] for one in scenarios}
    short = [kw_text(demand_kw) for demand_kw, most in reach.items() if most < 1 - 1e-6]
    if short and study.limits.flexibility.upper is None:
        decision.append(f"No design can meet the demand in full at {joined(short, 8)}.")
    satisfaction = Curves(
        "Satisfaction with each objective",
        [kw_text(one["demand_kw"]) for one in scenarios],
        {
            objective.capitalize(): [one["satisfaction"][objective] for one in scenarios]
            for objective in OBJECTIVES
        },
        "Demand",
        "Satisfaction",
    )
    columns = ("demand_kw", "power_kw", "total_cost", "flexibility", "system_reliability")
    designs = pd.DataFrame(scenarios)[list(columns)].rename(
        columns={"total_cost": f"Cost ({yearly_unit(study)})"}
    )
    designs["chosen"] = [one is best for one in scenarios]
    return Story(
        decision=decision,
        figures={
            "Power delivered": f"{_about(design.power_kw, study)} of {kw_text(design.demand_kw)}",
            "Least satisfaction": f"{best['lambda']:.2f} of 1",
            "Cost a year": cost,
            "Flexibility": f"{best['flexibility']:.2f} of 1",
            "Chance of some power": _probability(best["system_reliability"]),
        },
        exhibits=[
            Listing("The design for each demand", "scenarios", rows=designs),
            satisfaction,
            *front_charts(study, summary["front"]),
        ],
        assumptions=[
            "Flexibility is the share of the demand above any base that the plant delivers.",
            "Satisfaction is scaled: 0 at an objective's worst limit, and 1 at its best.",
            "Units fail independently of each other.",
            "The plant counts as working while any pathway from a fuel to power works, however "
            "little that pathway can carry.",
        ],
    )


def _equipment(catalogue: Catalogue, design: Design) -> str:
    units = []
    for name, size in design.capacity.items():
        feed, *others = catalogue.units[name].inputs
        taken = (
            f"{flow_text(size, catalogue.flow_unit(name))} of {'input' if others else words(feed)}"
        )
        units.append(f"{words(name)} ({taken})")
    return joined(units, 12) or "nothing"


def _names(names: Iterable[str], most: int) -> str:
    return listing(map(words, names), most)


def _probability(chance: float) -> str:
    """Rounding must not make a plant look certain to work."""
    return "over 99.99%" if chance > 0.9999 else f"{chance:.2%}"


def _about(power_kw: float, study: ChpStudy) -> str:
    """Rounded, unless it is one of the study's own demands."""
    is_given = kw_text(power_kw) in map(kw_text, study.demands_kw)
    return kw_text(power_kw) if is_given else headline(power_kw, "kW")

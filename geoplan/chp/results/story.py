"""What a CHP plan tells people."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.inputs.read import Inputs
from geoplan.chp.results.tables import Tables
from geoplan.chp.schema import POWER, ChpStudy
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.objectives import OBJECTIVES
from geoplan.chp.solve.strategy import Choice, FuzzyChoice, RegretChoice
from geoplan.core.result import Status
from geoplan.core.story import (
    BY_SCRIPT,
    Bars,
    Curves,
    Exhibit,
    FlowDiagram,
    Listing,
    Story,
    count,
    headline,
    joined,
    status_in_words,
    words,
)
from gisdata.errors import listing
from gisdata.styles import VERMILION, Style

_PLANT = Style(title="CHP plant", colour=VERMILION, size_mm=5, label_by="id", marker="square")
_OVERALL = "Least regret overall"
_STEADY = "The plant runs at one steady load for all its hours, and fuel comes at a steady rate."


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
        story, best = _regret(study, catalogue, choice), "the least regret"
        if study.regret.accounting == "published":
            best = "the least regret of the listed designs"
    else:
        story, best = _profit(study, catalogue, choice), "the most profitable"
        best = BY_SCRIPT if choice.by_script else best
    classes = summary["unit_classes"]
    shown = {"Site": origin.name} if origin else {}
    shown |= story.figures
    for label, kind in (("In every design", "must_have"), ("In no design", "must_avoid")):
        if classes[kind]:
            shown[label] = _names(classes[kind], 4)
    exhibits = [
        *_diagram(catalogue, choice.recommended),
        *story.exhibits,
        _costs(study, choice),
        Listing(
            "Equipment of each design",
            "designs",
            _telling(tables["designs"].drop(columns="demand_kw")),
        ),
        Listing("Fuel of each design", "fuels", _telling(tables["fuels"].drop(columns="source"))),
        Listing("Units to have and to avoid", "units"),
    ]
    return replace(
        story,
        figures=shown,
        status=status_in_words(status, choice.gap, best=best),
        exhibits=exhibits,
        styles={"plant": _PLANT} if origin and origin.point else {},
        assumptions=[_STEADY, *story.assumptions],
    )


def _telling(table: pd.DataFrame) -> list[str]:
    """The columns that are not 0 throughout."""
    return [column for column in table if table.empty or (table[column] != 0).any()]


def _profit(study: ChpStudy, catalogue: Catalogue, choice: Choice) -> Story:
    best, designs, currency = choice.recommended, choice.designs, study.currency
    compares = len(designs) > 1 and not choice.by_script
    decision = [
        f"For a demand of {_kw(best.demand_kw)}, buy {_equipment(catalogue, best)}.",
        f"Its {'profit' if best.profit >= 0 else 'loss'} is "
        f"{headline(abs(best.profit), currency)} a year"
        + (f", the best of the {len(designs)} demands." if compares else "."),
        *_other_energies(catalogue, [best]),
    ]
    losing = [_kw(design.demand_kw) for design in designs if design.profit < 0]
    if losing and compares:
        decision.append(f"Even the best design makes a loss at {joined(losing, 8)}.")
    curve = Curves(
        f"Profit of the {'chosen' if choice.by_script else 'best'} design for each demand",
        [design.demand_kw for design in designs],
        {"Profit": [design.profit for design in designs]},
        "Demand (kW)",
        _yearly(study),
    )
    return Story(
        decision=decision,
        figures={
            "Capacity": _about(choice.capacity_kw, study),
            "Revenue a year": headline(best.revenue, currency),
            "Cost a year": headline(best.total_cost, currency),
            "Profit a year": headline(best.profit, currency),
        },
        exhibits=[*([curve] if len(designs) > 1 else []), Listing("Profit", "profit")],
    )


def _regret(study: ChpStudy, catalogue: Catalogue, choice: RegretChoice) -> Story:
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
            f"Buy the design for {_kw(best.demand_kw)}: {_equipment(catalogue, best)}.",
            "By the paper's accounting, of the designs made for one demand it has the least "
            f"regret, or profit missed: at most {listed_regret}.",
            *_other_energies(catalogue, runs),
            f"Among all designs, each run as well as it can be, the least is {least}: {bought}.",
        ]
    else:
        runs = overall.runs
        decision = [
            f"Buy {bought}." if runs[0].units else "Buy nothing.",
            *_other_energies(catalogue, runs),
            f"Whichever of the demands comes about, its regret is at most {least}: that is the "
            "profit missed, against the best design for that demand.",
            f"Of the designs made for one demand, that for {_kw(best.demand_kw)} has the least "
            f"regret, at most {listed_regret}: {_equipment(catalogue, best)}.",
        ]
    profits = [run.profit for run in runs]
    return Story(
        decision=decision,
        figures={
            "Capacity": _about(choice.capacity_kw, study),
            "Profit a year, at worst": headline(min(profits), currency),
            "Profit a year, at best": headline(max(profits), currency),
            "Greatest regret": listed_regret if published else least,
            **(
                {"Least regret of any design": least}
                if published
                else {
                    "Best design for one demand": _kw(best.demand_kw),
                    "That design's regret": listed_regret,
                }
            ),
        },
        exhibits=list(_regret_exhibits(study, choice)),
        assumptions=[
            "Power that the plant does not make is bought."
            if POWER in catalogue.required
            else "Demand for power that is not met costs nothing but the lost sales.",
            "Equipment that stands idle still costs its capital and its yearly upkeep.",
        ],
    )


def _regret_exhibits(study: ChpStudy, choice: RegretChoice) -> Iterator[Exhibit]:
    listed = choice.listed
    profits = {
        f"Design for {_kw(design.demand_kw)}": [run.profit for run in runs]
        for design, runs in zip(listed.designs, listed.runs, strict=True)
    }
    if study.regret.accounting == "dispatch":
        profits[_OVERALL] = [run.profit for run in choice.overall.runs]
    yield Listing(f"Regret of each design at each demand ({_yearly(study)})", "regret")
    yield Curves("Profit of each design", listed.demands_kw, profits, "Demand (kW)", _yearly(study))
    if choice.sensitivity:
        yield Listing("The choice at other tariffs", "tariff_sensitivity")


def _other_energies(catalogue: Catalogue, runs: Sequence[Design]) -> list[str]:
    """A sentence on what is delivered besides power, and what is bought, if there is either."""

    def span(flows: Iterable[float]) -> str:
        amounts = [_kw(kw) for kw in sorted(flows)]
        return " to ".join(dict.fromkeys((amounts[0], amounts[-1])))

    parts = []
    for name, energy in catalogue.energies.items():
        if energy.demand_kw:
            given, wanted = span(run.delivered_kw[name] for run in runs), _kw(energy.demand_kw)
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
    cost = headline(design.total_cost, study.currency)
    bought = count(len(design.units), "unit") if design.units else "nothing"
    decision = [
        f"For a demand of {_kw(design.demand_kw)}, buy {bought}, and deliver "
        f"{_about(design.power_kw, study)} for {cost} a year.",
        *_other_energies(catalogue, [design]),
        f"The chance that it can make some power is {_probability(best['system_reliability'])}.",
        f"Of cost, flexibility and reliability, the least satisfied scores {best['lambda']:.2f} "
        "on a scale from 0 to 1",
    ]
    if others := [one for one in scenarios if one is not best]:
        scores = joined([f"{one['lambda']:.2f} at {_kw(one['demand_kw'])}" for one in others])
        decision[-1] += f"; the designs for the other demands score {scores}"
    decision[-1] += "."
    reach = {one["demand_kw"]: one["limits"]["flexibility"]["upper"] for one in scenarios}
    short = [_kw(demand_kw) for demand_kw, most in reach.items() if most < 1 - 1e-6]
    if short and study.limits.flexibility.upper is None:
        decision.append(f"No design can meet the demand in full at {joined(short, 8)}.")
    satisfaction = Curves(
        "Satisfaction with each objective",
        [_kw(one["demand_kw"]) for one in scenarios],
        {
            objective.capitalize(): [one["satisfaction"][objective] for one in scenarios]
            for objective in OBJECTIVES
        },
        "Demand",
        "Satisfaction",
    )
    columns = ("demand_kw", "power_kw", "total_cost", "flexibility", "system_reliability")
    return Story(
        decision=decision,
        figures={
            "Power delivered": f"{_about(design.power_kw, study)} of {_kw(design.demand_kw)}",
            "Least satisfaction": f"{best['lambda']:.2f} of 1",
            "Cost a year": cost,
            "Flexibility": f"{best['flexibility']:.2f} of 1",
            "Chance of some power": _probability(best["system_reliability"]),
        },
        exhibits=[
            Listing("The design for each demand", "scenarios", columns),
            satisfaction,
            *_fronts(study, summary["front"]),
        ],
        assumptions=[
            "Flexibility is the share of the demand above any base that the plant delivers.",
            "Satisfaction is scaled: 0 at an objective's worst limit, and 1 at its best.",
            "Units fail independently of each other.",
            "The plant counts as working while any pathway from a fuel to power works, however "
            "little that pathway can carry.",
        ],
    )


def _fronts(study: ChpStudy, front: Sequence[Mapping[str, Any]]) -> list[Exhibit]:
    """A chart for each demand, of the measure of reliability that was optimised."""
    series, axis = {"Linear sum": "relative_reliability"}, "Reliability score (linear sum)"
    if study.reliability.model == "pathways":
        series = {"By pathways": "pathway_reliability", "Exact": "system_reliability"}
        axis = "Probability of some power"
    charts: list[Exhibit] = []
    for demand_kw in study.demands_kw:
        if points := [point for point in front if point["demand_kw"] == demand_kw]:
            title = f"Cost–reliability front for {_kw(demand_kw)}"
            costs = [point["total_cost"] for point in points]
            values = {label: [point[key] for point in points] for label, key in series.items()}
            key = next(iter(series.values()))
            marks = [(p["total_cost"], p[key], "Chosen") for p in points if p["chosen"]]
            charts.append(
                Curves(title, costs, values, f"Cost ({_yearly(study)})", axis, marks=marks)
            )
    return charts


def _diagram(catalogue: Catalogue, design: Design) -> list[Exhibit]:
    """Units and commodities as boxes. A commodity between one maker and one taker needs none."""

    boxes = {name: words(name, capital=True) for name in catalogue.units}
    if len(set(boxes.values())) < len(boxes):
        boxes = {name: name for name in boxes}

    def box(commodity: str) -> str:
        name = words(commodity, capital=True)
        return f"{name} (stream)" if name in boxes.values() else name

    def label(commodity: str, flow: float) -> str:
        return _amount(flow, catalogue.flow_units.get(commodity, ""))

    arrows = [("Bought in", box(e), _kw(kw)) for e, kw in design.purchased_kw.items()]
    for commodity in catalogue.commodities:
        makers = {boxes[u]: flow for (u, made), flow in design.output.items() if made == commodity}
        takers = {boxes[u]: flow for (u, feed), flow in design.feed.items() if feed == commodity}
        inner = commodity not in catalogue.fuels and commodity not in catalogue.energies
        if inner and len(makers) == len(takers) == 1:
            ((taker, flow),) = takers.items()
            arrows.append(
                (next(iter(makers)), taker, f"{words(commodity)} {label(commodity, flow)}")
            )
        else:
            arrows += [(u, box(commodity), label(commodity, flow)) for u, flow in makers.items()]
            arrows += [(box(commodity), u, label(commodity, flow)) for u, flow in takers.items()]
    title = f"Process flow at a demand of {_kw(design.demand_kw)}"
    if _kw(design.power_kw) != _kw(design.demand_kw):
        title += f", of which the plant delivers {_kw(design.power_kw)}"
    return [FlowDiagram(title, arrows)] if arrows else []


def _costs(study: ChpStudy, choice: Choice) -> Bars:
    labelled = {f"For {_kw(design.demand_kw)}": design for design in choice.designs}
    if all(design is not choice.recommended for design in choice.designs):
        labelled[_OVERALL] = choice.recommended
    designs = labelled.values()
    series = {
        "Capital": [sum(design.capital_cost.values()) for design in designs],
        "Operation and upkeep": [sum(design.operating_cost.values()) for design in designs],
        "Fuel": [design.fuel_cost for design in designs],
        "Energy bought in": [design.purchase_cost for design in designs],
    }
    paid = {name: values for name, values in series.items() if any(values)} or series
    return Bars("Cost of each design", list(labelled), paid, _yearly(study))


def _equipment(catalogue: Catalogue, design: Design) -> str:
    sizes = design.capacity.items()
    units = [f"{words(name)} ({_amount(size, catalogue.flow_unit(name))})" for name, size in sizes]
    return joined(units, 12) or "nothing"


def _names(names: Iterable[str], most: int) -> str:
    return listing(map(words, names), most)


def _amount(flow: float, flow_unit: str) -> str:
    number = f"{flow:,.0f}" if flow >= 100 else headline(flow)
    return f"{number} {flow_unit.replace('m3', 'm³')}".strip()


def _probability(chance: float) -> str:
    """Rounding must not make a plant look certain to work."""
    return "over 99.99%" if chance > 0.9999 else f"{chance:.2%}"


def _kw(power_kw: float) -> str:
    return _amount(power_kw, "kW")


def _about(power_kw: float, study: ChpStudy) -> str:
    """Rounded, unless it is one of the study's own demands."""
    is_given = _kw(power_kw) in map(_kw, study.demands_kw)
    return _kw(power_kw) if is_given else headline(power_kw, "kW")


def _yearly(study: ChpStudy) -> str:
    return f"{study.currency or 'money'} a year"

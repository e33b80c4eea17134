"""What a CHP plan tells people."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from geoplan.chp.solve.objectives import OBJECTIVES
from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.solve.design import Design
from geoplan.chp.inputs.read import Inputs
from geoplan.chp.solve.strategy import Choice, FuzzyChoice, RegretChoice
from geoplan.chp.results.tables import design_name
from geoplan.chp.schema import ChpStudy
from geoplan.core.story import Bars, Curves, Exhibit, FlowDiagram, Listing, Story, count, money
from gisdata.errors import listing
from gisdata.styles import VERMILION, Style

_PLANT = Style(title="CHP plant", colour=VERMILION, size_mm=5, label_by="id", marker="square")
_STEADY = "The plant runs at one steady load for all its hours, and fuel comes at a steady rate."


def build_story(study: ChpStudy, inputs: Inputs, choice: Choice, figures: Mapping[str, Any]) -> Story:
    catalogue, origin = inputs.catalogue, inputs.origin
    if isinstance(choice, FuzzyChoice):
        story = _fuzzy(study, catalogue, choice, figures)
    elif isinstance(choice, RegretChoice):
        story = _regret(study, catalogue, choice)
    else:
        story = _profit(study, catalogue, choice)
    classes = figures["unit_classes"]
    shown = {"Site": origin.id} if origin else {}
    shown |= story.figures
    shown["Must have"] = listing(classes["must_have"], 4) or "none"
    shown["Must avoid"] = listing(classes["must_avoid"], 4) or "none"
    exhibits = [
        *_diagram(catalogue, choice.recommended),
        *story.exhibits,
        _costs(study, choice.designs),
        Listing("Equipment of each design", "designs"),
        Listing("Fuel of each design", "fuels"),
        Listing("Units to have and to avoid", "unit_classes", ("band", "unit", "class")),
    ]
    return replace(
        story,
        figures=shown,
        exhibits=exhibits,
        styles={"plant": _PLANT} if origin and origin.layer.points is not None else {},
        assumptions=[_STEADY, *story.assumptions],
    )


def _profit(study: ChpStudy, catalogue: Catalogue, choice: Choice) -> Story:
    best, designs = choice.recommended, choice.designs
    profit = money(best.profit, study.currency)
    decision = [
        f"For a demand of {_kw(best.demand_kw)}, buy {_equipment(catalogue, best)}.",
        f"Its profit is {profit} a year"
        + (f", the most of the {len(designs)} demands." if len(designs) > 1 else "."),
    ]
    if losing := [_kw(design.demand_kw) for design in designs if design.profit < 0]:
        decision.append(f"Even the best design makes a loss at {listing(losing)}.")
    curve = Curves(
        "Profit of the best design for each demand",
        [design.demand_kw for design in designs],
        {"Profit": [design.profit for design in designs]},
        "Demand (kW)",
        _yearly(study),
    )
    return Story(
        decision=decision,
        figures={
            "Capacity": _kw(best.demand_kw),
            "Revenue a year": money(best.revenue, study.currency),
            "Cost a year": money(best.total_cost, study.currency),
            "Profit a year": profit,
        },
        exhibits=[curve, Listing("Profit", "profit")],
    )


def _regret(study: ChpStudy, catalogue: Catalogue, choice: RegretChoice) -> Story:
    listed, overall, currency = choice.listed, choice.overall, study.currency
    best, published = listed.designs[listed.choice], study.regret.accounting == "published"
    listed_regret, least = money(listed.max_regret, currency), money(overall.max_regret, currency)
    of_listed = (
        f"Of the designs made for one demand, that for {_kw(best.demand_kw)} has the least "
        f"regret, at most {listed_regret} a year: {_equipment(catalogue, best)}."
    )
    bought = f"{_equipment(catalogue, overall.runs[0])}, for {_kw(overall.capacity_kw)}"
    if published:
        decision = [
            f"Buy the design for {_kw(best.demand_kw)}, by the paper's accounting.",
            of_listed,
            f"Among all designs, each run as well as it can be, the least is {least}: {bought}.",
        ]
    else:
        decision = [
            f"Buy {bought}." if overall.runs[0].units else "Buy nothing.",
            f"Whichever of the demands comes about, that earns within {least} a year of the best "
            "that was possible.",
            of_listed,
        ]
    profits = {
        f"Design for {_kw(design.demand_kw)}": [run.profit for run in runs]
        for design, runs in zip(listed.designs, listed.runs, strict=True)
    }
    if not published:
        profits["Least regret of all"] = [run.profit for run in overall.runs]
    exhibits: list[Exhibit] = [
        Listing(f"Regret of each design at each demand ({_yearly(study)})", "regret"),
        Curves("Profit of each design", listed.demands_kw, profits, "Demand (kW)", _yearly(study)),
    ]
    if choice.sensitivity:
        exhibits.append(Listing("The choice at other tariffs", "tariff_sensitivity"))
    return Story(
        decision=decision,
        figures={
            "Best of all designs": _kw(overall.capacity_kw),
            "Its greatest regret": f"{least} a year",
            "Best listed design": _kw(best.demand_kw),
            "Greatest regret of that": f"{listed_regret} a year",
            "Accounting": study.regret.accounting,
        },
        exhibits=exhibits,
        assumptions=[
            "Demand that is not met costs nothing but the lost sales.",
            "Equipment that stands idle still costs its capital and its yearly upkeep.",
        ],
    )


def _fuzzy(
    study: ChpStudy, catalogue: Catalogue, choice: FuzzyChoice, figures: Mapping[str, Any]
) -> Story:
    scenarios, design = figures["scenarios"], choice.recommended
    best = next(one for one in scenarios if one["demand_kw"] == design.demand_kw)
    cost = money(design.total_cost, study.currency)
    bought = count(len(design.units), "unit") if design.units else "nothing"
    decision = [
        f"For a demand of {_kw(design.demand_kw)}, buy {bought}, and deliver "
        f"{_kw(design.power_kw)} for {cost} a year.",
        f"With {listing(design.units, 30) or 'no units'}, the probability that some "
        f"pathway to power works is {_probability(best['system_reliability'])}.",
        f"Of cost, flexibility and reliability, the least satisfied scores {best['lambda']:.3f} "
        "on a scale from 0 to 1.",
    ]
    if others := [one for one in scenarios if one is not best]:
        scores = listing((f"{one['lambda']:.3f} at {_kw(one['demand_kw'])}" for one in others), 5)
        decision.append(f"The designs for the other demands score {scores}.")
    reach = {one["demand_kw"]: one["limits"]["flexibility"]["upper"] for one in scenarios}
    short = [_kw(demand_kw) for demand_kw, most in reach.items() if most < 1 - 1e-6]
    if short and study.limits.flexibility.upper is None:
        decision.append(f"No design can meet the demand in full at {listing(short)}.")
    satisfaction = Curves(
        "Satisfaction with each objective",
        [design_name(one["demand_kw"]) for one in scenarios],
        {objective.capitalize(): [one["satisfaction"][objective] for one in scenarios] for objective in OBJECTIVES},
        "Demand",
        "Satisfaction",
    )
    columns = ("demand_kw", "lambda", "total_cost", "flexibility", "power_kw")
    columns_of_reliability = ("relative_reliability", "pathway_reliability", "system_reliability")
    return Story(
        decision=decision,
        figures={
            "Demand": _kw(design.demand_kw),
            "Least satisfaction": f"{best['lambda']:.3f}",
            "Cost a year": cost,
            "Flexibility": f"{best['flexibility']:.3f}",
            "Reliability, exact": _probability(best["system_reliability"]),
            "Reliability, by pathways": _probability(best["pathway_reliability"]),
            "Reliability, linear sum": f"{best['relative_reliability']:.2f}",
        },
        exhibits=[
            Listing("The design for each demand", "scenarios", columns + columns_of_reliability),
            satisfaction,
            *_fronts(study, figures["front"]),
        ],
        assumptions=[
            "Units fail independently of each other.",
            "The plant counts as working while any pathway from a fuel to power works, however "
            "little that pathway can carry.",
        ],
    )


def _fronts(study: ChpStudy, front: Sequence[Mapping[str, Any]]) -> list[Exhibit]:
    """A chart for each demand, of the measure of reliability that was optimised."""
    series = {"Linear sum": "relative_reliability"}
    if study.reliability.model == "pathways":
        series = {"By pathways": "pathway_reliability", "Exact": "system_reliability"}
    charts: list[Exhibit] = []
    for demand_kw in study.demands_kw:
        if points := [point for point in front if point["demand_kw"] == demand_kw]:
            title = f"Cost–reliability front for {_kw(demand_kw)}"
            costs = [point["total_cost"] for point in points]
            values = {label: [point[key] for point in points] for label, key in series.items()}
            charts.append(Curves(title, costs, values, f"Cost ({_yearly(study)})", "Reliability"))
    return charts


def _diagram(catalogue: Catalogue, design: Design) -> list[Exhibit]:
    """Units and commodities as boxes. A commodity between one maker and one taker needs none."""

    def box(commodity: str) -> str:
        return f"{commodity} (stream)" if commodity in catalogue.units else commodity

    def label(commodity: str, flow: float) -> str:
        return _amount(flow, catalogue.flow_units.get(commodity, ""))

    arrows = []
    for commodity in catalogue.commodities:
        makers = {unit: flow for (unit, made), flow in design.output.items() if made == commodity}
        takers = {unit: flow for (unit, feed), flow in design.feed.items() if feed == commodity}
        inner = commodity not in catalogue.fuels and commodity not in catalogue.energies
        if inner and len(makers) == len(takers) == 1:
            ((taker, flow),) = takers.items()
            arrows.append((next(iter(makers)), taker, f"{commodity} {label(commodity, flow)}"))
        else:
            arrows += [(u, box(commodity), label(commodity, flow)) for u, flow in makers.items()]
            arrows += [(box(commodity), u, label(commodity, flow)) for u, flow in takers.items()]
    title = f"Process flow at a demand of {_kw(design.demand_kw)}"
    return [FlowDiagram(title, arrows)] if arrows else []


def _costs(study: ChpStudy, designs: Sequence[Design]) -> Bars:
    series = {
        "Capital": [sum(design.capital_cost.values()) for design in designs],
        "Operation and upkeep": [sum(design.operating_cost.values()) for design in designs],
        "Fuel": [design.fuel_cost for design in designs],
    }
    paid = {name: values for name, values in series.items() if any(values)} or series
    labels = [design_name(design.demand_kw) for design in designs]
    return Bars("Cost of each design", labels, paid, _yearly(study))


def _equipment(catalogue: Catalogue, design: Design) -> str:
    sizes = design.capacity.items()
    units = [f"{name} ({_amount(size, catalogue.flow_unit(name))})" for name, size in sizes]
    return " and ".join(units) if len(units) == 2 else listing(units, 12) or "nothing"


def _amount(flow: float, flow_unit: str) -> str:
    number = f"{flow:,.0f}" if flow >= 100 else f"{flow:.3g}"
    return f"{number} {flow_unit.replace('m3', 'm³')}".strip()


def _probability(chance: float) -> str:
    """Rounding must not make a plant look certain to work."""
    return "over 0.9999" if chance > 0.9999 else f"{chance:.4f}"


def _kw(power_kw: float) -> str:
    return _amount(power_kw, "kW")


def _yearly(study: ChpStudy) -> str:
    return f"{study.currency or 'money'} a year"

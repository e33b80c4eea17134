"""The tables, charts and diagram of a CHP plan."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.results.phrases import flow_text, kw_text, yearly_unit
from geoplan.chp.results.summary import OVERALL
from geoplan.chp.results.tables import Tables
from geoplan.chp.schema import ChpStudy
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.strategy import Choice, RegretChoice
from geoplan.core.story import (
    Bars,
    Curves,
    Exhibit,
    FlowDiagram,
    Listing,
    words,
)

_OVERALL = "Least regret overall"


def all_exhibits(
    study: ChpStudy,
    catalogue: Catalogue,
    choice: Choice,
    chosen: str,
    tables: Tables,
    of_the_method: Sequence[Exhibit],
) -> list[Exhibit]:
    """The design that is `chosen` comes first, and then how it compares with the others."""
    return [
        *_equipment_tables(study, tables["designs"], chosen, others=False),
        *_diagram(catalogue, choice.recommended),
        *of_the_method,
        _costs(study, choice, chosen),
        *_equipment_tables(study, tables["designs"], chosen, others=True),
        _fuel_table(study, tables["fuels"], chosen),
        Listing("Units to have and to avoid: those in every design, and those in none", "units"),
    ]


def _named(designs: pd.Series, chosen: str) -> pd.Series:
    names = designs.map(
        lambda one: _OVERALL if one == OVERALL else f"For {kw_text(float(one[:-3]))}"
    )
    return names.mask(designs == chosen, names + " (chosen)")


def _equipment_tables(
    study: ChpStudy, designs: pd.DataFrame, chosen: str, *, others: bool
) -> Iterator[Listing]:
    """The units of the chosen design, or those of the others."""
    rows = designs[(designs["design"] != chosen) == others].drop(columns="demand_kw")
    if rows.empty:
        return
    rows = rows.assign(design=_named(rows["design"], chosen), Takes=_flows(rows, "capacity"))
    rows = rows[
        ["design", "unit", "Takes", "power_kw", "investment", "capital_cost", "operating_cost"]
    ]
    rows = rows[_telling(rows)[not others :]].rename(columns=_headings(study))
    title = "Equipment of the other designs" if others else "Equipment to buy"
    if chosen == OVERALL and not others:
        title += ", as it runs at the greatest demand"
    yield Listing(title, "designs", rows=rows)


def _fuel_table(study: ChpStudy, fuels: pd.DataFrame, chosen: str) -> Listing:
    rows = fuels.drop(columns="source").sort_values(
        "design", key=lambda names: names != chosen, kind="stable"
    )
    flows = {name: _flows(rows, name) for name in ("used", "available")}
    rows = rows.assign(design=_named(rows["design"], chosen), **flows).drop(columns="flow_unit")
    rows = rows[_telling(rows)]
    title = "Fuel of each design" + _at_which_demand(chosen)
    return Listing(title, "fuels", rows=rows.rename(columns=_headings(study)))


def _flows(rows: pd.DataFrame, column: str) -> list[str]:
    """Each with its own unit and digits, since one column holds flows of very different sizes."""
    return list(map(flow_text, rows[column], rows["flow_unit"]))


def _at_which_demand(chosen: str) -> str:
    return ", at its own demand" + ", or else the greatest" * (chosen == OVERALL)


def _headings(study: ChpStudy) -> dict[str, str]:
    """Those that tell a sum that is paid once from a yearly one."""
    return {
        "Takes": "Size, by its input",
        "power_kw": "Power made (kW)",
        "investment": f"Investment ({study.currency or 'money'}, once)",
        "capital_cost": f"Capital annuity ({yearly_unit(study)})",
        "operating_cost": f"Operating cost ({yearly_unit(study)})",
        "fuel_cost": f"Fuel cost ({yearly_unit(study)})",
    }


def _telling(table: pd.DataFrame) -> list[str]:
    """The columns that are not 0 throughout."""
    return [column for column in table if table.empty or (table[column] != 0).any()]


def regret_exhibits(
    study: ChpStudy, choice: RegretChoice, regret: pd.DataFrame
) -> Iterator[Exhibit]:
    listed = choice.listed
    profits = {
        f"Design for {kw_text(design.demand_kw)}": [run.profit for run in runs]
        for design, runs in zip(listed.designs, listed.runs, strict=True)
    }
    if study.regret.accounting == "dispatch":
        profits[_OVERALL] = [run.profit for run in choice.overall.runs]
    rows = regret.assign(design=_named(regret["design"], ""))
    rows.columns = [
        f"At {kw_text(float(name[3:-3]))}" if name.startswith("At ") else name for name in rows
    ]
    yield Listing(
        f"Regret of each design at each demand ({yearly_unit(study)})", "regret", rows=rows
    )
    yield Curves(
        "Profit of each design", listed.demands_kw, profits, "Demand (kW)", yearly_unit(study)
    )
    if choice.sensitivity:
        yield Listing(
            f"The choice among the listed designs at other tariffs ({yearly_unit(study)})",
            "tariff_sensitivity",
        )


def front_charts(study: ChpStudy, front: Sequence[Mapping[str, Any]]) -> list[Exhibit]:
    """A chart for each demand, of the measure of reliability that was optimised."""
    series, axis = {"Linear sum": "relative_reliability"}, "Reliability score (linear sum)"
    if study.reliability.model == "pathways":
        series = {"By pathways": "pathway_reliability", "Exact": "system_reliability"}
        axis = "Probability of some power"
    charts: list[Exhibit] = []
    for demand_kw in study.demands_kw:
        if points := [point for point in front if point["demand_kw"] == demand_kw]:
            title = f"Cost–reliability front for {kw_text(demand_kw)}"
            costs = [point["total_cost"] for point in points]
            values = {label: [point[key] for point in points] for label, key in series.items()}
            key = next(iter(series.values()))
            marks = [(p["total_cost"], p[key], "Chosen") for p in points if p["chosen"]]
            charts.append(
                Curves(title, costs, values, f"Cost ({yearly_unit(study)})", axis, marks=marks)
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
        return flow_text(flow, catalogue.flow_units.get(commodity, ""))

    arrows = [("Bought in", box(e), kw_text(kw)) for e, kw in design.purchased_kw.items()]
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
    title = f"Process flow at a demand of {kw_text(design.demand_kw)}"
    if kw_text(design.power_kw) != kw_text(design.demand_kw):
        title += f", of which the plant delivers {kw_text(design.power_kw)}"
    return [FlowDiagram(title, arrows)] if arrows else []


def _costs(study: ChpStudy, choice: Choice, chosen: str) -> Bars:
    labelled = {f"For {kw_text(design.demand_kw)}": design for design in choice.designs}
    if all(design is not choice.recommended for design in choice.designs):
        labelled[_OVERALL] = choice.recommended
    designs = labelled.values()
    series = {
        "Capital annuity": [sum(design.capital_cost.values()) for design in designs],
        "Operation and upkeep": [sum(design.operating_cost.values()) for design in designs],
        "Fuel": [design.fuel_cost for design in designs],
        "Energy bought in": [design.purchase_cost for design in designs],
    }
    paid = {name: values for name, values in series.items() if any(values)} or series
    return Bars(
        "Cost of each design" + _at_which_demand(chosen), list(labelled), paid, yearly_unit(study)
    )

"""A choice as the summary's figures, and as tables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from geoplan.chp.solve.objectives import FLEXIBILITY, Scored
from geoplan.chp.inputs.catalogue import Catalogue, rate
from geoplan.chp.results.unit_classes import bands, classify
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.fuzzy import Compromise
from geoplan.chp.inputs.read import Inputs
from geoplan.chp.solve.strategy import Choice, FuzzyChoice, RegretChoice
from geoplan.chp.inputs.pathways import (
    in_series,
    pathway_reliability,
    pathways,
    relative_reliability,
    system_reliability,
)
from geoplan.chp.schema import POWER, ChpStudy
from gisdata.geodesy import Floats

Row = dict[str, Any]
OVERALL = "overall"

# For the tables that are empty when nothing is worth buying.
_DESIGNS = ["design", "demand_kw", "unit", "capacity", "flow_unit", "power_kw"]
_DESIGNS += ["capital_cost", "operating_cost"]
_FLOWS = ["design", "unit", "role", "commodity", "flow", "flow_unit"]
_PATHWAYS = ["design", "pathway", "reliability"]


def design_name(demand_kw: float) -> str:
    return f"{demand_kw:.10g} kW"


def tabulate(
    study: ChpStudy, inputs: Inputs, choice: Choice
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The summary's figures, and the tables and layers."""
    catalogue = inputs.catalogue
    named = {design_name(design.demand_kw): design for design in choice.designs}
    best = choice.recommended
    if isinstance(choice, FuzzyChoice):
        figures, frames = _fuzzy(study, catalogue, choice)
        scenario = next(s for s in figures["scenarios"] if s["demand_kw"] == best.demand_kw)
        merit = {key: scenario[key] for key in ("lambda", "flexibility", "system_reliability")}
    elif isinstance(choice, RegretChoice):
        figures, frames = _regret(study, choice)
        named[OVERALL] = choice.overall.runs[-1]
        chosen = choice.overall if best is named[OVERALL] else choice.listed
        merit = {"max_regret": chosen.max_regret}
    else:
        merit = {"profit": best.profit}
        figures = {"profit_by_demand": _profit_by_demand(choice.designs)}
        frames = {"profit": pd.DataFrame([_books(design, design) for design in choice.designs])}
    banded = bands(choice.designs, study.bands_kw)
    frames |= {
        "designs": _designs(catalogue, named),
        "flows": _flows(catalogue, named),
        "fuels": _fuels(catalogue, named),
        "unit_classes": _unit_classes(catalogue, choice.designs, banded),
    }
    plant = {
        "design": next(name for name, design in named.items() if design is best),
        "capacity_kw": choice.capacity_kw,
        "units": best.units,
        "total_cost": best.total_cost,
        **merit,
    }
    if inputs.origin:
        frames["plant"] = inputs.origin.to_frame(_cells(plant))
    return {
        "method": study.method,
        "recommended": plant,
        **figures,
        "unit_classes": classify(catalogue.units, choice.designs),
        "unit_classes_by_band": [_span(band) | classify(catalogue.units, band) for band in banded],
        "bound": choice.bound,
        "gap": choice.gap,
    }, frames


def _cells(row: Row) -> Row:
    """A row of the summary as plain cells: lists are joined, and inner tables left out."""
    return {
        key: ", ".join(value) if isinstance(value, list) else value
        for key, value in row.items()
        if not isinstance(value, dict)
    }


def _scenario_cells(scenario: Row) -> Row:
    cells = _cells(scenario)
    for objective, limits in scenario["limits"].items():
        cells[f"{objective}_satisfaction"] = scenario["satisfaction"][objective]
        cells |= {f"{objective}_{end}_limit": value for end, value in limits.items()}
    return cells


def _by_demand(runs: Sequence[Design], values: Sequence[float]) -> dict[str, float]:
    return {f"{run.demand_kw:.10g}": value for run, value in zip(runs, values, strict=True)}


def _profit_by_demand(runs: Sequence[Design]) -> dict[str, float]:
    return _by_demand(runs, [run.profit for run in runs])


def _books(design: Design, run: Design) -> Row:
    return {
        "design": design_name(design.demand_kw),
        "capacity_kw": design.demand_kw,
        "demand_kw": run.demand_kw,
        "power_kw": run.power_kw,
        "revenue": run.revenue,
        "total_cost": run.total_cost,
        "profit": run.profit,
    }


def _regret(study: ChpStudy, choice: RegretChoice) -> tuple[Row, dict[str, pd.DataFrame]]:
    listed, overall = choice.listed, choice.overall
    best = listed.designs[listed.choice]
    sensitivity = [
        {
            "tariff_scale": scale,
            "demand_kw": other.designs[other.choice].demand_kw,
            "units": other.designs[other.choice].units,
            "max_regret": other.max_regret,
            "profit_at_least_demand": other.designs[0].profit,
            "profit_at_greatest_demand": other.designs[-1].profit,
        }
        for scale, other in choice.sensitivity.items()
    ]
    figures = {
        "accounting": study.regret.accounting,
        "profit_by_demand": _profit_by_demand(listed.designs),
        "best_listed": {
            "demand_kw": best.demand_kw,
            "max_regret": listed.max_regret,
            "units": best.units,
            "capacities": dict(best.capacity),
        },
        "best_overall": {
            "max_regret": overall.max_regret,
            "capacity_kw": overall.capacity_kw,
            "units": overall.runs[0].units,
            "capacities": dict(overall.runs[0].capacity),
            "profit_by_demand": _profit_by_demand(overall.runs),
            "regret_by_demand": _by_demand(overall.runs, overall.regret.tolist()),
        },
        "tariff_sensitivity": sensitivity,
    }
    profit, regret = [], []
    for design, runs, regrets in zip(listed.designs, listed.runs, listed.regret, strict=True):
        pairs = zip(runs, _in_cents(regrets), strict=True)
        profit += [_books(design, run) | {"regret": lost} for run, lost in pairs]
        row = _regret_row(design_name(design.demand_kw), design.demand_kw, runs, regrets)
        regret.append(row | {"chosen": design is choice.recommended})
    if study.regret.accounting == "dispatch":  # else its regret is not counted as theirs is
        row = _regret_row(OVERALL, overall.capacity_kw, overall.runs, overall.regret)
        regret.append(row | {"chosen": True})
    frames = {"profit": pd.DataFrame(profit), "regret": pd.DataFrame(regret)}
    if sensitivity:
        frames["tariff_sensitivity"] = pd.DataFrame(map(_cells, sensitivity))
    return figures, frames


def _regret_row(name: str, capacity_kw: float, runs: Sequence[Design], regrets: Floats) -> Row:
    lost = _in_cents(regrets)
    at = {f"At {design_name(run.demand_kw)}": one for run, one in zip(runs, lost, strict=True)}
    return {"design": name, "capacity_kw": capacity_kw, **at, "max_regret": max(lost)}


def _in_cents(money: Floats) -> list[float]:
    return [round(amount, 2) + 0.0 for amount in money.tolist()]  # adding 0 turns -0 into 0


def _fuzzy(
    study: ChpStudy, catalogue: Catalogue, choice: FuzzyChoice
) -> tuple[Row, dict[str, pd.DataFrame]]:
    def measures(one: Scored) -> Row:
        units, least = one.design.units, study.reliability.min_system
        return {
            "total_cost": one.design.total_cost,
            "flexibility": one.scores[FLEXIBILITY],
            "power_kw": one.design.power_kw,
            "relative_reliability": relative_reliability(catalogue, units, least),
            "pathway_reliability": pathway_reliability(catalogue, units),
            "system_reliability": system_reliability(catalogue, units),
            "units": units,
        }

    def scenario(one: Compromise) -> Row:
        limits = one.limits.items()
        return {
            "demand_kw": one.chosen.design.demand_kw,
            "lambda": one.least_satisfaction,
            "satisfaction": dict(one.satisfaction),
            **measures(one.chosen),
            "delivered_kw": dict(one.chosen.design.delivered_kw),
            "fuel_kw": _fuel_kw(catalogue, one.chosen.design),
            "limits": {objective: {"lower": lower, "upper": upper} for objective, (lower, upper) in limits},
            "bound": one.bound,
            "gap": one.gap,
        }

    scenarios = [scenario(one) for one in choice.scenarios]
    front = [
        {"demand_kw": point.design.demand_kw, **measures(point), "chosen": point is one.chosen}
        for one, points in zip(choice.scenarios, choice.fronts, strict=True)
        for point in points
    ]
    paths = [
        (design_name(design.demand_kw), " > ".join(path), in_series(catalogue, path))
        for design in choice.designs
        for path in pathways(catalogue, design.units)
    ]
    frames = {
        "scenarios": pd.DataFrame(map(_scenario_cells, scenarios)).astype({"fuel_kw": float}),
        "pathways": pd.DataFrame(paths, columns=_PATHWAYS),
    }
    if front:
        frames["front"] = pd.DataFrame(map(_cells, front))
    figures = {"reliability_model": study.reliability.model, "scenarios": scenarios, "front": front}
    return figures, frames


def _fuel_kw(catalogue: Catalogue, design: Design) -> float | None:
    """The heat in the fuel that a design burns, if every heating value is known."""
    if any(name not in catalogue.kw_per_flow for name in design.fuel):
        return None
    return sum(flow * catalogue.kw_per_flow[name] for name, flow in design.fuel.items())


def _designs(catalogue: Catalogue, named: dict[str, Design]) -> pd.DataFrame:
    rows = [
        (name, design.demand_kw, unit, size, catalogue.flow_unit(unit),
         design.output.get((unit, POWER), 0.0), design.capital_cost[unit],
         design.operating_cost[unit])
        for name, design in named.items()
        for unit, size in design.capacity.items()
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=_DESIGNS)


def _flows(catalogue: Catalogue, named: dict[str, Design]) -> pd.DataFrame:
    rows = []
    for name, design in named.items():
        for unit in design.units:
            uses = catalogue.units[unit].uses
            feeds = {feed: flow for (u, feed), flow in design.feed.items() if u == unit}
            roles = {
                "input": feeds,
                "use": {c: sum(rate(uses, c, f) * flow for f, flow in feeds.items()) for c in uses},
                "output": {made: flow for (u, made), flow in design.output.items() if u == unit},
            }
            rows += [
                (name, unit, role, commodity, flow, catalogue.flow_units.get(commodity, ""))
                for role, flows in roles.items()
                for commodity, flow in flows.items()
                if flow
            ]
        rows += [(name, "", "delivered", e, kw, "kW") for e, kw in design.delivered_kw.items()]
    return pd.DataFrame(rows, columns=_FLOWS)


def _fuels(catalogue: Catalogue, named: dict[str, Design]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "design": name,
            "feedstock": feedstock,
            "used": (used := design.fuel.get(feedstock, 0.0)),
            "available": fuel.available,
            "flow_unit": catalogue.flow_units[feedstock],
            "fuel_cost": used * fuel.cost_per_flow_hour * catalogue.hours_per_year,
            "source": fuel.source,
        }
        for name, design in named.items()
        for feedstock, fuel in catalogue.fuels.items()
    )


def _span(designs: Sequence[Design]) -> Row:
    return {"from_kw": designs[0].demand_kw, "to_kw": designs[-1].demand_kw}


def _unit_classes(
    catalogue: Catalogue, designs: Sequence[Design], banded: Sequence[Sequence[Design]]
) -> pd.DataFrame:
    groups = {"all": designs} | {
        f"{band[0].demand_kw:.10g} to {design_name(band[-1].demand_kw)}": band for band in banded
    }
    return pd.DataFrame(
        {"band": band, **_span(members), "unit": unit, "class": kind}
        for band, members in groups.items()
        for kind, units in classify(catalogue.units, members).items()
        for unit in units
    )

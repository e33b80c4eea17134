"""A choice as the figures of the summary."""

from collections.abc import Sequence
from typing import Any

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.inputs.pathways import (
    pathway_reliability,
    relative_reliability,
    system_reliability,
)
from geoplan.chp.results.unit_classes import bands, classify
from geoplan.chp.schema import ChpStudy
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.fuzzy import Compromise
from geoplan.chp.solve.objectives import FLEXIBILITY, Scored
from geoplan.chp.solve.strategy import Choice, FuzzyChoice, RegretChoice

Row = dict[str, Any]
OVERALL = "overall"


def design_name(demand_kw: float) -> str:
    return f"{demand_kw:.10g} kW"


def named_designs(choice: Choice) -> dict[str, Design]:
    named = {design_name(design.demand_kw): design for design in choice.designs}
    return named | ({OVERALL: choice.overall.runs[-1]} if isinstance(choice, RegretChoice) else {})


def build_summary(study: ChpStudy, catalogue: Catalogue, choice: Choice) -> Row:
    best = choice.recommended
    name = next(name for name, design in named_designs(choice).items() if design is best)
    if isinstance(choice, FuzzyChoice):
        figures = _fuzzy(study, catalogue, choice)
        scenario = next(s for s in figures["scenarios"] if s["demand_kw"] == best.demand_kw)
        merit = {key: scenario[key] for key in ("lambda", "flexibility", "system_reliability")}
    elif isinstance(choice, RegretChoice):
        figures = _regret(study, choice)
        merit = {"max_regret": (choice.overall if name == OVERALL else choice.listed).max_regret}
    else:
        figures = {"profit_by_demand": _profit_by_demand(choice.designs)}
        merit = {"profit": best.profit}
    return {
        "method": study.method,
        "recommended": {
            "design": name,
            "capacity_kw": choice.capacity_kw,
            "units": best.units,
            "investment": float(sum(best.investment.values())),
            "total_cost": best.total_cost,
            **merit,
            "delivered_kw": dict(best.delivered_kw),
            **_purchases(catalogue, best),
        },
        **figures,
        "unit_classes": classify(catalogue.units, [*choice.designs, best]),
        "unit_classes_by_band": [
            {"from_kw": band[0].demand_kw, "to_kw": band[-1].demand_kw}
            | classify(catalogue.units, band)
            for band in bands(choice.designs, study.bands_kw)
        ],
        "objective": choice.objective,
        "bound": choice.bound,
        "gap": choice.gap,
    }


def _purchases(catalogue: Catalogue, design: Design) -> Row:
    bought = {name: design.purchased_kw.get(name, 0.0) for name in catalogue.purchase_prices}
    return {"purchased_kw": bought} if bought else {}


def _by_demand(runs: Sequence[Design], values: Sequence[float]) -> dict[str, float]:
    return {f"{run.demand_kw:.10g}": value for run, value in zip(runs, values, strict=True)}


def _profit_by_demand(runs: Sequence[Design]) -> dict[str, float]:
    return _by_demand(runs, [run.profit for run in runs])


def _regret(study: ChpStudy, choice: RegretChoice) -> Row:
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
    return {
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


def _fuzzy(study: ChpStudy, catalogue: Catalogue, choice: FuzzyChoice) -> Row:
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
            **_purchases(catalogue, one.chosen.design),
            "fuel_kw": _fuel_kw(catalogue, one.chosen.design),
            "limits": {
                objective: {"lower": lower, "upper": upper} for objective, (lower, upper) in limits
            },
            "bound": one.bound,
            "gap": one.gap,
        }

    scenarios = [scenario(one) for one in choice.scenarios]
    front = [
        {"demand_kw": point.design.demand_kw, **measures(point), "chosen": point is one.chosen}
        for one, points in zip(choice.scenarios, choice.fronts, strict=True)
        for point in points
    ]
    return {"reliability_model": study.reliability.model, "scenarios": scenarios, "front": front}


def _fuel_kw(catalogue: Catalogue, design: Design) -> float | None:
    """The heat in the fuel that a design burns, if every heating value is known."""
    if any(name not in catalogue.kw_per_flow for name in design.fuel):
        return None
    return sum(flow * catalogue.kw_per_flow[name] for name, flow in design.fuel.items())

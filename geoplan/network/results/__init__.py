"""From a decision to the plan that people see: its layers, tables and figures."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.core.story import money
from geoplan.network.audit import audit
from geoplan.network.decision import Decision
from geoplan.network.inputs import Inputs
from geoplan.network.layers import place
from geoplan.network.operation import headroom
from geoplan.network.schema import NetworkStudy
from geoplan.network.story import tell
from geoplan.network.tables import Tables, costs_of, mean_tables, tabulate


def draw_up(study: NetworkStudy, inputs: Inputs, decision: Decision, solver: Solver) -> Result:
    design, runs = decision.solution.design, decision.solution.operations
    each = [tabulate(inputs, n, design, run) for n, run in zip(inputs.futures, runs, strict=True)]
    tables = _over_futures(each, inputs, decision) if study.futures else each[0]
    frames: Tables = {**place(tables, inputs, study.transport)}
    for network, run, own in zip(inputs.futures, runs, each, strict=True):
        audit(study, network, own if study.futures else frames, run.cost)

    base = inputs.unscaled
    headrooms = [
        headroom(replace(network, min_mw=base.min_mw, max_mw=base.max_mw), design, solver)
        for network in inputs.futures
    ]
    figures = _figures(study, tables, decision)
    figures["demand_headroom"] = min((one for one in headrooms if one is not None), default=None)
    costs = figures["costs"]
    frames["costs"] = pd.DataFrame({"item": list(costs), "cost": list(costs.values())})
    if study.futures:
        frames |= _future_tables(study, each, inputs, decision, headrooms)
        in_use = tables["sites"].query("open or chosen_in != 'none'")
        frames["site_choices"] = in_use[["id", "open", "chosen_in"]]
        figures |= _future_figures(study, frames["futures"], decision)
    _warn(study, figures, decision, solver.monitor)
    story = tell(study, figures, frames, decision.status)
    return Result(study, status=decision.status, figures=figures, frames=frames, story=story)


def _figures(study: NetworkStudy, tables: Tables, decision: Decision) -> dict[str, Any]:
    costs = costs_of(tables, study)
    total, output_mw = sum(costs.values()), float(tables["deliveries"]["mw"].sum())
    return {
        "total_cost": total,
        "bound": min(decision.bound, total),
        "gap": decision.gap,
        "costs": costs,
        "cost_per_mwh": total / output_mw / study.hours_per_year if output_mw else None,
        "tonnes": float(tables["flows"]["tonnes"].sum()),
        "capacity_mw": float(tables["plants"]["capacity_mw"].sum()),
        "output_mw": output_mw,
        "open_sites": int(tables["sites"]["open"].sum()),
    }


def _over_futures(each: list[Tables], inputs: Inputs, decision: Decision) -> Tables:
    tables = mean_tables(each, inputs.weights)
    for name in ("sites", "depots"):
        if name in tables:
            chosen = np.array([getattr(design, name) for design in decision.own_designs])
            some = np.where(chosen.any(axis=0), "some", "none")
            tables[name]["chosen_in"] = np.where(chosen.all(axis=0), "all", some)
    return tables


def _future_tables(
    study: NetworkStudy,
    each: list[Tables],
    inputs: Inputs,
    decision: Decision,
    headrooms: list[float | None],
) -> Tables:
    costs = decision.solution.costs
    tables = {
        "futures": pd.DataFrame(
            {
                "future": list(study.futures),
                "probability": inputs.weights,
                "cost": costs,
                "best_cost": decision.best_costs,
                "best_bound": np.minimum(decision.best_bounds, decision.best_costs),
                "regret": costs - decision.best_costs,
                "shortfall_mw": [run.shortfall_mw.sum() for run in decision.solution.operations],
                "demand_headroom": np.array(headrooms, dtype=float),
            }
        )
    }
    for name in ("plants", "flows", "depot_flows", "deliveries"):
        if name in each[0]:
            parts = {future: own[name] for future, own in zip(study.futures, each, strict=True)}
            tables[f"future_{name}"] = pd.concat(parts, names=["future"]).reset_index(level=0)
    return tables


def _future_figures(
    study: NetworkStudy, futures: pd.DataFrame, decision: Decision
) -> dict[str, Any]:
    max_regret = float(futures["regret"].max())
    figures = {
        "decision": study.decision,
        "max_regret": max_regret,
        "futures": futures.set_index("future").to_dict("index"),
    }
    if study.decision == "regret":
        figures["bound"] = min(decision.bound, max_regret)
    return figures


def _warn(
    study: NetworkStudy, figures: dict[str, Any], decision: Decision, monitor: Monitor
) -> None:
    cause = {
        "time_limit": "The time limit ended the search",
        "interrupted": "The search was interrupted",
        "feasible": "The study is too large to search to the end",
    }
    if decision.status in cause:
        monitor.warn(
            f"{cause[decision.status]}. This is the best plan so far, with a proven gap of "
            f"{decision.gap:.2%} where solver.gap asks for {study.solver.gap:.2%}."
        )
    if decision.status in cause and study.futures:
        most = (decision.solution.costs - decision.best_bounds).max()
        monitor.warn(
            "Regret is measured from the best plan found for each future. Measured from their "
            f"bounds, the greatest regret is at most {money(most, study.currency)}."
        )
    if figures["costs"].get("shortfall"):
        monitor.warn("The plan leaves demand unmet at its price. See shortfall_mw in markets.")

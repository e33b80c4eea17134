"""A generation mix in a comparison: its plants, and their net cost in another study."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from geoplan.core.designs import (
    ChosenDesign,
    DesignHook,
    Facility,
    NetCost,
    placed_rows,
    proven_gap,
)
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.core.stored import open_result
from geoplan.errors import InfeasibleError
from geoplan.mix.formulation import build_model
from geoplan.mix.inputs.read import read
from geoplan.mix.inputs.region import Region
from geoplan.mix.schema import MixStudy

# A solver keeps a size within its limits only to about this share.
_ROUNDING = 1e-7
_LEAST_MW = 1e-6
_LIMITS = {
    "carbon_cap": "meet the CO₂ target",
    "fund_limit": "keep its premiums within the fund",
    "firm_capacity": "give the firm capacity that is required",
}


def _describe(result: Result) -> ChosenDesign:
    places = {row["name"]: row["place"] for row in placed_rows(result, "plant_sites")}
    cost = result.summary["total_cost"]
    facilities = [
        Facility(
            site_id=row["name"],
            site_label=row.get("label") if row.get("label") != row["name"] else None,
            technology=row["technology"],
            capacity=row["capacity_mw"],
            capacity_unit="MW",
            place=places.get(row["name"]),
        )
        for row in placed_rows(result, "plants")
        if row["capacity_mw"] > _LEAST_MW
    ]
    gap = proven_gap(result.summary, cost)
    return ChosenDesign(facilities=facilities, net_cost=NetCost(cost), gap=gap)


def _hold(study: MixStudy, monitor: Monitor) -> Callable[[Path], NetCost]:
    region = read(study, monitor).region

    def net_cost(folder: Path) -> NetCost:
        plants = open_result(folder, key="design", kind="mix").table("plants")
        solver = Solver(study.solver, monitor)
        # A design that is made to just meet a target can, by rounding, just miss it.
        for slack_mw in (0.0, _LEAST_MW):
            model = _model_with(region, plants, slack_mw)
            if (cost := _least_cost(model, solver)) is not None:
                return NetCost(cost)
        raise InfeasibleError(f"With its plants, the design cannot {_binding(model, solver)}.")

    return net_cost


def _model_with(region: Region, plants: pd.DataFrame, slack_mw: float) -> Any:
    """The region's model, with these new and switched plants and no others.

    They may run below their capacity. Their capital and their retrofits are paid for in full.
    """
    model, choices = build_model(region), region.choices
    held_mw: dict[Any, Any] = dict.fromkeys(choices.index[choices.state != "standing"], 0.0)
    held_mw |= _switched(region, plants[plants["state"] == "switched"])
    switched_mw = pd.Series(held_mw, dtype=float).groupby(choices.plant).sum()
    held_mw |= _built(model, region, plants[plants["state"] == "new"])
    model.band_floor.deactivate()
    model.band_ceiling.deactivate()
    model.held = pyo.ConstraintList()
    for i, plant in choices.plant.items():
        left_mw = max(region.standing_mw.get(plant, 0) - switched_mw.get(plant, 0), 0)
        model.held.add(model.capacity_mw[i] <= held_mw.get(i, left_mw) + slack_mw)
    sunk = (choices.capital_cost + choices.retrofit_cost) * choices.capacity_factor
    idle = sum(sunk[i] * (mw - model.capacity_mw[i]) for i, mw in held_mw.items())
    model.least_cost.set_value(model.total_cost + idle)
    return model


def _switched(region: Region, plants: pd.DataFrame) -> dict[int, float]:
    choices, held_mw = region.choices, {}
    for row in plants.to_dict("records"):
        name, technology = row["name"], row["technology"]
        fits = choices.query("state == 'switched' and plant == @name and technology == @technology")
        if fits.empty:
            raise InfeasibleError(
                f"The design switches {name} to {technology}, which this scenario does not allow."
            )
        held_mw[fits.index[0]] = row["capacity_mw"]
    for name, mw in plants.groupby("name")["capacity_mw"].sum().items():
        if mw > region.standing_mw[name] * (1 + _ROUNDING):
            raise InfeasibleError(
                f"The design switches {mw:,.6g} MW of {name}, which has "
                f"{region.standing_mw[name]:,.6g} MW in this scenario."
            )
    return held_mw


def _built(model: Any, region: Region, plants: pd.DataFrame) -> dict[int, Any]:
    """The capacity of each choice. A plant takes any tariff that this study offers to its size."""
    for name, mw in plants.groupby("technology")["capacity_mw"].sum().items():
        if mw > region.max_new_mw.get(name, mw) * (1 + _ROUNDING):
            raise InfeasibleError(
                f"The design builds {mw:,.6g} MW of {name}, and this scenario's max_new_mw is "
                f"{region.max_new_mw[name]:,.6g}."
            )
    model.plants_taking = pyo.VarList(domain=pyo.NonNegativeIntegers)
    model.all_plants = pyo.ConstraintList()
    new, held_mw = region.choices[region.choices.state == "new"], dict[int, Any]()
    for row in plants.to_dict("records"):
        size_mw, margin = row["size_mw"], _ROUNDING * row["size_mw"] + _LEAST_MW
        fits = (new.min_size_mw - margin <= size_mw) & (size_mw <= new.max_size_mw + margin)
        if (offers := new.index[fits & (new.technology == row["technology"])]).empty:
            raise InfeasibleError(
                f"The design builds {row['technology']} plants of {size_mw:,.6g} MW, which this "
                "scenario does not allow."
            )
        counts = {i: model.plants_taking.add() for i in offers}
        model.all_plants.add(sum(counts.values()) == int(row["count"]))
        held_mw |= {i: held_mw.get(i, 0) + size_mw * count for i, count in counts.items()}
    return held_mw


def _least_cost(model: Any, solver: Solver) -> float | None:
    outcome = solver.solve(model, watch=lambda *_: False)
    if outcome.objective is None and outcome.status != "infeasible":
        solver.give_up()
    return outcome.objective


def _binding(model: Any, solver: Solver) -> str:
    """What a model with no solution cannot do: keep the first limit whose lifting gives it one."""
    limits = {
        rule: duty
        for name, duty in _LIMITS.items()
        if (rule := model.component(name)) is not None and rule.active
    }
    for lifted in [*([rule] for rule in limits), list(limits)]:
        for rule in lifted:
            rule.deactivate()
        if lifted and _least_cost(model, solver) is not None:
            return " and also ".join(limits[rule] for rule in lifted)
        for rule in lifted:
            rule.activate()
    return "meet the demand"


DESIGNS = DesignHook(
    describe=_describe,
    hold=_hold,
    map_layers=("supply", "plant_sites"),
    meaning=(
        "The net cost is the yearly cost of generation, with the annuity of new capital, less the "
        "premiums of the tariff. A design is the new plants and the switches of fuel. When it is "
        "run in another scenario, the output of each plant is chosen anew. Capacity that is then "
        "idle still pays for its capital or its retrofit."
    ),
)

"""The mixed-integer model of a generation mix. docs/mix.md gives the equations."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from geoplan.mix.inputs.region import COSTS, Region


def build_model(region: Region) -> Any:
    """The model with all its objectives switched off, and with its target and levy unset."""
    model = pyo.ConcreteModel("generation mix")
    model.output_mw = pyo.Var(list(region.choices.index), bounds=(0, region.demand_mw))
    _add_generation(model, region)
    _add_plant_sizes(model, region)
    _add_resources(model, region)
    _add_policy(model, region)
    _add_objectives(model, region)
    return model


def cost_unit(region: Region) -> float:
    """The sum that the objective counts in, so that HiGHS sees the same sizes in any currency."""
    return max(float(region.choices[COSTS].abs().sum(axis="columns").max()), 1.0) / 1000


def _total(model: Any, per_mw: pd.Series) -> Any:
    return pyo.quicksum(value * model.output_mw[i] for i, value in per_mw.items())


def _add_generation(model: Any, region: Region) -> None:
    choices = region.choices
    installed = 1 / choices.capacity_factor
    options = choices.groupby("option", sort=False).groups
    new = choices.state == "new"
    model.generation_mw = pyo.Expression(
        list(options), rule=lambda m, name: pyo.quicksum(m.output_mw[i] for i in options[name])
    )
    model.total_mw = pyo.Expression(expr=pyo.quicksum(model.output_mw.values()))
    model.meet_demand = pyo.Constraint(expr=model.total_mw == region.demand_mw)
    model.standing_capacity = pyo.Constraint(
        list(region.standing_mw),
        rule=lambda m, plant: (
            _total(m, installed[~new & (choices.plant == plant)]) <= region.standing_mw[plant]
        ),
    )
    model.new_capacity = pyo.Constraint(
        list(region.max_new_mw),
        rule=lambda m, name: (
            _total(m, installed[new & (choices.technology == name)]) <= region.max_new_mw[name]
        ),
    )


def _add_plant_sizes(model: Any, region: Region) -> None:
    """Plants of one band cost the same for each MW, so only their number has to be whole.

    Where a plant may be as small as it likes, any total can be built and no count is needed.
    """
    sized = region.choices.query("min_size_mw > 0")
    room_mw = region.demand_mw / sized.capacity_factor
    least = (sized.min_size_mw * sized.capacity_factor).to_dict()
    largest_mw = np.minimum(sized.max_size_mw, np.maximum(room_mw, sized.min_size_mw))
    most = (largest_mw * sized.capacity_factor).to_dict()
    model.plant_count = pyo.Var(
        list(least),
        domain=pyo.NonNegativeIntegers,
        bounds=lambda _, i: (0, math.ceil(region.demand_mw / most[i])),
    )
    model.band_floor = pyo.Constraint(
        list(least), rule=lambda m, i: m.output_mw[i] >= least[i] * m.plant_count[i]
    )
    model.band_ceiling = pyo.Constraint(
        list(least), rule=lambda m, i: m.output_mw[i] <= most[i] * m.plant_count[i]
    )


def _add_resources(model: Any, region: Region) -> None:
    choices, stocks = region.choices, region.stocks
    lots = [(name, lot) for name, stock in stocks.items() for lot in range(len(stock.amounts))]
    model.bought = pyo.Var(lots, bounds=lambda _, name, lot: (0, stocks[name].amounts[lot]))
    model.resource_limit = pyo.Constraint(
        list(stocks),
        rule=lambda m, name: (
            _total(m, choices.resource_use[choices.resource == name])
            == pyo.quicksum(m.bought[name, lot] for lot in range(len(stocks[name].amounts)))
        ),
    )
    model.feedstock_cost = pyo.Expression(
        expr=pyo.quicksum(stocks[name].prices[lot] * model.bought[name, lot] for name, lot in lots)
    )


def _add_policy(model: Any, region: Region) -> None:
    model.target = pyo.Param(mutable=True, initialize=0.0)
    model.levy = pyo.Param(mutable=True, initialize=0.0)
    model.co2_kt = pyo.Expression(expr=_total(model, region.choices.co2_kt))
    model.carbon_cap = pyo.Constraint(
        expr=model.co2_kt <= (1 - model.target) * region.baseline_co2_kt
    )
    model.fund_used = pyo.Expression(expr=_total(model, region.choices.premium))
    # The fund is counted in the bills of one MW: in money, its row would dwarf the others.
    model.fund_mw = pyo.Expression(expr=model.fund_used * (region.demand_mw / region.bills))
    model.fund_limit = pyo.Constraint(expr=model.fund_mw <= model.levy * region.demand_mw)


def _add_objectives(model: Any, region: Region) -> None:
    running = _total(model, region.choices[COSTS].sum(axis="columns"))
    model.total_cost = pyo.Expression(expr=running + model.feedstock_cost - model.fund_used)
    model.least_cost = pyo.Objective(expr=model.total_cost / cost_unit(region))
    model.least_co2 = pyo.Objective(expr=model.co2_kt)
    model.least_fund = pyo.Objective(expr=model.fund_mw)
    model.most_generation = pyo.Objective(expr=model.total_mw, sense=pyo.maximize)
    for objective in model.component_objects(pyo.Objective):
        objective.deactivate()

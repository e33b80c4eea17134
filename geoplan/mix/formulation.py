"""The mixed-integer model of a generation mix. docs/mix.md gives the equations."""

import math
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from geoplan.mix.inputs.region import CAPACITY_COSTS, COSTS, Region


def build_model(region: Region) -> Any:
    """The model of the study's own target and levy. Of its objectives, `least_cost` is active."""
    model = pyo.ConcreteModel("generation mix")
    model.output_mw = pyo.Var(list(region.choices.index), bounds=(0, region.demand_mw))
    _add_capacity(model, region)
    _add_generation(model, region)
    _add_firm_capacity(model, region)
    _add_plant_sizes(model, region)
    _add_resources(model, region)
    _add_policy(model, region)
    _add_objectives(model, region)
    return model


def cost_unit(region: Region) -> float:
    """A sum to count costs in, so that a constraint on them has the same size in any currency."""
    return max(float(region.choices[COSTS].abs().sum(axis="columns").max()), 1.0) / 1000


def _total(model: Any, per_mw: pd.Series) -> Any:
    return pyo.quicksum(value * model.output_mw[i] for i, value in per_mw.items())


def _add_capacity(model: Any, region: Region) -> None:
    factor = region.choices.capacity_factor.to_dict()
    model.reserve_mw = pyo.Var(_reserves(region), domain=pyo.NonNegativeReals)
    reserve = dict(model.reserve_mw)
    model.capacity_mw = pyo.Expression(
        list(factor), rule=lambda m, i: m.output_mw[i] / factor[i] + reserve.get(i, 0)
    )


def _reserves(region: Region) -> list[int]:
    """The choices that may hold idle capacity for the peak.

    New plants that take a tariff or draw on a resource are built only to run.
    """
    if region.firm_mw is None:
        return []
    choices = region.choices
    able = (choices.state != "new") | ((choices.band == "") & choices.resource.isna())
    return list(choices.index[able & (choices.capacity_credit > 0)])


def _add_generation(model: Any, region: Region) -> None:
    choices = region.choices
    options = choices.groupby("option", sort=False).groups
    new = choices.state == "new"
    model.generation_mw = pyo.Expression(
        list(options), rule=lambda m, name: pyo.quicksum(m.output_mw[i] for i in options[name])
    )
    model.total_mw = pyo.Expression(expr=pyo.quicksum(model.output_mw.values()))
    model.meet_demand = pyo.Constraint(expr=model.total_mw == region.demand_mw)
    by_plant = choices.plant[~new].groupby(choices.plant).groups
    by_technology = choices.technology[new].groupby(choices.technology).groups
    model.standing_capacity = pyo.Constraint(
        list(region.standing_mw),
        rule=lambda m, p: sum(m.capacity_mw[i] for i in by_plant[p]) <= region.standing_mw[p],
    )
    model.new_capacity = pyo.Constraint(
        list(region.max_new_mw),
        rule=lambda m, t: sum(m.capacity_mw[i] for i in by_technology[t]) <= region.max_new_mw[t],
    )


def _add_firm_capacity(model: Any, region: Region) -> None:
    credits = region.choices.capacity_credit.items()
    model.firm_mw = pyo.Expression(expr=pyo.quicksum(c * model.capacity_mw[i] for i, c in credits))
    if region.firm_mw is not None:
        model.firm_capacity = pyo.Constraint(expr=model.firm_mw >= region.firm_mw)


def _add_plant_sizes(model: Any, region: Region) -> None:
    """Plants of one band cost the same for each MW, so only their number has to be whole.

    Where a plant may be as small as it likes, any total can be built and no count is needed.
    """
    least, most, count = {}, {}, {}
    for row in region.choices[region.choices.min_size_mw > 0].itertuples():
        room_mw = region.demand_mw / row.capacity_factor
        if row.Index in model.reserve_mw:
            room_mw += (region.firm_mw or 0.0) / row.capacity_credit
        least[row.Index] = row.min_size_mw
        most[row.Index] = min(row.max_size_mw, max(room_mw, row.min_size_mw))
        count[row.Index] = math.ceil(room_mw / most[row.Index])
    model.plant_count = pyo.Var(
        list(least), domain=pyo.NonNegativeIntegers, bounds=lambda _, i: (0, count[i])
    )
    model.band_floor = pyo.Constraint(
        list(least), rule=lambda m, i: m.capacity_mw[i] >= least[i] * m.plant_count[i]
    )
    model.band_ceiling = pyo.Constraint(
        list(least), rule=lambda m, i: m.capacity_mw[i] <= most[i] * m.plant_count[i]
    )


def _add_resources(model: Any, region: Region) -> None:
    choices, stocks = region.choices, region.stocks
    lots = [(name, lot) for name, stock in stocks.items() for lot in range(len(stock.amounts))]
    model.bought = pyo.Var(lots, bounds=lambda _, name, lot: (0, stocks[name].amounts[lot]))
    users = choices.groupby("resource").groups
    use = choices.resource_use.to_dict()
    model.resource_limit = pyo.Constraint(
        list(stocks),
        rule=lambda m, name: (
            pyo.quicksum(use[i] * m.output_mw[i] for i in users.get(name, ()))
            == pyo.quicksum(m.bought[name, lot] for lot in range(len(stocks[name].amounts)))
        ),
    )
    model.feedstock_cost = pyo.Expression(
        expr=pyo.quicksum(stocks[name].prices[lot] * model.bought[name, lot] for name, lot in lots)
    )


def _add_policy(model: Any, region: Region) -> None:
    model.target = pyo.Param(mutable=True, initialize=region.target or 0.0)
    model.levy = pyo.Param(mutable=True, initialize=region.levy or 0.0)
    model.co2_kt = pyo.Expression(expr=_total(model, region.choices.co2_kt))
    model.carbon_cap = pyo.Constraint(
        expr=model.co2_kt <= (1 - model.target) * region.baseline_co2_kt
    )
    model.fund_used = pyo.Expression(expr=_total(model, region.choices.premium))
    # The fund is counted in the bills of one MW: in money, its row would dwarf the others.
    model.fund_mw = pyo.Expression(expr=model.fund_used * (region.demand_mw / region.bills))
    model.fund_limit = pyo.Constraint(expr=model.fund_mw <= model.levy * region.demand_mw)
    for rule, limit in ((model.carbon_cap, region.target), (model.fund_limit, region.levy)):
        if limit is None:
            rule.deactivate()


def _add_objectives(model: Any, region: Region) -> None:
    choices = region.choices
    running = _total(model, choices[COSTS].sum(axis="columns"))
    per_idle_mw = choices[CAPACITY_COSTS].sum(axis="columns") * choices.capacity_factor
    idle = pyo.quicksum(per_idle_mw[i] * mw for i, mw in model.reserve_mw.items())
    model.total_cost = pyo.Expression(expr=running + idle + model.feedstock_cost - model.fund_used)
    model.least_cost = pyo.Objective(expr=model.total_cost)
    # The others are for a script to activate in its place.
    model.carbon_price = pyo.Param(mutable=True, initialize=0.0)
    model.least_cost_with_carbon = pyo.Objective(
        expr=model.total_cost + model.carbon_price * model.co2_kt
    )
    model.least_co2 = pyo.Objective(expr=model.co2_kt)
    model.least_fund = pyo.Objective(expr=model.fund_mw)
    model.most_generation = pyo.Objective(expr=model.total_mw, sense=pyo.maximize)
    model.most_firm = pyo.Objective(expr=model.firm_mw, sense=pyo.maximize)
    for objective in model.component_objects(pyo.Objective):
        objective.deactivate()
    model.least_cost.activate()

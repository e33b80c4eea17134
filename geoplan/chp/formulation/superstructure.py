"""The superstructure in Pyomo: what is bought, and how it runs at each demand."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.inputs.catalogue import Catalogue, rate
from geoplan.chp.inputs.flow_limits import flow_limits


def build(
    catalogue: Catalogue, name: str, demands_kw: Sequence[float], tariff_scale: float = 1.0
) -> Any:
    """Equipment to buy, and in `operation[demand]` a way to run it that sells no more than that."""
    units, limits = catalogue.units, flow_limits(catalogue, max(demands_kw))
    model = pyo.ConcreteModel(name=name)
    model.units = pyo.Set(initialize=list(units))
    model.bought = pyo.Var(model.units, domain=pyo.Binary)
    model.capacity = pyo.Var(model.units, domain=pyo.NonNegativeReals)
    model.least_size = pyo.Constraint(
        model.units, rule=lambda m, u: m.capacity[u] >= units[u].min_flow * m.bought[u]
    )
    model.greatest_size = pyo.Constraint(
        model.units, rule=lambda m, u: m.capacity[u] <= limits[u] * m.bought[u]
    )
    model.operation = pyo.Block(demands_kw)
    for demand_kw, operation in model.operation.items():
        _add_flows(operation, model, catalogue, flow_limits(catalogue, demand_kw))
        _add_balances(operation, catalogue, demand_kw)
        _add_money(operation, model, catalogue, tariff_scale)
    return model


def build_sized(
    catalogue: Catalogue, name: str, demand_kw: float, tariff_scale: float = 1.0
) -> tuple[Any, Any]:
    """A model in which each unit is just as large as its flow, and its one operation."""
    model = build(catalogue, name, [demand_kw], tariff_scale)
    operation = model.operation[demand_kw]
    model.sized_to_flow = pyo.Constraint(
        model.units, rule=lambda m, u: m.capacity[u] == operation.flow[u]
    )
    model.nothing_idle = pyo.Constraint(
        model.units, rule=lambda m, u: m.bought[u] == operation.running[u]
    )
    return model, operation


def fix_equipment(model: Any, capacity: Mapping[str, float]) -> None:
    """Leave a model no equipment but this."""
    for name in model.units:
        model.bought[name].setlb(int(name in capacity))
        model.capacity[name].setub(capacity.get(name, 0.0))
        model.capacity[name].setlb(capacity.get(name, 0.0))
    model.greatest_size.deactivate()


def _add_flows(block: Any, model: Any, catalogue: Catalogue, limits: Mapping[str, float]) -> None:
    units = catalogue.units
    outputs = [(name, made) for name, unit in units.items() for made in unit.outputs]

    def output(b: Any, name: str, made: str) -> Any:
        unit = units[name]
        converted = sum(rate(unit.outputs, made, feed) * b.feed[name, feed] for feed in unit.inputs)
        return converted + unit.part_load.get(made, 0.0) * b.running[name]

    block.running = pyo.Var(model.units, domain=pyo.Binary)
    block.feed = pyo.Var(catalogue.feeds, domain=pyo.NonNegativeReals)
    block.flow = pyo.Expression(
        model.units, rule=lambda b, u: sum(b.feed[u, feed] for feed in units[u].inputs)
    )
    block.output = pyo.Expression(outputs, rule=output)
    block.runs_if_bought = pyo.Constraint(
        model.units, rule=lambda b, u: b.running[u] <= model.bought[u]
    )
    block.within_capacity = pyo.Constraint(
        model.units, rule=lambda b, u: b.flow[u] <= model.capacity[u]
    )
    block.least_flow = pyo.Constraint(
        model.units, rule=lambda b, u: b.flow[u] >= units[u].min_flow * b.running[u]
    )
    block.greatest_flow = pyo.Constraint(
        model.units, rule=lambda b, u: b.flow[u] <= limits[u] * b.running[u]
    )
    block.no_negative_output = pyo.Constraint(
        losing_outputs(catalogue), rule=lambda b, u, made: b.output[u, made] >= 0
    )


def losing_outputs(catalogue: Catalogue) -> list[tuple[str, str]]:
    """Each unit and output with a negative part-load constant."""
    units = catalogue.units.items()
    return [(name, made) for name, u in units for made, value in u.part_load.items() if value < 0]


def _add_balances(block: Any, catalogue: Catalogue, power_kw: float) -> None:
    units, demand = catalogue.units, catalogue.demand_kw(power_kw)
    block.fuel = pyo.Var(
        list(catalogue.fuels), bounds=lambda _, fuel: (0, catalogue.fuels[fuel].available)
    )
    block.vented = pyo.Var(sorted(catalogue.vented), domain=pyo.NonNegativeReals)
    block.delivered_kw = pyo.Var(list(demand), bounds=lambda _, energy: (0, demand[energy]))

    def balance(b: Any, commodity: str) -> Any:
        made = sum(b.output[u, commodity] for u in units if commodity in units[u].outputs)
        taken = sum(
            share * b.feed[u, feed]
            for u, feed in catalogue.feeds
            if (share := (feed == commodity) + rate(units[u].uses, commodity, feed))
        )
        drawn = b.fuel[commodity] if commodity in catalogue.fuels else 0
        leaving = sum(out[commodity] for out in (b.vented, b.delivered_kw) if commodity in out)
        return drawn + made == taken + leaving

    block.balance = pyo.Constraint(catalogue.commodities, rule=balance)


def _add_money(block: Any, model: Any, catalogue: Catalogue, tariff_scale: float) -> None:
    hours = catalogue.hours_per_year
    # Power from different units earns different tariffs, so sales are kept by unit.
    sales = [(name, made) for name, made in block.output if made in catalogue.energies]
    block.sold_kw = pyo.Var(sales, domain=pyo.NonNegativeReals)
    block.sells_own_output = pyo.Constraint(
        sales, rule=lambda b, u, energy: b.sold_kw[u, energy] <= b.output[u, energy]
    )
    block.sales = pyo.Constraint(
        list(catalogue.energies),
        rule=lambda b, e: b.delivered_kw[e] == sum(b.sold_kw[s] for s in sales if s[1] == e),
    )
    hourly = sum(catalogue.tariff_per_kwh(*sale) * block.sold_kw[sale] for sale in sales)
    block.revenue = pyo.Expression(expr=tariff_scale * hours * hourly)
    block.fuel_cost = pyo.Expression(
        expr=hours * sum(f.cost_per_flow_hour * block.fuel[n] for n, f in catalogue.fuels.items())
    )
    equipment = sum(
        catalogue.capital_cost(u, model.bought[u], model.capacity[u])
        + catalogue.operating_cost(u, model.bought[u], model.capacity[u], block.flow[u])
        for u in model.units
    )
    block.total_cost = pyo.Expression(expr=equipment + block.fuel_cost)
    block.profit = pyo.Expression(expr=block.revenue - block.total_cost)

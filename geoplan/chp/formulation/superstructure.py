"""The superstructure in Pyomo: what is bought, and how it runs at each demand."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.inputs.catalogue import ByOutput, Catalogue, rate
from geoplan.chp.inputs.flow_limits import flow_limits


def build(
    catalogue: Catalogue,
    name: str,
    demands_kw: Sequence[float],
    tariff_scale: float = 1.0,
    *,
    meet_demands: bool = True,
) -> Any:
    """Equipment to buy, and in `operation[demand]` a way to run it that sells no more than that.

    With `meet_demands`, each operation delivers all of every required energy.
    """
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
    _add_ratings(model, catalogue)
    model.operation = pyo.Block(demands_kw)
    for demand_kw, operation in model.operation.items():
        _add_flows(operation, model, catalogue, flow_limits(catalogue, demand_kw))
        _add_balances(operation, catalogue, demand_kw)
        _add_demands(operation, catalogue, demand_kw, catalogue.required if meet_demands else [])
        _add_sales(operation, catalogue, tariff_scale)
        _add_costs(operation, model, catalogue)
    return model


def build_sized(
    catalogue: Catalogue,
    name: str,
    demand_kw: float,
    tariff_scale: float = 1.0,
    *,
    meet_demands: bool = True,
) -> tuple[Any, Any]:
    """A model in which each unit is just as large as its flow, and its one operation."""
    model = build(catalogue, name, [demand_kw], tariff_scale, meet_demands=meet_demands)
    operation = model.operation[demand_kw]
    model.sized_to_flow = pyo.Constraint(
        model.units, rule=lambda m, u: m.capacity[u] == operation.flow[u]
    )
    model.rated_to_output = pyo.Constraint(
        catalogue.rated, rule=lambda m, u, made: m.rating[u, made] == operation.output[u, made]
    )
    model.nothing_idle = pyo.Constraint(
        model.units, rule=lambda m, u: m.bought[u] == operation.running[u]
    )
    return model, operation


def fix_equipment(
    model: Any, capacity: Mapping[str, float], rating: ByOutput, slack: float = 0.0
) -> None:
    """Leave a model no equipment but this. A unit may run above its size by the share `slack`."""
    for name in model.units:
        model.bought[name].setlb(int(name in capacity))
    for variables, sizes in ((model.capacity, capacity), (model.rating, rating)):
        for key, variable in variables.items():
            variable.bounds = sizes.get(key, 0.0), sizes.get(key, 0.0) * (1 + slack)
    model.greatest_size.deactivate()
    model.least_rating.deactivate()


def _add_ratings(model: Any, catalogue: Catalogue) -> None:
    """A rating is a unit's capacity for an output: at least what its poorest feed would give."""

    def least_rating(m: Any, name: str, made: str) -> Any:
        unit = catalogue.units[name]
        poorest = min(rate(unit.outputs, made, feed) for feed in unit.inputs)
        constant = unit.part_load.get(made, 0.0)
        return m.rating[name, made] >= poorest * m.capacity[name] + constant * m.bought[name]

    model.rating = pyo.Var(catalogue.rated, domain=pyo.NonNegativeReals)
    model.least_rating = pyo.Constraint(catalogue.rated, rule=least_rating)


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
    block.within_rating = pyo.Constraint(
        catalogue.rated, rule=lambda b, u, made: b.output[u, made] <= model.rating[u, made]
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
    block.purchased_kw = pyo.Var(list(catalogue.purchase_prices), domain=pyo.NonNegativeReals)
    block.delivered_kw = pyo.Var(list(demand), bounds=lambda _, energy: (0, demand[energy]))

    def balance(b: Any, commodity: str) -> Any:
        made = sum(b.output[u, commodity] for u in units if commodity in units[u].outputs)
        taken = sum(
            share * b.feed[u, feed]
            for u, feed in catalogue.feeds
            if (share := (feed == commodity) + rate(units[u].uses, commodity, feed))
        )
        drawn = sum(source[commodity] for source in (b.fuel, b.purchased_kw) if commodity in source)
        leaving = sum(out[commodity] for out in (b.vented, b.delivered_kw) if commodity in out)
        return drawn + made == taken + leaving

    block.balance = pyo.Constraint(catalogue.commodities, rule=balance)


def _add_demands(block: Any, catalogue: Catalogue, power_kw: float, energies: list[str]) -> None:
    demand = catalogue.demand_kw(power_kw)
    block.meet_demand = pyo.Constraint(energies, rule=lambda b, e: b.delivered_kw[e] == demand[e])


def _add_sales(block: Any, catalogue: Catalogue, tariff_scale: float) -> None:
    # Power from different units earns different tariffs, so sales are kept by unit.
    sales = [(name, made) for name, made in block.output if made in catalogue.energies]
    bought = list(catalogue.purchase_prices)
    block.sold_kw = pyo.Var(sales, domain=pyo.NonNegativeReals)
    block.resold_kw = pyo.Var(bought, domain=pyo.NonNegativeReals)
    block.sells_own_output = pyo.Constraint(
        sales, rule=lambda b, u, energy: b.sold_kw[u, energy] <= b.output[u, energy]
    )
    block.resells_purchases = pyo.Constraint(
        bought, rule=lambda b, e: b.resold_kw[e] <= b.purchased_kw[e]
    )

    def add_up(b: Any, energy: str) -> Any:
        own = sum(b.sold_kw[sale] for sale in sales if sale[1] == energy)
        return b.delivered_kw[energy] == own + (b.resold_kw[energy] if energy in bought else 0)

    block.sales = pyo.Constraint(list(catalogue.energies), rule=add_up)
    hourly = sum(catalogue.tariff_per_kwh(*sale) * block.sold_kw[sale] for sale in sales)
    hourly += sum((catalogue.energies[e].tariff_per_kwh or 0) * block.resold_kw[e] for e in bought)
    block.revenue = pyo.Expression(expr=tariff_scale * catalogue.hours_per_year * hourly)


def _add_costs(block: Any, model: Any, catalogue: Catalogue) -> None:
    hours, rating, output = catalogue.hours_per_year, dict(model.rating), dict(block.output)
    block.fuel_cost = pyo.Expression(
        expr=hours * sum(f.cost_per_flow_hour * block.fuel[n] for n, f in catalogue.fuels.items())
    )
    block.purchase_cost = pyo.Expression(
        expr=hours * sum(p * block.purchased_kw[e] for e, p in catalogue.purchase_prices.items())
    )
    equipment = sum(
        catalogue.annual_capital(u, model.bought[u], model.capacity[u], rating)
        + catalogue.fixed_cost(u, model.bought[u], model.capacity[u], rating)
        + catalogue.running_cost(u, block.flow[u], output)
        for u in model.units
    )
    block.total_cost = pyo.Expression(expr=equipment + block.fuel_cost + block.purchase_cost)
    block.profit = pyo.Expression(expr=block.revenue - block.total_cost)

"""A solved model, read back as plain numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.schema import POWER

_NO_FLOW = 1e-7


@dataclass(frozen=True, kw_only=True)
class Design:
    """Equipment, and how it runs at one demand. Money is a year's; only real flows are listed."""

    demand_kw: float
    capacity: Mapping[str, float]
    feed: Mapping[tuple[str, str], float]
    output: Mapping[tuple[str, str], float]
    fuel: Mapping[str, float]
    delivered_kw: Mapping[str, float]
    revenue: float
    capital_cost: Mapping[str, float]
    operating_cost: Mapping[str, float]
    fuel_cost: float

    @property
    def units(self) -> list[str]:
        return list(self.capacity)

    @property
    def power_kw(self) -> float:
        return self.delivered_kw[POWER]

    @property
    def total_cost(self) -> float:
        return sum(self.capital_cost.values()) + sum(self.operating_cost.values()) + self.fuel_cost

    @property
    def profit(self) -> float:
        return self.revenue - self.total_cost


def read_capacity(catalogue: Catalogue, model: Any) -> dict[str, float]:
    """The size of each unit that is bought. What costs nothing is cut down to what is used."""
    sizes = {}
    for name in model.units:
        used = max(pyo.value(operation.flow[name]) for operation in model.operation.values())
        size = model.capacity[name].value if _owning_cost(catalogue, name, 0, 1) else used
        if model.bought[name].value and (size > _NO_FLOW or _owning_cost(catalogue, name, 1, 0)):
            sizes[name] = max(size, catalogue.units[name].min_flow)
    return sizes


def _owning_cost(catalogue: Catalogue, name: str, bought: int, size: float) -> float:
    capital = catalogue.capital_cost(name, bought, size)
    return float(capital + catalogue.operating_cost(name, bought, size, 0))


def read_design(
    catalogue: Catalogue, model: Any, demand_kw: float, capacity: Mapping[str, float] | None = None
) -> Design:
    operation = model.operation[demand_kw]
    if capacity is None:
        capacity = read_capacity(catalogue, model)

    def flows(component: Any) -> dict[Any, float]:
        values = {key: float(pyo.value(flow)) for key, flow in component.items()}
        return {key: value for key, value in values.items() if value > _NO_FLOW}

    def while_running(component: Any) -> dict[tuple[str, str], float]:
        running = {name for name in capacity if operation.running[name].value}
        return {key: flow for key, flow in flows(component).items() if key[0] in running}

    return Design(
        demand_kw=demand_kw,
        capacity=capacity,
        feed=while_running(operation.feed),
        output=while_running(operation.output),
        fuel=flows(operation.fuel),
        delivered_kw=dict.fromkeys(catalogue.energies, 0.0) | flows(operation.delivered_kw),
        revenue=float(pyo.value(operation.revenue)),
        capital_cost={u: catalogue.capital_cost(u, 1, size) for u, size in capacity.items()},
        operating_cost={
            u: catalogue.operating_cost(u, 1, size, pyo.value(operation.flow[u]))
            for u, size in capacity.items()
        },
        fuel_cost=float(pyo.value(operation.fuel_cost)),
    )

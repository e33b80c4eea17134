"""A solved model, read back as plain numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.schema import POWER
from geoplan.core.scripted_model import Values

_NO_FLOW = 1e-7


@dataclass(frozen=True, kw_only=True)
class Equipment:
    capacity: Mapping[str, float]
    """The greatest flow of each unit that is bought."""
    rating: Mapping[tuple[str, str], float]
    """The greatest output, by unit and output, where that has a cost."""


@dataclass(frozen=True, kw_only=True)
class Design(Equipment):
    """Equipment, and how it runs at one demand. Money is a year's; only real flows are listed."""

    demand_kw: float
    feed: Mapping[tuple[str, str], float]
    output: Mapping[tuple[str, str], float]
    fuel: Mapping[str, float]
    delivered_kw: Mapping[str, float]
    purchased_kw: Mapping[str, float]
    revenue: float
    investment: Mapping[str, float]
    """Paid once. `capital_cost` is its annuity."""
    capital_cost: Mapping[str, float]
    operating_cost: Mapping[str, float]
    fuel_cost: float
    purchase_cost: float
    solution: tuple[Any, Values] | None = field(default=None, compare=False, repr=False)
    """For a script: the model that it was read from, and that model's values at the time."""

    @property
    def units(self) -> list[str]:
        return list(self.capacity)

    @property
    def power_kw(self) -> float:
        return self.delivered_kw[POWER]

    @property
    def own_power_kw(self) -> float:
        """The power delivered, less what is bought."""
        return max(self.power_kw - self.purchased_kw.get(POWER, 0.0), 0.0)

    @property
    def nominal_kw(self) -> float:
        """The size of a design that is made for its demand."""
        return self.own_power_kw if POWER in self.purchased_kw else self.demand_kw

    @property
    def total_cost(self) -> float:
        equipment = sum(self.capital_cost.values()) + sum(self.operating_cost.values())
        return equipment + self.fuel_cost + self.purchase_cost

    @property
    def turnover(self) -> float:
        """All money in and out. Rounding is measured by this, since the profit may be near 0."""
        return self.revenue + self.total_cost + 2 * max(-self.fuel_cost, 0.0)

    @property
    def profit(self) -> float:
        return self.revenue - self.total_cost


def read_equipment(catalogue: Catalogue, model: Any) -> Equipment:
    """The size of each unit that is bought. What costs nothing is cut down to what is used."""
    sizes = {}
    for name in model.units:
        used = max(pyo.value(operation.flow[name]) for operation in model.operation.values())
        size = model.capacity[name].value if _owning_cost(catalogue, name, 0, 1) else used
        if model.bought[name].value and (size > _NO_FLOW or _owning_cost(catalogue, name, 1, 0)):
            sizes[name] = max(size, catalogue.units[name].min_flow)
    rating = {key: max(size.value, 0.0) for key, size in model.rating.items() if key[0] in sizes}
    return Equipment(capacity=sizes, rating=rating)


def _owning_cost(catalogue: Catalogue, name: str, bought: int, size: float) -> float:
    capital = catalogue.annual_capital(name, bought, size, {})
    return float(capital + catalogue.fixed_cost(name, bought, size, {}))


def read_design(catalogue: Catalogue, model: Any, demand_kw: float, equipment: Equipment) -> Design:
    operation = model.operation[demand_kw]
    capacity, rating = equipment.capacity, equipment.rating

    def flows(component: Any) -> dict[Any, float]:
        values = {key: float(pyo.value(flow)) for key, flow in component.items()}
        return {key: value for key, value in values.items() if value > _NO_FLOW}

    def while_running(component: Any) -> dict[tuple[str, str], float]:
        running = {name for name in capacity if operation.running[name].value}
        return {key: flow for key, flow in flows(component).items() if key[0] in running}

    output = while_running(operation.output)
    return Design(
        demand_kw=demand_kw,
        capacity=capacity,
        rating=rating,
        feed=while_running(operation.feed),
        output=output,
        fuel=flows(operation.fuel),
        delivered_kw=dict.fromkeys(catalogue.energies, 0.0) | flows(operation.delivered_kw),
        purchased_kw=flows(operation.purchased_kw),
        revenue=float(pyo.value(operation.revenue)),
        investment={u: catalogue.investment(u, 1, size, rating) for u, size in capacity.items()},
        capital_cost={
            u: catalogue.annual_capital(u, 1, size, rating) for u, size in capacity.items()
        },
        operating_cost={
            u: catalogue.fixed_cost(u, 1, size, rating)
            + catalogue.running_cost(u, pyo.value(operation.flow[u]), output)
            for u, size in capacity.items()
        },
        fuel_cost=float(pyo.value(operation.fuel_cost)),
        purchase_cost=float(pyo.value(operation.purchase_cost)),
    )

"""The superstructure as numbers: fuels, units and energies, and what joins them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geoplan.chp.schema import POWER, Energy, Unit

ByOutput = Mapping[tuple[str, str], Any]


@dataclass(frozen=True)
class FuelOnHand:
    available: float
    cost_per_flow_hour: float
    source: str
    """Where `available` came from: `study`, `supply` or `network`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Catalogue:
    """Flows of fuels and intermediates are in their own units, and energies in kW."""

    units: Mapping[str, Unit]
    fuels: Mapping[str, FuelOnHand]
    energies: Mapping[str, Energy]
    vented: frozenset[str]
    """Commodities and energies of which a surplus may be thrown away."""
    flow_units: Mapping[str, str]
    kw_per_flow: Mapping[str, float]
    """Energy in a flow of 1, where it is known."""
    hours_per_year: float
    annuity: float

    @property
    def commodities(self) -> list[str]:
        """Everything that flows: fuels, intermediates and energies."""
        named = (c for u in self.units.values() for c in (*u.inputs, *u.uses, *u.outputs))
        return list(dict.fromkeys((*self.fuels, *named, *self.energies)))

    @property
    def feeds(self) -> list[tuple[str, str]]:
        """Each unit with each of its inputs."""
        return [(name, feed) for name, unit in self.units.items() for feed in unit.inputs]

    def demand_kw(self, power_kw: float) -> dict[str, float]:
        """The demand for each energy, when that for power is `power_kw`."""
        others = {name: energy.demand_kw or 0.0 for name, energy in self.energies.items()}
        return others | {POWER: power_kw}

    def tariff_per_kwh(self, unit: str, energy: str) -> float:
        own = self.units[unit].tariff_per_kwh if energy == POWER else None
        return (self.energies[energy].tariff_per_kwh or 0.0) if own is None else own

    def flow_unit(self, unit: str) -> str:
        """What a unit's flow and capacity are measured in; empty where the study does not say."""
        return max(self.flow_units.get(feed, "") for feed in self.units[unit].inputs)

    @property
    def purchase_prices(self) -> dict[str, float]:
        """The price of a kWh of each energy that can be bought."""
        prices = {name: energy.purchase_price_per_kwh for name, energy in self.energies.items()}
        return {name: price for name, price in prices.items() if price is not None}

    @property
    def required(self) -> list[str]:
        """The energies whose demand is met in full, whatever the demand for power."""
        bought = self.purchase_prices
        return [
            name
            for name, energy in self.energies.items()
            if (name != POWER or name in bought if energy.required is None else energy.required)
        ]

    @property
    def rated(self) -> list[tuple[str, str]]:
        """Each unit with each output whose capacity it is costed by."""
        return [
            (name, made)
            for name, unit in self.units.items()
            for made in unit.outputs
            if unit.capital_cost_per_output.get(made)
            or (made == POWER and (unit.capital_cost_per_kw or unit.operating_cost_per_kw_year))
        ]

    # The costs take numbers or Pyomo's variables. `rating` is by unit and output.
    def annual_capital(self, name: str, bought: Any, capacity: Any, rating: ByOutput) -> Any:
        return self.annuity * self.investment(name, bought, capacity, rating)

    def investment(self, name: str, bought: Any, capacity: Any, rating: ByOutput) -> Any:
        unit = self.units[name]
        by_output = unit.capital_cost_per_output.items()
        return (
            unit.capital_cost * bought
            + unit.capital_cost_per_capacity * capacity
            + unit.capital_cost_per_kw * rating.get((name, POWER), 0)
            + sum(cost * rating.get((name, made), 0) for made, cost in by_output)
        )

    def fixed_cost(self, name: str, bought: Any, capacity: Any, rating: ByOutput) -> Any:
        unit = self.units[name]
        return (
            unit.operating_cost_per_year * bought
            + unit.operating_cost_per_capacity_year * capacity
            + unit.operating_cost_per_kw_year * rating.get((name, POWER), 0)
        )

    def running_cost(self, name: str, flow: Any, output: ByOutput) -> Any:
        unit = self.units[name]
        return self.hours_per_year * (
            unit.operating_cost_per_flow_hour * flow
            + unit.operating_cost_per_kwh * output.get((name, POWER), 0)
        )


def rate(rates: Mapping[str, Mapping[str, float] | float], commodity: str, feed: str) -> float:
    """How much of a commodity goes with a flow of 1 of `feed`, by a unit's `outputs` or `uses`."""
    given = rates.get(commodity, 0.0)
    return given.get(feed, 0.0) if isinstance(given, Mapping) else given


def makes(unit: Unit, feed: str) -> list[str]:
    """What a unit makes from one of its inputs."""
    return [output for output in unit.outputs if rate(unit.outputs, output, feed) > 0]


def greatest_flow(unit: Unit) -> float:
    return math.inf if unit.max_flow is None else unit.max_flow


def downstream(units: Mapping[str, Unit], commodities: set[str]) -> set[str]:
    """These commodities, and all that can be made from them."""
    reached = set(commodities)
    while True:
        made = {c for u in units.values() for f in u.inputs if f in reached for c in makes(u, f)}
        if made <= reached:
            return reached
        reached |= made

"""What the balances alone allow, before costs and choices: small linear programmes."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from geoplan.chp.inputs.catalogue import Catalogue, greatest_flow, rate
from geoplan.chp.schema import Unit
from gisdata.geodesy import Floats

ROUNDING = 1e-6


@dataclass(frozen=True)
class Gain:
    """Units that together give out `ratio` times the energy of the `fuels` that they take."""

    ratio: float
    units: list[str]
    fuels: list[str]


def best_rate(unit: Unit, output: str, feed: str) -> float:
    """A conversion with its part-load constant, at the flow that suits it best."""
    constant = unit.part_load.get(output, 0.0)
    flow = unit.min_flow if constant > 0 else greatest_flow(unit)
    return max(rate(unit.outputs, output, feed) + (constant / flow if flow else 0.0), 0.0)


@lru_cache(maxsize=64)
def flow_limits(catalogue: Catalogue, power_kw: float) -> Mapping[str, float]:
    """The most that each unit could carry at a demand.

    The model switches units off by these. A loose `max_flow` in their place would let flow slip
    through a unit that HiGHS takes to be off.
    """
    units, demand = catalogue.units, catalogue.demand_kw(power_kw)
    names = catalogue.commodities
    constants = np.array([[u.part_load.get(c, 0.0) for u in units.values()] for c in names])
    least = np.array([-catalogue.fuels[c].available if c in catalogue.fuels else 0 for c in names])
    least = np.where([c in catalogue.purchase_prices for c in names], -math.inf, least)
    most = np.array([math.inf if c in catalogue.vented else demand.get(c, 0.0) for c in names])
    flows = np.array([[owner == name for owner, _ in catalogue.feeds] for name in units], float)
    rules = [
        LinearConstraint(
            _net_rates(catalogue, at_best=False),
            least - constants.clip(min=0).sum(axis=1),
            most - constants.clip(max=0).sum(axis=1),
        ),
        LinearConstraint(flows, 0, [greatest_flow(unit) for unit in units.values()]),
    ]
    found = (_maximise(row, rules) for row in flows)
    return {
        name: math.inf if feeds is None else max(float(row @ feeds), 0.0)
        for name, row, feeds in zip(units, flows, found, strict=True)
    }


def perpetual_loop(catalogue: Catalogue) -> list[str]:
    """Units that together make something from no fuel at all, if there are any."""
    net = _net_rates(catalogue, at_best=True)
    feeds = _maximise(net.sum(axis=0), [LinearConstraint(net, 0)], most=1.0)
    if feeds is None or (net @ feeds).sum() <= ROUNDING:
        return []
    return _units_in_use(catalogue, feeds)


def greatest_gain(catalogue: Catalogue, fuels: Collection[str]) -> Gain | None:
    """The way of burning these fuels that delivers most energy for what they hold."""
    names, net = catalogue.commodities, _net_rates(catalogue, at_best=True)
    held_kw = np.array([catalogue.kw_per_flow[c] if c in fuels else 0.0 for c in names])
    delivered = np.array([c in catalogue.energies for c in names]) @ net
    rules = [
        LinearConstraint(net, np.where(held_kw > 0, -math.inf, 0.0)),
        LinearConstraint(-held_kw @ net, ub=1000.0),
    ]
    feeds = _maximise(delivered, rules)
    if feeds is None:
        return None
    burnt = [c for c, flow in zip(names, net @ feeds, strict=True) if c in fuels and flow < -1e-9]
    return Gain(float(delivered @ feeds) / 1000, _units_in_use(catalogue, feeds), burnt)


def _net_rates(catalogue: Catalogue, *, at_best: bool) -> Floats:
    """What a flow of 1 of each feed (columns) adds to each commodity (rows)."""

    def net(unit: Unit, commodity: str, feed: str) -> float:
        made = best_rate(unit, commodity, feed) if at_best else rate(unit.outputs, commodity, feed)
        return made - rate(unit.uses, commodity, feed) - (commodity == feed)

    feeds = [(catalogue.units[name], feed) for name, feed in catalogue.feeds]
    return np.array([[net(unit, c, feed) for unit, feed in feeds] for c in catalogue.commodities])


def _maximise(worth: Floats, rules: list[Any], most: float = math.inf) -> Floats | None:
    """The feeds of greatest worth, or None if that has no limit."""
    feeds: Floats | None = milp(-worth, constraints=rules, bounds=Bounds(0, most)).x
    return feeds


def _units_in_use(catalogue: Catalogue, feeds: Floats) -> list[str]:
    pairs = zip(catalogue.feeds, feeds, strict=True)
    return list(dict.fromkeys(name for (name, _), flow in pairs if flow > 1e-9))

"""The fuzzy method's rules: real flow, the flexibility index, and reliability in linear form."""

import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.formulation.superstructure import losing_outputs
from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.inputs.flow_limits import flow_limits
from geoplan.chp.inputs.pathways import Pathway, in_series, pathways, relative_reliability
from geoplan.chp.schema import ReliabilitySection

# A score this high stands for a probability that a float cannot tell from 1.
_CERTAIN = 40.0


def reliability_weights(
    catalogue: Catalogue, settings: ReliabilitySection
) -> tuple[dict[Pathway, float], float]:
    """What each group of units adds to the score while all of it runs, and the greatest score."""
    if settings.model == "linear":
        each = {
            u: relative_reliability(catalogue, [u], settings.min_system) for u in catalogue.units
        }
        return {(name,): weight for name, weight in each.items()}, math.inf
    chances = {path: in_series(catalogue, path) for path in pathways(catalogue, catalogue.units)}
    weights = {path: -math.log1p(-chance) for path, chance in chances.items() if chance < 1}
    top = sum(weights.values()) + _CERTAIN  # a pathway that cannot fail is not to be bettered
    return dict.fromkeys(chances, top) | weights, top


def add_real_flow(model: Any, catalogue: Catalogue, demand_kw: float, min_load: float) -> None:
    """Keep a unit from counting toward reliability while it carries or makes next to nothing."""
    operation, units = model.operation[demand_kw], catalogue.units
    limits = flow_limits(catalogue, demand_kw)

    def real_flow(m: Any, name: str) -> Any:
        if limits[name] <= 1e-6:
            return m.bought[name] == 0
        # A min_flow near zero would be lost in HiGHS's tolerances.
        share = 1e-5 if units[name].min_flow else min_load
        return operation.flow[name] >= share * limits[name] * m.bought[name]

    model.real_flow = pyo.Constraint(model.units, rule=real_flow)
    model.real_output = pyo.Constraint(
        losing_outputs(catalogue),
        rule=lambda m, u, made: (
            operation.output[u, made] >= -min_load * units[u].part_load[made] * m.bought[u]
        ),
    )


def add_flexibility(model: Any, catalogue: Catalogue, demand_kw: float) -> None:
    delivered, demand = model.operation[demand_kw].delivered_kw, catalogue.demand_kw(demand_kw)
    base = {name: energy.base_kw for name, energy in catalogue.energies.items()}
    model.flexibility = pyo.Var(bounds=(0, 1))
    model.flexible_output = pyo.Constraint(
        list(demand),
        rule=lambda m, e: delivered[e] == base[e] + m.flexibility * (demand[e] - base[e]),
    )


def add_reliability(model: Any, weights: Mapping[Pathway, float], top: float) -> None:
    groups = list(weights)
    model.in_service = pyo.Var(range(len(groups)), bounds=(0, 1))
    model.needs_its_units = pyo.Constraint(
        [(i, name) for i, units in enumerate(groups) for name in units],
        rule=lambda m, i, name: m.in_service[i] <= m.bought[name],
    )
    model.reliability_score = pyo.Var(bounds=(0, top))
    model.reliability = pyo.Constraint(
        expr=model.reliability_score
        <= sum(weights[units] * model.in_service[i] for i, units in enumerate(groups))
    )

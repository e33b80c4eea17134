"""The fuzzy method's model: a design measured by cost, flexibility and reliability."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.balances import flow_limits
from geoplan.chp.catalogue import Catalogue
from geoplan.chp.design import Design, read_design
from geoplan.chp.model import build_sized, losing_outputs
from geoplan.chp.reliability import Pathway, in_series, pathways, relative_reliability
from geoplan.chp.schema import ReliabilitySection
from geoplan.chp.search import Search, just_below

COST, FLEXIBILITY, RELIABILITY = AIMS = ("cost", "flexibility", "reliability")

# A score this high stands for a probability that a float cannot tell from 1.
_CERTAIN = 40.0


@dataclass(frozen=True)
class Scored:
    """A design with its score in each aim. More is better, so that of cost is minus the cost."""

    design: Design
    scores: Mapping[str, float]


class Aims:
    """One demand's model, to be solved for one aim after another.

    Reliability is scored so that it is linear in the binaries: as the linear sum, or as
    −ln(1 − R) of the pathways, which is the sum of the same for each pathway.
    """

    def __init__(self, search: Search, demand_kw: float, settings: ReliabilitySection) -> None:
        catalogue = search.catalogue
        self.search, self.demand_kw = search, demand_kw
        self.logarithmic = settings.model == "pathways"
        self.model, operation = build_sized(catalogue, "fuzzy", demand_kw)
        self._weights, self._top = _weights(catalogue, settings)
        _add_real_flow(self.model, catalogue, demand_kw, settings.min_load)
        _add_flexibility(self.model, catalogue, demand_kw)
        _add_reliability(self.model, self._weights, self._top)
        self.score: dict[str, Any] = {
            COST: -operation.total_cost,
            FLEXIBILITY: self.model.flexibility,
            RELIABILITY: self.model.reliability_score,
        }
        self.model.floors = pyo.ConstraintList()

    def require(self, floors: Mapping[str, float]) -> None:
        """From now on, accept only designs that score at least this."""
        self.model.floors.clear()
        for aim, floor in floors.items():
            self._add_floor(aim, floor)

    def _add_floor(self, aim: str, floor: float) -> None:
        # Costs run to millions, which would be too coarse for HiGHS's absolute tolerances.
        scale = max(abs(floor) / 1000, 1.0)
        self.model.floors.add(self.score[aim] / scale >= just_below(floor) / scale)

    def best(self, order: Sequence[str], floors: Mapping[str, float]) -> Scored | None:
        """The best design by the first aim, with ties broken by the next, if there is one."""
        self.require(floors)
        found = None
        for aim in order:
            if self.search.maximise(self.model, self.score[aim], exact=True).objective is None:
                break
            found = self.read()
            self._add_floor(aim, found.scores[aim])
        return found

    def read(self) -> Scored:
        design = read_design(self.search.catalogue, self.model, self.demand_kw)
        chosen = set(design.units)
        working = sum(weight for units, weight in self._weights.items() if chosen.issuperset(units))
        scores = {
            COST: -design.total_cost,
            FLEXIBILITY: min(max(0.0, self.model.flexibility.value), 1.0),
            RELIABILITY: min(working, self._top),
        }
        return Scored(design, scores)

    def to_score(self, aim: str, value: float) -> float:
        """From a cost, an index or a reliability as people give it."""
        if aim == RELIABILITY and self.logarithmic:
            return -math.log1p(-value) if value < 1 else self._top
        return -value if aim == COST else value

    def to_value(self, aim: str, score: float) -> float:
        if aim == RELIABILITY and self.logarithmic:
            return abs(math.expm1(-score))
        return math.fabs(score)


def _weights(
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


def _add_real_flow(model: Any, catalogue: Catalogue, demand_kw: float, min_load: float) -> None:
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


def _add_flexibility(model: Any, catalogue: Catalogue, demand_kw: float) -> None:
    delivered, demand = model.operation[demand_kw].delivered_kw, catalogue.demand_kw(demand_kw)
    base = {name: energy.base_kw for name, energy in catalogue.energies.items()}
    model.flexibility = pyo.Var(bounds=(0, 1))
    model.flexible_output = pyo.Constraint(
        list(demand),
        rule=lambda m, e: delivered[e] == base[e] + m.flexibility * (demand[e] - base[e]),
    )


def _add_reliability(model: Any, weights: Mapping[Pathway, float], top: float) -> None:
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

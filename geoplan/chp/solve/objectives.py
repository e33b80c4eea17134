"""The fuzzy method's model: a design measured by cost, flexibility and reliability."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.formulation.fuzzy import (
    add_flexibility,
    add_real_flow,
    add_reliability,
    reliability_weights,
)
from geoplan.chp.formulation.superstructure import build_sized
from geoplan.chp.schema import ReliabilitySection
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.optimiser import Optimiser, just_below
from geoplan.core.script import refusal

COST, FLEXIBILITY, RELIABILITY = OBJECTIVES = ("cost", "flexibility", "reliability")
LIMIT_KEYS = {COST: "cost_per_year", FLEXIBILITY: "flexibility", RELIABILITY: "reliability"}
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Scored:
    """A design with its score in each objective. More is better, so cost is negated."""

    design: Design
    scores: Mapping[str, float]


class Objectives:
    """One demand's model, to be solved for one objective after another.

    Reliability is scored so that it is linear in the binaries: as the linear sum, or as
    −ln(1 − R) of the pathways, which is the sum of the same for each pathway.
    """

    def __init__(
        self, optimiser: Optimiser, demand_kw: float, settings: ReliabilitySection
    ) -> None:
        catalogue = optimiser.catalogue
        self.optimiser, self.demand_kw = optimiser, demand_kw
        self.logarithmic = settings.model == "pathways"
        self.model, operation = build_sized(catalogue, "fuzzy", demand_kw, meet_demands=False)
        self._weights, self._top = reliability_weights(catalogue, settings)
        add_real_flow(self.model, catalogue, demand_kw, settings.min_load)
        add_flexibility(self.model, catalogue, demand_kw)
        add_reliability(self.model, self._weights, self._top)
        self.score: dict[str, Any] = {
            COST: -operation.total_cost,
            FLEXIBILITY: self.model.flexibility,
            RELIABILITY: self.model.reliability_score,
        }
        self._add_compromise(self.model)

    def _add_compromise(self, model: Any) -> None:
        """Each solve fills the two lists anew, so a script must leave them alone."""
        model.satisfaction = pyo.Var(OBJECTIVES, bounds=(None, 1))
        model.least_satisfaction = pyo.Var(bounds=(-TOLERANCE, 1))
        model.floors, model.satisfied = lists = pyo.ConstraintList(), pyo.ConstraintList()
        self.optimiser.prepare(model, self.score[COST])
        for name, rows in zip(("floors", "satisfied"), lists, strict=True):
            if model.component(name) is not rows or not rows.active or len(rows):
                fault = f"the script changed {name}, which the fuzzy method fills for each solve"
                raise refusal(fault, "Put your constraints in a list of your own")

    def require(self, floors: Mapping[str, float]) -> None:
        """From now on, accept only designs that score at least this."""
        self.model.floors.clear()
        for objective, floor in floors.items():
            self._add_floor(objective, floor)

    def _add_floor(self, objective: str, floor: float) -> None:
        # Costs run to millions, which would be too coarse for HiGHS's absolute tolerances.
        scale = max(abs(floor) / 1000, 1.0)
        self.model.floors.add(self.score[objective] / scale >= just_below(floor) / scale)

    def best(self, order: Sequence[str], floors: Mapping[str, float]) -> Scored | None:
        """The lexicographic optimum, if there is one: each objective breaks the ties before it."""
        self.require(floors)
        found = None
        for objective in order:
            outcome = self.optimiser.maximise(self.model, self.score[objective], exact=True)
            if outcome.objective is None:
                break
            found = self.read()
            self._add_floor(objective, found.scores[objective])
        return found

    def read(self) -> Scored:
        design = self.optimiser.read(self.model, self.demand_kw)
        chosen = set(design.units)
        working = sum(weight for units, weight in self._weights.items() if chosen.issuperset(units))
        scores = {
            COST: -design.total_cost,
            FLEXIBILITY: min(max(0.0, self.model.flexibility.value), 1.0),
            RELIABILITY: min(working, self._top),
        }
        return Scored(design, scores)

    def to_score(self, objective: str, value: float) -> float:
        """From a cost, an index or a reliability as people give it."""
        if objective == RELIABILITY and self.logarithmic:
            return -math.log1p(-value) if value < 1 else self._top
        return -value if objective == COST else value

    def to_value(self, objective: str, score: float) -> float:
        if objective == RELIABILITY and self.logarithmic:
            return abs(math.expm1(-score))
        return 0.0 - score if objective == COST else score

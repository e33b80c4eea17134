"""The design that best satisfies cost, flexibility and reliability together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoplan.chp.schema import LimitsSection
from geoplan.chp.solve.errors import LimitsError, ShortfallError
from geoplan.chp.solve.objectives import (
    COST,
    FLEXIBILITY,
    LIMIT_KEYS,
    OBJECTIVES,
    RELIABILITY,
    TOLERANCE,
    Objectives,
    Scored,
)
from geoplan.chp.solve.optimiser import just_below, proven
from geoplan.core.bounds import checked_upper_bound
from geoplan.core.solver import relative_gap

# Dividing by the span between two limits magnifies the rounding in a score.
_ROUNDING_SCALE = 10.0
# Scores above the worst at which the first tangents touch; closer where the curve bends most.
_FIRST_TANGENTS = np.linspace(0, 3.6, 25) ** 2


@dataclass(frozen=True)
class Scale:
    """Satisfaction with an objective: 0 at the `worst` score, and 1 at the `best`."""

    worst: float
    best: float
    logarithmic: bool
    """The score is −ln(1 − R), and satisfaction is linear in R."""

    @property
    def is_flat(self) -> bool:
        """With equal limits, every design that meets them satisfies fully."""
        return self.best - self.worst <= 1e-6 * max(abs(self.best), 1.0)

    def satisfaction(self, score: float) -> float:
        return 1.0 if self.is_flat else min(max(0.0, self.tangent(score)[0]), 1.0)

    def tangent(self, score: float) -> tuple[float, float]:
        """The curve's height and slope at a score. It is concave, so it lies below each tangent."""
        rise, span = score - self.worst, self.best - self.worst
        if not self.logarithmic:
            return rise / span, 1 / span
        return math.expm1(-rise) / math.expm1(-span), -math.exp(-rise) / math.expm1(-span)


@dataclass(frozen=True)
class Compromise:
    chosen: Scored
    satisfaction: Mapping[str, float]
    limits: Mapping[str, tuple[float, float]]
    """Each objective's lower and upper limit, as people give them."""
    bound: float
    """No design has a greater least satisfaction."""

    @property
    def least_satisfaction(self) -> float:
        return min(self.satisfaction.values())

    @property
    def gap(self) -> float:
        return relative_gap(self.least_satisfaction, self.bound)


def compromise(objectives: Objectives, given: LimitsSection) -> Compromise | None:
    """The greatest least satisfaction, then the greatest sum. None if time runs out too soon."""
    extremes = _extremes(objectives)
    if extremes is None:
        return None
    scales = _scales(objectives, extremes, given)
    floors = {objective: scale.worst for objective, scale in scales.items()}
    model = _add_satisfaction(objectives, scales)
    objectives.require(floors)
    found, bound = _maximise(objectives, scales, model.least_satisfaction)
    if objectives.optimiser.cut_short:
        found += [one for one in extremes if all(one.scores[a] >= floors[a] for a in OBJECTIVES)]
    elif not found:
        model.satisfied.deactivate()
        raise LimitsError(objectives, floors)
    if not found:
        return None
    chosen = max(found, key=lambda one: min(_satisfaction(scales, one).values()))
    least = min(_satisfaction(scales, chosen).values())
    lower = model.least_satisfaction.lb
    model.least_satisfaction.setlb(just_below(least))
    found, _ = _maximise(objectives, scales, sum(model.satisfaction.values()))
    if found and not objectives.optimiser.cut_short:
        chosen = found[-1]
    model.least_satisfaction.setlb(lower)
    model.satisfied.deactivate()
    if given.changed_keys():  # past a limit of the study's, a gain adds no satisfaction
        chosen = objectives.best(OBJECTIVES, chosen.scores) or chosen
    limits = {
        objective: _lower_and_upper(objectives, objective, scale)
        for objective, scale in scales.items()
    }
    satisfaction = _satisfaction(scales, chosen)
    bound = checked_upper_bound(bound, max(least, min(satisfaction.values())), _ROUNDING_SCALE)
    return Compromise(chosen, satisfaction, limits, bound)


def satisfaction_model(objectives: Objectives, given: LimitsSection) -> Any:
    """The model of the greatest least satisfaction, with the tangents that prove its optimum."""
    if (extremes := _extremes(objectives)) is None:
        return None
    scales = _scales(objectives, extremes, given)
    model = _add_satisfaction(objectives, scales)
    objectives.require({objective: scale.worst for objective, scale in scales.items()})
    _maximise(objectives, scales, model.least_satisfaction)
    return model


def _extremes(objectives: Objectives) -> tuple[Scored, Scored, Scored] | None:
    """The cheapest, the most flexible and the most reliable design."""
    optimiser = objectives.optimiser
    cheapest = objectives.best([COST, FLEXIBILITY, RELIABILITY], {})
    if cheapest is None and not optimiser.cut_short:
        base_kw = {name: energy.base_kw for name, energy in optimiser.catalogue.energies.items()}
        raise ShortfallError(base_kw)
    flexible = objectives.best([FLEXIBILITY, RELIABILITY, COST], {})
    reliable = objectives.best([RELIABILITY], {})
    if optimiser.cut_short or not (cheapest and flexible and reliable):
        return None
    return cheapest, flexible, reliable


def _scales(
    objectives: Objectives, extremes: tuple[Scored, Scored, Scored], given: LimitsSection
) -> dict[str, Scale]:
    cheapest, flexible, reliable = extremes
    scales = {}
    for objective, top in zip(OBJECTIVES, (flexible, flexible, reliable), strict=True):
        limits = getattr(given, LIMIT_KEYS[objective])
        lower, upper = (
            found.scores[objective] if limit is None else objectives.to_score(objective, limit)
            for found, limit in ((cheapest, limits.lower), (top, limits.upper))
        )
        worst, best = (upper, lower) if objective == COST else (lower, upper)
        if worst > best:  # a limit that was found gives way to one that was given
            worst_given = (limits.upper if objective == COST else limits.lower) is not None
            worst = best = worst if worst_given else best
        scales[objective] = Scale(worst, best, objective == RELIABILITY and objectives.logarithmic)
    return scales


def _add_satisfaction(objectives: Objectives, scales: Mapping[str, Scale]) -> Any:
    model = objectives.model
    for objective, scale in scales.items():
        model.satisfied.add(model.least_satisfaction <= model.satisfaction[objective])
        if not scale.is_flat:
            for rise in _FIRST_TANGENTS.tolist() if scale.logarithmic else [0.0]:
                _add_tangent(objectives, objective, scale, scale.worst + rise)
    return model


def _add_tangent(objectives: Objectives, objective: str, scale: Scale, score: float) -> None:
    height, slope = scale.tangent(score)
    # Times 1000, so that a small cost over a wide span is not dropped by HiGHS as a zero.
    line = height + slope * (objectives.score[objective] - score)
    objectives.model.satisfied.add(1000 * objectives.model.satisfaction[objective] <= 1000 * line)


def _maximise(
    objectives: Objectives, scales: Mapping[str, Scale], goal: Any
) -> tuple[list[Scored], float]:
    """The designs met on the way to the best, which comes last, and a bound on the goal.

    Tangents overstate satisfaction with the pathways' reliability. Each design that gains from
    this gets a tangent of its own, which is exact for it, until the best design gains nothing.
    """
    found: list[Scored] = []
    bound, curve = 1.0, scales[RELIABILITY]
    touched: set[float] = set()
    while True:
        outcome = objectives.optimiser.maximise(objectives.model, goal)
        if outcome.objective is None:
            return found, bound
        found.append(objectives.read())
        bound, score = min(proven(outcome.bound, 1.0), bound), found[-1].scores[RELIABILITY]
        claimed = objectives.model.satisfaction[RELIABILITY].value
        if score in touched or claimed <= curve.satisfaction(score) + TOLERANCE:
            return found, bound
        touched.add(score)
        _add_tangent(objectives, RELIABILITY, curve, score)


def _satisfaction(scales: Mapping[str, Scale], one: Scored) -> dict[str, float]:
    return {
        objective: scale.satisfaction(one.scores[objective]) for objective, scale in scales.items()
    }


def _lower_and_upper(objectives: Objectives, objective: str, scale: Scale) -> tuple[float, float]:
    ends = objectives.to_value(objective, scale.worst), objectives.to_value(objective, scale.best)
    return min(ends), max(ends)

"""The cost–reliability front: what more reliability costs at one flexibility."""

from geoplan.chp.solve.objectives import COST, FLEXIBILITY, RELIABILITY, Objectives, Scored
from geoplan.core.fronts import Point, even_caps, trace_front

# By the pathways' formula, reliability soon comes too near 1 for designs to be told apart.
_ENOUGH_RELIABILITY = 1 - 1e-12


def reliability_front(objectives: Objectives, chosen: Scored, points: int) -> list[Scored]:
    """Designs as flexible as the chosen one that no other beats in both cost and reliability.

    They include the chosen one, and run from cheap to reliable.
    """
    if not points:
        return []
    as_flexible = {FLEXIBILITY: chosen.scores[FLEXIBILITY]}

    def cheapest_under(cap: float) -> Point[Scored] | None:
        found = objectives.best([COST, RELIABILITY], as_flexible | {RELIABILITY: -cap})
        return None if found is None or objectives.optimiser.cut_short else _point(found)

    reliable, cheapest = objectives.best([RELIABILITY], as_flexible), cheapest_under(0.0)
    if reliable is None or cheapest is None:
        return [chosen]
    top = reliable.scores[RELIABILITY]
    if objectives.logarithmic:
        top = min(top, objectives.to_score(RELIABILITY, _ENOUGH_RELIABILITY))
    front = trace_front(
        cheapest_under,
        even_caps(cheapest.amount, -top, points) if points > 1 else [],
        known=[_point(chosen), cheapest],
        stopped=lambda: objectives.optimiser.cut_short,
    )
    # The chosen design is solved only to the study's gap, so a point may just beat it.
    level = chosen.scores[RELIABILITY]
    others = [point.plan for point in front.points if abs(point.amount + level) > 1e-6]
    return sorted([chosen, *others], key=lambda one: one.scores[RELIABILITY])


def _point(one: Scored) -> Point[Scored]:
    """The tracer caps what is bad, so reliability is negated."""
    return Point(one, one.design.total_cost, -one.scores[RELIABILITY])

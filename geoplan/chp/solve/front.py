"""The cost–reliability front: what more reliability costs at one flexibility."""

import numpy as np

from geoplan.chp.solve.objectives import COST, FLEXIBILITY, RELIABILITY, Objectives, Scored

# By the pathways' formula, reliability soon comes too near 1 for designs to be told apart.
_ENOUGH_RELIABILITY = 1 - 1e-12
_SAME_SCORE = 1e-6


def trace_front(objectives: Objectives, chosen: Scored, points: int) -> list[Scored]:
    """Designs as flexible as the chosen one that no other beats in both cost and reliability.

    They include the chosen one, and run from cheap to reliable.
    """
    if not points:
        return []
    as_flexible = {FLEXIBILITY: chosen.scores[FLEXIBILITY]}
    front = [chosen]
    if reliable := objectives.best([RELIABILITY], as_flexible):
        top, reached = reliable.scores[RELIABILITY], -1.0
        if objectives.logarithmic:
            top = min(top, objectives.to_score(RELIABILITY, _ENOUGH_RELIABILITY))
        levels = [0.0]
        while levels:
            level = levels.pop(0)
            if level <= reached + _SAME_SCORE:
                continue
            found = objectives.best([COST, RELIABILITY], as_flexible | {RELIABILITY: level})
            if found is None or objectives.optimiser.cut_short:
                break
            if reached < 0:
                levels = np.linspace(found.scores[RELIABILITY], top, points).tolist()
            reached = found.scores[RELIABILITY]
            if abs(reached - chosen.scores[RELIABILITY]) > _SAME_SCORE:
                front.append(found)
    return sorted(front, key=lambda one: one.scores[RELIABILITY])

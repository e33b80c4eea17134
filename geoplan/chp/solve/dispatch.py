"""The best way to run equipment that is already chosen."""

import math
from collections.abc import Sequence
from typing import Any

from geoplan.chp.formulation.superstructure import build, fix_equipment
from geoplan.chp.schema import POWER
from geoplan.chp.solve.design import Design, Equipment
from geoplan.chp.solve.optimiser import Optimiser

# A unit that is sized to just meet a demand can, by rounding, just miss it.
_SLACKS = (0.0, 1e-7)


class Dispatcher:
    """One model of all the demands, for one set of equipment after another."""

    def __init__(self, optimiser: Optimiser, demands_kw: Sequence[float], scale: float) -> None:
        self._optimiser, self._demands_kw = optimiser, demands_kw
        self._model = build(optimiser.catalogue, "dispatch", demands_kw, scale)

    def run(self, equipment: Equipment) -> list[Design] | None:
        """Its most profitable operation at each demand, or None if at one of them it has none."""
        model, optimiser = self._model, self._optimiser
        profit = sum(operation.profit for operation in model.operation.values())
        if not solve_with(optimiser, model, profit, equipment):
            return None
        return [optimiser.read(model, kw, equipment) for kw in self._demands_kw]


def solve_with(optimiser: Optimiser, model: Any, objective: Any, equipment: Equipment) -> bool:
    """Maximise with this equipment and no other. Gives whether the model has a solution."""
    optimiser.prepare(model, objective)  # first, so that a script's bounds cannot free a size
    for slack in _SLACKS:
        fix_equipment(model, equipment.capacity, equipment.rating, slack)
        if optimiser.maximise(model, objective, exact=True, finish=True).objective is not None:
            return True
    return False


def most_power_kw(optimiser: Optimiser, runs: Sequence[Design]) -> float:
    """The most power that the equipment of these runs can deliver, with none bought."""
    model = build(optimiser.catalogue, "capacity", [math.inf], meet_demands=False)
    operation = model.operation[math.inf]
    optimiser.prepare(model, operation.delivered_kw[POWER])
    fix_equipment(model, runs[0].capacity, runs[0].rating)
    if POWER in operation.purchased_kw:
        operation.purchased_kw[POWER].setub(0)
    most = optimiser.maximise(model, operation.delivered_kw[POWER], exact=True, finish=True)
    return max(most.objective or 0.0, *(run.own_power_kw for run in runs))

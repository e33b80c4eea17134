"""The most profitable design for each demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from geoplan.chp.formulation.superstructure import build, build_sized
from geoplan.chp.schema import POWER
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.dispatch import Dispatcher
from geoplan.chp.solve.errors import ShortfallError, ruled_out
from geoplan.chp.solve.optimiser import Optimiser, proven
from geoplan.core.bounds import checked_upper_bound
from geoplan.core.solver import relative_gap, script_gap


@dataclass(frozen=True)
class Listed:
    """The best design that delivers exactly one demand, and a proven limit to its profit."""

    design: Design
    bound: float
    turndown_cost: float | None = None
    """The profit given up to meet the other energies' demands when less power is wanted."""
    by_script: float | None = None
    """Its value by a script's objective, if it was chosen by one. The bound is then on that."""
    sign: int = 1
    """-1 if a script minimises."""

    @property
    def value(self) -> float:
        return self.design.profit if self.by_script is None else self.by_script

    @property
    def gap(self) -> float:
        return (relative_gap if self.by_script is None else script_gap)(self.value, self.bound)


def list_designs(
    optimiser: Optimiser, demands_kw: Sequence[float], scale: float, *, at_every_demand: bool
) -> list[Listed]:
    """A design for each of the rising demands in turn, as far as time allows.

    With `at_every_demand`, each can also meet the other energies' demands at every other demand
    for power. Only lower ones can stop it, since surplus power may have nowhere to go.
    """
    catalogue, listed = optimiser.catalogue, []
    duties = {e: kw for e, kw in catalogue.demand_kw(0).items() if kw and e in catalogue.required}
    dispatcher = Dispatcher(optimiser, demands_kw, scale) if at_every_demand and duties else None
    for i, demand_kw in enumerate(demands_kw):
        optimiser.progress(f"the best design for {demand_kw:,.0f} kW")
        found = _best(optimiser, build_sized(catalogue, "profit", demand_kw, scale)[0], demand_kw)
        if found is None and not optimiser.cut_short:
            raise ShortfallError({POWER: demand_kw} | duties)
        if found and dispatcher and dispatcher.run(found.design) is None:
            found = _with_turndown(optimiser, found, demands_kw[: i + 1], scale)
        if found is None:
            break
        listed.append(found)
    return listed


def _best(optimiser: Optimiser, model: Any, demand_kw: float) -> Listed | None:
    operation = model.operation[demand_kw]
    operation.delivered_kw[POWER].setlb(demand_kw)
    if (scripted := optimiser.prepare(model, operation.profit)).has_script_objective:
        outcome = scripted.best_by_script(lambda: optimiser.solve(model))
    else:
        outcome = scripted.checked(optimiser.solve(model))
    if outcome.objective is None:
        return None
    design = optimiser.read(model, demand_kw)
    if scripted.has_script_objective:
        sign = 1 if scripted.maximises else -1
        bound = proven(outcome.bound, sign * math.inf)
        return Listed(design, bound, by_script=outcome.objective, sign=sign)
    bound = checked_upper_bound(proven(outcome.bound, math.inf), design.profit, design.turnover)
    return Listed(design, bound)


def _with_turndown(
    optimiser: Optimiser, alone: Listed, demands_kw: Sequence[float], scale: float
) -> Listed | None:
    """The best design for the last demand that can also run at the others."""
    model = build(optimiser.catalogue, "profit", demands_kw, scale)
    found = _best(optimiser, model, demands_kw[-1])
    if found is None and not optimiser.cut_short:
        raise ruled_out(model.name, optimiser)
    return found and replace(found, turndown_cost=alone.design.profit - found.design.profit)

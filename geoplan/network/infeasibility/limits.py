"""The limits that can leave a study without a plan.

A limit is a cause if lifting it, and nothing else, makes the shortage smaller.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.infeasibility.shortage import (
    TRACE,
    Requirement,
    UndecidedError,
    least_shortage,
)
from geoplan.network.infeasibility.sums import has_gaps
from geoplan.network.plan import Design
from geoplan.network.problem import Leg, Places, Problem

_PLENTY = 100


def _more_fuel(problem: Problem) -> Problem:
    return replace(problem, supply=replace(problem.supply, tonnes=problem.supply.tonnes * _PLENTY))


def _more_capacity(problem: Problem) -> Problem:
    def unlimited(places: Places) -> Places:
        return replace(places, max_intake_t=np.full(len(places.ids), np.inf), max_open=None)

    plants = problem.plants
    return replace(
        problem,
        sites=unlimited(problem.sites),
        depots=unlimited(problem.depots),
        plants=replace(
            plants, capacity=plants.capacity * _PLENTY, min_load=plants.min_load / _PLENTY
        ),
    )


def _all_in_reach(problem: Problem) -> Problem | None:
    if not has_gaps(problem):
        return None

    def free(leg: Leg) -> Leg:
        return Leg(km=np.zeros(leg.km.shape), cost_per_t=np.broadcast_to(0.0, leg.cost_per_t.shape))

    names = ["inbound", "onward", *([] if problem.treatment.required else ["direct"])]
    legs: Any = {name: free(getattr(problem, name)) for name in names}
    lines = np.zeros(problem.markets.km.shape)
    return replace(problem, markets=replace(problem.markets, km=lines, cost=lines), **legs)


def _free_storage(problem: Problem) -> Problem | None:
    if len(problem.periods.seasons) < 2:
        return None
    none, supply = np.zeros(len(problem.supply.ids)), problem.supply
    storage = replace(supply.storage, loss_per_month=none, max_t=none + np.inf)
    return replace(problem, supply=replace(supply, storage=storage))


def _none_closes(problem: Problem) -> Problem | None:
    until = np.where(problem.sites.existing, len(problem.periods.phase_weight), -1)
    return _setting("sites", "stands_until", until)(problem)


def _setting(table: str, field: str, value: object) -> Callable[[Problem], Problem | None]:
    """Lifts a limit by setting the whole of one array."""

    def lift(problem: Problem) -> Problem | None:
        part = getattr(problem, table)
        if ((given := getattr(part, field)) == value).all():
            return None
        changes: Any = {table: replace(part, **{field: np.full_like(given, value)})}
        return replace(problem, **changes)

    return lift


LIFTS: dict[str, Callable[[Problem], Problem | None]] = {
    "fuel": _more_fuel,
    "capacity": _more_capacity,
    "reach": _all_in_reach,
    "demand": _setting("markets", "most", np.inf),
    "acceptance": _setting("plants", "accepts", True),
    "minimum load": _setting("plants", "min_load", 0),
    "storage": _free_storage,
    "capital": _setting("periods", "max_capital", np.inf),
    "closing plants": _none_closes,
}
"""Each gives the problem without that limit, or None if it has no such limit."""

# More fuel near by would make up for fuel that is out of reach, and yet is no cause.
_STANDS_IN_FOR = {
    "fuel": ("reach", "acceptance", "storage"),
    "capacity": ("capital", "closing plants", "storage"),
    "demand": ("minimum load",),
}
_NO_CAUSE = {"load": ("minimum load", "closing plants"), "collection": ("fuel",)}


def causes(
    problem: Problem,
    kept: Design | None,
    requirement: Requirement,
    total: float,
    evident: list[str],
    solver: Solver,
) -> list[str]:
    """The limits behind a shortage of at least `total`. Sums show the `evident` ones to bind."""
    names = [name for name in LIFTS if name not in _NO_CAUSE.get(requirement, ())]
    lifted = {name: changed for name in names if (changed := LIFTS[name](problem))}
    gains = dict.fromkeys(lifted, 0.0)
    for number, (name, changed) in enumerate(lifted.items()):
        clock = solver.within(solver.seconds_left / min(len(lifted) - number, 2))
        design = kept and kept | Design.given(changed) if name == "closing plants" else kept
        with suppress(UndecidedError):
            if left := least_shortage(changed, design, requirement, clock):
                gains[name] = total - left.total
    enough = total * (1 - 1e-3) - TRACE
    for name, others in _STANDS_IN_FOR.items():
        if name not in evident and any(gains.get(other, -np.inf) > enough for other in others):
            gains.pop(name, None)
    most = max(gains.values(), default=0)
    helping = [name for name, gain in gains.items() if gain > max(TRACE, total / 1e3, most / 10)]
    if most < enough:  # each of two limits may hide the other
        helping += [name for name in evident if name not in helping]
    return helping

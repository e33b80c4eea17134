"""Pareto fronts by the epsilon-constraint method: the least cost under one cap after another."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from geoplan.core.bounds import checked_lower_bound

Plan = TypeVar("Plan")

_SAME_COST = 1e-9


@dataclass(frozen=True)
class Point(Generic[Plan]):
    """A plan with its two figures. Less is better in both, so negate one that is a good."""

    plan: Plan
    cost: float
    amount: float
    """What is capped, such as emissions."""
    bound: float = -math.inf
    """No plan of at most this amount costs less."""
    scale: float = 1.0
    """The size of the cost's terms, where they may cancel. Rounding is measured by it."""


@dataclass(frozen=True)
class Front(Generic[Plan]):
    points: Sequence[Point[Plan]]
    """By rising cost and falling amount. None is matched or beaten on both counts by another."""
    by_cap: Mapping[float, Point[Plan] | None]
    """For each cap that was reached, the cheapest of `points` within it, if there is one."""
    complete: bool
    """False if the run was stopped before every cap was reached."""


def even_caps(loosest: float, tightest: float, count: int) -> list[float]:
    """Evenly spaced caps, both ends included. A single cap is the tightest."""
    caps = np.linspace(tightest, max(loosest, tightest), count).tolist()
    return sorted(set(caps), reverse=True)


def trace_front(
    cheapest_under: Callable[[float], Point[Plan] | None],
    caps: Iterable[float],
    *,
    known: Iterable[Point[Plan]] = (),
    stopped: Callable[[], object] = lambda: False,
    tolerance: float = 1e-6,
) -> Front[Plan]:
    """Solve under each cap, from the loosest, unless the plan for a looser one keeps it too.

    Args:
        cheapest_under: Gives the best plan found under a cap, with a bound that holds for all
            plans under that cap, or None if it found none. It need not be the optimum.
        caps: In any order.
        known: Plans found before, such as the two ends. They are not solved for again.
        stopped: Says whether time has run out. The front then holds what was found.
        tolerance: Amounts that differ by no more than this are the same.

    Raises:
        RuntimeError: A bound is above the cost of a plan that it covers, which is a bug.
    """
    solved = [(point.amount, point) for point in known]
    reached, wanted = [], sorted(set(caps), reverse=True)
    for cap in wanted:
        if not any(point.amount - tolerance <= cap <= under + tolerance for under, point in solved):
            if stopped():
                continue
            if point := cheapest_under(cap):
                solved.append((cap, point))
            elif stopped():
                continue
        reached.append(cap)
    found = [_with_best_bound(point, under, solved) for under, point in solved]
    points = _nondominated(found, tolerance)
    by_cap = {c: next((p for p in points if p.amount <= c + tolerance), None) for c in reached}
    return Front(points, by_cap, len(reached) == len(wanted))


def _with_best_bound(
    point: Point[Plan], cap: float, solved: Sequence[tuple[float, Point[Plan]]]
) -> Point[Plan]:
    """A bound under one cap holds under every tighter one."""
    bound = max(other.bound for under, other in solved if under >= min(point.amount, cap))
    return replace(point, bound=checked_lower_bound(bound, point.cost, point.scale))


def _nondominated(points: Sequence[Point[Plan]], tolerance: float) -> list[Point[Plan]]:
    """Of points that are the same on both counts, the first stays."""

    def covers(one: Point[Plan], other: Point[Plan]) -> bool:
        rounding = _SAME_COST * max(abs(other.cost), other.scale)
        return one.cost <= other.cost + rounding and one.amount <= other.amount + tolerance

    kept: list[Point[Plan]] = []
    for point in points:
        if not any(covers(other, point) for other in kept):
            kept = [other for other in kept if not covers(point, other)] + [point]
    return sorted(kept, key=lambda point: point.cost)

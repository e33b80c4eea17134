"""The best solution so far, the best bound so far, and whether they are near enough."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.solver import Solver
from geoplan.network.program import NetworkProgram, Point
from gisdata.geodesy import Floats, Ints

ROUNDING = 1e-8
"""A gap this small counts as none."""


@dataclass(frozen=True)
class Candidate:
    """A feasible solution."""

    point: Point
    value: float
    size: float
    """What its gap is a share of, since a net cost or a regret may be near zero."""


Complete = Callable[[Floats, Solver, Ints | None], Candidate | None]
"""Finds the best solution with some integer variables given and the others NaN, if there is one.
Its last argument names links that are likely to be used."""


@dataclass(frozen=True, kw_only=True)
class Limits:
    """When a search may end."""

    gap: float
    patience: float = math.inf
    """The time at which a search that has a solution ends."""
    target: float = math.inf
    """No solution above this is of use, so a bound this high ends the search."""
    threads: int = 2
    explain: bool = False
    """Whether to spend a little more on `bound_with`."""
    most_steps: Callable[[float], float] = lambda value: math.inf
    """For the value of the best solution so far, the number of steps after which to end."""


class Incumbent:
    """The state of one search. Its bounds hold for the whole programme."""

    def __init__(
        self, program: NetworkProgram, complete: Complete, solver: Solver, limits: Limits
    ) -> None:
        self.program, self.complete, self.solver = program, complete, solver
        self.limits = limits
        self.report: Callable[[float, float], None] = lambda value, gap: None
        """It hears the best value and the gap as they change."""
        self.best: Candidate | None = None
        self.bound = -math.inf
        self.bound_with = np.full(len(program.facility), -math.inf)
        """For each design variable, a bound on the solutions in which it is 1."""
        self._steps = 0

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def size(self) -> float:
        return 1.0 if self.best is None else max(self.best.size, 1.0)

    @property
    def scale(self) -> float:
        """What the gap is a share of."""
        return max(self.size, abs(self.bound) if math.isfinite(self.bound) else 0.0)

    @property
    def gap(self) -> float:
        return math.inf if self.best is None else max(self.value - self.bound, 0) / self.scale

    def cutoff(self, share: float = 1.0) -> float:
        """A bound this high is within that share of the gap that was asked for."""
        margin = share * max(self.limits.gap, ROUNDING / 10) * self.size
        return min(self.value - margin, self.limits.target)

    @property
    def seconds_left(self) -> float:
        patience = math.inf if self.best is None else self.limits.patience - time.monotonic()
        return min(self.solver.seconds_left, patience)

    @property
    def done(self) -> bool:
        proven = self.bound >= self.cutoff() or self.gap <= self.limits.gap
        tired = self.seconds_left <= 0 or self._steps >= self.limits.most_steps(self.value)
        return proven or tired or bool(self.solver.stopped)

    def count_step(self) -> None:
        self._steps += 1

    def offer(self, candidate: Candidate | None) -> bool:
        """Keep a solution if it is better than the best."""
        if candidate is None or candidate.value >= self.value - 1e-12 * self.size:
            return False
        self.best = candidate
        self._check()
        return True

    def raise_bound(self, bound: float, bound_with: Floats | None = None) -> None:
        self.bound = max(self.bound, bound)
        if bound_with is not None:
            self.bound_with = np.maximum(self.bound_with, bound_with)
        self._check()

    def _check(self) -> None:
        if self.best is not None:
            self.bound = checked_lower_bound(self.bound, self.value, self.scale)
            chosen = self.program.is_design & (self.best.point.values > 0.5)
            checked_lower_bound(
                self.bound_with[chosen].max(initial=-math.inf), self.value, self.scale
            )
        self.report(self.value, self.gap)

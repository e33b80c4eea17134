"""Which limits cause a shortage: those that make it smaller when each alone is lifted."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.infeasibility.limits import LIFTS, LiftByPart, carried_over, lifted
from geoplan.network.infeasibility.shortage import (
    TRACE,
    Requirement,
    UndecidedError,
    least_shortage,
)
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from gisdata.geodesy import Flags

_WASTE = ("losses", "product storage", "transport between sites", "siting", "contracts")
_TOO_FEW = ("plant count", "opening dates", "closing plants", "capital", "connections")
# More fuel near by would make up for fuel that is out of reach, and yet is no cause.
_STANDS_IN_FOR = {
    "fuel": ("reach", "acceptance", "storage", "blending", *_WASTE),
    "capacity": ("storage", "depot capacity", *_TOO_FEW, *_WASTE),
    "demand": ("minimum load",),
    "needed products": ("reach", "storage", *_TOO_FEW, *_WASTE),
}
_NO_CAUSE = {"load": ("minimum load", "closing plants", "opening dates"), "collection": ("fuel",)}


@dataclass(frozen=True)
class Causes:
    """Of a shortage of at least `total`."""

    problem: Problem
    kept: Design | None
    requirement: Requirement
    total: float
    solver: Solver

    def limits(self, evident: list[str], among: Collection[str] = ()) -> list[str]:
        """Sums show the `evident` ones to bind. With `among`, only those limits are tried."""
        total, skipped = self.total, _NO_CAUSE.get(self.requirement, ())
        tried = {
            name: changed
            for name, changed in lifted(self.problem, self.kept).items()
            if name not in skipped and name in (among or LIFTS)
        }
        gains = {
            name: self._gain(changed, len(tried) - number)
            for number, (name, changed) in enumerate(tried.items())
        }
        enough = total * (1 - 1e-3) - TRACE
        sufficient = {name for name, gain in gains.items() if gain > enough}
        for name, others in _STANDS_IN_FOR.items():
            if name not in evident and sufficient & set(others):
                gains.pop(name, None)
        most = max(gains.values(), default=0)
        least = max(TRACE, total / 1e3, most / 10)
        helping = [name for name, gain in gains.items() if gain > least]
        if most < enough:  # each of two limits may hide the other
            helping += [name for name in evident if name not in helping]
        return helping

    def parts(self, limits: list[str]) -> dict[str, Flags]:
        """For each limit that several products or kinds of plant have, those where it binds."""
        lifts = {name: LIFTS[name] for name in limits}
        return {k: self._binding(one) for k, one in lifts.items() if isinstance(one, LiftByPart)}

    def _binding(self, lift: LiftByPart) -> Flags:
        """A deletion filter (Chinneck and Dravnieks, 1991): a part that adds no gain is dropped."""
        parts = lift.limited(self.problem)
        if parts.sum() < 2 or (whole := self._gain(lift.lift(self.problem, parts))) <= TRACE:
            return parts
        for part in np.flatnonzero(parts)[::-1]:
            others = parts & (np.arange(len(parts)) != part)
            if others.any() and self._gain(lift.lift(self.problem, others)) > whole * (1 - 1e-3):
                parts = others
        return parts

    def _gain(self, changed: Problem, solves_left: int = 2) -> float:
        """How much smaller the shortage is in the changed problem; 0 if that is not known."""
        clock = self.solver.within(self.solver.seconds_left / min(solves_left, 2))
        design = carried_over(self.kept, self.problem, changed)
        with suppress(UndecidedError):
            if left := least_shortage(changed, design, self.requirement, clock):
                return self.total - left.total
        return 0.0

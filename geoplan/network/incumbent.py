"""The best plan so far, the best bound so far, and whether they are near enough."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoplan.core.model import Customise
from geoplan.core.solver import Solver
from geoplan.network.operation import operate, operate_customised
from geoplan.network.problem import Design, Goal, Network, Operation
from geoplan.network.relocation import relocate
from gisdata.geodesy import Floats

ROUNDING = 1e-8
"""A gap this small counts as none."""


@dataclass(frozen=True)
class Solution:
    design: Design
    operations: list[Operation]

    @property
    def costs(self) -> Floats:
        return np.array([operation.cost for operation in self.operations])


class Incumbent:
    """The state of one search. Once it has a plan, it is also done at the time `patience`."""

    def __init__(
        self,
        futures: Sequence[Network],
        goal: Goal,
        solver: Solver,
        *,
        gap: float,
        patience: float = math.inf,
        customise: Customise | None = None,
    ) -> None:
        self.futures, self.goal, self.solver, self.customise = futures, goal, solver, customise
        self.gap, self.patience = gap, patience
        self.best: Solution | None = None
        self.value = math.inf
        self.bound = 0.0 if goal.best_costs is None else -math.inf
        self._tried: set[bytes] = set()

    def scale(self, value: float) -> float:
        """What a gap is a share of. Regret may be near zero, so there it is the cost."""
        best_costs = self.goal.best_costs
        return max(abs(value) if best_costs is None else float(self.goal.weights @ best_costs), 1.0)

    def cutoff(self, value: float) -> float:
        """A bound this high proves a plan of this value good enough."""
        return (
            value - max(self.gap, ROUNDING / 10) * self.scale(value) if value < math.inf else value
        )

    def proven_to(self, gap: float) -> bool:
        return self.best is not None and self.value - self.bound <= (gap + ROUNDING) * self.scale(
            self.value
        )

    def done(self) -> bool:
        out_of_patience = self.best is not None and time.monotonic() >= self.patience
        return self.bound >= self.cutoff(self.value) or out_of_patience or bool(self.solver.stopped)

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
        self.show(self.value, self.bound)

    def show(self, value: float, bound: float) -> None:
        name, about = self.futures[0].future, "best"
        if name is not None:
            together = "least mean cost" if self.goal.best_costs is None else "least regret"
            about = together if len(self.futures) > 1 else f"future {name}, best"
        self.solver.monitor.searching(value, max(value - bound, 0) / self.scale(value), about)

    def offer(self, design: Design) -> Solution | None:
        """Run a new design in every future, and keep it if it is the best so far."""
        if design.key in self._tried:
            return None
        self._tried.add(design.key)
        if (operations := self._operate(design)) is None:
            return None
        solution = Solution(design, operations)
        if (value := self._value(solution)) <= self.value:
            self.best, self.value = solution, value
            self.show(value, self.bound)
        return solution

    def improve(self, design: Design) -> bool:
        """Offer a design, and then what comes of shutting idle places and moving the rest.

        False if the design was tried before, or cannot keep the rules.
        """
        solution, earlier = self.offer(design), math.inf
        works = solution is not None
        while solution and not self.customise:  # a script may want a place that is idle
            design, value = without_idle(self.futures[0], solution), self._value(solution)
            # Moving goes on for as long as each round closes a fair share of the gap.
            gaining = earlier - value > (value - max(self.bound, 0)) / 8
            if design.key == solution.design.key and gaining and not self.done():
                design, earlier = relocate(self.futures, design, solution.operations), value
            solution = self.offer(design)
        return works

    def _value(self, solution: Solution) -> float:
        return float(self.goal.of(solution.costs))

    def _operate(self, design: Design) -> list[Operation] | None:
        if self.customise:
            return operate_customised(self.futures, design, self.solver, self.customise)
        operations = []
        for future in self.futures:
            if (operation := operate(future, design, self.solver)) is None:
                return None
            operations.append(operation)
        return operations


def without_idle(network: Network, solution: Solution) -> Design:
    """The design less what no future uses, which a search may leave in where it costs little."""
    design, runs = solution.design, solution.operations
    sites = sum(
        run.direct.intake(len(design.sites)) + run.onward.intake(len(design.sites)) for run in runs
    )
    depots = sum(run.inbound.intake(len(design.depots)) for run in runs)
    plants = np.any([run.output_mw > 0 for run in runs], axis=0)
    idle = network.sites.forced & ~plants.any(axis=1)
    plants[idle] = design.plants[idle]
    return Design((sites > 0) | network.sites.forced, plants, (depots > 0) | network.depots.forced)

"""The best plan so far, the best bound so far, and whether they are near enough."""

import copy
import math
import time
from collections.abc import Callable
from typing import Self

import numpy as np

from geoplan.core.bounds import checked_lower_bound
from geoplan.network.formulation.cutsets import CutSets
from geoplan.network.plan import Design, Operation, Plan
from geoplan.network.problem import Problem
from geoplan.network.solve.fixed_design import Solved, operate
from geoplan.network.solve.task import Task
from gisdata.geodesy import Flags, Floats

ROUNDING = 1e-8
"""A gap this small counts as none."""


class Incumbent:
    """The state of one search. Its bounds hold for the whole task."""

    def __init__(self, task: Task, gap: float, *, about: str = "best") -> None:
        self.task, self.problem, self.solver = task, task.problem, task.solver
        self.gap, self.about = gap, about
        self.best: Plan | None = None
        self.solved: Solved | None = None
        self.value, self.bound = math.inf, -math.inf
        self.site_bounds = np.full(len(self.problem.sites.ids), -math.inf)
        """For each site, a bound on the plans that open it."""
        self.premium: Floats | None = None
        """What each lot is worth beyond its price, as far as is known."""
        self.lines: Flags | None = None
        """By site and market, those that are likely to be used, as far as is known."""
        self.cuts = CutSets.none(self.problem)
        """The valid inequalities that have proved useful."""
        self.size = 0.0
        """The greater of the best plan's cost and revenue."""
        self.steps = 0
        self.patience = math.inf
        """The time at which a search that has a plan is done."""
        self.enough: Callable[[], object] = lambda: False
        """Says that whoever asked for this search needs no more of it."""
        self.report: Callable[[float, float], None] = self._report
        self._tried: dict[bytes, float] = {}

    def rival(self) -> Self:
        """A search with what this one knows, but not its plan. It ends when this one does."""
        other = copy.copy(self)
        other.best, other.solved, other.value, other._tried = None, None, math.inf, {}
        other.enough, other.report = self.done, lambda *_: None
        return other

    def scale(self, value: float) -> float:
        """What a gap is a share of. A net cost or a regret may be near zero."""
        goal = self.task.goal
        if goal.best_costs is not None:
            return max(float(goal.weights @ np.abs(goal.best_costs)), self._revenue, 1.0)
        sizes = [abs(value) if self.best is None or value < self.value else 0.0, self.size, 1.0]
        return max(*sizes, abs(self.bound) if math.isfinite(self.bound) else 0.0)

    @property
    def _revenue(self) -> float:
        sells = self.best is not None and self.best.operation.revenue.any()
        return self.size if sells else 0.0

    def cutoff(self, value: float) -> float:
        """A bound this high proves a plan of this value good enough."""
        if value == math.inf:
            return value
        return value - max(self.gap, ROUNDING / 10) * self.scale(value)

    def proven_gap(self) -> float:
        if self.best is None:
            return math.inf
        return max(self.value - self.bound, 0) / self.scale(self.value)

    @property
    def seconds_left(self) -> float:
        patience = math.inf if self.best is None else self.patience - time.monotonic()
        return min(self.solver.seconds_left, patience)

    def done(self) -> bool:
        proven = self.bound >= self.cutoff(self.value)
        return proven or self.seconds_left <= 0 or bool(self.solver.stopped or self.enough())

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self._check()

    def _check(self) -> None:
        if self.best is not None:
            self.bound = checked_lower_bound(self.bound, self.value, self.scale(self.value))
            for bound in self.site_bounds[self.best.design.sites[-1]].tolist():
                checked_lower_bound(bound, self.value, self.scale(self.value))
        self.report(self.value, self.bound)

    def _report(self, value: float, bound: float) -> None:
        gap = max(value - bound, 0) / self.scale(value) if math.isfinite(value) else math.inf
        self.solver.monitor.searching(value, gap, self.about)

    def is_new(self, design: Design) -> bool:
        return design.key not in self._tried

    def value_tried(self, design: Design) -> float:
        """Of a design that has been offered. Infinite if it cannot keep the rules."""
        return self._tried[design.key]

    def run(self, design: Design, *, finish: bool = False) -> Solved | None:
        """The design's best operation. It changes nothing here, so threads may call it."""
        return operate(self.task, design, self.premium, finish=finish)

    def offer(self, design: Design, *, finish: bool = False) -> Plan | None:
        """Run a new design, less what it leaves idle, and keep it if it is the best so far."""
        if not self.is_new(design):
            return None
        return self.take(design, self.run(design, finish=finish), finish=finish)

    def take(self, design: Design, solved: Solved | None, *, finish: bool = False) -> Plan | None:
        """What `offer` does, for a design that has been run."""
        if solved is None:
            if finish or not self.solver.stopped:
                self._tried[design.key] = math.inf
            return None
        self._tried[design.key] = self.value_of(solved.plan)
        if self.adopt(solved.plan):
            self.solved = solved
        lean = without_idle(self.problem, solved.plan)
        return self.offer(lean, finish=finish) or solved.plan

    def adopt(self, plan: Plan) -> bool:
        """Keep a plan if it is at least as good as the best."""
        if (value := self.value_of(plan)) > self.value + 1e-12 * self.size:
            return False
        self.best, self.solved, self.value = plan, None, value
        self.size = size_of(plan.operation, self.task.goal.weights)
        self._check()
        return True

    def value_of(self, plan: Plan) -> float:
        return self.task.goal.of(plan.operation.net_cost)


def size_of(operation: Operation, weights: Floats) -> float:
    return max(abs(float(weights @ operation.total_cost)), float(weights @ operation.revenue))


def without_idle(problem: Problem, plan: Plan) -> Design:
    """The design less what has no use yet, which a search may leave in where it costs little."""
    design, amounts, given = plan.design, plan.operation.amounts, Design.given(problem)

    def used(like: Flags, axis: str, *names: str) -> Flags:
        flags = np.zeros_like(like)
        for name in names:
            flags[amounts[name].at["phase"], amounts[name].at[axis]] = True
        return np.logical_or.accumulate(flags) & like

    sites = used(design.sites, "site", "direct", "onward") | given.sites
    plants, running = used(design.plants, "plant", "burnt"), np.zeros_like(sites)
    np.logical_or.at(running.T, problem.plants.site, plants.T)
    # An open site holds a plant, even an idle one.
    idle = np.logical_or.accumulate(design.plants & (sites & ~running)[:, problem.plants.site])
    depots = used(design.depots, "depot", "inbound") | given.depots
    return Design(sites, (plants | idle) & design.plants, depots)

"""Finds a plan for one task, and proves how near the optimum it is.

The relaxation gives a bound and first plans, and local search improves them. Then every plant and
place that cannot beat the best plan by the gap is fixed shut, and HiGHS searches the rest. What is
fixed keeps its bound, so the bound that is reported holds for the whole study.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from geoplan.network.plan import Design, Plan
from geoplan.network.solve import branch_and_bound, cutting_planes
from geoplan.network.solve.arcs import count_arcs
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.lagrangian.relaxation import Relaxation
from geoplan.network.solve.lagrangian.subproblem import StoppedError
from geoplan.network.solve.local_search import (
    combined,
    neighbourhoods,
    relocate,
    solve_neighbourhood,
)
from geoplan.network.solve.milp import MOST_ARCS, solve_kernel, solve_whole
from gisdata.geodesy import Flags, Floats

Steps = Iterator[bool]
"""A search that pauses between its steps, and says whether the next may be long."""

# HiGHS notices the clock late in a model that it could not finish anyway.
_ARCS_A_SECOND = 2_500
_FEW_NODES, _MOST_NODES, _MANY_SITES = 100, 5_000, 50
_FIRST_SIZE, _LAST_SIZE, _MOST_KERNELS = 3, 40, 8
_QUICK_ARCS, _SLOW_ARCS = 3_000, 10_000
# With less time left than so many passes over the arcs take, a plan comes before the bound.
_HURRY = 20


def accelerated_steps(state: Incumbent) -> Steps:
    with suppress(StoppedError):
        task, start = state.task, time.monotonic()
        relaxation = Relaxation(task.problem, task.goal, task.given, task.solver, state.done)
        hurried = state.seconds_left < _HURRY * (time.monotonic() - start)
        for long in _Search(state, relaxation).steps(hurried=hurried):
            if state.done():
                return
            yield long


class _Search:
    def __init__(self, state: Incumbent, relaxation: Relaxation) -> None:
        self.state, self.relaxation, self.problem = state, relaxation, state.problem
        self.rng = np.random.default_rng(0)
        self._taught: Plan | None = None
        self._tree: Iterator[None] | None = None

    def steps(self, *, hurried: bool = False) -> Steps:
        state, task = self.state, self.state.task
        self._take_bounds()
        for _ in self._climb(*() if hurried else (10, 20)):
            if state.done():  # no pause: the search must not end between a bound and a plan
                break
        if state.bound < math.inf:
            self._dive(2)
        yield False
        if state.best is None and task.is_hopeless(self.problem, task.solver):
            state.raise_bound(math.inf)
            return
        for rounds in ((20, 30, 30, 40), (50,) * 3):
            yield from self._climb(*rounds)
            self._dive(8)
            yield False
        branches = branch_and_bound.supports(self.problem)
        only_sites = branches and not (self.problem.plants or self.problem.depots.ids)
        if state.best and only_sites:
            # With many sites open the tree is deep, and each has so few arcs that HiGHS is quick.
            for breadth in (1, 2) if state.best.design.sites.sum() > _MANY_SITES else ():
                yield from self._kernel(breadth)
            yield from self._branch(_MOST_NODES)
        for breadth in (1, 2, 4, 8, 16, 32):
            if state.best is None:
                yield from self._kernel(breadth)
        if state.best:
            yield from self._improve_locally(branches and not only_sites)
        if self._tree and not self._fits(self._hopeful()[0], _SLOW_ARCS):
            yield from self._branch(_MOST_NODES)
        if self._fits(self._hopeful()[0]):
            yield True
            solve_whole(state, *self._hopeful())

    def _improve_locally(self, branches: bool) -> Steps:
        """Widen the neighbourhoods whenever a round gains little, until they hold all."""
        state, size, renewing = self.state, _FIRST_SIZE, True
        cuts = cutting_planes.supports(self.problem)
        while True:
            assert state.best is not None
            value, bound = state.value, state.bound
            if renewing:
                yield from self._glide(400)
                for number in range(6):
                    self._dive(8, self.rng if number else None)
                    yield False
            if not self._fits(self._hopeful()[0], _QUICK_ARCS):
                yield from self._neighbourhoods(state, size)
            gap = value - bound
            renewing = state.bound - bound > 0.02 * gap and self._tree is None
            # Where the gap is nearly closed, the tree has the first try.
            if cuts and (self._tree or not branches or state.proven_gap() >= 2 * state.gap):
                bound, cuts = state.bound, False
                yield from self._cut()
                if state.bound > bound:
                    renewing, self._tree = False, None  # its multipliers would not suit the cuts
                    if self._fits(self._hopeful()[0], 2 * _SLOW_ARCS):
                        solve_whole(state, *self._hopeful(), nodes=_FEW_NODES)
                        yield False
            if self._fits(self._hopeful()[0], _QUICK_ARCS):
                return
            stalled = value - state.value < 0.05 * gap
            # The tree takes over where plans stop improving, or the gap is nearly closed.
            while branches and (stalled or state.proven_gap() < 2 * state.gap):
                bound, short = state.bound, state.cutoff(state.value) - state.bound
                yield from self._branch(10 * size)
                if state.bound - bound <= 0.1 * short:
                    break
            if stalled:
                design = state.best.design
                if size >= min(design.sites[-1].sum() + design.depots[-1].sum(), _LAST_SIZE):
                    return
                size = math.ceil(1.4 * size)

    def _cut(self) -> Steps:
        """Price and cut until the kernel's value settles, and then dive in it."""
        state, relaxation = self.state, self.relaxation
        wanted = np.where(relaxation.wanted[0] > 0.01, relaxation.wanted[0], 0)
        first = _most_promising(wanted, relaxation.units_with, 1)[-1]
        planes, bound = cutting_planes.CuttingPlanes(state, relaxation, first), state.bound
        for _ in range(_MOST_KERNELS):
            moved = planes.tighten()
            yield self._take_bounds()
            if moved is None or moved < 0.03 * (state.value - bound) or planes.value <= bound:
                break
        if planes.value > bound:
            for _ in relaxation.glide(400, 0.03):
                yield self._take_bounds()
        relaxation.keep_best_duals()
        if planes.value > bound and (design := planes.dive()):
            yield from self._repair(design)

    def _repair(self, design: Design) -> Steps:
        """A dive's last few choices are poor, so its plan is improved before it is judged."""
        rival = self.state.rival()
        rival.offer(design)
        for _ in chain([False], self._neighbourhoods(rival, _FIRST_SIZE)):
            if rival.solved and rival.value < self.state.value:
                self.state.take(rival.solved.plan.design, rival.solved)
            yield False

    def _branch(self, nodes: int) -> Steps:
        """Go on with the one tree of this search."""
        self._tree = self._tree or branch_and_bound.branch_and_bound(self.state, self.relaxation)
        for _ in islice(self._tree, nodes):
            yield False

    def _is_large(self, design: Design) -> bool:
        """Whether running it takes seconds."""
        return count_arcs(self.problem, design) > 100_000

    def _fits(self, scope: Design, most: float = MOST_ARCS) -> bool:
        in_time = max(_ARCS_A_SECOND * self.state.seconds_left, 20_000)
        return count_arcs(self.problem, scope) <= min(most, in_time)

    def _climb(self, *rounds: int) -> Steps:
        self._learn()
        for steps in rounds:
            self.relaxation.climb(steps)
            yield self._take_bounds()
            if self.relaxation.settled:
                return

    def _glide(self, steps: int) -> Steps:
        self._learn()
        for _ in self.relaxation.glide(steps, 0.3):
            yield self._take_bounds()
        yield from self._climb(30, 30)

    def _learn(self) -> None:
        if self.state.best is not None:
            self.relaxation.renew_tolls()
        if (best := self.state.best) is not None and best is not self._taught:
            self._taught = best
            self.relaxation.learn_from(best)

    def _take_bounds(self) -> bool:
        state, relaxation = self.state, self.relaxation
        state.premium, state.site_bounds = relaxation.premium, relaxation.site_bounds()
        state.raise_bound(relaxation.bound)
        return False

    def _dive(self, steps: int, rng: np.random.Generator | None = None) -> None:
        """Where reach is tight, a design with only just enough capacity seldom works."""
        state, gap = self.state, self.state.proven_gap()
        # Spare capacity costs about its share, so it is tried only within the gap.
        for spare in [0, 0.1, 0.5] if state.best is None else [0, gap / 3][: 1 + (gap > 0.02)]:
            design, estimate = self.relaxation.design(steps, rng, spare)
            if state.best and not spare and estimate >= state.value:
                return
            first = state.best is None and not state.solver.monitor.interrupted
            if self._improve(state.offer(design, finish=first)) or state.done():
                return

    def _improve(self, plan: Plan | None) -> bool:
        """Move a plan's places for as long as each round closes a fair share of its gap."""
        state, earlier, works = self.state, math.inf, plan is not None
        while plan and not state.done():
            value = state.value_of(plan)
            if earlier - value <= (value - state.bound) / 8:
                break
            if self._is_large(plan.design) and value > state.bound + 0.02 * state.size:
                break
            plan, earlier = state.offer(relocate(self.problem, plan)), value
        return works

    def _neighbourhoods(self, state: Incumbent, size: int) -> Steps:
        if state.best and not state.solved:  # it came from another search
            state.solved = state.run(state.best.design)
        around = neighbourhoods(state, self.relaxation, size, self.rng)
        while (solved := state.solved) and (pair := list(islice(around, 2))):
            found = state.solver.each(lambda one: solve_neighbourhood(state, solved, one), pair)
            designs = [design for design in found if design]
            if len(designs) == 2:
                before = state.value
                state.offer(combined(solved.plan.design, *designs))
                designs = [] if state.value < before else designs
            for design in designs:
                state.offer(design)
            yield False

    def _hopeful(self) -> tuple[Design, float]:
        """Variable fixing: the scope in which a better plan may lie, and a bound on all others."""
        state, relaxation = self.state, self.relaxation
        if state.best is None:
            return Design.everything(self.problem), math.inf
        cutoff, bounds = state.cutoff(state.value), (relaxation.units_with, relaxation.depots_with)
        scope = relaxation.scope(*(bound < cutoff for bound in bounds)) | state.best.design
        kept = scope.plants if self.problem.plants else scope.sites, scope.depots
        shut = (bound[~flags] for bound, flags in zip(bounds, kept, strict=True))
        return scope, min(float(bound.min(initial=math.inf)) for bound in shut)

    def _kernel(self, breadth: int) -> Steps:
        """The best plan's places, and `breadth` times as many again of the most promising."""
        state, relaxation = self.state, self.relaxation
        bounds = relaxation.units_with, relaxation.depots_with
        chosen = (
            _most_promising(*pair, breadth) for pair in zip(relaxation.wanted, bounds, strict=True)
        )
        kernel = relaxation.scope(*chosen) & self._hopeful()[0]
        kernel = kernel | state.best.design if state.best else kernel
        if state.best is None or count_arcs(self.problem, kernel) <= 5 * MOST_ARCS:
            solve_kernel(state, kernel)
            self._improve(state.best)
            yield False


def _most_promising(wanted: Floats, bound: Floats, breadth: int) -> Flags:
    count = math.ceil((1 + breadth) * wanted[-1].sum()) + 4 * breadth
    chosen = np.zeros(wanted.shape, bool)
    chosen[:, np.lexsort((bound[-1], -wanted.max(axis=0).round(2)))[:count]] = True
    return np.asarray(chosen & (bound < math.inf))

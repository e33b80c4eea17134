"""Branch and bound on the relaxation, where a design is only a choice of sites.

A node costs a few dozen passes over arrays. HiGHS would solve a linear programme with a row for
each arc, which on a thousand supply points takes ten times as long.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from geoplan.network.problem import Problem
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.lagrangian.ascent import Ascent
from geoplan.network.solve.lagrangian.dual import Fixing
from gisdata.geodesy import Flags

_ROUNDS, _STEPS = 5, 8


def supports(problem: Problem) -> bool:
    """A node without free sites is closed by running its design, so any rule is kept."""
    return not (problem.plants or problem.depots.ids) and problem.periods.weight.size == 1


def branch_on_sites(state: Incumbent, root: Ascent) -> Iterator[None]:
    """Search best first, plunging from each node. It pauses after each."""
    tree, order = _Tree(state), itertools.count()
    waiting: list[tuple[float, int, Ascent]] = []
    node: Ascent | None = root.fork(root.fixing)
    bound = state.bound
    while node is not None and not state.done():
        bound, halves = tree.branch(node, bound)
        if halves:
            node, other = halves
            heapq.heappush(waiting, (bound, next(order), other))
        else:
            bound, _, node = heapq.heappop(waiting) if waiting else (math.inf, 0, None)
        state.raise_bound(min(tree.closed_bound, bound, waiting[0][0] if waiting else math.inf))
        yield


class _Tree:
    def __init__(self, state: Incumbent) -> None:
        self.state = state
        self.closed_bound = math.inf
        """The least bound of all that has been set aside."""

    def branch(self, node: Ascent, bound: float) -> tuple[float, list[Ascent]]:
        """A node's bound, and its two halves, the likelier first; none if it is settled."""
        if self._closes(bound) or self._closes(bound := max(bound, self._climb(node))):
            return bound, []
        allowed, forced = self._fix(node)
        if not (free := np.flatnonzero(allowed & ~forced)).size:
            design = node.dual.design(forced[None])
            self.state.offer(design, finish=True)
            self.closed_bound = min(self.closed_bound, self.state.value_tried(design))
            return bound, []
        wanted = node.wanted[0, free]
        if (np.minimum(wanted, 1 - wanted) < 0.15).all():
            self._try(node, forced | (allowed & (node.wanted[0] > 0.5)))
        site = np.arange(len(forced)) == free[np.abs(wanted - 0.55).argmin()]
        opened, shut = _fork(node, allowed, forced | site), _fork(node, allowed & ~site, forced)
        return bound, [opened, shut] if node.wanted[0, site] > 0.3 else [shut, opened]

    def _closes(self, bound: float) -> bool:
        if closes := bound >= self.state.cutoff(self.state.value):
            self.closed_bound = min(self.closed_bound, bound)
        return closes

    def _climb(self, node: Ascent) -> float:
        cutoff = self.state.cutoff(self.state.value)
        for left in reversed(range(_ROUNDS)):
            before = node.best.bound
            node.climb(_STEPS, lambda: node.best.bound >= cutoff)
            slow = (node.best.bound - before) * 3 * left < cutoff - node.best.bound
            if node.best.bound >= cutoff or (slow and left < _ROUNDS - 1):
                break
        return node.prove(lambda: False, renew=False).bound

    def _fix(self, node: Ascent) -> tuple[Flags, Flags]:
        """Variable fixing: the sites that may, and that must, be open in a better plan."""
        allowed, forced = node.fixing.allowed[0].copy(), node.fixing.places[0].copy()
        for j in np.flatnonzero(allowed & ~forced).tolist():
            if not node.best.chosen[0, j]:
                allowed[j] = not self._closes(node.bound_with[0, j])
            elif node.wanted[0, j] > 0.8:
                forced[j] = self._closes(node.best.bound_without(0, j))
        return allowed, forced

    def _try(self, node: Ascent, sites: Flags) -> None:
        """Offer these sites, unless a quick estimate shows that they are no better."""
        state, design = self.state, node.dual.design(sites[None])
        if state.is_new(design):
            trial, cutoff = _fork(node, sites, sites), state.value - 1e-5 * abs(state.value)
            trial.climb(4 * _STEPS, lambda: trial.best.bound >= cutoff)
            if trial.best.bound < cutoff:
                state.offer(design)


def _fork(node: Ascent, allowed: Flags, forced: Flags) -> Ascent:
    return node.fork(Fixing(allowed[None], forced[None], forced[None]))

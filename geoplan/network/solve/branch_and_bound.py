"""Branch and bound on the relaxation.

A node costs a few dozen passes over arrays. HiGHS would solve a linear programme with a row for
each arc, which takes ten times as long and gives a weaker bound.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoplan.network.problem import Problem
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.lagrangian.ascent import Ascent
from geoplan.network.solve.lagrangian.dual import Fixing
from gisdata.geodesy import Flags

_ROUNDS, _STEPS = 5, 8


def supports(problem: Problem) -> bool:
    """A node with nothing left to choose is closed by running its design, so any rule is kept."""
    return not problem.depots.ids and len(problem.periods.phase_weight) == 1


def branch_and_bound(state: Incumbent, root: Ascent, offset: float) -> Iterator[None]:
    """Search best first, and pause after each node. `offset` takes the ascent's bounds to the goal."""
    tree, order = _Tree(state, offset), itertools.count()
    waiting = [(state.bound, next(order), root.fork(root.fixing))]
    while waiting and not state.done():
        bound, _, node = heapq.heappop(waiting)
        while True:
            bound, halves = tree.branch(node, bound)
            # Where sites only receive, a plunge finds plans. With plants, local search does.
            plunge = halves[: not state.problem.plants]
            for half in halves[len(plunge) :]:
                heapq.heappush(waiting, (bound, next(order), half))
            open_bounds = [bound] * len(plunge) + [one[0] for one in waiting[:1]]
            state.raise_bound(min([tree.closed_bound, *open_bounds]))
            yield
            if not plunge or state.done():
                break
            (node,) = plunge


class _Tree:
    def __init__(self, state: Incumbent, offset: float) -> None:
        self.state, self.offset = state, offset
        self.closed_bound = math.inf
        """The least bound of all that has been set aside."""

    def branch(self, node: Ascent, bound: float) -> tuple[float, list[Ascent]]:
        """A node's bound, and its two halves, the likelier first; none if it is settled."""
        if self._closes(bound) or self._closes(bound := max(bound, self._climb(node))):
            return bound, []
        fixing, dual = self._fix(node), node.dual
        if not (free := np.flatnonzero(fixing.allowed & ~fixing.units)).size:
            design = dual.design(fixing.units)
            if (design.sites >= fixing.places).all():
                self.state.offer(design, finish=True)
                self.closed_bound = min(self.closed_bound, self.state.value_tried(design))
            return bound, []
        wanted = node.wanted[0, free]
        if (np.minimum(wanted, 1 - wanted) < 0.15).all():
            self._try(node, fixing.units | (fixing.allowed & (node.wanted > 0.5)))
        unit = int(free[np.abs(wanted - 0.55).argmin()])
        without = replace(fixing, allowed=fixing.allowed & (np.arange(len(dual.kind)) != unit))
        halves = [node.fork(dual.pinned(fixing, 0, unit)), node.fork(without)]
        return bound, halves if node.wanted[0, unit] > 0.3 else halves[::-1]

    def _closes(self, bound: float) -> bool:
        if closes := bound >= self.state.cutoff(self.state.value):
            self.closed_bound = min(self.closed_bound, bound)
        return closes

    def _climb(self, node: Ascent) -> float:
        cutoff = self.state.cutoff(self.state.value) - self.offset
        for left in reversed(range(_ROUNDS)):
            before = node.best.bound
            node.climb(_STEPS, lambda: node.best.bound >= cutoff)
            slow = (node.best.bound - before) * 3 * left < cutoff - node.best.bound
            if node.best.bound >= cutoff or (slow and left < _ROUNDS - 1):
                break
        return node.prove(lambda: False, renew=False).bound + self.offset

    def _fix(self, node: Ascent) -> Fixing:
        """Variable fixing: the units that may, and that must, be in a better plan."""
        fixing, place, chosen = node.fixing, node.dual.sub.place, node.best.chosen[0]
        allowed, units = fixing.allowed[0].copy(), fixing.units[0].copy()
        bounds, cutoff = node.bound_with[0] + self.offset, self.state.cutoff(self.state.value)
        if (hopeless := allowed & ~units & ~chosen & (bounds >= cutoff)).any():
            allowed &= ~hopeless
            self._closes(float(bounds[hopeless].min()))
        alone = np.bincount(place, allowed)[place] == 1
        for unit in np.flatnonzero(chosen & alone & ~units & (node.wanted[0] > 0.8)).tolist():
            units[unit] = self._closes(node.best.bound_without(0, place[unit]) + self.offset)
        return Fixing(allowed[None], units[None], fixing.places)

    def _try(self, node: Ascent, units: Flags) -> None:
        """Offer these units, unless a quick estimate shows that they are no better."""
        state, design, places = self.state, node.dual.design(units), node.fixing.places
        if state.is_new(design) and (design.sites >= places).all():
            trial = node.fork(Fixing(units, units, places))
            cutoff = state.value - 1e-5 * state.scale(state.value) - self.offset
            trial.climb(4 * _STEPS, lambda: trial.best.bound >= cutoff)
            if trial.best.bound < cutoff:
                state.offer(design)

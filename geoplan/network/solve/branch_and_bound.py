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
from geoplan.network.solve.lagrangian.dual import MOST_COUNTS, Fixing
from geoplan.network.solve.lagrangian.relaxation import Relaxation
from gisdata.geodesy import Flags, Floats

_ROUNDS, _STEPS = 5, 8
_GLIDE_STEPS, _GLIDE_REACH = 150, 0.1


def supports(problem: Problem) -> bool:
    """A node with nothing left to choose is closed by running its design, so any rule is kept.

    It does not branch on depots, so with them such a node only keeps its bound.
    """
    return not problem.treatment.required and len(problem.periods.phase_weight) == 1


def branch_and_bound(state: Incumbent, relaxation: Relaxation) -> Iterator[None]:
    """Search best first, and pause after each node."""
    tree, order, root = _Tree(state, relaxation), itertools.count(), relaxation.main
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
    def __init__(self, state: Incumbent, relaxation: Relaxation) -> None:
        self.state, self._relaxation = state, relaxation
        self.closed_bound = math.inf
        """The least bound of all that has been set aside."""

    @property
    def offset(self) -> float:
        """From a node's bound to that on the goal. It moves with the futures' weights."""
        return self._relaxation.total(0)

    def branch(self, node: Ascent, bound: float) -> tuple[float, list[Ascent]]:
        """A node's bound, and its two halves, the likelier first; none if it is settled."""
        if self._closes(bound) or self._closes(bound := max(bound, self._climb(node))):
            return bound, []
        fixing, dual = self._fix(node), node.dual
        if not (free := np.flatnonzero(fixing.allowed & ~fixing.units)).size:
            design = dual.design(fixing.units)
            if dual.problem.depots.ids:
                self.closed_bound = min(self.closed_bound, bound)
            elif (design.sites >= fixing.places).all():
                self.state.offer(design, finish=True)
                self.closed_bound = min(self.closed_bound, self.state.value_tried(design))
            return bound, []
        wanted = node.wanted[0, free]
        if (np.minimum(wanted, 1 - wanted) < 0.15).all() and not dual.problem.depots.ids:
            self._try(node, fixing.units | (fixing.allowed & (node.wanted > 0.5)))
        if region := self._region(node, fixing):
            inside, count = region
            limits = (inside, math.floor(count)), (-inside, -math.ceil(count))
            return bound, [
                node.fork(replace(fixing, counts=(*fixing.counts, one))) for one in limits
            ]
        unit = int(free[np.abs(wanted - 0.55).argmin()])
        without = replace(fixing, allowed=fixing.allowed & (np.arange(len(dual.kind)) != unit))
        halves = [node.fork(dual.pinned(fixing, 0, unit)), node.fork(without)]
        return bound, halves if node.wanted[0, unit] > 0.3 else halves[::-1]

    def _region(self, node: Ascent, fixing: Fixing) -> tuple[Floats, float] | None:
        """Units of one kind around a site, of which the relaxation wants no whole number.

        Forbidding one plant only moves it next door. Of all the circles around the sites in doubt,
        this is the one whose count stays fractional over the widest ring.
        """
        dual, wanted, km = (
            node.dual,
            node.wanted[0] * fixing.allowed[0],
            node.dual.problem.direct.km,
        )
        if not dual.problem.plants or len(fixing.counts) == MOST_COUNTS:
            return None
        best, found, place = 0.0, None, dual.sub.place
        for centre in np.flatnonzero((wanted > 0.1) & (wanted < 0.9)).tolist():
            alike = dual.kind == dual.kind[centre]
            away = np.minimum(km[km[:, place[centre]].argmin(), place], 1e4)
            some = np.flatnonzero(alike & (wanted > 0.01))
            some = some[np.argsort(away[some])]
            count, ring = wanted[some].cumsum()[:-1], np.diff(away[some])
            score = np.maximum(0.35 - np.abs(count % 1 - 0.5), 0) * ring
            if len(score) and score.max() > best:
                last = int(score.argmax())
                inside = 1.0 * (alike & (away < away[some[last]] + ring[last] / 2))
                limits = [(w, most) for w, most in fixing.counts if (np.abs(w) == inside).all()]
                if all(w.sum() * (most - np.sign(w.sum()) * count[last]) > 0 for w, most in limits):
                    best, found = float(score[last]), (inside, float(count[last]))
        return found

    def _closes(self, bound: float) -> bool:
        if closes := bound >= self.state.cutoff(self.state.value):
            self.closed_bound = min(self.closed_bound, bound)
        return closes

    def _climb(self, node: Ascent) -> float:
        cutoff = self.state.cutoff(self.state.value) - self.offset
        if node.fixing.counts:  # a limit on a region moves all its multipliers together
            for _ in node.glide(_GLIDE_STEPS, _GLIDE_REACH, self.state.done):
                if node.prove(lambda: False, renew=False).bound >= cutoff:
                    return node.best.bound + self.offset
        for left in reversed(range(0 if node.fixing.counts else _ROUNDS)):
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
        return replace(fixing, allowed=allowed[None], units=units[None])

    def _try(self, node: Ascent, units: Flags) -> None:
        """Offer these units, unless a quick estimate shows that they are no better."""
        state, design, places = self.state, node.dual.design(units), node.fixing.places
        if state.is_new(design) and (design.sites >= places).all():
            trial = node.fork(Fixing(units, units, places))
            cutoff = state.value - 1e-5 * state.scale(state.value) - self.offset
            trial.climb(4 * _STEPS, lambda: trial.best.bound >= cutoff)
            if trial.best.bound < cutoff:
                state.offer(design)

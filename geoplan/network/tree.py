"""Branch and bound on the relaxation, where a design is only a choice of sites.

A node costs a few dozen passes over arrays. HiGHS would solve a linear programme with a row for
each arc, which on a thousand supply points takes ten times as long.
"""

import heapq
import itertools
import math

import numpy as np

from geoplan.network.incumbent import Incumbent
from geoplan.network.problem import Design
from geoplan.network.relaxation.ascent import Ascent
from gisdata.geodesy import Flags

_MOST_NODES = 5_000
_ROUNDS, _STEPS = 5, 8


def branch_on_sites(state: Incumbent, root: Ascent, struck_bound: float) -> None:
    """Search best first, plunging from each node. `struck_bound` holds for all outside `root`."""
    tree, order = _Tree(state, struck_bound), itertools.count()
    waiting: list[tuple[float, int, Ascent]] = []
    node: Ascent | None = root.fork(root.dual.allowed, root.dual.forced)
    for _ in range(_MOST_NODES):
        if node is None or state.done():
            return
        if halves := tree.children(node):
            node, other = halves
            heapq.heappush(waiting, (other.best.bound, next(order), other))
        else:
            node = heapq.heappop(waiting)[2] if waiting else None
        open_bounds = [
            node.best.bound if node else math.inf,
            waiting[0][0] if waiting else math.inf,
        ]
        state.raise_bound(min(tree.closed_bound, state.value, *open_bounds))


class _Tree:
    def __init__(self, state: Incumbent, closed_bound: float) -> None:
        self.state = state
        self.closed_bound = closed_bound
        """The least bound of all that has been set aside."""

    def children(self, node: Ascent) -> list[Ascent]:
        """The two halves of a node, the likelier first; none if it is settled."""
        if not self._tighten(node):
            return []
        allowed, forced = node.dual.allowed[:, 0], node.dual.forced
        if not (free := np.flatnonzero(allowed & ~forced)).size:
            self._offer(forced)
            return []
        wanted = node.wanted[free, 0]
        if (np.minimum(wanted, 1 - wanted) < 0.15).all():
            self._try(node, forced | (allowed & (node.wanted[:, 0] > 0.5)))
        site = np.arange(len(forced)) == free[np.abs(wanted - 0.55).argmin()]
        opened = node.fork(node.dual.allowed, forced | site)
        shut = node.fork(node.dual.allowed & ~site[:, None], forced)
        return [opened, shut] if node.wanted[site, 0] > 0.3 else [shut, opened]

    def _closes(self, bound: float) -> bool:
        if closes := bound >= self.state.cutoff(self.state.value):
            self.closed_bound = min(self.closed_bound, bound)
        return closes

    def _tighten(self, node: Ascent) -> bool:
        """Raise the node's bound and settle what sites it can. False if the node is closed."""
        cutoff = self.state.cutoff(self.state.value)
        for left in reversed(range(_ROUNDS)):
            before = node.best.bound
            node.climb(_STEPS, lambda: node.best.bound >= cutoff)
            if self._closes(node.best.bound):
                return False
            if (
                left < _ROUNDS - 1
                and (node.best.bound - before) * 3 * left < cutoff - node.best.bound
            ):
                break
        allowed, forced = node.dual.allowed.copy(), node.dual.forced.copy()
        for j in np.flatnonzero(allowed[:, 0] & ~forced).tolist():
            if node.best.chosen[j, 0]:
                forced[j] = self._closes(node.best.bound_without(j))
            else:
                allowed[j] = not self._closes(node.bound_with[j, 0])
        node.narrow(allowed, forced)
        return not self._closes(node.best.bound)

    def _try(self, node: Ascent, sites: Flags) -> None:
        """Offer these sites, unless a quick bound shows that they are no better."""
        trial = node.fork(sites[:, None], sites)
        trial.climb(4 * _STEPS, lambda: trial.best.bound >= self.state.value * (1 - 1e-5))
        if trial.best.bound < self.state.value * (1 - 1e-5):
            self._offer(sites)

    def _offer(self, sites: Flags) -> None:
        self.state.improve(Design(sites, np.zeros((len(sites), 0), bool), np.zeros(0, bool)))

"""The nodes of branch and bound (Land and Doig, 1960): which are waiting, and what they prove."""

import heapq
import itertools
import math
from dataclasses import replace

import numpy as np

from geoplan.network.search import parameters
from geoplan.network.search.branching import Layout, branch, has_whole_totals
from geoplan.network.search.incumbent import Incumbent
from geoplan.network.search.relaxation import Node


class Tree:
    """Every solution is in a node that is waiting or being solved, or costs at least `_closed`."""

    def __init__(self, state: Incumbent, layout: Layout, root: Node, *, is_exact: bool) -> None:
        """Unless it `is_exact`, the tree is that of a relaxation of the state's programme."""
        self._is_exact = is_exact
        self._state, self._layout, self._order = state, layout, itertools.count()
        self.guide = root
        """The root with its latest cuts, which guides the neighbourhoods."""
        self.to_dive = [root]
        """The most promising nodes that no dive has started from."""
        self.solved = 0
        self.cut_gain = 1.0
        """The share of a node's gap that cuts have lately closed."""
        self._waiting: list[tuple[float, int, Node]] = []
        self._running: dict[tuple[int, ...], float] = {}
        self._closed, self._bytes = math.inf, 0
        self._top: dict[tuple[int, ...], tuple[Node, list[Node]]] = {}
        """The first nodes that were solved, each with its halves if those differ only by a row."""
        self._push(root)

    @property
    def bound(self) -> float:
        waiting = self._waiting[0][0] if self._waiting else math.inf
        return min(self._closed, waiting, *self._running.values())

    @property
    def has_work(self) -> bool:
        """Whether a waiting node may be far enough below the incumbent, and memory allows more."""
        # A relaxation can prove no more than its own optimum.
        cutoff = min(
            self._state.cutoff(),
            math.inf if self._is_exact or not self._state.best else self._closed,
        )
        promising = bool(self._waiting and self._waiting[0][0] < cutoff)
        return promising and self._bytes < parameters.MOST_WAITING_BYTES

    def __len__(self) -> int:
        return len(self._waiting)

    def pop(self) -> Node:
        node = heapq.heappop(self._waiting)[2]
        self._running[node.path], self._bytes = node.bound, self._bytes - _bytes_of(node)
        return node

    def _push(self, node: Node) -> None:
        heapq.heappush(self._waiting, (node.bound, next(self._order), node))
        self._bytes += _bytes_of(node)

    def settle(self, node: Node) -> None:
        """Take back a solved node. What cannot be better is set aside, and the rest is split."""
        del self._running[node.path]
        node = replace(node, rows=replace(node.rows))  # a copy has no matrices in its cache
        self.solved, self.guide = self.solved + 1, self.guide if node.path else node
        if not np.isnan(node.cut_gain):
            self.cut_gain += 0.3 * (node.cut_gain - self.cut_gain)
        # The margin is less than the gap, since a better incumbent may have a smaller size.
        limit, halves = self._state.cutoff(0.7), []
        if node.bound >= limit:
            self._closed = min(self._closed, node.bound)
        else:
            hopeless = node.allowed & (node.bound_with >= limit)  # reduced-cost fixing
            self._closed = min(self._closed, node.bound_with[hopeless].min(initial=math.inf))
            node = replace(node, allowed=node.allowed & ~hopeless)
            self.to_dive = sorted([*self.to_dive, node], key=self._promise)[:5]
            halves = self._split(node)
        if len(self._top) < 2 * parameters.EXPLAINED_NODES:
            by_rows = all(one.allowed is node.allowed and one.path != node.path for one in halves)
            self._top[node.path] = node, halves * by_rows
        for half in halves:
            self._push(half)

    def _promise(self, node: Node) -> float:
        return node.iterate.estimate - 1e-3 * self._state.size * has_whole_totals(
            self._layout, node
        )

    def _split(self, node: Node) -> list[Node]:
        worthwhile = parameters.CUT_AGAIN / (10 + node.iterate.weights.sum())
        if node.cut_gain > worthwhile and node.visits < 50:  # more cuts are likely to beat a split
            return [replace(node, visits=node.visits + 1)]
        node = replace(node, cut_gain=np.nan)
        if (halves := branch(self._layout, node)) is not None:
            return [replace(one, path=(*node.path, n), visits=0) for n, one in enumerate(halves)]
        if node.visits < 4:  # its relaxation is whole, so only better multipliers can close it
            return [replace(node, path=(*node.path, 0), visits=node.visits + 1)]
        self._closed = min(self._closed, node.bound)
        return []

    def frontier(self, most: int) -> list[Node]:
        """About so many solved nodes near the root, whose rows together allow every solution."""
        leaves, ends = [self.guide], list[Node]()
        while leaves and len(leaves) + len(ends) < most:
            node = leaves.pop(int(np.argmin([one.bound for one in leaves])))
            halves = self._top.get(node.path, (node, []))[1]
            if halves and all(half.path in self._top for half in halves):
                leaves += [self._top[half.path][0] for half in halves]
            else:
                ends.append(node)
        return [*leaves, *ends]


def _bytes_of(node: Node) -> int:
    entries: int = node.rows.matrix.nnz + sum(ends.nnz for ends in node.rows.ends)
    return 16 * (entries + len(node.allowed)) + 32 * len(node.columns.keys)

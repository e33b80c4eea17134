"""Least-cost paths from many vertices to many, with a second measure summed along each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gisdata.geodesy import Floats, Ints

# Sources times vertices to search at once, which bounds memory.
_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Graph:
    """Arcs in order of tail and then head. Those of vertex `v` start at `first[v]`."""

    first: Ints
    head: Ints
    cost: Floats
    extra: Floats

    def table(self, sources: Ints, targets: Ints, limit: float) -> Floats:
        """Two matrices: least cost, infinite beyond `limit`, and the extra along the same path."""
        table = np.empty((2, len(sources), len(targets)))
        for block in self.blocks(len(sources)):
            cost, parent = self._trees(sources[block], limit)
            table[0, block] = cost[:, targets]
            table[1, block] = self._extras(parent, targets)
        return table

    def paths(self, sources: Ints, targets: Ints, limits: Floats) -> tuple[Ints, Ints]:
        """The arcs from each source to its target as (trip, arc), trip by trip in driving order."""
        roots, tree_of = np.unique(sources, return_inverse=True)
        trips, arcs = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
        for block in self.blocks(len(roots)):
            trip = np.flatnonzero((tree_of >= block.start) & (tree_of < block.stop))
            parent = self._trees(roots[block], limits[trip].max())[1]
            vertex = targets[trip]
            while len(trip):
                before = parent[tree_of[trip] - block.start, vertex]
                goes_on = before >= 0
                trip, before = trip[goes_on], before[goes_on]
                trips.append(trip)
                arcs.append(self.arc(before, vertex[goes_on]))
                vertex = before
        trip, arc = np.concatenate(trips[::-1]), np.concatenate(arcs[::-1])
        order = np.argsort(trip, kind="stable")
        return trip[order], arc[order]

    def blocks(self, sources: int) -> Iterator[slice]:
        """Runs of sources that are searched together."""
        step = max(1, _CELLS // len(self.first))
        return (slice(start, start + step) for start in range(0, sources, step))

    def arc(self, tail: Ints, head: Ints) -> Ints:
        """The row of the arc from each tail to its head, or -1 if there is none."""
        return np.asarray(self._rows[tail, head] if len(tail) else [], dtype=np.intp) - 1

    def _matrix(self, values: Floats | Ints) -> Any:
        size = len(self.first) - 1
        columns = self.head.astype(np.int32), self.first.astype(np.int32)
        return csr_array((values, *columns), shape=(size, size))

    @cached_property
    def _costs(self) -> Any:
        return self._matrix(self.cost)

    @cached_property
    def _rows(self) -> Any:
        return self._matrix(np.arange(1, len(self.head) + 1))

    def _trees(self, sources: Ints, limit: float) -> tuple[Floats, Ints]:
        cost, parent = dijkstra(self._costs, indices=sources, limit=limit, return_predecessors=True)
        return cost, parent

    def _extras(self, parent: Ints, targets: Ints) -> Floats:
        """Sum the extra from each tree's root, on just the branches that lead to a target."""
        size = parent.shape[1]
        wanted = np.arange(0, parent.size, size)[:, None] + targets
        parent = parent.ravel()
        on_branch = np.zeros(len(parent), dtype=bool)
        cell = wanted.ravel()
        while len(cell):
            on_branch[cell] = True
            before = parent[cell]
            cell = (cell - cell % size + before)[before >= 0]
            cell = cell[~on_branch[cell]]
        cell = np.flatnonzero(on_branch & (parent >= 0))
        vertex, before = cell % size, parent[cell]
        # Slot 0 stands for every root, and for every vertex that was not reached.
        slot = np.zeros(len(parent), dtype=np.int32)
        slot[cell] = np.arange(1, len(cell) + 1)
        above = np.append(0, slot[cell - vertex + before])
        total = np.append(0.0, self.extra[self.arc(before, vertex)])
        while above.any():  # Each pass doubles the stretch that a sum covers.
            total += total[above]
            above = above[above]
        return np.asarray(total[slot[wanted]])

"""Least-cost paths from many vertices to many, with a second measure summed along each.

The graph is first shrunk, without changing any least cost between the vertices that matter.
A vertex is bypassed by joining each arc into it to each arc out of it. That merges chains, drops
dead ends and dissolves small junctions. Vertices that are not neighbours go together, in rounds,
and after each round the arcs that a detour beats are dropped.

A long search is shared among child processes. SciPy's search holds the interpreter's lock, so
threads would gain nothing.
"""

import multiprocessing
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.processes import Worker, WorkerDiedError, core_count, is_worker
from gisdata.roads.segments import run_starts, spread

# Sources times vertices to search at once, which bounds memory.
_CELLS = 2_000_000

# A child takes about a second to start, so less work than this is quicker done alone.
_WORTH_SHARING_S = 4.0
# Each child holds its own copy of the graph.
_MOST_PROCESSES = 4
_TRIAL_SOURCES = 8

# One vertex less in one search saves about as long as it takes to try this many pairs of arcs.
_PAIRS_A_VERTEX = 4
_PAIRS_AT_ONCE = 500_000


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


def shared_table(graph: Graph, sources: Ints, targets: Ints, limit: float) -> Floats:
    """`graph.table`, with the help of other cores if the first few searches show it is worth it."""
    started = time.process_time()
    trial, rest = np.split(sources, [_TRIAL_SOURCES])
    tables = [graph.table(trial, targets, limit)]
    work_s = (time.process_time() - started) * len(rest) / len(trial)
    with ExitStack() as stack:
        workers = []
        with suppress(OSError):  # those that do start share the work
            for _ in range(_cores() - 1 if work_s >= _WORTH_SHARING_S else 0):
                workers.append(stack.enter_context(closing(Worker())))
        own, *shares = np.array_split(rest, len(workers) + 1)
        for worker, share in zip(workers, shares, strict=True):
            # A fresh copy leaves the graph's cached matrices behind.
            worker.send(replace(graph).table, share, targets, limit)
        tables.append(graph.table(own, targets, limit))
        for worker, share in zip(workers, shares, strict=True):
            try:
                tables.append(worker.receive())
            except WorkerDiedError:
                tables.append(graph.table(share, targets, limit))
    return np.concatenate(tables, axis=1)


def _cores() -> int:
    # Inside a program such as QGIS the executable is not Python. A pool's workers fill the cores.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or is_worker() or multiprocessing.parent_process():
        return 1
    return min(core_count(), _MOST_PROCESSES)


@dataclass(frozen=True, eq=False)
class Arcs:
    tail: Ints
    head: Ints
    cost: Floats
    """What routes minimise."""
    extra: Floats
    """What is added up along the way."""
    number: Ints

    def select(self, rows: Flags | Ints) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def graph(self, size: int) -> Graph:
        """For arcs in order of tail and head, between vertices numbered below `size`."""
        first = np.append(0, np.cumsum(np.bincount(self.tail, minlength=size)))
        return Graph(first, self.head, self.cost, self.extra)


@dataclass(frozen=True, eq=False)
class Shortcuts:
    """Arcs numbered from `first` are shortcuts, each for the two arcs in its row of `halves`."""

    first: int
    halves: NDArray[np.int32]

    def unpack(self, trip: Ints, number: Ints) -> tuple[Ints, Ints]:
        """Trips' arcs in order, with each shortcut replaced by the original arcs."""
        while (is_shortcut := number >= self.first).any():
            row, half = spread(1 + is_shortcut)
            trip, number, split = trip[row], number[row], is_shortcut[row]
            number[split] = self.halves[number[split] - self.first, half[split]]
        return trip, number


def shrink(arcs: Arcs, needed: Flags, searches: float) -> tuple[Arcs, Shortcuts]:
    """Fewer arcs, in order of tail and head, for as long as a round repays itself in `searches`."""
    size = len(needed)
    first = count = int(arcs.number.max()) + 1
    halves = [np.empty((0, 2), dtype=np.int32)]
    arcs = arcs.select(_cheapest(arcs.tail * size + arcs.head, arcs.cost))
    draw = np.random.default_rng(0)
    while len(arcs.tail):
        pairs = np.bincount(arcs.tail, minlength=size) * np.bincount(arcs.head, minlength=size)
        bypassed = _choose(arcs, pairs, needed, draw)
        if _PAIRS_A_VERTEX * bypassed.sum() * searches <= 3 * len(arcs.tail) + pairs.sum():
            break
        arcs, made = _bypass(arcs, bypassed, count)
        arcs = arcs.select(~_beaten(arcs, size))
        halves.append(made)
        count += len(made)
    return arcs, Shortcuts(first, np.vstack(halves))


def _cheapest(keys: Ints, cost: Floats) -> Ints:
    """The cheapest row of each key, in order of key."""
    order = np.argsort(keys, kind="stable")
    starts = run_starts(keys[order])
    cost, group = cost[order], np.cumsum(starts) - 1
    least = np.flatnonzero(cost == np.minimum.reduceat(cost, np.flatnonzero(starts))[group])
    return order[least[run_starts(group[least])]]


def _choose(arcs: Arcs, pairs: Ints, needed: Flags, draw: np.random.Generator) -> Flags:
    """Vertices to bypass, no two of them neighbours; first those with few `pairs` of arcs."""
    size = len(needed)
    free = (pairs > 0) & ~needed
    # A vertex far busier than the rest would leave too many shortcuts.
    free &= pairs <= 2 * pairs.sum() / max(1, np.count_nonzero(pairs))
    rank = pairs + draw.random(size)
    chosen = np.zeros(size, dtype=bool)
    tail, head = arcs.tail, arcs.head
    for _ in range(3):
        contested = free[tail] & free[head]
        tail, head = tail[contested], head[contested]
        wins = free.copy()
        wins[np.where(rank[tail] > rank[head], tail, head)] = False
        chosen |= wins
        free &= ~wins
        free[head[wins[tail]]] = free[tail[wins[head]]] = False
    return chosen


def _blocks(graph: Graph) -> Iterator[Ints]:
    """The arcs in runs that bound the memory of `_onward`, with those of one tail kept together."""
    count = 1 + np.diff(graph.first)[graph.head].sum() // _PAIRS_AT_ONCE
    cuts = np.searchsorted(graph.first, np.linspace(0, len(graph.head), count + 1))
    return (np.arange(start, stop) for start, stop in pairwise(np.unique(graph.first[cuts])))


def _onward(graph: Graph, rows: Ints) -> tuple[Ints, Ints]:
    """Each of these arcs, paired with every arc that leaves its head."""
    start, stop = graph.first[graph.head[rows]], graph.first[graph.head[rows] + 1]
    row, rank = spread(stop - start)
    return rows[row], start[row] + rank


def _survivors(arcs: Arcs, bypassed: Flags) -> Iterator[tuple[Ints, Ints]]:
    """The two halves of each arc that is left. An arc that stays is both its own halves."""
    graph = arcs.graph(len(bypassed))
    for block in _blocks(graph):
        rows = block[~bypassed[arcs.tail[block]]]
        enters = bypassed[arcs.head[rows]]
        into, out = _onward(graph, rows[enters])
        no_loop = arcs.tail[into] != arcs.head[out]
        into, out = (np.concatenate([rows[~enters], half[no_loop]]) for half in (into, out))
        cost = arcs.cost[into] + np.where(into != out, arcs.cost[out], 0)
        best = _cheapest(arcs.tail[into] * len(bypassed) + arcs.head[out], cost)
        yield into[best], out[best]


def _bypass(arcs: Arcs, bypassed: Flags, next_number: int) -> tuple[Arcs, NDArray[np.int32]]:
    """The arcs without these vertices, and the halves of the shortcuts that stand for them."""
    into, out = (np.concatenate(half) for half in zip(*_survivors(arcs, bypassed), strict=True))
    joined = arcs.select(into)
    new = into != out
    out = out[new]
    halves = np.column_stack([joined.number[new], arcs.number[out]]).astype(np.int32)
    joined.head[new] = arcs.head[out]
    joined.cost[new] += arcs.cost[out]
    joined.extra[new] += arcs.extra[out]
    joined.number[new] = next_number + np.arange(len(out))
    return joined, halves


def _beaten(arcs: Arcs, size: int) -> Flags:
    """The arcs that cost no less than a detour over two cheaper ones."""
    graph = arcs.graph(size)
    dearest = np.zeros(size)
    np.maximum.at(dearest, arcs.tail, arcs.cost)
    beaten = np.zeros(len(arcs.tail), dtype=bool)
    for rows in _blocks(graph):
        into, out = _onward(graph, rows)
        detour = arcs.cost[into] + arcs.cost[out]
        hopeful = np.flatnonzero(detour <= dearest[arcs.tail[into]])
        into, out, detour = into[hopeful], out[hopeful], detour[hopeful]
        direct = graph.arc(arcs.tail[into], arcs.head[out])
        # Strictly cheaper halves, or two arcs could each be dropped in favour of the other.
        cheaper = np.maximum(arcs.cost[into], arcs.cost[out]) < arcs.cost[direct]
        beaten[direct[(direct >= 0) & cheaper & (detour <= arcs.cost[direct])]] = True
    return beaten

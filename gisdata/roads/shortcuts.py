"""Shrinking a graph without changing any least cost between the vertices that matter.

A vertex is bypassed by joining each arc into it to each arc out of it. That merges chains, drops
dead ends and dissolves small junctions. Vertices that are not neighbours go together, in rounds,
and after each round the arcs that a detour beats are dropped.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads.arrays import run_starts, spread
from gisdata.roads.search import Graph

# One vertex less in one search saves about as long as it takes to try this many pairs of arcs.
_PAIRS_A_VERTEX = 4
_PAIRS_AT_ONCE = 500_000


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

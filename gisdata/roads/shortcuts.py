"""Shrinking a graph without changing any least cost between the vertices that matter.

A vertex is bypassed by joining each arc into it to each arc out of it. That merges chains, drops
dead ends and dissolves small junctions. Vertices that are not neighbours go together, in rounds.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads.arrays import run_starts, spread

# A round takes about as long as this many searches of the graph that it starts from.
_SEARCHES_A_ROUND = 6
# Bypassing a vertex with more arcs in times arcs out makes the graph denser than it is worth.
_MOST_PAIRS = 25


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


@dataclass(frozen=True, eq=False)
class Shortcuts:
    """Arcs numbered from `first` are shortcuts, each made of the two arcs in its row of `halves`."""

    first: int
    halves: Ints

    def unpack(self, trip: Ints, number: Ints) -> tuple[Ints, Ints]:
        """Trips' arcs in order, with each shortcut replaced by the original arcs."""
        while (is_shortcut := number >= self.first).any():
            row, half = spread(1 + is_shortcut)
            trip, number, split = trip[row], number[row], is_shortcut[row]
            number[split] = self.halves[number[split] - self.first, half[split]]
        return trip, number


def shrink(arcs: Arcs, needed: Flags, searches: int) -> tuple[Arcs, Shortcuts]:
    """Fewer arcs, in order of tail and head, for as long as a round repays itself in `searches`."""
    size = len(needed)
    first = count = int(arcs.number.max()) + 1
    halves = [np.empty((0, 2), dtype=np.intp)]
    arcs = arcs.select(_cheapest(arcs.tail * size + arcs.head, arcs.cost))
    draw = np.random.default_rng(0)
    while True:
        bypassed, share = _choose(arcs, needed, draw)
        if share * searches < _SEARCHES_A_ROUND:
            return arcs, Shortcuts(first, np.vstack(halves))
        arcs, made = _bypass(arcs, bypassed, count)
        halves.append(made)
        count += len(made)


def _cheapest(keys: Ints, cost: Floats) -> Ints:
    """The cheapest row of each key, in order of key."""
    order = np.argsort(keys, kind="stable")
    starts = run_starts(keys[order])
    cost, group = cost[order], np.cumsum(starts) - 1
    least = np.flatnonzero(cost == np.minimum.reduceat(cost, np.flatnonzero(starts))[group])
    return order[least[run_starts(group[least])]]


def _choose(arcs: Arcs, needed: Flags, draw: np.random.Generator) -> tuple[Flags, float]:
    """Vertices to bypass, simplest first and no two of them neighbours, and their share of all."""
    size = len(needed)
    pairs = np.bincount(arcs.tail, minlength=size) * np.bincount(arcs.head, minlength=size)
    free = (pairs > 0) & (pairs <= _MOST_PAIRS) & ~needed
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
    return chosen, chosen.sum() / max(1, np.count_nonzero(pairs))


def _bypass(arcs: Arcs, bypassed: Flags, next_number: int) -> tuple[Arcs, Ints]:
    """The arcs without these vertices, and the halves of the shortcuts that stand for them."""
    size = len(bypassed)
    leaving = np.bincount(arcs.tail, minlength=size)
    entering = np.flatnonzero(bypassed[arcs.head])
    row, rank = spread(leaving[arcs.head[entering]])
    into = entering[row]
    out = (np.cumsum(leaving) - leaving)[arcs.head[into]] + rank
    onward = arcs.tail[into] != arcs.head[out]
    stays = np.flatnonzero(~bypassed[arcs.tail] & ~bypassed[arcs.head])
    # An arc that stays is its own first and second half.
    into, out = np.concatenate([stays, into[onward]]), np.concatenate([stays, out[onward]])
    cost = arcs.cost[into] + np.where(into != out, arcs.cost[out], 0)
    best = _cheapest(arcs.tail[into] * size + arcs.head[out], cost)
    into, out, cost = into[best], out[best], cost[best]
    new = into != out
    extra, number = arcs.extra[into], arcs.number[into]
    halves = np.column_stack([number[new], arcs.number[out[new]]])
    extra[new] += arcs.extra[out[new]]
    number[new] = next_number + np.arange(len(halves))
    return Arcs(arcs.tail[into], arcs.head[out], cost, extra, number), halves

"""The separate networks that roads form, and the closed roads between them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads.arrays import components, distinct, run_starts
from gisdata.roads.segments import Segments

# Added to the length of each closed segment, so that few closures beat short ones.
_CLOSURE_KM = 0.1


class Link(NamedTuple):
    """The least road that would join two networks, each known by one of its vertices."""

    one: int
    other: int
    cost: float
    closures: list[str]


def main_pieces(segments: Segments, min_km: float) -> tuple[Segments, Flags]:
    """The roads that a truck can both enter and leave, and which of the segments they are.

    They are the longest strongly connected piece and every other of `min_km`. The same rule picks,
    within each, the networks for through traffic. All other roads become local, so a yard behind a
    private gate is reached as the private road is.
    """
    whole, whole_km = _strong(segments, segments.kmh > 0)
    public, public_km = whole, whole_km
    if segments.local.any():
        public, public_km = _strong(segments, (segments.kmh > 0) & ~segments.local)
    whole_of = np.zeros(len(public_km), dtype=np.intp)
    whole_of[public] = whole
    longest_km = np.zeros(len(whole_km))
    np.maximum.at(longest_km, whole_of, public_km)
    is_kept = (whole_km > 0) & (whole_km >= min(min_km, whole_km.max()))
    is_kept |= (longest_km > 0) & (longest_km == longest_km.max())
    is_through = (public_km > 0) & (public_km >= np.minimum(min_km, longest_km[whole_of]))

    (piece, other), (inner, inner_other) = whole[segments.ends].T, public[segments.ends].T
    local = segments.local | ~((inner == inner_other) & is_through[inner])[:, None]
    # Where all the roads are private, every trip starts and ends on them.
    local &= (longest_km[piece] > 0)[:, None]
    kept = (piece == other) & is_kept[piece] & segments.is_open()
    return replace(segments, local=local & (segments.kmh > 0)).select(kept), kept


def _strong(segments: Segments, is_open: Flags) -> tuple[Ints, Floats]:
    """The strongly connected piece of each vertex, and the length of each piece."""
    arcs = np.vstack([segments.ends[is_open[:, 0]], segments.ends[is_open[:, 1], ::-1]])
    label = components(arcs, len(segments.points), "strong")
    piece, other = label[segments.ends].T
    within = (piece == other) & is_open.any(axis=1)
    return label, np.bincount(piece[within], segments.km[within], label.max() + 1).astype(float)


def through_networks(segments: Segments) -> Ints:
    """The network that each vertex is on, from 0. It is -1 where only local roads lead."""
    label = components(segments.ends[segments.is_through()], len(segments.points))
    passes, network = segments.through_vertices(), np.full(len(label), -1)
    network[passes] = np.unique(label[passes], return_inverse=True)[1]
    return network


def find_links(rest: Segments, network: Ints, name: Callable[[Segments], list[str]]) -> list[Link]:
    """Links between neighbouring networks over the `rest` of the roads, whatever closes them.

    `network` is that of each vertex, or -1. `name` tells what closes some segments.
    """
    ends = np.sort(rest.ends, axis=1)
    is_plain = np.asarray(((rest.kmh > 0) & ~rest.local).all(axis=1))
    cost = np.where(is_plain, 1e-6, rest.km + _CLOSURE_KM)
    order = np.argsort(cost, kind="stable")
    rows = order[distinct(*ends[order].T)[0]]
    shape = len(network), len(network)
    graph = coo_array((cost[rows], tuple(ends[rows].T)), shape).tocsr()
    row_of = coo_array((rows, tuple(ends[rows].T)), shape).tocsr()
    # Grow all the networks at once. Where two meet is the best link between them.
    far, parent, root = dijkstra(
        graph, False, np.flatnonzero(network >= 0), return_predecessors=True, min_only=True
    )
    sides = np.where(root >= 0, network[root.clip(0)], -1)[ends]
    total = far[ends].sum(axis=1) + cost
    meet = np.flatnonzero(sides[:, 0] != sides[:, 1])
    low, high = np.sort(sides[meet], axis=1).T
    order = np.lexsort((total[meet], high, low))
    links = []
    for row in meet[order][run_starts(low[order], high[order])]:
        path = [row]
        for vertex in ends[row]:
            while (before := parent[vertex]) >= 0:
                path.append(row_of[min(before, vertex), max(before, vertex)])
                vertex = before
        closed = np.array([each for each in path if not is_plain[each]], dtype=np.intp)
        one, other = root[ends[row]].tolist()
        links.append(Link(one, other, float(total[row]), name(rest.select(closed))))
    return links

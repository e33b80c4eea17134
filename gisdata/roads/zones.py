"""Private and destination-only roads, which carry only the trips that start or end on them.

Such roads form zones, which end where they meet through traffic, unless the same way goes on.
The graph holds one copy of a zone that can only be left, and one that can only be entered.
So no path leads through a zone, and a plain search finds the best lawful route.
"""

from dataclasses import dataclass

import numpy as np

from gisdata.geodesy import Ints
from gisdata.roads.arrays import components, distinct
from gisdata.roads.segments import Segments


@dataclass(frozen=True, eq=False)
class TripGraph:
    """Arcs between nodes. The first nodes are the vertices, and the rest are copies of them."""

    vertex: Ints
    """The vertex that each node stands at."""
    number: Ints
    """As in `Segments.arcs`. One past the last of those is a step between copies, at no cost."""
    tail: Ints
    head: Ints
    origins: Ints
    destinations: Ints


def trip_graph(segments: Segments, origins: Ints, destinations: Ints) -> TripGraph:
    """The graph for trips between these vertices."""
    size, (number, tail, head) = len(segments.points), segments.arcs()
    is_local, is_through = segments.local.ravel()[number], segments.through_vertices()
    arcs = [(number[~is_local], tail[~is_local], head[~is_local])]
    number, ends = number[is_local], np.column_stack([tail, head])[is_local]
    way = np.where(is_through[ends], segments.way[number // 2, None], -1)
    first, spot = distinct(ends.ravel(), way.ravel())
    vertex, spots = ends.ravel()[first], spot.reshape(-1, 2)
    zone, is_gate = components(spots, len(vertex)), is_through[vertex]
    spot_at = np.full(size, -1)
    spot_at[vertex[~is_gate]] = np.flatnonzero(~is_gate)

    def free(tail: Ints, head: Ints) -> tuple[Ints, Ints, Ints]:
        return np.full(len(tail), segments.kmh.size), tail, head

    vertices, nodes, copies = [np.arange(size)], [], []
    for points, is_leaving in ((origins, True), (destinations, False)):
        inside = spot_at[points] >= 0
        used = np.isin(zone, zone[spot_at[points[inside]]])
        copy = np.where(used, sum(map(len, vertices)) + np.cumsum(used) - 1, -1)
        rows, gates = used[spots[:, 0]], used & is_gate
        arcs.append((number[rows], copy[spots[rows, 0]], copy[spots[rows, 1]]))
        arcs.append(free(*(copy[gates], vertex[gates])[:: 1 if is_leaving else -1]))
        node = points.copy()
        node[inside] = copy[spot_at[points[inside]]]
        vertices.append(vertex[used])
        nodes.append(node)
        copies.append(copy)
    # A trip may also stay within its zone.
    stays = np.flatnonzero(np.isin(copies[1], nodes[1]) & (copies[0] >= 0))
    arcs.append(free(copies[0][stays], copies[1][stays]))
    number, tail, head = (np.concatenate(column) for column in zip(*arcs, strict=True))
    return TripGraph(np.concatenate(vertices), number, tail, head, *nodes)

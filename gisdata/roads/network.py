"""The roads that a truck can both enter and leave, and the separate networks that they form.

Where points lie on separate networks, this also finds the closed roads that would join them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from gisdata.errors import listing
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads import cache
from gisdata.roads.drawing import Lines, map_lines
from gisdata.roads.rules import RAIL_AND_WATER, ROAD_CLASSES
from gisdata.roads.segments import Segments, components, distinct, run_starts
from gisdata.roads.snapping import SegmentIndex

# Added to the length of each closed segment, so that few closures beat short ones.
_CLOSURE_KM = 0.1

_NETWORKS_NAMED = 3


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


@dataclass(frozen=True, eq=False)
class RoadNetwork:
    """Roads ready for routing. `load_roads` makes one."""

    segments: Segments
    pieces: int
    """How many separate networks there are, such as one for each island."""
    dropped_km: float
    """The length of the fragments left out."""
    closed_km: float
    off_road_kmh: float
    classes: Sequence[str]
    """The classes of road, the fastest first. "" is that of a line with none."""
    way_class: Ints
    """Each way's place in `classes`."""
    links: Sequence[Link] = ()
    """What would join the separate networks."""
    steps: Sequence[str] = ()
    """What was read, filtered and joined, in phrases with counts."""

    def describe(self, noun: str = "road") -> str:
        """One line on what was understood."""
        km = self.segments.km
        one_way_km = km[~self.segments.kmh.all(axis=1)].sum()
        pieces = "one network" if self.pieces == 1 else f"{self.pieces:,} separate networks"
        text = f"{km.sum():,.1f} km of {noun} in {pieces}, {one_way_km:,.1f} km of it one-way"
        extras = {
            "only for trips that start or end there": km[~self.segments.is_through()].sum(),
            "by ferry": km[self._is_ferry].sum(),
            "closed to the truck" if noun == "road" else "closed": self.closed_km,
            "of fragments left out": self.dropped_km,
        }
        return text + "".join(f"; {km:,.1f} km {what}" for what, km in extras.items() if km >= 0.05)

    def distance_km(self, points: Floats) -> Floats:
        """The straight distance from each point to the nearest road."""
        return self.index.nearest(points).offset_km

    def lines(self, bounds: Sequence[float], most_vertices: int = 200_000) -> tuple[Lines, Lines]:
        """WGS 84 LineStrings of the roads within west, south, east and north, and their classes.

        East may run past 180. To keep to `most_vertices`, lines are simplified, and the lesser
        classes are left out. A class that is not known is "".
        """
        rank = self.way_class[self.segments.way]
        lines, ranks = map_lines(self.segments, rank, bounds, most_vertices)
        return lines, np.array(self.classes, dtype=object)[ranks]

    @cached_property
    def index(self) -> SegmentIndex:
        """Of the segments that a point may join: nobody boards a ferry at sea."""
        on_land = np.flatnonzero(~self._is_ferry & (self.segments.km > 0))
        return SegmentIndex(self.segments, on_land if len(on_land) else None)

    @cached_property
    def digest(self) -> str:
        return cache.key(*vars(self.segments).values(), self._is_ferry, self.off_road_kmh)

    @property
    def _is_ferry(self) -> Flags:
        return np.asarray((np.array(self.classes) == "ferry")[self.way_class[self.segments.way]])


def describe_split(network: RoadNetwork, places: Mapping[str, tuple[Sequence[str], Floats]]) -> str:
    """Sentences on the points off the main network, or "". `places` holds names and points."""
    points = np.vstack([np.empty((0, 2)), *(points for _, points in places.values())])
    of_vertex = through_networks(network.segments)
    piece = _networks_of(network.segments, of_vertex, network.index.nearest(points).segment)
    pieces, first, counts = np.unique(piece, return_index=True, return_counts=True)
    if len(pieces) < 2:
        return ""
    main, *others = pieces[np.lexsort((first, -counts))].tolist()
    section = np.repeat(list(places), [len(names) for names, _ in places.values()])
    names = np.array([name for names, _ in places.values() for name in names], dtype=object)

    def who(networks: list[int]) -> str:
        found = {each: names[np.isin(piece, networks) & (section == each)] for each in places}
        return " and ".join(f"{listing(n)} in {each}" for each, n in found.items() if len(n))

    classes = set(network.classes)
    text = f"The points lie on {len(pieces):,} separate networks, with no route between them."
    for other in others[:_NETWORKS_NAMED]:
        text += f" Cut off from the rest: {who([other])}."
        if closures := _closures(network, of_vertex, main, other):
            one, many = "A road closed to the truck", "Roads closed to the truck"
            if classes & {*RAIL_AND_WATER} and not classes & {*ROAD_CLASSES}:
                one, many = "A closed line", "Closed lines"
            text += f" {many if closures[1:] else one} would join them: {listing(closures, 4)}."
        else:
            text += " No road in the data joins them: add it if one is missing."
    if rest := others[_NETWORKS_NAMED:]:
        text += f" Also cut off: {who(rest)}."
    return text


def _networks_of(segments: Segments, of_vertex: Ints, segment: Ints) -> Ints:
    """The network of each `segment`. A private road between two counts to the one most used."""
    count, is_inner = of_vertex.max() + 1, of_vertex[segments.ends] < 0
    zone = components(segments.ends[is_inner.all(axis=1)], len(of_vertex))
    gates = segments.ends[is_inner[:, 0] != is_inner[:, 1]]

    def best(order: Ints) -> Ints:
        """Of the networks that each segment leads to, the last in this order."""
        rank = np.where(of_vertex >= 0, np.argsort(order)[of_vertex], -1)
        of_zone = np.full(len(zone), -1)
        np.maximum.at(of_zone, zone[gates].ravel(), rank[gates].max(axis=1).repeat(2))
        reached = np.where(rank >= 0, rank, of_zone[zone])
        return np.asarray(order[reached[segments.ends[segment]].max(axis=1)])

    high, low = best(np.arange(count)), best(np.arange(count)[::-1])
    return best(np.argsort(np.bincount(high[high == low], minlength=count), kind="stable"))


def _closures(network: RoadNetwork, of_vertex: Ints, start: int, end: int) -> list[str]:
    """What closes the least road between two networks, which may lead over others."""
    links = {
        (min(pair), max(pair)): link
        for link in network.links
        for pair in [of_vertex[[link.one, link.other]].tolist()]
    }
    if not links:
        return []
    costs = [link.cost for link in links.values()]
    graph = coo_array((costs, tuple(np.array(list(links)).T)), (network.pieces,) * 2)
    parent = dijkstra(graph.tocsr(), False, start, return_predecessors=True)[1]
    closures = []
    while (before := int(parent[end])) >= 0:
        closures += links[min(before, end), max(before, end)].closures
        end = before
    return closures

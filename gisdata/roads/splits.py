"""Points that lie on separate networks, and what would join them."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from gisdata.errors import listing
from gisdata.geodesy import Floats, Ints
from gisdata.roads.arrays import components
from gisdata.roads.network import RoadNetwork
from gisdata.roads.pieces import through_networks
from gisdata.roads.rules import RAIL_AND_WATER, ROAD_CLASSES
from gisdata.roads.segments import Segments

_NETWORKS_NAMED = 3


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

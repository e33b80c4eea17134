"""Private roads, and separate networks."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

from gisdata.roads import search
from gisdata.roads.network import describe_split
from tests.gisdata.roads.helpers import (
    BYPASS,
    CLOSED,
    NODES,
    ROAD,
    at,
    layer,
    load,
    near,
    osm_xml,
    road_and_bypass,
    routes,
    there_and_back,
)
from tests.gisdata.roads.test_routes import length_km

PRIMARY = {"highway": "primary"}


@pytest.fixture
def read(tmp_path):
    def read(nodes, ways, node_tags=None, **rules):
        (tmp_path / "town.osm").write_text(osm_xml(nodes, ways, node_tags))
        return load(tmp_path / "town.osm", **rules)

    return read


@pytest.mark.parametrize("access", ["private", "destination"])
def test_a_private_road_carries_its_own_trips_and_no_others(access):
    network = load(road_and_bypass(access=[access, None]))
    assert there_and_back(network) == near(CLOSED)
    points = [(1, 0), (3, 0), (0, 1), (4, 1)]
    expected = [[0, 2, 2, 4], [2, 0, 4, 2], [2, 4, 0, 8], [4, 2, 8, 0]]
    assert routes(network, points, points).km == near(expected)
    assert "4.0 km only for trips that start or end there" in network.describe()


def test_a_neighbour_s_private_road_is_no_short_cut():
    own, ring, short_cut = [(-1, 0), (0, 0)], [NODES[n] for n in BYPASS], [(0, 0), (4, 0)]
    roads = layer(own, ring, short_cut, access=["private", None, "private"])
    assert routes(load(roads), [(-1, 0)], [(4, 0)]).km == near([[11]])
    one_road = layer([(-1, 0), *short_cut], ring, access=["private", None])
    assert routes(load(one_road), [(-1, 0)], [(4, 0)]).km == near([[5]])


def test_a_yard_behind_a_private_gate_is_reached_and_not_crossed(read):
    gate = {"barrier": "gate", "access": "private"}
    ways = [(ROAD, PRIMARY), (BYPASS, PRIMARY), ((1, 6, 7), {"highway": "service"})]
    network = read({**NODES, 6: (-1, 0), 7: (-3, 0)}, ways, {2: gate, 6: gate})
    assert there_and_back(network) == near(CLOSED)
    found = routes(network, [(-3, 0)], [(0, 3), (4, 0)], tortuosity=2)
    assert found.km == near([[6, 13]])
    assert length_km(found.lines([0, 0], [0, 1])) == near([6, 13])


def test_a_closed_road_between_two_junctions_captures_no_point():
    roads = layer([(0, 0), (4, 0)], [NODES[n] for n in BYPASS], hgv=["no", None])
    assert routes(load(roads), [(1, 0.5)], [(4, 0)]).km == near([[10.5]])


def test_an_estate_with_only_private_roads():
    assert there_and_back(load(road_and_bypass(access="private"))) == near([4, 4])


@pytest.mark.parametrize("seed", range(6))
def test_random_estates_agree_with_a_search_for_each_pair(seed, monkeypatch):
    """The second method opens, for each pair, the public roads and the two points' own estates."""
    monkeypatch.setattr(search, "_PAIRS_A_VERTEX", 10**6 * (seed % 2))
    draw = np.random.default_rng(seed)
    spot = {n: n + draw.uniform(-0.3, 0.3, 2) for n in np.ndindex(7, 7)}
    edges = list(nx.grid_2d_graph(7, 7).edges)
    access = draw.choice(["yes", "private"], len(edges), p=[0.6, 0.4])
    oneway = draw.random(len(edges)) < 0.15
    graph = nx.DiGraph()
    for (u, v), kind, one in zip(edges, access, oneway, strict=True):
        for arc in [(u, v), (v, u)][: 2 - one]:
            graph.add_edge(*arc, km=np.hypot(*(spot[u] - spot[v])), access=kind)
    graph = graph.subgraph(max(nx.strongly_connected_components(graph), key=len))
    public = graph.edge_subgraph(e for e in graph.edges if graph.edges[e]["access"] == "yes")
    core = max(nx.strongly_connected_components(public), key=len)
    inner = graph.subgraph(set(graph) - core).to_undirected()

    def km(start, end):
        own = {n for p in (start, end) if p in inner for n in nx.node_connected_component(inner, p)}

        def weight(u, v, edge):
            is_public = edge["access"] == "yes" and {u, v} <= core
            return edge["km"] if is_public or {u, v} & own else None

        # A trip leaves its own estate once, and enters the other once.
        states = nx.DiGraph()
        for u, v, edge in graph.edges(data=True):
            if (cost := weight(u, v, edge)) is not None:
                for stage in {True: [1], False: [0, 2]}[u in core]:
                    after = (1 if stage < 2 else None) if v in core else stage + (stage == 1)
                    states.add_edge((u, stage), (v, after), weight=cost)
        states.add_node(source := (start, int(start in core)))
        reach = nx.single_source_dijkstra_path_length(states, source)
        return min(reach.get((end, stage), np.inf) for stage in range(3))

    nodes = [*sorted(inner)[:6], *sorted(core)[::8]]
    lines = [[spot[u], spot[v]] for u, v in edges]
    network = load(layer(*lines, access=access, oneway=oneway), min_network_km=999)
    points = [spot[n] for n in nodes]
    found = routes(network, points, points[1:])
    assert found.km == near([[km(a, b) for b in nodes[1:]] for a in nodes])
    origin, destination = np.nonzero(np.isfinite(found.km))
    assert length_km(found.lines(origin, destination)) == near(found.km.ravel())


LINE = {1: (0, 0), 2: (30, 0), 3: (31, 0), 4: (60, 0)}
PLACES = {"supply": (["Ash", "Birch", "Cedar"], at((1, 0), (9, 0), (50, 0)))}


@pytest.mark.parametrize(
    ("tags", "node_tags", "closure"),
    [
        (
            {**PRIMARY, "motor_vehicle": "no"},
            {},
            "way 2 (motor_vehicle=no) at 0.00000°N 20.26949°E",
        ),
        ({**PRIMARY, "maxweight": "7.5"}, {}, "way 2 (maxweight=7.5)"),
        ({**PRIMARY, "access": "private"}, {}, "way 2 (access=private)"),
        ({**PRIMARY, "oneway": "yes"}, {}, "way 2 (one-way)"),
        ({"route": "ferry"}, {}, "way 2 (a ferry: set ferries = true)"),
        (PRIMARY, {3: {"barrier": "block"}}, "(barrier=block)"),
        ({"highway": "steps"}, {}, "No road in the data joins them"),
    ],
)
def test_what_would_join_two_networks_is_named(read, tags, node_tags, closure):
    ways = [((1, 2), PRIMARY), ((2, 3), tags), ((3, 4), PRIMARY)]
    network = read(LINE, ways, node_tags, weight_t=40)
    assert np.isinf(routes(network, [(1, 0)], [(50, 0)]).km).all()
    text = describe_split(network, PLACES)
    assert "2 separate networks" in text
    assert "the rest: Cedar in supply." in text
    assert text.count(closure) == 1
    assert describe_split(network, {"supply": (["Ash", "Birch"], at((1, 0), (9, 0)))}) == ""


def test_closures_in_a_row_with_a_network_and_a_fragment_between():
    stops = [0, 30, 31, 33, 34, 64, 65, 95]
    lines = [[(a, 0), (b, 0)] for a, b in pairwise(stops)]
    network = load(layer(*lines, hgv=["yes", "no"] * 3 + ["yes"]))
    text = describe_split(network, {"sites": (["A", "B"], at((1, 0), (90, 0)))})
    assert [f"feature {n} " in text for n in range(1, 8)] == [False, True] * 3 + [False]


@pytest.mark.parametrize("side", [(1, 0), (50, 0)])
def test_a_point_on_a_private_road_between_two_networks_reaches_both(read, side):
    ways = [((1, 2), PRIMARY), ((2, 3), {**PRIMARY, "access": "private"}), ((3, 4), PRIMARY)]
    network = read(LINE, ways)
    assert routes(network, [(30.5, 0)], [side]).km == near([[abs(30.5 - side[0])]])
    assert describe_split(network, {"sites": (["A", "B"], at((30.5, 0), side))}) == ""

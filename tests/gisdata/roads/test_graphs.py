import networkx as nx
import osmnx as ox
import pytest
import shapely

from gisdata.errors import InputError
from tests.gisdata.roads.helpers import (
    BACKWARD,
    BYPASS,
    CLOSED,
    NODES,
    ROAD,
    at,
    load,
    near,
    osm_xml,
    routes,
    there_and_back,
)


@pytest.fixture
def graph(tmp_path):
    """A simplified graph with a one-way road, a bypass and a dead end at either junction."""
    nodes = {**NODES, 6: (-1, 0), 7: (5, 0)}
    ways = [(way, {"highway": "primary"}) for way in (BYPASS, (6, 1), (3, 7))]
    ways.append((ROAD, {"highway": "primary", "oneway": "-1"}))
    (tmp_path / "town.osm").write_text(osm_xml(nodes, ways))
    return ox.graph_from_xml(tmp_path / "town.osm")


def bare_graph(*edges):
    graph = nx.MultiDiGraph(crs="EPSG:4326")
    for node, (x, y) in zip("ab", at((0, 0), (4, 0)), strict=True):
        graph.add_node(node, x=x, y=y)
    graph.add_edges_from(edges)
    return graph


@pytest.mark.parametrize(
    "form",
    [
        lambda graph: graph,
        ox.project_graph,
        ox.convert.to_undirected,
        lambda graph: ox.graph_to_gdfs(graph, nodes=False),
    ],
    ids=["simplified", "projected", "undirected", "edge layer"],
)
def test_forms_of_a_graph(graph, form):
    network = load(form(graph))
    assert there_and_back(network) == pytest.approx(BACKWARD, rel=0.005)
    assert network.describe().startswith("16.0 km of road in one network, 4.0 km of it one-way")
    assert network.distance_km(at((2, 3.5))) == near([0.5])


@pytest.mark.parametrize("name", ["town.graphml", "town.graphml.gz"])
def test_graphml_of_a_projected_graph(graph, tmp_path, name):
    ox.save_graphml(ox.project_graph(graph), tmp_path / name)
    assert there_and_back(load(tmp_path / name)) == near(there_and_back(load(graph)))


def test_parallel_edges_keep_their_own_lengths_and_speeds():
    graph = bare_graph(
        ("a", "b", {"length": 5000, "maxspeed": "10"}),
        ("a", "b", {"length": 8000, "speed_kph": 80}),
        ("b", "a", {"highway": ["motorway", "residential"]}),
        ("a", "a", {"length": 300}),
    )
    assert there_and_back(load(graph)) == near([5, 4])
    assert there_and_back(load(graph), route="fastest") == near([8, 4])
    assert there_and_back(load(graph), "hours") == near([0.5, 4 / 25])


def test_limits_on_edges_and_geometry_drawn_backwards():
    bypass = shapely.LineString(at(*(NODES[node] for node in BYPASS)))
    graph = bare_graph(
        ("a", "b", {"maxweight": ["7.5", "30"]}),
        ("a", "b", {"geometry": bypass}),
        ("b", "a", {"geometry": bypass}),
    )
    network = load(graph, weight_t=20)
    assert there_and_back(network) == near(CLOSED)
    assert routes(network, [(1, 3)], [(0, 0)]).km == near([[4]])


def test_unusable_graphs(graph, tmp_path):
    with pytest.raises(InputError, match="lack an x or a y: c"):
        load(bare_graph(("a", "c")))
    with pytest.raises(InputError, match="no road"):
        load(nx.MultiDiGraph())
    projected = ox.project_graph(graph)
    crs = projected.graph.pop("crs")
    with pytest.raises(InputError, match="do not fit the CRS"):
        load(projected)
    assert load(projected, crs=crs.to_string()).pieces == 1
    for name in ("bad.graphml", "bad.graphml.gz"):
        (tmp_path / name).write_text("<graphml><graph")
        with pytest.raises(InputError, match=name):
            load(tmp_path / name)

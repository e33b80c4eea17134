import itertools

import geopandas as gpd
import networkx as nx
import numpy as np
import pytest
import shapely
from pyproj import Geod

from gisdata.roads import find_routes, search
from tests.gisdata.roads.helpers import at, layer, load, near, road_and_bypass, routes

GEOD = Geod(ellps="WGS84")


def length_km(lines):
    return np.array([GEOD.geometry_length(line) for line in lines]) / 1000


def in_degrees(*lines):
    return gpd.GeoDataFrame(geometry=[shapely.LineString(line) for line in lines], crs=4326)


def test_points_join_along_an_edge_with_winding_legs():
    network = load(layer([(0, 0), (10, 0)]), speeds_kmh={"default": 40, "off_road": 10})
    found = routes(network, [(2, 1)], [(7, -0.5), (12, 0)], tortuosity=2)
    assert found.km == near([[2 + 5 + 1, 2 + 8 + 4]])
    assert found.hours == near([[3 / 10 + 5 / 40, 6 / 10 + 8 / 40]])
    assert found.origin_offset_km == near([1])
    assert found.destination_offset_km == near([0.5, 2])
    [line] = found.lines([0], [0])
    assert shapely.get_coordinates(line) == pytest.approx(at((2, 1), (2, 0), (7, 0), (7, -0.5)))


def test_two_points_on_one_edge_of_a_one_way_loop():
    network = load(layer([(0, 0), (4, 0), (4, 3), (0, 3), (0, 0)], oneway=["yes"]))
    points = [(1, 0), (3, 0)]
    assert routes(network, points, points).km == near([[0, 2], [12, 0]])


def test_neighbours_far_from_the_road_go_direct():
    network = load(layer([(0, 0), (20, 0)]), speeds_kmh={"off_road": 10})
    found = routes(network, [(1, 3)], [(1, 3), (6.9, 3), (7.1, 3)], tortuosity=1.5)
    assert found.km == near([[0, 1.5 * 5.9, 1.5 * 6 + 6.1]])
    assert found.hours[0, 1] == near(1.5 * 5.9 / 10)
    assert shapely.get_num_points(found.lines([0, 0, 0], [0, 1, 2])).tolist() == [2, 2, 5]


def test_kilometres_and_hours_come_from_one_path():
    network = load(road_and_bypass(maxspeed=[10, 100]))
    for route, km, hours in (("shortest", 4, 0.4), ("fastest", 10, 0.1)):
        found = routes(network, [(0, 0)], [(4, 0)], route=route)
        assert (found.km[0, 0], found.hours[0, 0]) == near([km, hours])
    found = routes(network, [(0, 0)], [(4, 0), (0, 3)], route="fastest", max_km=5)
    assert found.km == near([[np.inf, 3]])
    assert found.hours == near([[np.inf, 0.03]])
    with pytest.raises(ValueError, match="with a route"):
        found.lines([0], [0])


def test_of_equally_short_routes_the_faster_wins():
    for speeds in ([20, 50], [50, 20]):
        roads = layer([(0, 0), (4, 3), (8, 0)], [(0, 0), (4, -3), (8, 0)], maxspeed=speeds)
        assert routes(load(roads), [(0, 0)], [(8, 0)]).hours == near([[0.2]])


def test_without_roads():
    found = routes(
        None, [(0, 0)], [(3, 4), (6, 8), (0, 0)], tortuosity=2, max_km=15, straight_kmh=40
    )
    assert found.km == near([[10, np.inf, 0]])
    assert found.hours == near([[0.25, np.inf, 0]])
    assert length_km(found.lines([0, 0], [0, 2])) == near([5, 0])
    loads = found.loads([0, 0, 0], [0, 0, 2], [1, 2, 4])
    assert loads[["amount", "km", "on_road"]].to_numpy(float) == near([[3, 10, 0]])


@pytest.mark.parametrize("latitude", [0, 45, -70, 88])
def test_straight_trips_are_geodesics_to_a_centimetre(latitude):
    draw = np.random.default_rng(0)
    points = np.vstack(
        [draw.uniform(-8, 2, (80, 2)) + np.array([178, latitude]), [(-2, -latitude)]]
    )
    metres = GEOD.inv(*np.broadcast_arrays(*points.T[:, :, None], *points.T[:, None]))[2]
    assert np.abs(1000 * find_routes(None, points, points, tortuosity=1).km - metres).max() < 0.01


def test_loads_on_part_edges_in_both_directions():
    network = load(layer([(0, 0), (3, 0), (10, 0)]))
    found = routes(network, [(1, 0), (9, 1)], [(6, 0), (4, 0)], tortuosity=2)
    loads = found.loads([0, 1], [0, 1], [10, 5])
    rows = sorted(loads[["amount", "km", "on_road"]].to_numpy(float).round(3).tolist())
    assert rows == [[5, 2, 0], [5, 3, 1], [10, 3, 1], [15, 2, 1]]
    assert loads.crs == "EPSG:4326"


@pytest.mark.parametrize("roads", [None, road_and_bypass()])
def test_nothing_to_route_or_to_draw(roads):
    network = None if roads is None else load(roads)
    assert routes(network, [], [(0, 0)]).km.shape == (0, 1)
    found = routes(network, [(1, 0)], [(1, 0), (3, 0)])
    assert len(found.lines([], [])) == 0
    for trips in (([], [], []), ([0], [0], [5]), ([0], [1], [0])):
        loads = found.loads(*trips)
        assert loads.empty
        assert list(loads) == ["amount", "km", "on_road", "geometry"]
    assert shapely.get_num_points(found.lines([0], [0])).tolist() == [2]


def test_across_the_180th_meridian():
    roads = in_degrees([(179.8, 0), (180, 0)], [(-180, 0), (-179.8, 0)], [(179.9, 1), (-179.9, -1)])
    ends = np.array([(179.9, 0)]), np.array([(-179.9, 0), (-179.9, -1)])
    assert np.isinf(find_routes(load(roads), *ends).km[0, 1])
    found = find_routes(load(roads, join_crossings=True), *ends)
    assert found.km == near([[22.2639, 11.13195 + GEOD.inv(180, 0, -179.9, -1)[2] / 1000]])
    for line in (*found.lines([0, 0], [0, 1]), *found.loads([0], [0], [1]).geometry):
        assert line.bounds[2] - line.bounds[0] < 1


def test_nearest_spot_on_a_network_that_spans_a_continent():
    draw = np.random.default_rng(0)
    corners = np.column_stack([np.linspace(-10, 140, 30), draw.uniform(55, 72, 30)])
    town = corners[9] + draw.normal(0, 0.01, (300, 2))
    points = corners[draw.integers(0, 30, 25)] + draw.normal(0, 1, (25, 2))
    marks = [np.array(GEOD.npts(*a, *b, 1500)) for a, b in itertools.pairwise(corners)]
    marks = np.vstack([*marks, corners, town])
    expected = [GEOD.inv(*np.broadcast_arrays(*p, *marks.T))[2].min() / 1000 for p in points]
    network = load(in_degrees(corners, [corners[9], *town]))
    assert network.distance_km(points) == pytest.approx(expected, abs=0.05)


def random_town(seed, side=9):
    """A layer of streets, some one-way, missing or doubled, and the same as a NetworkX graph."""
    draw = np.random.default_rng(seed)
    jitter = 0.3 * (seed % 3 > 0)
    spot = {n: n + draw.uniform(-jitter, jitter, 2) for n in np.ndindex(side, side)}
    graph, rows = nx.MultiDiGraph(), []
    for u, v in [*nx.grid_2d_graph(side, side).edges] * 2:
        if draw.random() < 0.6:
            bends = (spot[u] + spot[v]) / 2 + draw.uniform(-0.1, 0.1, (draw.integers(3), 2))
            line, kmh = [spot[u], *bends, spot[v]], draw.choice([20, 50, 90])
            oneway = draw.choice([0, 0, 1, -1])
            km = GEOD.line_length(*at(*line).T) / 1000
            for a, b in {0: [(u, v), (v, u)], 1: [(u, v)], -1: [(v, u)]}[oneway]:
                graph.add_edge(a, b, km=km, hours=km / kmh)
            rows.append((line, oneway, kmh))
    lines, oneway, kmh = zip(*rows, strict=True)
    nodes = sorted(max(nx.strongly_connected_components(graph), key=len))
    return layer(*lines, oneway=oneway, maxspeed=kmh), graph, {n: spot[n] for n in nodes}


@pytest.fixture(params=[0, 4, 10**6], ids=["whole", "shrunk", "shrunk to the last"])
def _every_depth(request, monkeypatch):
    monkeypatch.setattr(search, "_PAIRS_A_VERTEX", request.param)
    monkeypatch.setattr(search, "_PAIRS_AT_ONCE", 300)
    monkeypatch.setattr(search, "_CELLS", 400)


@pytest.mark.usefixtures("_every_depth")
@pytest.mark.parametrize("seed", range(6))
def test_random_towns_agree_with_networkx(seed):
    roads, graph, spots = random_town(seed)
    route, measure = [("shortest", "km"), ("fastest", "hours")][seed % 2]
    draw, nodes = np.random.default_rng(seed), list(spots)
    origins, destinations = (
        [nodes[i] for i in draw.choice(len(nodes), n)] for n in (9, 4 + 2 * seed)
    )
    ends = [spots[n] for n in origins], [spots[n] for n in destinations]
    found = routes(load(roads), *ends, route=route)
    reach = [nx.single_source_dijkstra_path_length(graph, n, weight=measure) for n in origins]
    assert getattr(found, measure) == near([[row[n] for n in destinations] for row in reach])
    limited = routes(load(roads), *ends, route=route, max_km=5.5)
    assert limited.km == near(np.where(found.km <= 5.5, found.km, np.inf))


@pytest.mark.usefixtures("_every_depth")
@pytest.mark.parametrize("seed", range(4))
def test_lines_and_loads_add_up_to_the_distances(seed):
    draw = np.random.default_rng(seed)
    ends = draw.uniform(-1, 9, (8, 2)), draw.uniform(-1, 9, (3 + 2 * seed, 2))
    found = routes(load(random_town(seed)[0]), *ends, route=("shortest", "fastest")[seed % 2])
    origin, destination = np.nonzero(np.isfinite(found.km))
    km, amounts = found.km[origin, destination], draw.uniform(1, 9, len(origin))
    assert length_km(found.lines(origin, destination)) == near(km)
    loads = found.loads(origin, destination, amounts)
    assert loads.amount @ loads.km == pytest.approx(amounts @ km, rel=1e-9)
    assert length_km(loads.geometry) == near(loads.km)
    assert set(loads.geom_type) == {"LineString"}


@pytest.mark.usefixtures("_every_depth")
def test_islands_with_one_point_each():
    roads = layer(*([(x, y) for x in range(30)] for y in (0, 9)))
    points = [(3, 0), (5, 9)]
    found = routes(load(roads), points, points)
    assert found.km == near([[0, np.inf], [np.inf, 0]])
    assert length_km(found.lines([0, 1], [0, 1])) == near([0, 0])

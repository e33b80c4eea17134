"""Distances on real roads, beside reference figures and beside OSMnx with NetworkX."""

import networkx as nx
import numpy as np
import osmium
import osmnx as ox
import pandas as pd
import pytest

from gisdata.roads import find_routes
from tests.gisdata.roads.helpers import load

MAIN = ("motorway", "trunk", "primary", "secondary", "tertiary")
MINOR = ("unclassified", "residential", "living_street", "service", "road")
CLASSES = {*MAIN, *(f"{name}_link" for name in MAIN), *MINOR}
OPEN = {"yes", "designated", "permissive"}
"""For through traffic, which is all that is compared."""
THROUGH = (None, "yes", "permissive")


def test_johor(reference):
    folder = reference / "data" / "malaysia"
    mills = pd.read_csv(folder / "universal_mill_list.csv", index_col="UML_ID")
    origins, destinations = (
        mills.loc[[f"PO100000{n}" for n in numbers], ["Longitude", "Latitude"]].to_numpy()
        for numbers in ((3879, 3890, 6363, 7581), (3888, 1313, 8382, 3836))
    )
    for join_crossings, last in ((False, 171.6), (True, 34.7)):
        network = load(folder / "MYS_routes.geojson", join_crossings=join_crossings)
        km = find_routes(network, origins, destinations).km.diagonal()
        assert km == pytest.approx([88.2, 25.2, 53.0, last], abs=0.05)


def is_open(tags, otherwise=True):
    keys = ("hgv", "motor_vehicle", "vehicle", "access")
    value = next((tags[key] for key in keys if tags.get(key, "unknown") != "unknown"), None)
    if "hgv" not in tags and tags.get("motorcar", "yes") not in OPEN:
        return False
    return otherwise if value is None else bool(OPEN & set(value.split(";")))


def is_passable(tags):
    solid = (
        "bollard",
        "block",
        "chain",
        "cycle_barrier",
        "fence",
        "wall",
        "debris",
        "log",
        "turnstile",
    )
    return is_open(tags, tags["barrier"] not in solid and tags.get("locked") != "yes")


def direction(tags):
    """A oneway value that OSMnx understands, or None for a way that a truck may not use."""
    unfit = tags.get("area") == "yes" or tags.get("service") == "emergency_access"
    unfit |= tags.get("smoothness") == "impassable" or tags.get("service") == "private"
    if tags["highway"] not in CLASSES or unfit or not is_open(tags):
        return None
    for side, oneway in ((":backward", "yes"), (":forward", "-1")):
        if not is_open({k.removesuffix(side): v for k, v in tags.items() if k.endswith(side)}):
            return oneway
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    return tags.get("oneway", "yes" if implied else "no")


def write_truck_roads(source, target):
    """The ways that a truck may use, less their segments at barriers, as XML for OSMnx."""
    barred, places, ways = set(), {}, []
    items = osmium.FileProcessor(source).with_locations()
    for item in items.with_filter(osmium.filter.KeyFilter("highway", "barrier")):
        tags = dict(item.tags)
        if item.is_node() and "barrier" in tags and not is_passable(tags):
            barred.add(item.id)
        if item.is_way() and "highway" in tags and (oneway := direction(tags)):
            ways.append(([], oneway))
            for node in item.nodes:
                if node.location.valid() and node.ref not in barred:
                    places[node.ref] = node.lon, node.lat
                    ways[-1][0].append(node.ref)
                else:
                    ways.append(([], oneway))
    with osmium.SimpleWriter(target) as writer:
        for ref, place in places.items():
            writer.add_node(osmium.osm.mutable.Node(id=ref, location=place))
        for i, (refs, oneway) in enumerate(ways):
            writer.add_way(osmium.osm.mutable.Way(id=i + 1, nodes=refs, tags={"oneway": oneway}))


def compare(graph, network, tolerance):
    """Check trips between random nodes, and return NetworkX's kilometres."""
    core = sorted(max(nx.strongly_connected_components(graph), key=len))
    nodes = np.random.default_rng(0).choice(core, 150, replace=False).tolist()
    reach = [nx.single_source_dijkstra_path_length(graph, n, weight="length") for n in nodes[:8]]
    expected = np.array([[metres[n] for n in nodes] for metres in reach]) / 1000
    points = np.array([(graph.nodes[n]["x"], graph.nodes[n]["y"]) for n in nodes])
    assert find_routes(network, points[:8], points).km == pytest.approx(expected, rel=tolerance)
    return expected[:, :8]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heidelberg.osm.pbf", "andorra.osm.pbf", "north-bayreuth.osm.gz"])
def test_extracts_agree_with_osmnx_and_networkx(reference, tmp_path, name):
    source = reference / "data" / "osm" / name
    write_truck_roads(source, tmp_path / "truck.osm")
    graph = ox.graph_from_xml(tmp_path / "truck.osm", simplify=False, retain_all=True)
    km = compare(graph, load(source), tolerance=0.005)
    assert not np.allclose(km, km.T, rtol=0.001), "one-way streets should matter on these trips"


@pytest.mark.slow
def test_every_point_in_a_town_with_private_roads_reaches_every_other(reference):
    network = load(reference / "data" / "osm" / "heidelberg.osm.pbf", weight_t=40, width_m=2.55)
    points = np.random.default_rng(0).uniform((8.64, 49.37), (8.72, 49.43), (1000, 2))
    assert np.isfinite(find_routes(network, points, points).km).all()


def test_graphml_agrees_with_networkx(reference):
    source = reference / "data" / "osm" / "simpl_balikpapan_kota_drive.graphml"
    graph = ox.load_graphml(source)
    edges = graph.edges(keys=True, data="access")
    graph.remove_edges_from([edge for *edge, access in edges if access not in THROUGH])
    assert compare(graph, load(source), tolerance=1e-6).any()

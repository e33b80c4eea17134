"""A tag that may close a line is obeyed, or counted in a warning, in every kind of source."""

import json
from html import escape

import networkx as nx
import osmnx as ox
import pytest
from shapely import Point

from gisdata.errors import InputError
from gisdata.roads import RoadRules
from gisdata.roads.access import Access
from gisdata.roads.tags import Driver, node_tags, way_tags
from gisdata.roads.ways import tidy
from tests.gisdata.roads.helpers import (
    BACKWARD,
    BYPASS,
    CLOSED,
    FORWARD,
    NODES,
    OPEN,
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

TRUCK = {"weight_t": 40, "height_m": 4, "width_m": 2.55, "length_m": 16.5}
PRIMARY, RIVER, RAIL = {"highway": "primary"}, {"waterway": "river"}, {"railway": "rail"}
SHUT, LOCAL, FREE, COUNTED = "shut", "local", "free", "counted"


def tags_of(text):
    return dict(tag.split("=", 1) for tag in text.split(" + ") if tag)


@pytest.fixture
def extract(tmp_path):
    def write(usual, own=(), node=(), more=(), nodes=()):
        own = {key: escape(value) for key, value in dict(own).items()}
        ways = [(ROAD, usual | own), (BYPASS, usual), *more]
        path = tmp_path / "lines.osm"
        path.write_text(osm_xml(NODES | dict(nodes), ways, {2: dict(node)}))
        return path

    return write


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("hgv:conditional=no @ (weight>7.5)", SHUT),
        ("vehicle:conditional=none @ weight > 7,5 t", SHUT),
        ("access:conditional=no @ (length>12 AND weight>=40)", SHUT),
        ("motor_vehicle:conditional=no @ (Sa;Su); no @ (height>3.5)", SHUT),
        ("hgv:conditional=no @ (weight>40)", FREE),
        ("hgv:conditional=no @ (weight>44 AND 22:00-06:00)", FREE),
        ("hgv=yes + vehicle:conditional=no @ (weight>7.5)", FREE),
        ("hgv=no + hgv:conditional=yes @ (weight<44)", FREE),
        ("hgv=no + hgv:conditional=yes @ (06:00-11:00)", SHUT),
        ("hgv=no + hgv:conditional=yes @ delivery", LOCAL),
        ("hgv:conditional=delivery @ (weightrating>12)", LOCAL),
        ("maxweightrating:goods=3.5", SHUT),
        ("maxgcweight=12", SHUT),
        ("maxheight:hgv=3.5", SHUT),
        ("maxweight:bus=12", FREE),
        ("goods=no", SHUT),
        ("goods=yes + motor_vehicle=no", SHUT),
        ("hgv:lanes=no|no", SHUT),
        ("hgv:lanes=no|yes", FREE),
        ("maxheight:lanes=3.5|3.8", SHUT),
        ("maxheight:lanes=3.5|4.5", FREE),
        ("maxweight=7.5 + maxweight:conditional=no @ destination", LOCAL),
        ("maxweight=7.5 + maxweight:conditional=none @ (agricultural;delivery)", LOCAL),
        ("maxweight=7.5 + maxweight:conditional=none @ agricultural", SHUT),
        ("maxweight=7.5 + maxweight:conditional=12 @ delivery", SHUT),
        ("maxweight=7.5 + maxweight:hgv:conditional=none @ delivery", LOCAL),
        ("maxweight=7.5 + maxweight:destination=none", LOCAL),
        ("maxweight=7.5 + hgv:conditional=destination @ (weight>7.5)", LOCAL),
        ("maxweight=30 + hgv:conditional=destination @ (weight>7.5)", SHUT),
        ("maxweight=7.5 + maxweight:destination=none + maxheight=3", SHUT),
        ("hgv:conditional=no @ (22:00-06:00)", COUNTED),
        ("access:conditional=no @ (7:30-19:00 AND weight>7.5)", COUNTED),
        ("maxweight:conditional=7.5 @ (Mar-Apr)", COUNTED),
        ("maxweight:conditional=44 @ wet", FREE),
        ("oneway:conditional=yes @ (07:00-09:00)", COUNTED),
        ("maxaxleload=8", COUNTED),
        ("maxaxleload=13", FREE),
        ("maxheight=below_default", COUNTED),
        *((tag, COUNTED) for tag in ("ford=yes", "seasonal=winter", "trailer=no", "4wd_only=yes")),
        ("construction=minor + ford=no + opening_hours=24/7", FREE),
    ],
)
def test_restrictions_on_a_road(text, expected):
    driver = Driver(RoadRules(**TRUCK))
    found = driver.passage(tidy(way_tags((PRIMARY | tags_of(text)).items())))
    assert (found.kmh, found.local) == (
        (0, 0) if expected == SHUT else (60, 60),
        (expected == LOCAL,) * 2,
    )
    assert bool(found.undecided) == (expected == COUNTED)
    assert not driver.unread


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((f"barrier={kind}", SHUT) for kind in ("yes", "ditch", "guard_rail", "shrub")),
        ("barrier=stile + access=yes", SHUT),
        ("barrier=shrub + hgv=yes", FREE),
        ("barrier=bollard + access=yes", COUNTED),
        ("barrier=lift_gate", FREE),
        ("barrier=gate + hgv:conditional=no @ (weight>7.5)", SHUT),
        ("barrier=gate + opening_hours=06:00-18:00", COUNTED),
        ("barrier=kerb + kerb=lowered", FREE),
        ("barrier=kerb + kerb=raised", SHUT),
        ("barrier=height_restrictor", COUNTED),
        ("maxgcweight=12", SHUT),
        ("ford=yes", COUNTED),
        ("hgv=no", COUNTED),
    ],
)
def test_restrictions_on_a_node(text, expected):
    (access, _), undecided = Driver(RoadRules(**TRUCK)).barrier(node_tags(tags_of(text).items()))
    assert access == (Access.CLOSED if expected == SHUT else Access.PUBLIC)
    assert bool(undecided) == (expected == COUNTED)


def test_an_unknown_barrier_is_closed_and_named(extract):
    warnings = []
    network = load(extract(PRIMARY, node={"barrier": "shrub"}), warnings, **TRUCK)
    assert there_and_back(network) == near(CLOSED)
    assert "'shrub'" in warnings[0]


def test_undecided_tags_are_counted_with_their_places(extract):
    warnings = []
    path = extract(PRIMARY, {"hgv:conditional": "no @ (Nov-Mar)"}, {"ford": "yes"})
    assert there_and_back(load(path, warnings, **TRUCK)) == near(OPEN)
    (warning,) = warnings
    assert "in 2 places" in warning and "hgv:conditional=no @ (nov-mar) at way 1" in warning
    assert "ford=yes at 0.00000°N 20.01797°E" in warning


@pytest.mark.parametrize(
    "columns",
    [
        {"hgv:conditional": "no @ (weight>7.5)"},
        {"hgv_conditional": "no @ (weight>7.5)"},
        {"HGV_CONDIT": "no @ (weight>7.5)"},
        {"motor_vehicle_conditional": "no @ (weight>7.5)"},
        {"maxweightr": "3.5"},
        {"other_tags": '"hgv:conditional"=>"no @ (weight>7.5)"'},
        {"tags": json.dumps({"maxgcweight": "12"})},
    ],
)
def test_a_layer_may_spell_a_tag_in_many_ways(columns):
    roads = road_and_bypass(highway="primary", **{k: [v, None] for k, v in columns.items()})
    assert there_and_back(load(roads, **TRUCK)) == near(CLOSED)


def test_a_point_on_a_closed_road_is_named_unless_deliveries_are_exempt(tmp_path):
    nodes = {1: (0, 0), 2: (4, 0), 3: (4, 3), 4: (8, 3)}
    for exemption, km in (({}, 4 + 5), ({"maxweight:destination": "none"}, 4 + 3 + 4)):
        last = PRIMARY | {"maxweight": "7.5"} | exemption
        (path := tmp_path / "end.osm").write_text(
            osm_xml(nodes, [((1, 2), PRIMARY), ((2, 3, 4), last)])
        )
        warnings = []
        network = load(path, warnings, at((0, 0), (8, 3)), **TRUCK)
        assert routes(network, [(0, 0)], [(8, 3)]).km == near([[km]])
        named = ["5.0 km, way 2 with maxweight=7.5" in warning for warning in warnings]
        assert named == ([] if exemption else [True])


def test_coordinates_that_the_ways_carry(tmp_path):
    ends = [f'<nd ref="{i}" lon="{x}" lat="{y}"/>' for i, (x, y) in enumerate(at((0, 0), (4, 0)))]
    text = '<osm version="0.6"><way id="1">{}<tag k="highway" v="primary"/></way></osm>'
    (path := tmp_path / "geom.osm").write_text(text.format("".join(ends)))
    assert there_and_back(load(path)) == near(OPEN)
    path.write_text(text.format('<nd ref="1"/><nd ref="2"/>'))
    with pytest.raises(InputError, match="not the coordinates of their nodes"):
        load(path)


@pytest.mark.parametrize("all_oneway", [False, True])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", OPEN),
        ("oneway=no", OPEN),
        ("oneway=yes", FORWARD),
        ("oneway=-1", BACKWARD),
        ("oneway:hgv=yes", FORWARD),
        ("hgv:forward:conditional=no @ (weight>7.5)", BACKWARD),
    ],
)
def test_directions_in_a_graph(extract, monkeypatch, all_oneway, text, expected):
    monkeypatch.setattr(ox.settings, "all_oneway", all_oneway)
    monkeypatch.setattr(ox.settings, "useful_tags_way", ["highway", "oneway", *tags_of(text)])
    graph = ox.graph_from_xml(extract(PRIMARY, tags_of(text)), simplify=False)
    warnings = []
    assert there_and_back(load(graph, warnings, **TRUCK)) == pytest.approx(expected, rel=0.01)
    assert warnings == []


def test_a_two_way_edge_without_its_twin_is_counted():
    graph, warnings = nx.MultiDiGraph(), []
    for node, (x, y) in zip(NODES, at(*NODES.values()), strict=True):
        graph.add_node(node, x=x, y=y)
    nx.add_cycle(graph, (1, 2, 3, 5, 4), oneway=False)
    assert there_and_back(load(graph, warnings)) == near(FORWARD)
    assert "on 5 edges" in warnings[0]


@pytest.mark.parametrize("as_mode", [False, True])
@pytest.mark.parametrize(
    ("usual", "own", "node", "expected"),
    [
        (RIVER, "boat=no", "", SHUT),
        (RIVER, "boat=yes + ship=no", "", SHUT),
        (RIVER, "boat=no + ship=yes", "", FREE),
        (RIVER, "CEMT=0", "", SHUT),
        (RIVER, "waterway=canal + tunnel=culvert", "", SHUT),
        (RIVER, "waterway=canal + usage=irrigation + CEMT=IV", "", FREE),
        (RIVER, "", "waterway=dam", SHUT),
        (RIVER, "", "waterway=waterfall", SHUT),
        (RIVER, "", "waterway=lock_gate", FREE),
        (RIVER, "CEMT=Va", "waterway=weir", COUNTED),
        (RIVER, "intermittent=yes", "", COUNTED),
        (RIVER, "maxdraught=1.2", "", COUNTED),
        (RAIL, "disused=yes", "", SHUT),
        (RAIL, "highway=service", "barrier=gate", FREE),
        (RAIL, "access=no", "", COUNTED),
        (RAIL, "usage=tourism", "", COUNTED),
        (RAIL, "railway:traffic_mode=passenger", "", COUNTED),
        (RAIL | {"gauge": "1435"}, "gauge=1000", "", COUNTED),
        (RAIL | {"gauge": "1435"}, "gauge=1000;1435", "", FREE),
    ],
)
def test_railways_and_waterways(extract, as_mode, usual, own, node, expected):
    kind, warnings = next(iter(usual)), []
    rules = {"mode": kind} if as_mode else {"filter": {kind: ["rail", "river", "canal"]}}
    network = load(extract(usual, tags_of(own), tags_of(node)), warnings, **rules)
    assert there_and_back(network) == near(CLOSED if expected == SHUT else OPEN)
    assert sum("may close" in warning for warning in warnings) == (expected == COUNTED)


@pytest.mark.parametrize("dam", [(6, 2, 7), (6, 7)], ids=["at a node", "between nodes"])
def test_a_dam_that_is_drawn_across_the_river(extract, dam):
    nodes = {6: (1.9, -0.1), 7: (1.9, 0.1)}
    path = extract(RIVER, more=[(dam, {"waterway": "dam"})], nodes=nodes)
    lines = ([(NODES | nodes)[node] for node in way] for way in (ROAD, BYPASS, dam))
    for source in (path, layer(*lines, waterway=["river", "river", "dam"])):
        assert there_and_back(load(source, filter=RIVER)) == near(CLOSED)


def test_a_weir_that_is_a_point_of_a_layer():
    rivers = road_and_bypass(waterway="river")
    rivers.loc[2] = {"waterway": "weir", "geometry": Point(*at((2, 0))[0])}
    assert there_and_back(load(rivers.set_crs(4326), filter=RIVER)) == near(CLOSED)


@pytest.mark.parametrize(
    "columns",
    [
        *({"fclass": [odd, "rail"]} for odd in ("funicular", "monorail", "footway", "hyperloop")),
        {"railway": ["abandoned", "rail"], "highway": ["service", None]},
    ],
)
def test_one_odd_line_does_not_close_the_railways(columns):
    warnings = []
    network = load(road_and_bypass(**columns), warnings, section="depots.transport")
    assert there_and_back(network) == near(CLOSED)
    assert warnings == []


def test_a_filter_closes_what_is_only_counted(extract):
    warnings, path = [], extract(PRIMARY, {"ford": "yes"})
    assert there_and_back(load(path, warnings, filter={"ford": {"not": "yes"}})) == near(CLOSED)
    assert warnings == []

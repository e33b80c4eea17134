import geopandas as gpd
import numpy as np
import pytest
import shapely

from gisdata.errors import InputError
from gisdata.roads import find_routes, joining
from tests.gisdata.roads.helpers import (
    BACKWARD,
    CLOSED,
    FORWARD,
    OPEN,
    at,
    layer,
    load,
    near,
    road_and_bypass,
    routes,
    there_and_back,
)


def test_lines_join_at_inner_vertices():
    warnings = []
    network = load(layer([(0, 0), (2, 0), (5, 0)], [(2, -1), (2, 0), (2, 3)]), warnings)
    assert routes(network, [(0, 0)], [(2, 3)]).km == near([[5]])
    assert warnings == []


@pytest.mark.parametrize("start", [(2, -1), (2, 0)], ids=["crossing", "touching"])
def test_lines_that_merely_meet_join_on_request(start):
    roads = layer([(0, 0), (5, 0)], [start, (2, 3), (5, 3), (5, 0)])
    warnings = []
    assert routes(load(roads, warnings), [(0, 0)], [(2, 3)]).km == near([[11]])
    [warning] = warnings
    assert "in 1 place," in warning
    assert "join_crossings" in warning
    joined = load(roads, warnings, join_crossings=True)
    assert routes(joined, [(0, 0)], [(2, 3)]).km == near([[5]])
    assert len(warnings) == 1


def test_a_loose_end_snapped_in_a_projected_layer_joins():
    lines = shapely.from_wkt(
        ["LINESTRING (495e3 55e5, 505e3 55e5)", "LINESTRING (5e5 55e5, 5e5 5504e3)"]
    )
    ends = gpd.GeoSeries.from_xy([495e3, 5e5], [55e5, 5504e3], crs=32632).to_crs(4326)
    points = ends.get_coordinates().to_numpy()
    for side in (1, -1):
        mirror = np.array([1, side])
        roads = gpd.GeoDataFrame(geometry=lines, crs=32632).to_crs(4326)
        roads.geometry = shapely.transform(roads.geometry, lambda xy, mirror=mirror: xy * mirror)
        network = load(roads, join_crossings=True)
        found = find_routes(network, points[:1] * mirror, points[1:] * mirror)
        assert found.km[0, 0] == pytest.approx(9 / 0.9996, rel=1e-4)


def test_joining_crossings_agrees_with_noding_by_geos(monkeypatch):
    monkeypatch.setattr(joining, "_STRIP", 7)
    draw = np.random.default_rng(1)
    roads = layer(*draw.uniform(0, 3, (15, 3, 2)))
    noded = gpd.GeoDataFrame(geometry=[shapely.union_all(roads.geometry)], crs=4326)
    points = draw.uniform(0, 3, (12, 2))
    expected = routes(load(noded), points, points).km
    assert routes(load(roads, join_crossings=True), points, points).km == near(expected)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"oneway": ["F", "B"], "fclass": "primary", "maxspeed": 0}, FORWARD),
        ({"oneway": ["T", "B"], "fclass": "primary"}, BACKWARD),
        ({"ONEWAY": [True, False]}, FORWARD),
        ({"oneway": [-1, None]}, BACKWARD),
        ({"fclass": ["cycleway", "track_grade1"]}, CLOSED),
        ({"highway": [["primary", "trunk"], "primary"]}, OPEN),
        ({"maxweight": [7.5, np.nan]}, CLOSED),
        ({"maxheight": ["3.5 m", None]}, CLOSED),
        ({"motor_vehi": ["no", ""]}, CLOSED),
        ({"highway": "primary", "other_tags": ['"ref"=>"9","oneway"=>"yes"', None]}, FORWARD),
        ({"highway": [None, "primary"], "other_tags": ['"railway"=>"rail"', None]}, CLOSED),
    ],
)
def test_columns(columns, expected):
    warnings = []
    network = load(road_and_bypass(**columns), warnings, weight_t=40, height_m=4)
    assert there_and_back(network) == near(expected)
    assert warnings == []


def test_doubtful_values_are_named():
    warnings = []
    roads = road_and_bypass(oneway=["F", "up"], maxspeed=["brisk", "50"], highway=["A9", None])
    assert there_and_back(load(roads, warnings)) == near(FORWARD)
    for word in ("Geofabrik", "'up'", "'brisk'", "'a9'"):
        assert sum(word in warning for warning in warnings) == 1


def test_repeated_stretches_count_once():
    roads = layer([(0, 0), (4, 0), (4, 0)], [(4, 0), (0, 0)], oneway="yes", maxspeed=[40, 80])
    network = load(roads)
    assert network.describe() == "4.0 km of road in one network, 0.0 km of it one-way"
    assert there_and_back(network, "hours") == near([0.1, 0.05])


def test_parts_heights_and_other_shapes():
    parts = [np.column_stack([at(*line), (9, 9)]) for line in ([(0, 0), (1, 0)], [(1, 0), (4, 0)])]
    shapes = [shapely.Point(at((1, 1))[0]), shapely.MultiLineString(parts)]
    warnings = []
    assert there_and_back(load(gpd.GeoDataFrame(geometry=shapes, crs=4326), warnings)) == near(OPEN)
    assert any("not lines" in warning for warning in warnings)


@pytest.mark.parametrize("name", ["roads.gpkg", "roads.shp", "roads.geojson"])
def test_files_in_web_mercator(tmp_path, name):
    road_and_bypass(oneway=["yes", "no"]).to_crs(3857).to_file(tmp_path / name)
    assert there_and_back(load(tmp_path / name)) == near(FORWARD)


def test_fragments_go_and_islands_stay():
    roads = layer([(0, 0), (40, 0)], [(0, 1), (2, 1)], [(0, 10), (26, 10)])
    network = load(roads)
    assert network.describe() == (
        "66.0 km of road in 2 separate networks, 0.0 km of it one-way; 2.0 km of fragments left out"
    )
    found = routes(network, [(1, 1), (1, 10)], [(11, 0), (11, 10)])
    assert found.km == near([[11, np.inf], [np.inf, 10]])
    assert np.array_equal(np.isinf(found.hours), np.isinf(found.km))
    assert network.distance_km(at((1, 1))) == near([1])
    assert load(roads, min_network_km=0).distance_km(at((1, 1))) == near([0])
    warnings = []
    assert load(roads, warnings, min_network_km=99).distance_km(at((1, 10))) == near([10])
    assert "28.0 of 68.0 km" in warnings[0]


def test_a_one_way_dead_end_captures_no_point():
    roads = layer([(0, 0), (4, 0)], [(4, 0), (4, 3)], oneway=["no", "yes"])
    assert routes(load(roads), [(4, 2)], [(0, 0)]).km == near([[6]])


@pytest.mark.parametrize(
    ("roads", "fault"),
    [
        (gpd.GeoDataFrame(geometry=[shapely.Point(20, 0)], crs=4326), "no lines"),
        (road_and_bypass(highway="footway"), "no road here"),
        (road_and_bypass(oneway="yes"), "no way back"),
    ],
)
def test_useless_layers(roads, fault):
    with pytest.raises(InputError, match=fault):
        load(roads)


def test_roads_of_another_place():
    with pytest.raises(InputError, match=r"longitude 20\.02.* 496 km from the points"):
        load(road_and_bypass(), around=at((500, 0)))
    assert load(road_and_bypass(), around=at((500, 0), (90, 0))).pieces == 1

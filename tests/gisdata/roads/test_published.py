"""Line layers as agencies publish them: their own columns, ends that miss, rail and rivers."""

import numpy as np
import pytest
import shapely

from gisdata.errors import InputError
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

BYPASS = [(0, 0), (0, 3), (4, 3), (4, 0)]


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("ONE_WAY", ["FT", "B"], FORWARD),
        ("DIR_TRAVEL", ["T", "B"], BACKWARD),
        ("RIJRICHTNG", ["H", "B"], FORWARD),
        ("directed", [1, 0], FORWARD),
        ("code7", ["TF", None], BACKWARD),
    ],
)
def test_an_unused_column_of_directions_is_named_with_its_key(name, values, expected):
    roads, warnings = road_and_bypass(**{name: values}), []
    assert there_and_back(load(roads, warnings)) == near(OPEN)
    assert f'transport.columns.oneway = "{name}"' in warnings.pop()
    assert there_and_back(load(roads, warnings, columns={"oneway": name.lower()})) == near(expected)
    assert warnings == []


def test_other_columns_draw_no_warning():
    warnings = []
    columns = {"PRE_DIR": ["N", "SW"], "bridge": ["F", "T"], "grade": ["A", "B"], "ONE_WAY": "B"}
    load(road_and_bypass(**columns, dirt=["yes", "no"], width=[1, 2]), warnings, width_m=2.55)
    assert warnings == []


def test_own_speeds_and_classes():
    roads = road_and_bypass(V=[80, 0], KIND=["Lane", "A road"])
    assert there_and_back(load(roads, columns={"speed_kmh": "V"}), "hours") == near([0.05] * 2)
    by_class = {"columns": {"class": "KIND"}}
    network = load(roads, speeds_kmh={"lane": 0, "A Road": 20}, **by_class)
    assert there_and_back(network, "hours") == near([0.5, 0.5])
    warnings = []
    load(roads, warnings, **by_class)
    assert "KIND holds values" in warnings[0]
    assert "speeds_kmh" in warnings[0]
    with pytest.raises(InputError, match=r"speeds_kmh\.lanes.*'lane'"):
        load(roads, speeds_kmh={"Lanes": 9}, **by_class)
    with pytest.raises(InputError, match=r"no column 'KINDS', which transport\.columns\.class"):
        load(roads, columns={"class": "KINDS"})


def test_a_filter_and_its_count():
    network = load(road_and_bypass(KIND=["path", "road"]), filter={"kind": {"not": "path"}})
    assert there_and_back(network) == near(CLOSED)
    assert network.steps[:2] == ["2 features read", "1 kept by the filter"]


def test_a_ferry_in_a_layer():
    roads = road_and_bypass(route=["ferry", "A9"], duration=["0:30", "9"])
    assert there_and_back(load(roads)) == near(CLOSED)
    assert there_and_back(load(roads, ferries=True), "hours") == near([0.5, 0.5])


@pytest.mark.parametrize(
    "columns",
    [
        {"fclass": "rail"},
        {"fclass": ["river", "canal"], "width": 2},
        {"railway": "rail", "access": "private", "maxweight": 22.5, "service": "spur"},
        {"highway": None, "other_tags": '"railway"=>"rail","maxspeed"=>"160"'},
        {"highway": None, "waterway": "river", "other_tags": None},
    ],
)
def test_railways_and_rivers_are_open(columns):
    warnings = []
    network = load(road_and_bypass(**columns), warnings, weight_t=40, width_m=2.55)
    assert there_and_back(network) == near(OPEN)
    assert warnings == []


def test_railways_among_roads_and_abandoned_ones():
    assert there_and_back(load(road_and_bypass(railway=["abandoned", "rail"]))) == near(CLOSED)
    mixed = road_and_bypass(highway=["primary", None], other_tags=[None, '"railway"=>"rail"'])
    assert there_and_back(load(mixed, filter={"railway": "rail"})) == near(CLOSED)


@pytest.mark.parametrize("join_crossings", [False, True])
@pytest.mark.parametrize(
    ("gap_m", "within_m", "km", "warns"),
    [
        (0.14, 1, 4, False),
        (0.9, 1, 4, False),
        (6, 1, 10, True),
        (6, 7, 4, False),
        (11, 1, 10, False),
        (0.5, 0, 10, False),
    ],
)
def test_ends_that_almost_meet(gap_m, within_m, km, warns, join_crossings):
    roads, warnings = layer([(0, 0), (2, 0)], [(2 + gap_m / 1000, 0), (4, 0)], BYPASS), []
    network = load(roads, warnings, join_within_m=within_m, join_crossings=join_crossings)
    assert there_and_back(network) == near([km, km])
    assert ["2 loose ends" in w and "join_within_m" in w for w in warnings] == [True] * warns


def test_an_end_short_of_a_line_s_middle_joins_with_crossings():
    roads, warnings = layer([(0, 0), (4, 0)], [(2, 0.0009), (2, 3), (4, 3), (4, 0)]), []
    assert routes(load(roads, warnings), [(0, 0)], [(2, 1)]).km == near([[11]])
    assert "join_crossings = true" in warnings.pop()
    assert routes(load(roads, warnings, join_crossings=True), [(0, 0)], [(2, 1)]).km == near([[3]])
    assert warnings == []


def test_four_ends_that_all_miss_keep_their_directions():
    arms = [[(0.0003 * x, 0.0003 * y), (x, y)] for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    network = load(layer(*arms, [(1, 0), (0, 1)], oneway=["yes", "no", "no", "no", "no"]))
    found = routes(network, [(-1, 0), (1, 0)], [(1, 0), (0, -1)])
    assert found.km == pytest.approx(np.array([[2, 2], [0, 2 + 2**0.5]]), abs=0.001)


def test_neither_a_short_spur_nor_a_short_closure_is_a_gap():
    lines = [(0, 0), (2, 0)], [(2, 0), (2.0005, 0)], [(2.0005, 0), (4, 0)], [(0, 3), (-0.004, 3)]
    warnings = []
    network = load(layer(*lines, BYPASS, hgv=[None, "no", None, None, None]), warnings)
    assert there_and_back(network) == near(CLOSED)
    assert warnings == []


def test_lines_for_a_map():
    wiggle = [(x / 10, 1 + 0.2 * (x % 2)) for x in range(41)]
    lines = [(0, 0), (4, 0)], [(0, 0), *wiggle], [(4, 0), (50, 0)], [(50, 0), (50, 9)]
    network = load(layer(*lines, highway=["primary", "service", "trunk", "motorway"]))
    bounds = at((-1, -1), (5, 5)).ravel()
    drawn, classes = network.lines(bounds)
    assert classes.tolist() == ["trunk", "primary", "service"]
    assert shapely.get_num_coordinates(drawn).tolist() == [2, 2, 42]
    assert network.lines(bounds, 20)[1].tolist() == ["trunk", "primary"]
    assert len(network.lines(at((90, 90), (99, 99)).ravel())[0]) == 0

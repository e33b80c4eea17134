"""What every command says about distance tables and about points that no road joins."""

import numpy as np
import pandas as pd
import pytest

from geoplan.core.monitor import Monitor
from geoplan.domain.distances import open_matrix
from geoplan.domain.haulage import RoadSource, Transport, measure, open_roads
from geoplan.output.distance_table import write_distance_table
from gisdata.layers import read_layer
from tests.gisdata.roads.helpers import at, layer, near, osm_xml

FARMS = {"Ash": (0, 0), "Birch": (20, 0), "Cedar": (50, 3)}
YARDS = {"Y1": (8, 6), "Y2": (45, 0)}
LINE_KM = np.array([[np.hypot(*np.subtract(a, b)) for b in YARDS.values()] for a in FARMS.values()])


def frame(places):
    lon, lat = at(*places.values()).T
    return pd.DataFrame({"name": list(places), "lon": lon, "lat": lat})


def points(places):
    return read_layer(frame(places), name="supply", id="name", warn=pytest.fail)


def opened(table, **keys):
    if isinstance(table, np.ndarray):
        table = pd.DataFrame(table, list(FARMS), list(YARDS))
    transport, monitor = Transport(matrix=table, **keys), Monitor()
    km, _ = open_matrix(
        transport, transport, points(FARMS), points(YARDS), "transport.matrix", monitor
    )
    return km, monitor.warnings


@pytest.mark.parametrize("detour", [1, 1.2, 1.45])
@pytest.mark.parametrize(("unit", "per_km"), [("m", 1000), ("mi", 0.621371192), ("km", 1)])
def test_coordinates_show_a_table_s_unit(unit, per_km, detour):
    table = LINE_KM * detour * per_km
    km, warnings = opened(table, matrix_unit=unit)
    assert (km, warnings) == (near(LINE_KM * detour), [])
    [warning] = opened(table, **({"matrix_unit": "m"} if unit == "km" else {}))[1]
    assert f'transport.matrix_unit = "{unit}"' in warning


def test_one_distance_shorter_than_the_straight_line_is_named():
    table = LINE_KM * 1.3
    table[2, 0] = 5.4
    [warning] = opened(table)[1]
    assert "Cedar to Y1 is 5.4 km in the table and 42.1 km in a straight line" in warning
    assert "matrix_unit =" not in warning


def test_minutes_taken_for_hours():
    long = pd.DataFrame(LINE_KM, list(FARMS), list(YARDS)).stack()
    long = long.rename_axis(["origin", "destination"]).to_frame("km").assign(t=lambda t: t.km * 1.2)
    [warning] = opened(long, matrix_columns={"hours": "t"})[1]
    assert "0.8333 km/h" in warning


def test_a_unit_without_a_table_is_refused():
    with pytest.raises(ValueError, match="matrix_unit describes a table"):
        Transport(matrix_unit="m")


def test_the_matrix_command_names_the_points_that_are_cut_off(tmp_path):
    nodes = {1: (0, 0), 2: (30, 0), 3: (31, 0), 4: (60, 0)}
    road = {"highway": "primary"}
    ways = [((1, 2), road), ((2, 3), {**road, "maxlength": "12"}), ((3, 4), road)]
    (tmp_path / "roads.osm").write_text(osm_xml(nodes, ways))
    keys = {"origins": {"path": frame(FARMS)}, "destinations": {"path": frame(YARDS)}}
    monitor, roads = Monitor(), {"roads": tmp_path / "roads.osm"}
    assert write_distance_table({**keys, "transport": roads}, tmp_path / "a.csv", monitor) == (6, 3)
    [warning] = monitor.warnings
    assert "Cedar (3) in origins and Y2 (2) in destinations" in warning
    assert "way 2 (maxlength=12)" in warning
    keys["transport"] = {**roads, "truck_length_m": 10}
    assert write_distance_table(keys, tmp_path / "b.csv", monitor) == (6, 6)


def test_a_leg_with_a_railway_of_its_own_serves_only_the_points_beside_it():
    lines = layer([(0, 0), (60, 0)], K="main line")
    rail = RoadSource(roads=lines, columns={"class": "K"}, speeds_kmh={"main line": 25})
    transport, monitor = Transport(tortuosity=1, far_from_road_km=1), Monitor()
    network = open_roads(transport, at((0, 0)), monitor, rail, "depots.transport")
    ends = points(FARMS), points(YARDS)
    routes = measure(transport, network, *ends, ("depots", "sites"), monitor, max_access_km=2)
    assert routes.km == near([[np.inf, 45], [np.inf, 25], [np.inf, np.inf]])
    assert routes.hours[1, 1] == near(1)
    assert monitor.warnings == []
    assert monitor.notes[0].startswith("depots.transport.roads: 1 feature read, class from 'K'")

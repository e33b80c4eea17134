import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString, MultiPolygon, Point, Polygon, box
from shapely.geometry import shape

from gisdata.geojson import write_geojson
from tests.output.helpers import layer, made_up_frames


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("geojson") / "layer.geojson"

    def write(frame):
        write_geojson(frame, path)
        collection = json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)
        assert collection.keys() == {"type", "features"}
        return collection["features"]

    write.path = path
    write.geometry = lambda one: write(layer([one]))[0]["geometry"]
    return write


def test_missing_values_and_shapes_are_null(written):
    first, second = written(made_up_frames()["odd"])
    assert first["properties"]['say "so"'] == 2**60 + 1
    assert first["properties"]["column"] is True
    assert second["properties"]["geom"] is second["properties"]["single"] is None
    assert second["geometry"] is None
    assert written.geometry(Point()) is written.geometry(Point(np.inf, 1)) is None


def test_an_empty_layer_and_one_without_attributes(written):
    assert written(layer([], tonnes=[])) == []
    assert written(layer([Point(1, 2)]))[0]["properties"] == {}


def test_coordinates_are_short_flat_degrees(written):
    projected = layer([Point(22.123456789, 39.5, 80)]).to_crs(2100)
    assert written(projected)[0]["geometry"] == {"type": "Point", "coordinates": [22.123457, 39.5]}


def test_rings_follow_the_right_hand_rule(written):
    backwards = Polygon(box(0, 0, 3, 3, ccw=False).exterior, [box(1, 1, 2, 2).exterior])
    polygon = shape(written.geometry(backwards))
    assert polygon.exterior.is_ccw
    assert not polygon.interiors[0].is_ccw


def test_rounding_does_not_collapse_a_tiny_shape(written):
    assert shape(written.geometry(box(1, 1, 1 + 1e-7, 1 + 1e-7))).is_valid


@pytest.mark.parametrize("end", [-179, 181])
def test_a_line_is_cut_at_the_180th_meridian(written, end):
    assert written.geometry(LineString([(179, -16), (end, -18)])) == {
        "type": "MultiLineString",
        "coordinates": [[[179, -16], [180, -17]], [[-180, -17], [-179, -18]]],
    }


def test_a_polygon_and_its_hole_are_cut_at_the_180th_meridian(written):
    hole = [(-179.5, 1), (-179, 1), (-179, 2), (-179.5, 2)]
    cut = shape(written.geometry(Polygon([(178, 0), (-178, 0), (-178, 3), (178, 3)], [hole])))
    expected = MultiPolygon([box(178, 0, 180, 3), Polygon(box(-180, 0, -178, 3).exterior, [hole])])
    assert cut.equals(expected)


@pytest.mark.parametrize(
    "whole",
    [
        box(-180, -10, 180, 10),
        MultiPolygon([box(179, 0, 180, 1), box(-180, 0, -179, 1)]),
        shapely.MultiPoint([(179, 0), (-179, 0)]),
        shapely.GeometryCollection([Point(179, 0), LineString([(-179, 0), (-178, 0)])]),
    ],
)
def test_what_needs_no_cut_is_unchanged(written, whole):
    assert shape(written.geometry(whole)).equals_exact(whole, 0, normalize=True)


@given(st.lists(st.integers(1700, 1900), min_size=2, max_size=8))
def test_a_cut_line_keeps_its_length(written, tenths):
    points = np.array([(tenth / 10, step) for step, tenth in enumerate(tenths)])
    wrapped = np.column_stack([(points[:, 0] + 180) % 360 - 180, points[:, 1]])
    cut = shape(written.geometry(LineString(wrapped)))
    assert cut.length == pytest.approx(LineString(points).length, abs=1e-4)
    assert np.abs(shapely.get_coordinates(cut)[:, 0]).max() <= 180


def test_a_heavy_layer_is_thinned_but_stays_on_its_road(written):
    along = np.linspace(0, 1, 60_000)
    road = LineString(np.column_stack([103 + along, 1.5 + np.sin(60 * along) / 100]))
    thinned = shape(written.geometry(road))
    assert written.path.stat().st_size < 100_000
    assert shapely.distance(shapely.points(road.coords[::100]), thinned).max() < 2e-5

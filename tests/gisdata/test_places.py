"""Places in words."""

import geopandas as gpd
import numpy as np
from shapely import LineString, Point, box

from gisdata.layers import read_layer
from gisdata.places import coordinates, describe_places, named_features


def features(**shapes):
    return gpd.GeoSeries(shapes, crs=4326)


def test_distance_and_direction_from_the_nearest_feature():
    # On the equator, a tenth of a degree is 11.1 km.
    towns = features(Aba=Point(0, 0), Bole=Point(179.95, 0))
    river = features(Nile=LineString([(1, -1), (1, 1)]))
    points = np.array([[0.1, 0.1], [0, -0.3], [0.001, 0], [0.8, 0.5]])
    assert describe_places(points, [towns, river]) == [
        "16 km north-east of Aba",
        "33 km south of Aba",
        "at Aba",
        "22 km west of Nile",
    ]
    assert describe_places(np.array([[-179.95, 0]]), [towns]) == ["11 km east of Bole"]
    assert describe_places(points[:1], [towns[:0]]) == [""]


def test_the_smallest_area_that_holds_a_place():
    areas = features(State=box(0, 0, 2, 2), District=box(0, 0, 1, 1))
    assert describe_places(np.array([[0.5, 0.5], [1.5, 1.5]]), [areas]) == [
        "in District",
        "in State",
    ]


def test_codes_are_no_names():
    columns = {"id": ["M17", "Kluang", "3"], "name": ["Mill 17", "", ""]}
    frame = gpd.GeoDataFrame(columns, geometry=[Point(103, n) for n in (1, 1.1, 1.2)], crs=4326)
    plain = read_layer(frame, name="a", id="id", warn=print)
    assert list(named_features(plain).index) == ["Kluang"]
    labelled = read_layer(frame, name="a", id="id", label="name", warn=print)
    assert list(named_features(labelled).index) == ["Mill 17", "Kluang"]


def test_coordinates():
    assert coordinates(np.array([-4.12345, -33.9])) == "33.900° S, 4.123° W"

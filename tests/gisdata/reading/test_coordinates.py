import numpy as np
import pytest
from pyproj import Transformer

from gisdata.errors import InputError
from gisdata.layers import check_same_region

LARISSA = [22.42, 39.64]
THESSALY = np.array([LARISSA, [21.77, 39.56], [22.94, 39.36], [21.92, 39.36], [22.19, 39.89]])


def table(points, header="lon,lat"):
    return header + "\n" + "".join(f"{x},{y}\n" for x, y in points)


def projected(points, crs):
    return np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(*points.T))


@pytest.mark.parametrize(
    "text",
    [
        "LAT,Lng\n39.64,22.42",
        "Latitude (°N),Longitude (°E)\n39.64,22.42",
        "mill_lat,mill_long\n39.64,22.42",
        "POINT_X,POINT_Y\n22.42,39.64",
        "X,Y,Latitude,Longitude\n2495783,4813747,39.64,22.42",
        "lat;lon\n39,640;22,420",
        "lat,lon\n39°38'24\"N,22° 25′ 12″ E",
        "lat,lon\nN 39 38.4,E22:25:12",
        "lat;lon\n39º38'24,0'';22,42°",
        'n,"lat, lon"\na,"39.64, 22.42"',
        "n;lon/lat\na;22.42,39.64",
        "n;coordinates\na;(39,64 22,42)",
        "n;GPS\na;39°38'24\"N 22°25'12\"E",
        "n;location\na;E22.42 N39.64",
        "n,shape\na,POINT Z (22.42 39.64 70)",
        "n,WKT\na,SRID=4326;point(22.42 39.64)",
        "n,location,lat,lon\na,Larissa,39.64,22.42",
    ],
)
def test_forms_of_coordinates(read, said, text):
    assert read(text).points[0] == pytest.approx(LARISSA)
    assert said == []


@pytest.mark.parametrize("cells", ["0°30'S,70°15'W", "-0°30',−70.25", "0.5 s,289.75"])
def test_south_and_west(read, cells):
    assert read(f"lat,lon\n{cells}").points[0] == pytest.approx([-70.25, -0.5])


def test_named_columns_and_crs(read):
    # The false origin of the Greek Grid is on 24°E, shifted about 150 m by its datum.
    layer = read("a;b\n500.000;4.382.000\n", x="A", y="b", crs="epsg:2100")
    assert layer.points[0] == pytest.approx([24.0017, 39.59], abs=2e-3)
    assert read('where\n"39.64, 22.42"', x="where").points[0] == pytest.approx(LARISSA)


def test_a_table_needs_no_geometry(read):
    assert read("n,lat,lon\na,,\n").points is None
    assert read("n,long\na,yes\n").geometry is None


def test_a_long_polygon_as_wkt(read):
    angles = np.linspace(0, 2 * np.pi, 8000)[:-1]
    ring = ", ".join(f"{22 + np.cos(a)} {39 + np.sin(a)}" for a in [*angles, 0])
    layer = read(f'wkt,lat,lon\n"POLYGON (({ring}))",39,22\n')
    assert layer.geometry[0].contains(layer.geometry[0].centroid.buffer(0.9))
    assert list(layer.attributes) == ["lat", "lon"]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("lat,lon\n103.6,1.8", {}, "row 2: latitude 103.6 is beyond 90°.*swapped.*supply.x"),
        ("lat,lon\n22°E,39°N", {}, "is a longitude, not a latitude"),
        ("lat,lon\n39°75',22", {}, "is not a coordinate"),
        ("lat,lon\n39.6,22.4\n39.5,22.1\n396400,22.4", {}, "row 4.*lost a decimal mark"),
        ("lat,lon\n0,0", {}, "open sea"),
        ("x,y\n333000,4382000", {}, "names no CRS. Set supply.crs"),
        ("x,y\n333000,4382000", {"crs": 4326}, "cannot be degrees.*supply.crs"),
        ("lat,lon\n39.640,22.420", {"crs": "EPSG:2100"}, "looks like degrees.*supply.crs"),
        ("x,y\n4382000,333000", {"crs": "EPSG:2100"}, "looks swapped"),
        ("x,y\n12618902,392677", {"crs": "EPSG:32648"}, "far outside.*supply.crs"),
        ("lat,lon\n1,103", {"crs": "EPSG:99999"}, "supply.crs: 'EPSG:99999' is not a known"),
        ("lat,width\n1,103", {}, "none for the other coordinate"),
        ("a,b\n1,103", {"x": "a"}, "neither WKT nor both"),
        ("a_lat,a_lon,b_lat,b_lon\n1,2,3,4", {}, "several sets of coordinates"),
        ("wkt\nPOINT (1 2)\nPOINT (1", {}, "row 3.*is not WKT"),
        ("n,wkt\na,POINT (1 2)\nb,POINT EMPTY", {}, "row 3.*missing or empty"),
    ],
)
def test_bad_coordinates(read, text, options, expected):
    with pytest.raises(InputError, match=expected):
        read(text, **options)


@pytest.fixture
def compare(read, said):
    def compare(supply, markets=THESSALY, **options):
        layers = {"supply": read(table(supply, "x,y"), **options)}
        check_same_region({**layers, "markets": read(table(markets), "markets")}, said.append)

    return compare


def test_layers_in_one_region_pass(compare, said):
    compare(projected(THESSALY + 0.3, 2100), crs=2100)
    compare([[179.9, -16.8], [-179.9, -16.9]], markets=[[178.4, -18.1], [179.4, -16.4]])
    assert said == []


@pytest.mark.parametrize("points", [THESSALY, np.array([[71.3, 22.7], [72.6, 23.0]])])
def test_a_swapped_layer_is_caught_by_its_neighbours(compare, points):
    with pytest.raises(InputError, match=r"look swapped.*x and y"):
        compare(points[:, ::-1], markets=points)


def test_one_swapped_row_is_caught(compare):
    with pytest.raises(InputError, match=r"supply\.csv, row 7.*looks swapped"):
        compare([*THESSALY, LARISSA[::-1]])


def test_a_wrong_utm_zone_is_named(compare):
    with pytest.raises(InputError, match=r"supply\.crs: EPSG:32634"):
        compare(projected(THESSALY, 32634), crs=32635)


def test_distance_alone_warns_and_then_refuses(compare, said):
    compare(THESSALY + np.array([6, 0]))
    assert "km from" in said[0]
    compare([*THESSALY, [-22.42, 39.64]])
    assert "row 7" in said[1]
    with pytest.raises(InputError, match="signs and CRS"):
        compare(THESSALY * [1, -1])

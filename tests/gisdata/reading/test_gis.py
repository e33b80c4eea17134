"""GIS formats, frames and geometry."""

import json
import math
import shutil
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal

from gisdata import limits
from gisdata.errors import InputError
from gisdata.layers import read_features

NAMES = ["Λάρισα", "Τύρναβος"]
POINTS = np.array([[22.42, 39.64], [22.29, 39.74]])


@pytest.fixture
def towns():
    columns = {"Name": NAMES, "code": [1.0, 2.0], "t": [1.234, 20]}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(POINTS), crs=4326)


@pytest.fixture
def save(tmp_path):
    def save(frame, name, **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        with warnings.catch_warnings(action="ignore"):
            frame.to_file(tmp_path / name, **options)
        return tmp_path / name

    return save


def shapes(*texts):
    return gpd.GeoDataFrame(geometry=shapely.from_wkt(texts), crs=4326)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.kml", "a.kmz", "a.gml"])
@pytest.mark.parametrize("crs", [4326, 2100])
def test_formats(read, said, save, towns, name, crs):
    driver = {"driver": "LIBKML"} if ".km" in name else {}
    layer = read(save(towns.to_crs(crs), name, **driver), id="name")
    assert layer.ids == NAMES
    assert layer.points == pytest.approx(POINTS, abs=1e-6)
    assert layer.numbers("t", key="k").tolist() == [1.234, 20]
    assert layer.texts("code", key="k") == ["1", "2"]
    assert said == []


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson"])
def test_any_folder_name_will_do(read, save, towns, tmp_path, name):
    folder = save(towns, f"maps/{name}").parent.rename(tmp_path / "Χάρτες! [new] #2")
    assert read(folder / name, id="name").ids == NAMES
    assert read(folder, id="name").points == pytest.approx(POINTS)


def test_zipped_shapefiles(read, refusal, save, towns, tmp_path):
    def archive():
        return tmp_path / shutil.make_archive(tmp_path / "all", "zip", tmp_path, "maps")

    save(towns, "maps/towns.shp")
    (tmp_path / "maps/._towns.shp").write_bytes(b"shadow")
    (tmp_path / "maps/readme.txt").write_text("Towns")
    assert read(archive(), id="name").ids == NAMES
    save(towns[:1], "maps/cities.shp")
    assert "2 layers: cities, towns" in refusal(archive())
    assert read(archive(), layer="Cities").source.endswith("all.zip/maps/cities.shp")


@pytest.mark.parametrize(("encoding", "warnings"), [("utf-8", 0), ("cp1253", 1)])
def test_a_shapefile_without_cpg(read, said, save, towns, encoding, warnings):
    path = save(towns.rename(columns={"t": "τόνοι"}), "a.shp", encoding=encoding)
    path.with_suffix(".cpg").unlink()
    assert read(path, id="name").ids == NAMES
    assert len(said) == warnings
    assert read(path, encoding=encoding).has("ΤΟΝΟΙ")
    assert len(said) == warnings


def test_a_shapefile_whose_cpg_is_wrong(read, refusal, save, towns):
    path = save(towns, "a.shp", encoding="cp1253")
    path.with_suffix(".cpg").write_text("UTF-8")
    assert "supply.encoding" in refusal(path)
    assert read(path, id="name", encoding="cp1253").ids == NAMES


def test_a_shapefile_without_prj_or_shx(read, refusal, said, save, towns):
    path = save(towns, "a.shp")
    path.with_suffix(".prj").unlink()
    assert read(path).points == pytest.approx(POINTS)
    assert "taken as WGS 84" in said[0]
    save(towns.to_crs(2100), "a.shp").with_suffix(".prj").unlink()
    assert "Set supply.crs" in refusal(path)
    assert read(path, crs=2100).points == pytest.approx(POINTS)
    path.with_suffix(".shx").unlink()
    assert "a.shx" in refusal(path)


def test_the_crs_key_corrects_a_wrong_label(read, refusal, said, save, towns):
    path = save(towns.to_crs(2100).set_crs(4326, allow_override=True), "a.geojson")
    assert "cannot be degrees" in refusal(path)
    assert read(path, crs="EPSG:2100").points == pytest.approx(POINTS)
    assert "because of supply.crs" in said[0]


def test_a_geopackage_of_several_layers(read, refusal, save, towns):
    save(towns, "a.gpkg", layer="mills")
    path = save(towns[:1], "a.gpkg", layer="sites")
    assert "2 layers: mills, sites. Name one in supply.layer" in refusal(path)
    assert read(path, layer="Mills", id="fid", filter={"fid": 2}).ids == ["2"]


def collection(*features):
    point = {"type": "Point", "coordinates": [22.42, 39.64]}
    features = [{"type": "Feature", "geometry": point, "properties": {}, **f} for f in features]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)


def test_geojson_written_by_hand(read, write):
    text = collection(
        {"id": 7, "properties": {"n": "Λάρισα", "t": 1.5, "tags": ["a"], "more": {"b": 1}}},
        {"id": 9, "properties": {"n": 2, "t": "2.5", "tags": None}},
    )
    layer = read(write(text, "a.geojson", "utf-16"), id="id")
    assert layer.ids == ["7", "9"]
    assert layer.texts("n", key="k") == ["Λάρισα", "2"]
    assert layer.numbers("t", key="k").tolist() == [1.5, 2.5]
    assert layer.attributes.loc[0, ["tags", "more"]].tolist() == ['["a"]', '{"b": 1}']


def test_broken_files(refusal, write):
    assert "feature 2" in refusal(write(collection({}, {"type": "feature"}), "a.geojson"))
    assert "line 1: is not valid JSON" in refusal(write(collection({})[:-9], "a.geojson"))
    assert "cannot be read as a layer" in refusal(write("not a database", "a.gpkg"))
    assert "damaged" in refusal(write("not an archive", "a.zip"))


def test_a_virtual_layer_must_point_at_a_local_file(read, refusal, save, towns, write):
    def virtual(target):
        source = f'<SrcDataSource relativeToVRT="1">{target}</SrcDataSource>'
        layer = f'<OGRVRTLayer name="a">{source}</OGRVRTLayer>'
        return write(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>", "a.vrt")

    assert len(read(virtual(save(towns, "a.gpkg").name))) == 2
    assert "not a plain local file" in refusal(virtual("/vsimem/a.gpkg"))


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_FEATURES"])
@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson"])
def test_limits(refusal, monkeypatch, save, towns, limit, name):
    monkeypatch.setattr(limits, limit, 1)
    assert "the limit is" in refusal(save(towns, name))


def test_a_frame_is_left_as_it_was(read, towns):
    frame = (
        towns.to_crs(2100).rename_geometry("where").set_index("Name").rename(columns={"t": 2017})
    )
    before = frame.copy(deep=True)
    layer = read(frame, id="name")
    layer.numbers("2017", key="k")[:] = 0
    layer.attributes.loc[0, "code"] = 9
    assert layer.ids == NAMES
    assert layer.to_frame({"mw": [1, 2]}).crs == "EPSG:4326"
    assert_geodataframe_equal(frame, before, check_less_precise=False)


def test_nullable_and_categorical_columns(read):
    frame = pd.DataFrame({"n": pd.Categorical(["a", "b"]), "t": pd.array([1, None], dtype="Int64")})
    layer = read(frame.assign(open=pd.array([True, None])), id="n")
    assert layer.numbers("t", key="k", empty=5).tolist() == [1, 5]
    assert layer.flags("open", key="k").tolist() == [True, False]


def test_polygons_act_from_inside(read, said):
    layer = read(
        shapes(
            "POLYGON Z ((1 1 5, 4 1 5, 4 4 5, 3 4 5, 3 2 5, 2 2 5, 2 4 5, 1 4 5, 1 1 5))",
            "POLYGON ((1 1, 3 3, 3 1, 1 3, 1 1))",
            "MULTIPOLYGON (((1 1, 2 1, 2 2, 1 1)), ((5 5, 9 5, 9 9, 5 5)))",
            "GEOMETRYCOLLECTION (POINT (9 9), POLYGON ((1 1, 2 1, 2 2, 1 1)))",
        )
    )
    assert layer.geometry.is_valid.all()
    assert not layer.geometry.has_z.any()
    assert shapely.contains_xy(layer.geometry, *layer.points.T).all()
    assert layer.geometry.map(shapely.area).tolist() == [7, 2, 8.5, 0.5]
    assert said == ["the supply frame: repaired invalid polygons in row 2."]


def test_rows_with_no_place_are_refused(refusal):
    message = refusal(shapes("POINT (1 1)", None, "POINT EMPTY", "POLYGON ((1 1, 2 2, 3 3, 1 1))"))
    assert [f"row {n}:" in message for n in (1, 2, 3, 4)] == [False, True, True, True]


def test_hectares_agree_with_an_equal_area_projection(read):
    outer, hole = shapely.box(22, 39, 22.1, 39.1), shapely.box(22.02, 39.02, 22.05, 39.05)
    same_way_round = shapely.Polygon(outer.exterior, [hole.exterior])
    frame = gpd.GeoDataFrame(geometry=[same_way_round, outer.reverse()], crs=4326)
    expected = frame.to_crs(6933).area.to_numpy() / 10_000
    assert read(frame.to_crs(3857)).hectares() == pytest.approx(expected, rel=1e-5)


def test_only_polygons_have_hectares(read):
    for source in (shapes("POINT (1 1)"), "n\na\n"):
        with pytest.raises(InputError, match="layer of polygons"):
            read(source).hectares()


@pytest.mark.parametrize("east", [-179.9, 180.1])
def test_a_polygon_across_the_180th_meridian(read, said, east):
    layer = read(shapes(f"POLYGON ((179.9 -17, {east} -17, {east} -16.9, 179.9 -16.9, 179.9 -17))"))
    twin = read(shapes("POLYGON ((9.9 -17, 10.1 -17, 10.1 -16.9, 9.9 -16.9, 9.9 -17))"))
    assert layer.hectares() == pytest.approx(twin.hectares(), rel=1e-4)
    assert math.isclose(abs(layer.points[0, 0]), 180, abs_tol=0.1)
    assert layer.geometry.is_valid.all()
    assert said == []


def test_road_lines_keep_their_vertices(said, save, write):
    line = "LINESTRING (1 1, 2 1, 2 1, 3 1, 2.5 2, 2.5 0)"
    frame = shapes(line, None).assign(oneway=["yes", "no"])
    frame.geometry = frame.force_3d()
    roads = read_features(save(frame, "roads.gpkg"), warn=said.append)
    assert (roads.geometry.to_wkt().tolist(), roads["oneway"].tolist()) == ([line], ["yes"])
    assert "left out feature 2" in said[0]
    roads = read_features(write(f'geometry,speed\n"{line}",50\n'), warn=said.append)
    assert roads.geometry.to_wkt().tolist() == [line]
    with pytest.raises(InputError, match="has no geometry"):
        read_features(write("a\n1\n"), warn=said.append)

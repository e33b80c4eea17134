"""Ordinary files that must give the clean result, or a message that names the cause."""

import signal
import tracemalloc
import zipfile
from contextlib import suppress

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely
from openpyxl import Workbook


def saved(tmp_path, cells, merged=()):
    book = Workbook()
    for address, value in cells.items():
        book.active[address] = value
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


@pytest.mark.parametrize(
    ("cells", "doubted"),
    [
        ("52.800 44000 38000", True),
        ("52.813 44000 38000", True),
        ("52.800 950 12.345", True),
        ("52.800 44.000", True),
        ("52.813 44 38", False),
        ("52.813 44.127 3.550", False),
        ("52.800 44000 0.5", False),
    ],
)
def test_a_point_that_may_separate_thousands(read, said, cells, doubted):
    text = "n,t\n" + "".join(f"A,{cell}\n" for cell in cells.split())
    read(text, decimal=".").numbers("t", key="k")
    read(text).numbers("t", key="k")
    assert ["may separate thousands" in warning for warning in said] == [True] * doubted


def test_such_a_number_as_text_in_a_workbook(read, said, tmp_path):
    read(saved(tmp_path, {"A1": "t", "A2": 7.5, "A3": "52.813"})).numbers("t", key="k")
    assert "row 3" in said[0] and "write 52813" in said[0]


@pytest.mark.parametrize(
    ("longitudes", "span"),
    [
        ([-94, -74.2, -74.1, 9, 101, 102, 103, 110, 160], "94.00°W to 5.00°N 160.00°E"),
        ([178, -179], "178.00°E to 5.00°N 179.00°W"),
    ],
)
def test_the_extent_is_the_narrowest_span(read, longitudes, span):
    assert read(pd.DataFrame({"lon": longitudes, "lat": 5})).describe().endswith(span)


def test_coordinates_that_disagree(read, said):
    table = 'lat,lon,GPS\n50.00,10.00,"50.0049, 10.0049"\n50.1,10.1,"50.1001, 10.1"\n'
    read(table, x="GPS")
    read(gpd.GeoDataFrame({"lat": [50], "lon": [10]}, geometry=[shapely.Point(10, 50)], crs=4326))
    assert said == []
    read(table)
    assert 'by up to 0.6 km, in row 2. To use that column, set supply.x = "GPS"' in said[0]
    read(gpd.GeoDataFrame({"lat": [51], "lon": [10]}, geometry=[shapely.Point(10, 50)], crs=4326))
    assert "its geometry, which disagree with 'lon' and 'lat' by up to 111.2 km" in said[1]


def test_a_feature_of_distant_points(read, said):
    shapes = [shapely.MultiPoint([(103.31, 2), (east, 2)]) for east in (103.9, 103.311)]
    read(gpd.GeoDataFrame({"n": ["A", "B"]}, geometry=shapes, crs=4326), id="n").check_places()
    assert "A at 2.00°N" in said[0] and "66 km" in said[0] and "B at" not in said[0]


def test_kml_columns_keep_their_names(read, write):
    columns = {"Στάχυ": 1000, "Άχυρο": 7, "Shell (t)": 500}
    data = "".join(f'<Data name="{n}"><value>{v}</value></Data>' for n, v in columns.items())
    kml = (
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><name>A</name>'
        f"<ExtendedData>{data}</ExtendedData><Point><coordinates>103,2</coordinates></Point>"
        "</Placemark></Document></kml>"
    )
    layer = read(write(kml, "a.kml"))
    for name, value in (columns | {"Shell__t_": 500}).items():
        assert layer.numbers(name, key="k").tolist() == [value]


@pytest.mark.parametrize(
    ("declared", "warnings"),
    [("", 1), ("System", 1), ("OEM", 1), ("ANSI 1253", 0), ("1253\r\n", 0)],
)
def test_a_cpg_that_gdal_does_not_know(read, said, tmp_path, declared, warnings):
    names = ["Λάρισα", "Τύρναβος"]
    towns = gpd.GeoDataFrame({"n": names}, geometry=shapely.points([22, 23], 39), crs=4326)
    towns.to_file(tmp_path / "a.shp", encoding="cp1253")
    (tmp_path / "a.cpg").write_text(declared)
    assert (read(tmp_path / "a.shp", id="n").ids, len(said)) == (names, warnings)


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("mill,lat,lon,Residue (t/yr),,,\n,,,t,shell,a,b", "shell"),
        ("mill,lat,lon,Shell,,Fibre,\n,,,2020,2021,2020,2021", "Shell 2021"),
    ],
)
def test_a_header_of_two_rows(read, header, column):
    layer = read(f"{header}\nA,2,103,1,5,8,8\nB,2.1,103,2,6,9,9\n", id="mill")
    assert (layer.ids, layer.numbers(column, key="k").tolist()) == (["A", "B"], [5, 6])


def test_a_stray_cell_costs_no_memory(read, refusal, tmp_path):
    cells = {"A1": "n", "C1": "state", "A2": "A", "C2": "Johor", "A3": "B", "A500": "C"}
    path = saved(tmp_path, cells | {"CA1048576": " "}, ["C2:C3"])
    tracemalloc.start()
    try:
        layer = read(path, id="n")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert layer.texts("state", key="k") == ["Johor", "Johor", ""]
    assert "row 500 " in layer.place(2)
    assert "row 1048576" in refusal(saved(tmp_path, cells | {"XFD1048576": "x"}), id="n")


def test_a_stray_cell_in_open_document_is_named(refusal, tmp_path):
    cell = "<t:table-cell><p>x</p></t:table-cell>"
    xml = (
        '<t:table xmlns:t="urn:oasis:names:tc:opendocument:xmlns:table:1.0">'
        f'<t:table-row>{cell}</t:table-row><t:table-row t:number-rows-repeated="999998"/>'
        f'<t:table-row><t:table-cell t:number-columns-repeated="78"/>{cell}</t:table-row></t:table>'
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", xml)
    assert "cell CA1000000: lies far from the data" in refusal(tmp_path / "a.ods")


def test_rows_keep_their_numbers_below_many_empty_lines(read):
    assert "row 3003" in read("n,t\nA,1\n" + ",\n" * 3000 + "B,2\n").place(1)


def test_geoparquet_and_plain_wkb(read, refusal, write, tmp_path):
    pytest.importorskip("pyarrow")
    towns = gpd.GeoDataFrame({"n": ["007"]}, geometry=[shapely.Point(22.4, 39.6)], crs=4326)
    towns.to_crs(2100).to_parquet(tmp_path / "a.parquet")
    towns.to_crs(2100).to_feather(tmp_path / "a.arrow")
    towns.to_wkb().to_parquet(tmp_path / "b.parquet")
    for name in ("a.parquet", "a.arrow", "b.parquet"):
        layer = read(tmp_path / name, id="n")
        assert (layer.ids, layer.points[0]) == (["007"], pytest.approx([22.4, 39.6]))
    assert "cannot be read as Parquet" in refusal(write("PAR1 and no more", "c.parquet"))


def test_ctrl_c_survives_a_library_that_discards_it(read, write, monkeypatch):
    real = pyogrio.read_dataframe

    def forgetful(*arguments, **options):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return real(*arguments, **options)

    monkeypatch.setattr(pyogrio, "read_dataframe", forgetful)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            read(write('{"type": "Point", "coordinates": [10, 50]}', "a.geojson"))
    finally:
        signal.signal(signal.SIGINT, before)

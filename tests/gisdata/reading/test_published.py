"""Statistical tables as their offices publish them, and what a file says about itself."""

import bz2
import gzip
import json
import lzma

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from gisdata import limits
from gisdata.errors import InputError
from gisdata.layers import read_spec
from gisdata.matrix import read_matrix
from gisdata.reading.numbers import widened
from gisdata.reading.selection import LayerSpec
from gisdata.reading.units import ReadAs

EUROSTAT = (
    "freq,crops,geo\\TIME_PERIOD\t2020 \t2021 \n"
    "A,C1,XA11\t1.250 bu\t120.5 p\nA,C1,XA12\t280 \t: c\nA,C2,XA11\t7 \t8.5 \n"
)


def numbers(layer, column):
    return layer.numbers(column, key="k", empty=-1).tolist()


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("a.tsv", bytes),
        ("a.tsv.gz", gzip.compress),
        ("a.gz", gzip.compress),
        ("a.tsv", gzip.compress),
        ("a.tsv.gz", bytes),
        ("a.tsv.bz2", bz2.compress),
        ("a.tsv.xz", lzma.compress),
    ],
)
def test_eurostat_s_layout(read, said, tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(EUROSTAT.encode()))
    layer = read(tmp_path / name, id="geo", filter={"crops": "C1"})
    assert layer.ids == ["XA11", "XA12"]
    assert (numbers(layer, "2020"), numbers(layer, "2021")) == ([1.25, 280], [120.5, -1])
    assert "Eurostat's layout" in layer.describe() and not said


def test_eurostat_s_layout_after_a_spreadsheet_saved_it(read):
    layer = read('"unit,geo\\time",2021\n"T,XA11",5 e\n"T,XA12",6\n', id="geo")
    assert (layer.ids, numbers(layer, "2021")) == (["XA11", "XA12"], [5, 6])


def test_a_compressed_file_that_is_cut_or_too_large(refusal, tmp_path, monkeypatch):
    path, packed = tmp_path / "a.csv.gz", gzip.compress(b"n,t\n" + b"a,1\n" * 1000)
    path.write_bytes(packed[:-12])
    assert "a.csv.gz: is damaged or cut short" in refusal(path)
    path.write_bytes(packed)
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 1000)
    assert "partly unpacked: holds" in refusal(path)


@pytest.mark.parametrize("mark", [" p", " bep", "*", " **", " (p)", "(1)", "†", " [e]", "¹", " 2)"])
def test_a_flagged_figure_is_kept(read, said, mark):
    layer = read(f"n;t\nA;1.200,5{mark}\nB;7\n")
    assert numbers(layer, "t") == [1200.5, 7]
    assert "was read as 1200.5, without its flag" in said[0]
    assert layer.attributes["t"][0] == f"1.200,5{mark}"


@pytest.mark.parametrize(
    "cell", ["5 t", "5 m", "5 k", "5 eur", "5 usd", "5 bu", "5 (t)", "10³", "-"]
)
def test_a_unit_is_no_flag(read, cell):
    with pytest.raises(InputError, match="is not a number"):
        numbers(read(f"n,t\nA,{cell}\nB,7\n"), "t")


@pytest.mark.parametrize("mark", [":", ": z", "..", "…", "(D)", "(NA)", "[c]"])
def test_a_mark_for_a_missing_figure(read, mark):
    layer = read(f"n,t\nA,{mark}\nB,7\n")
    assert layer.withheld("t", key="k").tolist() == [True, False]
    with pytest.raises(InputError, match="marks a missing figure, and k needs one"):
        layer.numbers("t", key="k")


def test_a_code_for_no_data_is_questioned(read, said):
    read("n,price\nA,-9999\nB,-20\n").numbers("price", key="k")
    assert "'-9999' was read as a number, but is a common code for a missing value" in said[0]


def test_marks_and_units_in_a_distance_table(write, said):
    path = write("origin,destination,distance,unit\nA,P,5 e,mi\nB,P,:,mi\n")
    km, _ = read_matrix(path, ["A", "B"], ["P"], key="m", unit="km", warn=said.append)
    assert km.tolist() == [[5], [np.inf]]
    assert "in 'mi', but m reads them in km. Set m_unit" in said[0]
    assert "':' marks a missing figure" in said[2]


def test_ids_say_nothing_of_the_decimal_mark_of_distances(write):
    path = write('origin,destination,km\n1.10,P,"1,001"\n')
    with pytest.raises(InputError, match="could hold a decimal mark"):
        read_matrix(path, ["1.10"], ["P"], key="m", warn=print)


YEARS = "n,year\nA,2020\nB,2020*\nC,2020 (p)\nD,2020/21\nE,2019\nF,20201\n"


def test_a_year_with_a_footnote(read, said):
    assert read(YEARS, id="n", filter={"year": 2020}).ids == ["A", "B", "C"]
    assert "keeps '2020*', '2020 (p)', read as a number" in said[0]
    assert "leaves out '2020/21', spelt almost like" in said[1]
    assert read(YEARS, id="n", filter={"year": "2020"}).ids == ["A"]
    assert "leaves out '2020*', '2020 (p)', '2020/21', spelt" in said[2]


def test_a_column_of_a_provisional_year(read):
    assert numbers(read("n,2020,2021 (p)\nA,1,2\n"), "2021") == [2]


def test_a_range_or_an_empty_cell(read, said):
    text = "n,last\nshut,2019\ndated,2030\nrunning,\nunknown,NA\nlate,2050\n"
    condition = {"min": 2025, "max": 2040, "empty": True}
    assert read(text, id="n", filter={"last": condition}).ids == ["dated", "running", "unknown"]
    assert not said
    assert read(text, id="n", filter={"last": {"min": 2025}}).ids == ["dated", "late"]
    assert "add empty = true" in said[0]


@pytest.mark.parametrize(
    "values", [np.float32([0.3, 0.2, 0.1]), [0.1 + 0.2, 0.2, 0.3 - 0.2 + 1e-17]]
)
def test_the_ends_of_a_range_are_what_the_user_sees(read, values):
    frame = pd.DataFrame({"m": values})
    assert len(read(frame, filter={"m": {"min": 0.1, "max": 0.3}})) == 3
    assert read(frame, filter={"m": [0.3]}).ids == ["1"]
    assert read(frame, filter={"m": {"max": 0.2999999}}).ids == ["2", "3"]


def test_single_precision_becomes_its_shortest_decimal():
    random = np.random.default_rng(1)
    values = (random.normal(size=2000) * 10.0 ** random.integers(-6, 6, 2000)).astype(np.float32)
    assert widened(values).tolist() == [float(str(value)) for value in values]


@pytest.fixture
def joined(write, said):
    def joined(layer, id, table, table_id):
        join = LayerSpec(write(table, "b.csv"), "supply.join", said.append, id=table_id)
        return read_spec(LayerSpec(write(layer, "a.csv"), "supply", said.append, id=id, join=join))

    return joined


@pytest.mark.parametrize(
    ("ids", "parts"),
    [
        (["17001", "17011", "01001"], ["17,001", "17,011", "01,001"]),
        (["17001", "17011", "01001"], ["17,1", "17,11", "1,1"]),
        (["17001", "17011", "1001"], ["17,001", "17,011", "01,001"]),
        (["IL Oak", "IL Elm", "IA Oak"], ["il,OAK", "il,ELM", "ia,OAK"]),
        (["1_11", "11_1", "1_1"], ["1,11", "11,1", "1,1"]),
    ],
)
def test_an_id_in_two_columns_on_either_side(joined, said, ids, parts):
    one = "code,t\n" + "".join(f"{id},{i}\n" for i, id in enumerate(ids))
    two = "state,county,u\n" + "".join(f"{parts[i]},{i}\n" for i in (2, 0, 1))
    assert numbers(joined(one, "code", two, ["state", "county"]), "u") == [0, 1, 2]
    assert numbers(joined(two, ["state", "county"], one, "code"), "t") == [2, 0, 1]
    assert not said


def test_ids_in_two_columns_on_both_sides(joined, said):
    table = "s,c,t\n11,1,20\n1,11,10\n1,,99\n"
    layer = joined("state,county\n1,11\n11,1\n", ["state", "county"], table, ["s", "c"])
    assert (layer.ids, numbers(layer, "t")) == (["1-11", "11-1"], [10, 20])
    assert list(layer.attributes) == ["state", "county", "s", "c", "t"]
    assert "left out 1 row whose id is not in" in said[0]


def test_a_footnote_mark_on_a_joined_id(joined, said):
    layer = joined("n\nAsh\nElm\n", "n", "n,t\nAsh*,1\nElm,2\nElm (1),3\n", "n")
    assert numbers(layer, "t") == [1, 2]
    assert "like 'Ash*' to 'Ash'" in layer.describe() and "'Elm (1)'" in said[0]


def test_brackets_may_tell_places_apart(joined, said):
    layer = joined("n\nLot\nElm\n", "n", "n,t\nLot (a),1\nLot (b),2\nElm (2),3\n", "n")
    assert layer.given("t", key="k").tolist() == [False, True]
    assert "'Elm (2)' matched an id without the brackets" in " ".join(said)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("n,amount,unit\nA,1,t\nB,2,tpa\nC,3,tonnes p.a.\nD,4,-\n", None),
        ("n,amount,unit\nA,1,MT\nB,2,MS\nC,3,SP\n", None),
        ("n,tonnes,capacity,unit\nA,1,5,t/day\n", None),
        ("n,amount,unit\nA,1,Mt/yr\n", "in 'Mt/yr', but k reads them in t"),
        ("n,amount,unit\nA,1,t/week\n", "in 't/week', but k reads them in t"),
        ("n,amount,unit\nA,1,odt\n", "reads them as wet mass"),
        ("n,amount,UNIT_MULT\nA,1,3\n", "the multiplier '3'"),
        ("n,amount,UNIT_MULT\nA,1,0\n", None),
        ("n,straw (1000 t)\nA,1\n", "is in '1000 t', but k reads it in t"),
        ("n,straw_kg\nA,1\n", "is in 'kg', but k reads it in t"),
        ("n,straw (2020)\nA,1\n", None),
    ],
)
def test_the_unit_that_a_table_states(read, said, table, warning):
    column = table.split("\n")[0].split(",")[1]
    read(table).numbers(column, key="k", unit=ReadAs("t", "supply.unit", False))
    assert [bool(warning and warning in one) for one in said] == [True] * bool(warning)


def test_too_many_cells_are_refused_before_they_are_kept(read, refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 12)
    assert len(read('"n","t"\n' + '"a,,,\n,,,b",1\n' * 5)) == 5
    monkeypatch.setattr("gisdata.reading.delimited._records", lambda *_: iter([]))
    assert "spans 7 rows by 2 columns" in refusal('"n","t"\n' + '"a\nb",1\n' * 6)


def test_keys_that_cannot_apply(read, refusal, write, said, tmp_path):
    path, layer = write("n,t\nA,1\n"), tmp_path / "a.gpkg"
    gpd.GeoDataFrame({"n": ["B"]}, geometry=[shapely.Point(22, 39)], crs=4326).to_file(layer)
    assert "supply.layer: " in refusal(path, layer="2024")
    assert len(read(layer, encoding="cp1253")) == len(read(path, crs=2100)) == 1
    assert [one.split(" has no effect")[0] for one in said] == ["supply.encoding", "supply.crs"]
    assert len(read(path, layer="mills")) == 1
    placed = write("n,lon,lat\nA,22,39\n", "b.csv")
    assert len(read([placed, layer], layer="a", encoding="cp1253")) == 2


def points(crs, *longitudes):
    shapes = [shapely.Point(longitude, 39.8) for longitude in longitudes]
    return gpd.GeoDataFrame({"t": [1] * len(shapes)}, geometry=shapes, crs=4326).to_crs(crs)


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_each_part_of_a_dataset_is_in_its_own_crs(read, refusal, tmp_path, encoding):
    pytest.importorskip("pyarrow")
    folder = tmp_path / "zones.parquet"
    for zone, frame in {34: points(32634, 23.7), 35: points(32635, 24.2).assign(more=5)}.items():
        (folder / f"zone={zone}").mkdir(parents=True)
        file = folder / f"zone={zone}/0.parquet"
        frame.to_parquet(file, geometry_encoding=encoding, write_covering_bbox=True)
    layer = read(folder)
    assert layer.points == pytest.approx(np.array([[23.7, 39.8], [24.2, 39.8]]))
    assert (numbers(layer, "zone"), numbers(layer, "more")) == ([34, 35], [-1, 5])
    assert "EPSG:32635" in layer.describe() and not layer.has("bbox")
    assert "so one CRS cannot apply" in refusal(folder, crs=32634)
    points(32635, 24.2).set_crs(None, allow_override=True).to_parquet(file)
    assert "no known CRS" in refusal(folder)


@pytest.mark.parametrize("way", ["stream", "srid", "type"])
def test_a_crs_is_found_wherever_the_file_states_it(read, tmp_path, way):
    arrow = pytest.importorskip("pyarrow", minversion="21" if way == "type" else "17")
    from pyarrow import parquet

    shapes, path = points(2100, 23.7).geometry.to_numpy(), tmp_path / "a.parquet"
    wkb = arrow.array(shapely.to_wkb(shapely.set_srid(shapes, 2100), include_srid=way == "srid"))
    if way == "stream":
        geo = {"primary_column": "g", "columns": {"g": {"encoding": "WKB", "crs": "EPSG:2100"}}}
        table = arrow.table({"g": wkb}, metadata={"geo": json.dumps(geo)})
        with arrow.ipc.new_stream(path := tmp_path / "a.arrows", table.schema) as stream:
            stream.write(table)
    elif way == "srid":
        parquet.write_table(arrow.table({"the_geom": wkb}), path)
    else:

        class Wkb(arrow.ExtensionType):
            def __arrow_ext_serialize__(self):
                return json.dumps({"crs": points(2100).crs.to_json_dict()}).encode()

            @classmethod
            def __arrow_ext_deserialize__(cls, storage, _):
                return cls(storage, "geoarrow.wkb")

        column = Wkb(arrow.binary(), "geoarrow.wkb").wrap_array(wkb)
        parquet.write_table(arrow.table({"g": column}), path, store_schema=False)
    assert read(path).points[0] == pytest.approx([23.7, 39.8])

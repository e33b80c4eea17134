import geopandas as gpd
import pytest
import shapely

from gisdata.layers import read_features

TABLE = "n,fuel,mw\nA,wood,5\nB,refuse,50\nC,Straw,51\nD,wood,NA\n"


@pytest.mark.parametrize(
    ("wanted", "ids"),
    [
        ({"fuel": {"not": "REFUSE"}}, "ACD"),
        ({"fuel": {"not": ["refuse", "straw"]}}, "AD"),
        ({"mw": {"min": 5, "max": 50, "empty": False}}, "AB"),
        ({"mw": {"min": 6, "not": 50, "empty": False}}, "C"),
        ({"mw": {"empty": True}}, "D"),
        ({"mw": {"max": 50}, "fuel": "refuse"}, "B"),
    ],
)
def test_conditions(read, said, wanted, ids):
    assert (read(TABLE, id="n", filter=wanted).ids, said) == (list(ids), [])


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ({"fuel": "!refuse"}, 'write fuel = { not = "refuse" }'),
        ({"fuel": "not wood"}, 'write fuel = { not = "wood" }'),
        ({"mw": ">=50"}, "Write mw = { min = 50 }"),
        ({"fuel": "woo*"}, "no pattern"),
        ({"fuel": {"min": 1}}, "row 2 (id 'A'), column 'fuel': 'wood' is not a number"),
        ({"mw": {"min": 9, "max": 1}}, "min 9 is above max 1"),
        ({"mw": {"above": 9}}, "'above' is not a condition"),
    ],
)
def test_faults(refusal, wanted, words):
    assert words in refusal(TABLE, id="n", filter=wanted)


def test_a_range_judges_only_the_rows_that_are_otherwise_kept(read):
    assert (
        len(read(TABLE + "E,coal,many\n", filter={"mw": {"min": 50}, "fuel": {"not": "coal"}})) == 2
    )


def test_a_misspelt_exclusion_is_questioned(read, said):
    assert len(read(TABLE, filter={"fuel": {"not": "refuze"}})) == 4
    assert "no row has 'refuze'" in said[0] and "'refuse'" in said[0]


@pytest.mark.parametrize(("wanted", "words"), [("Johor", "left out"), ({"not": "Johor"}, "keeps")])
def test_the_blank_cells_of_a_pivot_table(read, said, wanted, words):
    read("state,mill\nJohor,A\n,B\n,C\nPerak,D\n", filter={"state": wanted})
    assert f"2 rows have no value, and supply.filter {words} rows 3, 4" in said[0]


def test_rows_with_no_place_can_be_dropped(read, refusal):
    table = "n,lat,lon\nA,50,10\nB,,\n"
    assert 'supply.filter = { "lat" = { empty = false } }' in refusal(table)
    assert read(table, id="n", filter={"lat": {"empty": False}}).ids == ["A"]
    frame = gpd.GeoDataFrame(geometry=[None, shapely.Point(10, 50)], crs=4326)
    assert read(frame, filter={"geometry": {"empty": False}}).ids == ["2"]


def test_lines_are_filtered_too():
    lines = [shapely.LineString([(10, 50), (10, 51)])] * 2
    roads = gpd.GeoDataFrame({"class": ["path", "main"]}, geometry=lines, crs=4326)
    kept = read_features(roads, filter={"class": {"not": "path"}}, warn=pytest.fail)
    assert kept["class"].tolist() == ["main"]

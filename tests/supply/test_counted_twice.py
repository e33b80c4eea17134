"""Supply that would be counted twice, in the wrong unit or in the wrong place."""

import geopandas as gpd
import numpy as np
import pytest
from shapely import MultiPolygon, box

from geoplan.study.layers import open_layer
from geoplan.study.schema import LayerSection
from geoplan.study.validation import validate

WEST, EAST, BOTH = box(10, 50, 10.1, 50.1), box(10.1, 50, 10.2, 50.1), box(10, 50, 10.2, 50.1)


def regions(shapes, **columns):
    return gpd.GeoDataFrame(
        {"code": list(shapes), **columns}, geometry=[*shapes.values()], crs=4326
    )


@pytest.mark.parametrize("amount", [{"tonnes": "t"}, {"area_share": 0.2}])
def test_a_region_beside_its_districts(supply, log, amount):
    frame = regions({"X1": BOTH, "X11": WEST, "X12": EAST}, t=[30, 10, 20])
    supply({"straw": {"yield_t_per_ha": 3}}, path=frame, id="code", **amount)
    (warning,) = log.warnings
    # 0.2° by 0.1° at 50.05°N is 14.324 km by 11.123 km.
    assert "overlap on about 15,933 ha" in warning and "X1 covers X11, X12" in warning


@pytest.mark.parametrize(
    ("other", "found"),
    [(box(10.08, 50, 10.3, 50.1), "B covers 20% of A"), (WEST.reverse(), "A covers B")],
)
def test_polygons_that_overlap_or_repeat(supply, log, other, found):
    supply(path=regions({"A": WEST, "B": other}, t=[1, 2]), id="code", tonnes="t")
    assert found in log.warnings[0]


def test_neighbours_slivers_holes_and_other_feedstocks_are_no_overlap(supply, log):
    town = box(10.02, 50.02, 10.05, 50.05)
    shapes = {"A": WEST - town, "town": town, "B": box(10.099, 50, 10.2, 50.1), "wood": BOTH}
    frame = regions(shapes, straw=[1, 2, 3, 0], wood=[0, 0, 0, 4])
    tonnes = {"straw": "straw", "wood": "wood"}
    supply({"straw": {}, "wood": {}}, path=frame, id="code", tonnes=tonnes)
    assert not log.warnings


def test_one_nested_parcel_among_many(supply, log):
    corners = np.indices((40, 40)).reshape(2, -1).T / 100 + (10, 50)
    shapes = {f"p{i}": box(x, y, x + 0.01, y + 0.01) for i, (x, y) in enumerate(corners)}
    supply(path=regions(shapes | {"in": box(10.391, 50.391, 10.393, 50.393)}), id="code", tonnes=1)
    assert "in full: p1599 covers in." in log.warnings[0]


def test_overlaps_in_another_layer(log, tmp_path):
    keys = {"path": regions({"city": BOTH, "ward": WEST}), "id": "code"}
    open_layer("markets", validate(LayerSection, keys, tmp_path, "study"), log)
    assert "city covers ward" in log.warnings[0] and "markets.filter" in log.warnings[0]


@pytest.mark.parametrize(
    ("rows", "found"),
    [
        ("AT1,30\nAT11,10\nAT12,20\nAT2,7", "AT1 has the sum of AT11, AT12"),
        ("17000,30\n17001,10\n17003,20", "17000 has the sum of 17001, 17003"),
        ("1,31\n10,10\n11,20", None),
        ("\n".join(["F1,20", *(f"F{row},10" for row in range(2, 12))]), None),
    ],
)
def test_a_region_beside_its_districts_in_a_table(supply, write, log, rows, found):
    supply(path=write("a.csv", f"geo,t\n{rows}\n"), id="geo", tonnes="t")
    assert found in log.warnings[0] if found else not log.warnings


def test_one_sum_among_many_numbered_places_is_chance(supply, write, log):
    rows = "".join(f"{i},{165 if i == 1 else i + 2}\n" for i in range(1, 100))
    supply(path=write("a.csv", f"n,t\n{rows}"), id="n", tonnes="t")
    assert sum(range(12, 22)) == 165 and not log.warnings


def test_two_parts_of_one_region_are_no_copy(refusal):
    frame = regions({"A": WEST, "B": EAST}).assign(code="B")
    message = refusal(path=frame, id="code", tonnes=1)
    assert "the two shapes differ" in message and "Delete" not in message
    assert "Delete one" in refusal(path=frame.set_geometry([WEST, WEST]), id="code", tonnes=1)


def test_distant_parcels_of_one_estate(supply, log):
    parcel, far = box(103.31, 2, 103.32, 2.01), box(103.9, 2, 103.909, 2.01)
    shapes = {
        "split": MultiPolygon([parcel, far]),
        "with an islet": MultiPolygon([box(103, 3, 103.2, 3.2), box(104, 3, 104.01, 3.01)]),
        "across a river": MultiPolygon([box(102, 2, 102.1, 2.1), box(102.11, 2, 102.2, 2.1)]),
    }
    supply(path=regions(shapes), id="code", tonnes=1)
    (warning,) = log.warnings
    assert "largest: split at 2.00°N 103.31°E, 66 km from its farthest part. If" in warning


def test_a_figure_that_is_not_published_is_no_supply(supply, write, log):
    crops = "freq,unit,geo\\TIME_PERIOD\t2021 \nA,THS_T,XA11\t120.5 p\nA,THS_T,XA12\t300.25 \n"
    join = {"path": write("b.tsv", crops + "A,THS_T,XA21\t: \n"), "id": "geo"}
    path = write("a.csv", "code\nXA11\nXA12\nXA21\n")
    found = supply(path=path, id="code", tonnes="2021", unit="kt", join=join)
    assert found.tonnes.ravel().tolist() == [120_500, 300_250, 0]
    (warning,) = log.warnings
    assert "(':') for XA21" in warning and "units in 'unit': THS_T" in log.notes[0]


@pytest.mark.parametrize(
    ("units", "unit", "found"),
    [
        (("t", "kt"), "t", "in several units, 't', 'kt'"),
        (("t", "bales"), "t", "in several units"),
        (
            ("1000 t", "THS_T"),
            "t",
            "in '1000 t', but supply.tonnes reads them in t. Set supply.unit",
        ),
        (("ha", "ha"), "t", "in 'ha', but"),
        (("t/yr", "Tonnes"), "t", None),
        (("tons", "short ton"), "short_ton", None),
        (("dry tons", "dry tons"), "short_ton", "as wet mass. Set supply.dry = true"),
        (("North", "South"), "t", None),
    ],
)
def test_a_column_of_units(supply, write, log, units, unit, found):
    path = write("a.csv", "n,value,Unit\nA,1,{}\nB,2,{}\n".format(*units))
    supply(path=path, id="n", tonnes="value", unit=unit)
    assert found in log.warnings[0] if found else not log.warnings


def test_each_feedstock_of_a_long_table_has_its_unit(supply, write, log):
    path = write("a.csv", "n,crop,unit,qty,price\nA,straw,t,1,40\nA,wood,kg,2,50\n")
    keys = {"id": "n", "feedstock": "crop", "tonnes": "qty", "price_per_t": "price"}
    supply({"straw": {}, "wood": {}}, path=path, **keys)
    (warning,) = log.warnings
    assert "'qty' in 'kg'" in warning


@pytest.mark.parametrize(
    ("column", "cells", "warns"),
    [("price unit", ("EUR/t", "EUR/MWh"), True), ("unit price", (4, 5), False)],
)
def test_the_units_of_prices(supply, write, log, column, cells, warns):
    path = write("a.csv", f"n,t,price,{column}\nA,1,40,{cells[0]}\nB,2,50,{cells[1]}\n")
    supply(path=path, id="n", tonnes="t", price_per_t="price")
    assert any("several units" in warning for warning in log.warnings) == warns


def test_a_key_s_name_gives_its_unit(log, tmp_path, write):
    path = write("a.csv", "unit,size,size unit\n1,500,kW\n2,600,kW\n")
    layer = open_layer("fleet", validate(LayerSection, {"path": path}, tmp_path, "study"), log)
    layer.numbers("size", key="fleet.capacity_mw")
    assert "in 'kW', but fleet.capacity_mw reads them in mw" in log.warnings[0]


def test_a_list_of_columns_as_the_id(supply, refusal, write):
    path = write("a.csv", "state,county,t\nIL,Oak,1\nIA,Oak,2\n")
    assert supply(path=path, id=["state", "county"], tonnes="t").layer.ids == ["IL-Oak", "IA-Oak"]
    assert "list both in supply.id" in refusal(path=path, id="county", tonnes="t")
    assert "names no column" in refusal(path=path, id=[], tonnes="t")


def test_a_range_or_no_data_in_a_raster(supply, raster):
    path = raster([[[1, 2, 4]], [[5, 20, -1]]], nodata=-1)
    found = supply(path=path, tonnes="band_1", filter={"band_2": {"min": 10, "empty": True}})
    assert found.tonnes.sum() == 6

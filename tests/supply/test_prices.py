"""Price steps, and prices in the unit of the amounts. All figures are worked out by hand."""

import itertools

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from pytest import approx

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.domain.plausibility import check_inputs
from geoplan.study.examples import examples
from gisdata.errors import InputError
from tests.chp.helpers import steam_plant
from tests.mix.helpers import small

TWO = {"straw": {"moisture": 0.2, "price_per_t": 7}, "chips": {"moisture": 0.5, "price_per_t": 9}}
STRAW = {"straw": TWO["straw"]}
HEADER = "county,lat,lon,kind,price,whole,alone\n"
ROWS = [
    "Ash,50,10,straw,40,100,100\n",
    "Ash,50,10,straw,100,400,50\n",
    "Ash,50,10,straw,60,350,250\n",
    "Ash,50,10,chips,-10,30,30\n",
    "Ash,50,10,chips,-20,0,0\n",
    "Ash,50,10,chips,5,30,0\n",
    "Birch,50,10.3,straw,60,200,200\n",
]
CURVE = HEADER + "".join(ROWS[:3])
LONG = {"feedstock": "kind", "price_per_t": "price"}
CUMULATIVE = {"tonnes": "whole", "price_per_t": "price", "price_steps": "cumulative"}
SEPARATE = {"tonnes": "alone", "price_per_t": "price", "price_steps": "separate"}


def steps(found):
    return [one.tolist() for one in found.steps]


@pytest.mark.parametrize("keys", [CUMULATIVE, SEPARATE])
@pytest.mark.parametrize("shape", ["id", "no id", "join"])
@pytest.mark.parametrize("order", [1, -1])
def test_steps_in_a_long_table(supply, write, log, keys, shape, order):
    path = write("a.csv", HEADER + "".join(ROWS[::order]))
    source = {"path": path, "id": "county" if shape == "id" else None}
    if shape == "join":
        places = write("b.csv", "name,lat,lon\nAsh,50,10\nBirch,50,10.3\n")
        source = {"path": places, "id": "name", "join": {"path": path, "id": "county"}}
    found = supply(TWO, **LONG | keys | source)
    west_first = found.layer.points[:, 0].argsort()
    tonnes, prices = (one[west_first].tolist() for one in found.steps)
    assert tonnes == [[[100, 250, 50], [30, 0, 0]], [[200, 0, 0], [0, 0, 0]]]
    assert prices == [[[40, 60, 100], [-10, -10, -10]], [[60, 60, 60], [9, 9, 9]]]
    assert found.tonnes[west_first].tolist() == [[400, 30], [200, 0]]
    # (4,000 + 15,000 + 5,000) / 400
    assert found.price_per_t[west_first].tolist() == [[60, -10], [60, 9]]
    assert "supply of straw: 600 t a year, in up to 3 price steps at a point" in log.notes
    assert log.warnings == []


@pytest.mark.parametrize("id", ["county", None])
def test_one_feedstock_needs_no_column_for_it(supply, write, log, id):
    for rows in itertools.permutations(ROWS[:3]):
        found = supply(path=write("a.csv", HEADER + "".join(rows)), id=id, **CUMULATIVE)
        assert steps(found) == [[[[100, 250, 50]]], [[[40, 60, 100]]]]
    assert found.layer.ids == ["Ash" if id else "1"]
    assert list(found.layer.attributes) == ["county", "lat", "lon", "kind"]
    assert log.warnings == []


def test_a_column_for_each_feedstock(supply, refusal, write):
    path = write("a.csv", "n,price,a,b,c\nA,10,5,0,8\nA,20,7,3,0\n")
    keys = CUMULATIVE | {"path": path, "id": "n", "tonnes": {"straw": "a", "chips": "b"}}
    assert steps(supply(TWO, **keys)) == [[[[5, 2], [3, 0]]], [[[10, 20], [20, 20]]]]
    keys |= {"price_per_t": {"straw": "price"}, "tonnes": {"straw": "a", "chips": "c"}}
    assert steps(supply(TWO, **keys)) == [[[[5, 2], [8, 0]]], [[[10, 20], [9, 9]]]]
    keys["tonnes"] = {"straw": "a", "chips": 8}
    assert "chips has several rows at this place, and no prices" in refusal(TWO, **keys)


def test_a_place_or_a_feedstock_with_no_rows_has_no_steps(supply, write):
    places = write("b.csv", "name,lat,lon\nOak,51,10\nAsh,50,10\n")
    join = {"path": write("a.csv", CURVE), "id": "county"}
    found = supply(TWO, path=places, id="name", join=join, **LONG | CUMULATIVE)
    assert steps(found)[0] == [[[0, 0, 0], [0, 0, 0]], [[100, 250, 50], [0, 0, 0]]]
    assert found.price_per_t.tolist() == [[7, 9], [60, 9]]


def test_without_steps_there_is_one(supply, write):
    found = supply(path=write("a.csv", "t,p\n5,2\n6,3\n"), tonnes="t", price_per_t="p")
    assert steps(found) == [[[[5]], [[6]]], [[[2]], [[3]]]]


def test_merged_cells_keep_every_price(supply, write):
    rows = "Elm,50,10.001,straw,60,10,10\nElm,50,10.001,straw,50,4,4\n" + ROWS[-1]
    found = supply(path=write("a.csv", CURVE + rows), id="county", cell_km=5, **CUMULATIVE)
    assert steps(found) == [
        [[[100, 4, 256, 50]], [[200, 0, 0, 0]]],
        [[[40, 50, 60, 100]], [[60, 60, 60, 60]]],
    ]
    assert found.price_per_t[:, 0] == approx([24_560 / 410, 60])


def test_steps_of_a_share_of_land(supply):
    field = shapely.box(4e6, 3e6, 4.001e6, 3.001e6)  # 100 ha
    rows = gpd.GeoDataFrame({"share": [0.5, 0.2], "p": [30, 10]}, geometry=[field] * 2, crs=3035)
    keys = {"area_share": "share", "price_per_t": "p", "price_steps": "cumulative"}
    found = supply({"straw": {"yield_t_per_ha": 3}}, path=rows, **keys)
    assert found.steps[0].ravel() == approx([60, 90], rel=1e-6)


@pytest.mark.parametrize("id", ["county", None])
@pytest.mark.parametrize(
    ("row", "words"),
    [
        (
            "Ash,50,10,straw,80,300,1",
            ["row 5", "falls from 350 at the price 60 to 300 at the price 80", '= "separate"'],
        ),
        (
            "Ash,50,10,straw,60.0,360,250",
            ["row 5", "given twice", "row 4", "differ in 'whole'", "supply.filter"],
        ),
        (ROWS[0], ["row 5", "the price 40 of straw is given twice", "Delete one of the rows"]),
        ("Ash,50,10,straw,,500,1", ["row 5", "column 'price': has no value"]),
    ],
)
def test_faults_in_steps(refusal, write, id, row, words):
    message = refusal(path=write("a.csv", CURVE + row), id=id, **CUMULATIVE)
    assert [one for one in words if one not in message] == []


def test_a_place_that_is_listed_twice_does_not_double_its_joined_steps(refusal, write):
    places = write("b.csv", "name,lat,lon\nAsh,50,10\nAsh,50,10\n")
    join = {"path": write("a.csv", CURVE), "id": "county"}
    message = refusal(path=places, id="name", join=join, **SEPARATE)
    assert "b.csv, row 3 (id 'Ash'): the price 40 of straw is given twice" in message


def test_steps_need_prices_and_places(refusal, write):
    keys = CUMULATIVE | {"path": write("a.csv", CURVE)}
    for price in (None, 40):
        assert "supply.price_per_t names no column" in refusal(**keys | {"price_per_t": price})
    assert "supply.id" in refusal(**keys | {"path": write("b.csv", "price,whole\n1,2\n")})
    write("a.csv", CURVE + "Ash,51,10,straw,120,500,1")
    assert "lies elsewhere" in refusal(id="county", **keys)


def test_a_curve_that_rounding_splits_is_questioned(supply, write, log):
    supply(path=write("a.csv", CURVE + "Ash,50.0001,10,straw,120,500,1"), **CUMULATIVE)
    (warning,) = log.warnings
    assert "row 5 lie 11.1 m apart" in warning and "supply.id" in warning


def test_a_curve_that_a_misspelt_id_splits_is_questioned(supply, write, log):
    supply(path=write("a.csv", CURVE + "Ahs,50,10,straw,120,500,1"), id="county", **CUMULATIVE)
    (warning,) = log.warnings
    assert "(id 'Ahs') lie 0.0 m apart" in warning and "the same id" in warning


@pytest.mark.parametrize("feedstock", ["kind", None])
@pytest.mark.parametrize("price", ["Price", None])
def test_steps_that_are_not_declared(supply, refusal, write, log, feedstock, price):
    keys = {"tonnes": "whole", "feedstock": feedstock, "price_per_t": price}
    message = refusal(path=write("a.csv", CURVE), id="county", **keys)
    assert "supply.price_steps" in message and "add them up" not in message.lower()
    assert ("name 'price' in supply.price_per_t" in message) == (price is None)
    assert supply(path="a.csv", **keys).tonnes.sum() == 850
    (warning,) = log.warnings
    assert "all are added up" in warning and "supply.price_steps" in warning


def test_a_copied_row_does_not_hide_undeclared_steps(supply, write, log):
    path = write("a.csv", HEADER + ROWS[0] + "".join(ROWS[:3]))
    supply(path=path, tonnes="whole", price_per_t="price")
    assert "supply.price_steps" in log.warnings[-1]


@pytest.mark.parametrize("price", ["p", 50])
@pytest.mark.parametrize(
    ("keys", "wet"),
    [
        ({}, 50),
        ({"dry": True}, 40),
        ({"unit": "kg"}, 50_000),
        ({"unit": "kt", "dry": True}, 0.04),
        ({"unit": "short_ton"}, 55.115566),
        ({"unit": "short_ton", "dry": True}, 44.092452),
        ({"unit": "t_per_day"}, 50),
        ({"unit": "t_per_ha", "dry": True}, 40),
        ({"tonnes": None, "hectares": "t"}, 50),
        ({"tonnes": None, "hectares": "t", "dry": True}, 40),
    ],
)
def test_prices_in_the_unit_of_the_amounts(supply, log, price, keys, wet):
    field = gpd.GeoDataFrame(
        {"t": [3], "p": [50]}, geometry=[shapely.box(10, 50, 10.1, 50.1)], crs=4326
    )
    crop = {"straw": {"moisture": 0.2, "yield_t_per_ha": 4}}
    keys = {"path": field, "tonnes": "t", "price_per_t": price} | keys
    assert supply(crop, price_basis="as_amounts", **keys).price_per_t[0, 0] == approx(wet)
    assert supply(crop, price_basis="wet_tonne", **keys).price_per_t[0, 0] == 50
    assert log.warnings == []
    assert supply(crop, **keys).price_per_t[0, 0] == 50
    doubted = price == "p" and wet != 50
    assert ["supply.price_basis" in warning for warning in log.warnings] == [True] * doubted


def test_the_basis_leaves_yields_in_tonnes_and_the_feedstock_s_own_price(supply, write):
    keys = {"path": write("a.csv", "n,t\nA,1\nB,1\n"), "id": "n", "price_per_t": "p", "unit": "kg"}
    keys |= {"join": {"path": write("b.csv", "n,p\nA,-0.02\n"), "id": "n"}}
    keys |= {"tonnes": {"straw": "t"}, "hectares": {"chips": 1}, "price_basis": "as_amounts"}
    found = supply(TWO | {"chips": {"yield_t_per_ha": 2, "price_per_t": 9}}, **keys)
    assert found.price_per_t.tolist() == [[-20, -0.02], [7, 9]]


def test_a_basis_needs_prices(refusal, write):
    message = refusal(path=write("a.csv", CURVE), tonnes="whole", price_basis="as_amounts")
    assert message.startswith("supply.price_basis: it is the basis of supply.price_per_t")


def test_dry_short_tons_cost_what_the_table_says(supply, write, log):
    keys = {"unit": "short_ton", "dry": True, "price_basis": "as_amounts"}
    tonnes, prices = supply(STRAW, path=write("a.csv", CURVE), **CUMULATIVE | keys).steps
    assert (tonnes * prices).ravel() == approx([4000, 15_000, 5000])
    assert tonnes.sum() == approx(453.59237)
    assert (
        "price of straw: 35.274 to 88.1849 a wet tonne, from 40 to 100 a dry short ton in 'price'"
        in log.notes
    )


@pytest.mark.parametrize("cell_km", [None, 1])
def test_prices_of_a_raster(supply, refusal, raster, cell_km):
    keys = {"path": raster([[[8, 8]], [[50, 50]]]), "tonnes": "band_1", "cell_km": cell_km}
    for price in ("band_2", 50):
        found = supply(STRAW, dry=True, price_per_t=price, price_basis="as_amounts", **keys)
        assert found.price_per_t == approx(40)
    message = refusal(price_per_t="band_2", price_steps="separate", **keys)
    assert message.startswith("supply.price_steps: a raster has one price in each cell")


def test_a_mix_buys_the_cheapest_steps():
    # 10 MW make 87,600 MWh from 43,800 t: 30,000 t at 10, and 13,800 of the 40,000 t at 20.
    table = pd.DataFrame(
        [("A", 10, 30_000), ("A", 20, 40_000), ("A", 90, 900_000), ("B", 20, 30_000)],
        columns=["n", "price", "whole"],
    )

    def run(**keys):
        return small(
            {
                "policy.co2_reduction": 0.1,
                "feedstocks.chips": {"lhv_mj_per_kg": 14.4},
                "supply": {"path": table, "id": "n", **CUMULATIVE, **keys},
                "technologies.wood.resource": "chips",
                "technologies.wood.efficiency": 0.5,
            }
        )

    result = run()
    assert list(result.tables["supply"]["used_t"]) == approx([33_450, 10_350])
    assert list(result.tables["supply"]["available_t"]) == [900_000, 30_000]
    table = table.assign(whole=table["whole"] * 1000, price=table["price"] / 1000)
    in_kg = run(unit="kg", price_basis="as_amounts")
    for one in (result, in_kg):
        wood = one.tables["plants"].query("technology == 'wood'")
        assert wood["fuel_cost"].sum() == approx(576_000)


@pytest.mark.parametrize(
    ("keys", "remedy"), [(CUMULATIVE, "supply.filter"), (SEPARATE, "give one row")]
)
def test_models_that_cannot_follow_steps_refuse_them(tmp_path, write, keys, remedy):
    section = {"path": tmp_path / write("a.csv", CURVE), "id": "county", **keys}
    town = geoplan.load(examples()["thessaly"], {"supply": section})
    for study in (steam_plant(supply=section), town):
        with pytest.raises(InputError, match=f"supply.price_steps: .* cannot follow .*{remedy}"):
            geoplan.check(study)


def test_a_mill_prices_its_kilograms():
    table = pd.DataFrame({"kind": ["chips"], "kg": [4e6], "price": [0.012]})
    keys = {"path": table, "tonnes": "kg", "unit": "kg", "price_basis": "as_amounts"}
    # The mill's rows replace the study's own figure.
    study = steam_plant(supply=LONG | keys, feedstocks__chips__available=1, feedstocks__bark={})
    fuels = geoplan.run(study).tables["fuels"]
    # It burns 500 kg an hour for 5,000 hours.
    assert fuels["fuel_cost"].sum() == approx(500 * 5000 * 0.012)


@pytest.mark.parametrize(
    ("unit", "price", "meant"),
    [("kg", 0.04, None), ("kt", 40_000, None), ("kg", 40, "0.04"), ("kt", 40, "40_000")],
)
def test_a_price_is_judged_by_the_tonne(unit, price, meant):
    keys = {"supply.unit": unit, "supply.price_per_t": price, "supply.price_basis": "as_amounts"}
    check_inputs(geoplan.load(examples()["thessaly"], keys), {}, log := Monitor())
    offers = [f"If it is for each tonne, write {meant}." in warning for warning in log.warnings]
    assert offers == ([True] if meant else [])

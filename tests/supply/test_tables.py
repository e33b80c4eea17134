"""Supply from tables in every shape and unit."""

import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from geoplan.study.layers import open_layer, quantity
from geoplan.study.schema import LayerSection
from geoplan.study.validation import validate
from gisdata.errors import InputError

TWO = {"straw": {"moisture": 0.2}, "chips": {"moisture": 0.5}}
PLACES = "name,lat,lon\nAsh,50,10\nBirch,50,10.3\nCedar,50.1,10.1\n"
LONG = (
    "county,lat,lon,kind,year,t\nAsh,50,10,straw,2030,100\nASH,50,10,Chips,2030,40\n"
    "Birch,50,10.3,straw,2030,200\n"
)
IN_A_TONNE = {
    "t": 1,
    "kg": 1000,
    "kt": 0.001,
    "short_ton": 2204.62262185 / 2000,
    "t_per_day": 1 / 365,
}


def save(frame, folder, name, random):
    """In one or two files, each of any format."""
    names = []
    for i, rows in enumerate(np.array_split(np.arange(len(frame)), random.integers(1, 3))):
        part, form = frame.iloc[rows], random.choice(["csv", "txt", "parquet", "arrow"])
        names.append(f"{name}{i}.{form}")
        part, path = part[random.permutation(part.columns)], folder / names[-1]
        if form in ("csv", "txt"):
            part.to_csv(
                path, index=False, **({"sep": ";", "decimal": ","} if form == "txt" else {})
            )
        else:
            (part.to_parquet if form == "parquet" else part.reset_index(drop=True).to_feather)(path)
    return names


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 72))]
)
@pytest.mark.parametrize("long", [False, True])
def test_any_shape_and_unit_gives_the_clean_supply(supply, log, tmp_path, seed, long):
    pytest.importorskip("pyarrow")
    random = np.random.default_rng([seed, long])
    count, unit, dry = random.integers(3, 8), str(random.choice(list(IN_A_TONNE))), bool(seed % 2)
    ids = [f"{i:03d}" for i in range(count)]
    tonnes, prices = random.uniform(1, 9000, (count, 2)), random.uniform(-20, 60, (count, 2))
    places = pd.DataFrame(
        {"id": ids, "lon": random.uniform(10, 11, count), "lat": random.uniform(50, 51, count)}
    )
    stated = tonnes * IN_A_TONNE[unit] * ([0.8, 0.5] if dry else 1)
    keys = {"unit": unit, "dry": dry, "id": "id", "price_basis": "wet_tonne"}
    if long:
        table = pd.DataFrame({"id": np.repeat(ids, 2), "kind": list(TWO) * count})
        table = table.assign(t=stated.ravel(), price=prices.ravel())
        keys |= {"feedstock": "kind", "tonnes": "t", "price_per_t": "price"}
    else:
        table = pd.DataFrame(np.hstack([stated, prices]), columns=list("abcd")).assign(id=ids)
        keys |= {
            "tonnes": {"straw": "a", "chips": "b"},
            "price_per_t": {"straw": "c", "chips": "d"},
        }
    stale = table.assign(year=2019, **{"t" if long else "a": 1.5})
    table = pd.concat([table.assign(year=2020), stale]).sample(frac=1, random_state=seed)
    wanted = [{"year": 2020}, {"year": {"not": 2019}}, {"year": {"min": 2020, "max": 2020}}][
        seed % 3
    ]
    first, second, on_join = [
        (table.merge(places), None, False),
        (places, table, True),
        (places, table, False),
        (table, places, False),
    ][seed // 2 % 4]
    keys |= {"path": save(first, tmp_path, "first", random), "filter": {} if on_join else wanted}
    if second is not None:
        paths = save(second, tmp_path, "second", random)
        keys["join"] = {"path": paths, "id": "id", "filter": wanted if on_join else {}}
    found = supply(TWO, **keys)
    order = np.argsort(found.layer.ids)
    assert sorted(found.layer.ids) == ids
    assert found.tonnes[order] == pytest.approx(tonnes, rel=1e-10)
    assert found.price_per_t[order] == pytest.approx(prices)
    assert found.layer.points[order] == pytest.approx(places[["lon", "lat"]].to_numpy())
    assert log.warnings == []


def test_a_long_table(supply, write, log):
    found = supply(TWO, path=write("a.csv", LONG), id="county", feedstock="kind", tonnes="t")
    assert (found.layer.ids, found.tonnes.tolist()) == (["Ash", "Birch"], [[100, 40], [200, 0]])
    assert list(found.layer.attributes) == ["county", "lat", "lon", "year"]
    with pytest.raises(InputError, match="differs between the rows of one id"):
        found.layer.numbers("t", key="k")
    assert log.warnings == []


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (
            "Ash,50,10,straw,2031,100",
            "'Ash' repeats row 2 for 'straw', and the two differ in 'year'.",
        ),
        ("Birch,51,10.3,chips,2030,1", "row 5 (id 'Birch'): lies elsewhere"),
        ("Birch,50,10.3,,2030,1", "row 5 (id 'Birch'), column 'kind': names no feedstock"),
    ],
)
def test_faults_in_a_long_table(refusal, write, row, words):
    assert words in refusal(
        TWO, path=write("a.csv", LONG + row), id="county", feedstock="kind", tonnes="t"
    )


def test_an_unknown_feedstock_is_left_out_aloud(supply, write, log):
    path = write("a.csv", LONG + "Birch,50,10.3,chip,2030,77")
    assert supply(TWO, path=path, id="county", feedstock="kind", tonnes="t").tonnes.sum() == 340
    assert "1 row, with 77 in 't'" in log.warnings[0] and "(nearest: 'chips')" in log.warnings[0]


def test_a_long_table_read_as_wide_is_questioned(supply, refusal, write, log):
    keys = {"path": write("a.csv", LONG), "tonnes": {"straw": "t", "chips": "t"}}
    supply(TWO, **keys)
    assert 'set supply.feedstock = "kind"' in log.warnings[0]
    assert "If the table is long, set supply.feedstock" in refusal(TWO, id="county", **keys)


def test_years_that_are_added_up_are_questioned(supply, write, log):
    supply(TWO, path=write("a.csv", LONG + "Ash,50,10,straw,2031,90"), feedstock="kind", tonnes="t")
    assert "differ in 'year', 't'" in log.warnings[0]


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        ("A,2,103,5\nB,2.1,103,6\n" * 2, {}, "2 rows repeat others in every cell: rows 4, 5"),
        ("A,2,103,5\nB,2,103,5\n", {"id": "mill"}, "in every cell but the id: A and B"),
        ("A,2,103,5\nB,2,103,6\nC,2.1,103,5\n", {"id": "mill"}, None),
    ],
)
def test_copied_rows(supply, write, log, rows, keys, words):
    supply(path=write("a.csv", "mill,lat,lon,t\n" + rows), tonnes="t", **keys)
    assert [words in warning for warning in log.warnings] == ([True] if words else [])


def test_a_join_names_what_it_does_not_match(supply, write, log):
    join = {"path": write("b.csv", "farm,t\nash,5\nBrich,7\nOther,20\nCedar,1\n"), "id": "farm"}
    found = supply(
        path=write("a.csv", PLACES),
        id="name",
        join=join,
        tonnes="t",
        filter={"name": {"not": "Cedar"}},
    )
    assert found.tonnes.tolist() == [[5], [0]]
    assert "'Brich' (nearest: 'Birch'), 'Other'. " in log.warnings[0]
    assert "no row for 1 feature" in log.warnings[1] and log.warnings[1].endswith(": Birch.")
    assert "33 in 4 rows read; 5 in 1 joined; 27 in 2 unmatched" in "".join(log.notes)


@pytest.mark.parametrize(
    ("table", "column", "words"),
    [
        ("farm,t\nAsh,5\n", "farms", "no column 'farms', which supply.join.id names. Use 'farm'"),
        ("farm,t\n1,5\n", "farm", "no row matches a feature"),
        (
            "farm,year,t\nAsh,1,5\nAsh,2,5\n",
            "farm",
            "differ in 'year'. Keep one of them with supply.join.filter",
        ),
        ("farm,t\nBirch,1\nAsh,five\n", "farm", "b.csv, row 3 (id 'Ash'), column 't': 'five'"),
    ],
)
def test_faults_in_a_join(refusal, write, table, column, words):
    join = {"path": write("b.csv", table), "id": column}
    assert words in refusal(path=write("a.csv", PLACES), id="name", join=join, tonnes="t")


def test_a_column_in_both_tables_is_questioned(supply, write, log):
    join = {"path": write("b.csv", "n,t\nA,7\n"), "id": "n"}
    found = supply(path=write("a.csv", "n,t\nA,5\n"), id="n", join=join, tonnes="t")
    assert found.tonnes.tolist() == [[7]] and "both have a column 't'" in log.warnings[0]
    assert found.layer.attributes.iloc[0].to_dict() == {"n": "A", "t_2": 5, "t": 7}


def test_any_layer_takes_joins_and_a_label(write, log, tmp_path):
    owners = {
        "path": write("c.csv", "k,title\nAsh,Ash Mill\nCedar,\nBirch,B\n"),
        "id": "k",
        "label": "title",
    }
    join = {"path": write("b.csv", "k,cost\nAsh,5\nCedar,7\n"), "id": "k", "join": owners}
    keys = {"path": write("a.csv", PLACES), "id": "name", "join": join}
    layer = open_layer("sites", validate(LayerSection, keys, tmp_path, ""), log)
    assert layer.names == ["Ash Mill (Ash)", "Birch", "Cedar"]
    assert list(layer.to_frame({"n": [1, 2, 3]}))[:3] == ["id", "label", "n"]
    assert (layer.index(" CEDAR"), layer.index("Oak")) == (2, None)
    with pytest.raises(InputError, match=r"row 3 \(id 'Birch'\).* has no row in .*b.csv"):
        quantity(layer, "cost", "sites.cost", log)
    keys["filter"] = {"cost": {"empty": False}}
    layer = open_layer("sites", validate(LayerSection, keys, tmp_path, ""), log)
    assert quantity(layer, "cost", "sites.cost", log).tolist() == [5, 7]


def test_a_list_of_files(supply, refusal, write):
    paths = [write("a.csv", "n,t\nA,1\nB,2\n"), write("b.csv", "T,N\n4,a\n")]
    assert supply(path=paths, tonnes="t").layer.ids == ["1", "2", "3"]
    assert "repeats row 2 of" in refusal(path=paths, id="n", tonnes="t")
    assert "c.csv: has no column 't'" in refusal(
        path=["a.csv", write("c.csv", "n,u\nC,1\n")], tonnes="t"
    )
    assert "a.csv is listed twice" in refusal(path=["a.csv", "A.CSV"], tonnes="t")


def test_gate_fees(supply, refusal, write):
    path = write("a.csv", "t,fee\n100,-20\n100,15\n")
    assert supply(path=path, tonnes="t", price_per_t="fee").price_per_t.tolist() == [[-20], [15]]
    assert supply({"msw": {"price_per_t": -5}}, path=path, tonnes="t").price_per_t[0, 0] == -5
    assert "'-20' is negative" in refusal(path=path, tonnes="fee")


def test_dry_matter_needs_a_moisture(refusal, write):
    assert "feedstocks.straw.moisture" in refusal(path=write("a.csv", PLACES), tonnes=5, dry=True)


def test_density_and_area_of_polygons(supply, refusal, write):
    fields = gpd.GeoDataFrame(
        {"d": [2, 3]},
        geometry=shapely.box([4e6, 4.1e6], 3e6, [4.001e6, 4.101e6], 3.002e6),
        crs=3035,
    )
    keys = {"tonnes": "d", "unit": "t_per_ha"}
    assert supply(path=fields, **keys).tonnes[:, 0] == pytest.approx([400, 600], rel=1e-6)
    assert supply(path=fields, area={"path": fields[1:]}, **keys).layer.ids == ["2"]
    assert "is not a polygon" in refusal(path=write("a.csv", "lat,lon,d\n50,10,2\n"), **keys)


@pytest.mark.parametrize("seed", range(5))
def test_merging_parcels_keeps_tonnes_cost_and_centre(supply, seed):
    random = np.random.default_rng(seed)
    x, y, a, b, price = random.uniform(0, 1, (5, 300))
    points = gpd.points_from_xy(4321e3 + 20e3 * x, 3210e3 + 20e3 * y)
    parcels = gpd.GeoDataFrame({"a": a, "b": b, "p": price}, geometry=points, crs=3035)
    found = supply(
        TWO, path=parcels, tonnes={"straw": "a", "chips": "b"}, price_per_t="p", cell_km=5
    )
    assert len(found.layer) == 16
    assert found.tonnes.sum(axis=0) == pytest.approx([a.sum(), b.sum()], rel=1e-12)
    assert (found.tonnes * found.price_per_t).sum() == pytest.approx((a + b) @ price)
    centres = found.layer.geometry.to_crs(3035).get_coordinates()
    assert np.average(centres, 0, found.tonnes.sum(axis=1)) == pytest.approx(
        np.average(parcels.get_coordinates(), 0, a + b), abs=0.1
    )


def test_california(supply, log, reference):
    folder = reference / "cases" / "california"
    study = tomllib.loads((folder / "study.toml").read_text())
    keys = study["supply"]
    for section in (keys, keys["join"]):
        section["path"] = folder / section["path"]
    assert supply(study["feedstocks"], **keys).tonnes.sum(axis=0).round().tolist() == [
        7_933_578,
        1_241_091,
    ]
    assert log.warnings == []
    manure = {"path": reference / "data/california/manure_nonpts.csv", "id": "County"}
    supply(path=keys["path"], id="NAME", join=manure, tonnes="Mlr_wet16")
    assert "'Humbolt' (nearest: 'Humboldt'), 'Other'. " in log.warnings[0]

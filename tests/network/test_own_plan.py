"""`plan_from` as a layer of plants, an edited result or a `Result`, against costs worked by hand.

In the equator study the town needs 10,000 MWh, which takes 8,000 t. A, at longitude 10, and B, at
10.5, have 6,000 t each. A boiler costs 305,000 a year, and the straw costs 80,000.
"""

import json
import shutil
import sqlite3
from contextlib import closing

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
import shapely
from pytest import approx

import geoplan
from geoplan.sweeps.combinations import Combination
from geoplan.sweeps.runs import plan_runs
from tests.network.helpers import KM_PER_DEGREE, equator_study, solve

PHASES = {"2030": {"demand_scale": 0.5}, "2035": {"years": 5}}
BOILER = equator_study()["plants"]["boiler"]["one"]
RANGE = {
    "small": {"capacity_mw": 4, "efficiency": 0.25, "capital_cost": 1e6, "grows_to": "large"},
    "large": {"capacity_mw": 12, "efficiency": 0.25, "capital_cost": 3e6},
}


def by_hand(lon):
    """The yearly cost with one boiler at this longitude."""
    near, far = sorted([abs(lon - 10), abs(lon - 10.5)])
    return 385_000 + KM_PER_DEGREE * (6000 * near + 2000 * far + 100 * abs(lon - 9.9))


def on_equator(**columns):
    return {"path": pd.DataFrame(columns).assign(lat=0.0), "id": "id"}


def plants(site_id=(None,), lon=None, **columns):
    frame = pd.DataFrame({"site_id": site_id, "technology": "boiler", "size": "one"} | columns)
    if lon is None:
        return frame
    return frame.assign(lon=lon, lat=[None if one is None else 0.0 for one in lon])


def run(plan, **changes):
    return solve(equator_study(), plan_from=plan, **changes)


def built(result, *columns):
    return result.layers["plants"][list(columns or ["site_id"])].to_numpy().tolist()


def cost(result):
    return result.summary["net_cost"]


def warnings(result):
    return " ".join(result.summary["warnings"])


def faults(plan, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    with pytest.raises(geoplan.InputError) as error:
        geoplan.check(geoplan.load(equator_study(), changes | {"plan_from": plan}))
    return [str(problem) for problem in error.value.problems]


def moved(frame, lon):
    return frame.set_geometry(gpd.points_from_xy([lon] * len(frame), [0] * len(frame), crs=4326))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A boiler at `west`, as a result and as its folder."""
    result, folder = solve(equator_study()), tmp_path_factory.mktemp("own") / "first"
    result.write(folder)
    return result, folder


@pytest.fixture
def edited(first, tmp_path):
    def write(change, folder=first[1]):
        copy = shutil.copytree(folder, tmp_path / f"edit{len(list(tmp_path.iterdir()))}")
        rows = change(pyogrio.read_dataframe(copy / "plan.gpkg", layer="plants"))
        pyogrio.write_dataframe(rows, copy / "plan.gpkg", layer="plants")
        return copy

    return write


def test_a_file_of_plants_is_costed_and_its_stored_study_loads(tmp_path):
    (tmp_path / "ours.csv").write_text("Site ID;Technology;Size\nEAST;Boiler;\n")
    result = run({"path": tmp_path / "ours.csv"})
    assert (cost(result), result.summary["gap"]) == (approx(by_hand(10.5)), 0)
    assert result.layers["sites"]["open"].tolist() == [False, True]
    again = geoplan.load(equator_study(), {"plan_from": result.summary["study"]["plan_from"]})
    assert again.plan_from.path == tmp_path / "ours.csv"


@pytest.mark.slow
def test_a_file_among_results_is_not_taken_for_them(edited):
    folder = edited(lambda rows: rows)
    plants(["east"]).to_csv(folder / "ours.csv")
    assert built(run(folder / "ours.csv")) == [["east"]]


def test_a_result_is_a_plan_and_can_be_stored_as_json():
    earlier = solve(equator_study(), sites__force_open=["east"])
    result = run(earlier)
    assert cost(result) == approx(by_hand(10.5)) and "plan_from" not in warnings(result)
    stored = json.loads(json.dumps(result.summary["study"]["plan_from"], allow_nan=False))
    assert cost(run(stored)) == approx(by_hand(10.5))


@pytest.mark.parametrize("form", ["folder", "layer"])
def test_a_moved_plant_is_costed_where_it_lies(form, first, edited):
    plan = moved(first[0].layers["plants"], 10.2)
    result = run(edited(lambda rows: moved(rows, 10.2)) if form == "folder" else plan)
    assert (cost(result), built(result)) == (approx(by_hand(10.2)), [["new-1"]])
    assert result.layers["plants"].geometry.x.tolist() == approx([10.2])
    assert "moved 22.3 km from west, so it stands at a new site, new-1" in warnings(result)
    assert "disagree" not in warnings(result)
    assert result.story.decision[1].startswith("The given plan adds 1 site")
    assert result.story.status == "proven the best way to run the given plants"
    assert cost(run(result)) == approx(by_hand(10.2))


def test_a_changed_site_id_is_told_from_a_move_onto_a_candidate(first):
    rows = first[0].layers["plants"]
    renamed, dragged = run(rows.assign(site_id="east")), run(moved(rows, 10.5))
    assert cost(renamed) == cost(dragged) == approx(by_hand(10.5))
    assert "site_id changed" in warnings(renamed) and "moved onto" in warnings(dragged)


@pytest.mark.slow
def test_a_result_tells_a_changed_site_id_where_the_attributes_cannot(edited):
    bare = ["site_id", "technology", "size", "capacity_mw", "geometry"]
    assert built(run(edited(lambda rows: rows[bare].assign(site_id="east")))) == [["east"]]


@pytest.mark.slow
def test_a_deleted_plant_shuts_its_site(tmp_path, edited):
    solve(equator_study(), sites__force_open=["west", "east"]).write(tmp_path / "both")
    folder = edited(lambda rows: rows[rows["site_id"] == "east"], tmp_path / "both")
    result = run(folder)
    assert cost(result) == approx(by_hand(10.5)) and "have been edited" in warnings(result)
    with pytest.raises(geoplan.InfeasibleError, match=r"(?s)2\.00 MW short.*the design has 1 site"):
        run(folder, demand_scale=1.4)


def test_an_edit_that_qgis_has_not_yet_merged_into_the_file_is_read(edited):
    folder = edited(lambda rows: rows)
    with closing(sqlite3.connect(folder / "plan.gpkg")) as qgis:
        for name in ("IsEmpty", "MinX", "MaxX", "MinY", "MaxY"):  # the index's triggers name them
            qgis.create_function(f"ST_{name}", 1, lambda shape: 0)
        qgis.execute("PRAGMA journal_mode = WAL")
        qgis.execute("UPDATE plants SET site_id = 'east'")
        qgis.commit()
        assert built(run(folder)) == [["east"]]


def test_another_crs_and_rounding_move_nothing(first):
    rows = moved(first[0].layers["plants"], 10.0004).to_crs(32632)
    result = run(rows)
    assert (cost(result), built(result)) == (approx(by_hand(10)), [["west"]])
    assert "plan_from:" not in warnings(result)


@pytest.mark.slow
def test_a_plant_within_a_polygon_stands_at_that_site():
    shapes = [shapely.box(lon - 0.1, -0.1, lon + 0.1, 0.1) for lon in (10, 10.5)]
    sites = {"path": gpd.GeoDataFrame({"id": ["west", "east"]}, geometry=shapes, crs=4326)}
    within = run(plants(["east"], [10.45]), sites=sites | {"id": "id"})
    assert cost(within) == approx(by_hand(10.5)) and "lies within the site" in warnings(within)
    assert cost(run(plants(lon=[10.45]), sites=sites | {"id": "id"})) == approx(by_hand(10.45))


def test_a_new_site_takes_its_own_cells_or_those_of_the_nearest_candidate():
    sites = on_equator(id=["west", "east"], lon=[10, 10.5], rent=[100, 900], must=[0, 0])
    changes = {"sites": sites | {"fixed_cost_per_year": "rent", "force_shut": "must"}}
    sites["path"]["must"] = [0, 1]
    result = run(plants(lon=[10.4]), **changes)
    assert cost(result) == approx(by_hand(10.4) + 900)
    assert "assumed to have the rent (900) of the nearest candidate, east" in warnings(result)
    assert "assumed to have the rent (900)" in result.story.assumptions[0]
    assert result.layers["sites"]["assumed_like"].tolist()[-1] == "east"
    # A cell that a moved plant only carries from its old site is not its own.
    assert cost(run(plants(["west"], [10.4], rent=100), **changes)) == approx(by_hand(10.4) + 900)
    own = run(plants(["Riverside"], [10.4], rent=55), **changes)
    assert (cost(own), built(own)) == (approx(by_hand(10.4) + 55), [["Riverside"]])
    assert "assumed" not in warnings(own)


@pytest.mark.slow
def test_plants_at_one_place_share_a_new_site_beside_a_grid():
    plan = plants([None, None], [10.1, 10.1003], technology=["boiler", "spare"])
    changes = {
        "sites": {"grid_km": 40, "fixed_cost_per_year": 70},
        "plants__spare": {"one": BOILER},
    }
    result = run(plan, **changes)
    assert built(result) == [["new-1"], ["new-1"]]
    assert cost(result) == approx(by_hand(10.1) + 305_000 + 70)


@pytest.mark.slow
def test_a_new_site_is_reached_by_road():
    road = shapely.LineString([(10, 0), (10.2, 0), (10.2, 0.1), (10.5, 0.1), (10.5, 0)])
    roads = gpd.GeoDataFrame(geometry=[road], crs=4326)
    flows = run(plants(lon=[10.2]), transport__roads=roads).layers["flows"]
    # A degree of latitude is 110.574 km at the equator.
    assert flows["km"].tolist() == approx([0.2 * KM_PER_DEGREE, 0.3 * KM_PER_DEGREE + 22.115], 1e-3)


@pytest.mark.slow
def test_capacity_and_year_are_fixed_where_given_and_else_chosen():
    changes = {"plants__boiler": RANGE, "phases": PHASES}

    def capacities(plan):
        return run(plan, **changes).tables["phase_plants"][["phase", "capacity_mw"]].to_numpy()

    given = plants(["west"], size="small", capacity_mw=11, built_in=2030)
    assert capacities(given).ravel() == approx([2030, 11, 2035, 11])
    assert capacities(given.assign(capacity_mw=None)).ravel() == approx([2030, 5, 2035, 10])
    # In a result's layer the capacity is the last one, which a plant may reach in steps.
    from_result = given.assign(output_mw=0, operating_cost=0)
    assert capacities(from_result).ravel() == approx([2030, 5, 2035, 11])
    two = plants(["west", "east"], size="large", built_in=[2030, None])
    assert built(run(two, **changes), "built_in") == [[2030], [2035]]


@pytest.mark.slow
def test_a_changed_size_outweighs_the_capacity_that_a_result_left_beside_it(edited):
    folder = edited(lambda rows: rows.assign(size="big"))
    result = run(folder, plants__boiler__big=BOILER | {"capacity_mw": 20, "capital_cost": 4e6})
    assert cost(result) == approx(by_hand(10) + 100_000)
    assert "taken to have the 20 MW of plants.boiler.big" in warnings(result)


def test_depots_are_chosen_at_least_cost():
    depots = on_equator(id=["near", "far"], lon=[10.5, 12]) | {"fixed_cost_per_year": 1000}
    result = run(plants(["west"]), depots=depots, depots__transport__cost_per_t_km=0.1)
    assert result.layers["depots"]["open"].tolist() == [True, False]
    assert cost(result) == approx(by_hand(10) + 1000 - 0.9 * 2000 * 0.5 * KM_PER_DEGREE)
    assert result.summary["bound"] == approx(cost(result), rel=1e-3)


def test_extend_keeps_the_plants_and_builds_what_else_is_needed():
    result = run(plants(["east"]), plan_from_then="extend")
    assert (built(result), cost(result)) == ([["east"]], approx(by_hand(10.5)))
    # A second boiler would add its 305,000, and save all but a fifth of a degree of haulage.
    saved = by_hand(10.5) - 385_000 - KM_PER_DEGREE * (75 * 0.1 + 25 * 0.6)
    assert 0 < result.layers["sites"]["least_extra_cost"][0] <= 305_000 - saved + 1e-3
    more = run(plants(["east"]), plan_from_then="extend", demand_scale=1.4)
    assert built(more) == [["west"], ["east"]]
    assert more.story.decision[0] == (
        "Keep the given plan's 1 plant at 1 site (east), and build 1 boiler plant of 12 MW at "
        "1 site (west)."
    )
    assert more.story.status.endswith("the cheapest with the given plants")


@pytest.mark.slow
def test_alternatives_to_an_extended_plan_keep_its_plants():
    sites = on_equator(id=["west", "mid", "east"], lon=[10, 10.01, 10.5])
    changes = {"sites": sites, "demand_scale": 1.4, "alternatives": {"count": 1, "within": 0.1}}
    result = run(plants(["east"]), plan_from_then="extend", **changes)
    assert result.layers["alternative_plants"]["site_id"].tolist() == ["mid", "east"]


@pytest.mark.slow
def test_the_rows_of_existing_plants_say_which_stand():
    old = on_equator(id=["old"], lon=[10]) | {"capacity_mw": 1, "efficiency": 0.25}
    changes = {"existing": old | {"may_close": True, "operating_cost_per_year": 1e6}}
    new = plants(["west"], [10])
    both = pd.concat([new, plants(["old"], [10], technology="existing", size=None)])
    assert cost(run(both, **changes)) == approx(by_hand(10) + 1e6)
    assert cost(run(new, **changes)) == approx(by_hand(10))
    (fault,) = faults(both.assign(lon=[10, 10.1]), **changes)
    assert "row 2 (existing at old): it lies 11.1 km from where [existing] has it" in fault
    # Its row has been deleted from a result's layer, although it would pay to keep it.
    changes["existing"] |= {"efficiency": 0.9, "operating_cost_per_year": 0}
    assert run(new, **changes).summary["closed_plants"] == 0
    deleted = new.assign(output_mw=0, operating_cost=0, existing=False)
    assert run(deleted, **changes).summary["closed_plants"] == 1


def test_all_faults_of_a_layer_come_together_and_name_their_features():
    plan = pd.DataFrame(
        [
            ["west", "boyler", "small", None, 2030],
            ["west", "boiler", "huge", None, 2030],
            ["west", "boiler", "small", 13, 2031],
            ["eest", "boiler", "large", "12 MW", 2030],
            ["west", "boiler", "large", 4, 2030],
            [None, "boiler", "large", None, 2030],
        ],
        columns=["site_id", "technology", "size", "capacity_mw", "built_in"],
    )
    found = faults(plan, plants__boiler=RANGE, phases=PHASES)
    expected = [
        "row 1 (boyler small at west): [plants] has no technology 'boyler'. Use 'boiler'",
        "row 2 (boiler huge at west): [plants.boiler] has no size 'huge'. Use one of: small, large",
        "row 3 (boiler small at west): capacity_mw is 13, and plants.boiler.small allows from 4 to",
        "row 3 (boiler small at west): built_in is 2031, and no phase starts in that year",
        "row 4, column 'capacity_mw': '12 MW' is not a number",
        "row 5 (boiler large at west): capacity_mw is 4, and plants.boiler.large allows only 12 MW",
        "row 4 (boiler large at eest): the sites frame has no site 'eest'. Use 'west'",
        "row 6 (boiler large): it has no site_id, and no place",
        "row 5 (boiler large at west): feature 3 is also a boiler plant at west",
    ]
    assert [text in fault for text, fault in zip(expected, found, strict=True)] == [True] * 9


LAKE = gpd.GeoDataFrame(geometry=[shapely.box(10.1, -0.1, 10.3, 0.1)], crs=4326)
MATRIX = pd.DataFrame({"origin": [*"AABB"], "destination": ["west", "east"] * 2, "km": 5})
NEW, BOTH = plants(lon=[10.2]), plants(["west", "east"])


@pytest.mark.parametrize(
    ("plan", "changes", "fault"),
    [
        (NEW, {"sites.exclude.lake.path": LAKE}, "sites.exclude rules out its site, new-1"),
        (NEW, {"transport.matrix": MATRIX}, "transport.matrix gives no distances for one"),
        (NEW, {"plants.boiler.one.sites": {"owned": "yes"}}, "give the feature its own owned"),
        (NEW, {"sites.force_open": ["east"]}, "force_open names east, which the plan does not"),
        (plants(["west", None], [None, 10.2]), {"sites.max_open": 1}, "2 sites open (west, new-1)"),
        (BOTH, {"sites.force_shut": ["east"]}, "sites.force_shut rules out its site, east"),
        (BOTH, {"plants.boiler.one.max_count": 1}, "builds 2 plants of plants.boiler.one"),
        (
            BOTH.assign(built_in=2030),
            {"phases": PHASES, "phases.2030.max_capital": 5e6},
            "spends 6,000,000 in 2030",
        ),
        (
            BOTH.assign(built_in=2035),
            {"phases": PHASES, "sites.force_open": ["east"], "plan_from_then": "extend"},
            "the sites east must be open while the plan has no plant there",
        ),
        (BOTH.assign(capacity_t=5), {}, "the capacity of plants.boiler.one is in capacity_mw"),
        (BOTH.drop(columns="size"), {}, "has no column 'size'"),
        ({"path": BOTH, "lyer": "x"}, {}, "plan_from.lyer: unknown key. Use 'layer'"),
    ],
)
def test_a_plan_against_the_study_is_refused(plan, changes, fault):
    assert fault in faults(plan, **changes)[0]


def test_a_plan_that_cannot_run_is_explained_in_its_own_terms():
    with pytest.raises(geoplan.InfeasibleError, match=r"(?s)minimum load.*fewer or smaller plants"):
        run(BOTH, plants__boiler__one__min_load=0.9)


def test_a_misspelt_column_is_not_passed_over_in_silence():
    plan = plants(["west"], year=2035, capacity_mwe=12, owner="us")
    told = geoplan.check(equator_study() | {"plan_from": plan, "phases": PHASES})["warnings"]
    unread = [warning.split("'")[3] for warning in told if "does not read" in warning]
    assert unread == ["year", "capacity_mwe"]


def test_a_sweep_tells_plans_apart(first, tmp_path):
    def key(plan):
        study, nothing = equator_study(), Combination({}, {})
        return plan_runs(study, {"plan_from": plan}, [nothing], lambda _: False)[0].key

    keys, file = [], tmp_path / "ours.csv"
    for site in ("west", "east", "west"):
        plants([site]).to_csv(file)
        first[0].layers["plants"]["site_id"] = site
        keys.append([key({"path": file}), key(file), key(plants([site])), key(first[0])])
    assert keys[0] == keys[2] and len({*keys[0], *keys[1]}) == 8

"""Published and proven optima."""

import pandas as pd
import pytest
import shapely

import geoplan
from benchmarks.instances import read_instance, write_study
from geoplan.study.examples import examples
from gisdata.layers import read_features
from tests.network.helpers import solve


@pytest.fixture(params=["bundled", "reference"])
def iskandar(request):
    if request.param == "bundled":
        return examples()["iskandar"]
    return request.getfixturevalue("reference") / "cases" / "iskandar"


def plants(result):
    return sorted(map(tuple, result.layers["plants"][["site_id", "technology", "size"]].to_numpy()))


BOTH = [("L1", "gasification", "large"), ("L2", "gasification", "large")]


def test_iskandar_builds_the_papers_plants(iskandar):
    result = geoplan.run(iskandar)
    assert result.summary["total_cost"] == pytest.approx(115_293_833, abs=1)
    assert plants(result) == BOTH
    feeds = {site: set(ids) for site, ids in result.tables["flows"].groupby("site_id")["supply_id"]}
    assert feeds == {"L1": {"POM-3", "POM-4", "POM-5"}, "L2": {"POM-1", "POM-2"}}
    assert result.summary["demand_headroom"] == pytest.approx(100 / 68)


@pytest.mark.parametrize("scale", [0.9, 0.75, 0.6])
def test_iskandar_keeps_its_plants_at_lower_demand(scale):
    result = solve(examples()["iskandar"], demand_scale=scale)
    assert plants(result) == BOTH
    assert result.summary["demand_headroom"] == pytest.approx(100 / 68)


def test_iskandar_with_cheap_haulage_builds_one_plant(iskandar):
    result = solve(iskandar, demand_scale=0.6, transport__cost_per_t_km=0.15)
    assert result.summary["total_cost"] == pytest.approx(9_067_994, abs=1)
    assert plants(result) == BOTH[1:]


@pytest.mark.parametrize(
    "name", ["cap41", "cap61", "cap74", "cap92", "cap111", "cap124", "cap131", "capa_8000"]
)
@pytest.mark.slow
def test_or_library_optima(name, reference, tmp_path):
    folder = reference / "data" / "benchmarks"
    optimum = pd.read_csv(folder / "optima.csv", index_col="instance")["optimum"][name]
    gap = 0.001 if "_" in name else 0
    summary = solve(write_study(read_instance(folder, name), tmp_path), solver__gap=gap).summary
    assert summary["total_cost"] == pytest.approx(optimum, rel=gap, abs=0.01)
    assert summary["bound"] <= optimum + 0.01


def test_johor_is_proven_and_its_hauls_follow_the_roads(reference):
    result = geoplan.run(reference / "cases" / "johor")
    assert result.summary["status"] == "optimal"
    assert result.summary["bound"] <= 258_216_080
    assert result.summary["total_cost"] == pytest.approx(258_216_080, rel=0.001)
    built = result.layers["plants"].value_counts(["technology", "size"]).to_dict()
    assert built == {("gasification", "large"): 8, ("pyrolysis", "small"): 1}

    roads = read_features(reference / "data" / "malaysia" / "MYS_routes.geojson", warn=print)
    roads = roads.cx[102:105, 1:3.5].union_all()
    for haul in result.layers["flows"].geometry:
        between_the_gates = shapely.points(shapely.get_coordinates(haul)[1:-1])
        assert (shapely.distance(between_the_gates, roads) < 1e-4).all()

"""An invented valley, whose optima two separate plain models agree on, and real California."""

from pathlib import Path

import pytest
from pytest import approx

import geoplan
from geoplan.study.examples import examples
from tests.network.helpers import solve

VALLEY = Path(__file__).with_name("valley")
PLAIN = 5_938_073


def near(figure, size=PLAIN):
    """The figures are rounded, and the studies ask for a gap of a millionth."""
    return approx(figure, abs=1 + 1e-6 * size)


def built(result, *columns):
    return result.layers["plants"][["site_id", *columns]].to_numpy().tolist()


def test_plain():
    result = solve(VALLEY / "plain.toml")
    assert result.summary["net_cost"] == result.summary["total_cost"] == near(PLAIN)
    assert built(result, "technology") == [["site0", "gasifier"], ["site3", "gasifier"]]


def test_products():
    summary = solve(VALLEY / "products.toml").summary
    assert summary["net_cost"] == near(-5_570, 2e7)
    assert summary["revenue"] == near(20_158_994, 2e7)
    assert summary["bound"] <= summary["net_cost"] == summary["total_cost"] - summary["revenue"]


def test_existing():
    assert solve(VALLEY / "existing.toml").summary["net_cost"] == near(4_951_720)


def test_a_carbon_price():
    summary = solve(VALLEY / "carbon.toml").summary
    assert (summary["net_cost"], summary["co2_t"]) == (near(5_773_587), approx(-24_332, abs=1))


@pytest.mark.parametrize(
    ("cap", "cost"), [(-25_000, 6_016_093), (-30_000, 8_223_269), (-40_000, 9_529_803)]
)
def test_a_carbon_cap(cap, cost):
    summary = solve(VALLEY / "carbon.toml", carbon={"max_t": cap}).summary
    assert summary["net_cost"] == near(cost, cost)
    assert summary["co2_t"] <= cap + 0.01


def test_seasons():
    assert solve(VALLEY / "seasons.toml").summary["net_cost"] == near(6_099_369)


@pytest.mark.slow
def test_long_seasons_hide_a_peak_that_months_build_for():
    seasons, months = (
        solve(VALLEY / "seasons.toml"),
        solve(VALLEY / "seasons.toml", seasons="months"),
    )
    (warning,) = (w for w in seasons.summary["warnings"] if "capacity built" in w)
    assert "in March, October: up to 12.98 against 11.00 MW" in warning
    assert (months.summary["net_cost"], len(built(months))) == (near(7_744_634), 3)
    assert not any("capacity built" in warning for warning in months.summary["warnings"])


def test_phases():
    result = solve(VALLEY / "phases.toml")
    assert result.summary["net_cost"] == near(4_510_408)
    assert built(result, "built_in") == [["site0", 2035], ["site3", 2030]]


@pytest.mark.slow
def test_everything(tmp_path):
    result = solve(VALLEY / "everything.toml")
    summary = result.summary
    assert summary["net_cost"] == near(-1_073_683, 1.4e7)
    assert summary["revenue"] == near(13_392_155, 1.4e7)
    assert summary["co2_t"] == approx(-37_038, abs=1)
    unshared = summary["costs"]["shortfall"]
    assert result.layers["sites"]["profit"].sum() == approx(unshared - summary["net_cost"])
    result.write(tmp_path)
    kept = solve(VALLEY / "everything.toml", plan_from=tmp_path)
    assert kept.summary["net_cost"] == approx(summary["net_cost"])


@pytest.mark.parametrize(
    "changes",
    [
        {"seasons": {"year": [4, 5, 6, 7, 8, 9, 10, 11, 12, 1, 2, 3]}},
        {"phases": {"2030": {"years": 7}}},
        {"carbon__price_per_t": 0, "feedstocks__straw__co2_kg_per_t": 900},
    ],
    ids=["one season", "one phase", "free carbon"],
)
def test_a_feature_that_changes_nothing_gives_the_plain_answer(changes):
    plain, other = solve(VALLEY / "plain.toml"), solve(VALLEY / "plain.toml", **changes)
    assert other.summary["net_cost"] == near(PLAIN)
    for name in ("plants", "flows", "deliveries", "markets"):
        figures = plain.layers[name].select_dtypes("number")
        assert other.layers[name][figures.columns].to_numpy() == approx(figures.to_numpy())


def test_california(reference):
    result = geoplan.run(reference / "cases" / "california")
    assert result.summary["net_cost"] == approx(133_628_162, abs=1)
    offered = result.layers["supply"][["available_crop_t", "available_proc_t"]].sum()
    assert list(offered) == approx([7_933_578, 1_241_091], abs=1)
    assert (len(result.layers["plants"]), len(result.layers["markets"])) == (37, 29)


@pytest.mark.slow
def test_the_straw_example_sells_all_three_from_store():
    result = geoplan.run(examples()["castile-straw"])
    summary = result.summary
    assert (summary["status"], summary["warnings"]) == ("optimal", [])
    assert summary["output_mw"] > 0 < min(one["sold"] for one in summary["products"].values())
    assert result.tables["stock"]["closing_t"].max() > 0 < summary["npv"]


@pytest.mark.slow
def test_the_phased_example_builds_as_its_cap_falls():
    result = geoplan.run(examples()["poland-phases"])
    assert (result.summary["status"], result.summary["warnings"]) == ("optimal", [])
    phases = result.tables["phases"]
    assert (phases["co2_t"] <= phases["max_co2_t"] + 0.01).all()
    assert (phases["capital_spent"] > 0).all()


@pytest.mark.slow
def test_a_front_whose_first_plans_miss_the_next_cap():
    """HiGHS cannot decide one of those linear programmes. The costs are those of release 0.2."""
    front = solve(VALLEY / "carbon.toml", carbon__front=3).tables["front"]
    assert list(front["net_cost"]) == near([PLAIN, 14_968_272, 35_411_239], 4e7)

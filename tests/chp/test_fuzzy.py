import re

import pytest
from pytest import approx

import geoplan
from geoplan.errors import InfeasibleError
from tests.chp.helpers import example, steam_plant

SPARE = {"inputs": ["steam"], "outputs": {"power": 0.25}, "reliability": 0.7}


def scenario(**overrides):
    (only,) = geoplan.run(steam_plant(method="fuzzy", **overrides)).summary["scenarios"]
    return only


@pytest.fixture(scope="module", params=["linear", "pathways"])
def palm(request):
    keys = {"reliability__model": request.param, "reliability__front_points": 0}
    return geoplan.run(example("palm-chp-fuzzy", **keys))


@pytest.mark.slow
def test_each_scenario_is_proven(palm):
    summary = palm.summary
    assert (summary["status"], summary["warnings"]) == ("optimal", [])
    assert [one["demand_kw"] for one in summary["scenarios"]] == [5000, 10_000, 15_000, 20_000]
    for one in summary["scenarios"]:
        assert one["gap"] <= 1e-6
        assert 0 < one["lambda"] == min(one["satisfaction"].values()) < 1
        assert 0 < one["system_reliability"] <= one["pathway_reliability"]
        wanted = {"power": one["demand_kw"], "heat": 1000}
        assert one["delivered_kw"] == approx({e: one["flexibility"] * wanted[e] for e in wanted})


@pytest.mark.slow
def test_no_design_makes_more_energy_than_its_fuel_holds(palm):
    kw_per_flow = {"effluent": 750 / 3.6}
    for name, fuel in palm.summary["study"]["feedstocks"].items():
        if water := fuel.get("moisture"):
            kw_per_flow[name] = (fuel["dry_lhv_mj_per_kg"] * (1 - water) - 2.443 * water) / 3.6
    fuels, flows = palm.tables["fuels"], palm.tables["flows"]
    held = (fuels["used"] * fuels["feedstock"].map(kw_per_flow)).groupby(fuels["design"]).sum()
    made = flows[(flows["role"] == "output") & flows["commodity"].isin(["power", "heat"])]
    assert (made.groupby("design")["flow"].sum() < 0.6 * held).all()
    assert sorted(held) == approx(sorted(one["fuel_kw"] for one in palm.summary["scenarios"]))
    assert (fuels["used"] <= fuels["available"] + 1e-6).all()


def test_every_chosen_unit_carries_flow_and_intermediates_balance(palm):
    flows, units = palm.tables["flows"], palm.summary["study"]["units"]
    for one in palm.summary["scenarios"]:
        own = flows[flows["design"] == f"{one['demand_kw']:.0f} kW"]
        fed, made = (own[own["role"] == role] for role in ("input", "output"))
        assert set(made["unit"]) == set(fed["unit"]) == set(one["units"])
        for name, flow in fed.groupby("unit")["flow"].sum().items():
            assert units[name]["min_flow"] - 1e-3 <= flow <= units[name]["max_flow"] + 1e-3
        for stream in ("dry_fuel", "hp_steam", "mp_steam", "syngas", "raw_biogas", "biomethane"):
            taken, given = (t.loc[t["commodity"] == stream, "flow"].sum() for t in (fed, made))
            assert taken == approx(given, abs=1e-3)


def test_a_demand_beyond_the_fuel_lowers_flexibility():
    found = scenario(demands_kw=[1600])
    assert found["limits"]["flexibility"] == approx({"lower": 0, "upper": 800 / 1600})
    # Cost satisfaction is 64,000 (1 − s) / 74,000 where flexibility's is s.
    assert found["lambda"] == approx(64 / 138)
    assert found["flexibility"] == approx(0.5 * 64 / 138)


def test_three_measures_of_two_turbines_on_one_boiler():
    found = scenario(units__spare=SPARE, limits__reliability__lower=2.5)
    assert found["units"] == ["boiler", "turbine", "spare"]
    assert found["relative_reliability"] == approx((0.9 + 0.8 + 0.7) / 0.9)
    assert found["pathway_reliability"] == approx(1 - (1 - 0.72) * (1 - 0.63))
    assert found["system_reliability"] == approx(0.9 * (1 - 0.2 * 0.3))


@pytest.mark.parametrize("model", ["linear", "pathways"])
def test_a_unit_that_can_get_no_fuel_adds_no_reliability(model):
    found = scenario(
        reliability__model=model,
        feedstocks__straw={"available": 0},
        units__spare=SPARE | {"inputs": ["straw"]},
    )
    assert found["units"] == ["boiler", "turbine"]
    assert found["limits"]["reliability"]["upper"] == approx(
        1.7 / 0.9 if model == "linear" else 0.72
    )


def test_a_unit_that_counts_makes_something():
    spare = SPARE | {"part_load": {"power": -10}, "operating_cost_per_capacity_year": 25}
    study = steam_plant(method="fuzzy", units__spare=spare, limits__reliability__lower=2.5)
    designs = geoplan.run(study).tables["designs"]
    assert designs.set_index("unit").loc["spare", "power_kw"] == approx(0.1, rel=1e-3)


@pytest.mark.parametrize("model", ["linear", "pathways"])
def test_equal_limits_satisfy_fully(model):
    found = scenario(reliability__model=model, energies__power__base_kw=400)
    assert found["satisfaction"] == {"cost": 1, "flexibility": 1, "reliability": 1}
    assert found["total_cost"] == approx(10_000 + 20 * 1600)


@pytest.mark.parametrize("reliability", [0, 1])
def test_units_that_always_or_never_work(reliability):
    keys = {"units__boiler__reliability": reliability, "units__turbine__reliability": reliability}
    found = scenario(reliability__model="pathways", **keys)
    assert found["pathway_reliability"] == found["system_reliability"] == reliability
    assert found["lambda"] == approx(32 / 74)


def test_generous_limits_still_give_a_design_that_nothing_dominates():
    found = scenario(limits__cost_per_year__lower=1e6, limits__flexibility__upper=0.5)
    assert found["lambda"] == approx(1)
    cost_at_its_flexibility = 10_000 + 32_000 * found["flexibility"]
    assert found["total_cost"] == approx(cost_at_its_flexibility)
    assert found["flexibility"] >= 0.5 - 1e-6


def test_limits_that_no_design_meets():
    with pytest.raises(InfeasibleError, match=r"at most 20,000 .* at least 0\.9\. ") as raised:
        scenario(limits__cost_per_year__upper=20_000, limits__flexibility__lower=0.9)
    # The cost is 10,000 + 32,000 × flexibility.
    assert "upper = 38800 or limits.flexibility.lower = 0.3125." in str(raised.value)
    assert "reliability" not in str(raised.value)


def test_a_limit_that_the_method_found_is_not_blamed_on_the_study():
    dear = SPARE | {"inputs": ["chips"], "min_flow": 900, "operating_cost_per_year": 90_000}
    keys = {"units__spare": dear, "limits__reliability__lower": 2.5, "demands_kw": [800]}
    with pytest.raises(InfeasibleError, match="which the method takes from its extreme") as raised:
        scenario(**keys)
    cost = re.search(r"limits\.cost_per_year\.upper = (\d+)", str(raised.value))[1]
    assert "spare" in scenario(**keys, limits__cost_per_year__upper=int(cost))["units"]


def test_a_gate_fee_makes_the_cost_negative():
    fee = {"feedstocks__chips__price_per_t": -40}
    found = scenario(**fee)
    assert [found["total_cost"], found["limits"]["cost"]["lower"]] == approx(
        [42_000 - 40 * 2500] * 2
    )
    assert scenario(**fee, limits__cost_per_year__upper=-50_000)["lambda"] == approx(1)


def test_a_base_beyond_the_fuel():
    with pytest.raises(InfeasibleError, match=r"is 800 kW\. Lower energies\.power\.base_kw"):
        scenario(demands_kw=[2000], energies__power__base_kw=900)

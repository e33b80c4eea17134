"""The case of Ho and Hashim."""

import json

import numpy as np
import pytest
from pytest import approx

import geoplan
from tests.mix.helpers import EXAMPLE, iskandar, new_plants

RENEWABLES = ["bbfb_fibre", "bbfb_efb", "bbfb_kernel", "msw"]


@pytest.mark.parametrize(
    ("target", "levy", "renewable_mw", "mix_mw", "cents"),
    [
        (0.10, 0.02, 313.9, [215, 44.0, 0, 54.9], 4.713),
        (0.20, 0.02, 500.9, [215, 259.0, 0, 26.9], 5.320),
        (0.40, 0.02571, 874.9, [215, 424, 235.9, 0], 6.498),
    ],
)
def test_reference_plans(target, levy, renewable_mw, mix_mw, cents):
    summary = iskandar({"policy.co2_reduction": target, "policy.fund_levy": levy}).summary
    assert summary["status"] == "optimal"
    assert summary["gap"] <= 1e-6
    assert summary["renewable_mw"] == approx(renewable_mw, abs=0.05)
    assert [summary["generation_mw"][name] for name in RENEWABLES] == approx(mix_mw, abs=0.05)
    assert 100 * summary["cost_per_kwh"] == approx(cents, abs=0.0005)
    assert summary["co2_reduction"] == approx(target)
    assert sum(summary["generation_mw"].values()) == approx(1997)
    assert summary["fund_used"] == approx(levy * 0.0833 * 1997 * 8_760_000, rel=1e-6)


def test_the_deepest_cut_can_be_run_as_a_target():
    deepest = iskandar().summary["max_co2_reduction"]
    assert deepest == approx(0.2962, abs=0.00005)
    summary = iskandar({"policy.co2_reduction": deepest}).summary
    assert summary["renewable_mw"] == approx(680.9, abs=0.05)
    mix = [summary["generation_mw"][name] for name in RENEWABLES]
    assert mix == approx([215, 424, 41.9, 0], abs=0.05)
    assert 100 * summary["cost_per_kwh"] == approx(5.91, abs=0.005)


@pytest.mark.slow
def test_forty_percent_is_beyond_the_fund(cli, tmp_path):
    ended = cli("run", EXAMPLE, "--set", "policy.co2_reduction=0.4", "--out", tmp_path / "out")
    assert ended.code == 3
    assert "29.62%" in ended.err
    assert "2.571%" in ended.err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_papers_levy_falls_just_short():
    with pytest.raises(geoplan.InfeasibleError, match=r"2\.571%"):
        iskandar({"policy.co2_reduction": 0.4, "policy.fund_levy": 0.0257})


@pytest.mark.slow
def test_a_higher_tariff_fills_the_fund_only_if_the_premium_is_held():
    dearer = {"policy.co2_reduction": 0.4, "policy.average_tariff_per_kwh": 0.1071}
    held = {**dearer, "policy.reference_price_per_kwh": 0.0833}
    assert 100 * iskandar(held).summary["cost_per_kwh"] == approx(6.5, abs=0.005)
    with pytest.raises(geoplan.InfeasibleError, match=r"39\.98%"):
        iskandar({**held, "policy.average_tariff_per_kwh": 0.107})
    biomass = new_plants(iskandar(dearer)).query("technology.str.startswith('bbfb')")
    assert set(biomass.premium_per_kwh) == {0}


def test_the_tables_negative_emissions_can_be_counted():
    summary = iskandar({"policy.count_renewable_co2": True}).summary
    mw = summary["generation_mw"]
    gas_mw = mw["standing_ngcc"] + mw["pc_to_ngcc"]
    assert mw["msw"] > 50
    assert summary["co2_kt"] == approx(3.28 * gas_mw - 11.51 * (mw["msw"] + mw["biogas"]))


def test_a_bonus_falls_at_its_own_rate():
    plants = new_plants(iskandar({"policy.commissioning_year": 2015}))
    rates = plants.query("band == 'large'").set_index("technology").tariff_per_kwh
    assert rates["msw"] == approx((0.27 * 0.995**4 + 0.10 * 0.982**4) / 3.0617)
    assert rates["bbfb_fibre"] == approx(0.27 * 0.995**4 / 3.0617)


def test_waste_and_landfill_gas_share_their_tonnes():
    result = iskandar(
        {
            "policy.fund_levy": None,
            "technologies.landfill.capital_cost_per_mw": 0,
            "technologies.msw.max_new_mw": 60,
        }
    )
    mw = result.summary["generation_mw"]
    assert mw["msw"] == approx(60)
    assert mw["msw"] / 0.1437 + mw["landfill"] / 0.0739 == approx(717.17)


def test_the_curve_rises_to_the_deepest_cut():
    result = iskandar({"curve.points": 6})
    curve = result.tables["curve"]
    assert curve.target.tolist() == approx(np.linspace(0, 0.29623, 6), abs=1e-5)
    assert curve.total_cost.is_monotonic_increasing
    assert result.tables["curve_mix"].groupby("target").generation_mw.sum().tolist() == approx(
        [1997] * 6
    )
    # At the margin a biomass plant displaces switched coal: about 720,000 for 3,280 t.
    assert curve.marginal_cost_per_t.between(215, 230).all()
    assert curve.step_cost_per_t[1:].between(215, 230).all()


def test_a_target_beyond_reach_is_a_row_with_its_levy():
    curve = iskandar({"curve.targets": [0.4, 0.1]}).tables["curve"]
    assert curve.status.tolist() == ["optimal", "infeasible"]
    assert curve.cost_per_kwh[0] == approx(0.04713, abs=5e-6)
    assert curve.least_levy[1] == 0.02571


def test_the_plan_is_the_same_in_a_currency_of_small_units():
    study = geoplan.load(EXAMPLE).model_dump(exclude_none=True)
    scaled = {
        f"technologies.{name}.{key}": value * 25_000
        for name, technology in study["technologies"].items()
        for key, value in technology.items()
        if "cost" in key
    }
    scaled["technologies.pc.switch_to.ngcc.retrofit_cost_per_mw_year"] = 23_676.79 * 25_000
    scaled["policy.average_tariff_per_kwh"] = 0.0833 * 25_000
    scaled["policy.exchange_rate"] = 3.0617 / 25_000
    summary = iskandar(scaled).summary
    assert summary["cost_per_kwh"] / 25_000 == approx(0.05320, abs=5e-6)
    assert summary["max_co2_reduction"] == approx(0.2962, abs=0.00005)


def test_the_example_runs_from_the_command_line(cli, tmp_path):
    assert cli("example", "iskandar-mix", tmp_path).code == 0
    ended = cli("run", tmp_path / "study.toml", "--set", "curve.points=3")
    assert ended.code == 0
    assert "603 MW of Tanjung Bin to gas combined cycle" in " ".join(ended.out.split())
    results = tmp_path / "results"
    assert json.loads((results / "summary.json").read_text())["warnings"] == []
    sites = json.loads((results / "geojson" / "plant_sites.geojson").read_text())["features"]
    assert sum(site["properties"]["capacity_mw"] for site in sites) == approx(3219)
    assert "Mix against target" in (results / "report.html").read_text(encoding="utf-8")

"""Small regions whose answers come by hand, or by enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import geoplan
from geoplan.api import solve
from geoplan.core.monitor import Monitor
from tests.mix.helpers import SMALL, new_plants, small

PREMIUM = 87_600


@pytest.fixture(autouse=True)
def _no_search_for_remedies(monkeypatch):
    """It takes many solves, and has its own tests."""
    monkeypatch.setattr("geoplan.mix.infeasibility._changes", lambda *_: [])


def test_plants_are_whole():
    # 11 MW would do, but one plant holds at most 10 and two at least 16.
    result = small({"policy.co2_reduction": 0.11})
    assert new_plants(result)[["count", "size_mw"]].values.tolist() == [[2, approx(8)]]
    assert result.summary["total_cost"] == approx(84 * 200_000 + 16 * (900_000 - PREMIUM))
    assert result.summary["target_cost"] == approx(16 * (700_000 - PREMIUM))
    assert result.summary["cost_per_kwh"] == approx((84 * 300_000 + 16 * 812_400) / 876e6)
    # The cap is slack, and the last tonnes still cost what wood costs more than gas.
    assert result.summary["marginal_cost_per_t"] == approx((700_000 - PREMIUM) / 5000)
    assert result.summary["cost_per_kwh_with_premium"] == approx((84 * 3e5 + 16 * 9e5) / 876e6)
    assert result.summary["least_levy"] == 0.016


def test_the_marginal_cost_is_that_of_the_last_tonne():
    summary = small({"policy.co2_reduction": 0.09}).summary
    assert summary["marginal_cost_per_t"] == approx((700_000 - PREMIUM) / 5000)


def test_the_curve_starts_at_the_cut_that_costs_nothing():
    # Wood comes in one plant of 8 to 10 MW, and the 20% that gas is below the baseline is free.
    keys = {"policy.baseline_co2_kt": 625, "technologies.wood.max_new_mw": 10, "curve.points": 5}
    curve = small(keys).tables["curve"]
    assert curve.target.tolist() == approx([0.2, 0.22, 0.24, 0.26, 0.28])
    assert curve.renewable_mw.tolist() == approx([0, 8, 8, 8, 10], abs=1e-5)
    assert curve.marginal_cost_per_t.tolist() == approx([0, *[612_400 / 5000] * 4])
    assert curve.gap.max() <= 1e-6
    assert small(keys | {"policy.co2_reduction": 0.1}).summary["marginal_cost_per_t"] == 0


def test_the_last_tonnes_of_a_slack_cap_are_the_dearest_step():
    # 10 MW of sun are cheap. One more MW takes a wood plant of 8, which displaces no sun.
    sun = {"renewable": True, "capital_cost_per_mw": 1e6, "max_new_mw": 10}
    summary = small({"technologies.sun": sun, "policy.co2_reduction": 0.11}).summary
    assert summary["renewable_mw"] == approx(18)
    assert summary["marginal_cost_per_t"] == approx(612_400 / 5000)


def test_a_plant_on_a_border_is_paid_in_the_lower_band():
    result = small(
        {
            "tariffs.green.bands.upper": {"min_mw": 10, "max_mw": 20, "rate_per_kwh": 0.15},
            "technologies.wood.max_plant_mw": 10,
            "policy.co2_reduction": 0.1,
        }
    )
    assert new_plants(result)[["band", "size_mw"]].values.tolist() == [["only", approx(10)]]


def test_the_premium_is_never_negative():
    summary = small({"policy.co2_reduction": 0.1, "policy.reference_price_per_kwh": 0.5}).summary
    assert summary["fund_used"] == 0
    assert summary["total_cost"] == approx(90 * 200_000 + 10 * 900_000)


def test_plants_may_go_without_the_tariff():
    short = {"policy.co2_reduction": 0.5, "policy.fund_levy": 0.01}
    with pytest.raises(geoplan.InfeasibleError, match=r"is 10\.00%.* levy of 5%"):
        small(short)
    plants = new_plants(small({**short, "policy.allow_without_tariff": True}))
    assert dict(zip(plants.band, plants.generation_mw, strict=True)) == approx({"only": 10, "": 40})


def test_a_capacity_factor_multiplies_the_capacity_and_its_cost():
    result = small({"policy.co2_reduction": 0.1, "technologies.wood.capacity_factor": 0.25})
    (plant,) = new_plants(result).itertuples()
    assert (plant.count, plant.capacity_mw, plant.generation_mw) == approx((4, 40, 10))
    assert (plant.capital_cost, plant.premium) == approx((40 * 900_000, 10 * PREMIUM))


def test_figures_may_be_given_by_the_mwh():
    gas = {"capital_cost_per_mw": 0, "fuel_cost_per_mwh": 30, "variable_cost_per_mwh": 5}
    summary = small({"technologies.gas": {**gas, "co2_t_per_mwh": 0.4}}).summary
    assert (summary["total_cost"], summary["co2_kt"]) == approx((35 * 876_000, 350.4))


def test_a_generous_tariff_does_not_buy_more_than_the_demand():
    summary = small({"tariffs.green.bands.only.rate_per_kwh": 1}).summary
    assert summary["generation_mw"] == approx({"standing_gas": 0, "gas": 0, "wood": 100})


def test_a_switch_shares_the_plants_capacity_and_takes_no_tariff():
    result = small(
        {
            "technologies.gas.switch_to.wood.retrofit_cost_per_mw_year": 250_000,
            "policy.co2_reduction": 0.3,
            "standing.old.capacity_mw": 90,
        }
    )
    expected = {"standing_gas": 60, "gas_to_wood": 30, "gas": 10, "wood": 0}
    assert result.summary["generation_mw"] == approx(expected)
    assert result.summary["fund_used"] == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"technologies.wood.max_new_mw": 30}, r"No levy is enough.* allow is 30\.00%"),
        ({"technologies.wood.max_new_mw": 30, "policy.fund_levy": None}, r"allow is 30\.00%"),
        ({"demand_mw": 200, "technologies.wood.max_new_mw": 15}, "at most 110 MW"),
        ({"demand_mw": 150, "policy.co2_reduction": None}, r"demand of 150 MW.* levy of 3\.334%"),
        ({"policy.baseline_co2_kt": 400}, r"-12\.50%, which is a rise"),
    ],
)
def test_an_infeasible_study_is_told_what_binds(overrides, message):
    base = {"policy.co2_reduction": 0.5, "policy.fund_levy": 0.01, "technologies.gas.max_new_mw": 0}
    with pytest.raises(geoplan.InfeasibleError, match=message):
        small({**base, **overrides})


def test_a_scripts_constraint_holds_in_every_answer():
    def limit_wood(model):
        model.little_wood = pyo.Constraint(expr=model.generation_mw["wood"] <= 25)

    result = small({"curve.points": 3}, customise=limit_wood)
    assert result.summary["max_co2_reduction"] == approx(0.25)
    assert result.tables["curve"].renewable_mw.tolist() == approx([0, 16, 25])


def test_a_scripts_constraint_that_holds_exactly():
    def budget(model):
        (count,) = model.plant_count.values()
        model.budget = pyo.Constraint(expr=1.1 * count <= 3.3)

    summary = small({"policy.co2_reduction": 0.28}, customise=budget).summary
    assert (summary["renewable_mw"], summary["max_co2_reduction"]) == approx((28, 0.3))
    assert summary["marginal_cost_per_t"] == approx(612_400 / 5000)


def test_no_time_gives_no_plan():
    with pytest.raises(geoplan.TimeLimitError):
        small({"solver.time_limit_s": 1e-9})


def test_a_run_stopped_on_the_curve_keeps_its_plan():
    class Impatient(Monitor):
        def progress(self, detail):
            self.interrupted = detail.startswith("target 3")

    study = geoplan.load(SMALL, {"policy.co2_reduction": 0.1, "curve.points": 5})
    findings = solve(study, Impatient())
    assert findings.summary["status"] == "interrupted"
    assert findings.summary["renewable_mw"] == approx(10)
    assert len(findings.tables["curve"]) == 2
    assert "stopped early" in findings.summary["warnings"][0]


@pytest.mark.parametrize("seed", range(8))
def test_cost_and_limits_equal_enumeration(seed):
    """Two technologies share 40 MW. Each count of plants in each band is its own linear program."""
    random = np.random.default_rng(seed)
    capital, rates = random.uniform(4e6, 9e6, 2), random.uniform(0.11, 0.16, 2)
    bonus, levy = random.uniform(0, 0.03), random.uniform(0.03, 0.12)
    target = random.uniform(0.05, 0.38)
    green = {"renewable": True, "tariff": "green", "resource": "forest"}
    overrides = {
        "policy.co2_reduction": target,
        "policy.fund_levy": levy,
        "resources.forest.available_mw": 40,
        "technologies.wood": {**green, "capital_cost_per_mw": capital[0]},
        "technologies.chips": {**green, "capital_cost_per_mw": capital[1], "bonuses": ["extra"]},
        "tariffs.green.bonuses.extra.rate_per_kwh": bonus,
        "tariffs.green.bands": {
            "low": {"min_mw": 11, "max_mw": 13, "rate_per_kwh": rates[0]},
            "high": {"min_mw": 17, "max_mw": 21, "rate_per_kwh": rates[1]},
        },
    }
    premium = (np.concatenate([rates, rates + bonus]) - 0.1) * 8_760_000
    net_cost, ones = np.repeat(capital, 2) / 10 - premium - 200_000, np.ones(4)
    fund, cap = (premium, levy * 87_600_000), (-ones, -100 * target)

    def least(objective, *rules):
        rows, limits = zip((ones, 40), *rules, strict=True)
        least_mw, most_mw = np.array([11, 17, 11, 17]), np.array([13, 21, 13, 21])
        answers = [
            linprog(objective, rows, limits, bounds=np.c_[least_mw * counts, most_mw * counts])
            for counts in itertools.product(range(4), repeat=4)
            if least_mw @ counts <= 40
        ]
        return min((answer.fun for answer in answers if answer.success), default=None)

    cost, deepest = least(net_cost, fund, cap), -least(-ones, fund) / 100
    needed = np.ceil(least(premium, cap) / 87_600_000 * 1e5) / 1e5
    if cost is None:
        with pytest.raises(geoplan.InfeasibleError, match=f"fund_levy = {needed:.5f}"):
            small(overrides)
        assert small({**overrides, "policy.fund_levy": needed}).summary["status"] == "optimal"
    else:
        summary = small(overrides).summary
        assert summary["total_cost"] == approx(cost + 100 * 200_000, rel=2e-6)
        assert summary["bound"] <= (cost + 100 * 200_000) * (1 + 1e-9)
        assert (summary["max_co2_reduction"], summary["least_levy"]) == approx((deepest, needed))

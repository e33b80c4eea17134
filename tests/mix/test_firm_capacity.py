"""Capacity for the peak, on paper and against a linear programme of another shape."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import geoplan
from tests.mix.helpers import small

FIRM = {
    "firm_capacity": {"peak_mw": 150, "margin": 0.2},
    "technologies.gas.capacity_credit": 0.9,
    "technologies.wood.capacity_credit": 0.5,
}


def test_a_peaker_is_built_and_stands_idle():
    keys = {"policy.co2_reduction": 0.2, "technologies.gas.min_plant_mw": 120}
    result = small(FIRM | keys)
    # The old plant and the wood give 90 + 10 MW of the 180, and a new plant is at least 120 MW.
    assert result.summary["total_cost"] == approx(80 * 200_000 + 20 * 812_400 + 120 * 100_000)
    assert (result.summary["firm_mw"], result.summary["firm_required_mw"]) == approx((208, 180))
    plants = result.tables["plants"].set_index("name")
    assert plants.capacity_mw.to_dict() == approx({"old": 100, "gas": 120, "wood": 20})
    assert plants.reserve_mw.sum() == result.summary["reserve_mw"] == approx(140)


@pytest.mark.parametrize("seed", range(5))
def test_cost_equals_a_programme_in_capacities_and_outputs(seed):
    rng = np.random.default_rng(seed)
    capital, fixed, fuel = rng.uniform([[5e5], [1e4], [0]], [[3e6], [6e4], [4e5]], (3, 3))
    factor, credit, peak = rng.uniform(0.3, 1, 3), rng.uniform(0.1, 1, 3), rng.uniform(110, 200)
    technologies = {
        name: {
            "capital_cost_per_mw": capital[i],
            "fixed_cost_per_mw_year": fixed[i],
            "fuel_cost_per_mw_year": fuel[i],
            "co2_kt_per_mw_year": [5, 3, 0][i],
            "capacity_factor": factor[i],
            "capacity_credit": credit[i],
        }
        for i, name in enumerate(["gas", "peaker", "sun"])
    }
    keys = {"technologies": technologies, "policy.co2_reduction": 0.4}
    summary = small(keys | {"firm_capacity": {"peak_mw": peak, "margin": 0.15}}).summary
    # Four capacities, the old plant's last, and then their four outputs.
    kind, none = [0, 1, 2, 0], np.zeros(4)
    costs = np.r_[np.r_[capital / 10, 0] + fixed[kind], fuel[kind]]
    rows = [*np.c_[-np.diag(factor[kind]), np.eye(4)], np.r_[-credit[kind], none]]
    rows += [np.r_[none, 5, 3, 0, 5], np.eye(8)[3]]
    best = linprog(costs, rows, [*none, -1.15 * peak, 300, 100], [np.r_[none, none + 1]], [100])
    assert summary["total_cost"] == approx(best.fun)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"technologies.wood.capacity_credit": None}, r"wood\.capacity_credit: .*needs this key"),
        ({"firm_capacity.peak_mw": 0.15}, "below the average demand"),
    ],
)
def test_faults(overrides, message):
    with pytest.raises(geoplan.InputError, match=message):
        small(FIRM | overrides)

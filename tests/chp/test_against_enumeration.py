import math

import pytest
from pytest import approx

import geoplan
from geoplan.errors import InfeasibleError
from tests.chp import enumeration as brute

SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 40)]


@pytest.mark.parametrize("seed", [*range(10), *SLOW])
def test_profit_and_regret(seed):
    demands = [90.0, 330.0] if seed % 2 else [70.0, 190.0, 380.0]
    study = brute.random_study(seed, method="regret", demands_kw=demands)
    study["energies"]["heat"] |= {
        "demand_kw": [15.0, 60.0][seed % 4 // 2],
        "required": seed % 5 > 0,
    }
    if seed >= 4:
        study = brute.with_new_costs(study, seed)
    listed = [brute.listed_profit(study, demands, demand) for demand in demands]
    if -math.inf in listed:
        with pytest.raises(InfeasibleError):
            geoplan.run(study)
        return
    result = geoplan.run(study)
    summary, designs = result.summary, result.tables["designs"]
    assert list(summary["profit_by_demand"].values()) == approx(listed, abs=0.5)

    best = {demand: brute.best_profit(study, demand) for demand in demands}
    regrets = {}
    for name, rows in designs.groupby("design"):
        sizes = dict(zip(rows["unit"], rows["capacity"], strict=True))
        regrets[name] = [best[kw] - brute.dispatched_profit(study, sizes, kw) for kw in demands]
    for name, rows in result.tables["profit"].groupby("design"):
        assert list(rows["regret"]) == approx(regrets[name], abs=0.5)
    overall = regrets.pop("overall", list(best.values()))
    assert summary["best_listed"]["max_regret"] == approx(min(map(max, regrets.values())), abs=0.5)

    least = brute.least_regret(study, best)
    assert summary["best_overall"]["max_regret"] == approx(least, abs=0.5)
    assert max(overall) == approx(least, abs=0.5)
    assert summary["bound"] <= least + 0.5
    assert summary["gap"] <= 1e-6 or least < 0.5
    bought, classes = set(summary["recommended"]["units"]), summary["unit_classes"]
    assert set(classes["must_have"]) <= bought <= set(study["units"]) - set(classes["must_avoid"])


@pytest.mark.parametrize("model", ["linear", "pathways"])
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_fuzzy(seed, model):
    demand = [260.0, 450.0, 1200.0][seed % 3]
    study = brute.random_study(seed, method="fuzzy", demands_kw=[demand])
    study["reliability"] = {"model": model, "front_points": 3}
    if seed in (4, 7, 9):
        study = brute.with_new_costs(study, seed)
    if seed % 4 == 1:
        study["energies"]["power"]["base_kw"] = 100.0
    aims = brute.Fuzzy(study, demand, model)
    limits = aims.limits()
    if seed % 4 == 2:
        limits["cost"] = (0.3 * limits["cost"][1], 1.2 * limits["cost"][1])
        limits["reliability"] = (0.2, 0.8 * limits["reliability"][1])
        study["limits"] = {
            key: dict(zip(("lower", "upper"), limits[aim], strict=True))
            for key, aim in (("cost_per_year", "cost"), ("reliability", "reliability"))
        }
    least, total = aims.optimum(limits)

    summary = geoplan.run(study).summary
    (found,) = summary["scenarios"]
    for aim, ends in limits.items():
        assert list(found["limits"][aim].values()) == approx(ends, rel=1e-5, abs=1e-6)
    assert found["lambda"] == approx(least, abs=1e-5)
    assert sum(found["satisfaction"].values()) == approx(total, abs=1e-4)
    assert least - 1e-6 <= found["bound"] <= least + 1e-5

    measured = brute.reliabilities(study, found["units"])
    assert found["relative_reliability"] == approx(measured["linear"])
    assert found["pathway_reliability"] == approx(measured["pathways"])
    assert found["system_reliability"] == approx(measured["exact"])

    assert sum(point["chosen"] for point in summary["front"]) == 1
    rivals = [(aims.cheapest(s, found["flexibility"]), r) for s, r in aims.reliability.items()]
    for point in summary["front"]:
        reliability = aims.reliability[tuple(point["units"])]
        as_reliable = min(cost for cost, other in rivals if other >= reliability - 1e-12)
        assert point["total_cost"] == approx(as_reliable, rel=1e-5)
    assert summary["front"][0]["total_cost"] == approx(min(rivals)[0], rel=1e-5)
    top = max(other for cost, other in rivals if cost < math.inf)
    assert aims.reliability[tuple(summary["front"][-1]["units"])] == approx(top)

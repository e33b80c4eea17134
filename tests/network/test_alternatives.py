"""Where else would do, and the cost-carbon front, against enumeration."""

import copy
import math

import numpy as np
import pandas as pd
import pytest

import geoplan
from tests.network.helpers import chain_study, objective, outcome, searching, seeds
from tests.network.oracle import Oracle

WAYS = ["plain", "forced"]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", seeds([1], range(2, 9)))
def test_least_extra_cost_against_solving_with_each_site_forced_open(seed, way):
    study = chain_study(seed, ["gate fees"] * (seed > 3), power=seed % 2 == 0, supply=8, sites=5)
    study["sites"] = {key: study["sites"][key] for key in ("path", "id", "fixed_cost_per_year")}
    with searching(way):
        result = outcome(study, solver__gap=0.002)
    (value, size), sites = objective(study, result), result.tables["sites"].set_index("id")
    assert (sites["least_extra_cost"][sites["open"]] == 0).all()
    for site, extra in sites["least_extra_cost"][~sites["open"]].items():
        forced = outcome(study, sites__force_open=[site])
        assert extra <= max(objective(study, forced)[0] - value, 0) + 1e-6 * size
    assert seed > 1 or sites["least_extra_cost"].max() > 0


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", seeds([0], range(1, 10)))
def test_alternatives_share_as_few_sites_as_any_plan_within_the_share(seed, way):
    features = [["gate fees"], ["phases"], ["selling", "existing"]][seed % 3]
    power, within = seed % 3 == 2, 0.25
    study = chain_study(seed, features, power=power, supply=6, sites=3 if power else 5)
    oracle, cheapest = Oracle(study), {}
    for design, value in zip(oracle.designs, oracle.values(), strict=True):
        cheapest[design[-1].sites] = min(value, cheapest.get(design[-1].sites, math.inf))
    with searching(way):
        result = outcome(study, alternatives={"count": 3, "within": within})
    if result is None:
        assert min(cheapest.values()) == math.inf
        return
    (value, size), sites = objective(study, result), result.tables["sites"]
    near = {one for one, cost in cheapest.items() if cost <= value + within * size}
    plans = [frozenset(sites["id"][sites["open"]]) & set(oracle.fixed)]
    built, table = result.tables["alternative_plants"], result.tables["alternatives"]
    for row in table.itertuples():
        own, used = (
            frozenset(built["site_id"][built["alternative"] == row.alternative]),
            set().union(*plans),
        )
        assert own in near - set(plans)
        # In a large study the search for each is cut short once it is within the share.
        # The cheapest plan on these sites may also leave one idle, if fewer of them would do.
        exact = way == "plain" and not any(other < own for other in near)
        dearest = cheapest[own] if exact else value + within * size
        assert cheapest[own] - 1e-6 * size <= row.net_cost <= dearest + 1e-6 * size
        assert row.extra_cost == pytest.approx(row.net_cost - value, abs=1e-6 * size)
        assert row.shared_sites == len(own & plans[0])
        # A plan that only adds an idle site to another is no alternative.
        lean = [one for one in near - set(plans) if not any(other < one for other in near)]
        assert all(len(own & used) <= len(one & used) for one in lean)
        plans.append(own)
    if len(table) < 3:
        assert all(any(other < one for other in near) for one in near - set(plans))
        assert "alternatives.count asks for 3" in " ".join(result.summary["warnings"])
    assert seed or len(table) == 3


@pytest.mark.parametrize("way", ["plain", pytest.param("forced", marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", seeds([1], range(2, 6)))
def test_each_plan_of_the_front_is_the_cheapest_under_its_emissions(seed, way):
    others = [["depots"], [], ["products"], ["seasons", "selling"]][seed % 4]
    study = chain_study(seed, ["carbon price", *others])

    def cheapest(**carbon):
        return Oracle(copy.copy(study) | {"carbon": carbon}).values().min()

    with searching(way):
        result = outcome(study, carbon__front=4)
    if result is None:
        assert cheapest() == math.inf
        return
    front, size = result.tables["front"], objective(study, result)[1]
    co2_t, costs = front["co2_t"].to_numpy(), front["net_cost"].to_numpy()
    margin_t = 1e-4 * np.abs(co2_t).max()
    assert (np.diff(co2_t) < 0).all()
    assert (np.diff(costs) > 0).all()
    assert costs[0] == pytest.approx(cheapest(), abs=1e-6 * size)
    for cap_t, cost in zip(co2_t[1:], costs[1:], strict=True):
        assert cost == pytest.approx(cheapest(max_t=cap_t + 1e-4 * margin_t), abs=1e-5 * size)
    assert cheapest(max_t=co2_t[-1] - margin_t) == math.inf
    assert seed > 1 or len(front) == 4


def test_sites_whose_cheapest_plan_leaves_one_idle_may_still_be_an_alternative():
    """With both sites open, a large plant and an idle engine cost least. Two small ones run."""

    def plant(mw, cost, **keys):
        return {"capacity_mw": mw, "efficiency": 0.3, "operating_cost_per_year": cost} | keys

    def matrix(ids, **km):
        return pd.DataFrame({"id": ids, **km})

    study = {
        "kind": "network",
        "hours_per_year": 1000,
        "feedstocks": {"straw": {"lhv_mj_per_kg": 12}},
        "supply": {"path": matrix(["farm"]), "id": "id", "tonnes": 1e6},
        "sites": {"path": matrix(["a", "b"]), "id": "id", "force_open": ["a"]},
        "markets": {"path": matrix(["town"]), "id": "id", "min_mw": 10},
        "transport": {"matrix": matrix(["farm"], a=1.0, b=30.0), "cost_per_t_km": 1},
        "transmission": {"matrix": matrix(["a", "b"], town=1.0), "cost_per_mwh_km": 0},
        "plants": {
            "boiler": {"small": plant(5, 6e5), "large": plant(10, 1.1e6)},
            "engine": {"one": plant(1, 1e4, operating_cost_per_mwh=500)},
        },
        "alternatives": {"count": 1, "within": 0.5},
    }
    # A tonne makes a MWh, and each small plant takes 5,000 t.
    (cost,) = geoplan.run(geoplan.load(study)).tables["alternatives"]["net_cost"]
    assert cost == pytest.approx(2 * 6e5 + 5000 * (1 + 30))

"""The whole search against HiGHS alone, on studies that are large enough to take it."""

import math

import numpy as np
import pytest

import geoplan
from geoplan.network.formulation.algebra import SEASON, YEAR, cross
from geoplan.network.formulation.flows import add_balances
from geoplan.network.formulation.rules import RULES, Rule
from geoplan.network.search import jobs
from geoplan.network.search.incumbent import Incumbent
from tests.network.helpers import (
    chain_study,
    decided,
    in_regions,
    objective,
    outcome,
    searching,
    seeds,
)
from tests.network.oracle import Oracle


def calls(monkeypatch, owner, name):
    seen, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: seen.append(name) or original(*a, **k))
    return seen


def sites_of(result):
    return {**result.tables, **result.layers}["sites"]


def compare(study, gaps, customise=None):
    """Each gap's bound is below the plain model's plan, and its plan is within that gap of it."""
    with searching("plain"):
        plain = outcome(study, customise, solver__gap=1e-5)
    for gap in gaps:
        with searching("forced"):
            fast = outcome(study, customise, solver__gap=gap)
        assert (fast is None) == (plain is None)
        if plain is None:
            return False
        (best, _), (value, size) = objective(study, plain), objective(study, fast)
        size = max(size, abs(fast.summary["bound"]))
        assert fast.summary["status"] == "optimal"
        assert fast.summary["bound"] <= best + 1e-6 * size
        assert plain.summary["bound"] - 1e-6 * size <= value <= best + (gap + 1e-6) * size
        opened, extra = sites_of(plain)["open"], sites_of(fast)["least_extra_cost"]
        assert (extra[opened] <= max(best - value, 0) + 1e-6 * size).all()
    return True


LARGE = {"supply": 65, "sites": 11, "depots": 9}


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (1, []),
        pytest.param(2, ["selling", "gate fees"], marks=pytest.mark.slow),
        *(
            pytest.param(seed, features, marks=pytest.mark.slow)
            for seed, features in enumerate(
                [["carbon price", "existing"], ["carbon cap"], ["products"], ["depots"]], 3
            )
        ),
    ],
)
def test_plants_at_a_tight_and_a_loose_gap(seed, features, monkeypatch):
    used = calls(monkeypatch, jobs, "decompose")
    assert compare(chain_study(seed, features, **LARGE), [1e-3, 0.05])
    assert used


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(400, 404))
def test_a_mix_of_features(seed):
    study = chain_study(seed, supply=12, sites=5, depots=3)
    compare(study, [1e-3, 0.05])


@pytest.mark.parametrize("seed", seeds([0], range(1, 6)))
def test_branch_and_bound_on_sites(seed, monkeypatch):
    study = chain_study(seed, ["gate fees"] * (seed % 2), power=False, supply=24, sites=34)
    study["sites"] |= {"max_intake_t": "room"}
    study["sites"].pop("max_open", None)
    study["sites"]["path"]["cost"] = np.random.default_rng(seed).uniform(6e5, 9e5, 34)
    used = calls(monkeypatch, jobs, "decompose")
    assert compare(study, [0.02, 1e-6])
    assert used or seed


@pytest.mark.parametrize(
    ("features", "shape"),
    [
        ([], {"power": False, "supply": 75, "sites": 36}),
        pytest.param(
            ["selling", "gate fees"], {"supply": 200, "sites": 12}, marks=pytest.mark.slow
        ),
        pytest.param(
            ["phases", "carbon price"], {"supply": 100, "sites": 12}, marks=pytest.mark.slow
        ),
    ],
)
def test_regions_that_no_arc_joins(features, shape):
    study = chain_study(0, features, **shape)
    assert compare(in_regions(study, 3), [1e-4, 0.05])


def test_a_bound_above_a_plan_raises(monkeypatch):
    study = chain_study(0, [], power=False, sites=5)
    raise_bound = Incumbent.raise_bound
    monkeypatch.setattr(
        Incumbent, "raise_bound", lambda s, b, *rest: raise_bound(s, 1.0005 * b, *rest)
    )
    for way in ("plain", "forced"):
        with searching(way), pytest.raises(RuntimeError, match="bound passes a known plan"):
            outcome(study)


def at_most_one_plant(model, problem, choices, flows):
    model.constrain("one_plant", model.every("phase"), choices.plants, upper=1)


def grant_for_straw(model, problem, choices, flows):
    """A variable of its own earns 60 for each tonne of straw that is hauled."""
    years = model.every(*YEAR)
    granted = model.variable("granted_t", YEAR, years)
    straw = flows.links["flow_t"].sent
    straw = straw.only(straw["feedstock"] == 0)
    model.constrain("grant_limit", years, granted, -straw, upper=0)
    model.charge("cost", granted * -60.0)


@pytest.mark.parametrize("seed", seeds([1], range(2, 8)))
def test_an_unknown_rule_that_only_restricts(seed, monkeypatch):
    study = chain_study(seed, ["selling"], sites=3)
    study["markets"].pop("max_mw", None)
    oracle = Oracle(study)
    best = oracle.values(lambda design: len(design[0].plants) <= 1).min()
    monkeypatch.setitem(RULES, "one plant", Rule(at_most_one_plant))
    used = calls(monkeypatch, jobs, "decompose")
    with searching("forced"):
        assert decided(study) == pytest.approx((best, best), rel=1e-6)
    assert seed > 1 or (used and oracle.values().min() < best < math.inf)


@pytest.mark.parametrize("seed", seeds([1], range(2, 8)))
def test_an_unknown_rule_with_a_negative_cost(seed, monkeypatch):
    study, granted = (chain_study(seed, [], sites=3) for _ in range(2))
    granted["supply"]["path"]["straw_price"] -= 60
    best = Oracle(granted).values().min()
    monkeypatch.setitem(RULES, "grant", Rule(grant_for_straw))
    with searching("forced"):
        assert decided(study) == pytest.approx((best, best), rel=1e-6)


@pytest.mark.parametrize("seed", seeds([600, *range(603, 607)], [601, 602, *range(607, 634)]))
def test_the_forced_search_on_every_feature_against_enumeration(seed):
    """At this gap the tree gives the proof, so HiGHS cannot hide a false bound."""
    study = chain_study(seed)
    best = Oracle(study).values().min()
    with searching("forced"):
        result = outcome(study, solver__gap=0.003)
    assert (result is None) == math.isinf(best)
    if result:
        value, size = objective(study, result)
        assert result.summary["status"] == "optimal"
        assert result.summary["bound"] - 1e-6 * size <= best <= value + 1e-6 * size


def with_bought_power(model, problem, choices, flows):
    """Any market may buy power at 40 a MWh. The term joins the balance, in no row of its own."""
    at = cross(model.every(*SEASON), model.every("market"))
    power = np.flatnonzero(problem.commodities.product == 0)[0]
    at = problem.commodities.named(at | {"commodity": np.full(len(at["market"]), power)})
    bought = model.variable("bought_mw", (*SEASON, "market"), at)
    model.charge("cost", bought * (40.0 * problem.hours))
    flows.balance.append(bought)
    add_balances(model, problem, choices, flows)


@pytest.mark.parametrize("seed", seeds([2], range(3, 8)))
def test_a_new_term_in_an_existing_rule(seed, monkeypatch):
    """Bought power is a priced shortfall, so capacity need no longer cover the demand."""
    study, priced = (chain_study(seed, [], sites=3) for _ in range(2))
    for one in (study, priced):
        one["markets"].pop("max_mw", None)
        one["markets"].pop("shortfall_cost_per_mwh", None)
    priced["markets"]["shortfall_cost_per_mwh"] = 40
    best = Oracle(priced).values().min()
    assert best < Oracle(study).values().min()
    monkeypatch.setitem(RULES, "balances", Rule(with_bought_power))
    with searching("forced"):
        assert decided(study) == pytest.approx((best, best), rel=1e-6)


def test_a_limit_that_the_rows_do_not_prove_is_not_used(monkeypatch):
    """A rule that brings more to a supply point would make its yearly limit on links false."""

    def with_imports(model, problem, choices, flows):
        at = model.positions((*SEASON, "supply", "commodity"), flows.links["flow_t"].sent)
        at = problem.commodities.named(at)
        flows.balance.append(model.variable("imported_t", tuple(at)[:5], at, upper=50_000))
        add_balances(model, problem, choices, flows)

    study = chain_study(3, ["seasons", "selling"], sites=3)
    study["supply"]["storage"] = {"loss_per_month": 0.02}
    study["supply"]["path"][["straw", "chips"]] *= 0.05
    study["supply"]["path"][["straw_price", "chips_price"]] = -40.0
    study["markets"]["path"]["price"] = 200.0
    study["markets"].pop("max_mw", None)
    before = decided(study)[0]
    monkeypatch.setitem(RULES, "balances", Rule(with_imports))
    with searching("plain"):
        best = decided(study)[0]
    with searching("forced"):
        assert decided(study) == pytest.approx((best, best), rel=1e-6)
    assert best < before - 1e5


@pytest.mark.slow
def test_the_same_plan_on_one_core_and_on_two():
    study = chain_study(1, [], **LARGE)
    with searching("forced"):
        one, two = (outcome(study, solver__gap=1e-3, solver__threads=n).summary for n in (1, 2))
    assert (one["net_cost"], one["bound"]) == (two["net_cost"], two["bound"])


def test_a_large_study_says_what_most_sites_would_cost():
    with searching("forced"):
        result = outcome(chain_study(1, [], **LARGE), solver__gap=1e-3)
    extra = sites_of(result).query("not open")["least_extra_cost"]
    assert (extra > 0).mean() >= 0.5


@pytest.mark.slow
@pytest.mark.parametrize("free", ["transmission.cost_per_mwh_km", "transport.cost_per_t_km"])
def test_links_that_cost_nothing(free, reference):
    """By prices alone, every site would ask for the same few links, and there would be no plan."""
    keys = {free: 0, "solver.gap": 0.01, "solver.time_limit_s": 60}
    summary = geoplan.run(geoplan.load(reference / "cases" / "malaya", keys)).summary
    assert summary["status"] == "optimal"

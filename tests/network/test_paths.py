"""The cheapest ways through depots, and the relaxation that has only those ways."""

import math

import numpy as np
import pytest

from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.search import parameters, paths
from geoplan.network.search.linear import best_operation
from geoplan.study.schema import SolverSection
from tests.network.helpers import chain_study, objective, outcome, searching, seeds
from tests.network.oracle import Oracle
from tests.network.test_bounds import Case, one_way_study


@pytest.fixture
def many_paths(monkeypatch):
    monkeypatch.setattr(parameters, "MOST_PATHS", 0)
    with searching("forced"):
        yield


@pytest.mark.parametrize("seed", range(4))
def test_the_cheapest_ways_are_rounded_down_and_only_a_little(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.uniform(-20, 100, (40, 70)), rng.uniform(0, 300, (70, 33))
    first[rng.random(first.shape) < 0.3 * seed], second[rng.random(second.shape) < 0.8] = (
        np.inf,
        np.inf,
    )
    exact, solver = (first[:, :, None] + second).min(axis=1), Solver(SolverSection(), Monitor())
    ways = paths._cheapest_ways(first, second, solver)
    assert (ways <= exact + 1e-12).all()
    assert ways == pytest.approx(exact, abs=0.03)
    assert (paths._cheapest_ways(first, second, solver.within(0)) <= exact + 1e-12).all()


def through_depots(seed):
    others = [["selling"], ["phases"], ["carbon cap"], ["seasons"], ["futures"], ["carbon price"]]
    study = chain_study(seed, ["depots", *others[seed % 6]], depots=3)
    study["depots"] |= {"required": True}
    study["depots"].pop("storage", None)
    for key in ("force_open", "force_shut"):
        study["sites"].pop(key, None)
    if "price_per_t" in study.get("carbon", {}):
        study["carbon"]["price_per_t"] = abs(study["carbon"]["price_per_t"])
    return study


def relaxed_and_true_costs(study):
    case = Case(study)
    relaxed, _ = paths.path_relaxation(case.task.program, case.solver)
    for number in np.flatnonzero(case.works)[:40]:
        values = case.values_of(case.oracle.designs[number])
        point = best_operation(relaxed, values, case.solver, None)
        yield relaxed.base.offset + relaxed.base.cost @ point.values, case.costs[number]


@pytest.mark.parametrize("seed", seeds(range(6), range(6, 24)))
def test_no_design_costs_more_in_the_relaxation(seed, many_paths):
    for relaxed, true in relaxed_and_true_costs(through_depots(seed)):
        assert relaxed <= true + 1e-6 * abs(true)


def test_hauls_whose_emissions_pay_are_not_relaxed(many_paths):
    study = through_depots(5)
    study["carbon"]["price_per_t"] = -150
    case = Case(study)
    assert paths.path_relaxation(case.task.program, case.solver) is None


@pytest.mark.parametrize("store", ["supply", "sites"])
def test_with_one_depot_the_relaxation_is_exact(store, many_paths):
    study = one_way_study(store)
    study["sites"].pop("force_open")
    study["depots"]["mass_share"] = 0.7
    ((relaxed, true),) = relaxed_and_true_costs(study)
    assert relaxed == pytest.approx(true, rel=1e-6)


@pytest.mark.parametrize("seed", seeds([0, 4], range(6, 18)))
def test_the_search_that_starts_from_the_relaxation(seed, many_paths):
    study = through_depots(seed)
    best, result = Oracle(study).values().min(), outcome(study, solver__gap=0.003)
    assert (result is None) == math.isinf(best)
    if result:
        value, size = objective(study, result)
        assert result.summary["status"] == "optimal"
        assert result.summary["bound"] - 1e-6 * size <= best <= value + 1e-6 * size

"""Islands that are searched apart, against the enumeration of the whole study."""

import math

import numpy as np
import pytest

from geoplan.network.formulation.rules import RULES, Rule
from geoplan.network.search import parameters, strategy
from geoplan.network.search.components import split
from geoplan.network.search.linear import best_operation
from geoplan.network.search.scheduler import Scheduler
from tests.network.helpers import chain_study, decided, in_regions, searching, seeds
from tests.network.oracle import Oracle
from tests.network.test_bounds import Case
from tests.network.test_search import calls

FEATURES = [[], ["existing", "carbon price"], ["seasons"], ["phases"], ["depots"], ["products"]]


def islands(seed, features=None):
    features = FEATURES[seed % len(FEATURES)] if features is None else features
    study = in_regions(chain_study(seed, ["selling", *features], supply=6, sites=2), 2)
    for key in ("force_open", "force_shut"):
        study["sites"].pop(key, None)
    # An island may lack the fuel or the routes for what its markets must have.
    study["markets"]["shortfall_cost_per_mwh"] = 200
    for product in study.get("products", {}).values():
        product["markets"].pop("min_per_year", None)
    return study


@pytest.mark.parametrize("seed", seeds(range(6), range(6, 24)))
def test_the_components_costs_add_up_to_that_of_any_design(seed):
    case = Case(islands(seed))
    components = split(case.task.program)
    assert len(components) >= 2
    assert case.works.any()
    for number in np.flatnonzero(case.works)[::-1][:15]:
        values, total = case.values_of(case.oracle.designs[number]), 0.0
        for one in components:
            point = best_operation(one.program, values[one.columns], case.solver, None)
            total += one.program.base.offset + one.program.base.cost @ point.values
        assert total == pytest.approx(case.costs[number], abs=case.rounding)


@pytest.mark.parametrize(
    ("table", "keys"), [("sites", {"max_open": 1}), ("carbon", {"max_t": 1e4})]
)
def test_a_shared_limit_keeps_the_islands_together(table, keys):
    study = islands(0)
    study["transport"]["co2_kg_per_t_km"] = 0.1
    assert split(Case(study).task.program)
    study.setdefault(table, {}).update(keys)
    assert not split(Case(study).task.program)


@pytest.fixture
def unfinished_root(monkeypatch):
    """The tree of the whole study only dives, so that the components must give the proof."""
    run = Scheduler.run

    def dive_only(scheduler, most_nodes):
        run(scheduler, most_nodes)
        scheduler._state.bound = -math.inf if most_nodes == 1 else scheduler._state.bound

    monkeypatch.setattr(Scheduler, "run", dive_only)
    monkeypatch.setattr("geoplan.network.search.jobs.Jobs.bound_with", lambda *_: None)
    monkeypatch.setattr(parameters, "ROOT_TOLERANCE", 1)


@pytest.mark.parametrize("seed", seeds(range(3), range(3, 18)))
def test_the_search_of_each_island_proves_the_optimum(seed, unfinished_root, monkeypatch):
    study, used = islands(seed), calls(monkeypatch, strategy, "_derived")
    best = Oracle(study).values().min()
    with searching("forced"):
        assert decided(study) == pytest.approx((best, best), rel=1e-6)
    assert used


def test_a_rule_on_the_counts_is_not_asked_of_each_island(unfinished_root, monkeypatch):
    """As many plants of one size as of another holds in all, and on no island alone."""

    def equal_counts(model, problem, choices, flows):
        counts = choices.plant_count
        first, second = (counts.only(counts["option"] == option) for option in (0, 1))
        model.constrain("equal_counts", {}, first, -second, lower=0, upper=0)

    study = islands(0)
    study["plants"] = {"boiler": study["plants"]["boiler"]}
    monkeypatch.setitem(RULES, "equal counts", Rule(equal_counts))
    with searching("plain"):
        best = decided(study)[0]
    with searching("forced"):
        assert decided(study) == pytest.approx((best, best), rel=1e-6)

"""Whatever a script leaves in a model gives the optimum of that Pyomo model solved directly."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import geoplan
from geoplan.network.formulation import link_sums
from tests.mix.helpers import EXAMPLE
from tests.network.helpers import chain_study, searching, seeds
from tests.network.stage_studies import stage_study
from tests.pyomo_model.edits import KINDS, objective_of, random_edit, solution_of, solve_directly
from tests.pyomo_model.helpers import palm_chp


def check(study, customise, ways=("plain",), gap=1e-6):
    """Gives the optimum."""
    customise(model := geoplan.build(study))
    best, sense = solve_directly(model), int(objective_of(model).sense)
    for way in ways:
        with searching(way):
            if not math.isfinite(best):
                error = geoplan.InputError if math.isnan(best) else geoplan.InfeasibleError
                with pytest.raises(error):
                    geoplan.run(study, customise=customise)
                continue
            result = geoplan.run(geoplan.load(study, {"solver.gap": gap}), customise=customise)
        summary = result.summary
        size = max(abs(best), abs(summary["bound"]), 1e-3)
        if "net_cost" in summary and summary["objective"] == pytest.approx(summary["net_cost"]):
            size = max(size, abs(summary["total_cost"]), summary["revenue"])
        assert summary["status"] == "optimal", way
        assert -2e-6 <= sense * (summary["objective"] - best) / size <= gap + 2e-6, way
        assert sense * (summary["bound"] - best) / size <= 2e-6, way
        assert pyo.value(objective_of(result.model)) == pytest.approx(
            summary["objective"], abs=1e-6 * size
        )
    return best


def check_random(study, seed, *arguments):
    rng = np.random.default_rng(seed)
    kinds = [KINDS[seed % len(KINDS)], *map(str, rng.choice(KINDS, rng.integers(3)))]
    solve_directly(usual := geoplan.build(study))
    check(study, random_edit(seed, kinds, solution_of(usual)), *arguments)


def expected(study):
    """Under regret, a run does not minimise the Pyomo model's objective."""
    return geoplan.load(study | ({"decision": "expected"} if "futures" in study else {}))


@pytest.mark.parametrize("seed", seeds([], range(24)))
def test_a_network(seed):
    check_random(expected(stage_study(seed + 300, supply=3, sites=2)), seed)


@pytest.mark.parametrize("seed", seeds([2, 5, 6], range(12, 28)))
def test_a_network_with_the_search_forced_on(seed, monkeypatch):
    monkeypatch.setattr(link_sums, "_LEAST_LINKS", 3 if seed % 3 else 200)
    features = [[], ["depots"], ["selling", "seasons"], ["phases"], ["futures"]][seed % 5]
    check_random(expected(chain_study(seed, features, supply=5, sites=3)), seed, ["forced"], 1e-3)


@pytest.mark.parametrize("seed", seeds([1, 6], range(8, 24)))
def test_a_chp_plant(seed):
    check_random(palm_chp(), seed)


@pytest.mark.parametrize("seed", seeds([2, 7], range(8, 24)))
def test_a_generation_mix(seed):
    check_random(geoplan.load(EXAMPLE, {"curve.points": 3 * (seed % 2)}), seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5])
def test_each_family_of_constraints_can_be_switched_off(seed):
    """The audit must skip every rule that the family keeps."""
    study = stage_study(seed, supply=3, sites=2)
    study = geoplan.load(study, {"futures": None, "decision": None} if "futures" in study else {})
    usual, changed = solve_directly(model := geoplan.build(study)), 0
    for name in sorted({one.local_name for one in model.component_objects(pyo.Constraint, True)}):

        def switch_off(model, name=name):
            for family in model.component_objects(pyo.Constraint):
                if family.local_name == name:
                    family.deactivate()

        switch_off(edited := geoplan.build(study))
        if solve_directly(edited) != pytest.approx(usual, rel=1e-7):
            changed += 1
            check(study, switch_off)
    assert changed >= 4


@pytest.mark.parametrize("weights", ["by origin", "by destination", "by link", "of a few"])
@pytest.mark.parametrize("least_links", [2, 200])
def test_each_form_of_a_sum_of_links(weights, least_links, monkeypatch):
    monkeypatch.setattr(link_sums, "_LEAST_LINKS", least_links)
    study = geoplan.load(chain_study(3, [], supply=5, sites=3))
    usual = solve_directly(geoplan.build(study))

    def customise(model):
        def weight(supply, site, _):
            i, j = int(supply[1:]), int(site[1:])
            by = {"by origin": i - 1, "by destination": 2 * j - 1, "by link": (i * j + i) % 4 - 1}
            return by.get(weights, int((i + j) % 3 == 0))

        model.objective.expr += 40 * sum(weight(*key) * t for key, t in model.flow_t.items())

    assert check(study, customise, ["forced"]) != pytest.approx(usual, rel=1e-3)

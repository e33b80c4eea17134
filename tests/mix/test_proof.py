"""A wrong bound or a wrong plan must raise."""

from dataclasses import replace

import pytest

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.mix.inputs.read import read
from geoplan.mix.results import tables
from geoplan.mix.results.audit import audit
from tests.mix.helpers import SMALL, small

KEYS = {
    "policy.co2_reduction": 0.2,
    "policy.fund_levy": 0.02,
    "resources.forest.available_mw": 20,
    "technologies.wood.resource": "forest",
    "technologies.wood.max_new_mw": 20,
    "technologies.wood.capacity_credit": 1,
    "technologies.gas.capacity_credit": 1,
    "firm_capacity.peak_mw": 120,
}


def test_a_bound_past_the_plan_raises(monkeypatch):
    solve = Solver.solve

    def too_high(*given, **options):
        outcome = solve(*given, **options)
        return replace(outcome, bound=outcome.bound * 1.0005)

    monkeypatch.setattr(Solver, "solve", too_high)
    with pytest.raises(RuntimeError, match="A bound passes a known plan"):
        small(KEYS)


@pytest.fixture(scope="module")
def sound():
    study = geoplan.load(SMALL, KEYS)
    return study, read(study, Monitor()), geoplan.run(study)


@pytest.mark.parametrize(
    ("name", "column", "change", "rule"),
    [
        ("old", "total_cost", 500, "costs add up"),
        ("old", "generation_mw", -1, "demand is met"),
        ("old", "capacity_mw", -1, "more than it can"),
        ("old", "capacity_mw", 1, "no standing plant grows"),
        ("wood", "capacity_mw", 1, "max_new_mw"),
        ("old", "reserve_mw", -1, "firm capacity"),
        ("wood", "size_mw", 1, "allowed size"),
        ("wood", "size_mw", -3, "allowed size"),
        ("wood", "generation_mw", 1, "resource"),
        ("old", "generation_mw", 1, "target"),
        ("wood", "premium_per_kwh", 0.001, "fund"),
    ],
)
def test_the_audit_rejects_a_tampered_plan(sound, name, column, change, rule):
    study, inputs, result = sound
    plants = result.tables["plants"].copy()
    plants.loc[plants.name == name, column] += change
    with pytest.raises(RuntimeError, match=rule):
        audit(study, inputs, plants, result.summary["total_cost"])


def test_every_run_is_audited(monkeypatch):
    plants = tables.plants
    monkeypatch.setattr(tables, "plants", lambda *given: plants(*given).assign(size_mw=11))
    with pytest.raises(RuntimeError, match="fails its own check"):
        small(KEYS)

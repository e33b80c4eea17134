"""A wrong bound or a wrong plan must raise, and a script's constraint must not lose a plan."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pytest import approx

import geoplan
from geoplan.chp.inputs.read import read
from geoplan.chp.results.audit import broken_rules
from geoplan.chp.solve import optimiser as solving
from geoplan.chp.solve import profit
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.errors import InfeasibleError
from tests.chp.helpers import steam_plant


@pytest.mark.parametrize(
    ("method", "name", "figure"),
    [
        ("profit", "profit", "bound"),
        ("regret", "least_regret", "bound"),
        ("regret", "best_profit", "objective"),
        ("fuzzy", "fuzzy", "bound"),
    ],
)
def test_a_bound_past_a_plan_raises(monkeypatch, method, name, figure):
    solve = Solver.solve

    def too_tight(self, model, **options):
        outcome = solve(self, model, **options)
        if model.name != name:
            return outcome
        value = getattr(outcome, figure)
        return replace(outcome, **{figure: value - 0.0005 * abs(value)})

    monkeypatch.setattr(Solver, "solve", too_tight)
    with pytest.raises(RuntimeError, match="A bound passes a known plan"):
        geoplan.run(steam_plant(method=method, demands_kw=[200, 600]))


@pytest.fixture(scope="module")
def sound():
    study = steam_plant(
        units__turbine__operating_cost_per_kw_year=1,
        units__turbine__min_flow=100,
        units__boiler__max_flow=900,
    )
    catalogue = read(study, Monitor()).catalogue
    optimiser = Optimiser(catalogue, Solver(study.solver, Monitor()), None)
    (listed,) = profit.list_designs(optimiser, [400], 1, at_every_demand=False)
    assert broken_rules(catalogue, listed.design, {"power": 400}) == []
    return catalogue, listed.design


@pytest.mark.parametrize(
    ("field", "key", "value", "rule"),
    [
        ("capacity", "boiler", 901, "max_flow"),
        ("capacity", "boiler", 499, "capacity"),
        ("feed", ("turbine", "steam"), 99, "min_flow"),
        ("output", ("boiler", "steam"), 1601, "outputs follow"),
        ("rating", ("turbine", "power"), 399, "rating"),
        ("fuel", "chips", 499, "balances"),
        ("fuel", "chips", 1001, "no more fuel"),
        ("delivered_kw", "power", 401, "no more is delivered"),
        ("delivered_kw", "power", 399, "demand is met"),
        ("operating_cost", "boiler", 9990, "costs add up"),
    ],
)
def test_the_audit_rejects_a_tampered_design(sound, field, key, value, rule):
    catalogue, design = sound
    tampered = replace(design, **{field: getattr(design, field) | {key: value}})
    assert any(rule in broken for broken in broken_rules(catalogue, tampered, {"power": 400}))


def test_every_run_is_audited(monkeypatch):
    read = solving.read_design
    monkeypatch.setattr(solving, "read_design", lambda *given: replace(read(*given), fuel={}))
    with pytest.raises(RuntimeError, match="fails its own check"):
        geoplan.run(steam_plant())


@pytest.mark.parametrize("method", ["profit", "regret", "fuzzy"])
def test_a_scripts_constraint_that_holds_exactly(method):
    def budget(model):
        spent = 1.1 * model.bought["boiler"] + 2.2 * model.bought["turbine"]
        model.budget = pyo.Constraint(expr=spent <= 3.3)

    study = steam_plant(method=method, demands_kw=[200, 600])
    found, free = (geoplan.run(study, customise=c).summary["recommended"] for c in (budget, None))
    assert found["units"] == ["boiler", "turbine"]
    assert found["total_cost"] == approx(free["total_cost"])


def test_a_script_that_leaves_no_design_is_named_alone():
    def no_boiler(model):
        model.no_boiler = pyo.Constraint(expr=model.bought["boiler"] == 0)

    with pytest.raises(InfeasibleError, match=r"power\. One would without the script's own"):
        geoplan.run(steam_plant(), customise=no_boiler)

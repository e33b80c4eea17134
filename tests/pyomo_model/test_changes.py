"""What a script may change, what is refused, and what the result then says."""

import math

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import geoplan
from geoplan.core import pyomo_form
from geoplan.network.results import audit
from geoplan.study.examples import examples
from tests.network.helpers import chain_study, equator_study, searching
from tests.pyomo_model.edits import objective_of, solve_directly
from tests.pyomo_model.helpers import palm_chp, small_study

KINDS = ["network", "chp", "mix"]
DEGREE_KM = 111.31949


def an_amount(model):
    """A continuous variable that the usual plan has above 0."""
    if model.name == "network":
        return model.flow_t["A", "west", "straw"]
    if model.name == "generation mix":
        return model.output_mw[0]
    return model.capacity["boiler"]


def a_choice(model):
    if model.name == "generation mix":
        return next(iter(model.plant_count.values()))
    return model.site_open["west"] if model.name == "network" else model.bought["boiler"]


def said(result):
    return [one for one in result.summary["warnings"] if one.startswith("customise")]


@pytest.mark.parametrize("kind", KINDS)
def test_a_built_model_has_the_optimum_of_the_run(kind):
    study = small_study(kind)
    result = geoplan.run(study)
    assert solve_directly(geoplan.build(study)) == approx(result.summary["objective"])
    assert result.model is None


@pytest.mark.slow
@pytest.mark.parametrize(("method", "figure"), [("regret", "max_regret"), ("fuzzy", "lambda")])
def test_the_built_model_of_a_chp_method(method, figure):
    summary = geoplan.run(study := palm_chp(method)).summary
    found = (summary["best_overall"] if method == "regret" else summary["recommended"])[figure]
    assert solve_directly(geoplan.build(study)) == approx(found, rel=1e-5)


def test_a_trigen_study_has_no_model():
    with pytest.raises(geoplan.InputError, match="kind: a trigen study is not a linear model"):
        geoplan.build(examples()["thessaly"])


def test_the_built_model_holds_no_cut_for_our_objective():
    """The mills' 12,000 t make 15 MW, though the town needs only 10."""
    model = geoplan.build(equator_study())
    model.objective.set_value(-sum(model.delivery_mw.values()))
    assert solve_directly(model) == approx(-15)
    model.plants_cover_demand.activate()
    model.flows_need_open_places.activate()
    assert solve_directly(model) == approx(-15)


@pytest.mark.parametrize("way", ["plain", "forced"])
def test_the_most_output_at_the_least_cost(way):
    def customise(model):
        model.objective.deactivate()
        model.most = pyo.Objective(expr=sum(model.delivery_mw.values()), sense=pyo.maximize)

    with searching(way):
        result = geoplan.run(equator_study(), customise=customise)
    summary = result.summary
    assert (summary["objective"], summary["bound"], summary["output_mw"]) == approx((15, 15, 15))
    # Each mill feeds the plant beside it, which is the cheapest of the ways to make 15 MW.
    lines = 0.01 * 7500 * DEGREE_KM * (0.1 + 0.6)
    assert summary["total_cost"] == approx(2 * 305_000 + 120_000 + lines)
    assert result.story.status == "proven the best by the script's objective"
    assert result.layers["markets"]["marginal_price_per_mwh"].isna().all()
    assert "Room to grow" not in result.story.figures


@pytest.mark.parametrize("way", ["plain", "forced"])
def test_a_limit_on_the_total_cost(way):
    """The budget leaves 5,000 for more power, all of it from the mill half a degree away."""
    budget = geoplan.run(equator_study()).summary["total_cost"] + 5000

    def customise(model):
        model.budget = pyo.Constraint(expr=model.total_cost <= budget)
        model.objective.set_value(-sum(model.delivery_mw.values()))

    with searching(way):
        summary = geoplan.run(
            small_study("network", {"solver.gap": 1e-7}), customise=customise
        ).summary
    per_mw = 800 * (10 + 0.5 * DEGREE_KM) + 0.01 * 1000 * 0.1 * DEGREE_KM
    assert (summary["output_mw"], summary["total_cost"]) == approx((10 + 5000 / per_mw, budget))


def test_a_rule_that_is_switched_off_leaves_no_valid_inequality_behind():
    result = geoplan.run(equator_study(), customise=lambda m: m.market_minimum.deactivate())
    assert (result.summary["total_cost"], result.summary["open_sites"]) == (0, 0)
    (model := geoplan.build(equator_study())).market_minimum.deactivate()
    assert solve_directly(model) == 0
    assert said(result) == [
        "customise changed these rules of the study: market_minimum. The plan keeps them as the "
        "script left them, and the audit skips them."
    ]


def test_a_script_can_make_an_infeasible_study_feasible():
    def customise(model):
        for row in model.supply_limit.values():
            row.set_value(row.body <= 2 * row.ub)
        model.site_intake.deactivate()

    short = small_study("network", {"supply.tonnes": 3000})
    with pytest.raises(geoplan.InfeasibleError):
        geoplan.run(short)
    cost = geoplan.run(equator_study()).summary["total_cost"]
    assert geoplan.run(short, customise=customise).summary["total_cost"] == approx(cost)


def test_the_audit_still_checks_the_other_rules(monkeypatch):
    monkeypatch.setitem(audit.RULES, "load is within capacity", lambda books: False)
    with pytest.raises(RuntimeError, match="load is within capacity"):
        geoplan.run(equator_study(), customise=lambda m: m.supply_limit.deactivate())


@pytest.mark.parametrize("kind", KINDS)
def test_contents_count_and_not_identities(kind):
    def rewrite_everything(model):
        for row in model.component_data_objects(pyo.Constraint, active=True):
            low, high = (one if one is None else -3 * one + 1 for one in (row.ub, row.lb))
            row.set_value((low, 1 - 3 * row.body, high))
        old = objective_of(model)
        old.deactivate()
        model.again = pyo.Objective(expr=2 * old.expr / 2, sense=old.sense)
        an_amount(model).setlb(0)

    study = small_study(kind)
    result = geoplan.run(study, customise=rewrite_everything)
    assert result.summary["objective"] == approx(geoplan.run(study).summary["objective"])
    assert not said(result) and "script" not in result.story.status


def test_a_change_to_an_expression_within_a_constraint_is_seen():
    """With 25 kt more, the target of 375 kt leaves room for 70 MW of gas."""

    def customise(model):
        model.co2_kt.expr += 25

    result = geoplan.run(small_study("mix"), customise=customise)
    assert (result.summary["renewable_mw"], result.summary["co2_kt"]) == approx((30, 350))
    assert "carbon_cap" in said(result)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_charge_in_the_cost_counts_in_the_objective_alone(kind):
    def customise(model):
        home = next(iter(model.operation.values())) if kind == "chp" else model
        home.total_cost.expr += 1000

    study = small_study(kind)
    usual, charged = (geoplan.run(study, customise=one).summary for one in (None, customise))
    assert charged["objective"] == approx(usual["objective"] + (-1000 if kind == "chp" else 1000))
    costs = [one.get("recommended", one)["total_cost"] for one in (usual, charged)]
    assert costs[0] == approx(costs[1])


def test_the_objective_of_a_mix_can_be_overwritten():
    """The cleanest mix is all wood. What the study's own target costs is as it was."""
    study = small_study("mix")
    cleanest = geoplan.run(study, customise=lambda m: m.least_cost.set_value(m.co2_kt)).summary
    assert (cleanest["objective"], cleanest["bound"], cleanest["gap"]) == approx(
        (0, 0, 0), abs=1e-6
    )
    assert cleanest["renewable_mw"] == approx(100)
    assert cleanest["target_cost"] == approx(geoplan.run(study).summary["target_cost"])


def test_a_parameter_of_a_mix_can_be_set():
    result = geoplan.run(small_study("mix"), customise=lambda m: m.target.set_value(0.5))
    assert result.summary["co2_reduction"] == approx(0.5)
    assert "carbon_cap" in said(result)[0]


def test_a_chp_objective_chooses_among_the_demands():
    def least_fuel(model):
        model.aim.set_value(sum(one.fuel["chips"] for one in model.operation.values()))
        model.aim.sense = pyo.minimize

    result = geoplan.run(small_study("chp", {"demands_kw": [200, 400]}), customise=least_fuel)
    assert (result.summary["objective"], result.summary["bound"]) == approx((250, 250))
    assert result.summary["recommended"]["capacity_kw"] == 200
    assert list(result.model.operation) == [200]


def test_the_other_chp_methods_keep_their_objectives():
    with pytest.raises(geoplan.InputError, match='method = "regret" is defined by'):
        geoplan.run(
            palm_chp("regret"),
            customise=lambda m: m.aim.set_value(sum(m.bought.values())),
        )


@pytest.mark.parametrize("kind", KINDS)
def test_a_script_reads_its_own_variables(kind):
    def customise(model):
        model.hundreds = pyo.Var(domain=pyo.Integers)
        model.rest, model.unused = pyo.Var(bounds=(0, 99.5)), pyo.Var(bounds=(-5, -2))
        model.split = pyo.Constraint(expr=100 * model.hundreds + model.rest == an_amount(model) + 7)

    model = geoplan.run(small_study(kind), customise=customise).model
    amount = {"network": 6000, "chp": 500, "mix": 75}[kind]
    assert an_amount(model).value == approx(amount)
    assert (model.hundreds.value, model.rest.value) == approx(divmod(amount + 7, 100))
    assert model.unused.value == -2


@pytest.mark.parametrize("unit", [1e-11, 1e11])
def test_a_constraint_of_any_scale_holds(unit):
    def customise(model):
        model.limit = pyo.Constraint(expr=unit * an_amount(model) <= unit * 60)

    assert an_amount(geoplan.run(small_study("mix"), customise=customise).model).value == approx(60)


def test_small_and_ordinary_coefficients_in_one_row():
    """The limit is 5,000 t from A, and the second term is 0 once the east is shut."""

    def customise(model):
        model.little = pyo.Constraint(
            expr=1e-10 * an_amount(model) + model.site_open["east"] <= 5e-7
        )

    result = geoplan.run(equator_study(), customise=customise)
    assert list(result.layers["supply"]["used_t"]) == approx([5000, 3000])


def test_a_plan_that_breaks_a_scripts_constraint_is_not_reported(monkeypatch):
    monkeypatch.setattr(pyomo_form, "row_scales", lambda row, _, count: [1.0] * count)

    def customise(model):
        model.tiny = pyo.Constraint(expr=1e-11 * an_amount(model) <= 60e-11)

    with pytest.raises(geoplan.InputError, match="cannot keep the constraint tiny"):
        geoplan.run(small_study("mix"), customise=customise)


def _add(name, make):
    return lambda model: model.add_component(name, make(model))


def _endless(model):
    model.free = pyo.Var()
    objective_of(model).expr += model.free


REFUSED = {
    "the constraint square is not linear": _add(
        "square", lambda m: pyo.Constraint(expr=an_amount(m) ** 2 <= 1e9)
    ),
    "the objective .* is not linear": lambda m: objective_of(m).set_value(an_amount(m) ** 2),
    "the SOSConstraint pair cannot": _add(
        "pair", lambda m: pyo.SOSConstraint(rule=lambda _: [an_amount(m), a_choice(m)], sos=1)
    ),
    "the Disjunct(ion)? either": _add(
        "either", lambda m: Disjunction(expr=[[an_amount(m) <= 1], [an_amount(m) >= 2]])
    ),
    "the objectives .*, second are all active": _add("second", lambda m: pyo.Objective(expr=0)),
    "no objective is active": lambda m: objective_of(m).deactivate(),
    "blank has a coefficient that is infinite or not a number": _add(
        "blank", lambda m: pyo.Constraint(expr=math.nan * an_amount(m) <= 1)
    ),
    "was deleted or replaced": lambda m: m.del_component(a_choice(m).parent_component()),
    "is no longer a whole number": lambda m: setattr(a_choice(m), "domain", pyo.UnitInterval),
    "is fixed at 0.5": lambda m: a_choice(m).fix(0.5, skip_validation=True),
    "is fixed without a value": lambda m: an_amount(m).fix(),
    "may be negative": lambda m: an_amount(m).fix(-1, skip_validation=True),
    "the domain of odd is neither": _add(
        "odd", lambda m: pyo.Var(domain=pyo.Set(initialize=[1, 3, 8]))
    ),
    "returned another model": lambda m: m.clone(),
    "no optimum, since free can improve it": _endless,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_solved_is_refused_by_name(kind, message):
    with pytest.raises(geoplan.InputError, match=f"customise: .*{message}"):
        geoplan.run(small_study(kind), customise=REFUSED[message])


def test_pyomos_own_transformations_can_be_used():
    """A sends at most 2,500 t to the west, or else all that it has."""

    def customise(model):
        amount = an_amount(model)
        amount.setub(5999)
        model.either = Disjunction(expr=[[amount <= 2500], [amount >= 6000]])
        pyo.TransformationFactory("gdp.bigm").apply_to(model)

    assert an_amount(geoplan.run(equator_study(), customise=customise).model).value <= 2500.001


@pytest.mark.slow
def test_an_earlier_plan_is_in_the_model(tmp_path):
    dear = geoplan.run(small_study("network", {"sites.force_shut": ["west"]}))
    dear.write(tmp_path)
    study = small_study("network", {"plan_from": tmp_path})
    assert solve_directly(geoplan.build(study)) == approx(dear.summary["total_cost"])
    with pytest.raises(geoplan.InputError, match=r"site_open\[west\] has the value of the earlier"):
        geoplan.run(study, customise=lambda model: model.site_open["west"].fix(1))


def test_an_objective_takes_the_place_of_regret():
    study = chain_study(1, ["futures"]) | {"decision": "regret", "solver": {"gap": 1e-7}}

    def fewest_plants(model):
        model.objective.set_value(sum(model.build.values()))

    fewest_plants(model := geoplan.build(study))
    result = geoplan.run(study, customise=fewest_plants)
    assert result.summary["objective"] == approx(solve_directly(model))
    assert result.summary["decision"] == "script"
    assert "not the one with the least regret" in said(result)[0]


def test_a_limit_on_the_mean_of_the_futures_leaves_the_bound_true():
    """Each future alone is held to the limit too, which makes it dearer than it is in the plan."""
    study = equator_study() | {"decision": "expected", "solver": {"gap": 0}}
    study["futures"] = {"cheap": {"price_scale": 0.5}, "slack": {"demand_scale": 0.2}}

    def customise(model):
        from_a = [one.flow_t["A", "west", "straw"] for one in model.future.values()]
        model.limit = pyo.Constraint(expr=sum(from_a) / len(from_a) <= 3800)

    customise(model := geoplan.build(study))
    summary = geoplan.run(study, customise=customise).summary
    assert (summary["objective"], summary["bound"]) == approx((solve_directly(model),) * 2)


def test_a_store_that_a_script_asks_for_is_paid_for():
    study = equator_study() | {"seasons": {"wet": [1, 2, 3, 4, 5, 6], "dry": [7, 8, 9, 10, 11, 12]}}
    study["sites"]["storage"] = {"capacity_cost_per_t_year": 3}
    summary = geoplan.run(study, customise=lambda m: m.site_store_t["west"].setlb(100)).summary
    assert summary["costs"]["storage"] == approx(300)


def check_against_pyomo(study, customise):
    """The script must change the optimum."""
    study = geoplan.load(study, {"solver.gap": 0})
    customise(model := geoplan.build(study))
    summary = geoplan.run(study, customise=customise).summary
    assert summary["objective"] == approx(solve_directly(model))
    assert summary["objective"] != approx(geoplan.run(study).summary["objective"])
    return summary


def test_a_sum_of_lossy_links_counts_what_is_sent():
    study = equator_study()
    study["transmission"]["loss_per_km"] = 0.001

    def customise(model):
        model.more = pyo.Constraint(expr=sum(model.delivery_mw.values()) >= 11)

    assert check_against_pyomo(study, customise)["output_mw"] == approx(11)


def test_a_count_that_no_longer_counts_is_still_whole():
    def customise(model):
        model.sites_are_counted.deactivate()
        model.some = pyo.Constraint(expr=model.site_count >= 0.3 * model.site_open["west"])
        model.total_cost.expr += 1000 * model.site_count

    with searching("forced"):
        summary = check_against_pyomo(equator_study(), customise)
    assert summary["objective"] - summary["total_cost"] == approx(1000)


def test_an_existing_plant_that_is_set_free_stands_or_closes_whole():
    study = equator_study()
    old = pd.DataFrame({"id": ["old"], "lon": [10.0], "lat": 0.0})
    keys = {"capacity_mw": 40, "efficiency": 0.25, "operating_cost_per_year": 900_000}
    study["existing"] = {"path": old, "id": "id"} | keys
    summary = check_against_pyomo(study, lambda model: model.existing["old"].setlb(0))
    assert summary["capacity_mw"] == 12


def test_a_change_to_the_revenue_leaves_the_reported_revenue_alone():
    def customise(model):
        model.operation[400].revenue.expr *= 2

    result = geoplan.run(small_study("chp"), customise=customise)
    assert result.summary["recommended"]["profit"] == approx(200_000 - 10_000 - 32_000)
    assert result.summary["objective"] == approx(400_000 - 10_000 - 32_000)


def test_a_tie_goes_to_the_cheapest_mix():
    study = small_study("mix")
    result = geoplan.run(study, customise=lambda model: model.least_cost.set_value(model.total_mw))
    assert result.summary["total_cost"] == approx(geoplan.run(study).summary["total_cost"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_variable_of_another_model_is_refused(kind):
    other = geoplan.build(study := small_study(kind))
    slip = _add("slip", lambda model: pyo.Constraint(expr=a_choice(other) == 0))
    with pytest.raises(geoplan.InputError, match=r"slip uses \w+, which is not in this model"):
        geoplan.run(study, customise=slip)


@pytest.mark.parametrize("kind", KINDS)
def test_the_report_says_that_a_script_ran(kind):
    usual, scripted = (geoplan.run(small_study(kind), customise=one) for one in (None, print))
    (added,) = set(scripted.story.assumptions) - set(usual.story.assumptions)
    assert added.startswith("A script was run on the model")


def test_a_changed_levy_leaves_the_figures_of_the_studys_levy_true():
    study = small_study("mix", {"policy.fund_levy": 0.03})
    usual = geoplan.run(study).summary
    eased = geoplan.run(study, customise=lambda model: model.fund_limit.deactivate()).summary
    assert eased["max_co2_reduction"] == approx(usual["max_co2_reduction"]) == approx(0.3)
    assert (eased["fund_available"], eased["target_cost"]) == (None, None)


def test_a_scripts_constraint_follows_the_target_along_the_curve():
    def customise(model):
        model.ample = pyo.Constraint(expr=model.generation_mw["wood"] >= 160 * model.target)

    result = geoplan.run(small_study("mix", {"curve.targets": [0.1, 0.5]}), customise=customise)
    assert list(result.tables["curve"]["renewable_mw"]) == approx([16, 80])
    assert result.summary["renewable_mw"] == approx(40)


@pytest.mark.parametrize("forced", [False, True])
def test_a_free_unit_of_no_size_is_in_the_plan_only_if_a_script_asks(forced):
    def customise(model):
        model.bought["gasifier_gas_engine"].setlb(int(forced))

    result = geoplan.run(palm_chp(demands_kw=[10_000]), customise=customise)
    bought = [name for name, one in result.model.bought.items() if one.value]
    assert bought == result.summary["recommended"]["units"]
    assert ("gasifier_gas_engine" in bought) == forced


@pytest.mark.slow
def test_a_script_on_the_fuzzy_model():
    def customise(model):
        model.cheap = pyo.Constraint(expr=model.satisfaction["cost"] >= 0.8)

    customise(model := geoplan.build(study := palm_chp("fuzzy")))
    summary = geoplan.run(study, customise=customise).summary
    assert summary["objective"] == approx(solve_directly(model), rel=1e-5)
    assert summary["scenarios"][0]["satisfaction"]["cost"] >= 0.8 - 1e-6
    with pytest.raises(geoplan.InputError, match="the script changed floors"):
        geoplan.run(study, customise=lambda model: model.floors.deactivate())

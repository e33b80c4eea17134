"""What a study with no plan is told."""

import re
import tomllib

import pyomo.environ as pyo
import pytest

import geoplan
from tests.mix.helpers import small


def no_plan(overrides, **options):
    with pytest.raises(geoplan.InfeasibleError) as raised:
        small(overrides, **options)
    settings = re.findall(r"^  (\S+) = (\S+)", str(raised.value), re.MULTILINE)
    return str(raised.value), {key: tomllib.loads(f"v = {value}")["v"] for key, value in settings}


@pytest.mark.slow
def test_every_key_that_reaches_the_target_is_named_with_a_value_that_does():
    # 20 MW of wood take a premium of 0.01 a kWh, which is 2% of the bills.
    short = {"policy.co2_reduction": 0.2, "policy.fund_levy": 0.01}
    _, remedies = no_plan(short)
    assert remedies == {
        "policy.fund_levy": 0.02,
        "policy.co2_reduction": 0.1,
        "policy.allow_without_tariff": True,
        "policy.average_tariff_per_kwh": 0.105,
        "policy.reference_price_per_kwh": 0.105,
        "demand_mw": 88.8,
    }
    for key, value in remedies.items():
        assert small(short | {key: value}).summary["status"] == "optimal"


def test_a_limit_that_is_not_set_or_does_not_bind_is_not_blamed():
    message, remedies = no_plan(
        {
            "policy.co2_reduction": 0.5,
            "technologies.wood.resource": "forest",
            "technologies.wood.max_new_mw": 80,
            "resources.forest.available_mw": 30,
        }
    )
    assert remedies == {
        "policy.co2_reduction": 0.3,
        "resources.forest.available_mw": 50,
        "demand_mw": 80,
    }
    assert not re.search("levy|fund", message)


def test_a_script_is_named_where_it_alone_is_in_the_way():
    def no_wood(model):
        model.no_wood = pyo.Constraint(expr=model.generation_mw["wood"] == 0)

    message, remedies = no_plan({"policy.co2_reduction": 0.1}, customise=no_wood)
    assert "One would without the constraints that the script added" in message
    assert remedies == {"policy.co2_reduction": 0, "demand_mw": 90}


def test_too_little_firm_capacity():
    message, remedies = no_plan(
        {
            "firm_capacity": {"peak_mw": 110, "margin": 0.2},
            "technologies.gas.capacity_credit": 1,
            "technologies.gas.max_new_mw": 20,
            "technologies.wood.capacity_credit": 0,
        }
    )
    assert "No plan has 132 MW of firm capacity: the plants give at most 120 MW" in message
    assert remedies == {
        "technologies.gas.max_new_mw": 32,
        "firm_capacity.margin": 0.0909,
        "firm_capacity.peak_mw": 100,
    }

"""Heat that must be delivered, and energy that may be bought, worked out on paper."""

import pytest
from pytest import approx

import geoplan
from geoplan.errors import InfeasibleError
from tests.chp.helpers import steam_plant


def unit(per_capacity, **outputs):
    return {
        "inputs": ["chips"],
        "outputs": outputs,
        "operating_cost_per_capacity_year": per_capacity,
    }


def kilns(**overrides):
    """Only the dear unit makes heat: 1,000 kg/h of it give the 2,000 kW, and 200 kW of power."""
    keys = {
        "method": "regret",
        "demands_kw": [200, 600],
        "feedstocks__chips__available": 5000,
        "energies__heat__demand_kw": 2000,
        "units": {"chp": unit(300, power=0.2, heat=2), "engine": unit(100, power=0.8)},
    }
    return steam_plant(**keys | overrides)


def test_the_least_regret_design_delivers_the_heat():
    result = geoplan.run(kilns())
    # An engine of q kg/h wastes 100 q at 200 kW, and misses 300 × (500 − q) at 600 kW.
    overall = result.summary["best_overall"]
    assert overall["capacities"] == approx({"chp": 1000, "engine": 375})
    assert overall["max_regret"] == approx(37_500)
    assert result.summary["recommended"]["delivered_kw"]["heat"] == approx(2000)
    assert list(result.tables["profit"]["delivered_heat_kw"]) == approx([2000] * 4)
    assert result.summary["unit_classes"]["must_have"] == ["chp"]
    assert "all of the 2,000 kW of heat" in " ".join(result.story.decision)


def test_heat_that_is_not_required_is_said_to_be_missing():
    result = geoplan.run(kilns(energies__heat__required=False))
    assert result.summary["recommended"]["units"] == ["engine"]
    assert "0 kW of the 2,000 kW of heat" in " ".join(result.story.decision)


def test_the_classes_count_the_recommended_design():
    result = geoplan.run(steam_plant(method="regret", demands_kw=[100, 400], tariff_scale=0))
    assert result.summary["recommended"]["units"] == []
    assert result.summary["unit_classes"]["must_have"] == []
    assert list(result.tables["units"]["class"]) == ["Optional", "Optional"]


@pytest.mark.parametrize("accounting", ["dispatch", "published"])
def test_a_design_that_cannot_turn_down_gets_a_boiler(accounting):
    units = {
        "chp": unit(50, power=0.6, heat=2) | {"min_flow": 900},
        "engine": unit(400, power=0.8),
        "boiler": unit(10, heat=2.5),
    }
    result = geoplan.run(kilns(units=units, regret__accounting=accounting))
    large = result.tables["designs"].query("design == '600 kW'").set_index("unit")["capacity"]
    assert large.to_dict() == approx({"chp": 1000, "boiler": 800})
    (warning,) = result.summary["warnings"]
    assert "600 kW alone" in warning
    assert "8,000 a year less" in warning
    alone = geoplan.run(kilns(units=units, method="profit")).summary["profit_by_demand"]
    assert alone["600"] == approx(result.summary["profit_by_demand"]["600"] + 8000)


def test_power_beyond_the_fuel_is_bought():
    result = geoplan.run(
        steam_plant(demands_kw=[900], energies__power__purchase_price_per_kwh=0.15)
    )
    best = result.summary["recommended"]
    assert (best["capacity_kw"], best["purchased_kw"]) == (approx(800), approx({"power": 100}))
    assert best["profit"] == approx(900 * 500 - 100 * 750 - 10_000 - 20 * 3200)
    assert result.tables["flows"].query("role == 'purchased'")["flow"].item() == approx(100)


def test_a_dear_grid_makes_the_least_regret_design_larger():
    def capacity_kw(**keys):
        study = steam_plant(method="regret", demands_kw=[200, 600], **keys)
        return geoplan.run(study).summary["best_overall"]["capacity_kw"]

    # A kW costs 80 a year. One that is missing costs the sale of 500, or a purchase of 1,000.
    price = {"energies__power__purchase_price_per_kwh": 0.2}
    assert capacity_kw() == approx(600 - 400 * 80 / 500)
    assert capacity_kw(**price) == approx(600 - 400 * 80 / 1000)
    assert capacity_kw(**price, energies__power__required=False) == approx(capacity_kw())


def test_a_unit_with_two_feeds_is_rated_by_what_it_makes():
    study = steam_plant(
        feedstocks__bark={"available": 1000, "price_per_t": 1},
        feedstocks__chips__available=250,
        units__boiler__inputs=["chips", "bark"],
        units__boiler__outputs__steam={"chips": 3.2, "bark": 1},
        units__boiler__capital_cost_per_output={"steam": 100},
        finance={"discount_rate": 0, "lifetime_years": 10},
    )
    result = geoplan.run(study)
    assert result.tables["flows"].query("role == 'rating'")["flow"].item() == approx(1600)
    assert list(result.tables["designs"]["capital_cost"]) == approx([16_000, 0])


@pytest.mark.parametrize(
    ("overrides", "remedies"),
    [
        ({"demands_kw": [100]}, "Raise demands_kw to 200 kW; or set energies.power.vent = true."),
        (
            {"units__chp__max_flow": 500},
            "Lower energies.heat.demand_kw to 1000 kW; or raise units.chp.max_flow.",
        ),
        (
            {"units__engine__max_flow": 100, "units__chp__max_flow": 1000},
            "Lower demands_kw to 280 kW; or raise units.chp.max_flow; "
            "or raise units.engine.max_flow.",
        ),
        (
            {"units__chp__max_flow": 500, "feedstocks__chips__available": 800},
            "Lower energies.heat.demand_kw to 1000 kW; "
            "or all together, raise feedstocks.chips.available, raise units.chp.max_flow.",
        ),
    ],
)
def test_only_remedies_that_work_are_offered(overrides, remedies):
    with pytest.raises(InfeasibleError) as raised:
        geoplan.run(kilns(**overrides))
    assert str(raised.value).endswith(f"kW. {remedies}")

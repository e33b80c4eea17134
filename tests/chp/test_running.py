"""Small plants whose answers can be worked out on paper, and runs that are steered or stopped."""

import json
import re
import signal
import tomllib
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import geoplan
from geoplan.errors import InfeasibleError
from geoplan.study.examples import examples
from tests.chp.helpers import example, steam_plant

REVENUE, COST = 400 * 0.1 * 5000, 10_000 + 20 * 1600
TEN_YEARS = {"finance": {"discount_rate": 0, "lifetime_years": 10}}
HEAT = {"units__turbine__outputs__heat": 0.5, "energies__heat__tariff_per_kwh": 0.02}


@pytest.mark.parametrize(
    ("overrides", "change"),
    [
        ({}, 0),
        ({"tariff_scale": 1.5}, REVENUE / 2),
        ({"feedstocks__chips__price_per_t": 30}, -30 * 0.5 * 5000),
        ({"feedstocks__chips__price_per_t": -30}, 30 * 0.5 * 5000),
        ({"units__turbine__operating_cost_per_kw_year": 7}, -7 * 400),
        ({"units__turbine__operating_cost_per_kwh": 0.01}, -0.01 * 400 * 5000),
        ({**TEN_YEARS, "units__turbine__capital_cost_per_kw": 900}, -90 * 400),
        ({**TEN_YEARS, "units__boiler__capital_cost_per_output__steam": 50}, -5 * 1600),
        ({"units__boiler__operating_cost_per_flow_hour": 0.002}, -0.002 * 500 * 5000),
        ({"units__turbine__part_load": {"power": -25}}, -20 * 100),
        ({"units__boiler__uses": {"power": 0.16}}, -20 * 400),
        ({"units__turbine__tariff_per_kwh": 0.2}, REVENUE),
        ({"energies__heat__demand_kw": 300, **HEAT}, 300 * 0.02 * 5000),
        (
            {
                "finance": {"discount_rate": 0, "lifetime_years": 10},
                "units__boiler__capital_cost": 5000,
                "units__boiler__capital_cost_per_capacity": 4,
            },
            -(5000 + 4 * 500) / 10,
        ),
    ],
)
def test_profit_on_paper(overrides, change):
    summary = geoplan.run(steam_plant(**overrides)).summary
    assert summary["profit_by_demand"] == approx({"400": REVENUE - COST + change})
    assert summary["bound"] == approx(REVENUE - COST + change)


def test_huge_limits_do_not_let_a_unit_escape_its_fixed_cost():
    study = steam_plant(feedstocks__chips__available=1e12, units__boiler__max_flow=1e12)
    assert geoplan.run(study).summary["profit_by_demand"]["400"] == approx(REVENUE - COST)


@pytest.mark.parametrize("exchange_rate", [1e-6, 4000, 1e6])
def test_the_currency_does_not_change_the_design(exchange_rate):
    keys = tomllib.loads((examples()["palm-chp"] / "study.toml").read_text(encoding="utf-8"))
    for unit in keys["units"].values():
        unit |= {key: value * exchange_rate for key, value in unit.items() if "cost" in key}
    summary = geoplan.run(keys | {"tariff_scale": exchange_rate}).summary
    assert summary["best_overall"]["max_regret"] == approx(5_152_849 * exchange_rate)
    assert summary["gap"] <= 1e-6


def test_an_idle_unit_makes_nothing():
    keys = {"units__turbine__min_flow": 1000, "units__turbine__part_load": {"power": 20}}
    small = {"inputs": "steam", "outputs": {"power": 0.1}, "operating_cost_per_year": 50_000}
    study = steam_plant(method="regret", demands_kw=[50, 400], units__small=small, **keys)
    table = geoplan.run(study).tables["profit"].set_index(["capacity_kw", "demand_kw"])
    assert table.loc[(400, 50), "power_kw"] == 0
    assert table.loc[(400, 50), "profit"] == approx(-10_000 - 20 * 1520)


def test_buy_nothing_when_nothing_pays(tmp_path):
    result = geoplan.run(steam_plant(method="regret", demands_kw=[100, 400], tariff_scale=0))
    overall = result.summary["best_overall"]
    assert (overall["units"], overall["max_regret"], overall["capacity_kw"]) == ([], 0, 0)
    result.write(tmp_path)
    assert "Buy nothing." in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"demands_kw": [900]}, r"is 800 kW\. Lower demands_kw to 800 kW"),
        ({"units__turbine__min_flow": 2000}, r"can be made: 0\.0 kW and 500\.0 kW"),
        ({"energies__heat__demand_kw": 2000, **HEAT}, r"heat.* is 1,600 kW"),
        ({"energies__heat": {"demand_kw": 300, "vent": False}, **HEAT}, r"is 150 kW"),
    ],
)
def test_what_cannot_be_made_is_explained(overrides, message):
    with pytest.raises(InfeasibleError, match=message):
        geoplan.run(steam_plant(**overrides))


@pytest.mark.parametrize("method", ["profit", "regret", "fuzzy"])
def test_a_script_constrains_every_model(method):
    def no_digester(model):
        model.no_digester = pyo.Constraint(expr=model.bought["digester_gas_engine"] == 0)

    study = example("palm-chp", method=method, demands_kw=[3000, 8000])
    result = geoplan.run(study, customise=no_digester)
    assert "digester_gas_engine" not in set(result.tables["designs"]["unit"])
    assert "digester_gas_engine" in result.summary["unit_classes"]["must_avoid"]


def interrupt_at(name, number):
    seen = []

    def customise(model):
        seen.append(model.name)
        if model.name == name and seen.count(name) == number:
            signal.raise_signal(signal.SIGINT)

    return customise


@pytest.mark.parametrize(
    ("method", "model"), [("profit", "profit"), ("regret", "profit"), ("fuzzy", "fuzzy")]
)
def test_ctrl_c_keeps_the_demands_solved_so_far(method, model):
    result = geoplan.run(example("palm-chp", method=method), customise=interrupt_at(model, 3))
    assert (result.summary["status"], result.summary["gap"]) == ("interrupted", None)
    assert set(result.tables["designs"]["demand_kw"]) == {3000, 5000}
    assert "8,000 kW, 10,000 kW" in result.summary["warnings"][-1]


def test_ctrl_c_in_the_search_of_all_designs_keeps_the_best_listed():
    summary = geoplan.run(example("palm-chp"), customise=interrupt_at("least_regret", 1)).summary
    assert summary["best_overall"]["max_regret"] == approx(6_446_511, abs=1)
    assert (summary["status"], summary["bound"], summary["gap"]) == ("interrupted", 0, 1)


@pytest.mark.parametrize(
    ("method", "tables"),
    [("profit", {"profit"}), ("regret", {"profit", "regret"}), ("fuzzy", {"scenarios", "front"})],
)
def test_each_method_writes_its_results(cli, tmp_path, method, tables):
    settings = "--set", f"method={method}", "--set", "demands_kw=[3000, 8000]"
    assert cli("run", examples()["palm-chp"], "--out", tmp_path, *settings).code == 0
    written = {file.stem for file in (tmp_path / "tables").iterdir()}
    assert written >= tables | {"designs", "flows", "fuels", "unit_classes"}
    assert json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["method"] == method
    assert "Process flow" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_study_in_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "chp.md").read_text(encoding="utf-8")
    study, quotes, grid, *_ = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", page, re.DOTALL))
    for name, keys in quotes["units"].items():
        study["units"][name] |= keys
    assert (
        geoplan.check(study | {"energies": study["energies"] | grid["energies"]})["warnings"] == []
    )
    for method in ("profit", "regret", "fuzzy"):
        summary = geoplan.run(study | {"method": method}).summary
        assert (summary["status"], summary["warnings"]) == ("optimal", [])

"""Each kind's design, run in another scenario: by hand, and against what must hold of any plan."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import geoplan
from geoplan.core.kinds import model_for
from geoplan.core.monitor import Monitor
from geoplan.core.stored import GEOPACKAGE, SUMMARY
from gisdata.geopackage import write_geopackage
from tests.chp.helpers import steam_plant
from tests.mix.helpers import EXAMPLE as ISKANDAR
from tests.mix.helpers import SMALL
from tests.network.helpers import KM_PER_DEGREE, chain_study, equator_study, random_study
from tests.report.helpers import text_of
from tests.sweep.helpers import run_in_this_process
from tests.trigen.helpers import EXAMPLE as THESSALY
from tests.trigen.helpers import QUICK


class Held:
    """A study's plan, whose design can be run with other keys. No report is written."""

    def __init__(self, study, folder):
        self.study, self.folder = geoplan.load(study), folder
        self.hook, self.result = model_for(self.study.kind).designs, geoplan.run(self.study)
        self.own = self.hook.describe(self.result).net_cost
        write_geopackage(self.result.mapped | self.result.tables, folder / GEOPACKAGE, styles={})
        (folder / SUMMARY).write_text(json.dumps(self.result.summary))

    def run_with(self, overrides):
        return self.hook.hold(geoplan.load(self.study, overrides), Monitor())(self.folder)

    def cost(self, overrides):
        return self.run_with(overrides).value

    def refuses(self, overrides, reason):
        with pytest.raises(geoplan.InfeasibleError, match=reason):
            self.cost(overrides)

    def check_against_the_optimum(self, overrides):
        """No design beats a scenario's own plan, and none runs where no plan exists."""
        try:
            plan = geoplan.run(geoplan.load(self.study, overrides))
            least = self.hook.describe(plan).net_cost.value
        except geoplan.InfeasibleError:
            least = math.inf
        try:
            assert self.cost(overrides) >= least - 1e-5 * abs(self.own.value)
        except geoplan.InfeasibleError:
            return False
        return True


@pytest.mark.slow
def test_a_network_by_hand(tmp_path):
    # The plant is in the west. It takes 6,000 t from beside it and 2,000 t from half a degree away.
    held, fixed = Held(equator_study(), tmp_path), 385_000 + 10 * KM_PER_DEGREE
    assert held.own.value == approx(fixed + 1000 * KM_PER_DEGREE)
    assert held.cost({"supply.tonnes": 5000}) == approx(fixed + 1500 * KM_PER_DEGREE)
    futures = {"wet": {"supply_scale": 2}, "usual": {}}
    mean = held.run_with({"futures": futures})
    assert mean.by_case == approx({"wet": fixed, "usual": held.own.value})
    assert (mean.value, mean.mean_over) == (approx(fixed + 500 * KM_PER_DEGREE), "the futures")
    larger = held.run_with({"plants.boiler.one.capacity_mw": 15})
    assert "12 MW" in larger.caveats[0] and "15 MW" in larger.caveats[0] and not mean.caveats
    held.refuses({"sites.force_shut": ["west"]}, "west")
    held.refuses({"sites.filter": {"owned": "yes"}}, "west, which this scenario lacks")
    held.refuses({"markets.min_mw": 11.9, "supply.tonnes": 4500}, "short")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_a_random_networks_design_costs_what_plan_from_gives(seed, tmp_path):
    keys = chain_study(seed) if seed == 1 else random_study(seed, depots=2, futures=True)
    keys = keys | {"decision": "expected", "solver": {"gap": 1e-7}}
    held = Held(keys, tmp_path)
    assert held.cost({}) == approx(held.own.value, rel=1e-6)
    overrides = {"price_scale": np.random.default_rng(seed).uniform(0.3, 3), "supply_scale": 1.1}
    if held.check_against_the_optimum(overrides):
        audited = geoplan.run(geoplan.load(keys, overrides | {"plan_from": tmp_path}))
        assert held.cost(overrides) == approx(audited.summary["net_cost"], rel=1e-6)


@pytest.mark.slow
def test_a_network_whose_scenarios_move_the_plant(tmp_path, monkeypatch):
    run_in_this_process(monkeypatch)
    keys = equator_study()
    proposal = pd.DataFrame({"technology": ["boiler"], "size": "one", "lon": 10.25, "lat": 0.0})
    mills = keys["supply"]["path"].assign(t=[5900, 6100])
    shifted = {"supply.path": mills, "supply.tonnes": "t"}
    scenarios = {"shifted": shifted, "ours": {"plan_from": proposal}}
    keys["scenarios"] = {name: {"set": one} for name, one in scenarios.items()}
    compared = geoplan.compare(keys, out=tmp_path)
    assert compared.cross["message"].isna().all()
    cross = compared.cross.set_index(["design", "scenario"])["net_cost"] - 385_000
    # Degrees of tonnes hauled, and then of power sent.
    assert (cross / KM_PER_DEGREE).unstack().loc[
        ["base", "ours"], ["shifted", "ours"]
    ].to_numpy() == approx(np.array([[1050 + 10, 1000 + 10], [2000 + 35, 2000 + 35]]))
    rows = compared.changes.query("scenario == 'shifted'")
    assert dict(zip(rows["site_id"], rows["change"], strict=True)) == {
        "west": "dropped",
        "east": "added",
    }
    said = text_of((tmp_path / "compare.html").read_text("utf-8"))
    assert (
        "The design of “base”, run in “shifted”, would have a net cost of 503,000 a year, 5,570"
        in said
    )
    assert "In “ours”, the change is not needed" in said and "114,000 a year less" in said


def test_a_mix_by_hand(tmp_path):
    # 9 MW of wood cost 900,000 a year each, and earn 87,600 as they run. Gas costs 200,000.
    held = Held(geoplan.load(SMALL, {"policy.co2_reduction": 0.09}), tmp_path)
    assert held.own.value == approx(9 * 812_400 + 91 * 200_000)
    assert held.cost({"policy.co2_reduction": None}) == approx(held.own.value)
    assert held.cost({"demand_mw": 5}) == approx(9 * 900_000 - 5 * 87_600)
    no_tariff = {"technologies.wood.tariff": None, "tariffs": None}
    assert held.cost(no_tariff) == approx(9 * 900_000 + 91 * 200_000)
    held.refuses({"policy.co2_reduction": 0.1}, "cannot meet the CO₂ target")
    held.refuses({"demand_mw": 110, "policy.co2_reduction": None}, "cannot meet the demand")
    held.refuses({"technologies.wood.max_new_mw": 8}, "builds 9 MW of wood")
    held.refuses({"technologies.wood.max_plant_mw": 8.5}, "wood plants of 9 MW")


def test_a_switch_of_fuel_is_paid_for_when_it_is_idle(tmp_path):
    biogas = {
        "capital_cost_per_mw": 9e6,
        "fuel_cost_per_mw_year": 300_000,
        "max_new_mw": 0,
        "renewable": True,
    }
    overrides = {
        "technologies.biogas": biogas,
        "technologies.gas.switch_to.biogas.retrofit_cost_per_mw_year": 10_000,
        "policy.co2_reduction": 0.2,
    }
    held = Held(geoplan.load(SMALL, overrides), tmp_path)
    assert held.own.value == approx(80 * 200_000 + 20 * 310_000)
    # The 20 MW that were switched can no longer burn gas. Half of them run.
    assert held.cost({"demand_mw": 90}) == approx(80 * 200_000 + 10 * 300_000 + 20 * 10_000)
    held.refuses({"standing.old.capacity_mw": 15}, "switches 20 MW of old, which has 15 MW")


@pytest.mark.slow
def test_a_real_mix_in_random_scenarios(tmp_path):
    held = Held(geoplan.load(ISKANDAR, {"curve.points": 0}), tmp_path)
    assert held.cost({}) == approx(held.own.value, rel=1e-7)
    draws = np.random.default_rng(1).uniform([1500, 0.1, 0.05], [2050, 0.22, 0.2], (4, 3))
    keys = "demand_mw", "policy.co2_reduction", "finance.discount_rate"
    runs = [held.check_against_the_optimum(dict(zip(keys, row, strict=True))) for row in draws]
    assert any(runs)


def test_a_chp_plant_by_hand(tmp_path):
    # A kW earns 500 a year. The boiler costs 10,000, and a turbine for 400 kW costs 32,000.
    held = Held(steam_plant(), tmp_path)
    assert held.own.value == approx(42_000 - 200_000)
    assert held.cost({"demands_kw": [200, 300, 500]}) == approx(42_000 - 150_000)
    by_regret = held.run_with({"method": "regret", "demands_kw": [200, 500]})
    assert by_regret.by_case == approx({"200": 42_000 - 100_000, "500": 42_000 - 200_000})
    assert (by_regret.value, by_regret.mean_over) == (approx(42_000 - 150_000), "the demands")
    # A cost by the kW, which the design's own study did not have, falls on all of its 400 kW.
    rated = {"demands_kw": [200], "units.turbine.operating_cost_per_kw_year": 10}
    assert held.cost(rated) == approx(46_000 - 100_000)
    held.refuses({"demands_kw": [500]}, "cannot deliver 500 kW of power")
    held.refuses({"units.turbine.max_flow": 1000}, "turbine takes 1,600, and this scenario's max")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["regret", "fuzzy"])
def test_the_other_methods_of_a_chp_plant(method, tmp_path):
    study = steam_plant(method=method, demands_kw=[200, 400], feedstocks__chips__price_per_t=10)
    held = Held(study, tmp_path)
    assert held.cost({}) == approx(held.own.value, rel=1e-6)
    # A kW takes 1.25 kg/h of chips for 5,000 hours, so 10 more for a tonne is 62.5 for a kW.
    most_kw = held.result.summary["recommended"]["capacity_kw"]
    mean_kw = most_kw if method == "fuzzy" else (min(200, most_kw) + most_kw) / 2
    dearer = held.cost({"feedstocks.chips.price_per_t": 20})
    assert dearer - held.own.value == approx(62.5 * mean_kw, rel=1e-5)


@pytest.mark.slow
def test_a_trigeneration_plant(tmp_path):
    held = Held(geoplan.load(THESSALY, QUICK), tmp_path)
    summary, price = held.result.summary, held.study.prices.heat_per_kwh
    # The price of heat changes the revenue from heat, and nothing else.
    expected = -summary["npv"] - summary["present_revenues"]["heat"] / 2
    assert held.cost({"prices.heat_per_kwh": 1.5 * price}) == approx(expected, rel=1e-3)
    # The design buys other fuel when that which it bought most of is gone.
    most = pd.Series(summary["biomass_t"]).idxmax()
    assert held.own.value < held.cost({f"feedstocks.{most}.availability": 0}) < 0
    held.refuses({"site.safety_km": 9}, "from the customers")
    held.refuses({"demand.peak_heat_kw": 9000}, "boiler is too small")

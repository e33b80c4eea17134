"""Designs that are given: the paper's figures, the equations, and the balances."""

import math
import runpy
import sys

import numpy as np
import pytest
import shapely
from pytest import approx

import geoplan
from geoplan.domain.finance import internal_rate_of_return, payback_years
from tests.trigen.helpers import (
    CROPS,
    EXAMPLE,
    KEYS,
    PAPER_DESIGN,
    design,
    keys_with,
    layer,
    parcels,
    place,
    reference_for,
    run,
)

NEAR = parcels((4, 0, 20_000))
FACTOR = 12.250041


@pytest.fixture(scope="module")
def paper():
    return run({"design": PAPER_DESIGN})


def test_the_papers_figures(paper):
    summary = paper.summary
    assert summary["discount_factor"] == approx(12.2500, abs=5e-5)
    assert summary["present_costs"]["purchase"] == approx(1_441_707, abs=1)
    assert summary["present_costs"]["plant_investment"] == approx(2_271_129, abs=1)
    assert summary["chp_kw_thermal"] == approx(3277, abs=0.5)
    # These two are what its equations give. It prints figures 13% higher.
    assert summary["present_costs"]["plant_upkeep"] == approx(3_138_156, abs=1)
    assert summary["present_revenues"]["capacity"] == approx(354_732, abs=1)


def test_the_papers_power_to_heat_ratio():
    summary = run(NEAR | design(chp_kw_thermal=3277)).summary
    assert summary["chp_kw_electric"] == approx(1697, abs=0.5)


def test_the_papers_exploitable_cotton(paper):
    cotton = paper.layers["parcels"].query("cotton_ha > 0")
    assert np.allclose(cotton["available_t"] / cotton["cotton_ha"], 5.02, atol=0.005)


def random_design(seed, options):
    """A design that buys just what it needs, and what the reference makes of it."""
    random, reference = np.random.default_rng(seed), reference_for(keys_with(options))
    east, north = random.uniform(2, 9, 2) * random.choice([-1, 1], 2)
    site = reference.site(east, north)
    chp_kw = random.uniform(0, 1) * reference.peak_kw(site) * bool(seed)
    mix = random.uniform(0, 1, 5) + np.array([0, 0, 7, 0, 0])
    tonnes = reference.enough(mix, *reference.run(site, chp_kw)[1:])
    bought = dict(zip(CROPS, tonnes.tolist(), strict=True))
    result = run(options | design(east, north, chp_kw_thermal=chp_kw, tonnes=bought))
    return result, reference.value(site, chp_kw, tonnes)


OPTIONS = [
    {},
    {},
    {"warehouse.opening_stock": "free"},
    {"warehouse.loss_share_per_month": 0.04},
    {"chp.min_load_share": 0.4, "boiler.standby_share": 0.2},
    {"chp.outage_hours_per_year": 600},
    {"chp.outage_hours_per_year": 600, "chp.outage_months": ["Mar"]},
    {"feedstocks.cotton_stalks.price_per_t": -25, "boiler.standby_share": 0.9},
]


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_a_design_matches_the_second_method_and_balances(seed):
    result, (revenues, costs) = random_design(seed, OPTIONS[seed])
    assert result.summary["status"] == "feasible"
    assert result.summary["present_revenues"] == approx(revenues | {"carbon": 0}, rel=1e-6)
    assert result.summary["present_costs"] == approx(costs, rel=1e-6)
    check_balances(result)


def test_the_best_design_balances(thessaly):
    check_balances(thessaly)


def check_balances(result):
    summary, tables = result.summary, result.tables
    run_, stock, cash = tables["dispatch"], tables["stock"], tables["cash_flow"]
    made = run_.chp_heat_mwh + run_.boiler_heat_mwh
    made -= run_.get("net_to_store_mwh", 0)
    assert np.allclose(made, run_.load_mwh)
    assert np.allclose(made, run_.heat_sold_mwh + run_.heat_lost_mwh + run_.chiller_heat_mwh)
    assert np.allclose(0.7 * run_.chiller_heat_mwh, run_.cooling_sold_mwh + run_.cooling_lost_mwh)
    in_units = (run_.chp_heat_mwh + run_.electricity_mwh) / 0.85 + run_.boiler_heat_mwh / 0.8
    assert np.allclose(stock.burnt_mwh, in_units)
    assert (run_.heat_sold_mwh.sum(), run_.cooling_sold_mwh.sum()) == approx((10_700, 5400))
    for unit in ("t", "m3", "mwh"):
        opening, closing = stock[f"opening_{unit}"], stock[f"closing_{unit}"]
        gone = stock[f"burnt_{unit}"] + stock[f"lost_{unit}"]
        assert np.allclose(opening + stock[f"delivered_{unit}"] - gone, closing)
        assert np.allclose(np.roll(closing, 1), opening)
    full_load_kw = summary["chp_kw_thermal"] / 0.56 + summary["boiler_kw"] / 0.8
    assert stock.closing_mwh.min() == approx(full_load_kw * 20 * 24 / 1000)
    assert summary["warehouse_m3"] == approx(stock.closing_m3.max())
    for table in (result.layers["parcels"], result.layers["rings"], tables["biomass_by_ring"]):
        assert table["taken_t"].sum() == approx(stock.delivered_t.sum())
    assert sum(summary["biomass_t"].values()) == approx((stock.burnt_t + stock.lost_t).sum())
    lines = sum(summary["present_revenues"].values()) - sum(summary["present_costs"].values())
    assert lines == approx(summary["npv"])
    assert np.allclose(cash.net_cash, cash.revenue - cash.running_cost - cash.investment_cost)
    assert (cash.net_cash / 1.08**cash.year).sum() == approx(summary["npv"])
    assert (cash.net_cash / (1 + summary["irr"]) ** cash.year).sum() == approx(0, abs=0.01)
    assert list(cash.year[cash.investment_cost > 0]) == [0, 7, 14] + [20] * int(
        cash.opening_stock_cost[0] < 0
    )


@pytest.mark.parametrize("price", [95, -20])
def test_the_opening_stock_is_bought_and_credited(price):
    study = parcels((4, 0, 20_000, price)) | design() | {"finance.lifetime_years": 8}
    bought, free = run(study), run(study | {"warehouse.opening_stock": "free"})
    haul_per_t = (2 * 4 * 0.45 + (4 / 50 + 4 / 60 + 1) * 30) / 24
    paid = bought.tables["stock"]["opening_t"][0] * (price + haul_per_t)
    extra = bought.tables["cash_flow"]["net_cash"] - free.tables["cash_flow"]["net_cash"]
    assert list(extra) == approx([-paid, *[0] * 7, paid * 1.03**8])
    assert bought.summary["opening_stock_cost"] == approx(paid)
    assert free.summary["npv"] - bought.summary["npv"] == approx(paid * (1 - (1.03 / 1.08) ** 8))


def test_rings_are_emptied_nearest_first_and_a_truck_fills_by_volume():
    result = run(parcels((4, 0, 1000), (9, 0, 9000), (8, 0, 5000), (44, 0, 9000)) | design())
    assert list(result.layers["parcels"]["taken_t"]) == approx([1000, 3840, 5000, 0])
    assert result.tables["biomass"]["available_t"][0] == 15_000

    def per_t(km):
        return (2 * km * 0.45 + (km / 50 + km / 60 + 1) * 30) / (120 * 0.2)

    yearly = 1000 * per_t(4) + 8840 * per_t(math.sqrt(4**2 + 8**2))
    assert result.summary["present_costs"]["transport"] == approx(yearly * FACTOR)


def test_parcels_with_their_own_prices_share_the_last_ring():
    result = run(parcels((4, 0, 10_000, 10), (5, 0, 30_000, 30)) | design())
    assert list(result.layers["parcels"]["taken_t"]) == approx([2460, 7380])
    assert result.summary["present_costs"]["purchase"] == approx(9840 * 25 * FACTOR)


def test_a_road_replaces_the_ring_and_both_are_shown():
    road = layer(shapely.LineString([place(3, 0), place(3, 12), place(8, 12), place(8, 0)]))
    result = run(parcels((8, 0, 20_000)) | design() | {"transport.roads": road})
    haulage = result.summary["haulage"]
    assert haulage["road_mean_km"] == approx(29, abs=0.01)
    assert haulage["ring_mean_km"] == approx(math.sqrt(4**2 + 8**2))
    assert haulage["road_cost_per_year"] > haulage["ring_cost_per_year"]
    transport = result.summary["present_costs"]["transport"]
    assert transport == approx(haulage["road_cost_per_year"] * FACTOR)
    loads = result.layers["road_loads"]
    assert (loads["carried_t"] * loads["km"]).sum() == approx(9840 * 29, rel=1e-3)
    # 120 m³ of cotton stalks at 0.2 t/m³ fill the truck before its 25 t do.
    assert list(loads["truck_trips_per_day"]) == approx([9840 / 24 / 365] * len(loads))


def test_carbon_revenue():
    carbon = {"price_per_t": 20, "electricity_t_per_mwh": 0.8, "heat_t_per_mwh": 0.3}
    revenues = run(NEAR | design() | {"carbon": carbon}).summary["present_revenues"]
    sold_mwh = revenues["electricity"] / FACTOR / 68.42
    assert revenues["carbon"] == approx(20 * FACTOR * ((sold_mwh + 5400 / 3) * 0.8 + 10_700 * 0.3))


def test_the_power_line_runs_to_the_nearest_connection():
    grid = layer(shapely.LineString([place(4.5, -5), place(4.5, 5)]), shapely.Point(place(0, 0)))
    summary = run(NEAR | design() | {"grid.connections": {"path": grid}}).summary
    assert summary["distance_to_grid_km"] == approx(1.5, abs=0.001)
    price = 1.5 * 35_000 + 60_000
    assert summary["present_costs"]["power_line"] == approx(price * (1 + 0.01 * FACTOR), rel=1e-3)


def test_oil_moves_heat_and_diesel():
    dearer = {
        "prices.heat_per_kwh": 0.0478 * 1.3,
        "loaders.fuel_cost_per_hour": 9 * 1.3,
        "transport.truck.cost_per_km": 0.45 * (1 + 0.8 * 0.3),
    }
    base = run(NEAR | design())
    table = base.tables["sensitivity"].set_index(["input", "change_pct"])
    assert table["npv"]["oil_price", 30] == approx(run(NEAR | design() | dearer).summary["npv"])
    purchase = base.summary["present_costs"]["purchase"]
    stock = base.summary["opening_stock_t"] * 10 * (1 - (1.03 / 1.08) ** 20)
    assert table["npv_change"]["biomass_price", -20] == approx(0.2 * (purchase + stock))
    assert (table["npv_change"].xs(0, level=1) == 0).all()
    assert (table["npv_change"].xs(10, level=1) != 0).all()


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (design(1, 0), "1.000 km from the customers"),
        (design(12, 0, tonnes={"cotton_stalks": 11_000}), "2.000 km outside the search box"),
        (design(boiler_kw=500), "make 3,500 kW of heat, and the peak is 4,556"),
        (design(boiler_kw=2000) | {"boiler.standby_share": 0.5}, "standby_share asks for 2,278 kW"),
        (
            design(chp_kw_thermal=4500, boiler_kw=100, tonnes={"cotton_stalks": 10_100})
            | {"chp.min_load_share": 0.1},
            "cannot run below 450 kW",
        ),
        (design() | {"warehouse.loss_share_per_month": 0.02}, "in store, but buys"),
        (design(tonnes={"cotton_stalks": 5000}), "ends with less than its opening stock"),
        (design(tonnes={"cotton_stalks": 25_000}), "only 20,000 t are in reach"),
        (design(opening_stock_m3=1000), "at the end of September"),
        (design() | {"chp.min_heat_use_share": 0.99}, "Only 95.5% of its heat is used"),
        (
            design()
            | {"site.exclude.farm": {"path": layer(shapely.Point(place(3, 0)).buffer(0.01))}},
            "site.exclude",
        ),
    ],
)
def test_a_broken_constraint_is_named(overrides, words):
    summary = run(NEAR | overrides).summary
    assert summary["status"] == "infeasible"
    (fault,) = summary["broken_constraints"]
    assert words in fault
    assert any(fault in warning for warning in summary["warnings"])


def test_a_plant_that_is_too_small_sells_only_what_it_makes():
    result = run(NEAR | design(chp_kw_thermal=1000, boiler_kw=0))
    assert result.tables["dispatch"]["heat_sold_mwh"][0] == approx(744 * 0.95 * 0.99**3)
    assert "cannot meet the mean load in January" in " ".join(result.summary["broken_constraints"])


def test_a_given_opening_stock_is_kept():
    tonnes = {"cotton_stalks": 8000, "olive_prunings": 1500, "almond_prunings": 1000}
    summary = run(design(tonnes=tonnes, opening_stock_m3=50_000)).summary
    assert summary["opening_stock_m3"] == approx(50_000)


def test_the_script(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["appraise_trigen.py", str(EXAMPLE)])
    runpy.run_path(str(EXAMPLE.parent / "appraise_trigen.py"))
    verdicts = [line.split()[-1] for line in capsys.readouterr().out.splitlines() if "EUR" in line]
    assert verdicts == ["infeasible", "feasible", "feasible"]


def test_heating_values_as_received():
    cotton = KEYS["feedstocks"]["cotton_stalks"]
    lower = {key: value for key, value in cotton.items() if "hhv" not in key}
    crops = {"higher": cotton, "lower": lower | {"dry_lhv_mj_per_kg": 18.1}}
    crops = geoplan.load(EXAMPLE, {"feedstocks": crops}).feedstocks
    assert crops["lower"].mwh_per_t * 3.6 == approx(13.99, abs=0.005)
    assert crops["higher"].mwh_per_t * 3.6 == approx(12.94, abs=0.005)


@pytest.mark.parametrize(
    ("flows", "irr", "payback"),
    [
        ([-100, 110], 0.1, 100 / 110),
        ([-100, 0, 121], 0.1, 1 + 100 / 121),
        ([-100, 50], -0.5, None),
        ([-100, -10, -10], None, None),
        ([-100, 230, -132], 0.2, None),
        ([0, 10], None, 0),
        ([0, 100, -120], None, None),
    ],
)
def test_return_and_payback(flows, irr, payback):
    flows = np.array(flows, dtype=float)
    assert (internal_rate_of_return(flows), payback_years(flows)) == approx((irr, payback))

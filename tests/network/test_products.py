"""Selling, products and existing plants, on a study small enough to work out by hand.

A tonne holds 5 MWh, costs 10 and makes 1.25 MWh of power. The plant costs 305,000 a year.
"""

import geopandas as gpd
import pandas as pd
import pyomo.environ as pyo
import pytest
import shapely
from pytest import approx

import geoplan
from tests.network.helpers import KM_PER_DEGREE, equator_study, solve

TO_TOWN, APART = KM_PER_DEGREE / 10, KM_PER_DEGREE / 2
LINE = 0.01 * TO_TOWN
SELLING = {"markets__min_mw": None, "markets__price_per_mwh": 50}


def at(*longitudes, **columns):
    return {"path": pd.DataFrame({"lon": longitudes, "lat": 0.0, **columns})}


def warnings(result):
    return " ".join(result.summary["warnings"])


def with_heat(**markets):
    return {
        "plants__boiler__one__makes_per_mwh": {"heat": 0.5},
        "products__heat": {
            "unit": "MWh",
            "markets": at(10.1) | markets,
            "transport": {"by": "line", "cost_per_unit": 1, "cost_per_unit_km": 0.1},
        },
    }


def test_a_sale_is_made_only_while_it_pays():
    # A's straw makes a MWh for 8, and B's for 52.5. Alone, A's 7,500 MWh pay for one plant.
    result = solve(equator_study(), **SELLING, sites__max_open=1)
    summary, cost = result.summary, 305_000 + 60_000 + 7500 * LINE
    assert (summary["revenue"], summary["total_cost"]) == approx((375_000, cost))
    assert summary["net_cost"] == approx(cost - 375_000)
    assert summary["bound"] <= summary["net_cost"] < 0
    sites = result.layers["sites"].set_index("id")
    assert list(sites.loc["west", ["revenue", "cost", "profit"]]) == approx(
        [375e3, cost, 375e3 - cost]
    )
    assert result.layers["deliveries"]["revenue"].sum() == approx(375_000)
    # One more tonne at A is sold as 1.25 MWh.
    price = result.layers["supply"]["marginal_price_straw_per_t"][0]
    assert price == approx(1.25 * (50 - LINE) - 10)
    assert result.layers["markets"]["marginal_price_per_mwh"][0] == approx(50)
    assert "most profitable" in result.story.status


def test_npv_irr_and_payback():
    changes = {
        "markets__price_per_mwh": 100,
        "finance__discount_rate": 0.1,
        "supply__filter": {"id": "A"},
    }
    summary = solve(equator_study(), **SELLING | changes).summary
    cash = 7500 * (100 - LINE) - 60_000 - 5000
    assert summary["npv"] == approx(sum(cash / 1.1**year for year in range(1, 11)) - 3e6)
    assert sum(cash / (1 + summary["irr"]) ** year for year in range(1, 11)) == approx(3e6)
    assert summary["payback_years"] == approx(3e6 / cash)
    assert "npv" not in solve(equator_study()).summary


def test_building_nothing_is_explained(tmp_path):
    result = solve(equator_study(), **SELLING | {"markets__price_per_mwh": 20})
    summary = result.summary
    assert (summary["net_cost"], summary["npv"], summary["irr"]) == (0, 0, None)
    # At 12 MW it sells 12,000 MWh, and buys 9,600 t.
    first, why = result.story.decision
    assert first == "Build nothing."
    assert "worth 240,000 a year and cost 401,000" in why
    result.write(tmp_path)


def test_heat_beside_power():
    # The 40,000 MWh of fuel also make 20,000 of heat.
    result = solve(equator_study(), **with_heat(max_per_year=15_000, price_per_unit=30))
    (flow,) = result.layers["product_flows"].to_dict("records")
    assert [flow[c] for c in ("site_id", "product", "market_id")] == ["west", "heat", "1"]
    expected = [15_000, TO_TOWN, 15_000 * (1 + 0.1 * TO_TOWN), 450_000]
    assert [flow[c] for c in ("amount", "km", "transport_cost", "revenue")] == approx(expected)
    assert flow["geometry"].equals(shapely.LineString([(10, 0), (10.1, 0)]))
    heat = result.summary["products"]["heat"]
    assert [heat[c] for c in ("made", "sold", "unsold")] == approx([20_000, 15_000, 5000])
    # Heat is spare, so one more MWh at the market costs only its carriage.
    (market,) = result.layers["product_markets"].to_dict("records")
    assert (market["received"], market["marginal_price_per_unit"]) == approx(
        (15e3, 1 + 0.1 * TO_TOWN)
    )
    assert "unsold" not in warnings(result)


def test_a_shortfall_of_a_product_sets_its_price():
    heat = with_heat(min_per_year=25_000, shortfall_cost_per_unit=7)
    result = solve(equator_study(), **heat, markets__max_mw=10)
    (market,) = result.layers["product_markets"].to_dict("records")
    assert (market["shortfall"], market["marginal_price_per_unit"]) == approx((5000, 7))
    assert result.summary["costs"]["shortfall"] == approx(35_000)
    assert "See shortfall in product_markets" in warnings(result)


@pytest.mark.parametrize(
    ("changes", "gain"),
    [
        ({"feedstocks__straw__price_per_t": -1}, "a gate fee"),
        ({"feedstocks__straw__co2_kg_per_t": -9}, "a carbon credit"),
    ],
)
def test_dumping_what_earns_a_fee_or_a_credit_is_warned_of(changes, gain):
    heat = with_heat(max_per_year=15_000, price_per_unit=30)
    result = solve(equator_study(), **heat, **changes, markets__max_mw=10)
    (warning,) = (w for w in result.summary["warnings"] if w.startswith("products.heat"))
    assert f"5,000 MWh a year goes unsold at no cost, and its fuel earns {gain}." in warning


def pellets(**changes):
    press = {"capacity_t": 5000, "makes_per_t": {"pellets": 0.8}, "operating_cost_per_t": 4}
    product = {"unit": "t", "markets": at(9.9) | {"price_per_unit": 100, "max_per_year": 4000}}
    product["transport"] = {"cost_per_unit_km": 0.5}
    study = equator_study() | {
        "plants": {"press": {"one": press}},
        "products": {"pellets": product},
    }
    return solve(study, markets=None, transmission=None, sites__max_open=1, **changes)


def test_a_plant_that_makes_no_power_needs_no_markets_and_no_heating_value():
    result = pellets(feedstocks__straw__lhv_mj_per_kg=None, transport__tortuosity=1.5)
    (plant,) = result.layers["plants"].to_dict("records")
    columns = ("capacity_t", "used_t", "capacity_mw", "operating_cost")
    assert [plant[column] for column in columns] == approx([5000, 5000, 0, 20_000])
    # By road it is measured like a haul, and has its own price.
    carriage = 4000 * 0.5 * 1.5 * TO_TOWN
    assert result.summary["net_cost"] == approx(20_000 + 50_000 + carriage - 400_000)


def test_a_depots_tonnes_are_real_tonnes_and_its_cost_is_the_sites():
    depots = at(10) | {"required": True, "mass_share": 0.5, "fixed_cost_per_year": 900}
    result = pellets(depots=depots, supply__filter={"id": "A"})
    (fuel,) = result.tables["plant_fuel"].to_dict("records")
    assert (fuel["treated"], fuel["tonnes"], fuel["fuel_mwh"]) == (
        True,
        approx(3000),
        approx(30_000),
    )
    cost = 60_000 + 900 + 3000 * 4 + 2400 * 0.5 * TO_TOWN
    assert list(result.layers["sites"]["cost"]) == approx([cost, 0])


def test_power_with_no_markets_is_warned_of():
    result = solve(
        equator_study(), **with_heat(price_per_unit=300), markets=None, transmission=None
    )
    assert result.summary["open_sites"] == 0
    assert "plants.boiler.one cannot run" in warnings(result)


def test_a_script_limits_a_product():
    def ration(model):
        model.ration = pyo.Constraint(expr=model.product_flow["west", "heat", "1"] <= 700)

    changes = with_heat(price_per_unit=30) | {"sites__force_shut": ["east"]}
    study = geoplan.load(equator_study(), {k.replace("__", "."): v for k, v in changes.items()})
    assert geoplan.run(study, customise=ration).summary["revenue"] == approx(21_000)


OLD = at(10.5, mw=[3.0]) | {"capacity_mw": "mw", "efficiency": 0.2, "operating_cost_per_year": 700}


def test_an_existing_plant_pays_no_capital_and_is_no_open_site():
    # It burns B's straw on the spot, at 1 MWh a tonne, for the 2.5 MW that A's does not make.
    result = solve(equator_study(), existing=OLD, sites__max_open=1)
    plants = result.layers["plants"]
    assert list(plants["existing"]) == [False, True]
    assert list(plants["output_mw"]) == approx([7.5, 2.5])
    assert list(plants.loc[1, ["capital_cost", "operating_cost", "mw"]]) == [0, 700, 3]
    assert list(result.layers["sites"]["open"]) == [True, False, True]
    assert (result.summary["open_sites"], result.summary["costs"]["transport"]) == (1, 0)


def test_existing_plants_alone_pay_their_year_whatever_they_make():
    absent = dict.fromkeys(("sites", "plants", "finance"))
    result = solve(equator_study(), existing=OLD, demand_scale=0, **absent)
    assert result.summary["total_cost"] == approx(700)
    assert result.story.decision[0] == "Leave the existing plant idle."


@pytest.mark.slow
def test_ids_that_clash_are_made_distinct_and_one_table_serves_both(tmp_path):
    table = pd.DataFrame({"from": ["A", "B"], "west": [1, 60], "east": [60, 2]})
    changes = {"transport": {"matrix": table, "cost_per_t_km": 1}}
    changes["existing"] = OLD | at(10.5, mw=[3.0], name=["EAST"]) | {"id": "name"}
    result = solve(equator_study(), **changes)
    assert list(result.layers["sites"]["id"]) == ["west", "east", "existing-EAST"]
    flows = result.layers["flows"][["site_id", "km"]].to_numpy().tolist()
    assert flows == [["west", 1], ["existing-EAST", 2]]
    assert "cannot tell" not in warnings(result)
    result.write(tmp_path)
    kept = solve(equator_study(), **changes, plan_from=tmp_path)
    assert kept.summary["total_cost"] == approx(result.summary["total_cost"])

    changes["existing"] |= at(10.3, mw=[3.0], name=["east"])
    assert "cannot tell the sites east" in warnings(solve(equator_study(), **changes))


def test_labels_follow_ids():
    old = OLD | at(10.5, mw=[3.0], name=["Old mill"]) | {"label": "name"}
    result = solve(equator_study(), existing=old, supply__label="owner")
    flows = result.layers["flows"]
    assert list(flows.columns[:4]) == ["supply_id", "supply_label", "site_id", "site_label"]
    assert flows[["supply_label", "site_label"]].to_numpy().tolist() == [
        ["North", "west"],
        ["South", "Old mill"],
    ]
    assert list(result.layers["sites"]["label"]) == ["west", "east", "Old mill"]
    assert "market_label" not in result.layers["deliveries"]


def test_a_terminal_sends_by_rail_only_to_sites_on_the_line():
    rail = shapely.LineString([(10.5, 0), (10.25, 0.1), (10.01, 0)])
    own = {"roads": gpd.GeoDataFrame(geometry=[rail], crs="EPSG:4326"), "cost_per_t_km": 0.1}
    depots = at(10.5) | {"transport": own}
    result = solve(equator_study(), depots=depots, sites__force_shut=["east"])
    (haul,) = result.layers["depot_flows"].to_dict("records")
    assert haul["tonnes"] == approx(2000)
    assert haul["km"] == approx(29.945 + 28.915 + 1.113, abs=0.01)
    assert haul["geometry"].distance(shapely.Point(10.25, 0.1)) < 1e-6
    depots["transport"] = own | {"max_access_km": 1}
    result = solve(equator_study(), depots=depots, sites__force_shut=["east"])
    assert result.layers["depot_flows"].empty
    assert result.summary["costs"]["transport"] == approx(2000 * APART)

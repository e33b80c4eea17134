"""The results of chains of several stages, against figures worked out by hand, and `plan_from`."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from pytest import approx

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.network.inputs import read_inputs
from geoplan.network.results.columns import AMOUNT, PRICE, aggregation
from tests.chp.helpers import steam_plant
from tests.network.helpers import KM_PER_DEGREE, equator_study, seeds
from tests.network.stage_studies import stage_study

PHASES = {"2030": {"demand_scale": 0.5}, "2035": {"years": 5, "capital_scale": 0.8}}
SEASONS = {"first": [1, 2, 3, 4, 5, 6], "second": [7, 8, 9, 10, 11, 12]}
RANGE = {
    "sites.force_shut": ["east"],
    "plants.boiler": {
        "small": {"capacity_mw": 4, "efficiency": 0.25, "capital_cost": 1e6, "grows_to": "large"},
        "large": {"capacity_mw": 12, "efficiency": 0.25, "capital_cost": 3e6},
    },
}
LINES = {"transmission.capital_cost": 1000, "transmission.capital_cost_per_km": 100}


def on_equator(**columns):
    return {"path": pd.DataFrame(columns).assign(lat=0.0), "id": "id"}


def run(*changes, study=None):
    study = geoplan.load(study or equator_study())
    for own in changes:
        study = geoplan.load(study, own)
    return geoplan.run(study)


def rows(result, name, *columns):
    table = (result.tables | result.layers)[name][list(columns)]
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def close(*expected):
    def cell(value):
        return approx(value, rel=1e-6, abs=1e-6) if isinstance(value, int | float) else value

    return [[cell(value) for value in row] for row in expected]


def chain():
    """1,000 t of straw at `west` make 500 t of oil, of which a refinery at `east` makes jet."""
    kiln = {"capacity_t": 2000, "capital_cost": 1e5, "sites": {"kind": "farm"}}
    kiln |= {"makes_per_t": {"oil": 0.5, "char": 0.2, "heat": 1}, "needs_per_t": {"heat": 0.3}}
    refinery = {"feedstocks": ["oil"], "capacity_of": "jet", "capacity_per_year": 400}
    refinery |= {"capital_cost": 2e5, "makes_per_t": {"jet": 0.5}, "sites": {"kind": "port"}}
    sites = on_equator(id=["west", "east"], lon=[10, 11], kind=["farm", "port"], name=["W", "E"])
    airport = on_equator(id=["air"], lon=[11], name=["Airport"]) | {"label": "name"}
    return {
        "kind": "network",
        "finance": {"discount_rate": 0, "lifetime_years": 10},
        "feedstocks": {"straw": {"price_per_t": 10}},
        "supply": on_equator(id=["A"], lon=[10]) | {"tonnes": 1000},
        "sites": sites | {"label": "name"},
        "transport": {"cost_per_t_km": 1, "tortuosity": 1},
        "products": {
            "oil": {"unit": "t", "transport": {"cost_per_unit": 4}},
            "char": {"unit": "t", "unsold_cost_per_unit": 5},
            "heat": {"unit": "MWh"},
            "jet": {"unit": "t", "markets": airport | {"price_per_unit": 400}},
        },
        "plants": {"kiln": {"one": kiln}, "refinery": {"one": refinery}},
    }


def old_plant(**keys):
    """It makes 10 MW for no capital, where a new boiler costs 305,000 a year."""
    plant = on_equator(id=["old"], lon=[10]) | {"capacity_mw": 12, "efficiency": 0.25}
    return {"existing": plant | {"may_close": True} | keys}


CLOSING = old_plant() | {
    "phases": {"2030": {}, "2035": {"years": 5, "set": {"existing.operating_cost_per_year": 1e6}}}
}


def test_a_simple_study_has_nothing_of_the_stages():
    result = run()
    layers = "plants", "flows", "deliveries", "supply", "sites", "markets", "road_loads"
    tables = "costs", "business_cases", "cash_flows", "break_even"
    assert {*result.layers, *result.tables} == {*layers, "catchments", *tables}
    assert list(result.layers["deliveries"])[2:] == ["mw", "km", "transmission_cost", "geometry"]
    assert not {"received_mw", "connections", "closed_plants", "modes"} & set(result.summary)


def test_a_column_is_merged_only_as_declared():
    assert aggregation("used_wood_mw_t") == AMOUNT
    assert aggregation("marginal_price_wood chips_per_t") == PRICE
    with pytest.raises(KeyError, match="spare_mw"):
        aggregation("spare_mw")


def test_a_line_loses_power_and_needs_a_connection():
    result = run(LINES, {"transmission.loss_per_km": 0.001, "finance.grant_share": 0.25})
    km, summary = KM_PER_DEGREE / 10, result.summary
    sent, investment = 10 / (1 - km / 1000), 1000 + 100 * km
    assert rows(result, "deliveries", "mw", "received_mw") == close((sent, 10))
    assert rows(result, "markets", "received_mw") == close([10])
    assert (summary["output_mw"], summary["received_mw"]) == approx((sent, 10))
    assert summary["cost_per_mwh"] == approx(summary["total_cost"] / 10_000)
    columns = "product", "from_id", "to_id", "to_kind", "km", "investment", "capital_cost"
    expected = "power", "west", "town", "market", km, investment, investment * 0.075
    assert rows(result, "connections", *columns) == close(expected)
    assert summary["costs"]["capital"] == approx((3e6 + investment) * 0.075)
    assert (summary["connections"], summary["connection_km"]) == approx((1, km))
    assert result.layers["connections"].geometry[0].bounds == approx((9.9, 0, 10, 0))


def test_growth_is_bought_at_the_price_of_its_phase():
    result = run(RANGE, {"phases": PHASES})
    columns = "phase", "size", "capacity_mw", "added_capacity", "capital_cost"
    expected = (2030, "small", 5, 1, 125_000), (2035, "small", 10, 6, 225_000)
    assert rows(result, "phase_plants", *columns) == close(*expected)
    assert rows(result, "plants", "capacity_mw", "capital_cost") == close((10, 175_000))
    assert rows(result, "phases", "capital_spent", "capacity_mw") == close((1.25e6, 5), (1e6, 10))


@pytest.mark.parametrize("grant", [0, 0.4])
def test_the_capital_of_a_depot_counts_in_the_return(grant):
    here = on_equator(id=["a"], lon=[10])
    upgrader = {"capacity_t": 50_000, "capital_cost": 1e7, "makes_per_t": {"fuel": 0.22}}
    study = {
        "kind": "network",
        "finance": {"discount_rate": 0.1, "lifetime_years": 20, "grant_share": grant},
        "feedstocks": {"straw": {"price_per_t": 50}},
        "supply": here | {"tonnes": 100_000},
        "depots": here | {"required": True, "capital_cost": 2e7, "mass_share": 0.5},
        "sites": here,
        "products": {"fuel": {"unit": "t", "markets": here | {"price_per_unit": 1200}}},
        "plants": {"upgrader": {"one": upgrader}},
    }
    result, cash, outlay = run(study=study), 11_000 * 1200 - 5e6, 3e7 * (1 - grant)
    summary, factor = result.summary, (1 - 1.1**-20) / 0.1
    assert cash * (1 - (1 + summary["irr"]) ** -20) / summary["irr"] == approx(outlay)
    assert summary["payback_years"] == approx(outlay / cash)
    assert summary["npv"] == approx(cash * factor - outlay)
    assert rows(result, "depots", "capital_cost") == close([outlay * 2 / 3 / factor])
    assert rows(result, "sites", "profit") == close([cash - outlay / factor])


@pytest.mark.slow
def test_hauls_pay_the_mean_of_their_price_steps():
    steps = on_equator(id="A", lon=10, paid=[10, 20, 30], offer=[5000, 9000, 9500])
    steps |= {"tonnes": "offer", "price_per_t": "paid", "price_steps": "cumulative"}
    result = run({"supply": steps})
    expected = (
        ("A", "straw", 10, 5000, 5000),
        ("A", "straw", 20, 4000, 3000),
        ("A", "straw", 30, 500, 0),
    )
    assert list(result.tables["purchases"]) == [
        "supply_id",
        "feedstock",
        "price_per_t",
        "available_t",
        "tonnes",
    ]
    assert result.tables["purchases"].to_numpy().tolist() == close(*expected)
    assert rows(result, "flows", "tonnes", "purchase_cost") == close((8000, 110_000))
    # Where futures have different prices, each price has a row, so that the rows still add up.
    result = run({"supply": steps, "futures": {"a": {}, "b": {"price_scale": 2}}})
    table = result.tables["purchases"]
    assert table["price_per_t"] @ table["tonnes"] == approx(165_000)
    assert table["available_t"].sum() == approx(9500)


def test_a_chain_reports_each_product_at_each_plant_and_site():
    result = run(study=chain())
    columns = "technology", "capacity_t", "capacity_of", "capacity_per_year", "capacity_unit"
    assert rows(result, "plants", *columns, "amount_per_year", "used_t") == close(
        ("kiln", 2000, None, None, None, None, 1000), ("refinery", None, "jet", 400, "t", 250, 500)
    )
    assert rows(result, "plant_fuel", "technology", "tonnes") == close(("kiln", 1000))
    assert rows(
        result, "plant_products", "technology", "product", "taken", "needed", "made"
    ) == close(
        ("kiln", "oil", 0, 0, 500),
        ("kiln", "char", 0, 0, 200),
        ("kiln", "heat", 0, 300, 1000),
        ("refinery", "oil", 500, 0, 0),
        ("refinery", "jet", 0, 0, 250),
    )
    columns = "site_id", "product", "made", "arrived", "sold", "sent", "used", "unsold"
    assert rows(result, "site_products", *columns, "disposal_cost") == close(
        ("west", "oil", 500, 0, 0, 500, 0, 0, 0),
        ("west", "char", 200, 0, 0, 0, 0, 200, 1000),
        ("west", "heat", 1000, 0, 0, 0, 300, 700, 0),
        ("east", "oil", 0, 500, 0, 0, 500, 0, 0),
        ("east", "jet", 250, 0, 250, 0, 0, 0, 0),
    )
    columns = "product", "market_label", "to_site_id", "to_site_label", "amount", "revenue"
    assert rows(result, "product_flows", *columns) == close(
        ("jet", "Airport", None, None, 250, 100_000), ("oil", None, "east", "E", 500, 0)
    )
    assert result.layers["product_flows"].geometry[1].bounds == approx((10, 0, 11, 0))
    assert result.summary["costs"]["disposal"] == approx(1000)


def test_linked_sites_share_their_revenue_by_their_costs():
    west, east = 10_000 + 10_000 + 2000 + 1000, 20_000
    share = 100_000 * west / (west + east)
    assert rows(
        run(study=chain()), "sites", "revenue", "transfer_revenue", "cost", "profit"
    ) == close((0, share, west, share - west), (100_000, -share, east, 100_000 - share - east))


def test_losses_on_links_and_connections_between_sites():
    way = {"loss_per_km": 0.001, "capital_cost": 5000, "cost_per_unit": 4}
    result = run({"products.oil.transport": way}, study=chain())
    lost = 500 * KM_PER_DEGREE / 1000
    oil = result.summary["products"]["oil"]
    assert [oil[name] for name in ("made", "used", "lost", "lost_on_links", "unsold")] == approx(
        [500, 500 - lost, lost, lost, 0]
    )
    assert rows(result, "product_flows", "amount", "received")[1] == approx([500, 500 - lost])
    columns = "from_label", "to_id", "to_label", "to_kind", "capital_cost"
    assert rows(result, "connections", *columns) == close(("W", "east", "E", "site", 500))
    assert rows(result, "sites", "cost") == close([23_500], [20_000])


def test_a_taker_that_is_paid_gives_negative_revenue():
    field = on_equator(id=["field"], lon=[10]) | {"price_per_unit": -3}
    result = run({"products.char.markets": field}, study=chain())
    assert result.summary["products"]["char"]["revenue"] == approx(-600)
    assert result.summary["revenue"] == approx(99_400)
    assert rows(result, "sites", "revenue") == close([-600], [100_000])


def test_a_product_is_stored_for_a_dearer_season():
    tank = {"cost_per_unit_month": 1, "loss_per_month": 0.01, "capacity_cost_per_unit_year": 2}
    changes = {"seasons": SEASONS, "products.jet.storage": tank}
    changes["products.jet.markets.price_per_unit"] = [100] * 6 + [400] * 6
    result = run(changes, study=chain())
    stock = 250 * 181 / 365
    lost = stock * (1 - 0.99**6)
    columns = "season", "site_id", "opening", "lost", "closing", "holding_cost"
    assert rows(result, "product_stock", *columns) == close(
        ("first", "east", 0, 0, stock, 0), ("second", "east", stock, lost, 0, 6 * stock)
    )
    jet = result.summary["products"]["jet"]
    assert [
        jet[name] for name in ("sold", "lost", "unsold", "peak_stock", "storage_cost")
    ] == approx([250 - lost, lost, 0, stock, 8 * stock])
    assert result.summary["costs"]["storage"] == approx(8 * stock)
    # The rated amount is a yearly rate in each season, so that it compares with the capacity.
    assert list(result.tables["season_plants"]["amount_per_year"].dropna()) == approx([250, 250])


def test_a_haul_by_rail_loads_only_the_roads_at_its_two_ends():
    road = gpd.GeoDataFrame(geometry=[shapely.LineString([(9.8, 0), (12.1, 0)])], crs=4326)
    terminals = on_equator(id=["up", "down", "idle"], lon=[11.9, 10.1, 11], name=["U", "D", "I"])
    terminals["path"].loc[2, "lat"] = 1
    rail = {"terminals": terminals | {"label": "name"}, "cost_per_t_km": 0.01}
    result = run(
        {"supply": on_equator(id=["A"], lon=[12]) | {"tonnes": 9000}, "sites.force_shut": ["east"]},
        {"transport.roads": road, "transport.co2_kg_per_t_km": 0.1},
        {"modes.rail": rail | {"transfer_cost_per_t": 2, "co2_kg_per_t_km": 0.02}},
    )
    road_km, rail_km = 0.2 * KM_PER_DEGREE, 1.8 * KM_PER_DEGREE
    assert rows(result, "flows", "mode", "km", "mode_km", "transport_cost") == close(
        ("rail", road_km + rail_km, rail_km, 8000 * (road_km + 0.01 * rail_km + 4))
    )
    assert rows(result, "terminals", "id", "label", "mode", "tonnes") == close(
        ("up", "U", "rail", 8000), ("down", "D", "rail", 8000), ("idle", "I", "rail", 0)
    )
    loads = result.layers["road_loads"]
    assert loads["tonnes"] @ loads["km"] == approx(8000 * road_km)
    assert [x for x, _ in result.layers["flows"].geometry[0].coords] == approx([12, 11.9, 10.1, 10])
    assert result.summary["emissions"] == approx(
        {"transport": 8 * (0.1 * road_km + 0.02 * rail_km)}
    )
    assert result.summary["modes"]["rail"] == approx({"tonnes": 8000, "t_km": 8000 * rail_km})


def test_a_line_to_a_power_line_ends_at_its_nearest_point():
    grid = gpd.GeoDataFrame(geometry=[shapely.LineString([(9.9, -0.2), (9.9, 1)])], crs=4326)
    result = run(LINES, {"markets": {"path": grid, "min_mw": 10}})
    for name in ("deliveries", "connections"):
        assert result.layers[name].geometry[0].coords[-1] == approx((9.9, 0), abs=1e-4)


def test_closures():
    result = run(CLOSING)
    assert rows(result, "plants", "site_id", "built_in", "closed_in") == [
        ["west", 2035, None],
        ["old", None, 2035],
    ]
    assert rows(result, "sites", "open", "closed") == [[True, False], [False, False], [True, True]]
    result = run(old_plant(operating_cost_per_year=1e6))
    assert rows(result, "plants", "site_id") == [["west"]]
    assert rows(result, "sites", "id", "open", "closed")[-1] == ["old", False, True]
    assert result.summary["closed_plants"] == 1


def test_contracts_change_with_the_phase():
    result = run({"supply.max_buyers": 1, "phases": PHASES})
    expected = [[2030, "A", "west", None], [2035, "A", "west", None], [2035, "B", "west", None]]
    assert rows(result, "contracts", "phase", "supply_id", "site_id", "depot_id") == expected


def test_a_price_or_a_factor_that_only_one_phase_sets_is_shown():
    later = {"markets.price_per_mwh": 50, "markets.max_mw": 10, "feedstocks.straw.co2_kg_per_t": 10}
    result = run({"phases": {"2030": {}, "2035": {"years": 5, "set": later}}})
    assert rows(result, "phases", "revenue", "co2_t") == close((0, 0), (500_000, 80))
    assert "npv" in result.summary


def test_other_plans_have_their_connections():
    others = {"alternatives": {"count": 1, "within": 0.5}, "carbon.front": 2}
    result = run(LINES, others, {"transport.co2_kg_per_t_km": 1})
    assert rows(result, "alternative_connections", "alternative", "from_id") == [[1, "east"]]
    assert rows(result, "alternatives", "connections", "connection_km") == close(
        (1, 0.6 * KM_PER_DEGREE)
    )
    assert len(result.layers["front_connections"]) == result.tables["front"]["connections"].sum()


@pytest.fixture
def stored(tmp_path):
    def write(*changes, study=None):
        run(*changes, study=study).write(tmp_path / "earlier")
        return {"plan_from": tmp_path / "earlier"}

    return write


def notes(*changes):
    monitor = Monitor()
    read_inputs(
        geoplan.load(equator_study(), {k: v for own in changes for k, v in own.items()}), monitor
    )
    return " ".join(monitor.notes)


@pytest.mark.slow
def test_plan_from_keeps_growth_connections_and_contracts(stored):
    study = RANGE | LINES | {"phases": PHASES, "supply.max_buyers": 1}
    kept = stored(study)
    # With less demand, a new plan would be smaller, and would not buy from B.
    result = run(study, kept, {"demand_scale": 0.1})
    assert rows(result, "phase_plants", "capacity_mw") == close([5], [10])
    assert rows(result, "connections", "from_id", "built_in") == [["west", 2030]]
    # B had no contract in 2030, and so cannot make up for A then.
    with pytest.raises(geoplan.InfeasibleError):
        run(study, kept, {"phases.2030.supply_scale": 0.5})
    result = run(study, kept, {"phases": {}})
    assert rows(result, "plants", "capacity_mw") == close([10])
    assert rows(result, "contracts", "supply_id") == [["A"], ["B"]]

    for changes, fault in (
        ({"plants.boiler.large.capacity_mw": 9}, "10 MW, and this study allows from 4 to 9 MW"),
        ({"plants.boiler.small.capacity_mw": 6}, "5 MW, and this study allows from 6 to 12 MW"),
        ({"plants.boiler.small": equator_study()["plants"]["boiler"]["one"]}, "allows only 12 MW"),
        ({"plants.boiler.small.sites": {"owned": "yes"}}, "at west, against its sites filter"),
        ({"plants.boiler.small.max_count": 0}, "its max_count is 0"),
        (
            {"transmission.max_km": 5},
            "from the site west to the market town, and this study has no",
        ),
        ({"phases.2030.max_capital": 1_251_000}, "spends 1,252,113 in 2030"),
        ({"phases.2035.max_capital": 999_000}, "spends 1,000,000 in 2035"),
    ):
        with pytest.raises(geoplan.InputError, match=fault):
            run(study, kept, changes)


@pytest.mark.slow
def test_plan_from_refuses_too_many_buyers(stored):
    two = {"supply": on_equator(id=["A"], lon=[10]) | {"tonnes": 20_000, "max_buyers": 2}}
    two["markets.min_mw"] = 20
    with pytest.raises(geoplan.InputError, match="gives A up to 2 buyers"):
        run(two, stored(two), {"supply.max_buyers": 1})


@pytest.mark.slow
def test_plan_from_keeps_closures_as_far_as_the_study_allows(stored):
    kept, free = stored(CLOSING), {"phases.2035.set": {}}
    assert rows(run(CLOSING, kept, free), "plants", "closed_in") == [[None], [2035]]
    result = run(CLOSING, kept, {"existing.may_close": False})
    assert rows(result, "phases", "plants") == [[1], [2]]
    assert "plan_from closes old" in " ".join(result.summary["warnings"])
    kept = stored(old_plant(operating_cost_per_year=1e6))
    assert rows(run(old_plant(), kept), "plants", "site_id") == [["west"]]
    # A plant that the earlier plan kept stays, however dear it has become.
    kept = stored(old_plant(), {"sites.force_open": ["west"]})
    assert run(old_plant(operating_cost_per_year=1e6), kept).summary["closed_plants"] == 0


@pytest.mark.slow
def test_plan_from_leaves_open_what_the_earlier_plan_did_not_choose(stored):
    # These attributes have the names of result columns that the earlier plan does not have.
    sites = on_equator(id=["west", "east"], lon=[10, 10.5], closed=False, added_capacity=0.0)
    small = {"capacity_mw": 4, "efficiency": 0.25, "capital_cost": 1e6}
    first = {"sites": sites, "plants.boiler": {"small": small}, "sites.force_open": ["west"]}
    kept = stored(first, {"sites.force_shut": ["east"]}, old_plant(may_close=False))
    now = RANGE | LINES | old_plant(operating_cost_per_year=1e6) | {"supply.max_buyers": 1} | kept
    result = run(now)
    assert rows(result, "plants", "site_id", "capacity_mw") == close(("west", 10))
    assert rows(result, "connections", "from_id") == [["west"]]
    assert rows(result, "contracts", "supply_id", "site_id") == [["A", "west"], ["B", "west"]]
    assert notes(now).count("chosen anew") == 4
    # The new plant is kept, even where the old one would do alone.
    assert len(run(now, {"existing.operating_cost_per_year": 0}).layers["plants"]) == 2


@pytest.mark.slow
def test_a_chp_study_says_that_it_leaves_out_products(stored):
    site = {"results": stored(study=chain())["plan_from"], "site": "east"}
    study = steam_plant(network=site | {"feedstocks": {"straw": "chips"}})
    assert "the plants at E also take oil" in " ".join(geoplan.check(study)["warnings"])


def assert_adds_up_and_runs_again(result, folder):
    study, summary, tables = result.study, result.summary, result.tables | result.layers
    for name, own in summary.get("products", {}).items():
        ends = sum(own.get(end, 0) for end in ("sold", "used", "lost", "unsold"))
        assert own["made"] == approx(ends, rel=1e-6, abs=1e-3), name
    if "profit" in tables["sites"] and not study.depots:  # an idle depot belongs to no site
        unassigned = summary["costs"].get("shortfall", 0)
        assert unassigned - tables["sites"]["profit"].sum() == approx(summary["net_cost"], abs=1)
    result.write(folder)
    again = geoplan.run(geoplan.load(study, {"plan_from": folder})).summary
    assert again["net_cost"] == approx(summary["net_cost"], rel=1e-6, abs=1)
    assert not [warning for warning in again["warnings"] if "plan_from" in warning]


@pytest.mark.parametrize("seed", seeds([0], [7, *range(10, 16)]))
def test_mixed_studies_add_up_and_run_again(seed, tmp_path):
    study = geoplan.load(stage_study(seed))
    try:
        result = geoplan.run(study)
    except geoplan.InfeasibleError:
        pytest.skip("this study has no plan")
    assert_adds_up_and_runs_again(result, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("delta").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_delta_studies_add_up_and_run_again(path, tmp_path):
    assert_adds_up_and_runs_again(geoplan.run(geoplan.load(path)), tmp_path)

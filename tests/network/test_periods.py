"""Seasons, phases and carbon, on a study small enough to work out by hand.

The town's 10 MW take 8,000 t a year at 10 a tonne. A plant of 12 MW costs 3,000,000.
"""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import geoplan
from tests.network.helpers import KM_PER_DEGREE, equator_study, solve
from tests.sweep.helpers import run_sweep

LINE, APART = 0.001 * KM_PER_DEGREE, KM_PER_DEGREE / 2
FIRST_T, SECOND_T = 8000 * 181 / 365, 8000 * 184 / 365


def changed(changes):
    return geoplan.load(equator_study(), {"supply.tonnes": 20_000} | changes)


def seasonal(place="sites"):
    store = {"loss_per_month": 0.02, "cost_per_t_month": 0.5, "capacity_cost_per_t_year": 3}
    seasons = {"first": [1, 2, 3, 4, 5, 6], "second": [7, 8, 9, 10, 11, 12]}
    return changed(
        {"seasons": seasons, "feedstocks.straw.harvest_months": ["Mar"], f"{place}.storage": store}
    )


@pytest.mark.parametrize(
    ("place", "kind", "id"), [("sites", "site", "west"), ("supply", "supply", "A")]
)
def test_one_harvest_is_stored_for_the_other_half_of_the_year(place, kind, id):
    result, stock_t = geoplan.run(seasonal(place)), SECOND_T / 0.98**6
    stock = result.tables["stock"]
    assert stock[["season", "kind", "place_id"]].to_numpy().tolist() == [
        ["first", kind, id],
        ["second", kind, id],
    ]
    assert list(stock["closing_t"]) == approx([stock_t, 0])
    assert list(stock.loc[1, ["opening_t", "lost_t", "holding_cost"]]) == approx(
        [stock_t, stock_t - SECOND_T, 3 * stock_t]
    )
    assert result.layers[place]["peak_stock_t"][0] == approx(stock_t)
    # Supply is paid for when it is hauled, so what is lost in the field is free.
    hauled = [FIRST_T + stock_t] if kind == "site" else [FIRST_T, SECOND_T]
    assert list(result.tables["season_flows"]["tonnes"]) == approx(hauled)
    assert list(result.layers["flows"]["tonnes"]) == approx([sum(hauled)])
    costs = result.summary["costs"]
    assert (costs["storage"], costs["purchase"]) == approx((6 * stock_t, 10 * sum(hauled)))
    late_per_t = (10 + 6) / 0.98**6 if kind == "site" else 10 + 6 / 0.98**6
    prices = [0.8 * 10 + LINE, 0.8 * late_per_t + LINE]
    assert list(result.tables["season_markets"]["marginal_price_per_mwh"]) == approx(prices)
    mean = (181 * prices[0] + 184 * prices[1]) / 365
    assert result.layers["markets"]["marginal_price_per_mwh"][0] == approx(mean)
    assert "Stock through the year" in [exhibit.title for exhibit in result.story.exhibits]


def test_a_profile_has_a_mean_of_one_by_the_day():
    result = geoplan.run(changed({"seasons": "months", "markets.profile": [11] + [10] * 11}))
    mean = (11 * 31 + 10 * 334) / 365
    deliveries = result.tables["season_deliveries"]
    assert list(deliveries["season"][:2]) == ["January", "February"]
    assert list(deliveries["mw"]) == approx([110 / mean] + [100 / mean] * 11)
    assert list(result.layers["deliveries"]["mw"]) == approx([10])
    assert result.summary["demand_headroom"] == approx(12 / (110 / mean))


def test_one_more_tonne_comes_with_the_harvest():
    # A is short in both halves of the year, so a tonne there saves one haul from B, not two.
    result = geoplan.run(changed({"seasons": "months", "supply.tonnes": 6000}))
    assert list(result.layers["supply"]["marginal_price_straw_per_t"]) == approx([APART, 0])


def test_a_script_limits_one_season():
    def go_easy(model):
        model.go_easy = pyo.Constraint(
            expr=model.season["first"].flow_t["A", "west", "straw"] <= 7000
        )

    study = geoplan.load(seasonal(), {"sites.force_shut": ["east"]})
    flows = geoplan.run(study, customise=go_easy).layers["flows"]
    assert flows["tonnes"][0] == approx(7000)


PHASES = {
    "finance.discount_rate": 0.1,
    "phases.2030": {},
    "phases.2032": {"demand_scale": 2, "capital_scale": 0.5, "years": 10},
}
EARLY, LATE = 1 + 1 / 1.1, sum(1.1**-year for year in range(2, 12))
ANNUITY = 3e6 * 0.1 / (1 - 1.1**-10)


def test_a_plant_pays_the_price_of_its_phase_from_then_on():
    result = geoplan.run(changed(PHASES))
    plants, phases = result.layers["plants"], result.tables["phases"]
    assert plants[["site_id", "built_in"]].to_numpy().tolist() == [["west", 2030], ["east", 2032]]
    assert list(result.layers["sites"]["opened_in"]) == [2030, 2032]
    costs = [
        ANNUITY + 5000 + 80_000 + 10_000 * LINE,
        1.5 * ANNUITY + 10_000 + 160_000 + (12_000 + 8000 * 6) * LINE,
    ]
    assert list(phases["net_cost"]) == approx(costs)
    assert phases[["years", "capital_spent", "capacity_mw"]].to_numpy().tolist() == [
        [2, 3e6, 12],
        [10, 1.5e6, 24],
    ]
    present, late = EARLY * costs[0] + LATE * costs[1], LATE / (EARLY + LATE)
    assert result.summary["present_cost"] == approx(present)
    assert result.summary["total_cost"] == approx(present / (EARLY + LATE))
    assert list(plants["capital_cost"]) == approx([ANNUITY, 0.5 * ANNUITY * late])
    tonnes = result.tables["phase_flows"].groupby("phase")["tonnes"].sum().to_dict()
    assert tonnes == approx({2030: 8000, 2032: 16_000})
    assert result.layers["flows"]["tonnes"].sum() == approx(8000 + 8000 * late)
    (maps,) = (one for one in result.story.exhibits if "build-out" in one.title)
    assert [(p.caption, len(p.layers["plants"])) for p in maps.panels] == [
        ("2030 to 2031", 1),
        ("2032 to 2041", 2),
    ]


def test_npv_renews_a_plant_and_credits_the_life_that_is_left():
    result = geoplan.run(changed(PHASES | {"markets.price_per_mwh": 70, "markets.max_mw": 10}))
    early, late = 700_000 - 85_000 - 10_000 * LINE, 1_400_000 - 170_000 - 60_000 * LINE
    flows = [-3e6, early, early - 1.5e6, *[late] * 10]
    flows[10] -= 3e6
    flows[12] += sum(ANNUITY / 1.1**year for year in range(1, 9))
    summary = result.summary
    assert summary["npv"] == approx(sum(flow / 1.1**year for year, flow in enumerate(flows)))
    assert summary["npv"] == approx(-summary["present_cost"] / 1.1)
    assert sum(f / (1 + summary["irr"]) ** year for year, f in enumerate(flows)) == approx(0, abs=1)


@pytest.mark.parametrize("life", [0.5, 7.25])
def test_npv_agrees_with_the_annuity_for_a_life_that_ends_within_a_year(life):
    changes = {"markets.price_per_mwh": 70, "finance.lifetime_years": life}
    summary = geoplan.run(changed(PHASES | changes)).summary
    assert summary["npv"] == approx(-summary["present_cost"] / 1.1)


@pytest.mark.parametrize(("closes", "plants"), [(2032, [2, 2]), (2033, [2, 2]), (2030, [1, 2])])
def test_an_existing_plant_is_gone_from_the_first_phase_at_or_after_it_closes(closes, plants):
    old = {"path": pd.DataFrame({"lon": [10.0], "lat": 0.0}), "capacity_mw": 9, "efficiency": 0.2}
    result = geoplan.run(changed(PHASES | {"existing": old | {"closes": closes}}))
    assert list(result.tables["phases"]["plants"]) == plants
    stands = result.tables["phase_plants"].query("existing")["phase"]
    assert list(stands) == [year for year in (2030, 2032) if year < closes]


@pytest.mark.slow
def test_plan_from_keeps_the_schedule(tmp_path):
    geoplan.run(changed(PHASES)).write(tmp_path)
    later = PHASES | {"plan_from": tmp_path, "phases.2032.demand_scale": 1}
    assert list(geoplan.run(changed(later)).layers["plants"]["built_in"]) == [2030, 2032]
    with pytest.raises(geoplan.InputError, match="spends 1,500,000 in 2032, and phases"):
        geoplan.run(changed(later | {"phases.2032.max_capital": 1e6}))
    with pytest.raises(geoplan.InputError, match="builds in 2032, after the last phase starts"):
        geoplan.run(changed({"plan_from": tmp_path, "phases.2030.years": 5}))
    unphased = geoplan.run(changed({"plan_from": tmp_path})).summary
    assert unphased["capacity_mw"] == 24
    assert "all that it ever builds stands" in " ".join(unphased["warnings"])


@pytest.mark.slow
def test_a_plan_without_phases_is_built_in_the_first_whatever_its_attributes_say(tmp_path):
    sites = equator_study()["sites"]["path"].assign(built_in=2032, opened_in=2032, existing=True)
    geoplan.run(changed({"sites.path": sites, "demand_scale": 2})).write(tmp_path)
    kept = geoplan.run(changed(PHASES | {"plan_from": tmp_path}))
    assert list(kept.layers["plants"]["built_in"]) == [2030, 2030]


def test_a_script_brings_a_plant_forward():
    def early(model):
        model.early = pyo.Constraint(expr=model.phase[2030].build["east", "boiler", "one"] == 1)

    plants = geoplan.run(changed(PHASES), customise=early).layers["plants"]
    assert plants[["site_id", "built_in"]].to_numpy().tolist() == [["west", 2032], ["east", 2030]]


def test_emissions_by_source_keep_credits_apart():
    depots = {"path": pd.DataFrame({"lon": [10.5], "lat": 0.0}), "co2_kg_per_t": 7}
    changes = {
        "depots": depots | {"mass_share": 0.5, "transport": {"cost_per_t_km": 0.1}},
        "feedstocks__straw__co2_kg_per_t": -20,
        "transport__co2_kg_per_t_km": 0.1,
        "plants__boiler__one__co2_kg_per_t": 30,
        "markets__avoided_co2_kg_per_mwh": 400,
        "markets__max_mw": 10,
        "carbon__price_per_t": 2,
    }
    # B's 2,000 t are 1,000 when they leave the depot.
    summary = solve(equator_study(), **changes).summary
    emitted = {"transport": 0.1 * APART, "depot": 14, "plant": 210}
    assert summary["emissions"] == approx(
        emitted | {"feedstock_credit": -160, "avoided_power": -4000}
    )
    assert summary["gross_co2_t"] == approx(sum(emitted.values()))
    assert summary["co2_t"] == approx(sum(emitted.values()) - 4160)
    assert summary["costs"]["carbon"] == approx(2 * summary["co2_t"])


# Peat is 4 a tonne cheaper than straw, and emits half a tonne: a tonne of CO2 saves 8.
PEAT = {
    "feedstocks.peat": {"lhv_mj_per_kg": 18, "price_per_t": 6, "co2_kg_per_t": 500},
    "supply.tonnes": {"straw": 20_000, "peat": 20_000},
}


def test_each_phases_cap_has_its_price():
    caps = {"carbon.max_t": 1000, "phases.2032.max_co2_t": 9000}
    phases = geoplan.run(changed(PEAT | PHASES | caps)).tables["phases"]
    assert list(phases["co2_t"]) == approx([1000, 8000])
    assert list(phases["marginal_price_co2_per_t"]) == approx([8, 0])


def test_the_front_is_without_the_price_of_carbon():
    result = geoplan.run(changed(PEAT | {"carbon": {"front": 3, "price_per_t": 1}}))
    front, cheapest = result.tables["front"], 305_000 + 48_000 + 10_000 * LINE
    assert list(front["co2_t"]) == approx([4000, 2000, 0], abs=0.1)
    assert list(front["net_cost"]) == approx([cheapest, cheapest + 16_000, cheapest + 32_000])
    assert list(front["abatement_cost_per_t"][1:]) == approx([8, 8])
    assert list(result.layers["front_plants"]["plan"]) == [1, 2, 3]
    (curve,) = (one for one in result.story.exhibits if one.title == "The cost-carbon front")
    assert curve.marks[0][:2] == approx((4000, cheapest))


@pytest.mark.slow
def test_a_sweep_over_the_new_keys(tmp_path):
    valley = Path(__file__).with_name("valley")
    swept = run_sweep(valley / "carbon.toml", "carbon.price_per_t=0,6.76", out=tmp_path)
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert swept.exit_code == 0
    assert list(table["net_cost"]) == approx([5_938_073, 5_773_587], abs=7)
    assert table["emissions.avoided_power"].lt(0).all()

"""The business case, against figures worked out by hand and against a year-by-year account."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import geoplan
from geoplan.network.results.allocation import passed_on
from tests.network.helpers import KM_PER_DEGREE, chain_study, equator_study, seeds
from tests.network.stage_studies import stage_study
from tests.network.test_stage_results import chain, close, on_equator, rows, run

ONE_PLANT = Path(__file__).with_name("one-plant")
SELLING = {"markets.min_mw": None, "markets.price_per_mwh": 100, "markets.max_mw": 10}
TERMS = {"tax_rate": 0.3, "depreciation_years": 4, "debt_share": 0.7, "interest_rate": 0.05}


def test_one_plant():
    result = geoplan.run(ONE_PLANT)
    wanted = {"investment": 30e6, "npv": 12_056_590, "irr": 0.13579}
    wanted |= {"equity_npv": 9_906_686, "equity_irr": 0.18139, "min_debt_cover": 1.5582}
    (case,) = result.tables["business_cases"].to_dict("records")
    for figures in (result.summary, case):
        assert {name: figures[name] for name in wanted} == approx(wanted, rel=2e-5)
    assert (case["profit"], case["carbon_cost"]) == approx((1_227_990, -228_000))
    assert rows(result, "sites", "investment", "profit") == close((30e6, 1_227_990))
    assert rows(result, "plants", "investment", "capital_cost") == close((30e6, 2_750_010))
    assert result.tables["break_even"]["price"].tolist() == approx([89.5335, -5.6998], rel=1e-4)
    assert rows(result, "carbon_intensity", "product", "g_co2_per_mj") == close(
        ("power", 10 / 3), ("heat", 10 / 3)
    )
    first = rows(result, "cash_flows", "year", "capital", "grant", "equity_cash")[0]
    assert first == approx([0, 30e6, 3e6, -10.8e6])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"finance.debt_years": 21}, "outlasts the plant.*at most 20"),
        ({"finance.interest_rate": None}, "debt_share needs interest_rate"),
        ({"finance.tax_rate": 25}, "finance.tax_rate"),
        ({"finance.debt_share": 60}, "finance.debt_share"),
        ({"finance.depreciation_years": 0}, "finance.depreciation_years"),
    ],
)
def test_bad_terms(changes, message):
    with pytest.raises(geoplan.InputError, match=message):
        geoplan.load(ONE_PLANT, changes)


def test_the_return_leaves_out_existing_plants_and_penalties():
    alone = run(SELLING).summary
    cash = 10_000 * (100 - 0.001 * KM_PER_DEGREE) - 5000 - 80_000 - 2000 * KM_PER_DEGREE / 2
    assert (alone["npv"], alone["payback_years"]) == approx((10 * cash - 3e6, 3e6 / cash))
    # Far away, an old plant has its own mill and its own town, and cannot meet that town's demand.
    study = equator_study()
    study["supply"] |= on_equator(id=["A", "B", "C"], lon=[10, 10.5, 14])
    study["markets"] = on_equator(id=["town", "far"], lon=[9.9, 14], least=[0, 8])
    study["markets"] |= {"min_mw": "least", "shortfall_cost_per_mwh": 500}
    study["existing"] = on_equator(id=["old"], lon=[14]) | {"capacity_mw": 5, "efficiency": 0.25}
    result = run({**SELLING, "markets.min_mw": "least", "transmission.max_km": 100}, study=study)
    for name in ("investment", "npv", "irr", "payback_years"):
        assert result.summary[name] == approx(alone[name])
    assert rows(result, "business_cases", "site_id", "kind", "profit", "npv") == close(
        ("west", "new_site", cash - 3e5, alone["npv"]),
        ("old", "existing_plant", 500_000 - 40_000, 0),
        (None, "shortfall", -1.5e6, None),
    )
    assert result.summary["cost_per_mwh"] == approx((1e6 - cash + 3e5 + 40_000) / 15_000)


def test_a_plant_that_replaces_another_adds_only_the_saving():
    cash = 10_000 * (100 - 0.001 * KM_PER_DEGREE) - 5000 - 80_000 - 2000 * KM_PER_DEGREE / 2
    old = on_equator(id=["old"], lon=[10]) | {"capacity_mw": 12, "efficiency": 0.25}
    changes = SELLING | {"existing": old | {"operating_cost_per_mwh": 40}}
    changes |= {"sites.force_shut": ["east"]}
    result = run(changes)
    saving = 400_000 - 5000
    assert (result.summary["npv"], result.summary["payback_years"]) == approx(
        (10 * saving - 3e6, 3e6 / saving)
    )
    assert rows(result, "business_cases", "site_id", "npv") == close(
        ("west", 10 * cash - 3e6), ("old", 10 * (saving - cash))
    )
    assert "lowers the present value of the existing" in " ".join(result.story.decision)
    assert [line["Site"] for line in result.story.projects] == ["west", "old"]
    # Where the old plant cannot meet the demand alone, there is nothing to compare with.
    result = run(changes, {"existing.capacity_mw": 5, "markets.min_mw": 10})
    assert rows(result, "business_cases", "npv") == close([10 * cash - 3e6], [None])
    assert "those of the new sites alone" in " ".join(result.story.decision)
    assert "Rate of return of the new sites alone" in result.story.figures


def test_a_late_plant_pays_back_from_its_own_start_or_has_no_return():
    phases = {"phases": {"2030": {"demand_scale": 0}, "2035": {"years": 10}}}
    late, now = run(SELLING, phases).summary, run(SELLING).summary
    assert (late["irr"], late["payback_years"]) == approx((now["irr"], now["payback_years"]))
    poor = run({"markets.price_per_mwh": 30}, phases).summary
    assert poor["npv"] < 0
    assert (poor["irr"], poor["payback_years"]) == (None, None)


def test_a_plant_that_is_repaid_before_its_tariff_ends_has_a_return():
    phases = {"2030": {}, "2040": {"years": 10, "set": {"markets.price_per_mwh": 0}}}
    changes = {"phases": phases, "markets.price_per_mwh": 100, "finance.lifetime_years": 20}
    result = run(changes, {"phases.2040.price_scale": 7, "sites.force_shut": ["east"]})
    flows, rate = result.tables["cash_flows"]["project_cash"], result.summary["irr"]
    assert flows.sum() < 0 < rate
    assert sum(flow / (1 + rate) ** year for year, flow in enumerate(flows)) == approx(0, abs=1)


def test_cash_from_before_an_investment_does_not_pay_it_back():
    lease = {"capacity_mw": 2, "efficiency": 0.25, "operating_cost_per_year": 1000, "max_count": 1}
    phases = {"2030": {"demand_scale": 0.2}, "2040": {"years": 10}}
    summary = run(SELLING, {"plants.leased.one": lease, "phases": phases}).summary
    assert (summary["investment"], summary["irr"], summary["payback_years"]) == (3e6, None, None)


def test_a_short_horizon_ends_with_the_residual_value_and_repays_the_debt():
    debt = {"finance.debt_share": 0.5, "finance.interest_rate": 0}
    result = run(SELLING, debt, {"phases": {"2030": {"years": 4}}})
    assert rows(result, "cash_flows", "capital", "loan", "debt_service") == close(
        (3e6, 1.5e6, 0), *[(0, 0, 1.5e5)] * 3, (-1.8e6, -9e5, 1.5e5)
    )


def test_a_site_bears_its_depot_from_its_opening_and_in_idle_years():
    depots = on_equator(id=["d"], lon=[10]) | {"required": True, "capital_cost": 8e5}
    phases = {"2030": {"demand_scale": 0}, "2035": {}, "2040": {"demand_scale": 0, "years": 5}}
    result = run({"depots": depots, "phases": phases})
    assert rows(result, "business_cases", "site_id", "investment") == close(("west", 3.8e6))


def test_a_burden_goes_round_a_loop_and_stays_in_one_with_no_way_out():
    # Node 0 gets half of its burden back from node 1. Nodes 2 and 3 only feed each other.
    arcs = np.array([0, 1, 1, 2, 3]), np.array([1, 0, 2, 3, 2]), np.array([1, 0.5, 0.25, 1, 1])
    assert list(passed_on(np.array([10.0, 0, 0, 1]), arcs)) == approx([20, 20, 5, 1])


def test_a_depot_that_serves_no_site_has_a_row_of_its_own():
    depots = on_equator(id=["far"], lon=[12]) | {"force_open": ["far"], "capital_cost": 1e5}
    result = run(SELLING, {"depots": depots | {"fixed_cost_per_year": 300}})
    columns = "site_id", "kind", "investment", "profit", "npv"
    assert rows(result, "business_cases", *columns)[1:] == close(
        (None, "unused_depots", 1e5, -10_300, -103_000)
    )
    assert result.summary["investment"] == 3.1e6


def test_sites_share_a_depot_by_their_tonnes():
    towns = on_equator(id=["a", "b"], lon=[10, 10.5], mw=[2, 6]) | {"min_mw": "mw"}
    depots = on_equator(id=["d"], lon=[10]) | {"required": True, "capital_cost": 8e5}
    result = run({"markets": towns, "depots": depots, "transmission.max_km": 1})
    assert rows(result, "business_cases", "site_id", "investment") == close(
        ("west", 3.2e6), ("east", 3.6e6)
    )
    # With nothing sold, the break-even price is the levelised cost.
    fuel = (6400 * 10 + 400 * KM_PER_DEGREE / 2) / 4
    assert result.tables["break_even"]["price"][0] == approx((325_000 + fuel) / 2000)


def test_a_transfer_is_valued_at_one_price():
    west, east = 23_000, 20_000
    for changes, price in [
        ({}, west / 500 * 100_000 / (west + east)),
        ({"products.oil.transfer_price_per_unit": 60}, 60),
        # A chain that earns no margin transfers at cost, so the last stage bears all its cost.
        ({"products.jet.markets.price_per_unit": 0, "products.jet.markets.min_per_year": 250}, 46),
    ]:
        result = run(changes, study=chain())
        assert result.summary["products"]["oil"]["transfer_price_per_unit"] == approx(price)
        paid = 500 * price
        assert ("an assumed price" in " ".join(result.story.decision)) == (not changes)
        assert rows(result, "business_cases", "transfer_revenue") == close([paid], [-paid])
        assert rows(result, "break_even", "product", "price") == close(
            ("oil", west / 500), ("jet", (east + paid) / 250)
        )


def test_a_by_product_that_is_given_away_leaves_the_cost_to_the_main_product():
    changes = {"products.jet.markets.price_per_unit": 0, "products.jet.markets.min_per_year": 250}
    result = run(changes, {"products.char.markets": on_equator(id=["c"], lon=[10])}, study=chain())
    assert rows(result, "break_even", "product", "price")[-1] == ["jet", approx(42_000 / 250)]


def test_emissions_pass_from_stage_to_stage_by_energy():
    changes = {"feedstocks.straw.co2_kg_per_t": 100, "plants.refinery.one.co2_kg_per_t": 40}
    changes |= {"products.oil.mwh_per_unit": 6, "products.jet.mwh_per_unit": 12}
    changes |= {"products.char.mwh_per_unit": 5, "products.jet.markets.avoided_co2_kg_per_unit": 99}
    changes |= {"products.char.markets": on_equator(id=["c"], lon=[9]) | {"price_per_unit": 9}}
    changes |= {"products.oil.transport.co2_kg_per_unit_km": 10 / KM_PER_DEGREE}
    changes |= {"products.char.transport.co2_kg_per_unit_km": 10 / KM_PER_DEGREE}
    # The kiln's 100 t go to 3,000 MWh of oil and 1,000 of char. The heat that it uses comes back
    # to it, and the rest of the heat bears nothing. Trips add 5 t and 2 t, and the refinery 20.
    result = run(changes, study=chain())
    assert rows(result, "carbon_intensity", "product", "g_co2_per_mj") == close(
        ("char", 27e6 / (1000 * 3600)), ("jet", 100e6 / (3000 * 3600))
    )


def equity_year_by_year(flows, terms):
    """A site's cash to its owners, from its earnings and the capital of each year."""
    loans, assets, loss, cash = [], [], 0.0, []
    rate, term = terms.interest_rate, terms.debt_years
    for row in flows.itertuples():
        interest = paid = 0.0
        for loan in (loan for loan in loans if row.year - loan["year"] <= term):
            interest, paid = interest + rate * loan["owed"], paid + loan["payment"]
            loan["owed"] += rate * loan["owed"] - loan["payment"]
        lasting = [own for year, own in assets if row.year - year <= terms.depreciation_years]
        taxable = row.earnings - interest - sum(lasting) / terms.depreciation_years - loss
        loss, own = max(-taxable, 0), row.capital - row.grant
        borrowed = terms.debt_share * max(own, 0)
        payment = borrowed * rate / (1 - (1 + rate) ** -term)
        loans.append({"year": row.year, "owed": borrowed, "payment": payment})
        assets.append((row.year, max(own, 0)))
        cash.append(row.earnings - own + borrowed - paid - terms.tax_rate * max(taxable, 0))
    cash[-1] -= sum(loan["owed"] for loan in loans)
    return cash


def assert_sites_add_up(study, seed):
    life = [20, 6, 7.5][seed % 3]
    terms = study["finance"] | TERMS | {"lifetime_years": life, "debt_years": 5}
    try:
        result = geoplan.run(geoplan.load(study | {"finance": terms}))
    except geoplan.InfeasibleError:
        pytest.skip("this study has no plan")
    summary, tables, terms = result.summary, result.tables, result.study.finance
    cases, flows = tables["business_cases"], tables["cash_flows"]
    wanted = {
        "investment": summary["investment"],
        "revenue": summary["revenue"],
        "carbon_cost": summary["costs"].get("carbon", 0),
        "cost": summary["total_cost"] - summary["costs"].get("carbon", 0),
        "profit": -summary["net_cost"],
    } | {name: summary[name] for name in ("npv", "equity_npv") if name in summary}
    assert dict(cases[list(wanted)].sum()) == approx(wanted, rel=1e-6, abs=1)
    # The cash flows, with capital in single sums, are worth as much as the profits with annuities.
    years = np.arange(1, flows["year"].max() + 1) if len(flows) else np.zeros(0)
    new = cases.query("kind == 'new_site'")
    worth = ((1 + terms.discount_rate) ** -years.astype(float)).sum()
    assert list(new["npv"]) == approx(list(new["profit"] * worth), rel=1e-6, abs=1)
    if (old := cases.query("kind == 'existing_plant'")["npv"]).notna().any() and len(new):
        changes = {"sites.max_open": 0, "sites.force_open": None, "decision": "expected"}
        if study.get("depots", {}).get("capital_cost"):
            changes |= {"depots.max_open": 0, "depots.force_open": None}
        before = geoplan.run(geoplan.load(result.study, changes)).summary
        paid = [one["net_cost"] - one["costs"].get("shortfall", 0) for one in (before, summary)]
        assert summary["npv"] == approx((paid[0] - paid[1]) * worth, rel=1e-5, abs=1), old
    flows = flows[flows["site_id"].isin(new["site_id"])]
    for _, own in flows.groupby("site_id") if not result.study.futures else ():
        assert list(own["equity_cash"]) == approx(equity_year_by_year(own, terms), abs=1)
    if "seasons" in tables:
        coming = tables["seasons"][["opening_t", "available_t"]].sum(axis=1)
        going = tables["seasons"].filter(regex="uncollected|removed|used|lost|closing").sum(axis=1)
        assert list(coming) == approx(list(going), rel=1e-6, abs=1e-3)
    if "carbon_intensity" in tables and not result.study.taken_products and summary["tonnes"]:
        avoided = sum(t for name, t in summary["emissions"].items() if name.startswith("avoided"))
        assert tables["carbon_intensity"]["co2_t"].sum() == approx(summary["co2_t"] - avoided)


@pytest.mark.parametrize("seed", seeds([1, 2], range(3, 7)))
def test_the_sites_of_a_chain_add_up_to_the_plan(seed):
    features = ["selling", "carbon price", "depots", "phases", "seasons", "existing", "futures"]
    assert_sites_add_up(chain_study(seed, features[: 3 + seed % 5]), seed)


@pytest.mark.parametrize("seed", seeds([], range(20, 26)))
def test_the_sites_of_several_stages_add_up_to_the_plan(seed):
    assert_sites_add_up(stage_study(seed), seed)

"""Every rule of the audit rejects a plan that breaks it, and names itself."""

from dataclasses import replace
from functools import cache
from unittest import mock

import pandas as pd
import pytest

import geoplan
from geoplan.network.results import assemble, others
from geoplan.network.results.accounts import add_up
from geoplan.network.results.audit import RULES, audit
from geoplan.network.schema.years import study_years
from tests.network.helpers import equator_study, solve


def on_equator(**columns):
    return {"path": pd.DataFrame(columns).assign(lat=0.0), "id": "id"}


def every_feature():
    """Its plan builds a boiler at `west` in 2030, beside `old`, and sends B's straw by `yard`."""
    boiler = {"efficiency": 0.25, "min_load": 0.1, "feedstocks": ["straw"]}
    boiler |= {"makes_per_mwh": {"heat": 0.5}, "operating_cost_per_t": 1, "co2_kg_per_t": 5}
    store = {"loss_per_month": 0.01, "cost_per_t_month": 0.1, "capacity_cost_per_t_year": 1}
    heat = on_equator(id=["estate"], lon=[10.05]) | {"min_per_year": 100, "max_per_year": 3000}
    changes = {
        "seasons": {"first": [1, 2, 3, 4, 5, 6], "second": [7, 8, 9, 10, 11, 12]},
        "phases": {"2030": {"max_capital": 4e6}, "2035": {"years": 5}},
        "futures": {"calm": {"demand_scale": 0.9}, "boom": {}},
        "decision": "expected",
        "feedstocks.straw.harvest_months": [3],
        "feedstocks.straw.co2_kg_per_t": 10,
        "feedstocks.husk": {"lhv_mj_per_kg": 10, "price_per_t": 99},
        "supply.tonnes": {"straw": 6000, "husk": 10},
        "supply.collect_share": 0.3,
        "sites": on_equator(id=["west", "east", "far"], lon=[10, 10.5, 12]),
        "sites.force_shut": ["far"],
        "sites.max_open": 1,
        "sites.max_intake_t": 20_000,
        "sites.fixed_cost_per_year": 100,
        "sites.storage": store | {"max_t": 9000},
        "depots": on_equator(id=["yard", "spare"], lon=[10.5, 11]),
        "depots.fixed_cost_per_year": 50,
        "depots.mass_share": 0.8,
        "depots.storage": store,
        "depots.transport.cost_per_t_km": 0.1,
        "existing": on_equator(id=["old"], lon=[10.2]) | {"capacity_mw": 1, "efficiency": 0.2},
        "existing.closes": 2035,
        "plants.boiler": {
            "one": boiler | {"capacity_mw": 12, "capital_cost": 3e6},
            "two": boiler | {"capacity_mw": 20, "capital_cost": 9e6},
        },
        "markets.max_mw": 11,
        "markets.price_per_mwh": 5,
        "markets.shortfall_cost_per_mwh": 900,
        "markets.avoided_co2_kg_per_mwh": 2,
        "products.heat": {"markets": heat | {"price_per_unit": 20}},
        "products.heat.transport": {"by": "line", "cost_per_unit_km": 0.1},
        "carbon": {"price_per_t": 10, "max_t": 200},
    }
    return geoplan.load(equator_study(), changes)


def every_stage():
    """Its plan sends oil by rail from a growing kiln at `west` to a refinery at `east`.

    The refinery stores jet fuel for the second season. `old` closes in 2035, and `spare` stays.
    """
    steps = {"id": "A", "lon": 10, "what": ["straw", "straw", "husk"], "paid": [10, 20, 1]}
    supply = on_equator(**steps, tonnes=[4000, 20_000, 5000]) | {"price_steps": "separate"}
    supply |= {"feedstock": "what", "tonnes": "tonnes", "price_per_t": "paid", "max_buyers": 1}
    kiln = {"makes_per_t": {"oil": 0.5, "char": 0.2, "heat": 1}, "needs_per_t": {"heat": 0.1}}
    kiln |= {"sites": {"kind": "farm"}, "max_count": 1, "blend": {"husk": {"max": 0.1}}}
    refinery = {"feedstocks": ["oil"], "capacity_of": "jet", "capacity_per_year": 2200}
    refinery |= {"makes_per_t": {"jet": 0.5}, "operating_cost_per_unit": 3, "co2_kg_per_t": 9}
    oil = {"cost_per_unit_km": 1, "capital_cost": 1000, "loss_per_km": 1e-4}
    jet = {"min_per_year": 2000, "max_per_year": 2000, "profile": [0] * 6 + [1] * 6}
    tank = {"cost_per_unit_month": 1, "loss_per_month": 0.01, "capacity_cost_per_unit_year": 2}
    rail = {"cost_per_t_km": 0.05, "transfer_cost_per_t": 1, "co2_kg_per_t_km": 0.02}
    late = {"existing.operating_cost_per_year": "late", "modes.rail.cost_per_t_km": 0.06}
    changes = {
        "seasons": {"first": [1, 2, 3, 4, 5, 6], "second": [7, 8, 9, 10, 11, 12]},
        "phases.2030": {"demand_scale": 0.5, "max_capital": 9e5},
        "phases.2035": {"years": 5, "capital_scale": 0.9, "set": late},
        "futures": {"calm": {}, "boom": {"set": {"markets.price_per_mwh": 150}}},
        "decision": "expected",
        "finance.grant_share": 0.25,
        "feedstocks.husk": {"lhv_mj_per_kg": 10, "transport": {"cost_per_t": 2}},
        "supply": supply,
        "sites": on_equator(
            id=["west", "east"], lon=[10, 12], kind=["farm", "port"], soil=[1.2, 1]
        ),
        "sites.capital_scale": "soil",
        "sites.operating_scale": "soil",
        "depots": on_equator(id=["yard"], lon=[10.01]) | {"required": True},
        "depots.capital_cost": 1e4,
        "depots.capacity_t": 15_000,
        "existing": on_equator(id=["old", "spare"], lon=[10.02, 10.03], late=[1e7, 0], may=[1, 0]),
        "existing.capacity_mw": 1,
        "existing.efficiency": 0.2,
        "existing.may_close": "may",
        "plants": {
            "kiln": {
                "small": kiln | {"capacity_t": 2000, "capital_cost": 1e5, "grows_to": "large"},
                "large": kiln | {"capacity_t": 20_000, "capital_cost": 1e6, "max_count": 0},
            },
            "refinery": {"one": refinery | {"sites": {"kind": "port"}, "capital_cost": 2e5}},
        },
        "plants.kiln.large.operating_cost_per_year": 9000,
        "markets.min_mw": 0,
        "markets.price_per_mwh": 100,
        "transmission": {"capital_cost_per_km": 10, "loss_per_km": 0.001},
        "products": {
            "oil": {"unit": "t", "transport": oil | {"co2_kg_per_unit_km": 0.1}},
            "char": {"unit": "t", "max_unsold_share": 0.5, "unsold_cost_per_unit": 2},
            "heat": {"unit": "MWh"},
            "jet": {"unit": "t", "storage": tank | {"max_units": 1500}},
        },
        "products.char.markets": on_equator(id=["field"], lon=[10]) | {"price_per_unit": -5},
        "products.jet.markets": on_equator(id=["airport"], lon=[12]) | jet,
        "products.jet.markets.price_per_unit": list(range(900, 912)),
        "modes.rail": rail | {"terminals": on_equator(id=["up", "down"], lon=[10.1, 11.9])},
    }
    return geoplan.load(equator_study(), changes)


def given_plant():
    """Its plan is a boiler of 11 MW at `east` from 2030, which could have from 4 to 12 MW."""
    plant = {"site_id": ["east"], "technology": "boiler", "size": "small"}
    small = {"capacity_mw": 4, "efficiency": 0.25, "grows_to": "one"}
    changes = {
        "phases": {"2030": {}, "2035": {"years": 5}},
        "futures": {"calm": {"demand_scale": 0.9}, "boom": {}},
        "plants.boiler.small": small,
        "plan_from": pd.DataFrame(plant).assign(capacity_mw=11, built_in=2030),
    }
    return geoplan.load(equator_study(), changes)


@cache
def audited(study):
    with mock.patch.object(others, "audit", wraps=audit) as spy:
        geoplan.run(study())
    return spy.call_args.args


# Each tampers only with the last future, so a rule that reads only the first would miss it.
def rows(table, where):
    chosen = table.eval(where) & (table["future"] == 1)
    assert chosen.any()
    return chosen


def put(name, where, **cells):
    def tamper(ledger):
        chosen = rows(ledger[name], where)
        for column, value in cells.items():
            ledger[name].loc[chosen, column] = value

    return tamper


def times(name, column, factor, where="phase == 1"):
    def tamper(ledger):
        ledger[name].loc[rows(ledger[name], where), column] *= factor

    return tamper


def drop(name, where):
    def tamper(ledger):
        ledger[name] = ledger[name][~rows(ledger[name], where)]

    return tamper


def copy(name, where, **cells):
    def tamper(ledger):
        added = ledger[name][rows(ledger[name], where)].assign(**cells)
        ledger[name] = pd.concat([ledger[name], added], ignore_index=True)

    return tamper


LATE = "phase == 1 and season == 1"
WEST = "site_id == 'west'"
TAMPERED = [
    ("each place is open or shut as told", put("sites", "site_id == 'far'", open=True)),
    ("few enough places are open", put("sites", "site_id == 'east'", open=True)),
    ("one design serves all futures and seasons", put("depots", "depot_id == 'spare'", open=True)),
    ("one design serves all futures and seasons", drop("plants", "season == 1")),
    ("what is opened stays", put("depots", "depot_id == 'yard' and phase == 1", open=False)),
    ("what is built stays", drop("plants", "phase == 1")),
    ("existing plants stand until they close", drop("plants", "site_id == 'old'")),
    ("existing plants stand until they close", copy("plants", "site_id == 'old'", phase=1)),
    ("an existing plant's site takes no new one", copy("plants", WEST, site_id="old")),
    ("plants stand at open sites", copy("plants", WEST, site_id="east")),
    ("an open site has a plant", put("sites", "site_id == 'east' and phase == 1", open=True)),
    ("a site has one size of a technology", copy("plants", WEST, size="two")),
    ("capital is within its limit", copy("plants", WEST, site_id="east")),
    ("capital pays its annuity", times("plants", "capital_cost", 0.9999)),
    ("open places are paid for", times("sites", "site_cost", 0.999)),
    ("open places are paid for", times("depots", "depot_cost", 0.999)),
    ("no supply ships more than it has", times("flows", "tonnes", 1.0001)),
    ("no supply ships more than it has", put("flows", "phase == 1", season=1)),
    ("enough is collected", times("flows", "tonnes", 0.3)),
    ("all is paid for", times("flows", "purchase_cost", 0.9999)),
    ("every haul has a route", times("depot_flows", "km", 0.999)),
    ("hauls cost their tariff", times("depot_flows", "transport_cost", 0.9999)),
    ("hauls cost their tariff", put("flows", "phase == 1", transport_cost=1.0)),
    ("each place's intake is what arrives", times("sites", "intake_t", 0.9999)),
    ("each place has room", times("flows", "tonnes", 4)),
    ("each place has room", put("flows", "depot_id == 'yard'", depot_id="spare")),
    ("depots pass on what remains", times("depot_flows", "tonnes", 1.0001)),
    ("plants use what arrives or was stored", times("plant_fuel", "tonnes", 1.0001, LATE)),
    ("plants use what arrives or was stored", put("plant_fuel", LATE, treated=True)),
    ("plants accept their fuel", put("plant_fuel", LATE, feedstock="husk")),
    ("the fuel makes the output", times("plants", "output_mw", 1.0001, LATE)),
    ("load is within capacity", put("plants", LATE, output_mw=12.001)),
    ("load reaches its minimum", put("plants", LATE, output_mw=1.199)),
    ("plants pay their operating costs", times("plants", "operating_cost", 0.9999, LATE)),
    ("all power is delivered", times("deliveries", "mw", 0.9999, LATE)),
    ("no more is sold than is made", times("product_flows", "amount", 20, LATE)),
    ("what is unsold is reported", times("site_products", "unsold", 0.9999, LATE)),
    ("markets get their least", put("deliveries", LATE, mw=9.999)),
    ("markets get their least", put("product_flows", LATE, amount=50.0)),
    ("markets get at most their most", put("deliveries", LATE, mw=11.001)),
    ("markets get at most their most", times("product_flows", "amount", 1.0001, LATE)),
    ("markets report what arrives", times("product_markets", "received", 0.9999, LATE)),
    ("shortfall is paid for", put("markets", LATE, shortfall_mw=0.001)),
    ("every delivery has a route", times("product_flows", "km", 0.999, LATE)),
    ("lines cost their tariff", times("deliveries", "transmission_cost", 0.9999, LATE)),
    ("products pay for their transport", times("product_flows", "transport_cost", 0.9999, LATE)),
    ("markets pay their price", times("deliveries", "revenue", 1.0001, LATE)),
    ("each season opens with the last one's stock", put("stock", "season == 0", opening_t=1.0)),
    ("stock has room", put("stock", "place_id == 'west' and season == 0", closing_t=9001.0)),
    ("stock has room", copy("stock", "place_id == 'west'", kind="supply", place_id="A")),
    ("stock is at open places", copy("stock", "place_id == 'west'", place_id="east")),
    ("storage is paid for", times("sites", "storage_cost", 0.9999)),
    ("every emission is counted", drop("emissions", "source == 'plant'")),
    ("emissions are within their cap", times("plant_fuel", "tonnes", 4)),
    ("the costs add up", times("flows", "purchase_cost", 0.999)),
    ("the revenue adds up", times("product_flows", "revenue", 1.001)),
    ("the emissions add up", times("emissions", "co2_t", 0.999)),
    ("no amount is negative", put("markets", LATE, shortfall_mw=-0.001)),
]
KILN, REFINERY = "technology == 'kiln'", "technology == 'refinery'"
OIL, JET, CHAR = (f"product == '{name}'" for name in ("oil", "jet", "char"))
TAMPERED_STAGES = [
    ("one design serves all futures and seasons", times("plants", "capacity_t", 1.001)),
    ("one design serves all futures and seasons", drop("connections", OIL)),
    ("one design serves all futures and seasons", drop("contracts", "phase == 1")),
    ("what is built stays", drop("connections", "phase == 1")),
    ("existing plants stand until they close", drop("plants", "site_id == 'spare'")),
    ("a closed plant stays closed", put("plants", "site_id == 'old'", phase=1)),
    ("closures are reported", put("sites", "site_id == 'old'", closed=False)),
    ("plants stand at sites that pass their filter", copy("plants", KILN, site_id="east")),
    ("few enough plants of a size are built", copy("plants", KILN, site_id="east")),
    ("capacity is within its range", put("plants", KILN, capacity_t=20_001.0)),
    ("capacity is within its range", put("plants", KILN, capacity_t=1999.0)),
    ("capacity is within its range", times("plants", "capacity_per_year", 1.001)),
    ("no plant shrinks", put("plants", f"{KILN} and phase == 1", capacity_t=2000.0)),
    ("capital is within its limit", put("plants", KILN, capacity_t=15_000.0)),
    ("capital pays its annuity", times("depots", "capital_cost", 0.999)),
    ("capital pays its annuity", times("connections", "capital_cost", 0.999)),
    ("connections have a route and cost their price", times("connections", "investment", 0.999)),
    ("connections have a route and cost their price", times("connections", "km", 0.999)),
    ("connections have a route and cost their price", copy("connections", OIL, to_id="west")),
    ("nothing flows without its connection", drop("connections", OIL)),
    ("nothing flows without its connection", drop("connections", "product == 'power'")),
    ("every haul has a contract", drop("contracts", "phase == 1")),
    ("a supply point has few enough buyers", copy("contracts", "phase == 1", site_id="west")),
    ("all is paid for", times("flows", "purchase_cost", 0.9999)),
    ("all that is hauled is bought at some price", times("purchases", "tonnes", 0.9999)),
    ("no price step sells more than it has", times("purchases", "tonnes", 1.0001)),
    ("no price step sells more than it has", put("purchases", "price_per_t == 20", price_per_t=10)),
    ("depots keep to their rate", put("flows", "phase == 1", season=0)),
    ("every delivery has a route", put("product_flows", OIL, product="heat")),
    ("trips report their mode", put("product_flows", OIL, mode="road")),
    ("trips report their mode", times("product_flows", "mode_km", 0.999)),
    ("terminals count what passes through them", times("terminals", "tonnes", 0.9999)),
    ("links lose their share", times("deliveries", "received_mw", 1.001)),
    ("links lose their share", times("product_flows", "received", 1.0001, OIL)),
    ("plants accept their fuel", put("plant_products", f"{KILN} and {OIL}", taken=1.0)),
    ("plants need and make what their keys say", times("plant_products", "needed", 0.9999)),
    ("plants need and make what their keys say", times("plant_products", "made", 1.0001)),
    ("plants report their load", times("plants", "amount_per_year", 0.9999)),
    ("plants report their load", times("plants", "used_t", 0.9999, REFINERY)),
    ("load is within capacity", times("plant_products", "taken", 1.2)),
    ("load is within capacity", times("plant_fuel", "tonnes", 1.001)),
    ("blends are within their limits", times("plant_fuel", "tonnes", 1.01, "feedstock == 'husk'")),
    ("no more is sold than is made", times("product_flows", "amount", 0.999, OIL)),
    ("no more is sold than is made", times("product_stock", "closing", 1.001)),
    ("sites report their products", times("site_products", "arrived", 0.9999)),
    ("sites report their products", times("site_products", "lost", 0.999)),
    ("what is unsold is within its limit", times("site_products", "unsold", 1.001, CHAR)),
    ("disposal is paid for", times("site_products", "disposal_cost", 0.9999)),
    ("products travel only to plants that use them", drop("plants", REFINERY)),
    ("markets pay their price", times("product_flows", "revenue", -1, CHAR)),
    ("each season opens with the last one's stock", times("product_stock", "opening", 1.0001)),
    ("stock has room", put("product_stock", "season == 0", closing=1501.0)),
    ("stock has room", put("product_stock", JET, product="oil")),
    ("stock is at open places", put("product_stock", "phase == 1", site_id="old")),
    ("storage is paid for", times("site_products", "storage_cost", 0.9999)),
    ("every emission is counted", drop("emissions", "source == 'product_transport'")),
    ("the costs add up", times("site_products", "disposal_cost", 0.9)),
    ("the profits of the sites add up", times("sites", "transfer_revenue", 1.001, WEST)),
]
# The plan stays as it is, and is audited against a study that differs in one key.
OTHER_KEYS = [
    ("nothing skips a required depot", every_feature, {"depots.required": True}),
    ("no supply ships more than it has", every_feature, {"futures.boom.supply_scale": 0.99}),
    ("all is paid for", every_feature, {"phases.2035.set": {"feedstocks.straw.price_per_t": 11}}),
    ("every haul has a route", every_feature, {"transport.max_hours": 0.01}),
    ("existing plants stand until they close", every_stage, {"existing.opens": 2035}),
    ("existing plants stand until they close", every_stage, {"existing.may_close": False}),
    ("capital pays its annuity", every_stage, {"finance.grant_share": 0.2}),
    ("capital pays its annuity", every_stage, {"sites.capital_scale": 1}),
    ("plants pay their operating costs", every_stage, {"sites.operating_scale": 1}),
    ("plants pay their operating costs", every_stage,
        {"plants.refinery.one.operating_cost_per_unit": 4}),
    ("load reaches its minimum", every_stage, {"plants.refinery.one.min_load": 0.99}),
    ("blends are within their limits", every_stage, {"plants.kiln.small.blend.husk": {"min": 0.2}}),
    ("hauls cost their tariff", every_stage, {"feedstocks.husk.transport.cost_per_t": 3}),
    ("products pay for their transport", every_stage, {"modes.rail.transfer_cost_per_t": 2}),
    ("products pay for their transport", every_stage, {"modes.rail.cost_per_t_km": 0.06}),
    ("every delivery has a route", every_stage, {"products.oil.transport.max_km": 11}),
    ("a mode carries only its own goods", every_stage, {"modes.rail.carries": ["straw"]}),
    ("every emission is counted", every_stage, {"modes.rail.co2_kg_per_t_km": 0.03}),
    ("markets pay their price", every_stage, {"futures.boom.set": {"markets.price_per_mwh": 149}}),
    ("markets pay their price", every_stage, {"products.jet.markets.price_per_unit": 908.5}),
]  # fmt: skip
CASES = [(every_feature, *case) for case in TAMPERED]
CASES += [(every_stage, *case) for case in TAMPERED_STAGES]
CASES += [
    (given_plant, "the plants are those of plan_from", tamper)
    for tamper in (
        copy("plants", "phase == 1", site_id="west"),
        drop("plants", "phase == 0"),
        times("plants", "capacity_mw", 1.01),
    )
]


def failures(study, tamper=lambda ledger: None, changes=None):
    inputs, ledger, _, solved = audited(study)
    ledger = {name: table.copy() for name, table in ledger.items()}
    tamper(ledger)
    if changes:
        years = study_years(geoplan.load(inputs.years.variants[""], changes))
        existing = {name: inputs.existing.get(name, inputs.existing[""]) for name in years.variants}
        inputs = replace(inputs, years=years, existing=existing)
    accounts = add_up(inputs.years, inputs.problem.periods, ledger, priced=True)
    try:
        audit(inputs, ledger, accounts, solved)
    except RuntimeError as error:
        return str(error).partition(": ")[2].split("; ")
    return []


@pytest.mark.parametrize("study", [every_feature, every_stage])
def test_the_plan_passes_as_it_is(study):
    assert failures(study) == failures(study, changes={"name": "The same keys"}) == []


def test_every_rule_is_tried():
    assert {case[1] for case in CASES} | {case[0] for case in OTHER_KEYS} == set(RULES)


@pytest.mark.parametrize(("study", "rule", "tamper"), CASES, ids=[case[1] for case in CASES])
def test_a_tampered_plan_is_rejected(study, rule, tamper):
    assert rule in failures(study, tamper)


@pytest.mark.parametrize(("rule", "study", "changes"), OTHER_KEYS, ids=[c[0] for c in OTHER_KEYS])
def test_a_plan_is_rejected_under_other_keys(rule, study, changes):
    assert rule in failures(study, changes=changes)


def test_a_wrong_plan_never_reaches_the_user(monkeypatch):
    write_ledger = others.write_ledger

    def lose_a_tonne(run):
        ledger = write_ledger(run)
        ledger["flows"].loc[0, "tonnes"] -= 1
        return ledger

    monkeypatch.setattr(others, "write_ledger", lose_a_tonne)
    with pytest.raises(RuntimeError, match="plants use what arrives"):
        solve(equator_study())


def test_layers_that_do_not_add_up_never_reach_the_user(monkeypatch):
    tabulate = assemble.tabulate

    def lose_a_flow(*arguments):
        tables = tabulate(*arguments)
        return tables | {"flows": tables["flows"].iloc[1:]}

    monkeypatch.setattr(assemble, "tabulate", lose_a_flow)
    with pytest.raises(RuntimeError, match="the layers add up"):
        solve(equator_study())


@pytest.mark.parametrize("kind", ["front", "alternatives"])
@pytest.mark.slow
def test_the_other_plans_are_audited_too(kind, monkeypatch):
    tabulate = assemble.tabulate

    def cheapened(plan):
        operation = replace(plan.operation, total_cost=plan.operation.total_cost - 100)
        return replace(plan, operation=operation)

    def tampered(best, decision):
        plans = {
            "front": [replace(point, plan=cheapened(point.plan)) for point in decision.front],
            "alternatives": [cheapened(plan) for plan in decision.alternatives],
        }
        return tabulate(best, replace(decision, **{kind: plans[kind]}))

    changes = {"carbon__front": 2, "transport__co2_kg_per_t_km": 1}
    changes |= {"alternatives": {"count": 1, "within": 0.5}}
    solve(equator_study(), **changes)
    monkeypatch.setattr(assemble, "tabulate", tampered)
    with pytest.raises(RuntimeError, match="the costs add up"):
        solve(equator_study(), **changes)

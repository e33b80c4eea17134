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


@cache
def audited():
    with mock.patch.object(others, "audit", wraps=audit) as spy:
        geoplan.run(every_feature())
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
    ("plants pay their annuity", times("plants", "capital_cost", 0.9999)),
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
REQUIRED = "nothing skips a required depot"


def failures(study, tamper=lambda ledger: None):
    _, problem, ledger, _, solved = audited()
    ledger = {name: table.copy() for name, table in ledger.items()}
    tamper(ledger)
    try:
        audit(study, problem, ledger, add_up(study, problem.periods, ledger, priced=True), solved)
    except RuntimeError as error:
        return str(error).partition(": ")[2].split("; ")
    return []


def test_the_plan_passes_as_it_is_and_every_rule_is_tried():
    assert failures(audited()[0]) == []
    assert {rule for rule, _ in TAMPERED} | {REQUIRED} == set(RULES)


@pytest.mark.parametrize(("rule", "tamper"), TAMPERED, ids=[rule for rule, _ in TAMPERED])
def test_a_tampered_plan_is_rejected(rule, tamper):
    assert rule in failures(audited()[0], tamper)


def test_a_direct_haul_is_rejected_where_depots_are_required():
    assert failures(geoplan.load(audited()[0], {"depots.required": True})) == [REQUIRED]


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

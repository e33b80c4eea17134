"""Why a chain of several stages has no plan; and that a quick proof never rejects one that has."""

import math
import re
import time

import numpy as np
import pandas as pd
import pytest

import geoplan
from benchmarks import plain_model
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.formulation import formulate
from geoplan.network.formulation.objective import net_cost
from geoplan.network.infeasibility import (
    cleanest,
    explain,
    is_plainly_infeasible,
    is_short_in_total,
    limits,
    reduction,
    shortage,
)
from geoplan.network.infeasibility.causes import Causes
from geoplan.network.inputs import read_inputs
from geoplan.network.solve import NoPlanError
from tests.network.helpers import equator_study, seeds, solve
from tests.network.stage_studies import STAGE_FEATURES, stage_study
from tests.network.test_no_plan import HARVEST, OLD, PHASES, TOWN, refusal

# In the equator study, each of two mills has 6,000 t, and 800 t make 1 MW for the year. The site
# west is at mill A and 11.13 km from the town; east is at mill B and 55.66 km from west.
BOILER = "plants__boiler__one"
TWO_FUELS = {
    "feedstocks__husk": {"lhv_mj_per_kg": 18, "properties": {"ash": 0.2}},
    "feedstocks__straw__properties": {"ash": 0.0},
    "supply__tonnes": {"straw": 2000, "husk": 6000},
}
ASH = {
    f"{BOILER}__makes_per_t": {"ash": 0.1},
    "products__ash": {"unit": "t", "max_unsold_share": 0},
}
TAKER = {"path": TOWN, "id": "id"}
# A tonne of straw makes half a tonne of oil at east, which makes 1.25 MWh of power at west.
OIL = {
    "products__oil": {"unit": "t", "mwh_per_unit": 10},
    "plants__retort__one": {
        "capacity_t": 30_000,
        "makes_per_t": {"oil": 0.5},
        "sites": {"owned": "yes"},
    },
    f"{BOILER}__feedstocks": ["oil"],
    f"{BOILER}__sites": {"owned": "no"},
}
MOVING_OIL = OIL | {"products__oil__transport": {}}
DRYING = {
    "products__heat": {"unit": "MWh"},
    "plants__stove__one": {"capacity_t": 30_000, "makes_per_t": {"heat": 1}},
    f"{BOILER}__needs_per_t": {"heat": 1},
}
ONE_MILL = {
    "supply__path": pd.DataFrame({"id": ["A"], "lon": [10.0], "lat": [0.0]}),
    "supply__tonnes": 12_000,
    "supply__max_buyers": 1,
    "demand_scale": 1.4,
}
BUDGET = {"phases": {"2030": {"years": 10, "max_capital": 3.5e6}}}
DEPOT = {"path": TOWN.assign(id="yard"), "id": "id", "required": True}

CASES = {
    "a share in a blend": (
        TWO_FUELS | {f"{BOILER}__blend": {"husk": {"max": 0.2}}},
        ["blending"],
        [
            "At most 6.25 MW",
            "at most 20% of husk",
            "4,000 t of straw",
            "Widen plants.boiler.one.blend",
        ],
    ),
    "a property in a blend": (
        TWO_FUELS | {f"{BOILER}__blend": {"ash": {"max": 0.04}}},
        ["blending"],
        ["At most 6.25 MW", "a mean ash of at most 0.04"],
    ),
    "too few takers": (
        ASH | {"products__ash__markets": TAKER | {"max_per_year": 400}},
        ["disposal"],
        ["At most 5.00 MW", "take at most 400 t a year", "raise products.ash.markets.max_per_year"],
    ),
    "no takers": (
        ASH,
        ["disposal"],
        ["At most 0.00 MW", "Raise products.ash.max_unsold_share", "add [products.ash.markets]"],
    ),
    "takers out of reach": (
        ASH | {"products__ash__markets": TAKER, "products__ash__transport": {"max_km": 5}},
        ["reach", "disposal"],
        ["ash has no route to a market from west, east", "products.ash.transport.max_km"],
    ),
    "no transport table": (
        OIL,
        ["siting", "transport between sites"],
        ["At most 0.00 MW", "Add [products.oil.transport]", "stand at 1 of 2 sites"],
    ),
    "an intermediate out of reach": (
        OIL | {"products__oil__transport": {"max_km": 50}},
        ["siting", "transport between sites"],
        ["on 2 of the 2 trips", "max_km is 50. Raise products.oil.transport.max_km"],
    ),
    "too little fuel for a chain": (
        MOVING_OIL | {"supply__tonnes": 3000},
        ["fuel"],
        ["the 6,000 t on offer make at most 7.50 MW"],
    ),
    "a needed product": (
        DRYING,
        ["fuel", "needed products"],
        ["At most 7.50 MW", "needs 1 MWh of heat for each tonne", "plants.boiler.one.needs_per_t"],
    ),
    "a needed product out of reach": (
        DRYING
        | {"plants__stove__one__sites": {"owned": "yes"}, f"{BOILER}__sites": {"owned": "no"}}
        | {"demand_scale": 0.5},
        ["siting", "transport between sites"],
        ["At most 0.00 MW", "Add [products.heat.transport]"],
    ),
    "a filter": (
        {f"{BOILER}__sites": {"owned": "no"}, "demand_scale": 1.4},
        ["capacity", "siting"],
        ["At most 12.00 MW", "at 1 of 2 sites. Widen plants.boiler.one.sites"],
    ),
    "a count": (
        {f"{BOILER}__max_count": 1, "demand_scale": 1.4},
        ["plant count"],
        ["At most 12.00 MW", "max_count is 1. Raise plants.boiler.one.max_count"],
    ),
    "a count beside forced sites": (
        {f"{BOILER}__max_count": 1, "sites__force_open": ["west", "east"]},
        [],
        ["need 1 plant more", "plants.boiler.one.max_count is 1", "force fewer sites open"],
    ),
    "one buyer": (
        ONE_MILL,
        ["contracts"],
        ["At most 12.00 MW", "serve 1 buyer", "12,000 t", "Raise supply.max_buyers"],
    ),
    # 12 MW from west lose 11.13%, and 3 MW from east lose 66.79%.
    "losses": (
        {"transmission__loss_per_km": 0.01, "demand_scale": 1.4},
        ["losses"],
        ["At most 11.66 MW", "loses 11.1% to 66.8%", "Lower transmission.loss_per_km"],
    ),
    "connections under a budget": (
        BUDGET | {"transmission__capital_cost": 1e6},
        ["capital", "connections"],
        ["a connection costs 1,000,000", "phases.2030.max_capital", "transmission.capital_cost"],
    ),
    "depots under a budget": (
        BUDGET | {"depots": DEPOT | {"capital_cost": 1e6}},
        ["capital"],
        ["at most 3,500,000 in 2030", "a depot costs 1,000,000", "phases.2030.max_capital"],
    ),
    "a forced depot under a budget": (
        BUDGET | {"depots": DEPOT | {"capital_cost": 4e6, "force_open": ["yard"]}},
        [],
        ["costs at least 4,000,000", "500,000 short", "force fewer depots open"],
    ),
    "a depot's rate": (
        {"depots": DEPOT | {"capacity_t": 4000}},
        ["depot capacity"],
        ["At most 5.00 MW", "at most 4,000 t a year", "Raise depots.capacity_t"],
    ),
    # 250 t of oil make 625 MWh, in 181 days' share of 1,000 hours. Each site has such a store.
    "a small store": (
        MOVING_OIL | HARVEST | {"products__oil__storage": {"max_units": 250}},
        ["storage", "product storage"],
        ["At most 2.52 MW", "holds at most 250 t", "Raise products.oil.storage.max_units"],
    ),
    "no store": (
        MOVING_OIL | HARVEST,
        ["storage", "product storage"],
        ["season 'early'", "Add [products.oil.storage]"],
    ),
    "a plant that opens later": (
        {"phases": PHASES, "existing": OLD | {"opens": 2035}, "sites__max_open": 0},
        ["capacity", "opening dates"],
        ["phase 2030", "old, with 11.00 MW, will not have opened by 2030", "existing.opens"],
    ),
    "a feedstock's own reach": (
        TWO_FUELS
        | {"feedstocks__husk__transport": {"max_km": 9}, "sites__force_shut": ["east"]}
        | {f"{BOILER}__capacity_mw": 20, "demand_scale": 1.5},
        ["reach"],
        ["At most 12.50 MW", "6,000 t of husk at B", "Raise feedstocks.husk.transport.max_km"],
    ),
    "the longest drive": (
        {"transport__max_hours": 0.1, "sites__force_shut": ["east"]}
        | {"transport__truck": {"payload_t": 20, "loaded_kmh": 50}},
        ["reach"],
        ["At most 7.50 MW", "6,000 t at B", "Raise transport.max_hours"],
    ),
    "a future's set": (
        {"futures": {"usual": {}, "dry": {"set": {"supply.tonnes": 3000}}}},
        ["fuel"],
        ["future 'dry'. At most 7.50 MW", "futures.dry.set changes supply.tonnes"],
    ),
    "a phase's set": (
        {"phases": {"2030": {}, "2040": {"years": 5, "set": {"markets.min_mw": 16}}}},
        ["fuel"],
        ["phase 2040. At most 15.00 MW of the 16.00", "phases.2040.set changes markets.min_mw"],
    ),
}


def named(message):
    return re.findall("The limit is ([a-z ]+):", message)


def read(study, **changes):
    study = geoplan.load(study, {key.replace("__", "."): value for key, value in changes.items()})
    return study, read_inputs(study, Monitor()), Solver(study.solver, Monitor())


@pytest.mark.parametrize("case", CASES)
def test_the_cause_the_figure_and_the_remedy(case):
    changes, causes, says = CASES[case]
    message = refusal(**changes)
    assert named(message) == causes, message
    assert [words for words in says if words not in message] == [], message


def test_only_the_product_that_lacks_takers_is_named():
    slag = {"unit": "t", "max_unsold_share": 0, "markets": TAKER}
    made = {f"{BOILER}__makes_per_t": {"ash": 0.1, "slag": 0.1}, "products__slag": slag}
    message = refusal(**ASH | made)
    assert "products.ash" in message and "slag" not in message


def test_many_contracts_are_left_out_until_they_matter(monkeypatch):
    monkeypatch.setattr(limits, "MANY_LINK_CHOICES", 0)
    message = refusal(**ONE_MILL | {"demand_scale": 2})
    assert "Even without supply.max_buyers, at most 15.00 MW" in message
    assert named(message) == ["fuel"] and "In a plan" not in message
    message = refusal(**ONE_MILL)
    assert "At most 12.00 MW" in message and named(message) == ["contracts"]


@pytest.mark.slow
def test_a_kept_design_keeps_its_contracts(tmp_path):
    # The town's 7 MW need only mill A, so mill B has no contract.
    solve(equator_study(), supply__max_buyers=1, demand_scale=0.7).write(tmp_path / "first")
    message = refusal(supply__max_buyers=1, plan_from=str(tmp_path / "first"))
    assert "At most 7.50 MW" in message and named(message) == ["contracts"]
    assert "plan_from keeps its contracts" in message


@pytest.mark.slow
def test_a_kept_design_cannot_grow_or_connect(tmp_path):
    sizes = {
        "plants__boiler__large": {"capacity_mw": 20, "efficiency": 0.25, "capital_cost": 4e6},
        f"{BOILER}__grows_to": "large",
        "transmission__capital_cost": 1e6,
        "demand_scale": 1.3,
    }
    first = solve(equator_study(), **sizes)
    assert first.summary["demand_headroom"] == pytest.approx(1.3)
    first.write(tmp_path / "first")
    kept = sizes | {"plan_from": str(tmp_path / "first")}
    assert "At most 13.00 MW" in refusal(**kept | {"demand_scale": 1.4})
    towns = pd.concat([TOWN, TOWN.assign(id="village")])
    message = refusal(**kept | {"markets__path": towns, "demand_scale": 0.5})
    assert "village is short by 5.00 MW" in message and "plan_from has 1 connection." in message


@pytest.mark.parametrize(
    "changes",
    [
        # The second stage makes more energy than the straw holds.
        MOVING_OIL | {"products__oil__mwh_per_unit": 100, "supply__tonnes": 500},
        # Only east has supply in reach, and only west has a line to the town.
        MOVING_OIL
        | {"supply__filter": {"id": "B"}, "supply__tonnes": 9000}
        | {"transport__max_km": 9, "transmission__max_km": 20},
        # Oil that is made again from tar doubles what the straw gives at first.
        MOVING_OIL
        | {"products__tar": {"unit": "t"}, f"{BOILER}__makes_per_t": {"tar": 0.5}}
        | {
            "plants__still__one": {
                "capacity_t": 9e3,
                "feedstocks": ["tar"],
                "makes_per_t": {"oil": 1},
            }
        }
        | {"supply__tonnes": 2020},
        # The press could not keep up with the early months, but for the store.
        {"seasons": HARVEST["seasons"], "products__pellets": {"unit": "t", "storage": {}}}
        | {
            "products__pellets__markets": TAKER
            | {"min_per_year": 1900, "profile": [1] * 6 + [0] * 6}
        }
        | {"plants__press__one": {"capacity_t": 1000, "makes_per_t": {"pellets": 1}}},
        # As one supply point, the two mills could serve only one of the two plants.
        {"supply__max_buyers": 1, "demand_scale": 1.4},
        # The two sites look alike, but only the second may have the plant that is large enough.
        {
            "plants__boiler__large": {
                "capacity_mw": 20,
                "efficiency": 0.25,
                "sites": {"owned": "yes"},
            }
        }
        | {"sites__max_open": 1, "demand_scale": 1.4},
        # The two depots look alike, but neither is large enough alone.
        {"depots": DEPOT | {"path": pd.concat([TOWN, TOWN.assign(id="yard")]), "capacity_t": 5000}},
        # Only a size that has grown is large enough.
        {
            "plants__boiler__large": {
                "capacity_mw": 20,
                "efficiency": 0.25,
                "sites": {"owned": "yes"},
            }
        }
        | {f"{BOILER}__grows_to": "large", "sites__force_shut": ["east"], "demand_scale": 1.4},
    ],
)
@pytest.mark.slow
def test_no_quick_proof_rejects_these_studies(changes):
    _, inputs, solver = read(equator_study(), **changes)
    assert not is_plainly_infeasible(inputs.problem, solver)
    assert solve(equator_study(), **changes).summary["status"] == "optimal"


def firm_study(seed):
    """All demand must be met, so that about half of these have no plan."""
    study, rng = stage_study(seed), np.random.default_rng([seed, 9])
    study["markets"].pop("shortfall_cost_per_mwh", None)
    for product in study.get("products", {}).values():
        product.get("markets", {}).pop("shortfall_cost_per_unit", None)
    return study | {"demand_scale": study.get("demand_scale", 1) * rng.uniform(0.5, 2.5)}


@pytest.mark.parametrize("seed", seeds([0, 2, 5], [1, 3, 4, *range(6, 36)]))
def test_the_quick_proofs_agree_with_the_plain_model(seed, monkeypatch):
    keys = firm_study(seed)
    has_a_plan = math.isfinite(plain_model.solve(keys, gap=0.5).value)
    study, inputs, solver = read(keys)
    if has_a_plan:
        assert not is_short_in_total(inputs.problem)
        assert not is_plainly_infeasible(inputs.problem, solver)
    else:
        # Every limit is blamed, so that each of their sentences is written.
        monkeypatch.setattr(Causes, "limits", lambda own, *_: [*limits.lifted(own.problem, None)])
        monkeypatch.setattr(Causes, "parts", lambda *_: {})
        failure = NoPlanError(inputs.problem, None, proven=False, scripted=False)
        error = explain(study, inputs, failure, solver)
        assert isinstance(error, geoplan.InfeasibleError)
        assert not re.search(r"\b(inf|nan)\b|: \.|\. \.", str(error)), error


@pytest.mark.parametrize("seed", seeds([0, 2], range(3, 16)))
def test_merging_places_changes_no_shortage(seed, monkeypatch):
    _, inputs, solver = read(firm_study(seed), demand_scale=5)
    problem = inputs.problem

    def totals():
        requirements = shortage.requirements(problem, None)
        found = (shortage.least_shortage(problem, None, one, solver) for one in requirements)
        return [one.total if one else math.inf for one in found]

    merged = totals()
    monkeypatch.setattr(reduction, "KNOWN_RULES", set())
    assert merged == pytest.approx(totals(), rel=1e-4, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_the_cleanest_plan_counts_no_money(seed):
    older = ["seasons", "depots", "existing", "selling"]
    problem = read(stage_study(seed, [*older, *STAGE_FEATURES]), carbon=None)[1].problem
    assert net_cost(formulate(problem).model, problem).any()
    free = cleanest._without_money(problem)
    model = formulate(free).model
    program = model.to_program(net_cost(model, free).sum(axis=0))
    links = program.incidence(program.links(program.is_total))[0]
    assert not program.base.cost[~program.is_total].any()
    assert not (program.base.cost @ links).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"supply__tonnes": 10}, "fuel"),
        ({"sites__max_open": 2}, "capacity"),
        (BUDGET, "capital"),
        # The 17 plants that are needed cost 51,000,000, and each of the 20 towns needs a line.
        ({"phases": {"2030": {"years": 10, "max_capital": 52e6}}}, "connections"),
        ({"supply__tonnes": "uneven"}, "contracts"),
    ],
)
def test_a_large_study_with_contracts_and_connections_is_explained_soon(changes, cause):
    rng = np.random.default_rng(0)

    def places(count):
        lon, lat = rng.uniform(10, 12, count), rng.uniform(0, 2, count)
        return pd.DataFrame({"id": range(count), "lon": lon, "lat": lat})

    large = {
        "supply__path": places(300).assign(uneven=[60_000] * 3 + [10] * 297),
        "sites__path": places(100),
        "markets__path": places(20),
    }
    large |= {"supply__max_buyers": 1, "transmission__capital_cost": 1e5, "transport__max_km": 150}
    study, inputs, solver = read(equator_study(), **large | changes)
    started = time.monotonic()
    failure = NoPlanError(inputs.problem, None, proven=True, scripted=False)
    assert cause in named(str(explain(study, inputs, failure, solver)))
    assert time.monotonic() - started < 30

"""What the planner is told when there is no plan, or the search is cut short."""

import re
import signal
import time
from dataclasses import replace

import highspy
import pandas as pd
import pytest

import geoplan
from geoplan.network.formulation.rules import RULES, Rule
from geoplan.network.infeasibility import cleanest, shortage
from geoplan.network.infeasibility.facts import Facts
from geoplan.network.infeasibility.limits import LIFTS
from geoplan.network.search import parameters
from geoplan.network.search.incumbent import Incumbent
from geoplan.network.solve.task import Task
from geoplan.study.examples import examples
from tests.network.helpers import equator_study, random_study, solve

RECEIVING = {"plants": None, "markets": None, "transmission": None, "supply__collect_share": 1}
WET = {
    "feedstocks__husk": {"lhv_mj_per_kg": 5},
    "supply__tonnes": {"straw": 6000, "husk": 6000},
    "plants__boiler__one__feedstocks": ["straw"],
}
# The two mills' 12,000 t make 15 MW for the year, and the town takes 10 MW.
HALVES = {"seasons": {"early": [1, 2, 3, 4, 5, 6], "late": [7, 8, 9, 10, 11, 12]}}
HARVEST = HALVES | {"feedstocks__straw__harvest_months": [7, 8]}
TOWN = pd.DataFrame({"id": ["town"], "lon": [9.9], "lat": [0.0]})
HEAT = {
    "plants__boiler__one__makes_per_mwh": {"heat": 0.5},
    "products": {
        "heat": {"unit": "MWh", "markets": {"path": TOWN, "id": "id", "min_per_year": 40_000}}
    },
}
OLD = {"path": TOWN.assign(id="old"), "id": "id", "capacity_mw": 11, "efficiency": 0.25}
PHASES = {"2030": {}, "2040": {"years": 10}}
CLOSING = {"phases": PHASES, "existing": OLD | {"closes": 2035}, "sites__max_open": 0}
GROWING = {
    "2030": {"max_capital": 4e6},
    "2040": {"years": 5, "max_capital": 0, "demand_scale": 1.4},
}
DIRTY = {"feedstocks__straw__co2_kg_per_t": 100}


def refusal(study=None, **changes):
    with pytest.raises(geoplan.InfeasibleError) as error:
        solve(study or equator_study(), **changes)
    return str(error.value)


@pytest.mark.parametrize("small_arcs", [0, 1000])
@pytest.mark.parametrize(
    ("changes", "limit", "says"),
    [
        ({"demand_scale": 2}, "fuel", "town is short by 5.00 MW"),
        ({"demand_scale": 1.4, "sites__max_open": 1}, "capacity", "short by 2.00 MW"),
        ({"sites__max_intake_t": 2000}, "capacity", "short by 5.00 MW"),
        ({"transport__max_km": 9, "sites__force_shut": ["east"]}, "reach", "6,000 t at B"),
        ({"transmission__max_km": 5}, "reach", "has a line to town"),
        (
            {"plants__boiler__one__min_load": 0.9, "markets__max_mw": 10},
            "minimum load",
            "short by 10.00 MW",
        ),
        ({"supply__collect_share": 1, "markets__max_mw": 10}, "demand", "4,000 t short"),
        (RECEIVING | {"sites__max_intake_t": 5000}, "capacity", "2,000 t short"),
        ({"sites__force_shut": ["west", "east"]}, "capacity", "0 of 2 sites can be open"),
        ({"demand_scale": 1.5003}, "fuel", "0.003 MW short"),
        (WET | {"supply__collect_share": 0.9}, "acceptance", "12,000 t of husk"),
        ({"futures": {"a": {}, "dry": {"supply_scale": 0.5}}}, "fuel", "future 'dry'"),
        (HARVEST, "storage", "season 'early'. At most 0.00 MW of the 10.00 MW"),
        # 1,000 t make 1,250 MWh, in 181 days' share of 1,000 hours.
        (HARVEST | {"sites__storage": {"max_t": 500}}, "storage", "At most 2.52 MW of"),
        (HEAT, "fuel", "30,000 MWh of the 40,000 MWh a year of heat demanded"),
        ({"phases": GROWING}, "capital", "phase 2040. At most 12.00 MW of the 14.00 MW"),
        (CLOSING, ["capacity", "closing plants"], "old, with 11.00 MW, will have closed by 2040"),
        (
            {"existing": OLD | {"min_load": 1}, "markets__max_mw": 10},
            "demand",
            "old is 1.00 MW short of 11.00 MW",
        ),
        (
            {"phases": GROWING, "sites__force_open": ["west", "east"]},
            [],
            "phases.2030.max_capital is 4,000,000, which is 2,000,000 short",
        ),
    ],
)
def test_the_limit_is_named_with_numbers(changes, limit, says, small_arcs, monkeypatch):
    monkeypatch.setattr(parameters, "SMALL_LINKS", small_arcs)
    message = refusal(**changes)
    named = re.findall("The limit is ([a-z ]+):", message)
    assert named == ([limit] if isinstance(limit, str) else limit)
    assert says in message
    given = " ".join(changes) + str(list(changes.values()))
    for key in ("max_km", "max_open", "max_intake_t", "max_mw", "min_load", "force_shut", "matrix"):
        assert key in given or key not in message


def test_futures_that_no_one_design_serves():
    futures = {"low": {"demand_scale": 0.6}, "high": {"demand_scale": 1.4}}
    message = refusal(futures=futures, markets__max_mw=10, plants__boiler__one__min_load=0.4)
    assert "no one design serves them all" in message
    assert "future 'high'. At most 12.00 MW of the 14.00 MW" in message
    assert "The limit is minimum load" in message


def test_no_limit_is_blamed_for_certain_beside_an_unknown_rule(monkeypatch):
    def one_plant(model, problem, choices, flows):
        model.constrain("one_plant", model.every("phase"), choices.plants, upper=1)

    monkeypatch.setitem(RULES, "one plant", Rule(one_plant))
    message = refusal(demand_scale=1.4)
    assert "2.00 MW short" in message
    assert "the rule 'one plant'" in message
    assert "The limit is" not in message


def test_a_new_rule_with_a_way_to_lift_it_is_blamed(monkeypatch):
    def one_plant(model, problem, choices, flows):
        if problem.sites.max_open is None:
            model.constrain("one_plant", model.every("phase"), choices.plants, upper=1)

    def lifted(problem):
        return replace(problem, sites=replace(problem.sites, max_open=2))

    monkeypatch.setitem(RULES, "one plant", Rule(one_plant))
    monkeypatch.setitem(LIFTS, "one plant", lifted)
    monkeypatch.setattr(Facts, "_one_plant", lambda _: "allow two", raising=False)
    message = refusal(demand_scale=1.4)
    assert "The limit is one plant: allow two." in message
    assert "not eased" not in message


@pytest.mark.slow
def test_a_kept_design_that_falls_short(tmp_path):
    solve(equator_study()).write(tmp_path / "first")
    message = refusal(plan_from=str(tmp_path / "first"), demand_scale=1.4)
    assert "2.00 MW short" in message
    assert "Remove plan_from" in message


def test_places_are_named_by_their_labels():
    message = refusal(transport__max_km=9, sites__force_shut=["east"], supply__label="owner")
    assert "6,000 t at South (B)" in message


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    ("changes", "says", "least_t"),
    [
        # 10 MW take 8,000 t, at 100 kg each.
        ({"carbon__max_t": 500}, "carbon.max_t is 500 t", 800),
        (
            {"phases": {"2030": {"max_co2_t": 900}, "2040": {"years": 5, "max_co2_t": 700}}},
            "phases.2040.max_co2_t is 700 t",
            800,
        ),
        ({"carbon__max_t": -1e4, "markets__avoided_co2_kg_per_mwh": 500}, "-10,000 t", -6300),
    ],
)
def test_a_cap_out_of_reach_gives_the_least_that_can_be_met(
    changes, says, least_t, large, monkeypatch
):
    if large:
        monkeypatch.setattr(cleanest, "LARGE_ARCS", 0)
        monkeypatch.setattr(parameters, "SMALL_LINKS", 0)
    message = refusal(**DIRTY, **changes)
    assert says in message
    assert f"the least {'found' if large else 'that can be met'} is {least_t:,} t" in message


def test_the_least_cap_is_that_of_the_worst_future():
    futures = {"a": {}, "b": {"demand_scale": 1.2}}
    assert "can be met is 960 t" in refusal(**DIRTY, carbon__max_t=500, futures=futures)


def test_a_study_too_large_for_the_solver_is_explained_by_its_sums(monkeypatch):
    monkeypatch.setattr(shortage, "MOST_ARCS", 0)
    message = refusal(demand_scale=1.6)
    assert "The demand is 16.00 MW" in message
    assert "make at most 15.00 MW" in message


def test_a_split_road_network_is_named_and_no_absent_key_is(tmp_path):
    nodes = "".join(f'<node id="{n}" lat="0" lon="{10 + (n - 1) / 6}"/>' for n in (1, 2, 3, 4))
    road, shut = '<tag k="highway" v="primary"/>', '<tag k="motor_vehicle" v="no"/>'
    ways = "".join(
        f'<way id="{n}"><nd ref="{n}"/><nd ref="{n + 1}"/>{road}{shut * (n == 2)}</way>'
        for n in (1, 2, 3)
    )
    (tmp_path / "roads.osm").write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
    roads = {"cost_per_t_km": 1, "roads": str(tmp_path / "roads.osm")}
    message = refusal(**RECEIVING, sites__max_open=1, transport=roads)
    assert "2 separate networks" in message
    assert "way 2" in message
    assert "sites.max_open" in message
    assert not re.search("max_km|plants|max_intake_t", message)


def test_a_plain_shortage_ends_the_search_before_the_whole_model_is_built(monkeypatch):
    monkeypatch.setattr(parameters, "SMALL_LINKS", 0)
    monkeypatch.setattr("geoplan.network.search.strategy.solve_whole", None)
    with pytest.raises(geoplan.InfeasibleError, match="no site with fuel has a line to"):
        geoplan.run(geoplan.load(examples()["johor"], {"transmission.max_km": 12}))


def test_no_plan_exits_3_and_writes_nothing(cli, tmp_path):
    ended = cli("run", examples()["iskandar"], "--set", "demand_scale=2", "--out", tmp_path / "out")
    assert ended.code == 3
    assert "136.00 MW demanded" in ended.err
    assert list(tmp_path.iterdir()) == []


def test_no_time_exits_4(cli, tmp_path):
    ended = cli(
        "run", examples()["iskandar"], "--set", "solver.time_limit_s=1e-9", "--out", tmp_path
    )
    assert ended.code == 4
    assert "solver.time_limit_s" in ended.err


@pytest.mark.parametrize("futures", [False, pytest.param("regret", marks=pytest.mark.slow)])
@pytest.mark.parametrize("status", ["interrupted", "time_limit"])
def test_a_search_cut_short_keeps_its_best_plan(status, futures, monkeypatch):
    study = random_study(10, supply=14, sites=8, futures=futures)
    offer = Incumbent.offer

    def stop_at_the_first_plan(state, candidate):
        solution = offer(state, candidate)
        whole = state.limits.explain  # the futures' own searches come first
        if state.best and whole and not state.solver.stopped:
            if status == "interrupted":
                signal.raise_signal(signal.SIGINT)
            else:
                state.solver.deadline = 0
        return solution

    monkeypatch.setattr(parameters, "SMALL_LINKS", 0)
    monkeypatch.setattr(Incumbent, "offer", stop_at_the_first_plan)
    summary = solve(study).summary
    assert summary["status"] == status
    assert summary["gap"] > 0
    assert "best plan so far" in " ".join(summary["warnings"])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("way", ["time_limit", "interrupted"])
def test_no_solve_starts_once_the_grace_after_a_stop_is_over(way, monkeypatch):
    """Completing a first plan once ran without any limit."""
    study, run, late = random_study(10, supply=14, sites=8, futures="regret"), highspy.Highs.run, []
    complete = Task.complete

    def stop_before_the_first_plan(task, values, solver, likely):
        if not late:
            late.append("stopped")
            monkeypatch.setattr(
                highspy.Highs, "run", lambda highs: late.append("ran") or run(highs)
            )
            solver.monitor.interrupted = way == "interrupted"
            monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 1e4)
        return complete(task, values, solver, likely)

    monkeypatch.setattr(parameters, "GRACE_S", 0)
    monkeypatch.setattr(Task, "complete", stop_before_the_first_plan)
    limit = {"solver__time_limit_s": 1000} if way == "time_limit" else {}
    with pytest.raises(geoplan.TimeLimitError if limit else KeyboardInterrupt):
        solve(study, solver__threads=1, **limit)
    assert late == ["stopped"]

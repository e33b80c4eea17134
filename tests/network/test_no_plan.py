"""What the planner is told when there is no plan, or the search is cut short."""

import re
import signal

import pytest

import geoplan
from geoplan.network import search
from geoplan.network.incumbent import Incumbent
from geoplan.study.examples import examples
from tests.network.helpers import equator_study, random_study, solve

RECEIVING = {"plants": None, "markets": None, "transmission": None, "supply__collect_share": 1}
WET = {
    "feedstocks__husk": {"lhv_mj_per_kg": 5},
    "supply__tonnes": {"straw": 6000, "husk": 6000},
    "plants__boiler__one__feedstocks": ["straw"],
}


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
    ],
)
def test_the_limit_is_named_with_numbers(changes, limit, says, small_arcs, monkeypatch):
    monkeypatch.setattr(search, "SMALL_ARCS", small_arcs)
    with pytest.raises(geoplan.InfeasibleError) as error:
        solve(equator_study(), **changes)
    assert re.findall("The limit is ([a-z ]+):", str(error.value)) == [limit]
    assert says in str(error.value)


def test_a_plain_shortage_ends_the_search_before_the_whole_model_is_built(monkeypatch):
    monkeypatch.setattr(search, "solve_whole", None)
    monkeypatch.setattr(search, "solve_kernel", None)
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


@pytest.mark.parametrize("futures", [False, "regret"])
@pytest.mark.parametrize("status", ["interrupted", "time_limit"])
def test_a_search_cut_short_keeps_its_best_plan(status, futures, monkeypatch):
    study = random_study(10, supply=14, sites=8, futures=futures)
    offer = Incumbent.offer

    def stop_at_the_first_plan(state, design):
        solution = offer(state, design)
        if state.best and len(state.futures) == (3 if futures else 1) and not state.solver.stopped:
            if status == "interrupted":
                signal.raise_signal(signal.SIGINT)
            else:
                state.solver.deadline = 0
        return solution

    monkeypatch.setattr(search, "SMALL_ARCS", 0)
    monkeypatch.setattr(Incumbent, "offer", stop_at_the_first_plan)
    summary = solve(study).summary
    assert summary["status"] == status
    assert summary["gap"] > 0
    assert "best plan so far" in " ".join(summary["warnings"])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

"""Applying one scenario of a study, and the faults of any."""

import json

import pandas as pd
import pytest
from pytest import approx

import geoplan
from geoplan import InputError
from tests.mix.helpers import SMALL
from tests.report.helpers import text_of
from tests.sweep.helpers import write_one_plant


@pytest.mark.slow
def test_a_run_plans_one_scenario_and_says_which(tmp_path, cli):
    study = write_one_plant(tmp_path)
    assert cli("run", study, "--scenario", "auction").code == 0
    summary = json.loads((tmp_path / "results" / "summary.json").read_bytes())
    assert summary["net_cost"] == approx(-327_990, abs=1)
    said = text_of((tmp_path / "results" / "report.html").read_text("utf-8"))
    assert "auction" in said and "Power is sold at auction" in said
    assert geoplan.load(summary["study"]).markets.price_per_mwh == 95


def test_overrides_come_after_the_scenario(tmp_path):
    study = write_one_plant(tmp_path)
    for source in (study, geoplan.load(study)):
        loaded = geoplan.load(source, {"markets.price_per_mwh": 80}, scenario="no_support")
        assert (loaded.markets.price_per_mwh, loaded.finance.grant_share) == (80, 0)
        assert loaded.finance.discount_rate == 0.08  # a key without quotes leaves its table whole
        assert geoplan.load(source, scenario="base").markets.price_per_mwh == 110


def test_paths_start_from_the_studys_folder(tmp_path, monkeypatch):
    study = write_one_plant(tmp_path / "a", '[scenarios.far]\nset = { "sites.path" = "far.csv" }')
    monkeypatch.chdir(tmp_path)
    loaded = geoplan.load("a")  # a file that only a scenario reads may be yet to come
    with pytest.raises(InputError, match=r"scenarios\.far\.set, sites\.path: there is no file far"):
        geoplan.check(loaded)
    (study.parent / "far.csv").write_text("id,longitude,latitude\nfar,21.6,45.5\n")
    monkeypatch.chdir(tmp_path.parent)
    for source in (study, loaded, geoplan.load(loaded, {"name": "Other"})):
        assert geoplan.load(source, scenario="far").sites.path == study.parent / "far.csv"


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ('x.set."markets.prise_per_mwh" = 1', r"x\.set, markets\.prise_per_mwh: unknown key\. Use"),
        ('x.set."finance.grant_share" = 40', r"x\.set, finance\.grant_share: 40 is above 1"),
        ('x.set."name.first" = 1', r"x\.set, name\.first: 'first' cannot be set inside"),
        ('x.set.kind = "mix"', r"x\.set, kind: a scenario cannot change this key"),
        ("x.demand_scale = 2", r"scenarios\.x\.demand_scale: unknown key"),
        ("x.set = 3", r"scenarios\.x\.set: 3 is not allowed"),
        ("Base.set.demand_scale = 2", "'Base' is what a comparison calls the study itself"),
        ('" ".set.demand_scale = 2', "cannot be a scenario's name"),
    ],
)
def test_a_fault_in_any_scenario_is_named(tmp_path, table, said):
    with pytest.raises(InputError, match=said) as error:
        geoplan.load(write_one_plant(tmp_path, f"[scenarios]\n{table}"))
    assert len(error.value.problems) == 1


def test_a_fault_of_the_study_is_not_laid_on_its_scenarios(tmp_path):
    with pytest.raises(InputError) as error:
        geoplan.load(write_one_plant(tmp_path, "[solver]\ngap = -1"), scenario="auction")
    assert [one.place for one in error.value.problems] == [f"{tmp_path / 'study.toml'}, solver.gap"]


def test_an_override_that_does_not_suit_a_scenario_stops_no_other_run(tmp_path):
    assert geoplan.load(write_one_plant(tmp_path), {"markets": None}).markets is None


@pytest.mark.parametrize("command", [["run"], ["check"], ["export", "model.lp"]])
def test_an_unknown_scenario(tmp_path, cli, command):
    ended = cli(command[0], write_one_plant(tmp_path), *command[1:], "--scenario", "auktion")
    assert ended.code == 2
    assert "there is no scenario 'auktion'" in ended.err and "'auction'" in ended.err


def test_check_reads_the_layers_of_every_scenario(tmp_path, cli):
    study = write_one_plant(tmp_path, '[scenarios.dry]\nset = { "supply.tonnes" = "dry_t" }')
    ended = cli("check", study)
    assert ended.code == 2 and "scenarios.dry, " in ended.err and "dry_t" in ended.err
    assert cli("check", study, "--scenario", "auction").code == 0


def test_a_scripts_scenario_may_remove_a_key_and_hold_a_frame():
    fleet = {"path": pd.DataFrame({"kind": ["gas"]}), "technology": "kind", "capacity_mw": 5}
    scenarios = {"new": {"set": {"standing": None, "fleet": fleet}}}
    study = geoplan.load(SMALL | {"scenarios": scenarios})
    assert geoplan.run(study).summary["total_cost"] == approx(100 * 200_000)
    # 95 MW of new gas plants cost 100,000 a year for each MW.
    cost = geoplan.run(geoplan.load(study, scenario="new")).summary["total_cost"]
    assert cost == approx(100 * 200_000 + 95 * 100_000)

"""What a comparison writes, says, reuses and refuses. Most runs happen in this process."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import pandas as pd
import pytest
from pytest import approx

import geoplan
from geoplan import InputError
from geoplan.core.monitor import Monitor
from geoplan.sweeps import job
from geoplan.sweeps.comparing import compare_scenarios
from tests.browser import chromium
from tests.mix.helpers import SMALL
from tests.output.test_qgis import open_cleanly
from tests.report.helpers import text_of
from tests.sweep.helpers import After, run_in_this_process, run_sweep, write_one_plant

STORED = Path(__file__).parents[1] / "format1" / "studies" / "stored"
ODD_NAME = "=../<b>Ça & là</b>"


def page_of(folder):
    return text_of((folder / "compare.html").read_text("utf-8"))


def cross_of(folder):
    return pd.read_csv(folder / "cross.csv").set_index(["design", "scenario"])["net_cost"]


@pytest.fixture(scope="module")
def one_plant(tmp_path_factory):
    study = write_one_plant(tmp_path_factory.mktemp("one-plant"))
    with pytest.MonkeyPatch.context() as patch:
        run_in_this_process(patch)
        compared = geoplan.compare(study, out=study.parent / "results")
    return SimpleNamespace(study=study, out=study.parent / "results", compared=compared)


@pytest.fixture
def again(one_plant, tmp_path):
    """A copy of that study with its finished comparison."""
    return shutil.copytree(one_plant.study.parent, tmp_path / "study") / "study.toml"


@pytest.fixture
def planned(monkeypatch):
    """The scenario of each job, with the number of designs that it runs."""
    jobs, perform = [], job.perform

    def spy(one):
        jobs.append((one.study._scenario[0] if one.study._scenario else "base", len(one.designs)))
        return perform(one)

    run_in_this_process(monkeypatch)
    monkeypatch.setattr(job, "perform", spy)
    return jobs


@pytest.mark.slow
def test_the_figures_of_one_plant(one_plant):
    # At 110 the plant earns 1,227,990. It sells 60,000 MWh, and the grant is worth 305,557 a year.
    table = pd.read_csv(one_plant.out / "compare.csv").set_index("scenario")
    expected = {"base": -1_227_990, "auction": -327_990, "no_support": 0}
    assert table["net_cost"].to_dict() == approx(expected, abs=1)
    assert table["revenue"].tolist() == approx([7_600_000, 6_700_000, 0])
    cross = cross_of(one_plant.out)
    assert len(cross) == 9
    assert cross["base"].to_dict() == approx(expected | {"no_support": 1_477_566}, abs=1)
    assert cross["no_support"].tolist() == [0, 0, 0]
    changes = pd.read_csv(one_plant.out / "changes.csv")
    columns = ["scenario", "site_id", "technology", "change", "base_capacity", "capacity"]
    assert changes[columns].to_numpy().tolist() == [
        ["auction", "mill", "boiler", "same", 8, 8],
        ["no_support", "mill", "boiler", "dropped", 8, 0],
    ]
    layer = gpd.read_file(one_plant.out / "compare.gpkg", layer="changes")
    assert (layer["change"].tolist(), layer.geometry.x[0]) == (["same", "dropped"], 21.5)
    assert one_plant.compared.results["auction"].summary["scenario"] == "auction"


@pytest.mark.slow
def test_the_page_of_one_plant(one_plant):
    said = page_of(one_plant.out)
    assert "In “auction”, a change is not needed" in said and said.count("not needed") == 1
    assert "The plan of “no_support” builds nothing." in said
    assert "run in “no_support”, would have a net cost of 1.48 million EUR a year" in said
    assert "110 EUR per MWh 95 EUR per MWh 70 EUR per MWh" in said
    assert "discount" not in said and str(one_plant.study.parent) not in said


@pytest.mark.slow
def test_nothing_is_solved_again(again, one_plant, planned, cli):
    assert cli("compare", again).code == 0
    assert planned == []
    assert cross_of(again.parent / "results").equals(cross_of(one_plant.out))


@pytest.mark.slow
def test_a_new_scenario_is_all_that_is_solved_and_its_name_stays_text(again, planned):
    out = again.parent / "results"
    run_sweep(again, "demand_scale=1")  # which shares the folder
    with again.open("a", encoding="utf-8") as file:
        file.write(f'[scenarios."{ODD_NAME}"]\nset = {{ "markets.price_per_mwh" = 100 }}\n')
    planned.clear()
    table = geoplan.compare(again, out=out).table
    others = [(name, 1) for name in ("base", "auction", "no_support")]
    assert sorted(planned) == sorted([(ODD_NAME, 0), (ODD_NAME, 3), *others])
    assert table["net_cost"].iloc[-1] == approx(-627_990, abs=1)
    assert (out / table["folder"].iloc[-1]).resolve().parent == out.resolve()
    assert pd.read_csv(out / "compare.csv")["scenario"].iloc[-1] == f"'{ODD_NAME}"
    assert "<b>" not in (out / "compare.html").read_text("utf-8") and ODD_NAME in page_of(out)
    planned.clear()
    run_sweep(again, "demand_scale=1")
    assert planned == [] and (out / "scenario=auction" / "report.html").is_file()


@pytest.mark.slow
def test_scenarios_that_fail_do_not_lose_the_others(again, planned, monkeypatch, cli):
    with again.open("a") as file:
        file.write('[scenarios.greedy]\nset = { "markets.min_mw" = 9 }\n')
        file.write('[scenarios.crash]\nset = { name = "crash", "markets.price_per_mwh" = 120 }\n')
        file.write('[scenarios.late]\nset = { name = "late" }\n')
    solve = job.solve

    def failing(study, monitor):
        if error := {"crash": ZeroDivisionError, "late": geoplan.TimeLimitError}.get(study.name):
            raise error("It went wrong.")
        return solve(study, monitor)

    monkeypatch.setattr(job, "solve", failing)
    assert cli("compare", again).code == 1
    out = again.parent / "results"
    statuses = pd.read_csv(out / "compare.csv")["status"].tolist()
    assert statuses == [*["optimal"] * 3, "infeasible", "failed", "failed"]
    cross, said = cross_of(out), page_of(out)
    assert cross["base", "crash"] == approx(-1_827_990, abs=1)
    assert cross["crash"].isna().all() and pd.isna(cross["base", "greedy"])
    assert "The design of “base” cannot be run in “greedy”." in said
    assert "The run of “crash” ended without a plan." in said and "plan_from" not in said


@pytest.mark.slow
def test_a_comparison_that_is_stopped_resumes(again, planned):
    def stop():
        raise KeyboardInterrupt

    study, out = geoplan.load(again), again.parent / "results"
    with closing(sqlite3.connect(out / "scenario=auction" / "plan.gpkg")) as plan, plan:
        plan.execute("DELETE FROM plants")  # so this run is no longer current
    (out / ".geoplan-cross.json").unlink()
    stopped = compare_scenarios(study, out, None, None, After(2, stop))
    assert (stopped.exit_code, planned) == (130, [])
    assert "It is not known how the design of “base” would fare" in page_of(out)
    ended = compare_scenarios(study, out, None, None, Monitor())
    assert ended.exit_code == 0 and ended.cross["net_cost"].notna().all()
    assert [name for name, designs in planned if not designs] == ["auction"]
    assert len(list(out.glob("scenario=auction/plan*.gpkg"))) == 2


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ('"supply.tonnes" = "dry_t"', r"scenarios\.odd, .*dry_t"),
        ('"sites.path" = "none.csv"', r"scenarios\.odd\.set, sites\.path: there is no file"),
        ('currency = "USD"', r"scenarios\.odd\.set, currency: sums in different currencies"),
    ],
)
def test_bad_input_in_one_scenario_is_raised_before_any_run(tmp_path, planned, setting, said):
    study = write_one_plant(tmp_path, f"[scenarios.odd]\nset = {{ {setting} }}")
    with pytest.raises(InputError, match=said):
        geoplan.compare(study, out=tmp_path / "out")
    assert planned == [] and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("given", "options", "said"),
    [
        (SMALL, {}, "this study has no scenarios"),
        ([STORED / "plain"], {}, "there is nothing to compare this with"),
        ([STORED / "plain", 7], {}, "7 is not a result"),
        ([STORED / "plain", STORED / "sweep"], {}, "holds a sweep"),
        ([STORED / "plain", STORED / "mix"], {}, "mix: this is a mix result, and plain is a netw"),
        ([STORED / "regret", STORED / "fuzzy"], {}, "fuzzy: its money is in no named currency"),
        ([STORED / "plain"] * 2, {"workers": 2}, "^workers: stored results are not solved again"),
    ],
)
def test_what_cannot_be_compared(given, options, said):
    with pytest.raises(InputError, match=said):
        geoplan.compare(given, **options)


@pytest.mark.slow
def test_results_of_the_first_release_beside_new_ones(one_plant, tmp_path, cli):
    folders = [STORED / "futures", STORED / "plain", one_plant.out / "scenario=auction"]
    assert cli("compare", *folders, "--out", tmp_path).code == 0
    table = pd.read_csv(tmp_path / "compare.csv")
    assert table["scenario"].tolist() == ["futures", "plain", "auction"]
    costs = [json.loads((one / "summary.json").read_bytes())["total_cost"] for one in folders[:2]]
    assert table["net_cost"].tolist() == approx([*costs, -327_990], abs=1)
    changes = pd.read_csv(tmp_path / "changes.csv").query("scenario == 'plain'")
    assert dict(zip(changes["technology"], changes["change"], strict=True)) == {
        "boiler": "same",
        "depot": "dropped",
    }
    said = page_of(tmp_path)
    assert "“futures” has a mean net cost over the futures of 3.26 million EUR a year" in said
    assert "not needed" not in said and not (tmp_path / "cross.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mix", "trigen", "regret", "fuzzy"])
def test_a_stored_result_of_each_kind_is_the_same_as_itself(name, tmp_path):
    compared = geoplan.compare({"a": STORED / name, "b": geoplan.read(STORED / name)}, out=tmp_path)
    assert set(compared.changes["change"]) == {"same"} and compared.cross is None
    assert "have the same keys" in page_of(tmp_path)


@pytest.mark.slow
def test_the_figures_of_an_edited_plan_are_those_before_the_edit(again, tmp_path):
    first, edited = (again.parent / "results" / f"scenario={one}" for one in ("base", "auction"))
    plants = gpd.read_file(edited / "plan.gpkg", layer="plants")
    plants.assign(capacity_mw=4.0).to_file(edited / "plan.gpkg", layer="plants")
    geoplan.compare({"a": first, "b": edited}, out=tmp_path / "page")
    said = page_of(tmp_path / "page")
    assert "Before its layers were edited, “b” had a net cost of −328,000" in said
    assert "Serious warning for “b”" in said and "Serious warning for “a”" not in said
    assert "Costs: capital annuity" in said


@pytest.mark.slow
def test_a_scenario_that_keeps_a_given_plan_does_not_say_that_none_is_better(again, planned):
    study = geoplan.load(again, {"plan_from": again.parent / "results" / "scenario=base"})
    geoplan.compare(study, out=again.parent / "given")
    said = page_of(again.parent / "given")
    assert "not needed" not in said and "was not freely chosen" in said


def test_results_in_folders_of_one_name_are_told_apart(tmp_path):
    folders = [shutil.copytree(STORED / "plain", tmp_path / one / "results") for one in "ab"]
    assert list(geoplan.compare(folders).results) == ["a/results", "b/results"]


@pytest.mark.slow
def test_the_page_fits_a_phone_and_asks_nothing_of_the_network(one_plant):
    page = one_plant.out / "compare.html"
    with chromium() as browser:
        browser.open(page, width=390)
        assert browser.errors() == [] and browser.requests() == [page.as_uri()]
        assert browser.evaluate("document.documentElement.scrollWidth") == 390
        assert browser.evaluate("document.querySelectorAll('.panels svg').length") == 3 + 2
        browser.open(browser.evaluate("document.querySelectorAll('.plan a')[1].href"))
        assert "Power is sold at auction." in browser.evaluate("document.body.innerText")


@pytest.mark.slow
def test_qgis_colours_each_change(one_plant, tmp_path):
    (layer,) = open_cleanly(shutil.copy(one_plant.out / "compare.gpkg", tmp_path))["layers"]
    assert [colour for colour, _ in layer["symbols"]] == ["#B4B4B4", "#222222"]
    assert {"Dropped", "Same"} <= set(layer["legend"])

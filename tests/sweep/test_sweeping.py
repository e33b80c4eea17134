"""What a sweep writes, reuses and redoes. The runs happen in this process, which is quicker."""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from geoplan import InputError
from geoplan.core.monitor import Monitor
from geoplan.study.examples import copy_example
from geoplan.sweeps import folder, job, sweeping
from tests.sweep.helpers import After, run_in_this_process, run_sweep, write_valley


@pytest.fixture(autouse=True)
def performed(monkeypatch):
    """The studies that were solved."""
    return run_in_this_process(monkeypatch)


@pytest.fixture
def study(tmp_path, monkeypatch):
    for page in ("report_page", "comparison_page"):  # the slow parts of a small sweep
        monkeypatch.setattr(f"geoplan.report.{page}", lambda *_: "")
    return write_valley(tmp_path)


@pytest.mark.slow
def test_the_demand_study_of_the_docs(cli, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^geoplan (.*)", page, re.MULTILINE)[:2]:
        assert cli(*shlex.split(command)).code == 0
    out = tmp_path / "demand"
    table = pd.read_csv(out / "sweep.csv")
    assert table.demand_scale.tolist() == [1, 0.9, 0.75, 0.6]
    assert table.total_cost[0] == approx(115_293_833, rel=0.001)
    assert table.total_cost.is_monotonic_decreasing
    assert set(table.capacity_mw) == {100}
    for row in table.itertuples():
        summary = json.loads((out / row.folder / "summary.json").read_text())
        assert summary["study"]["demand_scale"] == row.demand_scale
        assert summary["total_cost"] == approx(row.total_cost)
    assert (out / "sweep.html").read_text(encoding="utf-8").count("report.html") >= 4


@pytest.mark.parametrize(
    ("example", "vary", "figure"),
    [
        ("iskandar-mix", "curve.targets=[0.1],[0.1,0.2]", "generation_mw.msw"),
        ("palm-chp", "name=only", "gap"),
    ],
)
def test_other_kinds(study, tmp_path, example, vary, figure):
    copy_example(example, tmp_path / example)
    swept = run_sweep(tmp_path / example, vary)
    assert set(swept.table.status) == {"optimal"}
    assert swept.table[figure].notna().all()


def test_an_infeasible_run_is_a_row_and_is_not_redone(study, performed):
    for _ in range(2):
        swept = run_sweep(study, "demand_scale=50,1")
        assert (swept.exit_code, swept.table.status.tolist()) == (0, ["infeasible", "optimal"])
    assert len(performed) == 2
    assert "MW" in swept.table.message[0]
    assert swept.brief.columns[:3].tolist() == ["demand_scale", "status", "total_cost"]
    assert swept.brief.total_cost[0] == ""


@pytest.mark.parametrize(
    ("vary", "code", "told"),
    [
        ("markets.path=absent.csv,towns.csv", 2, "no file absent.csv"),
        ("supply.tonnes=wheat_t,straw_t", 2, "wheat_t"),
        ("solver.time_limit_s=1e-9,60", 4, "Time ran out"),
    ],
)
def test_a_failed_run_is_a_row(study, vary, code, told):
    swept = run_sweep(study, vary)
    assert (swept.exit_code, swept.table.status.tolist()) == (code, ["failed", "optimal"])
    assert told in swept.table.message[0]


def test_a_run_that_met_a_bug_is_redone(study, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(job, "solve", lambda *_: 1 / 0)
        swept = run_sweep(study, "demand_scale=1")
    error = swept.folder / "demand_scale=1" / "error.txt"
    assert swept.exit_code == 1
    assert "Traceback" in error.read_text()
    assert run_sweep(study, "demand_scale=1").exit_code == 0
    assert not error.exists()


@pytest.mark.parametrize(
    ("vary", "options", "told"),
    [
        ("demand_scal=1,2", {}, "Use 'demand_scale'"),
        ("demand_scale=-1,-2", {}, "-2"),
        ("demand_scale=1,2", {"settings": {"supply.tonnes": "wheat_t"}}, "wheat_t"),
        ("demand_scale=1", {"workers": 0}, "1 or more"),
        ("demand_scale=1", {"workers": 2, "scheduler": "127.0.0.1:1"}, "not both"),
    ],
)
def test_a_fault_of_every_run_stops_the_sweep_before_it_starts(study, vary, options, told):
    with pytest.raises(InputError, match=told):
        run_sweep(study, vary, **options)
    assert not (study.parent / "results").exists()


def test_a_cluster_needs_dask(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="cluster extra"):
        run_sweep(study, "demand_scale=1", scheduler="127.0.0.1:1")


@pytest.mark.slow
def test_only_runs_whose_inputs_changed_are_redone(study, performed, monkeypatch):
    towns, other = study.parent / "towns.csv", study.parent / "other.csv"
    shutil.copy(towns, other)

    def redone():
        performed.clear()
        assert run_sweep(study, "markets.path=towns.csv,other.csv").exit_code == 0
        return [Path(one.markets.path).name for one in performed]

    assert redone() == ["towns.csv", "other.csv"]
    towns.touch()
    study.write_text(study.read_text() + "# A comment changes nothing.\n")
    assert redone() == []
    other.write_text(other.read_text().replace("22.2", "22.3"))
    assert redone() == ["other.csv"]
    (study.parent / "results" / "markets.path=towns.csv" / "plan.gpkg").unlink()
    assert redone() == ["towns.csv"]
    monkeypatch.setattr(folder, "__version__", "99")
    assert redone() == []


def test_a_run_that_runs_out_of_memory_is_no_bug(study, monkeypatch):
    def solve(*_):
        raise MemoryError

    monkeypatch.setattr(job, "solve", solve)
    swept = run_sweep(study, "demand_scale=1")
    assert swept.exit_code == 2 and "memory" in swept.table.message[0]


@pytest.mark.slow
def test_an_interrupted_sweep_shows_nothing_stale_and_resumes(study, performed):
    def interrupt():
        raise KeyboardInterrupt

    out = run_sweep(study, "demand_scale=1,2").folder
    study.write_text(study.read_text().replace("price_per_t = 20", "price_per_t = 30"))
    swept = run_sweep(study, "demand_scale=1,2", monitor=After(1, interrupt))
    assert (swept.exit_code, swept.table.status.tolist()) == (130, ["optimal", "interrupted"])
    assert [path.parent.name for path in out.rglob("summary.json")] == ["demand_scale=1"]
    performed.clear()
    assert run_sweep(study, "demand_scale=1,2").exit_code == 0
    assert [one.demand_scale for one in performed] == [2]


@pytest.mark.slow
def test_a_file_that_changes_under_a_run_is_not_trusted(study, performed):
    monitor = After(0, lambda: (study.parent / "towns.csv").write_text("town,lat,lon\nX,39.5,22\n"))
    original = (study.parent / "towns.csv").read_text()
    run_sweep(study, "demand_scale=1", monitor=monitor)
    assert "changed during the sweep" in monitor.warnings[0]
    (study.parent / "towns.csv").write_text(original)
    run_sweep(study, "demand_scale=1")
    assert len(performed) == 2


@pytest.mark.slow
def test_a_changed_sweep_removes_its_old_runs_and_nothing_of_the_users(study):
    out = run_sweep(study, "demand_scale=1,2").folder
    shutil.copytree(out / "demand_scale=1", out / "keep")
    (out / "demand_scale=2" / "notes.txt").write_text("mine")
    (out / "sweep.csv").write_text("my sums")
    run_sweep(study, "demand_scale=0.5")
    assert {p.parent.name for p in out.rglob("summary.json")} == {"keep", "demand_scale=0.5"}
    assert [path.name for path in (out / "demand_scale=2").iterdir()] == ["notes.txt"]
    assert not (out / "demand_scale=1").exists()
    assert (out / "sweep-edited.csv").read_text() == "my sums"
    with pytest.raises(InputError, match="would replace"):
        run_sweep(study, "demand_scale=1", settings={"plan_from": out / "demand_scale=0.5"})
    with folder.claimed(out), pytest.raises(InputError, match="another sweep"):
        run_sweep(study, "demand_scale=1")


@pytest.mark.slow
def test_odd_values_stay_text_and_inside_the_folder(tmp_path):
    swept = run_sweep(write_valley(tmp_path), "name=../../x,=1+1<script>alert(1)</script>")
    assert all((swept.folder / name / "plan.gpkg").is_file() for name in swept.table.folder)
    assert not any("/" in name for name in swept.table.folder)
    assert pd.read_csv(swept.folder / "sweep.csv").name[1].startswith("'=1+1")
    assert "<script>alert" not in (swept.folder / "sweep.html").read_text(encoding="utf-8")


def test_the_cores_are_shared_among_the_runs(study, performed, monkeypatch):
    monkeypatch.setattr(sweeping, "core_count", lambda: 4)
    run_sweep(study, "demand_scale=50,60", workers=2)
    assert [one.solver.threads for one in performed] == [2, 2]
    monitor = Monitor()
    run_sweep(
        study, "demand_scale=50,60", settings={"solver.threads": 3}, workers=2, monitor=monitor
    )
    assert "share 4 cores" in monitor.warnings[0]

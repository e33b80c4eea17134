import errno
import io
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pyogrio
import pytest

from geoplan.study.examples import examples

COMMAND = [sys.executable, "-m", "geoplan"]
SETTINGS = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
STUDY = """kind = "network"
supply = { path = "mills.csv", tonnes = "t", collect_share = 1 }
transport = { cost_per_t_km = 0.15 }
[sites]
path = "sites.csv"
"""


def write_small_study(folder):
    folder.mkdir(exist_ok=True)
    (folder / "mills.csv").write_text("lon,lat,t\n10.1,0,1000\n")
    (folder / "sites.csv").write_text("lon,lat\n10,0\n10.4,0\n")
    (folder / "study.toml").write_text(STUDY)
    return folder


def write_hard_study(folder):
    """A first plan comes at once, and its proof takes very long."""
    random = np.random.default_rng(1)
    for name, rows in (("mills", 400), ("sites", 200)):
        frame = pd.DataFrame(random.uniform(10, 11, (rows, 2)), columns=["lon", "lat"])
        frame.assign(t=random.integers(500, 3000, rows)).to_csv(folder / f"{name}.csv", index=False)
    limits = "fixed_cost_per_year = 30_000\nmax_intake_t = 17_000\n"
    (folder / "study.toml").write_text(f"{STUDY}{limits}[solver]\ngap = 0\ntime_limit_s = 300\n")


def events_in(text):
    return [json.loads(line) for line in text.splitlines()]


def test_help_loads_no_heavy_library():
    code = "import sys, geoplan.cli; print({'numpy', 'pydantic', 'pyomo'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_example_check_run(cli, tmp_path):
    assert "iskandar" in cli("example").out
    assert cli("example", "iskandar", tmp_path).code == 0
    checked = cli("check", tmp_path / "study.toml")
    assert "68.00 MW" in checked.out
    assert not (tmp_path / "results").exists()

    ran = cli("run", tmp_path / "study.toml", "--set", "demand_scale=0.9", "--set", "name=[b]x")
    assert ran.code == 0
    assert ran.out.startswith("[b]x: proven ")
    assert len(ran.out.splitlines()) <= 24
    assert "Solving" in ran.err
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert summary["study"]["demand_scale"] == 0.9
    flows = pyogrio.read_dataframe(tmp_path / "results" / "plan.gpkg", layer="flows")
    assert flows["transport_cost"].sum() == pytest.approx(summary["costs"]["transport"])


def test_a_folder_with_an_exclamation_mark(cli, tmp_path):
    assert cli("run", examples()["iskandar"], "--out", tmp_path / "at last!" / "out").code == 0
    assert (tmp_path / "at last!" / "out" / "plan.gpkg").read_bytes().startswith(b"SQLite")


def test_an_example_never_overwrites_changes(cli, tmp_path):
    assert cli("example", "johor", tmp_path).code == cli("example", "johor", tmp_path).code == 0
    (tmp_path / "mills.csv").write_text("mine")
    assert cli("example", "johor", tmp_path).code == 2
    assert (tmp_path / "mills.csv").read_text() == "mine"
    assert "'johor'" in cli("example", "johore", tmp_path).err


@pytest.mark.parametrize(
    "arguments", [["run", "nowhere.toml"], ["run"], ["check", examples()["johor"], "--set", "x"]]
)
def test_bad_usage_exits_2(cli, arguments):
    assert cli(*arguments).code == 2


def test_matrix_leaves_pairs_without_a_route_empty(cli, tmp_path):
    lines = ["LINESTRING (10 0, 10.5 0)", "LINESTRING (11 0, 11.5 0)"]
    roads, points, out = (tmp_path / name for name in ("roads.csv", "points.csv", "km.csv"))
    pd.DataFrame({"WKT": lines}).to_csv(roads, index=False)
    points.write_text("name,lon,lat\n007,10.1,0\nb,10.3,0\nisland,11.2,0\n")
    names = "--origin-id", "name", "--destination-id", "name"
    ended = cli("matrix", points, points, "--roads", roads, "--out", out, *names)
    assert ended.code == 0, ended.err
    rows = out.read_text().splitlines()
    assert rows[0] == "origin,destination,km,hours"
    assert rows[2].startswith("007,b,22.26")
    assert rows[3] == "007,island,,"
    assert cli("matrix", points, points, "--roads", roads, "--out", points).code == 2


class FullDisk(io.RawIOBase):
    def writable(self):
        return True

    def write(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("progress", ["text", "json"])
def test_progress_that_cannot_be_printed_costs_nothing(progress, cli, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", io.TextIOWrapper(FullDisk()))
        patch.setattr(sys, "stdout", None)
        assert cli("run", write_small_study(tmp_path), "--progress", progress).code == 0
        assert cli("run", "nowhere.toml", "--progress", progress).code == 2
    assert (tmp_path / "results" / "summary.json").exists()


def test_lost_output_is_owned_up_to(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(FullDisk()))
        ended = cli("example")
    assert (ended.code, ended.err.count("No space left")) == (0, 1)


@pytest.mark.parametrize(
    "line",
    [
        "--help",
        pytest.param("run .", marks=pytest.mark.slow),
        pytest.param("sweep . --vary supply_scale=1,2 --workers 1", marks=pytest.mark.slow),
    ],
)
def test_a_closed_pipe(line, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    options = {"stdout": writer, "stderr": writer, "env": SETTINGS}
    code = subprocess.call([*COMMAND, *line.split()], cwd=write_small_study(tmp_path), **options)
    os.close(writer)
    assert code == 0
    assert line == "--help" or list(tmp_path.rglob("summary.json"))


@pytest.mark.slow
@pytest.mark.parametrize("line", ["run café", "sweep café --vary name=é --workers 1"])
def test_an_accent_in_an_ascii_locale(line, tmp_path):
    folder = write_small_study(tmp_path / "café")
    settings = SETTINGS | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    subprocess.run([*COMMAND, *line.split()], cwd=tmp_path, env=settings, check=True)
    assert list(folder.rglob("plan.gpkg"))


def test_a_folder_that_gdal_cannot_name_is_refused_before_the_solve(cli, tmp_path):
    ended = cli("run", write_small_study(tmp_path), "--out", tmp_path / "caf\udce9" / "out")
    assert ended.code == 2
    assert "caf?: this name is not in UTF-8" in ended.err
    assert "Solving" not in ended.err


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    "error", [MemoryError(), OSError(errno.ENOMEM, "no"), RuntimeError("std::bad_alloc")], ids=repr
)
def test_lack_of_memory_is_no_bug(command, error, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("geoplan.api.load", Mock(side_effect=error))
    ended = cli(command, write_small_study(tmp_path))
    assert ended.code == 2
    assert "shrink the study" in ended.err
    (event,) = events_in(cli(command, tmp_path, "--progress", "json").err)
    assert f"Error: {event['text']}\n" in ended.err


def test_a_bug_stays_a_bug(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("geoplan.api.load", Mock(side_effect=KeyError("x")))
    with pytest.raises(KeyError):
        cli("check", write_small_study(tmp_path), "--progress", "json")


def test_progress_as_json(cli, tmp_path):
    unused = "--set", "feedstocks.σανός={}", "--set", "feedstocks.straw={}"
    line = write_small_study(tmp_path), *unused, "--set", "supply.tonnes={straw='t'}"
    ended = cli("run", *line, "--progress", "json")
    events = events_in(ended.err)
    assert ended.err.isascii()
    stages = dict.fromkeys(event["stage"] for event in events if event["event"] == "stage")
    assert list(stages) == ["reading", "distances", "solving", "results", "writing"]
    warnings = json.loads((tmp_path / "results" / "summary.json").read_text())["warnings"]
    assert [event["text"] for event in events if event["event"] == "warning"] == warnings != []

    ended = cli("run", *line, "--set", "sites.max_intake_t=1", "--progress", "json")
    assert (ended.code, events_in(ended.err)[-1]["event"]) == (3, "error")
    ended = cli("check", *line, "--set", "a=1", "--set", "b=1", "--progress", "json")
    assert (ended.code, [event["event"] for event in events_in(ended.err)]) == (2, ["error"] * 2)


def test_ctrl_c_between_the_search_and_the_writing_keeps_the_plan(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("geoplan.Result.add_log", lambda *_: signal.raise_signal(signal.SIGINT))
    earlier = signal.getsignal(signal.SIGINT)
    assert cli("run", write_small_study(tmp_path)).code == 0
    assert signal.getsignal(signal.SIGINT) is earlier


def test_a_stop_file_before_any_plan(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("geoplan.api.read", lambda *_: threading.Event().wait(30))
    (tmp_path / "stop").touch()
    assert cli("check", write_small_study(tmp_path), "--stop-file", tmp_path / "stop").code == 130


@pytest.mark.slow
def test_a_stop_file_keeps_the_best_plan(tmp_path):
    write_hard_study(tmp_path)
    line = [*COMMAND, "run", ".", "--progress", "json", "--stop-file", "stop"]
    with subprocess.Popen(line, cwd=tmp_path, env=SETTINGS, stderr=subprocess.PIPE) as child:
        shown = next(event for event in map(json.loads, child.stderr) if event.get("gap"))
        (tmp_path / "stop").touch()
        child.communicate()
    summary = json.loads((tmp_path / "results" / "summary.json").read_text())
    assert (child.returncode, summary["status"]) == (0, "interrupted")
    assert shown["best"] * (1 - shown["gap"]) <= summary["total_cost"] <= shown["best"] * 1.000001

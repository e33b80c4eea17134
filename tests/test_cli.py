import json
import subprocess
import sys

import pandas as pd
import pyogrio
import pytest

from geoplan.study.examples import examples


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
    assert ran.out.startswith("[b]x: optimal")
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

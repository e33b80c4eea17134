"""The plugin in real QGIS without a screen, installed from its zip into a profile of its own."""

import ast
import configparser
import json
import shlex
import shutil
import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import pandas as pd
import pytest

import geoplan
from tests import real_qgis
from tests.test_cli import write_hard_study, write_small_study

HERE = Path(__file__).parent
TENTH_OF_A_DEGREE_KM = 11.131949


def write_script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def qgis(cli, tmp_path, monkeypatch):
    """Installs the plugin. Gives a function that runs one of QGIS's programs with it."""
    # The plugin remembers the command that wrote it, which must be this checkout's.
    root, python = shlex.quote(str(HERE.parents[1])), shlex.quote(sys.executable)
    write_script(tmp_path / "geoplan", f'PYTHONPATH={root} exec {python} -m geoplan "$@"')
    monkeypatch.setattr(sys, "argv", [str(tmp_path / "geoplan")])
    assert cli("qgis-plugin", tmp_path / "plugin.zip").code == 0
    with ZipFile(tmp_path / "plugin.zip") as archive:
        archive.extractall(tmp_path / "qgis/profiles/default/python/plugins")
    return partial(real_qgis.run, tmp_path)


@pytest.fixture
def scene(qgis, tmp_path):
    return lambda name: json.loads(qgis("python3", HERE / "in_qgis.py", name, tmp_path))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_zip_needs_only_what_qgis_ships(cli, tmp_path):
    assert cli("qgis-plugin", tmp_path / "study.toml").code == 2
    assert cli("qgis-plugin", tmp_path / "new" / "p.zip").code == 0
    with ZipFile(tmp_path / "new" / "p.zip") as archive:
        texts = {name: archive.read(name).decode() for name in archive.namelist()}
    metadata = configparser.ConfigParser()
    metadata.read_string(texts["geoplan_qgis/metadata.txt"])
    assert metadata["general"]["version"] == geoplan.__version__
    assert f"geoplan_qgis/{metadata['general']['icon']}" in texts
    imported = set()
    for text in (text for name, text in texts.items() if name.endswith(".py")):
        for node in ast.walk(ast.parse(text, feature_version=(3, 7))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported}
    assert packages - sys.stdlib_module_names == {"qgis", "processing"}


def test_slips_in_the_dialogue_are_named_in_its_words(scene, tmp_path):
    errors = {name: "".join(seen["errors"]) for name, seen in scene("slips").items()}
    assert "Efficiency (0 to 1) in row 1 is '0,25'" in errors["comma"]
    assert "Price of a tonne: it is '1,5'" in errors["comma in a script"]
    assert "Price of a tonne: it has several values, or none" in errors["field"]
    assert "loading a tonne: it has several values" in errors["list"]
    assert "row 2 needs a Technology and Size" in errors["twice"]
    assert "Plants that may be built: markets need them" in errors["no plants"]
    assert "Heating value as received (MJ/kg): plants need it" in errors["no heat"]
    assert "spacing of a grid" in errors["no sites"]
    assert "nowhere has no coordinate system" in errors["no crs"]
    assert "Use one of: straw_t" in errors["feedstock"]
    assert "untick Selected features only" in errors["none selected"]
    assert not any("Traceback" in text for text in errors.values())
    assert not list(tmp_path.glob("σχέδιο 1/*"))


@pytest.mark.slow
def test_commands_that_fail(scene, tmp_path):
    write_small_study(tmp_path)
    reading = """echo '{"event": "stage", "text": "Reading", "stage": "reading"}' >&2"""
    said = [{"event": kind, "text": f"<b>{kind}"} for kind in ("warning", "error", "unknown")]
    events = "\n".join(f"echo '{json.dumps(event)}' >&2" for event in said)
    write_script(tmp_path / "faults", f"env > {tmp_path}/env\n{events}\nexit 2")
    write_script(tmp_path / "other", "echo 'No such option: --progress' >&2; exit 2")
    write_script(tmp_path / "killed", f"{reading}; exit 137")
    write_script(tmp_path / "stuck", f"{reading}; exec sleep 900")
    seen = scene("stand_ins")
    assert "was not found at" in seen["missing"]["errors"][0]
    assert "Settings > Options > Processing" in seen["missing"]["errors"][0]
    assert 'uv tool install "FOLDER[data]"' in seen["missing"]["errors"][0]
    assert seen["faults"]["warnings"] == ["Warning: <b>warning"]
    assert [text.strip() for text in seen["faults"]["errors"]] == ["<b>error"]
    assert "=/qgis\n" not in (tmp_path / "env").read_text()
    assert "is not a geoplan" in seen["other"]["errors"][0]
    assert "No such option" in seen["other"]["errors"][0]
    assert "memory" in seen["killed"]["errors"][0]
    assert "Stopped before" in seen["stuck"]["warnings"][0]


@pytest.mark.slow
def test_a_plan_from_selected_and_unsaved_features(scene, tmp_path):
    power, collection = scene("plan")
    assert power["errors"] == collection["errors"] == []
    folder = tmp_path / "σχέδιο 1"
    # 5 MW for 8,000 h at 25% burns 40,000 t of 4 MWh: all of the near mill, and 20,000 t more.
    haulage = 0.2 * 20_000 * (1 + 3) * TENTH_OF_A_DEGREE_KM
    cost = 10_000_000 * 0.08 / (1 - 1.08**-10) + 40_000 * 30 + haulage
    assert summary_of(folder / "results")["total_cost"] == pytest.approx(cost)
    supply = pd.read_csv(folder / "results/tables/supply.csv", dtype=str)
    assert sorted(supply["name"]) == ["007", 'Μύλος "Β"']
    assert power["panel"][0][0].startswith('A "plan" \\ Σ/')

    study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
    assert study["supply"]["label"] == "name"
    assert set(study["assumptions"]) == {"hours_per_year", "finance.discount_rate"}
    moved = shutil.copytree(folder, tmp_path / "moved")
    shutil.rmtree(folder / "layers")
    assert geoplan.run(moved).summary["total_cost"] == pytest.approx(cost)

    assert collection["results"]["STUDY"] == str(folder / "study-2.toml")
    assert pd.read_csv(folder / "results-2/tables/flows.csv")["tonnes"].sum() == 50_000
    assert any("Haulage is free" in text for text in collection["warnings"])
    assert collection["panel"] == power["panel"]


@pytest.mark.slow
def test_a_grid_keeps_to_the_land(scene, tmp_path):
    assert scene("grid")["errors"] == []
    study = tmp_path / "grid/study.toml"
    with_sea = geoplan.run(geoplan.load(study, {"sites.on_land": False})).layers["sites"]
    assert 0 < len(pd.read_csv(tmp_path / "grid/results/tables/sites.csv")) < len(with_sea)


@pytest.mark.slow
def test_distances(scene, tmp_path):
    seen, refused = scene("distances")
    assert {row[0]: row[2] for row in seen["rows"]} == pytest.approx(
        {"007": TENTH_OF_A_DEGREE_KM, 'Μύλος "Β"': 3 * TENTH_OF_A_DEGREE_KM}, abs=1e-3
    )
    assert "is an input" in refused["errors"][0]
    assert (tmp_path / "mine.csv").read_text() == "lon,lat\n10,0\n"


@pytest.mark.slow
def test_layers_come_as_in_the_plans_own_project_and_a_rerun_replaces_them(scene, cli, tmp_path):
    cli("example", "johor", tmp_path)
    with (tmp_path / "study.toml").open("a") as study:
        study.write("\n[solver]\ngap = 0.2\n")
    first, second, editing = scene("twice")
    assert first["errors"] == second["errors"] == []
    with ZipFile(tmp_path / "out/plan.qgz") as archive:
        nodes = ElementTree.fromstring(archive.read("plan.qgs")).iter("layer-tree-layer")
    wanted = [(node.get("name"), node.get("checked") == "Qt::Checked") for node in nodes]
    *loaded, mine = first["panel"]
    assert [(name.split("/")[-1], ticked) for name, ticked, _ in loaded] == wanted[:-1]
    assert (wanted[-1][0], mine[0]) == ("OpenStreetMap", "mine")
    assert all(styled for name, _, styled in loaded if "/Context/" not in name)
    assert loaded[-1][0].startswith("Johor (illustrative)/Tables/")
    assert editing["panel"] == second["panel"] == first["panel"]
    assert "is being edited" in editing["errors"][0]
    assert not list(tmp_path.glob("out/*edited*"))


@pytest.mark.slow
def test_a_plan_with_no_geography_gives_its_tables(scene, cli, tmp_path):
    cli("example", "palm-chp-fuzzy", tmp_path)
    seen = scene("study")
    tables = sorted(path.stem for path in tmp_path.glob("out/tables/*.csv"))
    assert sorted(name.split("/")[-1] for name, _, _ in seen["panel"]) == tables != []


@pytest.mark.slow
def test_cancel_keeps_and_loads_the_best_plan(scene, tmp_path):
    write_hard_study(tmp_path)
    seen = scene("cancel")
    assert summary_of(tmp_path / "out")["status"] == "interrupted"
    assert seen["errors"] == []
    assert "best plan so far is kept" in seen["warnings"][-1]
    assert len(seen["panel"]) > 3


@pytest.mark.slow
def test_scripts_and_models(scene, tmp_path):
    write_small_study(tmp_path)
    assert scene("script") == [["optimal", 0], ["optimal", 0]]
    costs = [summary_of(tmp_path / name)["total_cost"] for name in ("out", "made/results")]
    assert costs == pytest.approx([0.15 * 1000 * 2**0.5 * TENTH_OF_A_DEGREE_KM] * 2)


@pytest.mark.slow
def test_qgis_process(qgis, tmp_path):
    line, settings = [real_qgis.PREFIX / "bin/qgis_process", "list"], real_qgis.settings(tmp_path)
    probe = subprocess.run(line, capture_output=True, text=True, env=settings)
    if "--noversioncheck" in probe.stderr:
        pytest.skip("Debian 12's launcher of qgis_process fails on every call")

    def run(tool, values, code=0):
        return qgis("qgis_process", "run", f"geoplan:{tool}", "--", *values.split(), code=code)

    write_small_study(tmp_path)
    qgis("qgis_process", "plugins", "enable", "geoplan_qgis")
    ran = run("run_study", "STUDY=study.toml OUTPUT=out")
    assert "Solving" in ran and "STATUS:\toptimal" in ran
    given = "SUPPLY=mills.csv SUPPLY_TONNES=t SITES=sites.csv OUTPUT=made COST_PER_T_KM="
    assert "it is '0,15'" in run("plan_network", given + "0,15", code=1)
    run("plan_network", given + "expression:0.3/2")
    costs = [summary_of(tmp_path / name)["total_cost"] for name in ("out", "made/results")]
    assert costs == pytest.approx([0.15 * 1000 * 2**0.5 * TENTH_OF_A_DEGREE_KM] * 2)

    road = {"type": "LineString", "coordinates": [[10, 0], [10.1, 0], [10.4, 0]]}
    (tmp_path / "road.geojson").write_text(json.dumps(road))
    ends = "ORIGINS=mills.csv DESTINATIONS=sites.csv"
    run("distance_matrix", f"{ends} ROADS=road.geojson OUTPUT=km.csv")
    tenths = pd.read_csv(tmp_path / "km.csv")["km"] / TENTH_OF_A_DEGREE_KM
    assert tenths.tolist() == pytest.approx([1, 3], abs=1e-3)

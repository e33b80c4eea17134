"""What format 1 stored still opens, and what was written against it still works.

`make.py` made `studies/stored` and `surface.json` with the released code. Never make them again to
get a test to pass.
"""

import json
import shutil
from functools import cache
from pathlib import Path
from typing import get_args

import pandas as pd
import pyogrio
import pytest
from pydantic import BaseModel
from pytest import approx

import geoplan
from geoplan.core.kinds import model_for
from geoplan.core.monitor import Monitor
from geoplan.output.record import fingerprint, read_record
from geoplan.sweeps import folder, job, sweeping
from geoplan.sweeps.combinations import Combination
from geoplan.sweeps.digests import digest, format1_tables
from geoplan.sweeps.runs import plan_runs
from tests.format1 import surface
from tests.sweep.helpers import run_sweep

HERE = Path(__file__).parent
STUDIES = HERE / "studies"
STORED = STUDIES / "stored"
RELEASED = json.loads((HERE / "surface.json").read_bytes())
each_study = pytest.mark.parametrize("name", surface.STUDIES)


@cache
def today(name):
    return surface.run_and_record(STUDIES / f"{name}.toml")


def stored_summary(name):
    text = (STORED / name / "summary.json").read_text(encoding="utf-8")
    return json.loads(text.replace(f'"{surface.HOME}/', f'"{STUDIES.as_posix()}/'))


def dotted(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict) and key != "capacities":  # named after the units chosen
            yield from dotted(value, f"{prefix}{key}.")


@pytest.fixture
def studies(tmp_path):
    return shutil.copytree(STUDIES, tmp_path / "studies")


@pytest.fixture
def solved(monkeypatch):
    """The demand scales that a sweep solves."""
    scales = []

    def run_here(jobs, workers, threads):
        for i, one in enumerate(jobs):
            scales.append(one.study.demand_scale)
            yield i, job.perform(one)

    monkeypatch.setattr(sweeping, "run_here", run_here)
    return scales


def test_public_names_keep_their_arguments():
    now = surface.names()
    for name, released in RELEASED["names"].items():
        assert now[name][: len(released)] == released, name
        assert not any("required" in added for added in now[name][len(released) :]), name
    with pytest.raises(geoplan.InputError) as error:
        geoplan.load({})
    (problem,) = error.value.problems
    assert problem.place and problem.fault and problem.remedy


def test_commands_keep_their_flags_and_need_no_more():
    now = surface.commands()
    for command, released in RELEASED["commands"].items():
        assert released.keys() <= now[command].keys(), command
        assert all(released.get(flag) for flag, needed in now[command].items() if needed), command


def schemas(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [schema for member in get_args(annotation) for schema in schemas(member)]


@pytest.mark.parametrize("kind", ["network", "trigen", "chp", "mix"])
def test_every_key_remains_with_its_default(kind):
    def compare(table, schema):
        released = format1_tables()[table]
        fields = {field.alias or key: field for key, field in schema.model_fields.items()}
        assert released.keys() <= fields.keys(), table
        assert {key for key, field in fields.items() if field.is_required()} <= released.keys()
        for key, (default, *inner) in released.items():
            if inner:
                compare(inner[0], schemas(fields[key].annotation)[0])
            elif default is not None:
                assert fields[key].get_default(call_default_factory=True) == default, (table, key)

    compare(kind, model_for(kind).study)


@each_study
def test_results_keep_their_keys_layers_and_columns(name, tmp_path):
    result, stored = today(name)[0], STORED / name
    figures = {key: v for key, v in stored_summary(name).items() if key not in ("study", "seconds")}
    assert set(dotted(figures)) <= set(dotted(result.summary))
    assert (result.summary["format"], result.summary["status"]) == (1, figures["status"])
    for table, geometry in pyogrio.list_layers(stored / "plan.gpkg"):
        if table != "layer_styles":
            frame = (result.layers if geometry else result.tables)[table]
            columns = pyogrio.read_info(stored / "plan.gpkg", layer=table)["fields"]
            assert set(columns) <= set(frame.columns), table


@pytest.mark.parametrize("name", ["futures", pytest.param("trigen", marks=pytest.mark.slow)])
def test_a_rerun_replaces_stored_results_with_the_same_files(name, studies):
    out = studies / "stored" / name
    released = read_record(out)
    today(name)[0].write(out)
    assert released.keys() <= read_record(out).keys()
    assert not list(out.rglob("*-edited*"))


@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("plain", "total_cost"),
        ("futures", "total_cost"),
        ("futures", "max_regret"),
        ("regret", "profit_by_demand"),  # whose fuel is read from the stored network
        ("fuzzy", "bound"),
        ("mix", "total_cost"),
    ],
)
def test_studies_give_the_same_figures(name, figure):
    assert today(name)[0].summary[figure] == approx(stored_summary(name)[figure], 1e-5, abs=1e-6)


@pytest.mark.slow
def test_trigen_gives_the_same_figure_without_its_corrections():
    as_then = {"warehouse.opening_stock": "free", "demand.dispatch": "monthly_mean"}
    result = geoplan.run(geoplan.load(STUDIES / "trigen.toml", as_then))
    assert result.summary["npv"] == approx(stored_summary("trigen")["npv"], 1e-4)


@each_study
def test_pyomo_components_keep_their_indices(name):
    now = today(name)[1]
    for path, indices in RELEASED["components"][name].items():
        assert now.get(path) == set(indices), path


@each_study
def test_stored_results_are_whole_and_their_study_loads(name):
    record = read_record(STORED / name)
    assert record == json.loads((STORED / name / ".geoplan-files.json").read_bytes())
    assert all(fingerprint(STORED / name / file) == mark for file, mark in record.items())
    study = geoplan.load(stored_summary(name)["study"])
    assert study.model_dump() == geoplan.load(STUDIES / f"{name}.toml").model_dump()
    assert geoplan.check(study)["understood"]


@pytest.mark.parametrize("name", ["plain", "futures"])
def test_plan_from_keeps_a_stored_design(name):
    # Left to itself, so small a demand would be met by less.
    changes = {"plan_from": f"stored/{name}", "futures": None, "demand_scale": 0.55}
    result = geoplan.run(geoplan.load(STUDIES / f"{name}.toml", changes))
    kept = {"plants": ["site_id", "technology", "size"], "sites": ["id", "open"]}
    for layer, columns in (
        kept | ({"depots": ["id", "open"]} if name == "futures" else {})
    ).items():
        stored = pyogrio.read_dataframe(STORED / name / "plan.gpkg", layer=layer)
        assert result.layers[layer][columns].to_numpy().tolist() == stored[columns].values.tolist()


@each_study
def test_a_sweep_knows_the_digest_that_format_1_gave(name):
    (run,) = plan_runs(STUDIES / f"{name}.toml", {}, [Combination({}, {})], lambda _: False)
    assert run.format1_key == RELEASED["digests"][name]


def test_a_digest_outlives_a_new_optional_key():
    class Later(model_for("mix").study):
        margin: float = 0.0

    study = geoplan.load(STUDIES / "mix.toml")
    keys = study.model_dump(exclude_unset=True)
    assert digest(Later(**keys)) == digest(study) != digest(Later(**keys, margin=0.1))


def test_a_stored_sweep_resumes_in_a_later_version(studies, solved, monkeypatch):
    monkeypatch.setattr(folder, "__version__", "7.0")
    out, monitor = studies / "stored" / "sweep", Monitor()
    released = pd.read_csv(out / "sweep.csv")
    swept = run_sweep(studies / "plain.toml", "demand_scale=1,50,60", out=out, monitor=monitor)
    assert (solved, swept.exit_code) == ([60], 0)
    pd.testing.assert_frame_equal(pd.read_csv(out / "sweep.csv")[:2], released)
    assert "made 2 kept runs: demand_scale=1, demand_scale=50" in monitor.warnings[0]
    assert not list(out.rglob("*-edited*"))


@pytest.mark.parametrize("change", ["key", "later key", "file"])
def test_a_stored_run_is_not_kept_for_other_inputs(change, studies, solved):
    settings = {"key": {"price_scale": 2}, "later key": {"accept_warnings": ["x"]}}.get(change, {})
    if change == "file":
        towns = studies / "towns.csv"
        towns.write_text(towns.read_text().replace(",4,", ",5,"))
    out = studies / "stored" / "sweep"
    run_sweep(studies / "plain.toml", "demand_scale=50", out=out, settings=settings)
    assert solved == [50]

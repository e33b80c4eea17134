"""`geoplan.read` gives back what a run wrote, and writing it again loses nothing."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from shapely import LineString, Point

import geoplan
from geoplan.report.figure import printed_map
from geoplan.study.examples import examples
from tests.network.helpers import equator_study
from tests.output.helpers import STORED, STYLES, contents, layer, made_up_frames, made_up_result
from tests.sweep.helpers import write_valley

MANIFEST = ".geoplan-result.json"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def assert_same(read, run, *, check_dtype=True):
    for ours, theirs in ((read.layers, run.layers), (read.tables, run.tables)):
        assert list(ours) == list(theirs) if check_dtype else ours.keys() == theirs.keys()
        for name, frame in theirs.items():
            assert type(ours[name]) is type(frame)
            assert getattr(ours[name], "crs", None) == getattr(frame, "crs", None)
            pd.testing.assert_frame_equal(
                ours[name], frame, check_exact=True, check_dtype=check_dtype, obj=name
            )
    assert read.summary == run.summary


def legend(result):
    """Each layer's title, and the label, colour and size of each of its keys."""
    return [
        (
            entry.symbols.swatch.label,
            [
                (key.label, key.colour.upper(), key.shape, round(key.size_px, 2), key.dashed)
                for _, keys in entry.symbols.scales or [("", [entry.symbols.swatch])]
                for key in keys
            ],
        )
        for entry in printed_map(result).legend
    ]


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    """A run with roads and a map layer, and its folder, which has moved and lost its inputs."""
    home = tmp_path_factory.mktemp("valley")
    districts = layer([Point(22.2, 39.5).buffer(0.3)], name=["Vale"])
    changes = {"map.layers.districts": {"path": districts, "label": "name"}}
    result = geoplan.run(geoplan.load(write_valley(home / "inputs"), changes))
    result.write(home / "inputs" / "results")
    moved = (home / "inputs" / "results").rename(home / "Λάρισα 100%! #1")
    shutil.rmtree(home / "inputs")
    return result, moved


@pytest.fixture
def folder(valley, tmp_path):
    return shutil.copytree(valley[1], tmp_path / "results")


def test_a_moved_folder_without_its_inputs(valley):
    run, folder = valley
    read = geoplan.read(str(folder))
    assert_same(read, run)
    assert read.model is None
    assert legend(read) == legend(run)
    assert [title for title, _ in legend(read)][:2] == ["Districts", "Roads"]


def unusual_result():
    frames = made_up_frames()
    odd = frames.pop("odd")
    odd["when"] = odd["when"].dt.as_unit("us")  # the default differs between versions of pandas
    frames |= {
        "odd ones": odd.drop(columns=["name", 2020, "list", "bytes", "mixed", "decimal"]),
        "ids": pd.DataFrame({"id": ["007", "7", None], "osm_id": [1, 2, 3], 2020: [-np.inf, 0, 1]}),
        "far": layer([LineString([(179, 0), (-179, 1)]), Point(1, 2, 3)]),
        "empty": pd.DataFrame({"id": ["a"], "open": [True], "year": [1], "t": [0.5]})[:0],
        "unplaced": gpd.GeoDataFrame({"geometry": gpd.GeoSeries([None]), "id": ["1"]}),
        "objects": pd.DataFrame({"note": ["a", np.nan], "kept": [None, True]}, dtype=object),
    }
    result = made_up_result(frames)
    result.story = replace(result.story, styles=STYLES)
    return result


def test_types_and_shapes_that_a_geopackage_cannot_hold(tmp_path):
    run = unusual_result()
    run.write(tmp_path)
    assert_same(geoplan.read(tmp_path), run)


@pytest.mark.slow
def test_the_manifest_as_it_was_first_released(tmp_path):
    """Never make `manifest.json` again to get this test to pass."""
    run = unusual_result()
    run.write(tmp_path)
    released = json.loads((STORED.parents[1] / "manifest.json").read_bytes())
    released["plan"] = json.loads((tmp_path / MANIFEST).read_bytes())["plan"]
    (tmp_path / MANIFEST).write_text(json.dumps(released | {"added_later": 1}))
    read = geoplan.read(tmp_path)
    assert_same(read, run)
    assert legend(read) == legend(run)


@pytest.mark.slow
def test_an_earlier_release_without_coordinates(tmp_path):
    study = equator_study()
    for key in ("supply", "sites", "markets"):
        study[key]["path"] = study[key]["path"].drop(columns=["lon", "lat"])
    hauls = pd.DataFrame({"origin": list("AABB"), "destination": ["west", "east"] * 2, "km": 5.0})
    lines = pd.DataFrame({"origin": ["west", "east"], "destination": "town", "km": [1.0, 9.0]})
    changes = {"transport": {"matrix": hauls}, "transmission.matrix": lines}
    run = geoplan.run(geoplan.load(study, changes))
    run.write(tmp_path)
    assert_same(geoplan.read(tmp_path), run)
    (tmp_path / MANIFEST).unlink()
    assert_same(geoplan.read(tmp_path), run, check_dtype=False)
    assert run.layers["plants"].crs is None


@pytest.mark.parametrize(
    "name",
    [
        "futures",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("plain", "regret", "fuzzy", "mix", "trigen", "sweep/demand_scale=1")
        ),
    ],
)
def test_results_of_the_first_release(name, tmp_path):
    plan, read = STORED / name / "plan.gpkg", geoplan.read(STORED / name)
    summary = json.loads((STORED / name / "summary.json").read_bytes())
    del summary["seconds"]["writing"]
    assert read.summary == summary
    listed = dict(pyogrio.list_layers(plan).tolist())
    del listed["layer_styles"]
    assert read.layers.keys() == {table for table, geometry in listed.items() if geometry}
    assert read.tables.keys() == listed.keys() - read.layers.keys()
    for table, frame in (read.layers | read.tables).items():
        by_gdal = pyogrio.read_dataframe(plan, layer=table)
        assert list(frame) == list(by_gdal)
        for column, values in by_gdal.items():
            assert frame[column].isna().tolist() == values.isna().tolist()
            assert frame[column].dropna().tolist() == values.dropna().tolist()
    read.write(tmp_path)
    assert contents(tmp_path) == contents(STORED / name)


@pytest.mark.slow
def test_the_first_release_is_drawn_in_its_stored_styles():
    drawn = dict(legend(geoplan.read(STORED / "futures")))
    assert [*drawn][::9] == ["Catchments", "Plants"]
    # As its QML has them: a vermilion circle of 6 mm, and a dark dashed line of 0.6 mm at most.
    assert drawn["Plants"][0][:3] == ("boiler", "#D55E00", "circle")
    assert drawn["Plants"][1][3] == pytest.approx(6 * 96 / 25.4, abs=0.01)
    assert drawn["Power lines"][-1][1:] == ("#333333", "line", 2.27, True)


@pytest.mark.slow
def test_a_folder_from_before_the_manifest_keeps_its_map(valley, folder):
    (folder / MANIFEST).unlink()
    assert legend(geoplan.read(folder)) == legend(valley[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kansas-jet-fuel", "thessaly", "palm-chp", "iskandar-mix"])
def test_each_kind_of_study(name, tmp_path):
    run = geoplan.run(examples()[name])
    run.write(tmp_path)
    assert_same(geoplan.read(tmp_path), run)
    (tmp_path / MANIFEST).unlink()
    assert not run.mapped or legend(geoplan.read(tmp_path)) == legend(run)


def test_writing_copies_every_file_also_onto_itself_and_after_it_is_gone(folder, tmp_path):
    (folder / "notes.txt").write_text("mine")
    before, read = contents(folder), geoplan.read(folder)
    read.write(folder)
    assert contents(folder) == before
    shutil.rmtree(folder)
    read.write(tmp_path / "copy")
    del before["notes.txt"]
    assert contents(tmp_path / "copy") == before


@pytest.mark.slow
def test_a_changed_result_is_written_with_its_old_report_and_a_warning(folder):
    before, read = contents(folder), geoplan.read(folder)
    read.layers["plants"].loc[0, "capacity_mw"] = 99.0
    with pytest.warns(UserWarning, match="report.html does not show the changes") as caught:
        read.write(folder)
    assert caught.pop(UserWarning).filename == __file__
    read = geoplan.read(folder)
    read.tables["mine"] = pd.DataFrame({"a": [1]})
    with pytest.warns(UserWarning, match="was changed after it was read"):
        read.write(folder)
    after, again = contents(folder), geoplan.read(folder)
    assert after.keys() == {*before, "tables/mine.csv"}
    assert after["report.html"] == before["report.html"]
    assert pd.read_csv(folder / "tables" / "plants.csv")["capacity_mw"].tolist() == [99]
    assert_same(again, read)
    assert legend(again) == legend(read)


def test_an_edited_plan_is_read_as_it_is_now(folder):
    with closing(sqlite3.connect(folder / "plan.gpkg")) as database, database:
        database.execute("DELETE FROM flows WHERE supply_id = 'A'")
        database.execute("ALTER TABLE costs ADD COLUMN remark TEXT")
    pyogrio.write_dataframe(layer([Point(22, 39)], n=[1]), folder / "plan.gpkg", layer="mine")
    with pytest.warns(UserWarning, match="plan.gpkg has been changed since the run"):
        read = geoplan.read(folder)
    assert list(read.layers["flows"]["supply_id"]) == ["B"]
    assert "remark" in read.tables["costs"]
    assert read.layers["mine"].to_numpy().tolist() == [[1, Point(22, 39)]]


def test_a_folder_that_has_lost_its_context_and_its_record(folder, tmp_path):
    for name in ("context.gpkg", ".geoplan-files.json"):
        (folder / name).unlink()
    with pytest.warns(UserWarning, match="maps lack Districts, Roads"):
        read = geoplan.read(folder)
    read.write(tmp_path / "copy")
    assert contents(tmp_path / "copy") == contents(folder)


def _summary(folder, **changes):
    return json.dumps(json.loads((folder / "summary.json").read_bytes()) | changes)


@pytest.mark.parametrize(
    ("file", "text", "told"),
    [
        ("summary.json", None, "no summary.json"),
        ("summary.json", "{", "no summary.json that can be read"),
        ("summary.json", "[]", "did not write"),
        ("summary.json", {"format": 2}, "format 2.*Upgrade geoplan"),
        ("summary.json", {"status": None}, "lacks status"),
        ("plan.gpkg", None, "has no plan.gpkg"),
        ("plan.gpkg", "text", "cannot be read as a GeoPackage"),
        (MANIFEST, '{"plan": 1}', "damaged.*delete it"),
    ],
)
def test_a_damaged_folder(folder, file, text, told):
    text = _summary(folder, **text) if isinstance(text, dict) else text
    (folder / file).unlink() if text is None else (folder / file).write_text(text)
    with pytest.raises(geoplan.InputError, match=told) as error:
        geoplan.read(folder)
    assert str(folder) in str(error.value)


def test_other_folders(folder):
    for wrong, told in (
        (folder / "nowhere", "is no results folder"),
        (folder.parent, f"Give {folder}"),
        (STORED / "sweep", "holds a sweep"),
        (STORED / "sweep" / "demand_scale=50", "error.txt"),
    ):
        with pytest.raises(geoplan.InputError, match=told):
            geoplan.read(wrong)

"""plan.qgz, as a file and in real QGIS."""

import json
import shutil
from dataclasses import replace
from xml.etree.ElementTree import fromstring
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from shapely import Point, box

from geoplan.output.results import write_results
from gisdata.styles import Style, StyledLayer
from tests.output.helpers import HOSTILE, STYLES, layer, made_up_frames, made_up_result
from tests.output.test_qgis import HERE, qgis_python


def names(tree):
    return [
        (node["group"], names(node["holds"])) if "group" in node else node["name"] for node in tree
    ]


def leaves(tree):
    return [
        leaf for node in tree for leaf in (leaves(node["holds"]) if "group" in node else [node])
    ]


@pytest.mark.slow
def test_a_project_that_was_moved_opens_whole_in_qgis(tmp_path):
    result = made_up_result()
    result.layers["plants"]["site_label"] = [*HOSTILE[:3], "Kulai"]
    groups = {"plants": "Plan <1>", "supply": "Plan <1>", "flows": "Hauls", "deliveries": "Hauls"}
    styles = {
        name: replace(style, group=groups.get(name, ""), visible=name != "npv_surface")
        for name, style in STYLES.items()
    }
    districts = layer([box(100, 0, 105, 5)], label=["Pontian"])
    context = {"Δήμοι x": StyledLayer(districts, Style(title="Districts", label_by="label"))}
    result.story = replace(result.story, styles=styles, context=context)
    write_results(result, tmp_path / "first")
    moved = shutil.move(tmp_path / "first", tmp_path / "Λάρισα & co")

    seen = json.loads(qgis_python(HERE / "open_project.py", moved / "plan.qgz"))
    assert seen["warnings"] == []
    assert (seen["title"], seen["crs"], seen["ellipsoid"]) == ("Λάρισα", "EPSG:3857", "EPSG:7030")
    assert names(seen["tree"]) == [
        ("Plan <1>", ["Plants", "Supply (points)", "Supply (polygons)"]),
        ("Hauls", ["Deliveries", "Hauls"]),
        "NPV",
        "Odd",
        ("Context", ["Districts"]),
        ("Tables", ["Costs"]),
        "OpenStreetMap",
    ]
    layers = {one["name"]: one for one in leaves(seen["tree"])}
    assert all(one["valid"] for one in layers.values())
    assert [name for name, one in layers.items() if not one["ticked"]] == ["NPV"]
    assert [layers[f"Supply ({kind})"]["features"] for kind in ("points", "polygons")] == [1, 1]
    assert layers["Deliveries"]["geometry"] == "Line"
    assert layers["Plants"]["renderer"] == "categorizedSymbol"
    assert "Capacity (MW)" in layers["Plants"]["aliases"]
    assert sorted(seen["labels"]) == sorted([*HOSTILE[:3], "Kulai", "Pontian"])
    assert seen["tiles"]
    west, south, east, north = seen["view"]
    to_degrees = Transformer.from_crs(3857, 4326, always_xy=True).transform
    assert box(102.9, 1.3, 103.4, 1.8).contains(
        view := box(*to_degrees(west, south), *to_degrees(east, north))
    )
    assert view.contains(box(102.99, 1.39, 103.31, 1.73))


@pytest.mark.parametrize(
    ("places", "most_km"),
    [([(179.8, -16.5), (-179.7, -17)], 100), ([(22, 39)], 3), ([(0, 90), (0, 89)], 3)],
)
def test_the_project_opens_close_to_the_plan_anywhere(places, most_km, tmp_path):
    write_results(made_up_result({"mills": layer(map(Point, places))}), tmp_path)
    with ZipFile(tmp_path / "plan.qgz") as archive:
        canvas = fromstring(archive.read("plan.qgs")).find("mapcanvas")
    low, high = np.array([float(side.text) for side in canvas.find("extent")]).reshape(2, 2)
    assert 1000 < min(high - low) <= max(high - low) < 1000 * most_km
    x, _ = Transformer.from_crs(4326, canvas.findtext(".//authid"), always_xy=True).transform(
        *places[-1]
    )
    assert low[0] < x < high[0]


def test_a_run_without_geography_has_no_project(tmp_path):
    write_results(made_up_result({"costs": pd.DataFrame({"a": [1]})}), tmp_path)
    assert not list(tmp_path.glob("*.qgz"))


def test_a_project_that_the_user_changed_is_kept_and_they_are_told(tmp_path):
    result = made_up_result({"plants": made_up_frames()["plants"]})
    assert write_results(result, tmp_path) == write_results(result, tmp_path) == []
    (tmp_path / "plan.qgz").write_bytes(b"with a print layout")
    told = write_results(result, tmp_path)
    assert told == ["plan.qgz had been changed, so it is kept as plan-edited.qgz."]
    assert (tmp_path / "plan-edited.qgz").read_bytes() == b"with a print layout"


def test_a_project_of_the_users_own_does_not_stop_a_run(tmp_path):
    result = made_up_result({"plants": made_up_frames()["plants"]})
    for name in ("plan.qgz", "context.gpkg"):
        (tmp_path / name).write_bytes(b"mine")
    for _ in range(2):
        told = write_results(result, tmp_path)
        assert told == ["plan.qgz is a file of your own, so the new one is written as plan-2.qgz."]
    assert sorted(path.name for path in tmp_path.glob("*.qgz")) == ["plan-2.qgz", "plan.qgz"]
    assert (tmp_path / "plan.qgz").read_bytes() == b"mine"

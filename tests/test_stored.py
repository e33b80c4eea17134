"""Earlier results, read back."""

import json

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
from shapely import LineString, Point

from geoplan.core.stored import open_result
from geoplan.errors import InputError

SUMMARY = {"kind": "network", "format": 1, "study": {}, "total_cost": 5}
SITES = {"id": ["007", "7"], "open": [True, False], "depot_id": [None, "1"], 'a "t"': [1.5, None]}
SHAPES = [Point(103.5, 1.8), LineString([(1, 2), (3, 4)])]


@pytest.fixture
def folder(tmp_path):
    plan = tmp_path / "made" / "plan.gpkg"
    plan.parent.mkdir()
    sites = gpd.GeoDataFrame(SITES, geometry=SHAPES, crs=4326)
    pyogrio.write_dataframe(sites, plan, layer="sites")
    pyogrio.write_dataframe(sites[:0], plan, layer="none")
    pyogrio.write_dataframe(pd.DataFrame({"site_id": [12], "built_in": [2030]}), plan, "plants")
    plan.with_name("summary.json").write_text(json.dumps(SUMMARY), encoding="utf-8-sig")
    return plan.parent.rename(tmp_path / "Λάρισα 100%! #1")


def opened(source):
    return open_result(source, key="plan_from", kind="network")


@pytest.mark.parametrize("file", ["", "plan.gpkg", "summary.json"])
def test_a_folder_or_a_file_in_it(folder, file):
    stored = opened(folder / file)
    assert stored.summary == SUMMARY
    sites = stored.layer("sites")
    assert list(sites) == [*SITES, "geometry"]
    assert (list(sites.geometry), sites.crs.to_epsg()) == (SHAPES, 4326)
    assert (list(sites["id"]), list(sites["id"][sites["open"]])) == (["007", "7"], ["007"])
    assert (sites["depot_id"].isna().tolist(), sites['a "t"'].sum()) == ([True, False], 1.5)
    assert {file.name for file in folder.iterdir()} == {"plan.gpkg", "summary.json"}


def test_a_renamed_plan_does_not_take_the_summary_beside_it(folder):
    stored = opened((folder / "plan.gpkg").rename(folder / "last year.gpkg"))
    assert (stored.summary, stored.has("sites"), stored.has("depots")) == (None, True, False)


def test_optional_columns_and_ids_as_text(folder):
    plants = opened(folder).layer("plants", ["site_id"], {"built_in": None, "existing": False})
    assert (plants.to_numpy().tolist(), plants.crs) == ([["12", 2030, False, None]], None)
    assert opened(folder).layer("none", ["id"], {"existing": False}).shape == (0, 3)


def test_faults_name_the_key_and_what_is_missing(folder):
    with pytest.raises(InputError, match=r"plan_from.*lacks size in its table 'plants'"):
        opened(folder).table("plants", ["size"])
    with pytest.raises(InputError, match="has no table 'flows'"):
        opened(folder).table("flows")
    with pytest.raises(InputError, match="is no results folder"):
        opened(folder / "nowhere")
    (folder / "old.gpkg").write_text("no database")
    with pytest.raises(InputError, match=r"old\.gpkg cannot be read"):
        opened(folder / "old.gpkg").table("sites")


@pytest.mark.parametrize(
    ("summary", "message"),
    [
        ("not JSON", "no summary.json"),
        ("[]", "did not write"),
        (json.dumps(SUMMARY | {"kind": "mix"}), "of a mix study"),
        (json.dumps(SUMMARY | {"format": 99}), "format 99"),
        (json.dumps(SUMMARY), "no plan.gpkg"),
    ],
)
def test_a_folder_that_is_no_network_result(tmp_path, summary, message):
    (tmp_path / "summary.json").write_text(summary, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        opened(tmp_path)

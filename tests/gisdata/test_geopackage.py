import sqlite3
from contextlib import closing

import pandas as pd
import pyogrio
import pytest
from shapely import LineString

from gisdata.geopackage import write_geopackage
from tests.output.helpers import HOSTILE, STYLES, layer, made_up_frames


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("geopackage") / "plan.gpkg"
    frames = made_up_frames() | {
        "depots": layer([], id=[]),
        "ferry": layer([LineString([(179, 0), (-179, 0)])]),
        "blank": pd.DataFrame(),
    }
    write_geopackage(frames, path, styles=STYLES)
    return path


def query(path, sql):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


def test_it_is_version_1_2(path):
    assert query(path, "PRAGMA user_version") == [(10200,)]


def test_layers_run_from_the_top_of_the_map_down_and_have_the_narrowest_type(path):
    assert pyogrio.list_layers(path).tolist()[:8] == [
        ["plants", "Point"],
        ["supply", "Unknown"],
        ["deliveries", "LineString"],
        ["flows", "MultiLineString"],
        ["npv_surface", "Polygon"],
        ["odd", "Point"],
        ["depots", "Point"],
        ["ferry", "MultiLineString"],
    ]


def test_text_is_kept_exactly(path):
    assert pyogrio.read_dataframe(path, layer="plants")["site_id"].tolist() == HOSTILE


def test_columns_named_like_the_keys_keep_their_names_and_values(path):
    assert query(path, 'SELECT fid, geom, "say ""so""", mixed FROM odd') == [
        ("a", 1.5, 2**60 + 1, "-5"),
        ("a", None, None, "-five"),
    ]


def test_every_layer_and_table_has_a_default_style(path):
    styled = query(
        path,
        "SELECT f_table_name, f_geometry_column FROM layer_styles "
        "WHERE useAsDefault AND f_table_schema = ''",
    )
    spatial = query(path, "SELECT table_name, column_name FROM gpkg_geometry_columns")
    assert set(styled) == {*spatial, ("costs", ""), ("blank", "")}

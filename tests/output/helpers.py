"""Results and folders made up for the tests of the result files."""

import datetime as dt
from decimal import Decimal
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from shapely import LineString, MultiLineString, Point, box

from geoplan.core.result import Result
from geoplan.core.story import Story
from geoplan.output.record import RECORD
from geoplan.study.schema import Study
from gisdata.styles import BLUE, GREEN, Style

STORED = Path(__file__).parents[1] / "format1" / "studies" / "stored"
HOSTILE = ["<script>alert(1)</script>", "=1+1", 'O\'Neil "&" [% 1 %]', "Λάρισα"]


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs="EPSG:4326")


def awkward_table():
    """Two rows of every type of cell and name that an input may bring."""
    return pd.DataFrame(
        {
            "fid": ["a", "a"],
            "geom": [1.5, np.inf],
            "Name": ["x", None],
            "name": pd.Series(["nul\0", "half\ud800"], dtype=object),
            'say "so"': pd.array([2**60 + 1, None], dtype="Int64"),
            "": pd.array([True, None], dtype="boolean"),
            2020: [dt.date(2020, 2, 29), None],
            "when": pd.to_datetime(["2020-01-02T03:04:05+02:00", None]),
            "list": [["α", np.nan], {"a": np.int64(1)}],
            "bytes": [b"\x00\xff", None],
            "mixed": [-5, "-five"],
            "single": np.array([0.1, np.nan], dtype="float32"),
            "decimal": [Decimal("2.5"), None],
            "huge": np.array([2**64 - 1, 2**63], dtype="uint64"),
            "class": pd.Categorical(["b", None]),
            "nothing": [None, None],
        }
    )


def made_up_frames():
    sites = [Point(103 + step / 10, 1.5 + step % 2 / 10) for step in range(4)]
    bend = LineString([sites[0], (103.02, 1.58), sites[1]])
    cells = [box(103 + i / 20, 1.4, 103.05 + i / 20, 1.45) for i in range(6)]
    return {
        "npv_surface": layer(cells, npv=[-2e6, -1e5, 3e5, 1e6, 4.5e6, np.nan]),
        "flows": layer(
            [bend, MultiLineString([[sites[2], sites[3]]]), None], tonnes=[100.0, 9000.0, 5.0]
        ),
        "deliveries": layer([], mw=[]),
        "supply": layer([Point(103.1, 1.7), box(103.2, 1.68, 103.25, 1.72)], tonnes=[1, 4]),
        "odd": gpd.GeoDataFrame(awkward_table(), geometry=[Point(103, 1.7), None], crs=4326),
        "plants": layer(
            sites,
            site_id=HOSTILE,
            technology=[*HOSTILE[:3], None],
            capacity_mw=[5.0, 10.0, 20.0, 80.0],
        ),
        "costs": pd.DataFrame({"item": ["capital", "=haulage"], "cost_per_t": [1.5, -2.0]}),
    }


STYLES = {
    "npv_surface": Style(title="NPV", ramp_by="npv", opacity=0.7),
    "flows": Style(title="Hauls", colour=BLUE, size_by="tonnes", size_mm=2),
    "deliveries": Style(
        title="Deliveries", size_by="mw", colour_by="mw", dashed=True, geometry="LineString"
    ),
    "supply": Style(title="Supply", colour=GREEN, size_by="tonnes", size_mm=4),
    "plants": Style(
        title="Plants", colour_by="technology", size_by="capacity_mw", size_mm=8, label_by="site_id"
    ),
}


def made_up_result(frames=None):
    story = Story(
        decision=["Build."], figures={"Cost": "1"}, styles=STYLES if frames is None else {}
    )
    frames = made_up_frames() if frames is None else frames
    study = Study(kind="network", name="Λάρισα")
    return Result(study, status="optimal", figures={"total_cost": 1.0}, frames=frames, story=story)


EARLIER = {"summary.json": "old", "tables/plants.csv": "old", "stale/depots.csv": "old"}
LATER = {"summary.json": "new", "tables/plants.csv": "new", "geojson/plants.geojson": "new"}
USERS = {"notes.txt": "mine", "tables/mills.csv": "mine"}


def filling(files):
    def fill(folder):
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)

    return fill


def contents(folder):
    """Every file but the record, hidden ones too, with its bytes as text."""
    return {
        path.relative_to(folder).as_posix(): path.read_text("latin-1")
        for path in folder.rglob("*")
        if path.is_file() and path.name != RECORD
    }

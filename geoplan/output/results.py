"""The files of a results folder."""

import json
import re
import time
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geoplan.core.result import Result
from geoplan.output.publish import check_folder, publish
from gisdata.csvout import write_csv
from gisdata.geojson import write_geojson
from gisdata.geopackage import write_geopackage
from gisdata.plain import unused_name

GEOPACKAGE, REPORT, SUMMARY = "plan.gpkg", "report.html", "summary.json"

# A QGIS project made for one run must fit the next, also when a layer comes out empty.
_EMPTY_TYPES = {
    **dict.fromkeys(("flows", "depot_flows", "deliveries", "road_loads"), "LineString"),
    **dict.fromkeys(("pipeline", "power_line"), "LineString"),
    **dict.fromkeys(("catchments", "rings", "safety_zone", "excluded_land"), "Polygon"),
    "npv_surface": "Polygon",
}


def check_writable(folder: Path) -> None:
    """Raise now, before a long solve, if the results could not go there. Leaves nothing behind."""
    check_folder(folder, (GEOPACKAGE, REPORT, SUMMARY))


def write_results(result: Result, folder: Path) -> None:
    """Write the results folder, whole or not at all."""
    publish(folder, lambda staging: _write_files(result, staging))


def _write_files(result: Result, folder: Path) -> None:
    from geoplan.report import report_page  # slow to load, and `geoplan matrix` has no need of it

    start = time.perf_counter()
    frames: dict[str, pd.DataFrame] = {}
    for name, frame in (result.mapped | result.tables).items():
        # A script may add frames of its own, under any name.
        frames[unused_name(re.sub(r"\W", "_", name), frames)] = frame
    write_geopackage(
        frames, folder / GEOPACKAGE, styles=result.story.styles, empty_types=_EMPTY_TYPES
    )
    for name, frame in frames.items():
        write_csv(frame, _new_file(folder / "tables", f"{name}.csv"))
        if isinstance(frame, gpd.GeoDataFrame):
            write_geojson(frame, _new_file(folder / "geojson", f"{name}.geojson"))
    (folder / REPORT).write_text(report_page(result), encoding="utf-8")
    seconds = {**result.summary["seconds"], "writing": round(time.perf_counter() - start, 3)}
    summary = json.dumps(result.summary | {"seconds": seconds}, indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(summary + "\n", encoding="utf-8")


def _new_file(folder: Path, name: str) -> Path:
    folder.mkdir(exist_ok=True)
    return folder / name

"""The files of a results folder."""

import json
import re
import time
from pathlib import Path

import pandas as pd

from geoplan.output.publish import check_folder, publish
from geoplan.result import Findings
from gisdata.csvout import write_csv
from gisdata.geojson import write_geojson
from gisdata.geopackage import write_geopackage
from gisdata.plain import unused_name

GEOPACKAGE, REPORT, SUMMARY = "plan.gpkg", "report.html", "summary.json"

# A QGIS project made for one run must fit the next, also when a layer comes out empty.
_EMPTY_TYPES = {
    **dict.fromkeys(("flows", "deliveries", "road_loads", "pipeline", "power_line"), "LineString"),
    **dict.fromkeys(("catchments", "rings", "safety_zone", "npv_surface"), "Polygon"),
}


def check_writable(folder: Path) -> None:
    """Raise now, before a long solve, if the results could not go there. Leaves nothing behind."""
    check_folder(folder, (GEOPACKAGE, REPORT, SUMMARY))


def write_results(findings: Findings, folder: Path) -> None:
    """Write the results folder, whole or not at all."""
    publish(folder, lambda staging: _write_files(findings, staging))


def _write_files(findings: Findings, folder: Path) -> None:
    from geoplan.report import report_page  # slow to load, and `geoplan matrix` has no need of it

    start = time.perf_counter()
    frames: dict[str, pd.DataFrame] = findings.layers | findings.tables
    write_geopackage(
        frames, folder / GEOPACKAGE, styles=findings.story.styles, empty_types=_EMPTY_TYPES
    )
    stems: list[str] = []
    for name, frame in frames.items():
        stems.append(stem := unused_name(re.sub(r"[^\w-]", "_", name), stems))
        write_csv(frame, _new_file(folder / "tables", f"{stem}.csv"))
        if name in findings.layers:
            write_geojson(frame, _new_file(folder / "geojson", f"{stem}.geojson"))
    (folder / REPORT).write_text(report_page(findings), encoding="utf-8")
    seconds = {**findings.summary["seconds"], "writing": round(time.perf_counter() - start, 3)}
    summary = json.dumps(findings.summary | {"seconds": seconds}, indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(summary + "\n", encoding="utf-8")


def _new_file(folder: Path, name: str) -> Path:
    folder.mkdir(exist_ok=True)
    return folder / name

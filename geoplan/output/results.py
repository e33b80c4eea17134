"""The files of a results folder."""

import json
import re
import time
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geoplan.core.result import Result
from geoplan.core.stored import GEOPACKAGE, SUMMARY
from geoplan.output.publish import check_folder, free_name, publish
from geoplan.output.record import read_record
from gisdata.csvout import write_csv
from gisdata.geojson import write_geojson
from gisdata.geopackage import write_geopackage
from gisdata.plain import unused_name

REPORT = "report.html"
PROJECT, CONTEXT = "plan.qgz", "context.gpkg"


def check_writable(folder: Path) -> None:
    """Raise now, before a long solve, if the results could not go there. Leaves nothing behind."""
    check_folder(folder, (GEOPACKAGE, REPORT, SUMMARY))


def write_results(result: Result, folder: Path) -> list[str]:
    """Write the results folder, whole or not at all. Gives what to tell the user of their files."""
    names: dict[str, str] = {}

    def fill(staging: Path) -> None:
        # Folders from before these two were written may hold the user's own under their names.
        names.update({name: free_name(folder, name) for name in (PROJECT, CONTEXT)})
        _write_files(result, staging, names)

    copies = publish(folder, fill)
    return [
        f"{name} had been changed, so it is kept as {copy}." for name, copy in copies.items()
    ] + [
        f"{name} is a file of your own, so the new one is written as {used}."
        for name, used in names.items()
        if used != name and used in read_record(folder.expanduser().resolve())
    ]


def _write_files(result: Result, folder: Path, names: Mapping[str, str]) -> None:
    # Slow to load, and `geoplan matrix` has no need of them.
    from geoplan.output.project import write_plan_project
    from geoplan.report import report_page

    start = time.perf_counter()
    frames: dict[str, pd.DataFrame] = {}
    for name, frame in (result.mapped | result.tables).items():
        # A script may add frames of its own, under any name.
        frames[unused_name(re.sub(r"\W", "_", name), frames)] = frame
    stored = write_geopackage(frames, folder / GEOPACKAGE, styles=result.story.styles)
    write_plan_project(result, stored, folder / names[PROJECT], folder / names[CONTEXT])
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

"""The files of a results folder."""

import json
import re
import time
from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import pandas as pd

from geoplan.core.result import Result, Snapshot
from geoplan.core.stored import GEOPACKAGE, SUMMARY
from geoplan.output.manifest import Manifest, frame_record, write_manifest
from geoplan.output.publish import check_folder, free_name, publish
from geoplan.output.record import fingerprint, read_record, write_files
from gisdata.csvout import write_csv
from gisdata.errors import Warn
from gisdata.geojson import write_geojson
from gisdata.geopackage import write_geopackage
from gisdata.plain import unused_name

REPORT = "report.html"
PROJECT, CONTEXT, MAP = "plan.qgz", "context.gpkg", "map.html"


def check_writable(folder: Path) -> None:
    """Raise now, before a long solve, if the results could not go there. Leaves nothing behind."""
    check_folder(folder, (GEOPACKAGE, REPORT, SUMMARY))


def write_results(result: Result, folder: Path, warn: Warn = lambda message: None) -> list[str]:
    """Write the results folder, whole or not at all. Gives what to tell the user of their files.

    `warn` hears of anything that could not be written as it should be.
    """
    names: dict[str, str] = {}
    snapshot = result.snapshot
    is_as_read = snapshot is not None and _is_as_read(result, snapshot)

    def fill(staging: Path) -> None:
        # Folders from before geoplan wrote such a file may hold the user's own under its name.
        names[MAP] = free_name(folder, MAP)
        if snapshot and is_as_read:
            # A copy also keeps whatever only the release that wrote them could make.
            stored_map = numbered(MAP, snapshot.files)
            files = snapshot.files.items()
            write_files({names[MAP] if n == stored_map else n: data for n, data in files}, staging)
            return
        names.update({name: free_name(folder, name) for name in (PROJECT, CONTEXT)})
        _write_files(result, staging, names)

    copies = publish(folder, fill)
    if snapshot and not is_as_read:
        report = "does not show the changes" if REPORT in snapshot.files else "is missing"
        nor = f", and {MAP} is also unchanged" if numbered(MAP, snapshot.files) else ""
        warn(
            f"This result was changed after it was read. The data in {folder} are as they are now, "
            f"but {REPORT} {report}{nor}. To make a new report, run the study again."
        )
    return [
        f"{name} had been changed, so it is kept as {copy}." for name, copy in copies.items()
    ] + [
        f"{name} is a file of your own, so the new one is written as {used}."
        for name, used in names.items()
        if used != name and used in read_record(folder.expanduser().resolve())
    ]


def numbered(name: str, files: Mapping[str, bytes]) -> str | None:
    """The name that a file took, such as `plan-2.qgz` where the user had a `plan.qgz`."""
    pattern = re.compile(re.escape(name).replace(r"\.", r"(-\d+)?\."))
    return next(filter(pattern.fullmatch, files), None)


def _is_as_read(result: Result, snapshot: Snapshot) -> bool:
    return result.summary == snapshot.summary and all(
        now.keys() == then.keys() and all(_is_same(now[name], then[name]) for name in now)
        for now, then in ((result.layers, snapshot.layers), (result.tables, snapshot.tables))
    )


def _is_same(now: pd.DataFrame, then: pd.DataFrame) -> bool:
    crs = [frame.crs if isinstance(frame, gpd.GeoDataFrame) else None for frame in (now, then)]
    return bool(then.equals(now) and crs[0] == crs[1])


def _write_files(result: Result, folder: Path, names: Mapping[str, str]) -> None:
    # Slow to load, and `geoplan matrix` has no need of them.
    from geoplan.output.project import write_plan_project
    from geoplan.report.assumptions import result_credits

    start = time.perf_counter()
    frames: dict[str, pd.DataFrame] = {}
    records = {}
    for name, frame in (result.mapped | result.tables).items():
        # A script may add frames of its own, under any name.
        frames[file_name := unused_name(re.sub(r"\W", "_", name), frames)] = frame
        records[name] = file_name, frame_record(name, _as_in_result(result, name, frame))
    stored = write_geopackage(frames, folder / GEOPACKAGE, styles=result.story.styles)
    context = write_plan_project(result, stored, folder / names[PROJECT], folder / names[CONTEXT])
    for name, frame in frames.items():
        write_csv(frame, _new_file(folder / "tables", f"{name}.csv"))
        if isinstance(frame, gpd.GeoDataFrame):
            write_geojson(frame, _new_file(folder / "geojson", f"{name}.geojson"))
    _write_pages(result, folder, names[MAP])
    story, order = result.story, [*result.layers, *result.tables]
    manifest = Manifest(
        plan=fingerprint(folder / GEOPACKAGE),
        frames=dict(records[name] for name in order if name in records),
        tables=list(result.tables),
        decision=list(story.decision),
        figures=dict(story.figures),
        status=story.status,
        credits=result_credits(result),
        styles=dict(story.styles),
        context=context,
        views=list(story.views.listed),
        opening_view=story.views.opening,
        projects=[dict(project) for project in story.projects],
        periods=[dict(period) for period in story.periods],
    )
    write_manifest(manifest, folder)
    seconds = {**result.summary["seconds"], "writing": round(time.perf_counter() - start, 3)}
    summary = json.dumps(result.summary | {"seconds": seconds}, indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(summary + "\n", encoding="utf-8")


def _write_pages(result: Result, folder: Path, map_name: str) -> None:
    from geoplan.report import map_page, report_page
    from geoplan.report.maps import result_maps

    if result.snapshot:  # the folder does not hold the figures of its charts
        files = result.snapshot.files
        for stored, name in ((REPORT, REPORT), (numbered(MAP, files), map_name)):
            if stored and stored in files:
                (folder / name).write_bytes(files[stored])
        return
    maps = result_maps(result)
    (folder / REPORT).write_text(report_page(result, maps), encoding="utf-8")
    if maps:
        (folder / map_name).write_text(map_page(result, maps[0]), encoding="utf-8")


def _as_in_result(result: Result, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A layer without coordinates is written from its twin among the tables."""
    layer = result.layers.get(name)
    if not isinstance(layer, gpd.GeoDataFrame) or isinstance(frame, gpd.GeoDataFrame):
        return frame
    is_twin = list(layer.columns.drop(layer.active_geometry_name)) == list(frame.columns)
    return layer if is_twin and layer.crs is None and len(layer) == len(frame) else frame


def _new_file(folder: Path, name: str) -> Path:
    folder.mkdir(exist_ok=True)
    return folder / name

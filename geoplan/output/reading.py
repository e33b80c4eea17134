"""A results folder as a `Result` again: `geoplan.read`."""

import os
import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geoplan.core.result import Result, Snapshot
from geoplan.core.stored import GEOPACKAGE, SUMMARY, StoredResult, StoredStory, open_result
from geoplan.core.story import View, Views
from geoplan.output.manifest import (
    MANIFEST,
    VIEW_PREFIX,
    Manifest,
    read_manifest,
    restored,
    usual_column,
)
from geoplan.output.record import RECORD, fingerprint, read_record
from geoplan.output.results import CONTEXT, MAP, PROJECT, REPORT, numbered
from geoplan.report.assumptions import map_credits
from geoplan.study.schema import Study
from gisdata.errors import InputError, Problem, Warn, listing
from gisdata.geodesy import WGS84
from gisdata.labels import readable
from gisdata.plain import plain_attributes
from gisdata.qml_reading import read_panel, read_style
from gisdata.reading.files import file_faults
from gisdata.styles import Style, StyledLayer

_KEY, _STYLES = "read", "layer_styles"
_GENERATOR = b'<meta name="generator" content="geoplan">'
_STUDY_KEYS = ("kind", "name", "description", "currency")

# Without a manifest, a layer that has no coordinates looks like a table. These are the layers that
# the releases without one could write so. This record never changes.
_EARLIER_LAYERS = {
    "network": {
        "plants", "flows", "deliveries", "supply", "sites", "markets", "depots", "product_markets",
        "terminals", "depot_flows", "product_flows", "connections", "road_loads", "catchments",
        "front_plants", "front_connections", "alternative_plants", "alternative_connections",
    },
    "mix": {"supply"},
}  # fmt: skip


def read(folder: str | os.PathLike[str]) -> Result:
    """Read a results folder that this or an earlier release wrote.

    It needs none of the study's input files, and the result does not need the folder afterwards.
    If the stored plan has been edited, or something is missing for its map, a Python warning
    says so.

    Args:
        folder: A folder that `geoplan run` or `Result.write` wrote, or that of one run of a sweep.

    Returns:
        The result, with the `summary`, `layers` and `tables` of the run. Its `model` is None.

    Raises:
        InputError: This is no results folder, or it is damaged.
    """
    doubts: list[str] = []
    plan, summary = _open(Path(os.path.realpath(Path(folder).expanduser())))
    home = plan.path.parent
    with file_faults(str(home)):
        files = _stored_files(home, plan)
        mark, recorded = fingerprint(plan.path), read_record(home).get(GEOPACKAGE)
    manifest = read_manifest(files[MANIFEST], home) if MANIFEST in files else None
    is_edited = plan.has_journal or mark != (manifest.plan if manifest else recorded or mark)
    if is_edited:
        doubts.append(
            f"{plan.path} has been changed since the run. Its layers and tables are read as they "
            "are now, and may not agree with the summary."
        )
    frames = _frames(plan, summary["kind"], manifest, is_edited)
    story = _story(plan, summary, files, manifest, doubts.append, is_edited=is_edited)
    study = Study.model_construct(**{key: summary["study"].get(key, "") for key in _STUDY_KEYS})
    result = Result(study, status=summary["status"], figures={}, frames=frames, story=story)
    listed = [name for name in manifest.tables if name in result.tables] if manifest else []
    result.tables = {name: result.tables[name] for name in [*listed, *result.tables]}
    # The time of writing is the folder's, and no part of the run's own summary.
    seconds = {stage: s for stage, s in summary["seconds"].items() if stage != "writing"}
    result.summary = summary | {"seconds": seconds}
    copies = deepcopy((result.summary, result.layers, result.tables))
    result.snapshot = Snapshot(files, *copies, is_edited)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return result


def _open(path: Path) -> tuple[StoredResult, dict[str, Any]]:
    if path.is_dir() and not (path / SUMMARY).exists():
        _refuse_other_folders(path)
    plan = open_result(path, key=_KEY, kind=None)
    if plan.summary is None:
        raise plan.fault(f"has no {SUMMARY} of its own beside it")
    needed = {"kind": str, "name": str, "status": str, "seconds": dict, "warnings": list}
    if lost := [key for key, kind in needed.items() if not isinstance(plan.summary.get(key), kind)]:
        raise plan.fault(f"has a {SUMMARY} beside it that lacks {listing(lost)}")
    return plan, dict(plan.summary)


def _refuse_other_folders(path: Path) -> None:
    """The folders that are most easily taken for one of results."""
    if (path / "sweep.csv").is_file():
        fault, remedy = "holds a sweep", "Give one run's folder, from `folder` in sweep.csv"
    elif (path / "compare.csv").is_file():
        fault, remedy = "holds a comparison", "Give one plan's folder, from `folder` in compare.csv"
    elif (path / "error.txt").is_file():
        fault, remedy = "holds a run that has no plan", "See its error.txt for the reason"
    elif (path / "results" / SUMMARY).is_file():
        fault, remedy = "holds no results itself", f"Give {path / 'results'}"
    else:
        return
    raise InputError(Problem(_KEY, f"{path} {fault}", remedy))


def _stored_files(home: Path, plan: StoredResult) -> dict[str, bytes]:
    """geoplan's own files. A folder that was copied without hidden files has lost its record."""
    names = list(read_record(home))
    if not names:
        exports = (f"tables/{n}.csv geojson/{n}.geojson" for n in plan.names() if n.isidentifier())
        names = [REPORT, PROJECT, CONTEXT, *" ".join(exports).split()]
        # In a folder of an earlier release, a file of this name is the user's own.
        if (home / MAP).is_file() and _GENERATOR in (home / MAP).read_bytes():
            names.append(MAP)
    paths = {name: home / name for name in [GEOPACKAGE, SUMMARY, MANIFEST, *names]}
    return {n: path.read_bytes() for n, path in paths.items() if n != RECORD and path.is_file()}


def _frames(
    plan: StoredResult, kind: str, manifest: Manifest | None, is_edited: bool
) -> dict[str, pd.DataFrame]:
    """In the run's own order, and then any that a user has added to the file."""
    records = manifest.frames if manifest else {}
    present = [name for name in plan.names() if name != _STYLES]
    frames = {}
    for name in dict.fromkeys([*(name for name in records if name in present), *present]):
        cells, shapes = plan.cells(name), plan.shapes(name)
        record = records.get(name)
        if record and is_edited:
            labels = pd.DataFrame(columns=[column.label for column in record.columns])
            record = record if list(plain_attributes(labels)) == list(cells) else None
        if record:
            frames[record.name] = restored(cells, shapes, record, by_row=not is_edited)
            continue
        frames[name] = _usual(cells)
        if shapes is not None:
            frames[name] = _layer(frames[name], gpd.GeoSeries(shapes, crs=WGS84))
        elif name in _EARLIER_LAYERS.get(kind, ()):
            frames[name] = _layer(frames[name], gpd.GeoSeries([None] * len(cells)))
    return frames


def _usual(cells: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: usual_column(values) for name, values in cells.items()}, cells.index)


def _layer(attributes: pd.DataFrame, shapes: gpd.GeoSeries) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(attributes.rename(columns={"geometry": "geometry_2"}), geometry=shapes)


def _story(
    plan: StoredResult,
    summary: Mapping[str, Any],
    files: Mapping[str, bytes],
    manifest: Manifest | None,
    warn: Warn,
    *,
    is_edited: bool,
) -> StoredStory:
    context = None
    if name := numbered(CONTEXT, files):
        context = replace(plan, path=plan.path.with_name(name))
    if manifest:
        styles, beneath = manifest.styles, manifest.context
    else:
        styles, beneath = _earlier_styles(plan, context, files, warn)
    layers = {
        name: _stored_layer(context, name)
        for name in (context.names() if context else ())
        if context and (name in styles or name in beneath)
    }
    if lost := [style.title for name, style in beneath.items() if name not in layers]:
        warn(f"{plan.path.with_name(CONTEXT)} is missing or changed, so maps lack {listing(lost)}.")
    return StoredStory(
        decision=manifest.decision if manifest else (),
        figures=manifest.figures if manifest else {},
        projects=manifest.projects if manifest else (),
        periods=manifest.periods if manifest else (),
        status=manifest.status if manifest else "",
        credits=manifest.credits if manifest else map_credits(summary["study"]),
        styles=styles,
        overlays={name: layer for name, layer in layers.items() if name not in beneath},
        views=_views(None if is_edited else context, manifest, summary["study"]),
        beneath={n: StyledLayer(layers[n], style) for n, style in beneath.items() if n in layers},
    )


def _views(
    context: StoredResult | None, manifest: Manifest | None, study: Mapping[str, Any]
) -> Views:
    """Without stored views that fit the plan, its map says what its own layers stand for."""
    if manifest and manifest.views and context:
        names = [name for name in context.names() if name.startswith(VIEW_PREFIX)]
        layers = {name.removeprefix(VIEW_PREFIX): _stored_layer(context, name) for name in names}
        return Views(manifest.views, layers, manifest.opening_view)
    axes = [axis for axis in ("phases", "futures") if len(study.get(axis) or ()) > 1]
    if not axes:
        return Views()
    means = f"over the {' and '.join(axes)}"
    if "phases" not in axes:
        return Views([View(f"Mean {means}")])
    note = "Plants that are shown together may never stand at the same time."
    return Views([View(f"All phases together, with amounts as means {means}", note=note)])


def _stored_layer(stored: StoredResult, name: str) -> gpd.GeoDataFrame:
    return _layer(_usual(stored.cells(name)), gpd.GeoSeries(stored.shapes(name), crs=WGS84))


def _earlier_styles(
    plan: StoredResult, context: StoredResult | None, files: Mapping[str, bytes], warn: Warn
) -> tuple[dict[str, Style], dict[str, Style]]:
    """As in a manifest, from the styles and the project that were written for QGIS."""
    project = numbered(PROJECT, files)
    panel = read_panel(files[project]) if project else {}
    found = {
        (stored.path.name, name): style
        for stored in filter(None, (plan, context))
        for name, style in _qgis_styles(stored, warn).items()
        if not name.startswith(VIEW_PREFIX)
    }
    styles: dict[str, Style] = {}
    beneath: dict[str, Style] = {}
    for key in reversed(dict.fromkeys([*(key for key in panel if key in found), *found])):
        style = replace(found[key], **panel[key]._asdict()) if key in panel else found[key]
        is_beneath = key[0] != GEOPACKAGE and (key not in panel or style.group == "Context")
        (beneath if is_beneath else styles)[key[1]] = style
    return styles, beneath


def _qgis_styles(stored: StoredResult, warn: Warn) -> dict[str, Style]:
    """The styles of the layers that have shapes, from the top down."""
    styles: dict[str, Style] = {}
    if stored.has(_STYLES):
        rows = stored.table(_STYLES, ["f_table_name", "description", "styleQML"]).fillna("")
        for name, title, text in rows.itertuples(index=False):
            if style := read_style(text, title or readable(name)):
                styles.setdefault(name, style)
    if lost := [name for name in stored.names(layers_only=True) if name not in styles]:
        warn(
            f"{stored.path} has no style that geoplan can read for {listing(lost)}. Maps use grey."
        )
    return styles

"""A run's QGIS project, and the file of what only maps show: roads, map layers and views."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from geoplan.core.result import Result
from geoplan.output.manifest import VIEW_PREFIX
from geoplan.report.context import context_layers
from geoplan.report.ground import Ground
from gisdata.geopackage import StoredLayer, write_geopackage
from gisdata.meridian import mappable_shapes
from gisdata.plain import unused_name
from gisdata.qgis_project import write_project
from gisdata.styles import Style

_MOST_ROAD_VERTICES = 200_000


def write_plan_project(
    result: Result, plan: list[StoredLayer], path: Path, context_path: Path
) -> dict[str, Style]:
    """The plan, then its context, then the tables. A run with no geography has no project.

    Gives the styles of the context's layers from the bottom up, by their names in its file.
    """
    points = [shapely.get_coordinates(mappable_shapes(layer)) for layer in result.mapped.values()]
    if not any(map(len, points)):
        return {}
    overlays, order = result.story.overlays, list(result.story.styles)
    frames: dict[str, pd.DataFrame] = {**overlays}
    styles = {name: result.story.styles[name] for name in overlays}
    window = Ground(np.concatenate(points)).window
    for given, layer in context_layers(result.story, window, _MOST_ROAD_VERTICES).items():
        name = unused_name(re.sub(r"\W", "_", given), frames)
        frames[name], styles[name] = layer.features, replace(layer.style, group="Context")
    for name, rows in result.story.views.layers.items():
        frames[VIEW_PREFIX + name], styles[VIEW_PREFIX + name] = rows, result.story.styles[name]
    context = write_geopackage(frames, context_path, styles=styles) if frames else []
    context = [layer for layer in context if not layer.name.startswith(VIEW_PREFIX)]
    layers = [layer for layer in plan if layer.kinds]
    layers += [layer for layer in context if layer.name in overlays]
    layers.sort(key=lambda layer: -order.index(layer.name) if layer.name in order else 1)
    context = [layer for layer in context if layer.name not in overlays]
    tables = [
        replace(table, style=replace(table.style, group="Tables"))
        for table in plan
        if not table.kinds
    ]
    write_project(path, result.study.name, [*layers, *context, *tables], np.concatenate(points))
    return {layer.name: layer.style for layer in reversed(context)}

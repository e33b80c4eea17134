"""The table of kilometres and hours between two layers that `geoplan matrix` writes."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.domain import haulage
from geoplan.domain.haulage import Transport
from geoplan.output.publish import publish_file
from geoplan.study.layers import open_layer
from geoplan.study.schema import LayerSection, Section
from geoplan.study.validation import validate
from gisdata.csvout import write_csv
from gisdata.errors import InputError, Problem, Problems
from gisdata.geodesy import Floats
from gisdata.layers import Layer, check_same_region
from gisdata.limits import check_matrix_size


class _Request(Section):
    origins: LayerSection
    destinations: LayerSection
    transport: Transport


def write_distance_table(keys: Mapping[str, Any], out: Path, monitor: Monitor) -> tuple[int, int]:
    """Write the table. Gives the number of pairs, and of those that have a route."""
    request = validate(_Request, keys, Path(), "matrix")
    transport = request.transport
    paths = request.origins.path, request.destinations.path, transport.roads
    for source in chain.from_iterable(p if isinstance(p, list) else [p] for p in paths):
        if isinstance(source, Path) and out.exists() and out.samefile(source):
            raise InputError(Problem("--out", f"{out} is one of the inputs", "Name another file"))
    with monitor.stage("reading"):
        layers, (starts, _) = _read_ends(request, monitor)
        origins, destinations = layers.values()
        check_matrix_size(len(origins), len(destinations), "matrix")
    with monitor.stage("distances"):
        haulage.warn_of_long_lines(origins, monitor)
        ends = haulage.reached_points(starts, destinations)
        roads = haulage.open_roads(transport, np.vstack([starts, ends]), monitor)
        names = "origins", "destinations"
        km, hours = haulage.measure_to_lines(
            transport, roads, origins, destinations, names, monitor
        )
    haulage.warn_unreachable("origins", origins.names, km, "any destination", monitor)
    haulage.warn_unreachable("destinations", destinations.names, km.T, "any origin", monitor)
    with monitor.stage("writing"):
        pairs = pd.MultiIndex.from_product([origins.ids, destinations.ids])
        figures = {"km": km.ravel().round(6), "hours": hours.ravel().round(8)}
        table = pd.DataFrame(figures, pairs).rename_axis(["origin", "destination"]).reset_index()
        publish_file(out, lambda path: write_csv(table, path))
    return km.size, int(np.isfinite(km).sum())


def _open_named(name: str, section: LayerSection, monitor: Monitor) -> Layer:
    """Where features are only numbered, messages also call them by a column of names."""
    layer = open_layer(name, section, monitor)
    if section.id is None and section.label is None:
        for column in filter(layer.has, ("name", "id")):
            return open_layer(name, section.model_copy(update={"label": column}), Monitor())
    return layer


def _read_ends(request: _Request, monitor: Monitor) -> tuple[dict[str, Layer], list[Floats]]:
    problems, layers, points = Problems(), {}, []
    for name in ("origins", "destinations"):
        with problems.gather():
            layers[name] = layer = _open_named(name, getattr(request, name), monitor)
            if layer.points is None:
                remedy = f"Add latitude and longitude columns, or --set {name}.x and {name}.y"
                problems.add(layer.source, "there are no coordinates", remedy)
            else:
                points.append(layer.points)
    problems.raise_any()
    check_same_region(layers, monitor.warn)
    return layers, points

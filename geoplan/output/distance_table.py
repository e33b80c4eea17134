"""The table of kilometres and hours between two layers that `matrix` gives, or writes."""

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.domain import haulage
from geoplan.domain.haulage import Transport
from geoplan.output.publish import publish_file
from geoplan.output.terminal import live_monitor
from geoplan.study.file import with_overrides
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


def matrix(
    origins: pd.DataFrame | str | os.PathLike[str],
    destinations: pd.DataFrame | str | os.PathLike[str],
    *,
    roads: Any = None,
    origin_id: str | None = None,
    destination_id: str | None = None,
    route: Literal["shortest", "fastest"] = "shortest",
    tortuosity: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Find the kilometres and hours from each origin to each destination, as `geoplan matrix` does.

    Each warning, such as of a place that is far from every road, is given as a Python warning.

    Args:
        origins: A GeoDataFrame, a DataFrame with columns of coordinates, or a file.
        destinations: The same.
        roads: A file, a GeoDataFrame of lines, an OSMnx graph, or `"osm"` to download the area.
            Without it, each distance is the straight line times `tortuosity`.
        origin_id: The column of the origins' names. Without it, they are numbered from 1.
        destination_id: The same for the destinations.
        route: Whether to take the shortest or the fastest path.
        tortuosity: Multiplies straight legs. The default is the square root of 2.
        overrides: Any other keys under `origins`, `destinations` or `transport`, such as
            `{"transport.truck_weight_t": 18}`.
        progress: Show the stages on standard error, and the warnings there instead.

    Returns:
        A row for each pair, with the columns `origin`, `destination`, `km` and `hours`. The names
        are text, and both figures are NaN where there is no route. A study takes this frame as
        its `transport.matrix`.

    Raises:
        InputError: An argument, a layer or the roads cannot be used. It lists every fault.
    """
    keys = request_keys(origins, destinations, roads, origin_id, destination_id, route, tortuosity)
    request = validate(_Request, with_overrides(keys, overrides or {}), Path(), "matrix")
    with live_monitor() if progress else nullcontext(Monitor()) as monitor:
        table = _measure(request, monitor, "give the overrides")
    for message in [] if progress else monitor.warnings:
        warnings.warn(message, stacklevel=2)
    return table


def request_keys(
    origins: object,
    destinations: object,
    roads: object,
    origin_id: str | None,
    destination_id: str | None,
    route: str,
    tortuosity: float | None,
) -> dict[str, Any]:
    """The arguments as the tables of keys that `--set` and `overrides` change."""
    return {
        "origins": {"path": origins, "id": origin_id},
        "destinations": {"path": destinations, "id": destination_id},
        "transport": {"roads": roads, "route": route, "tortuosity": tortuosity},
    }


def write_distance_table(keys: Mapping[str, Any], out: Path, monitor: Monitor) -> tuple[int, int]:
    """Write the table. Gives the number of pairs, and of those that have a route."""
    request = validate(_Request, keys, Path(), "matrix")
    paths = request.origins.path, request.destinations.path, request.transport.roads
    for source in chain.from_iterable(p if isinstance(p, list) else [p] for p in paths):
        if isinstance(source, Path) and out.exists() and out.samefile(source):
            raise InputError(Problem("--out", f"{out} is one of the inputs", "Name another file"))
    table = _measure(request, monitor, "--set")
    with monitor.stage("writing"):
        publish_file(out, lambda path: write_csv(table, path))
    return len(table), int(table["km"].notna().sum())


def _measure(request: _Request, monitor: Monitor, how_to_set: str) -> pd.DataFrame:
    """`how_to_set` is the caller's way to set a key, in the words of a remedy."""
    transport = request.transport
    with monitor.stage("reading"):
        layers, (starts, _) = _read_ends(request, monitor, how_to_set)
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
    pairs = pd.MultiIndex.from_product([origins.ids, destinations.ids])
    figures = pd.DataFrame({"km": km.ravel().round(6), "hours": hours.ravel().round(8)}, pairs)
    return figures.replace(np.inf, np.nan).rename_axis(["origin", "destination"]).reset_index()


def _open_named(name: str, section: LayerSection, monitor: Monitor) -> Layer:
    """Where features are only numbered, messages also call them by a column of names."""
    layer = open_layer(name, section, monitor)
    if section.id is None and section.label is None:
        for column in filter(layer.has, ("name", "id")):
            return open_layer(name, section.model_copy(update={"label": column}), Monitor())
    return layer


def _read_ends(
    request: _Request, monitor: Monitor, how_to_set: str
) -> tuple[dict[str, Layer], list[Floats]]:
    problems, layers, points = Problems(), {}, []
    for name in ("origins", "destinations"):
        with problems.gather():
            layers[name] = layer = _open_named(name, getattr(request, name), monitor)
            if layer.points is None:
                remedy = (
                    f"Add latitude and longitude columns, or {how_to_set} {name}.x and {name}.y"
                )
                problems.add(layer.source, "there are no coordinates", remedy)
            else:
                points.append(layer.points)
    problems.raise_any()
    check_same_region(layers, monitor.warn)
    return layers, points

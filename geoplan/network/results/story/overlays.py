"""Layers that only the maps have, for what the layers of the results would not show."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.core.story import words
from geoplan.network.problem import ENDS
from geoplan.network.results.layers import at_sites
from geoplan.network.results.rows import YEAR, Tables, pick
from geoplan.network.results.run import Run
from gisdata.geodesy import WGS84, Floats
from gisdata.roads import RoadNetwork


def overlays(run: Run, frames: Tables) -> dict[str, gpd.GeoDataFrame]:
    found = {
        "mode_links": mode_links(run, run.problem.periods.weight),
        "market_lines": _market_lines(run, frames),
        "closed_plants": closed_plants(run, frames),
    }
    return {name: layer for name, layer in found.items() if len(layer) and layer.crs is not None}


def networks(run: Run) -> dict[str, RoadNetwork | None]:
    found = {"Roads": run.inputs.roads, "Rail and water": run.inputs.onward_roads}
    for trips in run.inputs.trips.values():
        for mode, by in trips.choice.modes.items() if trips.choice else ():
            found[f"{words([*run.study.modes][mode], capital=True)} network"] = by.main.roads
    return found


def mode_links(run: Run, weight: Floats) -> gpd.GeoDataFrame:
    """The parts of trips that go by rail or water, with their yearly tonnes.

    These are the mean over the futures and phases, each with its `weight`.
    """
    columns = ["mode", "from_terminal", "to_terminal", "km", "tonnes", "geometry"]
    rows = pd.DataFrame(_mode_parts(run, weight), columns=columns)
    rows = rows.groupby(columns[:3], as_index=False).agg(
        {"km": "first", "tonnes": "sum", "geometry": "first"}
    )
    return gpd.GeoDataFrame(rows, geometry="geometry", crs=WGS84)


def _mode_parts(run: Run, weight: Floats) -> Iterator[tuple[object, ...]]:
    for (leg, good), trips in run.inputs.trips.items():
        at, sent = run.shipped[leg].at, run.shipped[leg].sent
        tonnes = sent * pick(weight, at, *YEAR)
        is_own = (at["product" if ENDS[leg][0] == "site" else "feedstock"] == good) & (tonnes > 0)
        for mode, by in trips.choice.modes.items() if trips.choice else ():
            rows, ids = is_own & (at["mode"] == mode), by.main.origins.ids
            ends = [at["first_terminal"][rows], at["last_terminal"][rows]]
            (first, last), link = np.unique(ends, axis=1, return_inverse=True)
            if len(first) and (lines := by.main.lines(first, last)) is not None:
                sums, name = np.bincount(link.ravel(), tonnes[rows]), [*run.study.modes][mode]
                for start, end, total, line in zip(first, last, sums, lines, strict=True):
                    yield name, ids[start], ids[end], by.main.km[start, end], total, line


def are_lines(layer: pd.DataFrame) -> bool:
    return bool(len(layer) and (shapely.get_dimensions(layer["geometry"].to_numpy()) == 1).all())


def _market_lines(run: Run, frames: Tables) -> gpd.GeoDataFrame:
    """Among markets of other shapes, the results give a line as a point on it."""
    rows = []
    for product, name in enumerate(run.problem.products.names):
        key, table = (
            (f"products.{name}.markets", "product_markets") if product else ("markets",) * 2
        )
        layer = run.inputs.layers.get(key)
        if layer is not None and layer.geometry is not None and not are_lines(frames[table]):
            shapes = layer.geometry.to_numpy()
            lines = np.flatnonzero(shapely.get_dimensions(shapes) == 1)
            rows += [(layer.names[line], name, shapes[line]) for line in lines]
    table = pd.DataFrame(rows, columns=["label", "product", "geometry"])
    return gpd.GeoDataFrame(table, geometry="geometry", crs=WGS84)


def closed_plants(run: Run, frames: Tables, phase: int | None = None) -> gpd.GeoDataFrame:
    """The existing plants that the plan has closed, by its end or by that phase."""
    closed = run.closed[: None if phase is None else phase + 1].any(axis=0)
    columns = ["id", *(["label"] if run.inputs.layers["sites"].labels else [])]
    table = pd.DataFrame(frames["sites"][columns]).add_prefix("site_")
    if run.study.phases:
        table["closed_in"] = run.first_year(run.closed)
    return at_sites(table[closed], run.inputs)

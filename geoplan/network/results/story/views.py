"""The map's views: the plan in each phase and each future, and its mean over the futures."""

from collections.abc import Iterable
from itertools import product

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.core.story import VIEW, View, Views, count, words
from geoplan.network.results.columns import KEY, aggregation
from geoplan.network.results.labels import with_labels
from geoplan.network.results.layers import catchments, lines, own_ids, road_loads
from geoplan.network.results.rows import Tables, mean, yearly
from geoplan.network.results.run import Run
from geoplan.network.results.story.overlays import closed_plants, mode_links
from geoplan.network.results.story.phrases import percent
from gisdata.geodesy import Floats

_PLACES = ("plants", "supply", "sites", "markets", "depots", "product_markets", "terminals")
_LINKS = ("flows", "deliveries", "depot_flows", "product_flows", "connections")
# Past either of these, the files would grow too large, and only the mean over the futures is shown.
_MOST_VIEWS, _MOST_VERTICES = 60, 2_000_000

Year = tuple[int | None, int]
"""The positions of a future and a phase. None stands for the mean over the futures."""


def views(run: Run, ledger: Tables, frames: Tables) -> Views:
    """`frames` has the results and the overlays. The map opens on the last phase."""
    periods = run.problem.periods
    if not (periods.futures or periods.phases) or getattr(frames["sites"], "crs", None) is None:
        return Views()
    futures = _futures(run, frames)
    years = [(f, phase) for phase, f in product(range(len(periods.phase_weight)), futures)]
    tables = {
        name: with_labels(_in_views(run, ledger[name], years), run.inputs.layers)
        for name in (*_PLACES, *_LINKS)
        if name in ledger
    }
    layers = {name: _with_figures(frames[name], tables[name]) for name in _PLACES if name in tables}
    layers |= {name: lines(name, tables[name], run.inputs) for name in _LINKS if name in tables}
    layers["road_loads"] = road_loads(tables, run.inputs)
    layers["catchments"] = catchments(tables, run.inputs)
    if run.study.modes:
        layers["mode_links"] = _stacked(mode_links(run, _weight(run, year)) for year in years)
    if "closed_plants" in frames:
        layers["closed_plants"] = _stacked(closed_plants(run, frames, phase) for _, phase in years)
    return Views(
        [_view(run, frames, year, only_means=futures == [None]) for year in years],
        {name: rows for name, rows in layers.items() if len(rows) and rows.crs is not None},
        opening=len(years) - len(futures),
    )


def _futures(run: Run, frames: Tables) -> list[int | None]:
    futures, phases = run.problem.periods.weight.shape
    if futures == 1:
        return [0]
    shapes = [frames[name]["geometry"].to_numpy() for name in (*_PLACES, *_LINKS) if name in frames]
    vertices, wanted = shapely.get_num_coordinates(np.concatenate(shapes)).sum(), phases * futures
    fits = wanted <= _MOST_VIEWS and wanted * vertices <= _MOST_VERTICES
    return [None, *range(futures)] if fits else [None]


def _view(run: Run, frames: Tables, year: Year, *, only_means: bool) -> View:
    (future, phase), periods = year, run.problem.periods
    keys, parts, notes = {}, [], []
    if periods.phases:
        start, length = periods.phases[phase], int(frames["phases"]["years"].iloc[phase])
        keys["phase"] = str(start)
        parts.append(f"{start} to {start + length - 1}" if length > 1 else str(start))
        notes.append(
            "The map shows what stands in this phase, and what moves in each of its years."
        )
    if future is None:
        parts.append(f"mean over {count(len(periods.futures), 'future')}")
        notes.append("The amounts are weighted means, and may be true of no single future.")
        notes += ["The study is too large to map each future."] * only_means
    elif periods.futures:
        keys["future"] = periods.futures[future]
        parts.append(f"future: {words(periods.futures[future])}")
        notes.append(f"This future has a weight of {percent(periods.probability[future])}.")
    caption = ", ".join(parts)
    return View(caption[0].upper() + caption[1:], keys, " ".join(notes))


def _in_views(run: Run, table: pd.DataFrame, years: list[Year]) -> pd.DataFrame:
    """A table of the ledger, with the yearly figures of each view in turn."""
    periods = run.problem.periods
    table = yearly(table, periods)
    if years[0][0] is None:
        table = pd.concat([table, mean(table, periods, "future").assign(future=-1)])
    wanted = [(-1 if future is None else future, phase) for future, phase in years]
    numbers = pd.DataFrame(wanted, columns=["future", "phase"]).reset_index(names=VIEW)
    table = table.merge(numbers, on=["future", "phase"]).drop(columns=["future", "phase"])
    return table.sort_values(VIEW, kind="stable", ignore_index=True)


def _with_figures(layer: pd.DataFrame, table: pd.DataFrame) -> gpd.GeoDataFrame:
    """The layer's features in each view that has them, with that view's figures."""
    own = [name for name in table if name != VIEW and not name.endswith("_label")]
    figures = [name for name in own if aggregation(name) != KEY]
    table = table[[*own, VIEW]]
    table = table if "technology" in table else own_ids(table)
    keys = [name for name in table if name not in (*figures, VIEW)]
    rows = layer.drop(columns=figures, errors="ignore").merge(table, on=keys)
    return rows.sort_values(VIEW, kind="stable", ignore_index=True)[[*layer, VIEW]]


def _weight(run: Run, year: Year) -> Floats:  # future, phase
    (future, phase), periods = year, run.problem.periods
    weight = np.zeros(periods.weight.shape)
    if future is None:
        weight[:, phase] = periods.probability
    else:
        weight[future, phase] = 1
    return weight


def _stacked(layers: Iterable[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    parts = [layer.assign(**{VIEW: number}) for number, layer in enumerate(layers)]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

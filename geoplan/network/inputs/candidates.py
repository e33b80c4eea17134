"""Sites and depots as the study gives them: a layer or a grid, less what is ruled out."""

import geopandas as gpd
import numpy as np
import shapely

from geoplan.core.monitor import Monitor
from geoplan.domain.exclusions import read_exclusions
from geoplan.network.inputs.periods import read_storage
from geoplan.network.problem import Places
from geoplan.network.schema import NetworkStudy
from geoplan.network.schema.places import Candidates
from geoplan.study.layers import limit, open_layer, quantity
from gisdata.coast import in_water
from gisdata.errors import InputError, Problem, Problems, listing, suggest
from gisdata.geodesy import WGS84, Flags, Floats, local_crs
from gisdata.layers import Layer, read_layer
from gisdata.roads import RoadNetwork

_MOST_GRID_POINTS = 100_000


def flagged(names: list[str], flags: Flags) -> str:
    """The first few names whose flag is set, for a message."""
    return listing(names[i] for i in np.flatnonzero(flags))


def grid_layer(
    name: str, section: Candidates, around: Floats, roads: RoadNetwork | None, monitor: Monitor
) -> Layer:
    """Points at `grid_km` over the area, or over the hull of the points `around`."""
    assert section.grid_km is not None
    spacing = section.grid_km * 1000
    if section.area is None:
        crs = local_crs(around)
        points = gpd.GeoSeries.from_xy(*around.T, crs=WGS84).to_crs(crs)
        area = points.union_all().convex_hull.buffer(spacing * 0.71)
    else:
        outline = open_layer(f"{name}.area", section.area, monitor)
        if outline.geometry is None or outline.points is None or not outline.hectares().all():
            fault = f"{outline.source} holds no polygons"
            raise InputError(Problem(f"{name}.area", fault, "Give the outline of the study area"))
        crs = local_crs(outline.points)
        area = outline.geometry.to_crs(crs).make_valid().union_all()
    west, south, east, north = area.bounds
    if (cells := (east - west) * (north - south) / spacing**2) > _MOST_GRID_POINTS:
        fault = f"the grid would have {cells:,.0f} points, and the limit is {_MOST_GRID_POINTS:,}"
        raise InputError(Problem(f"{name}.grid_km", fault, "Widen the spacing"))
    x, y = np.meshgrid(_centred(west, east, spacing), _centred(south, north, spacing)[::-1])
    shapely.prepare(area)
    row, column = np.nonzero(shapely.intersects_xy(area, x, y))
    grid = gpd.GeoSeries.from_xy(x[row, column], y[row, column], crs=crs).to_crs(WGS84)
    ids = np.array([f"r{r + 1}c{c + 1}" for r, c in zip(row, column, strict=True)])
    if len(grid):
        kept = _permitted(name, section, shapely.get_coordinates(grid), roads, monitor)
        grid, ids = grid[kept], ids[kept]
    if len(grid):
        kept = _apart_from_water(name, section, shapely.get_coordinates(grid), ids, monitor)
        grid, ids = grid[kept], ids[kept]
    if not len(grid):
        fault = f"none of the grid's {len(row):,} points is left"
        remedy = "Narrow grid_km, or loosen exclude, max_road_km and on_land"
        raise InputError(Problem(f"{name}.grid_km", fault, remedy))
    monitor.note(f"{name}: a grid of {len(grid):,} points, {section.grid_km:g} km apart")
    frame = gpd.GeoDataFrame({"id": ids}, geometry=grid.to_numpy(), crs=WGS84)
    return read_layer(frame, name=name, id="id", warn=monitor.warn)


def _apart_from_water(
    name: str, section: Candidates, points: Floats, ids: np.ndarray, monitor: Monitor
) -> Flags:
    """The points to keep. The shoreline is rough, so none is dropped unasked."""
    is_wet = in_water(points)
    found = f"{is_wet.sum():,} of {len(points):,} points lie in the sea or a lake"
    if section.on_land:
        monitor.note(f"{name}: {found}, and are left out")
        return ~is_wet
    if is_wet.any():
        monitor.warn(
            f"{name}.grid_km: {found}, and may be chosen: {listing(ids[is_wet])}. "
            f"Set {name}.on_land = true to leave them out."
        )
    return np.ones(len(points), bool)


def _centred(low: float, high: float, spacing: float) -> Floats:
    count = max(1, round((high - low) / spacing))
    return (low + high) / 2 + (np.arange(count) - (count - 1) / 2) * spacing


def read_places(name: str, layer: Layer, study: NetworkStudy, monitor: Monitor) -> Places:
    """The sites or the depots, in one year."""
    problems, section = Problems(), getattr(study, name)
    with problems.gather():
        cost = quantity(layer, section.fixed_cost_per_year, f"{name}.fixed_cost_per_year", monitor)
    with problems.gather():
        room = limit(layer, section.max_intake_t, f"{name}.max_intake_t", monitor)
    with problems.gather():
        forced = _flags(layer, section.force_open, f"{name}.force_open")
    with problems.gather():
        shut = _flags(layer, section.force_shut, f"{name}.force_shut")
    with problems.gather():
        per_t = quantity(layer, getattr(section, "cost_per_t", 0.0), f"{name}.cost_per_t", monitor)
    with problems.gather():
        capital = quantity(
            layer, getattr(section, "capital_cost", 0.0), f"{name}.capital_cost", monitor
        )
    with problems.gather():
        rate = limit(layer, getattr(section, "capacity_t", None), f"{name}.capacity_t", monitor)
    with problems.gather():
        storage = read_storage(name, section.storage, layer, monitor)
    problems.raise_any()
    if both := flagged(layer.names, forced & shut):
        problems.add(f"{name}.force_open", f"force_shut also names {both}", "Keep one of the two")
    if section.max_open is not None and forced.sum() > section.max_open:
        fault = f"{forced.sum()} places are forced open, and max_open is {section.max_open}"
        problems.add(f"{name}.force_open", fault, "Force fewer, or raise max_open")
    problems.raise_any()
    return Places(
        ids=layer.ids,
        fixed_cost=cost[None, None],
        capital=capital,
        cost_per_t=per_t[None, None],
        max_intake_t=room,
        capacity_t=rate,
        forced=forced,
        allowed=~shut,
        stands_from=np.zeros(len(layer), np.intp),
        stands_until=np.full(len(layer), -1, np.intp),
        may_close=np.zeros(len(layer), bool),
        storage=storage,
        max_open=section.max_open,
    )


def permitted_places(
    name: str,
    section: Candidates,
    layer: Layer,
    places: Places,
    roads: RoadNetwork | None,
    monitor: Monitor,
) -> Flags:
    """Which of a layer's places are clear of the exclusions and near enough to a road."""
    if not (section.exclude or section.max_road_km):
        return places.allowed
    if layer.points is None:
        fault = f"{layer.source} has no coordinates, which exclude and max_road_km need"
        raise InputError(Problem(name, fault, "Add coordinates, or remove those keys"))
    permitted = _permitted(name, section, layer.points, roads, monitor)
    if clash := flagged(layer.names, places.forced & ~permitted):
        fault = f"exclude or max_road_km rules out {clash}"
        raise InputError(Problem(f"{name}.force_open", fault, "Keep one of the two"))
    return places.allowed & permitted


def _permitted(
    name: str, section: Candidates, points: Floats, roads: RoadNetwork | None, monitor: Monitor
) -> Flags:
    permitted = np.ones(len(points), bool)
    if section.exclude:
        crs = local_crs(points)
        excluded = read_exclusions(f"{name}.exclude", section.exclude, crs, monitor, near=points)
        placed = gpd.GeoSeries.from_xy(*points.T, crs=WGS84).to_crs(crs)
        permitted &= ~shapely.intersects(excluded, placed.to_numpy())
    if section.max_road_km and roads is not None:
        permitted &= roads.distance_km(points) <= section.max_road_km
    if not permitted.all():
        monitor.note(f"{name}: exclude and max_road_km rule out {(~permitted).sum():,} places")
    return permitted


def _flags(layer: Layer, chosen: list[str] | str, key: str) -> Flags:
    if isinstance(chosen, str):
        if layer.has(chosen) or layer.index(chosen) is None:
            return layer.flags(chosen, key=key)
        chosen = [chosen]
    if unknown := [name for name in chosen if layer.index(name) is None]:
        fault = f"{layer.source} has no id {listing(unknown)}"
        raise InputError(Problem(key, fault, suggest(unknown[0], layer.ids)))
    return np.isin(np.arange(len(layer)), np.array([layer.index(name) for name in chosen]))

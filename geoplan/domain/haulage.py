"""How far biomass travels, and what that costs by tariff or by truck."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import shapely
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from geoplan.core.monitor import Monitor
from geoplan.domain.distances import MatrixSection
from geoplan.domain.periods import DAYS
from geoplan.study.layers import Log
from geoplan.study.ranges import price, usual
from geoplan.study.schema import Filter, NonNegative, Positive, Section, resolve_source, source_name
from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Floats, Ints, geodesic_km
from gisdata.layers import Layer
from gisdata.roads import (
    DEFAULT_SPEEDS_KMH,
    RoadNetwork,
    RoadRules,
    Routes,
    find_routes,
    load_roads,
)
from gisdata.roads.network import describe_split
from gisdata.roads.routes import are_lines, nearest_points, pair_distances

# A line that stays this near to the point from which it acts is as good as that point.
_LONG_LINE_KM = 1.0


HAUL_RATE = price("money/t km", 0.01, 3)
HANDLING_COST = price("money/t", 0.3, 100)
REACH = usual("km", 0.5, 19_999)
TORTUOSITY = usual("factor", 1, 4, advice="Give a factor, such as 1.3")
_WEIGHT = usual("t", 0.05, 3000)
_SPEED = usual("km/h", 1, 200)


def _roads(value: object, info: ValidationInfo) -> object:
    return value if isinstance(value, str) and value == "osm" else resolve_source(value, info)


class Truck(Section):
    """A truck that drives out full and returns empty. Its cost adds to the tariff."""

    payload_t: Annotated[Positive, _WEIGHT] = 25.0
    """Greatest load by weight."""
    volume_m3: Annotated[Positive, usual("m³", 0.2, 10_000)] = 120.0
    """Greatest load by volume."""
    loaded_kmh: Annotated[Positive, _SPEED] = 50.0
    """Speed when full. On roads it caps each road's own speed."""
    empty_kmh: Annotated[Positive, _SPEED] = 60.0
    """Speed when empty. The return takes the loaded time × `loaded_kmh` / `empty_kmh`."""
    standing_hours: Annotated[NonNegative, usual("hours", 0.02, 12)] = 0.0
    """Loading, unloading and waiting in each round trip."""
    cost_per_km: Annotated[NonNegative, price("money/km", 0.05, 6)] = 0.0
    """Cost of each kilometre driven, full or empty."""
    cost_per_hour: Annotated[NonNegative, price("money/hour", 1, 250)] = 0.0
    """Cost of each hour of the round trip."""


class Tariff(Section):
    """The price of one leg of haulage."""

    cost_per_t_km: Annotated[NonNegative, HAUL_RATE] = 0.0
    """Cost of carrying a tonne one kilometre."""
    cost_per_t: Annotated[NonNegative, HANDLING_COST] = 0.0
    """Cost of each tonne carried, however far."""
    max_km: Annotated[Positive | None, REACH] = None
    """Longest haul."""
    truck: Truck | None = None
    """Costs by the trip."""


PRICE_KEYS = {"cost_per_t_km", "cost_per_t", "truck"}


class RoadColumns(Section):
    """The columns of a line layer that has names of its own."""

    oneway: str | None = None
    """Column of directions, such as `FT`, `TF` and `B`."""
    speed_kmh: str | None = None
    """Column of speeds, in km/h."""
    class_: str | None = Field(None, alias="class")
    """Column of road classes, whose speeds `speeds_kmh` gives."""


class RoadSource(Section):
    """Where a network of roads, railways or rivers is, and how to read it."""

    roads: Annotated[Any, PlainValidator(_roads), PlainSerializer(source_name)] | None = None
    """An OpenStreetMap file, OSMnx GraphML, a line layer, or `"osm"` to download the area."""
    layer: str | None = None
    """The layer of roads, in a file that holds several."""
    crs: str | None = None
    """Coordinate system of the roads, where the file does not tell."""
    encoding: str | None = None
    """Text encoding of the roads or the matrices, where the file does not tell."""
    columns: RoadColumns | None = None
    """The columns of a line layer that has names of its own."""
    filter: Filter = {}
    """Keeps the lines that match, by their columns or OpenStreetMap tags."""
    join_crossings: bool = False
    """Join lines where they cross without a shared vertex."""
    join_within_m: Annotated[NonNegative, usual("m", 0, 999)] = 1.0
    """In a line layer, a loose end joins another line's end within this distance, and with
    `join_crossings` any part of a line."""
    min_network_km: Annotated[NonNegative, usual("km", 0, 4999)] = 25.0
    """Least length of a separate piece of road that is kept, such as an island's."""
    speeds_kmh: Annotated[dict[str, NonNegative], _SPEED] = {}
    """Speeds by road class. A speed limit or a poor surface lowers them. Zero closes the class."""
    ferries: bool = False
    """Use the ferries that carry vehicles, at their stated duration."""


def check_one_source(roads: object, matrix: object) -> None:
    if roads is not None and matrix is not None:
        raise ValueError("both roads and matrix give the distances. Keep one of them")


class Transport(MatrixSection, RoadSource, Tariff):
    """Distances, and the price of haulage. With no roads and no matrix, trips are straight."""

    decimal: Literal[".", ","] | None = None
    """Decimal mark of the matrices, where the file does not tell."""
    tortuosity: Annotated[float, Field(ge=1), TORTUOSITY] = math.sqrt(2)
    """Multiplies every straight leg: between a point and the road, or the whole trip."""
    route: Literal["shortest", "fastest"] = "shortest"
    """Which path a truck takes."""
    truck_weight_t: Annotated[Positive, _WEIGHT] = 40.0
    """Gross weight. Roads with a lower limit are not used."""
    truck_height_m: Annotated[Positive, usual("m", 0.5, 6)] = 4.0
    """Height. Roads with a lower limit are not used."""
    truck_width_m: Annotated[Positive, usual("m", 0.5, 6)] = 2.55
    """Width. Narrower roads, and those with a lower limit, are not used."""
    truck_length_m: Annotated[Positive, usual("m", 1, 60)] = 16.5
    """Length. Roads with a lower limit are not used."""
    far_from_road_km: Annotated[Positive, usual("km", 0, 4999)] = 10.0
    """Points farther than this from any road are named in a warning."""
    overpass_url: str | None = None
    """Overpass server for `roads = "osm"`. Without it, OSMnx's default."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        check_one_source(self.roads, self.matrix)
        return self

    def idle_keys(self) -> set[str]:
        if self.roads is None:
            return ROUTING_KEYS
        # Limits on a truck's size are tags of OpenStreetMap, which other line layers seldom have.
        is_osm = not isinstance(self.roads, Path) or re.search(r"osm|pbf|graphml", self.roads.name)
        return set() if is_osm else {"truck_*"}


ROUTING_KEYS = set(Transport.model_fields) - set(Tariff.model_fields) - {"tortuosity", "roads"}
"""Keys that play no part in a straight trip."""


def load_t(truck: Truck, density_t_per_m3: float | None) -> float:
    """What one truck carries: its payload, or less if the volume fills first."""
    return min(truck.payload_t, truck.volume_m3 * (density_t_per_m3 or math.inf))


def trips_per_day(truck: Truck, density_t_per_m3: float | None, tonnes: Floats) -> Floats:
    """The full loads that carry a year's tonnes, as a mean over all the days of the year."""
    return tonnes / load_t(truck, density_t_per_m3) / float(DAYS.sum())


def round_trip_hours(truck: Truck, km: Floats, loaded_hours: Floats | None = None) -> Floats:
    if loaded_hours is None:
        loaded_hours = km / truck.loaded_kmh
    return loaded_hours * (1 + truck.loaded_kmh / truck.empty_kmh) + truck.standing_hours


def haul_cost_per_t(
    tariff: Tariff, km: Floats, hours: Floats | None, density_t_per_m3: float | None
) -> Floats:
    """Cost of each haul. It is infinite where there is no route, or the route is too long."""
    with np.errstate(invalid="ignore"):  # a zero rate times an infinite distance
        cost = tariff.cost_per_t + tariff.cost_per_t_km * km
        if truck := tariff.truck:
            time_cost = round_trip_hours(truck, km, hours) * truck.cost_per_hour
            cost += (2 * km * truck.cost_per_km + time_cost) / load_t(truck, density_t_per_m3)
    return np.where(np.isfinite(km) & (km <= (tariff.max_km or np.inf)), cost, np.inf)


def open_roads(
    transport: Transport, around: Floats, monitor: Monitor,
    source: RoadSource | None = None, section: str = "transport", *, mode: str | None = None,
) -> RoadNetwork | None:  # fmt: skip
    """The study's roads, if it has any. `around` holds its points, which bound a download.

    `source` is that of a leg with a network of its own, and `section` its name in messages.
    `mode` marks a network that no truck drives on: see `RoadRules.mode`.
    """
    source = source or transport
    if source.roads is None:
        return None
    truck = source.truck if isinstance(source, Tariff) else None
    rules = RoadRules(
        section=section,
        mode=mode,
        columns=source.columns.model_dump(by_alias=True, exclude_none=True)
        if source.columns
        else {},
        filter=source.filter,
        ferries=source.ferries,
        join_crossings=source.join_crossings,
        join_within_m=source.join_within_m,
        min_network_km=source.min_network_km,
        speeds_kmh=source.speeds_kmh,
        max_speed_kmh=truck.loaded_kmh if truck else None,
        weight_t=transport.truck_weight_t,
        height_m=transport.truck_height_m,
        width_m=transport.truck_width_m,
        length_m=transport.truck_length_m,
        layer=source.layer,
        crs=source.crs,
        encoding=source.encoding,
        overpass_url=transport.overpass_url,
    )
    monitor.progress("reading the roads")
    roads = load_roads(
        source.roads, rules, around=around, warn=monitor.warn, progress=monitor.progress
    )
    monitor.note(f"{rules.key('roads')}: {', '.join(roads.steps)}")
    monitor.note(f"{rules.key('roads')}: {roads.describe('road' if mode is None else 'line')}")
    return roads


def route(
    transport: Transport, roads: RoadNetwork | None, origins: Floats, destinations: Floats,
    tariff: Tariff | None = None,
) -> Routes:  # fmt: skip
    """Routes by the study's rules. `tariff` is that of a leg which has its own."""
    tariff = tariff or transport
    return find_routes(
        roads,
        origins,
        destinations,
        route=transport.route,
        tortuosity=transport.tortuosity,
        max_km=tariff.max_km,
        straight_kmh=straight_kmh(tariff) if roads is None else None,
    )


def measure(
    transport: Transport, roads: RoadNetwork | None, origins: Layer, destinations: Layer,
    names: tuple[str, str], monitor: Monitor, tariff: Tariff | None = None,
    *, max_access_km: float | None = None,
) -> Routes:  # fmt: skip
    """Routes between two layers, with a warning for points far from roads or on separate networks.

    `names` are the layers' sections. A point beyond `max_access_km` of the lines has no route.
    """
    (starts, ends), places = (points_of(origins), points_of(destinations)), {}
    routes = route(transport, roads, starts, ends, tariff)
    offsets = routes.origin_offset_km, routes.destination_offset_km
    served = [km <= (math.inf if max_access_km is None else max_access_km) for km in offsets]
    for figures in (routes.km, routes.hours):
        figures[~served[0]] = figures[:, ~served[1]] = np.inf
    for name, layer, km, near in zip(names, (origins, destinations), offsets, served, strict=True):
        if max_access_km is None:
            warn_far_from_roads(name, layer.names, km, transport, monitor)
        places[name] = [layer.names[i] for i in np.flatnonzero(near)], points_of(layer)[near]
    if sentence := separate_networks(roads, places):
        monitor.warn(sentence)
    return routes


def line_positions(layer: Layer) -> Ints:
    """The positions of the features that are lines."""
    shapes = [] if layer.geometry is None else layer.geometry.to_numpy()
    return np.flatnonzero(are_lines(shapes))


def points_on_lines(starts: Floats, layer: Layer) -> Floats:  # start, line, longitude and latitude
    """The point nearest to each start, on each of the layer's `line_positions`."""
    lines = [] if layer.geometry is None else layer.geometry.to_numpy()[line_positions(layer)]
    points = np.empty((len(starts), len(lines), 2))
    for column, line in enumerate(lines):
        points[:, column] = nearest_points(starts, line)
    return points


def reached_points(starts: Floats, layer: Layer) -> Floats:
    """Every point at which a trip from one of the starts ends, where lines are destinations."""
    others = np.delete(points_of(layer), line_positions(layer), axis=0)
    return np.vstack([others, points_on_lines(starts, layer).reshape(-1, 2)])


def warn_of_long_lines(layer: Layer, monitor: Log) -> None:
    """Name the lines of a layer in which each feature acts from one point."""
    rows = line_positions(layer)
    if not len(rows) or layer.geometry is None or layer.points is None:
        return
    vertices, line = shapely.get_coordinates(layer.geometry.to_numpy()[rows], return_index=True)
    km = np.zeros(len(rows))
    np.maximum.at(km, line, geodesic_km(vertices, layer.points[rows][line]))
    if long := [i for i in np.argsort(-km, kind="stable") if km[i] > _LONG_LINE_KM]:
        names = (f"{layer.names[rows[i]]} (up to {km[i]:,.0f} km away)" for i in long)
        monitor.warn(
            f"{layer.source}: each line is measured from one of its vertices, and the rest of it "
            f"lies elsewhere: {listing(names, 4)}. Give a point where it is loaded or unloaded, "
            "or split it into short lines, each with its own figures."
        )


def measure_to_lines(
    transport: Transport, roads: RoadNetwork | None, origins: Layer, destinations: Layer,
    names: tuple[str, str], monitor: Monitor, tariff: Tariff | None = None,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Kilometres and hours as in `measure`, but to the point of a line nearest to each origin."""
    tariff = tariff or transport
    starts, columns = points_of(origins), line_positions(destinations)
    ends = points_on_lines(starts, destinations)
    straight_km = geodesic_km(starts[:, None], ends)
    # The warnings about a line's distance from the roads are for where it is nearest to an origin.
    points = points_of(destinations).copy()
    points[columns] = ends[straight_km.argmin(axis=0), np.arange(len(columns))]
    placed = replace(destinations, points=points)
    routes = measure(transport, roads, origins, placed, names, monitor, tariff)
    km, hours = routes.km, routes.hours
    km[:, columns] = hours[:, columns] = np.inf
    row, line = np.nonzero(straight_km <= (tariff.max_km or np.inf))
    pairs = row, columns[line]
    if roads is None:
        driven_km = transport.tortuosity * straight_km[row, line]
        km[pairs] = np.where(driven_km <= (tariff.max_km or np.inf), driven_km, np.inf)
        hours[pairs] = km[pairs] / straight_kmh(tariff)
    else:
        find = partial(route, transport, roads, tariff=tariff)
        km[pairs], hours[pairs] = pair_distances(find, starts[row], ends[row, line])
    return km, hours


def straight_kmh(tariff: Tariff) -> float:
    """The speed that is assumed where no road gives one."""
    return tariff.truck.loaded_kmh if tariff.truck else DEFAULT_SPEEDS_KMH["default"]


def points_of(layer: Layer, key: str | None = None) -> Floats:
    """`key` is the study's table that could give a matrix instead."""
    if layer.points is None:
        remedy = "Add latitude and longitude columns, or name them with x and y"
        remedy += f", or give {key}.matrix" if key else ""
        raise InputError(Problem(layer.source, "there are no coordinates to measure from", remedy))
    return layer.points


def separate_networks(
    roads: RoadNetwork | None, places: Mapping[str, Layer | tuple[Sequence[str], Floats]]
) -> str:
    """Sentences on which points no road joins, and what would join them. Empty if all are joined.

    `places` holds, by section, a layer or else the names and the points of its features.
    """
    if roads is None or roads.pieces == 1:
        return ""
    named = {
        section: (each.names, each.points) if isinstance(each, Layer) else each
        for section, each in places.items()
    }
    return describe_split(roads, {s: (n, p) for s, (n, p) in named.items() if p is not None})


def warn_far_from_roads(
    name: str, ids: Sequence[str], offset_km: Floats, transport: Transport, monitor: Monitor
) -> None:
    far = [i for i in np.argsort(-offset_km) if offset_km[i] > transport.far_from_road_km]
    if far:
        monitor.warn(
            f"In {name}, {len(far):,} of {len(ids):,} points lie over "
            f"{transport.far_from_road_km:g} km from any road, and reach it by a straight leg: "
            f"{listing((f'{ids[i]} ({offset_km[i]:.0f} km)' for i in far), 20)}. "
            "Check their places, or add the missing roads."
        )


def warn_unreachable(
    name: str, ids: Sequence[str], km: Floats, other: str, monitor: Monitor
) -> None:
    """Name the points whose row of `km` holds no route."""
    if stranded := [ids[i] for i in np.flatnonzero(~np.isfinite(km).any(axis=1)).tolist()]:
        monitor.warn(
            f"In {name}, {len(stranded):,} of {len(ids):,} points are unreachable, with no route "
            f"to or from {other}: {listing(stranded, 20)}. Check the roads, the matrix and max_km."
        )

"""Putting tables on the map in WGS 84, and checking that each lies near the rest of the study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS, Transformer
from scipy.sparse.csgraph import connected_components

from gisdata.errors import InputError, Problem, Problems, Serious, Warn, listing
from gisdata.geodesy import WGS84, Floats, centre, geodesic_km, geodesic_matrix_km
from gisdata.reading.coordinates import locate, warn_of_other_places
from gisdata.reading.numbers import Cells
from gisdata.reading.projection import choose_crs, crs_label, parse_crs, swap_remedy, to_wgs84
from gisdata.reading.records import Piece, Records
from gisdata.reading.selection import LayerSpec
from gisdata.reading.shapes import flatten, is_absent, repair
from gisdata.reading.table import Table

_FAR_KM = 300
_ABSURD_KM = 2000
# A correction explains a distance if it leaves no more than this share of it.
_EXPLAINED = 0.2
_SAMPLE = 100


@dataclass(frozen=True, eq=False)
class Placement:
    """Shapes in WGS 84, None or empty where a row has none, and how they were arrived at."""

    shapes: Cells
    columns: tuple[str, ...]
    wkt_column: str | None
    """The column that is the geometry itself, and so no attribute."""
    crs: CRS | None
    """What the source's coordinates were in; None if they were taken for WGS 84."""
    crs_is_typed: bool

    def describe(self) -> str:
        names = " and ".join(f"'{column}'" for column in self.columns)
        crs = crs_label(self.crs) if self.crs else "degrees, taken as WGS 84"
        return f"from {names}, in {crs}" if names else f"in {crs}"


def place_table(
    table: Table, *, x: str | None = None, y: str | None = None, crs: object = None
) -> Placement | None:
    """None if the table has no geometry."""
    key, warn = table.request.key("crs"), table.request.warn
    given = None if crs is None else parse_crs(crs, key)
    located = locate(table, x, y, given)
    if located.table.shapes is None:
        return None
    source_crs = choose_crs(located.table, given)
    shapes = flatten(located.table.shapes)
    if not is_absent(shapes).all():
        shapes = to_wgs84(table, shapes, source_crs)
    if source_crs is None and not located.columns:
        warn(
            f"{table.source} names no CRS. Its coordinates fit longitude and latitude, and were "
            f"taken as WGS 84. Set {key} to confirm or change that."
        )
    shapes, was_invalid = repair(shapes)
    if was_invalid.any():
        warn(f"{table.source}: repaired invalid polygons in {table.name_rows(was_invalid)}.")
    if x is None and y is None:
        warn_of_other_places(table, shapes, located.columns)
    wkt_column = located.columns[0] if located.is_wkt else None
    return Placement(shapes, located.columns, wkt_column, source_crs, given is not None)


def check_placed(table: Table, shapes: Cells) -> None:
    """Refuse rows that have no place, including the 0, 0 that a failed look-up leaves."""
    remedy = "Give it a location, or leave it out with a filter"
    hint = ", such as { geometry = { empty = false } }" if table.shapes is not None else ""
    table.refuse(is_absent(shapes), None, "its geometry is missing or empty", remedy + hint)
    at_zero = np.asarray((shapely.bounds(shapes) == 0).all(axis=1))
    table.refuse(at_zero, None, "lies at longitude 0, latitude 0, in the open sea", remedy)


def place_records(
    records: Records, spec: LayerSpec, *, zones: bool
) -> tuple[Cells | None, dict[int, Placement]]:
    """Each record's shape, and how each piece that gives shapes was placed.

    A layer with no geometry of its own takes that of a table joined to it.
    """
    named = [column for column in (spec.x, spec.y) if column is not None]
    is_joined = spec.join is not None and not any(map(records.own[0].table.has, named))
    for group, own in zip(records.groups, _chain(spec), strict=True):
        x, y = (own.x, own.y) if own.x or own.y else (spec.x, spec.y)
        if named and is_joined and own.join and not any(map(group[0].table.has, named)):
            continue
        shapes, placements = _place_group(records, group, x, y, own.crs or spec.crs, zones)
        if placements:
            _refuse_location_keys(own.join, f"the places come from {group[0].table.source}")
            return shapes, placements
    if not spec.keeps_unplaced and not zones:
        _refuse_location_keys(spec, f"{records.source} has no coordinates")
    return None, {}


def _refuse_location_keys(spec: LayerSpec | None, reason: str) -> None:
    problems = Problems()
    for own in _chain(spec):
        if own.crs is not None:  # it cannot change what is read, so the study still runs
            own.request.warn(f"{own.request.key('crs')} has no effect, since {reason}. Remove it.")
        for setting in ("x", "y"):
            if getattr(own, setting) is not None:
                remedy = "Remove it, or name the columns of coordinates in the layer's x and y"
                problems.add(
                    own.request.key(setting), f"{reason}, so this key cannot apply", remedy
                )
    problems.raise_any()


def _chain(spec: LayerSpec | None) -> Iterator[LayerSpec]:
    while spec is not None:
        yield spec
        spec = spec.join


def _place_group(
    records: Records, group: list[Piece], x: str | None, y: str | None, crs: object, zones: bool
) -> tuple[Cells, dict[int, Placement]]:
    shapes = np.full(len(records), None, dtype=object)
    problems, placements, unplaced = Problems(), {}, []
    for piece in group:
        at = np.flatnonzero(piece.rows >= 0)
        if not len(at):
            continue
        rows, owners = np.unique(piece.rows[at], return_inverse=True)
        table = piece.table.take(rows)
        with problems.gather():
            if placement := place_table(table, x=x, y=y, crs=crs):
                if not zones:
                    check_placed(table, placement.shapes)
                shapes[at] = placement.shapes[owners]
                placements[records.pieces.index(piece)] = placement
            else:
                unplaced.append(table.source)
    problems.raise_any()
    if placements and unplaced:
        fault = (
            f"has no coordinates, unlike the other files of {group[0].table.request.key('path')}"
        )
        raise InputError(Problem(unplaced[0], fault, "Give every file the same columns"))
    return shapes, placements


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where one layer lies."""

    name: str
    table: Table
    placement: Placement
    points: Floats


def check_footprints(layers: Sequence[Footprint], warn: Warn) -> None:
    """Compare layers with each other, and then single points with all the rest."""
    if not layers:
        return
    near = [[_gap_km(a.points, b.points) <= _FAR_KM for b in layers] for a in layers]
    count, labels = connected_components(np.array(near), directed=False)
    groups = [
        [layers[i] for i in np.flatnonzero(labels == label).tolist()] for label in range(count)
    ]
    groups.sort(key=lambda group: (-len({f.table.source for f in group}), -len(_pool(group))))
    problems = Problems()
    for group in groups[1:]:
        with problems.gather():
            _check_group(group, groups[0], warn)
    for group in groups:
        for layer in group:
            with problems.gather():
                _check_outliers(layer, _pool(group), warn)
    problems.raise_any()


def position(point: Sequence[float] | Floats) -> str:
    """Such as "39.64°N 22.42°E"."""
    longitude, latitude = point
    north, east = "N" if latitude >= 0 else "S", "E" if longitude >= 0 else "W"
    return f"{abs(latitude):.2f}°{north} {abs(longitude):.2f}°{east}"


def extent(points: Floats) -> str:
    """The narrowest span that holds the points: all longitudes but the widest gap among them."""
    longitudes = np.sort(points[:, 0])
    gap = int(np.diff(longitudes, prepend=longitudes[-1] - 360).argmax())
    south_west = position((longitudes[gap], points[:, 1].min()))
    north_east = position((longitudes[gap - 1], points[:, 1].max()))
    return f"at {south_west}" if south_west == north_east else f"from {south_west} to {north_east}"


def _pool(layers: Sequence[Footprint]) -> Floats:
    return np.concatenate([layer.points for layer in layers])


def _sample(points: Floats) -> Floats:
    return points[:: -(-len(points) // _SAMPLE)]


def _gap_km(first: Floats, second: Floats) -> float:
    """The usual way from a point of one set to the other. A small set within a large is near."""
    km = geodesic_matrix_km(_sample(first), _sample(second))
    km = np.where(np.isnan(km), np.inf, km)  # A swapped latitude may be beyond 90°.
    return float(min(np.median(km.min(axis=0)), np.median(km.min(axis=1))))


def _check_group(group: Sequence[Footprint], main: Sequence[Footprint], warn: Warn) -> None:
    points, others = _pool(group), _pool(main)
    km = _gap_km(points, others)
    table = group[0].table
    fault = (
        f"{listing(layer.name for layer in group)}, around {position(centre(points))}, lies "
        f"{km:,.0f} km from {listing(f'{f.name} ({f.table.source})' for f in main)}, around "
        f"{position(centre(others))}"
    )
    if min(_gap_km(points[:, ::-1], others), _gap_km(points, others[:, ::-1])) < km * _EXPLAINED:
        fault += ", so longitude and latitude look swapped in one of them"
        remedy = (
            "In the layer that is in the wrong place, exchange the two coordinates, or the "
            "columns that its keys x and y name"
        )
        raise InputError(Problem(table.source, fault, remedy))
    for layer, rest in [(f, others) for f in group] + [(f, points) for f in main]:
        if zone := _better_zone(layer, rest, km):
            remedy = f"Check {layer.table.request.key('crs')}: {crs_label(zone)} would fit"
            raise InputError(Problem(layer.table.source, fault, remedy))
    keys = listing(layer.table.request.key("crs") for layer in [*group, *main])
    problem = Problem(table.source, fault, f"Check their coordinates, signs and CRS ({keys})")
    if km > _ABSURD_KM:
        raise InputError(problem)
    warn(Serious(problem))


def _better_zone(layer: Footprint, others: Floats, km: float) -> CRS | None:
    """The UTM zone, next to the one that the user typed, in which the layer meets the others."""
    crs = layer.placement.crs
    if not (layer.placement.crs_is_typed and crs and crs.utm_zone):
        return None
    zone, is_south = int(crs.utm_zone[:-1]), crs.utm_zone.endswith("S")
    to_grid = Transformer.from_crs(WGS84, crs, always_xy=True)
    grid = to_grid.transform(*_sample(layer.points).T)
    for step, south in ((-1, is_south), (1, is_south), (0, not is_south)):
        candidate = CRS((32701 if south else 32601) + (zone - 1 + step) % 60)
        moved = Transformer.from_crs(candidate, WGS84, always_xy=True).transform(*grid)
        if _gap_km(np.column_stack(moved), others) < km * _EXPLAINED:
            return candidate
    return None


def _check_outliers(layer: Footprint, everything: Floats, warn: Warn) -> None:
    """A few points far from a compact study were probably mistyped."""
    sample = _sample(everything)
    between = np.median(geodesic_matrix_km(sample, sample), axis=1)
    middle, radius_km = sample[between.argmin()], between.min()
    km = geodesic_km(layer.points, middle)
    is_outlier = km > max(_FAR_KM, 10 * radius_km)
    is_swapped = is_outlier & (geodesic_km(layer.points[:, ::-1], middle) < km * _EXPLAINED)

    def fault(i: int) -> str:
        return f"{position(layer.points[i])} lies {km[i]:,.0f} km from the rest of the study"

    table = layer.table
    table.refuse(is_swapped, None, lambda i: f"{fault(i)}, and looks swapped", swap_remedy(table))
    if is_outlier.any():
        warn(
            Serious(
                f"{table.source}, {table.name_rows(is_outlier)}: "
                f"{fault(int(is_outlier.argmax()))}. Check the coordinates and their signs."
            )
        )

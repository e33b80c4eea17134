"""Coordinates that are valid in themselves, but not where the rest of the study is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyproj import CRS, Transformer
from scipy.sparse.csgraph import connected_components

from gisdata.errors import InputError, Problem, Problems, Serious, Warn, listing
from gisdata.geodesy import WGS84, Floats, centre, geodesic_km, geodesic_matrix_km
from gisdata.reading.placing import Placement
from gisdata.reading.projection import crs_label, swap_remedy
from gisdata.reading.table import Table

_FAR_KM = 300
_ABSURD_KM = 2000
# A correction explains a distance if it leaves no more than this share of it.
_EXPLAINED = 0.2
_SAMPLE = 100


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
                _check_strays(layer, _pool(group), warn)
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


def _check_strays(layer: Footprint, everything: Floats, warn: Warn) -> None:
    """A few points far from a compact study were probably mistyped."""
    sample = _sample(everything)
    between = np.median(geodesic_matrix_km(sample, sample), axis=1)
    middle, radius_km = sample[between.argmin()], between.min()
    km = geodesic_km(layer.points, middle)
    is_stray = km > max(_FAR_KM, 10 * radius_km)
    is_swapped = is_stray & (geodesic_km(layer.points[:, ::-1], middle) < km * _EXPLAINED)

    def fault(i: int) -> str:
        return f"{position(layer.points[i])} lies {km[i]:,.0f} km from the rest of the study"

    table = layer.table
    table.refuse(is_swapped, None, lambda i: f"{fault(i)}, and looks swapped", swap_remedy(table))
    if is_stray.any():
        warn(
            Serious(
                f"{table.source}, {table.name_rows(is_stray)}: {fault(int(is_stray.argmax()))}. "
                "Check the coordinates and their signs."
            )
        )

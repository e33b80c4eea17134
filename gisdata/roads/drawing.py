"""Lines for maps: whole trips, and stretches with their loads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from gisdata.geodesy import Floats, Ints, geodesic_km, wrapped
from gisdata.roads.segments import Segments, components, distinct, place_keys, run_starts

Lines = NDArray[Any]
Stretches = tuple[Floats, Floats, Lines]
"""A row of amounts, the kilometres and the line of each. One whose first amount is 0 is unused."""


def draw(points: Floats, line: Ints) -> Lines:
    """A LineString through the points of each `line`, which is numbered from 0, in their order."""
    if not len(line):
        return np.empty(0, dtype=object)
    order = np.argsort(line, kind="stable")
    points, line = points[order], line[order]
    moves = run_starts(line, place_keys(points))
    points, line = points[moves], line[moves]
    # Carry on past the 180th meridian, or a map would draw the line right round the world.
    points[:, 0] = wrapped(points[:, 0], near=points[run_starts(line), 0][line])
    # A trip of no length still needs two points.
    copies = np.where(np.bincount(line)[line] == 1, 2, 1)
    return np.asarray(shapely.linestrings(points.repeat(copies, 0), indices=line.repeat(copies)))


def straight_stretches(starts: Floats, ends: Floats, amounts: Floats, factor: float) -> Stretches:
    """Straight legs, `factor` times as long as they look, with those between two places summed."""
    keys = place_keys(starts), place_keys(ends)
    first, kind = distinct(np.minimum(*keys), np.maximum(*keys))
    amount = np.column_stack([np.bincount(kind, column) for column in amounts.T])
    km = factor * geodesic_km(starts[first], ends[first])
    used = (amount[:, 0] != 0) & (km > 0)
    first = first[used]
    line = np.tile(np.arange(len(first)), 2)
    return amount[used], km[used], draw(np.vstack([starts[first], ends[first]]), line)


def road_stretches(segments: Segments, amounts: Floats) -> Stretches:
    """The loaded segments, joined into one line until the road forks or an amount changes."""
    is_loaded = amounts[:, 0] != 0
    segments, amounts = segments.select(is_loaded), amounts[is_loaded]
    vertex = segments.ends.ravel()
    passing = np.flatnonzero(np.bincount(vertex)[vertex] == 2)
    one, other = (passing[np.argsort(vertex[passing], kind="stable")] // 2).reshape(-1, 2).T
    same = np.isclose(amounts[one], amounts[other], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
    stretch = components(np.column_stack([one, other])[same], len(amounts))
    first = distinct(stretch)[0]

    order = np.argsort(stretch, kind="stable")
    points = segments.points[segments.ends[order]]
    start = segments.points[segments.ends[first, 0], :1][stretch[order]]
    points[..., 0] = wrapped(points[..., 0], near=start)
    parts = shapely.linestrings(points)
    lines = shapely.line_merge(shapely.multilinestrings(parts, indices=stretch[order]))
    km = np.bincount(stretch, segments.km).astype(float)
    # Merging leaves nothing of a stretch between two vertices at one place.
    lines = np.where(shapely.is_empty(lines), parts[run_starts(stretch[order])], lines)
    return amounts[first][km > 0], km[km > 0], lines[km > 0]


def map_lines(
    segments: Segments, rank: Ints, bounds: Sequence[float], most_vertices: int
) -> tuple[Lines, Ints]:
    """Lines for the segments that meet `bounds`, and their ranks. High ranks give way first."""
    west, south, east, north = bounds
    points = segments.points.copy()
    points[:, 0] = wrapped(points[:, 0], near=(west + east) / 2)
    start, end = (points[vertex] for vertex in segments.ends.T)
    meets = (np.maximum(start, end) >= (west, south)) & (np.minimum(start, end) <= (east, north))
    inside = meets.all(axis=1) & (np.abs(start - end)[:, 0] < 180)
    segments = replace(segments, points=points)
    lines, ranks, room = [np.empty(0, dtype=object)], [np.empty(0, dtype=np.intp)], most_vertices
    for each in np.unique(rank[inside]):
        chosen = segments.select(inside & (rank == each))
        whole = road_stretches(chosen, np.ones((len(chosen.km), 1)))[2]
        # As fine as fits, but no coarser than a pixel of a small map.
        for pixels in (64_000, 8_000, 1_000):
            drawn = shapely.simplify(whole, (east - west) / pixels, preserve_topology=False)
            if shapely.get_num_coordinates(drawn).sum() <= room / 2:
                break
        drawn = drawn[np.argsort(-shapely.length(drawn), kind="stable")]
        drawn = drawn[shapely.length(drawn) > 0]
        fits = np.cumsum(shapely.get_num_coordinates(drawn)) <= room
        if not fits.all() and room < most_vertices / 2:
            break
        lines.append(drawn[fits])
        ranks.append(np.full(fits.sum(), each))
        room -= int(shapely.get_num_coordinates(drawn[fits]).sum())
    return np.concatenate(lines), np.concatenate(ranks)

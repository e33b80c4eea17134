"""The geometry of a layer that is made of several tables."""

from collections.abc import Iterator

import numpy as np

from gisdata.errors import InputError, Problem, Problems
from gisdata.reading.numbers import Cells
from gisdata.reading.placing import Placement, check_placed, place_table
from gisdata.reading.records import Piece, Records
from gisdata.reading.selection import LayerSpec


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
            return shapes, placements
    return None, {}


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

"""Putting a table on the map: its shapes, checked and in WGS 84."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS

from gisdata.reading.coordinates import locate, warn_of_other_places
from gisdata.reading.numbers import Cells
from gisdata.reading.projection import choose_crs, crs_label, parse_crs, to_wgs84
from gisdata.reading.shapes import flatten, is_absent, repair
from gisdata.reading.table import Table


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

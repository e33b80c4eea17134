"""Layers and tables in: one reader for every format, ending in WGS 84 or in a clear error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gisdata import limits
from gisdata.errors import InputError, Problem, Problems, Warn, listing
from gisdata.geodesy import WGS84, Flags, Floats, Ints, centre
from gisdata.reading.attributes import typed_attributes
from gisdata.reading.coordinates import HEADER_HINTS
from gisdata.reading.filters import matching_rows
from gisdata.reading.months import month_number
from gisdata.reading.names import NO, YES, distinct, fold
from gisdata.reading.numbers import Decimal
from gisdata.reading.placing import Placement, check_placed, place_table
from gisdata.reading.records import Records
from gisdata.reading.regions import Footprint, check_footprints, position
from gisdata.reading.selection import unique_ids, with_id_column, with_label_column
from gisdata.reading.shapes import geodesic_hectares, inner_points, is_absent
from gisdata.reading.sources import Source, open_table
from gisdata.reading.table import Request, Table
from gisdata.reading.totals import check_last_row, drop_summary_rows


@dataclass(frozen=True, eq=False)
class Layer:
    """The features that a study uses. In the methods, `key` is the setting that named `column`."""

    source: str
    """The file, with its sheet or layer, as messages name it."""
    ids: list[str] = field(repr=False)
    attributes: pd.DataFrame = field(repr=False)
    geometry: gpd.GeoSeries | None = field(repr=False)
    """In WGS 84, flat and valid. None for a plain table."""
    points: Floats | None = field(repr=False)
    """Longitude and latitude of a point on each feature."""
    _table: Table = field(repr=False)
    _placement: Placement | None = field(repr=False)
    _count_before_filter: int = field(repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def labels(self) -> list[str] | None:
        """What people call each feature, or its id where that is blank. None with no `label`."""
        if self._table.label_column is None:
            return None
        texts = self._table.texts(self._table.label_column)
        return [text or id for text, id in zip(texts, self.ids, strict=True)]

    @cached_property
    def names(self) -> list[str]:
        """Each feature as a message names it: "label (id)", or the id alone."""
        pairs = zip(self.labels or self.ids, self.ids, strict=True)
        return [id if label == id else f"{label} ({id})" for label, id in pairs]

    def index(self, id: object) -> int | None:
        """The position of the feature with this id, whatever its letter case and spacing."""
        return self._positions.get(fold(id))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {fold(id): i for i, id in enumerate(self.ids)}

    def place(self, i: int, column: str | None = None) -> str:
        """Where the user finds feature `i`: the file, the row and the id."""
        return self._table.place(i, column)

    def has(self, column: str) -> bool:
        return self._table.has(column)

    def numbers(
        self,
        column: str,
        *,
        key: str,
        minimum: float | None = None,
        maximum: float | None = None,
        empty: float | None = None,
    ) -> Floats:
        """A column of quantities. An empty cell is an error unless `empty` says what it means."""
        table, problems = self._table, Problems()
        column = table.column(column, key)
        cells = table.values(column)
        parsed = table.style.parse(cells)
        values = parsed.values
        with problems.gather():
            table.check_numbers(parsed, cells, lambda i: table.place(i, column))
        rules = [(np.isinf(values) & (values != empty), "{} is not finite", "Write a number")]
        if empty is None:
            remedy = "Fill it in, with 0 if that is meant, or leave the row out with a filter"
            rules.append((parsed.empty, f"has no value, and {key} needs one", remedy))
        if minimum is not None:
            fault = "{} is negative" if minimum == 0 else "{} is too small"
            rules.append((values < minimum, fault, f"Use {minimum:g} or more for {key}"))
        if maximum is not None:
            rules.append(
                (values > maximum, "{} is too large", f"Use {maximum:g} or less for {key}")
            )
        for which, fault, remedy in rules:
            with problems.gather():
                table.refuse(which, column, fault, remedy)
        problems.raise_any()
        if empty == 0 and parsed.empty.any():
            table.request.warn(
                f"{self.source}, column '{column}': no value in {table.name_rows(parsed.empty)}, "
                f"so {key} is 0 there."
            )
        return values if empty is None else np.where(parsed.empty, empty, values)

    def texts(self, column: str, *, key: str) -> list[str]:
        """A column as trimmed text; an empty cell is ""."""
        return self._table.texts(self._table.column(column, key))

    def flags(self, column: str, *, key: str) -> Flags:
        """A column of yes or no, true or false, 1 or 0. An empty cell is no."""
        column = self._table.column(column, key)
        answers = [fold(text) for text in self._table.texts(column)]
        unclear = np.array([answer not in YES | NO for answer in answers])
        self._table.refuse(
            unclear, column, "{} is neither yes nor no", f"Write yes or no for {key}"
        )
        return np.array([answer in YES for answer in answers])

    def months(self, column: str, *, key: str) -> Ints:
        """A column of months, as 1 to 12."""
        column = self._table.column(column, key)
        months = np.array([_month_or_zero(text) for text in self._table.texts(column)], np.intp)
        remedy = f"Write 1 to 12, or a name such as March or Mar, for {key}"
        self._table.refuse(months == 0, column, "{} is not a month", remedy)
        return months

    def hectares(self) -> Floats:
        """The area of each polygon, on the ellipsoid."""
        remedy = "Use a layer of polygons, or give the hectares in a column"
        if self._placement is None:
            raise InputError(Problem(self.source, "has no polygons to measure", remedy))
        shapes = self._placement.shapes
        is_flat = shapely.get_dimensions(shapes) < 2
        self._table.refuse(is_flat, None, "is not a polygon, so it has no area", remedy)
        return geodesic_hectares(shapes)

    def describe(self) -> str:
        """What was understood, in a few lines, for the user to check."""
        table, total = self._table, self._count_before_filter
        count = f"{total:,} {table.row_word}{'s' if total > 1 else ''}"
        if len(self) < total:
            count = f"{len(self):,} of {count} after the filter"
        facts = list(table.facts)
        if table.style.declared == "," or table.style.marks == {","}:
            facts.append("decimal commas")
        ids = f"ids from '{table.id_column}'" if table.id_column else "numbered from 1"
        lines = [f"{self.source}: {', '.join(facts)}", f"{count}, {ids}: {listing(self.names, 3)}"]
        if self._placement is None or self.geometry is None or self.points is None:
            return "\n".join([*lines, "no geometry"])
        kinds = " and ".join(sorted(set(self.geometry.geom_type)))
        return "\n".join([*lines, f"{kinds} {self._placement.describe()}", _extent(self.points)])

    def to_frame(self, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """One row a feature: `id`, any `label`, the result columns, the attributes, any geometry.

        An attribute whose name is taken, in any letter case, is kept as `input_NAME`.
        """
        names = {"id": self.ids} | ({"label": self.labels} if self.labels else {})
        kept = self.attributes
        repeats = [fold(c) in names and self._table.texts(c) == names[fold(c)] for c in kept]
        kept = kept.loc[:, [not same for same in repeats]]
        taken = {*names, "fid", "geom", "geometry", *map(fold, columns)}
        clashing = [name for name in kept if fold(name) in taken]
        renamed = distinct((f"input_{name}" for name in clashing), [*taken, *kept])
        kept = kept.rename(columns=dict(zip(clashing, renamed, strict=True)))
        # By position: a Series would otherwise be matched on its own index.
        results = {n: v.array if isinstance(v, pd.Series) else v for n, v in columns.items()}
        frame = pd.concat([pd.DataFrame({**names, **results}), kept], axis="columns")
        if self.geometry is None:
            return frame
        return gpd.GeoDataFrame(frame, geometry=self.geometry.copy())


def read_layer(
    source: Source,
    *,
    name: str,
    layer: str | None = None,
    id: str | None = None,
    label: str | None = None,
    filter: Mapping[str, object] | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: object = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
    warn: Warn,
) -> Layer:
    """Read a GIS layer, a table or a frame. `name` is its section, for keys like `supply.crs`.

    Only the rows that pass the filter are judged. Raises InputError with every fault found.
    """
    named = [column for column in (id, label, x, y, *(filter or ())) if column is not None]
    table = _open(source, Request(name, warn, layer, encoding, decimal, [*named, *HEADER_HINTS]))
    table = drop_summary_rows(table)
    problems = Problems()
    if id is not None:
        with problems.gather():
            table = with_id_column(table, id)
    if label is not None:
        with problems.gather():
            table = with_label_column(table, label)
    try:
        kept = matching_rows(Records.stack([table]), filter or {})
        table = table.take(kept)
        table.check_cell_counts()
    except InputError as error:
        raise InputError(*problems.found, *error.problems) from None
    with problems.gather():
        check_last_row(table)
    with problems.gather():
        numbers = [str(i + 1) for i in np.flatnonzero(kept)]
        ids = unique_ids(table, table.id_column) if table.id_column else numbers
    with problems.gather():
        if placement := place_table(table, x=x, y=y, crs=crs):
            check_placed(table, placement.shapes)
    problems.raise_any()
    geometry = gpd.GeoSeries(placement.shapes, crs=WGS84) if placement else None
    points = inner_points(placement.shapes) if placement else None
    attributes = typed_attributes(table, [placement.wkt_column if placement else None])
    return Layer(table.source, ids, attributes, geometry, points, table, placement, len(kept))


def read_features(
    source: Source,
    *,
    name: str = "transport",
    layer: str | None = None,
    filter: Mapping[str, object] | None = None,
    crs: object = None,
    encoding: str | None = None,
    warn: Warn,
) -> gpd.GeoDataFrame:
    """Roads or areas in WGS 84, with their attributes as stored and their lines as drawn."""
    table = _open(source, Request(name, warn, layer, encoding, columns=HEADER_HINTS))
    table = table.take(matching_rows(Records.stack([table]), filter or {}))
    table.check_cell_counts()
    placement = place_table(table, crs=crs)
    if placement is None or is_absent(placement.shapes).all():
        remedy = "Use a GIS layer, or a table with a column of WKT"
        raise InputError(Problem(table.source, "has no geometry", remedy))
    absent = is_absent(placement.shapes)
    if absent.any():
        warn(f"{table.source}: left out {table.name_rows(absent)}, with no geometry.")
    cells = table.take(~absent).cells
    cells = cells.drop(columns=[c for c in cells if c in (placement.wkt_column, "geometry")])
    return gpd.GeoDataFrame(cells, geometry=placement.shapes[~absent], crs=WGS84)


def check_same_region(layers: Mapping[str, Layer], warn: Warn) -> None:
    """Catch swapped coordinates and wrong CRSs by how far a layer or point lies from the rest."""
    footprints = [
        Footprint(name, layer._table, layer._placement, layer.points)
        for name, layer in layers.items()
        if layer._placement and layer.points is not None
    ]
    check_footprints(footprints, warn)


def _open(source: Source, request: Request) -> Table:
    table = open_table(source, request)
    limits.check_feature_count(len(table), table.source)
    if not len(table):
        fault = f"has no {table.row_word}s"
        raise InputError(Problem(table.source, fault, "Add the data, or name the right file"))
    return table


def _month_or_zero(text: str) -> int:
    try:
        return month_number(text)
    except ValueError:
        return 0


def _extent(points: Floats) -> str:
    # Measured from the middle, so that a layer across the 180th meridian is not world-wide.
    eastward = (points[:, 0] - centre(points)[0] + 180) % 360
    south_west = position((points[eastward.argmin(), 0], points[:, 1].min()))
    north_east = position((points[eastward.argmax(), 0], points[:, 1].max()))
    return f"at {south_west}" if south_west == north_east else f"from {south_west} to {north_east}"

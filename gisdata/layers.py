"""Layers and tables in: one reader for every format, ending in WGS 84 or in a clear error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from gisdata.errors import InputError, Problem, Problems, Warn, counted, listing
from gisdata.geodesy import WGS84, Flags, Floats, Ints, geodesic_km
from gisdata.reading.coordinates import HEADER_HINTS
from gisdata.reading.duplicates import (
    check_ids,
    differing_columns,
    first_alike,
    warn_of_copies,
    warn_of_overlaps,
    warn_of_scatter,
)
from gisdata.reading.filters import matching_rows
from gisdata.reading.joins import warn_of_rowless
from gisdata.reading.names import NO, YES, as_texts, distinct, fold, month_number, quoted
from gisdata.reading.numbers import Decimal
from gisdata.reading.placement import (
    Footprint,
    Placement,
    check_footprints,
    extent,
    place_records,
    place_table,
)
from gisdata.reading.records import Records, Step, read_quantities, with_rows
from gisdata.reading.selection import LayerSpec, select_rows
from gisdata.reading.shapes import geodesic_hectares, inner_points, is_absent
from gisdata.reading.sources import Source, open_rows
from gisdata.reading.table import Request, check_unused_keys
from gisdata.reading.units import ReadAs, check_units, describe_units, unit_of_key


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
    _records: Records = field(repr=False)
    _placements: Mapping[int, Placement] = field(repr=False)
    """Those of the records' pieces that give the geometry."""
    _count: str = field(repr=False)
    _steps: Sequence[Step] = field(repr=False)
    _notes: Sequence[str] = field(repr=False)
    _varying: frozenset[str] = field(repr=False, default=frozenset())
    """Columns of a long table that have no one value for a feature."""

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def labels(self) -> list[str] | None:
        """What people call each feature, or its id where that is blank. None with no `label`."""
        labelled = [p for p in self._records.pieces if p.table.label_column]
        if not labelled:
            return None
        texts = np.full(len(self), "", dtype=object)
        for table, at in self._records.parts(labelled[::-1]):
            texts[at] = table.texts(str(table.label_column))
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
        return self._records.place(i, column)

    def has(self, column: str) -> bool:
        return self._records.has(column)

    def given(self, column: str, *, key: str) -> Flags:
        """The features that have a cell in the column: all but those that a join left without."""
        return self._records.given(column, key)

    def withheld(self, column: str, *, key: str) -> Flags:
        """The features whose cell marks a figure as missing or confidential, such as ":"."""
        return self._records.withheld(column, key)

    def _rows(self, column: str, key: str) -> Records:
        if fold(column) in self._varying:
            fault = f"differs between the rows of one id, and {key} needs one value for each"
            remedy = "Give the rows of each id the same value"
            raise InputError(Problem(self._records.column_place(column, key), fault, remedy))
        return self._records

    def numbers(
        self,
        column: str,
        *,
        key: str,
        minimum: float | None = None,
        maximum: float | None = None,
        empty: float | None = None,
        unit: ReadAs | None = None,
    ) -> Floats:
        """A column of quantities. An empty cell is an error unless `empty` says what it means.

        `unit` is compared with any column of units. Without it, the key's name tells the unit.
        """
        values = read_quantities(self._rows(column, key), column, key, minimum, maximum, empty)
        columns = [(table, name) for table, name, _ in self._records.columns(column, key)]
        for table, _ in columns:
            if table.check_column:
                table.check_column(column, key)
        check_units(columns, key, unit or unit_of_key(key))
        return values

    def texts(self, column: str, *, key: str) -> list[str]:
        """A column as trimmed text; an empty cell is ""."""
        return self._rows(column, key).texts(column, key)

    def flags(self, column: str, *, key: str) -> Flags:
        """A column of yes or no, true or false, 1 or 0. An empty cell is no."""
        answers = [fold(text) for text in self.texts(column, key=key)]
        unclear = np.array([answer not in YES | NO for answer in answers])
        self.refuse(unclear, column, "{} is neither yes nor no", f"Write yes or no for {key}")
        return np.array([answer in YES for answer in answers])

    def matching(self, wanted: Mapping[str, object], *, key: str) -> Flags:
        """The features that pass a filter. It is an error if none does."""
        first, *others = self._records.pieces
        table = replace(first.table, request=replace(first.table.request, filter_key=key))
        return matching_rows(Records((replace(first, table=table), *others)), wanted)

    def months(self, column: str, *, key: str) -> Ints:
        """A column of months, as 1 to 12."""
        months = np.array([_month_or_zero(text) for text in self.texts(column, key=key)], np.intp)
        remedy = f"Write 1 to 12, or a name such as March or Mar, for {key}"
        self.refuse(months == 0, column, "{} is not a month", remedy)
        return months

    def hectares(self) -> Floats:
        """The area of each polygon, on the ellipsoid."""
        remedy = "Use a layer of polygons, or give the hectares in a column"
        if self.geometry is None:
            raise InputError(Problem(self.source, "has no polygons to measure", remedy))
        shapes = self.geometry.to_numpy()
        is_flat = shapely.get_dimensions(shapes) < 2
        self.refuse(is_flat, None, "is not a polygon, so it has no area", remedy)
        return geodesic_hectares(shapes)

    def refuse(self, which: Flags, column: str | None, fault: str, remedy: str) -> None:
        """Raise a problem for each feature in `which`, if any. `{}` in `fault` is its cell."""
        self._records.refuse(which, column, fault, remedy)

    def take(self, wanted: Flags | Ints) -> "Layer":
        """The features that are flagged, or those at the positions given."""
        at = np.arange(len(self))[wanted]
        return replace(
            self,
            ids=[self.ids[i] for i in at],
            attributes=self.attributes.iloc[at].reset_index(drop=True),
            geometry=None
            if self.geometry is None
            else self.geometry.iloc[at].reset_index(drop=True),
            points=None if self.points is None else self.points[at],
            _records=self._records.take(at),
        )

    def with_points(
        self, ids: Sequence[str], points: Floats, like: Ints, cells: Sequence[Mapping[str, object]]
    ) -> "Layer":
        """The layer with more features at its end, as if they were in the files of those `like`.

        Each has its id, also as its label, its coordinates, and its `cells` by column. A cell
        in a column that the files lack is only an attribute.
        """
        assert self.geometry is not None and self.points is not None
        tables = [piece.table for piece in self._records.pieces]
        naming = [c for table in tables for c in (table.id_column, table.label_column) if c]
        rows = [{**own, **dict.fromkeys(naming, id)} for id, own in zip(ids, cells, strict=True)]
        for placement in self._placements.values():
            if len(placement.columns) == 2:
                at = gpd.points_from_xy(*points.T, crs=WGS84).to_crs(placement.crs or WGS84)
                for row, x, y in zip(rows, at.x.tolist(), at.y.tolist(), strict=True):
                    row.update(zip(placement.columns, (x, y), strict=True))
        spelling = {fold(column): column for column in self.attributes}
        shown = [{spelling.get(fold(c), c): cell for c, cell in row.items()} for row in rows]
        added = {name: None for row in shown for name in row if not self.has(name)}
        return replace(
            self,
            ids=[*self.ids, *ids],
            attributes=with_rows(self.attributes.assign(**added), shown),
            geometry=gpd.GeoSeries([*self.geometry, *shapely.points(points)], crs=WGS84),
            points=np.vstack([self.points, points]),
            _records=self._records.with_copies(like, rows),
        )

    def by_id(self) -> tuple["Layer", Ints]:
        """A long table as one feature for each id, and the feature that each row belongs to."""
        first = first_alike(list(map(fold, self.ids)))
        if self.points is not None:
            fault = "lies elsewhere than the first row of its id"
            remedy = "Give the rows of one id the same place, or give each place its own id"
            self.refuse(geodesic_km(self.points, self.points[first]) > 0.1, None, fault, remedy)
        return self._grouped(first, "id")

    def by_place(self) -> tuple["Layer", Ints]:
        """Like `by_id`, for rows that have the same point. A feature takes its first row's id."""
        assert self.points is not None
        return self._grouped(first_alike(*self.points.T), "place")

    def _grouped(self, first: Ints, by: str) -> tuple["Layer", Ints]:
        codes = {name: pd.factorize(cells)[0] for name, cells in self.attributes.items()}
        codes.pop(self._records.own[0].table.id_column, None)  # It differs in letter case at most.
        varying = [name for name, code in codes.items() if (code != code[first]).any()]
        rows, owners = np.unique(first, return_inverse=True)
        layer = self.take(rows)
        attributes = layer.attributes.drop(columns=varying)
        notes = [*self._notes, f"grouped by {by} into {counted(len(rows), 'feature')}"]
        names = frozenset(map(fold, varying))
        return replace(layer, attributes=attributes, _varying=names, _notes=notes), owners

    def differences(self, i: int, j: int) -> str:
        """The columns in which two features differ, for a message."""
        return listing(map(quoted, self.differing_columns(i, j)), 4)

    def differing_columns(self, i: int, j: int) -> list[str]:
        return differing_columns(self._records, i, j)

    def check_places(self) -> bool:
        """Warn of features that are in several places, or there twice. True if any is twice."""
        if self.geometry is not None and self.points is not None:
            warn_of_scatter(self._records, self.geometry.to_numpy(), self.points, self.names)
        return warn_of_copies(self._records, self.points, self.names)

    def check_overlaps(self, *, copies: bool, serious: bool) -> bool:
        """Warn of polygons that cover the same land; with `copies`, also of two that are alike."""
        if self.geometry is None or self.points is None:
            return False
        shapes = self.geometry.to_numpy()
        return warn_of_overlaps(
            self._records, shapes, self.points, self.names, copies=copies, serious=serious
        )

    def total(self, column: str) -> float:
        """The sum of the cells that are numbers. The others are not judged."""
        return self._records.total(column)

    def totals(self, column: str) -> str:
        """What a column adds up to at each step of reading. Empty if there was but one step."""
        steps = [step for step in self._steps if step.records.has(column)]
        if len(steps) < 2:
            return ""
        return "; ".join(f"{step.records.total(column):,.0f} in {step.text}" for step in steps)

    def describe(self) -> str:
        """What was understood, in a few lines, for the user to check."""
        own = self._records.own
        ids = (
            f"ids from '{own[0].table.id_column}'" if own[0].table.id_column else "numbered from 1"
        )
        lines = [piece.table.describe() for piece in own]
        lines += [f"{self._count}, {ids}: {listing(self.names, 3)}", *self._notes]
        lines += describe_units(table for table, _ in Records.parts(self._records.pieces))
        if self.geometry is None or self.points is None:
            return "\n".join([*lines, "no geometry"])
        kinds = " and ".join(sorted(set(self.geometry.geom_type)))
        ways = dict.fromkeys(placement.describe() for placement in self._placements.values())
        return "\n".join([*lines, f"{kinds} {'; '.join(ways)}", extent(self.points)])

    def to_frame(self, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """One row a feature: `id`, any `label`, the result columns, the attributes, any geometry.

        An attribute whose name is taken, in any letter case, is kept as `input_NAME`.
        """
        names = {"id": self.ids} | ({"label": self.labels} if self.labels else {})
        kept = self.attributes
        repeats = [fold(c) in names and as_texts(kept[c].tolist()) == names[fold(c)] for c in kept]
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
    source: Source | Sequence[Source],
    *,
    name: str,
    layer: str | None = None,
    id: str | Sequence[str] | None = None,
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
    spec = LayerSpec(
        source, name, warn, layer, id, label, filter or {}, x, y, crs, encoding, decimal
    )
    return read_spec(spec)


def read_spec(
    spec: LayerSpec, *, within: shapely.Geometry | None = None, zones: bool = False
) -> Layer:
    """Read a layer with its joins. With a category, a feature has a row for each: see `by_id`.

    `within` keeps the features whose point lies in an area. `zones` leaves out those that have
    no geometry, which are otherwise refused.
    """
    problems = Problems()
    chosen = select_rows(spec, problems)
    records, ids, steps, notes = chosen.records, chosen.ids, [*chosen.steps], [*chosen.notes]
    shapes, misplaced = None, Problems()
    with misplaced.gather():
        shapes, placements = place_records(records, spec, zones=zones or spec.keeps_unplaced)
    with problems.gather():
        check_ids(records, ids, spec, shapes)
    problems.found += misplaced.found
    problems.raise_any()
    wkt = [(records.pieces[i].table.source, p.wkt_column) for i, p in placements.items()]
    attributes = records.attributes(wkt)
    layer = Layer(
        records.source, ids, attributes, None, None, records, placements, chosen.count, steps, notes
    )
    if shapes is not None:
        layer = _partly_placed(layer, shapes) if spec.keeps_unplaced else _placed(layer, shapes)
    if within is not None:
        layer = _within(layer, within)
    warn_of_rowless(layer._records, layer.names)
    return layer


def _placed(layer: Layer, shapes: np.ndarray) -> Layer:
    absent = is_absent(shapes)
    if absent.all():
        raise InputError(Problem(layer.source, "has no geometry", "Give a layer with features"))
    if absent.any():
        names = dict.fromkeys(layer.names[i] for i in np.flatnonzero(absent))
        rows = layer._records.name_rows(absent)
        layer._records.request.warn(
            f"{layer.source}: left out {rows}, with no geometry: {listing(names)}."
        )
        layer = _after(layer, ~absent, "with a place")
    geometry = gpd.GeoSeries(shapes[~absent], crs=WGS84)
    return replace(layer, geometry=geometry, points=inner_points(shapes[~absent]))


def _partly_placed(layer: Layer, shapes: np.ndarray) -> Layer:
    if not (placed := ~is_absent(shapes)).any():
        return layer
    points = np.full((len(layer), 2), np.nan)
    points[placed] = inner_points(shapes[placed])
    return replace(layer, geometry=gpd.GeoSeries(shapes, crs=WGS84), points=points)


def _within(layer: Layer, area: shapely.Geometry) -> Layer:
    key = layer._records.request.key("area")
    if layer.points is None:
        raise InputError(
            Problem(
                layer.source,
                f"has no coordinates, which {key} needs",
                "Add them, or use a filter instead",
            )
        )
    shapely.prepare(area)
    inside = shapely.intersects_xy(area, *layer.points.T)
    if not inside.any():
        fault = f"has nothing within {key}. It lies {extent(layer.points)}"
        raise InputError(Problem(layer.source, fault, "Check the area, and the CRS of each"))
    return _after(layer, inside, f"within {key}")


def _after(layer: Layer, kept: Flags, words: str) -> Layer:
    """The features that one more step of reading keeps."""
    layer = layer.take(kept)
    step = Step(f"{len(layer):,} {words}", layer._records)
    return replace(layer, _steps=[*layer._steps, step], _notes=[*layer._notes, step.text])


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
    table = open_rows(source, Request(name, warn, layer, encoding, columns=HEADER_HINTS))
    check_unused_keys([table], ["layer"])  # The section's `encoding` also serves its tables.
    table = table.take(matching_rows(Records.stack([table]), filter or {}))
    table.check_rows()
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
        Footprint(name, table, placement, layer.points[at])
        for name, layer in layers.items()
        if layer.points is not None
        for i, placement in layer._placements.items()
        for table, at in Records.parts([layer._records.pieces[i]])
    ]
    check_footprints(footprints, warn)


def _month_or_zero(text: str) -> int:
    try:
        return month_number(text)
    except ValueError:
        return 0

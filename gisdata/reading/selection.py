"""Which rows a study uses, and what each is called: files stacked, filtered and joined."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problems, Warn, counted
from gisdata.geodesy import Flags
from gisdata.reading.coordinates import HEADER_HINTS
from gisdata.reading.filters import matching_rows
from gisdata.reading.joins import join_keys, join_rows
from gisdata.reading.layout import check_last_row, drop_summary_rows
from gisdata.reading.names import distinct
from gisdata.reading.numbers import Decimal
from gisdata.reading.records import Records, Step
from gisdata.reading.sources import Source, open_rows
from gisdata.reading.table import Request, Table, check_unused_keys


@dataclass(frozen=True, eq=False)
class LayerSpec:
    """A layer's keys. `name` is its section, for messages that name a key such as `supply.crs`."""

    source: Source | Sequence[Source]
    name: str
    warn: Warn
    layer: str | None = None
    id: str | Sequence[str] | None = None
    label: str | None = None
    filter: Mapping[str, object] = field(default_factory=dict)
    x: str | None = None
    y: str | None = None
    crs: object = None
    encoding: str | None = None
    decimal: Decimal | None = None
    join: "LayerSpec | None" = None
    category: str | None = None
    """In a long table, the column that tells apart the rows of one id."""
    category_key: str | None = None
    """The setting that names that column, where the layer may have one."""
    may_repeat: bool = False
    """Several rows may share an id and a category. The caller then tells them apart."""
    repeat_remedy: Callable[[Sequence[str]], str | None] | None = None
    """From the columns in which two rows of one id differ to the caller's own remedy, if any."""
    keeps_unplaced: bool = False
    """Some rows may have no place. They are kept, with NaN for their points."""

    @property
    def sources(self) -> Sequence[Source]:
        return self.source if isinstance(self.source, list | tuple) else [self.source]

    @property
    def id_columns(self) -> Sequence[str]:
        return [self.id] if isinstance(self.id, str) else self.id or []

    @property
    def request(self) -> Request:
        named = (*self.id_columns, self.label, self.x, self.y, self.category, *self.filter)
        columns = [*filter(None, named), *HEADER_HINTS]
        return Request(
            self.name,
            self.warn,
            self.layer,
            self.encoding,
            self.decimal,
            columns,
            filter=self.filter,
            crs=self.crs,
            keeps_unplaced=self.keeps_unplaced,
        )


@dataclass(frozen=True, eq=False)
class Selection:
    """The rows in use. Their ids are not yet judged."""

    records: Records
    ids: list[str]
    count: str
    """Such as "3 of 8 rows after the filter"."""
    steps: list[Step]
    notes: list[str]
    """What was understood of the tables that were joined."""


def select_rows(spec: LayerSpec, problems: Problems) -> Selection:
    """Faults that leave the rows usable are added to `problems`. Others are raised with those."""
    try:
        return _select(spec, problems)
    except InputError as error:
        raise InputError(*problems.found, *error.problems) from None


def _select(spec: LayerSpec, problems: Problems) -> Selection:
    every = Records.stack(_open_all(spec, problems))
    late = {name: test for name, test in spec.filter.items() if spec.join and not every.has(name)}
    early = {name: test for name, test in spec.filter.items() if name not in late}
    # A raster is filtered as it is read.
    kept = matching_rows(every, {} if every.row_word == "cell" else early)
    records, all_ids = every.take(kept), _ids(every)
    for table, _ in records.parts(records.own):
        table.check_rows()
        with problems.gather():
            check_last_row(table)
    count = counted(len(every), every.row_word)
    steps = [Step(f"{count} read", every)]
    if len(records) < len(every):
        count = f"{len(records):,} of {count} after the filter"
        steps.append(Step(f"{len(records):,} after the filter", records))
    ids = [all_ids[i] for i in np.flatnonzero(kept)]
    own = Selection(records, ids, count, steps, [])
    if spec.join is None:
        return own
    other = _select(replace(spec.join, category=spec.category), problems)
    problems.raise_any()
    return _filtered(_joined(own, other, every, kept, spec.category), late)


def _open_all(spec: LayerSpec, problems: Problems) -> list[Table]:
    tables, unopened = [], Problems()
    for source in spec.sources:
        with unopened.gather():
            table = drop_summary_rows(open_rows(source, spec.request))
            with problems.gather():
                table = _with_id(table, spec.id_columns)
            with problems.gather():
                table = _with_names(table, "label", spec.label)
            tables.append(table)
    unopened.raise_any()
    with problems.gather():
        check_unused_keys(tables, ("layer", "encoding"))
    return tables


def _with_names(table: Table, setting: str, name: str | None) -> Table:
    if name is None:
        return table
    column = table.column(name, table.request.key(setting))
    table = table.with_names_in(column)
    return (
        replace(table, id_column=column) if setting == "id" else replace(table, label_column=column)
    )


def _with_id(table: Table, names: Sequence[str]) -> Table:
    """An id in several columns becomes one more column, at the front: "17-001"."""
    if len(names) < 2:
        return _with_names(table, "id", next(iter(names), None))
    parts = tuple(table.column(name, table.request.key("id")) for name in names)
    (column,) = distinct([" + ".join(parts)], table.cells)
    rows = zip(*map(table.texts, parts), strict=True)
    ids = pd.Series(["-".join(row) if any(row) else "" for row in rows], name=column, dtype=object)
    return replace(
        table.with_names_in(*parts),
        headers=[column, *table.headers],
        cells=pd.concat([ids, table.cells], axis="columns"),
        id_column=column,
        id_parts=parts,
    )


def _ids(records: Records) -> list[str]:
    ids: list[str] = []
    for number, (table, at) in enumerate(records.parts(records.own), start=1):
        texts = table.texts(table.id_column) if table.id_column else [str(i + 1) for i in at]
        # Each tile of a raster counts its own rows and columns.
        is_tile = table.row_word == "cell" and len(records.own) > 1
        ids += [f"{number}-{text}" for text in texts] if is_tile else texts
    return ids


def _joined(
    own: Selection, other: Selection, every: Records, kept: Flags, category: str | None
) -> Selection:
    """`every` is the layer before its filter, of which `own` has the rows that are `kept`."""
    features, rows, example = join_keys(every, _ids(every), other.records, other.ids)
    left, right, unmatched = join_rows(
        own.records, features.take(kept), other.records, rows, features, category
    )
    records = own.records.take(left).beside(other.records, right)
    used = np.unique(right[right >= 0])
    steps = [
        Step(f"{len(used):,} joined", other.records.take(used)),
        Step(f"{unmatched.sum():,} unmatched", other.records.take(unmatched)),
    ]
    note = f"{other.count}: {steps[0].text}, {steps[1].text}"
    if aside := len(other.records) - len(used) - unmatched.sum():
        note += f", {aside:,} for features that are filtered out"
    note += f"; {counted((right < 0).sum(), 'feature')} with no row"
    note += f"; {example}" if example else ""
    files = [f"joined to {piece.table.describe()}" for piece in other.records.own]
    notes = [*files, note, *other.notes]
    ids = [own.ids[i] for i in left]
    return Selection(records, ids, own.count, [*own.steps, *other.steps, *steps], notes)


def _filtered(joined: Selection, wanted: Mapping[str, object]) -> Selection:
    """After the conditions on joined columns."""
    if not wanted:
        return joined
    kept = matching_rows(joined.records, wanted)
    records = joined.records.take(kept)
    step = Step(f"{len(records):,} after the filter on joined columns", records)
    ids = [joined.ids[i] for i in np.flatnonzero(kept)]
    return Selection(records, ids, joined.count, [*joined.steps, step], [*joined.notes, step.text])

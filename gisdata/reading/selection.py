"""Which rows a study uses, and what each is called: files stacked, filtered and joined."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gisdata import limits
from gisdata.errors import InputError, Problem, Problems, Warn, counted, listing
from gisdata.geodesy import Flags, Ints
from gisdata.reading.coordinates import HEADER_HINTS
from gisdata.reading.filters import matching_rows
from gisdata.reading.layout import check_last_row, drop_summary_rows
from gisdata.reading.names import fold, nearest, quoted
from gisdata.reading.numbers import Decimal
from gisdata.reading.records import Records, Step
from gisdata.reading.sources import Source, open_rows
from gisdata.reading.table import Request, Table

_NAMED = 20


@dataclass(frozen=True, eq=False)
class LayerSpec:
    """A layer's keys. `name` is its section, for messages that name a key such as `supply.crs`."""

    source: Source | Sequence[Source]
    name: str
    warn: Warn
    layer: str | None = None
    id: str | None = None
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
    def request(self) -> Request:
        named = (self.id, self.label, self.x, self.y, self.category, *self.filter)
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
        table.check_cell_counts()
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
    return _filtered(_joined(own, other, all_ids, spec.category), late)


def _open_all(spec: LayerSpec, problems: Problems) -> list[Table]:
    tables, unopened = [], Problems()
    for source in spec.sources:
        with unopened.gather():
            table = drop_summary_rows(open_rows(source, spec.request))
            with problems.gather():
                table = _with_names(table, "id", spec.id)
            with problems.gather():
                table = _with_names(table, "label", spec.label)
            tables.append(table)
    unopened.raise_any()
    return tables


def _with_names(table: Table, setting: str, name: str | None) -> Table:
    if name is None:
        return table
    column = table.column(name, table.request.key(setting))
    table = table.with_names_in(column)
    return (
        replace(table, id_column=column) if setting == "id" else replace(table, label_column=column)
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
    own: Selection, other: Selection, all_ids: list[str], category: str | None
) -> Selection:
    left, right, unmatched = join_rows(
        own.records, own.ids, other.records, other.ids, all_ids, category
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


def join_rows(
    layer: Records,
    ids: Sequence[str],
    table: Records,
    table_ids: Sequence[str],
    all_ids: Sequence[str],
    category: str | None,
) -> tuple[Ints, Ints, Flags]:
    """Pairs of a feature and its row (-1 for none), and the rows that match no feature.

    `all_ids` includes the features that the filter dropped, whose rows are no cause for doubt.
    """
    left, right = (pd.DataFrame({"id": list(map(fold, texts))}) for texts in (ids, table_ids))
    known = {fold(id): id for id in all_ids if id}
    unmatched = ~right["id"].isin(list(known)).to_numpy()
    if category and layer.has(category) and table.has(category):
        for keys, records in ((left, layer), (right, table)):
            keys["category"] = list(map(fold, records.texts(category, category)))
    on = list(left)
    sizes = left.value_counts().mul(right.value_counts()).sum()
    limits.check_feature_count(int(sizes), f"{layer.source} joined to {table.source}")
    pairs = left.reset_index(names="feature").merge(
        right[~unmatched].reset_index(names="row"), how="left", on=on
    )
    features, rows = (pairs[name].fillna(-1).to_numpy(np.intp) for name in ("feature", "row"))
    key, own_key = table.request.key("id"), layer.request.key("id")
    if (rows < 0).all():
        fault = (
            f"no row matches a feature of {layer.source}: {key} gives "
            f"{listing(map(quoted, dict.fromkeys(table_ids)), 3)}, and the features are "
            f"{listing(map(quoted, dict.fromkeys(ids)), 3)}"
        )
        remedy = f"Name columns that hold the same ids in {own_key} and {key}"
        raise InputError(Problem(table.source, fault, remedy))
    if layer.own[0].table.id_column is None:
        layer.request.warn(
            f"{own_key} is not set, so {key} was matched to the features' numbers in "
            f"{layer.source}. Set {own_key} to match by a column."
        )
    if unmatched.any():
        rowless = list(dict.fromkeys(ids[i] for i in features[rows < 0]))
        unknown = [table_ids[i] for i in np.flatnonzero(unmatched).tolist()]
        table.request.warn(
            f"{table.source}: left out {counted(len(unknown), 'row')} whose id is not in "
            f"{layer.source}: {_with_spellings(unknown, rowless, list(known.values()))}. "
            f"Correct the spelling, or leave such rows out with {table.request.key('filter')}."
        )
    return features, rows, unmatched


def _with_spellings(unknown: list[str], rowless: list[str], ids: list[str]) -> str:
    """A feature that has no row is the likeliest to be meant."""
    names = list(dict.fromkeys(unknown))
    for i, name in enumerate(names[:_NAMED]):
        meant = nearest(name, rowless) or nearest(name, ids, cutoff=0.8)
        names[i] = quoted(name) if name else "an empty id"
        names[i] += f" (nearest: {quoted(meant)})" if meant else ""
    return listing(names, _NAMED)


def warn_of_rowless(records: Records, names: Sequence[str]) -> None:
    """Name the features that a join found no row for."""
    for group in records.groups[1:]:
        lacking = np.all([piece.rows < 0 for piece in group], axis=0)
        if found := list(dict.fromkeys(names[i] for i in np.flatnonzero(lacking).tolist())):
            records.request.warn(
                f"{listing(piece.table.source for piece in group)} has no row for "
                f"{counted(len(found), 'feature')} of {records.source}: {listing(found, _NAMED)}."
            )

"""Matching a table's rows to a layer's features by id, and naming what finds no match."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from gisdata import limits
from gisdata.errors import InputError, Problem, counted, listing
from gisdata.geodesy import Flags, Ints
from gisdata.reading.names import fold, nearest, quoted
from gisdata.reading.numbers import without_footnote_mark
from gisdata.reading.records import Records

_NAMED = 20
_SEPARATORS = ("-", "", " ", "_", ", ", ",", "/", ".", " - ")
_WIDEST_CODE = 6
_ROWS_TRIED = 5000


class Ids(NamedTuple):
    """The ids of one side of a join."""

    texts: list[str]
    """As messages show them."""
    keys: list[str]
    """As they are compared with the other side's."""

    def take(self, wanted: Flags) -> "Ids":
        return Ids(list(compress(self.texts, wanted)), list(compress(self.keys, wanted)))


class _Spelling(NamedTuple):
    """How the parts of an id make one code, as the state 17 and the county 1 make 17001."""

    width: int
    """Zeros pad a last part of digits to this."""
    drops_zeros: bool
    """Whether zeros at the start are ignored, since a spreadsheet drops them."""
    separator: str

    def of(self, parts: Sequence[str]) -> str:
        *first, last = parts
        if first and last.isdigit():
            last = last.zfill(self.width)
        key = self.separator.join([*first, last]) if all(parts) else "-".join(parts)
        return (key.lstrip("0") or key[-1:]) if self.drops_zeros else key


def join_keys(
    layer: Records, ids: list[str], table: Records, table_ids: list[str]
) -> tuple[Ids, Ids, str]:
    """The ids of both sides, and an example if some match although they are written otherwise."""
    if any(side.own[0].table.id_parts for side in (layer, table)):
        left, right = _spelt_alike(_parts(layer, ids), _parts(table, table_ids))
    else:
        left, right = list(map(fold, ids)), list(map(fold, table_ids))
    known = dict(zip(left, ids, strict=True))
    # "Birch (1)" beside "Birch" is another place, and not a footnote.
    free, example = known.keys() - right, ""
    unmatched = [i for i, key in enumerate(right) if key not in known] if free else []
    bare = {i: fold(without_footnote_mark(table_ids[i])) for i in unmatched}
    # "Lot 5 (a)" and "Lot 5 (b)" are two places, too.
    claims = Counter(key for key, _ in {(key, right[i]) for i, key in bare.items()})
    marked = {i: key for i, key in bare.items() if key in free and claims[key] == 1}
    for i, key in marked.items():
        right[i] = key
    if unsure := [table_ids[i] for i in marked if table_ids[i].endswith(")")]:
        own = table.own[0].table
        own.request.warn(
            f"{own.source}: {listing(map(quoted, dict.fromkeys(unsure)))} matched an id without "
            "the brackets, which were read as a footnote mark. If they mean another place, rename "
            "that row."
        )
    for text, key in zip(table_ids, right, strict=True):
        if key and text != known.get(key, text) and fold(text) != fold(known[key]):
            example = f"ids are matched like {quoted(text)} to {quoted(known[key])}"
            break
    return Ids(ids, left), Ids(table_ids, right), example


def _parts(records: Records, ids: list[str]) -> list[tuple[str, ...]]:
    if not records.own[0].table.id_parts:
        return [(fold(id),) for id in ids]
    parts: list[tuple[str, ...]] = [()] * len(records)
    for table, at in records.parts(records.own):
        for i, *cells in zip(at.tolist(), *map(table.texts, table.id_parts), strict=True):
            parts[i] = tuple(map(fold, cells)) if any(cells) else ("",)
    return parts


def _spelt_alike(
    left: list[tuple[str, ...]], right: list[tuple[str, ...]]
) -> tuple[list[str], list[str]]:
    """Both sides in the one spelling under which most ids match. The plainest wins a tie."""
    # The side with fewer columns, and that with more. Rows without an id tell nothing.
    sides = (
        [parts for parts in dict.fromkeys(side) if any(parts)] or side for side in (left, right)
    )
    fewer, more = sorted(sides, key=lambda side: len(side[0]))
    sample = more[:: -(-len(more) // _ROWS_TRIED)]
    # With as many columns on both sides, the parts are compared one by one.
    separators = _SEPARATORS[: 1 if len(fewer[0]) == len(more[0]) else None]
    known: dict[object, set[str]] = {}

    def matches(spelling: _Spelling) -> int:
        way = spelling if len(fewer[0]) > 1 else spelling.drops_zeros
        if way not in known:
            known[way] = set(map(spelling.of, fewer))
        return len(known[way].intersection(map(spelling.of, sample)))

    ways = product(range(1, _WIDEST_CODE + 1), (False, True), separators)
    best = max((_Spelling(*way) for way in ways), key=matches)
    return list(map(best.of, left)), list(map(best.of, right))


def join_rows(
    layer: Records, own: Ids, table: Records, other: Ids, every: Ids, category: str | None
) -> tuple[Ints, Ints, Flags]:
    """Pairs of a feature and its row (-1 for none), and the rows that match no feature.

    `every` includes the features that the filter dropped, whose rows are no cause for doubt.
    """
    ids, table_ids = own.texts, other.texts
    left, right = (pd.DataFrame({"id": side.keys}) for side in (own, other))
    known = {key: id for id, key in zip(*every, strict=True) if id}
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

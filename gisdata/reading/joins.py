"""Matching a table's rows to a layer's features by id, and naming what finds no match."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gisdata import limits
from gisdata.errors import InputError, Problem, counted, listing
from gisdata.geodesy import Flags, Ints
from gisdata.reading.names import fold, nearest, quoted
from gisdata.reading.records import Records

_NAMED = 20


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
        strays = [table_ids[i] for i in np.flatnonzero(unmatched).tolist()]
        table.request.warn(
            f"{table.source}: left out {counted(len(strays), 'row')} whose id is not in "
            f"{layer.source}: {_with_spellings(strays, rowless, list(known.values()))}. "
            f"Correct the spelling, or leave such rows out with {table.request.key('filter')}."
        )
    return features, rows, unmatched


def _with_spellings(strays: list[str], rowless: list[str], ids: list[str]) -> str:
    """A feature that has no row is the likeliest to be meant."""
    names = list(dict.fromkeys(strays))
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

"""Which rows a study uses, and what each is called."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problem, Problems, listing, suggest
from gisdata.geodesy import Flags
from gisdata.reading.names import NO, YES, as_text, fold, quoted, words
from gisdata.reading.table import Table


def matching_rows(table: Table, wanted: Mapping[str, object]) -> Flags:
    """The rows that have one of the wanted values in every column named."""
    problems = Problems()
    kept = np.ones(len(table), dtype=bool)
    # A row with a cell too many is kept, to be refused, if its values have merely moved along.
    shifted = table.misfit > 0
    for name, given in wanted.items():
        values = list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
        with problems.gather():
            column = table.column(name, table.request.key("filter"))
            kept &= _match_column(table, column, values)
            keys = set(map(fold, values))
            for i in np.flatnonzero(shifted):
                cells = table.cells.iloc[i]
                shifted[i] = column == cells.index[-1] or not keys.isdisjoint(map(fold, cells))
    problems.raise_any()
    if not kept.any():
        fault = f"no {table.row_word} meets all the conditions of {table.request.key('filter')}"
        raise InputError(Problem(table.source, fault, f"Loosen one of: {listing(wanted)}"))
    return kept | shifted


def _match_column(table: Table, column: str, values: Sequence[object]) -> Flags:
    key, place = table.request.key("filter"), f"{table.source}, column '{column}'"
    codes, uniques = pd.factorize(np.array(table.texts(column), dtype=object))
    texts = uniques.tolist()
    keys = np.array([fold(text) for text in texts], dtype=object)
    matched = np.zeros(len(texts), dtype=bool)
    missing = []
    for value in values:
        if isinstance(value, bool):
            hits = np.isin(keys, list(YES if value else NO))
        else:
            hits = keys == fold(value)
            if isinstance(value, int | float):
                hits |= table.style.parse(uniques).values == value
        matched |= hits
        if not hits.any():
            missing.append(value)
    if not matched.any():
        fault = f"{key} matches nothing: no {table.row_word} has {_any_of(values)}"
        nearest = suggest(as_text(values[0]) if values else "", filter(None, texts))
        raise InputError(Problem(place, fault, nearest))
    if missing:
        table.request.warn(f"{place}: no {table.row_word} has {_any_of(missing)}, listed in {key}.")
    spellings = {"".join(words(value)) for value in values if isinstance(value, str)}
    near = [text for text in uniques[~matched] if text and "".join(words(text)) in spellings]
    if near:
        table.request.warn(
            f"{place}: {key} leaves out {_any_of(near)}, spelt almost like a value that it keeps."
        )
    return np.asarray(matched[codes])


def _any_of(values: Sequence[object]) -> str:
    return listing(map(quoted, values)) or "a value from an empty list"


def with_id_column(table: Table, name: str) -> Table:
    column = table.column(name, table.request.key("id"))
    return replace(table.with_names_in(column), id_column=column)


def with_label_column(table: Table, name: str) -> Table:
    column = table.column(name, table.request.key("label"))
    return replace(table.with_names_in(column), label_column=column)


def unique_ids(table: Table, column: str) -> list[str]:
    """The ids. Two that differ only in case are one, as they are in a distance table."""
    ids = table.texts(column)
    keys = [fold(text) for text in ids]
    first = {key: i for i, key in reversed(list(enumerate(keys)))}
    is_empty = np.array([not key for key in keys])
    is_repeat = np.array([first[key] != i for i, key in enumerate(keys)]) & ~is_empty

    def repeats(i: int) -> str:
        return f"the id {quoted(ids[i])} repeats {table.row_word} {table.rows[first[keys[i]]]}"

    problems = Problems()
    with problems.gather():
        table.refuse(is_empty, column, "the id is empty", "Give it one, or delete the row")
    with problems.gather():
        remedy = f"Make each id unique, or name another column in {table.request.key('id')}"
        table.refuse(is_repeat, column, repeats, remedy)
    problems.raise_any()
    return ids

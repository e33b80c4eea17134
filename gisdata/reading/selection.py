"""Which rows a study uses, and what each is called."""

from dataclasses import replace

import numpy as np

from gisdata.errors import Problems
from gisdata.reading.names import fold, quoted
from gisdata.reading.table import Table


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

"""A column of quantities, held to what its key allows."""

from functools import partial

import numpy as np

from gisdata.errors import Problems
from gisdata.geodesy import Floats
from gisdata.reading.records import Records


def read_quantities(
    records: Records,
    name: str,
    key: str,
    minimum: float | None,
    maximum: float | None,
    empty: float | None,
) -> Floats:
    """An empty cell is an error unless `empty` says what it means. `key` named the column."""
    problems = Problems()
    values, is_empty = np.full(len(records), np.nan), np.ones(len(records), dtype=bool)
    for table, column, at in records.columns(name, key):
        cells = table.values(column)
        parsed = table.style.parse(cells)
        values[at], is_empty[at] = parsed.values, parsed.empty
        with problems.gather():
            table.check_numbers(parsed, cells, partial(table.place, column=column))
    rules = [(np.isinf(values) & (values != empty), "{} is not finite", "Write a number")]
    if empty is None:
        given = records.given(name, key)
        remedy = "Fill it in, with 0 if that is meant, or leave the row out with a filter"
        rules.append((is_empty & given, f"has no value, and {key} needs one", remedy))
        fault = f"has no row in {records.holders(name, key)[0].table.source}, and {key} needs one"
        remedy = f'Add its row, or leave it out with filter = {{ "{name}" = {{ empty = false }} }}'
        rules.append((~given, fault, remedy))
    if minimum is not None:
        fault = "{} is negative" if minimum == 0 else "{} is too small"
        rules.append((values < minimum, fault, f"Use {minimum:g} or more for {key}"))
    if maximum is not None:
        rules.append((values > maximum, "{} is too large", f"Use {maximum:g} or less for {key}"))
    for which, fault, remedy in rules:
        with problems.gather():
            records.refuse(which, name, fault, remedy)
    problems.raise_any()
    if empty == 0 and is_empty.any():
        records.request.warn(
            f"{records.column_place(name, key)}: no value in {records.name_rows(is_empty)}, "
            f"so {key} is 0 there."
        )
    return values if empty is None else np.where(is_empty, empty, values)

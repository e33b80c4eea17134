"""Rows that are not one feature each: a repeated id, a copy, or several places in one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from gisdata.errors import Problem, Problems, counted, listing
from gisdata.geodesy import Floats, Ints, geodesic_km
from gisdata.reading.names import fold, quoted
from gisdata.reading.placement import position
from gisdata.reading.records import Records
from gisdata.reading.selection import LayerSpec
from gisdata.reading.table import refuse_each

_SCATTERED_KM = 1


def first_alike(*columns: Sequence[object] | np.ndarray) -> Ints:
    """For each row, the first row that equals it in all these columns."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        values = column if isinstance(column, np.ndarray) else np.array(column, dtype=object)
        codes = pd.factorize(codes * (len(codes) + 1) + pd.factorize(values)[0] + 1)[0]
    return np.asarray(np.unique(codes, return_index=True)[1][codes])


def differing_columns(records: Records, i: int, j: int) -> list[str]:
    """The columns in which two rows differ. Those of words and years come before amounts."""
    cells: list[dict[str, str]] = [{}, {}]
    for table, at in records.parts(records.take(np.array([i, j])).pieces):
        for column in table.cells:
            for side, text in zip(at, table.texts(column), strict=True):
                cells[side][column] = text
    found = [c for c, text in cells[0].items() if fold(text) != fold(cells[1].get(c, text))]
    return sorted(
        found, key=lambda c: cells[0][c].replace(".", "").isdigit() and "year" not in fold(c)
    )


def check_ids(records: Records, ids: list[str], spec: LayerSpec) -> None:
    """Refuse an empty id, and two rows of one id that no category tells apart.

    Two ids that differ only in case are one, as they are in a distance table.
    """
    problems, id_column = Problems(), records.own[0].table.id_column
    keys = [[fold(id) for id in ids]]
    is_empty = np.array([not key for key in keys[0]])
    with problems.gather():
        records.refuse(is_empty, id_column, "the id is empty", "Give it one, or delete the row")
    if spec.category is not None:
        keys.append(list(map(fold, records.texts(spec.category, str(spec.category_key)))))
    first = first_alike(*keys)
    with problems.gather():
        refuse_each(
            (first != np.arange(len(first))) & ~is_empty & (not spec.may_repeat),
            lambda i: _repeated_id(records, ids[i], i, int(first[i]), spec),
            records.source,
        )
    problems.raise_any()


def _repeated_id(records: Records, id: str, i: int, first: int, spec: LayerSpec) -> Problem:
    # The repeat is in the first table of which the two are different rows.
    group = next(g for g in records.groups if any(p.rows[i] != p.rows[first] for p in g))
    rows, key = Records(tuple(group)), group[0].table.request.key
    fault = f"the id {quoted(id)} repeats {rows.name_rows(np.arange(len(rows)) == first)}"
    if spec.category is not None:
        category = records.take(np.array([i])).texts(spec.category, spec.category)[0]
        fault += f" for {quoted(category)}"
    place = rows.place(i, group[0].table.id_column)
    columns = differing_columns(rows, i, first)
    if not columns:
        return Problem(place, f"{fault}, and so does every other cell", "Delete one of the rows")
    fault += f", and the two differ in {listing(map(quoted, columns), 4)}"
    if spec.repeat_remedy and (remedy := spec.repeat_remedy(columns)):
        return Problem(place, fault, remedy)
    remedy = f"Keep one of them with {key('filter')}"
    if spec.category is not None:
        return Problem(place, fault, f"{remedy}. Add them up only if neither includes the other")
    if group[0] is records.pieces[0]:
        remedy = (
            f"Make each id unique, name another column in {key('id')}, or keep one of the rows "
            f"with {key('filter')}"
        )
    if spec.category_key:
        remedy += f". If the table is long, set {spec.category_key} to the column that differs"
    return Problem(place, fault, remedy)


def warn_of_scatter(
    records: Records, shapes: np.ndarray, points: Floats, names: Sequence[str]
) -> None:
    """Warn of a feature that is several distant points, as a dissolve by owner leaves."""
    rows = np.flatnonzero(shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT)
    parts, owners = shapely.get_coordinates(shapes[rows], return_index=True)
    km = np.zeros(len(rows))
    np.maximum.at(km, owners, geodesic_km(parts, points[rows][owners]))
    found = [
        f"{names[i]} at {position(points[i])}, {far:,.0f} km from its farthest point"
        for i, far in zip(rows.tolist(), km, strict=True)
        if far > _SCATTERED_KM
    ]
    if found:
        records.request.warn(
            f"{records.source}: a feature of several points acts from the one nearest their "
            f"middle: {listing(dict.fromkeys(found), 4)}. If they are separate places, split the "
            "MultiPoint into single parts, each with its own figures."
        )


def warn_of_copies(records: Records, points: Floats | None, names: Sequence[str]) -> bool:
    """Warn of rows pasted twice, and of one place under two ids. Returns whether there are any."""
    table = records.own[0].table
    if points is None and table.id_column:
        return False  # Two of a kind, such as the units of a power station.
    rows = np.arange(len(records))
    first = first_alike(*points.T) if points is not None else np.zeros_like(rows)
    rows = rows[np.bincount(first)[first] > 1]
    if not len(rows):
        return False
    cells = records.take(rows).attributes()
    named = {fold(table.id_column), fold(table.label_column) if table.id_column else ""}
    columns = [cells[c].to_numpy() for c in cells if fold(c) not in named]
    first = rows[first_alike(first[rows], *columns)]
    copies, originals = rows[first != rows], first[first != rows]
    if not len(copies):
        return False
    which = records.name_rows(np.isin(np.arange(len(records)), copies))
    repeat = "repeat others" if len(copies) > 1 else "repeats another"
    but = " but the id" if table.id_column else ""
    pairs = [f"{names[i]} and {names[j]}" for i, j in zip(originals, copies, strict=True)]
    records.request.warn(
        f"{records.source}: {counted(len(copies), records.row_word)} {repeat} in every cell{but}: "
        f"{listing(pairs, 4) if but else which}. Each is counted, so delete any that is a copy."
    )
    return True

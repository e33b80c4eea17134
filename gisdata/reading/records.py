"""Rows put together from several tables: files one below another, and tables joined beside them.

The tables are not merged. So each keeps its own decimal mark, and a message names the file and
the row that a cell came from.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problem, Problems, listing, suggest
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.reading.names import as_text, distinct, fold, quoted
from gisdata.reading.table import Request, Table, refuse_each, typed_attributes


@dataclass(frozen=True, eq=False)
class Piece:
    """One table's part in the records."""

    table: Table
    rows: Ints
    """Each record's row in the table, or -1 where it has none."""


@dataclass(frozen=True, eq=False)
class Records:
    """The layer's own tables come first. In the methods, `key` is the setting that named `name`."""

    pieces: tuple[Piece, ...]

    @classmethod
    def stack(cls, tables: Sequence[Table]) -> Self:
        """The tables, one below another."""
        ends = np.cumsum([len(table) for table in tables])
        pieces = []
        for table, end in zip(tables, ends, strict=True):
            rows = np.full(ends[-1], -1, dtype=np.intp)
            rows[end - len(table) : end] = np.arange(len(table))
            pieces.append(Piece(table, rows))
        return cls(tuple(pieces))

    def __len__(self) -> int:
        return len(self.pieces[0].rows)

    @property
    def request(self) -> Request:
        return self.pieces[0].table.request

    @property
    def row_word(self) -> str:
        return self.pieces[0].table.row_word

    @property
    def source(self) -> str:
        return _sources(self.own)

    @property
    def groups(self) -> list[list[Piece]]:
        """The layer's own files, and then those of each join."""
        groups: dict[str, list[Piece]] = {}
        for piece in self.pieces:
            groups.setdefault(piece.table.request.section, []).append(piece)
        return list(groups.values())

    @property
    def own(self) -> list[Piece]:
        return self.groups[0]

    def take(self, wanted: Flags | Ints) -> Self:
        return replace(self, pieces=tuple(Piece(p.table, p.rows[wanted]) for p in self.pieces))

    def with_copies(self, like: Ints, cells: Sequence[Mapping[str, object]]) -> Self:
        """With a record at the end for each of `like`, from the same tables as that one.

        It has the `cells` that are given for it, by column, and is empty in all others.
        """
        pieces = []
        for piece in self.pieces:
            table, has_row = piece.table, piece.rows[like] >= 0
            order = np.append(np.arange(len(table)), piece.rows[like][has_row])
            added = [
                {table.column(name, name): cell for name, cell in own.items() if table.has(name)}
                for own in compress(cells, has_row)
            ]
            rows = np.where(has_row, len(table) + has_row.cumsum() - 1, -1)
            longer = replace(table.take(order), cells=with_rows(table.cells, added))
            pieces.append(Piece(longer, np.append(piece.rows, rows)))
        return replace(self, pieces=tuple(pieces))

    def beside(self, other: "Records", rows: Ints) -> Self:
        """With the columns of `other`, in which each record has the row given, or -1 for none."""
        added = [Piece(p.table, np.where(rows < 0, -1, p.rows[rows])) for p in other.pieces]
        return replace(self, pieces=(*self.pieces, *added))

    @staticmethod
    def parts(pieces: Sequence[Piece]) -> Iterator[tuple[Table, Ints]]:
        """Each table cut to the rows in use, and the records that they belong to."""
        for piece in pieces:
            at = np.flatnonzero(piece.rows >= 0)
            if len(at):
                yield piece.table.take(piece.rows[at]), at

    def has(self, name: str) -> bool:
        return any(piece.table.has(name) for piece in self.pieces)

    def holders(self, name: str, key: str) -> list[Piece]:
        """The files that give a column. A joined table's column replaces the layer's own."""
        found = [group for group in self.groups if any(p.table.has(name) for p in group)]
        if not found:
            columns = [column for piece in self.pieces for column in piece.table.cells]
            remedy = suggest(as_text(name), columns) if columns else "Save it with its attributes"
            source = " joined to ".join(map(_sources, self.groups))
            raise InputError(Problem(source, f"has no column '{name}', which {key} names", remedy))
        if len(found) == 1 or fold(name) == fold(found[0][0].table.id_column):
            return found[0]
        first, last = (self._texts(group, name, key) for group in (found[0], found[-1]))
        if (first == last)[last != ""].all() and (first != "").any():
            return found[0]  # They agree, and the layer's own has no gaps from the join.
        if ((first != last) & (first != "") & (last != "")).any():
            self.request.warn(
                f"{_sources(found[0])} and {_sources(found[-1])} both have a column '{name}', and "
                f"{key} reads the second. Rename one of them to use the first."
            )
        return found[-1]

    def columns(self, name: str, key: str) -> Iterator[tuple[Table, str, Ints]]:
        """Each table that gives a column, its name there, and the records that it belongs to."""
        for table, at in self.parts(self.holders(name, key)):
            yield table, table.column(name, key), at

    def given(self, name: str, key: str) -> Flags:
        """The records that have a cell in this column: not those that a join found no row for."""
        return np.asarray(np.any([piece.rows >= 0 for piece in self.holders(name, key)], axis=0))

    def texts(self, name: str, key: str) -> list[str]:
        return list(self._texts(self.holders(name, key), name, key))

    def _texts(self, pieces: Sequence[Piece], name: str, key: str) -> np.ndarray:
        texts = np.full(len(self), "", dtype=object)
        for table, at in self.parts(pieces):
            texts[at] = table.texts(table.column(name, key))
        return texts

    def numbers(self, name: str, key: str) -> Floats:
        """The column's numbers, NaN where a cell is empty. Any other cell is refused."""
        values, problems = np.full(len(self), np.nan), Problems()
        for table, column, at in self.columns(name, key):
            with problems.gather():
                values[at] = table.numbers(column)
        problems.raise_any()
        return values

    def lenient_numbers(self, name: str, key: str) -> tuple[Floats, Flags]:
        """The column's numbers, NaN where a cell is none, and which cells give no value."""
        values, empty = np.full(len(self), np.nan), np.ones(len(self), dtype=bool)
        for table, column, at in self.columns(name, key):
            parsed = table.style.parse(table.values(column))
            values[at], empty[at] = parsed.values, parsed.empty
        return values, empty

    def withheld(self, name: str, key: str) -> Flags:
        """The records whose cell is a statistical office's mark for a missing figure."""
        withheld = np.zeros(len(self), dtype=bool)
        for table, column, at in self.columns(name, key):
            withheld[at] = table.style.parse(table.values(column)).withheld
        return withheld

    def total(self, name: str) -> float:
        return float(np.nansum(self.lenient_numbers(name, name)[0]))

    def place(self, i: int, name: str | None = None) -> str:
        """Where the user finds record `i`, or its cell in a column."""
        pieces = [p for p in reversed(self.pieces) if name and p.table.has(name)] + self.own
        piece = next(piece for piece in pieces if piece.rows[i] >= 0)
        column = piece.table.column(name, name) if name and piece.table.has(name) else name
        return piece.table.place(int(piece.rows[i]), column)

    def refuse(self, which: Flags, name: str | None, fault: str, remedy: str) -> None:
        """Raise a problem for each record in `which`, if any. `{}` in `fault` is its cell."""
        cells = self.texts(name, name) if name and which.any() else None

        def problem(i: int) -> Problem:
            text = fault.replace("{}", quoted(cells[i])) if cells else fault
            return Problem(self.place(i, name), text, remedy)

        refuse_each(which, problem, self.source + (f", column '{name}'" if name else ""))

    def column_place(self, name: str, key: str) -> str:
        pieces = self.holders(name, key)
        return f"{_sources(pieces)}, column '{pieces[0].table.column(name, key)}'"

    def name_rows(self, which: Flags) -> str:
        """Such as "rows 3, 7", with their files where there are several."""
        names = []
        for piece in self.own:
            if len(rows := piece.rows[which & (piece.rows >= 0)]):
                where = f" of {piece.table.source}" if len(self.own) > 1 else ""
                names.append(piece.table.name_rows(np.unique(rows)) + where)
        return "; ".join(names)

    def attributes(self, without: Sequence[tuple[str, str | None]] = ()) -> pd.DataFrame:
        """Every column, typed, but for those named by their source in `without`.

        Of two columns with one name, the layer's own has a number after it.
        """
        frame = pd.DataFrame(index=pd.RangeIndex(len(self)))
        for group in self.groups:
            is_join = group[0] is not self.pieces[0]
            spelling = {fold(column): column for column in group[0].table.cells}
            frames = []
            for table, at in self.parts(group):
                unwanted = [column for source, column in without if source == table.source]
                typed = typed_attributes(table, [*unwanted, table.id_column if is_join else None])
                typed.columns = [spelling.get(fold(column), column) for column in typed]
                frames.append(typed.set_axis(at))
            if frames:
                added = pd.concat(frames).reindex(frame.index)
                frame.columns = distinct(frame.columns, added.columns)
                frame = pd.concat([frame, added], axis="columns")
        return frame


@dataclass(frozen=True, eq=False)
class Step:
    """The rows at one step of reading, such as "116 after the filter"."""

    text: str
    records: Records


def with_rows(frame: pd.DataFrame, rows: Sequence[Mapping[str, object]]) -> pd.DataFrame:
    """The frame with more rows. Columns keep their kind of value, and may then have gaps."""
    columns = {}
    for name, cells in frame.items():
        values = pd.Series([*cells, *(row.get(str(name)) for row in rows)], dtype=object)
        kinds: dict[str, Any] = {"b": "boolean", "i": "Int64", "u": "Int64", "f": float}
        with suppress(TypeError, ValueError):  # such as a fraction among whole numbers
            values = values.astype(kinds.get(cells.dtype.kind, object))
        columns[name] = values.infer_objects() if cells.dtype.kind != "O" else values
    return pd.DataFrame(columns, pd.RangeIndex(len(frame) + len(rows)))


def _sources(pieces: Sequence[Piece]) -> str:
    return listing((piece.table.source for piece in pieces), 3)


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
    withheld = ~is_empty
    for table, column, at in records.columns(name, key):
        cells = table.values(column)
        parsed = table.style.parse(cells)
        values[at], is_empty[at] = parsed.values, parsed.empty
        withheld[at] = parsed.withheld
        table.warn_if_hidden([column], key)
        with problems.gather():
            table.check_numbers(parsed, cells, partial(table.place, column=column))
    rules = [(np.isinf(values) & (values != empty), "{} is not finite", "Write a number")]
    if empty is None:
        given = records.given(name, key)
        remedy = "Fill it in, with 0 if that is meant, or leave the row out with a filter"
        rules.append((is_empty & given & ~withheld, f"has no value, and {key} needs one", remedy))
        rules.append((withheld, f"{{}} marks a missing figure, and {key} needs one", remedy))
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

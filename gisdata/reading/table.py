"""What every source becomes: named columns whose rows can be pointed to in a message."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import CRS

from gisdata import limits
from gisdata.errors import InputError, Problem, Problems, Serious, Warn, listing, suggest
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.reading.names import as_text, as_texts, distinct, fold, quoted
from gisdata.reading.numbers import Cells, Decimal, NumberStyle, Parsed, looks_numeric, widened

_ROWS_NAMED = 10
_NO_DATA_CODES = (-999, -999.9, -9999, -99999, -999999, -32768)

# Postcodes, telephone numbers, and digits too many for a float to keep.
_CODE = re.compile(r"^(?:0\d|\+\d|\d{16,}$|\d+[eE]\d+$)", re.MULTILINE)


@dataclass(frozen=True)
class Request:
    """What the user has said about a source."""

    section: str
    warn: Warn
    layer: str | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    columns: Sequence[str] = ()
    """Names likely to be in the header, which help to find it."""
    filter: Mapping[str, object] = field(default_factory=dict)
    crs: object = None
    """These two are for a raster, which is filtered and measured as it is read."""

    filter_key: str = ""
    """The key of a filter that is not the source's own."""
    keeps_unplaced: bool = False
    """Whether a row may leave all its coordinates empty."""

    def key(self, setting: str) -> str:
        if self.filter_key and setting.partition(".")[0] == "filter":
            return self.filter_key + setting.removeprefix("filter")
        return f"{self.section}.{setting}"


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as the source holds them, not yet judged."""

    source: str
    request: Request
    headers: list[str]
    """As written; the columns of `cells` are these made distinct."""
    cells: pd.DataFrame
    style: NumberStyle
    rows: Ints
    """The number by which the user finds each row."""
    row_word: str
    facts: tuple[str, ...]
    """What was understood of the format, in phrases."""
    misfit: Ints
    """1 where a line of text has more cells than the header, -1 where it has fewer, else 0."""
    shapes: Cells | None = None
    crs: CRS | None = None
    id_column: str | None = None
    label_column: str | None = None
    aliases: Sequence[tuple[str, str]] = ()
    """Pairs of another name for a column, and the column."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit that the file declares for a column, as a raster does for a band."""
    check_column: Callable[[str, str], None] | None = None
    """The format's own warnings for a column, given its name in the study and the key."""
    id_parts: tuple[str, ...] = ()
    """Where the id is in several columns: those. `id_column` is then one that was made of them."""
    hidden_rows: Ints | None = None
    """The numbers of the rows that a spreadsheet program does not show."""
    hidden_columns: tuple[str, ...] = ()
    unused_keys: frozenset[str] = frozenset()
    """Which of `layer` and `encoding` were given, but mean nothing for this source."""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, wanted: Flags | Ints) -> Self:
        """The rows that are flagged, or those at the positions given."""
        wanted = np.flatnonzero(wanted) if wanted.dtype == bool else wanted
        if np.array_equal(wanted, np.arange(len(self))):
            return self
        return replace(
            self,
            cells=self.cells.iloc[wanted].reset_index(drop=True),
            rows=self.rows[wanted],
            misfit=self.misfit[wanted],
            shapes=None if self.shapes is None else self.shapes[wanted],
        )

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, [*self.headers, *self.cells, *dict(self.aliases)])

    def describe(self) -> str:
        facts = list(self.facts)
        if self.style.declared == "," or self.style.marks == {","}:
            facts.append("decimal commas")
        return f"{self.source}: {', '.join(facts)}"

    def column(self, name: str, key: str) -> str:
        """The column that `name` means, whatever its case and spacing."""
        pairs = list(zip(self.headers, self.cells, strict=True))
        found: list[str] = (
            [column for header, column in pairs if header == as_text(name)]
            or [column for header, column in pairs if fold(header) == fold(name)]
            or [column for column in self.cells if fold(column) == fold(name)]
            or [column for alias, column in self.aliases if fold(alias) == fold(name)]
        )
        if len(found) == 1:
            return found[0]
        if found:
            fault = f"has {len(found)} columns called '{name}', which {key} names"
            raise InputError(Problem(self.source, fault, "Rename all but one"))
        fault = f"has no column '{name}', which {key} names"
        if not pairs:
            raise InputError(Problem(self.source, fault, "Save the layer with its attributes"))
        raise InputError(Problem(self.source, fault, suggest(as_text(name), self.cells)))

    def values(self, column: str) -> Cells:
        series = self.cells[column]
        is_plain = isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf"
        return np.asarray(series.to_numpy(dtype=None if is_plain else object))

    def texts(self, column: str) -> list[str]:
        return as_texts(self.values(column).tolist())

    def is_blank(self, column: str) -> Flags:
        cells = self.values(column)
        if cells.dtype.kind in "iuf":
            return np.asarray(np.isnan(cells))
        return np.array([not text for text in self.texts(column)], dtype=bool)

    def with_names_in(self, *columns: str) -> Self:
        """Knowing that these columns hold names: the id 1.10 says nothing of the decimal mark."""
        return replace(
            self,
            style=replace(
                self.style, cells=self.style.cells.drop(columns=[*columns], errors="ignore")
            ),
        )

    def place(self, i: int, column: str | None = None) -> str:
        place = f"{self.source}, {self.row_word} {self.rows[i]}"
        names = [
            f"{prefix}{quoted(self.cells.at[i, name])}"
            for name, prefix in {self.label_column: "", self.id_column: "id "}.items()
            if name not in (None, column) and as_text(self.cells.at[i, name])
        ]
        place += f" ({', '.join(names)})" if names else ""
        return f"{place}, column '{column}'" if column else place

    def name_rows(self, which: Flags | Ints) -> str:
        """Such as "rows 3, 7 and 2 more"."""
        numbers = self.rows[which]
        return f"{self.row_word}{'s' if len(numbers) > 1 else ''} {listing(numbers)}"

    def refuse(
        self, which: Flags, column: str | None, fault: str | Callable[[int], str], remedy: str
    ) -> None:
        """Raise a problem for each row in `which`, if any. `{}` in `fault` stands for its cell."""

        def problem(i: int) -> Problem:
            cell = quoted(self.cells.at[i, column]) if column else ""
            text = fault.replace("{}", cell) if isinstance(fault, str) else fault(i)
            return Problem(self.place(i, column), text, remedy)

        refuse_each(which, problem, self.source + (f", column '{column}'" if column else ""))

    def check_rows(self) -> None:
        """Judge the rows that a study uses, once the others have been dropped."""
        if self.hidden_rows is not None and (hidden := np.isin(self.rows, self.hidden_rows)).any():
            self.request.warn(
                Serious(
                    f"{self.source}: the sheet hides {self.name_rows(hidden)}, by a filter or by "
                    f"hand, but hidden rows are read like the others ({hidden.sum():,} of the "
                    f"{len(self):,} in use). If they belong to the study, show them in the sheet. "
                    "If not, delete them, or copy the visible rows to a new sheet."
                )
            )
        # A cell too many or too few may have moved every value after it to the wrong column.
        self.refuse(
            self.misfit > 0,
            None,
            "has more cells than the header has names",
            f"Name every column, and put quotes round a value with '{self.style.delimiter}' in it",
        )
        if (self.misfit < 0).any():
            self.request.warn(
                f"{self.source} has fewer cells than its header in "
                f"{self.name_rows(self.misfit < 0)}. The last ones were read as empty."
            )

    def warn_if_hidden(self, columns: Sequence[str], key: str) -> None:
        """A hidden column is often an earlier version of one that is shown."""
        if hidden := [quoted(column) for column in columns if column in self.hidden_columns]:
            self.request.warn(
                f"{self.source}: {key} reads {listing(hidden)}, which the sheet hides. Check that "
                "the figures are current, and show the column to confirm them."
            )

    def numbers(self, column: str) -> Floats:
        """The column's numbers, NaN where a cell is empty. Any other cell is refused."""
        cells = self.values(column)
        parsed = self.style.parse(cells)
        self.check_numbers(parsed, cells, lambda i: self.place(i, column))
        return parsed.values

    def check_numbers(self, parsed: Parsed, cells: Cells, place: Callable[[int], str]) -> None:
        """Refuse the cells that are neither surely a number nor empty."""
        key = self.request.key("decimal")
        problems = Problems()
        if parsed.unsure.any():
            first = int(parsed.unsure.argmax())
            problems.add(
                place(first),
                f"{quoted(cells[first])} could hold a decimal mark or a thousands separator",
                f'Set {key} to "." or ",", whichever is the decimal mark in this file, or write '
                "the number in a way that leaves no doubt",
            )

        def problem(i: int) -> Problem:
            return Problem(place(i), *_no_number(cells[i], parsed.mark))

        with problems.gather():
            refuse_each(parsed.unreadable, problem, self.source)
        problems.raise_any()
        if (i := parsed.suspect) is not None:
            self.request.warn(
                Serious(
                    f"{place(i)}: {quoted(cells[i])} was read as {parsed.values[i]:g}, but its "
                    f"point may separate thousands. If so, write {parsed.values[i] * 1000:.0f}, "
                    f'and likewise in the rest of the column. If not, set {key} = ".".'
                )
            )
        if parsed.flagged.any() and not self.style.has_flags:
            i, count = int(parsed.flagged.argmax()), int(parsed.flagged.sum())
            self.request.warn(
                f"{place(i)}: {quoted(cells[i])} was read as {parsed.values[i]:.10g}, without its "
                f"flag or footnote mark{f', and likewise {count - 1:,} more' * (count > 1)}. "
                "Check what the mark means in the table's source."
            )
        if (is_code := np.isin(parsed.values, _NO_DATA_CODES)).any():
            i = int(is_code.argmax())
            self.request.warn(
                Serious(
                    f"{place(i)}: {quoted(cells[i])} was read as a number, but is a common code "
                    "for a missing value. If it is one, empty every cell that holds it."
                )
            )
        if parsed.borrowed:
            self.request.warn(
                f"{self.source} is separated by semicolons, but some columns have a decimal point, "
                f"so a number such as 1.234 was read as a little over one. Set {key} to confirm "
                "or change that."
            )


def new_table(
    cells: pd.DataFrame,
    source: str,
    request: Request,
    *,
    facts: Sequence[str],
    row_word: str = "row",
    delimiter: str | None = None,
) -> Table:
    """A table of these cells, its rows numbered from 1."""
    headers = [as_text(name) or f"column_{i}" for i, name in enumerate(cells.columns, start=1)]
    cells = cells.set_axis(distinct(headers), axis="columns").reset_index(drop=True)
    style = NumberStyle(cells, request.decimal, delimiter)
    rows = np.arange(1, len(cells) + 1)
    misfit = np.zeros_like(rows)
    return Table(source, request, headers, cells, style, rows, row_word, tuple(facts), misfit)


def check_unused_keys(tables: Sequence[Table], settings: Sequence[str]) -> None:
    """A `layer` that none of the files has shows that another file was meant.

    An idle `encoding` cannot change what is read, so a study that has one still runs.
    """
    first = tables[0]
    idle = [key for key in settings if all(key in table.unused_keys for table in tables)]
    if "encoding" in idle:
        first.request.warn(
            f"{first.request.key('encoding')} has no effect, since the format of {first.source} "
            "fixes the encoding of its text. Remove it."
        )
    if "layer" in idle:
        fault = f"{first.source} has no layers or sheets to choose from, so this key cannot apply"
        remedy = "Remove it, or name another file"
        raise InputError(Problem(first.request.key("layer"), fault, remedy))


def refuse_each(which: Flags, problem: Callable[[int], Problem], place: str) -> None:
    """Raise the first few problems of one kind, and a count of the rest."""
    positions = np.flatnonzero(which)
    found = [problem(int(i)) for i in positions[:_ROWS_NAMED]]
    if len(positions) > len(found):
        fault = f"has {len(positions) - len(found):,} more like that"
        found.append(Problem(place, fault, "Correct them in the same way"))
    if found:
        raise InputError(*found)


def _no_number(cell: object, mark: Decimal) -> tuple[str, str]:
    """The fault and the remedy."""
    if as_text(cell).startswith("="):
        return (
            f"the formula {quoted(cell)} has no saved result",
            "Open the file in a spreadsheet program, recalculate and save it",
        )
    if as_text(cell).startswith("#"):
        return f"{quoted(cell)} is a spreadsheet error", "Mend the formula, or type the number"
    if looks_numeric(cell):
        return (
            f"{quoted(cell)} is not a number where the decimal mark is '{mark}'",
            "Use one decimal mark throughout",
        )
    return (
        f"{quoted(cell)} is not a number",
        "Write it like 1234.5 or -20, with no unit or note, or delete the row if it holds no data",
    )


def table_from_frame(frame: pd.DataFrame, source: str, request: Request) -> Table:
    """The frame itself is left as it is. A named index counts as a column."""
    limits.check_feature_count(len(frame), source)
    facts = [type(frame).__name__]
    cells, shapes, crs = pd.DataFrame(frame), None, None
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
        cells = cells.drop(columns=frame.active_geometry_name)
        if not frame.geometry.isna().all():
            shapes, crs = np.array(frame.geometry, dtype=object), frame.crs
    # A GeoPackage saved without a CRS declares a placeholder.
    if crs is not None and (crs.is_engineering or crs.name.startswith("Undefined")):
        crs = None
    for i, dtype in enumerate(cells.dtypes):
        if dtype.kind == "f" and dtype.itemsize == 4:
            cells = cells.copy(deep=False)
            cells.isetitem(i, widened(cells.iloc[:, i].to_numpy(np.float32, na_value=np.nan)))
    taken = set(map(fold, cells.columns))
    levels = [name for name in cells.index.names if name is not None and fold(name) not in taken]
    table = new_table(cells.reset_index(levels) if levels else cells, source, request, facts=facts)
    return replace(table, shapes=shapes, crs=crs)


def typed_attributes(table: Table, without: Sequence[str | None]) -> pd.DataFrame:
    without = [*without, table.id_column] if table.id_parts else without
    columns = {column: _typed(table, column) for column in table.cells if column not in without}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _typed(table: Table, column: str) -> pd.Series:
    series = table.cells[column]
    is_id = column == table.id_column or column in table.id_parts
    # A workbook has no types of column, so its ids are text like those of a CSV file.
    if series.dtype.kind in "iufbM" and not (is_id and table.style.is_typed):
        return series.copy()
    if pd.api.types.infer_dtype(series, skipna=False) == "boolean":
        return series.astype(bool)
    texts = table.texts(column)
    # One cell is enough to tell most columns of names, which spares parsing the rest.
    has_words = any(len(text) > 4 and text[0].isalpha() for text in texts[:20])
    if not (is_id or has_words or _CODE.search("\n".join(texts))):
        parsed = table.style.parse(table.values(column))
        numbers = parsed.values
        # A flag would be lost in a number, and "12 b" may be an address.
        is_plain = (np.isfinite(numbers) & ~parsed.flagged) | parsed.empty
        if is_plain.all() and not parsed.empty.all():
            is_whole = (numbers == numbers.round()).all() and abs(numbers).max() < 2**53
            return pd.Series(numbers, dtype="int64" if is_whole else float)
    return pd.Series([text or None for text in texts], dtype=object)


def named_part(names: Sequence[str], noun: str, source: str, request: Request) -> str:
    """The one that the request names."""
    wanted = request.layer or ""
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if fold(name) == fold(wanted)]
    if len(found) != 1:
        fault = f"has no {noun} '{wanted}', which {request.key('layer')} names"
        raise InputError(Problem(source, fault, suggest(wanted, names)))
    return found[0]


def only_part(names: Sequence[str], noun: str, source: str, request: Request) -> str:
    """The single candidate. Taking the first of several could plan with the wrong data."""
    if not names:
        raise InputError(Problem(source, f"holds no {noun} with data", "Check that it was saved"))
    if len(names) > 1:
        fault = f"holds {len(names)} {noun}s: {listing(names, 20)}"
        remedy = f"Name one in {request.key('layer')}, or save it to a file of its own"
        raise InputError(Problem(source, fault, remedy))
    return names[0]

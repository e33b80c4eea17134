"""The rows that a filter keeps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gisdata.errors import InputError, Problem, Problems, listing, suggest
from gisdata.geodesy import Flags, Floats
from gisdata.reading.conditions import Condition, parse_condition
from gisdata.reading.names import NO, YES, as_text, fold, quoted, words
from gisdata.reading.numbers import looks_numeric, without_footnote_mark
from gisdata.reading.records import Records
from gisdata.reading.shapes import is_absent
from gisdata.reading.table import Request

# What people type for a condition in other programs.
_NEGATION = re.compile(r"(?:!=?|<>|~|\^|not |-(?=[^\d.]))\s*(.+)", re.IGNORECASE)
_YEAR = re.compile(r"(?:19|20)\d\d")
_COMPARISON = re.compile(r"([<>])=?\s*(-?\d+(?:\.\d+)?)")


def read_conditions(wanted: Mapping[str, object], request: Request) -> dict[str, Condition]:
    problems, conditions = Problems(), {}
    for name, given in wanted.items():
        try:
            conditions[name] = parse_condition(given)
        except ValueError as error:
            fault, _, remedy = str(error).rpartition(". ")
            problems.add(request.key(f"filter.{name}"), fault, remedy)
    problems.raise_any()
    return conditions


def matching_rows(records: Records, wanted: Mapping[str, object]) -> Flags:
    """The rows that meet the condition on every column named."""
    conditions, key = read_conditions(wanted, records.request), records.request.key("filter")
    problems, columns = Problems(), []
    kept = np.ones(len(records), dtype=bool)
    for name, condition in conditions.items():
        if fold(name) == "geometry" and condition.empty is not None and not records.has(name):
            kept &= _lacks_shape(records) == condition.empty
            continue
        with problems.gather():
            columns.append(_Column.of(records, name, condition))
    problems.raise_any()
    for column in columns:
        kept &= column.passes | column.undecided
    # Ranges come last, so that a fault in a row that is dropped anyway stops nothing.
    for column in columns:
        if column.condition.is_range:
            kept = _in_range(records, column, kept)
    for column in columns:
        _warn_of_blanks(records, column, kept & column.undecided)
    for column in columns:
        kept &= column.passes
    if not kept.any():
        fault = f"no {records.row_word} meets all the conditions of {key}"
        raise InputError(Problem(records.source, fault, f"Loosen one of: {listing(wanted)}"))
    return kept | _shifted(records, conditions)


@dataclass(frozen=True)
class _Column:
    """One condition, less its range, applied to every row."""

    name: str
    condition: Condition
    passes: Flags
    undecided: Flags
    """Empty cells of which the condition says nothing."""

    @classmethod
    def of(cls, records: Records, name: str, condition: Condition) -> "_Column":
        key = records.request.key("filter")
        codes, texts = pd.factorize(np.array(records.texts(name, key), dtype=object))
        values = [*(condition.among or ()), *(condition.not_among or ())]
        blank, numbers = texts == "", np.full(len(texts), np.nan)
        if not (values and all(isinstance(value, str) for value in values)):
            cells, not_given = records.lenient_numbers(name, key)
            numbers[codes] = cells
            # "NA" is no value among numbers, and a name among names.
            if condition.is_range or not np.isnan(numbers).all():
                blank[codes[not_given]] = True
        passes = np.ones(len(texts), dtype=bool)
        if values:
            passes = _matches(records, name, condition, texts, numbers)
        if condition.is_range:
            passes = np.where(blank, bool(condition.empty), passes)
        elif condition.empty is not None:
            passes &= blank == condition.empty
        is_said = condition.empty is not None or any(isinstance(v, bool) or v == "" for v in values)
        return cls(name, condition, passes[codes], blank[codes] & (not is_said))


def _matches(
    records: Records, name: str, condition: Condition, texts: np.ndarray, numbers: np.ndarray
) -> Flags:
    """Which of the column's distinct texts pass the condition's list of values."""
    values, keeps = condition.among or condition.not_among or [], condition.among is not None
    key, warn, row = records.request.key("filter"), records.request.warn, records.row_word
    place = records.column_place(name, key)
    keys = np.array([fold(text) for text in texts], dtype=object)
    exact = np.zeros(len(texts), dtype=bool)
    matched, missing = np.zeros(len(texts), dtype=bool), []
    for value in values:
        if isinstance(value, bool):
            hits = np.isin(keys, list(YES if value else NO))
        else:
            hits = keys == fold(value)
            exact |= hits
            if isinstance(value, int | float):
                hits = hits | _equal(numbers, value)
        matched |= hits
        if not hits.any():
            missing.append(value)
    if keeps and not matched.any():
        fault = f"{key} matches nothing: no {row} has {_any_of(values)}"
        raise InputError(Problem(place, fault, _remedy(name, values[0], texts)))
    if missing:
        remedy = _remedy(name, missing[0], texts)
        warn(f"{place}: no {row} has {_any_of(missing)}, listed in {key}. {remedy}.")
    does, other = ("leaves out", "keeps") if keeps else ("keeps", "leaves out")
    marked = [
        text for text in texts[matched & ~exact & ~np.isnan(numbers)] if not looks_numeric(text)
    ]
    if marked:
        warn(
            f"{place}: {key} {other} {_any_of(marked)}, read as a number with a flag or footnote "
            "mark. If only cells without a mark should match, write the filter's value in quotes."
        )
    if near := _near_misses(texts[~matched], values):
        warn(
            f"{place}: {key} {does} {_any_of(near)}, spelt almost like a value that it {other}. "
            "If the same is meant, add that spelling to the filter."
        )
    return matched if keeps else ~matched


def _equal(numbers: Floats, value: float) -> Flags:
    """A formula's 0.1 + 0.2 is shown as 0.3, and differs from it only in the last binary digit."""
    is_close = (abs(numbers - value) <= 1e-15 * abs(value)) & (numbers != numbers.round())
    return np.asarray((numbers == value) | is_close)


def _near_misses(texts: np.ndarray, values: Sequence[object]) -> list[str]:
    """Texts that are a value but for punctuation or a footnote mark, or a number and a remark."""
    spellings = {"".join(words(value)) for value in values if isinstance(value, str)}
    starts = [
        re.escape(as_text(value))
        for value in values
        if type(value) in (int, float) or _YEAR.fullmatch(as_text(value))
    ]
    remarked = re.compile(rf"(?:{'|'.join(starts)})(?![.,]?[0-9]).") if starts else None

    def is_near(text: str) -> bool:
        if remarked and remarked.match(text) and not looks_numeric(text):
            return True
        forms = {text, without_footnote_mark(text)} if spellings else ()
        return any("".join(words(form)) in spellings for form in forms)

    return [text for text in texts if text and is_near(text)]


def _remedy(name: str, value: object, texts: np.ndarray) -> str:
    """The nearest value, unless what was typed is a condition, whose meaning that would change."""
    text = as_text(value)
    column = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
    if found := _NEGATION.fullmatch(text):
        condition = f'{column} = {{ not = "{found[1]}" }}'
        return f"A value cannot negate. To leave those rows out, write {condition}"
    if found := _COMPARISON.fullmatch(text):
        bound = "min" if found[1] == ">" else "max"
        return f"Write {column} = {{ {bound} = {found[2]} }}, which keeps {found[2]} itself too"
    if re.search(r"[*%|]", text):
        return f"A value is no pattern. List each in full, from: {listing(filter(None, texts), 20)}"
    return suggest(text, filter(None, texts))


def _in_range(records: Records, column: _Column, kept: Flags) -> Flags:
    judged, condition = kept & column.passes, column.condition
    values = np.full(len(records), np.nan)
    values[judged] = records.take(judged).numbers(column.name, records.request.key("filter"))
    for bound, is_beyond in ((condition.minimum, np.less), (condition.maximum, np.greater)):
        if bound is not None:
            kept = kept & ~(is_beyond(values, bound) & ~_equal(values, bound))
    return kept


def _warn_of_blanks(records: Records, column: _Column, which: Flags) -> None:
    """A pivot table, or merged cells saved as CSV, names a group on its first row only."""
    if count := int(which.sum()):
        key = records.request.key("filter")
        are_kept = column.passes[which].all()
        rows = f"{count:,} {records.row_word}{'s have' if count > 1 else ' has'}"
        remedy = "Fill in any that stand for the value above them"
        if column.condition.is_range:
            remedy += ", or add empty = true to the condition to keep them, or empty = false"
        elif column.condition.among is None:
            remedy += ", or add empty = false to the condition"
        records.request.warn(
            f"{records.column_place(column.name, key)}: {rows} no value, and "
            f"{key} {'keeps' if are_kept else 'left out'} "
            f"{records.name_rows(which)}. {remedy}."
        )


def _lacks_shape(records: Records) -> Flags:
    lacking = np.ones(len(records), dtype=bool)
    for table, at in records.parts(records.pieces):
        if table.shapes is not None:
            lacking[at] &= is_absent(table.shapes)
    return lacking


def _shifted(records: Records, conditions: Mapping[str, Condition]) -> Flags:
    """Rows with a cell too many are kept, to be refused, if their values may have moved along."""
    shifted = np.zeros(len(records), dtype=bool)
    for table, at in records.parts(records.own):
        for i in np.flatnonzero(table.misfit > 0):
            cells = set(map(fold, table.cells.iloc[i]))
            shifted[at[i]] = all(
                condition.among is None
                or fold(name) == fold(table.cells.columns[-1])
                or not cells.isdisjoint(map(fold, condition.among))
                for name, condition in conditions.items()
            )
    return shifted


def _any_of(values: Sequence[object]) -> str:
    return listing(map(quoted, values))

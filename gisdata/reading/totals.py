"""Rows of a spreadsheet that are not data: totals, subtotals and footnotes."""

import re

import numpy as np

from gisdata.errors import InputError, Problem
from gisdata.geodesy import Flags, Floats
from gisdata.reading.names import as_text, quoted, words
from gisdata.reading.numbers import Cells, looks_numeric
from gisdata.reading.table import Table

_TOTAL_WORDS = (
    r"(?:grand |sub ?|γενικο )?(?:totals?|totale|totaal|sum|summe|gesamt|jumlah|συνολο|συνολα)"
)
_TOTAL = re.compile(_TOTAL_WORDS)
_TOTAL_OF = re.compile(rf"{_TOTAL_WORDS} .*|.* {_TOTAL_WORDS}")
_MAY_BE_TOTAL = re.compile(r"tota[al]|sum(?:me)?\b|gesamt|jumlah|σ[υύ]νολ")
_FOOTNOTE = re.compile(r"(?:sources?|notes?|πηγ[ηή]|sumber|nota)\s*:|[*#]\s|```", re.IGNORECASE)


def drop_summary_rows(table: Table) -> Table:
    """The table without its totals and footnotes, each of which is named in a warning."""
    if table.shapes is not None or len(table) < 2 or not table.headers:
        return table
    texts = np.array([table.texts(column) for column in table.cells], dtype=object).T
    notes = _footnotes(table, texts)
    totals = np.zeros_like(notes)
    totals[~notes] = _totals(table.take(~notes), texts[~notes])
    for which, what in ((totals, "totals"), (notes, "notes")):
        if which.any():
            table.request.warn(f"{table.source}: left out {table.name_rows(which)} as {what}.")
    return table.take(~(totals | notes))


def check_last_row(table: Table) -> None:
    """Refuse a last row that is called Total but is not the sum: it could be either."""
    if table.shapes is not None:
        return
    last = [as_text(cell) for cell in table.cells.iloc[-1]]
    labels = [text for text in last if text and not looks_numeric(text)]
    if len(table) > 1 and len(labels) == 1 and _TOTAL.fullmatch(" ".join(words(labels[0]))):
        fault = f"is called {quoted(labels[0])}, but is not the sum of the rows above"
        remedy = "Delete it if it holds totals, or rename it if it is a place"
        raise InputError(Problem(table.place(len(table) - 1), fault, remedy))


def _footnotes(table: Table, texts: Cells) -> Flags:
    """Last rows of one cell each, the first of which reads as a note."""
    notes = np.zeros(len(table), dtype=bool)
    for i in range(len(table) - 1, 0, -1):
        cells = [text for text in texts[i] if text]
        if not cells or (len(cells) > 1 and not _FOOTNOTE.match(texts[i, 0])):
            break
        is_apart = table.rows[i] > table.rows[i - 1] + 1 and texts.shape[1] > 1
        if _FOOTNOTE.match(cells[0]) or (is_apart and len(cells[0].split()) > 4):
            notes[i:] = True
    return notes


def _totals(table: Table, texts: Cells) -> Flags:
    """A label is not proof, since a mill may be called Total: the figures must agree with it."""
    last = len(table) - 1
    totals = np.zeros(len(table), dtype=bool)
    lines = (" ".join(row).lower() for row in texts.tolist())
    labelled = [i for i, line in enumerate(lines) if _MAY_BE_TOTAL.search(line)]
    if not labelled and texts[last, 0]:
        return totals
    values = np.array([table.style.parse(table.values(c)).values for c in table.cells]).T
    filled = np.asarray(texts != "", dtype=bool)
    usual = filled[: max(last, 1)].mean(axis=0) > 0.5
    start = 0
    for i in sorted({*labelled, last} - {0}):
        labels = [" ".join(words(text)) for text in texts[i, filled[i] & np.isnan(values[i])]]
        is_bare = any(map(_TOTAL.fullmatch, labels[:1]))
        has_gaps = bool((usual & ~filled[i]).any())
        if not (is_bare or (_TOTAL_OF.fullmatch(labels[0]) if labels else has_gaps)):
            continue
        fewest = 1 if is_bare or (labels and has_gaps) else 2
        groups = [values[start:i]] + ([values[:i][~totals[:i]]] if i == last else [])
        adds_up = any(len(group) >= fewest and _adds_up(group, values[i]) for group in groups)
        if adds_up or (is_bare and has_gaps):
            totals[i], start = True, i + 1
    return totals


def _adds_up(rows: Floats, total: Floats) -> bool:
    """Whether any column sums to its total, allowing for rounding."""
    sums = np.where(np.isfinite(rows), rows, 0).sum(axis=0)
    return bool((np.isclose(sums, total, rtol=1e-3) & (sums != 0)).any())

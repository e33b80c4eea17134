"""Numbers as people write them: decimal points or commas, with or without thousands marks."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.reading.names import as_text

Decimal = Literal[".", ","]
Cells = NDArray[Any]

_MARKS: tuple[Decimal, Decimal] = (".", ",")
_OTHER = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans("−–－＋．，’０１２３４５６７８９", "---+.,'0123456789")
_NOT_GIVEN = frozenset({"", "na", "n/a", "n.a.", "nan", "null", "none"})
# What statistical offices print in place of a figure that is unknown or confidential: Eurostat's
# colon with any flags, the dots of the UN and the OECD, and the codes of the USDA and the UK's ONS.
_WITHHELD = re.compile(r":(?: ?[a-z@]{1,4})?|\.{2,3}|…|\((?:[dsxz]|na)\)|\[[cxz]\]", re.IGNORECASE)
# The letters leave out t, m and k, which are units.
_FOOTNOTE_MARK = (
    r" ?(?:[*†‡]{1,3}|[¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉᵖʳ]+⁾?|\((?:[1-9a-fA-FpPrRsu]|\*+|prov\.?|est\.?)\)"
    r"|\[(?:[1-9a-fprsu]|note \d+)\])| [1-9][)/]"
)
# Eurostat writes its flags in alphabetical order, which tells them from a word such as "eur".
_FLAGS = r" (?=[a-z])b?c?d?e?f?i?n?p?r?s?u?z?| [EPR]"
_FLAGGED = re.compile(rf"^(?!10[¹²³⁰⁴-⁹])([+-]?[\d.,' ]*?\d)(?:{_FOOTNOTE_MARK}|{_FLAGS})$", re.M)
_ANY_FLAG = re.compile(r"(?<=\d) ?[a-z@|]{1,6}$", re.IGNORECASE)
_UNITS_LIKE_FLAGS = (" bu", " in")
_INFINITE = frozenset({"inf", "+inf", "infinity", "∞"})


def _pattern(mark: str) -> str:
    point = re.escape(mark)
    # Thousands in threes, or in the Indian way: 12,04,000.
    grouped = "|".join(
        rf"[1-9]\d{{0,2}}(?:[{gap}]\d{{3}})+|[1-9]\d?(?:[{gap}]\d\d)+[{gap}]\d{{3}}"
        for gap in (_OTHER[mark], " ", "'")
    )
    return rf"[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"


_NUMBER = {mark: re.compile(_pattern(mark), re.ASCII) for mark in _MARKS}
# These three search a whole column at once, one cell a line.
_ONLY_WITH = {
    mark: re.compile(rf"^(?={_pattern(mark)}$)(?!{_pattern(_OTHER[mark])}$)", re.M | re.ASCII)
    for mark in _MARKS
}
_EITHER_WAY = re.compile(r"^[+-]?[1-9]\d{0,2}([.,])\d{3}$", re.M | re.ASCII)
_PLAIN = {mark: re.compile(rf"[0-9eE+\-\n{mark}]*") for mark in _MARKS}


@dataclass(frozen=True)
class Parsed:
    """A column as numbers. `values` is NaN wherever a cell is empty, unsure or no number."""

    values: Floats
    empty: Flags
    unsure: Flags
    """Cells such as 1,234 that nothing in the file decides."""
    withheld: Flags
    """Those of the empty cells that hold a mark for a missing figure, such as ":" or "(D)"."""
    flagged: Flags
    """Numbers that were followed by a flag or a footnote mark, such as "120.5 p" or "2020*"."""
    mark: Decimal
    borrowed: bool = False
    """Whether only other columns spoke for the decimal point, against the file's delimiter."""
    suspect: int | None = None
    """A cell such as 52.800 that was read with a decimal point, yet looks like thousands."""

    @property
    def unreadable(self) -> Flags:
        return np.asarray(np.isnan(self.values) & ~self.empty & ~self.unsure)


@dataclass(frozen=True, eq=False)
class NumberStyle:
    """What one file reveals of its decimal mark."""

    cells: pd.DataFrame
    declared: Decimal | None
    delimiter: str | None = None
    is_typed: bool = False
    """In a workbook a number is stored as one, so text is what its program did not take for one."""
    has_flags: bool = False
    """Whether the file's format says that letters after a number are flags, and never a unit."""

    @property
    def expects_point(self) -> bool:
        """Semicolons and tabs are what spreadsheets write where the comma is the decimal mark."""
        return self.delimiter in (None, ",")

    @cached_property
    def marks(self) -> frozenset[Decimal]:
        """The decimal marks that the file's columns of numbers prove to be in use."""
        found: set[Decimal] = set()
        for _, column in self.cells.select_dtypes(exclude=["number", "bool"]).items():
            texts = [_tidy(cell) for cell in column.iloc[:5000] if isinstance(cell, str) and cell]
            if 2 * sum(map(looks_numeric, texts[:20])) > len(texts[:20]):
                found |= _proven("\n".join(texts))
        return frozenset(found)

    def parse(self, cells: Cells) -> Parsed:
        nowhere = np.zeros(len(cells), dtype=bool)
        if cells.dtype.kind in "iuf":
            values = cells.astype(float)
            return Parsed(values, np.isnan(values), nowhere, nowhere, nowhere, ".")
        values, is_text, texts = _split(cells)
        withheld, flagged = nowhere.copy(), nowhere.copy()
        lines = "\n".join(texts)
        if lines.count("\n") >= len(texts) or not any(p.fullmatch(lines) for p in _PLAIN.values()):
            texts = [_tidy(text) for text in texts]
            lines = "\n".join(texts)
            if self.has_flags or _FLAGGED.search(lines):
                bare = [self._without_flag(text) for text in texts]
                flagged[is_text] = [a != b for a, b in zip(bare, texts, strict=True)]
                texts, lines = bare, "\n".join(bare)
        mark, borrowed = self._choose_mark(lines)
        values[is_text] = _convert(texts, lines, mark or ".")
        empty, unsure = np.isnan(values), nowhere
        positions = np.flatnonzero(is_text)
        for i in np.flatnonzero(empty[is_text]).tolist():
            if texts[i].lower() not in _NOT_GIVEN:
                empty[positions[i]] = withheld[positions[i]] = bool(_WITHHELD.fullmatch(texts[i]))
        if mark is None:
            unsure[is_text] = [bool(_EITHER_WAY.match(text)) for text in texts]
            values[unsure] = np.nan
        is_guess = mark == "." and not (self.declared or borrowed) and "." in lines
        suspect = self._suspect(values, positions, texts, lines) if is_guess else None
        return Parsed(values, empty, unsure, withheld, flagged, mark or ".", borrowed, suspect)

    def _without_flag(self, text: str) -> str:
        if self.has_flags:
            return _ANY_FLAG.sub("", text)
        found = _FLAGGED.match(text)
        return found[1] if found and not text.endswith(_UNITS_LIKE_FLAGS) else text

    def _suspect(self, values: Floats, positions: Ints, texts: list[str], lines: str) -> int | None:
        """Where every point stands before three digits, any sign that they are thousands."""
        if _ONLY_WITH["."].search(lines):
            return None
        pointed = [i for i, text in enumerate(texts) if "." in text and _EITHER_WAY.match(text)]
        if not pointed:
            return None
        rest = abs(np.delete(values, positions[pointed]))
        rest = rest[np.isfinite(rest) & (rest > 0)]
        # A program that writes 52.800 for 52.8 would also write 950.000 for 950.
        padded = [texts[i].endswith("0") for i in pointed]
        is_odd = all(padded)
        if len(rest):
            is_dwarfed = np.median(rest) > 100 * np.median(abs(values[positions[pointed]]))
            is_odd = bool((rest == rest.round()).all() and (is_dwarfed or any(padded)))
        return int(positions[pointed[0]]) if is_odd or self.is_typed else None

    def _choose_mark(self, lines: str) -> tuple[Decimal | None, bool]:
        """The column's mark if it can be told, and whether it is `Parsed.borrowed`."""
        if self.declared:
            return self.declared, False
        own = _proven(lines)
        if len(own) == 2:
            return max(_MARKS, key=lambda mark: len(_ONLY_WITH[mark].findall(lines))), False
        if own == {"."}:
            return ".", False
        doubtful = set(_EITHER_WAY.findall(lines))
        if not doubtful:
            return ("," if own else "."), False
        if self.expects_point and "." in doubtful:
            # Here it takes this very column, and no voice against, to make 1.234 a thousand.
            if own:
                return (None if "." in self.marks else ","), False
            if doubtful == {"."}:
                return (None if self.marks == {","} else "."), False
        evidence = own or self.marks
        if len(evidence) != 1:
            return None, False
        (mark,) = evidence
        return mark, mark == "." and "." in doubtful and self.delimiter == ";"


def looks_numeric(cell: object) -> bool:
    """Whether the cell is a number under either decimal mark."""
    text = _tidy(cell)
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def to_number(cell: object, marks: Iterable[Decimal] = _MARKS) -> float:
    """The cell under the first mark that fits it, or NaN."""
    text = _tidy(cell)
    return next((v for mark in marks if not np.isnan(v := _to_float(text, mark))), np.nan)


def widened(values: NDArray[np.float32]) -> Floats:
    """Single precision as the decimals that were typed: 0.3, and not 0.30000001192092896."""
    wide = values.astype(float)
    at = np.flatnonzero(np.isfinite(wide) & (wide != wide.round()))
    for digits in range(6, 10):
        scale = 10 ** np.maximum(digits - 1 - np.floor(np.log10(abs(wide[at]))), 0)
        short = (wide[at] * scale).round() / scale
        fits = short.astype(np.float32) == values[at]
        wide[at[fits]] = short[fits]
        at = at[~fits]
    return wide


def without_footnote_mark(name: str) -> str:
    """Such as "Johor" for "Johor*" or "Johor (1)"."""
    return re.sub(rf"(?<=.)(?:{_FOOTNOTE_MARK})$", "", name)


def _tidy(cell: object) -> str:
    text = as_text(cell)
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def _split(cells: Cells) -> tuple[Floats, Flags, list[str]]:
    """The cells that are numbers already, and the rest as text."""
    values = np.full(len(cells), np.nan)
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return values, np.ones(len(cells), dtype=bool), cells.tolist()
    is_text = np.array([type(cell) not in (float, int) for cell in cells], dtype=bool)
    values[~is_text] = cells[~is_text]
    return values, is_text, [as_text(cell) for cell in cells[is_text]]


def _proven(lines: str) -> set[Decimal]:
    """The marks for which some cell makes sense under that mark alone."""
    return {
        mark
        for mark in _MARKS
        # 1.204.000 proves a decimal comma without showing one.
        if (mark in lines or re.search(rf"\{_OTHER[mark]}\d+\{_OTHER[mark]}", lines))
        and _ONLY_WITH[mark].search(lines)
    }


def _convert(texts: list[str], lines: str, mark: Decimal) -> Floats:
    if texts and _PLAIN[mark].fullmatch(lines):
        plain = texts if mark == "." else lines.replace(",", ".").split("\n")
        try:
            return np.array([float(text or "nan") for text in plain])
        except ValueError:
            pass  # A cell such as "-" or "1.2.3": the slow way below finds which.
    return np.array([_to_float(text, mark) for text in texts])


def _to_float(text: str, mark: Decimal) -> float:
    if not _NUMBER[mark].fullmatch(text):
        return np.inf if text.lower() in _INFINITE else np.nan
    for thousands in (_OTHER[mark], " ", "'"):
        text = text.replace(thousands, "")
    return float(text.replace(",", "."))

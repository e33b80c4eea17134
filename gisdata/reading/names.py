"""Cells as text, when two names are the same name, and the names of months."""

import datetime
import json
import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(
    [*range(9), *range(14, 28), 127, *map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff")]
)
# Greek capitals are written without accents, so ignoring case means ignoring those too.
_GREEK_ACCENTS = str.maketrans("άέήίόύώ", "αεηιουω")
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")

YES = frozenset({"yes", "y", "true", "t", "1", "ναι", "ya"})
NO = frozenset({"no", "n", "false", "f", "0", "οχι", "tidak", ""})

_CALENDARS = (
    "january february march april may june july august september october november december",
    "ιανουαριος φεβρουαριος μαρτιος απριλιος μαιος ιουνιος ιουλιος αυγουστος σεπτεμβριος "
    "οκτωβριος νοεμβριος δεκεμβριος",
    "januari februari mac april mei jun julai ogos september oktober november disember",
)
_MONTHS = {
    name.casefold(): number
    for calendar in _CALENDARS
    for number, name in enumerate(calendar.split(), start=1)
}
# A spreadsheet turns a typed "Mar 2024" into the first day of that month.
_MONTH_NUMBER = re.compile(r"(\d\d?)(?:\.0+)?|\d{4}-(\d\d)(?:-01)?")


def as_text(value: object) -> str:
    """A cell as its owner would type it, without stray spaces. A missing value is empty."""
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()):
            value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
        return " ".join(value.split())
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        # Excel and Shapefiles store the id 1 as 1.0.
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def as_texts(values: list[Any]) -> list[str]:
    """`as_text` for a column, at once where it is all tidy text already."""
    types = set(map(type, values))
    if types == {int}:
        return list(map(str, values))
    if types == {float}:
        return [str(int(v)) if v.is_integer() else "" if v != v else str(v) for v in values]
    if types == {str}:
        whole = f" {' '.join(filter(None, values))} "
        if whole.isascii() and whole.isprintable() and "  " not in whole:
            return values
    return [as_text(value) for value in values]


def fold(value: object) -> str:
    """What is left of a name once letter case, spacing and a needless `.0` are set aside."""
    if type(value) is str and value.isascii() and value.isalnum():
        return value.lower()
    text = as_text(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).casefold().translate(_GREEK_ACCENTS)
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text.lower()


def words(value: object) -> list[str]:
    """The words and numbers in a name, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFD", fold(value))
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def quoted(value: object) -> str:
    """A cell for a message: in quotes, on one line and not too long."""
    text = as_text(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that is spelt most like this one. A code may have lost its leading zeros."""

    def spelling(text: str) -> str:
        return " ".join(words(text)).lstrip("0")

    choices = {spelling(choice): choice for choice in known}
    found = get_close_matches(spelling(name), choices, n=1, cutoff=cutoff)
    return choices[found[0]] if found else None


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with a number after each that would repeat another in any letter case."""
    seen = set(map(fold, taken))
    result = []
    for name in names:
        candidate, number = name, 1
        while fold(candidate) in seen:
            number += 1
            candidate = f"{name}_{number}"
        seen.add(fold(candidate))
        result.append(candidate)
    return result


def month_number(value: str | int) -> int:
    """1 to 12, from a number or from an English, Greek or Malay name, whole or cut short."""
    letters = unicodedata.normalize("NFKD", str(value).strip().rstrip(".").casefold())
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    if digits := _MONTH_NUMBER.fullmatch(text):
        found = {int(digits[1] or digits[2])} & set(range(1, 13))
    else:
        found = {n for name, n in _MONTHS.items() if len(text) >= 3 and name.startswith(text)}
    if len(found) != 1:
        raise ValueError(f"'{value}' is not a month: write 1 to 12, or a name such as March or Mar")
    return found.pop()

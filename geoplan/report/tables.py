"""Frames as the text of a table."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gisdata.geodesy import Floats
from gisdata.labels import is_id, label_column, readable, words
from gisdata.plain import cells, plain_attributes

MISSING = "–"
_MOST_ROWS = 200
_MOST_DECIMALS = 8
_SHARE = re.compile(r"^(gap|irr|equity_irr|probability|target|least_levy)$|_share$|co2_reduction$")
_MAY_EXCEED_ONE = ("gap", "irr", "equity_irr")
_YEAR = re.compile(r"(^|_)(?<!per_)year$|^(built_in|opened_in|closed_in|opens|closes|phase)$")


@dataclass(frozen=True)
class Column:
    heading: str
    texts: Sequence[str]
    is_number: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    note: str = ""
    kind = "table"


def table(title: str, frame: pd.DataFrame, where: str, wanted: Sequence[str] = ()) -> Table:
    """The frame's first rows, in the `wanted` columns. `where` tells where to find the rest."""
    if wanted and len(frame):
        labels = [label_column(name, frame) or name for name in wanted]
        frame = frame[list(dict.fromkeys([*wanted, *labels]))]
    shown = with_labels(plain_attributes(frame.head(_MOST_ROWS)))
    shown = shown.dropna(axis="columns", how="all")
    note = f"The first {len(shown):,} of {len(frame):,} rows. All are in {where}."
    columns = [column(shown[name], in_words=True) for name in shown] if len(shown) else []
    # With no label, an id is the only name that a place has.
    names = ("Name" if one.heading == "ID" else one.heading.removesuffix(" ID") for one in columns)
    columns = [replace(one, heading=name) for one, name in zip(columns, names, strict=True)]
    return Table(title, columns, note if len(shown) < len(frame) else "")


def with_labels(attributes: pd.DataFrame, *, keep_id: bool = False) -> pd.DataFrame:
    """With `site_label` in the place of `site_id`, and so on. Namesakes keep their ids beside them.

    With `keep_id`, a feature's own id follows its label.
    """
    columns: dict[str, pd.Series] = {}
    for name, ids in attributes.items():
        label = label_column(name, attributes) or name
        if label == name:
            columns.setdefault(name, ids)
            continue
        texts = attributes[label].astype(object).fillna(ids)
        if keep_id and name == "id":
            columns |= {label: texts, name: ids}
        else:
            is_shared = ids.groupby(texts).transform("nunique") > 1
            columns[label] = texts.mask(is_shared, texts.map(str) + " (" + ids.map(str) + ")")
    return pd.DataFrame(columns, index=attributes.index)


def column(values: pd.Series, *, in_words: bool = False) -> Column:
    """A column of `plain_attributes`, under its readable heading.

    Names read as words. Ids never do, nor without `in_words` the cells under a user's heading.
    """
    name = str(values.name)
    if name == "label" or name.endswith("_label"):
        heading = readable(name.removesuffix("_label")) if name != "label" else "Name"
        return Column(heading, [_text(cell) for cell in cells(values)])
    if values.dtype.kind not in "if" or _YEAR.search(name) or is_id(name):
        texts = [_text(cell) for cell in cells(values)]
        is_ours = (in_words or readable(name) != name) and not is_id(name)
        return Column(readable(name), list(map(_in_words, texts)) if is_ours else texts)
    if _SHARE.search(name) and (name in _MAY_EXCEED_ONE or not (values.abs() > 1).any()):
        return Column(readable(name), list(map(_percent, values.astype(float))), is_number=True)
    least_decimals = 4 if name.lower() in ("latitude", "longitude") else 0
    texts = numbers(values.to_numpy(float, na_value=np.nan), least_decimals)
    return Column(readable(name), texts, is_number=True)


def numbers(values: Floats, least_decimals: int = 0) -> list[str]:
    """Numbers that belong together, all to the same decimal place."""
    sizes = np.abs(values[np.isfinite(values)])
    noise = 1e-8 * sizes.max(initial=1)  # what a solver leaves where it means zero
    decimals = max(least_decimals, _decimals(sizes[sizes > noise]))
    return [_number(value, decimals, noise) for value in values.tolist()]


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def wrapped(text: str, width: int) -> list[str]:
    """The text in at most two lines."""
    lines = textwrap.wrap(text, width)
    return [lines[0], lines[1] + "…"] if lines[2:] else lines


def _number(value: float, decimals: int, noise: float) -> str:
    if not math.isfinite(value):
        return MISSING
    if abs(value) > noise and not round(value, decimals):  # something must not read as nothing
        decimals = -math.floor(math.log10(abs(value)))
    elif abs(value) > noise and abs(round(value, decimals) / value - 1) > 0.02:
        decimals = 1 - math.floor(math.log10(abs(value)))  # 8.54 among thousands is not 9
    return f"{value:z,.{decimals}f}".replace("-", "−")


def _percent(share: float) -> str:
    if not math.isfinite(share):
        return MISSING
    if 1e-9 < share < 1e-6:
        return "under 0.0001%"
    return f"{numbers(np.array([round(100 * share, 4)]))[0]}%"


def _decimals(sizes: Floats) -> int:
    """Enough for four figures of a typical value, and none that would be zero throughout."""
    if not len(sizes):
        return 0
    most = min(max(3 - math.floor(math.log10(np.median(sizes))), 0), _MOST_DECIMALS)
    # A reliability of 0.99996 is not 1.
    while most < _MOST_DECIMALS and sizes.max() < 1 and sizes.max().round(most) == 1:
        most += 1
    rounded = sizes.round(most)
    return next(d for d in range(most + 1) if np.allclose(rounded.round(d), rounded, 1e-13, 0))


def _in_words(text: str) -> str:
    """A name, or a list of names."""
    return ", ".join(words(name, capital=not n) for n, name in enumerate(text.split(", ")))


def _text(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return MISSING if cell is None or cell == "" else str(cell)

"""The page that compares the runs of a sweep."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote

import numpy as np
import pandas as pd

from geoplan.core.story import Bars, Curves
from geoplan.report.charts import chart
from geoplan.report.rendering import render
from geoplan.report.tables import Column, Table, column
from gisdata.labels import readable
from gisdata.plain import plain_attributes

_MOST_CHARTS, _MOST_LINES, _MOST_BARS, _COLUMNS_A_TABLE = 6, 8, 24, 8
_LONGEST_TEXT = 160
_NOT_FIGURES = ("status", "folder", "message")
_ABOUT_THE_SEARCH = ("bound", "gap")


def comparison_page(
    title: str,
    table: pd.DataFrame,
    varied: list[str],
    folders: list[str | None],
    currency: str = "",
) -> str:
    """A sweep's table as one self-contained HTML page.

    `folders` holds each run's folder as seen from the page, or None where it has no results.
    """
    table = table.reset_index(drop=True)
    settings = table[varied].map(str)
    figures = figure_columns(table, varied)
    solved = figures.dropna(how="all")
    constant = [name for name in figures if len(solved) > 1 and not _changes(solved[name])]
    figures = figures.drop(columns=constant)
    charts = [chart(exhibit) for exhibit in _exhibits(settings, figures)]
    messages = table["message"].fillna("") if "message" in table else [""] * len(table)
    return render(
        "comparison.html",
        charts,
        title=title,
        settings=[Column(heading_of(key), list(settings[key])) for key in varied],
        varied=varied,
        currency=currency,
        has_bound="bound" in table,
        statuses=list(table["status"]),
        tally=table["status"].value_counts().to_dict(),
        links=[folder and quote(folder.replace("\\", "/") + "/report.html") for folder in folders],
        messages={run: str(text) for run, text in enumerate(messages) if text},
        charts=charts,
        tables=list(_tables(figures, max(_COLUMNS_A_TABLE - len(varied), 3))),
        constant={heading_of(name): column(solved[name]).texts[0] for name in constant},
    )


def figure_columns(table: pd.DataFrame, varied: Sequence[str]) -> pd.DataFrame:
    """The columns of a sweep's table that are figures, and that a page has room for."""
    figures = table.drop(columns=[*varied, *_NOT_FIGURES], errors="ignore")
    figures = plain_attributes(figures.map(_without_brackets))
    return figures[[name for name in figures if _fits_a_cell(figures[name].dropna())]]


def _without_brackets(cell: object) -> object:
    """sweep.csv holds a list as JSON."""
    if isinstance(cell, str) and cell.startswith("["):
        with suppress(json.JSONDecodeError):
            return ", ".join(map(str, json.loads(cell))) or "none"
    return cell


def _fits_a_cell(values: pd.Series) -> bool:
    """Long lists stay in sweep.csv."""
    return 0 < max((len(str(value)) for value in values), default=0) <= _LONGEST_TEXT


def _changes(values: pd.Series) -> bool:
    if values.dtype.kind == "f" and values.notna().all():
        return not np.allclose(values, values.iloc[0], rtol=1e-9, atol=1e-12)
    return bool(values.nunique(dropna=False) > 1)


def heading_of(figure: str) -> str:
    """A figure or a key as words: `costs.transport` gives `Costs: transport`."""
    # A summary's yearly cost of capital must not be taken for the investment.
    first, *inner = re.sub(r"\bcosts\.capital$", "costs.capital_annuity", figure).split(".")
    return ": ".join([readable(first), *map(_within_a_sentence, inner)])


def _within_a_sentence(name: str) -> str:
    """The name's heading, without a capital that only its being first gave it."""
    text = heading_of(name)
    return name[:1] + text[1:] if text[:1].lower() == name[:1] and not text[1:2].isupper() else text


def _tables(figures: pd.DataFrame, room: int) -> Iterator[Table]:
    """The summary's own figures, then each of its tables, in pieces that fit across a page."""
    groups: dict[str, list[Column]] = {"": []}
    for name in figures:
        group, _, inner = name.partition(".") if "." in name else ("", "", name)
        shown = column(figures[name].rename(inner))
        groups.setdefault(group, []).append(replace(shown, heading=heading_of(inner)))
    for group, columns in groups.items():
        pieces = max(math.ceil(len(columns) / room), 1)
        for piece in range(pieces):
            title = (readable(group) or "Status and figures") + (", continued" if piece else "")
            first, end = (len(columns) * place // pieces for place in (piece, piece + 1))
            yield Table(title, columns[first:end])


def _exhibits(settings: pd.DataFrame, figures: pd.DataFrame) -> Iterator[Bars | Curves]:
    """The main figures against the varied keys."""
    amounts = figures.select_dtypes("number").astype(float)
    main = _by_importance([name for name in amounts if name not in _ABOUT_THE_SEARCH])
    keys = [key for key in settings if settings[key].nunique() > 1]
    if not keys:
        return
    keys.sort(key=lambda key: (not _is_numeric(settings[key]), -settings[key].nunique()))
    axis, others = settings[keys[0]], settings[keys[1:]]
    if not _is_numeric(axis) and len(settings) <= _MOST_BARS:
        labels = settings[keys].agg(", ".join, axis="columns").tolist()
        for name in main[:_MOST_CHARTS]:
            title = f"{heading_of(name)} by {' and '.join(map(_within_a_sentence, keys))}"
            yield Bars(title, labels, {heading_of(name): amounts[name].tolist()}, heading_of(name))
    elif len(keys) == 1 or len(others.drop_duplicates()) <= _MOST_LINES:
        lines = [
            ", ".join(f"{heading_of(key)} = {run[key]}" for key in others)
            for _, run in others.iterrows()
        ]
        for name in main[:_MOST_CHARTS]:
            groups = amounts[name].groupby([axis, pd.Series(lines)], sort=False)
            # Under pandas 2, `unstack(sort=False)` puts values in the wrong cells.
            table = groups.first().unstack().reindex(axis.dropna().unique())
            yield _against(axis, name, table[list(dict.fromkeys(lines))])
    else:
        for name in main[: max(_MOST_CHARTS // len(keys), 1)]:
            for key in keys:
                groups = amounts[name].groupby(settings[key], sort=False)
                spread = groups.agg(Highest="max", Median="median", Lowest="min")
                yield _against(settings[key], name, spread, ", over the other settings")


def _by_importance(figures: list[str]) -> list[str]:
    """The summary's own figures in its order, then one from each of its tables in turn."""
    tables = [name.partition(".")[0] if "." in name else None for name in figures]
    turns = [tables[:place].count(table) if table else -1 for place, table in enumerate(tables)]
    return [figures[place] for place in np.argsort(turns, kind="stable")]


def _against(axis: pd.Series, figure: str, lines: pd.DataFrame, remark: str = "") -> Curves:
    x: Sequence[float] | Sequence[str] = list(lines.index)
    if lines.shape[1] > 1 and np.allclose(lines, lines.iloc[:, :1], 1e-9, 0, equal_nan=True):
        lines, remark = (
            lines.iloc[:, :1].set_axis([""], axis="columns"),
            ", whatever the other settings",
        )
    if _is_numeric(axis):
        x = [float(value) for value in x]
    series = {str(name) or heading_of(figure): lines[name].tolist() for name in lines}
    title = f"{heading_of(figure)} against {_within_a_sentence(str(axis.name))}{remark}"
    return Curves(title, x, series, heading_of(str(axis.name)), heading_of(figure))


def _is_numeric(texts: pd.Series) -> bool:
    return bool(np.isfinite(pd.to_numeric(texts, errors="coerce")).all())

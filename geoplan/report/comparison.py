"""The page that compares the runs of a sweep."""

from collections.abc import Iterator, Sequence
from urllib.parse import quote

import numpy as np
import pandas as pd

from geoplan.report.charts import chart
from geoplan.report.rendering import render
from geoplan.report.tables import Column, column
from geoplan.story import Bars, Curves
from gisdata.labels import readable
from gisdata.plain import plain_attributes

_MOST_CHARTS, _MOST_LINES, _MOST_BARS, _COLUMNS_A_TABLE = 6, 8, 24, 8
_LONGEST_TEXT = 60
_NOT_FIGURES = ("status", "folder", "message")
_ABOUT_THE_SEARCH = ("bound", "gap")


def comparison_page(
    title: str, table: pd.DataFrame, varied: list[str], folders: list[str | None]
) -> str:
    """A sweep's table as one self-contained HTML page.

    `folders` holds each run's folder as seen from the page, or None where it has no results.
    """
    table = table.reset_index(drop=True)
    settings = table[varied].map(str)
    figures = plain_attributes(table.drop(columns=[*varied, *_NOT_FIGURES], errors="ignore"))
    figures = figures[[name for name in figures if _fits_a_cell(figures[name].dropna())]]
    solved = figures.dropna(how="all")
    changing = [name for name in figures if len(solved) < 2 or _changes(solved[name])]
    charts = [chart(exhibit) for exhibit in _exhibits(settings, figures[changing])]
    columns = [_column(figures[name]) for name in changing]
    room = max(_COLUMNS_A_TABLE - len(varied), 3)
    messages = table["message"].fillna("") if "message" in table else [""] * len(table)
    return render(
        "comparison.html",
        charts,
        title=title,
        settings=[Column(key, list(settings[key])) for key in varied],
        statuses=list(table["status"]),
        tally=table["status"].value_counts().to_dict(),
        links=[folder and quote(folder.replace("\\", "/") + "/report.html") for folder in folders],
        messages={run: str(text) for run, text in enumerate(messages) if text},
        charts=charts,
        tables=[columns[first : first + room] for first in range(0, len(columns) or 1, room)],
        constant=[_column(solved[name].head(1)) for name in figures if name not in changing],
    )


def _fits_a_cell(values: pd.Series) -> bool:
    """Long lists stay in sweep.csv."""
    return 0 < max((len(str(value)) for value in values), default=0) <= _LONGEST_TEXT


def _changes(values: pd.Series) -> bool:
    if values.dtype.kind == "f" and values.notna().all():
        return not np.allclose(values, values.iloc[0], rtol=1e-9, atol=1e-12)
    return bool(values.nunique(dropna=False) > 1)


def _heading(figure: str) -> str:
    """`costs.transport` is a figure from a table of the summary."""
    return ": ".join(map(readable, figure.split(".")))


def _column(values: pd.Series) -> Column:
    shown = column(values)
    return Column(_heading(str(values.name)), shown.texts, shown.is_number)


def _exhibits(settings: pd.DataFrame, figures: pd.DataFrame) -> Iterator[Bars | Curves]:
    """The first figures of the summary, which are its main ones, against the varied keys."""
    amounts = figures.select_dtypes("number").astype(float)
    main = [name for name in amounts if name not in _ABOUT_THE_SEARCH]
    main.sort(key=lambda name: "." in name)
    keys = [key for key in settings if settings[key].nunique() > 1]
    if not keys:
        return
    keys.sort(key=lambda key: (not _is_numeric(settings[key]), -settings[key].nunique()))
    axis, others = settings[keys[0]], settings[keys[1:]]
    if not _is_numeric(axis) and len(settings) <= _MOST_BARS:
        labels = settings[keys].agg(", ".join, axis="columns").tolist()
        for name in main[:_MOST_CHARTS]:
            title = f"{_heading(name)} by {' and '.join(keys)}"
            yield Bars(title, labels, {_heading(name): amounts[name].tolist()}, _heading(name))
    elif len(keys) == 1 or len(others.drop_duplicates()) <= _MOST_LINES:
        lines = [", ".join(f"{key} = {run[key]}" for key in others) for _, run in others.iterrows()]
        for name in main[:_MOST_CHARTS]:
            groups = amounts[name].groupby([axis, pd.Series(lines)], sort=False)
            yield _against(axis, name, groups.first().unstack(sort=False))
    else:
        for name in main[: max(_MOST_CHARTS // len(keys), 1)]:
            for key in keys:
                groups = amounts[name].groupby(settings[key], sort=False)
                spread = groups.agg(Highest="max", Median="median", Lowest="min")
                yield _against(settings[key], name, spread, ", over the other keys")


def _against(axis: pd.Series, figure: str, lines: pd.DataFrame, remark: str = "") -> Curves:
    x: Sequence[float] | Sequence[str] = list(lines.index)
    if _is_numeric(axis):
        x = [float(value) for value in x]
    series = {str(name) or _heading(figure): lines[name].tolist() for name in lines}
    title = f"{_heading(figure)} against {axis.name}{remark}"
    return Curves(title, x, series, str(axis.name), _heading(figure))


def _is_numeric(texts: pd.Series) -> bool:
    return bool(np.isfinite(pd.to_numeric(texts, errors="coerce")).all())

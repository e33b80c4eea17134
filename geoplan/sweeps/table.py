"""The table that compares the runs."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from geoplan.sweeps.job import UNFINISHED
from geoplan.sweeps.runs import Run

# Timings are left out so that the same sweep always gives the same table.
_NOT_FIGURES = {
    "format", "kind", "name", "status", "currency", "warnings", "seconds", "version", "study",
    "serious_warnings", "scenario",
}  # fmt: skip
_LAST = ["folder", "message"]
_BRIEF_FIGURES = 4


def tabulate(runs: Sequence[Run]) -> pd.DataFrame:
    """A row for each run: its values, its status, its figures, its folder and any message."""
    varied, rows = list(runs[0].combination.cells), []
    for run in runs:
        outcome = run.outcome or UNFINISHED
        figures = {key: v for key, v in outcome.summary.items() if key not in _NOT_FIGURES}
        rows.append(
            {
                **run.combination.cells,
                "status": outcome.status,
                **{
                    f"result.{name}" if name in (*varied, *_LAST) else name: value
                    for name, value in _flat(figures)
                },
                "folder": run.combination.folder_name if run.outcome else None,
                "message": " ".join(outcome.message.splitlines()) or None,
            }
        )
    names = dict.fromkeys(name for row in rows for name in row if name not in _LAST)
    return pd.DataFrame({name: _column([r.get(name) for r in rows]) for name in [*names, *_LAST]})


def in_brief(table: pd.DataFrame) -> pd.DataFrame:
    """The varied keys, the status and the first few figures, as text."""
    start = table.columns.get_loc("status") + 1
    numbers = table.iloc[:, start:].select_dtypes("number")
    figures = [name for name in numbers if name not in ("bound", "gap")]
    figures = [name for name in figures if "." not in name] or figures
    columns = {name: list(map(str, table[name])) for name in table.columns[:start]}
    for name in figures[:_BRIEF_FIGURES]:
        columns[name.replace(".", ".\n")] = list(map(_rounded, table[name]))
    return pd.DataFrame(columns)


def _flat(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested figures get dotted names, and a list is its JSON."""
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield prefix + name, json.dumps(value, ensure_ascii=False)
        else:
            yield prefix + name, value


def _column(values: list[object]) -> pd.Series:
    """A count stays whole where some runs lack it."""
    has_gaps = {type(value) for value in values} == {int, type(None)}
    return pd.Series(values, dtype="Int64" if has_gaps else None)


def _rounded(value: float) -> str:
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

"""Progress and summaries for a person at a terminal."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from geoplan.core.monitor import Monitor, ShownMonitor

if TYPE_CHECKING:
    import pandas as pd

    from geoplan.core.result import Result

_LOG_INTERVAL_S = 3.0
_MOST_ROWS = 18


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _LiveMonitor(ShownMonitor):
    """One moving line on a terminal; in a log, a line every few seconds."""

    def __init__(self, display: Progress) -> None:
        super().__init__()
        self._display = display
        self._task = display.add_task("Starting")
        self._title = ""
        self._logged = time.monotonic()

    def _show_warning(self, message: str) -> None:
        self._display.console.print(f"Warning: {message}", style="yellow")

    def progress(self, detail: str) -> None:
        line = f"{self._title}: {detail}"
        self._display.update(self._task, description=line)
        if self._display.disable and time.monotonic() - self._logged > _LOG_INTERVAL_S:
            self._logged = time.monotonic()
            self._display.console.print(line)

    def _show_stage(self, name: str, title: str) -> None:
        self._title = title
        self._display.reset(self._task, description=title)
        if self._display.disable and name not in self.seconds:
            self._display.console.print(title)


@contextmanager
def live_monitor() -> Iterator[Monitor]:
    errors = console(stderr=True)
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    display = Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal)
    with display, closing(_LiveMonitor(display)) as monitor:
        yield monitor


def print_summary(result: "Result") -> None:
    """The report's first page, and then the hints for the analyst."""
    out, story = console(), result.story
    scenario = f", scenario {result.study._scenario[0]}" if result.study._scenario else ""
    out.print(f"{result.study.name}{scenario}: {result.status_in_words}", style="bold")
    out.print(" ".join(story.decision), end="\n\n", soft_wrap=False)
    for warning in result.serious_warnings:
        out.print(f"Serious warning: {warning}", style="yellow", end="\n\n", soft_wrap=False)
    for lines in filter(None, (story.projects, story.periods)):
        _print_rows(list(lines[0]), [list(line.values()) for line in lines])
    table = Table.grid(padding=(0, 3))
    for label, value in story.figures.items():
        table.add_row(label, value)
    out.print(table, soft_wrap=False)
    out.print()
    if story.hints:
        out.print("Notes for the analyst", style="bold")
        out.print("\n".join(f"- {hint}" for hint in story.hints), end="\n\n", soft_wrap=False)


def print_table(frame: "pd.DataFrame") -> None:
    """The first rows of a frame of text."""
    _print_rows(list(frame), list(frame.itertuples(index=False)))


def _print_rows(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    table = Table(*(Column(Text(name), overflow="fold") for name in headings), box=None)
    for row in rows[:_MOST_ROWS]:
        table.add_row(*(Text(str(cell)) for cell in row))
    out = console()
    out.print(table, soft_wrap=False)
    out.print(f" and {len(rows) - _MOST_ROWS:,} more\n" if len(rows) > _MOST_ROWS else "")

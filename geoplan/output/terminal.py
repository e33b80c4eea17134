"""Progress and summaries for a person at a terminal."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from geoplan.core.monitor import Monitor, ShownMonitor
from geoplan.core.story import status_in_words

if TYPE_CHECKING:
    import pandas as pd

    from geoplan.core.result import Result

_LOG_INTERVAL_S = 3.0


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
    out, summary = console(), result.summary
    status = result.story.status or status_in_words(
        summary["status"], summary.get("gap"), best="the best"
    )
    out.print(f"{result.study.name}: {status}", style="bold")
    out.print(" ".join(result.story.decision), end="\n\n", soft_wrap=False)
    table = Table.grid(padding=(0, 3))
    for label, value in result.story.figures.items():
        table.add_row(label, value)
    out.print(table, soft_wrap=False)
    out.print()


def print_table(frame: "pd.DataFrame", most_rows: int = 18) -> None:
    """The first rows of a frame of text."""
    table = Table(*(Column(Text(name), overflow="fold") for name in frame), box=None)
    for row in frame.head(most_rows).itertuples(index=False):
        table.add_row(*(Text(str(cell)) for cell in row))
    out = console()
    out.print(table, soft_wrap=False)
    out.print(f" and {len(frame) - most_rows:,} more\n" if len(frame) > most_rows else "")

"""What a run says as it goes: stages, progress, warnings, and the user's wish to stop."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

from gisdata.errors import Serious

_TITLES = {
    "reading": "Reading the layers",
    "distances": "Finding distances",
    "solving": "Solving",
    "results": "Drawing up the plan",
    "writing": "Writing the results",
}
# A search minimises a net cost, and people know a negative one as a profit.
_AS_PROFIT = {"best": "best profit", "least mean cost": "best mean profit"}


class Monitor:
    """Keeps a run's warnings and timings, and prints nothing."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.serious: list[str] = []
        """Those of the warnings that are serious."""
        self.notes: list[str] = []
        self.columns: dict[tuple[str, float | str], list[Any]] = {}
        """The arrays that `record` was given, by a key and its value."""
        self.seconds: dict[str, float] = {}
        self.interrupted = False
        self.accepts: Callable[[str], bool] = lambda message: False
        """Whether the study has accepted a warning, which is then neither kept nor shown."""
        self.log: Callable[[str], None] | None = None
        """Takes the text of the solver's log, where the user has asked for it."""

    def warn(self, message: str, *, serious: bool = False) -> None:
        """A `serious` warning puts the decision itself in doubt, so the report shows it there.

        Say what is wrong first, and give the remedy in sentences of its own. The first page shows
        only what is wrong.
        """
        if message not in self.warnings and not self.accepts(message):
            self.warnings.append(str(message))
            self.serious += [str(message)] * (serious or isinstance(message, Serious))
            self._show_warning(message)

    def _show_warning(self, message: str) -> None:
        """Hears each warning that is kept."""

    def note(self, message: str) -> None:
        """Record what was understood of an input."""
        self.notes.append(message)

    def record(self, key: str, value: float | str, cells: Any) -> None:
        """Keep for the unit checks what a key's number or column gave for each feature."""
        self.columns.setdefault((key, value), []).append(cells)

    def progress(self, detail: str) -> None:
        """Say how far the present stage has come."""

    def searching(self, best: float, gap: float, about: str = "best") -> None:
        """Say what the best plan so far is worth, and how near the optimum it is proven to be."""
        self.progress(search_in_words(best, gap, about))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time one of the stages that docs/study.md lists. Stages do not nest."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start

    @contextmanager
    def solving(self) -> Iterator[None]:
        """The stage of the search, which a first Ctrl-C ends with its best plan."""
        with self.keeping_the_plan(), self.stage("solving"):
            yield

    @contextmanager
    def keeping_the_plan(self) -> Iterator[None]:
        """Within this, a first Ctrl-C only sets `interrupted`."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        earlier = signal.signal(signal.SIGINT, self._interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, earlier)

    def _interrupt(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True


class ShownMonitor(Monitor):
    """A monitor that someone watches. Close it when the run is over.

    From the start of the search until then, a first Ctrl-C keeps the plan, between stages too.
    """

    def __init__(self) -> None:
        super().__init__()
        self._handlers = ExitStack()

    def close(self) -> None:
        self._handlers.close()

    def _show_stage(self, name: str, title: str) -> None:
        """Hears each stage as it starts."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        finishing = name in ("results", "writing")
        with self.keeping_the_plan() if finishing else nullcontext(), super().stage(name):
            self._show_stage(name, _TITLES.get(name, name.capitalize()))
            yield

    @contextmanager
    def keeping_the_plan(self) -> Iterator[None]:
        self._handlers.enter_context(super().keeping_the_plan())
        yield


def search_in_words(best: float, gap: float, about: str) -> str:
    if not math.isfinite(best):
        return "no plan yet"
    if best < 0 and about in _AS_PROFIT:
        about, best = _AS_PROFIT[about], -best
    return f"{about} {best:z,.0f}" + (f", gap {gap:.2%}" if math.isfinite(gap) else "")

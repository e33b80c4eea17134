"""Progress for another program: a JSON object a line on standard error, and a file that stops."""

import json
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from geoplan.core.monitor import ShownMonitor, search_in_words

_INTERVAL_S = 0.2


def emit(event: str, text: str, **figures: object) -> None:
    sys.stderr.write(json.dumps({"event": event, "text": text, **figures}, allow_nan=False) + "\n")


class _JsonMonitor(ShownMonitor):
    def __init__(self) -> None:
        super().__init__()
        self._said = ""
        self._searched = -math.inf

    def _show_stage(self, name: str, title: str) -> None:
        self._said = ""
        emit("stage", title, stage=name)

    def _show_warning(self, message: str) -> None:
        emit("warning", message)

    def progress(self, detail: str) -> None:
        self._say(detail)

    def searching(self, best: float, gap: float, about: str = "best") -> None:
        if time.monotonic() - self._searched >= _INTERVAL_S:  # HiGHS calls thousands of times
            self._searched = time.monotonic()
            self._say(search_in_words(best, gap, about), best=_finite(best), gap=_finite(gap))

    def _say(self, detail: str, **figures: object) -> None:
        if detail != self._said:
            self._said = detail
            emit("progress", detail, **figures)


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def json_monitor() -> closing[ShownMonitor]:
    return closing(_JsonMonitor())


@contextmanager
def stopped_by(path: Path) -> Iterator[None]:
    """Within this, the appearance of a file is a first Ctrl-C.

    On Windows a program cannot send Ctrl-C to a child that has no console. Standard input would
    not do either: there, a thread that waits on it blocks the import of NumPy and SciPy.
    """
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(_INTERVAL_S):
            if os.path.exists(path):  # noqa: PTH110 (false, not an error, where it may not look)
                _press_ctrl_c()
                return

    # A command that a script starts in the background has Ctrl-C switched off.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
        signal.signal(signal.SIGINT, earlier)


def _press_ctrl_c() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:  # only a signal to the main thread itself wakes it from a wait
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

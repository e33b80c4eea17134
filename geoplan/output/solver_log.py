"""The file of `geoplan run --log`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geoplan import __version__
from geoplan.core.monitor import Monitor
from geoplan.study.schema import Study
from gisdata.errors import InputError, Problem

_HEADING = "Solver log of geoplan"


@contextmanager
def logging_to(file: Path | None, study: Study, monitor: Monitor) -> Iterator[None]:
    """Within this, the solver's log goes to the file as it is written."""
    if file is None:
        yield
        return
    try:
        # A slip of the hand must not replace the study or one of its layers.
        if file.is_file() and file.suffix.lower() != ".log":
            with file.open("rb") as earlier:
                if earlier.read(len(_HEADING)) not in (b"", _HEADING.encode()):
                    fault = f"{file} exists, and is not a log"
                    raise InputError(Problem("--log", fault, "Name another file"))
        file.parent.mkdir(parents=True, exist_ok=True)
        stream = file.open("w", encoding="utf-8", buffering=1)
    except OSError as error:
        fault = f"{file} cannot be written ({error.strerror})"
        raise InputError(Problem("--log", fault, "Name another file")) from None
    lock = threading.Lock()

    def write(text: str) -> None:
        with lock:
            stream.write(text)

    with stream:
        write(f"{_HEADING} {__version__}, for the {study.kind} study {study.name}\n")
        monitor.log = write
        try:
            yield
        finally:
            monitor.log = None

"""Exceptions that are the machine's doing, and no bug: the user gets a remedy, not a traceback."""

import errno
import re

from gisdata.errors import Problem

# How C++ libraries, the loader and threads say that memory ran out.
_NO_MEMORY = re.compile("bad_alloc|bad allocation|failed to map segment|can't start new thread")
_UNDECODED = re.compile("[\udc80-\udcff]")


def explain(error: BaseException) -> Problem | None:
    """What to tell the user of this exception, or None if it is a bug."""
    if (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or _NO_MEMORY.search(str(error))
    ):
        return Problem(
            "memory",
            "the work needs more than is free on this computer",
            "Close other programs, or shrink the study: keep fewer places with a filter, merge "
            "neighbouring supply points, widen a grid, or cut the roads to the study's area",
        )
    if isinstance(error, UnicodeEncodeError) and (found := _UNDECODED.search(error.object)):
        line = error.object[: found.start()].rpartition("\n")[2][-120:]
        line += error.object[found.start() :].partition("\n")[0][:40]
        return Problem(
            _UNDECODED.sub("?", line),
            "this name is not in UTF-8, where ? stands",
            "Rename the file or folder, or type the name again",
        )
    return None

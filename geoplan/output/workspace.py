"""The hidden folder in which results are prepared, and the clearing of those left by dead runs."""

import hashlib
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from geoplan.output.moves import NEW, roll_back
from geoplan.output.shadow import discard_shadow

KEEP = "keep"
"""A workspace with this file holds the only copy of some results, and is never cleared."""

_LOCK = "lock"
_PATIENCE_S = 120
"""How long to wait for another run that writes the same results, and may have been suspended."""


@contextmanager
def workspace(target: Path) -> Iterator[Path]:
    """A folder on the target's disk, holding an empty `new`. Its lock shows that its run lives."""
    work = _make_workspace(target)
    try:
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a network disk with no locks
                stack.enter_context(FileLock(work / _LOCK))
            clear_others(target, work, wait=False)
            (work / NEW).mkdir()
            try:
                yield work
            finally:
                with suppress(OSError):  # a later run clears what is still in use
                    _clear(target, work)
    finally:
        _remove_empty(work)


def clear_others(target: Path, work: Path, *, wait: bool) -> None:
    """Undo and remove what dead runs left. With `wait`, let runs that began earlier finish.

    Raises TimeoutError if one of those takes too long.
    """
    for home in _homes(target):
        for other in sorted(home.glob(f"{_prefix(target)}*")):
            if other == work or not _is_mine(other, work):
                continue
            waits = wait and other.name < work.name
            try:
                with FileLock(other / _LOCK, timeout=_PATIENCE_S if waits else 0):
                    _clear(target, other)
            except Timeout:  # that run is alive
                if waits:
                    raise TimeoutError from None
            except (OSError, NotImplementedError):
                pass
            else:
                _remove_empty(other)


def _make_workspace(target: Path) -> Path:
    """Beside the target, so as not to touch it; inside, if it is all that can be written."""
    name = f"{_prefix(target)}{time.time_ns():020}-{secrets.token_hex(2)}"
    *preferred, last = _homes(target)
    for home in preferred:
        with suppress(OSError):
            if _same_mount(home, target):
                (home / name).mkdir()
                return home / name
    (last / name).mkdir()
    return last / name


def _homes(target: Path) -> list[Path]:
    if target.is_dir():
        return [target.parent, target]
    return [next((parent for parent in target.parents if parent.exists()), target.parent)]


def _prefix(target: Path) -> str:
    return f".geoplan-{hashlib.sha256(os.fsencode(target)).hexdigest()[:8]}-"


def _same_mount(one: Path, other: Path) -> bool:
    """Linux refuses a move between two mounts of one disk before it looks for the file."""
    absent = secrets.token_hex()
    with suppress(FileNotFoundError):
        (one / absent).rename(other / absent)
    return one.stat().st_dev == other.stat().st_dev


def _is_mine(other: Path, work: Path) -> bool:
    """In a shared folder, another user's journal is not to be obeyed."""
    with suppress(FileNotFoundError):
        return not other.is_symlink() and other.stat().st_uid == work.stat().st_uid
    return False


def _clear(target: Path, work: Path) -> None:
    """Raises, and so deletes nothing, if the earlier results cannot be put back."""
    discard_shadow(target, work)
    roll_back(target, work)
    for path in [] if (work / KEEP).exists() else list(work.iterdir()):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        elif path.name != _LOCK:
            path.unlink()


def _remove_empty(work: Path) -> None:
    with suppress(OSError):
        (work / _LOCK).unlink(missing_ok=True)
        work.rmdir()

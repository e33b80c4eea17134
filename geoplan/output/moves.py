"""Files replaced one by one, with a journal by which the whole change can be undone."""

import errno
import json
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import TypeVar

NEW, OLD, JOURNAL = "new", "old", "journal.json"

Answer = TypeVar("Answer")

_WAITS_S = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 2.0)


def retried(action: Callable[..., Answer], *arguments: object) -> Answer:
    """Try for five seconds: on Windows, a virus scanner or an indexer holds new files briefly."""
    for wait_s in _WAITS_S:
        try:
            return action(*arguments)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
        time.sleep(wait_s)
    return action(*arguments)


def replace_files(
    folder: Path, work: Path, outgoing: Sequence[str], incoming: Sequence[str]
) -> None:
    """Move files from the folder to `work/old`, then from `work/new` to the folder, or do neither.

    Every old file leaves before a new one comes, so that two runs' files are never mixed.
    """
    (work / JOURNAL).write_text(json.dumps([outgoing, incoming]), encoding="utf-8")
    try:
        for name in outgoing:
            _move(folder / name, work / OLD / name)
        for name in incoming:
            _move(work / NEW / name, folder / name)
    except BaseException:
        roll_back(folder, work)
        raise
    retried((work / JOURNAL).unlink)
    _remove_empty_folders(folder, outgoing)


def roll_back(folder: Path, work: Path) -> None:
    """Undo an unfinished change, if there is one. Safe to repeat if it is itself cut short."""
    try:
        outgoing, incoming = json.loads((work / JOURNAL).read_bytes())
    except (FileNotFoundError, ValueError):  # nothing moves until the journal is whole
        outgoing = incoming = []
    for name in reversed(incoming):
        _move_back(folder / name, work / NEW / name)
    for name in reversed(outgoing):
        _move_back(work / OLD / name, folder / name)
    _remove_empty_folders(folder, incoming)
    (work / JOURNAL).unlink(missing_ok=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    retried(source.replace, target)


def _move_back(source: Path, target: Path) -> None:
    if source.exists() and not target.exists():
        _move(source, target)


def _remove_empty_folders(folder: Path, names: Iterable[str]) -> None:
    parents = {parent for name in names for parent in PurePath(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()

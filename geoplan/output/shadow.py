"""A shadow copy that stands in for a folder while the folder itself is changed out of sight.

No system replaces several files in one step, but Linux and macOS can exchange two folders in one.
The shadow is made of hard links, so it copies no data. The real folder then returns to its place,
and a shell or a file manager that is inside it never notices.
"""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from geoplan.output.moves import JOURNAL, NEW, retried

SHADOW = "shadow"
_KNOWN = "inodes.txt"
"""Lists the files from before the exchange. While it exists, the shadow may be standing in."""

_MOST_ENTRIES = 20_000
"""Past this, as in a home folder, a shadow takes too long to make."""

_AT_FDCWD, _EXCHANGE = -100, 2


@contextmanager
def shadowed(folder: Path, work: Path) -> Iterator[Path]:
    """Gives the path at which to change the folder: its own, if no shadow can stand in."""
    shadow, identity = work / SHADOW, folder.stat()
    try:
        if _make_shadow(folder, shadow):
            files = [*shadow.rglob("*"), *(work / NEW).rglob("*")]
            draft = work / "draft.txt"
            draft.write_text(" ".join(str(path.lstat().st_ino) for path in files))
            retried(draft.replace, work / _KNOWN)
            if exchange(shadow, folder):
                yield shadow
                return
        (work / _KNOWN).unlink(missing_ok=True)
        yield folder
    finally:
        away = not os.path.samestat(folder.stat(), identity)
        # A folder that could be neither changed nor restored is better left out of sight.
        if away and not (work / JOURNAL).exists() and not exchange(shadow, folder):
            raise OSError("the folder could not be put back in its place")


def discard_shadow(folder: Path, work: Path) -> None:
    """Bring home whatever another program saved in the copy that is now out of sight."""
    if not (work / _KNOWN).exists():
        return
    # What stands in the folder's place is whole, so there is nothing to undo.
    (work / JOURNAL).unlink(missing_ok=True)
    shadow, known = work / SHADOW, set(map(int, (work / _KNOWN).read_text().split()))
    for path in list(shadow.rglob("*")):
        home, saved = folder / path.relative_to(shadow), path.lstat()
        if saved.st_ino in known or not path.is_file():
            continue
        if not home.exists() or home.stat().st_mtime <= saved.st_mtime:
            home.parent.mkdir(parents=True, exist_ok=True)
            path.replace(home)
    (work / _KNOWN).unlink()


def exchange(first: Path, second: Path) -> bool:
    """Exchange two folders in one step. False where the system or the disk cannot."""
    one, other = os.fsencode(first), os.fsencode(second)
    with suppress(AttributeError):
        if sys.platform == "linux":
            return not ctypes.CDLL(None).renameat2(_AT_FDCWD, one, _AT_FDCWD, other, _EXCHANGE)
        if sys.platform == "darwin":
            return not ctypes.CDLL(None).renamex_np(one, other, _EXCHANGE)
    return False


def _make_shadow(folder: Path, shadow: Path) -> bool:
    if sys.platform not in ("linux", "darwin") or shadow.is_relative_to(folder):
        return False
    if any(islice(folder.rglob("*"), _MOST_ENTRIES, None)):
        return False
    try:
        shutil.copytree(folder, shadow, symlinks=True, copy_function=os.link)
    except OSError:
        return False
    return True

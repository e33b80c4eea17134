"""A page is passed on, so it names files and keeps its author's folders to itself."""

import os
import re

_FOLDER_START = re.compile(r"""(?<![^\s"'(\[=])(?:/|[A-Za-z]:[\\/]|\\\\)(?=[^\s/\\])""")
_UNSPACED_FOLDERS = re.compile(r"(?:[^\s/\\]+[/\\])+")


def without_folders(text: str) -> str:
    """The text with each absolute path cut down to its last name."""
    for start in reversed(list(_FOLDER_START.finditer(text))):
        if end := _end_of_folders(text, start):
            text = text[: start.start()] + text[end:]
    return text


def _end_of_folders(text: str, start: re.Match[str]) -> int:
    """Only the disk knows where a name with spaces ends. It does not know a worker's folders."""
    end = known = start.end()
    for slash in re.compile(r"[/\\]").finditer(text, end):
        if not os.path.isdir(text[start.start() : slash.start()]):  # noqa: PTH112 (never raises)
            break
        known = slash.end()
    rest = _UNSPACED_FOLDERS.match(text, known)
    last = rest.end() if rest else known
    return last if last > end else 0

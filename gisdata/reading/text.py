"""Text files in any common encoding."""

from pathlib import Path

from gisdata.errors import InputError, Problem


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        return path.read_text(encoding or "utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(Problem(str(path), str(error), "Check the file")) from error

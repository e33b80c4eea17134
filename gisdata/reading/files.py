"""Finding a local file, opening it within the limits, and the libraries that some formats need."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from gisdata import limits
from gisdata.errors import InputError, Problem, suggest

# Joined to a study's folder, "https://host/x" has become "folder/https:/host/x".
_REMOTE = re.compile(r"(?:^|/)(?:https?|ftps?|s3|gs|az|file|zip)(?:\+\w+)?:/|^/vsi", re.IGNORECASE)
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip,
    rb"BZh\d1AY&SY": bz2,
    rb"\xfd7zXZ\0": lzma,
}
_DRIVE = re.compile(r"(?:^|/)[A-Za-z]:/")


def find_file(path: Path) -> Path:
    """The file or folder meant. As on Windows, backslashes separate and case is ignored."""
    typed = str(path).replace("\\", "/")
    if _REMOTE.search(typed):
        raise InputError(
            Problem(str(path), "is not a local file", "Download it, and give the path of the copy")
        )
    with file_faults(str(path)):
        if path.exists():
            return path
        found = Path()
        for part in Path(typed).parts:
            if not (found / part).exists():
                beside = sorted(entry.name for entry in found.iterdir()) if found.is_dir() else []
                same = [name for name in beside if name.casefold() == part.casefold()]
                if len(same) != 1:
                    raise InputError(
                        Problem(str(path), "no such file", _advice(typed, part, beside))
                    )
                part = same[0]
            found /= part
    return found


def _advice(typed: str, missing: str, beside: list[str]) -> str:
    if _DRIVE.search(typed):
        return "Check the drive, or copy the file beside the study and give its name alone"
    alike = [name for name in beside if name.casefold()[:2] == missing.casefold()[:2]]
    return (
        suggest(missing, alike) if alike else "Check the path, which starts at the study's folder"
    )


@contextmanager
def file_faults(place: str) -> Iterator[None]:
    """Report a file that the system will not open as bad input."""
    try:
        yield
    except OSError as error:
        fault = f"cannot be read ({error.strerror or error})"
        remedy = "Name a file that you may read, and close any program that has locked it"
        raise InputError(Problem(place, fault, remedy)) from error


def read_bytes(path: Path, place: str, most_bytes: int) -> bytes:
    with file_faults(place):
        if not path.is_file():
            raise InputError(Problem(place, "is not a file", "Name a file, not a folder or device"))
        limits.check_file_size(path.stat().st_size, place, most_bytes)
        return path.read_bytes()


def first_bytes(path: Path, place: str) -> bytes:
    """Enough of a file to tell its format. A folder gives nothing."""
    if not path.is_file():
        return b""
    with file_faults(place), path.open("rb") as file:
        return file.read(4096)


@contextmanager
def open_archive(path: Path, place: str, most_bytes: int) -> Iterator[zipfile.ZipFile]:
    """A zip archive, refused before any unpacking if its contents are too large."""
    try:
        with file_faults(place), zipfile.ZipFile(path) as archive:
            size_bytes = sum(member.file_size for member in archive.infolist())
            limits.check_file_size(size_bytes, place, most_bytes)
            yield archive
    # zipfile raises RuntimeError for a password or an unknown method of compression.
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        remedy = "Save or download it again, without a password"
        raise InputError(Problem(place, "is damaged or locked", remedy)) from error


def is_compressed(path: Path, place: str) -> bool:
    """By content, since a browser may unpack a download and keep its name, or do the reverse."""
    return path.suffix.lower() in (".gz", ".bz2", ".xz") or _compression(path, place) is not None


def _compression(path: Path, place: str) -> Any:
    head = first_bytes(path, place)
    return next((module for mark, module in _COMPRESSIONS.items() if re.match(mark, head)), None)


def decompress(path: Path, copy: Path, place: str, most_bytes: int) -> Path:
    """Unpack gzip, bzip2 or xz to `copy`, and stop as soon as it is too large."""
    module = _compression(path, place)
    with file_faults(place):
        copy.parent.mkdir(exist_ok=True)
        with module.open(path) if module else path.open("rb") as packed, copy.open("wb") as file:
            while True:
                try:
                    block = packed.read(10_000_000)
                except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                    remedy = "Download or compress it again"
                    raise InputError(Problem(place, "is damaged or cut short", remedy)) from error
                if not block:
                    return copy
                file.write(block)
                limits.check_file_size(file.tell(), f"{place}, partly unpacked", most_bytes)


def require(package: str, source: str, kind: str) -> ModuleType:
    """The package, or an error that says how to install it."""
    try:
        return import_module(package)
    except ImportError as error:
        fault = f"reading {kind} needs {package}, which is not installed"
        remedy = (
            'In a copy of geoplan, run `uv tool install --reinstall ".[data]"` '
            'or `pip install ".[data]"`, as you first installed it'
        )
        raise InputError(Problem(source, fault, remedy)) from error

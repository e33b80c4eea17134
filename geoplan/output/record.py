"""The record of what geoplan wrote in a folder, which tells its files from the user's."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path, PurePath

RECORD = ".geoplan-files.json"

_SQLITE_HEADER_BYTES = 100


def write_record(folder: Path) -> list[str]:
    """Record every file in a newly filled folder. Gives their names, the record's among them."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    prints = {path.relative_to(folder).as_posix(): fingerprint(path) for path in files}
    (folder / RECORD).write_text(json.dumps(prints, indent=2) + "\n", encoding="utf-8")
    return [RECORD, *prints]


def read_record(folder: Path) -> dict[str, str]:
    """The fingerprints of the recorded files that are still there. A damaged record owns none."""
    try:
        prints = json.loads((folder / RECORD).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    if not isinstance(prints, dict):
        return {}
    return {name: mark for name, mark in prints.items() if _is_file_within(folder, name)}


def write_files(files: Mapping[str, bytes], folder: Path) -> None:
    for name, content in files.items():
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"{name} lies outside its folder")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        if path.suffix == ".gpkg":
            file.seek(_SQLITE_HEADER_BYTES)  # SQLite may rewrite the header with no edit made
        return hashlib.file_digest(file, "sha256").hexdigest()


def obstacle(folder: Path, name: str, record: dict[str, str]) -> str | None:
    """Whatever of the user's stands where this file would go, or where its folder would."""
    for parent in reversed(PurePath(name).parents[:-1]):
        path = folder / parent
        if path.is_symlink() or (path.exists() and not path.is_dir()):
            return parent.as_posix()
    path = folder / name
    ours = name in record or (name == RECORD and path.is_file())
    return name if (path.is_symlink() or path.exists()) and not ours else None


def _is_file_within(folder: Path, name: str) -> bool:
    """A record may come from anywhere, and must not reach out of its folder by `..` or a link."""
    path = folder / name
    return path.is_file() and path.resolve() == path and path.is_relative_to(folder)

"""The files that a study reads: finding them, and telling whether they have changed."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pydantic import BaseModel

from geoplan.output.record import fingerprint, read_record
from gisdata.reading.files import file_faults

_SIDECARS = {
    ".shp": (".shx", ".dbf"),
    ".shx": (".shp", ".dbf"),
    ".dbf": (".shp", ".shx"),
    ".tab": (".dat", ".dbf", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
    ".csv": (".csvt",),
    ".gpkg": (".gpkg-wal",),
}
_WORLD_FILES = (".tfw", ".tifw", ".wld", ".j2w", ".pgw", ".jgw")
_BESIDE_ANY = (".prj", ".cpg", ".hdr", ".aux", ".sgrd", ".rdc", ".stx", *_WORLD_FILES)
_AFTER_THE_WHOLE_NAME = (".aux.xml", ".msk")


@dataclass(frozen=True)
class Source:
    """A path of a study, with every file that is read through it."""

    path: Path
    root: Path
    """A folder that holds them all."""
    stamps: dict[Path, tuple[int, int] | None]
    """Each file's size and time, when the digest was taken."""
    digest: str

    @property
    def has_changed(self) -> bool:
        return any(_stamp(file) != stamp for file, stamp in self.stamps.items())


def survey(path: Path, is_output: Callable[[Path], bool]) -> Source:
    """`is_output` tells what the sweep itself writes, which may lie within an input folder."""
    digest = hashlib.sha256(os.fsencode(path.name))
    with file_faults(str(path)):
        stamps = {file: _stamp(file) for file in sorted(set(_files(path, is_output)))}
        root = Path(os.path.commonpath([path.parent, *stamps]))
        for file in stamps:
            digest.update(f"{file.relative_to(root).as_posix()!a}{fingerprint(file)}".encode())
    return Source(path, root, stamps, digest.hexdigest())


def replaced(value: Any, kind: type | tuple[type, ...], change: Callable[[Any], object]) -> Any:
    """A copy of a study, or of nested tables, with `change` made to each value of one kind."""
    if isinstance(value, kind):
        return change(value)
    if isinstance(value, BaseModel):
        given = {key: replaced(getattr(value, key), kind, change) for key in value.model_fields_set}
        return value.model_copy(update=given)
    if isinstance(value, dict):
        return {key: replaced(inner, kind, change) for key, inner in value.items()}
    if isinstance(value, list):
        return [replaced(inner, kind, change) for inner in value]
    return value


def paths_in(value: object) -> list[Path]:
    found: list[Path] = []
    replaced(value, Path, found.append)
    return sorted(set(found))


def _files(path: Path, is_output: Callable[[Path], bool]) -> Iterator[Path]:
    if path.is_dir():
        for entry in path.iterdir():
            is_loop = entry.is_dir() and path.resolve().is_relative_to(entry.resolve())
            if not (entry.name.startswith(".") or is_loop or is_output(entry)):
                yield from _files(entry, is_output) if entry.is_dir() else _with_sidecars(entry)
    else:
        yield from _with_sidecars(path)
        # One file of an earlier result stands for all of its folder.
        if path.name in (record := read_record(path.parent.resolve())):
            yield from (path.parent / name for name in record)
        for target in _virtual_sources(path):
            yield from _with_sidecars(target)


def _with_sidecars(path: Path) -> Iterator[Path]:
    if not path.is_file():
        return
    yield path
    endings = (*_SIDECARS.get(path.suffix.lower(), ()), *_BESIDE_ANY)
    names = {f"{path.stem}{ending}".lower() for ending in endings}
    names |= {f"{path.name}{ending}".lower() for ending in _AFTER_THE_WHOLE_NAME}
    for other in path.parent.iterdir():
        # QGIS keeps an empty journal beside a GeoPackage that is merely open.
        if other.name.lower() in names and other.is_file() and other.stat().st_size:
            yield other


def _virtual_sources(path: Path) -> list[Path]:
    """The files behind a GDAL virtual layer or raster. If it is damaged, its reader will say so."""
    if path.suffix.lower() == ".vrt":
        with suppress(ElementTree.ParseError):
            nodes = ElementTree.parse(path).iter()
            names = [n.text or "" for n in nodes if n.tag in ("SrcDataSource", "SourceFilename")]
            return [Path(os.path.normpath(path.parent / name.strip())) for name in names]
    return []


def _stamp(file: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = file.stat()
        return status.st_size, status.st_mtime_ns
    return None

"""The files that a study reads: finding them, and telling whether they have changed."""

import hashlib
import html
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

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
    ".sqlite": (".sqlite-wal",),
    ".grd": (".gri",),
    ".ers": ("",),
}
_WORLD_FILES = (".tfw", ".tifw", ".wld", ".j2w", ".pgw", ".pngw", ".jgw", ".blw", ".bilw")
_BESIDE_ANY = (".prj", ".cpg", ".hdr", ".aux", ".sgrd", ".rdc", ".stx", *_WORLD_FILES)
_AFTER_THE_WHOLE_NAME = (".aux.xml", ".msk", ".hdr", ".ovr")
_VIRTUAL = re.compile(rb"<(VRTDataset|OGRVRTDataSource)", re.IGNORECASE)
_REFERENCE = re.compile(
    r'<(?:SrcDataSource|SourceFilename|SourceDataset|MDI key="[XY]_DATASET")[^>]*>'
    r"(?:<!\[CDATA\[(.*?)]]>|([^<]*))",
    re.IGNORECASE,
)
_HEAD_BYTES = 4096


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

    def contents(self) -> dict[str, bytes]:
        """The files by their names from the root, fit to be read on another machine."""
        return {file.relative_to(self.root).as_posix(): _portable(file) for file in self.stamps}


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
    """Follows references to any depth, and each only once."""
    listed = cache(_by_lower_name)  # a mosaic may have thousands of tiles in one folder
    waiting, seen = [path], set()
    # One file of an earlier result stands for all of its folder.
    if not path.is_dir() and path.name in (record := read_record(path.parent.resolve())):
        yield from (path.parent / name for name in record)
    while waiting:
        if (one := waiting.pop()) in seen:
            continue
        seen.add(one)
        if one.is_dir():
            for entry in one.iterdir():
                is_loop = entry.is_dir() and one.resolve().is_relative_to(entry.resolve())
                if not (entry.name.startswith(".") or is_loop or is_output(entry)):
                    waiting.append(entry)
        elif one.is_file():
            yield one
            yield from _sidecars(one, listed(one.parent))
            waiting += _references(one)


def _by_lower_name(folder: Path) -> dict[str, list[Path]]:
    entries: dict[str, list[Path]] = {}
    for entry in folder.iterdir():
        entries.setdefault(entry.name.lower(), []).append(entry)
    return entries


def _sidecars(path: Path, beside: dict[str, list[Path]]) -> list[Path]:
    endings = (*_SIDECARS.get(path.suffix.lower(), ()), *_BESIDE_ANY)
    names = {f"{path.stem}{ending}".lower() for ending in endings}
    names |= {f"{path.name}{ending}".lower() for ending in _AFTER_THE_WHOLE_NAME}
    others = (other for name in names for other in beside.get(name, ()))
    # QGIS keeps an empty journal beside a GeoPackage that is merely open.
    return [other for other in others if other.is_file() and other.stat().st_size]


def _references(path: Path) -> Iterator[Path]:
    """What a GDAL virtual layer or raster reads. GDAL knows one by its content, not by its name."""
    with path.open("rb") as file:
        if not _VIRTUAL.search(head := file.read(_HEAD_BYTES)):
            return
        text = os.fsdecode(head + file.read())
    for groups in _REFERENCE.findall(text):
        for name in _file_names(html.unescape("".join(groups)).strip()):
            # A relative name starts from the virtual file, or else from the working folder.
            beside, here = (Path(os.path.normpath(h / name)) for h in (path.parent, Path.cwd()))
            with suppress(OSError):  # such as a query, which is too long to be a file's name
                yield from [beside] * beside.exists() + [here] * here.is_file()


def _portable(path: Path) -> bytes:
    """A file's bytes. In a virtual file, each reference is made relative to that file."""
    content = path.read_bytes()
    if not _VIRTUAL.search(content[:_HEAD_BYTES]):
        return content

    def relative(match: re.Match[str]) -> str:
        text = html.unescape("".join(match.groups(""))).strip()
        tag, *attributes = match[0][1 : match[0].index(">")].split()
        for name in _file_names(text):
            is_beside = not Path(name).is_absolute() and (path.parent / name).exists()
            if Path(name).exists() and not is_beside and tag.upper() != "MDI":
                text = text.replace(name, Path(os.path.relpath(name, path.parent)).as_posix())
                others = (one for one in attributes if "relativetovrt" not in one.lower())
                return f'<{" ".join([tag, *others])} relativeToVRT="1">{html.escape(text, False)}'
        return match[0]

    return os.fsencode(_REFERENCE.sub(relative, os.fsdecode(content)))


def _file_names(name: str) -> set[str]:
    """What may be the file in a name such as `NETCDF:"a.nc":straw` or `/vsizip/a.zip/b.shp`."""
    bare = re.sub(r"^(vrt://|/vsi\w+/)+|[{}]|\?.*", "", name)
    archives = re.findall(r"^.*?\.(?:zip|gz|tar|tgz|7z)\b", bare, re.IGNORECASE)
    # The pieces between colons, of which a drive letter keeps its own.
    pieces = re.findall(r'(?:\b[A-Za-z]:[\\/])?[^:"]+', bare) if ":" in bare else []
    # The name of a variable, such as `/` or `straw`, must not be taken for a folder.
    return {name, bare, *archives, *(piece for piece in pieces if Path(piece).suffix)} - {""}


def _stamp(file: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = file.stat()
        return status.st_size, status.st_mtime_ns
    return None

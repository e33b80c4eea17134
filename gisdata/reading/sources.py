"""Opening a source with the reader that suits it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import pandas as pd

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.rasters import formats
from gisdata.rasters.cells import read_cells
from gisdata.rasters.raster import Raster, open_raster
from gisdata.reading import parquet
from gisdata.reading.delimited import read_delimited
from gisdata.reading.files import decompress, find_file, first_bytes, is_compressed, open_archive
from gisdata.reading.names import fold, words
from gisdata.reading.table import Request, Table, named_part, only_part, table_from_frame
from gisdata.reading.vector import ANY_ENCODING, read_gdal
from gisdata.reading.workbooks import read_workbook

Source: TypeAlias = Path | pd.DataFrame | Table

_TABLES = (".csv", ".tsv", ".psv", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_LAYERS = (".shp", ".gpkg", ".geojson", ".gdb", ".kml", ".kmz", ".fgb", ".gml", ".gpx", ".tab")
_KNOWN = (*_TABLES, *_LAYERS, *parquet.SUFFIXES, ".json", ".dbf", ".mif", ".vrt")
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_table(source: Source, request: Request) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        return _without_choices(table_from_frame(source, f"the {request.section} frame", request))
    with _unpacked(source, request) as found:
        return _read_file(*found)


def open_rows(source: Source, request: Request) -> Table:
    """A table that has rows, and not too many."""
    table = open_table(source, request)
    limits.check_feature_count(len(table), table.source)
    if not len(table):
        fault = f"has no {table.row_word}s"
        raise InputError(Problem(table.source, fault, "Add the data, or name the right file"))
    return table


@contextmanager
def open_rasters(sources: Sequence[Source], request: Request) -> Iterator[list[Raster]]:
    """The sources as rasters, or an empty list if they are layers or tables."""
    with ExitStack() as stack:
        rasters = []
        for source in sources:
            if isinstance(source, pd.DataFrame | Table) or _is_archive_of_layers(source):
                continue
            path, place, asked, _ = stack.enter_context(_unpacked(source, request))
            if _holds_raster(path, place, asked):
                rasters.append(stack.enter_context(open_raster(path, place, asked)))
        if 0 < len(rasters) < len(sources):
            fault = "lists rasters together with other layers"
            raise InputError(Problem(request.key("path"), fault, "List files of one kind"))
        yield rasters


def _is_archive_of_layers(source: Path) -> bool:
    """Told from the names alone, to spare unpacking the archive twice."""
    path = find_file(Path(source))
    if is_compressed(path, str(path)):
        return _inner_name(path).suffix.lower() not in (*formats.SUFFIXES, ".gpkg")
    if path.suffix.lower() != ".zip":
        return False
    with open_archive(path, str(path), limits.MAX_FILE_BYTES) as archive:
        return not any(n.lower().endswith((*formats.SUFFIXES, ".gpkg")) for n in archive.namelist())


@contextmanager
def _unpacked(source: Path, request: Request) -> Iterator[tuple[Path, str, Request, Path]]:
    """The file meant, its name for messages, what is left to ask of it, and a scratch folder."""
    path = find_file(Path(source))
    place = str(path)
    with TemporaryDirectory(prefix="gisdata-") as folder:
        scratch = Path(folder)
        if path.suffix.lower() == ".zip":
            with open_archive(path, place, limits.MAX_FILE_BYTES) as archive:
                archive.extractall(scratch / "unpacked")
            path = scratch / "unpacked"
        elif is_compressed(path, place):
            name = _inner_name(path)
            is_table = name.suffix.lower() in _TABLES
            most_bytes = limits.MAX_TABLE_BYTES if is_table else limits.MAX_FILE_BYTES
            path = decompress(path, scratch / "unpacked" / name, place, most_bytes)
        is_dataset = path.suffix.lower() in (".gdb", *parquet.PARQUET)
        if path.is_dir() and not (is_dataset or formats.is_raster(path, place, request)):
            member, request = _choose_member(path, place, request)
            path, place = member, f"{place}/{member.relative_to(path)}"
        yield path, place, request, scratch


def _inner_name(path: Path) -> Path:
    """What a compressed file is called once unpacked. With no suffix left, it is taken for text."""
    name = Path(path.stem if path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz") else path.name)
    if name.suffix.lower() in (".tar", ".tgz"):
        raise InputError(Problem(str(path), "is a tar archive", "Unpack it, and name a file in it"))
    return name if name.suffix else name.with_suffix(".txt")


def _without_choices(table: Table, stem: str | None = None, *, is_text: bool = False) -> Table:
    """A source of one table. GIS programs call its layer by the file's name, so that may stand."""
    layer = table.request.layer
    unused = {"layer"} if layer is not None and fold(layer) != fold(stem) else set()
    table = replace(table, unused_keys=frozenset(unused))
    return table if is_text else _with_fixed_encoding(table)


def _with_fixed_encoding(table: Table) -> Table:
    """A source whose text is Unicode, whatever the study says."""
    if words(table.request.encoding) in ([], ["utf8"], ["utf", "8"]):
        return table
    return replace(table, unused_keys=table.unused_keys | {"encoding"})


def _holds_raster(path: Path, place: str, request: Request) -> bool:
    if formats.is_raster(path, place, request):
        return True
    return path.suffix.lower() not in _KNOWN and formats.opens_as_raster(path, place)


def _read_file(path: Path, place: str, request: Request, scratch: Path) -> Table:
    # By content too: workbooks get renamed to .csv, and exports called .xls are often text.
    head = first_bytes(path, place)
    if path.suffix.lower() in parquet.SUFFIXES or head.startswith(parquet.SIGNATURES):
        return _without_choices(parquet.read_columnar(path, place, request), path.stem)
    if _holds_raster(path, place, request):
        with open_raster(path, place, request) as raster:
            return read_cells(raster)
    if path.suffix.lower() not in _TABLES:
        table = read_gdal(path, place, request, scratch)
        return table if path.suffix.lower() in ANY_ENCODING else _with_fixed_encoding(table)
    if head.startswith(_WORKBOOK_SIGNATURES):
        return _with_fixed_encoding(read_workbook(path, place, request))
    if head.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
        remedy = "Open it in a spreadsheet program and save it as .xlsx or CSV"
        raise InputError(Problem(place, "is a web page or XML, not a table", remedy))
    return _without_choices(read_delimited(path, place, request), path.stem, is_text=True)


def _choose_member(folder: Path, place: str, request: Request) -> tuple[Path, Request]:
    """The file meant within a folder or an archive, and what is left to ask of it."""
    # macOS adds a shadow of each file, whose name starts with a dot.
    entries = [p for depth in range(4) for p in sorted(folder.glob("*/" * depth + "[!.]*"))]
    layers = [path for path in entries if path.suffix.lower() in _LAYERS]
    tables = [path for path in entries if path.suffix.lower() in (*_TABLES, ".json")]
    usable = layers + [path for path in tables if path.suffix.lower() != ".txt"]
    # Beside layers or tables, a raster or a Parquet file is read only if `layer` names it.
    others = [p for p in entries if p.suffix.lower() in (*formats.SUFFIXES, *parquet.SUFFIXES)]
    others = [path for path in others if path.suffix.lower() != ".png"]
    is_named = request.layer is not None and request.layer not in [path.stem for path in usable]
    usable = (usable + others if is_named else usable or others) or tables
    stems = [path.stem for path in usable]
    named = {
        path.stem if stems.count(path.stem) == 1 else path.relative_to(folder).as_posix(): path
        for path in usable
    }
    if request.layer is None or len(named) < 2:
        likely = [name for name, path in named.items() if path in (layers or usable)]
        name = only_part(likely, "layer", place, request)
    else:
        name = named_part(list(named), "layer", place, request)
    is_settled = len(named) > 1 or name == request.layer
    return named[name], replace(request, layer=None) if is_settled else request

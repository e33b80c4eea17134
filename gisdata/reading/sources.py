"""Opening a source with the reader that suits it."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import pandas as pd

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.reading.choosing import named_part, only_part
from gisdata.reading.delimited import read_delimited
from gisdata.reading.files import find_file, first_bytes, open_archive
from gisdata.reading.frames import table_from_frame
from gisdata.reading.gdal import read_gdal
from gisdata.reading.table import Request, Table
from gisdata.reading.workbooks import read_workbook

Source: TypeAlias = Path | pd.DataFrame

_TABLES = (".csv", ".tsv", ".psv", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_LAYERS = (".shp", ".gpkg", ".geojson", ".gdb", ".kml", ".kmz", ".fgb", ".gml", ".gpx", ".tab")
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_table(source: Source, request: Request) -> Table:
    if isinstance(source, pd.DataFrame):
        return table_from_frame(source, f"the {request.section} frame", request)
    path = find_file(Path(source))
    place = str(path)
    with TemporaryDirectory(prefix="gisdata-") as folder:
        scratch = Path(folder)
        if path.suffix.lower() == ".zip":
            with open_archive(path, place, limits.MAX_FILE_BYTES) as archive:
                archive.extractall(scratch / "unpacked")
            path = scratch / "unpacked"
        elif not path.is_dir() or path.suffix.lower() == ".gdb":
            return _read_file(path, place, request, scratch)
        member, request = _choose_member(path, place, request)
        return _read_file(member, f"{place}/{member.relative_to(path)}", request, scratch)


def _read_file(path: Path, place: str, request: Request, scratch: Path) -> Table:
    if path.suffix.lower() not in _TABLES:
        return read_gdal(path, place, request, scratch)
    # By content: workbooks get renamed to .csv, and exports called .xls are often text.
    head = first_bytes(path, place)
    if head.startswith(_WORKBOOK_SIGNATURES):
        return read_workbook(path, place, request)
    if head.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table")):
        remedy = "Open it in a spreadsheet program and save it as .xlsx or CSV"
        raise InputError(Problem(place, "is a web page or XML, not a table", remedy))
    return read_delimited(path, place, request)


def _choose_member(folder: Path, place: str, request: Request) -> tuple[Path, Request]:
    """The file meant within a folder or an archive, and what is left to ask of it."""
    # macOS adds a shadow of each file, whose name starts with a dot.
    entries = [p for depth in range(4) for p in sorted(folder.glob("*/" * depth + "[!.]*"))]
    layers = [path for path in entries if path.suffix.lower() in _LAYERS]
    tables = [path for path in entries if path.suffix.lower() in (*_TABLES, ".json")]
    usable = layers + [path for path in tables if path.suffix.lower() != ".txt"] or tables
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

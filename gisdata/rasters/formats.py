"""Telling a raster from a vector layer, and opening it."""

import html
import re
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from gisdata.errors import InputError, Problem, listing
from gisdata.interrupts import deferred_interrupt
from gisdata.reading.files import first_bytes, read_bytes, require
from gisdata.reading.names import fold
from gisdata.reading.table import Request, named_part, only_part

SUFFIXES = (
    *(".tif", ".tiff", ".asc", ".img", ".nc", ".nc4", ".jp2", ".bil", ".bip", ".bsq", ".flt"),
    *(".grd", ".hgt", ".rst", ".sdat", ".h5", ".hdf", ".grib", ".grb", ".grib2", ".png"),
)
_SIGNATURE = re.compile(rb"II[*+]\0|MM\0[*+]|\s*ncols\s+\d+\s+nrows\s|\s*<VRTDataset", re.I)
_VIRTUAL_SOURCE = re.compile(r"<Source(?:Filename|Dataset)[^>]*>([^<]*)", re.IGNORECASE)
_TILES = {"tiles", "2d-gridded-coverage"}
_SETTINGS = {
    "GDAL_CACHEMAX": 128_000_000,  # Else a twentieth of the machine's memory.
    "AAIGRID_DATATYPE": "Float64",  # Else text is rounded to seven digits.
}


def is_raster(path: Path, source: str, request: Request) -> bool:
    """Whether the name or the first bytes show a raster. This needs no rasterio."""
    if path.is_dir():
        return (path / "hdr.adf").is_file()
    if path.suffix.lower() == ".gpkg":
        return _means_tiles(path, request)
    return path.suffix.lower() in SUFFIXES or bool(_SIGNATURE.match(first_bytes(path, source)))


def opens_as_raster(path: Path, source: str) -> bool:
    """Whether rasterio, if it is installed, knows a file of some rarer format."""
    with suppress(InputError), _opened(path, source) as dataset:
        return bool(dataset.count or dataset.subdatasets)
    return False


def _means_tiles(path: Path, request: Request) -> bool:
    """A GeoPackage may hold both. Its tiles are meant if they are named, or are all it has."""
    contents = _package_contents(path)
    named = [kind for name, kind in contents if fold(name) == fold(request.layer)]
    kinds = set(named or (kind for name, kind in contents if name != "layer_styles"))
    return bool(kinds) and kinds <= _TILES


def _package_contents(path: Path) -> list[tuple[str, str]]:
    """The name and the kind of each table of a GeoPackage."""
    # Immutable, so that no journal is made beside the user's file.
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as package:
        return package.execute("SELECT table_name, data_type FROM gpkg_contents").fetchall()
    return []


@contextmanager
def open_dataset(path: Path, source: str, request: Request) -> Iterator[tuple[Any, str]]:
    """The rasterio dataset, and its name for messages. `layer` chooses among a file's grids."""
    with _opened(path, source) as dataset:
        grids = {_grid_name(name): name for name in dataset.subdatasets}
        if dataset.count and not (grids and request.layer is not None):
            _check_only_grid(dataset, list(grids), path, source, request)
            yield dataset, source
            return
    choose = only_part if request.layer is None else named_part
    name = choose(list(grids), "layer", source, request)
    with _opened(path, source, grids[name]) as dataset:
        yield dataset, f"{source}, layer '{name}'"


def _grid_name(subdataset: str) -> str:
    """That of a variable or a table, or the number of a TIFF's page."""
    page = re.match(r"GTIFF_DIR:(\d+):", subdataset, re.IGNORECASE)
    return page[1] if page else subdataset.rpartition(":")[2].strip("/")


def _check_only_grid(
    dataset: Any, grids: list[str], path: Path, source: str, request: Request
) -> None:
    """For a file that opens as one grid: it must be the one that was asked for."""
    key = request.key("layer")
    if len(grids) > 1:
        request.warn(
            f"{source} holds {len(grids)} grids ({listing(grids)}), and only the first is read. "
            f'Set {key} to the one that is meant, such as "{grids[0]}".'
        )
    if request.layer is None:
        return
    names = [dataset.tags(1).get("NETCDF_VARNAME", path.stem)]
    if dataset.driver == "GPKG":
        names = [name for name, kind in _package_contents(path) if kind in _TILES]
    if fold(request.layer.rpartition("/")[2]) not in map(fold, names):
        fault = f"has no layer '{request.layer}', which {key} names. Its one grid is '{names[0]}'"
        remedy = f"Remove {key}, or name another file"
        if dataset.count > 1:
            remedy += (
                f". To choose among its {dataset.count} bands or time steps, name one in place of "
                "a column, such as band_2"
            )
        raise InputError(Problem(source, fault, remedy))


@contextmanager
def _opened(path: Path, source: str, part: str | None = None) -> Iterator[Any]:
    rasterio = require("rasterio", source, "a raster")
    _check_local(path, source)
    with rasterio.Env(**_SETTINGS):
        with raster_call(source):
            # GDAL obeys only some forms of a valid range, and silently. `Band` obeys them all.
            # The @ keeps other formats from complaining of an option that they do not know.
            options = {"@HONOUR_VALID_RANGE": "NO"}
            dataset = rasterio.open(part or path.resolve(), **options)
        with dataset:
            yield dataset


@contextmanager
def raster_call(source: str) -> Iterator[None]:
    """Around a call to rasterio: keeps Ctrl-C, and reports a damaged file as bad input."""
    from rasterio.errors import RasterioError

    try:
        with deferred_interrupt(), warnings.catch_warnings(action="ignore"):
            yield
    except RasterioError as error:
        fault = f"cannot be read as a raster ({str(error.__cause__ or error).rstrip('. ')})"
        remedy = "Check that it is whole, or export it as GeoTIFF"
        raise InputError(Problem(source, fault, remedy)) from error


def _check_local(path: Path, source: str, depth: int = 0) -> None:
    """GDAL takes XML and JSON for the description of a web service, or of files elsewhere."""
    head = first_bytes(path, source).lstrip(b"\xef\xbb\xbf \t\r\n")
    if path.exists() and not head.startswith((b"<", b"{")):
        return
    if b"<VRTDataset" not in head or depth > 3:
        fault = "points to data that is not a plain local file"
        raise InputError(Problem(source, fault, "Export the raster itself as GeoTIFF"))
    xml = read_bytes(path, source, 50_000_000).decode(errors="replace")
    for name in _VIRTUAL_SOURCE.findall(xml):
        _check_local(path.parent / html.unescape(name.strip()), source, depth + 1)

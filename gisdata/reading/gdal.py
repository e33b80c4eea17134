"""GeoPackage, Shapefile, GeoJSON, KML and whatever else GDAL reads."""

import html
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import GEOSException

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.interrupts import deferred_interrupt
from gisdata.reading import geojson, shapefiles
from gisdata.reading.choosing import named_part, only_part
from gisdata.reading.files import file_faults, first_bytes, open_archive, read_bytes
from gisdata.reading.frames import table_from_frame
from gisdata.reading.names import as_text, fold
from gisdata.reading.table import Request, Table

_FORMATS = {".gpkg": "GeoPackage", ".shp": "Shapefile", ".geojson": "GeoJSON", ".json": "JSON"}
_SERVICE = re.compile(rb"<OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg", re.IGNORECASE)
_VIRTUAL = b"<OGRVRTDataSource"
_VIRTUAL_SOURCE = re.compile(r"SrcDataSource(?:\s*=\s*[\"']|[^<>]*>(?=\s*[^<\s]))([^<\"']*)", re.I)
_OPEN_OPTIONS = {
    "DATE_AS_STRING": "YES",  # GeoJSON: text that looks like a date stays as it is.
    "DOWNLOAD_SCHEMA": "NO",  # GML: fetch nothing,
    "WRITE_GFS": "NO",  # and leave nothing beside the user's file.
}
_KML_DISPLAY_FIELDS = ["altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"]


def read_gdal(path: Path, source: str, request: Request, scratch: Path) -> Table:
    """`scratch` is a folder for a copy in a form that GDAL can open."""
    _check_files(path, source)
    if path.suffix.lower() in geojson.SUFFIXES:
        path = geojson.as_utf8(path, source, request, scratch)
    try:
        with deferred_interrupt(), warnings.catch_warnings(action="ignore"), _true_kml_names():
            return _read_layer(path, source, request)
    except UnicodeError as error:
        fault = "holds text that is not in the encoding it declares"
        remedy = f"Set {request.key('encoding')} to its code page, such as cp1253"
        raise InputError(Problem(source, fault, remedy)) from error
    except (DataSourceError, DataLayerError, GEOSException) as error:
        geojson.check_json(path, source)
        raise InputError(_unreadable(path, source, error)) from error


@contextmanager
def _true_kml_names() -> Iterator[None]:
    """GDAL turns all but ASCII letters and digits into _, so that two columns may become one."""
    option = "LIBKML_LAUNDER_FIELD_NAMES"
    before = pyogrio.get_gdal_config_option(option)
    pyogrio.set_gdal_config_options({option: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({option: before})


def _read_layer(path: Path, source: str, request: Request) -> Table:
    # pyogrio takes a "!" for the end of an archive's name, unless the path is a virtual one.
    name = f"/vsisubfile/0,{path.resolve()}" if "!" in str(path.resolve()) else path.resolve()
    layer, is_one_of_several = _choose_layer(name, source, request)
    if is_one_of_several:
        source = f"{source}, layer '{layer}'"
    is_undeclared = shapefiles.lacks_encoding(path, source, request)
    options = {"layer": layer, **_OPEN_OPTIONS}
    options |= {"encoding": "ISO-8859-1"} if is_undeclared else {}
    if request.encoding and path.suffix.lower() in (".tab", ".mif", ".dxf"):
        options["encoding"] = request.encoding
    frame = pyogrio.read_dataframe(
        name,
        max_features=_features_to_read(name, source, options),
        fid_as_index=True,
        force_2d=True,
        on_invalid="fix",
        **options,
    )
    limits.check_feature_count(len(frame), source)
    geojson.check_json(path, source, len(frame))
    facts = [_FORMATS.get(path.suffix.lower(), path.suffix.lstrip(".").upper() or "GIS layer")]
    if is_undeclared:
        frame, encoding = shapefiles.decode_fields(frame, path, source, request)
        facts.append(f"text in {encoding}")
    aliases = []
    if path.suffix.lower() in (".kml", ".kmz"):
        unused = [*_KML_DISPLAY_FIELDS, *frame.columns[frame.isna().all()]]
        frame = frame.drop(columns=unused, errors="ignore")
        # A study may name a column as GDAL's other programs do.
        aliases = [(re.sub(rb"\W", b"_", c.encode()).decode(), as_text(c)) for c in frame]
    frame.index.name = _feature_key(path, source, request)
    table = table_from_frame(frame, source, request)
    return replace(table, facts=tuple(facts), row_word="feature", aliases=aliases)


def _features_to_read(name: Path | str, source: str, options: dict[str, Any]) -> int | None:
    """Refuse too many features at once, where the format keeps a count."""
    if Path(name).suffix.lower() in geojson.SUFFIXES:
        return limits.MAX_FEATURES + 1
    count = pyogrio.read_info(name, **options)["features"]
    limits.check_feature_count(count, source)
    return None


def _choose_layer(name: Path | str, source: str, request: Request) -> tuple[str | None, bool]:
    """The layer, and whether the file has others."""
    if Path(name).suffix.lower() == ".geojson" and request.layer is None:
        return None, False  # It has one layer, and listing that means parsing the whole file.
    kinds = {str(layer): kind for layer, kind in pyogrio.list_layers(name)}
    kinds.pop("layer_styles", None)
    if request.layer is not None:
        return named_part(list(kinds), "layer", source, request), len(kinds) > 1
    found = [layer for layer, kind in kinds.items() if kind] or list(kinds)
    if len(found) > 1:
        found = [n for n in found if len(pyogrio.read_dataframe(name, layer=n, max_features=1))]
    return only_part(found, "layer", source, request), len(kinds) > 1


def _feature_key(path: Path, source: str, request: Request) -> str | None:
    """GDAL hides the feature's key, which users see as a column and may name as the id."""
    suffix, wanted = path.suffix.lower(), set(map(fold, request.columns))
    if suffix in geojson.SUFFIXES:
        has_ids = re.search(rb'"id"\s*:\s*\d', first_bytes(path, source))
        return "id" if has_ids and "id" in wanted else None
    key = {".gpkg": "fid", ".gdb": "OBJECTID", ".sqlite": "ogc_fid"}.get(suffix)
    return key if fold(key) in wanted else None


def _check_files(path: Path, source: str) -> None:
    """Refuse what is too large, incomplete, or only a pointer to data elsewhere."""
    suffix, head = path.suffix.lower(), first_bytes(path, source)
    with file_faults(source):
        if path.is_dir():
            parts = list(path.iterdir())
        else:
            parts = [path, *(shapefiles.companion(path, ".dbf") if suffix == ".shp" else [])]
        size_bytes = sum(part.stat().st_size for part in parts)
    limits.check_file_size(size_bytes, source, limits.MAX_FILE_BYTES)
    if not size_bytes:
        raise InputError(Problem(source, "is empty", "Export the layer again"))
    if head.startswith(b"PK"):
        with open_archive(path, source, limits.MAX_FILE_BYTES):
            pass
    if suffix == ".shp" and not shapefiles.companion(path, ".shx"):
        fault = f"lacks its index, {path.stem}.shx"
        raise InputError(Problem(source, fault, "Copy all the files of the Shapefile together"))
    if _SERVICE.search(head) or (_VIRTUAL in head and not _is_local_vrt(path, source)):
        fault = "points to data that is not a plain local file"
        raise InputError(Problem(source, fault, "Export the layer itself to a GeoPackage"))


def _is_local_vrt(path: Path, source: str) -> bool:
    xml = read_bytes(path, source, limits.MAX_TABLE_BYTES).decode(errors="replace")
    targets = [path.parent / html.unescape(name.strip()) for name in _VIRTUAL_SOURCE.findall(xml)]
    heads = [first_bytes(target, source) for target in targets]
    is_plain = [bool(head) and _VIRTUAL not in head and not _SERVICE.search(head) for head in heads]
    return bool(is_plain) and all(is_plain)


def _unreadable(path: Path, source: str, error: Exception) -> Problem:
    reason = re.split(r"[;\n]", str(error).replace(f"'{path.resolve()}' ", ""))[0].rstrip(". ")
    remedy = "Check that it is whole, or export it as GeoPackage, GeoJSON, CSV or Excel"
    return Problem(source, f"cannot be read as a layer ({reason})", remedy)

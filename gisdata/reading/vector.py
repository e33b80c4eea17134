"""Vector formats that GDAL reads: GeoPackage, Shapefile, GeoJSON, KML and others."""

import codecs
import html
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import GEOSException

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.interrupts import deferred_interrupt
from gisdata.reading.files import file_faults, first_bytes, open_archive, read_bytes
from gisdata.reading.names import as_text, fold
from gisdata.reading.table import Request, Table, named_part, only_part, table_from_frame
from gisdata.reading.text import decode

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

_JSON_SUFFIXES = (".geojson", ".json", ".geojsonl", ".geojsons", ".topojson")
_RECODED_BY_GDAL = (".tab", ".mif", ".dxf")
ANY_ENCODING = (*_JSON_SUFFIXES, *_RECODED_BY_GDAL, ".shp", ".dbf")
"""The formats to which the key `encoding` applies."""

_LINKED_CRS = re.compile(r'"crs"\s*:\s*\{[^}]*"(?:href|url)"', re.IGNORECASE)

# In a .dbf header: no code page, or "ANSI", which is whatever the writer's Windows used.
_VAGUE_LANGUAGES = (b"\x00", b"\x57")


def read_gdal(path: Path, source: str, request: Request, scratch: Path) -> Table:
    """`scratch` is a folder for a copy in a form that GDAL can open."""
    _check_files(path, source)
    if path.suffix.lower() in _JSON_SUFFIXES:
        path = _as_utf8(path, source, request, scratch)
    try:
        with deferred_interrupt(), warnings.catch_warnings(action="ignore"), _true_kml_names():
            return _read_layer(path, source, request)
    except UnicodeError as error:
        fault = "holds text that is not in the encoding it declares"
        remedy = f"Set {request.key('encoding')} to its code page, such as cp1253"
        raise InputError(Problem(source, fault, remedy)) from error
    except (DataSourceError, DataLayerError, GEOSException) as error:
        _check_json(path, source)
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
    is_undeclared = _lacks_encoding(path, source, request)
    options = {"layer": layer, **_OPEN_OPTIONS}
    options |= {"encoding": "ISO-8859-1"} if is_undeclared else {}
    if request.encoding and path.suffix.lower() in _RECODED_BY_GDAL:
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
    _check_json(path, source, len(frame))
    facts = [_FORMATS.get(path.suffix.lower(), path.suffix.lstrip(".").upper() or "GIS layer")]
    if is_undeclared:
        frame, encoding = _decode_fields(frame, path, source, request)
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
    if Path(name).suffix.lower() in _JSON_SUFFIXES:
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
    if suffix in _JSON_SUFFIXES:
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
            parts = [path, *(_companion(path, ".dbf") if suffix == ".shp" else [])]
        size_bytes = sum(part.stat().st_size for part in parts)
    limits.check_file_size(size_bytes, source, limits.MAX_FILE_BYTES)
    if not size_bytes:
        raise InputError(Problem(source, "is empty", "Export the layer again"))
    if head.startswith(b"PK"):
        with open_archive(path, source, limits.MAX_FILE_BYTES):
            pass
    if suffix == ".shp" and not _companion(path, ".shx"):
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


def _as_utf8(path: Path, source: str, request: Request, scratch: Path) -> Path:
    """GDAL reads JSON only as UTF-8, which is not always what an editor saves."""
    data = read_bytes(path, source, limits.MAX_FILE_BYTES)
    key = request.key("encoding")
    text, encoding = decode(data, request.encoding, place=source, warn=request.warn, key=key)
    if _LINKED_CRS.search(text):
        fault = "gives its CRS as a link, which is not followed"
        remedy = f"Remove its crs member and set {request.key('crs')}"
        raise InputError(Problem(source, fault, remedy))
    if encoding == "utf-8":
        return path
    copy = scratch / path.name
    with file_faults(source):
        copy.write_text(text, encoding="utf-8")
    return copy


def _check_json(path: Path, source: str, features_read: int | None = None) -> None:
    """Name a slip of syntax, or a feature that GDAL passed over without a word."""
    if path.suffix.lower() not in (".geojson", ".json"):
        return
    data = read_bytes(path, source, limits.MAX_FILE_BYTES)
    if features_read is not None and data.count(b'"geometry"') <= features_read:
        return
    try:
        document = json.loads(data, strict=False)
    except json.JSONDecodeError as error:
        fault = f"is not valid JSON ({error.msg})"
        place = f"{source}, line {error.lineno}"
        raise InputError(Problem(place, fault, "Mend it, or export it again")) from None
    features = document.get("features") if isinstance(document, dict) else None
    if features_read is None or not isinstance(features, list) or len(features) <= features_read:
        return
    for number, feature in enumerate(features, start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            place = f"{source}, feature {number}"
            raise InputError(Problem(place, "has the wrong type", 'Write "type": "Feature"'))


def _companion(path: Path, suffix: str) -> list[Path]:
    return [p for p in map(path.with_suffix, (suffix, suffix.upper())) if p.is_file()][:1]


def _lacks_encoding(path: Path, source: str, request: Request) -> bool:
    """Whether this is a Shapefile whose text GDAL cannot be left to decode."""
    tables = _companion(path, ".dbf") if path.suffix.lower() in (".shp", ".dbf") else []
    if not tables or request.encoding:
        return bool(tables)
    if _companion(path, ".cpg"):
        # GDAL takes any name that it does not know for Latin-1, without a word.
        return _declaration(path, source).upper() != "UTF-8"
    return first_bytes(tables[0], source)[29:30] in _VAGUE_LANGUAGES


def _declaration(path: Path, source: str) -> str:
    texts = (first_bytes(file, source) for file in _companion(path, ".cpg"))
    return next(texts, b"").decode("latin-1").strip()


def _declared_encoding(path: Path, source: str) -> str | None:
    """The encoding in the .cpg, such as 1253, ANSI 1253 or 88597. None for System or OEM."""
    name = re.sub(r"[^ -~]", "", _declaration(path, source))
    if found := re.fullmatch(r"(?:ISO)?[ _-]?8859[ _-]?(\d+)", name, re.IGNORECASE):
        name = f"iso8859-{found[1]}"
    elif found := re.fullmatch(r"(?:ANSI|OEM|CP|Windows)?[ _-]?(\d+)", name, re.IGNORECASE):
        name = f"cp{found[1]}"
    try:
        # Where Python has "ansi" and "oem", they mean this machine's, not the writer's.
        return None if name.lower() in ("ansi", "oem") else codecs.lookup(name).name
    except LookupError:
        return None


def _decode_fields(
    frame: pd.DataFrame, path: Path, source: str, request: Request
) -> tuple[pd.DataFrame, str]:
    """Decode text that was read as Latin-1, which keeps every byte as it is."""
    columns = [column for column in frame if pd.api.types.infer_dtype(frame[column]) == "string"]
    texts = [*frame.columns, *(text for c in columns for text in frame[c].dropna().unique())]
    raw = {text: text.encode("latin-1") for text in texts if not text.isascii()}
    # A field of fixed width may end in the middle of a UTF-8 character.
    whole = [re.sub(rb"(?<=[\x80-\xbf ])[\xc2-\xdf]$", b"", data) for data in raw.values()]
    is_utf8 = all("\ufffd" not in data.decode(errors="replace") for data in whole)
    data = b"\n".join(whole if is_utf8 else raw.values())
    key = request.key("encoding")
    known = request.encoding
    if not known and (declared := _declared_encoding(path, source)):
        # Text that the declared encoding cannot hold is guessed at, with a warning.
        with suppress(UnicodeError):
            decoder = codecs.getincrementaldecoder(declared)  # It waits on a cut character.
            data = "\n".join(decoder().decode(one) for one in raw.values()).encode(declared)
            known = declared
    _, encoding = decode(data, known, place=source, warn=request.warn, key=key)
    decoded = {text: data.decode(encoding, "ignore") for text, data in raw.items()}
    for column in columns if decoded else ():
        frame[column] = frame[column].map(lambda text: decoded.get(text, text))
    return frame.rename(columns=decoded), encoding

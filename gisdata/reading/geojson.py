"""What GDAL misses in GeoJSON that was edited by hand."""

import json
import re
from pathlib import Path

from gisdata import limits
from gisdata.errors import InputError, Problem
from gisdata.reading.files import file_faults, read_bytes
from gisdata.reading.table import Request
from gisdata.reading.text import decode

SUFFIXES = (".geojson", ".json", ".geojsonl", ".geojsons", ".topojson")

_LINKED_CRS = re.compile(r'"crs"\s*:\s*\{[^}]*"(?:href|url)"', re.IGNORECASE)


def as_utf8(path: Path, source: str, request: Request, scratch: Path) -> Path:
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


def check_json(path: Path, source: str, features_read: int | None = None) -> None:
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

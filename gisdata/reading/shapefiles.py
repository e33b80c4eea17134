"""A Shapefile's companion files, and its text when they do not say the encoding."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from gisdata.reading.files import first_bytes
from gisdata.reading.table import Request
from gisdata.reading.text import decode

# In a .dbf header: no code page, or "ANSI", which is whatever the writer's Windows used.
_VAGUE_LANGUAGES = (b"\x00", b"\x57")


def companion(path: Path, suffix: str) -> list[Path]:
    return [p for p in map(path.with_suffix, (suffix, suffix.upper())) if p.is_file()][:1]


def lacks_encoding(path: Path, source: str, request: Request) -> bool:
    """Whether this is a Shapefile whose text GDAL cannot be left to decode."""
    tables = companion(path, ".dbf") if path.suffix.lower() in (".shp", ".dbf") else []
    if not tables or request.encoding:
        return bool(tables)
    if companion(path, ".cpg"):
        # GDAL takes any name that it does not know for Latin-1, without a word.
        return _declaration(path, source).upper() != "UTF-8"
    return first_bytes(tables[0], source)[29:30] in _VAGUE_LANGUAGES


def _declaration(path: Path, source: str) -> str:
    texts = (first_bytes(file, source) for file in companion(path, ".cpg"))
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


def decode_fields(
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

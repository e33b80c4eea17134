"""Text in any common encoding."""

import codecs
import re
from pathlib import Path

from gisdata import limits
from gisdata.errors import InputError, Problem, Warn
from gisdata.reading.files import find_file, read_bytes

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BEYOND_ASCII = re.compile(r"[^\0-\x7f]")
_SAVE_AS_UTF8 = "Save the file as UTF-8"


def read_text(path: Path, encoding: str | None = None, *, warn: Warn | None = None) -> str:
    """The text of a file, with `\\n` for every kind of line end."""
    data = read_bytes(find_file(path), str(path), limits.MAX_TABLE_BYTES)
    return decode(data, encoding, place=str(path), warn=warn)[0]


def decode(
    data: bytes, encoding: str | None, *, place: str, warn: Warn | None, key: str | None = None
) -> tuple[str, str]:
    """The text and the encoding it had. `key` is the setting by which a user names one."""
    remedy = f"{_SAVE_AS_UTF8}, or set {key} to the right code page" if key else _SAVE_AS_UTF8
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_unicode(data)
    if known is None:
        # Imported late: few files need it, and every command reads a study through here.
        from gisdata.reading.codepages import guess_code_page

        used = guess_code_page(data)
    else:
        used = known
    try:
        text = data.decode(used)
    except LookupError:
        fault = f"'{used}' is not an encoding"
        raise InputError(Problem(key or place, fault, "Use a name such as cp1253")) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        fault = f"holds a character that is not in the encoding {used}"
        remedy = remedy if encoding else "Type that line again, and save the file as UTF-8"
        raise InputError(Problem(f"{place}, line {line}", fault, remedy)) from None
    if warn and known is None:
        warn(
            f"{place} does not say its encoding, and was read as {used}, which gives "
            f"'{_sample(text)}'. If that is misspelt: {remedy[0].lower()}{remedy[1:]}."
        )
    elif warn and not marked and encoding and _is_utf8_misread(data, text):
        warn(f"{place} looks like UTF-8, but was read as {used}, which gives '{_sample(text)}'.")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), used


def _unmarked_unicode(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd") - data.count("\ufffd".encode())
    if not broken:
        return "utf-8"
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    # UTF-8 with a few stray bytes is still UTF-8: a code page would garble all the rest.
    return "utf-8" if sound >= 2 * broken else None


def _is_utf8_misread(data: bytes, text: str) -> bool:
    if data.isascii() or b"\0" in data:
        return False
    as_utf8 = data.decode("utf-8", "replace")
    return "\ufffd" not in as_utf8 and as_utf8 != text


def _sample(text: str) -> str:
    """The first value with a letter beyond ASCII, by which a user can judge the encoding."""
    found = _BEYOND_ASCII.search(text)
    at = found.start() if found else 0
    ends = r'[,;\t\r\n"]'
    before = re.split(ends, text[max(0, at - 20) : at])[-1]
    return (before + re.split(ends, text[at : at + 30])[0]).strip()

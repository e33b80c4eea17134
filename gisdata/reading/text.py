"""Text in any common encoding, with a guess at the Windows code page where it is not Unicode.

General detectors need running prose, and a table offers a few place names. So the common code
pages are told by whether the names come out well spelt, and the detector gets the rest.
"""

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

_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_RUN_OF_HIGH_BYTES = re.compile(rb"[\x80-\xff]{3}")
# In order of trust: Greek capitals, for one, also pass as Cyrillic.
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_PAGES = ["cp1253", "cp1251", "euc_kr", "gb2312", "cp932", "gbk", "cp949", "cp950", "cp1256"]
_SPELLING = {
    "cp1252": r"[A-Za-zÀ-ÏÑ-ÜßŒœà-ïñ-ü]+|[A-Za-z]*\W+[A-Za-z]*|[A-Za-z]*[²³ºªµ]\w?",
    # One accent at most, a final sigma only at the end, and one of the few endings of Greek.
    "cp1253": r"[Α-ΩΪΫ]*[ΑΕΗΙΟΥΩΣΝ]|[Α-Ω]?[α-ρσ-ω]*[αεηιουως]"
    r"|(?=.*[αεηιουωάέήίόύώςν]$)(?:[ΆΈΉΊΌΎΏ]|[Α-Ω]?[α-ρσ-ωϊϋ]*[άέήίόύώΐΰ])[α-ρσ-ωϊϋ]*ς?",
    "cp1251": r"[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+",
    "euc_kr": r"[가-힣]+",
    "gb2312": r"[一-龥]+",
    "cp932": r"[ぁ-ヿ一-龥]+",
}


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
    used = known or _guess_code_page(data)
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


def _guess_code_page(data: bytes) -> str:
    # Imported late: few files need it, and every command reads a study through here.
    from charset_normalizer import from_bytes

    lines = [line for line in data.splitlines() if not line.isascii()][:2000]
    words = [word for word in _WORD.findall(b" ".join(lines)) if not word.isascii()]
    # Accents are scattered among plain letters; other scripts fill whole words.
    foreign = [word for word in words if _RUN_OF_HIGH_BYTES.search(word)]
    is_latin = 2 * sum(map(len, foreign)) <= sum(map(len, words))
    likely = [p for p in (_LATIN_PAGES if is_latin else _OTHER_PAGES) if _decodes(data, p)]
    pages = likely or [p for p in _OTHER_PAGES + _LATIN_PAGES if _decodes(data, p)] or ["latin-1"]
    for page in pages:
        if _well_spelt(words if is_latin else foreign, page) >= 0.65:
            return page
    detected = from_bytes(b" ".join(words), cp_isolation=pages, threshold=1).best()
    return detected.encoding if detected else pages[0]


def _well_spelt(words: list[bytes], page: str) -> float:
    """The share of the words that look like words of the code page's script."""
    if page not in _SPELLING:
        return 0
    texts = (word.decode(page, "replace") for word in words)
    return sum(bool(re.fullmatch(_SPELLING[page], text)) for text in texts) / len(words)


def _decodes(data: bytes, page: str) -> bool:
    try:
        data.decode(page)
    except UnicodeDecodeError:
        return False
    return True

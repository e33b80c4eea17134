"""The likeliest Windows code page for bytes that are not Unicode.

General detectors need running prose, and a table offers a few place names. So the two common
cases, Western and Greek names, are told by their spelling, and the detector gets the rest.
"""

import re

from charset_normalizer import from_bytes

_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gbk", "cp932", "cp949", "cp950"]
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_RUN_OF_HIGH_BYTES = re.compile(rb"[\x80-\xff]{3}")
# One accent at most, a final sigma only at the end, and one of the few endings Greek allows.
_GREEK_WORD = re.compile(
    r"[Α-ΩΪΫ]*[ΑΕΗΙΟΥΩΣΝ]"
    r"|(?=.*[αεηιουωάέήίόύώςν]$)(?:[ΆΈΉΊΌΎΏ]|[Α-Ω]?[α-ρσ-ωϊϋ]*[άέήίόύώΐΰ])[α-ρσ-ωϊϋ]*ς?"
    r"|[Α-Ω]?[α-ρσ-ω]*[αεηιουως]"
)
_WESTERN_WORD = re.compile(r"[A-Za-zÀ-ÏÑ-ÜßŒœà-ïñ-ü]+|[A-Za-z]*[^\w]+[A-Za-z]*|[A-Za-z]*[²³ºªµ]\w?")


def guess_code_page(data: bytes) -> str:
    lines = [line for line in data.splitlines() if not line.isascii()][:2000]
    words = [word for word in _WORD.findall(b" ".join(lines)) if not word.isascii()]
    foreign = [word for word in words if _RUN_OF_HIGH_BYTES.search(word)]
    is_latin = 2 * sum(map(len, foreign)) <= sum(map(len, words))
    if is_latin:
        likely, spelt_well = "cp1252", _share(words, "cp1252", _WESTERN_WORD) >= 0.9
    else:
        likely, spelt_well = "cp1253", _share(foreign, "cp1253", _GREEK_WORD) >= 0.7
    pages = [page for page in (_LATIN if is_latin else _OTHER) if _decodes(data, page)]
    if pages and not (spelt_well and likely in pages):
        best = from_bytes(b" ".join(words), cp_isolation=pages, threshold=1).best()
        return best.encoding if best else pages[0]
    return likely if pages else "latin-1"


def _share(words: list[bytes], page: str, spelling: re.Pattern[str]) -> float:
    fitting = sum(bool(spelling.fullmatch(word.decode(page, "replace"))) for word in words)
    return fitting / len(words)


def _decodes(data: bytes, page: str) -> bool:
    try:
        data.decode(page)
    except UnicodeDecodeError:
        return False
    return True

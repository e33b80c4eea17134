"""The likeliest Windows code page for bytes that are not Unicode.

General detectors need running prose, and a table offers a few place names. So the common code
pages are told by whether the names come out well spelt, and the detector gets the rest.
"""

import re

from charset_normalizer import from_bytes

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


def guess_code_page(data: bytes) -> str:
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

"""The remedy for an unknown key. One of another unit or meaning is not offered as a spelling."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import SequenceMatcher, get_close_matches
from itertools import product
from math import isclose, prod

from gisdata.errors import listing

_SIZES: dict[str, dict[str, float]] = {
    "length": {"km": 1e3, "m metre meter": 1, "mm": 1e-3, "mi mile": 1609.344, "ft feet": 0.3048},
    "mass": {"t tonne": 1, "kg": 1e-3, "g": 1e-6, "kt": 1e3, "lb": 4.5359237e-4},
    "energy": {
        "kwh": 3.6, "mwh": 3600, "gwh": 3.6e6, "kj": 1e-3, "mj": 1, "gj": 1e3,
        "kcal": 4.1868e-3, "btu": 1.055056e-3, "mmbtu": 1055.056,
    },
    "power": {"w": 1e-3, "kw kwe": 1, "mw mwe": 1e3, "gw": 1e6},
    "area": {"m2": 1e-4, "ha hectare": 1, "km2": 100, "acre": 0.40468564, "ft2": 9.290304e-6},
    "volume": {"m3": 1, "l litre liter": 1e-3, "ft3": 0.028316847},
    "time": {
        "s sec second": 1 / 3600, "minute mins": 1 / 60, "h hr hour": 1,
        "day": 24, "week": 168, "month": 730, "year yr": 8760,
    },
    "speed": {"kmh kph": 1, "mph": 1.609344},
    "pressure": {"kpa": 1, "pa": 1e-3, "bar": 100, "psi": 6.894757},
    "share": {"share fraction": 1, "pct percent": 0.01},
}  # fmt: skip
_UNITS = {
    name + plural: (measure, size)
    for measure, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
    for plural in (("", "s") if len(name) > 1 and name != "kw" else ("",))
}
# Each is a letter or two from a word of another meaning. A ton may be short, long or metric.
_NO_SPELLINGS = {"min", "max", "hhv", "lhv", "dry", "wet", "ton", "tons", "mwth", "kwth", "f", "k"}
# Unrelated words of six letters, such as solver and boiler, are often two thirds alike.
_NEAR = 0.7


def nearest_keys(key: str, known: Iterable[str]) -> list[str]:
    """The keys that resemble this one and have one of its words, perhaps misspelt."""
    words = _words(key)

    def is_related(name: str) -> bool:
        pairs = [("".join(words), name.replace("_", "")), *product(words, _words(name))]
        return any(_is_alike(ours, theirs) for ours, theirs in pairs if ours != "per")

    return list(filter(is_related, get_close_matches("_".join(words), list(known), n=5)))


def hint(key: str, known: Mapping[str, str], elsewhere: Sequence[str] = ()) -> str:
    """`known` has the meaning of each key that the table takes.

    `elsewhere` are the dotted keys under which other tables take what was given.
    """
    words = _words(key)
    if not known:
        return "Remove it"
    vocabulary = {word for name in known for word in _words(name)} | _NO_SPELLINGS
    for name in known:
        factor = _conversion(words, _words(name), vocabulary)
        if factor and not isclose(factor, 1):
            return f"'{name}' has another unit: multiply by {factor:.6g} to use it"
    nearest = nearest_keys(key, known)
    for name in [*nearest, *known]:
        if _conversion(words, _words(name), vocabulary):
            return f"Use '{name}' if that is what you meant"
    if "dry" in words and "tonnes" in known:
        switch = ", or add dry = true" if "dry" in known else ""
        return f"'tonnes' are wet: to use that key, divide dry tonnes by 1 − moisture{switch}"
    if elsewhere and not nearest:
        return f"Use {' or '.join(elsewhere)} if that is what you meant"
    if not nearest:
        return f"Use one of: {listing(known, 30)}"
    meaning = f" ({' '.join(known[nearest[0]].split()).rstrip('.')})" if known[nearest[0]] else ""
    return f"The nearest key is '{nearest[0]}'{meaning}. Convert a figure of another unit first"


def _words(key: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", key).casefold())


def _conversion(given: list[str], known: list[str], vocabulary: set[str]) -> float | None:
    """The factor from one key to the other, if they differ only in spelling and in units."""
    if "".join(given) == "".join(known):
        return 1
    if len(given) != len(known):
        return None
    factors = []
    for i, (ours, theirs) in enumerate(zip(given, known, strict=True)):
        if ours in _UNITS and theirs in _UNITS and _UNITS[ours][0] == _UNITS[theirs][0]:
            ratio = _UNITS[ours][1] / _UNITS[theirs][1]
            factors.append(1 / ratio if "per" in known[:i] else ratio)
        elif ours != theirs and not _is_misspelt(ours, theirs, vocabulary):
            return None
    return prod(factors)


def _is_misspelt(given: str, known: str, vocabulary: set[str]) -> bool:
    if given.removesuffix("s") == known.removesuffix("s"):
        return True
    # A letter more or less in a short unit may well make another unit.
    if given in vocabulary or given in _UNITS or (known in _UNITS and len(known) <= 3):
        return False
    return _is_alike(given, known)


def _is_alike(given: str, known: str) -> bool:
    """Whether one word may be a misspelling or an abbreviation of the other."""
    short, long = sorted((given, known), key=len)
    if sorted(given) == sorted(known) or (len(short) > 2 and long.startswith(short)):
        return True
    return SequenceMatcher(None, given, known).ratio() > _NEAR

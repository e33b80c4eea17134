"""Latitudes and longitudes as people write them."""

import math
import re

from gisdata.reading.names import as_text
from gisdata.reading.numbers import to_number

_PLAIN = re.compile(r"-?\d+\.\d+")
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW])?\ ?(?P<sign>[+−–-])?
    (?P<degrees>{_PART})(?:\ ?(?:[°º˚:]|deg)\ ?|\ |(?![\d.,]))
    (?:(?P<minutes>{_PART})(?:\ ?['′’´:]\ ?|\ |(?![\d.,]))
    (?:(?P<seconds>{_PART})\ ?(?:["″”]|['′’´]{{2}})?\ ?)?)?
    (?P<after>[NSEW])?""",
    re.VERBOSE | re.IGNORECASE,
)
# In order of trust: a bare comma or a space may also stand inside one angle.
_SEPARATORS = (r" ?[;/] ?", r" ?, ", r"(?<=[NSEW]),? ?(?=.)", r",? ?(?<=.)(?=[NSEW].)", ",", " ")


def parse_angle(cell: object) -> tuple[float, str]:
    """Degrees, or NaN, and the axis that a compass letter shows: "x", "y" or ""."""
    if isinstance(cell, float) or (isinstance(cell, str) and _PLAIN.fullmatch(cell)):
        return float(cell), ""
    found = _ANGLE.fullmatch(as_text(cell))
    if not found:
        return to_number(cell), ""
    parts = [part for part in found.group("degrees", "minutes", "seconds") if part]
    numbers = [float(part.replace(",", ".")) for part in parts]
    if (found["before"] and found["after"]) or not all(map(str.isdigit, parts[:-1])):
        return math.nan, ""
    if any(number > 60 for number in numbers[1:]):
        return to_number(cell), ""
    degrees = sum(number / 60**power for power, number in enumerate(numbers))
    letter = (found["before"] or found["after"] or "").upper()
    is_negative = letter in ("S", "W") or found["sign"] not in (None, "+")
    axis = {"N": "y", "S": "y", "E": "x", "W": "x"}.get(letter, "")
    return -degrees if is_negative else degrees, axis


def parse_pair(cell: object, *, longitude_first: bool = False) -> tuple[float, float]:
    """Longitude and latitude from one cell, or NaNs. Compass letters settle the order."""
    text = as_text(cell).strip("()[] ")
    for separator in _SEPARATORS:
        halves = re.split(separator, text, flags=re.IGNORECASE)
        if len(halves) != 2:
            continue
        (first, first_axis), (second, second_axis) = map(parse_angle, halves)
        if math.isnan(first + second) or (first_axis and first_axis == second_axis):
            continue
        if first_axis or second_axis:
            longitude_first = first_axis == "x" or second_axis == "y"
        return (first, second) if longitude_first else (second, first)
    return math.nan, math.nan

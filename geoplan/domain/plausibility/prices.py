"""Compares a study's prices with each other, so that no check depends on the currency.

Each price is usual at some exchange rates to the money of the declared ranges. A price is in doubt
if it fits none of the rates on which most of the others agree, and either a mistake of unit
explains that, or it lies twice as far out and at least two others agree.
"""

from collections.abc import Iterator, Sequence
from math import sqrt
from operator import attrgetter
from statistics import median, median_low
from typing import NamedTuple

from geoplan.domain.plausibility.check import Size, by_range, sizes
from geoplan.domain.plausibility.wording import corrections, given
from geoplan.study.ranges import Figure, Range

# A price must miss the others' level by this factor, since every range is a judgement.
_MARGIN = 2
_MANY = 4
_APART = 25
# A range whose ends differ by more than this factor has no meaningful middle.
_OPEN = 1e5


class _Level(NamedTuple):
    """The exchange rates at which a key's price would be usual."""

    key: str
    low: float
    high: float


class _Rates(NamedTuple):
    """The exchange rates that a study's other prices allow, with a margin."""

    low: float
    high: float
    keys: list[str]
    """Of the prices that agree on them."""


def out_of_line(figures: Sequence[Figure]) -> Iterator[dict[str, str]]:
    """For each declared range of prices, a warning for each of its keys that is in doubt."""
    measured = {
        range_: found
        for range_, group in by_range(figures, "price").items()
        if (found := [own for figure in group if (own := sizes(figure, range_))])
    }
    levels = {range_: _level(range_, found) for range_, found in measured.items()}
    for range_, found in measured.items():
        others, warnings = [level for one, level in levels.items() if one is not range_], {}
        known: dict[_Level | None, _Rates | None] = {}
        for own in found:
            siblings = [one for one in found if one is not own]
            if (level := _level(range_, siblings) if siblings else None) not in known:
                known[level] = _rates([*others, level] if level else others)
            rates = known[level]
            if rates and (faults := [f for one in own if (f := _fault(one, range_, rates))]):
                warnings[own[0].figure.key] = faults[0]
            elif fault := _apart(own[0], [one[0] for one in siblings], range_):
                warnings[own[0].figure.key] = fault
        yield warnings


def _apart(found: Size, siblings: Sequence[Size], range_: Range) -> str:
    """In a catalogue of many like prices, one that is far from all the others is in doubt."""
    if len(siblings) <= _MANY:
        return ""
    least, most = min(siblings, key=attrgetter("size")), max(siblings, key=attrgetter("size"))
    if least.size / _APART <= found.size <= most.size * _APART:
        return ""
    side, nearest = ("high", most) if found.size > most.size else ("low", least)
    remedy = corrections(found, range_, least.size / _MARGIN, most.size * _MARGIN)
    fault = f"is far too {side} beside {nearest.figure.key} and the other prices of its kind"
    return f"{given(found)} {fault}. {remedy or range_.advice}."


def _level(range_: Range, found: Sequence[list[Size]]) -> _Level:
    size, key = median_low((own[0].size, own[0].figure.key) for own in found)
    return _Level(key, size / range_.high, size / range_.low)


def _rates(levels: Sequence[_Level]) -> _Rates | None:
    if not levels:
        return None
    groups = [[one for one in levels if one.low <= start.low <= one.high] for start in levels]
    most = max(map(len, groups))
    agreed = [group for group in groups if len(group) == most]
    low = min(max(one.low for one in group) for group in agreed)
    high = max(min(one.high for one in group) for group in agreed)
    # Many prices are unlikely all to lie at one end of their ranges, so they narrow the rates.
    middles = [sqrt(one.low * one.high) for one in agreed[0] if one.high < _OPEN * one.low]
    if len(middles) >= _MANY:
        middle, spread = min(max(median(middles), low), high), 1 + _MANY / len(middles)
        low, high = max(low, middle / spread), min(high, middle * spread)
    return _Rates(low / _MARGIN, high * _MARGIN, [one.key for one in agreed[0]])


def _fault(found: Size, range_: Range, rates: _Rates) -> str:
    low, high = range_.low * rates.low, range_.high * rates.high
    if low <= found.size <= high:
        return ""
    remedy = corrections(found, range_, low, high)
    if not remedy and len(rates.keys) > 1 and not low / _MARGIN <= found.size <= high * _MARGIN:
        remedy = "Check its unit, and that all prices are in one currency"
    side, beside = "high" if found.size > high else "low", " and ".join(rates.keys[:2])
    return remedy and f"{given(found)} is far too {side} beside {beside}. {remedy}."

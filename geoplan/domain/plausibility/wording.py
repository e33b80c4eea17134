"""The words of a unit check's warning."""

import re
from collections.abc import Mapping

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.plausibility.check import Size
from geoplan.study.ranges import Range
from geoplan.study.units import MISTAKES, POINT
from gisdata.errors import listing

_MOST_OFFERS = 2


def given(found: Size) -> str:
    column = f" in '{found.figure.column}'" if found.figure.column else ""
    return f"{found.figure.key} = {shown(found.value)}{column}"


def out_of_range(found: Size, range_: Range) -> str:
    side, limit = ("above", range_.high) if found.size > range_.high else ("below", range_.low)
    says = range_.says or f"{{given}} is {side} the usual limit of {{limit}}"
    fault = says.format(
        given=given(found),
        key=found.figure.key,
        name=".".join(found.figure.names),
        value=shown(found.value, 7 if found.figure.table else 4),
        total=shown(found.figure.total, 4),
        limit=shown(limit * abs(found.value) / found.size, 4),
        ratio=shown(found.size, 3),
        percent=shown(100 * found.size, 3),
    )
    in_all = "{total}" in says and bool(found.figure.column or found.figure.count > 1)
    remedy = corrections(found, range_, range_.low, range_.high, as_factor=in_all)
    return f"{fault}. {remedy or range_.advice}."


def corrections(
    found: Size, range_: Range, low: float, high: float, *, as_factor: bool = False
) -> str:
    """The mistakes of unit that would bring the figure between `low` and `high`, if any."""
    offers = []
    for mistake in MISTAKES[range_.unit]:
        factor = mistake[1] * found.converted
        if mistake == POINT and (abs(found.value) < 1 or found.converted != 1):
            continue
        if low <= found.size * factor <= high:
            change = f"write {shown(found.value * factor, 6, '_')}"
            if as_factor or found.figure.column:
                verb, by = ("multiply", factor) if factor > 1 else ("divide", 1 / factor)
                change = f"{verb} it by {shown(by, 4)}"
            offers.append(f"{mistake[0]}, {change}")
    return f"If it is {'; if '.join(offers[:_MOST_OFFERS])}" if offers else ""


def warn(warnings: Mapping[str, str], monitor: Monitor) -> list[str]:
    """Give one warning for all the keys that the study has not accepted, and return those."""
    keys = [key for key, warning in warnings.items() if not monitor.accepts(warning)]
    if keys:
        warning = warnings[keys[0]]
        likewise = f" Likewise {listing(keys[1:], 3)}." if keys[1:] else ""
        # The key, or else the words before the first figure.
        start = keys[0] if warning.startswith(keys[0]) else re.split(r",| \d", warning)[0]
        monitor.warn(
            f'{warning}{likewise} If it is right, add "{start}" to accept_warnings.', serious=True
        )
    return keys


def shown(value: float, digits: int = 7, separator: str = ",") -> str:
    """Without an exponent. With `_` between the thousands, it is valid TOML."""
    text = np.format_float_positional(float(f"{value:.{digits}g}"), trim="-")
    whole, point, fraction = text.partition(".")
    return (f"{int(whole):{separator}}" if abs(value) >= 1000 else whole) + point + fraction

"""Applies the checks to a study and to its result, and words the warnings."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.domain.plausibility.chains import CHAIN_PRICES, CHAIN_QUANTITIES
from geoplan.domain.plausibility.check import Check, Figure, flatten
from geoplan.domain.plausibility.prices import PRICES
from geoplan.domain.plausibility.quantities import QUANTITIES, RESULTS
from geoplan.study.schema import Study
from gisdata.errors import listing

# A price must miss the others' level by this factor, since every range is a judgement.
_MARGIN = 2
_MOST_SLIPS = 2
_IN_A_SET = re.compile(r"(futures|phases)\.[^.]+\.set\.")

Doubts = dict[str, str]
"""A warning for each key in doubt."""


class _Level(NamedTuple):
    """The exchange rates, to the money of `PRICES`, at which a key's price would be usual."""

    key: str
    low: float
    high: float


def accepting(entries: Sequence[str]) -> Callable[[str], bool]:
    """Whether a warning starts with one of the entries, as whole words. `*` is any text."""
    starts = [".*".join(map(re.escape, one.strip().split("*"))) for one in entries if one.strip()]
    return lambda warning: any(re.match(rf"{start}(?!\w)", warning) for start in starts)


def check_inputs(
    study: Study,
    totals: Mapping[str, float],
    monitor: Monitor,
    variants: Mapping[str, Study] | None = None,
) -> None:
    """`variants` are as `Model.variants` gives them. Only what each one changes is judged again."""

    def figures_of(one: Study) -> dict[str, Any]:
        own = {key: value for key, value in flatten(one).items() if not _IN_A_SET.match(key)}
        return own | flatten(dict(totals), "total")

    written, own, judged = flatten(study), figures_of(study), set[str]()
    _screen(own, {key: key for key in own}, monitor)
    for name, variant in (variants or {}).items():
        figures, tables, places = figures_of(variant), name.split(" and "), {}
        for key in (key for key, value in figures.items() if value != own.get(key)):
            # The last table that sets a key has the say.
            given = [f"{table}.{key}" for table in tables if f"{table}.{key}" in written]
            if (place := given[-1] if given else f"{tables[-1]}.{key}") not in judged:
                places[key] = place
        judged.update(places.values())
        if places:
            _screen(figures, places, monitor)


def _screen(figures: Mapping[str, Any], places: Mapping[str, str], monitor: Monitor) -> None:
    """Warns of the keys in `places`, each under the key by which the study file gives it."""

    def warn(doubts: Doubts) -> list[str]:
        """Gives the keys that stay in doubt."""
        own = {key: places[key] for key in doubts if key in places}
        warned = _warn({at: doubts[key].replace(key, at, 1) for key, at in own.items()}, monitor)
        return [key for key in doubts if key not in own or own[key] in warned]

    figures = dict(figures)
    for check in (*QUANTITIES, *CHAIN_QUANTITIES):
        # A figure in doubt is no yardstick for others, so that one slip draws one warning.
        for key in warn(_out_of_range(check, figures)):
            del figures[key]
    prices = (*PRICES, *CHAIN_PRICES)
    measured = [(check, found) for check in prices if (found := list(check.measure(figures)))]
    levels = [_level(check, found) for check, found in measured]
    for i, (check, found) in enumerate(measured):
        warn(dict(_out_of_line(check, found, levels[:i] + levels[i + 1 :])))


def check_result(result: Result, monitor: Monitor) -> None:
    summary = {key: value for key, value in result.summary.items() if key != "study"}
    figures = flatten(result.study) | flatten(summary | _mean_distances(result), "result")
    for check in RESULTS:
        _warn(_out_of_range(check, figures), monitor)


def _mean_distances(result: Result) -> dict[str, float]:
    frames, means = result.layers | result.tables, {}
    for name, amount in (("flows", "tonnes"), ("depot_flows", "tonnes"), ("deliveries", "mw")):
        frame = frames.get(name)
        if frame is not None and {"km", amount} <= set(frame) and frame[amount].sum() > 0:
            means[f"{name}_km"] = float((frame["km"] * frame[amount]).sum() / frame[amount].sum())
    return means


def _out_of_range(check: Check, figures: Mapping[str, Any]) -> Doubts:
    doubts = {}
    for figure, size in check.measure(figures):
        if not check.low <= size <= check.high:
            says = check.says or (
                f"{{key}} = {{value}} is above the usual limit of {_shown(check.high)}"
                if size > check.high
                else f"{{key}} = {{value}} is below the usual limit of {_shown(check.low)}"
            )
            doubt = says.format(
                key=figure.key,
                value=_shown(figure.value),
                ratio=_shown(size, 3),
                percent=_shown(100 * size, 3),
            )
            remedy = _remedy(figure, size, check, check.low, check.high)
            doubts[figure.key] = f"{doubt}. {remedy or check.advice}."
    return doubts


def _level(check: Check, found: Sequence[tuple[Figure, float]]) -> _Level:
    size, key = median_low((size, figure.key) for figure, size in found)
    return _Level(key, size / check.high, size / check.low)


def _out_of_line(
    check: Check, found: Sequence[tuple[Figure, float]], others: list[_Level]
) -> Iterator[tuple[str, str]]:
    """Prices that are usual at none of the exchange rates on which most other prices agree."""
    for figure, size in found:
        siblings = [pair for pair in found if pair[0] is not figure]
        agreed = _agreed(others + ([_level(check, siblings)] if siblings else []))
        if not agreed:
            continue
        low = check.low * min(max(one.low for one in group) for group in agreed) / _MARGIN
        high = check.high * max(min(one.high for one in group) for group in agreed) * _MARGIN
        if low <= size <= high:
            continue
        remedy = _remedy(figure, size, check, low, high)
        if not remedy and len(agreed[0]) > 1 and not low / _MARGIN <= size <= high * _MARGIN:
            remedy = "Check its unit, and that all prices are in one currency"
        if remedy:
            beside = " and ".join(one.key for one in agreed[0][:2])
            doubt = f"is far too {'high' if size > high else 'low'} beside {beside}"
            yield figure.key, f"{figure.key} = {_shown(figure.value)} {doubt}. {remedy}."


def _agreed(levels: Sequence[_Level]) -> list[list[_Level]]:
    """The largest groups of levels that have an exchange rate in common."""
    groups = [[one for one in levels if one.low <= start.low <= one.high] for start in levels]
    return [group for group in groups if len(group) == max(map(len, groups))]


def _remedy(figure: Figure, size: float, check: Check, low: float, high: float) -> str:
    offers = [
        f"{words}, write {_shown(figure.value * factor, 6, '_')}"
        for words, factor in check.slips
        if low <= size * factor <= high
    ]
    return f"If it is {'; if '.join(offers[:_MOST_SLIPS])}" if offers else ""


def _warn(doubts: Doubts, monitor: Monitor) -> list[str]:
    """One warning for all that the study has not accepted. Gives their keys."""
    keys = [key for key, warning in doubts.items() if not monitor.accepts(warning)]
    if keys:
        warning = doubts[keys[0]]
        likewise = f" Likewise {listing(keys[1:], 3)}." if keys[1:] else ""
        # The key, or else the words before the first figure.
        start = keys[0] if warning.startswith(keys[0]) else re.split(r",| \d", warning)[0]
        monitor.warn(
            f'{warning}{likewise} If it is right, add "{start}" to accept_warnings.', serious=True
        )
    return keys


def _shown(value: float, digits: int = 7, separator: str = ",") -> str:
    """Without an exponent. With `_` between the thousands, it is valid TOML."""
    text = np.format_float_positional(float(f"{value:.{digits}g}"), trim="-")
    whole, point, fraction = text.partition(".")
    return (f"{int(whole):{separator}}" if abs(value) >= 1000 else whole) + point + fraction

"""Applies the declared ranges to a study, and to each variant that a future or a phase makes."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.plausibility.check import Size, by_range, figures_of, flatten, sizes
from geoplan.domain.plausibility.prices import out_of_line
from geoplan.domain.plausibility.wording import given, out_of_range, shown, warn
from geoplan.study.ranges import Figure, Range
from geoplan.study.schema import Study
from geoplan.study.units import DIMENSIONS

# No future or phase changes a figure by this factor, but a wrong unit does.
_GREATEST_CHANGE = 300

Figures = dict[str, Figure]
Report = Callable[[dict[str, str]], list[str]]
"""Takes a warning for each of some keys, and returns the keys that stay in doubt."""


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
    """Check the keys, and the columns that the monitor has recorded.

    `variants` are as `Model.variants` gives them. Only what each one changes is judged again.
    """
    sound = figures_of(study, study, totals, monitor.columns)
    own, judged = dict(sound), set[str]()
    _screen(sound, {key: key for key in own}, {}, monitor)
    written = flatten(study) if variants else {}
    for name, variant in (variants or {}).items():
        if variant is study:
            continue
        figures = figures_of(variant, study, totals, monitor.columns)
        tables, places = name.split(" and "), {}
        for key, figure in list(figures.items()):
            if key in own and _as_written(figure) == _as_written(own[key]):
                if key not in sound:
                    del figures[key]
                continue
            # The last table that sets a key has the say.
            found = [f"{table}.{key}" for table in tables if f"{table}.{key}" in written]
            if (place := found[-1] if found else f"{tables[-1]}.{key}") not in judged:
                places[key] = place
        judged.update(places.values())
        if places:
            _screen(figures, places, sound, monitor)


def _as_written(figure: Figure) -> object:
    return figure.column or figure.value


def _screen(figures: Figures, places: Mapping[str, str], base: Figures, monitor: Monitor) -> None:
    """Warn of the keys in `places`, each under the key by which the study file gives it.

    The figures in doubt are removed from `figures`.
    """

    def report(warnings: dict[str, str]) -> list[str]:
        own = {key: places[key] for key in warnings if key in places}
        warned = warn({at: warnings[key].replace(key, at, 1) for key, at in own.items()}, monitor)
        return [key for key in own if own[key] in warned]

    points = [key for key in places if _has_a_point(figures[key], places[key])]
    _remove(figures, report({k: _point(figures[k]) for k in points if _fits_larger(figures, k)}))
    _apply_ranges(figures, report)
    for key in [key for key in places if key in base and key in figures]:
        _remove(figures, report(_great_change(figures[key], base[key])))


def _apply_ranges(figures: Figures, report: Report) -> None:
    """A figure in doubt is not compared with others, so that one mistake draws one warning."""
    for range_, group in by_range(list(figures.values()), "usual").items():
        _remove(figures, report(_outside(range_, group, figures)))
    totals_first = sorted(figures.values(), key=lambda one: not one.key.startswith("total."))
    for range_, group in by_range(totals_first, "ratio").items():
        if keys := report(_outside(range_, group, figures)):
            # A ratio does not tell which side is wrong, and the other side is often a total.
            _remove(figures, [*keys, *(key for key in figures if key.startswith("total."))])
    for warnings in out_of_line(list(figures.values())):
        _remove(figures, report(warnings))


def _remove(figures: Figures, keys: Iterable[str]) -> None:
    for key in keys:
        figures.pop(key, None)


def _outside(range_: Range, group: Sequence[Figure], figures: Figures) -> dict[str, str]:
    return {
        figure.key: out_of_range(found[0], range_)
        for figure in group
        if figure.key in figures and (found := list(beyond(figure, range_)))
    }


def beyond(figure: Figure, range_: Range) -> Iterator[Size]:
    return (one for one in sizes(figure, range_) if not range_.low <= one.size <= range_.high)


def _has_a_point(figure: Figure, place: str) -> bool:
    return not figure.column and figure.base._points.get(place) == figure.value


def _fits_larger(figures: Figures, key: str) -> bool:
    """Whether a thousand times the figure would draw no warning."""
    if {DIMENSIONS[one.unit] for one in figures[key].ranges} <= {"dimensionless", "position"}:
        return False
    trial: Figures = {}
    trial.update({name: replace(one, others=trial) for name, one in figures.items()})
    trial[key] = replace(trial[key], value=1000 * trial[key].value)
    _apply_ranges(trial, list)
    return key in trial


def _point(figure: Figure) -> str:
    return (
        f"{figure.key} = {figure.value:.3f} is read as {shown(figure.value)}, but its point may "
        f"separate thousands. If so, write {shown(1000 * figure.value, separator='_')}; if not, "
        f"write {shown(figure.value)}."
    )


def _great_change(figure: Figure, base: Figure) -> dict[str, str]:
    now, before = _typical(figure), _typical(base)
    if not (now and before) or 1 / _GREATEST_CHANGE < abs(now / before) < _GREATEST_CHANGE:
        return {}
    fault = f"is {shown(abs(now / before), 3)} times the study's own figure"
    return {figure.key: f"{given(Size(figure, now, now, 1))} {fault}. Check its unit."}


def _typical(figure: Figure) -> float:
    """A column's median cell, of those that are not zero or empty."""
    values = np.atleast_1d(figure.value)
    values = np.sort(values[np.isfinite(values) & (values != 0)])
    return float(values[len(values) // 2]) if len(values) else 0.0

"""The figures of a study, and their sizes as a declared range measures them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from geoplan.study.ranges import Figure, Range, declared
from geoplan.study.schema import Study
from gisdata.geodesy import Floats

# Cells that are this many times smaller than all the others are probably in another unit.
_GAP = 100

Columns = Mapping[tuple[str, float | str], list[Floats]]
"""What the layers gave, by a key and its value. See `Monitor.record`."""


class Size(NamedTuple):
    """A figure, or one cell of its column, as a range measures it."""

    figure: Figure
    value: float
    size: float
    converted: float
    """How many of the key's own unit make one of the range's."""


def figures_of(
    study: Study, base: Study, totals: Mapping[str, float], columns: Columns
) -> dict[str, Figure]:
    """Each number and column of a key that declares a range, and then the model's totals."""
    figures: dict[str, Figure] = {}
    shared: dict[str, Any] = {"study": study, "base": base, "others": figures}
    for prefix, table in _sections(study, ""):
        for name, ranges in _declarations(type(table)).items():
            for names, value in _leaves(getattr(table, name)):
                key = ".".join([prefix + name, *names])
                # The twelve months of a price are all read under the price's own key.
                parts = columns.get((key, value), columns.get((prefix + name, value)))
                cells = np.concatenate(parts) if parts else None
                own: dict[str, Any] = {"value": cells, "column": value}
                if not isinstance(value, str):
                    own = {"value": float(value), "count": 1 if cells is None else len(cells)}
                if own["value"] is not None:
                    place: dict[str, Any] = {"table": table, "prefix": prefix, "names": names}
                    figures[key] = Figure(key=key, ranges=ranges, **own, **place, **shared)
    for name, total in totals.items():
        kind, *parts_of = name.split(".", 1)
        key, ranges = f"total.{name}", study.TOTALS.get(f"{kind}.*" if parts_of else kind, ())
        figures[key] = Figure(key=key, value=total, ranges=ranges, names=(*parts_of,), **shared)
    return figures


@cache
def _declarations(schema: type[BaseModel]) -> dict[str, tuple[Range, ...]]:
    return {name: own for name, field in schema.model_fields.items() if (own := declared(field))}


def _sections(value: BaseModel | dict[str, Any], prefix: str) -> Iterator[tuple[str, BaseModel]]:
    if isinstance(value, BaseModel):
        yield prefix, value
    for name, inner in (value if isinstance(value, dict) else vars(value)).items():
        if isinstance(inner, BaseModel | dict):
            yield from _sections(inner, f"{prefix}{name}.")


def _leaves(value: object) -> Iterator[tuple[tuple[str, ...], float | str]]:
    if isinstance(value, int | float | str):
        yield from () if isinstance(value, bool) else [((), value)]
    elif isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from (((str(name), *names), leaf) for names, leaf in _leaves(inner))


def sizes(figure: Figure, range_: Range) -> list[Size]:
    """What is compared with the range. It is empty for zero, and where the range does not apply.

    A column gives its median cell first, then its largest, and then perhaps its smallest. A few
    small cells are natural in most columns, unless the range is narrow or they stand far apart.
    """
    if not figure.column and not figure.value:
        return []
    with np.errstate(all="ignore"):
        try:
            converted = range_.convert(figure) if range_.convert else 1.0
            divisor = converted and converted * (range_.per(figure) if range_.per else 1.0)
        except (KeyError, ZeroDivisionError):
            return []
        if not (figure.column or isinstance(divisor, np.ndarray)):
            size = abs(figure.value / divisor) if divisor else 0
            return [Size(figure, figure.value, size, converted)] if 0 < size < inf else []
        values, found = np.broadcast_arrays(
            np.atleast_1d(figure.value), np.abs(np.divide(figure.value, divisor))
        )
    rows = np.flatnonzero(np.isfinite(found) & (found > 0))
    if not len(rows):
        return []
    rows = rows[np.argsort(found[rows])]
    middle = (len(rows) - 1) // 2
    lower = found[rows[: middle + 1]]
    with_smallest = range_.high < _GAP * range_.low or (lower[1:] > _GAP * lower[:-1]).any()
    with_smallest &= range_.kind != "price"  # a nominal rent, or a source that is nearly free
    chosen = dict.fromkeys(rows[[middle, -1, 0] if with_smallest else [middle, -1]])
    return [Size(figure, float(values[row]), float(found[row]), converted) for row in chosen]


def by_range(figures: Sequence[Figure], kind: str) -> dict[Range, list[Figure]]:
    """The figures that share each declaration of this kind."""
    groups: dict[Range, list[Figure]] = {}
    for figure in figures:
        for range_ in (one for one in figure.ranges if one.kind == kind):
            groups.setdefault(range_, []).append(figure)
    return groups


def flatten(value: object, key: str = "") -> dict[str, Any]:
    """The numbers and texts of nested tables, by dotted key. Lists count from 1."""
    if isinstance(value, int | float | str):
        return {} if isinstance(value, bool) else {key: value}
    parts: Any = ()
    if isinstance(value, BaseModel):
        parts = [(name, inner) for name, inner in value if name != "filter"]
    elif isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
    prefix = f"{key}." if key else ""
    return {k: v for name, inner in parts for k, v in flatten(inner, f"{prefix}{name}").items()}

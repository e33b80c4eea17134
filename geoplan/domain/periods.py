"""The months and seasons of a year, and the phases of a horizon."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from gisdata.errors import listing
from gisdata.geodesy import Floats
from gisdata.reading.names import month_number

DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
ALL_MONTHS = range(1, 13)


def _months(value: object) -> list[int]:
    given = value if isinstance(value, list) else [value]
    try:
        months = [month_number(str(month)) for month in given]
    except ValueError:
        months = []
    if not months:
        raise ValueError(f'{value!r} is not a list of months. List each one, as in ["Dec", "Jan"]')
    return list(dict.fromkeys(months))


def _seasons(value: object) -> str | dict[str, list[int]]:
    if value == "months":
        return "months"
    if not isinstance(value, dict) or not value:
        raise ValueError(
            f'{value!r} gives no seasons. Write "months", or a table such as '
            "{ wet = [11, 12, 1, 2, 3], dry = [4, 5, 6, 7, 8, 9, 10] }"
        )
    seasons = {str(name): _months(months) for name, months in value.items()}
    _check_cover(seasons)
    _check_order(seasons)
    return seasons


def _check_cover(seasons: Mapping[str, list[int]]) -> None:
    times, faults = Counter(month for months in seasons.values() for month in months), []
    if missing := [month for month in ALL_MONTHS if not times[month]]:
        faults.append(f"no season has {month_names(missing)}")
    for month in (month for month in ALL_MONTHS if times[month] > 1):
        owners = " and ".join(name for name, months in seasons.items() if month in months)
        faults.append(f"{month_names([month])} is in {owners}")
    if faults:
        raise ValueError(f"{'; '.join(faults)}. Put each of the twelve months in one season")


def _check_order(seasons: Mapping[str, list[int]]) -> None:
    year = [(name, month) for name, months in seasons.items() for month in months]
    for (earlier, before), (name, month) in pairwise(year):
        if month == before % 12 + 1:
            continue
        step = f"{month_names([month])} follows {month_names([before])}"
        if name == earlier:
            raise ValueError(f"in {name}, {step}. Give each season consecutive months, in order")
        raise ValueError(
            f"from {earlier} to {name}, {step}. List the seasons in the order in which they come"
        )


Months = Annotated[list[int], PlainValidator(_months)]
"""Months by name or number, as 1 to 12."""
Seasons = Annotated[Literal["months"] | dict[str, list[int]], PlainValidator(_seasons)]
"""Named runs of months, in order, that cover the year once; or each month alone."""


def month_names(months: Iterable[int]) -> str:
    return listing((f"{MONTH_NAMES[month - 1]} ({month})" for month in months), 12)


def named_seasons(seasons: str | Mapping[str, list[int]] | None) -> dict[str, list[int]]:
    """The months of each season. Without seasons, the year is one that has no name."""
    if isinstance(seasons, str):
        return {name: [month] for month, name in enumerate(MONTH_NAMES, start=1)}
    return dict(seasons or {"": list(ALL_MONTHS)})


def season_shares(seasons: Mapping[str, list[int]], rates: Sequence[float] | None = None) -> Floats:
    """Each season's share of a year's amount that comes at these twelve daily rates, or evenly."""
    amounts = DAYS * np.array([1.0] * 12 if rates is None else rates)
    totals = [amounts[np.array(months) - 1].sum() for months in seasons.values()]
    return np.asarray(np.array(totals) / amounts.sum())


def phase_weights(starts: Sequence[int], last_years: int, rate: float) -> Floats:
    """The sum of the discount factors of each phase's years, the very first year's being 1."""
    edges = np.array([*starts, starts[-1] + last_years]) - starts[0]
    factors = (1.0 + rate) ** -np.arange(edges[-1])
    return np.add.reduceat(factors, edges[:-1])

"""When each row of a table of readings was taken."""

import re

import numpy as np
import pandas as pd

from geoplan.domain.periods import DAYS, MONTH_NAMES
from geoplan.trigen.formulation.demand import BY_MONTH, HOURS, Timeline
from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.layers import Layer
from gisdata.reading.names import month_number

_DATE = r"^\s*(\d{4}|\d\d?)[-/.](\d\d?)(?:[-/.](\d+))?(?:[\sT,]\s*(?:(\d\d?)[:.](\d\d))?(.*))?$"
_NAMED_MONTH = re.compile(r"(\d\d?)[-/. ]+([^\W\d]+)[-/., ]+(\d.*)")
_DATE_COLUMNS = ("date", "datetime", "timestamp", "time")
_FIRST_DAYS = np.cumsum(DAYS + (np.arange(12) == 1)) - DAYS - (np.arange(12) == 1)
_HOURS_OF_A_YEAR = {8760: HOURS, 8784: HOURS + 24 * (np.arange(12) == 1)}


def read_timeline(
    layer: Layer, key: str, month: str | None, date: str | None
) -> tuple[Timeline, Ints, Floats | None]:
    """The readings, the rows in the order of time, and the hour of each where the table tells it.

    `month` and `date` are the columns that the study's table `key` names.
    """
    if month and date:
        raise InputError(Problem(key, "both month and date are given", "Keep one of them"))
    if not month and not date:
        if layer.has("month"):
            month = "month"
        else:
            date = next((name for name in _DATE_COLUMNS if _holds_dates(layer, name, key)), None)
    rows = np.arange(len(layer))
    if date:
        months, hours = _parse_dates(layer, date, f"{key}.date")
        check_whole_year(months, layer.source)
        rows = np.argsort(hours, kind="stable")
        return Timeline(months[rows], _step_hours(hours)), rows, hours[rows]
    if month:
        months = layer.months(month, key=f"{key}.month") - 1
    elif len(layer) in _HOURS_OF_A_YEAR:
        months = np.repeat(np.arange(12), _HOURS_OF_A_YEAR[len(layer)].astype(np.intp))
    else:
        fault = "has no column of months or dates, and is not the 8,760 hours of a year"
        raise InputError(Problem(layer.source, fault, f"Name one in {key}.month or {key}.date"))
    return timeline_of(months), rows, None


def month_names(months: Flags) -> str:
    return listing((MONTH_NAMES[month] for month in np.flatnonzero(months)), 12)


def check_whole_year(months: Ints, source: str) -> None:
    if (absent := np.bincount(months, minlength=12) == 0).any():
        fault = f"has no reading for {month_names(absent)}"
        raise InputError(Problem(source, fault, "Give a whole year"))


def timeline_of(months: Ints) -> Timeline:
    """For readings in the order of time, of which only the months are known."""
    runs = np.diff(np.flatnonzero(np.diff(months, prepend=-1, append=-1)))
    per_day = float(np.median(runs)) / 31
    return Timeline(months, 24 / round(per_day) if per_day > 0.5 else BY_MONTH.step_hours)


def _holds_dates(layer: Layer, column: str, key: str) -> bool:
    """A column `time` may only count the hours."""
    if not layer.has(column):
        return False
    return column == "date" or bool(re.match(_DATE, _in_figures(layer.texts(column, key=key)[0])))


def _in_figures(date: str) -> str:
    """`31 Jan 2024` as `31-1-2024`."""
    found = _NAMED_MONTH.match(date)
    if not found:
        return date
    try:
        return f"{found[1]}-{month_number(found[2])}-{found[3]}"
    except ValueError:
        return date


def _step_hours(hours: Floats) -> float:
    """Where dates have no times, the rows of a day share it evenly."""
    times, repeats = np.unique(hours, return_counts=True)
    step = float(np.median(np.diff(times)))
    return step / float(np.median(repeats)) if step == 24 else step


def _parse_dates(layer: Layer, column: str, key: str) -> tuple[Ints, Floats]:
    """Each row's month from 0, and its hour on a calendar of leap years."""
    texts = pd.Series(layer.texts(column, key=key))
    parts = texts.map(_in_figures).str.extract(_DATE)
    if len(bad := np.flatnonzero(parts[0].isna())):
        fault = f"'{texts[bad[0]]}' is not a date"
        raise InputError(Problem(layer.place(int(bad[0]), column), fault, "Write it as 2024-01-31"))
    first, second, third, hour, minute = parts.iloc[:, :5].fillna("0").to_numpy(dtype=np.intp).T
    is_month = [set(part) == set(range(1, 13)) for part in (first, second)]
    if first.min() > 31 and second.min() >= 1 and second.max() <= 12:
        year, month, day = first, second, third
    elif sum(is_month) != 1:
        fault = "the dates do not show which part is the month, or miss some months"
        place = f"{layer.source}, column '{column}'"
        raise InputError(Problem(place, fault, "Give a whole year, written as 2024-01-31"))
    elif is_month[0]:
        month, day, year = first, second, third
    elif third.max() <= 31 and len(set(third)) > len(set(first)):
        year, month, day = first, second, third
    else:
        day, month, year = first, second, third
    half = parts[5].fillna("").str.extract(r"(?i)\b([ap])\.?m\b")[0].str.lower()
    hour = np.where(half.notna(), hour % 12 + 12 * (half == "p").to_numpy(dtype=bool), hour)
    return month - 1, (year * 366 + _FIRST_DAYS[month - 1] + day) * 24 + hour + minute / 60

"""Air temperatures from an EPW file or a table."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.study.layers import open_layer
from geoplan.study.schema import source_name
from geoplan.trigen.formulation.operation import MONTHS
from geoplan.trigen.schema.demand import Weather
from gisdata.errors import InputError, Problem, Problems, listing
from gisdata.geodesy import Floats, Ints
from gisdata.layers import Layer
from gisdata.reading.months import month_number
from gisdata.reading.text import read_text

_COLDEST_C, _HOTTEST_C = -70.0, 60.0
_EPW_HEADER_LINES = 8
_EPW_MONTH, _EPW_DRY_BULB, _EPW_MISSING = 1, 6, 99.9
_TABLE_KEYS = {"layer", "filter", "x", "y", "crs", "decimal", "temperature_c", "month", "date"}


def read_weather(weather: Weather, monitor: Monitor) -> tuple[Ints, Floats]:
    """The month, from 0, and the temperature of each reading."""
    if isinstance(weather.path, Path) and weather.path.suffix.lower() == ".epw":
        months, celsius = _read_epw(weather, monitor)
    else:
        months, celsius = _read_table(weather, monitor)
    if absent := [name for number, name in enumerate(MONTHS, 1) if number not in months]:
        fault = f"has no temperature for {listing(absent, 12)}"
        raise InputError(Problem(source_name(weather.path), fault, "Give a whole year"))
    monitor.note(
        f"weather: {len(celsius):,} readings from {celsius.min():.1f} to {celsius.max():.1f} °C"
    )
    return months - 1, celsius


def _read_epw(weather: Weather, monitor: Monitor) -> tuple[Ints, Floats]:
    if unused := sorted(_TABLE_KEYS & weather.changed_keys()):
        place = f"demand.weather.{unused[0]}"
        raise InputError(Problem(place, "an EPW file has no use for this key", "Remove it"))
    lines = read_text(weather.path, weather.encoding, warn=monitor.warn).splitlines()
    if not lines or not lines[0].upper().startswith("LOCATION"):
        fault = "is not an EPW file, whose first word is LOCATION"
        raise InputError(Problem(str(weather.path), fault, "Give the file as it was published"))
    months, readings, missing = [], [], 0
    rows = csv.reader(lines[_EPW_HEADER_LINES:], quoting=csv.QUOTE_NONE)
    for number, row in enumerate(rows, _EPW_HEADER_LINES + 1):
        if not "".join(row).strip():
            continue
        try:
            month, celsius = month_number(row[_EPW_MONTH]), float(row[_EPW_DRY_BULB])
        except (ValueError, IndexError):
            month, celsius = 0, np.nan
        if celsius == _EPW_MISSING:
            missing += 1
        elif _COLDEST_C <= celsius <= _HOTTEST_C:
            months.append(month)
            readings.append(celsius)
        else:
            fault = "does not hold a month in field 2 and a temperature in °C in field 7"
            raise InputError(Problem(f"{weather.path}, line {number}", fault, "Mend the line"))
    if missing:
        monitor.warn(
            f"{weather.path} marks {missing:,} temperatures as missing. "
            "Each month's other hours stand for them."
        )
    return np.array(months, dtype=np.intp), np.array(readings)


def _read_table(weather: Weather, monitor: Monitor) -> tuple[Ints, Floats]:
    layer, problems = open_layer("demand.weather", weather, monitor), Problems()
    with problems.gather():
        key = "demand.weather.temperature_c"
        celsius = layer.numbers(
            weather.temperature_c, key=key, minimum=_COLDEST_C, maximum=_HOTTEST_C
        )
    with problems.gather():
        if weather.month and weather.date:
            problems.add("demand.weather", "both month and date are given", "Keep one of them")
        elif weather.month or (layer.has("month") and not weather.date):
            months = layer.months(weather.month or "month", key="demand.weather.month")
        else:
            months = _months_of_dates(layer, weather.date or "date")
    problems.raise_any()
    return months, celsius


def _months_of_dates(layer: Layer, column: str) -> Ints:
    """Dates start with the year, or else the month is the part that runs through 1 to 12."""
    texts = pd.Series(layer.texts(column, key="demand.weather.date"))
    parts = texts.str.extract(r"^\s*(\d{4}|\d\d?)[-/.](\d\d?)(?:[-/.]\d+)?(?:[\sT].*)?$")
    if len(bad := np.flatnonzero(parts[0].isna())):
        fault = f"'{texts[bad[0]]}' is not a date"
        raise InputError(Problem(layer.place(int(bad[0]), column), fault, "Write it as 2024-01-31"))
    numbers = parts.to_numpy(dtype=np.intp).T
    fitting = [part for part in numbers if set(part) == set(range(1, 13))]
    if numbers[0].min() > 31 and numbers[1].min() >= 1 and numbers[1].max() <= 12:
        fitting = [numbers[1]]
    if len(fitting) != 1:
        fault = "the dates do not show which part is the month, or miss some months"
        place = f"{layer.source}, column '{column}'"
        raise InputError(Problem(place, fault, "Give a whole year, written as 2024-01-31"))
    return np.asarray(fitting[0])

"""Air temperatures from an EPW file or a table."""

import csv
from pathlib import Path

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.study.layers import open_layer, quantity
from geoplan.study.schema import source_name
from geoplan.trigen.formulation.demand import Timeline
from geoplan.trigen.inputs.timeline import check_whole_year, read_timeline, timeline_of
from geoplan.trigen.schema.demand import Weather
from gisdata.errors import InputError, Problem, Problems
from gisdata.geodesy import Floats
from gisdata.reading.names import month_number
from gisdata.reading.text import read_text

_COLDEST_C, _HOTTEST_C = -70.0, 60.0
_WARMEST_HOUR, _WIDEST_RANGE_K = 15, 40.0
_EPW_HEADER_LINES = 8
_EPW_MONTH, _EPW_DRY_BULB, _EPW_MISSING = 1, 6, 99.9
_TABLE_KEYS = {
    "daily_range_k",
    "layer",
    "filter",
    "x",
    "y",
    "crs",
    "decimal",
    "temperature_c",
    "month",
    "date",
}


def read_weather(weather: Weather, monitor: Monitor) -> tuple[Timeline, Floats]:
    """The readings and their temperatures."""
    paths = weather.path if isinstance(weather.path, list) else [weather.path]
    if not any(isinstance(path, Path) and path.suffix.lower() == ".epw" for path in paths):
        timeline, celsius = _read_table(weather, monitor)
    elif len(paths) == 1:
        timeline, celsius = _read_epw(weather, monitor)
    else:
        fault = "an EPW file is a whole year, and cannot be one of a list"
        raise InputError(Problem("demand.weather.path", fault, "Give that file alone"))
    check_whole_year(timeline.month, source_name(weather.path))
    monitor.note(
        f"weather: {len(celsius):,} {timeline.resolution} readings "
        f"from {celsius.min():.1f} to {celsius.max():.1f} °C"
    )
    return timeline, celsius


def _read_epw(weather: Weather, monitor: Monitor) -> tuple[Timeline, Floats]:
    if unused := sorted(_TABLE_KEYS & weather.changed_keys()):
        place = f"demand.weather.{unused[0]}"
        raise InputError(Problem(place, "an EPW file has no use for this key", "Remove it"))
    lines = read_text(weather.path, weather.encoding, warn=monitor.warn).splitlines()
    if not lines or not lines[0].upper().startswith("LOCATION"):
        fault = "is not an EPW file, whose first word is LOCATION"
        raise InputError(Problem(str(weather.path), fault, "Give the file as it was published"))
    months, readings = [], []
    rows = csv.reader(lines[_EPW_HEADER_LINES:], quoting=csv.QUOTE_NONE)
    for number, row in enumerate(rows, _EPW_HEADER_LINES + 1):
        if not "".join(row).strip():
            continue
        try:
            month, celsius = month_number(row[_EPW_MONTH]), float(row[_EPW_DRY_BULB])
        except (ValueError, IndexError):
            month, celsius = 0, np.nan
        if not (_COLDEST_C <= celsius <= _HOTTEST_C or celsius >= _EPW_MISSING):
            fault = "does not hold a month in field 2 and a temperature in °C in field 7"
            raise InputError(Problem(f"{weather.path}, line {number}", fault, "Mend the line"))
        months.append(month - 1)
        readings.append(celsius)
    month_of, is_known = np.array(months, dtype=np.intp), np.array(readings) < _EPW_MISSING
    if not is_known.all():
        monitor.warn(
            f"{weather.path} marks {(~is_known).sum():,} temperatures as missing. "
            "Each month's other hours stand for them."
        )
    check_whole_year(month_of[is_known], str(weather.path))
    timeline = Timeline(month_of[is_known], timeline_of(month_of).step_hours)
    return timeline, np.array(readings)[is_known]


def _read_table(weather: Weather, monitor: Monitor) -> tuple[Timeline, Floats]:
    layer, problems = open_layer("demand.weather", weather, monitor), Problems()
    with problems.gather():
        key = "demand.weather.temperature_c"
        celsius = layer.numbers(
            weather.temperature_c, key=key, minimum=_COLDEST_C, maximum=_HOTTEST_C
        )
    with problems.gather():
        timeline, rows, _ = read_timeline(layer, "demand.weather", weather.month, weather.date)
    with problems.gather():
        key, given = "demand.weather.daily_range_k", weather.daily_range_k or 0.0
        if not isinstance(given, str) and given > _WIDEST_RANGE_K:
            problems.add(key, f"{given:g} is too large", f"Give {_WIDEST_RANGE_K:g} or less")
        range_k = quantity(layer, given, key, monitor, maximum=_WIDEST_RANGE_K)
    problems.raise_any()
    if weather.daily_range_k is None:
        return timeline, celsius[rows]
    if timeline.resolution == "hourly":
        monitor.warn(f"{key} has no effect, since the readings show the hours.")
        return timeline, celsius[rows]
    monitor.note(f"weather: each reading becomes 24 hours that swing by {range_k.mean():.1f} K")
    if timeline.resolution == "monthly":
        monitor.warn(
            "demand.weather holds monthly means, which show no cold spell and no heat wave. The "
            "peaks are too low, and the CHP unit's heat too high. Give daily or hourly readings.",
            serious=True,
        )
    wave = np.cos(2 * np.pi * (np.arange(24) - _WARMEST_HOUR) / 24) / 2
    hourly = celsius[rows, None] + range_k[rows, None] * wave
    return Timeline(np.repeat(timeline.month, 24), 1.0), hourly.ravel()

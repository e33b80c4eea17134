"""Demand from a table of hours, days or months."""

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.study.layers import open_layer
from geoplan.trigen.formulation.demand import (
    HOURS,
    Timeline,
)
from geoplan.trigen.inputs.timeline import check_whole_year, month_names, read_timeline
from geoplan.trigen.schema.demand import DemandTable
from gisdata.errors import InputError, Problem, Problems
from gisdata.geodesy import Floats, Ints
from gisdata.layers import Layer

SERVICES = ("heat", "cooling")
_GAP_SHARE = 0.02
_CLOCK_CHANGE_SHARE = 1 / 4000  # an hour of each year comes twice


def read_demand_table(table: DemandTable, monitor: Monitor) -> tuple[Timeline, Floats]:
    """The readings, and their kilowatts: a row for heat and a row for cooling."""
    layer, problems = open_layer("demand.table", table, monitor), Problems()
    with problems.gather():
        month = table.month if "month" in table.changed_keys() else None
        timeline, rows, times = read_timeline(layer, "demand.table", month, table.date)
        if times is None and timeline.step_hours > 24:
            _check_months(layer, timeline)
        else:
            _check_steps(layer, timeline, rows, times)
            if times is None and (np.bincount(timeline.month) == 24).all():
                monitor.warn(
                    f"{layer.source} has 24 rows a month and no times, so they are read as 24 "
                    "days. If they are the hours of a typical day, its swings are misread, and "
                    "a column in MWh gives 24 times too little. Name a column of times, written as "
                    "2024-01-15 13:00, in demand.table.date.",
                    serious=True,
                )
            _warn_of_gaps(layer, timeline, monitor)
    values, is_mwh = np.zeros((2, len(layer))), [True, True]
    for i, service in enumerate(SERVICES):
        keys = [f"{service}_mwh", f"{service}_kw"]
        if found := [key for key in keys if getattr(table, key)] or list(filter(layer.has, keys)):
            key, is_mwh[i] = found[0], found[0] == keys[0]
            with problems.gather():
                column = getattr(table, key) or key
                values[i] = layer.numbers(column, key=f"demand.table.{key}", minimum=0, empty=0)
        else:
            monitor.warn(
                f"{layer.source} has no column {keys[0]} or {keys[1]}, so the customers take no "
                f"{service}. If they do, name its column in demand.table.{keys[0]} or {keys[1]}."
            )
    if not problems.found and not values.any():
        remedy = "Name a column in demand.table.heat_mwh, heat_kw, cooling_mwh or cooling_kw"
        problems.add(layer.source, "holds no demand", remedy)
    problems.raise_any()
    is_monthly = timeline.step_hours >= HOURS.min()
    hours = HOURS[timeline.month] if is_monthly else np.full(len(rows), timeline.step_hours)
    each = "a month" if is_monthly else f"{timeline.step_hours:g} h"
    monitor.note(f"demand.table: {len(rows):,} rows of {each} each")
    return timeline, values[:, rows] * np.where(np.array(is_mwh)[:, None], 1000 / hours, 1)


def _check_months(layer: Layer, timeline: Timeline) -> None:
    counts, problems = np.bincount(timeline.month, minlength=12), Problems()
    for wrong, fault in ((counts == 0, "has no row for"), (counts > 1, "repeats")):
        if wrong.any():
            problems.add(layer.source, f"{fault} {month_names(wrong)}", "Give each month one row")
    problems.raise_any()


def _check_steps(layer: Layer, timeline: Timeline, rows: Ints, times: Floats | None) -> None:
    """A row's energy means nothing unless its length is certain."""
    check_whole_year(timeline.month, layer.source)
    step, is_timed = timeline.step_hours, times is not None and (times % 24).any()
    if times is not None and (is_timed or step >= 24):
        repeats = rows[1:][np.diff(times) == 0]
        if len(repeats) > len(rows) * _CLOCK_CHANGE_SHARE:
            fault = f"repeats an earlier date, as {len(repeats):,} rows do"
            remedy = "Give each time one row, with the sum of all the customers"
            raise InputError(Problem(layer.place(int(repeats[0])), fault, remedy))
    if not is_timed and step < 24 and round(24 / step) not in (24, 48, 96):
        fault = f"has {24 / step:.0f} rows a day, and no times"
        remedy = "Give each day one row, or name a column of dates and times in demand.table.date"
        raise InputError(Problem(layer.source, fault, remedy))


def _warn_of_gaps(layer: Layer, timeline: Timeline, monitor: Monitor) -> None:
    years = np.bincount(timeline.month) * timeline.step_hours / HOURS
    is_sparse = years < (1 - _GAP_SHARE) * max(1, np.floor(np.median(years)))
    if timeline.step_hours <= 24 and is_sparse.any():
        monitor.warn(
            f"{layer.source} lacks rows in {month_names(is_sparse)}. Each month's other rows stand "
            "for them. If nothing was taken at those times, add them with 0."
        )

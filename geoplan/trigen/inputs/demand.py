"""The customers' demand by month: from a table, or from yearly totals and degree-days."""

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.study.layers import open_layer
from geoplan.trigen.formulation.operation import DAYS, MONTHS, MWH_PER_KW, Demand
from geoplan.trigen.inputs.weather import read_weather
from geoplan.trigen.schema.demand import DemandSection, DemandTable, Weather
from geoplan.trigen.schema.study import TrigenStudy
from gisdata.errors import InputError, Problem, Problems, listing
from gisdata.geodesy import Flags, Floats

_SERVICES = ("heat", "cooling")
_SEASONS = ("heating_months", "cooling_months")


def read_demand(study: TrigenStudy, monitor: Monitor) -> Demand:
    section, two_pipes, problems = study.demand, study.pipeline.pipes == 2, Problems()
    if section.weather:
        mwh, found_kw = _from_weather(section, section.weather, two_pipes, monitor)
    else:
        assert section.table is not None
        mwh, found_kw = _from_table(section.table, monitor), [None, None]
    if two_pipes and (both := _has_both(mwh)).any():
        problems.add(
            "demand",
            f"heating and cooling overlap in {_names(both)}, "
            "and a two-pipe network carries only one at a time",
            "Keep one of them in each month, or set pipeline.pipes = 4",
        )
    peaks_kw = []
    for service, monthly, kw in zip(_SERVICES, mwh, found_kw, strict=True):
        with problems.gather():
            peaks_kw.append(_peak_kw(section, service, monthly, kw, monitor))
    if mwh[1].any() and study.chillers is None:
        problems.add("chillers", "the customers take cooling", "Add this table")
    if mwh[1].any() and study.prices.cooling_per_kwh is None:
        problems.add("prices.cooling_per_kwh", "the customers take cooling", "Add this key")
    if not mwh[1].any() and study.chillers:
        monitor.warn("The customers take no cooling, so no chillers are built.")
    problems.raise_any()
    return Demand(mwh[0], mwh[1], peaks_kw[0], peaks_kw[1])


def _has_both(services: Floats) -> Flags:
    return np.asarray((services > 0).all(axis=0))


def _names(months: Flags) -> str:
    return listing((MONTHS[month] for month in np.flatnonzero(months)), 12)


def _peak_kw(
    section: DemandSection, service: str, mwh: Floats, found_kw: float | None, monitor: Monitor
) -> float:
    key, mean_kw = f"peak_{service}_kw", float((mwh / MWH_PER_KW).max())
    given_kw: float | None = getattr(section, key)
    if given_kw and not mean_kw:
        raise InputError(Problem(f"demand.{key}", f"there is no {service} demand", "Remove it"))
    if given_kw and given_kw < round(mean_kw) - 1:
        fault = f"{given_kw:g} is below the mean load of {MONTHS[(mwh / DAYS).argmax()]}"
        raise InputError(Problem(f"demand.{key}", fault, f"Give at least {mean_kw:,.0f} kW"))
    if mean_kw and given_kw is None and found_kw is None:
        monitor.warn(
            f"The peak of {service} is taken as the highest month's mean, {mean_kw:,.0f} kW. "
            f"The true peak is higher, and needs a larger plant: give demand.{key}."
        )
    peak_kw = max(given_kw or found_kw or 0.0, mean_kw)
    monitor.note(f"demand for {service}: {mwh.sum():,.0f} MWh a year, peak {peak_kw:,.0f} kW")
    return peak_kw


def _from_table(table: DemandTable, monitor: Monitor) -> Floats:
    """Megawatt-hours: a row for heat and a row for cooling."""
    layer, problems = open_layer("demand.table", table, monitor), Problems()
    rows = np.zeros((2, len(layer)))
    with problems.gather():
        months = layer.months(table.month, key="demand.table.month") - 1
        counts = np.bincount(months, minlength=12)
        for wrong, fault in ((counts == 0, "has no row for"), (counts > 1, "repeats")):
            if wrong.any():
                problems.add(layer.source, f"{fault} {_names(wrong)}", "Give each month one row")
    for row, service in zip(rows, _SERVICES, strict=True):
        key = f"{service}_mwh"
        if (column := getattr(table, key)) or layer.has(key):
            with problems.gather():
                row[:] = layer.numbers(column or key, key=f"demand.table.{key}", minimum=0, empty=0)
        else:
            monitor.warn(
                f"{layer.source} has no column {key}, so the customers take no {service}. "
                f"If they do, name its column in demand.table.{key}."
            )
    if not problems.found and not rows.any():
        problems.add(layer.source, "holds no demand", "Give columns heat_mwh and cooling_mwh")
    problems.raise_any()
    return rows[:, np.argsort(months)]


def _from_weather(
    section: DemandSection, weather: Weather, two_pipes: bool, monitor: Monitor
) -> tuple[Floats, list[float | None]]:
    """The yearly totals spread by degree-days, and the peaks if the readings show them."""
    month, celsius = read_weather(weather, monitor)
    totals = np.array([section.heat_mwh_per_year, section.cooling_mwh_per_year])
    degrees = np.maximum([weather.heating_base_c - celsius, celsius - weather.cooling_base_c], 0)
    degree_days = np.array([np.bincount(month, row) for row in degrees]) / np.bincount(month) * DAYS
    seasons = [getattr(weather, key) for key in _SEASONS]
    for row, season, total in zip(degree_days, seasons, totals, strict=True):
        row *= np.isin(np.arange(1, 13), season or range(1, 13)) * (total > 0)
    if two_pipes and not all(seasons):
        _part_seasons(degree_days, [bool(season) for season in seasons], monitor)
    problems = Problems()
    for key, total, row in zip(("heating", "cooling"), totals, degree_days, strict=True):
        if total and not row.any():
            fault = f"the weather gives no {key} degree-days to spread the demand over"
            problems.add(f"demand.weather.{key}_base_c", fault, f"Change it, or {key}_months")
    problems.raise_any()
    mwh_per_degree_day = totals[:, None] / np.maximum(degree_days.sum(axis=1, keepdims=True), 1e-9)
    mwh = degree_days * mwh_per_degree_day
    if np.bincount(month).min() < 14:  # monthly means show no peak
        return mwh, [None, None]
    loads_kw = degrees * (degree_days > 0)[:, month] * mwh_per_degree_day * 1000 / 24
    return mwh, list(np.quantile(loads_kw, weather.peak_confidence, axis=1).tolist())


def _part_seasons(degree_days: Floats, is_given: list[bool], monitor: Monitor) -> None:
    """Leave each month to one service: that whose season is given, or that which needs it more."""
    both = _has_both(degree_days)
    if not both.any():
        return
    shares = degree_days / degree_days.sum(axis=1, keepdims=True)
    heats = np.full(12, is_given[0]) if any(is_given) else shares[0] >= shares[1]
    degree_days[0, both & ~heats] = degree_days[1, both & heats] = 0
    if not any(is_given):
        monitor.warn(
            f"By the weather, heating and cooling overlap in {_names(both)}, and a two-pipe "
            f"network carries only one at a time. It cools in {_names(degree_days[1] > 0)}, "
            "heats otherwise, and keeps the yearly totals. To choose, give "
            "demand.weather.cooling_months or set pipeline.pipes = 4."
        )

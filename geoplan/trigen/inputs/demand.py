"""The customers' demand: from a table, or from yearly totals and degree-days."""

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.periods import DAYS, MONTH_NAMES
from geoplan.trigen.formulation.demand import BY_MONTH, MWH_PER_KW, Demand, Timeline
from geoplan.trigen.inputs.demand_table import SERVICES, read_demand_table
from geoplan.trigen.inputs.timeline import month_names
from geoplan.trigen.inputs.weather import read_weather
from geoplan.trigen.schema.demand import DemandSection, Weather
from geoplan.trigen.schema.study import TrigenStudy
from gisdata.errors import InputError, Problem, Problems
from gisdata.geodesy import Flags, Floats

_SEASONS = ("heating_months", "cooling_months")
_FEWEST_READINGS = 14
"""A month with fewer shows no peak, and runs at its mean."""
_ABOVE_PEAK_SHARE = 0.03


def read_demand(study: TrigenStudy, monitor: Monitor) -> Demand:
    section, two_pipes, problems = study.demand, study.pipeline.pipes == 2, Problems()
    if section.weather:
        timeline, kw = _from_weather(section, section.weather, two_pipes, monitor)
        confidence = section.weather.peak_confidence
    else:
        assert section.table is not None
        timeline, kw = read_demand_table(section.table, monitor)
        confidence = section.table.peak_confidence
    mwh = np.array([timeline.monthly_mwh(row) for row in kw])
    if two_pipes and (both := _has_both(mwh)).any():
        problems.add(
            "demand",
            f"heating and cooling overlap in {month_names(both)}, "
            "and a two-pipe network carries only one at a time",
            "Keep one of them in each month, or set pipeline.pipes = 4",
        )
    has_curves = np.bincount(timeline.month).min() >= _FEWEST_READINGS
    peaks_kw = []
    for service, monthly, row in zip(SERVICES, mwh, kw, strict=True):
        found_kw = float(np.quantile(row, confidence)) if has_curves else None
        with problems.gather():
            peaks_kw.append(_peak_kw(section, service, monthly, found_kw, monitor))
    if mwh[1].any() and study.chillers is None:
        problems.add("chillers", "the customers take cooling", "Add this table")
    if mwh[1].any() and study.prices.cooling_per_kwh is None:
        problems.add("prices.cooling_per_kwh", "the customers take cooling", "Add this key")
    if not mwh[1].any() and study.chillers:
        monitor.warn("The customers take no cooling, so no chillers are built.")
    problems.raise_any()
    if section.dispatch == "monthly_mean" or not has_curves:
        timeline, kw = BY_MONTH, mwh / MWH_PER_KW
    _warn_of_resolution(study, timeline, monitor)
    for service, row, peak_kw in zip(SERVICES, kw, peaks_kw, strict=True):
        _warn_of_low_peak(service, timeline, row, peak_kw, monitor)
    return Demand(timeline, kw[0], kw[1], peaks_kw[0], peaks_kw[1])


def _warn_of_resolution(study: TrigenStudy, timeline: Timeline, monitor: Monitor) -> None:
    section = study.demand
    if study.heat_store and timeline.resolution != "hourly":
        monitor.warn(
            "heat_store moves heat from hour to hour, which a load that is steady through the "
            f"day never asks for. Its worth does not show at {timeline.resolution} means."
        )
    if section.dispatch == "monthly_mean" or study.design_chp_kw == 0:
        return
    if timeline.resolution == "monthly":
        monitor.warn(
            "demand is known only by the month, so each month runs at its mean load. Real loads "
            "swing, and the CHP unit may then make a fifth less heat, at a much lower NPV. Give "
            "hourly weather or hourly demand, or accept this with "
            'demand.dispatch = "monthly_mean".',
            serious=True,
        )
    elif timeline.resolution == "daily" and section.weather:
        monitor.warn(
            "demand.weather holds daily means, which hide cold nights and hot afternoons. They "
            "put the demand on fewer days, each at a steady load, so the peaks and the NPV differ "
            "from those of the same year's hours. Give hourly readings, or each day's high "
            "less its low in demand.weather.daily_range_k.",
            serious=True,
        )
    elif timeline.resolution == "daily":
        monitor.warn(
            "demand.table holds whole days, so each day runs at its mean load. That understates "
            "the peak and overstates the CHP unit's heat. Give a row for each hour.",
            serious=True,
        )


def _warn_of_low_peak(
    service: str, timeline: Timeline, kw: Floats, peak_kw: float, monitor: Monitor
) -> None:
    above_kwh, all_kwh = np.maximum(kw - peak_kw, 0) @ timeline.hours, kw @ timeline.hours
    if above_kwh > _ABOVE_PEAK_SHARE * all_kwh:
        monitor.warn(
            f"demand.peak_{service}_kw: the load passes the peak of {peak_kw:,.0f} kW for "
            f"{timeline.hours[kw > peak_kw].sum():,.0f} hours, and reaches {kw.max():,.0f} kW. The "
            f"{above_kwh / all_kwh:.0%} of the year's {service} that lies above it is taken to "
            "be made up in later hours. If it cannot wait, give a higher peak.",
            serious=True,
        )


def _has_both(services: Floats) -> Flags:
    return np.asarray((services > 0).all(axis=0))


def _peak_kw(
    section: DemandSection, service: str, mwh: Floats, found_kw: float | None, monitor: Monitor
) -> float:
    key, mean_kw = f"peak_{service}_kw", float((mwh / MWH_PER_KW).max())
    given_kw: float | None = getattr(section, key)
    if given_kw and not mean_kw:
        raise InputError(Problem(f"demand.{key}", f"there is no {service} demand", "Remove it"))
    if given_kw and given_kw < round(mean_kw) - 1:
        fault = f"{given_kw:g} is below the mean load of {MONTH_NAMES[(mwh / DAYS).argmax()]}"
        raise InputError(Problem(f"demand.{key}", fault, f"Give at least {mean_kw:,.0f} kW"))
    if mean_kw and given_kw is None and found_kw is None:
        monitor.warn(
            f"The peak of {service} is taken as the highest month's mean, {mean_kw:,.0f} kW. "
            f"The true peak is higher, and needs a larger plant: give demand.{key}.",
            serious=True,
        )
    peak_kw = max(given_kw or found_kw or 0.0, mean_kw)
    monitor.note(f"demand for {service}: {mwh.sum():,.0f} MWh a year, peak {peak_kw:,.0f} kW")
    return peak_kw


def _from_weather(
    section: DemandSection, weather: Weather, two_pipes: bool, monitor: Monitor
) -> tuple[Timeline, Floats]:
    """The yearly totals, spread over the readings by their degrees from the bases."""
    timeline, celsius = read_weather(weather, monitor)
    totals = np.array([section.heat_mwh_per_year, section.cooling_mwh_per_year])
    degrees = np.maximum([weather.heating_base_c - celsius, celsius - weather.cooling_base_c], 0)
    given = [getattr(weather, key) for key in _SEASONS]
    seasons = np.array([np.isin(np.arange(1, 13), months or range(1, 13)) for months in given])
    seasons &= totals[:, None] > 0
    if two_pipes and sum(map(bool, given)) == 1:
        named = 0 if given[0] else 1
        seasons[1 - named] &= ~seasons[named]
    by_month = np.array([timeline.monthly_mwh(row) for row in degrees]) * seasons
    if two_pipes and not any(given):
        _part_seasons(by_month, monitor)
    problems = Problems()
    for key, total, row in zip(("heating", "cooling"), totals, by_month, strict=True):
        if total and not row.any():
            fault = (
                f"the weather gives no {key} degree-days in the season, to spread the demand over"
            )
            remedy = "Change it, or heating_months or cooling_months"
            problems.add(f"demand.weather.{key}_base_c", fault, remedy)
    problems.raise_any()
    kw_per_degree = totals / np.maximum(by_month.sum(axis=1), 1e-12)
    return timeline, degrees * (by_month > 0)[:, timeline.month] * kw_per_degree[:, None]


def _part_seasons(degree_days: Floats, monitor: Monitor) -> None:
    """Leave each month to the service that has the greater share of its year there."""
    both = _has_both(degree_days)
    if not both.any():
        return
    shares = degree_days / degree_days.sum(axis=1, keepdims=True)
    heats = shares[0] >= shares[1]
    degree_days[0, both & ~heats] = degree_days[1, both & heats] = 0
    monitor.warn(
        f"By the weather, heating and cooling overlap in {month_names(both)}, and a two-pipe "
        f"network carries only one at a time. It cools in {month_names(degree_days[1] > 0)}, "
        "heats otherwise, and keeps the yearly totals. To choose, give "
        "demand.weather.cooling_months or set pipeline.pipes = 4."
    )

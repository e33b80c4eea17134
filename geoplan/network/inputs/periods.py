"""The study's futures, phases and seasons as arrays, and the figures that differ between them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.periods import ALL_MONTHS, named_seasons, phase_weights, season_shares
from geoplan.network.problem import Carbon, Feedstocks, Periods, Storage, Table, concatenated
from geoplan.network.schema import NetworkStudy, markets, places
from geoplan.network.schema.study import Future, Phase
from geoplan.network.schema.years import Years
from geoplan.study.layers import limit, quantity
from gisdata.errors import InputError, Problems
from gisdata.geodesy import Floats
from gisdata.layers import Layer


def read_each_year(
    years: Years, monitor: Monitor, read: Callable[[NetworkStudy, Monitor], Table], *tables: str
) -> Table:
    """Join what `read` gives for one year. It is called again where `set` changes these tables."""
    found, problems = {"": read(years.variants[""], monitor)}, Problems()
    for name, study in years.variants.items():
        if not years.changed[name] & set(tables):
            found[name] = found[""]
            continue
        own = Monitor()
        try:
            found[name] = read(study, own)
        except InputError as error:
            problems.found += [replace(p, place=f"{name}, {p.place}") for p in error.problems]
        monitor.columns = own.columns | monitor.columns
        for message in (one for one in own.warnings if one not in monitor.warnings):
            if not monitor.accepts(message):
                monitor.warn(f"{name}: {message}", serious=message in own.serious)
        for message in (one for one in own.notes if one not in monitor.notes):
            monitor.note(f"{name}: {message}")
    problems.raise_any()
    futures = [concatenated([found[name] for name in row], "phase") for row in years.names]
    return concatenated(futures, "future")


def year_scale(years: Years, key: str) -> Floats:  # future, phase
    """The future's scale, or else the study's, times the phase's."""
    study = years.variants[""]
    futures, scale = (
        list(study.futures.values()) or [Future()],
        years.table(lambda s: getattr(s, key)),
    )
    for number, future in enumerate(futures):
        if (own := getattr(future, key)) is not None:
            scale[number] = own
    return np.asarray(scale * [getattr(phase, key) for phase in _phases(study)])


def read_periods(years: Years) -> Periods:
    study = years.variants[""]
    futures, phases = list(study.futures.values()) or [Future()], _phases(study)
    seasons, weights = named_seasons(study.seasons), discounted_years(study)
    chances = np.array([1.0 if one.probability is None else one.probability for one in futures])
    return Periods(
        futures=list(study.futures),
        probability=chances / chances.sum(),
        phases=[int(year) for year in study.phases],
        phase_weight=weights / weights.sum(),
        capital_scale=np.array([phase.capital_scale for phase in phases]),
        max_capital=_limits([phase.max_capital for phase in phases]),
        phase_demand_scale=np.array([phase.demand_scale for phase in phases]),
        demand_scale=year_scale(years, "demand_scale"),
        seasons=list(seasons) if study.seasons else [],
        season_share=season_shares(seasons),
        season_months=np.array([len(months) for months in seasons.values()], float),
    )


def discounted_years(study: NetworkStudy) -> Floats:
    """The sum of each phase's discount factors. A study without phases has one, of one year."""
    rate = study.finance.discount_rate if study.finance else 0.0
    starts = [int(year) for year in study.phases] or [0]
    return phase_weights(starts, _phases(study)[-1].years or 1, rate)


def read_feedstocks(years: Years) -> Feedstocks:
    study = years.variants[""]
    seasons, feedstocks = named_seasons(study.seasons), study.feedstocks.values()
    rates = [[m in (one.harvest_months or ALL_MONTHS) for m in ALL_MONTHS] for one in feedstocks]
    co2_kg = years.table(lambda year: [one.co2_kg_per_t for one in year.feedstocks.values()])
    return Feedstocks(
        names=list(study.feedstocks),
        mwh_per_t=np.array([one.mwh_per_t for one in feedstocks]),
        co2_t_per_t=co2_kg / 1000,
        harvest=np.array([season_shares(seasons, own) for own in rates]),
    )


def read_carbon(years: Years) -> Carbon:
    study = years.variants[""]
    general = study.carbon.max_t if study.carbon else None
    caps = [general if phase.max_co2_t is None else phase.max_co2_t for phase in _phases(study)]
    price = years.table(lambda year: year.carbon.price_per_t if year.carbon else 0)
    return Carbon(max_t=_limits(caps), price_per_t=price)


def read_storage(
    name: str,
    section: places.Storage | markets.ProductStorage | None,
    layer: Layer,
    monitor: Monitor,
) -> Storage:
    """Of one year. Both kinds of section list their four keys in the same order."""
    if section is None:
        return Storage.none(len(layer))
    problems, columns = Problems(), []
    for key, value in section:
        with problems.gather():
            dotted, most = f"{name}.storage.{key}", 1 if key == "loss_per_month" else None
            if key.startswith("max_"):
                columns.append(limit(layer, value, dotted, monitor))
            else:
                columns.append(quantity(layer, value, dotted, monitor, maximum=most))
    problems.raise_any()
    holding, loss, rent, room = columns
    return Storage(
        cost_per_month=holding[None, None],
        loss_per_month=loss,
        capacity_cost=rent[None, None],
        most=room,
    )


def _phases(study: NetworkStudy) -> list[Phase]:
    return list(study.phases.values()) or [Phase()]


def _limits(given: list[float | None]) -> Floats:
    return np.array([np.inf if value is None else value for value in given], float)

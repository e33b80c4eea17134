"""The study's futures, phases and seasons as arrays, with what depends on them."""

import numpy as np

from geoplan.core.monitor import Monitor
from geoplan.domain.periods import ALL_MONTHS, named_seasons, phase_weights, season_shares
from geoplan.network.problem import Carbon, Feedstocks, Periods, Storage
from geoplan.network.schema import NetworkStudy, places
from geoplan.network.schema.study import Future, Phase
from geoplan.study.layers import limit, quantity
from gisdata.errors import Problems
from gisdata.geodesy import Floats
from gisdata.layers import Layer


def read_periods(study: NetworkStudy) -> Periods:
    futures, phases = list(study.futures.values()) or [Future()], _phases(study)
    seasons = named_seasons(study.seasons)

    def scale(key: str) -> Floats:
        own = [getattr(study if getattr(one, key) is None else one, key) for one in futures]
        return np.outer(own, [getattr(phase, key) for phase in phases])

    chances = np.array([1.0 if one.probability is None else one.probability for one in futures])
    weights = discounted_years(study)
    return Periods(
        futures=list(study.futures),
        probability=chances / chances.sum(),
        phases=[int(year) for year in study.phases],
        phase_weight=weights / weights.sum(),
        capital_scale=np.array([phase.capital_scale for phase in phases]),
        max_capital=_limits([phase.max_capital for phase in phases]),
        phase_demand_scale=np.array([phase.demand_scale for phase in phases]),
        demand_scale=scale("demand_scale"),
        supply_scale=scale("supply_scale"),
        price_scale=scale("price_scale"),
        seasons=list(seasons) if study.seasons else [],
        season_share=season_shares(seasons),
        season_months=np.array([len(months) for months in seasons.values()], float),
    )


def discounted_years(study: NetworkStudy) -> Floats:
    """The sum of each phase's discount factors. A study without phases has one, of one year."""
    rate = study.finance.discount_rate if study.finance else 0.0
    starts = [int(year) for year in study.phases] or [0]
    return phase_weights(starts, _phases(study)[-1].years or 1, rate)


def read_feedstocks(study: NetworkStudy) -> Feedstocks:
    seasons, feedstocks = named_seasons(study.seasons), study.feedstocks.values()
    rates = [[m in (one.harvest_months or ALL_MONTHS) for m in ALL_MONTHS] for one in feedstocks]
    return Feedstocks(
        names=list(study.feedstocks),
        mwh_per_t=np.array([one.mwh_per_t for one in feedstocks]),
        co2_t_per_t=np.array([one.co2_kg_per_t for one in feedstocks]) / 1000,
        harvest=np.array([season_shares(seasons, own) for own in rates]),
    )


def read_carbon(study: NetworkStudy) -> Carbon:
    general = study.carbon.max_t if study.carbon else None
    caps = [general if phase.max_co2_t is None else phase.max_co2_t for phase in _phases(study)]
    return Carbon(max_t=_limits(caps), price_per_t=study.carbon.price_per_t if study.carbon else 0)


def read_storage(
    name: str, section: places.Storage | None, layer: Layer, monitor: Monitor
) -> Storage:
    if section is None:
        return Storage.none(len(layer))
    problems, columns = Problems(), {}
    for key, value in section:
        with problems.gather():
            dotted, most = f"{name}.storage.{key}", 1 if key == "loss_per_month" else None
            if key == "max_t":
                columns[key] = limit(layer, value, dotted, monitor)
            else:
                columns[key] = quantity(layer, value, dotted, monitor, maximum=most)
    problems.raise_any()
    return Storage(**columns)


def _phases(study: NetworkStudy) -> list[Phase]:
    return list(study.phases.values()) or [Phase()]


def _limits(given: list[float | None]) -> Floats:
    return np.array([np.inf if value is None else value for value in given], float)

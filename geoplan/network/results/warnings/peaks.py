"""Months in which demand exceeds what the plan can supply. A season holds only at its mean rate."""

from collections.abc import Iterator

import numpy as np

from geoplan.domain.periods import DAYS, MONTH_NAMES
from geoplan.network.problem import POWER
from geoplan.network.results.run import Run
from geoplan.network.results.warnings.wording import amount, markets_key, unit_of, when
from gisdata.errors import listing
from gisdata.geodesy import Floats

_SLACK = 1 + 1e-6


def peak_warnings(run: Run) -> Iterator[str]:
    if not run.study.seasons:
        return
    most = run.problem.products.storage.most
    room = np.array([most[opened].sum(axis=0) for opened in run.design.sites])  # phase, product
    capacity = np.array([_greatest_rates(run, phase, own) for phase, own in enumerate(room)])
    for product in range(len(run.problem.products)):
        yield from _peak(run, product, capacity[:, product], room[:, product])


def _peak(run: Run, product: int, capacity: Floats, room: Floats) -> Iterator[str]:
    periods, key = run.problem.periods, markets_key(run, product)
    demand = _monthly_demand(run, product)
    is_over = demand > capacity[:, None] * _SLACK
    excess = np.where(np.isfinite(capacity[:, None]), demand - capacity[:, None], 0)
    is_short = is_over.any(axis=-1) & (_stock_needed(excess) > room * _SLACK)
    if not is_short.any():
        return
    worst = np.where(is_short, excess.max(axis=-1), -np.inf)
    future, phase = map(int, np.unravel_index(worst.argmax(), worst.shape))
    months = [MONTH_NAMES[month] for month in np.flatnonzero(is_over[future, phase])]
    unit = "MW" if product == POWER else f"{unit_of(run, product)} a year"
    warning = (
        f"{key}.profile takes demand above the capacity built in {listing(months, 12)}"
        f"{when(run, future, phase)}: up to {demand[future, phase].max():,.2f} against "
        f"{capacity[phase]:,.2f} {unit}."
    )
    if room[phase]:
        held = amount(room[phase], unit_of(run, product))
        warning += f" The stores hold {held}, which does not cover the difference."
    if len(periods.seasons) < 12:
        warning += ' Long seasons hide such peaks. Set seasons = "months" to plan for them.'
    yield warning


def _monthly_demand(run: Run, product: int) -> Floats:  # future, phase, month
    """The least rate of all the product's markets, or 0 where they have no profile."""
    key, markets = markets_key(run, product), run.problem.markets
    rates = run.inputs.years.table(
        lambda study: getattr(study.market_sections.get(key), "profile", None) or np.zeros(12)
    )
    mean = rates @ DAYS / DAYS.sum()
    least = markets.least[..., markets.product == product].sum(axis=-1)
    least = least * run.problem.periods.demand_scale
    scale = np.divide(least, mean, out=np.zeros(mean.shape), where=mean > 0)
    return np.asarray(rates * scale[..., None])


def _stock_needed(excess: Floats) -> Floats:  # future, phase
    """The most that a run of months draws from stock. A run may pass the end of the year."""
    drawn = np.tile(excess * DAYS / DAYS.sum(), 2).cumsum(axis=-1)
    return np.asarray((drawn - np.minimum.accumulate(drawn, axis=-1)).max(axis=-1))


def _greatest_rates(run: Run, phase: int, room: Floats) -> Floats:  # product
    """An upper bound on the rate at which the plants make each product.

    Each plant runs at full load on the input that suits it best, but the plants that take products
    get no more than the earlier stages can make. An input that can be stored sets no such limit.
    """
    problem, plants = run.problem, run.problem.plants
    stands = np.flatnonzero(run.design.plants[phase] & (plants.capacity > 0))
    capacity = (plants.capacity + run.design.growth[phase]) * problem.load_per_capacity
    yields, load = plants.yields[stands], plants.load[stands, :, None]
    yields = (
        yields * ((problem.commodities.fuel >= 0) | (problem.commodities.product >= 0))[:, None]
    )
    per_load = np.divide(yields, load, out=np.where(yields > 0, np.inf, 0), where=load > 0)
    most = (capacity[stands, None] * per_load.max(axis=1)).sum(axis=0)
    best, inputs = yields.max(axis=0, initial=0), np.full(yields.shape[1], np.inf)
    for _ in problem.products.names:
        inputs[problem.commodities.power :] = np.where(room > 0, np.inf, most)
        fed = np.multiply(inputs[:, None], best, out=np.zeros(best.shape), where=best > 0)
        most = np.minimum(most, fed.sum(axis=0))
    return np.asarray(most / problem.units_per_rate)

"""Where the ascent starts, and how its prices of tonnes and of megawatts are put on one scale."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geoplan.network.problem import Network
from geoplan.network.relaxation.echelons import Echelon
from gisdata.geodesy import Flags, Floats


@dataclass(frozen=True)
class Start:
    """The arrays are in the order of a `Dual`'s prices."""

    prices: Floats
    lowest: Floats
    highest: Floats
    weights: Floats
    """Turn each slope into a change of price, by the size of its rule."""
    step: float
    """A first change in the price of a tonne."""


def first_prices(echelon: Echelon, allowed: Flags) -> Start:
    tonnes, power, places = echelon.tonnes, echelon.power, echelon.places
    likely, step = _likely_costs(echelon, allowed)
    everything, reward = echelon.collect_t >= tonnes.sum(), 0.0
    if echelon.collect_t and not everything:
        reward = float(likely[_marginal(likely, tonnes, echelon.collect_t)])
    lot_price = -likely if everything else np.maximum(reward - likely, 0)
    per_t = np.divide(1, tonnes, out=np.zeros_like(tonnes), where=tonnes > 0)
    intake_is_priced = np.isfinite(places.max_intake_t) & bool(power)
    parts = [
        _part(lot_price, -np.inf if everything else 0, np.inf, per_t),
        _part([reward], 0, np.inf if reward else 0, 1 / (tonnes.sum() or 1)),
        *([_market_part(power, likely + lot_price - reward)] if power else []),
        _part(0, 0, np.where(intake_is_priced, np.inf, 0), 1 / np.maximum(places.max_intake_t, 1)),
    ]
    prices, lowest, highest, weights = np.hstack(parts)
    return Start(np.clip(prices, lowest, highest), lowest, highest, weights, step)


def _part(price: ArrayLike, lowest: ArrayLike, highest: ArrayLike, weight: ArrayLike) -> Floats:
    return np.array(np.broadcast_arrays(price, lowest, highest, weight), dtype=float)


def _likely_costs(echelon: Echelon, allowed: Flags) -> tuple[Floats, float]:
    """What each lot costs at the nearest place that is likely to open, and a step to match."""
    places, power, total_t = echelon.places, echelon.power, max(echelon.tonnes.sum(), 1e-9)
    cost = echelon.cost_per_t[allowed.any(axis=1)]
    if not len(cost):
        return np.zeros_like(echelon.tonnes), 1.0
    capacity = power.options.capacity_mw.max() if power else np.median(places.max_intake_t)
    opened = max(echelon.needed / max(capacity, 1e-9), places.max_open or math.sqrt(len(cost)))
    rank = min(int(len(cost) / opened / 2) + 1, len(cost) - 1)
    nearest = np.nan_to_num(cost.min(axis=0), posinf=0)
    likely = np.partition(cost, rank, axis=0)[rank]
    likely = np.where(np.isfinite(likely), likely, nearest)
    spread = (likely - nearest) @ echelon.tonnes / 2
    fixed = 1e-3 * places.fixed_cost.mean() * min(opened, len(cost))
    return likely, float(max(spread, fixed) / total_t) or 1e-3


def _marginal(price: Floats, amount: Floats, wanted: float) -> int:
    """The last offer that is needed, taking the cheapest first."""
    order = np.argsort(price)
    return int(order[min(int(np.searchsorted(amount[order].cumsum(), wanted)), len(order) - 1)])


def _market_part(power: Network, margin_per_t: Floats) -> Floats:
    options, best = power.options, power.options.efficiency.argmax()
    mwh_per_t = np.repeat(power.mwh_per_t, len(power.supply_ids)) * options.efficiency[best]
    t_per_mw = power.hours / mwh_per_t
    lot = _marginal(margin_per_t * t_per_mw, power.tonnes.ravel() / t_per_mw, power.min_mw.sum())
    at_the_gate = margin_per_t[lot] * t_per_mw[lot] + options.cost_per_mwh[best] * power.hours
    line = np.nan_to_num(power.line_per_mw.min(axis=0), posinf=0)
    size_mw = np.maximum(power.min_mw, 0.1 * power.min_mw.mean() or 1)
    lowest = np.where(np.isfinite(power.useful_mw), -np.inf, 0)
    return _part(at_the_gate + 2 * line, lowest, power.shortfall_per_mw, t_per_mw[lot] / size_mw)

"""Raises the bound by the volume algorithm (Barahona and Anbil, 2000).

The prices move along an average of recent slopes. The same average of the relaxed designs says
how much each option is wanted, and a dive rounds that to a whole design.
"""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from geoplan.network.relaxation.dual import Dual, Point
from geoplan.network.relaxation.echelons import Echelon
from gisdata.geodesy import Flags, Floats

Stop = Callable[[], object]


class Ascent:
    def __init__(self, echelon: Echelon, allowed: Flags) -> None:
        self.dual = Dual(echelon, allowed, echelon.places.forced)
        self.prices, self._lowest, self._highest, self._weights, self._step = _start(
            echelon, allowed
        )
        self._first_step = self._step
        self._begin()

    def _begin(self) -> None:
        self.best: Point = self.dual.at(self.prices)
        self.bound_with = self.best.bound_with
        self.wanted = self.best.chosen.astype(float)
        self.taken_t = self.best.taken_t
        self._direction = self.best.slope

    @property
    def settled(self) -> bool:
        return self._step < 1e-4 * self._first_step or not math.isfinite(self.best.bound)

    def narrow(self, allowed: Flags, forced: Flags | None = None) -> None:
        """Go on with fewer options. The bound then holds for the plans that keep to them."""
        forced = self.dual.forced if forced is None else forced
        if (allowed != self.dual.allowed).any() or (forced != self.dual.forced).any():
            self.dual = Dual(self.dual.echelon, allowed, forced)
            self.best = self.dual.at(self.prices)
            self.wanted = self.wanted * allowed

    def climb(self, steps: int, stop: Stop) -> None:
        failures = 0
        for _ in range(steps):
            if self.settled or stop():
                return
            direction = self._free(self._direction)
            length = math.sqrt(direction**2 @ self._weights * self._weights_scale)
            if length == 0:
                self._step = 0
                return
            move = self._step / length * direction * self._weights
            prices = np.clip(self.prices + move, self._lowest, self._highest)
            point = self.dual.at(prices)
            self._blend(point, direction)
            if point.bound > self.best.bound:
                self._step *= 1.3 if point.slope @ move >= 0 else 1.0
                self.prices, self.best, failures = prices, point, 0
            elif (failures := failures + 1) % PATIENCE == 0:
                self._step *= 0.66
            self.bound_with = np.maximum(self.bound_with, point.bound_with)

    @property
    def _weights_scale(self) -> float:
        return 1 / float(self.dual.echelon.tonnes.sum() or 1)

    def _free(self, slope: Floats) -> Floats:
        """The slope without the parts that push a price past its limit."""
        held = np.where(slope < 0, self.prices <= self._lowest, self.prices >= self._highest)
        return np.where(held, 0, slope)

    def _blend(self, point: Point, direction: Floats) -> None:
        change = self._free(point.slope) - direction
        size = float(change**2 @ self._weights)
        shortest = -float(direction * change @ self._weights) / size if size else 1.0
        share = min(max(shortest, ALPHA / 10), ALPHA)
        self._direction = self._direction + share * (point.slope - self._direction)
        self.wanted = self.wanted + share * (point.chosen - self.wanted)
        self.taken_t = self.taken_t + share * (point.taken_t - self.taken_t)

    def dive(self, steps: int, stop: Stop, rng: np.random.Generator | None = None) -> Self:
        """A copy in which the most wanted places have been pinned open, a few at a time."""
        diver = copy.copy(self)
        wanted = self.wanted > 0.003
        diver.narrow(self.dual.allowed & (wanted | self.best.chosen | self.dual.forced[:, None]))
        while not stop():
            forced, allowed = diver.dual.forced.copy(), diver.dual.allowed.copy()
            loose = diver.best.chosen.any(axis=1) & ~forced
            if not loose.any():
                break
            liking = np.where(forced | ~allowed.any(axis=1), -1, diver.wanted.sum(axis=1))
            if rng is not None:
                liking = liking * rng.uniform(0.3, 1, len(liking))
            count = max(math.ceil(loose.sum() / 8), int((liking > 0.9).sum()))
            for j in np.argsort(-liking)[: min(count, loose.sum())]:
                forced[j] = True
                allowed[j] &= diver.wanted[j] >= diver.wanted[j].max() / 2
            deeper = copy.copy(diver)
            deeper.narrow(allowed, forced)
            if not math.isfinite(deeper.best.bound):
                break
            diver = deeper
            diver._step = max(diver._step, DIVE_STEP * self._first_step)
            diver.climb(steps, stop)
        return diver


PATIENCE, ALPHA, DIVE_STEP = 6, 0.1, 0.05


def _start(echelon: Echelon, allowed: Flags) -> tuple[Floats, Floats, Floats, Floats, float]:
    """First prices, their limits, the weight of each one's slope, and a first step for a tonne."""
    tonnes, power, places = echelon.tonnes, echelon.power, echelon.places
    total = float(tonnes.sum())
    cost = echelon.cost_per_t[allowed.any(axis=1)]
    # A lot is likely to go about as far as the nearest of the places that capacity alone opens.
    capacity = power.options.capacity_mw.max() if power else np.median(places.max_intake_t)
    opened = max(echelon.needed / max(capacity, 1e-9), places.max_open or math.sqrt(len(cost)))
    rank = min(int(len(cost) / max(opened, 1) / 2) + 1, len(cost) - 1)
    nearest = np.where(np.isfinite(least := cost.min(axis=0)), least, 0)
    likely = np.partition(cost, rank, axis=0)[rank]
    likely = np.where(np.isfinite(likely), likely, nearest)
    step = float((likely - nearest) @ tonnes) / max(total, 1e-9) / 2
    step = max(step, 1e-3 * float(places.fixed_cost.mean()) * opened / max(total, 1e-9)) or 1e-3

    everything = echelon.collect_t >= total
    reward = 0.0
    if echelon.collect_t and not everything:
        order = np.argsort(likely)
        reward = float(likely[order][np.searchsorted(tonnes[order].cumsum(), echelon.collect_t)])
    lot_price = -likely if everything else np.maximum(reward - likely, 0)
    prices = [lot_price, [reward]]
    lowest = [np.full(len(tonnes), -np.inf if everything else 0), [0]]
    highest = [np.full(len(tonnes), np.inf), [np.inf if reward else 0]]
    weights = [
        np.divide(1, tonnes, out=np.zeros_like(tonnes), where=tonnes > 0),
        [1 / (total or 1)],
    ]
    if power:
        efficiency = float(power.options.efficiency.max())
        t_per_mw = power.hours / efficiency / np.repeat(power.mwh_per_t, len(power.supply_ids))
        per_mw = (likely + lot_price - reward) * t_per_mw
        order = np.argsort(per_mw)
        last = np.searchsorted((tonnes / t_per_mw)[order].cumsum(), power.min_mw.sum())
        marginal = order[min(int(last), len(order) - 1)]
        running = power.options.cost_per_mwh[power.options.efficiency.argmax()] * power.hours
        line = np.nan_to_num(power.line_per_mw.min(axis=0), posinf=0)
        prices.append(per_mw[marginal] + running + 2 * line)
        lowest.append(np.where(np.isfinite(power.useful_mw), -np.inf, 0))
        highest.append(power.shortfall_per_mw)
        size_mw = np.maximum(power.min_mw, 0.1 * power.min_mw.mean() or 1)
        weights.append(t_per_mw[marginal] / size_mw)
    limited = np.isfinite(places.max_intake_t) & bool(power)
    prices.append(np.zeros(len(limited)))
    lowest.append(np.zeros(len(limited)))
    highest.append(np.where(limited, np.inf, 0))
    weights.append(1 / np.maximum(places.max_intake_t, 1))
    low, high = np.concatenate(lowest).astype(float), np.concatenate(highest).astype(float)
    return np.clip(np.concatenate(prices), low, high), low, high, np.concatenate(weights), step

"""Raises the bound by the volume algorithm (Barahona and Anbil, 2000).

The prices move along an average of recent slopes. The same average of the relaxed designs says
how much each option is wanted, and a dive rounds that to a whole design.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from geoplan.network.relaxation.dual import Dual, Point
from geoplan.network.relaxation.echelons import Echelon
from geoplan.network.relaxation.start import first_prices
from gisdata.geodesy import Flags, Floats

Stop = Callable[[], object]

# The newest slope's greatest share in the average, and the failures after which the step shrinks.
_NEWEST_SHARE, _PATIENCE = 0.5, 4


class Ascent:
    def __init__(self, echelon: Echelon, allowed: Flags) -> None:
        self._start = first_prices(echelon, allowed)
        self.prices, self._step = self._start.prices, self._start.step
        self.dual = Dual(echelon, allowed, echelon.places.forced, np.zeros(allowed.shape))
        if echelon.power:
            likely = self.dual.at(self.prices).chosen.astype(float)
            self.dual = Dual(echelon, allowed, echelon.places.forced, likely)
        self.best: Point = self.dual.at(self.prices)
        self.bound_with = self.best.bound_with
        self.wanted = self.best.chosen.astype(float)
        self.taken_t = self.best.taken_t
        self._direction = self.best.slope

    @property
    def settled(self) -> bool:
        return self._step < 1e-4 * self._start.step or not math.isfinite(self.best.bound)

    def narrow(self, allowed: Flags, forced: Flags | None = None) -> None:
        """Go on with fewer options. The bound then holds for the plans that keep to them."""
        forced = self.dual.forced if forced is None else forced
        if (allowed != self.dual.allowed).any() or (forced != self.dual.forced).any():
            self.dual = Dual(self.dual.echelon, allowed, forced, self.wanted)
            self.best = self.dual.at(self.prices)
            self.wanted = self.wanted * allowed

    def fork(self, allowed: Flags, forced: Flags) -> Self:
        """A copy that goes on with fewer options, and with a step long enough to adapt."""
        other = copy.copy(self)
        other.narrow(allowed, forced)
        other._step = max(self._step, 0.03 * self._start.step)
        return other

    def climb(self, steps: int, stop: Stop) -> None:
        failures, total_t = 0, float(self.dual.echelon.tonnes.sum()) or 1
        for _ in range(steps):
            if self.settled or stop():
                return
            direction = self._free(self._direction)
            length = math.sqrt(direction**2 @ self._start.weights / total_t)
            if length == 0:
                self._step = 0
                return
            move = self._step / length * direction * self._start.weights
            prices = np.clip(self.prices + move, self._start.lowest, self._start.highest)
            point = self.dual.at(prices)
            self._blend(point, direction)
            if point.bound > self.best.bound:
                self._step *= 1.3 if point.slope @ move >= 0 else 1.0
                self.prices, self.best, failures = prices, point, 0
            elif (failures := failures + 1) % _PATIENCE == 0:
                self._step *= 0.66
            self.bound_with = np.maximum(self.bound_with, point.bound_with)

    def _free(self, slope: Floats) -> Floats:
        """The slope without the parts that push a price past its limit."""
        held = np.where(
            slope < 0, self.prices <= self._start.lowest, self.prices >= self._start.highest
        )
        return np.where(held, 0, slope)

    def _blend(self, point: Point, direction: Floats) -> None:
        change = self._free(point.slope) - direction
        size = float(change**2 @ self._start.weights)
        shortest = -float(direction * change @ self._start.weights) / size if size else 1.0
        share = min(max(shortest, _NEWEST_SHARE / 10), _NEWEST_SHARE)
        self._direction = self._direction + share * (point.slope - self._direction)
        self.wanted = self.wanted + share * (point.chosen - self.wanted)
        self.taken_t = self.taken_t + share * (point.taken_t - self.taken_t)

    def with_spare(self, share: float, steps: int, stop: Stop) -> Self:
        """A copy that opens this much more capacity than is needed, if it can. Not a bound."""
        if not share:
            return self
        other, dual = self.fork(self.dual.allowed, self.dual.forced), self.dual
        echelon = replace(dual.echelon, needed=dual.echelon.needed * (1 + share))
        other.dual = Dual(echelon, dual.allowed, dual.forced, self.wanted)
        other.best = other.dual.at(other.prices)
        other.climb(steps, stop)
        return other if math.isfinite(other.best.bound) else self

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
            deeper = diver.fork(allowed, forced)
            if not math.isfinite(deeper.best.bound):
                break
            diver = deeper
            diver.climb(steps, stop)
        return diver

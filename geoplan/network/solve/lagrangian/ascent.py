"""Raises the bound by the volume algorithm (Barahona and Anbil, 2000).

The multipliers move along an average of recent subgradients. The same average of the relaxed
designs says how much each unit is wanted, and a dive rounds that to a whole design.

Steps look only at a core of promising arcs and units, so their values are estimates. Only `prove`,
which looks at all, gives a bound.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from geoplan.network.solve.lagrangian.dual import Dual, Fixing, Point
from geoplan.network.solve.lagrangian.start import first_multipliers
from geoplan.network.solve.lagrangian.subproblem import Stop, some_arcs
from gisdata.geodesy import Flags, Floats, Ints

# The newest subgradient's greatest share in the average, and the failures that shrink the step.
_NEWEST_SHARE, _PATIENCE = 0.5, 4
_MOMENTUM, _GLIDE_DECAY = 0.95, 0.02
NO_CORE_ARCS = 20_000


class Core:
    """The arcs that the steps look at. An ascent's copies share it."""

    def __init__(self, dual: Dual) -> None:
        self._dual, self.arcs = dual, dual.sub.arcs
        self.is_whole = len(self.arcs.item) * dual.periods <= NO_CORE_ARCS
        self._held = self.flags()

    def flags(self) -> Flags:
        return np.zeros(0 if self.is_whole else len(self._dual.sub.arcs.item), bool)

    def widen(self, useful: Flags, *, renew: bool) -> None:
        self.arcs = self._dual.sub.arcs
        if not self.is_whole:
            stale = renew and self._held.sum() > 2 * useful.sum()
            self._held = useful if stale else self._held | useful
            self.arcs = some_arcs(self._dual.sub.arcs, self._held)


class Ascent:
    def __init__(self, dual: Dual, fixing: Fixing, stop: Stop) -> None:
        self.dual, self.fixing, self._core = dual, fixing, Core(dual)
        self._start = start = first_multipliers(dual)
        self.multipliers, self._step, self._spare = start.multipliers, start.step, 0.0
        self._failures = 0
        self.wanted = np.zeros(fixing.allowed.shape)
        self._active = fixing.allowed
        self.best: Point = self.prove(stop)
        self.wanted = self.best.chosen.astype(float)
        self.by_future = self.best.by_future
        self._direction = self.best.subgradient

    @property
    def settled(self) -> bool:
        return not 1e-4 < self._step / self._start.step < 1e9 or not math.isfinite(self.best.bound)

    def prove(self, stop: Stop, *, renew: bool = True) -> Point:
        """The relaxation on every arc and allowed unit, which is a bound. It renews the core."""
        useful, slack = (
            self._core.flags(),
            min(self._start.step + 2 * self._step, 1e3 * self._start.step),
        )
        self.best = self.dual.at(self.multipliers, self.fixing, marks=(slack, useful), stop=stop)
        self._core.widen(useful, renew=renew)
        self.bound_with = self.best.bound_with()
        self._active = (
            self.fixing.allowed
            if self._core.is_whole or self._step > 0.2 * self._start.step
            else self._promising()
        )
        return self.best

    def _promising(self) -> Flags:
        allowed, kind = self.fixing.allowed, self.dual.kind
        active = self.best.chosen | self.fixing.units | (self.wanted > 0.002)
        active |= self.fixing.places[:, self.dual.sub.place]
        for flags, chosen, bounds in zip(active, self.best.chosen, self.bound_with, strict=True):
            order = np.argsort(bounds, kind="stable")
            flags[order[: 4 * int(chosen.sum()) + 40]] = True
            for one in np.unique(kind).tolist():  # the knapsack may need any size to fill up
                flags[order[kind[order] == one][:12]] = True
        return np.asarray(active.any(axis=0) & allowed)

    def _estimate(self, multipliers: Floats) -> Point:
        fixing = replace(self.fixing, allowed=self._active)
        return self.dual.at(multipliers, fixing, self._core.arcs, spare=self._spare)

    def restart(self, least_step: float = 0.03) -> None:
        """Go on after the dual has changed, with a step long enough to adapt."""
        self._step = max(self._step, least_step * self._start.step)
        self.best = self._estimate(self.multipliers)

    def jump(self, multipliers: Floats, stop: Stop) -> None:
        self.multipliers = self._within_limits(multipliers)
        self.prove(stop)

    def glide(self, steps: int, reach: float, stop: Stop) -> Iterator[None]:
        """Steps with momentum, which need not each gain. It pauses where the core needs renewing.

        The volume algorithm stalls on ridges, where a region's multipliers must move together.
        These follow them, as Kingma and Ba's Adam does, and end at their recent mean.
        """
        start, before = self._start, (self.multipliers, self.best.bound)
        now, speed, spread = self.multipliers, np.zeros_like(start.sizes), np.full(1, 0.25)
        mean, units = now, start.scales * start.sizes
        for number in range(steps):
            if stop():
                return
            self._step = start.step * reach * _GLIDE_DECAY ** (number / steps)
            point = self._estimate(self._within_limits(now + _MOMENTUM * speed))
            slope = point.subgradient / start.sizes
            spread = 0.98 * spread + 0.02 * slope**2
            speed = _MOMENTUM * speed + (1 - _MOMENTUM) * self._step * units * slope / np.sqrt(
                spread + 0.01
            )
            moved = np.clip(now + speed, start.lowest, start.highest)
            now, speed = moved, moved - now
            mean = mean + 0.1 * (now - mean)
            self._average(point, 0.02)
            if number % 50 == 49 or number == steps - 1:
                self.multipliers = mean
                yield
        if self.best.bound < before[1]:
            self.multipliers = before[0]
        self._step = 0.01 * start.step
        self.restart(0)

    def fork(self, fixing: Fixing, spare: float | None = None) -> Self:
        """A copy that keeps to another fixing. With `spare`, it opens that much more capacity."""
        other = copy.copy(self)
        other.fixing, other._spare = fixing, self._spare if spare is None else spare
        other._active = (
            self._active | fixing.units | fixing.places[:, self.dual.sub.place]
        ) & fixing.allowed
        other.wanted = self.wanted * fixing.allowed
        other.restart()
        if not math.isfinite(other.best.bound):
            other._active = fixing.allowed
            other.restart()
        return other

    def climb(self, steps: int, stop: Stop) -> None:
        start, dual = self._start, self.dual
        total_t = float(dual.sub.lots.tonnes.sum()) / dual.periods or 1
        weight = np.ones_like(start.scales)
        for name, part in dual.split(weight).items():
            if name not in ("mean_cap", "design", "count"):
                part.T[:] = np.outer(dual.weights, dual.problem.periods.phase_weight).ravel()
        metric = weight * start.scales
        for _ in range(steps):
            if self.settled or stop():
                return
            direction = self._free(self._direction)
            length = math.sqrt(direction**2 @ metric / total_t)
            if length == 0:
                self._step = 0
                return
            move = self._step / length * direction * start.scales
            multipliers = self._within_limits(self.multipliers + move)
            point = self._estimate(multipliers)
            self._blend(point, direction, metric)
            if point.bound > self.best.bound:
                self._step *= 1.3 if (point.subgradient * weight) @ move >= 0 else 1.0
                self.multipliers, self.best, self._failures = multipliers, point, 0
            else:
                self._failures += 1
                self._step *= 1 if self._failures % _PATIENCE else 0.66

    def _within_limits(self, multipliers: Floats) -> Floats:
        return np.clip(multipliers, self._start.lowest, self._start.highest)

    def _free(self, slope: Floats) -> Floats:
        """The slope without the parts that push a multiplier past its limit."""
        start, now = self._start, self.multipliers
        return np.where(np.where(slope < 0, now <= start.lowest, now >= start.highest), 0, slope)

    def _blend(self, point: Point, direction: Floats, metric: Floats) -> None:
        change = self._free(point.subgradient) - direction
        size = float(change**2 @ metric)
        shortest = -float(direction * change @ metric) / size if size else 1.0
        self._average(point, min(max(shortest, _NEWEST_SHARE / 10), _NEWEST_SHARE))

    def _average(self, point: Point, share: float) -> None:
        self._direction = self._direction + share * (point.subgradient - self._direction)
        self.wanted = self.wanted + share * (point.chosen - self.wanted)
        self.by_future = self.by_future + share * (point.by_future - self.by_future)

    def dive(
        self, steps: int, stop: Stop, rng: np.random.Generator | None = None, spare: float = 0.0
    ) -> Self:
        """A copy in which the most wanted units have been pinned, a few at a time."""
        diver, dual = self.fork(self.fixing, spare), self.dual
        if spare:
            diver.climb(3 * steps, stop)
        if not math.isfinite(diver.best.bound):
            diver = self.fork(self.fixing)
        fixing, kind = diver.fixing, dual.kind
        likely = (diver.wanted > 0.002) | diver.best.chosen | fixing.places[:, dual.sub.place]
        diver._active = diver._active & (likely | fixing.units).any(axis=0)
        while not stop():
            fixing = diver.fixing
            loose = diver.best.chosen & ~fixing.units
            if not loose.any():
                break
            # Earlier phases first, and only the sizes that the knapsack still asks for.
            phase = int(loose.any(axis=1).argmax())
            asked = np.bincount(kind[loose[phase]], minlength=kind.max() + 1)
            liking = (diver.wanted[phase] + 1e-3 * loose[phase]) * ~fixing.units[phase]
            count = max(math.ceil(asked.sum() / 8), int((liking > 0.9).sum()))
            liking = liking if rng is None else liking * rng.uniform(0.3, 1, len(liking))
            for unit in np.argsort(-liking)[: np.count_nonzero(liking)].tolist():
                if asked[kind[unit]] and fixing.allowed[phase, unit]:
                    fixing, count = dual.pinned(fixing, phase, unit), count - 1
                    asked[kind[unit]] -= 1
                    if not count:
                        break
            deeper = diver.fork(fixing)
            if not math.isfinite(deeper.best.bound):
                break
            diver = deeper
            diver.climb(steps, stop)
        return diver

    def hauls(self) -> tuple[Ints, Ints, Floats]:
        """What the chosen units take: lots, sites and tonnes."""
        arcs = self._core.arcs
        tonnes = self.dual.hauls(self.multipliers, self.best.chosen, arcs)
        used = np.flatnonzero(tonnes)
        return arcs.item[used], np.searchsorted(arcs.start, used, side="right") - 1, tonnes[used]

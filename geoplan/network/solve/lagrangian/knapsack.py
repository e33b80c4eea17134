"""The cheapest choice of places and units that has enough capacity, in one phase.

Capacities count in whole steps, rounded up, so the answer never costs more than the true one.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoplan.network.solve.lagrangian.arrays import Items
from geoplan.network.solve.lagrangian.dynamic_programme import fill
from gisdata.geodesy import Flags, Floats, Ints

_MOST_CELLS = 60_000_000


def in_steps(capacity: Floats, needed: float, most_steps: int) -> tuple[Ints, int, float]:
    """Capacities and the need as whole numbers, and the size of one step."""
    if needed <= 0:
        return np.zeros(capacity.shape, np.intp), 0, 1.0
    finest, sizes = needed / most_steps, np.unique(capacity[(capacity > 0) & (capacity < needed)])
    if (step := _common_step(sizes, needed)) < finest:
        step = _best_fitting_step(sizes, finest)
    need = math.ceil(needed / step - 1e-7)
    steps = np.ceil(np.minimum(capacity, needed) / step - 1e-7 / most_steps)
    return np.minimum(steps, need).astype(np.intp), need, step


def _best_fitting_step(sizes: Floats, finest: float) -> float:
    """A step near `finest` that divides one of the larger sizes, and overstates all least.

    Forty plants that are each overstated by 3% would pass for enough with one too few.
    """
    mains = sizes[sizes >= finest][-8:, None]
    if len(sizes) > 200 or not len(mains):
        return finest
    steps = np.unique(mains / np.ceil(mains / finest * np.linspace(0.5, 1, 60)))[::-1]
    overstated = (np.ceil(sizes / steps[:, None] - 1e-9) * steps[:, None] - sizes).sum(axis=1)
    return float(steps[overstated.round(6).argmin()])


def _common_step(capacity: Floats, needed: float) -> float:
    thousandths = capacity * 1000
    if not np.allclose(thousandths, thousandths.round(), rtol=0, atol=1e-7):
        return 0.0
    return int(np.gcd.reduce(thousandths.round().astype(np.int64))) / 1000 or needed


@dataclass(frozen=True)
class Selection:
    cost: float
    chosen: Flags
    items: Items
    lacking: Floats
    table: Floats


class Knapsack:
    """Of units in order of place and technology. `wanted` is the most capacity that counts."""

    def __init__(
        self, place: Ints, technology: Ints, capacity: Floats, wanted: float, max_open: int | None
    ) -> None:
        self.places, self._of_unit = np.unique(place, return_inverse=True)
        self._technology = technology
        first = np.flatnonzero(np.diff(place, prepend=-1) | np.diff(technology, prepend=-2))
        self._technology_start = np.append(first, len(place))
        self._start = np.searchsorted(self._of_unit[first], np.arange(len(self.places) + 1))
        self._max_open = -1 if max_open is None or max_open >= len(self.places) else max_open
        rows = max(self._max_open, 0) + 1
        most = int(np.clip(_MOST_CELLS / (len(place) + 1) / rows, 50, 20_000))
        if (exact := in_steps(capacity, wanted, most))[1] > 2_000 and (
            exact[0] * exact[2] > np.minimum(capacity, wanted) + 1e-6
        )[capacity < wanted].any():
            exact = in_steps(capacity, wanted, min(most, 2_000))
        self.sizes, self.need, self.step = exact

    def select(
        self,
        place_value: Floats,
        value: Floats,
        place_forced: Flags,
        forced: Flags,
        lacking: Floats,
    ) -> Selection:
        """`lacking` is the cost of having each capacity, from 0 steps to the need."""
        items = Items(
            place_value,
            place_forced,
            self._start,
            self._technology_start,
            value,
            self.sizes,
            forced,
        )
        return self._solve(items, lacking)

    def _solve(self, items: Items, lacking: Floats) -> Selection:
        usable = items.place_forced.copy()
        usable[self._of_unit[(items.value < np.inf) | items.forced]] = True
        places, chosen = np.flatnonzero(usable), np.zeros_like(items.forced)
        limited = 0 <= self._max_open < len(places)
        table = np.full((self._max_open + 1 if limited else 1, self.need + 1), np.inf)
        table[:, 0], work = 0, np.empty((len(table) + 1, self.need + 1))
        steps = len(places) + np.diff(self._start)[places].sum()
        choice = np.empty((steps, *table.shape), np.uint16)
        cost = fill(places, items, lacking, table, work, choice, int(limited), chosen)
        return Selection(cost, chosen, items, lacking, table)

    def cost_without(self, selection: Selection, place: int) -> float:
        value = np.where(self.places[self._of_unit] == place, np.inf, selection.items.value)
        return self._solve(selection.items._replace(value=value), selection.lacking).cost

    def cost_with(self, selection: Selection) -> Floats:
        """For each unit, a bound on the choices that hold it."""
        items, table, at = selection.items, selection.table, self._of_unit

        def others(row: Floats, sizes: Ints) -> Floats:
            """The least that the rest cost, given this much capacity."""
            distinct, which = np.unique(np.minimum(sizes, self.need), return_inverse=True)
            counted = np.flatnonzero(np.isfinite(selection.lacking))
            rest = row[np.maximum(counted - distinct[:, None], 0)] + selection.lacking[counted]
            return np.asarray(rest.min(axis=1, initial=np.inf)[which])

        # The rest may hold the same place again, which only lowers their cost; but if they must
        # hold it, nothing is proven.
        pinned = items.place_forced | (
            np.bincount(at[items.forced], minlength=len(self.places)) > 0
        )
        own, one_fewer = items.value + items.place_value[at], table[max(len(table) - 2, 0)]
        bound = own + others(one_fewer, self.sizes)
        several = np.diff(self._start)[at] > 2
        for offset in range(1, int(np.bincount(at).max(initial=0))):
            first = np.flatnonzero(
                (at[offset:] == at[:-offset])
                & (self._technology[offset:] != self._technology[:-offset])
            )
            second = first + offset
            sizes, pair = (
                self.sizes[first] + self.sizes[second],
                items.value[first] + items.value[second],
            )
            cost = pair + items.place_value[at[first]] + others(one_fewer, sizes)
            # With a third plant, the rest pay for the place.
            cost = np.where(several[first], np.minimum(cost, pair + others(table[-1], sizes)), cost)
            for unit in (first, second):
                bound[unit] = np.minimum(bound[unit], cost)
        bound = np.where(pinned[at] & (items.value < np.inf), selection.cost, bound)
        return np.maximum(bound, selection.cost)

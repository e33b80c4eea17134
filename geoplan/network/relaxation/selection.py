"""The cheapest set of places that has enough capacity: a knapsack, by dynamic programming.

Capacities count in whole units, rounded up, so the answer never costs more than the true one.
A place has several levels, one for each total capacity that its plants can have.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gisdata.geodesy import Flags, Floats, Ints


def in_units(
    capacity: Floats, sizes: Floats, wanted: Floats, needed: float, most_units: int
) -> tuple[Ints, int]:
    """Capacities and the need as whole numbers.

    The plants' `sizes` are rounded as little as can be, the more so the more of each are `wanted`.
    """
    if needed <= 0:
        return np.zeros(capacity.shape, np.intp), 0
    finest = needed / most_units
    partial = sizes < needed
    if (common := _common_unit(capacity[capacity < needed], needed)) >= finest:
        unit = common
    elif (common := _common_unit(sizes[partial], needed)) >= finest:
        unit = common / math.floor(common / finest)
    else:
        unit = _best_fitting_unit(sizes[partial], wanted[partial] + 1 / partial.sum(), finest)
    need = math.ceil(needed / unit - 1e-7)
    units = np.ceil(np.minimum(capacity, needed) / unit - 1e-7 / most_units)
    return np.minimum(units, need).astype(np.intp), need


def _best_fitting_unit(sizes: Floats, weights: Floats, finest: float) -> float:
    """A unit near `finest` that divides the main size, and overstates the others least.

    Forty plants that are each overstated by 3% would pass for enough with one too few.
    """
    main = sizes[(weights * sizes).argmax()]
    if main < finest:
        return finest
    units = main / np.unique(np.ceil(main / finest * np.linspace(0.5, 2, 100)))
    overstated = (np.ceil(sizes / units[:, None] - 1e-9) * units[:, None] - sizes) @ weights
    # A finer unit takes longer, so the coarsest of those that fit equally well is taken.
    return float(units[overstated.round(6).argmin()])


def _common_unit(capacity: Floats, needed: float) -> float:
    thousandths = capacity * 1000
    if not np.allclose(thousandths, thousandths.round(), rtol=0, atol=1e-7):
        return 0.0
    return int(np.gcd.reduce(thousandths.round().astype(np.int64))) / 1000 or needed


@dataclass(frozen=True)
class Levels:
    """At each site, the cheapest plants for each total capacity."""

    units: Ints  # L
    value: Floats  # J, L
    plants: Flags  # J, L, O


def combine(value: Floats, units: Ints, technologies: list[Ints]) -> Levels:
    """From each option's value and units, the levels with at most one size of a technology."""
    sites, options = value.shape
    levels: dict[int, tuple[Floats, Flags]] = {}
    nothing = 0, (np.zeros(sites), np.zeros((sites, options), bool))
    for sizes in technologies:
        earlier = [nothing, *levels.items()]
        for option in sizes[np.isfinite(value[:, sizes]).any(axis=0)].tolist():
            for level, (cost, plants) in earlier:
                cost, plants = cost + value[:, option], plants.copy()
                plants[:, option] = True
                level += int(units[option])
                if level in levels:
                    rival, its_plants = levels[level]
                    plants = np.where((cost < rival)[:, None], plants, its_plants)
                    cost = np.minimum(cost, rival)
                levels[level] = cost, plants
    levels = levels or {0: (np.full(sites, np.inf), nothing[1][1])}
    costs, plants_by_level = zip(*levels.values(), strict=True)
    return Levels(np.array(list(levels)), np.stack(costs, 1), np.stack(plants_by_level, 1))


@dataclass(frozen=True)
class Selection:
    value: Floats
    units: Ints
    cost: float
    places: Ints
    levels: Ints
    others: Floats
    """The least cost of each capacity from 0 to the need, leaving room for one more place."""

    def cost_with(self, value: Floats, units: Ints) -> Floats:
        """No selection that holds a place of this value and capacity costs less."""
        return value + self.others[np.maximum(len(self.others) - 1 - units, 0)]


def select(value: Floats, units: Ints, need: int, forced: Flags, max_open: int | None) -> Selection:
    """`value` and `units` have a row for each place and a column for each level."""
    worthy = _worthy(value, units, need, forced, max_open)
    limited = max_open is not None and max_open < len(worthy)
    # table[n, u]: least cost of at least u units from at most n of the places seen so far.
    table = np.full(((max_open or 0) + 1 if limited else 1, need + 1), np.inf)
    table[:, 0] = 0
    tables = []
    # Window w of a row is that row moved along by `most - w` units, with no copy.
    most = min(int(units.max()), need)
    padded = np.empty((len(table) - limited, most + need + 1))
    windows = sliding_window_view(padded, need + 1, axis=1)
    starts = most - np.minimum(units, need)
    for j in worthy.tolist():
        tables.append(table)
        source = table[:-1] if limited else table
        padded[:, :most], padded[:, most:] = source[:, :1], source
        if value.shape[1] == 1:
            opened = windows[:, starts[j, 0]] + value[j, 0]
        else:
            opened = (windows[:, starts[j]] + value[j, :, None]).min(axis=1)
        table = np.full_like(table, np.inf) if forced[j] else table.copy()
        np.minimum(table[int(limited) :], opened, out=table[int(limited) :])

    cost, places, levels = float(table[-1, need]), [], []
    count, missing, left = len(table) - 1, need, cost
    for j, earlier in zip(worthy[::-1].tolist(), reversed(tables), strict=True):
        if math.isinf(cost) or (not forced[j] and earlier[count, missing] == left):
            continue
        count -= limited
        rest = np.maximum(missing - units[j], 0)
        level = int((earlier[count, rest] + value[j]).argmin())
        missing = int(rest[level])
        left = earlier[count, missing]
        places.append(j)
        levels.append(level)
    others = table[-2] if limited and len(table) > 1 else table[-1]
    return Selection(
        value, units, cost, np.array(places, np.intp), np.array(levels, np.intp), others
    )


def _worthy(value: Floats, units: Ints, need: int, forced: Flags, max_open: int | None) -> Ints:
    """Among places of equal capacities, only the few cheapest can be in a best selection."""
    if (units != units[0]).any():
        return np.arange(len(value))
    smallest = max(int(units.min()), 1)
    count = math.ceil(need / smallest) + int((forced | (value.min(axis=1) < 0)).sum())
    count = min(count, len(value) if max_open is None else max_open)
    worthy = forced.copy()
    worthy[np.argsort(value, axis=0)[:count]] = True
    return np.flatnonzero(worthy)

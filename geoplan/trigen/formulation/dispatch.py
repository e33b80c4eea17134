"""Which unit makes the heat: each month's load-duration curve, integrated for every CHP size.

Loads and sizes here are as the customers see them, after the pipes' losses. Those losses scale a
load and a plant alike, so one table serves every site, and a search never visits the hours.
"""

import math
from dataclasses import dataclass

import numpy as np

from geoplan.trigen.formulation.demand import HOURS, Timeline
from geoplan.trigen.schema.equipment import Chp, HeatStore
from gisdata.geodesy import Floats

_SIZES, _SIZES_ABOVE_PEAK = 401, 100
_FEW_LOADS, _COMMON_HOURS = 40, 8
_HAIR = 1e-9
# A store forgets its first level long before this.
_WARM_UP_HOURS = 60 * 24
_READINGS_AT_ONCE = 1000


@dataclass(frozen=True)
class DispatchTable:
    sizes_kw: Floats
    mwh: Floats
    """Indexed by source (CHP unit, boiler, unmet), size and month."""

    def at(self, chp_kw: Floats) -> Floats:
        """Shaped like `mwh`, with a straight line between its sizes."""
        sizes = self.sizes_kw
        upper = np.clip(np.searchsorted(sizes, chp_kw), 1, len(sizes) - 1)
        weight = ((chp_kw - sizes[upper - 1]) / (sizes[upper] - sizes[upper - 1]))[:, None]
        below, above = self.mwh.take(upper - 1, axis=1), self.mwh.take(upper, axis=1)
        return np.asarray(below + weight * (above - below))


def outage_shares(chp: Chp) -> Floats:
    """The share of each month in which the CHP unit is out of service."""
    is_open = np.isin(np.arange(1, 13), chp.outage_months or range(1, 13))
    return np.asarray(is_open * chp.outage_hours_per_year / HOURS[is_open].sum())


def bends_kw(load_kw: Floats) -> Floats:
    """The CHP sizes that just cover a load. Many loads make a smooth curve, with none."""
    loads = np.unique(load_kw[load_kw > 0])
    return loads if len(loads) <= _FEW_LOADS else np.empty(0)


def jumps_kw(timeline: Timeline, load_kw: Floats, chp: Chp) -> Floats:
    """For each load that is common, the largest CHP unit that can still run at it."""
    if not chp.min_load_share:
        return np.empty(0)
    loads, which = np.unique(load_kw, return_inverse=True)
    is_common = (loads > 0) & (np.bincount(which, timeline.hours) >= _COMMON_HOURS)
    return np.asarray(loads[is_common] / chp.min_load_share * (1 - _HAIR))


def table_sizes_kw(
    timeline: Timeline, load_kw: Floats, chp: Chp, peak_kw: float, held_kw: float
) -> Floats:
    """Even steps up to the peak, or to a held unit above it, and each bend and jump on the way."""
    largest_kw, jumps = max(peak_kw, held_kw), jumps_kw(timeline, load_kw, chp)
    larger = np.geomspace(peak_kw, largest_kw, _SIZES_ABOVE_PEAK * (held_kw > peak_kw))
    corners = np.concatenate([bends_kw(load_kw), jumps, jumps * (1 + 2 * _HAIR)])
    even = np.linspace(0, peak_kw, _SIZES)
    return np.unique(np.concatenate([even, larger, corners[corners < largest_kw]]))


def tabulate(
    timeline: Timeline,
    load_kw: Floats,
    sizes_kw: Floats,
    chp: Chp,
    store: HeatStore | None,
    boiler_kw: float = math.inf,
) -> DispatchTable:
    """The plant follows the load: the CHP unit first, then the store, then the boiler (21)."""
    tank = None
    if store:
        parts = math.ceil(timeline.step_hours - _HAIR)  # a store fills and empties within a day
        timeline = Timeline(np.repeat(timeline.month, parts), timeline.step_hours / parts)
        load_kw = np.repeat(load_kw, parts)
        tank = _Tank(store, sizes_kw, chp.min_load_share, timeline.step_hours)
        tank.run(load_kw[-round(_WARM_UP_HOURS / timeline.step_hours) :])
    running = np.zeros((3, len(sizes_kw), 12))
    for first in range(0, len(load_kw), _READINGS_AT_ONCE):
        rows = slice(first, first + _READINGS_AT_ONCE)
        chp_kw, rest_kw = tank.run(load_kw[rows]) if tank else _follow(load_kw[rows], sizes_kw, chp)
        mwh_per_kw = np.eye(12)[timeline.month[rows]] * timeline.hours[rows, None] / 1000
        for sums, kw in zip(running, (chp_kw, *_boiler_and_unmet(rest_kw, boiler_kw)), strict=True):
            sums += kw.T @ mwh_per_kw
    stopped = [np.zeros(12), *map(timeline.monthly_mwh, _boiler_and_unmet(load_kw, boiler_kw))]
    out = outage_shares(chp)
    return DispatchTable(sizes_kw, (1 - out) * running + out * np.array(stopped)[:, None])


def _boiler_and_unmet(load_kw: Floats, boiler_kw: float) -> tuple[Floats, Floats]:
    return np.minimum(load_kw, boiler_kw), np.maximum(load_kw - boiler_kw, 0)


def _follow(load_kw: Floats, sizes_kw: Floats, chp: Chp) -> tuple[Floats, Floats]:
    """The CHP unit's heat and the load that is left: a row for each reading, a column each size."""
    load_kw = load_kw[:, None]
    chp_kw = np.minimum(load_kw, sizes_kw) * (load_kw >= chp.min_load_share * sizes_kw)
    return chp_kw, load_kw - chp_kw


class _Tank:
    """A heat store beside each size of CHP unit, which fills it whenever there is room."""

    def __init__(self, store: HeatStore, sizes_kw: Floats, min_share: float, step_hours: float):
        self.sizes_kw, self.least_kw = sizes_kw, min_share * sizes_kw
        self.kept = (1 - store.loss_share_per_day) ** (step_hours / 24)
        # Heat is counted in kilowatts for one step.
        self.capacity = sizes_kw * store.capacity_hours / step_hours
        self.level = np.zeros(len(sizes_kw))

    def run(self, load_kw: Floats) -> tuple[Floats, Floats]:
        """Like `_follow`."""
        chp_kw, balance = np.empty((2, len(load_kw), len(self.level)))
        for i, load in enumerate(load_kw):
            left = self.level * self.kept - load
            room = self.capacity - left
            chp_kw[i] = np.minimum(room, self.sizes_kw) * (room >= self.least_kw)
            balance[i] = left + chp_kw[i]
            self.level = np.maximum(balance[i], 0)
        return chp_kw, np.maximum(-balance, 0)

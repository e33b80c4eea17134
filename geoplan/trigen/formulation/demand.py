"""The readings of a year, and what the customers take at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoplan.domain.periods import DAYS
from gisdata.geodesy import Floats, Ints

HOURS: Floats = 24.0 * DAYS
MWH_PER_KW = HOURS / 1000


@dataclass(frozen=True)
class Timeline:
    """Readings in the order of time. Those of each month stand for the whole of that month."""

    month: Ints
    """Of each reading, from 0."""
    step_hours: float
    """From one reading to the next."""

    @cached_property
    def hours(self) -> Floats:
        """The hours of a year that each reading stands for."""
        return np.asarray((HOURS / np.bincount(self.month))[self.month])

    @property
    def resolution(self) -> str:
        return "hourly" if self.step_hours <= 6 else "daily" if self.step_hours <= 24 else "monthly"

    def monthly_mwh(self, kw: Floats) -> Floats:
        return np.bincount(self.month, kw * self.hours) / 1000


BY_MONTH = Timeline(np.arange(12), float(HOURS.mean()))


@dataclass(frozen=True)
class Demand:
    """What the customers take at each reading, and at the peak."""

    timeline: Timeline
    heat_kw: Floats
    cooling_kw: Floats
    peak_heat_kw: float
    peak_cooling_kw: float

    @cached_property
    def heat_mwh(self) -> Floats:
        """By month, like `cooling_mwh`."""
        return self.timeline.monthly_mwh(self.heat_kw)

    @cached_property
    def cooling_mwh(self) -> Floats:
        return self.timeline.monthly_mwh(self.cooling_kw)

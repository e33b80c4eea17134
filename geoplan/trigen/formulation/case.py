"""What is the same for every design."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoplan.domain.periods import DAYS
from geoplan.trigen.formulation.demand import MWH_PER_KW, Demand
from geoplan.trigen.formulation.dispatch import (
    DispatchTable,
    outage_shares,
    table_sizes_kw,
    tabulate,
)
from geoplan.trigen.schema.study import TrigenStudy
from gisdata.geodesy import Floats

TINY = 1e-9


@dataclass(frozen=True)
class Case:
    """Loads and sizes are as if the pipes lost nothing, unless a method takes `delivered`."""

    study: TrigenStudy
    demand: Demand
    undersized_kw: tuple[float, float] | None = None
    """The CHP unit and boiler of a given design that cannot meet the load. No other is run."""

    @cached_property
    def mwh_per_t(self) -> Floats:
        return np.array([crop.mwh_per_t for crop in self.study.feedstocks.values()])

    @cached_property
    def m3_per_t(self) -> Floats:
        return np.array([1 / crop.density_t_per_m3 for crop in self.study.feedstocks.values()])

    @cached_property
    def harvest(self) -> Floats:
        """The share of each feedstock (rows) that arrives in each month."""
        crops = self.study.feedstocks.values()
        days = np.array([np.isin(np.arange(1, 13), crop.harvest_months) * DAYS for crop in crops])
        return np.asarray(days / days.sum(axis=1, keepdims=True))

    @property
    def cop(self) -> float:
        return self.study.chillers.cop if self.study.chillers else 1.0

    @cached_property
    def load_mwh(self) -> Floats:
        """Heat to make in each month."""
        return self.demand.heat_mwh + self.demand.cooling_mwh / self.cop

    @cached_property
    def peak_kw(self) -> float:
        """On four pipes each service peaks on top of the other's mean load at those times."""
        demand = self.demand
        heat_kw, chillers_kw = demand.heat_kw, demand.cooling_kw / self.cop
        peaks = [
            peak + other[own >= min(peak, own.max()) * (1 - TINY)].mean()
            for peak, own, other in (
                (demand.peak_heat_kw, heat_kw, chillers_kw),
                (demand.peak_cooling_kw / self.cop, chillers_kw, heat_kw),
            )
        ]
        return float(max(*peaks, (self.load_mwh / MWH_PER_KW).max()))

    @cached_property
    def load_kw(self) -> Floats:
        """Heat to make at each reading."""
        return self.demand.heat_kw + self.demand.cooling_kw / self.cop

    @cached_property
    def outage_kw(self) -> float:
        """The highest load, up to the peak, of the months in which the CHP unit may be out."""
        is_out = (outage_shares(self.study.chp) > 0)[self.demand.timeline.month]
        return min(float(self.load_kw[is_out].max(initial=0)), self.peak_kw)

    @cached_property
    def dispatch_table(self) -> DispatchTable:
        study, timeline = self.study, self.demand.timeline
        if self.undersized_kw:
            chp_kw, boiler_kw = self.undersized_kw
            sizes = np.array([chp_kw, chp_kw + 1])
        else:
            boiler_kw = np.inf
            held_kw = study.design_chp_kw or 0
            sizes = table_sizes_kw(timeline, self.load_kw, study.chp, self.peak_kw, held_kw)
        return tabulate(timeline, self.load_kw, sizes, study.chp, study.heat_store, boiler_kw)

    def delivered_share(self, customers_km: Floats) -> Floats:
        """The share of what leaves the plant that reaches the customers."""
        pipeline = self.study.pipeline
        main = (1 - pipeline.loss_share_per_km) ** customers_km
        return np.maximum((1 - pipeline.distribution_loss_share) * main, TINY)

    def heat_mwh(self, chp_kw: Floats, boiler_kw: Floats, delivered: Floats) -> Floats:
        """The CHP unit's heat, the boiler's, and the unmet load: each by design and month.

        A plant is not built for the rarest hours. Buildings ride through them and the boiler
        catches up, or else the CHP unit where the boiler has no hours to spare.
        """
        mwh = self.dispatch_table.at(chp_kw * delivered) / delivered[:, None]
        boiler_mwh = np.minimum(mwh[1], boiler_kw[:, None] * MWH_PER_KW)
        mwh[0] += mwh[1] - boiler_mwh
        mwh[1] = boiler_mwh
        return mwh

    def least_boiler_kw(self, chp_kw: Floats, delivered: Floats) -> Floats:
        """Enough for the rest of the peak (22), as standby, and while the CHP unit stands still."""
        peak_kw = self.peak_kw / delivered
        standby_kw = max(self.study.boiler.standby_share * self.peak_kw, self.outage_kw) / delivered
        low_load_kw = np.minimum(self.study.chp.min_load_share * chp_kw, peak_kw)
        return np.asarray(np.max([peak_kw - chp_kw, standby_kw, low_load_kw], axis=0))

    def fuel_for(self, chp_heat: Floats, boiler_heat: Floats) -> Floats:
        study = self.study
        return chp_heat / study.chp.thermal_efficiency + boiler_heat / study.boiler.efficiency

    def safety_mwh(self, chp_kw: Floats, boiler_kw: Floats) -> Floats:
        """The least stock (23)."""
        return self.fuel_for(chp_kw, boiler_kw) * self.study.warehouse.safety_days * 24 / 1000

"""How a design runs through the year: dispatch, stock and equipment.

Every array has a row for each design, so that a whole population is worked out at once.
Numbers in brackets are those of the equations in docs/trigen.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoplan.trigen.schema.equipment import Pipeline
from geoplan.trigen.schema.study import TrigenStudy
from gisdata.geodesy import Floats

MONTHS = [
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
]  # fmt: skip
DAYS: Floats = np.array([31.0, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
HOURS = 24 * DAYS
MWH_PER_KW = HOURS / 1000
WATER_KJ_PER_M3_K = 4186.0
TINY = 1e-9


@dataclass(frozen=True)
class Demand:
    """What the customers take in each month, and at the peak."""

    heat_mwh: Floats
    cooling_mwh: Floats
    peak_heat_kw: float
    peak_cooling_kw: float


@dataclass(frozen=True)
class Case:
    """What is the same for every design."""

    study: TrigenStudy
    demand: Demand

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
        """Heat to make in each month, if the pipes lost nothing."""
        return self.demand.heat_mwh + self.demand.cooling_mwh / self.cop

    @cached_property
    def peak_kw(self) -> float:
        """The peak of that load. On four pipes each service peaks on top of the other's mean."""
        heat_kw = self.demand.heat_mwh / MWH_PER_KW
        chillers_kw = self.demand.cooling_mwh / self.cop / MWH_PER_KW
        winter = self.demand.peak_heat_kw + chillers_kw[heat_kw.argmax()]
        summer = self.demand.peak_cooling_kw / self.cop + heat_kw[chillers_kw.argmax()]
        return float(max(winter, summer, (heat_kw + chillers_kw).max()))

    def delivered_share(self, customers_km: Floats) -> Floats:
        """The share of what leaves the plant that reaches the customers."""
        pipeline = self.study.pipeline
        main = (1 - pipeline.loss_share_per_km) ** customers_km
        return np.maximum((1 - pipeline.distribution_loss_share) * main, TINY)

    def fuel_for(self, chp_heat: Floats, boiler_heat: Floats) -> Floats:
        study = self.study
        return chp_heat / study.chp.thermal_efficiency + boiler_heat / study.boiler.efficiency

    def heat_use_share(self, customers_km: Floats) -> Floats:
        """The share of the heat made that reaches the customers or the chillers (25)."""
        heating = self.demand.heat_mwh.sum() / self.load_mwh.sum()
        return np.asarray(heating * self.delivered_share(customers_km) + 1 - heating)


@dataclass(frozen=True)
class Designs:
    customers_km: Floats
    grid_km: Floats
    chp_kw: Floats
    """Thermal."""
    boiler_kw: Floats
    tonnes: Floats
    """A column for each feedstock."""
    opening_mwh: Floats | None = None
    """Without it, the least that keeps the safety stock."""


@dataclass(frozen=True)
class Dispatch:
    """Megawatt-hours, with a column for each month."""

    load: Floats
    chp_heat: Floats
    boiler_heat: Floats
    fuel: Floats
    heat_sold: Floats
    cooling_made: Floats
    cooling_sold: Floats
    electricity: Floats
    chiller_electricity: Floats
    pump_electricity: Floats


@dataclass(frozen=True)
class Ledger:
    """The warehouse's books in one unit, with a column for each month."""

    delivered: Floats
    burnt: Floats
    stock: Floats
    """Thirteen columns: the opening stock, then each month's end."""


@dataclass(frozen=True)
class Operation:
    dispatch: Dispatch
    energy: Ledger
    volume: Ledger
    safety_mwh: Floats
    warehouse_m3: Floats
    chillers_needed: Floats
    """Before rounding up, like `loaders_needed`."""
    chillers: Floats
    loaders_needed: Floats
    loaders: Floats
    bores_mm: list[Floats]
    """One for each pair of pipes."""


def operate(case: Case, designs: Designs) -> Operation:
    study = case.study
    delivered = case.delivered_share(designs.customers_km)
    dispatch = _dispatch(case, designs, delivered)
    full_load_kw = case.fuel_for(designs.chp_kw, designs.boiler_kw)
    safety_mwh = full_load_kw * study.warehouse.safety_days * 24 / 1000  # (23)
    energy = _energy_ledger(case, designs, dispatch.fuel, safety_mwh)
    volume = ledger_in(case.m3_per_t, case, designs.tonnes, energy)
    loader_m3 = study.loaders.m3_per_hour * study.loaders.hours_per_day * DAYS
    loaders = (volume.burnt / loader_m3).max(axis=1)
    chiller_kw = study.chillers.unit_kw if study.chillers else np.inf
    chillers = case.demand.peak_cooling_kw / delivered / chiller_kw
    return Operation(
        dispatch=dispatch,
        energy=energy,
        volume=volume,
        safety_mwh=safety_mwh,
        warehouse_m3=volume.stock.max(axis=1),
        chillers_needed=chillers,
        chillers=np.ceil(chillers * (1 - TINY)),
        loaders_needed=loaders,
        loaders=np.ceil(loaders * (1 - TINY)),
        bores_mm=_bores_mm(study.pipeline, case.demand, delivered),
    )


def _dispatch(case: Case, designs: Designs, delivered: Floats) -> Dispatch:
    """The plant follows the load, with the CHP unit first (21)."""
    study, demand, delivered = case.study, case.demand, delivered[:, None]
    load = case.load_mwh / delivered
    chp_heat = np.minimum(load, designs.chp_kw[:, None] * MWH_PER_KW)
    boiler_heat = np.minimum(load - chp_heat, designs.boiler_kw[:, None] * MWH_PER_KW)
    # Below 1 only for a design that is too small, which sells only what it makes.
    served = (chp_heat + boiler_heat) / np.maximum(load, TINY)
    heat_sold, cooling_sold = demand.heat_mwh * served, demand.cooling_mwh * served
    cooling_made = cooling_sold / delivered
    pipeline = study.pipeline
    water = heat_sold / pipeline.hot_difference_k + cooling_sold / pipeline.cold_difference_k
    pressure_kpa = 2 * designs.customers_km[:, None] * pipeline.pressure_drop_kpa_per_km
    chiller_draw = study.chillers.electricity_share if study.chillers else 0.0
    return Dispatch(
        load=load,
        chp_heat=chp_heat,
        boiler_heat=boiler_heat,
        fuel=case.fuel_for(chp_heat, boiler_heat),
        heat_sold=heat_sold,
        cooling_made=cooling_made,
        cooling_sold=cooling_sold,
        electricity=chp_heat * study.chp.power_to_heat,
        chiller_electricity=cooling_made * chiller_draw,
        pump_electricity=water
        * (pressure_kpa / (delivered * WATER_KJ_PER_M3_K * pipeline.pump_efficiency)),
    )


def _energy_ledger(case: Case, designs: Designs, fuel: Floats, safety_mwh: Floats) -> Ledger:
    delivered = (designs.tonnes * case.mwh_per_t) @ case.harvest
    gain = np.zeros((len(fuel), 13))
    np.cumsum(delivered - fuel, axis=1, out=gain[:, 1:])
    opening = safety_mwh - gain.min(axis=1) if designs.opening_mwh is None else designs.opening_mwh
    return Ledger(delivered, fuel, opening[:, None] + gain)


def ledger_in(per_t: Floats, case: Case, tonnes: Floats, energy: Ledger) -> Ledger:
    """The books in another unit, such as m³, of which each feedstock holds `per_t`.

    The stock is one mixed pile, and has the same mix on each 1 January. A month's units per MWh
    are `kept` times those of the month before, plus `added`.
    """
    delivered = (tonnes * per_t) @ case.harvest
    held = np.maximum(energy.stock[:, :-1], TINY)
    pile = held + energy.delivered
    kept, added = (held / pile).T.copy(), (delivered / pile).T.copy()
    for month in range(1, 12):  # now in terms of the opening mix
        added[month] += kept[month] * added[month - 1]
        kept[month] *= kept[month - 1]
    opening = added[-1] / np.maximum(1 - kept[-1], TINY)
    per_mwh = np.vstack([opening, kept * opening + added]).T
    return Ledger(delivered, energy.burnt * per_mwh[:, 1:], energy.stock * per_mwh)


def _bores_mm(pipeline: Pipeline, demand: Demand, delivered: Floats) -> list[Floats]:
    """Two pipes are sized for the larger of the hot and the cold flow."""
    hot = demand.peak_heat_kw / pipeline.hot_difference_k
    cold = demand.peak_cooling_kw / pipeline.cold_difference_k
    flows = [max(hot, cold)] if pipeline.pipes == 2 else [flow for flow in (hot, cold) if flow]
    areas_m2 = (flow / delivered / WATER_KJ_PER_M3_K / pipeline.velocity_m_per_s for flow in flows)
    return [2000 * np.sqrt(area / np.pi) for area in areas_m2]


def loader_hours(case: Case, operation: Operation) -> tuple[Floats, Floats]:
    """The hours that loaders work in each month, and how many of them are hired."""
    loaders, volume = case.study.loaders, operation.volume
    worked = (volume.delivered + volume.burnt) / loaders.m3_per_hour
    return worked, np.maximum(worked - operation.loaders[:, None] * loaders.hours_per_day * DAYS, 0)

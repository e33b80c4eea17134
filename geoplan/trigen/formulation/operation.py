"""How a design runs through the year: dispatch, stock and equipment.

Every array has a row for each design, so that a whole population is worked out at once.
Numbers in brackets are those of the equations in docs/trigen.md.
"""

from dataclasses import dataclass

import numpy as np

from geoplan.domain.periods import DAYS
from geoplan.trigen.formulation.case import TINY, Case
from geoplan.trigen.formulation.demand import Demand
from geoplan.trigen.formulation.stock import Ledger, energy_ledger, ledger_in
from geoplan.trigen.schema.equipment import Pipeline
from gisdata.geodesy import Floats

WATER_KJ_PER_M3_K = 4186.0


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
    unmet: Floats
    """Only a given design that is too small leaves any, and it sells only what it makes."""
    fuel: Floats
    heat_sold: Floats
    cooling_made: Floats
    cooling_sold: Floats
    electricity: Floats
    chiller_electricity: Floats
    pump_electricity: Floats
    heat_use_share: Floats
    """Of the year's heat made, the share that reaches the customers or the chillers (25)."""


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
    safety_mwh = case.safety_mwh(designs.chp_kw, designs.boiler_kw)
    energy = energy_ledger(case, designs.tonnes, dispatch.fuel, safety_mwh, designs.opening_mwh)
    volume = ledger_in(designs.tonnes * case.m3_per_t, case, energy)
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
    chp_heat, boiler_heat, unmet = case.heat_mwh(designs.chp_kw, designs.boiler_kw, delivered)
    study, demand, delivered = case.study, case.demand, delivered[:, None]
    load = case.load_mwh / delivered
    served = 1 - unmet / np.maximum(load, TINY)
    heat_sold, cooling_sold = demand.heat_mwh * served, demand.cooling_mwh * served
    cooling_made = cooling_sold / delivered
    pipeline = study.pipeline
    water = heat_sold / pipeline.hot_difference_k + cooling_sold / pipeline.cold_difference_k
    pressure_kpa = 2 * designs.customers_km[:, None] * pipeline.pressure_drop_kpa_per_km
    chiller_draw = study.chillers.electricity_share if study.chillers else 0.0
    used = (heat_sold + cooling_made / case.cop).sum(axis=1)
    return Dispatch(
        heat_use_share=used / np.maximum((chp_heat + boiler_heat).sum(axis=1), TINY),
        load=load,
        chp_heat=chp_heat,
        boiler_heat=boiler_heat,
        unmet=unmet,
        fuel=case.fuel_for(chp_heat, boiler_heat),
        heat_sold=heat_sold,
        cooling_made=cooling_made,
        cooling_sold=cooling_sold,
        electricity=chp_heat * study.chp.power_to_heat,
        chiller_electricity=cooling_made * chiller_draw,
        pump_electricity=water
        * (pressure_kpa / (delivered * WATER_KJ_PER_M3_K * pipeline.pump_efficiency)),
    )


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


def heat_store_kwh(case: Case, designs: Designs) -> Floats:
    store = case.study.heat_store
    return designs.chp_kw * (store.capacity_hours if store else 0.0)

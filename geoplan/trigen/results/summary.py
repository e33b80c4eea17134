"""The figures of a design."""

from typing import Any

from geoplan.domain.finance import internal_rate_of_return, payback_years
from geoplan.trigen.formulation.appraisal import Appraisal
from geoplan.trigen.formulation.catchment import haul_costs, ring_hauls_km
from geoplan.trigen.formulation.economics import present_values, yearly_factor
from geoplan.trigen.formulation.operation import heat_store_kwh
from geoplan.trigen.formulation.stock import ledger_in
from geoplan.trigen.inputs.reading import Inputs
from geoplan.trigen.results.sensitivity import investment_before_subsidy
from geoplan.trigen.results.tables import cash_flow_table, weighted_mean


def plant_figures(inputs: Inputs, appraisal: Appraisal) -> dict[str, float]:
    """What is built, and where."""
    study, design, operation = appraisal.case.study, appraisal.design, appraisal.operation
    fossil_t = design.tonnes[0] @ study.is_fossil
    longitude, latitude = inputs.plane.to_degrees(appraisal.place[None])[0]
    return {
        "npv": appraisal.npv,
        "chp_kw_thermal": design.chp_kw[0],
        "chp_kw_electric": design.chp_kw[0] * study.chp.power_to_heat,
        "boiler_kw": design.boiler_kw[0],
        "heat_store_kwh": heat_store_kwh(appraisal.case, design)[0],
        "longitude": longitude,
        "latitude": latitude,
        "distance_to_customers_km": design.customers_km[0],
        "distance_to_grid_km": design.grid_km[0],
        "total_biomass_t": design.tonnes.sum() - fossil_t,
        **({"fossil_t": fossil_t} if any(study.is_fossil) else {}),
        "opening_stock_m3": operation.volume.stock[0, 0],
        "warehouse_m3": operation.warehouse_m3[0],
        "warehouse_m2": operation.warehouse_m3[0] / study.warehouse.stack_height_m,
        "chillers": int(operation.chillers[0]),
        "loaders": int(operation.loaders[0]),
    }


def plan_figures(inputs: Inputs, appraisal: Appraisal) -> dict[str, Any]:
    case, design, study = appraisal.case, appraisal.design, appraisal.case.study
    revenues, costs = present_values(study, appraisal.books)
    cash, dispatch = cash_flow_table(appraisal), appraisal.operation.dispatch
    made_mwh = (dispatch.chp_heat + dispatch.boiler_heat).sum()
    peak_kw = case.peak_kw / case.delivered_share(design.customers_km)[0]
    payback = payback_years(cash["net_cash"].to_numpy())
    return plant_figures(inputs, appraisal) | {
        "irr": None if payback is None else internal_rate_of_return(cash["net_cash"].to_numpy()),
        "payback_years": payback,
        "discounted_payback_years": payback_years(cash["present_value"].to_numpy()),
        "discount_factor": yearly_factor(study),
        "investment": investment_before_subsidy(appraisal),
        "investment_cost": cash["investment_cost"][0],
        "opening_stock_t": ledger_in(design.tonnes, case, appraisal.operation.energy).stock[0, 0],
        "opening_stock_cost": cash["opening_stock_cost"][0],
        "heat_use_share": dispatch.heat_use_share[0],
        "chp_heat_share": dispatch.chp_heat.sum() / made_mwh if made_mwh else 0.0,
        "peak_kw": peak_kw,
        "standby_share": min(design.boiler_kw[0] / peak_kw, 1.0),
        "dispatch_resolution": case.demand.timeline.resolution,
        "biomass_t": dict(zip(study.feedstocks, design.tonnes[0], strict=True)),
        "present_revenues": {name: value[0] for name, value in revenues.items()},
        "present_costs": {name: value[0] for name, value in costs.items()},
        "haulage": _haulage(appraisal),
    }


def _haulage(appraisal: Appraisal) -> dict[str, Any]:
    """The haulage of the tonnes taken: by rings, and by road too where there are roads."""
    study, hauls, taken_t = appraisal.case.study, appraisal.hauls, appraisal.taken_t
    ring_km = ring_hauls_km(study.transport)[hauls.ring]
    # A parcel that a road brings within the longest haul may lie in a ring beyond it.
    unlimited = study.transport.model_copy(update={"max_km": None})
    per_t = haul_costs(study.model_copy(update={"transport": unlimited}), ring_km, None)
    figures = {
        "method": "roads" if appraisal.catchment.by_road else "rings",
        "ring_mean_km": weighted_mean(ring_km, taken_t.sum(axis=1)),
        "ring_cost_per_year": (taken_t[taken_t > 0] * per_t[taken_t > 0]).sum(),
    }
    if appraisal.catchment.by_road:
        figures["road_mean_km"] = weighted_mean(hauls.km, taken_t.sum(axis=1))
        figures["road_cost_per_year"] = appraisal.books.running["transport"][0]
    return figures

"""The map of a design."""

import numpy as np
import pandas as pd
import shapely

from geoplan.domain.haulage import trips_per_day
from geoplan.trigen.formulation.appraisal import Appraisal
from geoplan.trigen.formulation.land import disc
from geoplan.trigen.inputs.reading import Inputs
from geoplan.trigen.results.summary import plant_figures
from geoplan.trigen.results.tables import by_ring, ring_table
from geoplan.trigen.solve.objective import INFEASIBLE
from geoplan.trigen.solve.strategy import Surface
from gisdata.geodesy import Floats
from gisdata.roads import Routes


def plan_layers(
    inputs: Inputs, appraisal: Appraisal, routes: Routes | None
) -> dict[str, pd.DataFrame]:
    study, demand, plane, land = inputs.case.study, inputs.case.demand, inputs.plane, inputs.land
    site, town = shapely.Point(appraisal.place), shapely.Point(0, 0)
    design, investment = appraisal.design, appraisal.books.investment
    customers = {
        "name": study.customers.name,
        "connections": study.customers.count,
        "heat_mwh": demand.heat_mwh.sum(),
        "cooling_mwh": demand.cooling_mwh.sum(),
        "peak_heat_kw": demand.peak_heat_kw,
        "peak_cooling_kw": demand.peak_cooling_kw,
    }
    pipeline = {
        "length_km": design.customers_km[0],
        "pipes": 2 * len(appraisal.operation.bores_mm),
        "bore_m": np.max(appraisal.operation.bores_mm) / 1000,
        "loss_share": 1 - inputs.case.delivered_share(design.customers_km)[0],
        "investment_cost": investment["heat_network"][0],
    }
    line = {"length_km": design.grid_km[0], "investment_cost": investment["power_line"][0]}
    zone = plane.frame(
        [{"radius_km": study.site.safety_km}], [disc(np.zeros(2), study.site.safety_km)]
    )
    layers = {
        "plant": plane.frame([{"name": "Plant", **plant_figures(inputs, appraisal)}], [site]),
        "customers": plane.frame([customers], [town]),
        "rings": _rings(inputs, appraisal),
        "parcels": _parcels(inputs, appraisal),
        "pipeline": plane.frame([pipeline], [shapely.LineString([site, town])]),
        "power_line": plane.frame([line], [shapely.shortest_line(site, land.grid)]),
        "safety_zone": zone[~zone.is_empty],
    }
    if (excluded := (land.excluded & land.box).buffer(0)).area:
        layers["excluded_land"] = plane.frame([{"area_km2": excluded.area}], [excluded])
    if routes is not None and len(used := np.flatnonzero(appraisal.taken_t.any(axis=1))):
        taken_t = appraisal.taken_t[used]
        loads = routes.loads(
            used, np.zeros_like(used), taken_t.sum(axis=1), **_truck_trips(inputs, taken_t)
        )
        layers["road_loads"] = loads.rename(columns={"amount": "carried_t"})
    return layers


def _truck_trips(inputs: Inputs, taken_t: Floats) -> dict[str, Floats]:
    """From each parcel, if the study has a truck. Each feedstock has a load of its own."""
    study = inputs.case.study
    if not (truck := study.transport.truck):
        return {}
    crops = zip(study.feedstocks.values(), taken_t.T, strict=True)
    trips = [trips_per_day(truck, crop.density_t_per_m3, tonnes) for crop, tonnes in crops]
    return {"truck_trips_per_day": np.sum(trips, axis=0)}


def _taken(inputs: Inputs, taken_t: Floats) -> dict[str, Floats]:
    names = (f"taken_{name}_t" for name in inputs.supply.feedstocks)
    return {"taken_t": taken_t.sum(axis=1), **dict(zip(names, taken_t.T, strict=True))}


def _rings(inputs: Inputs, appraisal: Appraisal) -> pd.DataFrame:
    table, place = ring_table(appraisal), appraisal.place
    available_t = by_ring(appraisal, appraisal.catchment.in_reach_t(appraisal.hauls)).sum(axis=1)
    taken = _taken(inputs, by_ring(appraisal, appraisal.taken_t))
    edges = zip(table["inner_km"], table["outer_km"], strict=True)
    shapes = [disc(place, outer) - disc(place, inner) for inner, outer in edges]
    return inputs.plane.frame(table.assign(available_t=available_t, **taken), shapes)


def _parcels(inputs: Inputs, appraisal: Appraisal) -> pd.DataFrame:
    supply, hauls = inputs.supply, appraisal.hauls

    def of_all(values: Floats, otherwise: float) -> Floats:
        whole = np.full((len(supply.layer), *values.shape[1:]), otherwise)
        whole[inputs.near] = np.where(np.isfinite(values), values, otherwise)
        return whole

    is_inside = hauls.ring < inputs.case.study.transport.rings
    columns = {
        "straight_km": np.hypot(*(inputs.points - appraisal.place).T),
        "ring": of_all(np.where(is_inside, hauls.ring + 1, np.nan), np.nan),
        "haul_km": of_all(hauls.km, np.nan),
        "available_t": supply.tonnes.sum(axis=1),
        **_taken(inputs, of_all(appraisal.taken_t, 0.0)),
    }
    return supply.layer.to_frame(columns)


def surface_layer(inputs: Inputs, surface: Surface) -> pd.DataFrame:
    """The best design in each cell that has a feasible one."""
    best, designs = surface.best, surface.designs
    longitude, latitude = inputs.plane.to_degrees(best.places).T
    columns = {
        "npv": best.scores,
        "chp_kw_thermal": designs.chp_kw,
        "boiler_kw": designs.boiler_kw,
        "total_biomass_t": designs.tonnes.sum(axis=1)
        - designs.tonnes @ inputs.case.study.is_fossil,
        "distance_to_customers_km": designs.customers_km,
        "longitude": longitude,
        "latitude": latitude,
    }
    return inputs.plane.frame(columns, surface.cells)[best.scores > INFEASIBLE]

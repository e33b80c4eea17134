"""Reads and checks everything that a tri-generation study names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geoplan.core.monitor import Monitor
from geoplan.domain.biomass import Supply, read_supply, refuse_steps
from geoplan.domain.exclusions import read_exclusions
from geoplan.domain.haulage import (
    ROUTING_KEYS,
    open_roads,
    route,
    separate_networks,
    warn_of_long_lines,
)
from geoplan.study.layers import open_layer
from geoplan.trigen.formulation.case import Case
from geoplan.trigen.formulation.catchment import Catchment
from geoplan.trigen.formulation.land import Land, Plane
from geoplan.trigen.inputs.demand import read_demand
from geoplan.trigen.schema.study import Grid, Place, TrigenStudy
from gisdata.errors import InputError, Problem, Problems, listing, suggest
from gisdata.geodesy import WGS84, Floats, Ints, geodesic_km
from gisdata.roads import RoadNetwork, Routes

# A place farther than this from where it belongs has a wrong CRS, unit or order.
_ASTRAY_KM = 500.0


@dataclass(frozen=True)
class Inputs:
    case: Case
    plane: Plane
    land: Land
    supply: Supply
    points: Floats
    """Of all the parcels, on the plane."""
    near: Ints
    """The parcels that have biomass and that some site could reach."""
    roads: RoadNetwork | None
    design_place: Floats | None

    def routes(self, places: Floats) -> Routes:
        """From each parcel that is near to each of the places."""
        assert self.supply.layer.points is not None
        parcels, sites = self.supply.layer.points[self.near], self.plane.to_degrees(places)
        return route(self.case.study.transport, self.roads, parcels, sites)

    def separate_networks(self, parcels: Ints, place: Floats) -> str:
        """Sentences on the parcels that no road joins to the place, if there are any."""
        layer = self.supply.layer
        assert layer.points is not None
        places = {
            "supply": ([layer.names[i] for i in parcels], layer.points[parcels]),
            "the plant": (["its site"], self.plane.to_degrees(place[None])),
        }
        return separate_networks(self.roads, places)

    def catchment(self) -> Catchment:
        def by_road(places: Floats) -> tuple[Floats, Floats]:
            routes = self.routes(places)
            return routes.km.T, routes.hours.T

        return Catchment(
            self.case.study,
            self.points[self.near],
            self.supply.tonnes[self.near],
            self.supply.price_per_t[self.near],
            by_road if self.roads and len(self.near) else None,
        )


def read_inputs(study: TrigenStudy, monitor: Monitor) -> Inputs:
    with monitor.stage("reading"):
        problems = Problems()
        _check_keys(study, problems, monitor)
        with problems.gather():
            demand = read_demand(study, monitor)
        with problems.gather():
            supply = _read_parcels(study, monitor)
        with problems.gather():
            town = _degrees("customers", study.customers)
            monitor.note(f"customers: longitude {town[0]:.5f}, latitude {town[1]:.5f}")
            plane = Plane(*town)
            with problems.gather():
                place = _near_town("design", study.design, plane)
            land = _read_land(study, plane, monitor)
        problems.raise_any()
        assert supply.layer.points is not None
        _check_region(town, supply.layer.points)
        warn_of_long_lines(supply.layer, monitor)
        points = plane.to_km(supply.layer.points)
        sites = land.box if study.design.tonnes is None else shapely.Point(place)
        in_reach = shapely.dwithin(sites, shapely.points(points), study.transport.radius_km)
        near = np.flatnonzero(in_reach & supply.tonnes.any(axis=1))
        monitor.note(f"parcels with biomass in reach: {len(near):,} of {len(points):,}")
        corners = plane.to_degrees(shapely.get_coordinates(sites))
        roads = open_roads(
            study.transport, np.vstack([supply.layer.points[near], corners]), monitor
        )
    return Inputs(Case(study, demand), plane, land, supply, points, near, roads, place)


def _check_keys(study: TrigenStudy, problems: Problems, monitor: Monitor) -> None:
    for name in study.design.tonnes or {}:
        if name not in study.feedstocks:
            remedy = suggest(name, study.feedstocks)
            problems.add(f"design.tonnes.{name}", "[feedstocks] has no such name", remedy)
    transport, truck = study.transport, study.transport.truck
    if transport.roads is None and (idle := sorted(ROUTING_KEYS & transport.changed_keys())):
        monitor.warn(f"Without transport.roads, these keys have no effect: {listing(idle)}.")
    by_trip = truck and (truck.cost_per_km or truck.cost_per_hour)
    if not (by_trip or transport.cost_per_t or transport.cost_per_t_km):
        monitor.warn(
            "Haulage costs nothing. Give [transport.truck] its costs, or give a tariff.",
            serious=True,
        )
    if study.chp.outage_months and not study.chp.outage_hours_per_year:
        monitor.warn("chp.outage_months has no effect without chp.outage_hours_per_year.")
    if study.design.tonnes is not None and study.search.changed_keys() - {"seed"}:
        monitor.warn("A design with tonnes is only appraised, so [search] has no effect.")


def _read_parcels(study: TrigenStudy, monitor: Monitor) -> Supply:
    refuse_steps(study.supply, "the trigen model buys the nearest biomass first, not the cheapest")
    supply = read_supply(study.supply, study.feedstocks, monitor)
    if supply.layer.points is None:
        fault = "has no coordinates, and the parcels need places"
        raise InputError(Problem(supply.layer.source, fault, "Name them in supply.x and supply.y"))
    return supply


def _check_region(town: Floats, parcels: Floats) -> None:
    if (km := geodesic_km(town[None], parcels).min()) > _ASTRAY_KM:
        fault = (
            f"longitude {town[0]:.4f}, latitude {town[1]:.4f} is {km:,.0f} km "
            "from the nearest parcel"
        )
        remedy = "Check the order of the coordinates, their unit and the CRS of both"
        raise InputError(Problem("customers", fault, remedy))


def _degrees(key: str, place: Place) -> Floats:
    if place.crs is None:
        return np.array([place.longitude, place.latitude])
    try:
        transformer = Transformer.from_crs(CRS.from_user_input(place.crs), WGS84, always_xy=True)
    except ProjError:
        fault = f"{place.crs!r} is not a known coordinate system"
        raise InputError(Problem(f"{key}.crs", fault, 'Give one such as "EPSG:2100"')) from None
    point = np.array(transformer.transform(place.x, place.y))
    if not (np.abs(point) <= (180, 90)).all():
        fault = f"x = {place.x}, y = {place.y} is no place in {place.crs}"
        raise InputError(Problem(key, fault, "Check the coordinates and crs"))
    return point


def _near_town(key: str, place: Place, plane: Plane) -> Floats | None:
    if not place.is_placed:
        return None
    point: Floats = plane.to_km(_degrees(key, place)[None])[0]
    _check_near(key, float(np.hypot(*point)))
    return point


def _check_near(key: str, km: float) -> None:
    if km > _ASTRAY_KM:
        remedy = "Check the order of the coordinates, their unit and the CRS"
        raise InputError(Problem(key, f"lies {km:,.0f} km from the customers", remedy))


def _read_land(study: TrigenStudy, plane: Plane, monitor: Monitor) -> Land:
    problems = Problems()
    near = plane.to_degrees(study.site.search_km * np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]]))
    with problems.gather():
        excluded = read_exclusions(
            "site.exclude", study.site.exclude, plane.crs, monitor, near=near, is_box=True
        )
    with problems.gather():
        grid = _read_grid(study.grid, plane, monitor)
    problems.raise_any()
    land = Land(study.site, shapely.transform(excluded, lambda metres: metres / 1000), grid)
    if study.site.exclude and not land.excluded.intersects(land.box):
        monitor.warn(
            "None of site.exclude touches the search box. Check the layers and their CRS.",
            serious=True,
        )
    monitor.note(f"site: {land.allowed.area:,.1f} of {land.box.area:,.1f} km² is allowed")
    return land


def _read_grid(grid: Grid, plane: Plane, monitor: Monitor) -> Any:
    if grid.connections is None:
        place = _near_town("grid", grid, plane)
        return shapely.Point((0, 0) if place is None else place)
    layer = open_layer("grid.connections", grid.connections, monitor)
    if layer.geometry is None:
        raise InputError(Problem(layer.source, "has no geometry", "Give points or lines"))
    shapes = shapely.transform(layer.geometry.to_numpy(), plane.to_km)
    shapes = shapely.GeometryCollection(list(shapes))
    _check_near("grid.connections", shapes.distance(shapely.Point(0, 0)))
    return shapes

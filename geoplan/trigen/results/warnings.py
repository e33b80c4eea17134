"""Warnings that depend on the design."""

import math

import numpy as np
import shapely

from geoplan.core.monitor import Monitor
from geoplan.domain.haulage import warn_far_from_roads
from geoplan.trigen.formulation.appraisal import Appraisal
from geoplan.trigen.inputs.reading import Inputs
from gisdata.coast import in_water
from gisdata.errors import listing
from gisdata.geodesy import Flags, Floats
from gisdata.roads import Routes

_SAMPLES_ACROSS = 40
_OFF_THE_EDGE_SHARE = 0.01
_SURPLUS_SHARE = 0.01
_TOKEN_BOILER_SHARE = 0.1


def warn_of_data_edge(inputs: Inputs, place: Floats, monitor: Monitor) -> None:
    radius_km = inputs.case.study.transport.radius_km
    steps = np.linspace(-radius_km, radius_km, _SAMPLES_ACROSS)
    offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    samples = place + offsets[np.hypot(*offsets.T) <= radius_km]
    if (share := 1 - _has_data(inputs, samples).mean()) > _OFF_THE_EDGE_SHARE:
        monitor.warn(
            f"The site's rings run off the edge of the data: {share:.0%} of the land within "
            f"{radius_km:g} km lies outside {inputs.supply.layer.source}, and counts as growing "
            "nothing. That can push the site away from the edge. Extend the layer, or lower "
            "transport.radius_km.",
            serious=True,
        )


def _has_data(inputs: Inputs, samples: Floats) -> Flags:
    """Whether each sample is inside the parcels' hull, and not in a wide bay or hole of it.

    A parcel that is only a point speaks for the land halfway to the next.
    """
    if (outline := inputs.supply.outline) is not None:
        return np.asarray(shapely.intersects_xy(outline, *inputs.plane.to_degrees(samples).T))
    assert inputs.supply.layer.geometry is not None
    shapes = shapely.transform(inputs.supply.layer.geometry.to_numpy(), inputs.plane.to_km)
    hull, points = shapely.geometrycollections(shapes).convex_hull, shapely.points(samples)
    spacing_km = 0.0 if shapely.area(shapes).any() else math.sqrt(hull.area / len(shapes))
    gap_km = max(2 * spacing_km, inputs.case.study.transport.radius_km / 5)
    nearest = shapes[shapely.STRtree(shapes).nearest(points)]
    is_inside = shapely.dwithin(hull, points, spacing_km / 2)
    return np.asarray(is_inside & shapely.dwithin(nearest, points, gap_km))


def warn_of_water(inputs: Inputs, place: Floats, monitor: Monitor) -> None:
    if in_water(inputs.plane.to_degrees(place[None]))[0]:
        monitor.warn(
            "The site lies in the sea or a lake. Rule the water out with [site.exclude.NAME], "
            "or give a place on land in [design].",
            serious=True,
        )


def warn_of_roads(inputs: Inputs, appraisal: Appraisal, routes: Routes, monitor: Monitor) -> None:
    transport = inputs.case.study.transport
    inside = appraisal.hauls.ring < transport.rings
    names = [inputs.supply.layer.names[i] for i in inputs.near[inside]]
    if split := inputs.separate_networks(inputs.near[inside], appraisal.place):
        monitor.warn(split)
    if cut_off := [names[i] for i in np.flatnonzero(~np.isfinite(routes.km[inside, 0]))]:
        limit = f" within transport.max_km = {transport.max_km:g}" if transport.max_km else ""
        monitor.warn(
            f"In supply, {len(cut_off):,} of the {len(names):,} parcels in the rings are "
            f"unreachable, with no route to the plant{limit}: {listing(cut_off, 20)}."
        )
    warn_far_from_roads("supply", names, routes.origin_offset_km[inside], transport, monitor)
    if (km := routes.destination_offset_km[0]) > transport.far_from_road_km:
        monitor.warn(
            f"The plant is {km:.0f} km from any road, and every haul reaches it by a straight "
            "leg. Add the missing roads.",
            serious=True,
        )


def warn_of_surplus(appraisal: Appraisal, monitor: Monitor) -> None:
    energy = appraisal.operation.energy
    surplus_mwh = energy.stock[0, -1] - energy.stock[0, 0]
    if surplus_mwh > _SURPLUS_SHARE * energy.burnt.sum():
        monitor.warn(
            f"The design buys {surplus_mwh:,.0f} MWh of fuel a year more than it uses. "
            "The surplus is stored, and written off at the end of each year."
        )


def warn_of_no_boiler(appraisal: Appraisal, monitor: Monitor) -> None:
    design = appraisal.design
    if design.boiler_kw[0] < _TOKEN_BOILER_SHARE * design.chp_kw[0]:
        boiler = (
            f"a boiler of only {kw:,} kW" if (kw := round(design.boiler_kw[0])) else "no boiler"
        )
        key = (
            "boiler.standby_share"
            if appraisal.case.study.design.boiler_kw is None
            else "design.boiler_kw"
        )
        monitor.warn(
            f"{key}: the plant has {boiler}, so the customers go without whenever the CHP unit "
            "stops. Raise this key to keep a standby boiler."
        )

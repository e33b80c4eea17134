"""Warnings that depend on the design."""

import math

import numpy as np
import shapely

from geoplan.core.monitor import Monitor
from geoplan.domain.haulage import warn_far_from_roads, warn_unreachable
from geoplan.trigen.formulation.appraisal import Appraisal
from geoplan.trigen.inputs.reading import Inputs
from gisdata.geodesy import Flags, Floats
from gisdata.roads import Routes

_SAMPLES_ACROSS = 40
_OFF_THE_EDGE_SHARE = 0.01
_SURPLUS_SHARE = 0.01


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
            "transport.radius_km."
        )


def _has_data(inputs: Inputs, samples: Floats) -> Flags:
    """Whether each sample is inside the parcels' hull, and not in a wide bay or hole of it.

    A parcel that is only a point speaks for the land halfway to the next.
    """
    assert inputs.supply.layer.geometry is not None
    shapes = shapely.transform(inputs.supply.layer.geometry.to_numpy(), inputs.plane.to_km)
    hull, points = shapely.geometrycollections(shapes).convex_hull, shapely.points(samples)
    spacing_km = 0.0 if shapely.area(shapes).any() else math.sqrt(hull.area / len(shapes))
    gap_km = max(2 * spacing_km, inputs.case.study.transport.radius_km / 5)
    nearest = shapes[shapely.STRtree(shapes).nearest(points)]
    is_inside = shapely.dwithin(hull, points, spacing_km / 2)
    return np.asarray(is_inside & shapely.dwithin(nearest, points, gap_km))


def warn_of_roads(inputs: Inputs, appraisal: Appraisal, routes: Routes, monitor: Monitor) -> None:
    transport = inputs.case.study.transport
    inside = appraisal.hauls.ring < transport.rings
    ids = [inputs.supply.layer.ids[i] for i in inputs.near[inside]]
    warn_unreachable("supply", ids, routes.km[inside], "the plant", monitor)
    warn_far_from_roads("supply", ids, routes.origin_offset_km[inside], transport, monitor)
    if (km := routes.destination_offset_km[0]) > transport.far_from_road_km:
        monitor.warn(
            f"The plant is {km:.0f} km from any road, and every haul reaches it by a straight "
            "leg. Add the missing roads."
        )


def warn_of_surplus(appraisal: Appraisal, monitor: Monitor) -> None:
    energy = appraisal.operation.energy
    surplus_mwh = energy.delivered.sum() - energy.burnt.sum()
    if surplus_mwh > _SURPLUS_SHARE * energy.burnt.sum():
        monitor.warn(
            f"The design buys {surplus_mwh:,.0f} MWh of fuel a year more than it burns. "
            "The surplus is stored, and written off at the end of each year."
        )

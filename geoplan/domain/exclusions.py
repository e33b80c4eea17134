"""Land where nothing may be built."""

from collections.abc import Mapping
from typing import Any

import shapely
from pyproj import CRS

from geoplan.core.monitor import Monitor
from geoplan.study.layers import open_layer
from geoplan.study.schema import FileSection, NonNegative
from gisdata.errors import Problems


class Exclusion(FileSection):
    """Polygons, or lines and points with a buffer, that a site keeps out of."""

    buffer_km: NonNegative = 0.0
    """Distance to keep from each feature."""


def read_exclusions(key: str, sections: Mapping[str, Exclusion], crs: CRS, monitor: Monitor) -> Any:
    """All the excluded land as one prepared geometry in `crs`, which is in metres."""
    problems, shapes = Problems(), []
    for name, section in sections.items():
        with problems.gather():
            place = f"{key}.{name}"
            layer = open_layer(place, section, monitor)
            if layer.geometry is None:
                problems.add(place, f"{layer.source} has no geometry", "Give a layer of polygons")
                continue
            # A long edge is straight in the file, and must bend with the projection.
            areas = layer.geometry.set_crs(None, allow_override=True).segmentize(0.05)
            areas = areas.set_crs(layer.geometry.crs).to_crs(crs).make_valid()
            if section.buffer_km:
                areas = areas.buffer(section.buffer_km * 1000)
            elif not (areas.area > 0).all():
                fault = f"{layer.source} holds points or lines, which exclude no area"
                problems.add(place, fault, "Add buffer_km")
            shapes.extend(areas)
    problems.raise_any()
    excluded = shapely.union_all(shapes)
    shapely.prepare(excluded)
    return excluded

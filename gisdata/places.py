"""Places in words, by the nearest feature that has a name."""

from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import shapely

from gisdata.geodesy import GEOD, Floats, local_crs
from gisdata.layers import Layer

_COMPASS = (
    "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west",
)  # fmt: skip
_SAME_PLACE_KM = 0.5


def named_features(layer: Layer) -> gpd.GeoSeries:
    """The layer's shapes by their labels, or else by those of its ids that are words.

    An id with a digit, such as `M17` or `r10c3`, is a code that a reader would not know.
    """
    if layer.geometry is None:
        return gpd.GeoSeries()
    names = np.array(layer.labels or layer.ids, dtype=object)
    is_named = np.array(
        [name != id or is_word(id) for name, id in zip(names, layer.ids, strict=True)], bool
    )
    return layer.geometry.set_axis(names)[is_named]


def is_word(id: str) -> bool:
    return sum(map(str.isalpha, id)) > 1 and not any(map(str.isdigit, id))


def describe_places(points: Floats, features: Iterable[gpd.GeoSeries]) -> list[str]:
    """Where each point lies: `12 km north-east of Kluang`, `at Kluang` or `in Johor`.

    `features` are shapes in WGS 84, indexed by their names. The text is empty if there is none.
    """
    named = [shapes for shapes in features if len(shapes)]
    if not (named and len(points)):
        return [""] * len(points)
    crs = local_crs(points)
    names = np.concatenate([shapes.index for shapes in named])
    shapes = np.concatenate([shapes.to_crs(crs).to_numpy() for shapes in named])
    places = gpd.GeoSeries.from_xy(*points.T, crs=named[0].crs).to_crs(crs).to_numpy()
    place, feature = shapely.STRtree(shapes).query_nearest(places)
    # Of the areas that hold a point, the smallest says most.
    order = np.lexsort([shapely.area(shapes[feature]), place])
    nearest = feature[order][np.unique(place[order], return_index=True)[1]]
    starts = shapely.get_point(shapely.shortest_line(shapes[nearest], places), 0)
    starts = shapely.get_coordinates(gpd.GeoSeries(starts, crs=crs).to_crs(named[0].crs))
    azimuths, _, metres = GEOD.inv(*starts.T, *points.T)
    is_inside = shapely.contains(shapes[nearest], places) & (shapely.area(shapes[nearest]) > 0)
    return [
        f"in {name}" if inside else _relative(str(name), km, azimuth)
        for name, inside, km, azimuth in zip(
            names[nearest], is_inside, metres / 1000, azimuths, strict=True
        )
    ]


def _relative(name: str, km: float, azimuth: float) -> str:
    if km <= _SAME_PLACE_KM:
        return f"at {name}"
    return f"{km:,.0f} km {_COMPASS[round(azimuth / 45) % 8]} of {name}"


def coordinates(point: Floats) -> str:
    """Latitude and longitude to about 100 m: `2.031° N, 103.318° E`."""
    longitude, latitude = point
    return (
        f"{abs(latitude):.3f}° {'S' if latitude < 0 else 'N'}, "
        f"{abs(longitude):.3f}° {'W' if longitude < 0 else 'E'}"
    )

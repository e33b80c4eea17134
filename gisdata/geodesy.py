"""Lengths and areas on the ground. Points are rows of WGS 84 longitude and latitude."""

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Geod

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

WGS84 = "EPSG:4326"
GEOD = Geod(ellps="WGS84")


def geodesic_km(starts: Floats, ends: Floats) -> Floats:
    """Distance from each start to its end. The two arrays broadcast against each other."""
    starts, ends = np.broadcast_arrays(starts, ends)
    metres = GEOD.inv(starts[..., 0], starts[..., 1], ends[..., 0], ends[..., 1])[2]
    return np.asarray(metres / 1000, dtype=float)


def geodesic_matrix_km(origins: Floats, destinations: Floats) -> Floats:
    """Distance from every origin (rows) to every destination (columns)."""
    km = np.empty((len(origins), len(destinations)))
    # In blocks, since the geodesic solver copies its inputs several times over.
    step = max(1, 500_000 // max(1, len(destinations)))
    for first in range(0, len(origins), step):
        block = slice(first, first + step)
        km[block] = geodesic_km(origins[block, None], destinations[None])
    return km


def centre(points: Floats) -> tuple[float, float]:
    """The mean place, also of points on both sides of the 180th meridian."""
    radians = np.radians(points[:, 0])
    longitude = np.degrees(np.arctan2(np.sin(radians).mean(), np.cos(radians).mean()))
    return float(longitude), float(points[:, 1].mean())


def wrapped(longitudes: Floats, near: Floats | float = 0.0) -> Floats:
    """The same meridians, numbered within 180 degrees of `near`."""
    return np.asarray(longitudes - 360 * np.rint((longitudes - near) / 360))


def local_crs(points: Floats) -> CRS:
    """An equal-area CRS in metres, centred on the points, for buffers, grids and areas."""
    longitude, latitude = centre(points)
    return CRS(proj="laea", lon_0=round(longitude, 4), lat_0=round(latitude, 4), datum="WGS84")

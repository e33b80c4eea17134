"""Points in three dimensions, where the Earth has no seam and no distortion."""

import numpy as np
from scipy.spatial.distance import cdist

from gisdata.geodesy import GEOD, Floats, geodesic_km

AXES_KM = np.array([GEOD.a, GEOD.a, GEOD.b]) / 1000
# Up to this length, an arc over the chord is within a centimetre of the geodesic.
_SHORT_KM = 600.0


def in_space(points: Floats) -> Floats:
    """Kilometres from the Earth's centre along three axes."""
    up = _up(points)
    return np.asarray(up * AXES_KM**2 / np.linalg.norm(up * AXES_KM, axis=1, keepdims=True))


def straight_km(origins: Floats, destinations: Floats) -> Floats:
    """Geodesics from every origin to every destination, solving exactly only for the long ones."""
    km = np.asarray(cdist(in_space(origins), in_space(destinations)))
    ups = _up(destinations)
    for origin, up, row in zip(origins, _up(origins), km, strict=True):
        long = row > _SHORT_KM
        # The ground turns through the angle between the verticals at the two ends.
        sine = (np.linalg.norm(ups - up, axis=1) / 2).clip(1e-12, 1)
        row *= np.arcsin(sine) / sine
        if long.any():
            row[long] = geodesic_km(origin, destinations[long])
    return km


def _up(points: Floats) -> Floats:
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])

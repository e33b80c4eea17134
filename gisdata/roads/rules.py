"""What a study may say about its roads and its truck."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

from gisdata.errors import Problems, suggest

DEFAULT_SPEEDS_KMH: Mapping[str, float] = MappingProxyType(
    {
        "motorway": 80.0,
        "motorway_link": 45.0,
        "trunk": 70.0,
        "trunk_link": 40.0,
        "primary": 60.0,
        "primary_link": 35.0,
        "secondary": 50.0,
        "secondary_link": 30.0,
        "tertiary": 40.0,
        "tertiary_link": 25.0,
        "unclassified": 30.0,
        "road": 30.0,
        "residential": 25.0,
        "living_street": 10.0,
        "service": 15.0,
        "track": 15.0,
        "default": 50.0,
        "off_road": 20.0,
    }
)
"""Assumed truck speeds by OpenStreetMap class, where a road states none.

`default` is for a line of no known class, and `off_road` for the leg between a point and the road.
"""

_NOT_CLASSES = ("default", "off_road")
ROAD_CLASSES = tuple(name for name in DEFAULT_SPEEDS_KMH if name not in _NOT_CLASSES)


@dataclass(frozen=True, kw_only=True)
class RoadRules:
    """How to read a road source, and which truck drives on it."""

    join_crossings: bool = False
    min_network_km: float = 25.0
    speeds_kmh: Mapping[str, float] = field(default_factory=dict)
    """Changes to `DEFAULT_SPEEDS_KMH`. Zero closes a class."""
    max_speed_kmh: float | None = None
    weight_t: float | None = None
    """The truck's gross weight."""
    height_m: float | None = None
    layer: str | None = None
    crs: str | None = None
    encoding: str | None = None
    overpass_url: str | None = None

    def __post_init__(self) -> None:
        problems = Problems()
        for name, kmh in self.speeds_kmh.items():
            place = f"speeds_kmh.{name}"
            if name not in DEFAULT_SPEEDS_KMH:
                problems.add(
                    place, "There is no such road class", suggest(name, DEFAULT_SPEEDS_KMH)
                )
            elif not 0 <= kmh < math.inf or (kmh == 0 and name in _NOT_CLASSES):
                problems.add(place, f"{kmh:g} is not a speed", "Give a number of km/h above 0")
        for key in ("max_speed_kmh", "weight_t", "height_m"):
            value = getattr(self, key)
            if value is not None and not value > 0:
                problems.add(key, f"{value:g} is not above 0", "Correct it, or leave it out")
        if not self.min_network_km >= 0:
            problems.add(
                "min_network_km", f"{self.min_network_km:g} is no length", "Give 0 or more"
            )
        problems.raise_any()

    def class_kmh(self, name: str) -> float:
        return self.speeds_kmh.get(name, DEFAULT_SPEEDS_KMH[name])

    def capped(self, kmh: float) -> float:
        return min(kmh, self.max_speed_kmh or math.inf)

    def extract_classes(self) -> list[str]:
        """The classes to take from OpenStreetMap, where few tracks would bear a truck."""
        return [name for name in ROAD_CLASSES if name != "track" or name in self.speeds_kmh]

"""What a study may say about its roads and its truck."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

from gisdata.errors import InputError, Problem, Problems, suggest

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
        "ferry": 5.0,
        "default": 50.0,
        "off_road": 20.0,
    }
)
"""Assumed truck speeds by OpenStreetMap class. A limit or a poor surface lowers them.

`default` is for a line of no known class, and `off_road` for the leg between a point and the road.
`ferry` is for one that states no duration.
"""

_NOT_CLASSES = ("default", "off_road")
ROAD_CLASSES = tuple(name for name in DEFAULT_SPEEDS_KMH if name not in (*_NOT_CLASSES, "ferry"))
FERRY_ROUTES = ("ferry", "shuttle_train")
RAIL_AND_WATER = {
    "railway": ("rail", "narrow_gauge", "light_rail"),
    "waterway": ("river", "canal", "fairway", "tidal_channel"),
}
"""The lines of OpenStreetMap that can carry freight."""


@dataclass(frozen=True, kw_only=True)
class RoadRules:
    """How to read a road source, and which truck drives on it."""

    section: str = "transport"
    """Where the study gives these rules."""
    mode: str | None = None
    """Set for the network of trains or boats, on which no rule for trucks applies. It is the kind
    of line to use where a source holds several, `railway` or `waterway`, or "" if not known."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """A layer's own names for `oneway`, `speed_kmh` and `class`."""
    filter: Mapping[str, object] = field(default_factory=dict)
    join_crossings: bool = False
    join_within_m: float = 1.0
    ferries: bool = False
    min_network_km: float = 25.0
    speeds_kmh: Mapping[str, float] = field(default_factory=dict)
    """Changes to `DEFAULT_SPEEDS_KMH`. Zero closes a class. With a `class` column, its values."""
    max_speed_kmh: float | None = None
    weight_t: float | None = None
    """The truck's gross weight."""
    height_m: float | None = None
    width_m: float | None = None
    length_m: float | None = None
    layer: str | None = None
    crs: str | None = None
    encoding: str | None = None
    overpass_url: str | None = None

    def __post_init__(self) -> None:
        problems = Problems()
        if "class" in self.columns:  # Its values are read in lower case.
            speeds = {name.strip().lower(): kmh for name, kmh in self.speeds_kmh.items()}
            object.__setattr__(self, "speeds_kmh", speeds)
        for name, kmh in self.speeds_kmh.items():
            place = self.key(f"speeds_kmh.{name}")
            if name not in DEFAULT_SPEEDS_KMH and "class" not in self.columns:
                problems.add(
                    place, "There is no such road class", suggest(name, DEFAULT_SPEEDS_KMH)
                )
            elif not 0 <= kmh < math.inf or (kmh == 0 and name in _NOT_CLASSES):
                problems.add(place, f"{kmh:g} is not a speed", "Give a number of km/h above 0")
        for key in ("max_speed_kmh", "weight_t", "height_m", "width_m", "length_m"):
            value = getattr(self, key)
            if value is not None and not value > 0:
                problems.add(key, f"{value:g} is not above 0", "Correct it, or leave it out")
        for key in ("min_network_km", "join_within_m"):
            if not getattr(self, key) >= 0:
                problems.add(key, f"{getattr(self, key):g} is no length", "Give 0 or more")
        problems.raise_any()

    def key(self, name: str) -> str:
        """A key as messages name it: with its section, if that is not the usual one."""
        return name if self.section == "transport" else f"{self.section}.{name}"

    def class_kmh(self, name: str) -> float:
        name = name if name in self.speeds_kmh or name in DEFAULT_SPEEDS_KMH else "default"
        return self.speeds_kmh[name] if name in self.speeds_kmh else DEFAULT_SPEEDS_KMH[name]

    def capped(self, kmh: float) -> float:
        return min(kmh, self.max_speed_kmh or math.inf)

    def extract_classes(self) -> list[str]:
        """The classes to take from OpenStreetMap, where few tracks would bear a truck."""
        return [name for name in ROAD_CLASSES if name != "track" or name in self.speeds_kmh]

    def filter_keys(self) -> list[str]:
        """The tags that the filter reads."""
        return [name.strip().lower() for name in self.filter]

    def extract_tags(self, *, sparing: bool = False) -> dict[str, Sequence[str]]:
        """The ways to take from OpenStreetMap. If `sparing`, only those that will be used."""
        conditions = dict(zip(self.filter_keys(), self.filter.values(), strict=True))
        named = {key: values for key, values in RAIL_AND_WATER.items() if key in conditions}
        if self.mode is not None:
            return dict(named) or self._mode_tags(self.mode)
        # A table, such as { not = "tram" }, may keep roads too.
        if any(not isinstance(conditions[key], Mapping) for key in named):
            return dict(named)
        tags: dict[str, Sequence[str]] = {"highway": self.extract_classes(), **named}
        if self.ferries or not sparing:
            tags["route"] = FERRY_ROUTES
        if self.section != "transport" and not sparing:
            tags |= RAIL_AND_WATER
        return tags

    def _mode_tags(self, mode: str) -> dict[str, Sequence[str]]:
        if "route" in self.filter_keys():
            return {"route": FERRY_ROUTES}
        if not mode:
            raise self.unknown_mode("OpenStreetMap")
        return {mode: RAIL_AND_WATER[mode]}

    def unknown_mode(self, place: str) -> InputError:
        fault = f"{place} holds several kinds of line, and the study does not say which to use"
        remedy = 'Set it to { railway = "rail" } or { waterway = ["river", "canal"] }'
        return InputError(Problem(f"{self.section}.filter", fault, remedy))

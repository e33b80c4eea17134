"""Which of OpenStreetMap's tags are read, and the class, speed and directions that they give a way.

The tags that count, and the figures for surfaces, follow OSRM, Valhalla and GraphHopper.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple

from gisdata.roads.access import (
    ACCESS_KEYS,
    AXLE_LIMITS_T,
    HINDRANCES,
    OPEN,
    SIZE_OF_LIMIT,
    TRAILER_KEYS,
    WIDTH_KEYS,
    Access,
    Truck,
    Verdict,
)
from gisdata.roads.rail_water import (
    BOAT_KEYS,
    NO_FREIGHT,
    RAIL_WATER_KEYS,
    SELDOM_FREIGHT,
    UNBUILT,
    VESSEL_LIMITS,
    line_closure,
    node_closure,
)
from gisdata.roads.rules import FERRY_ROUTES, RAIL_AND_WATER, ROAD_CLASSES, RoadRules
from gisdata.roads.ways import KMH, Tags, duration_hours, parts

_SIDES = ("forward", "backward")
_IMPASSABLE = (("impassable", "yes"), ("smoothness", "impassable"), ("status", "impassable"))
# Where OSRM and GraphHopper differ, the lower figure.
_SURFACE_KMH = {
    "surface": {
        **dict.fromkeys(("cement", "fine_gravel"), 80),
        **dict.fromkeys(("metal", "bricks"), 60),
        **dict.fromkeys(("wood", "sett", "pebblestone"), 40),
        **dict.fromkeys(("unpaved", "compacted", "gravel", "dirt", "ground", "grass"), 30),
        **dict.fromkeys(("grass_paver", "paving_stones", "cobblestone", "clay", "snow"), 30),
        **dict.fromkeys(("earth", "stone", "rocky", "sand", "ice"), 20),
        **{"laterite": 15, "mud": 10},
    },
    "tracktype": {"grade1": 60, "grade2": 40, "grade3": 30, "grade4": 25, "grade5": 20},
    "smoothness": {
        "intermediate": 80,
        "bad": 40,
        "very_bad": 20,
        "horrible": 10,
        "very_horrible": 5,
    },
}
_TOP_KMH = 100.0
"""Assumed for a truck on a line that states a limit and no class."""

STATED_SPEED = "columns.speed_kmh"
"""The key under which a layer's own column of speeds is held."""
FERRY_KEYS = frozenset({"route", "duration", "ferry", "foot", "bicycle"})
# Each of these may be followed by qualifiers, as in `maxweight:hgv:forward:conditional`.
_RESTRICTIONS = {
    *(*ACCESS_KEYS, *TRAILER_KEYS, *SIZE_OF_LIMIT, *AXLE_LIMITS_T),
    *(*BOAT_KEYS, *VESSEL_LIMITS, "oneway", "maxspeed"),
}
_QUALIFIERS = {
    *(*ACCESS_KEYS, *TRAILER_KEYS, *_SIDES, "physical", "legal", "lanes", "conditional"),
    *("destination", "delivery"),
}
_PLAIN_KEYS = {
    *("highway", "junction", "area", "service", "speed_kph", "barrier", *WIDTH_KEYS),
    *(*_SURFACE_KMH, *dict(_IMPASSABLE), *RAIL_AND_WATER, *HINDRANCES, *RAIL_WATER_KEYS),
}
_BARRIER_KEYS = {"locked", "bollard", "kerb"}
NODE_KEYS = (
    *("barrier", "ford", *AXLE_LIMITS_T, *ACCESS_KEYS, "hgv:conditional", "maxweight:conditional"),
    *(f"{key}{end}" for key in SIZE_OF_LIMIT for end in ("", ":hgv", ":physical", ":goods")),
)
"""A node of a road is read if it has one of these."""
RAIL_WATER_NODE_KEYS = (*RAIL_AND_WATER, *BOAT_KEYS, *VESSEL_LIMITS)

_NOT_ROADS = {
    *("footway", "path", "cycleway", "bridleway", "steps", "pedestrian", "corridor", "platform"),
    *("elevator", "escalator", "via_ferrata", "busway", "bus_guideway", "bus_stop", "raceway"),
    *("rest_area", "services", "escape", "emergency_bay", *UNBUILT),
}
# Geofabrik has these in the column that holds the classes of roads.
_MODE_OF_CLASS = {
    name: kind
    for kind, names in RAIL_AND_WATER.items()
    for name in (kind, *names, *SELDOM_FREIGHT[kind], *NO_FREIGHT[kind])
} | {"ferry": "ferry"}


class Passage(NamedTuple):
    """How the truck may use a way. Each pair is along the way and against it."""

    road_class: str
    kmh: tuple[float, float] = (0.0, 0.0)
    local: tuple[bool, bool] = (False, False)
    why: str = ""
    """What closes or restricts it."""
    hours: float = 0.0
    """A ferry's stated time for the whole way."""
    undecided: tuple[str, ...] = ()
    """The tags that may close it, and were not applied."""


@cache
def is_way_key(key: str) -> bool:
    first, *qualifiers = key.split(":")
    return key in _PLAIN_KEYS or (first in _RESTRICTIONS and _QUALIFIERS.issuperset(qualifiers))


def way_tags(pairs: Iterable[tuple[str, Any]], more: Collection[str] = ()) -> Tags:
    """Those of a way's tags that bear on a trip, and those with the keys in `more`."""
    way = dict(pairs)
    if "CEMT" in way:  # The one key that OpenStreetMap writes in capitals.
        way["cemt"] = way.pop("CEMT")
    if str(way.get("route")).lower() in FERRY_ROUTES:
        more = {*more, *FERRY_KEYS}
    return tuple((key, value) for key, value in way.items() if is_way_key(key) or key in more)


def node_tags(pairs: Iterable[tuple[str, Any]]) -> Tags:
    """Those of a node's tags that bear on a trip. Empty, unless one of them may stop it."""
    node = dict(pairs)
    if node.keys().isdisjoint((*NODE_KEYS, *RAIL_WATER_NODE_KEYS)):
        return ()
    return tuple(
        (key, value) for key, value in node.items() if is_way_key(key) or key in _BARRIER_KEYS
    )


def mode(way: Mapping[str, str]) -> str:
    """`road`, `ferry`, `railway` or `waterway`; or "" for a line that does not say."""
    highway = way.get("highway", "no")
    if highway != "no":
        return _MODE_OF_CLASS.get(highway, "road")
    if way.get("route") in FERRY_ROUTES:
        return "ferry"
    return next((key for key in RAIL_AND_WATER if way.get(key) not in (None, "no")), "")


def freight_mode(way: Mapping[str, str]) -> str:
    """As `mode`, but a track that runs along a street is a railway."""
    kinds = (key for key, values in RAIL_AND_WATER.items() if way.get(key) in values)
    return next(kinds, None) or mode(way)


def is_road(way: Mapping[str, str], rules: RoadRules) -> bool:
    """Whether a line is a road for trucks, and is not tagged as a railway or a waterway too."""
    if mode(way) != "road" or any(way.get(key, "no") != "no" for key in RAIL_AND_WATER):
        return False
    names = {name.partition("_grade")[0] for name in parts(way["highway"])}
    return "class" in rules.columns or not names.isdisjoint(ROAD_CLASSES)


class Driver:
    """Reads tags for one truck. `unread` gathers, by key, the values that made no sense.

    Railways and waterways are closed. If `on_roads` is false, the roads are closed instead.
    """

    def __init__(self, rules: RoadRules, *, on_roads: bool = True) -> None:
        self.rules, self.on_roads = rules, on_roads
        self._truck = Truck(rules)
        self.unread = self._truck.unread

    def passage(self, tags: Tags) -> Passage:
        way = dict(tags)
        kind = mode(way) if self.on_roads else freight_mode(way)
        if kind in RAIL_AND_WATER:
            return self._rail_or_water(way, kind)
        if kind == "road" and not self.on_roads:
            return Passage("default", why=f"highway={way['highway']}")
        name, why = ("ferry", self._no_ferry(way)) if kind == "ferry" else self._road_class(way)
        if why or not self.rules.class_kmh(name):
            return Passage(name, why=why or f"speeds_kmh.{name} = 0")
        sides = [_one_side(way, side) for side in _SIDES]
        verdicts, undecided = zip(*map(self._truck.on_way, sides, (0, 1)), strict=True)
        along = self._kmh(sides[0], name) if verdicts[0][0] else 0.0
        against = 0.0
        if verdicts[1][0]:
            against = along if along and sides[0] == sides[1] else self._kmh(sides[1], name)
        local = verdicts[0][0] == Access.LOCAL, verdicts[1][0] == Access.LOCAL
        why = min((why for _, why in verdicts if why), key="one-way".__eq__, default="")
        hours = duration_hours(way.get("duration", "")) if kind == "ferry" else 0.0
        if kind == "ferry" and "duration" in way and not hours:
            self.unread["duration"].add(way["duration"])
        both = tuple(dict.fromkeys(undecided[0] + undecided[1]))
        return Passage(name, (along, against), local, why, hours, both)

    def mode_passage(self, tags: Tags, used: str) -> Passage:
        """How a train or a boat uses a way, where the lines of the kind `used` are its network.

        On tracks and rivers, OpenStreetMap's `oneway` often marks only the usual direction or the
        current. So a line is one-way only by a column that the study names.
        """
        way = dict(tags)
        kind = freight_mode(way)
        if kind not in (used, ""):
            return Passage(kind, why=f"{kind}={way.get(kind) or way.get('highway', '')}")
        why, undecided = line_closure(way, kind)
        if why:
            return Passage(kind or "default", why=why)
        sides = self._truck.directions(way) if "oneway" in self.rules.columns else (True, True)
        along, against = (self.rules.class_kmh("default") * is_open for is_open in sides)
        name = kind if kind in RAIL_AND_WATER else "default"
        return Passage(name, (along, against), undecided=tuple(undecided))

    def barrier(self, tags: Tags, line: str = "") -> tuple[Verdict, list[str]]:
        """Whether a trip gets through a node, and its undecided tags. `line` is its way's class."""
        if self.on_roads:
            return self._truck.at_node(dict(tags))
        why, undecided = node_closure(dict(tags), line) if line in RAIL_AND_WATER else ("", [])
        return (Access.CLOSED, why) if why else OPEN, undecided

    def _rail_or_water(self, way: Mapping[str, str], kind: str) -> Passage:
        """A truck's limits and its right of way do not bind a train or a barge."""
        value = way.get(kind) or way["highway"]
        why, undecided = (f"{kind}={value}", []) if self.on_roads else line_closure(way, kind)
        if why:
            return Passage(kind, why=why)
        usual = self.rules.speeds_kmh.get(value, self.rules.class_kmh("default"))
        stated = self._speeds(way, STATED_SPEED) if usual else []
        kmh = fmean(stated) if stated else min([usual, *self._speeds(way, "maxspeed")])
        along, against = (self.rules.capped(kmh) * side for side in self._truck.directions(way))
        return Passage(kind, (along, against), undecided=tuple(undecided))

    def _no_ferry(self, way: Mapping[str, str]) -> str:
        """Why a ferry is not used. One that names only walkers or cyclists takes no vehicles."""
        if way.get("ferry") in _NOT_ROADS or (
            way.keys() & {"foot", "bicycle"}
            and not way.keys() & ACCESS_KEYS[:-1]
            and way.get("ferry") not in ROAD_CLASSES
        ):
            return "a ferry without vehicles"
        access, why = max(self._truck.on_way(way, side)[0] for side in (0, 1))
        if not access:
            return f"a ferry with {why}"
        return "" if self.rules.ferries else f"a ferry: set {self.rules.key('ferries')} = true"

    def _road_class(self, way: Mapping[str, str]) -> tuple[str, str]:
        """The class, which is the slowest of several, and why the way is no road, if it is none."""
        for key, value in (("area", "yes"), ("service", "emergency_access"), *_IMPASSABLE):
            if value in parts(way.get(key, "")):
                return "default", f"{key}={value}"
        highway = way.get("highway", "")
        if highway in self.rules.speeds_kmh:
            return highway, ""
        names = [name.partition("_grade")[0] for name in parts(highway)]
        if _NOT_ROADS.intersection(names):
            return "default", f"highway={highway}"
        unknown = set(names).difference(ROAD_CLASSES, ["unknown"])
        if unknown and STATED_SPEED not in way:
            self.unread["highway"] |= unknown
        known = [name for name in names if name in ROAD_CLASSES]
        return min(known or ["default"], key=self.rules.class_kmh), ""

    def _kmh(self, way: Mapping[str, str], name: str) -> float:
        """The class's speed, lowered by the limit, the surface and the truck's own speed."""
        usual, stated = self.rules.class_kmh(name), self._speeds(way, STATED_SPEED)
        if name == "ferry":
            return fmean(stated) if stated else usual
        limits = self._speeds(way, "speed_kph") or self._speeds(way, "maxspeed")
        caps = self._speeds(way, "maxspeed:hgv")
        # A column of speeds says more than any assumed figure, and a limit more than `default`.
        if stated:
            given = math.inf if name == "default" else self.rules.speeds_kmh.get(name, math.inf)
            usual = min(fmean(stated), given)
        elif name == "default" and (limits or caps):
            usual = self.rules.speeds_kmh.get(name, _TOP_KMH)
        for key, table in _SURFACE_KMH.items():
            if key in way:
                caps += [table[value] for value in parts(way[key]) if value in table]
        if limits:
            usual = fmean(min(usual, limit) for limit in limits)
        return self.rules.capped(min([usual, *caps]))

    def _speeds(self, way: Mapping[str, str], key: str) -> list[float]:
        return self._truck.figures(way, key, KMH)


def _one_side(way: Mapping[str, str], side: str) -> Mapping[str, str]:
    """With the tags for one direction in place of those for both."""
    if "ward" not in "".join(way):
        return way
    mark = f":{side}"
    both = {k: v for k, v in way.items() if ":forward" not in k and ":backward" not in k}
    return both | {k.replace(mark, ""): v for k, v in way.items() if mark in k}

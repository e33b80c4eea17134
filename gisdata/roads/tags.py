"""What OpenStreetMap's tags, or a layer's columns of the same names, mean to a truck.

The tags that count, and the figures for surfaces, follow OSRM, Valhalla and GraphHopper.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from enum import IntEnum
from statistics import fmean
from typing import Any, NamedTuple

from gisdata.roads.rules import FERRY_ROUTES, RAIL_AND_WATER, ROAD_CLASSES, RoadRules
from gisdata.roads.values import (
    DIRECTIONS,
    KMH,
    METRES,
    NO_FIGURE,
    TONNES,
    Tags,
    duration_hours,
    figure,
    parts,
)

_SIDES = ("forward", "backward")
_ACCESS = ("hgv", "motorcar", "motor_vehicle", "vehicle", "access")  # The most specific first.
# For each of the truck's sizes, the keys that limit it.
_LIMITS = {
    "weight_t": ("maxweight", "maxweight:hgv", "maxweightrating", "maxweightrating:hgv"),
    "height_m": ("maxheight", "maxheight:physical"),
    "width_m": ("maxwidth", "maxwidth:physical"),
    "length_m": ("maxlength", "maxlength:hgv"),
}
LIMIT_KEYS = tuple(key for keys in _LIMITS.values() for key in keys)
_EXEMPTIONS = tuple(f"{key}:conditional" for key in LIMIT_KEYS if "physical" not in key)
_WIDTH = ("width", "est_width")
_ONEWAY = ("oneway:hgv", "oneway:motor_vehicle", "oneway")
_SIDED = (*_ACCESS, *LIMIT_KEYS, "maxspeed", "maxspeed:hgv")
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
NODE_KEYS = frozenset({"barrier", "locked", "bollard", *_ACCESS, *LIMIT_KEYS})
FERRY_KEYS = frozenset({"route", "duration", "ferry", "foot", "bicycle"})
WAY_KEYS = frozenset(
    {"highway", "junction", "area", "service", "speed_kph", *_ONEWAY, *_SIDED, *_EXEMPTIONS}
    | {*_WIDTH, *_SURFACE_KMH, *dict(_IMPASSABLE), *RAIL_AND_WATER}
    | {f"{key}:{side}" for key in _SIDED for side in _SIDES}
)

_PUBLIC = {"yes", "true", "1", "designated", "official", "permissive", "public", "discouraged"}
_LOCAL = {
    *("private", "destination", "delivery", "customers", "customer", "local"),
    *("permit", "residents"),
}
_FORBIDDEN = {
    *("no", "false", "0", "restricted", "military", "emergency"),
    *("agricultural", "forestry", "psv", "bus", "taxi"),
}
_LOCAL_EXEMPTION = re.compile(r"none\s*@[^@]*(destination|delivery)")
_UNBUILT = {"construction", "proposed", "planned", "abandoned", "disused", "razed", "no"}
_NOT_ROADS = {
    *("footway", "path", "cycleway", "bridleway", "steps", "pedestrian", "corridor", "platform"),
    *("elevator", "escalator", "via_ferrata", "busway", "bus_guideway", "bus_stop", "raceway"),
    *("rest_area", "services", "escape", "emergency_bay", *_UNBUILT),
}
_NOT_TRACK_OR_CHANNEL = {*_UNBUILT, "dismantled", "platform", "platform_edge", "dam", "weir"}
# Geofabrik has these in the column that holds the classes of roads.
_MODE_OF_CLASS = {
    **dict.fromkeys((*RAIL_AND_WATER["railway"], "railway", "tram", "subway"), "railway"),
    **dict.fromkeys((*RAIL_AND_WATER["waterway"], "waterway", "stream", "drain"), "waterway"),
    "ferry": "ferry",
}
# Gates, toll booths, cattle grids and the like are open unless their tags say otherwise.
_SOLID_BARRIERS = {
    *("bollard", "block", "chain", "rope", "log", "debris", "planter", "jersey_barrier"),
    *("cycle_barrier", "motorcycle_barrier", "bus_trap", "sump_buster", "stile", "horse_stile"),
    *("turnstile", "full-height_turnstile", "kissing_gate", "wicket_gate", "fence", "wall"),
}


class Access(IntEnum):
    CLOSED = 0
    LOCAL = 1
    """Only for trips that start or end there."""
    PUBLIC = 2


Verdict = tuple[Access, str]
"""With the tag that decided it."""
_OPEN: Verdict = Access.PUBLIC, ""


class Passage(NamedTuple):
    """How the truck may use a way. Each pair is along the way and against it."""

    road_class: str
    kmh: tuple[float, float] = (0.0, 0.0)
    local: tuple[bool, bool] = (False, False)
    why: str = ""
    """What closes or restricts it."""
    hours: float = 0.0
    """A ferry's stated time for the whole way."""


def way_tags(pairs: Iterable[tuple[str, Any]], more: Collection[str] = ()) -> Tags:
    """Those of a way's tags that bear on the truck, and those with the keys in `more`."""
    way = dict(pairs)
    keys = WAY_KEYS | FERRY_KEYS if str(way.get("route")).lower() in FERRY_ROUTES else WAY_KEYS
    return tuple((key, value) for key, value in way.items() if key in keys or key in more)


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


class Driver:
    """Reads tags for one truck. `unread` gathers, by key, the values that made no sense.

    Railways and waterways are closed, unless `on_roads` is false.
    """

    def __init__(self, rules: RoadRules, *, on_roads: bool = True) -> None:
        self.rules, self.on_roads = rules, on_roads
        self.unread: defaultdict[str, set[str]] = defaultdict(set)
        self._sizes = {
            key: (size, TONNES if name == "weight_t" else METRES)
            for name, keys in _LIMITS.items()
            if (size := getattr(rules, name)) is not None
            for key in keys
        }

    def passage(self, tags: Tags) -> Passage:
        way = dict(tags)
        kind = mode(way)
        if kind in RAIL_AND_WATER:
            return self._rail_or_water(way, kind)
        name, why = ("ferry", self._no_ferry(way)) if kind == "ferry" else self._road_class(way)
        if why or not self.rules.class_kmh(name):
            return Passage(name, why=why or f"speeds_kmh.{name} = 0")
        sides = [_one_side(way, side) for side in _SIDES]
        verdicts = [
            self._verdict(side) if is_open else (Access.CLOSED, "one-way")
            for side, is_open in zip(sides, self._directions(way), strict=True)
        ]
        along, against = (
            self._kmh(side, name) if access else 0.0
            for side, (access, _) in zip(sides, verdicts, strict=True)
        )
        local = verdicts[0][0] == Access.LOCAL, verdicts[1][0] == Access.LOCAL
        why = min((why for _, why in verdicts if why), key="one-way".__eq__, default="")
        hours = duration_hours(way.get("duration", ""))
        if kind == "ferry" and "duration" in way and not hours:
            self.unread["duration"].add(way["duration"])
        return Passage(name, (along, against), local, why, hours if kind == "ferry" else 0.0)

    def mode_passage(self, tags: Tags, used: str) -> Passage:
        """How a train or a boat uses a way, where the lines of the kind `used` are its network.

        On tracks and rivers, OpenStreetMap's `oneway` often marks only the usual direction or the
        current. So a line is one-way only by a column that the study names.
        """
        way = dict(tags)
        kind = freight_mode(way)
        value = way.get(kind) or way.get("highway", "")
        if kind not in (used, "") or value in _NOT_TRACK_OR_CHANNEL:
            return Passage(kind or "default", why=f"{kind or 'highway'}={value}")
        sides = self._directions(way) if "oneway" in self.rules.columns else (True, True)
        along, against = (self.rules.class_kmh("default") * is_open for is_open in sides)
        return Passage(kind if kind in RAIL_AND_WATER else "default", (along, against))

    def barrier(self, tags: Tags) -> Verdict:
        """Whether the truck gets through a node."""
        node = dict(tags)
        if not self.on_roads:
            return _OPEN
        if "barrier" not in node:
            return self._fit(node)
        is_solid = node["barrier"] in _SOLID_BARRIERS and node.get("bollard") != "rising"
        unsigned = _OPEN
        if is_solid or node.get("locked") == "yes":
            unsigned = Access.CLOSED, f"barrier={node['barrier']}" if is_solid else "locked=yes"
        access = self._access(node, unsigned)
        # A private gate opens for its owner's trucks, and a private wall does not.
        if is_solid and node["barrier"] not in ("chain", "rope") and access[1].endswith("private"):
            return unsigned
        return min(access, self._fit(node))

    def _rail_or_water(self, way: Mapping[str, str], kind: str) -> Passage:
        """A truck's limits and its right of way do not bind a train or a barge."""
        value = way.get(kind) or way["highway"]
        if self.on_roads or value in _NOT_TRACK_OR_CHANNEL:
            return Passage(kind, why=f"{kind}={value}")
        usual = self.rules.speeds_kmh.get(value, self.rules.class_kmh("default"))
        stated = self._figures(way, STATED_SPEED, KMH) if usual else []
        kmh = fmean(stated) if stated else min([usual, *self._figures(way, "maxspeed", KMH)])
        along, against = (self.rules.capped(kmh) * is_open for is_open in self._directions(way))
        return Passage(kind, (along, against))

    def _no_ferry(self, way: Mapping[str, str]) -> str:
        """Why a ferry is not used. One that names only walkers or cyclists takes no vehicles."""
        if way.get("ferry") in _NOT_ROADS or (
            way.keys() & {"foot", "bicycle"}
            and not way.keys() & _ACCESS[:-1]
            and way.get("ferry") not in ROAD_CLASSES
        ):
            return "a ferry without vehicles"
        access, why = self._verdict(way)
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

    def _directions(self, way: Mapping[str, str]) -> tuple[bool, bool]:
        for key in _ONEWAY:
            if way.get(key) in DIRECTIONS:
                return DIRECTIONS[way[key]]
            if key in way:
                self.unread[key].add(way[key])
        circles = way.get("junction") in ("roundabout", "circular")
        return True, not (circles or way.get("highway") == "motorway")

    def _kmh(self, way: Mapping[str, str], name: str) -> float:
        """The class's speed, lowered by the limit, the surface and the truck's own speed."""
        usual, stated = self.rules.class_kmh(name), self._figures(way, STATED_SPEED, KMH)
        if name == "ferry":
            return fmean(stated) if stated else usual
        limits = self._figures(way, "speed_kph", KMH) or self._figures(way, "maxspeed", KMH)
        caps = self._figures(way, "maxspeed:hgv", KMH)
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

    def _verdict(self, way: Mapping[str, str]) -> Verdict:
        unsigned = (Access.LOCAL, "service=private") if way.get("service") == "private" else _OPEN
        return min(self._access(way, unsigned), self._fit(way))

    def _access(self, tags: Mapping[str, str], unsigned: Verdict) -> Verdict:
        for_cars = _OPEN
        for key in filter(tags.__contains__, _ACCESS):
            values = set(parts(tags[key]))
            # OSMnx lists the values along a merged edge, so one closed part closes it all.
            if "no" in values or (values & _FORBIDDEN and not values & (_LOCAL | _PUBLIC)):
                return Access.CLOSED, f"{key}={tags[key]}"
            if not values & (_LOCAL | _PUBLIC):
                if values - {"unknown"}:
                    self.unread[key].add(tags[key])
                continue
            verdict = (Access.LOCAL, f"{key}={tags[key]}") if values & _LOCAL else _OPEN
            # A ban on cars binds trucks, but leave for cars is not theirs, except to board a ferry.
            if key != "motorcar" or mode(tags) == "ferry":
                return min(verdict, for_cars)
            for_cars = verdict
        return min(unsigned, for_cars)

    def _fit(self, tags: Mapping[str, str]) -> Verdict:
        verdict = _OPEN
        for key in filter(self._sizes.__contains__, tags):
            size, units = self._sizes[key]
            if any(limit < size for limit in self._figures(tags, key, units)):
                is_exempt = _LOCAL_EXEMPTION.search(tags.get(f"{key}:conditional", ""))
                access = Access.LOCAL if is_exempt else Access.CLOSED
                verdict = min(verdict, (access, f"{key}={tags[key]}"))
        # In a layer that is not OpenStreetMap's, a width may be in any unit.
        if self.rules.width_m and tags.get("highway") in ROAD_CLASSES:
            key = next(filter(tags.__contains__, _WIDTH), "")
            widths = (figure(part, METRES) for part in parts(tags.get(key, "")))
            if any(width and width < self.rules.width_m for width in widths):
                return Access.CLOSED, f"{key}={tags[key]}"
        return verdict

    def _figures(
        self, tags: Mapping[str, str], key: str, units: Mapping[str, float]
    ) -> list[float]:
        """The figures that a tag gives. Shapefiles write zero for none."""
        figures = []
        for part in parts(tags[key]) if key in tags else ():
            number = figure(part, units)
            if number:
                figures.append(number)
            elif number is None and part not in NO_FIGURE:
                self.unread[key].add(part)
        return figures


def _one_side(way: Mapping[str, str], side: str) -> Mapping[str, str]:
    suffix = f":{side}"
    return {**way, **{k.removesuffix(suffix): v for k, v in way.items() if k.endswith(suffix)}}

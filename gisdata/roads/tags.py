"""What OpenStreetMap's tags, or a layer's columns of the same names, mean to a truck."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from statistics import fmean

from gisdata.roads.rules import ROAD_CLASSES, RoadRules

Tags = tuple[tuple[str, str], ...]
"""Keys and their values, in lower case. Several values of one key are parted by semicolons."""

_SIDES = ("forward", "backward")
_ACCESS = ("hgv", "motorcar", "motor_vehicle", "vehicle", "access")  # The most specific first.
_WEIGHT = ("maxweight", "maxweight:hgv", "maxweightrating", "maxweightrating:hgv")
_HEIGHT = ("maxheight", "maxheight:physical")
_ONEWAY = ("oneway:hgv", "oneway:motor_vehicle", "oneway")
_SIDED = (*_ACCESS, *_WEIGHT, *_HEIGHT, "maxspeed", "maxspeed:hgv")
NODE_KEYS = frozenset({"barrier", "locked", *_ACCESS, *_WEIGHT, *_HEIGHT})
WAY_KEYS = frozenset(
    {"highway", "junction", "area", "service", "speed_kph", *_ONEWAY, *_SIDED}
    | {f"{key}:{side}" for key in _SIDED for side in _SIDES}
)

_ALLOWED = {
    *("yes", "true", "1", "designated", "official", "permissive", "public", "discouraged"),
    *("destination", "delivery", "customers", "customer", "local"),
}
_FORBIDDEN = {
    *("no", "false", "0", "private", "permit", "restricted", "military", "emergency"),
    *("agricultural", "forestry", "psv", "bus", "taxi", "residents"),
}
_NOT_ROADS = {
    *("footway", "path", "cycleway", "bridleway", "steps", "pedestrian", "corridor", "platform"),
    *("elevator", "escalator", "via_ferrata", "busway", "bus_guideway", "bus_stop", "raceway"),
    *("construction", "proposed", "planned", "abandoned", "disused", "razed", "no"),
    *("rest_area", "services", "escape", "emergency_bay"),
}
# Gates, toll booths, cattle grids and the like are open unless their tags say otherwise.
_SOLID_BARRIERS = {
    *("bollard", "block", "chain", "rope", "log", "debris", "planter", "jersey_barrier"),
    *("cycle_barrier", "motorcycle_barrier", "bus_trap", "sump_buster", "stile", "horse_stile"),
    *("turnstile", "full-height_turnstile", "kissing_gate", "wicket_gate", "fence", "wall"),
}
# Whether a value opens the way forward and backward. F, T and B are Geofabrik's; FT and TF Esri's.
_DIRECTIONS = {
    **dict.fromkeys(("yes", "true", "1", "y", "f", "ft"), (True, False)),
    **dict.fromkeys(("-1", "reverse", "t", "tf"), (False, True)),
    **dict.fromkeys(("no", "false", "0", "n", "b", "both", "alternating"), (True, True)),
    "reversible": (False, False),
}

_KMH = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_TONNES = {
    **dict.fromkeys(("", "t", "to", "ton", "tons", "tonne", "tonnes"), 1.0),
    **{"kg": 0.001, "st": 0.90718474, "lt": 1.0160469, "lb": 0.00045359237, "lbs": 0.00045359237},
}
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "ft": 0.3048, "feet": 0.3048}
_WORD_KMH = {"walk": 7.0, "living_street": 10.0, "urban": 50.0}
_NO_FIGURE = {
    *("none", "no", "default", "below_default", "no_sign", "unsigned", "unknown"),
    *("signals", "variable", "national", "-1"),
}
_MEASURE = re.compile(r"(\d+(?:[.,]\d+)*)\s*([a-z/]*)")
_FEET_AND_INCHES = re.compile(r"""(\d+)\s*(?:'|ft)\s*(?:(\d+(?:\.\d+)?)\s*(?:"|''|in)?)?""")
_SPEED_ZONE = re.compile(r"[a-z]{2}(?:-\w+)?:(?:zone:?)?(.+)")


def tidy(pairs: Iterable[tuple[str, object]]) -> Tags:
    """Tags from values of any type, with OSMnx's lists, also those saved as text, spelt out."""
    texts = ((key, _text(value)) for key, value in pairs)
    return tuple((key, text) for key, text in texts if text not in ("", "nan", "<na>"))


def _text(value: object) -> str:
    text = "" if value is None else str(value).strip().lower()
    if text.startswith("["):
        items = re.findall(r"""'((?:[^'\\]|\\.)*)'|"([^"]*)"|([^\s,\[\]]+)""", text)
        parts = ("".join(item).replace("\\", "") for item in items)
        return ";".join(part.removesuffix(".0") for part in parts if part != "nan")
    return text.removesuffix(".0")


def _parts(value: str) -> list[str]:
    return [part.strip() for part in re.split("[;|]", value) if part.strip()]


def _measure(text: str, units: Mapping[str, float]) -> float | None:
    if units is _METRES and (feet := _FEET_AND_INCHES.fullmatch(text)):
        return float(feet[1]) * 0.3048 + float(feet[2] or 0) * 0.0254
    if units is _KMH:
        if zone := _SPEED_ZONE.fullmatch(text):
            # The legal speed of an open road, such as DE:rural, says little about a truck's.
            return _measure(zone[1], units) or 0.0
        if text in _WORD_KMH:
            return _WORD_KMH[text]
    match = _MEASURE.fullmatch(text)
    if not match or match[2] not in units:
        return None
    number = re.sub(r",(?=\d{3}\b)", "", match[1]).replace(",", ".")
    return float(number) * units[match[2]] if number.count(".") < 2 else None


class Driver:
    """Reads tags for one truck. `unread` gathers, by key, the values that made no sense."""

    def __init__(self, rules: RoadRules) -> None:
        self.rules = rules
        self.unread: defaultdict[str, set[str]] = defaultdict(set)

    def speeds_kmh(self, tags: Tags) -> tuple[float, float]:
        """The speed along a way and against it; zero where the truck may not go."""
        way = dict(tags)
        usual_kmh = self._class_kmh(way)
        if not usual_kmh:
            return 0.0, 0.0
        forward, backward = (
            self._side_kmh(way, side, usual_kmh) if is_open else 0.0
            for side, is_open in zip(_SIDES, self._directions(way), strict=True)
        )
        return forward, backward

    def passes(self, tags: Tags) -> bool:
        """Whether the truck gets through a node."""
        node = dict(tags)
        if "barrier" not in node:
            return self._fits(node)
        solid = node["barrier"] in _SOLID_BARRIERS or node.get("locked") == "yes"
        return self._allowed(node, otherwise=not solid) and self._fits(node)

    def _class_kmh(self, way: Mapping[str, str]) -> float:
        if way.get("area") == "yes" or way.get("service") in ("emergency_access", "private"):
            return 0.0
        names = [name.partition("_grade")[0] for name in _parts(way.get("highway", ""))]
        if _NOT_ROADS.intersection(names):
            return 0.0
        if unknown := set(names).difference(ROAD_CLASSES, ["unknown"]):
            self.unread["highway"] |= unknown
        known = [name for name in names if name in ROAD_CLASSES]
        return min(self.rules.class_kmh(name) for name in known or ["default"])

    def _directions(self, way: Mapping[str, str]) -> tuple[bool, bool]:
        for key in _ONEWAY:
            if way.get(key) in _DIRECTIONS:
                return _DIRECTIONS[way[key]]
            if key in way:
                self.unread[key].add(way[key])
        circles = way.get("junction") in ("roundabout", "circular")
        return True, not (circles or way.get("highway") == "motorway")

    def _side_kmh(self, way: Mapping[str, str], side: str, usual_kmh: float) -> float:
        suffix = f":{side}"
        tags = {**way, **{k.removesuffix(suffix): v for k, v in way.items() if k.endswith(suffix)}}
        if not (self._allowed(tags, otherwise=True) and self._fits(tags)):
            return 0.0
        stated = self._figures(tags, "speed_kph", _KMH) or self._figures(tags, "maxspeed", _KMH)
        for_trucks = self._figures(tags, "maxspeed:hgv", _KMH)
        if stated:
            return self.rules.capped(min([fmean(stated), *for_trucks]))
        return self.rules.capped(min(for_trucks, default=usual_kmh))

    def _allowed(self, tags: Mapping[str, str], *, otherwise: bool) -> bool:
        for key in _ACCESS:
            values = set(_parts(tags.get(key, "")))
            # OSMnx lists the values along a merged edge, so one closed part closes it all.
            if values & {"no", "private"}:
                return False
            if values & _ALLOWED:
                if (
                    key == "motorcar"
                ):  # A ban on cars bans trucks, but leave for cars is not theirs.
                    continue
                return True
            if values & _FORBIDDEN:
                return False
            if values - {"unknown"}:
                self.unread[key].add(tags[key])
        return otherwise

    def _fits(self, tags: Mapping[str, str]) -> bool:
        sizes = (self.rules.weight_t, _WEIGHT, _TONNES), (self.rules.height_m, _HEIGHT, _METRES)
        return all(
            size <= limit
            for size, keys, units in sizes
            if size is not None
            for key in keys
            for limit in self._figures(tags, key, units)
        )

    def _figures(
        self, tags: Mapping[str, str], key: str, units: Mapping[str, float]
    ) -> list[float]:
        """The figures that a tag gives. Shapefiles write zero for none."""
        figures = []
        for part in _parts(tags[key]) if key in tags else ():
            figure = _measure(part, units)
            if figure:
                figures.append(figure)
            elif figure is None and part not in _NO_FIGURE:
                self.unread[key].add(part)
        return figures

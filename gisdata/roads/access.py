"""Whether a truck may pass: access tags, limits of size, conditional restrictions and barriers.

The meanings are those of the OpenStreetMap wiki. Which tags count follows the profiles of OSRM and
GraphHopper. A tag that may close the road, and cannot be decided, is given back to be counted.
"""

import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import cache

from gisdata.roads.rules import FERRY_ROUTES, ROAD_CLASSES, RoadRules
from gisdata.roads.ways import (
    DIRECTIONS,
    METRES,
    NO_FIGURE,
    TONNES,
    clauses,
    figure,
    parts,
)

Way = Mapping[str, str]

ACCESS_KEYS = ("hgv", "goods", "motorcar", "motor_vehicle", "vehicle", "access")
"""The most specific first."""
ONEWAY_KEYS = ("oneway:hgv", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
SIZE_OF_LIMIT = {
    **dict.fromkeys(("maxweight", "maxweightrating"), "weight_t"),
    **dict.fromkeys(("maxgcweight", "maxgcweightrating"), "weight_t"),
    **{"maxheight": "height_m", "maxwidth": "width_m", "maxlength": "length_m"},
}
WIDTH_KEYS = ("width", "est_width")
AXLE_LIMITS_T = {"maxaxleload": 11.5, "maxbogieweight": 24.0}
"""The greatest loads that are usual in Europe. A lower limit may bind the truck."""
TRAILER_KEYS = ("trailer", "hgv_articulated", "hgv:trailer")
HINDRANCES = {
    **dict.fromkeys(("ford", "seasonal", "winter_road", "ice_road", "tidal"), ("no",)),
    **dict.fromkeys(("flood_prone", "4wd_only", "disused", "abandoned", "proposed"), ("no",)),
    "construction": ("no", "minor", "widening"),
    "opening_hours": ("24/7",),
    "hov": ("no", "yes", "lane"),
}
"""Keys that may close a road at some times or to some trucks, with their harmless values."""

PUBLIC = {"yes", "true", "1", "designated", "official", "permissive", "public", "discouraged"}
LOCAL = {
    *("private", "destination", "delivery", "customers", "customer", "local"),
    *("permit", "residents"),
}
FORBIDDEN = {
    *("no", "false", "0", "restricted", "military", "emergency"),
    *("agricultural", "forestry", "psv", "bus", "taxi"),
}
_LIGHTER = ("goods", "motorcar")
_BINDING = {*ACCESS_KEYS[:-1], "hgv_articulated", "physical", "legal", "lanes"}
_LOCAL_PURPOSES = {"destination", "delivery", "customers", "loading", "local"}
_OTHER_USERS = (FORBIDDEN | LOCAL | {"disabled", "hazmat", "permit_holder"}) - _LOCAL_PURPOSES
_COMPARISON = re.compile(r"(?:max)?(weight|height|width|length)(?:rating)?\s*([<>]=?|=)\s*(.+)")
_OPERATORS = {
    **{"<": operator.lt, "<=": operator.le, "=": operator.eq},
    **{">": operator.gt, ">=": operator.ge},
}

# As in OSRM, every other barrier stops the truck.
_PASSABLE = {
    *("gate", "lift_gate", "swing_gate", "sliding_gate", "sliding_beam", "hampshire_gate"),
    *("bump_gate", "cattle_grid", "border_control", "checkpoint", "toll_booth", "sally_port"),
    *("entrance", "arch", "coupure", "height_restrictor", "kerb", "no", "none"),
}
_REMOVABLE = {"bollard", "block", "chain", "rope", "bar", "planter", "jersey_barrier", "yes"}
_FIXED = {
    *("cycle_barrier", "motorcycle_barrier", "bus_trap", "sump_buster", "stile", "horse_stile"),
    *("turnstile", "full-height_turnstile", "kissing_gate", "wicket_gate", "fence", "wall"),
    *("log", "debris", "ditch", "guard_rail", "cable_barrier", "hedge", "retaining_wall"),
    *("city_wall", "handrail", "tank_trap", "chicane"),
}


class Access(IntEnum):
    CLOSED = 0
    LOCAL = 1
    """Only for trips that start or end there."""
    PUBLIC = 2


Verdict = tuple[Access, str]
"""With the tag that decided it."""
OPEN: Verdict = Access.PUBLIC, ""


@cache
def _limited_size(key: str) -> str | None:
    """The size of the truck that a key limits: none for `maxweight:bus`."""
    limit, *qualifiers = key.split(":")
    return SIZE_OF_LIMIT.get(limit) if _BINDING.issuperset(qualifiers) else None


def _units(size: str) -> Mapping[str, float]:
    return TONNES if size == "weight_t" else METRES


def hindrances(tags: Way, harmless: Mapping[str, tuple[str, ...]]) -> list[str]:
    """The tags that have one of these keys, and not one of its harmless values."""
    return [f"{k}={v}" for k, v in tags.items() if k in harmless and v not in harmless[k]]


class Truck:
    """Reads restrictions for one truck. `unread` gathers, by key, the values that made no sense."""

    def __init__(self, rules: RoadRules) -> None:
        self.rules = rules
        self.unread: defaultdict[str, set[str]] = defaultdict(set)

    def on_way(self, way: Way, side: int) -> tuple[Verdict, list[str]]:
        """The verdict along a way (`side` 0) or against it (1), and the tags that are undecided."""
        verdict, undecided = self._with_conditions(way, side)
        # A layer that is not OpenStreetMap's may use these names for other things.
        if verdict[0] and (way.get("highway") in (*ROAD_CLASSES, "ferry") or "route" in way):
            undecided += self._undecided(way) + hindrances(way, {"barrier": ("no",)})
        return verdict, undecided

    def at_node(self, node: Way) -> tuple[Verdict, list[str]]:
        """The verdict at a node, and the tags that are undecided."""
        verdict, undecided = self._with_conditions(node, None)
        if not verdict[0]:
            return verdict, []
        barrier = node.get("barrier")
        if barrier is None:
            # Without a barrier, the tag is often meant for a crossing or a door beside the road.
            access, why = self._access(node, OPEN)
            undecided += [] if access else [why]
        elif (barrier == "height_restrictor" and "maxheight" not in node) or (
            barrier == "kerb" and "kerb" not in node
        ):
            undecided.append(f"barrier={barrier}")
        elif (closure := self._closure(node)) and not node.keys() & ACCESS_KEYS[:-1]:
            undecided += [closure] if verdict[0] == Access.PUBLIC else []
        return verdict, undecided + self._undecided(node)

    def directions(self, way: Way) -> tuple[bool, bool]:
        for key in ONEWAY_KEYS:
            if way.get(key) in DIRECTIONS:
                return DIRECTIONS[way[key]]
            if key in way:
                self.unread[key].add(way[key])
        circles = way.get("junction") in ("roundabout", "circular")
        return True, not (circles or way.get("highway") == "motorway")

    def figures(self, tags: Way, key: str, units: Mapping[str, float]) -> list[float]:
        """The figures that a tag gives. Shapefiles write zero for none."""
        figures = []
        for part in parts(tags[key]) if key in tags else ():
            number = figure(part, units)
            if number:
                figures.append(number)
            elif number is None and part not in NO_FIGURE:
                self.unread[key].add(part)
        return figures

    def _with_conditions(self, tags: Way, side: int | None) -> tuple[Verdict, list[str]]:
        """Judge a through trip and a local trip, each with the conditions that hold for it.

        A condition that cannot be decided, such as a time of day, is taken not to hold. It is
        given back if the truck would lose by it.
        """
        conditions = list(self._conditions(tags))
        if not conditions:
            return self._verdict(tags, side), []

        def judged(assumed: int | None) -> Verdict:
            verdicts = []
            for is_local in (False, True):
                plain = dict(tags)
                for i, (key, value, condition) in enumerate(conditions):
                    holds = self._holds(condition, is_local=is_local)
                    if holds or (holds is None and i == assumed):
                        _apply(plain, key, value, condition)
                verdicts.append(self._verdict(plain, side))
            through, local = verdicts
            return (Access.LOCAL, through[1]) if local[0] and not through[0] else through

        verdict = judged(None)
        return verdict, [
            f"{key}:conditional={value} @ {condition}"
            for i, (key, value, condition) in enumerate(conditions)
            if judged(i)[0] < verdict[0]
        ]

    def _conditions(self, tags: Way) -> Iterator[tuple[str, str, str]]:
        """The key, value and condition of each conditional restriction. A later one overrides."""
        for full_key, text in tags.items():
            key, _, last = full_key.rpartition(":")
            if not (key in ACCESS_KEYS or key in ONEWAY_KEYS or _limited_size(key)):
                continue
            if last in _LOCAL_PURPOSES:
                yield key, text, last
            elif last == "conditional":
                found = clauses(text)
                if not found and text not in NO_FIGURE:
                    self.unread[full_key].add(text)
                yield from ((key, value, condition) for value, condition in found)

    def _holds(self, condition: str, *, is_local: bool) -> bool | None:
        """None if that depends on something unknown, such as the time or the weather."""
        options = []
        for option in re.split(r";|\bor\b|,(?!\d)", condition):
            terms = {self._term(term, is_local=is_local) for term in re.split(r"\band\b", option)}
            options.append(False if False in terms else None if None in terms else True)
        return True if True in options else None if None in options else False

    def _term(self, term: str, *, is_local: bool) -> bool | None:
        term = term.strip("() ")
        if comparison := _comparison(term):
            size, sign, limit = comparison
            own = getattr(self.rules, size)
            return own is not None and bool(_OPERATORS[sign](own, limit))
        if term in _LOCAL_PURPOSES:
            return is_local
        return True if term in ("hgv", "24/7") else False if term in _OTHER_USERS else None

    def _verdict(self, tags: Way, side: int | None) -> Verdict:
        """Of a way's side, or of a node if `side` is None, by its unconditional tags."""
        if side is None:
            return min(self._barrier(tags), self._fit(tags))
        if not self.directions(tags)[side]:
            return Access.CLOSED, "one-way"
        unsigned = (Access.LOCAL, "service=private") if tags.get("service") == "private" else OPEN
        return min(self._access(tags, unsigned), self._fit(tags))

    def _barrier(self, node: Way) -> Verdict:
        if "barrier" not in node:
            return OPEN
        if not (closure := self._closure(node)):
            return self._access(node, OPEN)
        closed, kinds = (Access.CLOSED, closure), set(parts(node["barrier"]))
        if kinds & _FIXED:  # The `access` of a stile is that of walkers.
            node = {key: value for key, value in node.items() if key != "access"}
        access = self._access(node, closed)
        if access == closed and (unknown := kinds - _PASSABLE - _REMOVABLE - _FIXED):
            self.unread["barrier"] |= unknown
        # A private gate opens for its owner's trucks, and a private wall does not.
        opens = closure == "locked=yes" or kinds <= {"chain", "rope", "bar"}
        return closed if access[1].endswith("private") and not opens else access

    def _closure(self, node: Way) -> str:
        """The tag by which a barrier stops a truck that has no leave to pass, if there is one."""
        is_solid = not _PASSABLE.issuperset(parts(node["barrier"])) or node.get("kerb") == "raised"
        if is_solid and node.get("bollard") != "rising":
            return f"barrier={node['barrier']}"
        return "locked=yes" if node.get("locked") == "yes" else ""

    def _access(self, tags: Way, unsigned: Verdict) -> Verdict:
        for_lighter = OPEN
        is_ferry = tags.get("route") in FERRY_ROUTES or tags.get("highway") == "ferry"
        for key in ACCESS_KEYS:
            lanes = tags.get(f"{key}:lanes")
            if lanes and all(lane.strip() in FORBIDDEN for lane in lanes.split("|")):
                return Access.CLOSED, f"{key}:lanes={lanes}"
            if key not in tags:
                continue
            values = set(parts(tags[key]))
            # OSMnx lists the values along a merged edge, so one closed part closes it all.
            if "no" in values or (values & FORBIDDEN and not values & (LOCAL | PUBLIC)):
                return Access.CLOSED, f"{key}={tags[key]}"
            if not values & (LOCAL | PUBLIC):
                if values - {"unknown"}:
                    self.unread[key].add(tags[key])
                continue
            verdict = (Access.LOCAL, f"{key}={tags[key]}") if values & LOCAL else OPEN
            # A ban on cars or vans binds trucks, but their leave does not, except to board a ferry.
            if key not in _LIGHTER or is_ferry:
                return min(verdict, for_lighter)
            for_lighter = min(verdict, for_lighter)
        return min(unsigned, for_lighter)

    def _fit(self, tags: Way) -> Verdict:
        for key, text in tags.items():
            size = _limited_size(key)
            if size is None or (own := getattr(self.rules, size)) is None:
                continue
            lanes = text.split("|") if key.endswith(":lanes") else [text]
            limits = (self.figures({key: lane}, key, _units(size)) for lane in lanes)
            if all(min(each, default=own) < own for each in limits):
                return Access.CLOSED, f"{key}={text}"
        # In a layer that is not OpenStreetMap's, a width may be in any unit.
        if self.rules.width_m and tags.get("highway") in ROAD_CLASSES:
            key = next(filter(tags.__contains__, WIDTH_KEYS), "")
            widths = (figure(part, METRES) for part in parts(tags.get(key, "")))
            if any(width and width < self.rules.width_m for width in widths):
                return Access.CLOSED, f"{key}={tags[key]}"
        return OPEN

    def _undecided(self, tags: Way) -> list[str]:
        """The tags that may close the road, by something that the study does not say."""
        found = hindrances(tags, HINDRANCES)
        for key, text in tags.items():
            name = key.removesuffix(":conditional")
            if usual_t := AXLE_LIMITS_T.get(key.partition(":")[0]):
                limit_t = figure(text, TONNES)
                may_close = text not in NO_FIGURE and (
                    limit_t is None or 0 < limit_t < min(usual_t, self.rules.weight_t or 0)
                )
            else:
                is_ban = name in TRAILER_KEYS and text not in PUBLIC
                may_close = is_ban or (text == "below_default" and bool(_limited_size(key)))
            found += [f"{key}={text}"] if may_close else []
        return found


def _comparison(term: str) -> tuple[str, str, float] | None:
    """The size, the sign and the figure in a term such as `weight>7.5`."""
    if match := _COMPARISON.fullmatch(term.strip("() ")):
        size = SIZE_OF_LIMIT[f"max{match[1]}"]
        if (limit := figure(match[3], _units(size))) is not None:
            return size, match[2], limit
    return None


def _apply(tags: dict[str, str], key: str, value: str, condition: str) -> None:
    """Change the plain tags as a condition that holds does."""
    tags[key] = "no" if value == "none" and key in ACCESS_KEYS else value
    if _limited_size(key):
        # What is said of trucks overrides what is said of all vehicles.
        tags.pop(key.rpartition(":")[0], None)
    elif value in LOCAL and (comparison := _comparison(condition)):
        # `destination @ (weight>7.5)` beside `maxweight=7.5` is one sign with its exception.
        size, _, limit = comparison
        for other in [k for k in tags if _limited_size(k) == size and "physical" not in k]:
            if figure(tags[other], _units(size)) == limit:
                del tags[other]

"""What closes a railway to a train, or a waterway to a barge, by OpenStreetMap's tags."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import shapely

from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads.access import FORBIDDEN, LOCAL, PUBLIC, Way, hindrances
from gisdata.roads.ways import NO_FIGURE, Ways, parts

UNBUILT = {"construction", "proposed", "planned", "abandoned", "disused", "razed", "no"}
DAMS = ("dam", "weir", "waterfall", "rapids", "sluice_gate", "check_dam", "floating_barrier")
"""The values of `waterway` that stop a barge, on a node or on a line across the water."""
NO_FREIGHT = {
    "railway": ("funicular", "monorail", "miniature", "miniature_railway"),
    "waterway": (*DAMS, "pressurised", "fish_pass", "drystream", "wadi", "derelict_canal"),
}
SELDOM_FREIGHT = {
    "railway": ("tram", "subway", "rack", "preserved"),
    "waterway": ("stream", "drain", "ditch"),
}
BOAT_KEYS = ("ship", "motorboat", "boat")
"""The most specific first."""
VESSEL_LIMITS = ("maxdraft", "maxdraught", "maxheight", "maxwidth", "maxlength", "maxweight")

_NOT_TRACK_OR_CHANNEL = {*UNBUILT, "dismantled", "platform", "platform_edge"}
_OUT_OF_USE = ("disused", "abandoned", "impassable")
_CONDUITS = {
    "tunnel": {"culvert", "flooded", "pipe"},
    "usage": {"irrigation", "drainage", "headrace", "tailrace", "penstock", "spillway"},
    "cemt": {"0"},
}
# The keys that may close a line, with their harmless values.
_HINDRANCES: dict[str, dict[str, tuple[str, ...]]] = {
    "railway": {
        "railway:traffic_mode": ("freight", "mixed"),
        "access": (*PUBLIC, *LOCAL, "unknown"),
        "opening_hours": ("24/7",),
        **dict.fromkeys(("railway:preserved", "seasonal", "rack"), ("no",)),
    },
    "waterway": {
        **dict.fromkeys(("intermittent", "seasonal", "rapids"), ("no",)),
        **dict.fromkeys(VESSEL_LIMITS, (*NO_FIGURE, "0")),
        "maxheight:physical": tuple(NO_FIGURE),
        "opening_hours": ("24/7",),
    },
}
_NO_FREIGHT_USAGE = {"tourism", "military", "test", "science", "leisure"}
RAIL_WATER_KEYS = frozenset(
    {*_OUT_OF_USE, *_CONDUITS, *_HINDRANCES["railway"], *_HINDRANCES["waterway"], "gauge", "lock"}
)


def line_closure(way: Way, kind: str) -> tuple[str, list[str]]:
    """The tag that closes a railway or a waterway, or else the tags that may close it."""
    value = way.get(kind) or way.get("highway", "")
    if value in _NOT_TRACK_OR_CHANNEL or value in NO_FREIGHT.get(kind, ()):
        return f"{kind or 'highway'}={value}", []
    if key := next((key for key in _OUT_OF_USE if way.get(key) == "yes"), None):
        return f"{key}=yes", []
    undecided = hindrances(way, _HINDRANCES.get(kind, {}))
    conditional = [f"{key}:conditional" for key in (*BOAT_KEYS, "access", *VESSEL_LIMITS)]
    undecided += hindrances(way, dict.fromkeys(conditional, ()))
    if value in SELDOM_FREIGHT.get(kind, ()) and not is_navigable(way):
        undecided.append(f"{kind}={value}")
    if kind == "railway":
        is_special = _NO_FREIGHT_USAGE.intersection(parts(way.get("usage", "")))
        return "", undecided + ([f"usage={way['usage']}"] if is_special else [])
    why, more = _boat_access(way, kind)
    return why, [] if why else undecided + more


def is_navigable(way: Way) -> bool:
    """Whether the tags state that ships pass: a lock, a class of waterway, or leave for ships."""
    has_class = way.get("cemt", "").startswith(("i", "v"))
    return has_class or way.get("lock") == "yes" or way.get("ship") in PUBLIC


def _boat_access(way: Way, kind: str) -> tuple[str, list[str]]:
    """A ban on boats binds a barge too, unless the tags state that ships pass."""
    keys = (*BOAT_KEYS, "access") if kind else BOAT_KEYS
    key = next((key for key in keys if way.get(key, "unknown") != "unknown"), "")
    values, tag = set(parts(way.get(key, ""))), f"{key}={way.get(key)}"
    if values & FORBIDDEN:
        is_overruled = key != "ship" and way.get("cemt", "").startswith(("i", "v"))
        return ("", [tag]) if is_overruled else (tag, [])
    undecided = [tag] if values - PUBLIC else []
    undecided += [
        f"{k}={v}"
        for k, v in way.items()
        if k.endswith((":forward", ":backward")) and k.startswith(BOAT_KEYS) and v not in PUBLIC
    ]
    for name, closing in _CONDUITS.items():
        if closing.intersection(parts(way.get(name, ""))) and not is_navigable(way):
            if key not in BOAT_KEYS:
                return f"{name}={way[name]}", []
            undecided.append(f"{name}={way[name]}")  # Boats pass, but a barge may not.
    return "", undecided


def node_closure(node: Way, kind: str) -> tuple[str, list[str]]:
    """As `line_closure`, for a node on such a line."""
    if kind == "railway":
        # A gate across a track is opened for the train, and one at a crossing is the road's.
        stops = node.get("railway") == "buffer_stop"
        return "", ["railway=buffer_stop"] if stops else []
    if node.get("waterway") in DAMS and node.get("lock") != "yes":
        return f"waterway={node['waterway']}", []
    own = {key: value for key, value in node.items() if key not in ("waterway", "access")}
    why, undecided = line_closure(own, kind)
    return why, undecided + hindrances(node, {"barrier": ("no",)})


def with_dams(wanted: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """The ways to take from OpenStreetMap, with the dams if waterways are among them."""
    return {
        key: (*values, *DAMS) if key == "waterway" else values for key, values in wanted.items()
    }


def dams_apart(ways: Ways) -> Ways:
    """With the dams taken out of the ways and held as `dams`, where no filter removes them."""
    tags = map(dict, ways.tags)
    is_dam = np.array([t.get("waterway") in DAMS and "highway" not in t for t in tags], dtype=bool)
    if not is_dam.any():
        return ways
    dams = ways.points[ways.select(is_dam[ways.kind]).stretches()[1]]
    return replace(ways.select(~is_dam[ways.kind]), dams=dams)


def dam_crossings(points: Floats, ends: Ints, dams: Floats) -> tuple[Ints, Flags]:
    """The vertices that lie on a dam, and the segments that cross one between their vertices."""
    tree = shapely.STRtree(shapely.linestrings(dams))
    used = np.unique(ends)
    on_dam = used[np.unique(tree.query(shapely.points(points[used]), "dwithin", 1e-9)[0])]
    crosses = np.zeros(len(ends), dtype=bool)
    crosses[tree.query(shapely.linestrings(points[ends]), "intersects")[0]] = True
    return on_dam, crosses & ~np.isin(ends, on_dam).any(axis=1)


def gauge_breaks(ends: Ints, kind: Ints, tags: Sequence[Mapping[str, str]]) -> Ints:
    """The vertices at which tracks meet that have no gauge in common. `kind` indexes `tags`."""
    gauges = [set(parts(way.get("gauge", ""))) for way in tags]
    stated = np.array([bool(each) for each in gauges])[kind]
    met = np.unique(np.column_stack([ends[stated].ravel(), kind[stated].repeat(2)]), axis=0)
    rows = np.flatnonzero(met[1:, 0] == met[:-1, 0])
    breaks = [i for i in rows if gauges[met[i, 1]].isdisjoint(gauges[met[i + 1, 1]])]
    return np.unique(met[breaks, 0])

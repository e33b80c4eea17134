"""From tagged ways to the network that one truck can use."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from gisdata.errors import InputError, Problem, Warn, counted, listing, suggest
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.roads.access import OPEN, Access, Verdict
from gisdata.roads.cache import Arrays
from gisdata.roads.joining import join_lines
from gisdata.roads.network import Link, RoadNetwork, find_links, main_pieces, through_networks
from gisdata.roads.rail_water import dam_crossings, gauge_breaks, is_navigable
from gisdata.roads.rules import DEFAULT_SPEEDS_KMH, RAIL_AND_WATER, RoadRules
from gisdata.roads.segments import Segments
from gisdata.roads.tags import Driver, Passage, freight_mode, is_road, mode
from gisdata.roads.ways import Ways, spot

# Fragments beyond this share of all the road suggest lines that were meant to join.
_MOST_DROPPED = 0.2
_DAM = "a dam or a weir"


@dataclass(frozen=True)
class _Reading:
    """What the tags mean to the truck."""

    passages: list[Passage]
    """For each kind of way."""
    barriers: dict[int, Verdict]
    """The vertices that are not open to all."""
    undecided: dict[int, list[str]]
    """The vertices whose tags may stop a trip, and were not applied."""


def build(ways: Ways, rules: RoadRules, place: str, warn: Warn) -> Arrays:
    """The network as the cache keeps it. `network_from` makes it whole."""
    reading = _read_tags(ways, rules, place, warn)
    segments = _with_dams(_segments(ways, reading.passages), ways, reading)
    is_open = segments.is_open()
    closed, segments = segments.select(~is_open), segments.select(is_open)
    if not segments.km.any():
        fault = "There is no road here that the truck may use"
        if reasons := sorted({passage.why for passage in reading.passages} - {""}):
            fault += f" ({listing(reasons, 4)})"
        remedy = "Check that these are roads, and their classes, access and limits"
        if rules.mode is not None:
            fault = f"There is no {rules.mode or 'line'} here that can carry freight"
            remedy = f"Check the file, and {rules.key('filter')}"
        raise InputError(Problem(place, fault, remedy))
    segments, joins = join_lines(segments, closed, ways, rules, place, warn)
    segments = _with_barriers(segments.plus(closed), reading.barriers)
    kept, is_kept = main_pieces(segments, rules.min_network_km)
    if not is_kept.any():
        fault = "Every road is one-way with no way back"
        raise InputError(Problem(place, fault, "Check the oneway values, and that the roads join"))
    total_km = segments.km[segments.is_open()].sum()
    dropped_km = total_km - kept.km.sum()
    if dropped_km > _MOST_DROPPED * total_km:
        noun = "road" if rules.mode is None else "line"
        warn(
            f"{place}: {dropped_km:,.1f} of {total_km:,.1f} km of {noun} were left out, being cut "
            f"off in pieces shorter than {rules.key('min_network_km')} ({rules.min_network_km:g}). "
            f"Check that the {noun}s join, or lower it."
        )
    _warn_of_undecided(ways, reading, kept, rules, place, warn)
    network = through_networks(kept)
    links = _links(segments, kept, is_kept, network, partial(_closures, ways, reading))
    names = [passage.road_class for passage in reading.passages]
    classes = sorted(set(names), key=lambda name: (-rules.class_kmh(name), name))
    facts = {
        "pieces": int(network.max()) + 1,
        "closed_km": float(closed.km.sum()),
        "dropped_km": float(dropped_km),
        "off_road_kmh": rules.capped(rules.class_kmh("off_road")),
        "classes": ["" if name == "default" else name for name in classes],
        "links": links,
        "steps": [*ways.steps, *_counts(ways, reading), *joins],
    }
    way_class = np.array([classes.index(name) for name in names], dtype=np.intp)[ways.kind]
    arrays = {"way_class": way_class, "facts": np.array(json.dumps(facts))}
    return {**vars(kept.compact()), **_closed_arrays(ways, reading, closed), **arrays}


def _closed_arrays(ways: Ways, reading: _Reading, closed: Segments) -> Arrays:
    """The lines that a restriction closes, with their names. Footways and the like are not."""
    never = ("highway=", "railway=", "waterway=", "area=", "a ferry", "speeds_kmh")
    is_restricted = np.array([not each.why.startswith(never) for each in reading.passages])
    closed = closed.select(is_restricted[ways.kind[closed.way]] & (closed.km > 0))
    numbers, way = np.unique(closed.way, return_inverse=True)
    names = [f"{ways.name(i)} with {_why_closed(ways, reading, i)}" for i in numbers.tolist()]
    fields = {**vars(replace(closed, way=way).compact()), "names": np.array(names, dtype=str)}
    return {f"closed_{name}": array for name, array in fields.items()}


def closed_from(arrays: Arrays) -> tuple[Segments, list[str]]:
    """The segments that a restriction closes, and the name and the tag of each of their ways."""
    segments = Segments(*(arrays[f"closed_{name}"] for name in Segments.__dataclass_fields__))
    return segments, arrays["closed_names"].tolist()


def _links(
    segments: Segments, kept: Segments, is_kept: Flags, network: Ints,
    name: Callable[[Segments], list[str]],
) -> list[Link]:  # fmt: skip
    """The links between the networks, with their vertices numbered as in `kept.compact()`."""
    if network.max() == 0:
        return []
    rest = np.delete(np.arange(len(is_kept)), np.flatnonzero(is_kept)[kept.is_through()])
    number = (np.cumsum(np.bincount(kept.ends.ravel()) > 0) - 1).tolist()
    links = find_links(segments.select(rest), network, name)
    return [link._replace(one=number[link.one], other=number[link.other]) for link in links]


def network_from(arrays: Arrays) -> RoadNetwork:
    facts = json.loads(arrays["facts"].item())
    facts["links"] = [Link(*link) for link in facts["links"]]
    segments = Segments(*(arrays[name] for name in Segments.__dataclass_fields__))
    return RoadNetwork(segments, way_class=arrays["way_class"], **facts)


def _read_tags(ways: Ways, rules: RoadRules, place: str, warn: Warn) -> _Reading:
    tags = [dict(each) for each in ways.tags]
    others = {kind for way in tags for kind in (mode(way), freight_mode(way))} & {*RAIL_AND_WATER}
    # Railways and rivers are the network only where the source holds no roads.
    has_roads = not others or any(is_road(way, rules) for way in tags)
    driver = Driver(rules, on_roads=rules.mode is None and has_roads)
    if others and driver.on_roads and rules.section != "transport":
        key = min(others)
        column = key if any(key in way for way in tags) else rules.columns.get("class", "fclass")
        warn(
            f"{place} holds roads as well as {key}s, and only the roads are used. For the {key}s, "
            f'set {rules.section}.filter = {{ {column} = "{RAIL_AND_WATER[key][0]}" }}.'
        )
    _check_classes({way.get("highway", "") for way in tags} - {""}, rules, place)
    if rules.mode is None:
        passages = [driver.passage(each) for each in ways.tags]
    else:
        used = _kind_used({freight_mode(way) for way in tags} - {""}, rules, place)
        passages = [driver.mode_passage(each, used) for each in ways.tags]
    # The class of an open way through each vertex. A node on closed ways alone stops nothing.
    is_open = np.array([any(passage.kmh) for passage in passages], bool)[ways.kind[ways.way]]
    kind_at = np.full(len(ways.points), -1)
    kind_at[ways.vertex[is_open]] = ways.kind[ways.way[is_open]]
    judge = cache(driver.barrier)
    nodes = {
        vertex: judge(each, passages[kind_at[vertex]].road_class)
        for vertex, each in ways.node_tags
        if kind_at[vertex] >= 0
    }
    for key, values in sorted(driver.unread.items()):
        column = rules.columns.get({"highway": "class"}.get(key, key.rpartition(".")[2]), key)
        effect = {
            "highway": "got the default speed"
            + f". Give theirs in {rules.key('speeds_kmh')}" * ("class" in rules.columns),
            "barrier": "are closed there. If a truck can pass, tag the barrier with hgv=yes",
            "oneway": "were read without it. Write FT along the line, TF against it, or B for both",
        }.get(key, "were read without it")
        names = listing(f"'{value}'" for value in sorted(values))
        warn(
            f"{place}: {column} holds values that are not understood ({names}). "
            f"Those roads {effect}."
        )
    barriers = {v: verdict for v, (verdict, _) in nodes.items() if verdict[0] != Access.PUBLIC}
    return _Reading(passages, barriers, {v: found for v, (_, found) in nodes.items() if found})


def _with_dams(segments: Segments, ways: Ways, reading: _Reading) -> Segments:
    """Close the waterways at the dams that are drawn across them, and add those to `reading`.

    Where the tags state that ships pass, a lock is assumed beside a dam or a weir.
    """
    is_water = np.array([each.road_class == "waterway" for each in reading.passages], bool)
    rows = np.flatnonzero(is_water[ways.kind[segments.way]] & segments.is_open())
    if not len(rows):
        return segments
    ends = segments.ends[rows]
    on_dam, crosses = dam_crossings(segments.points, ends, ways.dams)
    reading.barriers.update(dict.fromkeys(on_dam.tolist(), (Access.CLOSED, _DAM)))
    has_ships = np.array([is_navigable(dict(each)) for each in ways.tags])[ways.kind]
    has_ships = has_ships[segments.way[rows]]
    locks = {
        v for v, tags in ways.node_tags if {("waterway", "lock_gate"), ("lock", "yes")} & {*tags}
    }
    for vertex in sorted(locks.union(ends[has_ships].ravel().tolist())):
        if reading.barriers.get(vertex, OPEN)[1].startswith((_DAM, "waterway=")):
            reading.undecided[vertex] = [reading.barriers.pop(vertex)[1]]
    reading.undecided.update({v: [_DAM] for v in ends[crosses & has_ships, 0].tolist()})
    kmh = segments.kmh.copy()
    kmh[rows[crosses & ~has_ships]] = 0
    return replace(segments, kmh=kmh)


def _warn_of_undecided(
    ways: Ways, reading: _Reading, kept: Segments, rules: RoadRules, place: str, warn: Warn
) -> None:
    """Count the tags that may close a line of the network, and were not applied."""
    is_kept, degree = np.zeros(len(ways.kind), bool), np.zeros(len(kept.points), np.intp)
    is_kept[kept.way] = True
    np.add.at(degree, kept.ends.ravel(), 1)
    has_tags = np.array([bool(each.undecided) for each in reading.passages])[ways.kind]
    found = [
        (tag, ways.name(way))
        for way in np.flatnonzero(is_kept & has_tags).tolist()
        for tag in reading.passages[ways.kind[way]].undecided
    ]
    # Nothing passes through the node at a dead end.
    nodes = [(t, v) for v, tags in reading.undecided.items() if degree[v] > 1 for t in tags]
    if any(each.road_class == "railway" and any(each.kmh) for each in reading.passages):
        breaks = gauge_breaks(kept.ends, ways.kind[kept.way], [dict(each) for each in ways.tags])
        nodes += [("a change of gauge", vertex) for vertex in breaks.tolist()]
    found += [(tag, spot(kept.points[vertex])) for tag, vertex in nodes]
    if not found:
        return
    counts = Counter(tag.partition("=")[0] for tag, _ in found)
    first = {tag.partition("=")[0]: f"{tag} at {where}" for tag, where in reversed(found)}
    examples = "; ".join(
        first[key] + (f", and {count - 1:,} more with this key" if count > 1 else "")
        for key, count in counts.most_common()
    )
    warn(
        f"{place}: in {counted(len({where for _, where in found}), 'place')}, a tag may close the "
        f"line at some times or to some vehicles, and the line is taken as open: {examples}. "
        f"Check whether the routes pass there. If they must not, leave those lines out with "
        f"{rules.section}.filter, or edit the file."
    )


def _kind_used(present: set[str], rules: RoadRules, place: str) -> str:
    """The one kind of line that a mode runs on. A train does not turn into a river at a bridge."""
    if len(present) <= 1:
        return min(present, default="")
    if not rules.mode:
        raise rules.unknown_mode(place)
    return rules.mode


def _check_classes(present: set[str], rules: RoadRules, place: str) -> None:
    for name in sorted(set(rules.speeds_kmh) - present - set(DEFAULT_SPEEDS_KMH)):
        fault = f"No line of {place} has this class in '{rules.columns['class']}'"
        remedy = suggest(name, sorted(present))
        raise InputError(Problem(rules.key(f"speeds_kmh.{name}"), fault, remedy))


def _segments(ways: Ways, passages: list[Passage]) -> Segments:
    way, ends, km = ways.stretches()
    kind = ways.kind[way]
    kmh: Floats = np.array([passage.kmh for passage in passages]).reshape(-1, 2)[kind]
    local: Flags = np.array([passage.local for passage in passages], bool).reshape(-1, 2)[kind]
    hours = np.array([passage.hours for passage in passages])[kind]
    timed = np.flatnonzero(hours)
    if len(timed):
        kmh[timed] = (kmh[timed] > 0) * (np.bincount(way, km)[way[timed]] / hours[timed])[:, None]
    return Segments(ways.points, ends, km, kmh, local, way).without_repeats()


def _with_barriers(segments: Segments, barriers: dict[int, Verdict]) -> Segments:
    """Each barrier becomes closed or local segments of no length."""
    segments, links = segments.parted_at(np.array(list(barriers), dtype=np.intp))
    opens = np.isin(links.ends[:, 1], [v for v, (access, _) in barriers.items() if access])
    kmh = (links.kmh.max(axis=1, initial=0) * opens)[:, None].repeat(2, axis=1)
    return segments.plus(replace(links, kmh=kmh, local=kmh > 0))


def _closures(ways: Ways, reading: _Reading, segments: Segments) -> list[str]:
    """Each way or barrier among these segments: its name, what closes it, and where it is."""
    found: dict[object, str] = {}
    for way, (start, end) in zip(segments.way.tolist(), segments.ends.tolist(), strict=True):
        where = spot(segments.points[start])
        if end in reading.barriers:
            why = reading.barriers[end][1]
            found.setdefault(("at", end), f"a barrier on {ways.name(way)} ({why}) at {where}")
        else:
            found.setdefault(
                way, f"{ways.name(way)} ({_why_closed(ways, reading, way)}) at {where}"
            )
    return list(found.values())


def _why_closed(ways: Ways, reading: _Reading, way: int) -> str:
    passage = reading.passages[ways.kind[way]]
    is_dammed = passage.road_class == "waterway" and all(passage.kmh)
    return passage.why or (_DAM if is_dammed else "one-way")


def _counts(ways: Ways, reading: _Reading) -> list[str]:
    """How many of the ways are closed, restricted, one-way and ferries."""
    weights = np.bincount(ways.kind, minlength=len(reading.passages))
    tests = {
        "closed": [not any(each.kmh) for each in reading.passages],
        "private or destination-only": [any(each.local) for each in reading.passages],
        "one-way": [any(each.kmh) and not all(each.kmh) for each in reading.passages],
    }
    steps = [f"{n:,} {what}" for what, flags in tests.items() if (n := weights[flags].sum())]
    ferries = np.array([each.road_class == "ferry" for each in reading.passages])
    if count := int(weights[ferries].sum()):
        used = weights[ferries & ~np.array(tests["closed"])].sum()
        steps.append(f"{used:,} of {counted(count, 'ferry route')} used")
    return steps

"""Roads from an OSMnx graph, in memory or saved as GraphML."""

import math
import re
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import shapely
from pyproj import Transformer
from pyproj.exceptions import ProjError

from gisdata.errors import InputError, Problem, Warn, counted, listing
from gisdata.geodesy import WGS84, Floats, Ints
from gisdata.roads.access import ONEWAY_KEYS, SIZE_OF_LIMIT
from gisdata.roads.segments import distinct, place_keys, run_starts
from gisdata.roads.tags import node_tags, way_tags
from gisdata.roads.ways import DIRECTIONS, Tags, Ways, clauses, number_tags, parts, tidy

_OSM_ID = re.compile(r"-?\d{1,18}")  # The first, where an edge was merged from several ways.
_REMEDY = "Give a graph as OSMnx makes it, or as osmnx.save_graphml saves it"


def read_graphml(path: Path, place: str) -> Any:
    """The graph with its attributes as text: OSMnx's own reader refuses a oneway of 'yes'."""
    import networkx

    try:
        return networkx.read_graphml(path, force_multigraph=True)
    except (
        ParseError,
        networkx.NetworkXError,
        ValueError,
        KeyError,
        EOFError,
        zlib.error,
    ) as error:
        fault = f"This is not readable GraphML ({error})"
        raise InputError(Problem(place, fault, _REMEDY)) from error


def graph_ways(
    graph: Any, crs: str | None, place: str, warn: Warn, more: Collection[str] = ()
) -> Ways:
    """One way for each edge, with the tags that bear on a truck and those in `more`.

    An edge of a directed graph is one direction of travel, unless OSMnx made the graph with
    `all_oneway`. In an undirected graph it starts at its `from` node, and its tags give the
    directions.
    """
    one_way = graph.is_directed()
    number = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(number[u], number[v]) for u, v, _ in edges], dtype=np.intp).reshape(-1, 2)
    if not one_way:
        turned = [str(edge.get("from", u)) != str(u) for u, _, edge in edges]
        ends[turned] = ends[turned, ::-1]
    nodes = _node_points(graph, place)
    bends, bend_way = _bends([edge.get("geometry") for *_, edge in edges], nodes[ends], place)
    points = _in_degrees(np.vstack([nodes, bends]), crs or graph.graph.get("crs"), place)
    # The two directions of a street share their bends; other edges meet only at nodes.
    street = np.sort(ends, axis=1)[bend_way]
    first, bend = distinct(street[:, 0], street[:, 1], place_keys(points[len(nodes) :]))
    every = np.arange(len(edges))
    way = np.concatenate([every, bend_way, every])
    order = np.argsort(way, kind="stable")
    directed = _directed(edges, place, warn) if one_way else [False] * len(edges)
    kind, tags = number_tags(
        _edge_tags(edge, more, one_way=is_directed)
        for (*_, edge), is_directed in zip(edges, directed, strict=True)
    )
    osm_ids = [_OSM_ID.search(str(edge.get("osmid"))) for *_, edge in edges]
    is_mapped = all(osm_ids)
    return Ways(
        points=np.vstack([points[: len(nodes)], points[len(nodes) + first]]),
        vertex=np.concatenate([ends[:, 0], len(nodes) + bend, ends[:, 1]])[order],
        way=way[order],
        kind=kind,
        tags=tags,
        ids=np.array([int(m[0]) for m in osm_ids if m], np.intp) if is_mapped else every + 1,
        word="way" if is_mapped else "edge",
        steps=[f"{counted(len(edges), 'edge')} read", *_dropped_tags(graph, tags)],
        node_tags=[
            (number[node], found)
            for node, data in graph.nodes(data=True)
            if (found := tidy(node_tags((str(key), value) for key, value in data.items())))
        ],
        stated_km=np.array([_number(edge.get("length")) for *_, edge in edges]) / 1000,
    )


def _dropped_tags(graph: Any, tags: list[Tags]) -> list[str]:
    """A phrase to say that OSMnx seems to have left out the limits for trucks."""
    keys = {key.partition(":")[0] for each in tags for key, _ in each}
    is_bare = "highway" in keys and keys.isdisjoint({"hgv", *SIZE_OF_LIMIT})
    by_osmnx = "osmnx" in str(graph.graph.get("created_with")).lower()
    return ["none with a limit for trucks (OSMnx drops these by default)"] * (is_bare and by_osmnx)


def _directed(edges: list[tuple[Any, Any, Any]], place: str, warn: Warn) -> list[bool]:
    """For each edge of a directed graph, whether it stands for one direction of travel.

    OSMnx usually gives a two-way road two edges, and makes `oneway` true or false. With
    `all_oneway` it gives one edge, and leaves the tag as it was mapped, or absent.
    """
    said = [str(edge.get("oneway", "")).lower() for *_, edge in edges]
    pairs = {(u, v) for u, v, _ in edges}
    is_usual = any("True" in str(edge.get("reversed")) for *_, edge in edges)
    if not is_usual and {"true", "false"}.isdisjoint(said):
        values = {text: parts(dict(tidy([("", text)])).get("", "")) for text in set(said)}
        return [
            any(DIRECTIONS.get(value) != (True, True) for value in values[text])
            if values[text]
            else "reversed" not in edge
            for text, (*_, edge) in zip(said, edges, strict=True)
        ]
    lone = sum(
        DIRECTIONS.get(text) == (True, True) and (v, u) not in pairs
        for text, (u, v, _) in zip(said, edges, strict=True)
    )
    if lone:
        warn(
            f"{place}: on {counted(lone, 'edge')}, oneway says that the road is two-way, but the "
            "graph has no edge in the other direction. Each is driven in its own direction only. "
            "If they are two-way, add the missing edges, or give an undirected graph."
        )
    return [True] * len(edges)


def _number(value: Any) -> float:
    try:
        return float(value) if math.isfinite(float(value)) else math.nan
    except (TypeError, ValueError):
        return math.nan


def _node_points(graph: Any, place: str) -> Floats:
    rows = [[_number(data.get(axis)) for axis in "xy"] for _, data in graph.nodes(data=True)]
    points = np.array(rows).reshape(-1, 2)
    if np.isnan(points).any():
        nodes = (node for node, row in zip(graph, points, strict=True) if np.isnan(row).any())
        raise InputError(Problem(place, f"Nodes lack an x or a y: {listing(nodes)}", _REMEDY))
    return points


def _bends(geometries: list[Any], ends: Floats, place: str) -> tuple[Floats, Ints]:
    """The inner points of the edges, in order from first node to second, and the edge of each."""
    lines = np.array([g if isinstance(g, shapely.Geometry) else None for g in geometries], object)
    written = [i for i, g in enumerate(geometries) if isinstance(g, str) and g not in ("", "nan")]
    try:
        lines[written] = shapely.from_wkt(np.array([geometries[i] for i in written], object))
    except shapely.errors.ShapelyError as error:
        fault = f"An edge's geometry cannot be read ({error})"
        raise InputError(Problem(place, fault, _REMEDY)) from error
    points, edge = shapely.get_coordinates(lines, return_index=True)
    is_first = run_starts(edge)
    is_last = np.roll(is_first, -1)
    drawn = edge[is_first]
    tips = np.stack([points[is_first], points[is_last]], axis=1)
    along, against = (np.abs(t - ends[drawn]).sum(axis=(1, 2)) for t in (tips, tips[:, ::-1]))
    lines[drawn[against < along]] = shapely.reverse(lines[drawn[against < along]])
    inner = ~is_first & ~is_last
    return shapely.get_coordinates(lines)[inner], edge[inner]


def _in_degrees(points: Floats, crs: Any, place: str) -> Floats:
    remedy = "Give the coordinate system of its x and y as crs"
    try:
        transformer = Transformer.from_crs(crs or WGS84, WGS84, always_xy=True)
    except ProjError as error:
        raise InputError(Problem(place, f"The CRS '{crs}' is not known", remedy)) from error
    points = np.column_stack(transformer.transform(*points.T))
    if not (np.abs(points) <= (360, 90)).all():
        raise InputError(Problem(place, f"The nodes do not fit the CRS {crs or WGS84}", remedy))
    return points


def _edge_tags(edge: Mapping[str, Any], more: Collection[str], *, one_way: bool) -> Tags:
    tags = dict(way_tags(((str(key).lower(), value) for key, value in edge.items()), more))
    if not one_way:
        return tidy(tags.items())
    # Tags for one side speak of the way as it was mapped, which this edge may run against.
    against = str(edge.get("reversed")) == "True"
    side = ":backward" if against else ":forward"
    given = dict(tidy(tags.items()))
    own = {
        key: value
        for key, value in given.items()
        if not key.startswith("oneway") and ":forward" not in key and ":backward" not in key
    }
    own |= {key.replace(side, ""): value for key, value in given.items() if side in key}
    own["oneway"] = "yes"
    # OSMnx has applied `oneway` itself, but not its forms for trucks or for certain times.
    for key, value in given.items():
        if key in ONEWAY_KEYS[:-1] and not DIRECTIONS.get(value, (True, True))[against]:
            own[key] = "reversible"
        elif key.startswith("oneway") and key.endswith(":conditional"):
            bans = [c for v, c in clauses(value) if not DIRECTIONS.get(v, (True, True))[against]]
            own[key] = ";".join(f"reversible @ {condition}" for condition in bans)
    return tidy(own.items())

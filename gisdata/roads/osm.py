"""Roads from an OpenStreetMap file."""

import mmap
import re
from array import array
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import osmium
from osmium.filter import KeyFilter, TagFilter

from gisdata.errors import InputError, Problem
from gisdata.geodesy import Floats, Ints
from gisdata.roads.tags import NODE_KEYS, WAY_KEYS, Tags, tidy
from gisdata.roads.ways import Ways, number_tags

# The endings of a file's name, and libosmium's name for each format.
FORMATS = {
    ".pbf": "pbf",
    ".osm": "osm",
    ".osm.gz": "osm.gz",
    ".osm.bz2": "osm.bz2",
    ".osm.xml": "osm",
}
_DELETED = re.compile(rb"""<way\s[^>]*?action=["']delete["'][^>]*""")
_ID = re.compile(rb"""\sid=["'](-?\d+)""")


def osm_format(path: Path) -> str | None:
    return next((name for end, name in FORMATS.items() if path.name.lower().endswith(end)), None)


def osm_ways(path: Path, classes: Collection[str], place: str) -> Ways:
    """The ways of these highway classes, joined where they share a node."""
    try:
        return _read(path, classes)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        fault = f"This is not a readable OpenStreetMap file ({error})"
        remedy = "Download it again, and see that its name ends as its format does"
        raise InputError(Problem(place, fault, remedy)) from error


def _read(path: Path, classes: Collection[str]) -> Ways:
    # An absolute path, because libosmium would hand a name like a web address to curl.
    file = osmium.io.File(str(path.resolve()), osm_format(path) or "")
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    # Nodes get a pass of their own, since a file may list them after its ways.
    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    barriers = {
        node.id: _tags(node.tags, NODE_KEYS)
        for node in nodes.with_filter(KeyFilter("barrier", "maxheight", "maxweight"))
    }
    roads = osmium.FileProcessor(file, osmium.osm.WAY)
    roads.with_filter(TagFilter(*(("highway", name) for name in classes))).with_filter(locations)
    deleted = set(_deleted_ways(path))
    records, sizes, way_tags = array("q"), [], []
    for way in roads:
        if isinstance(way, osmium.osm.Way) and way.visible and way.id not in deleted:
            for node in way.nodes:
                records.extend((node.ref, node.location.x, node.location.y))
            sizes.append(len(way.nodes))
            way_tags.append(_tags(way.tags, WAY_KEYS))

    rows = np.array(records, dtype=np.intp).reshape(-1, 3)
    ids, first, vertex = np.unique(rows[:, 0], return_index=True, return_inverse=True)
    points = rows[first, 1:] / 1e7
    points[(np.abs(points) > (180, 90)).any(axis=1)] = np.nan
    _locate_new_nodes(file, ids, points)
    barred = np.flatnonzero(np.isin(ids, list(barriers)))
    kind, tags = number_tags(way_tags)
    return Ways(
        points=points,
        vertex=vertex,
        way=np.repeat(np.arange(len(sizes)), np.array(sizes, dtype=np.intp)),
        kind=kind,
        tags=[tidy(each) for each in tags],
        node_tags=[(int(i), tidy(barriers[ids[i]])) for i in barred],
    )


def _tags(tags: osmium.osm.TagList, keys: frozenset[str]) -> Tags:
    return tuple((key, value) for key, value in tags if key in keys)


def _locate_new_nodes(file: osmium.io.File, ids: Ints, points: Floats) -> None:
    """Fill in the nodes drawn in an editor, whose negative ids libosmium's index does not hold."""
    rows = {node: row for row, node in enumerate(ids[ids < 0].tolist())}
    for node in osmium.FileProcessor(file, osmium.osm.NODE) if rows else ():
        if node.id in rows and isinstance(node, osmium.osm.Node) and node.location.valid():
            points[rows[node.id]] = node.lon, node.lat


def _deleted_ways(path: Path) -> Iterator[int]:
    """JOSM saves the ways that its user deleted, with a mark that libosmium overlooks."""
    if osm_format(path) == "osm":
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            for tag in _DELETED.findall(text):
                yield from map(int, _ID.findall(tag))

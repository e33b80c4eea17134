"""Roads from OpenStreetMap's nodes and ways."""

import bz2
import gzip
import mmap
import re
import shutil
import zlib
from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import osmium
from osmium.filter import KeyFilter, TagFilter

from gisdata.errors import InputError, Problem, counted
from gisdata.geodesy import Floats, Ints
from gisdata.roads.rules import RAIL_AND_WATER
from gisdata.roads.segments import distinct, spread
from gisdata.roads.tags import NODE_KEYS, RAIL_WATER_NODE_KEYS, node_tags, way_tags
from gisdata.roads.ways import Tags, Ways, number_tags, tidy

# The endings of a file's name, and libosmium's name for each format.
FORMATS = {
    ".pbf": "pbf",
    ".osm": "osm",
    ".osm.gz": "osm.gz",
    ".osm.bz2": "osm.bz2",
    ".osm.xml": "osm",
    ".xml.gz": "osm.gz",
    ".xml.bz2": "osm.bz2",
}
_DELETED = re.compile(rb"""<way\s[^>]*?action=["']delete["'][^>]*""")
_ID = re.compile(rb"""\sid=["'](-?\d+)""")


def osm_format(path: Path) -> str | None:
    return next((name for end, name in FORMATS.items() if path.name.lower().endswith(end)), None)


def osm_ways(
    path: Path, wanted: Mapping[str, Sequence[str]], place: str, more: Collection[str] = ()
) -> Ways:
    """A file's ways that have a `wanted` tag. They keep the tags for a truck, and `more`."""
    try:
        return _read(path, wanted, more)
    except (RuntimeError, ValueError, EOFError, zlib.error, osmium.InvalidLocationError) as error:
        fault = f"This is not a readable OpenStreetMap file ({error})"
        remedy = "Download it again, and see that its name ends as its format does"
        raise InputError(Problem(place, fault, remedy)) from error


def mapped_ways(
    nodes: Ints, points: Floats, ways: Sequence[tuple[int, int, Tags]], barriers: Mapping[int, Tags]
) -> Ways:
    """Ways joined where they share a node.

    `nodes` and `points` run through all the ways in turn; `ways` holds the id, size and tags.
    """
    ids, first, vertex = np.unique(nodes, return_index=True, return_inverse=True)
    points = points[first]
    # A road over the 180th meridian is mapped as two, each with its own node there.
    seam = np.flatnonzero(np.abs(points[:, 0]) == 180)
    one, place = distinct(points[seam, 1])
    joined = np.arange(len(points))
    joined[seam] = seam[one][place]
    barred = np.flatnonzero(np.isin(ids, list(barriers)))
    kind, tags = number_tags(tags for *_, tags in ways)
    return Ways(
        points=points,
        vertex=joined[vertex],
        way=spread(np.array([size for _, size, _ in ways], dtype=np.intp))[0],
        kind=kind,
        tags=[tidy(each) for each in tags],
        ids=np.array([number for number, *_ in ways], dtype=np.intp),
        steps=[f"{counted(len(ways), 'way')} read"],
        node_tags=[(int(i), tidy(barriers[ids[i]])) for i in barred],
    )


def _open(path: Path) -> Any:
    """The file for libosmium, which on Windows cannot open a path outside the ANSI code page."""
    # An absolute path, because libosmium would hand a name like a web address to curl.
    name, form = str(path.resolve()), osm_format(path) or ""
    if name.isascii():
        return osmium.io.File(name, form)
    form, _, packing = form.partition(".")
    # In memory, libosmium would unpack only the first of an archive's streams.
    with TemporaryFile() if packing else path.open("rb") as file:
        if packing:
            with gzip.open(path) if packing == "gz" else bz2.open(path) as packed:
                shutil.copyfileobj(packed, file)
            file.flush()
        return osmium.io.FileBuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), form)


def _read(path: Path, wanted: Mapping[str, Sequence[str]], more: Collection[str]) -> Ways:
    file = _open(path)
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    # Nodes get a pass of their own, since a file may list them after its ways.
    nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
    keys = (
        NODE_KEYS
        if wanted.keys().isdisjoint(RAIL_AND_WATER)
        else (*NODE_KEYS, *RAIL_WATER_NODE_KEYS)
    )
    barriers = {
        node.id: node_tags(_pairs(node.tags)) for node in nodes.with_filter(KeyFilter(*keys))
    }
    roads = osmium.FileProcessor(file, osmium.osm.WAY)
    pairs = [(key, value) for key, values in wanted.items() for value in values]
    roads.with_filter(TagFilter(*pairs)).with_filter(locations)
    deleted = set(_deleted_ways(path))
    records, ways = array("q"), []
    for way in roads:
        if isinstance(way, osmium.osm.Way) and way.visible and way.id not in deleted:
            for node in way.nodes:
                location = node.location
                records.extend((node.ref, location.x, location.y))
            ways.append((way.id, len(way.nodes), way_tags(_pairs(way.tags), more)))
    rows = np.array(records, dtype=np.intp).reshape(-1, 3)
    ids, points = rows[:, 0], rows[:, 1:] / 1e7
    points[(np.abs(points) > (180, 90)).any(axis=1)] = np.nan
    if (ids < 0).any():
        new = dict(_new_nodes(file))
        points[ids < 0] = [new.get(node, (np.nan, np.nan)) for node in ids[ids < 0].tolist()]
    if (lacking := np.isnan(points[:, 0])).any():
        own = dict(_nodes_on_ways(file, pairs))
        points[lacking] = [own.get(node, (np.nan, np.nan)) for node in ids[lacking].tolist()]
    if len(ids) and np.isnan(points).all():
        raise ValueError("it holds ways, but not the coordinates of their nodes")
    return mapped_ways(ids, points, ways, barriers)


def _pairs(tags: Any) -> Iterator[tuple[str, str]]:
    """Stops at the last tag. Past it, pyosmium throws an exception in C++, which is slow."""
    return islice(tags, len(tags))


def _nodes_on_ways(
    file: Any, wanted: list[tuple[str, str]]
) -> Iterator[tuple[int, tuple[float, float]]]:
    """The coordinates that the ways carry themselves, as after Overpass's `out geom`."""
    for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(TagFilter(*wanted)):
        nodes = way.nodes if isinstance(way, osmium.osm.Way) else ()
        located = [(node.ref, (node.lon, node.lat)) for node in nodes if node.location.valid()]
        if not located:  # An ordinary extract, which lacks only the nodes beyond its border.
            return
        yield from located


def _new_nodes(file: Any) -> Iterator[tuple[int, tuple[float, float]]]:
    """The nodes drawn in an editor, whose negative ids libosmium's index does not hold."""
    for node in osmium.FileProcessor(file, osmium.osm.NODE):
        if node.id < 0 and isinstance(node, osmium.osm.Node) and node.location.valid():
            yield node.id, (node.lon, node.lat)


def _deleted_ways(path: Path) -> Iterator[int]:
    """JOSM saves the ways that its user deleted, with a mark that libosmium overlooks."""
    if osm_format(path) == "osm":
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            for tag in _DELETED.findall(text):
                yield from map(int, _ID.findall(tag))

"""From any source of roads to a network."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gisdata import limits
from gisdata.errors import InputError, Problem, Warn, counted, listing
from gisdata.geodesy import Floats, centre
from gisdata.roads import cache
from gisdata.roads.building import build, closed_from, network_from
from gisdata.roads.graphs import graph_ways, read_graphml
from gisdata.roads.network import RoadNetwork
from gisdata.roads.osm import osm_format, osm_ways
from gisdata.roads.rail_water import dams_apart, with_dams
from gisdata.roads.rules import RoadRules
from gisdata.roads.segments import Segments
from gisdata.roads.snapping import SegmentIndex, in_space
from gisdata.roads.ways import Ways, spot

_GRAPHML = (".graphml", ".graphml.gz", ".graphml.bz2")
# Layers known to hold all their data themselves, and the files beside them that count too.
_SIDECARS = {
    **dict.fromkeys((".geojson", ".json", ".fgb", ".kml", ".zip"), ()),
    ".gpkg": (".gpkg-wal",),
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
}
# With every point this far from every road, the roads are those of some other place.
_ELSEWHERE_KM = 100.0
# A straight leg that a closure makes this much longer is worth a warning.
_LONGER_LEG_KM = 1.0


def load_roads(
    source: Any,
    rules: RoadRules,
    *,
    around: Floats,
    warn: Warn,
    progress: Callable[[str], None] = lambda _: None,
) -> RoadNetwork:
    """The roads that the truck can use.

    `source` is a file, a GeoDataFrame of lines, an OSMnx graph, or "osm" for a download. `around`
    is all the study's points, as rows of longitude and latitude.
    """
    if isinstance(source, str) and source != "osm":
        source = Path(source)
    around = np.asarray(around, dtype=float).reshape(-1, 2)
    place = str(source) if isinstance(source, Path) else rules.key("roads")
    try:
        arrays = _network_arrays(
            source, rules, place, partial(_read, source, rules, around, place, progress), warn
        )
    except OSError as error:
        fault = f"The file cannot be read ({error.strerror or error})"
        raise InputError(Problem(place, fault, "Check the path to the roads")) from error
    for parts in json.loads(arrays["warnings"].item()):
        warn(place.join(parts))
    network = network_from(arrays)
    _check_nearby(network, around, place)
    _warn_of_closed_approaches(network, arrays, around, place, warn)
    return network


def _network_arrays(
    source: Any, rules: RoadRules, place: str, read: Callable[[Warn], Ways], warn: Warn
) -> cache.Arrays:
    """The network from the cache: by the bytes of its files, or else by the ways read."""
    settings = replace(rules, speeds_kmh=dict(sorted(rules.speeds_kmh.items())))
    if files := _files(source):
        limits.check_file_size(source.stat().st_size, place, limits.MAX_FILE_BYTES)
        notes: list[str] = []
        return cache.remember(
            cache.key("file", *files, [file.suffix for file in files], settings),
            lambda: _build(read(notes.append), rules, place, notes),
        )
    ways = read(warn)
    key = cache.key("ways", *ways.contents(), settings)
    return cache.remember(key, lambda: _build(ways, rules, place, []))


def _files(source: Any) -> list[Path]:
    """The files whose bytes settle what the source holds; none if that is not certain."""
    if not isinstance(source, Path):
        return []
    if osm_format(source) or source.name.lower().endswith(_GRAPHML):
        return [source]
    if source.suffix.lower() not in _SIDECARS or not source.is_file():
        return []
    endings = [spell(end) for end in _SIDECARS[source.suffix.lower()] for spell in (str, str.upper)]
    return [source, *filter(Path.is_file, map(source.with_suffix, endings))]


def _read(
    source: Any, rules: RoadRules, around: Floats, place: str, progress: Callable[[str], None],
    warn: Warn,
) -> Ways:  # fmt: skip
    # OSMnx, pandas and GeoPandas are slow to import, and an extract needs none of them.
    more = rules.filter_keys()
    if isinstance(source, str):
        from gisdata.roads.download import download_ways

        read = partial(download_ways, around, rules, place, progress)
    elif isinstance(source, Path) and osm_format(source):
        read = partial(osm_ways, source, with_dams(rules.extract_tags()), place, more)
    elif isinstance(source, Path) and source.name.lower().endswith(_GRAPHML):
        read = partial(graph_ways, read_graphml(source, place), rules.crs, place, warn, more)
    elif hasattr(source, "is_directed"):
        read = partial(graph_ways, source, rules.crs, place, warn, more)
    else:
        from gisdata.roads.layer import layer_ways

        return layer_ways(source, rules, place, warn)
    if rules.columns:
        fault = f"{place} is read by OpenStreetMap's tags, and is no layer with columns to name"
        raise InputError(Problem(f"{rules.section}.columns", fault, "Remove the key"))
    ways = dams_apart(read())
    if not rules.filter or not len(ways.kind):
        return ways
    from gisdata.roads.layer import filtered_ways

    return filtered_ways(ways, rules, place, warn)


def _build(ways: Ways, rules: RoadRules, place: str, notes: list[str]) -> cache.Arrays:
    arrays = build(ways, rules, place, notes.append)
    # Without the file's name, since the same bytes may come back under another.
    return {**arrays, "warnings": np.array(json.dumps([note.split(place, 1) for note in notes]))}


def _check_nearby(network: RoadNetwork, points: Floats, place: str) -> None:
    if not len(points):
        return
    # A few vertices nearly always settle it, which spares building the index.
    vertices = network.segments.points
    few = in_space(vertices[:: math.ceil(len(vertices) / 1000)])
    if KDTree(few).query(in_space(points))[0].min() < _ELSEWHERE_KM / 2:
        return
    if (km := network.distance_km(points).min()) > _ELSEWHERE_KM:
        roads, study = (
            "longitude {:.2f}, latitude {:.2f}".format(*centre(p)) for p in (vertices, points)
        )
        fault = f"The roads lie around {roads}, {km:,.0f} km from the points around {study}"
        remedy = "Use roads that cover the study, and check each layer's CRS and order of x and y"
        raise InputError(Problem(place, fault, remedy))


def _warn_of_closed_approaches(
    network: RoadNetwork, arrays: cache.Arrays, points: Floats, place: str, warn: Warn
) -> None:
    """A point on a closed road joins the nearest open one, by a leg that no road may follow."""
    closed, names = closed_from(arrays)
    if not len(points) or not len(names):
        return
    key = cache.key("approaches", network.digest, *vars(closed).values(), names, points)
    stored = cache.remember(key, partial(_closed_approaches, network, closed, names, points))
    if found := stored["points"].tolist():
        warn(
            f"{place}: the nearest line to {counted(len(found), 'point')} is closed, so a straight "
            f"leg to an open line is used instead: {listing(found, 3)}. Check that these points "
            "can be reached, and correct the tags or the truck's size."
        )


def _closed_approaches(
    network: RoadNetwork, closed: Segments, names: list[str], points: Floats
) -> cache.Arrays:
    """A phrase for each point that a closure leaves far from the network, the farthest first."""
    points = np.unique(points, axis=0)
    km = network.distance_km(points)
    far = np.argsort(-km, kind="stable")[: (km > _LONGER_LEG_KM).sum()]
    beside = SegmentIndex(closed).nearest(points[far])
    found = [
        f"{spot(points[i])} ({km[i]:.1f} km, {names[closed.way[segment]]})"
        for i, segment, offset_km in zip(far, beside.segment, beside.offset_km, strict=True)
        if offset_km < min(_LONGER_LEG_KM, km[i] - _LONGER_LEG_KM)
    ]
    return {"points": np.array(found, dtype=str)}

"""From any source of roads to a network."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gisdata.errors import InputError, Problem, Warn
from gisdata.geodesy import Floats, centre
from gisdata.roads import cache
from gisdata.roads.crossings import find_crossings, join
from gisdata.roads.graphs import graph_ways, read_graphml
from gisdata.roads.layer import layer_ways
from gisdata.roads.network import RoadNetwork, main_pieces
from gisdata.roads.osm import osm_format, osm_ways
from gisdata.roads.rules import RoadRules
from gisdata.roads.segments import Segments
from gisdata.roads.space import in_space
from gisdata.roads.ways import Ways, apply_tags

_GRAPHML = (".graphml", ".graphml.gz", ".graphml.bz2")
# Layers known to hold all their data themselves, and the files beside them that count too.
_SIDECARS = {
    **dict.fromkeys((".geojson", ".json", ".fgb", ".kml", ".zip"), ()),
    ".gpkg": (".gpkg-wal",),
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
}
# With every point this far from every road, the roads are those of some other place.
_ELSEWHERE_KM = 100.0
# Fragments beyond this share of all the road suggest lines that were meant to join.
_MOST_DROPPED = 0.2


def load_roads(source: Any, rules: RoadRules, *, around: Floats, warn: Warn) -> RoadNetwork:
    """The roads that the truck can use.

    `source` is a file, a GeoDataFrame of lines, an OSMnx graph, or "osm" for a download. `around`
    is all the study's points, as rows of longitude and latitude.
    """
    if isinstance(source, str) and source != "osm":
        source = Path(source)
    around = np.asarray(around, dtype=float).reshape(-1, 2)
    place = str(source) if isinstance(source, Path) else "roads"
    try:
        arrays = _network_arrays(source, rules, around, place, warn)
    except OSError as error:
        fault = f"The file cannot be read ({error.strerror or error})"
        raise InputError(Problem(place, fault, "Check the path to the roads")) from error
    for parts in json.loads(arrays["warnings"].item()):
        warn(place.join(parts))
    network = RoadNetwork(
        Segments(arrays["points"], arrays["ends"], arrays["km"], arrays["kmh"]),
        pieces=int(arrays["pieces"]),
        dropped_km=float(arrays["dropped_km"]),
        closed_km=float(arrays["closed_km"]),
        off_road_kmh=rules.capped(rules.class_kmh("off_road")),
    )
    _check_nearby(network, around, place)
    return network


def _network_arrays(
    source: Any, rules: RoadRules, around: Floats, place: str, warn: Warn
) -> cache.Arrays:
    """The network from the cache: by the bytes of its files, or else by the ways read."""
    settings = replace(rules, speeds_kmh=dict(sorted(rules.speeds_kmh.items())))
    if files := _files(source):
        notes: list[str] = []
        return cache.remember(
            cache.key("file", *files, [file.suffix for file in files], settings),
            lambda: _build(_read(source, rules, around, place, notes.append), rules, place, notes),
        )
    ways = _read(source, rules, around, place, warn)
    key = cache.key("ways", *ways.to_arrays().values(), settings)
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


def _read(source: Any, rules: RoadRules, around: Floats, place: str, warn: Warn) -> Ways:
    # OSMnx and GeoPandas are slow to import, and most sources need neither or only one.
    if isinstance(source, str):
        from gisdata.roads.download import download_ways

        return download_ways(around, rules.extract_classes(), rules.overpass_url, place)
    if isinstance(source, Path) and osm_format(source):
        return osm_ways(source, rules.extract_classes(), place)
    if isinstance(source, Path) and source.name.lower().endswith(_GRAPHML):
        return graph_ways(read_graphml(source, place), rules.crs, place)
    if hasattr(source, "is_directed"):
        return graph_ways(source, rules.crs, place)
    from gisdata.layers import read_features

    features = read_features(
        source, layer=rules.layer, crs=rules.crs, encoding=rules.encoding, warn=warn
    )
    return layer_ways(features, place, warn)


def _build(ways: Ways, rules: RoadRules, place: str, notes: list[str]) -> cache.Arrays:
    segments, barred = apply_tags(ways, rules, place, notes.append)
    is_open = segments.kmh.max(axis=1) > 0
    closed_km, segments = segments.km[~is_open].sum(), segments.select(is_open)
    if not segments.km.any():
        fault = "There is no road here that the truck may use"
        remedy = "Check that these are roads, and their highway, access, weight and height values"
        raise InputError(Problem(place, fault, remedy))
    if rules.join_crossings:
        segments = join(segments, find_crossings(segments))
    elif ways.is_layer and (count := find_crossings(segments).count()):
        notes.append(
            f"{place}: lines cross or touch without a shared vertex in {count:,} "
            f"place{'s' * (count > 1)}, and are not joined there, as at a bridge. "
            "If they are junctions, set join_crossings = true."
        )
    kept, pieces = main_pieces(segments.parted_at(barred), rules.min_network_km)
    if not pieces:
        fault = "Every road is one-way with no way back"
        raise InputError(Problem(place, fault, "Check the oneway values, and that the roads join"))
    total_km, dropped_km = segments.km.sum(), segments.km.sum() - kept.km.sum()
    if dropped_km > _MOST_DROPPED * total_km:
        notes.append(
            f"{place}: {dropped_km:,.1f} of {total_km:,.1f} km of road were left out, being cut "
            f"off in pieces shorter than min_network_km ({rules.min_network_km:g}). "
            "Check that the roads join, or lower it."
        )
    return {
        **vars(kept),
        "pieces": np.array(pieces),
        "closed_km": np.array(closed_km),
        "dropped_km": np.array(dropped_km),
        # Without the file's name, since the same bytes may come back under another.
        "warnings": np.array(json.dumps([note.split(place, 1) for note in notes])),
    }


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

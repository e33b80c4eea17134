"""Roads around a study's points, downloaded from an Overpass server through OSMnx."""

import socket
import threading
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import osmnx
import requests
import shapely
from pyproj import Transformer
from shapely.affinity import translate

from gisdata.errors import InputError, Problem
from gisdata.geodesy import WGS84, Floats, centre, local_crs
from gisdata.roads import cache
from gisdata.roads.arrays import wrapped
from gisdata.roads.graphs import graph_ways
from gisdata.roads.tags import NODE_KEYS, WAY_KEYS
from gisdata.roads.ways import Ways

# A route may swing wide of the points: by this share of their spread, and at least this far.
_MARGIN_SHARE = 0.1
_MARGIN_KM = 5.0
_MOST_KM2 = 50_000
_CONNECT_S = 5
_QUERY_S = 180
_BUSY = (429, 504)
_WAITS_S = (2, 8, 20)
_USE_A_FILE = (
    "Use a file instead: get an extract of the region, for instance from download.geofabrik.de, "
    'and set roads = "region.osm.pbf"'
)
_settings_lock = threading.Lock()


def download_ways(around: Floats, classes: Collection[str], url: str | None, place: str) -> Ways:
    """The ways of these highway classes near the points. One download serves every truck."""
    url = url or osmnx.settings.overpass_url
    areas = _areas(around, place)
    query = f'["highway"~"^({"|".join(classes)})$"]'

    def download() -> cache.Arrays:
        graph = _graph(areas, query, url, place)
        for _, head, edge in graph.edges(data=True):
            # OSMnx turns these ways round, yet leaves the tag that says they run backwards.
            if edge.get("oneway") in ("-1", "reverse", "T"):
                edge["from"] = head
        return graph_ways(graph, None, place, as_mapped=True).to_arrays()

    outlines = [area.wkt for area in areas]
    key = cache.key("download", url, query, osmnx.settings.overpass_settings, outlines)
    return Ways.from_arrays(cache.remember(key, download))


def _areas(points: Floats, place: str) -> list[Any]:
    """The hull of the points with a margin, in two parts if it spans the 180th meridian."""
    if not len(points):
        raise InputError(Problem(place, "No layer has coordinates to download around", _USE_A_FILE))
    local = Transformer.from_crs(WGS84, local_crs(points), always_xy=True)
    hull = shapely.multipoints(np.column_stack(local.transform(*points.T))).convex_hull
    spread_m = 2 * shapely.minimum_bounding_radius(hull)
    area = hull.buffer(max(1000 * _MARGIN_KM, _MARGIN_SHARE * spread_m), quad_segs=4)
    if area.area / 1e6 > _MOST_KM2:
        fault = f"The study spans {area.area / 1e6:,.0f} km², and a download at most {_MOST_KM2:,}"
        raise InputError(Problem(place, fault, _USE_A_FILE))
    x, y = shapely.get_coordinates(area).T
    longitude, latitude = local.transform(x, y, direction="INVERSE")
    outline = shapely.polygons(np.column_stack([wrapped(longitude, centre(points)[0]), latitude]))
    # OSMnx adds 500 m, which must not cross the meridian. Ways that reach over it come whole.
    world = shapely.box(-179.98, -90, 179.98, 90)
    parts = (translate(outline.convex_hull, turn) & world for turn in (-360, 0, 360))
    return [part for part in parts if part.area]


def _graph(areas: list[Any], query: str, url: str, place: str) -> Any:
    import networkx

    whole = networkx.MultiDiGraph(crs=WGS84)
    server = urlsplit(url).netloc.rpartition("@")[2] or url
    try:
        with _osmnx_settings(url):
            for area in areas:
                whole.update(_graph_of(area, query))
    except (requests.ConnectionError, requests.Timeout) as error:
        fault = f"The roads could not be downloaded, as {server} does not answer"
        raise InputError(Problem(place, fault, _USE_A_FILE)) from error
    except (OSError, ValueError, KeyError) as error:
        fault = f"The download of roads from {server} failed ({str(error)[:200]})"
        raise InputError(Problem(place, fault, _USE_A_FILE)) from error
    if not whole.number_of_edges():
        fault = f"{server} has no roads near the study's points"
        raise InputError(Problem(place, fault, f"Check their coordinates. {_USE_A_FILE}"))
    return whole


def _graph_of(area: Any, query: str) -> Any:
    try:
        return osmnx.graph_from_polygon(
            area, custom_filter=query, simplify=False, retain_all=True, truncate_by_edge=True
        )
    except ValueError as error:
        # OSMnx has no exception of its own for an area without roads.
        if str(error).startswith(("No data elements", "Found no graph nodes")):
            return ()
        raise


@contextmanager
def _osmnx_settings(url: str) -> Iterator[None]:
    """Set OSMnx up for one download, and then put back all that was changed."""
    settings = osmnx.settings
    with _settings_lock, warnings.catch_warnings(action="ignore"):
        changes = {
            "overpass_url": url,
            "overpass_settings": settings.overpass_settings.replace("{timeout}", str(_QUERY_S)),
            "requests_timeout": (_CONNECT_S, _QUERY_S + 20),
            "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": _checked}},
            # With no network, these would wait a minute and then ask a public name server.
            "overpass_rate_limit": False,
            "doh_url_template": None,
            "use_cache": False,
            "cache_only_mode": False,
            "log_console": False,
            # Each way once, as mapped, with its own oneway tag.
            "all_oneway": True,
            "useful_tags_way": sorted(WAY_KEYS),
            "useful_tags_node": sorted(NODE_KEYS),
        }
        before = {name: getattr(settings, name) for name in changes}
        resolver = socket.getaddrinfo  # OSMnx replaces it, to pin the server's address.
        vars(settings).update(changes)
        try:
            yield
        finally:
            vars(settings).update(before)
            socket.getaddrinfo = resolver


def _checked(response: Any, **options: Any) -> Any:
    """A whole answer or an error. OSMnx would retry for ever, and would accept half an answer."""
    for wait_s in _WAITS_S:
        if response.status_code in _BUSY:
            asked_s = response.headers.get("Retry-After", "")
            response.close()
            time.sleep(min(int(asked_s), 60) if asked_s.isdecimal() else wait_s)
            response = response.connection.send(response.request, **options)
    if not response.ok:
        raise ValueError(f"it answered {response.status_code} {response.reason}")
    if not response.is_redirect:
        if not response.content.lstrip().startswith(b"{"):
            raise ValueError("its answer is not Overpass data")
        if b'"remark"' in response.content and (remark := response.json().get("remark")):
            raise ValueError(f"it stopped early: {remark}")
    return response

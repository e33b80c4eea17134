"""Roads around a study's points, downloaded from an Overpass server through OSMnx."""

import math
import socket
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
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
from gisdata.roads.osm import chosen_tags, mapped_ways
from gisdata.roads.tags import NODE_KEYS, WAY_KEYS, Tags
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


class _Answers:
    """The nodes and ways of every answer so far."""

    def __init__(self) -> None:
        self._points: dict[int, tuple[float, float]] = {}
        self._barriers: dict[int, Tags] = {}
        self._ways: dict[int, tuple[list[int], Tags]] = {}

    def take(self, response: Any, **options: Any) -> Any:
        """Keep a whole answer or raise. OSMnx would retry for ever, and accept half an answer."""
        response = _when_not_busy(response, options)
        if response.is_redirect:
            return response
        if not response.ok:
            raise ValueError(f"it answered {response.status_code} {response.reason}")
        try:
            answer = response.json()
            for element in answer["elements"]:
                self._add(element)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError("its answer is not Overpass data") from error
        if "remark" in answer:
            raise ValueError(f"it stopped early: {answer['remark']}")
        return response

    def _add(self, element: dict[str, Any]) -> None:
        number, tags = int(element["id"]), element.get("tags", {}).items()
        if element["type"] == "way":
            self._ways[number] = list(map(int, element["nodes"])), chosen_tags(tags, WAY_KEYS)
        elif element["type"] == "node":
            self._points[number] = float(element["lon"]), float(element["lat"])
            if barrier := chosen_tags(tags, NODE_KEYS):
                self._barriers[number] = barrier

    def ways(self) -> Ways:
        ids = [node for nodes, _ in self._ways.values() for node in nodes]
        points = np.array([self._points.get(node, (np.nan, np.nan)) for node in ids]).reshape(-1, 2)
        ways = [(len(nodes), tags) for nodes, tags in self._ways.values()]
        return mapped_ways(np.array(ids, dtype=np.intp), points, ways, self._barriers)


def download_ways(around: Floats, classes: Collection[str], url: str | None, place: str) -> Ways:
    """The ways of these highway classes near the points. One download serves every truck."""
    url = url or osmnx.settings.overpass_url
    areas = _areas(around, place)
    query = f'["highway"~"^({"|".join(classes)})$"]'
    outlines = [area.wkt for area in areas]
    key = cache.key("download", url, query, osmnx.settings.overpass_settings, outlines)
    return Ways.from_arrays(
        cache.remember(key, lambda: _fetch(areas, query, url, place).to_arrays())
    )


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
    # OSMnx adds 500 m all round, which must not cross the meridian.
    edge = 180 - 0.51 / (111.2 * math.cos(math.radians(np.abs(latitude).max())))
    world = shapely.box(-edge, -90, edge, 90)
    parts = (translate(outline.convex_hull, turn) & world for turn in (-360, 0, 360))
    return [part for part in parts if part.area]


def _fetch(areas: list[Any], query: str, url: str, place: str) -> Ways:
    answers = _Answers()
    server = urlsplit(url).netloc.rpartition("@")[2] or url
    try:
        with _osmnx_settings(url, answers.take):
            for area in areas:
                with suppress(InterruptedError):  # How OSMnx says that it is done, in this mode.
                    osmnx.graph_from_polygon(area, custom_filter=query)
    except (requests.ConnectionError, requests.Timeout) as error:
        fault = f"The roads could not be downloaded, as {server} does not answer"
        raise InputError(Problem(place, fault, _USE_A_FILE)) from error
    except (OSError, ValueError) as error:
        fault = f"The download of roads from {server} failed ({str(error)[:200]})"
        raise InputError(Problem(place, fault, _USE_A_FILE)) from error
    ways = answers.ways()
    if not len(ways.vertex):
        fault = f"{server} has no roads near the study's points"
        raise InputError(Problem(place, fault, f"Check their coordinates. {_USE_A_FILE}"))
    return ways


@contextmanager
def _osmnx_settings(url: str, on_response: Callable[..., Any]) -> Iterator[None]:
    """Set OSMnx up for one download, and then put back all that was changed."""
    settings = osmnx.settings
    with _settings_lock, warnings.catch_warnings(action="ignore"):
        changes = {
            "overpass_url": url,
            "overpass_settings": settings.overpass_settings.replace("{timeout}", str(_QUERY_S)),
            "requests_timeout": (_CONNECT_S, _QUERY_S + 20),
            "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": on_response}},
            # With no network, these would wait a minute and then ask a public name server.
            "overpass_rate_limit": False,
            "doh_url_template": None,
            # Download only: OSMnx's graph of a region takes gigabytes, and rewrites one-way tags.
            "cache_only_mode": True,
            "use_cache": False,
            "log_console": False,
        }
        before = {name: getattr(settings, name) for name in changes}
        resolver = socket.getaddrinfo  # OSMnx replaces it, to pin the server's address.
        vars(settings).update(changes)
        try:
            yield
        finally:
            vars(settings).update(before)
            socket.getaddrinfo = resolver


def _when_not_busy(response: Any, options: dict[str, Any]) -> Any:
    for wait_s in _WAITS_S:
        if response.status_code in _BUSY:
            asked_s = response.headers.get("Retry-After", "")
            response.close()
            time.sleep(min(int(asked_s), 60) if asked_s.isdecimal() else wait_s)
            response = response.connection.send(response.request, **options)
    return response

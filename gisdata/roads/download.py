"""Roads around a study's points, downloaded from an Overpass server through OSMnx.

The servers' operators ask for an agent that names the program, one request at a time, and at least
30 s of rest after a 429 (github.com/drolbr/Overpass-API/issues/791). OSMnx alone would retry for
ever, and accept half an answer.
"""

import json
import math
import re
import socket
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from itertools import pairwise, product
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import osmnx
import requests
import shapely
from pyproj import Transformer
from shapely.affinity import translate

from gisdata.errors import InputError, Problem
from gisdata.geodesy import WGS84, Floats, centre, local_crs, wrapped
from gisdata.roads import cache
from gisdata.roads.osm import mapped_ways
from gisdata.roads.rail_water import with_dams
from gisdata.roads.rules import RoadRules
from gisdata.roads.tags import node_tags, way_tags
from gisdata.roads.ways import Tags, Ways

_CONNECT_S = 5
_QUERY_S = 180
_BUSY = (429, 504)
_WAITS_S = (30, 30, 60)
_LONGEST_WAIT_S = 300
_FREE_SLOTS = re.compile(r"^[1-9]\d* slots? available now", re.MULTILINE)
_NEXT_SLOT = re.compile(r"^Slot available after: .* in (\d+) seconds", re.MULTILINE)
_settings_lock = threading.Lock()

# A route may swing wide of the points: by this share of their spread, and at least this far.
_MARGIN_SHARE = 0.1
_MARGIN_KM = 5.0
_MOST_KM2 = 50_000
_TILE_KM = 50
_USE_A_FILE = (
    "Use a file instead: get an extract of the region, for instance from download.geofabrik.de, "
    'and set roads = "region.osm.pbf"'
)


class OverpassError(Exception):
    """Says why there is no answer, in words that can follow "as"."""


class _Answered(Exception):  # noqa: N818 (not an error)
    """Carries the server's response out of OSMnx, whose graph of a region takes gigabytes."""


class Overpass:
    """One server. `url` may end in `/interpreter`, and is OSMnx's if it is None."""

    def __init__(self, url: str | None, progress: Callable[[str], None]) -> None:
        self._url = (url or osmnx.settings.overpass_url).rstrip("/").removesuffix("/interpreter")
        self._progress = progress
        self.host = urlsplit(self._url).netloc.rpartition("@")[2] or self._url

    def identity(self) -> tuple[str, str]:
        """All that an answer depends on, besides the question."""
        return self._url, osmnx.settings.overpass_settings

    def ask(self, area: Any, query: str) -> bytes:
        """The whole answer, as JSON, for the ways in a polygon that match an Overpass filter."""
        for wait_s in (*_WAITS_S, None):
            self._wait(self._slot_wait_s())
            response = self._post(area, query)
            if response.status_code not in _BUSY or wait_s is None:
                break
            asked_s = response.headers.get("Retry-After", "")
            self._wait(max(wait_s, int(asked_s) if asked_s.isdecimal() else 0))
        if not response.ok:
            raise OverpassError(f"it answered {response.status_code} {response.reason}")
        try:
            remark = response.json().get("remark")
        except (ValueError, AttributeError) as error:
            raise OverpassError("its answer is not Overpass data") from error
        if remark:
            raise OverpassError(f"it stopped early ({str(remark)[:200]})")
        return bytes(response.content)

    def _wait(self, seconds: int) -> None:
        if seconds > _LONGEST_WAIT_S:
            raise OverpassError(f"it is busy for the next {seconds / 60:,.0f} minutes")
        if seconds:
            self._progress(f"waiting {seconds} s, as {self.host} is busy")
            time.sleep(seconds)

    def _slot_wait_s(self) -> int:
        """How long until the server has a slot for us. Not every server tells."""
        options = {"timeout": _CONNECT_S, **osmnx.settings.requests_kwargs}
        try:
            response = requests.get(
                f"{self._url}/status", headers={"User-Agent": _agent()}, **options
            )
        except (OSError, ValueError):
            return 0
        if response.status_code == requests.codes.too_many_requests:
            return _WAITS_S[0]
        if _FREE_SLOTS.search(response.text):
            return 0
        return min((int(seconds) + 1 for seconds in _NEXT_SLOT.findall(response.text)), default=0)

    def _post(self, area: Any, query: str) -> Any:
        try:
            with _osmnx_settings(self._url):
                osmnx.graph_from_polygon(area, custom_filter=query)
        except _Answered as answered:
            return answered.args[0]
        except (requests.ConnectionError, requests.Timeout) as error:
            raise OverpassError("it does not answer") from error
        except (OSError, ValueError) as error:
            raise OverpassError(f"the request broke off ({str(error)[:200]})") from error
        raise AssertionError("OSMnx made a graph without asking the server")


def _agent() -> str:
    release = "unreleased"
    with suppress(PackageNotFoundError):
        release = version("geoplan")
    return f"geoplan/{release} (biomass supply chain planner; OSMnx/{osmnx.__version__})"


def _hand_over(response: Any, **_: Any) -> Any:
    if response.is_redirect:
        return response
    raise _Answered(response, response.content)


@contextmanager
def _osmnx_settings(url: str) -> Iterator[None]:
    """Set OSMnx up for one request, and then put back all that was changed."""
    settings = osmnx.settings
    with _settings_lock, warnings.catch_warnings(action="ignore"):
        changes = {
            "overpass_url": url,
            "overpass_settings": settings.overpass_settings.replace("{timeout}", str(_QUERY_S)),
            "requests_timeout": (_CONNECT_S, _QUERY_S + 20),
            "requests_kwargs": {**settings.requests_kwargs, "hooks": {"response": _hand_over}},
            "http_user_agent": _agent(),
            "http_referer": _agent(),
            "max_query_area_size": float("inf"),  # The area is a tile already.
            # With no network, these would wait a minute and then ask a public name server.
            "overpass_rate_limit": False,
            "doh_url_template": None,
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


class _Answers:
    """The nodes and ways of every answer so far."""

    def __init__(self, more: Collection[str] = ()) -> None:
        self._more = more
        self._points: dict[int, tuple[float, float]] = {}
        self._barriers: dict[int, Tags] = {}
        self._ways: dict[int, tuple[list[int], Tags]] = {}

    def take(self, answer: bytes) -> None:
        try:
            for element in json.loads(answer)["elements"]:
                self._add(element)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise OverpassError("its answer is not Overpass data") from error

    def _add(self, element: dict[str, Any]) -> None:
        number, tags = int(element["id"]), element.get("tags", {}).items()
        if element["type"] == "way":
            self._ways[number] = list(map(int, element["nodes"])), way_tags(tags, self._more)
        elif element["type"] == "node":
            self._points[number] = float(element["lon"]), float(element["lat"])
            if barrier := node_tags(tags):
                self._barriers[number] = barrier

    def ways(self) -> Ways:
        ids = [node for nodes, _ in self._ways.values() for node in nodes]
        points = np.array([self._points.get(node, (np.nan, np.nan)) for node in ids]).reshape(-1, 2)
        ways = [(number, len(nodes), tags) for number, (nodes, tags) in self._ways.items()]
        return mapped_ways(np.array(ids, dtype=np.intp), points, ways, self._barriers)


def download_ways(
    around: Floats, rules: RoadRules, place: str, progress: Callable[[str], None]
) -> Ways:
    """The ways near the points. Each tile is kept as it arrives, and serves every truck."""
    server, answers = Overpass(rules.overpass_url, progress), _Answers(rules.filter_keys())
    wanted = with_dams(rules.extract_tags(sparing=True))
    queries = [f'["{key}"~"^({"|".join(values)})$"]' for key, values in wanted.items()]
    parts = list(product(_tiles(around, place), queries))
    for done, (tile, query) in enumerate(parts):
        progress(f"downloading the roads, part {done + 1} of {len(parts)}")
        key = cache.key("tile", server.identity(), query, tile.wkt)
        try:
            stored = cache.remember(key, partial(_fetch, server, tile, query))
        except OverpassError as error:
            fault = f"The download of roads from {server.host} failed, as {error}"
            kept = f"Run again to go on from part {done + 1} of {len(parts)}. " if done else ""
            raise InputError(Problem(place, fault, kept + _USE_A_FILE)) from error
        answers.take(zlib.decompress(stored["answer"].tobytes()))
    ways = answers.ways()
    if not len(ways.vertex):
        # The server may hold another region, or be loading its data: ask afresh next time.
        for tile, query in parts:
            cache.forget(cache.key("tile", server.identity(), query, tile.wkt))
        fault = f"{server.host} has no roads near the study's points"
        raise InputError(Problem(place, fault, f"Check their coordinates. {_USE_A_FILE}"))
    return ways


def _fetch(server: Overpass, tile: Any, query: str) -> cache.Arrays:
    with cache.exclusive("overpass"):  # One request at a time, also from a sweep's workers.
        answer = server.ask(tile, query)
    _Answers().take(answer)
    return {"answer": np.frombuffer(zlib.compress(answer, 1), dtype=np.uint8)}


def _tiles(points: Floats, place: str) -> list[Any]:
    """The hull of the points with a margin, cut into tiles, and at the 180th meridian."""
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
    west, south, east, north = outline.bounds
    columns, rows = np.ceil(np.ptp(np.column_stack([x, y]), axis=0) / (1000 * _TILE_KM))
    across = pairwise(np.linspace(west, east, int(columns) + 1))
    up = pairwise(np.linspace(south, north, int(rows) + 1))
    tiles = [
        outline.convex_hull & shapely.box(w, s, e, n) for (w, e), (s, n) in product(across, up)
    ]
    parts = (
        translate(tile, turn) & world for tile in tiles if tile.area for turn in (-360, 0, 360)
    )
    return [part for part in parts if part.area]

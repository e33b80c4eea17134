"""Asking an Overpass server through OSMnx, by its operators' rules.

They ask for an agent that names the program, one request at a time, and at least 30 s of rest after
a 429 (github.com/drolbr/Overpass-API/issues/791). OSMnx alone would retry for ever, and accept half
an answer.
"""

import re
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any
from urllib.parse import urlsplit

import osmnx
import requests

_CONNECT_S = 5
_QUERY_S = 180
_BUSY = (429, 504)
_WAITS_S = (30, 30, 60)
_LONGEST_WAIT_S = 300
_FREE_SLOTS = re.compile(r"^[1-9]\d* slots? available now", re.MULTILINE)
_NEXT_SLOT = re.compile(r"^Slot available after: .* in (\d+) seconds", re.MULTILINE)
_settings_lock = threading.Lock()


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

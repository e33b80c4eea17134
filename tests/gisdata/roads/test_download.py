"""The download, against a stand-in for Overpass on this machine."""

import json
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs

import numpy as np
import osmnx as ox
import pytest
import shapely

from gisdata.errors import InputError
from gisdata.roads import find_routes
from tests.gisdata.roads.helpers import (
    BACKWARD,
    BYPASS,
    CLOSED,
    FORWARD,
    NODES,
    OPEN,
    ROAD,
    at,
    load,
    near,
    there_and_back,
)

POINTS = at((0, 0), (4, 0))


def answer(road_tags=(), gate_tags=(), shift=0.0):
    elements = [
        {"type": "node", "id": node, "lon": (lon + shift + 180) % 360 - 180, "lat": lat}
        for node, (lon, lat) in zip(NODES, at(*NODES.values()), strict=True)
    ]
    elements[1]["tags"] = dict(gate_tags)
    for i, (nodes, tags) in enumerate([(ROAD, dict(road_tags)), (BYPASS, {})]):
        elements.append(
            {"type": "way", "id": i, "nodes": nodes, "tags": {"highway": "primary", **tags}}
        )
    return {"elements": elements}


class Overpass(BaseHTTPRequestHandler):
    """Gives the server's `answers` in turn, and then the last one again."""

    def do_GET(self):
        self.server.requests.append((self.path, self.headers["User-Agent"]))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(self.server.status.encode())

    def do_POST(self):
        self.server.requests.append((self.path, self.headers["User-Agent"]))
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.server.queries.append(form["data"][0])
        status, body = self.server.answers[
            min(len(self.server.queries), len(self.server.answers)) - 1
        ]
        self.send_response(status)
        self.send_header("Retry-After", "0")
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def _leaves_no_trace(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    before = dict(vars(ox.settings)), socket.getaddrinfo
    yield
    assert (vars(ox.settings), socket.getaddrinfo) == before
    assert not list((tmp_path / "here").iterdir())


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The seconds that the client would have slept."""
    slept = []
    monkeypatch.setattr("gisdata.roads.download.time", SimpleNamespace(sleep=slept.append))
    return slept


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Overpass) as server:
        server.queries, server.answers = [], [(200, answer())]
        server.requests, server.status = [], "Rate limit: 2\n2 slots available now.\n"
        server.url = f"http://127.0.0.1:{server.server_port}/api"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def download(url, around=POINTS, **rules):
    return load("osm", around=around, overpass_url=url, **rules)


@pytest.mark.parametrize(
    ("road_tags", "gate_tags", "expected"),
    [
        ({"oneway": "-1"}, {}, BACKWARD),
        ({"highway": "motorway"}, {}, FORWARD),
        ({"hgv": "no"}, {}, CLOSED),
        ({}, {"barrier": "bollard"}, CLOSED),
    ],
)
def test_tags_survive_the_download(server, road_tags, gate_tags, expected):
    server.answers = [(200, answer(road_tags, gate_tags))]
    assert there_and_back(download(server.url)) == near(expected)


def test_one_download_with_a_margin_serves_every_truck(server):
    server.answers = [(200, answer({"maxweight": "12"}))]
    assert there_and_back(download(server.url)) == near(OPEN)
    assert there_and_back(download(server.url, weight_t=40)) == near(CLOSED)
    [query] = server.queries
    assert "[timeout:180]" in query
    corners = np.array(re.search("poly:'(.*?)'", query)[1].split(), dtype=float).reshape(-1, 2)
    assert shapely.contains_xy(shapely.Polygon(corners[:, ::-1]), at((-4, 0), (2, 4), (8, 0))).all()


def test_a_study_across_the_180th_meridian(server):
    server.answers = [(200, answer(shift=159.99))]
    points = (POINTS + np.array([159.99 + 180, 0])) % 360 - (180, 0)
    found = find_routes(download(server.url, points), points[:1], points[1:])
    assert found.km == near([[4]])
    assert len(server.queries) == 2


def test_a_busy_server_is_left_in_peace_and_asked_again(server, waits):
    server.answers = [(429, "busy"), (504, "busy"), (200, answer())]
    assert there_and_back(download(server.url)) == near(OPEN)
    assert waits == [30, 30]


@pytest.mark.parametrize("ending", ["", "/", "/interpreter"])
def test_it_names_itself_and_waits_for_a_slot(server, waits, ending):
    slot = "Slot available after: 2030-01-01T00:00:00Z, in {} seconds.\n"
    server.status = "Rate limit: 2\n" + slot.format(41) + slot.format(7)
    download(server.url + ending)
    assert waits == [8]
    assert [path for path, _ in server.requests] == ["/api/status", "/api/interpreter"]
    assert all(agent.startswith("geoplan/") for _, agent in server.requests)


def test_tiles_that_arrived_outlive_one_that_failed(server):
    points = at((0, 0), (100, 0))
    server.answers = [(200, answer()), (500, "broken"), (200, {"elements": []})]
    with pytest.raises(InputError, match="go on from part 2 of 3"):
        download(server.url, points)
    assert there_and_back(download(server.url, points)) == near(OPEN)
    first, failed, again, last = server.queries
    assert failed == again
    corners = (re.search("poly:'(.*?)'", query)[1].split() for query in (first, again, last))
    tiles = [shapely.Polygon(np.array(c, dtype=float).reshape(-1, 2)[:, ::-1]) for c in corners]
    assert shapely.union_all(tiles).contains(shapely.LineString(at((-9, 0), (109, 0))))


def test_ferries_and_railways_are_asked_for_only_when_wanted(server):
    download(server.url, ferries=True)
    with pytest.raises(InputError, match="railway"):
        download(server.url, filter={"railway": "rail"})
    keys = [re.search(r'way\["(\w+)', query)[1] for query in server.queries]
    assert keys == ["highway", "route", "railway"]


@pytest.mark.parametrize(
    ("status", "body", "fault"),
    [
        (429, "busy", "429"),
        (500, "broken", "500"),
        (200, "<html>Sign in</html>", "not Overpass data"),
        (200, '{"elements": [', "failed"),
        (200, {"other": 1}, "failed"),
        (200, {**answer(), "remark": "runtime error: Query timed out"}, "timed out"),
        (200, {"elements": []}, "no roads near"),
    ],
)
@pytest.mark.slow
def test_a_bad_answer_is_an_error_and_is_not_kept(server, status, body, fault):
    server.answers = [(status, body)]
    with pytest.raises(InputError, match=rf"{fault}.*\.osm\.pbf"):
        download(server.url)
    assert len(server.queries) <= 4
    server.answers = [(200, answer())]
    assert download(server.url).pieces == 1


def test_with_no_server_it_says_how_to_use_a_file():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
    with pytest.raises(InputError, match=r'does not answer.*roads = "region\.osm\.pbf"'):
        download(url)


def test_a_whole_country_is_not_asked_for(server):
    with pytest.raises(InputError, match=r"km².*Use a file"):
        download(server.url, at((0, 0), (400, 0), (0, 400)))
    assert server.queries == []


def test_a_download_of_waterways_has_their_dams(server):
    rivers = answer(gate_tags={"waterway": "weir"})
    for way in rivers["elements"][-2:]:
        way["tags"] = {"waterway": "river"}
    server.answers = [(200, rivers)]
    assert there_and_back(download(server.url, mode="waterway")) == near(CLOSED)
    assert "|dam|weir|" in server.queries[0]

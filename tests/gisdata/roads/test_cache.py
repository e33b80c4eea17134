import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from filelock import FileLock

from gisdata.roads import cache, sources
from gisdata.roads.routes import Router
from tests.gisdata.roads.helpers import (
    CLOSED,
    FORWARD,
    OPEN,
    layer,
    load,
    near,
    road_and_bypass,
    routes,
    there_and_back,
)


def test_the_same_bytes_under_another_name_are_neither_read_nor_searched(tmp_path, monkeypatch):
    first, second = tmp_path / "first.geojson", tmp_path / "second.geojson"
    layer([(0, 0), (4, 0)], [(2, -0.1), (2, 0.1)]).to_file(first)
    shutil.copy(first, second)
    cold, warm = [], []
    assert there_and_back(load(first, cold)) == near(OPEN)
    monkeypatch.setattr(sources, "_read", lambda *_: pytest.fail("read again"))
    monkeypatch.delattr(Router, "table")
    network = load(second, warm)
    assert there_and_back(network) == near(OPEN)
    assert warm == [cold[0].replace("first.geojson", "second.geojson")]
    assert routes(network, [(0, 0), (4, 0)], [(0, 0), (4, 0)]).loads([0], [1], [2]).km[0] == near(4)


def test_an_edit_to_a_shapefile_s_table_is_seen(tmp_path):
    road_and_bypass(oneway=["B", "B"]).to_file(tmp_path / "roads.shp")
    road_and_bypass(oneway=["F", "B"]).to_file(tmp_path / "edited.shp")
    assert there_and_back(load(tmp_path / "roads.shp")) == near(OPEN)
    shutil.copy(tmp_path / "edited.dbf", tmp_path / "roads.dbf")
    assert there_and_back(load(tmp_path / "roads.shp")) == near(FORWARD)


def test_every_rule_point_and_option_counts():
    roads = road_and_bypass(maxweight=[10, 0], maxspeed=[10, 100])
    trip = [(0, -1)], [(4, 0)]
    assert routes(load(roads), *trip).km == near([[5]])
    assert routes(load(roads), [(0, -2)], [(4, 0)]).km == near([[6]])
    assert routes(load(roads), *trip, tortuosity=3).km == near([[7]])
    assert routes(load(roads), *trip, route="fastest").km == near([[11]])
    assert routes(load(roads), *trip, max_km=2).km == near([[np.inf]])
    assert routes(load(roads, speeds_kmh={"off_road": 1}), *trip).hours == near([[1.4]])
    assert there_and_back(load(roads, weight_t=20)) == near(CLOSED)


def test_no_damage_to_an_entry_gives_a_wrong_answer(cache_folder):
    arrays = {"km": np.arange(3.0), "hours": np.ones(2)}
    cache.remember("entry", lambda: arrays)
    path = cache_folder / "entry.npz"
    whole = path.read_bytes()
    for i in range(0, len(whole), 7):
        for damaged in (whole[:i], whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :]):
            path.write_bytes(damaged)
            np.testing.assert_equal(cache.remember("entry", lambda: arrays), arrays)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GEOPLAN_CACHE_DIR", str(tmp_path / "file"))
    assert there_and_back(load(road_and_bypass())) == near(OPEN)


def test_the_entry_unused_for_longest_makes_room(cache_folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 30_000)
    for age, name in enumerate("abc"):
        cache.remember(name, lambda: {"km": np.zeros(1000)})
        os.utime(cache_folder / f"{name}.npz", (age, age))
    cache.remember("a", pytest.fail)
    cache.remember("d", lambda: {"km": np.zeros(1000)})
    cache.remember("huge", lambda: {"km": np.zeros(9000)})
    assert sorted(path.stem for path in cache_folder.glob("*.npz")) == ["a", "c", "d"]


def test_callers_at_the_same_time_compute_once():
    calls = []

    def compute():
        calls.append(time.sleep(0.1))
        return {"km": np.arange(3)}

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: cache.remember("entry", compute)["km"].tolist(), range(4)))
    assert found == [[0, 1, 2]] * 4
    assert len(calls) == 1


def test_a_lock_whose_holder_has_stopped_is_done_without(cache_folder, monkeypatch):
    monkeypatch.setattr(cache, "_SILENCE_S", 0.05)
    cache_folder.mkdir(parents=True)
    with FileLock(cache_folder / "ab.lock"):
        assert cache.remember("abc", lambda: {"km": np.array(4)}) == {"km": 4}


def test_a_network_that_other_rules_made_is_not_used(monkeypatch):
    roads = road_and_bypass(highway="primary", goods=["no", None])
    with monkeypatch.context() as earlier:
        earlier.setattr(cache, "_version", lambda: b"earlier code")
        earlier.setattr("gisdata.roads.access.ACCESS_KEYS", ("hgv", "access"))
        assert there_and_back(load(roads)) == near(OPEN)
    assert there_and_back(load(roads)) == near(CLOSED)

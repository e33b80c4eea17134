import bz2
import gzip

import osmium
import pytest

from gisdata import limits
from gisdata.errors import InputError
from tests.gisdata.roads.helpers import (
    BACKWARD,
    BYPASS,
    CLOSED,
    NODES,
    OPEN,
    ROAD,
    at,
    load,
    near,
    osm_xml,
    routes,
    there_and_back,
)

PRIMARY = {"highway": "primary"}


def town(road_tags=(), **options):
    return osm_xml(NODES, [(ROAD, {**PRIMARY, **dict(road_tags)}), (BYPASS, PRIMARY)], **options)


@pytest.fixture
def read(tmp_path):
    def read(text, **rules):
        (tmp_path / "town.osm").write_text(text)
        return load(tmp_path / "town.osm", **rules)

    return read


def test_every_format(tmp_path):
    text = town({"oneway": "-1"}).encode()
    files = {"a.osm": text, "a.osm.gz": gzip.compress(text), "A.OSM.BZ2": bz2.compress(text)}
    files |= {"a.osm.xml.gz": files["a.osm.gz"], "a.osm.xml.bz2": files["A.OSM.BZ2"]}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with osmium.SimpleWriter(tmp_path / "a.osm.pbf") as writer:
        osmium.apply(tmp_path / "a.osm", writer)
    for name in (*files, "a.osm.pbf"):
        assert there_and_back(load(tmp_path / name)) == near(BACKWARD)


def test_a_path_that_libosmium_cannot_open_on_windows(tmp_path, monkeypatch):
    text, folder = town({"oneway": "-1"}).encode(), tmp_path / "Δρόμοι"
    folder.mkdir()
    (folder / "a.osm").write_bytes(text)
    (folder / "a.osm.bz2").write_bytes(bz2.compress(text[:200]) + bz2.compress(text[200:]))
    with osmium.SimpleWriter(folder / "a.osm.pbf") as writer:
        osmium.apply(folder / "a.osm", writer)
    (folder / "empty.osm.pbf").touch()
    monkeypatch.setattr(osmium.io, "File", lambda *_: pytest.fail("opened by name"))
    for name in ("a.osm", "a.osm.bz2", "a.osm.pbf"):
        assert there_and_back(load(folder / name)) == near(BACKWARD)
    with pytest.raises(InputError, match="not a readable"):
        load(folder / "empty.osm.pbf")


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="the limit is"):
        read(town())


def test_a_filter_reads_tags(read):
    text = town({"toll": "yes"})
    warnings = []
    network = read(text, warnings=warnings, filter={"toll": {"not": ["yes", "yse"]}})
    assert ["no way has 'yse'" in warning for warning in warnings] == [True]
    assert there_and_back(network) == near(CLOSED)
    assert network.steps == ["2 ways read", "1 kept by the filter"]
    with pytest.raises(InputError, match=r"no column 'tol'.*transport\.filter"):
        read(text, filter={"tol": "yes"})
    with pytest.raises(InputError, match=r"transport\.columns"):
        read(text, columns={"oneway": "toll"})


@pytest.mark.parametrize(
    ("tags", "hours"),
    [
        ({"motor_vehicle": "yes", "foot": "yes", "duration": "00:03"}, 0.05),
        ({"motorcar": "yes", "foot": "yes", "duration": "2:00"}, 2),
        ({}, 4 / 5),
        ({"foot": "yes"}, None),
        ({"motorcar": "yes", "hgv": "no"}, None),
        ({"motor_vehicle": "yes", "maxweight": "7.5"}, None),
    ],
)
def test_ferries_that_carry_the_truck_run_at_their_own_duration(read, tags, hours):
    text = osm_xml(NODES, [(ROAD, {"route": "ferry", **tags}), (BYPASS, PRIMARY)])
    assert there_and_back(read(text)) == near(CLOSED)
    network = read(text, ferries=True, weight_t=40, max_speed_kmh=50)
    assert there_and_back(network, "hours") == near([hours or 10 / 50] * 2)
    assert network.distance_km(at((2, 0))) == near([2]), "nobody boards at sea"


def test_railways_of_an_extract(read):
    rail = {"railway": "rail", "access": "no", "maxweight": "22.5"}
    text = osm_xml(NODES, [(ROAD, PRIMARY), (BYPASS, rail)])
    rules = {"section": "depots.transport", "weight_t": 40}
    assert there_and_back(read(text, filter={"railway": "rail"}, **rules)) == near(CLOSED)
    assert there_and_back(read(osm_xml(NODES, [(BYPASS, rail)]), **rules)) == near(CLOSED)
    warnings = []
    assert there_and_back(read(text, warnings=warnings, **rules)) == near(OPEN)
    assert 'depots.transport.filter = { railway = "rail" }' in warnings[0]


def test_limits_hold_for_the_truck_given(read):
    text = town({"maxweight": "12", "maxheight": "3.5"})
    assert there_and_back(read(text)) == near(OPEN)
    assert there_and_back(read(text, weight_t=12, height_m=3.5)) == near(OPEN)
    assert there_and_back(read(text, weight_t=40)) == near(CLOSED)
    assert there_and_back(read(text, height_m=4)) == near(CLOSED)
    assert "4.0 km closed to the truck" in read(town({"hgv": "no"})).describe()


def test_tracks_are_used_once_they_have_a_speed(read):
    text = town({"highway": "track"})
    assert there_and_back(read(text)) == near(CLOSED)
    assert there_and_back(read(text, speeds_kmh={"track": 8}), "hours") == near([0.5, 0.5])


@pytest.mark.parametrize("join_crossings", [False, True])
def test_a_bollard_stops_through_traffic_only(read, join_crossings):
    network = read(town(node_tags={2: {"barrier": "bollard"}}), join_crossings=join_crossings)
    assert there_and_back(network) == near(CLOSED)
    assert routes(network, [(0, 0)], [(1.5, 0), (2.5, 0)]).km == near([[1.5, 11.5]])


def test_unsorted_nodes_after_the_ways_with_negative_ids(read):
    nodes = {90: (0, 0), -2: (2, 0), 7: (4, 0), -1: (0, 3), 30: (4, 3)}
    ways = [((90, -2, 7), {**PRIMARY, "oneway": "-1"}), ((90, -1, 30, 7), PRIMARY)]
    assert there_and_back(read(osm_xml(nodes, ways, nodes_last=True))) == near(BACKWARD)


def test_a_way_deleted_in_an_editor_is_gone(read):
    text = town().replace('<way id="1">', "<way id='1' action='delete'>")
    assert there_and_back(read(text)) == near(CLOSED)


def test_a_way_cut_at_the_border_is_not_bridged(read):
    network = read(osm_xml(NODES, [((1, 2, 99, 3), PRIMARY), (BYPASS, PRIMARY)]))
    assert there_and_back(network) == near(CLOSED)
    assert network.describe().startswith("12.0 km")


def test_ways_join_by_node_and_not_by_place(read):
    nodes = {**NODES, 6: NODES[2]}
    ways = [((1, 2), PRIMARY), ((6, 3), PRIMARY), (BYPASS, PRIMARY)]
    assert there_and_back(read(osm_xml(nodes, ways))) == near(CLOSED)
    network = read(osm_xml(nodes, [*ways, ((2, 2, 6), PRIMARY)]))
    assert there_and_back(network) == near(OPEN)
    loads = routes(network, [(0, 0)], [(4, 0)]).loads([0], [0], [1])
    assert loads[loads.on_road].km.tolist() == near([4])


def test_a_road_mapped_in_two_halves_at_the_180th_meridian(read):
    nodes = "".join(
        f'<node id="{i}" lon="{lon}" lat="0"/>' for i, lon in enumerate((179.9, 180, -180, -179.9))
    )
    text = osm_xml({}, [((0, 1), PRIMARY), ((2, 3), PRIMARY)]).replace("<way", f"{nodes}<way", 1)
    assert read(text).describe().startswith("22.3 km of road in one network")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("bad.osm.pbf", b"<html>Not found</html>"),
        ("bad.osm.pbf", b""),
        ("bad.osm", b""),
        ("bad.osm", town().encode()[:400]),
        ("bad.osm", town().replace('lat="0.0000000"', 'lat="north"').encode()),
        ("bad.osm", town().replace('ref="2"', 'ref="two"').encode()),
        ("bad.osm.gz", gzip.compress(town().encode())[:150]),
        ("bad.osm.bz2", b"plain"),
        ("bad.osm", osm_xml(NODES, []).encode()),
        ("bad.osm", osm_xml({}, [(ROAD, PRIMARY)]).encode()),
        ("bad.osm", None),
    ],
    ids=range(11),
)
def test_unusable_files_are_named(tmp_path, name, content):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        load(tmp_path / name)

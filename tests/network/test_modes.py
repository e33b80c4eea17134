"""Each good's trips and their costs: by road, and from door to door by rail or water."""

import itertools
import math
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.network.inputs import modes, read_inputs
from gisdata.errors import InputError
from tests.gisdata.roads.test_download import server  # noqa: F401

GEOD = Geod(ellps="WGS84")
DEGREE_KM = GEOD.a * math.pi / 180_000  # along the equator


def at(east, north=0):
    return 20 + east, north


def places(**points):
    """Each is a longitude and a latitude, or some degrees along the equator."""
    rows = [(id, *(at(point) if np.isscalar(point) else point)) for id, point in points.items()]
    return {"path": pd.DataFrame(rows, columns=["id", "lon", "lat"]), "id": "id"}


def table(*rows, columns=("origin", "destination", "km")):
    return pd.DataFrame(rows, columns=columns)


def read(study, **overrides):
    monitor = Monitor()
    study = geoplan.load(study, {key.replace("__", "."): v for key, v in overrides.items()})
    inputs = read_inputs(study, monitor)
    legs = {(leg.name, leg.good): leg for leg in inputs.problem.legs}
    return SimpleNamespace(trips=inputs.trips, legs=legs, warnings="\n".join(monitor.warnings))


def on_the_equator():
    """A farm and a site 3 degrees apart, each 0.1 degrees from a terminal."""
    return {
        "kind": "network",
        "feedstocks": {"straw": {}, "slurry": {}},
        "supply": places(farm=0) | {"tonnes": {"straw": 10, "slurry": 10}, "collect_share": 1},
        "sites": places(site=3),
        "transport": {"cost_per_t_km": 0.3, "cost_per_t": 1, "tortuosity": 1},
    }


def with_rail(**keys):
    rail = {"terminals": places(west=0.1, east=2.9), "cost_per_t_km": 0.03}
    return on_the_equator() | {"modes": {"rail": rail | keys}}


def with_oil(study, **transport):
    """Oil is made at any site, and may be burnt at another or sold."""
    return study | {
        "sites": places(a=0, b=3, c=3.5),
        "products": {
            "oil": {
                "unit": "t",
                "markets": places(town=3.2) | {"price_per_unit": 5},
                "transport": {"cost_per_unit_km": 0.2} | transport,
            },
            "heat": {"unit": "MWh"},
        },
        "plants": {
            "press": {"one": {"capacity_t": 100, "makes_per_t": {"oil": 0.5}}},
            "boiler": {
                "one": {"capacity_t": 100, "feedstocks": ["oil"], "makes_per_t": {"heat": 5}}
            },
        },
    }


def first_parts(trips):
    parts = trips.parts(np.array([0]), np.array([0]))
    return SimpleNamespace(**{name: values[0] for name, values in parts._asdict().items()})


def cost(found, leg="direct", good=0, future=0):
    return found.legs[leg, good].rates[future][0].cost


def km_between(a, b):
    return GEOD.inv(*a, *b)[2] / 1000


# Tariffs and limits by road


def test_goods_and_years_with_equal_tariffs_share_their_arrays():
    futures = {
        "same": {},
        "dear": {"set": {"transport.cost_per_t_km": 0.5}},
        "dry": {"supply_scale": 0.5},
    }
    found = read(on_the_equator(), futures=futures)
    assert found.trips["direct", 0] is found.trips["direct", 1]
    assert cost(found) is cost(found, good=1) is cost(found, future=2)
    assert cost(found, future=1) == pytest.approx(1 + 0.5 * 3 * DEGREE_KM)


def test_a_feedstock_has_its_own_tariff_and_limit_on_every_leg_that_falls_back():
    keys = {
        "depots": places(near=0.2, far=2.5),
        "transport__max_km": 100,
        "feedstocks__slurry__transport": {"cost_per_t_km": 0.9, "max_km": 400},
    }
    found = read(on_the_equator(), **keys)
    assert np.isinf(cost(found)).all()
    assert cost(found, good=1) == pytest.approx(1 + 0.9 * 3 * DEGREE_KM)
    assert cost(found, "inbound")[0] == pytest.approx([1 + 0.3 * 0.2 * DEGREE_KM, np.inf])
    assert cost(found, "onward", 1)[:, 0] == pytest.approx(
        1 + 0.9 * np.array([2.8, 0.5]) * DEGREE_KM
    )
    assert "unreachable" not in found.warnings
    found = read(on_the_equator(), **keys, depots__transport={"cost_per_t_km": 0.1, "max_km": 60})
    assert cost(found, "onward", 1)[:, 0] == pytest.approx([np.inf, 0.1 * 0.5 * DEGREE_KM])


def test_max_hours():
    study = on_the_equator() | {"sites": places(slow=0.5, fast=0.6)}
    rows = ("farm", "slow", 60, 2.5), ("farm", "fast", 80, 1)
    timed = table(*rows, columns=("origin", "destination", "km", "hours"))

    def km(**keys):
        return list(read(study, **keys).trips["direct", 0].km[0])

    assert km(transport__max_hours=2, transport__matrix=timed) == [np.inf, 80]
    untimed = {"transport__max_hours": 2, "transport__matrix": timed.drop(columns="hours")}
    assert km(**untimed, transport__truck={"loaded_kmh": 35}) == [60, np.inf]
    with pytest.raises(InputError, match=r"transport.max_hours: transport.matrix gives no hours"):
        km(**untimed)
    found = read(study, transport__max_hours=1.2)
    assert list(np.isfinite(found.trips["direct", 0].km[0])) == [True, False]
    assert "at 50 km/h, which is an assumption" in found.warnings


# Products between sites


def test_losses_and_connections():
    study = with_oil(
        on_the_equator(), loss_per_km=0.002 / 0.75, capital_cost=7, capital_cost_per_km=2
    )
    leg = read(study, finance={"discount_rate": 0.05, "lifetime_years": 10}).legs["transfer", 1]
    km = np.array([[np.inf, 3, np.inf], [3, np.inf, 0.5], [np.inf, 0.5, np.inf]]) * DEGREE_KM
    routed = np.isfinite(km)  # Nothing arrives after 375 km, and from a to c it is 390.
    assert leg.km == pytest.approx(km)
    assert leg.gain == pytest.approx(np.where(routed, 1 - km / 375, 1))
    assert leg.capital == pytest.approx(np.where(routed, 7 + 2 * km, 0))
    assert (np.isfinite(leg.rates[0][0].cost) == routed).all()


@pytest.mark.parametrize("wide", [False, True])
def test_a_products_matrix_also_joins_sites(wide):
    to_town = ("a", "town", 400), ("b", "town", 30), ("c", "town", 40)

    def found(*rows):
        matrix = table(*to_town, *rows)
        if wide:
            matrix = matrix.pivot(index="origin", columns="destination", values="km").reset_index()
        return read(with_oil(on_the_equator(), matrix=matrix))

    joined = found(("a", "b", 350), ("b", "b", 0))
    assert joined.trips["transfer", 1].km.tolist() == [[np.inf, 350, np.inf], *[[np.inf] * 3] * 2]
    assert joined.trips["delivery", 1].km.tolist() == [[400], [30], [40]]
    assert "matrix" not in joined.warnings
    assert "No two sites have a route for oil" in found().warnings


def test_a_matrix_cannot_tell_a_market_from_a_site_with_its_id():
    study = with_oil(
        on_the_equator(), matrix=table(("a", "b", 350), ("b", "b", 30), ("c", "b", 60))
    )
    study["products"]["oil"]["markets"] |= places(b=3.2)
    assert "cannot tell the markets b from the sites" in read(study).warnings


def test_a_year_that_prices_distances_needs_coordinates():
    study = with_oil(on_the_equator(), cost_per_unit_km=0)
    study["products"]["oil"]["markets"]["path"] = pd.DataFrame({"id": ["town"]})
    assert read(study).trips["delivery", 1].lines(np.array([0]), np.array([0])) is None
    with pytest.raises(InputError, match="no coordinates"):
        read(study, futures={"dear": {"set": {"products.oil.transport.cost_per_unit_km": 1}}})


# The choice of a mode


@pytest.mark.parametrize("seed", range(8))
def test_the_cheapest_trip_against_enumeration(seed, monkeypatch):
    monkeypatch.setattr(modes, "_BLOCK", 20)
    rng = np.random.default_rng(seed)
    spots = {
        name: rng.uniform((8, 48), (12, 51), (count, 2))
        for name, count in {"supply": 9, "sites": 5, "rail": 5, "barge": 3}.items()
    }
    layers = {n: places(**{f"{n}{i}": p for i, p in enumerate(s)}) for n, s in spots.items()}
    max_km, has_truck = [math.inf, 150][seed % 2], seed >= 4
    truck = {"cost_per_km": 1.1, "cost_per_hour": 40, "standing_hours": 0.5, "volume_m3": 100}
    by = {"rail": (0.03, 2, 0.02, 1.3), "barge": (0.01, 1, 0.03, 1.7)}
    keys = "cost_per_t_km", "transfer_cost_per_t", "co2_kg_per_t_km", "tortuosity"
    study = on_the_equator() | {"sites": layers["sites"]}
    study["supply"] |= layers["supply"]
    study["feedstocks"]["straw"] = {"density_t_per_m3": 0.12}
    study["transport"] |= {"tortuosity": 1.3, "co2_kg_per_t_km": 0.1}
    study["transport"] |= ({"max_km": max_km} if seed % 2 else {}) | (
        {"truck": truck} if has_truck else {}
    )
    study["modes"] = {n: dict(zip(keys, by[n], strict=True), terminals=layers[n]) for n in by}
    study["modes"]["barge"]["carries"] = ["straw"]
    study["futures"] = {"same": {}, "dear": {"set": {"modes.rail.cost_per_t_km": 0.9}}}
    found = read(study)

    def drive(start, end, load_t):
        km = 1.3 * km_between(start, end)
        trip = 2 * km * 1.1 + 40 * (km / 50 + km / 60 + 0.5)
        return (0.3 * km + has_truck * trip / load_t if km <= max_km else math.inf), km

    for good, (load_t, usable) in enumerate([(12, ["rail", "barge"]), (25, ["rail"])]):
        trips, (same, dear) = found.trips["direct", good], found.legs["direct", good].rates
        assert trips.choice is not None
        for (i, start), (j, end) in itertools.product(
            *(enumerate(spots[n]) for n in ("supply", "sites"))
        ):
            paid, km = drive(start, end, load_t)
            options = [(1 + paid, -1, -1, -1, km, 0, 0)]
            for mode, name in enumerate(usable):
                for (a, on), (b, off) in itertools.permutations(enumerate(spots[name]), 2):
                    first, last = drive(start, on, load_t), drive(off, end, load_t)
                    km = by[name][3] * km_between(on, off)
                    paid = 1 + first[0] + by[name][0] * km + 2 * by[name][1] + last[0]
                    options.append((paid, mode, a, b, first[1], km, last[1]))
            paid, mode, a, b, first_km, mode_km, last_km = min(options)
            assert same[0].cost[i, j] == pytest.approx(paid)
            assert np.isfinite(trips.km[i, j]) == math.isfinite(paid)
            if math.isfinite(paid):
                parts = np.ravel(trips.parts(np.array([i]), np.array([j])))
                assert parts == pytest.approx(
                    [mode, a, b, first_km, mode_km, last_km, first_km / 50, last_km / 50]
                )
                assert trips.km[i, j] == pytest.approx(first_km + mode_km + last_km)
                assert trips.hours[i, j] == pytest.approx((first_km + last_km) / 50)
                co2_kg = 0.1 * (first_km + last_km) + [0.02, 0.03, 0][mode] * mode_km
                assert 1000 * same[0].co2_factor * same[0].co2_table[i, j] == pytest.approx(co2_kg)
                # The trip stays on rail in a year in which the road would be cheaper.
                assert dear[0].cost[i, j] == pytest.approx(paid + (mode == 0) * 0.87 * mode_km)


def test_one_terminal_is_no_way_round_a_limit():
    study = with_rail(terminals=places(middle=1.5, far=at(1.5, 8)))
    found = read(study, transport__max_km=200)
    assert np.isinf(found.trips["direct", 0].km).all()
    assert "No trip uses modes.rail" in found.warnings


def test_max_hours_holds_for_each_road_part():
    def km(hours):
        return read(with_rail(), transport__max_hours=hours).trips["direct", 0].km[0, 0]

    assert [km(0.23), km(0.22)] == pytest.approx([3 * DEGREE_KM, np.inf])  # 11.1 km at 50 km/h


def test_products_in_tonnes_by_road_may_take_a_mode():
    found = read(with_oil(with_rail(transfer_cost_per_t=2), cost_per_unit=3))
    by_rail = 3 + 2 * 2 + 0.03 * 2.8 * DEGREE_KM
    assert cost(found, "transfer", 1)[0] == pytest.approx(
        by_rail + 0.2 * DEGREE_KM * np.array([np.inf, 0.2, 0.7])
    )
    assert cost(found, "delivery", 1)[0, 0] == pytest.approx(by_rail + 0.2 * 0.4 * DEGREE_KM)
    assert read(with_oil(with_rail(), by="line")).trips["transfer", 1].choice is None
    assert read(with_oil(with_rail(carries=["straw"]))).trips["transfer", 1].choice is None


def test_a_matrix_between_terminals_is_directed():
    found = read(with_oil(with_rail(matrix=table(("west", "east", 400)))))
    assert found.trips["transfer", 1].km[[0, 1], [1, 0]] == pytest.approx(
        [400 + 0.2 * DEGREE_KM, 3 * DEGREE_KM]
    )
    assert "lacks 1 of" in found.warnings
    both = table(("west", "east", 400), ("east", "west", 400))
    assert "lacks" not in read(with_rail(matrix=both)).warnings


# A mode's own lines

TRACK = [at(0.1), at(1.5, 0.5), at(2.9)]
TRACK_KM = 2 * km_between(*TRACK[:2])
RIVER_KM = 2 * km_between(at(0.1), at(1.5, -1))


def test_lines_follow_the_roads_and_the_track():
    road = [at(0), at(0.05, 0.02), at(0.1), at(2.9), at(3)]
    track, roads = (
        gpd.GeoDataFrame(geometry=[shapely.LineString(p)], crs=4326) for p in (TRACK, road)
    )
    trips = read(with_rail(roads=track), transport__roads=roads).trips["direct", 0]
    pair = np.array([0]), np.array([0])
    [line] = trips.lines(*pair)
    assert np.array(line.coords) == pytest.approx(np.array([*road[:2], *TRACK, road[-1]]))
    assert GEOD.geometry_length(line) / 1000 == pytest.approx(trips.km[0, 0])
    assert first_parts(trips).mode_km == pytest.approx(TRACK_KM)
    drives = trips.road_parts(*pair)
    assert drives.trip.tolist() == [0, 0]
    assert np.hstack([drives.starts, drives.ends]).tolist() == [[20, 0, 20.1, 0], [22.9, 0, 23, 0]]


NODES = {1: TRACK[0], 2: TRACK[1], 3: TRACK[2], 4: at(1.5, -1)}
WAYS = [
    ([3, 2], {"railway": "rail", "oneway": "yes", "maxweight": "3", "access": "no"}),
    ([2, 1], {"railway": "rail", "highway": "service"}),
    ([1, 4, 3], {"waterway": "river", "maxheight": "2"}),
    ([1, 3], {"highway": "primary", "railway": "abandoned"}),
]


@pytest.fixture
def extract(tmp_path):
    text = "".join(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in NODES.items())
    for number, (nodes, tags) in enumerate(WAYS, 1):
        text += f'<way id="{number}">' + "".join(f'<nd ref="{node}"/>' for node in nodes)
        text += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()) + "</way>"
    path = tmp_path / "region.osm"
    path.write_text(f'<osm version="0.6">{text}</osm>', encoding="utf-8")
    return path


@pytest.mark.parametrize("as_layer", [False, True])
def test_the_name_or_the_filter_chooses_the_ways(extract, as_layer):
    shapes = [shapely.LineString([NODES[node] for node in nodes]) for nodes, _ in WAYS]
    layer = gpd.GeoDataFrame([tags for _, tags in WAYS], geometry=shapes, crs=4326)

    def mode_km(name, **keys):
        study = with_rail(roads=layer if as_layer else extract, **keys)
        study["modes"] = {name: study["modes"]["rail"]}
        return first_parts(read(study).trips["direct", 0]).mode_km

    assert mode_km("rail") == pytest.approx(TRACK_KM)
    assert mode_km("barge") == pytest.approx(RIVER_KM)
    assert mode_km("bulk", filter={"waterway": ["river", "canal"]}) == pytest.approx(RIVER_KM)
    with pytest.raises(InputError, match=r"modes.bulk.filter: .* several kinds of line"):
        mode_km("bulk")


def test_a_download_asks_only_for_railways(server, monkeypatch):  # noqa: F811
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("gisdata.roads.download._TILE_KM", 1000)
    elements = [{"type": "node", "id": n, "lon": x, "lat": y} for n, (x, y) in NODES.items()]
    elements.append({"type": "way", "id": 1, "nodes": [3, 2, 1], "tags": WAYS[0][1]})
    server.answers = [(200, {"elements": elements})]
    found = read(with_rail(roads="osm"), transport__overpass_url=server.url)
    assert first_parts(found.trips["direct", 0]).mode_km == pytest.approx(TRACK_KM)
    [query] = server.queries
    assert "railway" in query
    assert "highway" not in query
    assert "no effect" not in found.warnings


# Faults

FAR_TRACK = gpd.GeoDataFrame(geometry=[shapely.LineString([at(0.1), at(2.8)])], crs=4326)
BROKEN_TRACK = gpd.GeoDataFrame(
    geometry=[shapely.LineString([at(x), at(x + 1)]) for x in (0.1, 1.9)], crs=4326
)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"carries": ["stra"]}, "carries: there is no feedstock or product stra. Use 'straw'"),
        ({"carries": ["heat"]}, "carries: a mode carries tonnes, and the unit of heat is MWh"),
        ({"carries": ["power"]}, "carries: a mode carries tonnes, and power goes by line"),
        ({"terminals": places(west=0.1)}, "terminals: .* there is only one"),
        ({"terminals": {"path": pd.DataFrame({"id": ["x", "y"]})}}, "terminals: .* no coordinates"),
        ({"roads": FAR_TRACK}, r"terminals: these lie over 2 km .*: east \(11.1 km\)"),
        ({"roads": BROKEN_TRACK}, "roads: no two terminals have a route"),
        ({"join_crossings": True}, "join_crossings: .* Add modes.rail.roads"),
        ({"roads": FAR_TRACK, "speeds_kmh": {"default": 80}}, "speeds_kmh: this is for trucks"),
        ({"matrix": table(("west", "east", 400)), "tortuosity": 1.2}, "tortuosity: .* Remove it"),
    ],
)
def test_faults_of_a_mode(keys, message):
    with pytest.raises(InputError, match=f"modes.rail.{message}"):
        read(with_oil(with_rail(**keys)))


def test_a_leg_from_a_table_has_no_distances_to_terminals():
    with pytest.raises(InputError, match=r"modes.rail: the distances for straw, slurry come from"):
        read(with_rail(), transport__matrix=table(("farm", "site", 400)))
    depots = places(depot=0.2) | {"transport": {"matrix": table(("depot", "site", 400))}}
    found = read(with_rail(), depots=depots)
    assert "not used for the trips whose distances come from depots.transport" in found.warnings
    assert found.trips["direct", 0].choice is not None
    assert found.trips["onward", 0].choice is None

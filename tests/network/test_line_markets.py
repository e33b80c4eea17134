"""A market that is a line is reached at its nearest point. Other lines draw a warning."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.optimize import minimize_scalar

from gisdata.roads import routes
from tests.network.test_modes import GEOD, cost, km_between, places, read, table

MAIN = shapely.LineString([(-120, 36), (-120, 36.5), (-120, 37)])
SITES = {"south": (-120.01, 36.05), "north": (-119.8, 36.9)}


def layer(**shapes):
    frame = gpd.GeoDataFrame({"id": list(shapes)}, geometry=list(shapes.values()), crs=4326)
    return {"path": frame, "id": "id"}


def gas_study(**transport):
    markets = layer(town=shapely.Point(-120.2, 36.05), main=MAIN) | {"price_per_unit": 30}
    return {
        "kind": "network",
        "supply": places(farm=SITES["south"]) | {"tonnes": 1000},
        "sites": places(**SITES),
        "transport": {"cost_per_t_km": 0.1, "tortuosity": 1.5},
        "products": {
            "gas": {
                "unit": "t",
                "markets": markets,
                "transport": {"cost_per_unit_km": 0.1} | transport,
            }
        },
        "plants": {"digester": {"one": {"capacity_t": 1000, "makes_per_t": {"gas": 0.6}}}},
    }


def least_km(point, line):
    """By a search along the geodesic of each segment."""
    found = []
    for part in shapely.get_parts(line):
        for start, end in zip(part.coords[:-1], part.coords[1:], strict=True):
            bearing, _, metres = GEOD.inv(*start, *end)

            def km(along, start=start, bearing=bearing):
                return km_between(point, GEOD.fwd(*start, bearing, along)[:2])

            found += [km(0), km(metres), minimize_scalar(km, bounds=(0, metres)).fun]
    return min(found)


@pytest.mark.parametrize("centre", [(10, 0), (25, 68), (180, -40)])
@pytest.mark.parametrize("degrees", [0.1, 10])
def test_nearest_points_against_a_search(centre, degrees):
    rng = np.random.default_rng(1)
    spots = (centre + rng.uniform(-degrees, degrees, (26, 2)) + 180) % 360 - 180
    line, points = shapely.MultiLineString([spots[:4], spots[4:6]]), spots[6:]
    found = map(km_between, points, routes.nearest_points(points, line))
    assert list(found) == pytest.approx([least_km(point, line) for point in points], abs=1e-3)


def test_a_line_of_no_length():
    line = shapely.LineString([(1, 2), (1, 2)])
    assert routes.nearest_points(np.zeros((1, 2)), line).tolist() == [[1, 2]]


@pytest.mark.parametrize(("by", "factor"), [("line", 1), ("road", 1.5)])
def test_a_pipeline_is_not_reached_at_its_middle(by, factor):
    found = read(gas_study(by=by, max_km=5))
    trips = found.trips["delivery", 1]
    assert trips.km == pytest.approx(np.array([[np.inf, factor * 0.90104], [np.inf] * 2]), rel=1e-4)
    assert cost(found, "delivery", 1)[0, 1] == pytest.approx(0.1 * trips.km[0, 1])
    [line] = trips.lines(np.array([0]), np.array([1]))
    assert np.array(line.coords) == pytest.approx(
        np.array([SITES["south"], (-120, 36.05)]), abs=1e-5
    )
    assert "vertices" not in found.warnings


def test_a_power_line():
    study = gas_study() | {"products": {}, "markets": layer(grid=MAIN) | {"price_per_mwh": 90}}
    study["feedstocks"] = {"straw": {"lhv_mj_per_kg": 14}}
    study["plants"] = {"steam": {"one": {"capacity_mw": 1, "efficiency": 0.3}}}
    km = read(study).trips["delivery", 0].km[:, 0]
    assert km == pytest.approx([least_km(site, MAIN) for site in SITES.values()])


@pytest.mark.parametrize("cells", [1, 1000])
def test_by_road_the_route_goes_to_the_nearest_point(cells, monkeypatch):
    monkeypatch.setattr(routes, "_TABLE_CELLS", cells)
    south = [SITES["south"], (-120.005, 36.02), (-120, 36.05)]
    north = [SITES["north"], (-119.9, 36.8), (-120, 36.9002)]
    town = [(-120.2, 36.05), SITES["south"], SITES["north"]]
    roads = gpd.GeoDataFrame(geometry=[*map(shapely.LineString, (south, north, town))], crs=4326)
    found = read(gas_study(), transport__roads=roads)
    trips, pairs = found.trips["delivery", 1], (np.array([1, 0, 0]), np.array([1, 1, 0]))
    driven = [GEOD.line_length(*zip(*way, strict=True)) / 1000 for way in (north, south, town[:2])]
    assert trips.km[pairs] == pytest.approx(driven, abs=0.01)
    drawn = [GEOD.geometry_length(line) / 1000 for line in trips.lines(*pairs)]
    assert drawn == pytest.approx(driven, abs=0.01)
    ends = np.array([north[-1], south[-1], town[0]])
    assert trips.road_parts(*pairs).ends == pytest.approx(ends, abs=1e-4)
    assert "from any road" not in found.warnings  # The middle of the line is far from them.


def test_after_a_mode_the_line_is_reached_from_the_terminal():
    start, terminals = (-123, 36.1), {"west": (-123, 36.11), "east": (-120.05, 36.8)}
    study = gas_study() | {
        "sites": places(far=start),
        "modes": {"rail": {"terminals": places(**terminals)}},
    }
    trips, pair = read(study).trips["delivery", 1], (np.array([0]), np.array([1]))
    assert trips.parts(*pair).last_km == pytest.approx(1.5 * least_km(terminals["east"], MAIN))
    assert trips.lines(*pair)[0].coords[-1] == pytest.approx((-120, 36.8), abs=1e-4)


def test_a_table_is_not_compared_with_the_middle_of_a_line():
    matrix = table(("south", "main", 1), ("north", "main", 20), ("south", "town", 20))
    assert "straight line" not in read(gas_study(matrix=matrix)).warnings


@pytest.mark.parametrize("name", ["supply", "sites", "depots", "modes.rail.terminals"])
def test_other_long_lines_draw_a_warning(name):
    lines = layer(long=MAIN, short=shapely.LineString([(-120.1, 36), (-120.1, 36.001)]))
    study = gas_study() | (
        {"modes": {"rail": {"terminals": lines}}} if "." in name else {name: lines}
    )
    study["supply"] |= {"tonnes": 1000}
    assert "lies elsewhere: long (up to 55 km away). Give a point" in read(study).warnings


def test_the_matrix_command(cli, tmp_path):
    sites, lines, out = (tmp_path / name for name in ("sites.csv", "main.geojson", "out.csv"))
    places(**SITES)["path"].to_csv(sites, index=False)
    layer(main=MAIN)["path"].to_file(lines)
    assert cli("matrix", sites, lines, "--roads", lines, "--out", out).code == 0
    km = [2**0.5 * least_km(site, MAIN) for site in SITES.values()]
    assert list(pd.read_csv(out)["km"]) == pytest.approx(km, abs=1e-5)
    turned = cli("matrix", lines, sites, "--roads", lines, "--out", out)
    assert "each line is measured from one of its vertices" in " ".join(turned.err.split())

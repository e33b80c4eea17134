"""The map's views of each phase and future, and the trucks on the roads, worked out by hand."""

from importlib import import_module
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from geoplan.core.story import VIEW
from tests.network.helpers import equator_study, solve

ROAD = gpd.GeoDataFrame(
    geometry=[shapely.LineString([(10, 0), (10.25, 0.01), (10.5, 0), (10.75, 0.01), (11, 0)])],
    crs="EPSG:4326",
)


def growing_study():
    """A MW takes 800 t. Mill A, at the first plant, has 6,000 t, and B has the rest."""
    return equator_study() | {
        "markets": equator_study()["markets"] | {"min_mw": 5},
        "plants": {"boiler": {"one": {"capacity_mw": 9, "efficiency": 0.25, "capital_cost": 3e6}}},
        "transport": {"cost_per_t_km": 1, "roads": ROAD, "truck": {"payload_t": 20}},
        "phases": {"2030": {}, "2035": {"demand_scale": 1.5, "years": 5}},
        "futures": {
            "low": {"probability": 0.25},
            "high": {"demand_scale": 1.8, "probability": 0.75},
            "odd": {"supply_scale": 0.95, "probability": 0},
        },
    }


@pytest.fixture(scope="module")
def grown():
    return solve(growing_study())


def view(result, **keys):
    return result.story.views.layers_of(result.story.views.position(**keys))


def test_each_phase_has_a_view_of_each_future_and_of_their_mean(grown):
    views = grown.story.views
    assert [one.caption for one in views.listed[3:6]] == [
        "2030 to 2034, future: odd",
        "2035 to 2039, mean over 3 futures",
        "2035 to 2039, future: low",
    ]
    assert (len(views.listed), views.opening) == (8, 4)
    assert "weight of 25%" in views.listed[5].note


@pytest.mark.parametrize(
    ("keys", "mw", "plants"),
    [
        ({"phase": 2030, "future": "low"}, 5, 1),
        ({"phase": 2030, "future": "high"}, 9, 1),
        ({"phase": 2030, "future": "odd"}, 5, 1),
        ({"phase": 2030}, 0.25 * 5 + 0.75 * 9, 1),
        ({"future": "high"}, 13.5, 2),
        ({}, 0.25 * 7.5 + 0.75 * 13.5, 2),
    ],
)
def test_every_layer_of_a_view_has_the_figures_of_that_view(grown, keys, mw, plants):
    layers = view(grown, **keys)
    assert len(layers["plants"]) == layers["sites"]["open"].sum() == plants
    power = {"plants": "output_mw", "deliveries": "mw", "markets": "received_mw"}
    assert [layers[n][column].sum() for n, column in power.items()] == pytest.approx([mw] * 3)
    tonnes = {"flows": "tonnes", "supply": "used_t", "sites": "intake_t", "catchments": "tonnes"}
    assert [layers[n][column].sum() for n, column in tonnes.items()] == pytest.approx(
        [800 * mw] * 4
    )
    assert list(layers["supply"]["owner"]) == ["North", "South"]
    hauls, loads = layers["flows"], layers["road_loads"]
    assert loads["tonnes"] @ loads["km"] == pytest.approx(hauls["tonnes"] @ hauls["km"])
    assert list(loads["truck_trips_per_day"]) == pytest.approx(list(loads["tonnes"] / 20 / 365))


def test_a_view_shows_only_the_hauls_that_it_has(grown):
    assert list(view(grown, phase=2030, future="low")["flows"]["supply_id"]) == ["A"]
    assert view(grown, phase=2030, future="low")["road_loads"].empty
    loads = view(grown, phase=2030, future="high")["road_loads"]
    assert list(loads["tonnes"]) == pytest.approx([7200 - 6000])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["jet-rail", "grid-phases"])
def test_the_views_of_a_chain_have_the_results_as_their_weighted_mean(name):
    futures = {"low": {"demand_scale": 0.7, "probability": 0.3}, "usual": {"probability": 0.7}}
    result = solve(
        Path(__file__).parent / "delta" / f"{name}.toml", futures=futures, solver__gap=0.2
    )
    views, layers = result.story.views, result.layers | result.story.overlays
    phases = result.tables.get("phases", pd.DataFrame({"phase": [None], "weight": 1}))
    by_phase = dict(zip(phases["phase"].map(str), phases["weight"], strict=True))
    for weights in ({"low": 0.3, "usual": 0.7}, {None: 1}):
        weight = np.array(
            [
                weights.get(one.keys.get("future"), 0) * by_phase[str(one.keys.get("phase"))]
                for one in views.listed
            ]
        )
        for layer, rows in views.layers.items():
            for column in {"tonnes", "amount", "used_t", "received", "capital_cost"} & set(rows):
                mean = rows[column].fillna(0) @ weight[rows[VIEW]]
                assert mean == pytest.approx(layers[layer][column].sum()), (layer, column)


def test_too_many_futures_leave_only_their_mean_and_the_map_says_so(monkeypatch):
    monkeypatch.setattr(import_module("geoplan.network.results.story.views"), "_MOST_VIEWS", 1)
    futures = {"low": {"demand_scale": 0.5}, "usual": {}}
    (only,) = solve(equator_study(), futures=futures).story.views.listed
    assert only.caption == "Mean over 2 futures"
    assert "too large to map each future" in only.note


def trips(result):
    loads = result.layers["road_loads"]
    return list(loads["truck_trips_per_day"].iloc[np.argsort(loads.bounds["minx"].to_numpy())])


def test_each_feedstock_fills_a_truck_by_weight_or_by_volume():
    mills = pd.DataFrame({"id": ["B", "C"], "lon": [10.5, 11], "lat": 0.0})
    mills = mills.assign(straw=[3650, 0], chips=[0, 4350])
    result = solve(
        equator_study(),
        feedstocks={
            "straw": {"lhv_mj_per_kg": 18, "density_t_per_m3": 0.1},
            "chips": {"lhv_mj_per_kg": 18, "density_t_per_m3": 0.4},
        },
        supply={"path": mills, "id": "id", "tonnes": {"straw": "straw", "chips": "chips"}},
        sites__force_shut=["east"],
        transport__roads=ROAD,
        transport__truck={"payload_t": 24, "volume_m3": 100},
    )
    assert trips(result) == pytest.approx([3650 / 10 / 365 + 4350 / 24 / 365, 4350 / 24 / 365])
    assert not result.story.views.listed


def test_a_stretch_with_a_haul_of_unknown_payload_has_no_number_of_trips():
    def on_equator(name, lon):
        return {"path": pd.DataFrame({"id": [name], "lon": [lon], "lat": 0.0}), "id": "id"}

    # Trucks drive to the depot at 10.5°. The way on to the site at 10° is priced by the tonne.
    def run(mill):
        return solve(
            equator_study(),
            supply=on_equator("B", mill) | {"tonnes": 9000},
            sites=on_equator("west", 10),
            depots=on_equator("yard", 10.5) | {"required": True, "transport": {"cost_per_t": 1}},
            transport__roads=ROAD,
            transport__truck={"payload_t": 20},
        )

    assert trips(run(11)) == pytest.approx([np.nan, 8000 / 20 / 365], nan_ok=True)
    shared = run(10).layers["road_loads"]
    assert list(shared["tonnes"]) == pytest.approx([16_000])
    assert shared["truck_trips_per_day"].isna().all()

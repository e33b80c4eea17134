"""Each rule and result on a study small enough to work out by hand."""

import math

import geopandas as gpd
import pandas as pd
import pyomo.environ as pyo
import pytest
import shapely

import geoplan
from tests.network.helpers import KM_PER_DEGREE, equator_study, solve


def test_costs_and_prices_by_hand():
    # 10 MW for 1,000 h at 25% takes 40,000 MWh, or 8,000 t: all of A's 6,000 and 2,000 from B.
    result = solve(equator_study())
    km = KM_PER_DEGREE / 10
    assert result.summary["costs"] == pytest.approx(
        {
            "capital": 300_000,
            "operating": 5_000,
            "site": 0,
            "purchase": 80_000,
            "transport": 2_000 * 5 * km,
            "transmission": 10 * 1000 * km * 0.01,
        },
        rel=1e-5,
    )
    assert result.summary["cost_per_mwh"] == pytest.approx(result.summary["total_cost"] / 10_000)
    supply = result.layers["supply"].set_index("id")
    assert supply["used_t"].to_dict() == pytest.approx({"A": 6000, "B": 2000})
    assert supply["owner"].to_dict() == {"A": "North", "B": "South"}
    # One more tonne at A replaces a tonne hauled from B, and one more MWh takes 0.8 t from B.
    assert list(supply["marginal_price_straw_per_t"]) == pytest.approx([5 * km, 0], rel=1e-5)
    price = result.layers["markets"]["marginal_price_per_mwh"][0]
    assert price == pytest.approx(0.8 * (10 + 5 * km) + 0.01 * km, rel=1e-5)
    assert result.summary["demand_headroom"] == pytest.approx(1.2)
    assert result.layers["catchments"].geometry[0].covers(supply.union_all())


def test_scales():
    result = solve(equator_study(), demand_scale=0.5, supply_scale=0.5, price_scale=2)
    assert list(result.layers["flows"]["tonnes"]) == pytest.approx([3000, 1000])
    assert result.summary["costs"]["purchase"] == pytest.approx(4000 * 20)


def test_supply_from_hectares():
    straw = {"lhv_mj_per_kg": 18, "yield_t_per_ha": 4, "availability": 0.5}
    result = solve(
        equator_study(), feedstocks__straw=straw, supply__tonnes=None, supply__hectares=2500
    )
    assert list(result.layers["supply"]["available_t"]) == [5000, 5000]


def test_a_truck_fills_by_volume_and_returns_empty():
    truck = {"cost_per_km": 1.0, "cost_per_hour": 30.0, "standing_hours": 1.0}
    result = solve(
        equator_study(),
        feedstocks__straw__density_t_per_m3=0.1,
        transport={"truck": truck, "tortuosity": 1},
        sites__force_shut=["east"],
    )
    km = KM_PER_DEGREE / 2
    trip = 2 * km + 30 * (km / 50 + km / 60 + 1)
    expected = (6000 * 30 + 2000 * trip) / 12
    assert result.summary["costs"]["transport"] == pytest.approx(expected, rel=1e-5)


def test_a_flat_line_length():
    result = solve(equator_study(), transmission__length_km=20)
    assert result.summary["costs"]["transmission"] == pytest.approx(10 * 1000 * 20 * 0.01)


def test_sites_forced_by_a_column():
    result = solve(equator_study(), sites__force_open="owned")
    assert list(result.layers["plants"]["site_id"]) == ["east"]


def test_p_median():
    points = pd.DataFrame({"lon": [10, 10.1, 10.2, 11, 11.1, 11.2], "lat": 0.0})
    result = solve(
        {
            "kind": "network",
            "supply": {"path": points, "tonnes": 1, "collect_share": 1},
            "sites": {"path": points, "max_open": 2},
            "transport": {"cost_per_t_km": 1, "tortuosity": 1},
        }
    )
    assert list(result.layers["sites"].query("open")["id"]) == ["2", "5"]
    assert result.summary["total_cost"] == pytest.approx(0.4 * KM_PER_DEGREE, rel=1e-5)
    assert result.layers["plants"].empty
    assert result.summary["cost_per_mwh"] is None


ROAD = gpd.GeoDataFrame(
    geometry=[shapely.LineString([(10, 0), (10.25, 0.2), (10.5, 0)])], crs="EPSG:4326"
)


def test_hauls_and_loads_follow_the_road():
    result = solve(equator_study(), transport__roads=ROAD)
    haul = result.layers["flows"].set_index("supply_id").loc["B"]
    assert haul["km"] == pytest.approx(2 * math.hypot(0.25 * KM_PER_DEGREE, 0.2 * 110.574), 1e-3)
    assert haul.geometry.distance(shapely.Point(10.25, 0.2)) < 1e-6
    loads = result.layers["road_loads"]
    assert (loads["tonnes"] * loads["km"]).sum() == pytest.approx(2000 * haul["km"])


def test_a_grid_keeps_out_of_exclusions_and_near_the_road():
    reserve = gpd.GeoDataFrame(geometry=[shapely.box(9.9, -0.1, 10.05, 0.1)], crs="EPSG:4326")
    exclude = {"reserve": {"path": reserve, "buffer_km": 3}}
    grid = {"grid_km": 2, "exclude": exclude, "max_road_km": 4}
    result = solve(equator_study(), sites=grid, transport__roads=ROAD)
    sites = result.layers["sites"].to_crs("EPSG:32632")
    assert len(sites) > 3
    assert sites.distance(reserve.to_crs(sites.crs).geometry[0]).min() > 2990
    assert sites.distance(ROAD.to_crs(sites.crs).geometry[0]).max() < 4010


@pytest.mark.parametrize(
    ("sea", "land"),
    [((8.5, 0), (10, 0)), ((33, -1), (35.5, -1)), ((-179.7, -17.2), (179.3, -16.6))],
    ids=["Atlantic", "Lake Victoria", "180th meridian"],
)
def test_a_grid_names_its_points_in_water_or_drops_them(sea, land):
    # Two small squares, far from any shore, of which only the one on land may be built on.
    squares = [shapely.Point(place).buffer(0.03, cap_style="square") for place in (sea, land)]
    grid = {"grid_km": 4, "area": {"path": gpd.GeoDataFrame(geometry=squares, crs=4326)}}
    mill = pd.DataFrame([land], columns=["lon", "lat"])
    study = {"kind": "network", "supply": {"path": mill, "tonnes": 1, "collect_share": 1}}
    study["transport"] = {"cost_per_t_km": 1}
    every, dry = (geoplan.run(study | {"sites": grid | {"on_land": on}}) for on in (False, True))
    sites = every.layers["sites"]
    is_wet = sites.intersects(squares[0].buffer(0.01))
    (warning,) = every.summary["warnings"]
    assert f"{is_wet.sum()} of {len(sites)} points" in warning and "sites.on_land" in warning
    assert list(dry.layers["sites"]["id"]) == list(sites["id"][~is_wet]) != []
    assert dry.summary["warnings"] == []


def test_depot_layers():
    depots = {
        "path": pd.DataFrame({"lon": [10.5], "lat": [0.0]}),
        "cost_per_t": 2,
        "mass_share": 0.5,
        "energy_share": 0.8,
        "transport": {"cost_per_t_km": 0.1},
    }
    result = solve(equator_study(), depots=depots)
    flows, onward = result.layers["flows"], result.layers["depot_flows"]
    assert list(flows["site_id"].isna()) == list(flows["depot_id"].notna()) == [False, True]
    assert list(flows["tonnes"]) == pytest.approx([6000, 2500])
    assert list(onward["tonnes"]) == pytest.approx([1250])
    assert result.summary["costs"]["depot"] == pytest.approx(5000)
    assert onward["transport_cost"][0] == pytest.approx(125 * KM_PER_DEGREE / 2, rel=1e-5)


def test_futures_report_regret_and_which_sites_recur():
    futures = {"calm": {}, "boom": {"demand_scale": 1.4}}
    result = solve(equator_study(), futures=futures, supply__tonnes=7000)
    calm, boom = result.summary["futures"].values()
    # The boom needs a second plant, which in the calm saves only the hauls from B.
    assert boom["regret"] == pytest.approx(0, abs=1e-3)
    assert 0 < calm["regret"] == result.summary["max_regret"] < 305_000
    assert result.summary["total_cost"] == pytest.approx((calm["cost"] + boom["cost"]) / 2)
    assert list(result.layers["sites"]["chosen_in"]) == ["all", "some"]
    tonnes = result.tables["future_flows"].groupby("future")["tonnes"].sum().to_dict()
    assert tonnes == pytest.approx({"calm": 8000, "boom": 11200})


@pytest.mark.slow
def test_an_earlier_plan_meets_new_inputs(tmp_path):
    solve(equator_study(), sites__force_open=["east"]).write(tmp_path)
    kept = solve(equator_study(), plan_from=tmp_path, price_scale=2)
    assert list(kept.layers["plants"]["site_id"]) == ["east"]
    assert kept.summary["total_cost"] > solve(equator_study(), price_scale=2).summary["total_cost"]
    with pytest.raises(geoplan.InfeasibleError, match=r"capacity: .* 12\.00 MW"):
        solve(equator_study(), plan_from=tmp_path, demand_scale=1.3)
    with pytest.raises(geoplan.InputError, match="opens the sites east, which this study lacks"):
        solve(equator_study(), plan_from=tmp_path, sites__filter={"id": "west"})


def test_a_script_adds_its_own_constraint():
    def spare_a(model):
        taken = sum(model.flow_t["A", site, "straw"] for site in ("west", "east"))
        model.spare_a = pyo.Constraint(expr=taken <= 3000)

    result = geoplan.run(equator_study(), customise=spare_a)
    assert list(result.layers["supply"]["used_t"]) == pytest.approx([2000, 6000])
    assert list(result.layers["plants"]["site_id"]) == ["east"]

    def build_nothing(model):
        model.build_nothing = pyo.Constraint(expr=sum(model.build.values()) <= 0)

    with pytest.raises(geoplan.InfeasibleError, match="script's constraints"):
        geoplan.run(equator_study(), customise=build_nothing)


@pytest.mark.parametrize(
    "changes",
    [
        {"demand_scale": 0},
        {"markets__shortfall_cost_per_mwh": 1},
        {"markets__shortfall_cost_per_mwh": 1, "sites__max_open": 0},
        {"plants": None, "markets": None, "sites__fixed_cost_per_year": 5},
    ],
)
def test_building_nothing_can_be_best(changes):
    summary = solve(equator_study(), **changes).summary
    assert (summary["status"], summary["open_sites"]) == ("optimal", 0)
    assert summary["total_cost"] == pytest.approx(summary["costs"].get("shortfall", 0))


def test_a_script_may_force_a_surplus():
    def burn_more(model):
        model.burn_more = pyo.Constraint(expr=sum(model.flow_t.values()) >= 9000)

    scripted = geoplan.run(equator_study(), customise=burn_more).summary
    by_key = solve(equator_study(), supply__collect_share=0.75).summary
    assert scripted["total_cost"] == pytest.approx(by_key["total_cost"])


@pytest.mark.slow
def test_an_earlier_plan_does_not_move_with_its_row_numbers(tmp_path):
    study = equator_study()
    solve(study, sites__id=None).write(tmp_path)
    reordered = study["sites"]["path"].iloc[::-1].drop(columns="id")
    with pytest.raises(geoplan.InputError, match=r"55\.7 km from where they were"):
        solve(study, sites={"path": reordered}, plan_from=tmp_path)


def test_a_catchment_across_the_180th_meridian():
    study = equator_study()
    for name in ("supply", "sites", "markets"):
        frame = study[name]["path"]
        study[name]["path"] = frame.assign(lon=(frame["lon"] + 349.8) % 360 - 180)
    west, _, east, _ = solve(study).layers["catchments"].total_bounds
    assert east - west < 1


def test_forced_ids_ignore_letter_case():
    result = solve(equator_study(), sites__force_open="EAST", sites__force_shut=["West "])
    assert list(result.layers["plants"]["site_id"]) == ["east"]


# At `east`, A's 2,000 t are hauled as far as B's were, and the line is six times as long.
EAST_EXTRA = 10_000 * 0.01 * KM_PER_DEGREE / 2


def test_alternatives_and_what_another_site_costs_at_least():
    result = solve(equator_study(), alternatives={"count": 1, "within": 0.05}, solver__gap=0)
    (other,) = result.tables["alternatives"].to_dict("records")
    assert (other["alternative"], other["shared_sites"]) == (1, 0)
    assert other["extra_cost"] == pytest.approx(EAST_EXTRA)
    assert other["net_cost"] == pytest.approx(result.summary["net_cost"] + EAST_EXTRA)
    plants = result.layers["alternative_plants"][["alternative", "site_id", "technology", "size"]]
    assert plants.to_numpy().tolist() == [[1, "east", "boiler", "one"]]
    sites = result.layers["sites"]
    assert list(sites["chosen_share"]) == [0.5, 0.5]
    assert 0 == sites["least_extra_cost"][0] <= sites["least_extra_cost"][1] <= EAST_EXTRA + 0.01
    # Hauls of 111,319 and lines of 1,113, in a cost of 497,433.
    assert result.story.decision[-1] == (
        "Haulage and lines, which depend on place, are 23% of the yearly cost, and 1 plan at "
        "other sites would cost at most 5,570 a year more."
    )
    (maps,) = (one for one in result.story.exhibits if "side by side" in one.title)
    assert [list(panel.layers["plants"]["site_id"]) for panel in maps.panels] == [
        ["west"],
        ["east"],
    ]


@pytest.mark.parametrize(
    "changes", [{}, {"plants": None, "markets": None, "supply__collect_share": 1}]
)
@pytest.mark.slow
def test_no_alternative_is_still_a_result(changes, tmp_path):
    result = solve(equator_study(), alternatives={"count": 2, "within": 0}, **changes)
    assert result.tables["alternatives"].empty and result.layers["alternative_plants"].empty
    result.write(tmp_path)


def test_a_plain_study_has_no_column_of_the_other_features():
    result = solve(equator_study())
    assert list(result.tables) == ["costs", "cash_flows", "business_cases", "break_even"]
    assert {name: " ".join(layer.columns[:-1]) for name, layer in result.layers.items()} == {
        "plants": "site_id technology size capacity_mw output_mw investment capital_cost "
        "operating_cost owned lon lat",
        "flows": "supply_id site_id feedstock tonnes km hours transport_cost purchase_cost",
        "deliveries": "site_id market_id mw km transmission_cost",
        "supply": "id available_t used_t available_straw_t used_straw_t "
        "marginal_price_straw_per_t owner lon lat",
        "sites": "id open intake_t site_cost marginal_price_intake_per_t capacity_mw output_mw "
        "marginal_price_per_mwh investment least_extra_cost owned lon lat",
        "markets": "id demand_mw received_mw shortfall_mw shortfall_cost marginal_price_per_mwh "
        "lon lat",
        "road_loads": "tonnes km",
        "catchments": "site_id tonnes supply_points area_km2",
    }


def test_the_price_at_an_idle_plant_is_the_cost_of_one_more_mwh():
    study = equator_study()
    old = pd.DataFrame({"id": ["old"], "lon": [10.0], "lat": [0.0]})
    study["existing"] = {"path": old, "id": "id", "capacity_mw": 2, "efficiency": 0.25}
    study["existing"]["operating_cost_per_mwh"] = 50
    result = solve(study, supply__tonnes=20_000, sites__force_open=["west"])
    sites = result.layers["sites"].set_index("id")
    # A tonne from the mill beside them costs 10, and makes 5 x 0.25 MWh.
    assert sites["output_mw"]["old"] == 0
    assert sites["marginal_price_per_mwh"][["west", "old"]].tolist() == pytest.approx([8, 58])

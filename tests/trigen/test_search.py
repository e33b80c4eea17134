"""The search finds the optimum, says why when there is none, and can be repeated and stopped."""

import random
import re

import numpy as np
import pytest
import shapely
from pytest import approx

import geoplan
from geoplan.api import solve
from geoplan.core.monitor import Monitor
from tests.trigen.helpers import (
    ALL_OPTIONS,
    EXAMPLE,
    GEOD,
    QUICK,
    TOWN,
    by_hours,
    design,
    gujarat,
    keys_with,
    layer,
    made_up_celsius,
    municipalities,
    overrides_for,
    parcels,
    place,
    reference_for,
    rugged,
    run,
)
from tests.trigen.hour_by_hour import loads_kw
from tests.trigen.test_appraisal import check_balances

SMALL = parcels((4, 0, 20_000)) | QUICK


@pytest.mark.slow
def test_the_example_is_as_good_as_the_exhaustive_grid(thessaly):
    grid_npv = reference_for().optimum(across=3, bearings=8, sizes=11, finer=8)
    assert grid_npv * (1 - 1e-6) <= thessaly.summary["npv"] <= grid_npv * 1.001


@pytest.mark.slow
def test_a_rugged_landscape_is_as_good_as_the_exhaustive_grid():
    keys, table = rugged(2)
    summary = run(overrides_for(keys, table) | {"search.surface_cells": 5}).summary
    assert summary["distance_to_customers_km"] > 3
    grid_npv = reference_for(keys, table).optimum(across=5, bearings=4, sizes=6, finer=9)
    assert grid_npv <= summary["npv"] <= grid_npv * 1.02


@pytest.mark.slow
def test_ten_seeds_agree(thessaly):
    npvs = [run({"search": {"seed": n, "surface_cells": 1}}).summary["npv"] for n in range(2, 11)]
    assert npvs == approx([thessaly.summary["npv"]] * 9, rel=0.001)


@pytest.mark.slow
def test_seeds_agree_on_a_rugged_landscape():
    study = overrides_for(*rugged(6))
    npvs = [
        run(study | {"search": {"seed": n, "surface_cells": 5}}).summary["npv"] for n in range(3)
    ]
    assert min(npvs) == approx(max(npvs), rel=0.001)


def test_a_seed_repeats_and_leaves_the_callers_generators_alone():
    before = random.getstate(), np.random.get_state()[1].tolist()
    first = run(SMALL)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())
    random.random()
    second = run(SMALL)
    assert first.summary | {"seconds": 0} == second.summary | {"seconds": 0}
    assert first.layers["npv_surface"].equals(second.layers["npv_surface"])


def test_the_papers_behaviour_appears(thessaly):
    summary, biomass = thessaly.summary, thessaly.tables["biomass"].set_index("feedstock")
    metres = GEOD.inv(*TOWN, summary["longitude"], summary["latitude"])[2]
    assert 2000 <= metres < 2001
    assert summary["biomass_t"]["cotton_stalks"] > summary["total_biomass_t"] / 2
    assert summary["biomass_t"]["corn_stalks"] == approx(0, abs=0.01)
    hauls = biomass["mean_haul_km"]
    assert min(hauls["olive_prunings"], hauls["almond_prunings"]) > 4 * hauls["cotton_stalks"]
    assert summary["search"]["ga_npv"] <= summary["search"]["sqp_npv"] == summary["npv"]
    (warning,) = summary["warnings"]
    assert summary["status"] == "feasible" and "known only by the month" in warning


@pytest.mark.slow
def test_the_papers_accounting_is_one_key_away():
    assert run({"warehouse.opening_stock": "free"}).summary["npv"] == approx(6_162_701, abs=1)


def drawn_options(seed):
    """Each option is on in about half of the cases, and the demand is hourly in the odd ones."""
    random = np.random.default_rng(seed)
    choices = [
        {"boiler.standby_share": random.uniform(0.3, 1)},
        {"chp.min_load_share": random.uniform(0.2, 0.6)},
        {"chp.outage_hours_per_year": random.uniform(100, 700), "chp.outage_months": ["Mar"]},
        {"heat_store": ALL_OPTIONS["heat_store"] | {"capacity_hours": random.uniform(2, 24)}},
        {"warehouse.loss_share_per_month": random.uniform(0.005, 0.05)},
        {"feedstocks.corn_stalks.price_per_t": -random.uniform(5, 30)},
    ]
    return {key: v for choice in choices if random.random() < 0.5 for key, v in choice.items()}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_the_options_are_as_good_as_the_exhaustive_grid(seed):
    options = drawn_options(seed) if seed > 1 else ALL_OPTIONS
    if seed == 8:  # a gate fee that outweighs all the revenue
        options = {"feedstocks.cotton_stalks.price_per_t": -150}
    celsius = made_up_celsius(seed) if seed % 2 else None
    demand = {} if celsius is None else by_hours(celsius)
    result = run(options | demand | {"search.surface_cells": 3})
    check_balances(result)
    reference = reference_for(keys_with(options), hourly=loads_kw(celsius) if demand else None)
    grid_npv = reference.optimum(across=3, bearings=8, sizes=11, finer=8)
    assert result.summary["broken_constraints"] == []
    assert -0.001 <= result.summary["npv"] / grid_npv - 1 <= 0.005


@pytest.mark.parametrize("held", [{"design.boiler_kw": 4500}, {"boiler.standby_share": 1}])
def test_a_search_keeps_a_standby_boiler(held):
    summary = run(SMALL | held).summary
    assert summary["boiler_kw"] == approx(
        held.get("design.boiler_kw", 4200 / 0.95 / 0.99**2), rel=1e-4
    )
    assert summary["chp_kw_thermal"] > 2000 and summary["broken_constraints"] == []


def test_a_small_held_boiler_enlarges_the_chp_unit_and_draws_a_warning():
    summary = run(SMALL | {"design.boiler_kw": 0}).summary
    assert summary["chp_kw_thermal"] == approx(4200 / 0.95 / 0.99**2, rel=1e-4)
    assert any("has no boiler" in warning for warning in summary["warnings"])


def test_scarce_fuel_covers_the_loss_in_store_too():
    study = {"prices.electricity_per_kwh": 0.2, "warehouse.loss_share_per_month": 0.03}
    result = run(parcels((4, 0, 10_000)) | QUICK | study)
    assert result.summary["total_biomass_t"] == approx(10_000)
    check_balances(result)


def test_the_best_design_appraises_to_the_same_value(thessaly):
    found = thessaly.summary
    keys = ("longitude", "latitude", "chp_kw_thermal", "boiler_kw", "opening_stock_m3")
    again = run({"design": {key: found[key] for key in keys} | {"tonnes": found["biomass_t"]}})
    assert again.summary["broken_constraints"] == []
    assert again.summary["npv"] == approx(found["npv"])


def test_the_surface_holds_the_best_value_of_each_place(thessaly):
    surface, reference = thessaly.layers["npv_surface"], reference_for()
    assert surface.is_valid.all() and surface["npv"].max() <= thessaly.summary["npv"]
    assert surface["distance_to_customers_km"].min() >= 2
    for cell in surface.sample(3, random_state=0).itertuples():
        azimuth, _, metres = GEOD.inv(*TOWN, cell.longitude, cell.latitude)
        angle = np.radians(azimuth)
        site = reference.site(metres / 1000 * np.sin(angle), metres / 1000 * np.cos(angle))
        best = max(reference.best_at(site, s, np.ones(5))[0] for s in np.linspace(0, 1, 21))
        assert best * 0.999 <= cell.npv <= best * 1.01


def test_the_site_keeps_out_of_excluded_land_and_on_its_border():
    corners = [place(-12, -12), place(5, -12), place(5, 12), place(-12, 12)]
    excluded = shapely.Polygon(corners)
    result = run(SMALL | {"site.exclude.marsh": {"path": layer(excluded)}})
    assert result.summary["distance_to_customers_km"] == approx(5, abs=0.01)
    assert result.summary["broken_constraints"] == []
    assert not result.layers["npv_surface"].intersects(excluded.buffer(-1e-4)).any()


def test_scarce_fuel_shrinks_the_chp_unit():
    summary = run(parcels((4, 0, 8000)) | QUICK | {"prices.electricity_per_kwh": 0.2}).summary
    assert summary["total_biomass_t"] == approx(8000)
    assert 0 < summary["chp_kw_thermal"] < 2000
    assert summary["broken_constraints"] == []


def test_worthless_power_leaves_a_boiler_alone():
    summary = run(SMALL | {"prices.electricity_per_kwh": 0.001}).summary
    assert (summary["chp_kw_thermal"], summary["boiler_kw"]) == approx((0, 4200 / 0.95 / 0.99**2))


def test_a_design_without_tonnes_is_held_and_the_rest_is_searched():
    held = design()["design"]
    del held["tonnes"]
    summary = run(SMALL | {"design": held}).summary
    assert (summary["distance_to_customers_km"], summary["chp_kw_thermal"]) == approx((3, 3000))
    reference = reference_for()
    fuel_mwh = sum(reference.run(reference.site(3, 0), 3000)[1])
    assert summary["total_biomass_t"] == approx(fuel_mwh / reference.mwh[2])


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (parcels((4, 0, 1000)), r"at least 24,7\d\d MWh .* 3,595 MWh \(1,000 t\) within 40 km"),
        (parcels((90, 0, 50_000)), r"has 0 MWh \(0 t\)"),
        (parcels((30, 0, 50_000)) | {"transport.max_km": 9}, "a haul of 9 km"),
        (SMALL | {"site.safety_km": 15}, "400.0 km².* 15 km covers 400.0 km²"),
        (
            SMALL | {"site.exclude.all": {"path": layer(shapely.Point(TOWN).buffer(1))}},
            "site.exclude rules out 400.0 km²",
        ),
        (
            SMALL | {"design.boiler_kw": 900, "boiler.standby_share": 0.5},
            "2,256 kW would cover boiler.standby_share",
        ),
        (SMALL | {"chp.min_heat_use_share": 0.99}, "At most 96.0% of the heat"),
        (SMALL | {"design": {"longitude": TOWN[0], "latitude": TOWN[1]}}, "site.safety_km is 2"),
    ],
)
def test_no_plan_is_explained_in_numbers(overrides, words):
    with pytest.raises(geoplan.InfeasibleError, match=words):
        run(overrides)


@pytest.mark.parametrize(
    ("overrides", "named", "unnamed"),
    [
        (
            parcels((4, 0, 1000)) | {"transport.max_km": 200},
            "whole supply",
            "radius_km|200 km|max_km",
        ),
        (parcels((90, 0, 50_000)), "transport.radius_km", "max_km|roads|design|warehouse"),
        (parcels((30, 0, 50_000)) | {"transport.max_km": 9}, "transport.max_km", "radius_km|roads"),
        (parcels((4, 0, 8000)) | {"design.chp_kw_thermal": 4000}, "smaller CHP unit", "radius_km"),
        (SMALL | {"site.safety_km": 15}, "lower site.safety_km", "exclude"),
        (SMALL | {"site.safety_km": 0, "chp.min_heat_use_share": 0.99}, "losses", "safety_km"),
    ],
)
def test_no_plan_names_only_remedies_that_would_help(overrides, named, unnamed):
    with pytest.raises(geoplan.InfeasibleError, match=named) as caught:
        run(overrides | QUICK)
    assert not re.search(unnamed, str(caught.value))


def test_too_little_biomass_exits_with_3(cli, tmp_path):
    ending = cli("run", EXAMPLE, "--out", tmp_path, "--set", "transport.radius_km=0.3")
    assert ending.code == 3
    assert "Too little biomass" in ending.err


def test_the_time_limit_and_ctrl_c_keep_the_best_so_far():
    summary = run(SMALL | {"search.time_limit_s": 1e-9}).summary
    assert (summary["status"], summary["broken_constraints"]) == ("time_limit", [])
    monitor = Monitor()
    monitor.interrupted = True
    assert solve(geoplan.load(EXAMPLE, SMALL), monitor).summary["status"] == "interrupted"


def test_rings_that_leave_the_data_get_a_warning():
    warnings = run(design(25, 0) | {"site.search_km": 30}).summary["warnings"]
    assert any("run off the edge of the data" in warning for warning in warnings)


@pytest.mark.slow
def test_real_municipalities_roads_and_weather(reference):
    result = run(municipalities(reference) | QUICK)
    summary, parcels_ = result.summary, result.layers["parcels"]
    assert len(parcels_) == 105 and "ΑΓΙΑΣ" in set(parcels_["name"])
    assert summary["broken_constraints"] == []
    assert parcels_["taken_t"].sum() == approx(summary["total_biomass_t"])
    used = parcels_.query("taken_t > 0")
    assert (used["haul_km"] >= used["straight_km"]).all()
    dispatch = result.tables["dispatch"].set_index("month")
    assert dispatch["heat_sold_mwh"].sum() == approx(10_700)
    assert dispatch["heat_sold_mwh"].idxmax() in ("December", "January", "February")
    assert dispatch["cooling_sold_mwh"].idxmax() in ("July", "August")


def test_real_residue_cells(reference):
    result = run(gujarat(reference) | QUICK)
    cells = result.layers["parcels"]
    assert len(cells) == 2418 and result.summary["broken_constraints"] == []
    assert (cells["taken_t"] <= cells["2017"] + 1e-9).all()
    farthest_km = cells.query("taken_t > 0")["straight_km"].max()
    nearer = cells[cells["straight_km"] < farthest_km]
    assert np.allclose(nearer["taken_t"], nearer["2017"])

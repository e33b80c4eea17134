"""The load-duration curves against an hour-by-hour dispatch, and demand at each resolution."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import geoplan
from tests.trigen.helpers import (
    ALL_OPTIONS,
    EXAMPLE,
    TIMES,
    by_hours,
    by_weather,
    design,
    keys_with,
    larissa,
    larissa_loads,
    made_up_celsius,
    parcels,
    reference_for,
    run,
)
from tests.trigen.hour_by_hour import MONTH, loads_kw, run_year
from tests.trigen.test_inputs import demand_of, write_epw

NEAR = parcels((4, 0, 20_000))
CELSIUS = made_up_celsius()
HEAT_KW, COOLING_KW = loads_kw(CELSIUS)
REACHES = 0.95 * 0.99**3
STORE = {"heat_store": ALL_OPTIONS["heat_store"]}
OPTIONS = [{}, {"chp.min_load_share": 0.4}, {"chp.outage_hours_per_year": 800}, STORE, ALL_OPTIONS]


def check_against_hours(demand, loads, options, chp_kw, tolerance):
    run_ = run(NEAR | demand | options | design(chp_kw_thermal=chp_kw)).tables["dispatch"]
    load_kw = (loads[0] + loads[1] / 0.7) / REACHES
    chp, boiler, _ = run_year(keys_with(options), load_kw, chp_kw)
    assert list(run_["load_mwh"]) == approx(np.bincount(MONTH, load_kw) / 1000)
    assert run_["chp_heat_mwh"].sum() == approx(chp.sum(), rel=tolerance)
    assert run_["fuel_mwh"].sum() == approx(chp.sum() / 0.56 + boiler.sum() / 0.8, rel=tolerance)
    assert list(run_["chp_heat_mwh"]) == approx(chp, abs=tolerance * chp.max())


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_dispatch_matches_the_hours(seed):
    celsius, chp_kw = made_up_celsius(seed), np.random.default_rng(seed).uniform(1000, 5000)
    check_against_hours(by_hours(celsius), loads_kw(celsius), OPTIONS[seed], chp_kw, 0.002)


@pytest.mark.slow
@pytest.mark.parametrize("chp_kw", [1000, 3000, 6000, 9000])
@pytest.mark.parametrize("options", OPTIONS)
def test_dispatch_matches_the_hours_of_larissa(reference, options, chp_kw):
    check_against_hours(larissa(reference), larissa_loads(reference), options, chp_kw, 0.01)


@pytest.mark.slow
def test_the_best_design_for_larissa_matches_the_hour_by_hour_grid(reference):
    npv = run(larissa(reference)).summary["npv"]
    hourly = reference_for(hourly=larissa_loads(reference))
    assert npv == approx(hourly.optimum(across=3, bearings=8, sizes=11, finer=8), rel=0.001)


def test_the_papers_mean_loads_are_one_key_away():
    result = run(NEAR | by_hours(CELSIUS) | design() | {"demand.dispatch": "monthly_mean"})
    run_ = result.tables["dispatch"]
    assert list(run_.chp_heat_mwh) == approx(list(np.minimum(run_.load_mwh, 3 * run_.hours)))
    assert result.summary["dispatch_resolution"] == "monthly"
    assert not any(warning.startswith("demand") for warning in result.summary["warnings"])


def test_a_plant_that_is_too_small_loses_the_hours_it_cannot_meet():
    options = {"chp.outage_hours_per_year": 800, "chp.min_load_share": 0.4}
    result = run(NEAR | by_hours(CELSIUS) | options | design(boiler_kw=500))
    load_kw = (HEAT_KW + COOLING_KW / 0.7) / REACHES
    _, boiler, unmet = run_year(keys_with(options), load_kw, 3000, 500)
    run_ = result.tables["dispatch"]
    assert list(run_["unmet_mwh"]) == approx(unmet)
    assert list(run_["boiler_heat_mwh"]) == approx(boiler)
    assert run_["heat_sold_mwh"][0] == approx((run_["load_mwh"][0] - unmet[0]) * REACHES)
    assert "out of service" in " ".join(result.summary["broken_constraints"])


def test_load_above_the_peak_waits_and_a_low_peak_is_questioned():
    study = NEAR | by_hours(CELSIUS) | {"demand.peak_cooling_kw": 3500}
    result = run(study | design(chp_kw_thermal=6000, tonnes={"cotton_stalks": 10_100}))
    run_, curve = result.tables["dispatch"], result.tables["load_duration"]
    assert list(run_["chp_heat_mwh"]) == approx(list(run_["load_mwh"]))
    assert curve["load_kw"].max() == approx(COOLING_KW.max() / 0.7 / REACHES)
    assert result.summary["peak_kw"] == approx(5000 / REACHES)
    assert np.trapezoid(curve["load_kw"], curve["hours"]) == approx(
        1000 * run_.load_mwh.sum(), 0.01
    )
    assert any(w.startswith("demand.peak_cooling_kw") for w in result.summary["warnings"])


def test_a_store_carries_the_night_into_the_day():
    """Twelve hours at 2,000 kW and twelve at none: half the unit will do, with a store."""
    table = pd.DataFrame({"heat_kw": 2000 * REACHES * (TIMES.hour < 12), "cooling_kw": 0})
    study = NEAR | design(chp_kw_thermal=1000) | {"demand": {"table": {"path": table}}}
    for hours, boiler_mwh in ((12, 0), (3, 9 * 365)):
        store = {"capacity_hours": hours, "capital_cost_per_kwh": 5, "loss_share_per_day": 0}
        result = run(study | {"heat_store": store})
        assert result.tables["dispatch"]["boiler_heat_mwh"].sum() == approx(boiler_mwh, abs=5)
        assert result.summary["present_costs"]["heat_store"] == approx(5000 * hours)


DAILY = pd.DataFrame(
    {
        "date": TIMES[::24],
        "temperature_c": CELSIUS.reshape(-1, 24).mean(axis=1),
        "range": np.ptp(CELSIUS.reshape(-1, 24), axis=1),
    }
)


@pytest.mark.slow
def test_daily_weather_says_why_it_differs_and_agrees_once_its_range_is_given():
    forms = by_hours(CELSIUS), by_weather(DAILY), by_weather(DAILY, daily_range_k="range")
    hourly, daily, restored = (run(NEAR | form | design()).summary for form in forms)
    assert daily["npv"] != approx(hourly["npv"], rel=0.05)
    assert restored["npv"] == approx(hourly["npv"], rel=0.03)
    said = ["daily_range_k" in " ".join(one["warnings"]) for one in (hourly, daily, restored)]
    assert said == [False, True, False]


@pytest.mark.parametrize(
    "season", [{"cooling_months": [5, 6, 7]}, {"heating_months": [*range(8, 13), 1, 2, 3, 4]}]
)
def test_two_pipes_sell_no_heat_in_the_cooling_season(season):
    weather = pd.DataFrame({"month": range(1, 13), "temperature_c": [5] * 6 + [30, 30] + [5] * 4})
    study = by_weather(weather, **{"cooling_months": None} | season)
    demand, _ = demand_of(study)
    assert list(np.flatnonzero(demand.cooling_mwh) + 1) == [7]
    sold = [1, 2, 3, 4, 9, 10, 11, 12]
    assert list(np.flatnonzero(demand.heat_mwh) + 1) == sold
    assert (demand.heat_mwh.sum(), demand.cooling_mwh.sum()) == approx((10_700, 5400))


def hourly_table(form):
    kw = pd.DataFrame({"heat_kw": HEAT_KW, "cooling_kw": COOLING_KW})
    mwh = pd.DataFrame({"heat_mwh": HEAT_KW / 1000, "cooling_mwh": COOLING_KW / 1000})
    if form == "no dates":
        return kw.assign(time=range(8760))
    if form == "months":
        return mwh.assign(month=MONTH + 1)
    if form == "quarter hours":
        times = pd.date_range("2023-01-01", periods=4 * 8760, freq="15min")
        return (mwh.loc[mwh.index.repeat(4)] / 4).assign(time=times)
    if form == "two years":
        return pd.concat([mwh.assign(date=TIMES - pd.DateOffset(years=n)) for n in (0, 1)])
    table = mwh.assign(date=TIMES.strftime(form))
    return table.sample(frac=1, random_state=0) if "%M" in form else table


FORMS = ["%d-%b-%y %H:%M", "%m/%d/%y %I:%M %p", "%y-%m-%d %H:%M:%S", "%Y-%m-%d", "no dates"]
FORMS += [
    pytest.param(form, marks=pytest.mark.slow) for form in ("months", "quarter hours", "two years")
]


@pytest.mark.parametrize("form", FORMS)
def test_an_hourly_table_in_any_form_gives_the_same_loads(form):
    demand, warnings = demand_of({"demand": {"table": {"path": hourly_table(form)}}})
    per_hour = round(1 / demand.timeline.step_hours)
    assert np.allclose(demand.heat_kw[::per_hour][:8760], HEAT_KW)
    assert (demand.heat_mwh.sum(), demand.cooling_mwh.sum()) == approx((10_700, 5400))
    assert demand.peak_cooling_kw == approx(np.percentile(COOLING_KW, 99), rel=0.002)
    assert warnings == []


def test_missing_rows_are_named_and_stood_in_for():
    table = pd.DataFrame({"date": TIMES, "heat_mwh": 1.0, "cooling_mwh": 0}).drop(range(800, 1000))
    demand, (warning,) = demand_of({"demand": {"table": {"path": table}}, "chillers": None})
    assert "lacks rows in February." in warning
    assert demand.heat_mwh.sum() == approx(8760)


def test_a_typical_day_of_each_month_is_warned_of_until_it_has_times():
    table = pd.DataFrame({"month": np.arange(1, 13).repeat(24), "heat_mwh": 1.0, "cooling_mwh": 0})
    _, warnings = demand_of({"demand": {"table": {"path": table}}, "chillers": None})
    assert "read as 24 days" in warnings[0]
    timed = table.drop(columns="month").assign(date=TIMES[TIMES.day == 15])
    demand, _ = demand_of({"demand": {"table": {"path": timed}}, "chillers": None})
    assert demand.heat_mwh.sum() == approx(8760)


def test_on_four_pipes_loads_that_coincide_add_up_in_the_peak():
    days = pd.DataFrame({"date": TIMES[::24], "heat_kw": 100, "cooling_kw": 70})
    days.loc[::10, ["heat_kw", "cooling_kw"]] = 1000, 700
    study = {"demand": {"table": {"path": days}}, "pipeline.pipes": 4}
    assert run(NEAR | study | design(chp_kw_thermal=0)).summary["boiler_kw"] == approx(
        2000 / REACHES
    )


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"date": TIMES[::24].repeat(2)}, "2 rows a day, and no times"),
        ({"date": TIMES[::6].repeat(2)}, "repeats an earlier date, as 1,460 rows do"),
        ({"date": TIMES[:2000]}, "no reading for April"),
        ({"hour": range(100)}, "no column of months or dates"),
    ],
)
def test_rows_of_uncertain_length_are_refused(columns, words):
    table = pd.DataFrame(columns).assign(heat_mwh=lambda rows: rows.index + 1.0)
    with pytest.raises(geoplan.InputError, match=words):
        demand_of({"demand": {"table": {"path": table}}})


def test_an_epw_file_cannot_be_one_of_a_list(tmp_path):
    paths = [write_epw(tmp_path / f"{name}.epw", CELSIUS) for name in "ab"]
    with pytest.raises(geoplan.InputError, match="Give that file alone"):
        demand_of(by_weather(paths))


def test_options_that_cannot_act_are_named():
    study = NEAR | STORE | {"chp.outage_months": ["May"]}
    warnings = " ".join(geoplan.check(geoplan.load(EXAMPLE, study))["warnings"])
    assert (
        "does not show at monthly means" in warnings and "outage_months has no effect" in warnings
    )

"""Demand, weather, and what bad keys are told."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.trigen.inputs.demand import read_demand
from tests.trigen.helpers import EXAMPLE, design, parcels, run

NEAR = parcels((4, 0, 20_000))
HOURS = pd.date_range("2023-01-01", periods=8760, freq="h")
# 10 degrees below the heating base in January, 5 in April; 6 above the cooling base in July.
CELSIUS = np.select([HOURS.month == 1, HOURS.month == 4, HOURS.month == 7], [8, 13, 30], 20.0)


def demand_of(overrides):
    monitor = Monitor()
    return read_demand(geoplan.load(EXAMPLE, overrides), monitor), monitor.warnings


def weather(path, **keys):
    totals = {"heat_mwh_per_year": 4600, "cooling_mwh_per_year": 744}
    return {"demand": {**totals, "weather": {"path": path, **keys}}}


def table(**columns):
    frame = pd.DataFrame({"month": range(1, 13), "heat_mwh": 100, "cooling_mwh": 0} | columns)
    return {"demand": {"table": {"path": frame}}}


def write_epw(path, celsius):
    rows = [
        f"2023,{t.month},{t.day},{t.hour + 1},0,?,{c},0"
        for t, c in zip(HOURS, celsius, strict=True)
    ]
    path.write_text("\n".join(["LOCATION,Λάρισα", *["HEADER"] * 7, *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize("form", ["epw", "%Y-%m-%dT%H:%M", "%d/%m/%Y", "%m/%d/%Y", "%b"])
def test_totals_are_spread_by_degree_days(form, tmp_path):
    if form == "epw":
        path = write_epw(tmp_path / "town.EPW", CELSIUS)
    else:
        path, column = tmp_path / "town.csv", "month" if form == "%b" else "date"
        days = pd.DataFrame({column: HOURS.strftime(form), "temperature_c": CELSIUS})[::24]
        days.to_csv(path, index=False)
    demand, warnings = demand_of(weather(path))
    assert demand.heat_mwh == approx([3100, 0, 0, 1500, *[0] * 8])
    assert demand.cooling_mwh[6] == approx(744)
    assert (demand.peak_heat_kw, demand.peak_cooling_kw) == approx((3100 / 0.744, 1000))
    assert ["daily means" in warning for warning in warnings] == [True] * (form != "epw")


@pytest.mark.parametrize("missing", [99.9, 999, 9999])
def test_the_peak_ignores_the_rarest_hours_and_missing_ones(missing, tmp_path):
    celsius = CELSIUS.copy()
    celsius[:200], celsius[:5], celsius[-1] = -2, -30, missing
    demand, (warning,) = demand_of(weather(write_epw(tmp_path / "town.epw", celsius)))
    degree_hours = 5 * 48 + 195 * 20 + 544 * 10 + 720 * 5
    assert demand.peak_heat_kw == approx(4_600_000 * 20 / degree_hours)
    assert "1 temperatures as missing" in warning


def test_weather_that_overlaps_is_named_and_parted(tmp_path):
    celsius = np.where((HOURS.month == 4) & (HOURS.hour == 14), 25, CELSIUS)
    overrides = weather(write_epw(tmp_path / "town.epw", celsius))
    demand, (warning,) = demand_of(overrides)
    assert "overlap in April" in warning
    assert (demand.cooling_mwh[3], demand.cooling_mwh.sum()) == approx((0, 744))
    demand, warnings = demand_of(overrides | {"demand.weather.cooling_months": [4, "July"]})
    assert (demand.heat_mwh[3], demand.heat_mwh.sum(), warnings) == (0, approx(4600), [])
    demand, _ = demand_of(overrides | {"pipeline.pipes": 4})
    assert demand.heat_mwh[3] > 0 and demand.cooling_mwh[3] > 0


def test_four_pipes_carry_both_and_cost_two_pairs():
    both = NEAR | design(chp_kw_thermal=0, tonnes={"cotton_stalks": 900}) | table(cooling_mwh=70)
    flat = {"pipeline.pipes": 4, "pipeline.capital_cost_per_m_per_mm": 0}
    result = run(both | flat)
    assert result.summary["boiler_kw"] == approx(200 / 0.672 / 0.95 / 0.99**3)
    price = 3000 * 2 * 120 + 500 * (800 + 2 * 10 * 100)
    assert result.layers["pipeline"]["investment_cost"][0] == approx(0.6 * price)


def test_rows_in_any_order_and_a_missing_peak_is_a_warning():
    demand, warnings = demand_of(table(month=range(12, 0, -1), heat_mwh=range(12, 0, -1)))
    assert list(demand.heat_mwh) == approx(list(range(1, 13)))
    assert "give demand.peak_heat_kw" in warnings[0]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (table(cooling_mwh=[0] * 4 + [9, 9] + [0] * 6), "overlap in May, June, and a two-pipe"),
        (table(month=[1, *range(1, 12)]), "(?s)no row for December.*repeats January"),
        (table(heat_mwh=0), "holds no demand"),
        ({"demand.peak_heat_kw": 4.2}, "below the mean load of January. Give at least 3,091 kW"),
        ({"demand.heat_mwh_per_year": 5}, "Remove the yearly totals"),
        ({"chillers": None}, "chillers: the customers take cooling"),
        ({"prices.cooling_per_kwh": None}, "cooling_per_kwh: the customers take cooling"),
        ({"transport.matrix": "demand.csv"}, "cannot serve a site that is free"),
        ({"transport.matrix_unit": "m"}, "cannot serve a site that is free"),
        ({"chp.outage_hours_per_year": 700, "chp.outage_months": "Feb"}, "only 672 hours"),
        ({"warehouse.loss_share_per_month": 2}, "Write 0.02 for 2%"),
        ({"transport.ring_km": 0.01}, "4,000 rings"),
        ({"customers.crs": None}, "Give longitude and latitude, or x, y and crs"),
        ({"customers.crs": "EPSG:0"}, "not a known coordinate system"),
        ({"customers.x": 333, "customers.y": 4382}, "km from the nearest parcel"),
        ({"grid.longitude": 39.6, "grid.latitude": 22.1}, "grid: lies .* km from the customers"),
        ({"feedstocks.cotton_stalks.harvest_months": "Oct-Nov"}, "List each one"),
        ({"feedstocks.cotton_stalks.dry_hhv_mj_per_kg": None}, "heating value is missing"),
        ({"chp.total_efficiency": 0.2}, "makes no heat"),
        (design(tonnes={"coton_stalks": 1}), "Use 'cotton_stalks'"),
        ({"design": {"tonnes": {"cotton_stalks": 1}}}, "not whole"),
        ({"design": {"opening_stock_m3": 100}}, "add tonnes"),
        (weather(pd.DataFrame({"month": range(1, 7), "temperature_c": 5})), "for July, August"),
        (weather(pd.DataFrame({"month": range(1, 13), "temperature_c": 5})), "no cooling degree"),
        (weather(pd.DataFrame({"month": range(1, 13), "temperature_c": 280})), "too large"),
        (weather(pd.DataFrame({"date": ["noon"], "temperature_c": 5})), "'noon' is not a date"),
    ],
)
def test_bad_input_is_named(overrides, words):
    with pytest.raises(geoplan.InputError, match=words):
        geoplan.check(geoplan.load(EXAMPLE, NEAR | overrides))


def test_faults_in_several_files_come_together():
    with pytest.raises(geoplan.InputError) as caught:
        geoplan.check(geoplan.load(EXAMPLE, table(heat_mwh=-1) | parcels((4, 0, -5))))
    assert "heat_mwh" in str(caught.value) and "tonnes" in str(caught.value)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"transport.route": "fastest"}, "these keys have no effect: route"),
        ({"transport.truck": None}, "Haulage costs nothing"),
        ({"feedstocks.cotton_stalks.availability": 0.5}, "applies only to supply given as an area"),
        (design() | {"search.generations": 5}, "[search] has no effect"),
    ],
)
def test_a_key_with_no_effect_is_named(overrides, words):
    assert words in " ".join(geoplan.check(geoplan.load(EXAMPLE, NEAR | overrides))["warnings"])


def test_there_is_no_model_to_customise():
    with pytest.raises(geoplan.InputError, match="no Pyomo model"):
        geoplan.run(geoplan.load(EXAMPLE, NEAR), customise=print)

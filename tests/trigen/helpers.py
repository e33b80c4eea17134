"""Studies for the tests and the benchmark, all variations on the bundled example."""

import copy
import tomllib
from functools import reduce
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
from pyproj import Geod, Transformer

import geoplan
from tests.trigen.exhaustive import Reference
from tests.trigen.hour_by_hour import DAYS, MONTH, loads_kw

EXAMPLE = Path(__file__).parents[2] / "examples" / "thessaly"
KEYS = tomllib.loads((EXAMPLE / "study.toml").read_text(encoding="utf-8"))
CROPS = list(KEYS["feedstocks"])
GEOD = Geod(ellps="WGS84")
TO_DEGREES = Transformer.from_crs(2100, 4326, always_xy=True)
TOWN = TO_DEGREES.transform(333_000, 4_382_000)
QUICK = {"search.population": 30, "search.generations": 8, "search.surface_cells": 3}
ALL_OPTIONS = {
    "boiler.standby_share": 0.8,
    "chp.min_load_share": 0.3,
    "chp.outage_hours_per_year": 500,
    "chp.outage_months": ["Apr", "Oct"],
    "heat_store": {
        "capacity_hours": 8,
        "capital_cost_per_kwh": 8,
        "upkeep_share_per_year": 0.01,
        "subsidy_share": 0.4,
    },
    "warehouse.loss_share_per_month": 0.01,
}
TIMES = pd.date_range("2023-01-01", periods=8760, freq="h")
PAPER_DESIGN = {
    "x": 331_600,
    "y": 4_380_400,
    "crs": "EPSG:2100",
    "chp_kw_electric": 1697,
    "boiler_kw": 1144,
    "tonnes": dict(zip(CROPS, [139, 0, 6038, 1481, 1969], strict=True)),
}


def run(overrides=None):
    return geoplan.run(geoplan.load(EXAMPLE, overrides))


def place(east_km, north_km):
    """The longitude and latitude of a point so far from the town."""
    azimuth, metres = np.degrees(np.arctan2(east_km, north_km)), 1000 * np.hypot(east_km, north_km)
    return GEOD.fwd(*TOWN, azimuth, metres)[:2]


def design(east_km=3.0, north_km=0.0, **keys):
    """Overrides that appraise a design. As it stands, it keeps every rule."""
    longitude, latitude = place(east_km, north_km)
    whole = {"chp_kw_thermal": 3000, "tonnes": {"cotton_stalks": 9840}, **keys}
    return {"design": {"longitude": longitude, "latitude": latitude, **whole}}


def parcels(*rows):
    """Overrides for a supply of cotton stalks alone, from (east_km, north_km, tonnes[, price])."""
    table = pd.DataFrame(
        [(*place(*row[:2]), row[2], row[3] if len(row) > 3 else 10) for row in rows],
        columns=["longitude", "latitude", "tonnes", "price"],
    )
    cotton = KEYS["feedstocks"]["cotton_stalks"] | {"availability": 1}
    return {
        "feedstocks": {"cotton_stalks": cotton},
        "supply": {"path": table, "tonnes": "tonnes", "price_per_t": "price"},
    }


def layer(*shapes):
    return gpd.GeoDataFrame(geometry=list(shapes), crs=4326)


def reference_for(keys=KEYS, hectares=None, hourly=None):
    """The reference for a study shaped like the example, and a table shaped like its parcels.

    `hourly` is the heat and cooling of each hour, in place of the example's demand and peaks.
    """
    table = pd.read_csv(EXAMPLE / "parcels.csv") if hectares is None else hectares
    points = np.column_stack(TO_DEGREES.transform(table["x"], table["y"]))
    tonnes = np.column_stack(
        [
            table[keys["supply"]["hectares"][name]] * crop["yield_t_per_ha"] * crop["availability"]
            for name, crop in keys["feedstocks"].items()
        ]
    )
    if hourly is not None:
        return Reference(keys | {"demand": {}}, points, tonnes, *hourly)
    mwh = pd.read_csv(EXAMPLE / "demand.csv")[["heat_mwh", "cooling_mwh"]].to_numpy().T
    return Reference(keys, points, tonnes, *(mwh / DAYS / 0.024)[:, MONTH])


def keys_with(overrides, keys=KEYS):
    keys = copy.deepcopy(keys)
    for dotted, value in overrides.items():
        *tables, key = dotted.split(".")
        reduce(dict.get, tables, keys)[key] = value
    return keys


def made_up_celsius(seed=0):
    """A warm year with seasons, spells of a few days, and a daily swing that is wider in summer."""
    hour, random = np.arange(8760), np.random.default_rng(seed)
    season = -np.cos(2 * np.pi * (hour - 400) / 8760)
    spells = np.interp(hour, hour[::96], random.normal(0, 2.5, 92))
    return 16 + 11 * season + spells + (5 + 1.5 * season) * np.cos(2 * np.pi * (hour - 15) / 24)


def by_weather(path, **keys):
    """Overrides that spread the example's yearly demand over a year's weather."""
    weather = {"path": path, "cooling_months": [5, 6, 7, 8, 9], **keys}
    return {
        "demand": {"heat_mwh_per_year": 10_700, "cooling_mwh_per_year": 5400, "weather": weather}
    }


def by_hours(celsius):
    return by_weather(pd.DataFrame({"date": TIMES, "temperature_c": celsius}))


def larissa(reference):
    return by_weather(next((reference / "data" / "thessaly").glob("*.epw")))


def larissa_loads(reference):
    path = larissa(reference)["demand"]["weather"]["path"]
    return loads_kw(np.loadtxt(path, delimiter=",", skiprows=8, usecols=6, encoding="latin-1"))


def municipalities(reference):
    """Overrides for the real municipalities, roads and weather. The crop shares are assumed."""
    folder = reference / "data" / "thessaly"
    shares = dict(zip(CROPS, [0.10, 0.02, 0.10, 0.003, 0.002], strict=True))
    return {
        "supply": {"path": folder / "municipalities.geojson", "area_share": shares},
        "transport.roads": folder / "GRC_routes.geojson",
        "demand": {
            "heat_mwh_per_year": 10_700,
            "cooling_mwh_per_year": 3000,
            "weather": {"path": next(folder.glob("*.epw"))},
        },
    }


def gujarat(reference):
    """Overrides for the real residue cells, around an assumed town that wants mostly cooling."""
    cooling = [100, 200, 500, 800, 1000, 900, 600, 500, 600, 600, 300, 100]
    demand = pd.DataFrame({"month": range(1, 13), "heat_mwh": 300, "cooling_mwh": cooling})
    residue = {
        "lhv_mj_per_kg": 14,
        "density_t_per_m3": 0.2,
        "price_per_t": 15,
        "harvest_months": ["Oct", "Nov", "Mar", "Apr"],
    }
    return {
        "customers": {"longitude": 70.8, "latitude": 22.0, "count": 200},
        "feedstocks": {"residue": residue},
        "supply": {"path": reference / "data/gujarat/Biomass_History.csv", "tonnes": "2017"},
        "demand": {"table": {"path": demand}, "peak_heat_kw": 600, "peak_cooling_kw": 1800},
        "pipeline.pipes": 4,
    }


def rugged(seed):
    """Keys and parcels for a hard case: a few large parcels, and cheap pipes that free the site."""
    random, keys = np.random.default_rng(seed), copy.deepcopy(KEYS)
    number = random.integers(15, 60)
    table = pd.DataFrame(random.uniform(-40_000, 40_000, (number, 2)), columns=["x", "y"])
    table += [333_000, 4_382_000]
    for column in keys["supply"]["hectares"].values():
        table[column] = random.exponential(8000 / number, number) * (random.random(number) < 0.4)
    cheapness = random.choice([0.02, 0.1, 0.3])
    for key in ("capital_cost_per_m", "capital_cost_per_m_per_mm", "pressure_drop_kpa_per_km"):
        keys["pipeline"][key] *= cheapness
    keys["grid"]["capital_cost_per_km"] *= cheapness
    keys["transport"]["truck"]["cost_per_km"] = random.uniform(0.5, 4)
    keys["prices"]["electricity_per_kwh"] = random.uniform(0.05, 0.11)
    keys["warehouse"]["capital_cost_per_m2"] = random.uniform(50, 500)
    keys["loaders"]["m3_per_hour"] = random.uniform(15, 60)
    return keys, table


def overrides_for(keys, table):
    return {name: keys[name] for name in keys if name != "demand"} | {"supply.path": table}

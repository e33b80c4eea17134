import geopandas as gpd
import shapely

from geoplan.core.monitor import Monitor
from geoplan.sweeps import job, sweep, sweeping

STUDY = """
kind = "network"
name = "Valley"
hours_per_year = 6000
finance = { discount_rate = 0.1, lifetime_years = 20 }
feedstocks.straw = { lhv_mj_per_kg = 14.4, price_per_t = 20 }
supply = { path = "farms.shp", id = "farm", tonnes = "straw_t" }
sites = { path = "sites", id = "site" }
markets = { path = "towns.csv", id = "town", min_mw = 4 }
transport = { roads = "roads.geojson", cost_per_t_km = 0.2 }
[plants.boiler.small]
capacity_mw = 10
efficiency = 0.25
capital_cost = 1e7
operating_cost_per_year = 1e5
"""


def write_valley(folder):
    """A small network study whose inputs are a Shapefile, a folder, a table and roads."""
    (folder / "sites").mkdir(parents=True)
    farms = {"farm": ["A", "B"], "straw_t": [20_000, 30_000]}
    points = gpd.points_from_xy([22.0, 22.4], [39.5, 39.51], crs=4326)
    gpd.GeoDataFrame(farms, geometry=points).to_crs(2100).to_file(folder / "farms.shp")
    road = shapely.LineString([(22.0, 39.5), (22.2, 39.55), (22.4, 39.5)])
    gpd.GeoDataFrame(geometry=[road], crs=4326).to_file(folder / "roads.geojson")
    (folder / "sites" / "sites.csv").write_text("site,lat,lon\nWest,39.52,22.1\nEast,39.52,22.3\n")
    (folder / "towns.csv").write_text("town,lat,lon\nTown,39.55,22.2\n")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def run_sweep(study, *vary, **options):
    defaults = {"settings": {}, "out": None, "workers": None, "scheduler": None}
    return sweep(study, list(vary), **{**defaults, "monitor": Monitor(), **options})


class After(Monitor):
    """Does something when so many runs are done."""

    def __init__(self, runs, action):
        super().__init__()
        self.moment, self.action = f"{runs} of ", action

    def progress(self, detail):
        if detail.startswith(self.moment):
            self.action()


def run_in_this_process(monkeypatch):
    """Gives the list of the studies that sweeps then solve."""
    studies = []

    def run_here(jobs, workers, pool):
        for i, one in enumerate(jobs):
            studies.append(one.study)
            yield i, job.perform(one)

    monkeypatch.setattr(sweeping, "run_here", run_here)
    return studies


ONE_PLANT = """
kind = "network"
name = "One plant"
currency = "EUR"
hours_per_year = 7500
finance = { discount_rate = 0.08, lifetime_years = 20, grant_share = 0.1 }
feedstocks.straw = { lhv_mj_per_kg = 14.4, price_per_t = 40, co2_kg_per_t = 20 }
supply = { path = "place.csv", id = "id", tonnes = 60_000 }
sites = { path = "place.csv", id = "id", fixed_cost_per_year = 50_000 }
markets = { path = "place.csv", id = "id", price_per_mwh = 110, avoided_co2_kg_per_mwh = 400 }
transport.cost_per_t = 5
carbon.price_per_t = 10
[products.heat]
unit = "MWh"
markets = { path = "place.csv", id = "id", max_per_year = 40_000, price_per_unit = 25 }
[plants.boiler.standard]
capacity_mw = 8
efficiency = 0.25
makes_per_mwh = { heat = 0.3 }
capital_cost = 30_000_000
operating_cost_per_year = 1_100_000
[scenarios.auction]
description = "Power is sold at auction."
set = { "markets.price_per_mwh" = 95 }
[scenarios.no_support]
set = { "markets.price_per_mwh" = 70, finance.grant_share = 0 }
"""


def write_one_plant(folder, more=""):
    """One plant that sells 60,000 MWh a year, with everything at one place."""
    folder.mkdir(exist_ok=True)
    (folder / "place.csv").write_text("id,longitude,latitude\nmill,21.5,45.5\n")
    (folder / "study.toml").write_text(ONE_PLANT + more, encoding="utf-8")
    return folder / "study.toml"

import geoplan
from geoplan.study.examples import examples

EXAMPLE = examples()["iskandar-mix"] / "study.toml"

# A kWh price of 0.1 makes a MW's bills 876,000 a year, and capital is paid back in ten equal parts.
SMALL = {
    "kind": "mix",
    "demand_mw": 100,
    "finance": {"discount_rate": 0, "lifetime_years": 10},
    "policy": {"baseline_co2_kt": 500, "average_tariff_per_kwh": 0.1},
    "curve": {"points": 0},
    "standing": {"old": {"technology": "gas", "capacity_mw": 100}},
    "technologies": {
        "gas": {
            "capital_cost_per_mw": 1e6,
            "fuel_cost_per_mw_year": 200_000,
            "co2_kt_per_mw_year": 5,
        },
        "wood": {"renewable": True, "capital_cost_per_mw": 9e6, "tariff": "green"},
    },
    "tariffs": {"green": {"bands": {"only": {"min_mw": 8, "max_mw": 10, "rate_per_kwh": 0.11}}}},
}


def iskandar(overrides=None):
    return geoplan.run(geoplan.load(EXAMPLE, {"curve.points": 0, **(overrides or {})}))


def small(overrides=None, **options):
    return geoplan.run(geoplan.load(SMALL, overrides), **options)


def new_plants(result):
    return result.tables["plants"].query("state == 'new'")

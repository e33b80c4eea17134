"""Studies for the CHP tests."""

import geoplan
from geoplan.study.examples import examples


def example(name, **overrides):
    """A bundled study. Two underscores in a keyword stand for the dot of a key."""
    return geoplan.load(examples()[name], _dotted(overrides))


def steam_plant(**overrides):
    """1,000 kg/h of chips hold 4,000 kW, which give 3,200 kW of steam and 800 kW of power."""
    keys = {
        "kind": "chp",
        "method": "profit",
        "demands_kw": [400],
        "hours_per_year": 5000,
        "feedstocks": {"chips": {"available": 1000, "lhv_mj_per_kg": 14.4}},
        "energies": {"power": {"tariff_per_kwh": 0.1}},
        "units": {
            "boiler": {
                "inputs": ["chips"],
                "outputs": {"steam": 3.2},
                "operating_cost_per_year": 10_000,
                "reliability": 0.9,
            },
            "turbine": {
                "inputs": ["steam"],
                "outputs": {"power": 0.25},
                "operating_cost_per_capacity_year": 20,
                "reliability": 0.8,
            },
        },
    }
    return geoplan.load(keys, _dotted(overrides))


def _dotted(overrides):
    return {key.replace("__", "."): value for key, value in overrides.items()}

"""Small studies of each kind, and the solvers that the tests need."""

import os
import shutil

import pytest

import geoplan
from tests.chp.helpers import example, steam_plant
from tests.mix.helpers import SMALL
from tests.network.helpers import equator_study


def small_study(kind, overrides=None):
    if kind == "chp":
        return geoplan.load(steam_plant(), overrides)
    if kind == "mix":
        return geoplan.load(SMALL, {"policy.co2_reduction": 0.25} | (overrides or {}))
    return geoplan.load(equator_study(), overrides)


def palm_chp(method="profit", **overrides):
    keys = {"demands_kw": [1500], "regret": None} if method == "profit" else {}
    if method == "regret":
        keys = {"demands_kw": [1000, 2000], "regret__tariff_sensitivity": []}
    if method == "fuzzy":
        first = example("palm-chp-fuzzy").demands_kw[:1]
        return example("palm-chp-fuzzy", demands_kw=first, reliability__front_points=0, **overrides)
    return example("palm-chp", method=method, bands_kw=None, **keys | overrides)


def program(solver):
    """The path of a solver's program. The test is skipped without it, except in CI."""
    if (path := shutil.which({"glpk": "glpsol"}.get(solver, solver))) is None:
        assert solver == "scip" or not os.environ.get("GEOPLAN_REQUIRE_TOOLS"), f"install {solver}"
        pytest.skip(f"{solver} is not installed")
    return path

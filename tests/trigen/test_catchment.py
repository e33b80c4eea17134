"""The supply curves that the search works with agree with the parcel-by-parcel appraisal."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.distance import cdist

import geoplan
from geoplan.trigen.formulation.catchment import Catchment, haul_costs
from tests.trigen.helpers import EXAMPLE


@pytest.mark.parametrize("has_roads", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_curve_costs_what_its_parcels_cost(seed, has_roads):
    random = np.random.default_rng(seed)
    study = geoplan.load(EXAMPLE, {"transport.max_km": 45, "transport.radius_km": 38})
    points = random.uniform(-50, 50, (300, 2))
    tonnes = random.exponential(100, (300, 5)) * (random.random((300, 5)) < [1, 0.5, 0.5, 0.1, 0])
    prices = np.where([True, False, True, False, True], random.uniform(5, 40, (300, 5)), 12.0)

    def street_grid(places):
        km = cdist(places, points, "cityblock")
        km[:, ::10] = np.inf
        return km, km / 40

    catchment = Catchment(study, points, tonnes, prices, street_grid if has_roads else None)
    places, wanted_t = random.uniform(-10, 10, (6, 2)), random.uniform(0, 9000, (6, 5))
    costs = catchment.curves(places, wanted_t.max(axis=0)).cost(wanted_t)
    for place, wanted, cost in zip(places, wanted_t, costs, strict=True):
        hauls = catchment.hauls(place)
        taken = catchment.collect(hauls, wanted)
        used = taken > 0
        per_t = prices + haul_costs(study, hauls.km, hauls.hours)
        assert cost.sum() == approx(taken[used] @ per_t[used])
        assert (taken <= tonnes + 1e-9).all()
        assert hauls.km[used.any(axis=1)].max() <= 45
        assert hauls.straight_km[used.any(axis=1)].max() <= 38

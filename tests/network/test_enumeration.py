"""Plans against the enumeration of all designs, and the narrowed search against the whole model."""

import math

import numpy as np
import pytest

import geoplan
from geoplan.network import operation, search
from tests.network.helpers import enumerate_costs, random_study, solve


@pytest.fixture
def both_ways(monkeypatch):
    """Summaries from the whole model and from the narrowed search; None where infeasible."""

    def run(study, small_arcs=(math.inf, 0), **overrides):
        for arcs in small_arcs:
            monkeypatch.setattr(search, "SMALL_ARCS", arcs)
            monkeypatch.setattr(operation, "_FEW_ARCS", arcs)
            try:
                yield solve(study, **overrides).summary
            except geoplan.InfeasibleError:
                yield None

    return run


SMALL = {
    "plants": {"sites": 2},
    "receiving": {"power": False, "sites": 5},
    "depots and plants": {"sites": 2, "depots": 2, "supply": 4},
    "depots and receiving": {"power": False, "depots": 3},
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", SMALL)
def test_least_cost_equals_enumeration(shape, seed, both_ways):
    study = random_study(seed, **SMALL[shape])
    best = enumerate_costs(study).min()
    for summary in both_ways(study):
        if math.isinf(best):
            assert summary is None
        else:
            assert summary["status"] == "optimal"
            assert summary["total_cost"] == pytest.approx(best, rel=1e-7)
            assert summary["bound"] <= best * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", ["plants", "depots and receiving"])
def test_futures_equal_enumeration(shape, seed, both_ways):
    study = random_study(seed, futures="regret", **SMALL[shape])
    costs = enumerate_costs(study)
    if not np.isfinite(costs).all(axis=1).any():
        assert list(both_ways(study)) == [None, None]
        return
    best = costs.min(axis=0)
    for summary in both_ways(study):
        assert summary["max_regret"] == pytest.approx((costs - best).max(axis=1).min(), abs=0.5)
        assert [f["best_cost"] for f in summary["futures"].values()] == pytest.approx(best)
    for summary in both_ways(study, decision="expected"):
        assert summary["total_cost"] == pytest.approx((costs @ [0.3, 0.5, 0.2]).min())


LARGER = {
    "plants": {"supply": 14, "sites": 8},
    "receiving": {"power": False, "supply": 25, "sites": 14},
    "depots and plants": {"supply": 10, "sites": 4, "depots": 5},
    "depots and receiving": {"power": False, "supply": 16, "sites": 6, "depots": 8},
}


@pytest.mark.parametrize("seed", range(10, 13))
@pytest.mark.parametrize("shape", LARGER)
def test_an_early_stop_still_has_a_true_bound(shape, seed, both_ways):
    study = random_study(seed, **LARGER[shape])
    (whole,) = both_ways(study, [math.inf])
    (narrowed,) = both_ways(study, [0], solver__gap=0.02)
    assert (whole is None) == (narrowed is None)
    if whole:
        assert narrowed["bound"] <= whole["total_cost"] * (1 + 1e-7)
        assert narrowed["total_cost"] * (1 - 0.02 - 1e-7) <= narrowed["bound"]

"""Costs and bounds against the enumeration of all designs, on random mixes of every feature."""

import math

import numpy as np
import pytest

from tests.network.helpers import FEATURES, chain_study, objective, outcome, searching, seeds
from tests.network.oracle import Oracle


def check(study):
    oracle = Oracle(study)
    values = oracle.values()
    best = values.min()
    for way in ("plain", "forced"):
        with searching(way):
            result = outcome(study)
        assert (result is None) == math.isinf(best), way
        if result is None:
            continue
        (value, size), summary = objective(study, result), result.summary
        assert summary["status"] == "optimal", way
        assert value == pytest.approx(best, abs=1e-6 * size), way
        assert summary["bound"] == pytest.approx(best, abs=1e-6 * size), way
        own = [future["best_cost"] for future in summary.get("futures", {}).values()]
        assert not own or own == pytest.approx(oracle.costs.min(axis=0), abs=1e-6 * size), way
        for site, extra in result.tables["sites"][["id", "least_extra_cost"]].to_numpy():
            if site in oracle.fixed:
                forced = oracle.least_where(values, lambda d, site=site: site in d[-1].sites)
                assert np.nan_to_num(extra, nan=math.inf) <= forced - value + 1e-6 * size, way
    return best


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("seed", range(3))
def test_each_feature_alone(feature, seed):
    check(chain_study(seed, [feature]))


@pytest.mark.parametrize("seed", seeds([10, 14, 15, 16], range(17, 45)))
def test_a_mix_of_features(seed):
    check(chain_study(seed))


@pytest.mark.parametrize("seed", seeds(range(100, 102), range(102, 118)))
def test_sites_that_only_receive(seed):
    check(chain_study(seed, power=False, sites=4))


@pytest.mark.parametrize("seed", seeds([], range(2)))
def test_every_feature_at_once(seed):
    check(chain_study(seed, FEATURES))

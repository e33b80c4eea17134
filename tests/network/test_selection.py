"""The knapsack of the relaxation, and the rounding of capacities that it rests on."""

import itertools
import math

import numpy as np
import pytest

from geoplan.network.relaxation.selection import in_units, select


@pytest.mark.parametrize("seed", range(40))
def test_the_cheapest_selection_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    places, levels, need = 5, int(rng.integers(1, 4)), int(rng.integers(0, 25))
    value = rng.uniform(-2, 10, (places, levels))
    units = np.broadcast_to(rng.integers(0, 12, (places if seed % 2 else 1, levels)), value.shape)
    forced, max_open = rng.random(places) < 0.15, rng.choice([None, 2, 3])
    best = math.inf
    for pick in itertools.product([None, *range(levels)], repeat=places):
        opened = [(j, level) for j, level in enumerate(pick) if level is not None]
        allowed = len(opened) <= (max_open or places) and None not in np.array(pick)[forced]
        if allowed and sum(units[one] for one in opened) >= need:
            best = min(best, sum(value[one] for one in opened))
    assert select(value, units, need, forced, max_open).cost == pytest.approx(best)


@pytest.mark.parametrize("seed", range(40))
def test_rounding_never_rules_out_enough_capacity(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.5, 90, 6).round(seed % 5).clip(0.5)
    built = rng.integers(0, 30, 6)
    units, need = in_units(sizes, sizes, rng.uniform(0, 30, 6), float(built @ sizes), 400)
    assert built @ units >= need


@pytest.mark.parametrize(("size_mw", "demand_mw"), [(50, 2065), (47.3, 1589), (50, 4766)])
def test_one_plant_too_few_does_not_pass_for_enough(size_mw, demand_mw):
    sizes = np.array([size_mw, 76.9, 40, 30, 10, 5])
    units, need = in_units(sizes, sizes, np.array([30, 0, 0, 0, 0, 0]), demand_mw, 400)
    assert math.ceil(need / units[0]) == math.ceil(demand_mw / size_mw)

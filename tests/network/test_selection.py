"""The knapsack of the relaxation, and the rounding of capacities that it rests on."""

import itertools
import math

import numpy as np
import pytest

from geoplan.network.solve.lagrangian.knapsack import Knapsack, in_steps


@pytest.mark.parametrize("seed", range(60))
def test_the_cheapest_selection_and_its_bounds_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    kinds = [[0], [0, 0], [0, 0, 1], [0, 1, 2]][seed % 4]
    places = 3 if len(kinds) == 3 else 5
    place, technology = np.repeat(np.arange(places), len(kinds)), np.tile(kinds, places)
    value, place_value = rng.uniform(-4, 10, len(place)), rng.uniform(-1, 6, places)
    value[rng.random(len(place)) < 0.1] = np.inf
    capacity, wanted = rng.integers(0, 12, len(place)) * 1.0, int(rng.integers(0, 25))
    place_forced, max_open = rng.random(places) < 0.15, rng.choice([None, 1, 2, 3])
    forced = (np.arange(len(place)) == rng.integers(3 * len(place))) & np.isfinite(value)
    knapsack = Knapsack(place, technology, capacity, wanted, max_open)
    # Some capacity is needed, and each unit that the rest lacks has a price.
    missing = np.maximum(wanted - np.arange(knapsack.need + 1) * knapsack.step, 0)
    lacking = np.where(missing > wanted * rng.choice([0, 0.5]), np.inf, 0.8 * missing)

    def cost(chosen):
        opened = np.bincount(place[chosen], minlength=places) > 0
        twice = np.bincount((3 * place + technology)[chosen]).max(initial=0) > 1
        if twice or (forced > chosen).any() or (place_forced > opened).any():
            return math.inf
        steps = min(math.ceil(capacity[chosen].sum() / knapsack.step - 1e-9), knapsack.need)
        total = value[chosen].sum() + place_value[opened].sum() + lacking[steps]
        return total if opened.sum() <= (max_open or places) else math.inf

    choices = np.array([*itertools.product([False, True], repeat=len(place))])
    costs = np.array([*map(cost, choices)])
    selection = knapsack.select(place_value, value, place_forced, forced, lacking)
    assert selection.cost == pytest.approx(costs.min())
    if math.isinf(selection.cost):
        return
    assert cost(selection.chosen) == pytest.approx(selection.cost)
    with_each = np.where(choices.T, costs, np.inf).min(axis=1)
    assert (knapsack.cost_with(selection) <= with_each + 1e-9).all()
    for one in range(places):
        without = costs[~choices[:, place == one].any(axis=1)].min()
        assert knapsack.cost_without(selection, one) == pytest.approx(without)


@pytest.mark.parametrize("seed", range(40))
def test_rounding_never_rules_out_enough_capacity(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.5, 90, 6).round(seed % 5).clip(0.5)
    built = rng.integers(0, 30, 6)
    steps, need, step = in_steps(sizes, float(built @ sizes), 400)
    assert built @ steps >= need
    assert (steps * step >= np.minimum(sizes, built @ sizes) - 1e-6).all()


@pytest.mark.parametrize(("size_mw", "demand_mw"), [(50, 2065), (47.3, 1589), (50, 4766)])
def test_one_plant_too_few_does_not_pass_for_enough(size_mw, demand_mw):
    steps, need, _ = in_steps(np.array([size_mw, 76.9, 40, 30, 10, 5]), demand_mw, 2000)
    assert math.ceil(need / steps[0]) == math.ceil(demand_mw / size_mw)

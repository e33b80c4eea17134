"""The Lagrangian bound at any multipliers, against the cost of every design by enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.formulation.objective import Goal
from geoplan.network.inputs import read_inputs
from geoplan.network.plan import Design
from geoplan.network.search import cuts
from geoplan.network.search.decomposition import decompose
from geoplan.network.search.demands import find_demands
from geoplan.network.search.paths import with_paths
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.relaxation import priced, root_node, solved
from geoplan.network.solve.task import Task
from tests.network.helpers import FEATURES, chain_study, searching, seeds
from tests.network.oracle import Oracle


class Case:
    """A study as the decomposition sees it, beside the true mean cost of each design."""

    def __init__(self, study):
        loaded, self.oracle = geoplan.load(study), Oracle(study)
        self.problem = problem = read_inputs(loaded, Monitor()).problem
        self.solver = Solver(loaded.solver, Monitor())
        self.task = Task(problem, Goal(problem.periods.probability))
        with searching("forced"):
            self.parts = decompose(with_paths(self.task.program, self.solver))
        self.pricer = Pricer(self.parts, self.solver)
        self.works = np.isfinite(self.oracle.costs).all(axis=1)
        self.costs = np.where(self.works[:, None], self.oracle.costs, 0) @ self.oracle.probability
        self.rounding = 1e-6 * max(np.abs(self.costs).max(), 1)
        self.chosen = np.array([self._configurations(one) for one in self.oracle.designs])

    def values_of(self, stages):
        """One of the oracle's designs, as values of the design variables."""
        problem, given = self.problem, Design.given(self.problem)
        plants, options = problem.plants, [*problem.plants.options, ()]
        units = zip(plants.site, plants.option, strict=True)
        names = (
            problem.sites.ids,
            [(problem.sites.ids[j], *options[o]) for j, o in units],
            problem.depots.ids,
        )
        flags = (
            np.array([[name in stage[part] for name in names[part]] for stage in stages], bool)
            for part in range(3)
        )
        chosen = dict(zip(("sites", "plants", "depots"), flags, strict=True))
        return self.task.formulation.values_of(replace(given, **chosen) | given)

    def _configurations(self, stages):
        parts, values = self.parts, self.values_of(stages)
        signs = np.zeros(len(parts.facility))
        signs[: len(values)] = np.nan_to_num(1 - 2 * values) * parts.enumerated[: len(values)]
        distance = parts.design @ signs
        return distance == parts.least(distance)[parts.owner]

    def check(self, node):
        """No bound passes the cheapest design of which it speaks."""
        inside = self.works & ~(self.chosen & ~node.allowed).any(axis=1)
        costs = np.where(inside, self.costs, np.inf)
        assert node.bound <= costs.min() + self.rounding
        least = np.where(self.chosen, costs[:, None], np.inf).min(axis=0)
        assert (node.bound_with <= least + self.rounding)[node.allowed].all()

    def relaxed(self, node, rounds):
        for _ in range(rounds):
            node = priced(self.pricer, solved(self.pricer, node, 1000), margin=np.inf)
            self.check(node)
        return node

    def check_the_relaxation(self, rng):
        """On the way to the best multipliers, around them, and with cuts. Gives the root."""
        root = self.relaxed(priced(self.pricer, root_node(self.pricer)), 10)
        for spread in (0.01, 0.2, 1):
            duals = root.iterate.duals * (1 + spread * rng.normal(size=len(root.iterate.duals)))
            duals += spread * self.parts.price_unit * rng.normal(size=len(duals))
            moved = replace(root, iterate=replace(root.iterate, duals=duals))
            self.check(priced(self.pricer, moved))
        self.pricer.counts[:] = 1  # as in a large study, most links are then no candidates
        self.check(priced(self.pricer, root, margin=np.inf))
        rows = root.rows
        for demands in find_demands(self.pricer):
            sets, inside = (rng.random((4, len(of))) < 0.7 for of in (demands.nodes, demands.given))
            divisors = rng.choice(demands.capacity.data, 4) * rng.choice([1, 0.6], 4)
            rows += cuts.cut_set_rows(self.pricer, demands, sets, inside, divisors)
        self.relaxed(replace(root, rows=rows), 3)
        return root

    def bound_of_the_best_design(self, root, rounds=1500):
        """With the design fixed nothing is relaxed, so the bound must reach that design's cost."""
        number = np.where(self.works, self.costs, np.inf).argmin()
        node, cost = (
            priced(self.pricer, replace(root, allowed=self.chosen[number])),
            self.costs[number],
        )
        # The steps that a first-order method needs vary with the rounding of each library.
        for number in range(rounds):
            if node.bound < cost - (100 if number < 100 else 500) * self.rounding:
                node = self.relaxed(node, 1)
        return node.bound, cost


def check(study, seed):
    case = Case(study)
    root = case.check_the_relaxation(np.random.default_rng(seed))
    if case.works.any():
        bound, cost = case.bound_of_the_best_design(root)
        assert bound == pytest.approx(cost, abs=500 * case.rounding)
    return case


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("seed", seeds([0], range(1, 4)))
def test_bounds_with_each_feature(feature, seed):
    check(chain_study(seed, [feature]), seed)


@pytest.mark.parametrize("seed", seeds([10, *range(300, 308)], range(308, 360)))
def test_bounds_with_a_mix_of_features(seed):
    check(chain_study(seed), seed)


@pytest.mark.parametrize("seed", seeds([0, 1], range(2, 12)))
def test_bounds_where_sites_only_receive(seed):
    check(chain_study(seed, power=False, supply=6, sites=4), seed)


def one_way_study(store, *, required=True):
    """One mill, one depot and one site, with a harvest that must wait: every bound can be tight."""
    study = chain_study(0, ["depots"], supply=1, sites=1, depots=1)
    for table, keys in (("sites", {"force_open": ["j0"]}), ("depots", {"required": required})):
        for key in ("max_intake_t", "max_open", "force_shut"):
            study[table].pop(key, None)
        study[table] |= keys
    for leg in (study["depots"], study["depots"]["transport"], study["transmission"]):
        leg["matrix"]["km"] = 40.0
    study["transport"]["matrix"]["km"] = 500.0
    study["depots"]["transport"]["cost_per_t_km"] = 1
    study["supply"]["path"][["straw", "chips"]], study["supply"]["collect_share"] = [1e5, 0], 0
    study["plants"] = {
        "boiler": {"one": {"capacity_mw": 9, "efficiency": 0.3, "capital_cost": 1e6}}
    }
    study["markets"] = {"path": study["markets"]["path"], "id": "id", "min_mw": 1}
    study["seasons"] = {"harvest": [7], "rest": [8, 9, 10, 11, 12, 1, 2, 3, 4, 5, 6]}
    study["feedstocks"]["straw"]["harvest_months"] = [7]
    study[store]["storage"] = {"loss_per_month": 0.05, "cost_per_t_month": 0.2}
    return study


@pytest.mark.parametrize("required", [True, False])
@pytest.mark.parametrize("store", ["supply", "depots", "sites"])
def test_what_is_lost_in_store_is_not_charged_for_the_rest_of_its_way(store, required):
    assert check(one_way_study(store, required=required), 0).works.any()

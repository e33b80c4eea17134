"""The relaxation's raw bounds against enumeration, before any search could hide a false one."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.formulation.cuts import needed_t
from geoplan.network.formulation.objective import Goal
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.inputs import read_inputs
from geoplan.network.plan import Design
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.lagrangian.ascent import Ascent
from geoplan.network.solve.lagrangian.depots import depot_echelon, ways_through
from geoplan.network.solve.lagrangian.dual import Dual
from geoplan.network.solve.lagrangian.relaxation import Relaxation
from geoplan.network.solve.lagrangian.seasons import SeasonPrices, no_season_prices, season_prices
from geoplan.network.solve.lagrangian.start import first_multipliers
from geoplan.network.solve.milp import solve_whole
from geoplan.network.solve.task import Task
from tests.network.helpers import FEATURES, chain_study, searching, seeds
from tests.network.oracle import Oracle


def never():
    return False


class Case:
    """A study as the relaxation sees it, beside the true cost of each design."""

    def __init__(self, study):
        loaded, self.oracle = geoplan.load(study), Oracle(study)
        self.problem = problem = read_inputs(loaded, Monitor()).problem
        self.solver = Solver(loaded.solver, Monitor())
        sites, plants = problem.sites.ids, problem.plants
        options = [*plants.options, ("old", "old")]
        units = [(sites[j], *options[o]) for j, o in zip(plants.site, plants.option, strict=True)]
        self.has_unit = self._holds(units or sites)
        self.has_place, self.has_depot = self._holds(sites), self._holds(problem.depots.ids)
        self.works = np.isfinite(self.oracle.costs).all(axis=1)
        self.costs = np.where(self.works[:, None], self.oracle.costs, 0)
        self.rounding = 1e-7 * max(np.abs(self.costs).max(), 1)
        self.slack = dict.fromkeys(["bound", "with", "without"], math.inf)
        """The nearest that each kind of bound has come to the truth, as a share of it."""

    def _holds(self, things):  # design, phase, thing
        stands = [[frozenset().union(*stage) for stage in d] for d in self.oracle.designs]
        return np.array([[[one in stage for one in things] for stage in d] for d in stands], bool)

    def hold(self, kind, bounds, values, among):
        """Each bound is at most the least value of the designs that it speaks of."""
        truth = np.where(among.T & self.works, values, np.inf).min(axis=-1).T
        bounds, truth = np.broadcast_arrays(bounds, truth)
        assert not np.isnan(bounds).any()
        assert (bounds <= truth + self.rounding).all(), (kind, bounds, truth)
        known = np.isfinite(truth) & (truth > 0)
        if kind != "bound":  # else it would only repeat the bound on the whole
            known &= truth > values[self.works].min(initial=np.inf) * 1.001
        self.slack[kind] = (1 - bounds[known] / truth[known]).min(initial=self.slack[kind])

    def check(self, dual, multipliers, fixing=None):
        values, among = (
            self.costs @ dual.weights - self.of_depots(dual),
            np.ones(len(self.costs), bool),
        )
        if fixing is None:
            fixing = dual.fixing(Design.everything(self.problem))
        else:
            among = (self.has_unit <= fixing.allowed).all(axis=(1, 2))
            among &= (self.has_place >= fixing.places).all(axis=(1, 2))
        point, among = dual.at(multipliers, fixing), among[:, None, None]
        self.hold("bound", point.bound, values, among)
        if math.isinf(point.bound):
            return
        self.hold("with", point.bound_with(), values, among & self.has_unit)
        without = np.full(fixing.places.shape, -np.inf)
        for phase, place in np.argwhere(~self.problem.sites.existing & ~fixing.places).tolist():
            without[phase, place] = point.bound_without(phase, place)
        self.hold("without", without, values, among & ~self.has_place)

    def dual(self):
        problem = self.problem
        via = ways_through(problem, None, self.solver, never) if problem.depots.ids else None
        duty_t = problem.collect_share * problem.offered_t
        return Dual(problem, Restrictions(), duty_t, self.solver, never, via)

    @cached_property
    def echelon(self):
        problem = depot_echelon(self.problem)
        dual = Dual(problem, Restrictions(), needed_t(self.problem), self.solver, never)
        ascent = Ascent(dual, dual.fixing(Design.everything(problem)), never)
        ascent.climb(60, never)
        return ascent

    def of_depots(self, dual):
        """The bound on what the depots cost, which the sites' bounds leave out."""
        if not self.problem.treatment.required:
            return self.problem.depots.fixed_cost @ self.problem.depots.forced
        self.echelon.dual.weights = dual.weights
        bound = self.echelon.prove(never).bound
        assert math.isfinite(bound) or not self.works.any()
        return bound if math.isfinite(bound) else 0

    def best_plan(self):
        goal = Goal(self.problem.periods.probability)
        state = Incumbent(Task(self.problem, goal, Restrictions(), self.solver), 0.01)
        solve_whole(state, Design.everything(self.problem))
        return state.best

    def check_at_random(self, rng):
        problem, dual = self.problem, self.dual()
        start, good = first_multipliers(dual), no_season_prices(problem)
        seasonal = bool(problem.periods.seasons and problem.plants)
        if seasonal and (plan := self.best_plan()):
            dual.fold_seasons(good := season_prices(problem, plan.operation))
        ascent = Ascent(dual, dual.fixing(Design.everything(problem)), never)
        ascent.climb(120, never)
        self.check(dual, ascent.multipliers)
        for spread in (0.001, 0.03, 0.3, 3):
            dual.weights = rng.dirichlet(np.ones(len(dual.weights)))
            if problem.depots.ids:
                premium = rng.uniform(0, 30 * spread, problem.supply.tonnes.shape)
                dual.take_ways(ways_through(problem, premium, self.solver, never), never)
            if seasonal:
                dual.fold_seasons(shaken(good, spread, rng))
            for centre in (start.multipliers, ascent.multipliers):
                size = np.abs(centre) + 10
                dual.split(size)["design"][:] += 1e5
                moved = centre + spread * size * rng.normal(size=len(size))
                self.check(dual, np.clip(moved, start.lowest, start.highest))

    def check_the_whole_relaxation(self, rounds=4):
        """With the echelons' sum, the weights of regret and the bounds on sites."""
        problem, probability = self.problem, self.problem.periods.probability
        goal, values = Goal(probability), self.costs @ probability
        if self.oracle.study.get("decision") == "regret" and self.works.any():
            goal = Goal(probability, self.oracle.costs.min(axis=0))
            values = (self.costs - goal.best_costs).max(axis=1)
        relaxation = Relaxation(problem, goal, Restrictions(), self.solver, never)
        for number in range(rounds):
            if number == 1 and problem.periods.seasons and (plan := self.best_plan()):
                relaxation.learn_from(plan)
            relaxation.climb(40)
            if number == 0:
                relaxation.renew_tolls()
        self.hold("bound", relaxation.bound, values, np.ones((len(values), 1), bool))
        self.hold("with", relaxation.units_with, values, self.has_unit)
        self.hold("with", relaxation.depots_with, values, self.has_depot)
        self.hold("with", relaxation.site_bounds(), values, self.has_place[:, -1])


def shaken(prices, spread, rng):
    """Any prices will do, and any shares of a rent that add up to at most 1."""
    fuel, product = (
        one + 20 * spread * rng.normal(size=one.shape) for one in (prices.fuel, prices.product)
    )
    periods, seasons = prices.site_rent.shape
    return SeasonPrices(fuel, product, *rng.dirichlet(np.ones(seasons), (2, periods)))


def check(study, seed):
    case = Case(study)
    case.check_at_random(np.random.default_rng(seed))
    # The steps look at every arc in a small study, and at a core of them in a large one.
    case.check_the_whole_relaxation(2)
    with searching("forced"):
        case.check_the_whole_relaxation(2)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("seed", seeds([1], range(2, 5)))
def test_bounds_with_each_feature(feature, seed):
    check(chain_study(seed, [feature]), seed)


@pytest.mark.parametrize("seed", seeds(range(200, 206), range(206, 260)))
def test_bounds_with_a_mix_of_features(seed):
    check(chain_study(seed), seed)


@pytest.mark.parametrize("seed", seeds(range(300, 303), range(303, 330)))
def test_bounds_where_sites_only_receive(seed):
    check(chain_study(seed, power=False, sites=4), seed)


@pytest.mark.parametrize("seed", seeds(range(3), range(3, 20)))
def test_bounds_at_a_node_with_sites_fixed(seed):
    case, rng = Case(chain_study(seed, [], power=False, sites=6)), np.random.default_rng(seed)
    dual = case.dual()
    root = dual.fixing(Design.everything(case.problem))
    for _ in range(4):
        draw = rng.random(root.allowed.shape)
        allowed = root.allowed & ((draw > 0.25) | root.places)
        forced = allowed & ((draw > 0.8) | root.places)
        ascent = Ascent(dual, type(root)(allowed, forced, forced), never)
        ascent.climb(60, never)
        case.check(dual, ascent.multipliers, ascent.fixing)


def tightest(studies, how):
    cases = [*map(Case, studies)]
    for case in cases:
        how(case)
    return {kind: min(case.slack[kind] for case in cases) for kind in cases[0].slack}


def climb_with_each_site_shut(case):
    """Multipliers that suit the study without a site make its bound tight."""
    dual = case.dual()
    root = dual.fixing(Design.everything(case.problem))
    for site in range(-1, len(case.problem.sites.ids)):
        ascent = Ascent(dual, replace(root, allowed=root.allowed & (dual.sub.place != site)), never)
        ascent.climb(100, never)
        case.check(dual, ascent.multipliers)


def test_each_bound_comes_so_near_the_truth_that_a_slightly_false_one_would_fail():
    studies = [chain_study(seed, [], power=False, sites=4) for seed in range(2)]
    for study in studies:
        study["sites"] = {key: study["sites"][key] for key in ("path", "id", "fixed_cost_per_year")}
    slack = tightest(studies, climb_with_each_site_shut)
    assert max(slack.values()) < 2e-4, slack


def test_the_bounds_on_plants_come_as_near():
    study = chain_study(0, [])  # with plenty of fuel and sales, no rule needs a price
    study["supply"]["path"][["straw", "chips"]] *= 100
    study["supply"]["collect_share"] = 0
    study["sites"] = {"path": study["sites"]["path"], "id": "id", "fixed_cost_per_year": "cost"}
    study["sites"]["force_open"] = ["j0"]
    study["markets"] = {"path": study["markets"]["path"], "id": "id", "price_per_mwh": 30}
    slack = tightest([study], climb_with_each_site_shut)
    assert max(slack["bound"], slack["with"]) < 2e-4, slack


def test_the_sum_of_the_echelons_comes_as_near():
    studies = [chain_study(seed, ["depots"], power=False, sites=2) for seed in range(4)]
    for study in studies:
        study["depots"]["required"], study["supply"]["collect_share"] = True, 1
        study["depots"]["transport"]["cost_per_t_km"] = 0.002
    slack = tightest(studies, lambda case: case.check_the_whole_relaxation(8))
    assert slack["bound"] < 4e-4


@pytest.mark.parametrize("name", ["product", "fuel"])
def test_a_wild_price_in_one_season_does_not_spoil_the_bound(name):
    study = chain_study(0, [])
    study["seasons"] = {"cold": [10, 11, 12, 1, 2], "warm": [3, 4, 5, 6, 7, 8, 9]}
    case = Case(study)
    plan, goal = case.best_plan(), Goal(case.problem.periods.probability)
    prices = plan.operation.prices[name]
    prices.values[prices.at["season"] == 0] += 5_000
    relaxation = Relaxation(case.problem, goal, Restrictions(), case.solver, never)
    relaxation.learn_from(plan)
    relaxation.climb(200)
    optimum = case.oracle.costs.min()
    assert 0.9 * optimum < relaxation.main.best.bound <= optimum + case.rounding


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
    case = Case(one_way_study(store, required=required))
    case.check_at_random(np.random.default_rng(0))
    case.check_the_whole_relaxation(3)
    assert case.works.any()

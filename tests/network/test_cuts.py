"""Cut-set inequalities, and the other tightenings, against hand sums and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.formulation.counts import add_regional_counts
from geoplan.network.formulation.cuts import useful_rates
from geoplan.network.formulation.cutsets import CutSets
from geoplan.network.formulation.objective import Goal, to_program
from geoplan.network.formulation.plant_ties import add_plant_ties
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.inputs import read_inputs
from geoplan.network.plan import Design
from geoplan.network.problem import POWER
from geoplan.network.solve import cutting_planes
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.kernel import Kernel
from geoplan.network.solve.lagrangian.ascent import Ascent
from geoplan.network.solve.lagrangian.cut_prices import cut_prices
from geoplan.network.solve.lagrangian.dual import Dual
from geoplan.network.solve.lagrangian.relaxation import Relaxation
from geoplan.network.solve.lagrangian.start import first_multipliers
from geoplan.network.solve.milp import solve_whole, whole_model
from geoplan.network.solve.task import Task
from tests.network.helpers import chain_study, seeds
from tests.network.test_accelerated import compare
from tests.network.test_bounds import Case, never

MIXES = [
    [],
    ["selling", "existing"],
    ["phases"],
    ["futures"],
    ["products", "carbon cap"],
    ["gate fees", "carbon price"],
]


def mixed_study(seed, **shape):
    study = chain_study(seed, MIXES[seed % len(MIXES)], **shape)
    study["markets"]["min_mw"] = "least"
    study["markets"] |= {"shortfall_cost_per_mwh": 70} if seed % 2 else {}
    return study | ({"decision": "expected"} if "futures" in study else {})


def state_of(case):
    goal = Goal(case.problem.periods.probability)
    return Incumbent(Task(case.problem, goal, Restrictions(), case.solver), 0)


def any_cuts(problem, rng, count):
    period = rng.integers(problem.periods.weight.size, size=count)
    markets = (rng.random((count, len(problem.markets.ids))) < 0.6) & (
        problem.markets.product == POWER
    )
    demand = (problem.least.reshape(-1, markets.shape[1])[period] * markets).sum(axis=1)
    sizes = problem.plants.capacity_mw
    divisor = rng.choice(sizes[sizes > 0], count) * rng.choice([1, 1, 0.5, 1.3], count)
    sites = rng.random((count, len(problem.sites.ids))) < 0.6
    return CutSets(period, markets, sites, demand, divisor)


@pytest.mark.parametrize("seed", seeds(range(4), range(4, 24)))
def test_no_tightening_changes_the_cost_of_a_design(seed):
    case, rng = Case(mixed_study(seed)), np.random.default_rng(seed)
    problem, state = case.problem, state_of(case)
    formulation = whole_model(state, Design.everything(problem))
    add_plant_ties(formulation, useful_rates(problem, restricted=False))
    program = to_program(formulation.model, problem, state.task.goal)
    program = any_cuts(problem, rng, 200).added_to(program, formulation)
    plants, costs = formulation.choices.plants, case.costs @ problem.periods.probability
    plants = plants.only(~problem.plants.existing[plants["plant"]])
    for design in rng.permutation(np.flatnonzero(case.works))[:12]:
        stands = case.has_unit[design, plants["phase"], plants["plant"]]
        program.lower[plants.column] = program.upper[plants.column] = stands
        found = case.solver.solve_program(program, options={"mip_rel_gap": 0})
        assert found.objective == pytest.approx(costs[design], abs=10 * case.rounding)
    assert seed > 3 or case.works.any()


@pytest.mark.parametrize("seed", seeds(range(4), range(4, 36)))
def test_any_multipliers_on_any_cuts_give_true_bounds(seed):
    case, rng = Case(mixed_study(seed)), np.random.default_rng(seed)
    dual = case.dual()
    start = first_multipliers(dual)
    for size in (3e4, 3e5):
        dual.cuts = cut_prices(dual.sub, any_cuts(case.problem, rng, 2), rng.uniform(0, size, 2))
        ascent = Ascent(dual, dual.fixing(Design.everything(case.problem)), never)
        ascent.climb(80, never)
        case.check(dual, ascent.multipliers)
        moved = ascent.multipliers * rng.normal(1, 0.5, len(start.lowest))
        case.check(dual, np.clip(moved, start.lowest, start.highest))


@pytest.mark.parametrize("seed", seeds(range(2), range(2, 24)))
def test_the_bounds_from_a_kernels_duals_are_true(seed):
    case = Case(mixed_study(seed))
    problem, state = case.problem, state_of(case)
    if not (plan := case.best_plan()):
        assert not case.works.any()
        return
    state.adopt(plan)
    relaxation = Relaxation(problem, state.task.goal, Restrictions(), case.solver, never)
    planes = cutting_planes.CuttingPlanes(state, relaxation, np.zeros(len(problem.plants), bool))
    values = case.costs @ problem.periods.probability
    for _ in range(3):
        assert planes.tighten() is not None
        case.hold("bound", relaxation.bound, values, np.ones((len(values), 1), bool))
        case.hold("with", relaxation.units_with, values, case.has_unit)


def two_towns(shortfall=None):
    """Each needs 45 MW, 100 km from the other, and has two sites for plants of 30 MW."""
    sites = pd.DataFrame({"id": ["a1", "a2", "b1", "b2"]})
    towns = pd.DataFrame({"id": ["a", "b"]})

    def matrix(starts, ends):
        rows = [(a, b, 0 if a[0] == b[0] else 100) for a in starts["id"] for b in ends["id"]]
        return pd.DataFrame(rows, columns=["origin", "destination", "km"])

    return {
        "kind": "network",
        "hours_per_year": 1_000,
        "finance": {"discount_rate": 0, "lifetime_years": 10},
        "feedstocks": {"straw": {"lhv_mj_per_kg": 3.6}},
        "supply": {"path": towns, "id": "id", "tonnes": {"straw": 1e6}, "price_per_t": 1},
        "sites": {"path": sites, "id": "id"},
        "markets": {"path": towns, "id": "id", "min_mw": 45}
        | ({"shortfall_cost_per_mwh": shortfall} if shortfall else {}),
        "transport": {"cost_per_t_km": 1, "matrix": matrix(towns, sites)},
        "transmission": {"cost_per_mwh_km": 0.1, "matrix": matrix(sites, towns)},
        "plants": {"boiler": {"one": {"capacity_mw": 30, "efficiency": 0.5, "capital_cost": 6e6}}},
    }


def read(study):
    loaded = geoplan.load(study)
    return read_inputs(loaded, Monitor()).problem, Solver(loaded.solver, Monitor())


# Three plants cost 1,800,000 and their fuel 180,000. One town sends the other 15 MW for 150,000.
@pytest.mark.parametrize("shortfall", [None, 30])
def test_cuts_prove_that_half_a_plant_must_cross(shortfall):
    problem, solver = read(two_towns(shortfall))
    state = Incumbent(Task(problem, Goal(np.ones(1)), Restrictions(), solver), 0)
    solve_whole(state, Design.everything(problem))
    relaxation = Relaxation(problem, state.task.goal, Restrictions(), solver, never)
    relaxation.climb(200)
    assert relaxation.bound == pytest.approx(1_980_000, rel=1e-3)
    planes = cutting_planes.CuttingPlanes(state, relaxation, np.ones(4, bool))
    planes.tighten()
    assert [planes.value, relaxation.bound] == pytest.approx([2_130_000] * 2, rel=1e-9)
    assert planes.dive().plants.sum() == 3


def test_a_cuts_credit_makes_a_shortfall_pay_and_the_bound_allows_for_it():
    """A plant's MWh costs 22, so at 21 the best plan leaves all 90,000 MWh short."""
    problem, solver = read(two_towns(21))
    dual = Dual(problem, Restrictions(), np.zeros((1, 1)), solver, never)
    own = np.eye(2, dtype=bool)
    cuts = CutSets(np.zeros(2, int), own, own.repeat(2, axis=1), np.full(2, 45.0), np.full(2, 30.0))
    bounds = []
    for credit, price in itertools.product((0, 2e3, 1e4, 2e4), (2, 11, 19, 21)):
        dual.cuts = cut_prices(dual.sub, cuts, np.full(2, credit))
        dual.split(multipliers := dual.zeros())["outlet"][:] = price
        bounds.append(dual.at(multipliers, dual.fixing(Design.everything(problem))).bound)
    assert max(bounds) == pytest.approx(1_890_000)


def test_plant_ties_keep_a_large_plant_from_a_small_ones_fuel():
    study = two_towns()
    study["sites"]["force_shut"] = ["a2", "b1", "b2"]
    study["markets"]["min_mw"], study["transmission"]["cost_per_mwh_km"] = 7.5, 0
    study["supply"]["tonnes"] = {"straw": 30_000}
    study["plants"]["boiler"]["tiny"] = {
        "capacity_mw": 0.01,
        "efficiency": 0.5,
        "capital_cost": 1e4,
    }
    problem, solver = read(study)
    state = Incumbent(Task(problem, Goal(np.ones(1)), Restrictions(), solver), 0)
    values = []
    for tied in (False, True):
        formulation = whole_model(state, Design.everything(problem))
        if tied:
            add_plant_ties(formulation, problem.least)
        kernel = Kernel(formulation, np.ones(1), 0, solver)
        kernel.solve()
        values.append(kernel.value)
    # Half a large plant makes the 15 MW from the near 30,000 t. It takes a whole one to have them.
    assert values == pytest.approx([330_500, 630_000], rel=1e-3)


def province(seed, towns=14, mills=36):
    """Small plants among scattered towns, with dear lines, so that the cuts matter."""
    rng = np.random.default_rng(seed)
    mill, town = (
        pd.DataFrame({"lon": rng.uniform(20, 24, count), "lat": rng.uniform(48, 50, count)})
        for count in (mills, towns)
    )
    mill["t"], town["mw"] = rng.uniform(2e4, 8e4, mills), rng.uniform(2, 12, towns).round(1)
    sizes = {"small": (5, 12e6), "large": (14, 25e6)}
    return {
        "kind": "network",
        "hours_per_year": 7_000,
        "finance": {"discount_rate": 0.08, "lifetime_years": 20},
        "feedstocks": {"straw": {"lhv_mj_per_kg": 14, "price_per_t": 20}},
        "supply": {"path": mill, "tonnes": {"straw": "t"}},
        "sites": {"path": mill, "fixed_cost_per_year": 1e5},
        "markets": {"path": town, "min_mw": "mw"}
        | ({"shortfall_cost_per_mwh": 90} if seed % 2 else {}),
        "transport": {"cost_per_t_km": 0.2},
        "transmission": {"cost_per_mwh_km": 0.15},
        "plants": {
            "boiler": {
                name: {"capacity_mw": mw, "efficiency": 0.28, "capital_cost": cost}
                for name, (mw, cost) in sizes.items()
            }
        },
    }


@pytest.mark.parametrize("seed", seeds([1], range(2, 7)))
def test_regional_counts_forbid_no_plan(seed):
    problem, solver = read(province(seed, towns=9, mills=12))
    state, found = Incumbent(Task(problem, Goal(np.ones(1)), Restrictions(), solver), 0), []
    for counted in (False, True):
        formulation = whole_model(state, Design.everything(problem))
        if counted:
            add_regional_counts(formulation, np.ones(12, bool))
        program = to_program(formulation.model, problem, state.task.goal)
        found.append(solver.solve_program(program, options={"mip_rel_gap": 0}))
    assert len(found[1].values) > len(found[0].values)
    assert found[1].objective == pytest.approx(found[0].objective, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_whole_search_with_cuts_agrees_with_highs_alone(seed, monkeypatch):
    gains, take = [], Relaxation.take_duals

    def noting(relaxation, *given):
        before = relaxation.bound
        take(relaxation, *given)
        gains.append(relaxation.bound / before)

    monkeypatch.setattr(Relaxation, "take_duals", noting)
    assert compare(province(seed, towns=10, mills=30), [1e-4, 0.005])
    assert max(gains) > 1.001 or seed % 2 == 0

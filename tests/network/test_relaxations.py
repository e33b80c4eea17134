"""The forms of a programme with link choices, losses or transshipment, against HiGHS alone."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.formulation.objective import Goal
from geoplan.network.inputs import read_inputs
from geoplan.network.search.cuts import cut_set_rows
from geoplan.network.search.decomposition import decompose
from geoplan.network.search.demands import find_covers, find_demands
from geoplan.network.search.heuristics import configurations_of
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.relaxation import priced, root_node, solved
from geoplan.network.search.strategy import stronger_and_relaxed
from geoplan.network.solve.task import Task
from geoplan.network.subprogram import Subprogram
from tests.network.helpers import outcome, searching, seeds
from tests.network.stage_studies import stage_study


class Forms:
    def __init__(self, study):
        loaded = geoplan.load(study)
        problem, self.solver = (
            read_inputs(loaded, Monitor()).problem,
            Solver(loaded.solver, Monitor()),
        )
        self.plain = Task(problem, Goal(problem.periods.probability)).program
        self.strong, self.relaxed = stronger_and_relaxed(self.plain, self.solver)

    def solve(self, program, *, integer=True):
        """The optimum, and its solution."""
        every = np.ones(len(program.facility), bool)
        part = Subprogram.of(program, every, program.links(program.base.upper > 0))
        # A total is no column of that programme, so its bound becomes a row.
        limited = np.flatnonzero(program.is_total & np.isfinite(program.base.upper))
        rows = np.pad(part.incidence[limited].toarray(), ((0, 0), (len(part.columns), 0)))
        whole = part.program.with_rows(rows, np.zeros(len(limited)), program.base.upper[limited])
        whole = replace(whole, integer=whole.integer & integer)
        found = self.solver.solve_program(whole, options={"mip_rel_gap": 0.0})
        if part.violated or found.values is None:
            return math.inf, None
        return found.objective, part.point(found.values)


def table(rows):
    return pd.DataFrame(rows, columns=["origin", "destination", "km"])


def gas_study(seed=None, **pipes):
    """Three farms with a site each, and a town that is far from all but the fourth site.

    A digester makes 100 MWh. Without a seed, pipes join only a - b, c - b and b - d, so the gas
    must pass through b, which then needs an upgrader.
    """
    rng, names = np.random.default_rng(seed), list("abcd")
    pairs = {("a", "b"): 1, ("c", "b"): 1, ("b", "d"): 30}
    town = pd.DataFrame({"id": ["town", "port"], "most": [1000, 0]})
    sales = [("d", "town", 1), ("d", "port", 1)]
    if seed is not None:
        pairs = {
            p: rng.uniform(1, 30) for p in itertools.combinations(names, 2) if rng.random() < 0.7
        }
        town["most"] = rng.uniform(40, 220, 2)
        sales = [(a, b, rng.uniform(1, 60)) for a in names for b in town["id"]]
    both_ways = [(*ends, km) for pair, km in pairs.items() for ends in (pair, pair[::-1])]
    upgrader = {"feedstocks": ["gas"], "capacity_of": "methane", "makes_per_mwh": {"methane": 0.9}}
    return {
        "kind": "network",
        "finance": {"discount_rate": 0, "lifetime_years": 1},
        "supply": {"path": pd.DataFrame({"id": ["A", "B", "C"]}), "id": "id", "tonnes": 100},
        "sites": {"path": pd.DataFrame({"id": names}), "id": "id"},
        "transport": {"cost_per_t_km": 0, "matrix": table([(n.upper(), n, 0) for n in "abc"])},
        "products": {
            "gas": {"unit": "MWh", "transport": {"matrix": table(both_ways), **pipes}},
            "methane": {
                "unit": "MWh",
                "markets": {"path": town, "id": "id", "max_per_year": "most", "price_per_unit": 10},
                "transport": {"matrix": table(sales), "cost_per_unit_km": 0.1 * (seed is not None)},
            },
        },
        "plants": {
            "digester": {
                "one": {"capacity_t": 100, "capital_cost": 200, "makes_per_t": {"gas": 1}}
            },
            "upgrader": {"one": upgrader | {"capacity_per_year": 300, "capital_cost": 50}},
        },
        "solver": {"gap": 0},
    }


@pytest.mark.parametrize(
    ("pipes", "by_hand"),
    [
        # Three digesters and two upgraders cost 700, and 270 MWh sell for 2,700.
        ({"capital_cost_per_km": 10}, 700 + 320 - 2700),
        ({"cost_per_unit_km": 0.05}, 700 + 0.05 * (200 + 300 * 30) - 2700),
        ({"loss_per_km": 0.01}, 700 - 9 * 0.7 * (100 + 2 * 99)),
    ],
)
@pytest.mark.slow
def test_a_trunk_line_carries_more_than_its_first_site_makes(pipes, by_hand):
    study = gas_study(**pipes)
    forms = Forms(study)
    assert forms.solve(forms.strong)[0] == pytest.approx(by_hand)
    assert -2001 < forms.solve(forms.relaxed)[0] <= by_hand + 1e-3
    with searching("forced"):
        summary = outcome(study, solver__gap=0.001).summary
    assert (summary["net_cost"], summary["status"]) == (pytest.approx(by_hand), "optimal")


PIPES = [
    {"capital_cost_per_km": 10},
    {"cost_per_unit_km": 0.1},
    {"loss_per_km": 0.01},
    {"capital_cost": 40, "loss_per_km": 0.005, "cost_per_unit_km": 0.02},
]
FEATURES = [
    ["stages"],
    ["stages", "connections", "losses", "leftovers"],
    ["connections", "phases", "selling", "ranges"],
    ["contracts", "connections", "futures"],
]


def study_of(seed):
    kind, number = divmod(seed, 2)
    if number:
        return stage_study(seed, FEATURES[kind % len(FEATURES)], sites=3)
    study = gas_study(seed, **PIPES[kind % len(PIPES)])
    lines = study["products"]["methane"]["transport"]
    lines |= {"loss_per_km": 0.01} if kind % 2 else {"capital_cost": 60}
    if kind % 4 == 0:  # what is built early serves both phases, and is much cheaper
        study["phases"] = {"2030": {}, "2031": {"years": 3, "capital_scale": 4}}
    if kind % 4 == 2:  # one connection serves both seasons
        study["seasons"] = {"first": [1, 2, 3, 4], "second": [5, 6, 7, 8, 9, 10, 11, 12]}
    return study


@pytest.mark.parametrize("seed", seeds(range(8), range(8, 24)))
def test_no_design_costs_more_in_the_relaxation_or_changes_in_the_stronger_form(seed):
    forms, rng = Forms(study_of(seed)), np.random.default_rng(seed)
    best, point = forms.solve(forms.plain)
    if point is None:
        assert forms.solve(forms.strong)[0] == math.inf
        return
    chosen = forms.plain.is_design & ~forms.plain.is_count
    for number in range(4):
        design = np.where(chosen, point.values.round(), np.nan)
        if number:  # more plants may stand
            design[chosen & (design == 0) & (rng.random(len(design)) < 0.5)] = np.nan
            design[rng.choice(np.flatnonzero(chosen))] = 1
        costs = [
            forms.solve(one.with_values(design))[0]
            for one in (forms.plain, forms.strong, forms.relaxed)
        ]
        assert costs[1] == pytest.approx(costs[0], abs=1e-6 * abs(best) + 1e-3)
        assert costs[2] <= costs[0] + 1e-6 * abs(best) + 1e-3


@pytest.mark.parametrize("seed", seeds(range(0, 16, 2), range(1, 30, 2)))
def test_the_bound_of_a_fixed_design_reaches_its_cost_and_no_cut_passes_it(seed):
    forms, rng = Forms(study_of(seed)), np.random.default_rng(seed)
    cost, point = forms.solve(forms.relaxed)
    if point is None:
        return
    pricer = Pricer(decompose(forms.relaxed), forms.solver)
    root, demands = priced(pricer, root_node(pricer)), find_demands(pricer)
    for row, needed in find_covers(pricer, demands):
        assert row[: len(point.values)] @ point.values >= needed * (1 - 1e-6)
    rows = root.rows
    for one in demands:
        sets, inside = (rng.random((12, len(of))) < 0.7 for of in (one.nodes, one.given))
        divisors = rng.choice(one.capacity.data, 12) * rng.choice([1, 0.6], 12)
        rows += cut_set_rows(pricer, one, sets, inside, divisors)
    node = replace(root, rows=rows, allowed=configurations_of(pricer, point))
    size = np.abs(forms.relaxed.base.cost) @ np.abs(point.values) + 1
    for number in range(150):
        node = priced(pricer, solved(pricer, node, 1000), margin=np.inf)
        assert node.bound <= cost + 1e-6 * size
        if number > 5 and node.bound > cost - 1e-3 * size:
            break
    assert node.bound == pytest.approx(cost, abs=1e-3 * size)


def test_cuts_count_the_plants_of_the_earlier_stage():
    forms = Forms(gas_study(0, cost_per_unit_km=0.1))
    demands = find_demands(Pricer(decompose(forms.relaxed), forms.solver))
    (earlier,) = (one for one in demands if one.feeders)
    assert [feeder.rate for feeder in earlier.feeders] == pytest.approx([0.9])
    assert earlier.capacity.data == pytest.approx([90, 90, 90])


@pytest.mark.parametrize("seed", seeds(range(4), range(4, 20)))
def test_single_sourcing_against_every_assignment(seed):
    rng, buyers, share = np.random.default_rng(seed), 1 + (seed % 4 == 3), 1 - 0.2 * (seed % 4 == 2)
    tonnes, room, rent = rng.integers(5, 30, 6), rng.integers(35, 60, 3), rng.uniform(20, 80, 3)
    km = rng.uniform(0, 5, (6, 3))
    study = {
        "kind": "network",
        "supply": {
            "path": pd.DataFrame({"t": tonnes}),
            "tonnes": "t",
            "collect_share": share,
            "max_buyers": buyers,
        },
        "sites": {
            "path": pd.DataFrame({"room": room, "rent": rent}),
            "max_intake_t": "room",
            "fixed_cost_per_year": "rent",
        },
        "transport": {
            "cost_per_t_km": 1,
            "matrix": table([(i + 1, j + 1, km[i, j]) for i, j in np.ndindex(km.shape)]),
        },
        "solver": {"gap": 0},
    }
    forms = Forms(study)
    best = forms.solve(forms.plain)[0]
    assert forms.solve(forms.strong)[0] == pytest.approx(best)
    equations = (forms.strong.base.row_lower[forms.plain.choice_rows[0]] == 0).all()
    assert equations == (buyers == share == 1)
    if equations:
        costs = [
            tonnes @ km[range(6), sites] + rent[list(set(sites))].sum()
            for sites in itertools.product(range(3), repeat=6)
            if (np.bincount(sites, tonnes, 3) <= room).all()
        ]
        assert best == pytest.approx(min(costs, default=math.inf))
    with searching("forced"):
        result = outcome(study, solver__gap=0.001)
    assert (result.summary["total_cost"] if result else math.inf) == pytest.approx(best, rel=0.001)

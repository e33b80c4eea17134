"""Random mixes with keys at the ends of their ranges, where bounds and divisions go wrong."""

import numpy as np
import pytest

from geoplan.network.infeasibility import is_plainly_infeasible
from tests.network import test_bounds, test_enumeration
from tests.network.helpers import chain_study

YEAR = list(range(1, 13))
THREE_PHASES = {"2030": {"demand_scale": 0}, "2034": {"capital_scale": 0}, "2036": {"years": 3}}
# Each applies where the study has its table.
EXTREMES = [
    ("supply.collect_share", 1),
    ("supply.collect_share", 0.3),
    ("supply.path.chips", 0.0),
    ("supply.path.straw_price", -200.0),
    ("supply.storage.loss_per_month", 1),
    ("supply.storage.max_t", 0),
    ("demand_scale", 0),
    ("demand_scale", 2.5),
    ("price_scale", 0),
    ("supply_scale", 0.3),
    ("sites.max_open", 0),
    ("sites.max_open", 1),
    ("sites.path.cost", 0.0),
    ("sites.max_intake_t", 0),
    ("sites.max_intake_t", 30_000),
    ("sites.storage.loss_per_month", 1),
    ("sites.storage.loss_per_month", 0.4),
    ("depots.max_open", 0),
    ("depots.required", True),
    ("depots.energy_share", 1.6),
    ("depots.path.cost", 0.0),
    ("depots.storage.loss_per_month", 0.5),
    ("transport.cost_per_t_km", 0),
    ("transport.matrix.km", 0.0),
    ("markets.shortfall_cost_per_mwh", 0),
    ("markets.shortfall_cost_per_mwh", 70),
    ("markets.max_mw", "least"),
    ("plants.boiler.small.min_load", 1),
    ("plants.boiler.small.capital_cost", 0),
    ("plants.boiler.large.feedstocks", ["chips"]),
    ("products.heat.markets.max_per_year", 1e9),
    ("existing.min_load", 1),
    ("existing.feedstocks", ["chips"]),
    ("existing.closes", 2020),
    ("phases.2030.supply_scale", 0),
    ("phases.2030.demand_scale", 1.5),
    ("phases.2036.capital_scale", 0),
    ("phases.2036.max_capital", 0),
    ("futures.slack.demand_scale", 0),
    ("futures.slack.supply_scale", 0),
    ("carbon.price_per_t", -3000),
    ("carbon.max_t", 0),
]


def extreme_study(seed):
    rng = np.random.default_rng([seed, 2])
    power = seed % 5 > 0
    study = chain_study(seed, power=power, supply=3, sites=2 if power else 3)
    if "seasons" in study and rng.random() < 0.15:
        study["seasons"] = {"all": YEAR}
    if "phases" in study and rng.random() < 0.2:
        study["phases"] = {"2036": {"years": 1}} if rng.random() < 0.5 else THREE_PHASES
        study["phases"] = {year: dict(keys) for year, keys in study["phases"].items()}
    if "boom" in study.get("futures", {}) and rng.random() < 0.3:
        study["futures"]["boom"]["probability"], study["futures"]["dear"]["probability"] = 0, 0.7
    for key, value in EXTREMES:
        *path, last = key.split(".")
        table = study
        for name in path:
            table = None if table is None else table.get(name)
        if rng.random() < 0.08 and table is not None and (last != "closes" or "phases" in study):
            table[last] = value
    if study["sites"].get("max_open") == 0:
        study["sites"].pop("force_open", None)
    if study.get("depots", {}).get("max_open") == 0:
        study["depots"].pop("force_open", None)
    return study


def check_bounds(seed):
    case = test_bounds.Case(extreme_study(seed))
    assert not (case.works.any() and is_plainly_infeasible(case.problem, case.solver))
    case.check_the_relaxation(np.random.default_rng(seed))


def check(seed):
    check_bounds(seed)
    return test_enumeration.check(extreme_study(seed))


@pytest.mark.parametrize("seed", [5, 20, 48])
def test_bounds_and_proofs_of_no_plan(seed):
    check_bounds(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(40), 99])
def test_plans_as_well(seed):
    check(seed)

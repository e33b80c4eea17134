"""Plans of one's own in seeded random studies, against the plain model with those plants fixed."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoplan
from benchmarks import plain_model
from benchmarks.plain_study import Geography
from tests.network.helpers import FEATURES, objective, outcome, searching, seeds
from tests.network.stage_studies import STAGE_FEATURES, stage_study

OF_A_DESIGN = ("phases", "ranges", "existing", "closures", "depots", "connections", "contracts")


def study_of(seed):
    """It is likely to have the features that a design is made of, and has a few others."""
    rng = np.random.default_rng([seed, 9])
    features = {name for name in OF_A_DESIGN if rng.random() < 0.55}
    features |= {name for name in (*FEATURES, *STAGE_FEATURES) if rng.random() < 0.1}
    return stage_study(seed, features, supply=3) | {"solver": {"gap": 0}}


def random_plan(study, rng):
    """One or two plants that keep the study's rules on sites, with some of their years."""
    sites, rows = study["sites"], []
    ids = [id for id in sites["path"]["id"] if id not in sites.get("force_shut", [])]
    for site in dict.fromkeys([*sites.get("force_open", []), *rng.choice(ids, 2)]):
        for technology, sizes in study["plants"].items():
            if rng.random() < 0.6:
                year = rng.choice([None, *map(int, study.get("phases", []))])
                rows.append([site, technology, rng.choice([*sizes]), year])
    return pd.DataFrame(rows, columns=["site_id", "technology", "size", "built_in"])


def plain_cost(study, plan, then):
    """Infinite if there is no plan."""
    places = Geography(study, Path())
    model = plain_model.Model(study, places, list(study.get("futures", {"": {}}).values()))
    years = {tuple(row[:3]): row[3] for row in plan.to_numpy()}
    for plant in (one for one in model.design.plants if one.technology != "existing"):
        name, stands = (places.sites[plant.site]["id"], plant.technology, plant.size), plant.stands
        fixed = dict.fromkeys(stands if then == "keep" else [], 0)
        if name in years:
            year, fixed = years.pop(name), {stands[-1]: 1}
            if not pd.isna(year):
                fixed = dict(zip(stands, np.array(model.design.starts) >= year, strict=True))
        for column, value in fixed.items():
            model.programme.row([(column, 1)], lower=float(value), upper=float(value))
    options = {"mip_rel_gap": 0, "mip_feasibility_tolerance": 1e-8}
    return math.inf if years else model.least_mean(options).value  # one fails its sites filter


def check_plan(seed, way):
    study = study_of(seed)
    study |= {"decision": "expected"} if "futures" in study else {}
    plan = random_plan(study, np.random.default_rng(seed))
    for then in ("keep", "extend"):
        expected = plain_cost(study, plan, then)
        try:
            with searching(way):
                result = geoplan.run(study | {"plan_from": plan, "plan_from_then": then})
        except (geoplan.InfeasibleError, geoplan.InputError) as error:
            assert math.isinf(expected), error
            assert "can be measured" not in str(error) and "rounding error" not in str(error)
            continue
        value, size = objective(study, result)
        assert value == pytest.approx(expected, abs=1e-6 * size), then
        assert result.summary["bound"] == pytest.approx(expected, abs=1e-6 * size), then


def check_own_layer(seed):
    study = study_of(seed)
    if (free := outcome(study)) is None:
        return
    (best, size), layer = objective(study, free), free.layers["plants"]
    for plan in (layer, free):
        again = outcome(study, plan_from=plan)
        assert objective(study, again)[0] == pytest.approx(best, abs=1e-6 * size)
        assert not [warning for warning in again.summary["warnings"] if "plan_from" in warning]
    # The plan of a study with less demand and supply is seldom the best for this one.
    if (other := outcome(study, demand_scale=0.6, supply_scale=0.8)) is None:
        return
    for plan in (other.layers["plants"], other):
        results = (outcome(study, plan_from=plan, plan_from_then=t) for t in ("keep", "extend"))
        kept, extended = (objective(study, one)[0] if one else math.inf for one in results)
        assert best - 1e-6 * size <= extended <= kept + 1e-6 * size


@pytest.mark.parametrize("seed", seeds([10], [4, 5, 8, 11, 15]))
def test_given_plants_cost_what_the_plain_model_finds(seed):
    check_plan(seed, "forced" if seed % 2 else "plain")


@pytest.mark.parametrize("seed", seeds([], [5, 10, 15]))
def test_a_results_own_plants_cost_the_same_and_extend_lies_between(seed):
    check_own_layer(seed)

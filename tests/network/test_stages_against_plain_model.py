"""Chains of several stages against a plain model that shares no code with geoplan."""

import math
from pathlib import Path

import pytest

from benchmarks import plain_model
from tests.network.helpers import chain_study, objective, outcome, searching, seeds
from tests.network.oracle import Oracle
from tests.network.stage_studies import STAGE_FEATURES, stage_study

DELTA = Path(__file__).parent / "delta"

# Each study's net cost, other figures of its summary, and the sites of some technologies.
REFERENCE = {
    "grid": (-5_372_581, {}, {"boiler": {"site0", "site1"}}),
    "grid-phases": (-5_106_190, {}, {"boiler": {"site0", "site3"}}),
    "biomethane": (
        -1_972_309,
        {"revenue": 11_859_627},
        {"digester": {"site0", "site3", "site5"}, "upgrader": {"site0", "site5"}},
    ),
    "jet": (
        18_999_725,
        {"co2_t": 4245.8},
        {"pyrolysis": {"site1", "site3"}, "ethanol": {"site2"}, "upgrader": {"site1"}},
    ),
    "jet-rail": (18_168_911, {"co2_t": 4032.7}, {"ethanol": {"site1"}}),
    "jet-seasons": (24_724_153, {"co2_t": 4642.9}, {"pyrolysis": {"site0", "site1", "site3"}}),
}


def check_reference(name, figures, plants):
    net_cost, others, sites = REFERENCE[name]
    assert figures["net_cost"] == pytest.approx(net_cost, rel=2e-6)
    for key, figure in others.items():
        assert figures[key] == pytest.approx(figure, rel=2e-5), key
    for technology, expected in sites.items():
        assert {site for site, built, *_ in plants if built == technology} == expected


@pytest.mark.parametrize("name", seeds(["grid", "jet"], sorted({*REFERENCE} - {"grid", "jet"})))
def test_the_delta_studies_give_their_reference_figures(name):
    result = outcome(DELTA / f"{name}.toml")
    plants = result.layers["plants"]
    check_reference(name, result.summary, plants[["site_id", "technology"]].to_numpy())
    if name == "grid":
        built = plants.groupby("site_id")["capacity_mw"].sum().to_dict()
        assert built == pytest.approx({"site0": 15.262, "site1": 14.365}, abs=1e-3)
    if name == "grid-phases":
        built_in = plants.set_index("site_id")["built_in"].astype(int).to_dict()
        assert built_in == {"site3": 2030, "site0": 2036}


@pytest.mark.parametrize(
    "name", seeds(["grid", "jet-rail"], ["grid-phases", "biomethane", "jet", "jet-seasons"])
)
def test_the_plain_model_gives_the_reference_figures(name):
    best = plain_model.solve(DELTA / f"{name}.toml")
    check_reference(name, vars(best) | {"net_cost": best.value}, best.plants)


@pytest.mark.parametrize("seed", seeds([10], range(11, 24)))
def test_the_plain_model_agrees_with_enumeration(seed):
    study = chain_study(seed)
    best = Oracle(study).values().min()
    assert plain_model.solve(study).value == pytest.approx(best, rel=1e-7, abs=1)


def check_optimum(study):
    best = plain_model.solve(study)
    for way in ("plain", "forced"):
        with searching(way):
            result = outcome(study)
        assert (result is None) == math.isinf(best.value), way
        if result is None:
            continue
        (value, size), summary = objective(study, result), result.summary
        assert summary["status"] == "optimal", way
        assert value == pytest.approx(best.value, abs=1e-6 * size), way
        assert summary["bound"] == pytest.approx(best.value, abs=1e-6 * size), way
        if best.best_costs:
            own = [future["best_cost"] for future in summary["futures"].values()]
            assert own == pytest.approx(best.best_costs, abs=1e-6 * size), way


@pytest.mark.parametrize("feature", STAGE_FEATURES)
@pytest.mark.parametrize("seed", seeds([], [0]))
def test_each_feature_alone(feature, seed):
    check_optimum(stage_study(seed, [feature]))


@pytest.mark.parametrize("feature", STAGE_FEATURES[1:])
@pytest.mark.parametrize("seed", seeds([], [4]))
def test_each_feature_with_plants_that_take_products(feature, seed):
    check_optimum(stage_study(seed, ["stages", feature]))


@pytest.mark.parametrize(
    "feature", ["ranges", "closures", "connections", "depot capital", "contracts"]
)
@pytest.mark.parametrize("seed", seeds([], [7]))
def test_each_choice_of_design_with_phases_and_futures(feature, seed):
    check_optimum(stage_study(seed, ["phases", "futures", "grant", feature]))


# Between them these have every feature, and one has no plan.
COVERING = [0, 8, 21, 67, 18, 27, 66]
OTHERS = [2, 5, 7, 10, 11, 12, 14, 16, 23, 24, 25]


@pytest.mark.parametrize("seed", seeds(COVERING[:4], COVERING[4:] + OTHERS))
def test_a_mix_of_features(seed):
    check_optimum(stage_study(seed))


@pytest.mark.parametrize("seed", seeds([204], [202, 206, 207]))
def test_a_loose_bound_never_passes_the_optimum(seed):
    study = stage_study(seed, supply=8, sites=4)
    # Even if it runs out of time, the plain model's plan and bound enclose the optimum.
    best = plain_model.solve(study, time_limit_s=30)
    with searching("forced"):
        result = outcome(study, solver__gap=0.05)
    if result is None:
        assert math.isinf(best.value)
        return
    value, size = objective(study, result)
    if not best.best_costs:
        # A regret is measured from best costs that are themselves only as good as the gap.
        assert value >= best.bound - 1e-6 * size
    if best.gap < 1e-6 or not best.best_costs:
        assert result.summary["bound"] <= best.value + 1e-6 * size

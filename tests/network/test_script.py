"""A script's `customise`, through HiGHS alone and through the decomposition."""

import math

import pyomo.environ as pyo
import pytest

import geoplan
from geoplan.study.examples import examples
from tests.network.helpers import chain_study, equator_study, objective, outcome, searching, seeds
from tests.network.oracle import Oracle
from tests.network.test_search import LARGE, compare


def check(study, customise, best, binds=None):
    """`binds` is the optimum without the script, where the script must change it."""
    assert binds is None or binds * (1 + math.copysign(1e-5, binds)) < best < math.inf
    for way in ("plain", "forced"):
        with searching(way):
            result = outcome(study, customise)
        assert (result is None) == math.isinf(best), way
        if result:
            value, size = objective(study, result)
            assert (value, result.summary["bound"]) == pytest.approx((best, best), abs=1e-6 * size)


def best_design(oracle):
    return oracle.designs[oracle.values().argmin()]


@pytest.mark.parametrize("seed", seeds([15], range(502, 512)))
def test_a_constraint_on_what_is_ever_built(seed):
    oracle = Oracle(study := chain_study(seed))
    barred = best_design(oracle)[-1].plants or {("j0", "boiler", "large")}

    def not_all_of_those(model):
        built = sum(model.build[plant] for plant in barred if plant in model.build)
        model.other_plants = pyo.Constraint(expr=built <= len(barred) - 1)

    check(study, not_all_of_those, oracle.values(lambda d: not barred <= d[-1].plants).min())


@pytest.mark.parametrize("seed", seeds([0], range(1, 6)))
def test_fixed_variables(seed):
    study = chain_study(seed, ["depots"], power=False, sites=4)
    for table in ("sites", "depots"):
        study[table].pop("force_shut", None)
    oracle = Oracle(study)
    site_is_open, depot_is_open = "j2" in best_design(oracle)[0].sites, seed % 2

    def fix(model):
        model.site_open["j2"].fix(int(not site_is_open))
        model.depot_open["d1"].fix(depot_is_open)

    def allowed(design):
        return ("j2" in design[0].sites, "d1" in design[0].depots) == (
            not site_is_open,
            depot_is_open,
        )

    check(study, fix, oracle.values(allowed).min())


@pytest.mark.parametrize("seed", seeds([1], range(2, 6)))
def test_a_scripts_own_variables(seed):
    """All the plants are of one option, which a binary of the script's chooses."""
    oracle = Oracle(study := chain_study(seed, ["selling"], sites=3))

    def one_option(model):
        model.pick = pyo.Var(sorted({plant[1:] for plant in model.build}), domain=pyo.Binary)
        model.one = pyo.Constraint(expr=sum(model.pick.values()) == 1)
        model.picked = pyo.ConstraintList()
        for plant, built in model.build.items():
            model.picked.add(built <= model.pick[plant[1:]])

    best = oracle.values(lambda design: len({plant[1:] for plant in design[0].plants}) <= 1).min()
    check(study, one_option, best)


@pytest.mark.parametrize("seed", seeds([1], range(2, 8)))
def test_a_constraint_on_flows_that_forces_a_surplus(seed):
    """It asks for what `collect_share` would, which the cuts for a plain study would forbid."""
    study = chain_study(seed, ["futures"] * (1 - seed % 2), sites=3 if seed % 2 else 2)
    study["supply"]["collect_share"] = 0
    study["markets"].pop("max_mw", None)
    total_t = study["supply"]["path"][["straw", "chips"]].to_numpy().sum()

    def collect(model):
        futures = model.future.items() if "futures" in study else [(None, model)]
        for name, block in futures:
            scale = study["futures"][name].get("supply_scale", 1) if name else 1
            block.duty = pyo.Constraint(expr=sum(block.flow_t.values()) >= 0.6 * scale * total_t)

    best = Oracle(study | {"supply": study["supply"] | {"collect_share": 0.6}}).values().min()
    check(study, collect, best, Oracle(study).values().min() if seed == 1 else None)


@pytest.mark.parametrize("seed", seeds([], range(1, 5)))
def test_a_constraint_in_one_phase(seed):
    oracle = Oracle(study := chain_study(seed, ["phases"]))

    def all_at_once(model):
        early, late = model.phase[2030].build, model.phase[2036].build
        model.no_later = pyo.Constraint(expr=sum(late.values()) <= sum(early.values()))

    check(study, all_at_once, oracle.values(lambda d: d[0].plants == d[1].plants).min())


@pytest.mark.parametrize("seed", seeds([1], range(2, 4)))
def test_a_constraint_in_each_season_of_each_phase_and_future(seed):
    """It empties the stores, so the optimum is that of the study without them."""
    features = ["seasons", "selling", *(["phases", "futures"] if seed > 1 else [])]
    study = chain_study(seed, features)
    study["supply"].pop("storage", None)
    study["sites"].pop("storage", None)
    study["markets"].pop("min_mw", None)
    stored = study | {"sites": study["sites"] | {"storage": {}}}

    def no_stock(model):
        futures = model.future.values() if seed > 1 else [model]
        for year in (one for f in futures for one in (f.phase.values() if seed > 1 else [f])):
            for season in year.season.values():
                season.empty = pyo.Constraint(expr=sum(season.site_stock_t.values()) <= 0)

    free = Oracle(stored).values().min() if seed == 1 else None
    check(stored, no_stock, Oracle(study).values().min(), free)


@pytest.mark.slow
@pytest.mark.parametrize("on", ["design", "flows"])
def test_a_script_on_a_large_study(on):
    def customise(model):
        if on == "design":
            large = [built for plant, built in model.build.items() if plant[2] == "large"]
            model.few_large = pyo.Constraint(expr=sum(large) <= 1)
        else:
            chips = [tonnes for arc, tonnes in model.flow_t.items() if arc[2] == "chips"]
            model.some_chips = pyo.Constraint(expr=sum(chips) >= 600_000)

    assert compare(chain_study(1, [], **LARGE), [1e-3, 0.05], customise)


def test_a_constraint_that_holds_exactly_keeps_the_plan():
    def customise(model):
        opened = model.site_open
        model.exact = pyo.Constraint(expr=1.1 * opened["L1"] + 2.2 * opened["L2"] <= 3.3)

    summary = geoplan.run(examples()["iskandar"], customise=customise).summary
    assert summary["total_cost"] == pytest.approx(115_293_833, abs=1)


@pytest.mark.parametrize("way", ["plain", "forced"])
def test_a_script_that_leaves_no_plan_is_named_as_the_cause(way):
    def customise(model):
        model.nothing = pyo.Constraint(expr=sum(model.build.values()) <= 0)

    with searching(way), pytest.raises(geoplan.InfeasibleError, match="script's constraints"):
        geoplan.run(geoplan.load(equator_study()), customise=customise)


@pytest.mark.parametrize("unit", [1, 1e-10])
def test_a_constraint_with_tiny_coefficients_holds(unit):
    def customise(model):
        model.little = pyo.Constraint(expr=unit * model.flow_t["A", "west", "straw"] <= unit * 5000)
        model.site_open["west"].fix(1)
        model.site_open["east"].fix(0)

    result = geoplan.run(geoplan.load(equator_study()), customise=customise)
    assert list(result.layers["supply"]["used_t"]) == pytest.approx([5000, 3000])


def check_against_keys(study, customise, keys):
    """The script must change the optimum of the study exactly as these keys do."""
    study = study | {"solver": {"gap": 0}}
    best, free = (outcome(study, **changes).summary["net_cost"] for changes in (keys, {}))
    check(study, customise, best, free)


@pytest.mark.slow
def test_a_constraint_on_a_connection():
    study = equator_study()
    study["transmission"]["capital_cost_per_km"] = 1000

    def no_line_from_the_west(model):
        model.connection["west", "power", "town"].fix(0)

    check_against_keys(study, no_line_from_the_west, {"sites.force_shut": ["west"]})


@pytest.mark.slow
def test_a_constraint_on_contracts():
    """Both sites need a plant, and both would buy from the cheap mill."""
    study = equator_study()
    study["supply"]["path"]["price"] = [10, 200]
    study["supply"] |= {"tonnes": 9000, "price_per_t": "price", "max_buyers": 2}
    study["plants"]["boiler"]["one"]["capacity_mw"] = 5

    def one_buyer(model):
        signed = model.contract["A", "west"] + model.contract["A", "east"]
        model.one_buyer = pyo.Constraint(expr=signed <= 1)

    check_against_keys(study, one_buyer, {"supply.max_buyers": 1})


@pytest.mark.slow
def test_a_constraint_on_added_capacity():
    """The town needs 10 MW. The script asks for 11, which is 5 above the small size."""
    study = equator_study()
    sizes = study["plants"]["boiler"]
    sizes["small"] = sizes["one"] | {"capacity_mw": 6, "capital_cost": 1.8e6, "grows_to": "one"}

    def reserve(model):
        model.reserve = pyo.ConstraintList()
        for plant, added in model.added_capacity.items():
            model.reserve.add(added >= 5 * model.build[plant])

    keys = {"plants.boiler.small.capacity_mw": 11, "plants.boiler.small.capital_cost": 2.8e6}
    check_against_keys(study, reserve, keys)


def kiln_study():
    """The straw that the boiler lacks travels best as oil, from a kiln in the east."""
    study = equator_study()
    way = {"cost_per_unit_km": 0.01, "capital_cost": 100}
    study["products"] = {"oil": {"unit": "t", "mwh_per_unit": 8, "transport": way}}
    study["plants"]["boiler"]["one"]["feedstocks"] = ["straw", "oil"]
    kiln = {"capacity_t": 6000, "makes_per_t": {"oil": 0.6}, "capital_cost": 1000}
    study["plants"]["kiln"] = {"one": kiln}
    return study


@pytest.mark.slow
def test_a_constraint_on_the_use_of_a_product():
    def little_oil(model):
        model.little_oil = pyo.ConstraintList()
        for (*plant, _), oil in model.product_use.items():
            model.little_oil.add(oil <= 0.1 * (oil + model.fuel_t[*plant, "straw"]))

    check_against_keys(kiln_study(), little_oil, {"plants.boiler.one.blend.oil.max": 0.1})


@pytest.mark.parametrize("variable", ["product_transfer", "site_connection"])
@pytest.mark.slow
def test_a_constraint_on_a_link_between_sites(variable):
    def nothing_moves(model):
        links = model.component(variable)
        both_ways = links["east", "oil", "west"] + links["west", "oil", "east"]
        model.nothing_moves = pyo.Constraint(expr=both_ways <= 0)

    check_against_keys(kiln_study(), nothing_moves, {"products.oil.transport.max_km": 10})

"""Chains of several stages, with figures that are worked out by hand.

In `chain`, 1,000 t of straw at 10 + 1 make 500 t of oil at one site. It moves at 2 to the other,
and makes 250 t of jet fuel at 200. With annuities of 1,000 and 2,000, the profit is 35,000.
"""

import json

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import geoplan
from geoplan.errors import InfeasibleError
from geoplan.study.file import with_overrides
from geoplan.sweeps.digests import digest

PHASES = {"2030": {}, "2035": {"years": 5}}


def places(columns=None, **longitudes):
    frame = pd.DataFrame({"id": list(longitudes), "lon": list(longitudes.values()), "lat": 0})
    return {"path": frame.assign(**columns or {}), "id": "id"}


def chain(changes=None):
    pyrolysis = {"capacity_t": 1000, "makes_per_t": {"oil": 0.5}, "capital_cost": 1e4}
    upgrader = {"feedstocks": ["oil"], "makes_per_t": {"jet": 0.5}, "capital_cost": 2e4}
    upgrader |= {"capacity_of": "jet", "capacity_per_year": 250}
    keys = {
        "kind": "network",
        "finance": {"discount_rate": 0, "lifetime_years": 10},
        "feedstocks": {"straw": {"price_per_t": 10, "moisture": 0.1}},
        "supply": places({"t": 1000, "dry_year": 500}, farm=10) | {"tonnes": {"straw": "t"}},
        "sites": places({"kind": ["rural", "port"], "scale": [1, 2]}, a=10, b=10.5),
        "transport": {"cost_per_t": 1},
        "plants": {
            "pyrolysis": {"one": pyrolysis | {"sites": {"kind": "rural"}}},
            "upgrader": {"one": upgrader | {"sites": {"kind": "port"}}},
        },
        "products": {
            "oil": {"unit": "t", "transport": {"cost_per_unit": 2}},
            "jet": {"unit": "t", "markets": places(airport=10.5) | {"price_per_unit": 200}},
        },
        "solver": {"gap": 0},
    }
    return with_overrides(keys, changes or {})


def standing(changes=None, **columns):
    """The same two plants, which stand already and so pay no capital."""
    layer = places({"like": ["pyrolysis.one", "upgrader.one"]} | columns, mill=10, works=10.5)
    return chain({"sites": None, "existing": layer | {"like": "like"}} | (changes or {}))


def in_files(keys, folder, name="study"):
    if isinstance(keys, pd.DataFrame):
        keys.to_csv(path := folder / f"{name}.csv", index=False)
        return str(path)
    if isinstance(keys, dict):
        return {key: in_files(inner, folder, f"{name}-{key}") for key, inner in keys.items()}
    return keys


def run(keys):
    return geoplan.run(geoplan.load(keys))


def net_cost(keys):
    return run(keys).summary["net_cost"]


@pytest.mark.parametrize(
    ("changes", "profit"),
    [
        ({"solver.threads": 1}, 35_000),  # as in every run of a sweep
        ({"products.oil.transport": {}}, 36_000),
        ({"sites.capital_scale": "scale"}, 33_000),
        # 100 t of oil come back, so 800 t of straw and 400 t of haulage suffice.
        ({"plants.upgrader.one.makes_per_t.oil": 0.2}, 37_400),
        # January to June have 181 days.
        (
            {"products.jet.markets.price_per_unit": [100] * 6 + [300] * 6},
            250 * (181 * 100 + 184 * 300) / 365 - 15_000,
        ),
    ],
)
def test_the_profit_of_a_chain(changes, profit):
    assert net_cost(chain(changes)) == pytest.approx(-profit)


def test_futures_and_phases_set_figures_together_and_sentences_say_they_are_means():
    """A tonne of straw nets 38, or 28 where it is dear. The mean is 750 t, at 33."""
    dear = {"feedstocks": {"straw": {"price_per_t": 20}}}
    changes = {"phases": PHASES, "phases.2035.set": {"supply.tonnes.straw": "dry_year"}}
    changes |= {"futures": {"dear": {"set": dear}, "usual": {}}}
    result = run(chain(changes | {"feedstocks.straw.co2_kg_per_t": 100}))
    assert result.summary["net_cost"] == pytest.approx(3000 - 750 * 33)
    mean = ", as a mean over the futures and the phases."
    haul = "Haul 750 t a year from the supply point, and supply 188 t of jet"
    assert haul + mean in result.story.decision
    assert f"The plan emits 75 t of CO₂ a year{mean}" in result.story.decision


def test_a_set_may_give_its_default_to_a_figure_that_like_fills():
    """Without capital the profit is 38,000. The size's 4 a tonne is paid in one phase of two."""
    changes = {"plants.pyrolysis.one.operating_cost_per_t": 4, "phases": PHASES}
    changes |= {"phases.2035.set": {"existing.operating_cost_per_t": 0}}
    assert net_cost(standing(changes)) == pytest.approx(-36_000)


def test_a_committed_plant_counts_from_the_phase_in_which_it_opens():
    keys = standing({"phases": PHASES, "existing.opens": "opens"}, opens=[None, 2035])
    assert net_cost(keys) == pytest.approx(-38_000 / 2)


@pytest.mark.parametrize(
    ("make", "key", "default", "without", "given"),
    [
        (chain, "products.oil.transport", {}, 0, -36_000),
        (standing, "existing.operating_cost_per_t", 0, -34_000, -38_000),
    ],
)
def test_a_key_whose_presence_has_a_meaning_keeps_it_when_stored_and_in_a_digest(
    tmp_path, make, key, default, without, given
):
    own = {"plants.pyrolysis.one.operating_cost_per_t": 4} if make is standing else {}
    digests = set()
    for value, expected in ((None, without), (default, given)):
        study = geoplan.load(in_files(make(own | {key: value}), tmp_path))
        stored = json.loads(json.dumps(geoplan.run(study).summary["study"]))
        assert net_cost(stored) == pytest.approx(expected)
        digests.add(digest(study))
    assert len(digests) == 2


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A plan with a connection for oil, none for jet fuel, and no plant that could close."""
    folder = tmp_path_factory.mktemp("earlier") / "plan"
    run(chain({"products.oil.transport.capital_cost": 1e4})).write(folder)
    return {"plan_from": str(folder), "products.oil.transport.capital_cost": 1e4}


@pytest.mark.parametrize(
    ("price", "connections", "cost"), [(200, ["jet", "oil"], -33_500), (1, ["oil"], 4000)]
)
@pytest.mark.slow
def test_plan_from_keeps_its_connections_while_those_of_another_product_are_chosen(
    earlier, price, connections, cost
):
    changes = {"products.jet.transport.capital_cost": 5e3}
    result = run(chain(earlier | changes | {"products.jet.markets.price_per_unit": price}))
    assert sorted(result.layers["connections"]["product"]) == connections
    assert result.summary["net_cost"] == pytest.approx(cost)


def test_the_kept_connections_count_in_max_capital(earlier):
    changes = {"products.jet.transport.capital_cost": 5e3}
    changes |= {"phases.2030": {"years": 10, "max_capital": 35_000}}
    with pytest.raises(geoplan.InputError, match="the earlier plan spends 40,000 in 2030"):
        geoplan.check(geoplan.load(chain(earlier | changes)))
    changes |= {"phases.2030.max_capital": 42_000, "products.jet.markets.min_per_year": 100}
    with pytest.raises(InfeasibleError, match=r"(?s)100 t short.*plan_from has 1 connection"):
        run(chain(earlier | changes))


@pytest.mark.slow
def test_a_kept_design_whose_closures_are_open_is_explained(earlier):
    """The old upgrader needs 900 t of oil and there are 500, so it must close and cannot help."""
    old = places(works=10.4) | {"feedstocks": ["oil"], "makes_per_t": {"jet": 1}}
    old |= {"capacity_t": 1000, "min_load": 0.9, "may_close": True}
    assert net_cost(chain(earlier | {"existing": old})) == pytest.approx(-34_000)
    with pytest.raises(InfeasibleError, match="At most 250 t of the 300 t") as caught:
        run(chain(earlier | {"existing": old, "products.jet.markets.min_per_year": 300}))
    assert "must stand" not in str(caught.value)


def test_a_plant_that_closes_within_a_phase_runs_on_with_a_warning():
    result = run(standing({"phases": PHASES, "existing.closes": "closes"}, closes=[2031, None]))
    assert result.summary["net_cost"] == pytest.approx(-38_000 / 2)
    assert "mill for 4 years after it closes in 2031" in " ".join(result.summary["warnings"])


@pytest.mark.parametrize(("steps", "profit"), [("cumulative", 23_400), ("separate", 29_000)])
def test_a_plan_buys_the_price_steps_that_pay(steps, profit):
    """A tonne is worth 48 at the farm: 400 t at 10, then 400 t or 600 t at 20, and none at 60."""
    rows = pd.DataFrame({"id": "farm", "lon": 10, "lat": 0, "kind": "straw"}, range(3))
    rows = rows.assign(t=[400, 800, 1000], price=[10, 20, 60])
    supply = {"path": rows, "id": "id", "feedstock": "kind", "tonnes": "t", "price_per_t": "price"}
    assert net_cost(chain({"supply": supply | {"price_steps": steps}})) == pytest.approx(-profit)


def test_long_supply_lines_are_named_although_they_are_merged_into_cells():
    hedge = gpd.GeoDataFrame(geometry=[shapely.LineString([(10, 0), (10.2, 0)])], crs=4326)
    keys = chain({"supply": {"path": hedge, "tonnes": 1000, "cell_km": 5}})
    assert "up to 22 km away" in " ".join(geoplan.check(geoplan.load(keys))["warnings"])

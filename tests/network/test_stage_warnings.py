"""Warnings of unintended ways to get rid of material, and of peaks that a season hides.

The figures are worked out by hand. The boiler burns 2 x 8,000 / 0.25 / 3 = 21,333 t a year.
"""

from pathlib import Path

import pandas as pd
import pytest

from tests.network.helpers import solve

HALVES = {"cold": [10, 11, 12, 1, 2, 3], "warm": [4, 5, 6, 7, 8, 9]}
LOSSY = {"loss_per_month": 0.02}
FEE = {"feedstocks__waste__price_per_t": -40}


def places(**longitudes):
    frame = pd.DataFrame({"id": list(longitudes), "lon": list(longitudes.values()), "lat": 0})
    return {"path": frame, "id": "id"}


def study(**changes):
    return {
        "kind": "network",
        "hours_per_year": 8000,
        "finance": {"discount_rate": 0.08, "lifetime_years": 20},
        "feedstocks": {"waste": {"lhv_mj_per_kg": 10.8, "price_per_t": 20}},
        "supply": places(farm=10) | {"tonnes": 200_000},
        "sites": places(plot=10.1),
        "markets": places(town=10.1) | {"min_mw": 2, "max_mw": 2},
        "transport": {"cost_per_t_km": 0.1},
        "plants": {"boiler": {"one": {"capacity_mw": 2, "efficiency": 0.25, "capital_cost": 5e6}}},
        "solver": {"gap": 0},
    } | changes


def digester(**digestate):
    """It turns 100,000 t into gas and 90,000 t of digestate, and earns enough to run fully."""
    plant = {"capacity_t": 100_000, "makes_per_t": {"gas": 1, "digestate": 0.9}}
    gas = {"unit": "MWh", "markets": places(tap=10.1) | {"price_per_unit": 90}}
    return study(
        markets=None,
        plants={"digester": {"one": plant | {"capital_cost": 1e7}}},
        products={"gas": gas, "digestate": {"unit": "t"} | digestate},
    )


def warned(keys, **overrides):
    return solve(keys, **overrides).summary["warnings"]


def only(start, warnings):
    (warning,) = (one for one in warnings if one.startswith(start))
    return warning


@pytest.mark.parametrize(
    ("changes", "lost", "gain"),
    [
        (FEE, "178,667", "earns a gate fee."),
        ({"supply__collect_share": 1}, "178,667", "counts towards supply.collect_share."),
        (
            {"feedstocks__waste__co2_kg_per_t": -400, "carbon__max_t": -60_000},
            "128,667",
            "earns a carbon credit, and helps to meet the cap on CO₂.",
        ),
    ],
)
def test_a_store_that_serves_as_a_landfill(changes, lost, gain):
    (warning,) = warned(study(seasons=HALVES), sites__storage=LOSSY, **changes)
    assert warning.startswith(f"sites.storage: {lost} t of waste a year is stored only to be lost")
    assert f"{gain} The stock at plot reaches" in warning
    assert "Set sites.storage.max_t" in warning


def test_the_stores_of_depots_and_of_existing_plants_too():
    depots = places(yard=10) | {"storage": LOSSY}
    assert "178,667 t" in only(
        "depots.storage", warned(study(seasons=HALVES, depots=depots), **FEE)
    )
    old = places(mill=10.1) | {"capacity_mw": 2, "efficiency": 0.25, "storage": LOSSY}
    keys = study(seasons=HALVES, existing=old, sites=None, plants={})
    assert "178,667 t" in only("existing.storage", warned(keys, **FEE))


def test_a_store_that_loses_everything_is_one_even_if_it_empties():
    changes = {"feedstocks__waste__harvest_months": [4], "supply__storage": {"max_t": 11_000}}
    changes |= {"sites__storage": {"loss_per_month": 1}, "markets__min_mw": 0}
    assert only("sites.storage:", warned(study(seasons=HALVES), **FEE, **changes))


def test_the_year_with_the_most_is_named():
    futures = {"poor": {"supply_scale": 0.5}, "rich": {}}
    keys = study(seasons=HALVES, futures=futures)
    warning = only("sites.storage", warned(keys, sites__storage=LOSSY, **FEE))
    assert "178,667 t of waste a year is stored only to be lost in the future 'rich'" in warning


@pytest.mark.parametrize("store", ["sites", "supply"])
def test_a_store_that_bridges_the_seasons_is_no_landfill(store):
    changes = {f"{store}__storage": LOSSY, "feedstocks__waste__harvest_months": [7]}
    result = solve(
        study(seasons=HALVES),
        **changes,
        feedstocks__waste__price_per_t=-1.2,
        **{f"{store}__storage__cost_per_t_month": 0.1},
    )
    assert result.tables["stock"]["lost_t"].sum() > 1000
    assert not [one for one in result.summary["warnings"] if "storage" in one]


def test_what_a_supply_point_loses_earns_nothing():
    result = solve(study(seasons=HALVES), supply__storage=LOSSY, **FEE)
    assert (result.summary["tonnes"], result.summary["warnings"]) == (pytest.approx(64e3 / 3), [])


@pytest.mark.slow
def test_ordinary_losses_in_a_long_chain_raise_no_alarm():
    result = solve(Path(__file__).parent / "delta" / "jet-seasons.toml")
    assert result.summary["products"]["bio_oil"]["lost"] > 0
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    ("changes", "gain"),
    [
        ({"markets__avoided_co2_kg_per_mwh": 700, "carbon__price_per_t": 90}, "a carbon credit"),
        (FEE, "a gate fee"),
    ],
)
def test_power_beyond_demand(changes, gain):
    big = {"capacity_mw": 18, "efficiency": 0.25, "capital_cost": 25e6}
    keys = study(markets=places(town=10.1) | {"min_mw": 2})
    assert warned(keys, plants__boiler__big=big, **changes) == [
        "markets: the plan sends 16 MW beyond a demand of 2 MW to town. Nothing is paid for this "
        f"surplus, yet it earns {gain}. Set markets.max_mw to the most that a market can use."
    ]
    assert warned(keys, plants__boiler__big=big, markets__max_mw=18, **changes) == []


def test_a_product_beyond_demand():
    fields = places(field=10.1) | {"min_per_year": 1000, "avoided_co2_kg_per_unit": 50}
    warning = only(
        "products.digestate.markets", warned(digester(markets=fields), carbon__price_per_t=9)
    )
    assert "89,000 t a year beyond a demand of 1,000 t to field" in warning
    assert "Set products.digestate.markets.max_per_year" in warning


def test_a_taker_with_no_limit_is_not_a_surplus():
    assert warned(digester(markets=places(field=10.1), max_unsold_share=0)) == []


@pytest.mark.slow
def test_a_by_product_that_vanishes():
    fields = places(field=10.1) | {"max_per_year": 18_000, "price_per_unit": 1}
    (warning,) = warned(digester(markets=fields))
    assert "72,000 t a year goes unsold at no cost, which is 80% of what is made" in warning
    assert "max_unsold_share" in warning
    for answer in ({"max_unsold_share": 1}, {"unsold_cost_per_unit": 2}, {"unit": "MWh"}):
        assert warned(digester(markets=fields, **answer)) == []


def test_a_gate_fee_follows_the_material_down_the_chain():
    """The dryer turns what may not go unsold into what may."""
    keys = digester(max_unsold_share=0)
    keys["products"]["dust"] = {"unit": "t"}
    dryer = {"capacity_t": 1e5, "feedstocks": ["digestate"], "makes_per_t": {"dust": 0.1}}
    warning = only("products.dust:", warned(keys, plants__dryer__one=dryer, **FEE))
    assert (
        "9,000 t a year goes unsold at no cost, and its fuel earns a gate fee, and helps to meet "
        "products.digestate.max_unsold_share." in warning
    )


def test_a_product_that_is_left_to_rot_in_store_counts_as_unsold():
    keys = digester(storage={"loss_per_month": 0.5}) | {"seasons": HALVES}
    assert "90,000 t a year goes unsold" in only("products.digestate:", warned(keys, **FEE))


def test_a_plant_that_makes_nothing_of_an_input():
    keys = digester(unsold_cost_per_unit=1)
    keys["feedstocks"]["rubble"] = {"price_per_t": -200}
    keys["supply"]["tonnes"] = {"waste": 60_000, "rubble": 30_000}
    keys["plants"]["digester"]["one"]["makes_per_t"] = {
        "gas": {"waste": 1},
        "digestate": {"waste": 0.9},
    }
    assert only("plants.digester.one: 30,000", warned(keys)).startswith(
        "plants.digester.one: 30,000 t of rubble a year is taken and nothing is made of it, yet it "
        "earns a gate fee."
    )


def test_a_plant_that_saves_a_disposal_fee_by_making_nothing():
    keys = digester(unsold_cost_per_unit=9)
    keys["products"]["pellets"] = {"unit": "t"}
    pit = {"capacity_t": 1e5, "feedstocks": ["digestate", "waste"]}
    pit["makes_per_t"] = {"pellets": {"waste": 0.5}}
    warning = only("plants.pit.one: 90,000 t", warned(keys, plants__pit__one=pit))
    assert "yet it avoids products.digestate.unsold_cost_per_unit." in warning


def test_a_long_line_that_burns_power():
    """Half is lost on the way to the far town, so the plant takes twice the gate fee."""
    towns = places(near=10.1, far=11) | {"min_mw": 0, "max_mw": 1}
    keys = study(markets=towns, transmission={"loss_per_km": 0.005})
    warning = only("transmission", warned(keys, plants__boiler__one__capacity_mw=9, **FEE))
    assert warning.startswith("transmission.loss_per_km: 8,03")
    assert "MWh of power a year is lost on the way, and what is lost earns a gate fee." in warning


def test_a_line_that_loses_what_the_plan_would_rather_sell_is_ordinary():
    towns = places(far=11) | {"price_per_mwh": 150}
    assert warned(study(markets=towns, transmission={"loss_per_km": 0.002}), **FEE) == []


def test_a_product_that_is_sent_round_in_a_circle():
    keys = digester(max_unsold_share=0, transport={"by": "line", "loss_per_km": 0.002})
    keys["sites"] = places(west=10, east=10.1)
    keys["plants"]["digester"]["one"]["needs_per_t"] = {"digestate": 0.01}
    warning = only("products.digestate.transport.loss_per_km", warned(keys))
    assert "helps to meet products.digestate.max_unsold_share. Some of it is sent round" in warning


def peaky(**gas):
    """Demand is 60,000 MWh a year. In January its rate is 365 / 396 x 2 of that: 110,606."""
    buyers = places(tap=10.1) | {"min_per_year": 60_000, "profile": [2] + [1] * 11}
    keys = digester(unsold_cost_per_unit=1) | {"seasons": HALVES}
    keys["products"]["gas"] = {"unit": "MWh", "markets": buyers} | gas
    return keys


def test_a_peak_above_the_capacity_built():
    (warning,) = warned(peaky())
    assert "in January: up to 110,606.06 against 100,000.00 MWh a year. Long seasons" in warning


def test_a_store_covers_a_peak_if_it_is_large_enough():
    """January draws 10,606 x 31 / 365 = 901 MWh."""
    assert warned(peaky(storage={"max_units": 910, "cost_per_unit_month": 1})) == []
    (warning,) = warned(peaky(storage={"max_units": 890, "cost_per_unit_month": 1}))
    assert "The stores hold 890 MWh, which does not cover the difference." in warning


def test_a_peak_is_compared_with_the_capacity_that_a_plant_has_grown_to():
    keys = peaky()
    large = keys["plants"]["digester"]["one"]
    keys["plants"]["digester"]["small"] = large | {
        "capacity_t": 1e4,
        "capital_cost": 2e6,
        "grows_to": "one",
    }
    # The cold half has 182 days, of which January counts twice.
    assert f"against {60_000 * 365 / 396 * 213 / 182:,.2f} MWh" in only("products", warned(keys))


def test_a_peak_is_limited_by_the_earlier_stage():
    keys = peaky()
    keys["products"] |= {"methane": keys["products"]["gas"], "gas": {"unit": "MWh"}}
    upgrader = {"feedstocks": ["gas"], "capacity_of": "methane", "capacity_per_year": 500_000}
    keys["plants"]["upgrader"] = {"one": upgrader | {"makes_per_mwh": {"methane": 0.9}}}
    assert "against 90,000.00 MWh" in only("products.methane", warned(keys))


def pyrolysis_depot():
    """The depot's 20 million of capital is entered as its annuity, at 10% over 20 years."""
    depots = {"required": True, "mass_share": 0.5, "energy_share": 0.62}
    plant = {"capacity_t": 50_000, "capital_cost": 1e7, "makes_per_t": {"jet": 0.22}}
    keys = study(
        finance={"discount_rate": 0.1, "lifetime_years": 20},
        supply=places(farm=10) | {"tonnes": 100_000},
        depots=places(yard=10.05) | depots | {"fixed_cost_per_year": 2_349_192},
        products={"jet": {"unit": "t", "markets": places(port=10.1) | {"price_per_unit": 1200}}},
        plants={"upgrader": {"one": plant}},
    )
    del keys["markets"], keys["hours_per_year"]
    return keys


MONTHLY = {
    "seasons": "months",
    "feedstocks__waste__harvest_months": [9],
    "depots__max_intake_t": 100_000,
    "depots__storage__cost_per_t_month": 0.1,
}


@pytest.mark.parametrize(
    ("changes", "told", "remedy"),
    [
        ({}, "comes to 2.35 million a year", {"depots__capital_cost": 2e7}),
        # September has 30 of the 365 days.
        (MONTHLY, "works at 12.2 times that rate", {"depots__capacity_t": 100_000}),
        ({"depots__required": False}, "50,000 t a year go", {"depots__required": True}),
    ],
)
def test_a_depot_that_stands_in_for_a_plant(changes, told, remedy):
    for keys, times in ((changes, 1), (changes | remedy, 0)):
        warnings = solve(pyrolysis_depot(), **keys).summary["warnings"]
        assert sum(told in warning for warning in warnings) == times

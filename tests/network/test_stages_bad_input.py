"""Faults in chains of several stages are named before any solving, and no key is ignored."""

import pytest

import geoplan
from tests.network.test_stages import PHASES, chain, places, standing

PYROLYSIS, UPGRADER = "plants.pyrolysis.one", "plants.upgrader.one"


def later(**keys):
    """A `set` of the second phase. Two underscores stand for a dot."""
    return {"phases": PHASES, "phases.2035.set": {k.replace("__", "."): v for k, v in keys.items()}}


def refusal(keys):
    with pytest.raises(geoplan.InputError) as caught:
        geoplan.check(geoplan.load(keys))
    return str(caught.value)


def warnings(keys):
    return "\n".join(geoplan.check(geoplan.load(keys))["warnings"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"products.char": {}}, "products.char: no plant makes char"),
        ({f"{UPGRADER}.makes_per_t.oil": 1}, "makes something from nothing: plants.upgrader.one"),
        ({f"{PYROLYSIS}.blend.moisture.min": 0.8}, "no mix of straw meets the limit on moisture"),
        ({f"{UPGRADER}.blend.moisture.max": 0.2}, "Add products.oil.properties.moisture"),
        ({f"{UPGRADER}.sites.kind": "hill"}, "plants.upgrader.one.sites matches nothing"),
        ({f"{PYROLYSIS}.grows_to": "one"}, "Name a larger size"),
        ({"products.oil.unit": "m3"}, "this is by the tonne, and the plant takes oil in m3"),
        (
            {"products.oil.unit": "mwh", f"{UPGRADER}.makes_per_t": None}
            | {f"{UPGRADER}.makes_per_mwh.jet": 0.1},
            'Write products.oil.unit = "MWh"',
        ),
        (
            {"feedstocks.straw.properties.oil": 0.1, f"{PYROLYSIS}.blend.oil.max": 0.2},
            "give the property another name",
        ),
        ({"products.oil.properties.moisture": 20}, "Write 0.2 for 20%"),
        ({"depots": places(yard=10) | {"properties": {"moisture": 10}}}, "Write 0.1 for 10%"),
        (later(sites__max_open=1), "phases.2035.set, sites.max_open: this key would change"),
        (later(supply__tons=1), "unknown key"),
        (later(markets__price_per_mwh=1), "the study has no [markets]. Add that table"),
        (later(products__jets__markets__price_per_unit=1), "no [products.jets]. Use 'jet'"),
    ],
)
def test_a_fault_is_named_with_its_remedy(changes, message):
    assert message in refusal(chain(changes))


def test_tonnes_in_another_spelling_are_one_fault():
    assert refusal(chain({"products.oil.unit": "tonnes"})) == (
        'products.oil.unit: keys by the tonne apply to a product only if its unit is "t", not '
        '"tonnes". Write unit = "t".'
    )


def test_faults_are_reported_together():
    changes = {f"{UPGRADER}.sites.kind": "hill", f"{PYROLYSIS}.grows_to": "large"}
    changes |= {f"{PYROLYSIS}.blend.ash.max": 0.1} | later(sites__max_open=1)
    assert len(refusal(chain(changes)).splitlines()) == 4


def test_faults_of_plants_that_are_like_a_size():
    assert "is no size in [plants]" in refusal(standing(like=["pyrolysis.two", "upgrader.one"]))
    changes = {f"{PYROLYSIS}.min_load": 0.5} | later(existing__min_load=0)
    assert "existing.min_load: this key would change" in refusal(standing(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"products.oil.transport": None},
            "oil cannot reach plants.upgrader.one. It cannot be made there, and does not move",
        ),
        (
            {"products.oil.transport.max_km": 60, "sites": places(a=10, b=11, c=11.1)}
            | {f"{PYROLYSIS}.sites": {"id": "a"}, f"{UPGRADER}.sites": {"id": ["b", "c"]}},
            "oil cannot reach plants.upgrader.one. It has no route there",
        ),
        ({"sites.operating_scale": 2}, "sites.operating_scale has no effect"),
        (
            {"sites.capital_scale": 2, "products.oil.transport.capital_cost": 1e4}
            | {f"{plant}.capital_cost": 0 for plant in (PYROLYSIS, UPGRADER)},
            "sites.capital_scale has no effect",
        ),
        (later(transmission__cost_per_mwh_km=1), "[transmission] has no effect"),
        (
            {"supply.price_per_t": 12} | later(feedstocks__straw__price_per_t=20),
            "phases.2035.set: feedstocks.straw.price_per_t has no effect",
        ),
        (later(feedstocks__straw__yield_t_per_ha=3), "yield_t_per_ha has no effect"),
        (
            {"depots": places(yard=10) | {"properties": {"moistur": 0.1}}},
            "depots.properties.moistur has no effect",
        ),
        (
            {"products.jet.unit": "tonnes", "modes.rail.terminals": places(west=10, east=10.5)},
            'products.jet.unit is "tonnes", so modes.rail cannot carry it',
        ),
        (
            {f"{UPGRADER}.makes_per_t.oil": 0.2, f"{UPGRADER}.capacity_of": "oil"},
            "both takes and makes. Its capacity is on what it makes",
        ),
    ],
)
def test_a_key_that_may_not_do_what_is_meant_is_warned_of(changes, message):
    assert message in warnings(chain(changes))


def test_an_existing_plant_is_a_site_of_its_own_so_its_input_must_move():
    unmoved = standing({"products.oil.transport": None})
    assert "oil cannot reach the existing plant works" in warnings(unmoved)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"products.oil.transport": None, f"{UPGRADER}.sites": None},
        later(feedstocks__straw__price_per_t=20),
        later(sites__operating_scale=2) | {f"{UPGRADER}.operating_cost_per_year": 2000},
    ],
)
def test_a_sound_chain_has_no_warning(changes):
    assert warnings(chain(changes | {"products.jet.transport.cost_per_unit": 0})) == ""

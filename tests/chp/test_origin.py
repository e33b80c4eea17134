"""Fuel from one mill of a layer, or from one site of a network result."""

import json
import shutil

import pandas as pd
import pyogrio
import pytest
from pytest import approx

import geoplan
from geoplan.errors import InputError
from tests.chp.helpers import steam_plant

MILLS = """mill,owner,lon,lat,chips_t,price
007,Ali,103.5,1.8,4000,12
008,Ali,103.6,1.9,6000,15
12,Bea,103.7,2.0,,9
"""


@pytest.fixture
def mills(tmp_path):
    (tmp_path / "mills.csv").write_text(MILLS, encoding="utf-8")
    return {"path": tmp_path / "mills.csv", "id": "mill", "tonnes": "chips_t"}


def fuel(result):
    return result.tables["fuels"].set_index("feedstock").loc["chips"]


@pytest.mark.parametrize(
    "choice",
    [
        {"mill": "007"},
        {"filter": {"price": 12}},
        {"id": None, "mill": 1, "filter": {"owner": "Ali"}},
    ],
)
def test_one_mill(mills, choice):
    result = geoplan.run(steam_plant(supply=mills | choice | {"price_per_t": "price"}))
    assert fuel(result)["available"] == approx(4000 * 1000 / 5000)
    assert fuel(result)["fuel_cost"] == approx(500 * 5 * 12)
    (plant,) = result.layers["plant"].itertuples()
    assert (plant.geometry.x, plant.geometry.y) == approx((103.5, 1.8))
    assert (plant.owner, plant.capacity_kw, plant.units) == ("Ali", 400, "boiler, turbine")


def test_tonnes_become_the_fuel_s_own_flow_unit(mills):
    chips = {"flow_unit": "m3/day", "density_t_per_m3": 0.03}
    result = geoplan.run(steam_plant(supply=mills | {"mill": "008"}, feedstocks__chips=chips))
    assert fuel(result)["available"] == approx(6000 / 0.03 / (5000 / 24))


def test_a_mill_with_no_coordinates_has_no_map(tmp_path):
    (tmp_path / "mill.csv").write_text("name,chips_t\nA,4000\n", encoding="utf-8")
    result = geoplan.run(steam_plant(supply={"path": tmp_path / "mill.csv", "tonnes": "chips_t"}))
    assert result.layers == {}
    assert list(result.tables["plant"]["name"]) == ["A"]


def test_a_fuel_that_the_mill_does_not_give_is_named(mills):
    study = steam_plant(
        supply=mills | {"mill": "007", "tonnes": {"chips": "chips_t"}},
        feedstocks__bark={"available": 70},
        units__boiler__inputs=["chips", "bark"],
    )
    (warning,) = geoplan.check(study)["warnings"]
    assert "does not give bark" in warning


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"filter": {"owner": "Ali"}}, "2 are given: 007, 008"),
        ({"mill": "009"}, "supply.mill: .* no id '009'"),
        ({"mill": 12}, "chips_t"),
        ({"mill": "007", "tonnes": {"chops": 5}}, "Use 'chips'"),
    ],
)
def test_faults_of_a_mill(mills, choice, message):
    with pytest.raises(InputError, match=message):
        geoplan.check(steam_plant(supply=mills | choice))


def write_network(folder, **keys):
    """One farm, and two sites of which the near one takes 1 MW × 5,000 h / 0.25 = 20,000 MWh."""
    files = {
        "supply": "id,lon,lat\nfarm,103.5,1.8\n",
        "sites": "id,lon,lat\nnear,103.6,1.8\nfar,104.2,2.2\n",
        "markets": "id,lon,lat\ntown,103.6,1.7\n",
        "depots": "id,lon,lat\nyard,103.55,1.8\n",
    }
    layers = {name: {"path": folder / f"{name}.csv", "id": "id"} for name in files}
    for name, text in files.items():
        layers[name]["path"].write_text(text, encoding="utf-8")
    study = {
        "kind": "network",
        "currency": "USD",
        "hours_per_year": 5000,
        "finance": {"discount_rate": 0.1, "lifetime_years": 20},
        "feedstocks": {"wood": {"lhv_mj_per_kg": 14.4, "price_per_t": 10}},
        "supply": layers["supply"] | {"tonnes": 9000},
        "sites": layers["sites"],
        "markets": layers["markets"] | {"min_mw": 1},
        "transport": {"cost_per_t_km": 0.2},
        "plants": {"steam": {"one": {"capacity_mw": 1, "efficiency": 0.25, "capital_cost": 1e6}}},
    }
    if keys:
        study["depots"] = layers["depots"] | keys
    result = geoplan.run(study)
    result.write(folder / "results")
    return {"results": folder / "results", "feedstocks": {"wood": "chips"}}, result


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return write_network(tmp_path_factory.mktemp("network"))


def test_one_site(network):
    keys, planned = network
    result = geoplan.run(steam_plant(network=keys | {"exchange_rate": 4}, currency="RM"))
    assert fuel(result)["available"] == approx(5000 * 1000 / 5000)
    price_per_t = 10 + 0.2 * planned.layers["flows"]["km"].item()
    assert fuel(result)["fuel_cost"] == approx(2500 * price_per_t * 4)
    (plant,) = result.layers["plant"].itertuples()
    assert (plant.id, plant.geometry.x, plant.geometry.y) == ("near", approx(103.6), approx(1.8))


def test_fuel_through_a_depot_keeps_its_heat_and_its_costs(tmp_path):
    keys, planned = write_network(tmp_path, required=True, mass_share=0.5, energy_share=0.8)
    result = geoplan.run(steam_plant(network=keys | {"site": "near"}))
    assert fuel(result)["available"] == approx(1000)
    hauls = sum(planned.layers[name]["transport_cost"].sum() for name in ("flows", "depot_flows"))
    assert fuel(result)["fuel_cost"] == approx((10 * 5000 / 0.8 + hauls) / 2)
    assert "through depots" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network__site": "far"}, "does not open site 'far'.*Name an open site: near"),
        ({"network__site": "nowhere"}, "has no site 'nowhere'"),
        ({"network__feedstocks": None}, r"none of the network's feedstocks \(wood\)"),
        ({"network__feedstocks": {"wod": "chips"}}, "Use 'wood'"),
        ({"currency": "RM"}, "network.exchange_rate"),
        ({"supply": {"path": __file__}}, "both"),
    ],
)
def test_faults_of_a_site(network, overrides, message):
    with pytest.raises(InputError, match=message):
        geoplan.check(steam_plant(network=network[0], **overrides))


def test_a_bare_plan_does_not_say_its_currency(network, tmp_path):
    plan = shutil.copy(network[0]["results"] / "plan.gpkg", tmp_path)
    with pytest.raises(InputError, match=r"network\.results.*no summary\.json beside it"):
        geoplan.check(steam_plant(network={"results": plan}))


def test_a_long_table_with_labels_and_a_gate_fee(tmp_path):
    (tmp_path / "long.csv").write_text(
        "mill,name,lon,lat,kind,t,price\nM1,Kulai,103.5,1.8,chips,4000,-12\n"
        "M1,Kulai,103.5,1.8,bark,500,3\nM2,Paloh,103.6,1.9,chips,9000,15\n"
    )
    columns = {"id": "mill", "label": "name", "feedstock": "kind", "price_per_t": "price"}
    supply = {"path": tmp_path / "long.csv", "tonnes": "t", "mill": "m1", **columns}
    keys = {"feedstocks__bark": {}, "units__boiler__inputs": ["chips", "bark"]}
    study = steam_plant(supply=supply, feedstocks__chips__available=None, **keys)
    result = geoplan.run(study)
    assert list(result.tables["fuels"]["available"]) == approx([800, 100])
    assert fuel(result)["fuel_cost"] == approx(-12 * 2500)
    assert result.layers["plant"][["id", "label"]].to_numpy().tolist() == [["M1", "Kulai"]]
    assert result.story.figures["Site"] == "Kulai"
    # A fuel's own `available` gives way to the table's rows.
    result = geoplan.run(steam_plant(supply=supply, **keys))
    assert fuel(result)["available"] == approx(800)
    with pytest.raises(InputError, match=r"supply\.mill.*label\. Give its id: 'M2'"):
        geoplan.check(steam_plant(supply=supply | {"mill": "Paloh"}, **keys))


@pytest.fixture
def chain(tmp_path):
    """The tables of a network with two phases, two futures, a lossy store and a pellet mill."""
    flows = {"phase": [2030, 2035], "site_id": "s", "feedstock": "chips", "tonnes": [3000, 6000.0]}
    stock = {"future": ["wet", "dry", "dry"], "phase": [2035, 2035, 2030], "kind": "site"}
    stock |= {"place_id": "s", "feedstock": "chips", "treated": False, "lost_t": [400, 1200, 9.0]}
    tables = {
        "sites": {"id": ["s", "old"], "open": True, "label": ["Quay", "Works"]},
        "plants": {"site_id": ["s", "old"], "technology": ["pellets", "existing"]}
        | {"size": ["one", None], "capacity_mw": [None, 5.0]},
        "phase_flows": flows | {"purchase_cost": [1.0, -40_000], "transport_cost": 10_000.0},
        "stock": stock,
    }
    for name, columns in tables.items():
        pyogrio.write_dataframe(pd.DataFrame(columns), tmp_path / "plan.gpkg", layer=name)
    study = {
        "feedstocks": {"chips": {}},
        "sites": {"label": "name"},
        "seasons": "months",
        "phases": {"2030": {}, "2035": {"years": 10}},
        "futures": {"wet": {"probability": 0.25}, "dry": {"probability": 0.75}},
    }
    summary = {"kind": "network", "format": 1, "study": study}
    (tmp_path / "summary.json").write_text(json.dumps(summary), encoding="utf-8")
    return {"results": tmp_path, "site": "s"}


def test_one_phase_less_what_its_store_loses(chain):
    result = geoplan.run(steam_plant(network=chain | {"phase": 2035}))
    assert fuel(result)["available"] == approx((6000 - 100 - 900) * 1000 / 5000)
    assert fuel(result)["fuel_cost"] == approx(2500 * -30_000 / 5000)
    assert list(result.tables["plant"]["label"]) == ["Quay"]
    pellets, seasons = result.summary["warnings"]
    assert "to Quay for a plant that makes no power (pellets)" in pellets
    assert "spread evenly" in seasons


def test_the_site_of_a_standing_plant(chain):
    study = steam_plant(network=chain | {"phase": 2030, "site": "old"})
    standing, no_fuel, _ = geoplan.check(study)["warnings"]
    assert "Works for a plant that stands there already" in standing
    assert "no fuel in the phase of 2030" in no_fuel


@pytest.mark.parametrize("phase", [None, 2031])
def test_a_phase_must_be_named(chain, phase):
    with pytest.raises(InputError, match=r"network\.phase.*2030, 2035"):
        geoplan.check(steam_plant(network=chain, network__phase=phase))

"""Faults in a study, as a planner meets them on the command line."""

import sys

import numpy as np
import pandas as pd
import psutil
import pytest

import geoplan
from geoplan.network.inputs import memory
from geoplan.output.publish import publish
from geoplan.study.examples import copy_example
from tests.network.helpers import equator_study, solve


def edit_mills(change):
    def apply(folder):
        change(pd.read_csv(folder / "mills.csv")).to_csv(folder / "mills.csv", index=False)

    return apply


def swapped(mills):
    return mills.rename(columns={"latitude": "longitude", "longitude": "latitude"})


FAULTS = {
    "negative tonnage": (
        edit_mills(lambda mills: mills.assign(efb_t=mills["efb_t"].mask(mills.index == 2, -5))),
        [],
        ["mills.csv", "M03", "efb_t", "-5"],
    ),
    "missing column": (
        edit_mills(lambda mills: mills.rename(columns={"shell_t": "shells_t"})),
        [],
        ["mills.csv", "supply.tonnes.shell", "shells_t"],
    ),
    "repeated id": (
        edit_mills(lambda mills: mills.replace({"mill": {"M02": "M01"}})),
        [],
        ["mills.csv", "M01"],
    ),
    "swapped coordinates": (edit_mills(swapped), [], ["mills.csv", "swap"]),
    "wrong CRS": (None, ["--set", "supply.crs=EPSG:3857"], ["mills.csv", "supply.crs"]),
    "empty filter": (None, ["--set", "sites.filter.site=Klang"], ["sites.csv", "Kluang"]),
    "missing file": (None, ["--set", "supply.path=mill.csv"], ["supply.path", "mills.csv"]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_earlier_results_stay(fault, cli, tmp_path):
    damage, settings, words = FAULTS[fault]
    copy_example("johor", tmp_path)
    results = tmp_path / "results"
    publish(results, lambda folder: (folder / "summary.json").write_text("earlier"))
    before = {path: path.read_bytes() for path in results.iterdir()}
    if damage:
        damage(tmp_path)
    for command in ("check", "run"):
        ended = cli(command, tmp_path / "study.toml", *settings)
        assert ended.code == 2
        assert [word for word in words if word not in ended.err] == []
    assert {path: path.read_bytes() for path in results.iterdir()} == before


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"markets": None}, r"has \[plants\] but no \[markets\]"),
        ({"finance": None}, r"Add \[finance\]"),
        ({"feedstocks__straw": {}}, "feedstocks.straw.lhv_mj_per_kg"),
        ({"plants__boiler__one__feedstocks": ["straws"]}, "Use 'straw'"),
        ({"plants__boiler__one__efficiency": 25}, "Write 0.25 for 25%"),
        ({"supply__tonnes": {"stray": 1}}, "Use 'straw'"),
        ({"supply__hectares": 5}, "given twice"),
        ({"markets__max_mw": 5}, "above its max_mw"),
        ({"sites__force_open": ["wets"]}, "Use 'west'"),
        ({"sites__force_open": ["west"], "sites__force_shut": ["west"]}, "also names west"),
        ({"sites__force_open": ["west", "east"], "sites__max_open": 1}, "raise max_open"),
        ({"sites__max_road_km": 3}, "has no roads"),
        ({"sites": {"grid_km": 0.0001}}, "Widen the spacing"),
        ({"futures": {"a": {"probability": 0.5}, "b": {"probability": 0.4}}}, "adds up to 0.9"),
    ],
)
def test_keys_that_contradict_each_other(changes, says):
    with pytest.raises(geoplan.InputError, match=says):
        solve(equator_study(), **changes)


HALVES = {"a": [1, 2, 3, 4, 5, 6], "b": [7, 8, 9, 10, 11, 12]}
OLD = {
    "path": pd.DataFrame({"lon": [10.2], "lat": 0.0, "e": 0}),
    "capacity_mw": 2,
    "efficiency": 0.2,
}
BUYERS = {"path": OLD["path"], "price_per_unit": 9}
HEAT = {"products.heat.markets": BUYERS, "plants.boiler.one.makes_per_mwh.heat": 0.5}
TABLE = pd.DataFrame({"from": ["A", "B"], "west": [1, 50], "east": [50, 2]})


def checked(changes):
    return geoplan.check(geoplan.load(equator_study(), changes))


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        (
            {"seasons": HALVES | {"b": [7, 8, 9, 10, 11]}},
            r"no season has December \(12\). Put each",
        ),
        ({"seasons": HALVES | {"c": [6]}}, r"June \(6\) is in a and c"),
        ({"seasons": HALVES | {"a": [1, 3, 2, 4, 5, 6]}}, "in a, March .* consecutive months"),
        ({"seasons": {"a": [1, 2, 3, 4], "c": [9, 10, 11, 12], "b": [5, 6, 7, 8]}}, "in the order"),
        ({"seasons": HALVES | {"c": [13]}}, "not a list of months"),
        ({"seasons": "monthly"}, 'Write "months"'),
        ({"feedstocks.straw.harvest_months": [7]}, "harvest_months: this needs seasons"),
        ({"markets.profile": [1] * 12}, "markets.profile: this needs seasons"),
        (HEAT | {"products.heat.markets.profile": [1] * 12}, "heat.markets.profile: this needs"),
        ({"sites.storage": {}}, "sites.storage: this needs seasons"),
        ({"existing": OLD | {"storage": {}}}, "existing.storage: this needs seasons"),
        ({"seasons": "months", "markets.profile": [1] * 4}, "Give twelve"),
        ({"seasons": "months", "markets.profile": [0] * 12}, "every rate is 0"),
        ({"seasons": "months", "supply.storage.loss_per_month": 2}, "Write 0.02 for 2%"),
        ({"seasons": "months", "supply.storage.loss_per_month": "lon"}, "loss_per_month"),
        ({"products.heat.markets": BUYERS}, "no plant makes heat. Give a plant makes_per_mwh"),
        (HEAT | {"plants.boiler.one.makes_per_t.haet": 1}, "no product haet.*Use 'heat'"),
        (HEAT | {"plants.boiler.one.makes_per_t.heat.stray": 1}, "no feedstock stray"),
        (
            HEAT
            | {"products.heat.markets.min_per_year": 9, "products.heat.markets.max_per_year": 1},
            "above its max_per_year",
        ),
        (
            HEAT | {"transport.matrix": TABLE, "products.heat.transport.max_km": 5},
            "heat.transport.matrix",
        ),
        (HEAT | {"products.heat": {"transport": {"max_km": 5}}}, "no markets to go to"),
        ({"products.power": {}}, "power is built in"),
        ({"plants.boiler.one.capacity_t": 5}, "two kinds of capacity. Keep capacity_mw"),
        ({"plants.boiler.one.capacity_mw": None}, "capacity_mw is missing"),
        ({"plants.boiler.one.efficiency": None}, "efficiency is missing"),
        ({"plants.boiler.one": {"capacity_t": 5, "efficiency": 0.3}}, "efficiency cannot apply"),
        ({"plants.boiler.one": {"capacity_t": 5}}, "power, which no plant makes"),
        ({"markets.min_mw": None}, "min_mw is missing"),
        ({"sites": None}, "sites: this table is missing"),
        ({"sites": None, "existing": OLD}, "nowhere to build"),
        ({"plants": None, "existing": OLD}, "nothing to build"),
        ({"existing": OLD | {"capacity_t": 5}}, "two kinds of capacity"),
        ({"existing": OLD | {"capital_cost": 5}}, "pays no capital"),
        ({"existing": OLD | {"efficiency": 25}}, "Write 0.25 for 25%"),
        ({"existing": OLD | {"efficiency": "e"}}, "is no efficiency"),
        ({"existing": OLD | {"closes": 2040}}, "closes: this needs phases"),
        ({"phases": {"2040": {}, "2030": {"years": 5}}}, "2030 comes after 2040. List the phases"),
        ({"phases": {"2030": {}}}, r"Add years to \[phases.2030\]"),
        ({"phases": {"2030": {"years": 3}, "2035": {"years": 5}}}, "lasts until 2035"),
        ({"phases": {"2030": {"years": 2050}}}, "span 2,050 years"),
        ({"phases": {"soon": {"years": 5}}}, "soon is not a year"),
        ({"carbon.front": 1}, "2 or more"),
        ({"alternatives": {}}, "alternatives.count: this key is missing"),
        ({"depots": {"grid_km": 9, "transport": {"max_access_km": 5}}}, "Add roads here"),
    ],
)
def test_keys_of_whole_chains_that_cannot_hold(changes, says):
    with pytest.raises(geoplan.InputError, match=says):
        checked(changes)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"carbon.max_t": 5}, "nothing emits any"),
        ({"carbon.price_per_t": -5, "transport.co2_kg_per_t_km": 0.1}, "paid to emit"),
        (HEAT | {"products.heat.markets.price_per_unit": 0}, "nothing is gained"),
        ({"phases.2030.years": 5, "existing": OLD | {"closes": 10}}, "play no part"),
        (
            {"phases.2030": {"years": 5, "max_capital": 1}, "plants.boiler.one.capital_cost": 0},
            "max_capital has no effect",
        ),
    ],
)
def test_a_key_that_can_have_no_effect_is_warned_of(changes, says):
    assert [warning for warning in checked(changes)["warnings"] if says in warning]


def test_routing_keys_without_roads_are_warned_of():
    keys = {"transport.route": "fastest", "transport.ferries": True, "transport.decimal": ","}
    said = "Without transport.roads, these keys have no effect: ferries, route."
    assert said in checked(keys)["warnings"]


def test_a_study_too_large_for_memory_is_refused_before_it_is_measured(monkeypatch):
    points = pd.DataFrame({"lon": np.linspace(10, 20, 1500), "lat": 0.0})
    large = {"supply": {"path": points, "tonnes": 1}, "sites": {"path": points}}
    monkeypatch.setattr(memory, "allowed_bytes", lambda: 0.11e9)
    # 2,250,000 pairs at 70 bytes; or at little over 40, where few have a route.
    with pytest.raises(geoplan.InputError, match=r"about 0\.2 GB .* 0\.1 GB.*supply.cell_km"):
        checked(large)
    assert checked(large | {"transport.max_km": 100})["understood"]
    with pytest.raises(geoplan.InputError, match="of memory"):
        checked(large | {"transport.max_km": 100, "supply.max_buyers": 1})


def test_the_memory_allowed_heeds_ulimit():
    resource = pytest.importorskip("resource")
    if sys.platform != "linux":
        pytest.skip("only Linux enforces the limit")
    before, used = resource.getrlimit(resource.RLIMIT_AS), psutil.Process().memory_info().vms
    resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000, before[1]))
    try:
        assert memory.allowed_bytes() == pytest.approx(5e8, rel=0.2)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)

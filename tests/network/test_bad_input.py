"""Faults in a study, as a planner meets them on the command line."""

import pandas as pd
import pytest

import geoplan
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

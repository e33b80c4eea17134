"""Whatever is set from outside the study's file is on record, and on the page."""

import math
import pickle
import random

import pandas as pd
import pytest

import geoplan
from geoplan.report.assumptions import changes
from geoplan.study.examples import examples
from geoplan.study.file import record_overrides, with_overrides
from tests.mix.helpers import SMALL
from tests.report.helpers import report, text_of


def test_an_override_is_stated_with_what_the_file_had():
    own = {"demand_scale": 0.4, "transport.cost_per_t_km": 0.75, "description": None}
    base = geoplan.load(examples()["iskandar"])
    study = pickle.loads(pickle.dumps(geoplan.load(geoplan.load(base, own))))
    assert study._overrides == (
        ("demand_scale", 0.4, None),
        ("transport.cost_per_t_km", 0.75, base.transport.cost_per_t_km),
        ("description", None, base.description),
    )
    page = text_of(report(study=study))
    assert page.index("Changed for this run : Demand scale: 0.4 .") < page.index("Decision")
    assert "Demand scale (demand_scale) 0.4 1 by default" in page
    assert "(transport.cost_per_t_km) 0.75 USD per t km 10.55 USD per t km" in page
    assert "changed for this run" not in text_of(report(study=base)).lower()


def test_a_scenario_is_named_beneath_the_title():
    study = geoplan.load(examples()["iskandar"])
    study._scenario = ("<dry>", "Half of the harvest fails.")
    page = text_of(report(study=geoplan.load(study)))
    assert page.index("Scenario: <dry>. Half of the harvest fails.") < page.index("Decision")


def test_a_frame_is_recorded_by_its_type():
    record = record_overrides({"sites": {"path": "a.csv"}}, {"sites.path": pd.DataFrame()})
    assert record == (("sites.path", "<DataFrame>", "a.csv"),)


def test_a_chain_of_overrides_gives_the_last_study_and_remembers_the_first():
    first = {"a": {"x": 1, "y": 2}, "b": 3}
    in_file = {"a": first["a"], "a.x": 1, "a.y": 2, "a.z": None, "b": 3, "c": None}
    for seed in range(200):
        draw, keys, record = random.Random(seed), first, ()
        for step in range(10, 15):
            key = draw.choice(list(in_file))
            change = {key: {"x": step} if key == "a" else step}
            record, keys = record_overrides(keys, change, record), with_overrides(keys, change)
        assert with_overrides(first, {one.key: one.value for one in record}) == keys
        assert all(one.before == in_file[one.key] for one in record)


@pytest.mark.parametrize("bad", [[13], math.inf, math.nan, {"a": [{}]}, [], "", [[1], None]])
def test_an_override_may_replace_a_value_that_was_not_valid(bad):
    keys = geoplan.load(examples()["castile-straw"]).model_dump(exclude_unset=True)
    keys["feedstocks"]["straw"]["harvest_months"] = bad
    (change,) = changes(geoplan.load(keys, {"feedstocks.straw.harvest_months": [7, 8]}))
    assert (change.label, change.value) == ("Feedstocks, straw, harvest months", "Jul, Aug")
    assert change.before != change.value


@pytest.mark.slow
def test_the_report_of_a_sweeps_run_states_its_own_value(tmp_path):
    geoplan.sweep(SMALL, {"demand_mw": [80]}, out=tmp_path / "swept", workers=1)
    (page,) = (tmp_path / "swept").rglob("report.html")
    assert "Mean demand (demand_mw) 80 MW 100 MW" in text_of(page.read_text(encoding="utf-8"))

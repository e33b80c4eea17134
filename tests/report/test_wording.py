"""What each model's report says, on studies small enough to work out by hand."""

from pathlib import Path

import pandas as pd
import pytest

import geoplan
from geoplan.report import report_page
from geoplan.report.maps import plan_maps
from gisdata.styles import BLUE, GREY
from tests.network.helpers import equator_study, solve
from tests.report.helpers import text_of

EXAMPLES = Path(__file__).parents[2] / "examples"


def said(result):
    return text_of(report_page(result))


def three_sites():
    """Beside the best site, one is 11 m off, and one is forced shut."""
    sites = pd.DataFrame({"id": ["west", "near", "shut"], "lon": [10, 10.0001, 10.3], "lat": 0})
    section = {"path": sites, "id": "id", "force_shut": ["shut"]}
    return solve(equator_study() | {"sites": section}, solver__gap=0)


def test_the_map_and_a_table_tell_sites_in_play_from_those_ruled_out():
    result = three_sites()
    (drawn,) = plan_maps(result.mapped, result.story)
    titles = [one.title for one in drawn.layers]
    look = drawn.legend[titles.index("Candidate sites")].symbols
    assert list(look.colours) == [BLUE, BLUE, GREY]
    assert [key.label for key in look.scales[0][1]] == ["In play", "Ruled out"]
    assert titles.index("Candidate sites") > titles.index("Supply")
    text = said(result)
    assert "near In play" in text
    assert "shut Ruled out" in text
    assert "worse by over 4,970 a year" in text  # 1% of 497,433


@pytest.mark.parametrize(
    ("changes", "room"),
    [
        ({}, "20% more demand"),
        ({"demand_scale": 0.5}, "140% more demand"),
        ({"futures": {"low": {"demand_scale": 0.5}, "high": {"demand_scale": 1.1}}}, "9.09% more"),
    ],
)
def test_room_to_grow_is_measured_from_the_demand_that_was_planned_for(changes, room):
    """The plant has 12 MW, and the town asks for 10."""
    figures = solve(equator_study() | changes).story.figures
    (said,) = (text for label, text in figures.items() if label.startswith("Room to grow"))
    assert said.startswith(room)


def test_demand_that_is_left_unmet_is_in_the_decision():
    result = solve(
        equator_study(), markets__min_mw=14, markets__shortfall_cost_per_mwh=100, sites__max_open=1
    )
    assert result.story.decision[1].endswith(
        "from both supply points, and send 12 MW to 1 market, leaving demand for "
        "2 MW of power unmet."
    )
    assert "Room to grow" not in result.story.figures


def test_a_network_is_told_in_words():
    futures = {"dry_year": {"price_scale": 2}, "wet_year": {}}
    buyers = equator_study()["markets"] | {"min_mw": 0, "max_mw": 10, "price_per_mwh": 90}
    result = solve(equator_study() | {"futures": futures, "markets": buyers})
    exhibits = {one.title: one for one in result.story.exhibits}
    assert exhibits["Net cost in each future"].labels == ["Dry year", "Wet year"]
    costs = exhibits["Cost breakdown, as a mean over the futures"]
    assert costs.labels[-3:] == ["Buying biomass", "Haulage", "Power lines"]
    assert "Markets, a year, as a mean over the futures Name Received (MW)" in said(result)


def test_many_sites_are_counted_and_only_the_open_ones_are_named_on_the_map():
    places = pd.DataFrame(
        {"id": list("abcdefgh"), "lon": range(10, 18), "lat": 0, "t": [9] * 7 + [0]}
    )
    study = {
        "kind": "network",
        "feedstocks": {"straw": {}},
        "supply": {"path": places, "id": "id", "tonnes": "t", "collect_share": 1},
        "sites": {"path": places, "id": "id", "fixed_cost_per_year": 1},
        "transport": {"cost_per_t_km": 1},
    }
    result = solve(study)
    assert result.story.decision[0] == "Open 7 sites."
    (drawn,) = plan_maps(result.mapped, result.story)
    assert sorted(drawn.layers[-1].labels["text"]) == list("abcdefg")


@pytest.mark.slow
def test_a_mix_is_told_in_words_and_round_figures():
    text = said(result := geoplan.run(EXAMPLES / "iskandar-mix"))
    assert "NGCC" not in text
    assert "Optimal" not in text
    assert "MW of palm fibre (fluidised bed) and " in result.story.decision[0]
    assert "CO₂ reduction 20%" in text
    for label, key, side in (
        ("Deepest cut", "max_co2_reduction", -1),
        ("Least levy needed", "least_levy", 1),
    ):
        shown = result.story.figures[label].removesuffix("%")
        assert len(shown) <= 4
        assert 0 <= side * (float(shown) / 100 / result.summary[key] - 1) < 0.01


@pytest.mark.slow
def test_a_chp_plant_has_round_figures_and_no_empty_ones():
    figures = geoplan.run(EXAMPLES / "palm-chp").story.figures
    assert figures["Capacity"] == "6,670 kW"
    assert "In every design" not in figures

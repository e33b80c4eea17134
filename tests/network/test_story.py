"""What the report says of a network plan, against figures worked out by hand."""

import re

import geopandas as gpd
import pytest
from shapely import Point

import geoplan
from geoplan.core.story import Listing
from geoplan.report import report_page
from tests.network.helpers import equator_study
from tests.network.test_business_case import ONE_PLANT, SELLING
from tests.network.test_stage_results import on_equator, run


def listing(result, start):
    (found,) = (e for e in result.story.exhibits if isinstance(e, Listing) and start in e.title)
    return found


def test_the_first_page_gives_the_investment_and_its_terms():
    story = geoplan.run(geoplan.load(ONE_PLANT, {"currency": "EUR"})).story
    assert story.projects == [
        {
            "Site": "mill",
            "Location": "45.500° N, 21.500° E",
            "What is built": "1 boiler plant of 8 MW",
            "Investment": "30 million EUR",
            "Net present value": "12.1 million EUR",
            "Rate of return": "13.6%",
        }
    ]
    assert (
        "The plan needs an investment of 30 million EUR; a grant pays 3 million EUR, and the "
        "yearly costs include the rest as an annuity at a discount rate of 8% over 20 years."
    ) in story.decision
    assert story.figures["Net present value"] == "12.1 million EUR, at 8% over 20 years"
    assert story.figures["Lowest debt cover"] == "1.55 times"


@pytest.fixture(scope="module")
def phased():
    """The east is built first, since only its town has demand then. Coal makes up the rest."""
    study = equator_study()
    study["feedstocks"]["coal"] = {"lhv_mj_per_kg": 36, "price_per_t": 500, "fossil": True}
    study["feedstocks"]["coal"]["co2_kg_per_t"] = 2000
    study["supply"]["tonnes"] = {"straw": 6000, "coal": 5000}
    study["markets"] = on_equator(id=["a", "b"], lon=[10, 10.5], now=[0, 5], later=[10, 10])
    study["markets"]["min_mw"] = "now"
    phases = {"2030": {}, "2035": {"years": 15, "set": {"markets.min_mw": "later"}}}
    return run({"phases": phases, "transmission.max_km": 1}, study=study)


def test_each_site_stands_with_its_year(phased):
    assert phased.story.decision[0] == (
        "Build 1 boiler plant of 12 MW at east in 2030, "
        "then 1 boiler plant of 12 MW at west in 2035."
    )
    assert [(line["Site"], line["When"]) for line in phased.story.projects] == [
        ("east", "2030"),
        ("west", "2035"),
    ]


def test_fossil_fuel_is_not_biomass_and_a_mean_is_called_one(phased):
    story = phased.story
    # From 2035, 80,000 MWh of fuel are 12,000 t of straw and 2,000 t of coal.
    columns = "Phase", "Biomass a year", "Fossil fuel a year", "Net CO₂ a year"
    assert [[line[name] for name in columns] for line in story.periods] == [
        ["2030 to 2034", "4,000 t", "0 t", "0 t"],
        ["2035 to 2049", "12,000 t", "2,000 t", "4,000 t"],
    ]
    assert story.figures["Biomass, mean over phases"] == "10,000 t a year, 83% of supply"
    assert phased.summary["fossil_t"] == pytest.approx(1500)
    assert "10,000 t of biomass and 1,500 t of coal a year" in story.decision[1]
    yearly = [text for text in story.decision if " a year" in text]
    yearly += [label for label, text in story.figures.items() if " a year" in text]
    yearly += [e.title for e in story.exhibits if re.search("a year|breakdown|curve", e.title)]
    assert [text for text in yearly if "mean over" not in text] == []
    page = report_page(phased)
    assert "2035 to 2049" in page.split('id="map"')[0]
    assert "Capital annuity" in page and ">Capital cost<" not in page.split('id="assumptions"')[0]


def test_a_grid_site_is_named_by_its_nearest_feature():
    village = gpd.GeoDataFrame({"name": ["Aba"]}, geometry=[Point(10.25, 0.01)], crs=4326)
    study = equator_study() | {"sites": {"grid_km": 200}}
    story = run(study=study).story
    (line,) = story.projects
    assert re.fullmatch(r"\d+ km \S+ of town \(\d\.\d{3}° [NS], \d+\.\d{3}° E\)", line["Location"])
    assert line["Site"] not in story.decision[0] and " of town)" in story.decision[0]
    changes = {"map.layers.villages": {"path": village, "label": "name"}}
    changes |= {"markets.path": on_equator(id=["M1"], lon=[9.9])["path"]}
    assert "of Aba (" in run(changes, study=study).story.projects[0]["Location"]


@pytest.mark.slow
def test_a_future_says_what_it_is_and_what_it_would_build():
    futures = {"usual": {}, "poor": {"supply_scale": 0.9, "set": {"markets.price_per_mwh": 20}}}
    result = run(SELLING, {"futures": futures, "decision": "expected"})
    rows = listing(result, "The futures").rows
    assert "Supply at 90%" in rows["What it assumes"][1] and "20" in rows["What it assumes"][1]
    assert list(rows["Its own best plan"]) == ["The same as this plan.", "Build nothing."]
    assert [line["Future"] for line in result.story.periods] == ["Usual", "Poor"]
    kept = run(SELLING, {"futures": futures, "plan_from": result})
    assert listing(kept, "The futures").rows["Its own best plan"][1] == "Build nothing."
    assert "&lt;Result" not in report_page(kept)
    values = result.tables["futures"]["npv"]
    assert values.mean() == pytest.approx(result.summary["npv"]) and values[1] < 0 < values[0]


def test_no_regret_is_not_a_tiny_number():
    result = run({"futures": {"a": {"price_scale": 1.1}, "b": {"price_scale": 0.7}}})
    assert result.story.figures["Greatest regret"] == "None found"


def test_what_does_not_pay_is_said_and_idle_terms_are_warned_of():
    debt = {"finance.debt_share": 0.9, "finance.interest_rate": 0.05}
    result = run({"markets.price_per_mwh": 30, "finance.depreciation_years": 5}, debt)
    said = " ".join(result.story.decision)
    assert "The new site has a negative net present value. The new site has a year whose" in said
    assert result.story.projects[0]["Rate of return"] == "none"
    assert "depreciation_years has no effect alone" in " ".join(result.summary["warnings"])


def test_namesakes_keep_their_ids_and_an_idle_plant_is_called_idle():
    sites = on_equator(id=["west", "east"], lon=[10, 12], name=["Aba", "Aba"]) | {"label": "name"}
    story = run({"sites": sites | {"force_open": ["west", "east"]}}).story
    assert [line["Site"] for line in story.projects] == ["Aba (west)", "Aba (east)"]
    assert "Of the 2 new plants, 1 stands idle, and makes nothing." in story.decision


def test_study_keys_are_only_in_the_hints():
    story = run(SELLING, {"sites.max_open": 0}).story
    assert not re.search(r"_|\[", " ".join(story.decision))
    assert "max_open" in story.hints[0]


def test_plants_that_make_no_power_are_not_said_to_make_none():
    study = equator_study()
    del study["markets"], study["transmission"]
    mill = {"capacity_t": 20_000, "min_load": 0.9, "makes_per_t": {"pellets": 0.8}}
    study |= {"plants": {"mill": {"one": mill}}, "products": {"pellets": {"unit": "t"}}}
    with pytest.raises(geoplan.InfeasibleError) as caught:
        run({"sites.force_open": ["west"]}, study=study)
    assert "MW" not in str(caught.value)

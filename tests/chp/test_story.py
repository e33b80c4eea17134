"""What the first page of a CHP report says, against sums worked out by hand."""

import pandas as pd
from pytest import approx

import geoplan
from geoplan.report import report_page
from tests.chp.helpers import steam_plant
from tests.report.helpers import text_of

# For 400 kW, the turbine takes 1,600 kW of steam, and the boiler 500 kg/h of chips.
CAPITAL = {
    "finance": {"discount_rate": 0.1, "lifetime_years": 2},
    "currency": "EUR",
    "units__boiler__capital_cost": 50_000,
    "units__turbine__capital_cost_per_kw": 400,
}


def test_the_investment_is_paid_once_and_its_annuity_is_called_so():
    result = geoplan.run(steam_plant(**CAPITAL))
    # 50,000 + 400 × 400 is repaid by 121,000 twice: 121,000 / 1.1 + 121,000 / 1.21 = 210,000.
    assert result.summary["recommended"]["investment"] == approx(210_000)
    assert list(result.tables["designs"]["investment"]) == approx([50_000, 160_000])
    assert result.story.decision[-1] == (
        "The investment is 210,000 EUR. The yearly figures count it as an annuity of 121,000 EUR "
        "a year, at a discount rate of 10% over 2 years, and are before tax."
    )
    (project,) = result.story.projects
    assert project["Investment"] == "210,000 EUR"
    assert project["What is built"] == "Boiler (500 kg/h of chips) and turbine (1,600 of steam)"
    page = text_of(report_page(result))
    assert "Investment (EUR, once) Capital annuity (EUR a year)" in page


def test_a_study_with_only_yearly_costs_claims_no_investment():
    story = geoplan.run(steam_plant()).story
    assert story.decision[-1].endswith("so the investment is not known.")
    assert story.projects[0]["Investment"] == "Not given"
    assert "Investment" not in story.figures


def test_the_chosen_design_comes_first_and_is_marked():
    story = geoplan.run(steam_plant(demands_kw=[200, 400, 600])).story
    tables = {one.title: one.rows for one in story.exhibits if hasattr(one, "rows")}
    assert story.exhibits[0].title == "Equipment to buy"
    assert list(tables["Equipment to buy"]["Power made (kW)"]) == approx([0, 600])
    assert set(tables["Equipment of the other designs"]["design"]) == {"For 200 kW", "For 400 kW"}
    assert tables["Fuel of each design, at its own demand"]["design"].iloc[0] == (
        "For 600 kW (chosen)"
    )


def test_least_regret_gives_the_profit_at_each_demand():
    # With no cost of size, a plant earns 500 a kW less 10,000. At 10 kW, none would be better.
    free = {"units__turbine__operating_cost_per_capacity_year": 0, "demands_kw": [10, 400]}
    story = geoplan.run(steam_plant(method="regret", **free)).story
    assert (
        "In a year, the chosen design makes a loss of 5,000 at a demand of 10 kW and a profit of "
        "190,000 at 400 kW." in story.decision
    )
    assert story.figures["Greatest regret"] == "5,000 a year"


def test_a_plant_at_a_coded_mill_is_placed_by_the_nearest_name():
    mills = pd.DataFrame({"id": ["M7"], "lon": [103.0], "lat": [2.09], "t": [5000]})
    towns = pd.DataFrame({"town": ["Far", "Kluang"], "lon": [104, 103.0], "lat": [2, 2.0]})
    study = steam_plant(
        supply={"path": mills, "id": "id", "tonnes": "t"},
        map={"layers": {"towns": {"path": towns, "label": "town"}}},
    )
    (project,) = geoplan.run(study).story.projects
    assert project["Where"] == "10 km north of Kluang (2.090° N, 103.000° E)"


def test_a_plant_that_makes_energy_is_a_serious_warning_in_words():
    keys = steam_plant().model_dump(exclude_unset=True)
    keys["units"]["turbine"]["outputs"] = {"power": 2}
    keys["units"]["steam_turbine"] = keys["units"].pop("turbine")
    first = text_of(report_page(geoplan.run(keys))).partition("Analysis")[0]
    assert "subject to 1 serious warning" in first
    assert "steam turbine makes more energy than its fuel holds" in first
    assert "Check" not in first

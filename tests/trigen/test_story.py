"""What the first page of a tri-generation report says."""

import pytest
from pytest import approx

from geoplan.core.story import headline
from tests.trigen.helpers import design, run


@pytest.fixture(scope="module")
def own():
    return run(design())


def test_the_project_has_a_place_that_a_reader_knows(own):
    (project,) = own.story.projects
    assert project["Where"].startswith("3 km east of Farkadona (39.5")
    assert "at a discount rate of 8% over 20 years, with inflation of 3%" in own.story.decision[0]


def test_the_investment_is_what_the_design_costs_with_no_subsidy(own):
    none = {f"{table}.subsidy_share": 0 for table in ("chp", "boiler", "chillers", "pipeline")}
    unaided = run(design() | none)
    whole, after = unaided.summary["investment_cost"], own.summary["investment_cost"]
    assert own.summary["investment"] == approx(whole)
    assert own.story.decision[2].startswith(
        f"The investment is {headline(whole, 'EUR')}, of which subsidies pay "
        f"{headline(whole - after, 'EUR')};"
    )
    assert "subsid" not in " ".join([*unaided.story.decision, *unaided.story.figures])


def test_capital_that_is_never_repaid_has_no_rate_of_return():
    result = run(design() | {"pipeline.capital_cost_per_m": 20_000})
    cash = result.tables["cash_flow"]["net_cash"]
    assert (cash[1:] > 0).all()
    assert cash.sum() < 0
    assert result.summary["irr"] is None
    assert result.story.figures["Internal rate of return"] == "none"


def test_fossil_fuel_is_not_called_biomass():
    both = design(tonnes={"cotton_stalks": 9000, "almond_prunings": 1200})
    result = run(both | {"feedstocks.almond_prunings.fossil": True})
    story, summary = result.story, result.summary
    assert (summary["total_biomass_t"], summary["fossil_t"]) == approx((9000, 1200))
    assert story.figures["Biomass"] == "9,000 t a year"
    assert story.figures["Fossil fuel"] == "1,200 t a year"
    assert not [one for one in story.exhibits if "Biomass" in repr(one)]


def test_monthly_means_are_called_means_and_put_the_decision_in_doubt(own):
    assert any(one.title.startswith("Load as monthly means") for one in own.story.exhibits)
    (warning,) = own.summary["serious_warnings"]
    assert warning.startswith("demand is known only by the month")

"""What the first page of a mix report says, against sums worked out by hand."""

import pytest
from pytest import approx

from tests.mix.helpers import small

# Coal emits 8 kt a MW, so 100 MW are 60% above the baseline of 500 kt, and cost 10 million.
# A cut of 20% allows 400 kt: 20 MW of wood, and the other 80 MW switched to gas.
COAL = {
    "currency": "EUR",
    "policy.co2_reduction": 0.2,
    "curve.points": 3,
    "standing.old": {
        "technology": "coal", "capacity_mw": 300, "label": "Old Quay",
        "latitude": 2.0, "longitude": 103.0,
    },
    "technologies.coal": {
        "capital_cost_per_mw": 1e6,
        "fuel_cost_per_mw_year": 100_000,
        "co2_kt_per_mw_year": 8,
        "switch_to": {"gas": {"retrofit_cost_per_mw_year": 10_000}},
    },
    "technologies.wood.latitude": 1.91,
    "technologies.wood.longitude": 103.0,
    "policy.commissioning_year": 2030,
    "policy.tariff_year": 2030,
}  # fmt: skip


@pytest.fixture(scope="module")
def result():
    return small(COAL)


def test_each_project_has_its_place_its_year_and_its_investment(result):
    assert result.summary["investment"] == approx(20 * 9e6)
    assert result.story.projects == [
        {
            "Project": "Wood",
            "Where": "10 km south of Old Quay (1.910° N, 103.000° E)",
            "What is built": "2 plants of 10 MW",
            "Starts": "2030",
            "Investment": "180 million EUR",
        },
        {
            "Project": "Old Quay",
            "Where": "At Old Quay (2.000° N, 103.000° E)",
            "What is built": "80 MW switched to gas",
            "Starts": "Not given",
            "Investment": "Not given; the retrofit is charged at 800,000 EUR a year",
        },
    ]
    assert "annuity, at a discount rate of 0% over 10 years." in " ".join(result.story.decision)


def test_only_the_switched_part_is_mapped_as_switched_and_the_rest_is_idle(result):
    sites = result.layers["plant_sites"].set_index("option")
    assert sites["capacity_mw"].to_dict() == approx(
        {"standing_coal": 220, "coal_to_gas": 80, "wood": 20}
    )
    assert result.story.styles["plant_sites"].names["standing_coal"] == "Standing coal, idle"
    assert "The plan leaves standing capacity idle: 220 MW of Old Quay (coal)." in (
        result.story.decision
    )


def test_the_curve_shows_the_cost_of_the_target_that_the_decision_states(result):
    # 80 × 210,000 + 20 × (900,000 − 87,600 of premium) − 10 million
    added = 23_048_000
    assert (
        "After the fund's payments, the target of 20% adds 23 million EUR a year to the cheapest "
        "plan with no target, whose emissions are 60.0% above the baseline."
    ) in result.story.decision
    (curve,) = (one.rows for one in result.story.exhibits if one.title == "Cost curve")
    shown = curve.set_index("Target")["Added by the target (EUR a year)"]
    assert shown.index[0] == "No target"
    assert shown[["No target", "20% (this plan)"]].tolist() == approx([0, added])


def test_a_fossil_feedstock_is_not_called_biomass(tmp_path):
    (tmp_path / "pits.csv").write_text("lon,lat,t\n103,2,9000000\n")
    story = small(
        {
            "feedstocks": {"lignite": {"lhv_mj_per_kg": 9}},
            "supply": {"path": tmp_path / "pits.csv", "tonnes": "t"},
            "technologies.gas.resource": "lignite",
            "technologies.gas.efficiency": 0.4,
        }
    ).story
    assert story.styles["supply"].title == "Fuel supply"
    assert "iomass" not in " ".join(story.assumptions)
    assert story.projects == []

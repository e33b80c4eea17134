"""What the report says and draws of chains of several stages."""

import json

import geopandas as gpd
import pytest
from shapely import LineString

import geoplan
from geoplan.core.story import FlowDiagram
from geoplan.report import report_page
from geoplan.report.maps import plan_maps
from geoplan.study.examples import examples
from gisdata.styles import category_colours
from tests.network.helpers import equator_study, solve
from tests.network.test_stage_warnings import digester, places, study
from tests.output.test_project import leaves
from tests.output.test_qgis import HERE, qgis_python
from tests.report.helpers import text_of


def two_stages():
    """100,000 t make 100,000 MWh of gas at the farm. A pipe of 11.1 km loses 11.1% of it."""
    keys = digester(unsold_cost_per_unit=2) | {"sites": places(farm=10, works=10.1)}
    pipe = {"by": "line", "capital_cost_per_km": 1000, "loss_per_km": 0.01}
    keys["products"] |= {
        "methane": keys["products"]["gas"],
        "gas": {"unit": "MWh", "transport": pipe},
    }
    keys["plants"]["digester"]["one"]["sites"] = {"id": "farm"}
    upgrader = {"feedstocks": ["gas"], "capacity_of": "methane", "capacity_per_year": 50_000}
    upgrader |= {"makes_per_mwh": {"methane": 0.5}, "sites": {"id": "works"}, "capital_cost": 1e5}
    keys["plants"]["upgrader"] = {"one": upgrader}
    return keys


def arrows(result):
    (chain,) = (one for one in result.story.exhibits if isinstance(one, FlowDiagram))
    return {(chain.boxes[a].text, chain.boxes[b].text, label) for a, b, label in chain.arrows}


def drawn(result):
    (main,) = plan_maps(result.mapped | result.story.overlays, result.story)
    return {
        layer.title: entry.symbols for layer, entry in zip(main.layers, main.legend, strict=True)
    }


def test_a_chain_is_told_in_sentences_and_a_diagram():
    result = solve(two_stages())
    assert result.story.decision[:5] == [
        "Build 1 digester plant of 100,000 t a year and 1 upgrader plant of 50,000 MWh of methane "
        "a year at 2 sites (farm, works).",
        "Add 1 connection for gas (11.1 km).",
        "Haul 100,000 t a year from the supply point, and supply 44,400 MWh of methane.",
        "Send 100,000 MWh of gas a year between sites.",
        "The plan leaves 90,000 t of digestate unsold each year, and pays 180,000 a year for "
        "disposal.",
    ]
    assert arrows(result) == {
        ("Waste", "1 digester plant", "100,000 t"),
        ("1 digester plant", "Gas", "100,000 MWh"),
        ("1 digester plant", "Digestate", "90,000 t"),
        ("Digestate", "Unsold", "90,000 t"),
        ("Gas", "Lost on the way", "11,100 MWh"),
        ("Gas", "1 upgrader plant", "88,900 MWh"),
        ("1 upgrader plant", "Methane", "44,400 MWh"),
        ("Methane", "1 market", "44,400 MWh"),
    }
    text = text_of(report_page(result))
    assert "Transfers between sites" in text
    assert "Any gas and methane left over is disposed of at no cost." in text


def test_a_product_has_one_colour_and_a_plant_that_takes_no_tonnes_is_not_idle():
    result = solve(two_stages())
    looks = drawn(result)
    colours = category_colours(["digestate", "gas", "methane"])
    assert list(looks["Connections"].colours) == [colours["gas"]]
    assert list(looks["Markets for products"].colours) == [colours["methane"]]
    assert not looks["Plants"].is_idle.any()


def test_a_loop_a_need_and_a_depot_are_in_the_diagram():
    """A feedstock, a technology and a product may share a name, and still have a box each."""
    keys = digester(unsold_cost_per_unit=2)
    keys["plants"]["digester"]["one"]["needs_per_t"] = {"gas": 0.1}
    keys["plants"] = {"gas": keys["plants"]["digester"]}
    keys["depots"] = places(yard=10) | {"required": True, "mass_share": 0.8}
    assert arrows(solve(keys)) >= {
        ("Waste", "1 depot", "125,000 t"),
        ("1 depot", "Removed in treatment", "25,000 t"),
        ("1 depot", "1 gas plant", "100,000 t"),
        ("1 gas plant", "Gas", "100,000 MWh"),
        ("Gas", "1 gas plant", "10,000 MWh needed"),
    }


def test_a_simple_study_has_no_diagram_and_no_layers_of_its_own():
    story = solve(equator_study()).story
    assert not any(isinstance(one, FlowDiagram) for one in story.exhibits)
    assert (len(story.decision), story.overlays) == (5, {})


def test_growth_a_closure_and_a_grant():
    small = {"capacity_mw": 1, "efficiency": 0.25, "capital_cost": 3e6, "grows_to": "large"}
    large = {"capacity_mw": 9, "efficiency": 0.25, "capital_cost": 2e7}
    old = {"capacity_mw": 1, "efficiency": 0.25, "operating_cost_per_year": 9e6, "may_close": True}
    keys = study(
        plants={"boiler": {"small": small, "large": large}},
        existing=places(mill=10.2) | old,
        phases={"2030": {}, "2035": {"years": 10, "demand_scale": 2.5}},
    )
    result = solve(keys, finance__grant_share=0.3)
    assert result.story.decision[:2] == [
        "Build 1 boiler plant of 2 MW at plot in 2030.",
        "Enlarge the boiler plant at plot from 2 to 5 MW in 2035, and close 1 existing plant "
        "(mill in 2030).",
    ]
    assert "Plants to close" in drawn(result)
    text = text_of(report_page(result))
    for part in ("A grant pays 30% of all capital", "Closed plants", "each plant in each phase"):
        assert part in text


def test_why_no_chain_is_built():
    """At full load the upgrader takes the digester's 100,000 MWh, made of 100,000 t at 20."""
    changes = {"products__methane__markets__price_per_unit": 30, "finance__discount_rate": 0}
    first, why = solve(two_stages(), **changes).story.decision
    assert first == "Build nothing."
    assert "(upgrader, one) would be worth 1.5 million a year and cost 2.51 million with its" in why


def test_markets_that_are_lines_are_drawn_as_lines():
    main = gpd.GeoDataFrame(
        {"id": ["main"]}, geometry=[LineString([(10.2, -1), (10.2, 1)])], crs=4326
    )
    keys = digester(unsold_cost_per_unit=2)
    keys["products"]["gas"]["markets"]["path"] = main
    assert drawn(solve(keys))["Markets for products"].swatch.size_px < 5
    keys["products"]["digestate"]["markets"] = places(field=10)
    assert drawn(solve(keys))["Markets that are lines"].swatch.shape == "line"


@pytest.mark.slow
def test_the_biomethane_example_shows_its_features(show, tmp_path):
    result = geoplan.run(examples()["jutland-biomethane"])
    assert (result.summary["status"], result.summary["warnings"]) == ("optimal", [])
    digestate = result.summary["products"]["digestate"]
    assert digestate["sold"] == pytest.approx(digestate["made"])
    assert set(result.layers["connections"]["to_kind"]) == {"site", "market"}
    tonnes = result.tables["plant_fuel"].groupby("feedstock")["tonnes"].sum()
    assert tonnes["food_waste"] / tonnes.sum() == pytest.approx(0.12)
    result.write(tmp_path)
    show(tmp_path / "report.html")


@pytest.mark.slow
def test_the_jet_fuel_example_shows_its_railway_in_qgis(tmp_path):
    result = geoplan.run(examples()["kansas-jet-fuel"])
    assert (result.summary["status"], result.summary["warnings"]) == ("optimal", [])
    assert set(result.layers["product_flows"]["mode"]) == {"road", "rail"}
    by_rail = result.story.overlays["mode_links"]["tonnes"].sum()
    assert by_rail == pytest.approx(result.layers["terminals"]["tonnes"].sum() / 2)
    result.write(tmp_path)
    seen = json.loads(qgis_python(HERE / "open_project.py", tmp_path / "plan.qgz"))
    assert seen["warnings"] == []
    assert all(layer["valid"] for layer in leaves(seen["tree"]))
    names = [layer["name"] for layer in leaves(seen["tree"])]
    order = ["Plants", "Terminals", "Products sent", "By rail or water", "Rail network"]
    assert sorted(order, key=names.index) == order

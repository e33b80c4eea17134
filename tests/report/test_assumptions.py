"""The report lists the inputs that drive the plan, in words and with their units."""

import html
import re
from pathlib import Path

import pandas as pd
import pytest
from shapely import Point

import geoplan
from geoplan.report.assumptions import changes, inputs
from geoplan.report.key_text import label, value_text
from geoplan.report.page import finding
from geoplan.study.examples import examples
from geoplan.study.schema import Override, Study
from tests.report.helpers import layer, report, text_of


def load(example, **overrides):
    return geoplan.load(examples()[example], overrides)


def listed(study):
    return {
        f"{group.title}/{heading}/{one.label}": one.value + " (assumed)" * one.is_assumed
        for group in inputs(study)
        for heading, entries in group.rows.items()
        for one in entries
    }


def test_what_the_study_gives_is_listed_with_its_unit():
    shown = listed(load("castile-straw"))
    assert shown["Finance//Discount rate"] == "7%"
    assert shown["Finance//Lifetime"] == "20 years"
    assert shown["Markets//Price"] == "105 EUR per MWh"
    assert shown["Products/Heat, markets/Price"] == "48 EUR per MWh"
    assert shown["Sites//Fixed cost"] == "column “rent_per_year” (EUR a year)"
    assert shown["Plants/Cogeneration, small/Capital cost"] == "16,000,000 EUR"
    assert shown["Plants/Pellet, standard/Makes from a tonne"] == "pellets 0.88 t"
    assert shown["Transport//Cost"] == "0.18 EUR per t km + 5 EUR per t"
    assert shown["Feedstocks/Straw/Harvest months"] == "Jul, Aug"
    # The study leaves dozens of keys out, and only two of their defaults play a part.
    assumed = {key: value for key, value in shown.items() if "assumed" in value}
    assert assumed == {
        "Finance//Term of the debt": "the whole years of the lifetime (assumed)",
        "Products/Pellets, transport/Carried by": "road (assumed)",
    }


def test_a_default_that_matters_is_assumed_until_the_study_sets_it():
    assert listed(load("johor", hours_per_year=None))["General//Running time"] == (
        "8,000 hours a year (assumed)"
    )
    assert listed(load("johor", hours_per_year=8000))["General//Running time"] == (
        "8,000 hours a year"
    )
    assert listed(load("johor", demand_scale=0.4))["General//Demand scale"] == "0.4"
    free = listed(load("johor", **{"feedstocks.efb.price_per_t": None}))
    assert free["Feedstocks/EFB/Price"] == "0 USD per t (assumed)"


@pytest.mark.parametrize(
    ("example", "change", "key"),
    [
        ("iskandar", {"futures.boom.demand_scale": 2}, "General//Criterion for the futures"),
        ("johor", {"finance.tax_rate": 0.2}, "Finance//Depreciation"),
        ("iskandar", {"depots.grid_km": 10}, "Transport//Detour factor on straight distances"),
        ("palm-chp", {"method": "fuzzy"}, "Reliability//Minimum system reliability"),
    ],
)
def test_a_default_is_listed_only_where_it_plays_a_part(example, change, key):
    assert key not in listed(load(example))
    assert listed(load(example, **change))[key].endswith("(assumed)")


@pytest.mark.parametrize(
    ("example", "key", "value", "name", "text"),
    [
        ("iskandar-mix", "policy.exchange_rate", 3.06, "Policy, exchange rate", "3.06"),
        ("iskandar-mix", "policy.tariff_year", 2011, "Policy, year of the tariffs", "2011"),
        ("iskandar-mix", "tariffs.solar.bands.small.rate_per_kwh", 1.14,
         "Tariffs, solar, bands, small, rate in the tariff's currency", "1.14 per kWh"),
        ("iskandar-mix", "technologies.pc.co2_kt_per_mw_year", -7.2,
         "Technologies, pulverised coal, CO₂", "−7.2 kt per MW a year"),
        ("palm-chp", "feedstocks.effluent.available", 10,
         "Feedstocks, effluent, available", "10 m³/day"),
        ("palm-chp", "units.boiler_steam_turbine.outputs.power", 0.9,
         "Units, boiler steam turbine, makes from 1 kg/h, power", "0.9 kW"),
        ("thessaly", "pipeline.loss_share_per_km", 0.015, "Pipeline, loss share", "1.5% per km"),
        ("thessaly", "transport.truck.standing_hours", 1,
         "Transport, truck, standing time in each trip", "1 hour"),
        ("johor", "supply.tonnes.efb", "dry", "Supply, amount, EFB", "column “dry” (t a year)"),
        ("johor", "carbon.price_per_t", 40, "Carbon, price", "40 USD per t"),
        ("johor", "finance", {"discount_rate": 0.07}, "Finance", "discount rate 7%"),
        ("johor", "sites.force_open", ["S1", "S2"], "Sites, force open", "S1, S2"),
        ("johor", "sites.path", "/home/ana/new.csv", "Sites, file", "new.csv"),
    ],
)  # fmt: skip
def test_a_key_reads_as_words(example, key, value, name, text):
    study, parts = load(example), tuple(key.split("."))
    assert (label(study, parts, in_full=True), value_text(study, parts, value)) == (name, text)


def test_a_future_states_what_it_sets():
    dry = {"set": {"feedstocks.efb.price_per_t": 12, "supply": {"tonnes": {"efb": "shell_t"}}}}
    shown = listed(load("johor", futures={"dry": dry, "wet": {"supply_scale": 1.1}}))
    assert shown["Futures/Dry/Feedstocks, EFB, price"] == "12 USD per t"
    assert shown["Futures/Dry/Supply, amount, EFB"] == "column “shell_t” (t a year)"
    assert shown["Futures/Wet/Supply scale"] == "1.1"
    assert "Futures/Wet/Demand scale" not in shown


def test_a_price_has_the_unit_of_its_basis():
    supply = {"price_per_t": 60, "unit": "short_ton", "dry": True, "price_basis": "as_amounts"}
    shown = listed(load("johor", **{f"supply.{key}": value for key, value in supply.items()}))
    assert shown["Supply//Price"] == "60 USD per dry short ton"


@pytest.mark.parametrize("example", examples())
def test_a_study_with_every_default_written_out_lists_the_same(example):
    study = load(example)
    again = listed(geoplan.load(study.model_dump(mode="json", by_alias=True, exclude_none=True)))
    assert again.keys() == listed(study).keys()
    assert not re.search(r"[{}]|None|/home|\w_\w+:", " ".join([*again, *again.values()]))


@pytest.mark.slow
def test_any_key_of_an_example_can_be_stated_as_an_override():
    def keys(table, start=""):
        for name, value in table.items():
            if "." not in name:
                yield start + name, value
                yield from keys(value, f"{start}{name}.") if isinstance(value, dict) else ()

    for example in examples():
        study = load(example)
        for key, value in keys(study.model_dump(mode="json", by_alias=True, exclude_unset=True)):
            study._overrides = (Override(key, value, None),)
            (change,) = changes(study)
            assert change.label
            assert str(examples()[example].parent) not in change.value
            assert change.value != change.before or change.value == "not set"


def test_unused_units_are_folded_away_in_a_long_list():
    study = load("palm-chp-fuzzy")
    page = report(study=study, unused=[("units", "flash_dryer")])
    (folded,) = re.findall(r"<details>.*?</details>", page, re.DOTALL)
    assert "Flash dryer" in folded
    assert "Rotary dryer" not in folded
    assert "Rotary dryer" in text_of(page)


def test_files_are_named_without_their_folders_and_text_stays_text(tmp_path):
    path = tmp_path / "<b>{sites}.csv"
    pd.read_csv(examples()["johor"] / "sites.csv").to_csv(path)
    study = load("johor", **{"sites.path": path, "sites.fixed_cost_per_year": "<i>{rent}"})
    page = report(study=study, warnings=[f"{path}: row 2 is empty."])
    assert "<b>{sites}.csv: row 2 is empty." in text_of(page)
    assert html.escape("column “<i>{rent}”") in page
    assert "<b>{sites}" not in page
    assert tmp_path.name not in page


def test_a_serious_warning_names_its_key_in_words():
    warning = "transport.cost_per_t_km = 150 is far too high, as sites.csv has it. Check its unit."
    assert finding(warning, load("johor")) == (
        "“Transport, cost” = 150 is far too high, as sites.csv has it."
    )


def test_roads_from_openstreetmap_are_credited():
    class Routed(Study):
        roads: str | Path

    def page(roads):
        return text_of(report({"a": layer([Point(8, 49)])}, study=Routed(kind="", roads=roads)))

    for roads in ("osm", Path("/data/baden.osm.pbf")):
        assert "© OpenStreetMap contributors" in page(roads)
    assert "OpenStreetMap" not in page(Path("/osm/cosmos.gpkg"))

"""Slips of unit draw a warning with the key and the likely unit, and sound studies draw none."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import geoplan
from geoplan.core.kinds import model_for
from geoplan.core.monitor import Monitor
from geoplan.domain.plausibility import accepting, check_inputs
from geoplan.study.examples import examples
from geoplan.study.file import parse_value, with_overrides
from geoplan.study.validation import validate

EXAMPLES = examples()
# Each line: the slip, then the figure that was meant, or a word of the warning, or `missed`.
SLIPS = {
    "johor": """
        plants.combustion.small.capacity_mw = 12000 | 12
        plants.combustion.small.capital_cost = 27 | 27_000_000
        plants.combustion.large.capital_cost = 82000 | 82_000_000
        plants.combustion.large.capital_cost = 2050 | far too low
        plants.combustion.small.operating_cost_per_year = 1.3 | 1_300_000
        plants.combustion.small.operating_cost_per_mwh = 0.004 | 4
        plants.combustion.small.efficiency = 1 | power alone
        plants.combustion.small.efficiency = 0.85 | power alone
        plants.combustion.small.efficiency = 0.0027 | 0.27
        hours_per_year = 6.2 | 6_200
        hours_per_year = 24 | 8_760
        hours_per_year = 0.85 | 7_446
        hours_per_year = 330 | 7_920
        finance.lifetime_years = 360 | 30
        finance.discount_rate = 0.001 | 0.1
        finance.discount_rate = 0.8 | 0.08
        feedstocks.shell.lhv_mj_per_kg = 55.8 | 15.5
        feedstocks.shell.lhv_mj_per_kg = 4.3 | missed
        feedstocks.shell.price_per_t = 0.045 | 45
        feedstocks.efb.density_t_per_m3 = 350 | 0.35
        plants.combustion.small.capital_cost = 430e9 | one currency
        transport.truck.payload_t = 25000 | 25
        transport.truck.standing_hours = 45 | 0.75
        transport.max_km = 80000 | 80
        transport.max_km = 50 | missed
        transport.cost_per_t_km = 0.00015 | 0.15
        transport.cost_per_t_km = 15 | missed
        transport.cost_per_t_km = 3.75 | missed
        transport.tortuosity = 130 | 1.3
        transport.truck_height_m = 13 | 3.9624
        transmission.cost_per_mwh_km = 0.0000098 | 0.0098
        sites.fixed_cost_per_year = 0.2 | 200_000
        markets.shortfall_cost_per_mwh = 0.15 | 150
        demand_scale = 90 | 0.9
        solver.gap = 1 | 0.01
    """,
    "thessaly": """
        prices.electricity_per_kwh = 68.42 | 0.06842
        prices.electricity_per_kwh = 6.842 | 0.06842
        prices.heat_per_kwh = 47.8 | 0.0478
        prices.cooling_per_kwh = 36 | 0.036
        prices.capacity_per_kw_month = 1580 | 1.58
        prices.capacity_per_kw_month = 19 | missed
        chp.reference_kw = 2 | 2_000
        chp.capital_cost_per_kw = 2000000 | 2_000
        chp.capital_cost_per_kw = 2.0 | 2_000
        chp.upkeep_share_per_year = 0.7 | 0.07
        chillers.unit_kw = 0.8 | 800
        pipeline.capital_cost_per_m = 120000 | 120
        pipeline.pressure_drop_kpa_per_km = 1 | 100
        pipeline.hot_difference_k = 110 | flow less return
        pipeline.distribution_m_per_customer = 0.01 | 10
        grid.capital_cost_per_km = 35 | 35_000
        loaders.capital_cost = 80 | 80_000
        feedstocks.wheat_straw.yield_t_per_ha = 2970 | 2.97
        feedstocks.wheat_straw.yield_t_per_ha = 0.297 | missed
        feedstocks.wheat_straw.dry_hhv_mj_per_kg = 4.97 | 17.892
        feedstocks.wheat_straw.price_per_t = 0.04 | 40
        transport.truck.cost_per_km = 45 | 0.45
        chp.outage_hours_per_year = 0.05 | 438
        chp.outage_hours_per_year = 21 | missed
        site.safety_km = 500 | 0.5
    """,
    "palm-chp-fuzzy": """
        energies.power.tariff_per_kwh = 298.5 | 0.2985
        energies.power.tariff_per_kwh = 29.85 | 0.2985
        energies.heat.tariff_per_kwh = 50 | 0.05
        units.stoker_boiler.capital_cost = 2 | 2_000_000
        units.stoker_boiler.operating_cost_per_year = 0.25 | 250_000
        units.stoker_boiler.capital_cost_per_capacity = 520000 | missed
        units.stoker_boiler.capital_cost_per_kw = 5200000 | 5_200
        units.stoker_boiler.operating_cost_per_kwh = 20 | 0.02
        energies.power.purchase_price_per_kwh = 450 | 0.45
        feedstocks.wood.price_per_t = 0.08 | 80
        feedstocks.wood.available = 3 | missed
        hours_per_year = 8.0 | 8_000
    """,
    "iskandar-mix": """
        policy.baseline_co2_kt = 6133930 | 6_133.93
        policy.baseline_co2_kt = 6.13393 | 6_133.93
        demand_mw = 1997000 | 1_997
        demand_mw = 17493720 | 1_997
        demand_mw = 17494 | missed
        standing.tanjung_bin.capacity_mw = 2100000 | 2_100
        policy.average_tariff_per_kwh = 83.3 | 0.0833
        policy.average_tariff_per_kwh = 8.33 | 0.0833
        policy.fund_levy = 1 | 0.01
        policy.exchange_rate = 0.3266 | missed
        technologies.ngcc.capital_cost_per_mw = 978 | 978_000
        technologies.ngcc.capital_cost_per_mw = 0.978 | 978_000
        technologies.ngcc.fixed_cost_per_mw_year = 14.39 | 14_390
        technologies.ngcc.fuel_cost_per_mw_year = 15 | 131_400
        technologies.pc.co2_kt_per_mw_year = 7200 | 7.2
        technologies.pc.co2_kt_per_mw_year = 0.82 | missed
        technologies.msw.mw_per_kt = 143.7 | 0.1437
        tariffs.biomass.bands.small.rate_per_kwh = 31 | 0.31
        tariffs.biomass.bands.small.rate_per_kwh = 310 | 0.31
        resources.efb.available_mw = 424000 | 424
    """,
}
# These show only beside the totals of the layers, or in the keys of whole chains.
LAYER_SLIPS = {
    "iskandar": """
        plants.pyrolysis.small.capacity_mw = 3900 | 3.9
        markets.min_mw = 17000 | in kW
        markets.min_mw = 0.005 | in GW
    """,
    "thessaly": """
        demand.peak_cooling_kw = 2800000 | 2_800
        design.chp_kw_electric = 1.6 | 1_600
    """,
    "palm-chp-fuzzy": """
        demands_kw = [5, 10] | 5_000
        energies.heat.demand_kw = 1 | 1_000
        energies.heat.demand_kw = 8000000 | 1_000
    """,
    "iskandar-mix": """
        demand_mw = 1.997 | 1_997
    """,
}
CHAIN_SLIPS = {
    "johor": """
        plants.press.only.capacity_t = 70 | 70_000
        plants.press.only.capital_cost = 6 | 6_000_000
        plants.press.only.makes_per_t.pellets = 850 | 0.85
        plants.press.only.operating_cost_per_t = 0.014 | 14
        plants.combustion.large.makes_per_mwh.heat = 1.8 | 0.5
        products.pellets.markets.price_per_unit = 0.12 | 120
        products.heat.markets.price_per_unit = 0.04 | 40
        markets.price_per_mwh = 0.08 | 80
        markets.price_per_mwh = 8 | missed
        markets.avoided_co2_kg_per_mwh = 0.6 | 600
        feedstocks.efb.price_per_t = -0.015 | -15
        feedstocks.efb.co2_kg_per_t = -0.04 | -40
        transport.co2_kg_per_t_km = 120 | 0.12
        carbon.price_per_t = 0.05 | 50
        carbon.max_t = 25 | missed
        sites.storage.loss_per_month = 0.5 | 0.005
        existing.capacity_mw = 5000 | 5
        existing.efficiency = 0.8 | power alone
        depots.capital_cost = 1.5 | 1_500_000
        depots.capacity_t = 40 | 40_000
        existing.opens = 35 | year in full
        phases.2030.max_capital = 40 | 40_000_000
        phases.2030.capital_scale = 90 | 0.9
    """
}
CHAIN = {
    "plants.press.only": {"capacity_t": 70_000, "capital_cost": 6e6},
    "products.pellets": {"unit": "t", "markets": {"path": "towns.csv"}},
    "products.heat": {"unit": "MWh", "markets": {"path": "towns.csv"}},
    "existing": {"path": "plants.csv", "capacity_mw": 8, "efficiency": 0.2},
    "depots.path": "depots.csv",
    "phases.2030.years": 10,
}
DELTA = Path(__file__).parent / "network" / "delta"
STAGE_SLIPS = {
    "grid": """
        transmission.loss_per_km = 0.08 | 0.0008
        transmission.capital_cost_per_km = 90 | 90_000
        transmission.capital_cost = 0.4 | 400_000
        finance.grant_share = 0.003 | 0.3
        sites.capital_scale = 110 | 1.1
        sites.operating_scale = 0.1 | 10% more
        transport.max_hours = 90 | 1.5
        markets.price_per_mwh = [0.125, 90, 90, 90, 90, 90, 90, 90, 90, 90, 90, 90] | 125
    """,
    "biomethane": """
        plants.upgrader.standard.capacity_per_year = 70 | 70_000
        plants.upgrader.standard.capital_cost = 6 | 6_000_000
        plants.upgrader.standard.operating_cost_per_unit = 0.009 | 9
        plants.digester.standard.makes_per_t.biogas.food = 900 | 0.9
        products.biogas.transport.capital_cost_per_km = 45 | 45_000
        products.biogas.transport.loss_per_km = 0.1 | 0.001
        products.digestate.markets.price_per_unit = -0.002 | -2
        feedstocks.manure.transport.cost_per_t_km = 0.0002 | 0.2
        feedstocks.manure.transport.max_km = 20000 | 20
    """,
    "jet-rail": """
        plants.ethanol.standard.needs_per_t.heat = 350 | 0.35
        plants.upgrader.standard.capacity_per_year = 20 | 20_000
        plants.upgrader.standard.capital_cost = 30 | 30_000_000
        plants.upgrader.standard.makes_per_t.jet.ethanol = 1.8 | make 1.8 t from each tonne
        products.bio_oil.mwh_per_unit = 4700 | 4.7
        products.char.unsold_cost_per_unit = 0.012 | 12
        products.jet.storage.cost_per_unit_month = 0.002 | 2
        products.jet.storage.loss_per_month = 0.4 | 0.004
        products.jet.transport.co2_kg_per_unit_km = 100 | 0.1
        modes.rail.cost_per_t_km = 0.00003 | 0.03
        modes.rail.transfer_cost_per_t = 0.002 | 2
        modes.rail.co2_kg_per_t_km = 20 | 0.02
    """,
}
MONEY = re.compile(r"cost|price_per|per_kwh$|per_kw_month$|max_capital")


def lines(table):
    for name, text in table.items():
        for line in text.strip().splitlines():
            key, value, meant = map(str.strip, re.split("[=|]", line))
            if meant != "missed":
                yield pytest.param(name, {key: parse_value(value)}, meant, id=f"{key}={value}")


def keys_of(name, changes=None):
    text = (EXAMPLES[name] / "study.toml").read_text(encoding="utf-8")
    return with_overrides(tomllib.loads(text), changes or {})


def doubts(study):
    """Of the keys alone, with no layer read."""
    monitor = Monitor()
    if isinstance(study, dict):
        study = validate(model_for(study["kind"], "").study, study, Path(), "", files=False)
    check_inputs(study, {}, monitor)
    return monitor.warnings


def slips_in(warnings):
    return [warning for warning in warnings if "accept_warnings" in warning]


def in_other_money(value, rate, key=""):
    if isinstance(value, dict):
        return {name: in_other_money(inner, rate, name) for name, inner in value.items()}
    return value * rate if MONEY.search(key) and isinstance(value, int | float) else value


def assert_names(warning, changes, meant):
    assert next(iter(changes)) in warning
    entry = re.search('add "(.*)" to accept_warnings', warning)[1]
    assert accepting([entry])(warning) and '"' not in entry
    assert re.search(rf"write {meant}(?![\d_])(?!\.\d)" if meant[-1].isdigit() else meant, warning)


@pytest.mark.parametrize(("name", "changes", "meant"), list(lines(SLIPS)))
def test_a_slip_draws_one_warning_with_the_figure_that_was_meant(name, changes, meant):
    (warning,) = doubts(geoplan.load(EXAMPLES[name], changes))
    assert_names(warning, changes, meant)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "changes", "meant"), list(lines(LAYER_SLIPS)))
def test_a_slip_shows_beside_the_layers(name, changes, meant):
    unlimited = {"markets.max_mw": None} if name == "iskandar" else {}
    study = geoplan.load(EXAMPLES[name], changes | unlimited)
    (warning,) = slips_in(geoplan.check(study)["warnings"])
    assert_names(warning, changes, meant)


@pytest.mark.parametrize(("name", "changes", "meant"), list(lines(CHAIN_SLIPS)))
def test_a_slip_in_a_whole_chain(name, changes, meant):
    (warning,) = doubts(keys_of(name, CHAIN | changes))
    assert_names(warning, changes, meant)


def delta(name, changes):
    return with_overrides(tomllib.loads((DELTA / f"{name}.toml").read_text("utf-8")), changes)


@pytest.mark.parametrize(("name", "changes", "meant"), list(lines(STAGE_SLIPS)))
def test_a_slip_in_a_chain_of_several_stages(name, changes, meant):
    (warning,) = doubts(delta(name, changes))
    assert_names(warning, changes, meant)


def test_yields_that_create_energy_are_doubted():
    changes = {"plants.boiler.standard.makes_per_mwh.char": 0.1}
    assert doubts(delta("jet", changes | {"products.char.mwh_per_unit": 2})) == []
    (warning,) = doubts(delta("jet", changes | {"products.char.mwh_per_unit": 8}))
    assert "1.65 MWh in all from each MWh" in warning


@pytest.mark.parametrize("study", sorted(DELTA.glob("*.toml")), ids=lambda path: path.stem)
def test_the_delta_studies_draw_none(study):
    assert slips_in(geoplan.check(study)["warnings"]) == []


def test_a_slip_in_a_set_is_named_once_and_in_its_own_place():
    changes = {
        "futures": {"usual": {}, "dear": {"set": {"markets.price_per_mwh": 0.14}}},
        "phases": {"2030": {}, "2040": {"years": 5, "set": {"transport.cost_per_t_km": 0.3}}},
    }
    study = geoplan.load(DELTA / "grid.toml", changes)
    (warning,) = slips_in(geoplan.check(study)["warnings"])
    assert_names(warning, ["futures.dear.set.markets.price_per_mwh"], "140")
    changes["accept_warnings"] = ["futures.dear.set.markets.price_per_mwh"]
    assert slips_in(geoplan.check(geoplan.load(DELTA / "grid.toml", changes))["warnings"]) == []


@pytest.mark.parametrize("name", SLIPS)
@pytest.mark.parametrize("rate", [0.002, 17_000])
@pytest.mark.slow
def test_no_check_depends_on_the_currency(name, rate):
    def doubted(keys):
        return [warning.split()[0] for warning in doubts(keys)]

    slips = [line.values[1] for line in lines({name: SLIPS[name]})]
    for changes in [{}, *(one for one in slips if MONEY.search(next(iter(one))))]:
        keys = keys_of(name, changes)
        assert doubted(in_other_money(keys, rate)) == doubted(keys)
        assert bool(doubted(keys)) == bool(changes)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_draw_none(name):
    assert slips_in(geoplan.check(EXAMPLES[name])["warnings"]) == []


def test_the_keys_of_the_reference_cases_draw_none(reference):
    studies = sorted(reference.glob("cases/*/*.toml"))
    assert studies
    for study in studies:
        assert doubts(tomllib.loads(study.read_text(encoding="utf-8"))) == [], study


@pytest.mark.slow
def test_the_reference_cases_draw_none_beside_their_layers(reference):
    for study in sorted(reference.glob("cases/*/*.toml")):
        assert slips_in(geoplan.check(study)["warnings"]) == [], study


def test_many_slips_of_one_kind_are_one_warning():
    keys = keys_of("iskandar-mix")
    for technology in keys["technologies"].values():
        technology["capital_cost_per_mw"] /= 1000
    (warning,) = doubts(keys)
    assert "for each kW, write 974_000" in warning and "and 11 more" in warning


@pytest.mark.slow
def test_a_result_that_is_too_good_is_doubted():
    quick = {"search": {"population": 4, "generations": 1, "surface_cells": 1}}
    study = geoplan.load(EXAMPLES["thessaly"], {"prices.electricity_per_kwh": 68.42, **quick})
    price, irr = slips_in(geoplan.run(study).summary["warnings"])
    assert price.startswith("prices.electricity_per_kwh") and re.match(r"irr is \d,\d{3}%", irr)


def test_hauls_in_metres_are_doubted():
    metres = pd.read_csv(EXAMPLES["iskandar"] / "road_km.csv")
    metres["km"] *= 1000
    result = geoplan.run(geoplan.load(EXAMPLES["iskandar"], {"transport.matrix": metres}))
    (warning,) = slips_in(result.summary["warnings"])
    assert re.match(r"flows run \d\d,\d00 km on average. If .* in metres", warning)


def test_a_study_accepts_the_warnings_that_it_lists(cli):
    slips = {"plants.pyrolysis.small.efficiency": 1, "plants.pyrolysis.large.efficiency": 1}

    def left(*accepted):
        study = geoplan.load(EXAMPLES["iskandar"], {**slips, "accept_warnings": list(accepted)})
        return [warning.split()[0] for warning in geoplan.check(study)["warnings"]]

    assert left() == left("", "plants.pyro") == ["plants.pyrolysis.small.efficiency"]
    assert left("plants.pyrolysis.small.efficiency") == ["plants.pyrolysis.large.efficiency"]
    assert left("plants.*.efficiency") == left("plants") == []
    free = "check", EXAMPLES["iskandar"], "--set", 'transport={matrix="road_km.csv"}'
    assert "Haulage is free" in cli(*free).err
    assert "Haulage" not in cli(*free, "--set", 'accept_warnings=["Haulage is free"]').err


def test_an_accepted_entry_is_text_and_no_pattern():
    assert accepting(["a (b"])("a (b) c") and not accepting(["a.b"])("axb")

"""Layers, and the faults that a study can hold."""

import re
import tomllib
from pathlib import Path

import pytest
from pytest import approx

import geoplan
from geoplan.study.examples import copy_example
from tests.mix.helpers import EXAMPLE, SMALL, iskandar, small


@pytest.mark.parametrize(
    ("setting", "told"),
    [
        ("tariffs.biomass.bands.medium.min_mw=8", ["tariffs.biomass.bands", "overlap", "Set each"]),
        ("technologies.bbfb_efb.resource=efbs", ["bbfb_efb.resource", "Use 'efb'"]),
        ("policy.co2_reduction=40", ["policy.co2_reduction", "Write 0.4 for 40%"]),
        ("policy.fund_levy=2", ["policy.fund_levy", "Write 0.02 for 2%"]),
        ("curve.targets=[0.1, 20]", ["curve.targets.2", "Write 0.2 for 20%"]),
        ("tariffs.solar.bands.large.max_mw=5", ["from 10 to 5 MW"]),
        ("technologies.msw.tariff=biomas", ["Use 'biomass'"]),
        ('technologies.msw.bonuses=["landfill"]', ["no biomass bonus 'landfill'"]),
        ('technologies.msw.bonuses=["waste", "waste"]', ["named twice"]),
        ("technologies.msw.renewable=false", ["Add renewable = true"]),
        ("technologies.msw.min_plant_mw=50", ["no band of biomass"]),
        ("technologies.bbfb_efb.resource=waste", ["Give mw_per_kt"]),
        ("technologies.bbfb_efb.efficiency=0.3", ["no tonnes to convert"]),
        ("technologies.pc.fuel_cost_per_mwh=25", ["Keep one"]),
        ("technologies.oil.capital_cost_per_mw=1", ["emissions are not given"]),
        ("technologies.pc.switch_to.gas.retrofit_cost_per_mw_year=1", ["technology 'gas'"]),
        ("technologies.standing_pc={capital_cost_per_mw=1, renewable=true}", ["Rename"]),
        ("standing.tanjung_bin.technology=coal", ["standing.tanjung_bin.technology"]),
        ("resources.efb.available_t=5", ["either available_mw or available_t"]),
        ("policy.commissioning_year=2009", ["Give 2011 or later"]),
        ("feedstocks.straw.lhv_mj_per_kg=14", ["Add [supply]"]),
    ],
)
def test_a_fault_gets_exit_2_and_its_remedy(cli, setting, told):
    ended = cli("check", EXAMPLE, "--set", setting)
    assert ended.code == 2
    assert all(words in ended.err for words in told), ended.err


def test_faults_are_reported_together():
    with pytest.raises(geoplan.InputError) as raised:
        iskandar(
            {
                "policy.co2_reduction": 40,
                "technologies.msw.resource": "rubbish",
                "tariffs.biogas.bands.small.max_mw": 5,
            }
        )
    assert len(raised.value.problems) == 3


def test_likely_slips_get_a_warning():
    slips = {"tariffs.green.degression_per_year": 0.5, "resources.peat.available_mw": 5}
    unused, steep = geoplan.check(geoplan.load(SMALL, slips))["warnings"]
    assert "No technology uses peat" in unused
    assert "degression_per_year = 0.005" in steep


def test_the_cheapest_biomass_is_bought_first(tmp_path):
    mills = tmp_path / "mills.csv"
    mills.write_text(
        "name,lat,lon,t,price\nA,2,103,40000,30\nB,2.1,103,20000,10\nC,2,103.1,80000,30\n"
    )
    # At 4 MWh a tonne and 25%, 10 MW burn 87,600 t.
    result = small(
        {
            "policy.co2_reduction": 0.1,
            "feedstocks.chips.lhv_mj_per_kg": 14.4,
            "supply": {"path": mills, "id": "name", "tonnes": "t", "price_per_t": "price"},
            "technologies.wood.resource": "chips",
            "technologies.wood.efficiency": 0.25,
        }
    )
    assert result.layers["supply"].used_t.tolist() == approx([67_600 / 3, 20_000, 67_600 * 2 / 3])
    fuel_cost = result.tables["plants"].set_index("name").fuel_cost
    assert fuel_cost["wood"] == approx(20_000 * 10 + 67_600 * 30)
    assert result.summary["gap"] <= 1e-6
    # The 140,000 t feed 15.98 MW, just short of a second plant.
    assert result.summary["max_co2_reduction"] == approx(0.1)


def test_the_johor_mills_of_the_network_study_limit_the_biomass(reference):
    case = reference / "cases" / "johor"
    network = tomllib.loads((case / "study.toml").read_text())
    overrides = {
        "feedstocks": network["feedstocks"],
        "supply": {**network["supply"], "path": case / network["supply"]["path"]},
        "policy.fund_levy": 0.04,
    }
    for name, feedstock in {"efb": "efb", "fibre": "fibre", "kernel": "shell"}.items():
        overrides |= {f"resources.{name}": None, f"technologies.bcc_{name}": None}
        overrides[f"technologies.bbfb_{name}.resource"] = feedstock
        overrides[f"technologies.bbfb_{name}.efficiency"] = 0.25
        overrides[f"technologies.bbfb_{name}.fuel_cost_per_mw_year"] = None
    result = iskandar({**overrides, "policy.co2_reduction": 0.26})
    mw, supply = result.summary["generation_mw"], result.layers["supply"]
    assert len(supply) == 73
    assert mw["bbfb_kernel"] == approx(73 * 32_054 * 15.5 / 3.6 * 0.25 / 8760)
    assert mw["bbfb_fibre"] == approx(73 * 16_802 * 11.0 / 3.6 * 0.25 / 8760)
    assert supply.efb_used_t.sum() * 6.0 / 3.6 * 0.25 / 8760 == approx(mw["bbfb_efb"])
    biomass = result.tables["plants"].query("technology.str.startswith('bbfb')")
    assert biomass.fuel_cost.sum() == approx(19.7 * supply.used_t.sum())


def test_standing_plants_come_from_a_layer(tmp_path):
    plants = tmp_path / "plants.csv"
    fleet = {"path": plants, "id": "name", "technology": "fuel", "capacity_mw": "mw"}
    plants.write_text(
        "name,fuel,mw,lat,lon,owner\nEast,Gas,60,2,103.5,X\nWest,gas,40,2.1,103.2,Y\n"
    )
    sites = small({"standing": None, "fleet": fleet}).layers["plant_sites"]
    assert sites[["name", "generation_mw", "owner"]].values.tolist() == [
        ["East", approx(60), "X"],
        ["West", approx(40), "Y"],
    ]
    assert sites.geometry.x.tolist() == [103.5, 103.2]
    plants.write_text("name,fuel,mw\nEast,gas,60\nWest,gass,40\n")
    with pytest.raises(geoplan.InputError, match=r"West.*no technology 'gass'. Use 'gas'"):
        small({"fleet": fleet})


def test_a_labelled_fleet_and_a_long_table_with_a_gate_fee(tmp_path):
    plants, mills = tmp_path / "plants.csv", tmp_path / "mills.csv"
    plants.write_text("code,name,fuel,mw,lat,lon\nP1,East Works,gas,100,2,103.5\n")
    mills.write_text(
        "id,lat,lon,kind,t,price\nA,2,103,chips,70080,-90\nA,2,103,bark,9000,5\n"
        "B,2.1,103,chips,40000,30\n"
    )
    columns = {"id": "code", "label": "name", "technology": "fuel", "capacity_mw": "mw"}
    long = {"id": "id", "feedstock": "kind", "tonnes": "t", "price_per_t": "price"}
    result = small(
        {
            "standing": None,
            "fleet": {"path": plants, **columns},
            "feedstocks.chips.lhv_mj_per_kg": 14.4,
            "supply": {"path": mills, **long},
            "technologies.wood.resource": "chips",
            "technologies.wood.efficiency": 0.25,
        }
    )
    # A MW burns 8,760 t, so the fee makes wood cheaper than gas for the 8 MW that A can feed.
    assert result.layers["supply"].used_t.tolist() == approx([70_080, 0])
    assert result.summary["total_cost"] == approx(92 * 200_000 + 8 * 812_400 - 90 * 70_080)
    assert result.tables["plants"].label.tolist() == ["East Works", "wood"]
    assert result.layers["plant_sites"][["name", "label"]].values.tolist() == [["P1", "East Works"]]


def test_without_coordinates_there_is_no_layer():
    assert small().layers == {}


def test_the_studies_in_the_manual_run(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "mix.md").read_text(encoding="utf-8")
    whole, _, biomass, firm = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    copy_example("johor", tmp_path)
    firm = whole.replace("capital_cost_per_mw", "capacity_credit = 0.9\ncapital_cost_per_mw") + firm
    for text, option in ((whole, "straw"), (whole + biomass, "bunches"), (firm, "straw")):
        (tmp_path / "mix.toml").write_text(text)
        summary = geoplan.run(geoplan.load(tmp_path / "mix.toml", {"curve.points": 0})).summary
        assert summary["generation_mw"][option] > 0
        assert summary["warnings"] == []

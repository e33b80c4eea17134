import pytest

import geoplan
from geoplan.errors import InputError
from geoplan.study.examples import examples
from tests.chp.helpers import example, steam_plant

KW = {"flow_unit": "kW"}


def unit(feed, **outputs):
    return {"inputs": [feed], "outputs": outputs}


def faults(**overrides):
    with pytest.raises(InputError) as caught:
        geoplan.check(steam_plant(**overrides))
    return str(caught.value)


def warnings(**overrides):
    return geoplan.check(steam_plant(**overrides))["warnings"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"units__turbine__inputs": ["staem"]}, "units.turbine.inputs: nothing makes 'staem'"),
        ({"units__boiler__uses": {"water": 1}}, "units.boiler.uses: nothing makes 'water'"),
        ({"energies__heat__demand_kw": 5}, "energies.heat: nothing makes 'heat'"),
        ({"units__a": unit("x", y=1), "units__b": unit("y", x=1)}, "'x' from a feedstock"),
        ({"units__boiler__outputs__ash": 0.1}, "nothing takes 'ash'"),
        ({"units__boiler__outputs__steam": {"chops": 3}}, "steam.chops: the unit has no such"),
        ({"units__boiler__outputs__steam": 0}, "nothing is made from chips"),
        ({"units__boiler__outputs__steam": -1}, "units.boiler.outputs.steam"),
        ({"units__boiler__inputs": ["chips", "chips"]}, "listed twice"),
        ({"units__boiler__inputs": ["chips", "power"]}, "kW, kg/h cannot be added"),
        ({"units__boiler__reliability": 1.2}, "units.boiler.reliability"),
        ({"units__boiler__reliability": -0.1}, "units.boiler.reliability"),
        ({"units__boiler__part_load": {"power": -1}}, "the unit has no such output"),
        ({"units__boiler__part_load": {"steam": 50}}, "from no flow at all"),
        ({"units__boiler__part_load": {"steam": -50}, "units__boiler__max_flow": 9}, "even at"),
        ({"units__boiler__min_flow": 9, "units__boiler__max_flow": 5}, "above max_flow"),
        ({"units__boiler__capital_cost": 1}, "Add [finance]"),
        ({"units__turbine__capital_cost_per_kw": 1}, "Add [finance]"),
        ({"units__boiler__operating_cost_per_kwh": 1}, "operating_cost_per_flow_hour instead"),
        ({"units__boiler__capital_cost_per_output__staem": 1}, "no such output. Use 'steam'"),
        ({"energies__power__required": True}, "Add energies.power.purchase_price_per_kwh"),
        (
            {
                "method": "regret",
                "regret__accounting": "published",
                "energies__power__purchase_price_per_kwh": 1,
            },
            "has no purchases",
        ),
        ({"units__boiler__tariff_per_kwh": 1}, "the unit makes none"),
        ({"energies__power__tariff_per_kwh": None}, "needs a tariff for the power of turbine"),
        ({"energies__power__demand_kw": 5}, "Use demands_kw"),
        ({"energies__heat": {}}, "energies.heat.demand_kw: this key is missing"),
        ({"commodities__chips": KW}, "also among the feedstocks"),
        ({"commodities__steam": {"flow_unit": "kg/h", "energy_mj_per_m3": 3}}, "does not fit"),
        ({"feedstocks__chips__available": None}, "feedstocks.chips.available: no amount"),
        ({"feedstocks__chips__flow_unit": "m3/h"}, "Add density_t_per_m3 or lhv_mj_per_m3"),
        ({"feedstocks__chips__lhv_mj_per_m3": 9}, "does not fit a flow in kg/h"),
        ({"feedstocks__chips": KW | {"available": 1, "price_per_t": 5}}, "chips.lhv_mj_per_kg"),
        ({"demands_kw": [5, 5]}, "5 is listed twice"),
        ({"demands_kw": []}, "demands_kw"),
        ({"method": "fuzzy", "units__boiler__reliability": None}, "the fuzzy method needs"),
        ({"method": "fuzzy", "energies__power__base_kw": 500}, "above the demand of 400"),
        ({"method": "fuzzy", "limits__flexibility__upper": 2}, "runs from 0 to 1"),
        ({"limits__cost_per_year": {"lower": 2, "upper": 1}}, "Swap them"),
    ],
)
def test_a_fault_names_its_place(overrides, message):
    assert message in faults(**overrides)


def test_faults_come_together():
    found = faults(
        units__turbine__inputs=["staem"], units__boiler__capital_cost=1, units__boiler__colour=1.5
    )
    assert all(part in found for part in ("Use 'steam'", "[finance]", "colour: unknown key"))


@pytest.mark.parametrize(
    "overrides",
    [
        {"units__a": unit("steam", vapour=1.1), "units__b": unit("vapour", steam=1)},
        {"units__heater": unit("power", steam=4.5)},
        {"units__turbine__outputs__steam": 1},
        # These die away without fuel, yet deliver more than the fuel held.
        {"units__turbine__outputs__steam": 0.9},
        {"units__turbine__outputs__steam": 0.76, "commodities__steam": KW},
        {"units__a": unit("steam", steam=0.9) | {"min_flow": 10, "part_load": {"steam": 5}}},
    ],
)
def test_a_loop_that_creates_energy(overrides):
    assert "creates energy" in faults(**overrides)


def test_a_loop_that_loses_energy_is_sound():
    study = steam_plant(units__turbine__outputs__steam=0.5, commodities__steam=KW)
    result = geoplan.run(study)
    assert result.summary["warnings"] == []
    # Half of the turbine's 1,600 kW of steam is its own.
    assert list(result.tables["designs"]["capacity"]) == pytest.approx([800 / 3.2, 1600])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"units__turbine__outputs__power": 1.5}, "1.20 times the energy in chips"),
        ({"units__boiler__outputs__steam": 4.4, "commodities__steam": KW}, "boiler (1.10 times"),
        (
            {"units__turbine__outputs__heat": 1.25, "energies__heat__demand_kw": 0},
            "1.20 times the energy in chips",
        ),
        ({"energies__power__purchase_price_per_kwh": 0.05}, "passed on at a profit"),
        ({"feedstocks__straw__available": 5}, "No unit takes straw"),
        ({"reliability__model": "pathways"}, "reliability.model has no effect"),
    ],
)
def test_warnings(overrides, message):
    (warning,) = warnings(**overrides)
    assert message in warning


def test_sound_catalogues_draw_no_warning():
    assert warnings() == geoplan.check(example("palm-chp-fuzzy"))["warnings"] == []


def test_too_many_pathways():
    layers = ["chips", *(f"stage_{i}" for i in range(6)), "power"]
    units = {
        f"unit_{i}_{j}": unit(feed, **{layers[i + 1]: 0.9}) | {"reliability": 0.9}
        for i, feed in enumerate(layers[:-1])
        for j in range(5)
    }
    assert "over 20,000 pathways" in faults(method="fuzzy", units=units)


@pytest.mark.parametrize(
    ("name", "setting", "code", "message"),
    [
        ("palm-chp", "units.boiler_steam_turbine.reliability=1.5", 2, "above 1"),
        ("palm-chp", "units.boiler_steam_turbine.inputs=coal", 2, "nothing makes 'coal'"),
        ("palm-chp", "demands_kw=13000", 3, "12,806 kW"),
        pytest.param("palm-chp-fuzzy", "method=profit", 3, "The most that", marks=pytest.mark.slow),
        ("palm-chp", "solver.time_limit_s=1e-9", 4, "Time ran out"),
    ],
)
def test_exit_codes(cli, tmp_path, name, setting, code, message):
    ending = cli("run", examples()[name], "--out", tmp_path / "out", "--set", setting)
    assert ending.code == code
    assert message in ending.err
    assert not (tmp_path / "out").exists()

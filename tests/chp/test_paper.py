"""The calibrated case against the tables of Ling and others (2018)."""

import numpy as np
import pytest
from pytest import approx

import geoplan
from geoplan.errors import InfeasibleError
from tests.chp.helpers import example

DIGESTER, BOILER, GASIFIER = "digester_gas_engine", "boiler_steam_turbine", "gasifier_gas_engine"
RM = 30

TABLE_3_1 = [
    [4_470_740, 4_470_740, 4_470_740, 4_470_740],
    [1_481_316.30, 6_154_717, 6_154_717, 6_154_717],
    [-2_213_380.58, 2_460_019.42, 9_964_220, 9_964_220],
    [-3_897_126.95, 776_273.05, 8_280_473.05, 12_938_480],
]
TABLE_3_3 = [
    [0, 1_683_977, 5_493_480, 8_467_740],
    [2_989_423, 0, 3_809_503, 6_783_763],
    [6_684_120, 3_694_697, 0, 2_974_260],
    [8_367_866, 5_378_443, 1_683_746, 0],
]
TABLE_3_4 = {
    0.5: ({DIGESTER}, 96_457, 1_007_540, 1_103_997),
    0.7: ({DIGESTER, GASIFIER}, 3_137_180, 2_392_820, 5_811_957),
    0.9: ({DIGESTER, GASIFIER}, 5_567_543, 3_778_100, 10_562_280),
    1.0: ({BOILER}, 6_684_120.58, 4_470_740, 12_938_480),
    1.1: ({BOILER}, 6_684_120.58, 5_163_380, 15_314_680),
    1.3: ({BOILER}, 6_684_120.58, 6_548_660, 20_067_090),
    1.5: ({BOILER}, 6_684_120.58, 7_933_940, 24_819_490),
}
TABLE_3_5 = {
    250: {DIGESTER: 0.58},
    500: {DIGESTER: 1.16},
    750: {DIGESTER: 1.75},
    1000: {DIGESTER: 2.33},
    3000: {DIGESTER: 6.98},
    4000: {DIGESTER: 9.31},
    5000: {DIGESTER: 10.0, GASIFIER: 1691.0},
    6000: {BOILER: 7472.37},
    7000: {BOILER: 8479.30},
    8000: {BOILER: 9486.24},
    9000: {DIGESTER: 1.14, BOILER: 10_000},
    10_000: {DIGESTER: 3.47, BOILER: 10_000},
}


@pytest.fixture(scope="module")
def published():
    keys = {"regret__accounting": "published", "regret__tariff_sensitivity": list(TABLE_3_4)}
    return geoplan.run(example("palm-chp", **keys))


@pytest.fixture(scope="module")
def dispatched():
    return geoplan.run(example("palm-chp"))


@pytest.fixture(scope="module")
def routes():
    return geoplan.run(example("palm-chp", method="profit", demands_kw=list(TABLE_3_5)))


def test_profit_table(published):
    diagonal = dict(zip(("3000", "5000", "8000", "10000"), np.diag(TABLE_3_1), strict=True))
    assert published.summary["profit_by_demand"] == approx(diagonal, abs=RM)
    assert list(published.tables["profit"]["profit"]) == approx(np.ravel(TABLE_3_1), abs=RM)


def test_regret_table_and_choice(published):
    table = published.tables["regret"]
    assert table.filter(like="At ").to_numpy() == approx(np.array(TABLE_3_3), abs=RM)
    assert list(table["chosen"]) == [False, False, True, False]
    assert published.summary["best_listed"]["demand_kw"] == 8000
    assert published.summary["best_listed"]["max_regret"] == approx(6_684_120, abs=RM)
    assert published.summary["recommended"]["units"] == [BOILER]


def test_the_regret_table_marks_the_design_that_is_recommended(published, dispatched):
    for result, design, regret in (
        (published, "8000 kW", 6_684_120),
        (dispatched, "overall", 5_152_849),
    ):
        (chosen,) = result.tables["regret"].query("chosen").itertuples()
        assert chosen.design == result.summary["recommended"]["design"] == design
        assert chosen.max_regret == approx(regret, abs=RM)
        assert result.summary["recommended"]["max_regret"] == approx(regret, abs=RM)


def test_tariff_sensitivity(published):
    table = published.tables["tariff_sensitivity"]
    assert list(table["tariff_scale"]) == list(TABLE_3_4)
    for (_, row), (units, *sums) in zip(table.iterrows(), TABLE_3_4.values(), strict=True):
        assert set(row["units"].split(", ")) == units
        assert list(row.iloc[-3:]) == approx(sums, abs=RM)


def test_tariff_scale_multiplies_the_sensitivity():
    keys = {"regret__accounting": "published", "regret__tariff_sensitivity": [3]}
    summary = geoplan.run(example("palm-chp", tariff_scale=0.5, **keys)).summary
    assert summary["best_listed"]["max_regret"] == approx(TABLE_3_4[0.5][1], abs=RM)
    assert summary["tariff_sensitivity"][0]["profit_at_least_demand"] == approx(7_933_940, abs=RM)


def test_routes_by_demand(routes):
    designs = routes.tables["designs"]
    for demand_kw, sizes in TABLE_3_5.items():
        rows = designs[designs["demand_kw"] == demand_kw]
        found = dict(zip(rows["unit"], rows["capacity"], strict=True))
        assert found == approx(sizes, abs=0.005, rel=2e-5)


def test_unit_classes_by_band(routes):
    low, high = routes.summary["unit_classes_by_band"]
    assert (low["to_kw"], low["must_have"], low["optional"]) == (5000, [DIGESTER], [GASIFIER])
    assert (high["from_kw"], high["must_have"], high["optional"]) == (6000, [BOILER], [DIGESTER])
    assert routes.summary["unit_classes"]["must_have"] == []
    assert routes.summary["unit_classes"]["must_avoid"] == [
        f"{gas}_{kind}_turbine" for gas in ("digester", "gasifier") for kind in ("gas", "micro")
    ]
    table = routes.tables["unit_classes"].set_index(["band", "unit"])["class"]
    assert (table["all", BOILER], table["6000 to 10000 kW", BOILER]) == ("optional", "must_have")


def test_dispatch_accounting(dispatched):
    assert dispatched.summary["best_listed"]["demand_kw"] == 8000
    assert dispatched.summary["best_listed"]["max_regret"] == approx(6_446_511, abs=1)


@pytest.mark.parametrize("accounting", ["dispatched", "published"])
def test_least_regret_of_all_designs(accounting, request):
    summary = request.getfixturevalue(accounting).summary
    overall = summary["best_overall"]
    assert overall["max_regret"] == approx(5_152_849, abs=1)
    assert overall["capacities"] == approx({DIGESTER: 8.54, BOILER: 4452}, rel=5e-4)
    assert overall["capacity_kw"] == approx(8.54 * 429.545 + 4452 * 0.993118 - 1420.94, rel=5e-4)
    assert (summary["status"], summary["bound"]) == ("optimal", approx(5_152_849, abs=6))


def test_the_calibrated_digester_draws_a_warning(dispatched):
    (warning,) = dispatched.summary["warnings"]
    assert "more energy than its fuel holds" in warning
    assert DIGESTER in warning
    assert "comes from the figures of the paper of Ling and others (2018)" in warning
    assert BOILER not in warning


def test_the_last_row_of_the_routes_is_beyond_the_fuel():
    with pytest.raises(InfeasibleError, match="is 12,806 kW"):
        geoplan.run(example("palm-chp", demands_kw=[13_000]))
    most = geoplan.run(example("palm-chp", method="profit", demands_kw=[12_805.6]))
    assert most.summary["recommended"]["units"] == [DIGESTER, BOILER]

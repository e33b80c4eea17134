import math

import numpy as np
import pandas as pd
import pytest

from geoplan.core.story import Bars, Curves, Tornado
from geoplan.report.charts import chart
from geoplan.report.tables import column, numbers, table
from tests.report.helpers import details_at, report


def _drawn(exhibit, method):
    glyphs = chart(exhibit).layers[0].glyphs
    return [glyph["properties"] for glyph in glyphs if glyph["method"] == method]


def test_negative_values_stack_on_the_other_side_of_zero():
    bars = Bars("", ["a"], {"fuel": [5], "fee": [-2], "upkeep": [3], "grant": [-1]}, "")
    ends = [(bar["left"][0], bar["right"][0]) for bar in _drawn(bars, "hbar")]
    assert ends == [(0, 5), (0, -2), (5, 8), (-2, -3)]
    assert chart(bars).frame["totals"] == ["5"]


def test_tornado_bars_on_one_side_do_not_hide_each_other():
    lowered, raised = _drawn(Tornado("", ["a", "b"], [8, 7], [13, 9], 10, ""), "hbar")
    assert lowered["y"][0] == raised["y"][0]
    assert raised["y"][1] - lowered["y"][1] == pytest.approx(lowered["height"][1])


def test_many_series_have_colours_of_their_own():
    keys = chart(Bars("", ["a"], {str(number): [1] for number in range(20)}, "")).keys
    assert len({key.colour for key in keys}) == 20


@pytest.mark.slow
def test_a_step_holds_up_to_its_x_and_a_curve_is_read_in_order(show):
    exhibits = [
        Curves("", [0, 100, 400], {"Cost": [5, 5, 9]}, "Tonnes", "EUR", "steps"),
        Curves("", [3, 1, 2], {"Cost": [30, 10, 20]}, "Year", "EUR"),
    ]
    browser = show(report(exhibits=exhibits))
    assert details_at(browser, 0, 150, 2) == ("EUR", [["Tonnes", "400"], ["Cost", "9"]])
    assert details_at(browser, 1, 1.2, 20) == ("EUR", [["Year", "1"], ["Cost", "10"]])


@pytest.mark.slow
def test_charts_of_little_or_nothing_draw(show):
    gaps = {"a": [None, math.nan], "b": [math.inf, 0]}
    exhibits = [
        Bars("", [], {"a": []}, ""),
        Bars("", ["same", "same"], gaps, ""),
        Bars("", ["a"], {}, ""),
        Tornado("", [], [], [], 0, ""),
        Curves("", [], {"a": []}, "", "", "steps"),
        Curves("", ["a", "b"], {}, "", "", "bars"),
        Curves("", [1], {"a": [2]}, "", "", "area"),
        Curves("", [1, 1], gaps, "", ""),
    ]
    browser = show(report(exhibits=exhibits))
    spans = "plots.flatMap(({view: {model}}) => [model.x_range.span, model.y_range.span])"
    assert min(browser.evaluate(spans)) > 0


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([1234567.8, -20000.2], ["1,234,568", "−20,000"]),
        ([12.5, 40, math.nan], ["12.5", "40.0", "–"]),
        ([25.0000000001, -1e-12], ["25", "0"]),
        ([0.05319701, 0.041], ["0.0532", "0.0410"]),
        ([0.99996, 0.9], ["0.99996", "0.90000"]),
        ([5000, 9000, 8.54], ["5,000", "9,000", "8.5"]),
        ([5000, 9000, 0.03], ["5,000", "9,000", "0.03"]),
    ],
)
def test_numbers_of_a_column_share_their_decimals(values, texts):
    assert numbers(np.array(values)) == texts


def test_years_and_coordinates_are_not_rounded_like_amounts():
    assert column(pd.Series([2030], name="commissioning_year")).texts == ["2030"]
    assert column(pd.Series([2035], name="opened_in")).texts == ["2035"]
    assert column(pd.Series([2030], name="cost_per_year")).texts == ["2,030"]
    assert column(pd.Series([103.76543], name="Longitude")).texts == ["103.7654"]


def test_areas_that_change_sign_never_overlap():
    curves = Curves("", [1, 2], {"a": [1, -2], "b": [-1, 3]}, "", "", "area")
    spans = [(list(area["y1"]), list(area["y2"])) for area in _drawn(curves, "varea")]
    assert spans == [([0, 0], [1, 0]), ([1, 0], [1, 3]), ([0, 0], [0, -2]), ([0, -2], [-1, -2])]


def test_marked_points_are_named_and_within_the_axes(show):
    marked = [(-40, 9, "Cleanest"), (-10, -3, "Cheapest"), (-10, -3, "this plan")]
    browser = show(
        report(exhibits=[Curves("", [-40, -30], {"a": [9, 2]}, "", "", "points", marked)])
    )
    data = "plots[0].drawn[0].lettering.data_source.data"
    browser.wait_for(f"{data}.shown.every(Boolean)")
    assert browser.evaluate(f"{data}.text") == ["Cleanest", "Cheapest, this plan"]


def test_tables_show_labels_and_words_and_leave_ids_as_they_are():
    hauls = pd.DataFrame(
        {
            "site_id": ["1", "2", "3", "3"],
            "supply_id": "mill_a",
            "unit": "hp_steam_turbine",
            "site_label": ["Kulai", "Kulai", "sg_tiram", "sg_tiram"],
        }
    )
    for wanted in ([], ["site_id", "supply_id", "unit"]):
        shown = {one.heading: one.texts for one in table("", hauls, "", wanted).columns}
        assert list(shown.items()) == [
            ("Site", ["Kulai (1)", "Kulai (2)", "sg_tiram", "sg_tiram"]),
            ("Supply", ["mill_a"] * 4),
            ("Unit", ["HP steam turbine"] * 4),
        ]


def test_shares_read_as_percentages_unless_they_cannot_be_fractions():
    assert column(pd.Series([0.2612, 1, None], name="used_share")).texts == ["26.12%", "100%", "–"]
    assert column(pd.Series([0, 3e-7], name="gap")).texts == ["0%", "under 0.0001%"]
    assert column(pd.Series([35, 0.5], name="market_share")).texts == ["35.0", "0.5"]


@pytest.mark.parametrize(("values", "is_from_zero"), [([300, 1000], True), ([220, 228], False)])
def test_a_line_that_comes_near_zero_is_drawn_from_it(values, is_from_zero):
    axis = chart(Curves("", [1, 2], {"a": values}, "", "")).frame["y"]
    assert (axis["start"] == 0) == is_from_zero


def test_a_table_leaves_out_a_column_with_nothing_in_it():
    frame = pd.DataFrame({"id": ["Muar"], "size": [None], "mw": [0]})
    assert [one.heading for one in table("", frame, "").columns] == ["Name", "Power (MW)"]


def test_the_totals_of_bars_line_up_and_long_ticks_are_short(show):
    browser = show(report(exhibits=[Bars("", ["a", "b"], {"": [120_000, 950]}, "")]))
    model = "plots[0].view.model"
    totals = browser.evaluate(f"{model}.right[0].formatter.doFormat([0, 1])")
    assert totals == ["120,000", "\u2007\u2007\u2007\u2008950"]
    assert browser.evaluate(f"{model}.below[0].formatter.doFormat([5e4, 1e5])") == ["50K", "100K"]

from itertools import product

import pandas as pd

from geoplan.report import comparison_page
from tests.report.helpers import details_at, text_of


def _page(runs, varied):
    return comparison_page("Valley", pd.DataFrame(runs), varied, [None] * len(runs))


def test_each_run_is_a_row_and_links_to_its_report(show, tmp_path):
    table = pd.DataFrame(
        {
            "scale": [0.5, 1.0, 2.0],
            "status": ["optimal", "time_limit", "infeasible"],
            "total_cost": [1500.0, 3200.0, None],
            "open_sites": [2, 2, None],
            "units": ['["a", "b"]', '["a", "b"]', None],
            "message": [None, None, f"{tmp_path}/mills.csv holds <b>too little</b>"],
        }
    )
    folders = ["scale=0.5 #1", "javascript:α%", None]
    page = comparison_page("Valley", table, ["scale"], folders)
    text = text_of(page)
    assert (
        "Run 1 0.5 proven 1,500 Run 2 1.0 out of time 3,200 Run 3 2.0 with no valid plan –" in text
    )
    assert "The same in every run with a plan Open sites 2 Units A, b" in text
    assert "Run 3, with no valid plan. mills.csv holds <b>too little</b>" in text
    links = show(page).evaluate("[...document.links].map(link => link.href)")
    assert links == [(tmp_path / folder / "report.html").as_uri() for folder in folders[:2]]


def test_a_second_key_gives_a_line_for_each_of_its_values(show):
    runs = [
        {"route": route, "scale": scale, "status": "optimal", "cost": scale * rate, "gap": scale}
        for (route, rate), scale in product({"shortest": 10, "fastest": 12}.items(), [3, 1, 2])
    ]
    browser = show(_page(runs, ["route", "scale"]))
    assert browser.evaluate("plots.length") == 1
    lines = [["Scale", "3"], ["Route = shortest", "30"], ["Route = fastest", "36"]]
    assert details_at(browser, 0, 2.9, 20) == ("Cost", lines)


def test_too_many_lines_become_a_spread_against_each_key(show):
    runs = [
        {"a": a, "b": b, "c": c, "status": "optimal", "cost": 100 * a + 10 * b + c}
        for a, b, c in product([1, 2, 3], repeat=3)
    ]
    browser = show(_page(runs, ["a", "b", "c"]))
    spread = [["B", "2"], ["Highest", "323"], ["Median", "222"], ["Lowest", "121"]]
    assert details_at(browser, 1, 2, 200) == ("Cost", spread)


def test_values_that_are_not_numbers_get_a_bar_each(show):
    runs = [
        {"demands_kw": [1, 2], "status": "optimal", "profit": 5},
        {"demands_kw": [3], "status": "optimal", "profit": -7},
    ]
    browser = show(_page(runs, ["demands_kw"]))
    assert details_at(browser, 0, -1, 1) == ("Profit", [["", "[3]"], ["Profit", "−7"]])


def test_a_summary_table_stays_together_and_equal_lines_become_one():
    runs = [
        {"hours": a, "chp.capacity_mw": b, "status": "optimal", "costs.fuel": a * b, "tonnes": a}
        for a, b in product([1, 2], [3, 4])
    ]
    text = text_of(_page(runs, ["hours", "chp.capacity_mw"]))
    assert "Varies hours , chp.capacity_mw" in text
    assert "Status and figures Run Hours CHP: capacity (MW) Status Tonnes Run 1" in text
    assert "Costs Run Hours CHP: capacity (MW) Fuel Run 1 1 3 3" in text
    assert "Tonnes against hours, whatever the other settings" in text
    assert "CHP: capacity (MW) = 3 CHP: capacity (MW) = 4" in text


def test_a_sweep_in_which_every_run_failed_still_has_its_page():
    runs = [{"scale": scale, "status": "failed", "message": "No roads."} for scale in (1, 2)]
    text = text_of(_page(runs, ["scale"]))
    assert "Run 1 1 failed Run 2 2 failed" in text
    assert "Main figures" not in text

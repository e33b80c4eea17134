import base64
import re
import shutil
import subprocess

import pandas as pd
import pytest
from shapely import Point

import geoplan
from geoplan.core.story import Bars, Curves, FlowDiagram, Listing, Tornado
from geoplan.report.filenames import without_folders
from geoplan.study.schema import Study
from gisdata.styles import Style
from tests.report.helpers import details_at, layer, marks, report, text_of

# Markup, a quote, TeX, and the placeholders of Bokeh, Jinja and JavaScript.
ODD = "</script><img src=x onerror=alert(1)>\"'$$x^2$$ @x $& {{ 1 }}"
TEX = "$$x^2$$"


def test_parts_come_in_the_order_that_a_reader_needs():
    page = report(
        {"plants": layer([Point(22, 39)])},
        study=Study(kind="test", name="Valley", assumptions={"prices": "A guess."}),
        exhibits=[Bars("Costs by item", ["Fuel"], {"Cost": [3]}, "EUR")],
        warnings=["Two mills are far from a road."],
        assumptions=["Nothing rots."],
    )
    parts = ["Valley", "Build it.", "Cost 12 EUR", "Map", "Costs by item", "Two mills"]
    places = [text_of(page).index(part) for part in [*parts, "Nothing rots.", "prices A guess."]]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("status", "words"),
    [("time_limit", "reached its time limit"), ("interrupted", "was interrupted")],
)
def test_a_run_that_was_cut_short_says_so_before_its_decision(status, words):
    opening = text_of(report(status=status, summary={"gap": 0.0345})).split("Build it.")[0]
    assert words in opening
    assert "proven within 3.6% of the best" in opening
    assert "optimal" not in opening


def test_a_search_that_proves_nothing_is_not_called_optimal():
    text = text_of(report(status="feasible"))
    assert "The best found, but not proven the best" in text
    assert "Breaks the study's constraints" in text_of(report(status="infeasible"))
    assert "This run" not in text


def test_a_page_without_plots_carries_no_bokeh():
    assert len(report()) < 50_000


def test_a_long_table_says_where_the_rest_is():
    frames = {"hauls": pd.DataFrame({"km": range(1000), "other": 0}), "none": pd.DataFrame()}
    exhibits = [Listing("Hauls", "hauls", ["km"]), Listing("Depots", "none", ["id"])]
    text = text_of(report(frames, exhibits=exhibits))
    assert "Hauls Distance (km) 0 1 2" in text
    assert "199 The first 200 of 1,000 rows. All are in tables/hauls.csv. Depots None." in text


def test_folders_are_cut_from_messages(tmp_path):
    spaced = tmp_path / "Anna Smith" / "my data"
    spaced.mkdir(parents=True)
    assert without_folders(f"{spaced}/all mills.csv: 3 t/h") == "all mills.csv: 3 t/h"
    assert without_folders(f"no file a.csv in {spaced}. Fix") == "no file a.csv in my data. Fix"
    assert without_folders("(/gone/away/a.csv) and '/gone/b.csv'") == "(a.csv) and 'b.csv'"
    assert without_folders(r"In C:\Users\anna\a.csv, row 3") == "In a.csv, row 3"
    unchanged = "3 t / day, 4 USD /t, kg/h, data/mills.csv and https://example.org/a/b"
    assert without_folders(unchanged) == unchanged


def test_users_text_stays_text(show):
    plants = layer([Point(22, 39), Point(23, 40)], **{ODD: [ODD, TEX], "size": [1, 2]})
    page = report(
        {"plants": plants},
        study=Study(kind="test", name=ODD, description=ODD, assumptions={ODD: ODD}),
        decision=[ODD, ODD],
        figures={ODD: ODD},
        warnings=[ODD],
        assumptions=[ODD],
        styles={"plants": Style(title=ODD, colour_by=ODD, label_by=ODD, size_mm=5)},
        exhibits=[
            Bars(ODD, [TEX, ODD], {ODD: [1, 2], TEX: [2, 1]}, "$$t$$"),
            Curves(ODD, [TEX, ODD], {ODD: [1, 2], TEX: [2, 1]}, TEX, ODD),
            Tornado(ODD, [TEX], [1], [3], 2, ODD),
            FlowDiagram(ODD, [(ODD, TEX, ODD)]),
            Listing(ODD, "plants"),
        ],
    )
    browser = show(page)
    assert browser.evaluate("document.title") == ODD
    assert browser.evaluate("document.querySelector('.legend label').innerText").strip() == ODD
    assert details_at(browser, 0, *marks(browser, 0)[0]) == (ODD, [[ODD, ODD], ["Size", "1"]])
    assert details_at(browser, 2, 1, 1.5) == (ODD, [[TEX, ODD], [ODD, "2"], [TEX, "1"]])
    drawn = "[...plots[1].view.export().canvas.querySelectorAll('text')].map(t => t.textContent)"
    assert {TEX, "$$t$$"} <= set(browser.evaluate(drawn))
    assert browser.evaluate("document.querySelectorAll('img, main script').length") == 0


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("johor", ["Map", "Cost breakdown", "Supply curve"]),
        ("thessaly", ["Net present value by site", "Stock", "Cash flow", "Input lowered"]),
        ("palm-chp", ["Process flow", "Regret"]),
        ("iskandar-mix", ["Generation mix", "against target"]),
    ],
)
@pytest.mark.slow
def test_each_kind_on_a_phone_and_on_paper(example, expected, cli, show, tmp_path):
    assert cli("example", example, tmp_path / "study").code == 0
    quicker = {
        "johor": {"solver.gap": 0.05},
        "thessaly": {"search.generations": 3, "search.population": 12},
    }
    result = geoplan.run(geoplan.load(tmp_path / "study", quicker.get(example)))
    result.write(tmp_path / "results")
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert [words for words in expected if words not in text_of(page)] == []
    assert str(tmp_path) not in page
    assert len(page) < 2_000_000

    browser = show(tmp_path / "results" / "report.html", width=375)
    assert browser.evaluate("document.documentElement.scrollWidth") == 375
    assert min(browser.evaluate("plots.map(plot => plot.view.frame.bbox.width)")) > 60

    pdf = base64.b64decode(browser.driver.print_page())
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 10
    copies = browser.evaluate("document.querySelectorAll('.printed > *').length")
    assert copies == browser.evaluate("plots.length")


def test_a_rounded_figure_is_given_in_full_too():
    summary = {"total_cost": 258_233_593.47, "gap": 0.00091, "is_flag": True, "none": None}
    page = report(summary=summary, figures={"Cost": "258 million USD a year"})
    assert "<strong>258 million</strong>" in page
    assert "Figures in full Total cost 258,233,593 Gap 0.091% A share" in text_of(page)


def test_hidden_warnings_are_owned_up_to():
    text = text_of(report(study=Study(kind="test", accept_warnings=["supply.tonnes"])))
    assert "hidden any that match supply.tonnes . The run gave no other warnings." in text


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="install poppler-utils to read PDFs")
@pytest.mark.parametrize(("sentences", "map_page"), [(14, 0), (70, 1)])
@pytest.mark.slow
def test_a_tall_map_prints_beside_the_decision_or_whole_on_the_next_page(sentences, map_page, show):
    frames = {f"layer_{n}": layer([Point(22, 39), Point(22.1, 41)], t=[1, 2]) for n in range(11)}
    page = report(
        frames,
        styles={name: Style(title=name, size_by="t") for name in frames},
        decision=["Build a plant here. " * 7, "Haul straw to it from there. " * sentences],
        figures={f"Figure {n}": "258 million USD a year" for n in range(10)},
    )
    pdf = base64.b64decode(show(page).driver.print_page())  # on Letter, which is shorter than A4
    text = subprocess.check_output(["pdftotext", "-layout", "-", "-"], input=pdf).decode()
    assert re.search("Map.*layer_10.*layer_0.*shoreline", text.split("\f")[map_page], re.DOTALL)
    assert text.index("shoreline") < text.index("Warnings")

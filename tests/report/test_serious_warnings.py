"""A warning that puts the decision in doubt stands beside it, wherever the decision is shown."""

import pandas as pd
import pytest

import geoplan
from geoplan.api import read
from geoplan.core.monitor import Monitor, search_in_words
from geoplan.core.result import Result
from geoplan.output.terminal import print_summary
from geoplan.report import report_page
from geoplan.study.examples import examples
from geoplan.study.schema import Study
from gisdata.errors import Serious
from tests.report.helpers import story, text_of

GRAVE = "The <boiler> makes 2.5 times its fuel. No plant can. Check units.boiler.outputs."


def warned(*serious):
    monitor = Monitor()
    monitor.warn("A key has no effect.")
    for warning in serious:
        monitor.warn(warning, serious=True)
    told = story(hints=["Set solver.gap."], projects=[{"Site": "Ayr", "Investment": "3 EUR"}])
    result = Result(Study(kind="test"), status="optimal", figures={"gap": 0}, frames={}, story=told)
    result.add_log(monitor)
    return result


def test_the_first_page_has_the_finding_and_leaves_the_remedy_to_the_analyst():
    page = report_page(warned(GRAVE))
    first, _, rest = text_of(page).partition("Figures in full")
    assert "Serious warning. The <boiler> makes 2.5 times its fuel. No plant can. Site" in first
    assert "Proven the best, subject to 1 serious warning" in first
    assert 'class="tag optimal"' not in page
    for for_the_analyst in (GRAVE, "units.boiler", "no effect", "solver.gap"):
        assert for_the_analyst in rest
        assert for_the_analyst not in first
    assert "units.boiler" not in rest.partition("Notes for the analyst")[0]


def test_an_ordinary_warning_leaves_the_proof_alone():
    page = report_page(warned())
    assert '<span class="tag optimal">Proven the best</span>' in page
    assert "erious" not in text_of(page)


def test_the_terminal_has_them_beneath_the_decision_and_the_hints_apart(capsys):
    print_summary(warned(GRAVE))
    shown = " ".join(capsys.readouterr().out.split())
    assert shown == (
        f"Study: proven the best, subject to 1 serious warning Build it. Serious warning: {GRAVE} "
        "Site Investment Ayr 3 EUR Cost 12 EUR Notes for the analyst - Set solver.gap."
    )


def test_a_notebook_shows_them_also_for_a_stored_result(tmp_path):
    result = warned(GRAVE)
    result.tables["rows"] = pd.DataFrame({"a": [1]})
    result.write(tmp_path / "results")
    for one in (result, geoplan.read(tmp_path / "results")):
        shown = text_of(f"<main>{one._repr_html_()}</main>")
        assert f"Build it. Serious warning. {GRAVE} Site Investment Ayr 3 EUR" in shown
        assert "1 other warning A key has no effect." in shown


def test_a_reader_of_files_can_mark_a_warning_as_serious():
    monitor = Monitor()
    monitor.warn(Serious("The places are far apart."))
    assert monitor.serious == monitor.warnings == ["The places are far apart."]


def test_a_slip_of_unit_is_serious_until_the_study_accepts_it():
    def serious(**changes):
        study = geoplan.load(examples()["iskandar-mix"], {"finance.lifetime_years": 300} | changes)
        read(study, monitor := Monitor())
        return monitor.serious

    (warning,) = serious()
    assert warning.startswith("finance.lifetime_years")
    assert serious(accept_warnings=["finance.lifetime_years"]) == []


@pytest.mark.parametrize(
    ("value", "about", "line"),
    [
        (-6_631_224, "best", "best profit 6,631,224, gap 1.00%"),
        (-50, "least mean cost", "best mean profit 50, gap 1.00%"),
        (1200, "best", "best 1,200, gap 1.00%"),
        (-1e-9, "least regret", "least regret 0, gap 1.00%"),
        (-7, "best net present value", "best net present value -7, gap 1.00%"),
    ],
)
def test_progress_calls_a_negative_net_cost_a_profit(value, about, line):
    assert search_in_words(value, 0.01, about) == line


def test_free_haulage_is_serious_and_a_key_with_no_effect_is_not():
    keys = {"transport.cost_per_t_km": None, "decision": "expected"}
    read(geoplan.load(examples()["iskandar"], keys), monitor := Monitor())
    assert [one[:15] for one in monitor.serious] == ["Haulage is free"]
    assert any(one.startswith("decision has no effect") for one in monitor.warnings)

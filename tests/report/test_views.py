"""The choice of phase and future on every kind of map, and map.html."""

import shutil
from pathlib import Path
from zipfile import ZipFile

import pytest
from matplotlib.figure import Figure
from selenium.webdriver.common.keys import Keys

import geoplan
from geoplan.output.manifest import VIEW_PREFIX
from geoplan.output.results import write_results
from geoplan.report.maps import result_maps
from tests.network.helpers import equator_study, solve
from tests.network.test_views import growing_study
from tests.output.helpers import contents, made_up_result
from tests.report.helpers import details, text_of

STORED = Path(__file__).parents[1] / "format1" / "studies" / "stored"


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """It builds one plant in 2030 and a second in 2035."""
    result = solve(growing_study() | {"name": "Two <b>mills</b>"}, alternatives={"count": 1})
    result.write(folder := tmp_path_factory.mktemp("grown"))
    return result, folder


def plotted(result, **keys):
    """The title, and the numbers of plants and of hauls."""
    ax = result.plot(Figure().add_subplot(), legend=False, **keys)
    drawn = {one.get_label(): one for one in ax.collections}
    return ax.get_title(), len(drawn["Plants"].get_offsets()), len(drawn["Hauls"].get_segments())


@pytest.mark.parametrize("is_read", [False, True])
def test_a_figure_shows_one_view_and_names_it(grown, is_read):
    result = geoplan.read(grown[1]) if is_read else grown[0]
    assert plotted(result)[:2] == ("2035 to 2039, mean over 3 futures", 2)
    assert plotted(result, phase=2030, future="low") == ("2030 to 2034, future: low", 1, 1)
    with pytest.raises(geoplan.InputError, match=r"no phase 2031.*2030, 2035"):
        result.plot(phase=2031)


@pytest.mark.slow
def test_a_notebook_names_the_view_that_it_shows(grown):
    assert "2035 to 2039, mean over 3 futures" in grown[0]._repr_html_()


def test_the_qgis_project_does_not_draw_all_the_views_at_once(grown):
    with ZipFile(grown[1] / "plan.qgz") as archive:
        project = archive.read(archive.namelist()[0]).decode()
    assert "layername=plants" in project and VIEW_PREFIX not in project


def test_an_earlier_folder_has_no_views_and_calls_its_mean_a_mean():
    result = geoplan.read(STORED / "futures")
    assert "mean" in plotted(result)[0].lower()
    with pytest.raises(geoplan.InputError, match="no map of each future"):
        result.plot(future="dry")


def test_other_plans_share_no_colour_with_this_one():
    futures = {"low": {"demand_scale": 0.5}, "usual": {}}
    result = solve(equator_study(), futures=futures, alternatives={"count": 1, "within": 1})
    looks = {one.symbols.swatch.label: one.symbols for one in result_maps(result)[0].legend}
    others = looks["Plants of the alternatives"], looks["Sites in the futures' own plans"]
    for other in others:
        assert not set(other.colours) & set(result.story.styles["plants"].palette)
        assert other.swatch.shape != looks["Plants"].swatch.shape


@pytest.mark.slow
def test_a_reader_chooses_the_view_and_keeps_the_zoom_and_the_layers(grown, show):
    browser = show(grown[1] / "report.html")
    state = "[Math.round(plots[0].figure.x_range.span), plots[0].drawn.map(layer => layer.visible)]"
    renderers = "plots[0].figure.renderers.length"
    browser.evaluate("document.querySelector('.zoom button').click()")
    browser.evaluate("[...document.querySelectorAll('.legend input')].at(-1).click()")
    before, drawn = browser.evaluate(state), browser.evaluate(renderers)
    surface, choice = (
        browser.driver.find_element("css selector", s) for s in (".surface", "select")
    )
    surface.send_keys(Keys.ENTER)
    assert details(browser)[0][0] == "Plants, 1 of 2"

    choice.send_keys(Keys.HOME, Keys.ARROW_DOWN, Keys.ARROW_DOWN)
    assert browser.evaluate("tooltip.hidden")
    assert "weight of 75%" in browser.evaluate("document.querySelector('.view-note').innerText")
    choice.send_keys(Keys.ARROW_UP)
    surface.send_keys(Keys.ENTER)
    ((title, rows),) = details(browser)
    assert (title, float(dict(rows)["Output (MW)"])) == ("Plants, 1 of 1", 5)

    choice.send_keys(*[Keys.ARROW_DOWN] * 3)
    assert browser.evaluate(renderers) == drawn
    assert browser.evaluate(state) == before


@pytest.mark.slow
def test_the_web_map_stands_alone_and_fills_a_frame(grown, show, tmp_path):
    page = Path(shutil.copy(grown[1] / "map.html", tmp_path))
    text = text_of(page.read_text(encoding="utf-8"))
    assert text.startswith("Two <b>mills</b>")
    assert "Plants Technology Boiler" in text and "shoreline" in text
    assert "Decision" not in text and "alternatives" not in text
    browser = show(page)
    labels = "plots[0].drawn.at(-1).lettering.data_source.data"
    browser.wait_for(f"{labels}.shown.every(Boolean)")
    assert "west" in browser.evaluate(f"{labels}.text")
    assert browser.evaluate("plots[0].figure.center.some(m => m.type == 'ScaleBar' && m.visible)")

    frame = '<iframe src="map.html" sandbox="allow-scripts" width="760" height="520"></iframe>'
    (tmp_path / "site.html").write_text(frame)
    browser.open(tmp_path / "site.html")
    browser.driver.switch_to.frame(0)
    browser.wait_for("document.body.dataset.drawn")
    page_px = "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
    assert browser.evaluate(page_px) == [760, 520]
    assert browser.evaluate("plots[0].figure.inner_height") > 300
    browser.driver.switch_to.default_content()
    assert all(url.startswith(tmp_path.as_uri()) for url in browser.requests())


@pytest.mark.slow
def test_a_map_of_the_users_own_is_left_alone(grown, tmp_path):
    (tmp_path / "map.html").write_text("mine")
    told = "map.html is a file of your own, so the new one is written as map-2.html."
    assert write_results(geoplan.read(grown[1]), tmp_path) == [told]
    assert (tmp_path / "map-2.html").read_bytes() == (grown[1] / "map.html").read_bytes()
    assert write_results(made_up_result(), tmp_path) == [told]
    assert sorted(name for name in contents(tmp_path) if "map" in name) == [
        "map-2.html",
        "map.html",
    ]
    assert (tmp_path / "map.html").read_text() == "mine"


@pytest.mark.slow
def test_a_changed_result_and_a_folder_without_its_record_keep_the_map(grown, tmp_path):
    bare = shutil.copytree(grown[1], tmp_path / "bare", ignore=shutil.ignore_patterns(".*"))
    result = geoplan.read(bare)
    assert plotted(result)[0].startswith("All phases together")
    result.summary["note"] = "mine"
    with pytest.warns(UserWarning, match="map.html is also unchanged"):
        result.write(tmp_path / "copy")
    assert (tmp_path / "copy" / "map.html").read_bytes() == (bare / "map.html").read_bytes()

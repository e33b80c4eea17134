import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from shapely import LineString

from geoplan.output.results import write_results
from tests.browser import chromium
from tests.output.helpers import HOSTILE, layer, made_up_frames, made_up_result

PAGE = Path(__file__).parents[2] / "examples" / "webmap.html"
DRAWN = "[...document.querySelectorAll('g')].map(g => g.dataset.layer + ' ' + g.children.length)"
DETAILS = "document.getElementById('details').textContent"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    ferry = layer([LineString([(179.5, -16), (-179.5, -16)])], tonnes=[1])
    write_results(made_up_result(made_up_frames() | {"ferry": ferry}), folder / "results")
    shutil.copy(PAGE, folder)
    return folder


@pytest.fixture(scope="module")
def site(folder):
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def drawn(browser):
    browser.wait_for(f"{DRAWN}.length")
    return browser.evaluate(DRAWN)


@pytest.mark.slow
def test_a_served_folder_is_drawn_with_points_on_top(browser, site):
    browser.open(f"{site}/webmap.html?results=results")
    assert drawn(browser) == [
        "npv_surface 6",
        "flows 2",
        "ferry 1",
        "plants 4",
        "supply 2",
        "odd 1",
    ]
    assert browser.errors() == []
    assert all(address.startswith(site) for address in browser.requests())


@pytest.mark.slow
def test_chosen_files_are_drawn_and_names_stay_text(browser, folder):
    browser.open(PAGE)
    browser.driver.find_element("id", "files").send_keys(
        str(folder / "results" / "geojson" / "plants.geojson")
    )
    assert drawn(browser) == ["plants 4"]
    spot = browser.evaluate("document.querySelector('path').getBoundingClientRect()")
    browser.point_at(spot["x"] + spot["width"] / 2, spot["y"] + spot["height"] / 2)
    browser.wait_for(f"{DETAILS}.startsWith('plants')")
    assert f"site_id: {HOSTILE[0]}" in browser.evaluate(DETAILS)
    assert browser.errors() == []


def test_a_line_across_the_180th_meridian_stays_short(browser, site):
    browser.open(f"{site}/webmap.html?results=results&layers=ferry")
    assert drawn(browser) == ["ferry 1"]
    km = browser.evaluate("document.querySelector('path').getBBox().width")
    assert km == pytest.approx(107, abs=1)  # a degree of longitude at 16° south


def test_a_missing_layer_is_named(browser, site):
    browser.open(f"{site}/webmap.html?results=results&layers=nothing")
    assert browser.wait_for(f"{DETAILS}.includes('nothing.geojson: 404')")

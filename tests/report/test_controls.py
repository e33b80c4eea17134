"""Maps, charts and tables by touch, by mouse and by keyboard, in a real browser."""

import base64
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver.common.keys import Keys
from shapely import LineString, Point

from geoplan.core.story import Bars, Listing
from gisdata.styles import Style
from tests.report.helpers import details, layer, marks, pixel, report

pytestmark = pytest.mark.slow

PHONE = {"width": 390, "height": 700, "touch": True}
WEST, EAST, NORTH = (22, 39), (23, 39), (23, 39.6)


@pytest.fixture(scope="module")
def page():
    """Two hauls share the road from the west, and thirty the one from the north."""
    routes = [LineString([WEST, EAST])] * 2 + [LineString([NORTH, EAST])] * 30
    frames = {
        "hauls": layer(
            routes,
            supply_id=["M17", "M17", *(f"N{n}" for n in range(30))],
            feedstock=["efb", "fibre", *["shell"] * 30],
            tonnes=[44_000, 14_000, *range(130, 100, -1)],
        ),
        "mills": layer([Point(WEST), Point(NORTH)], id=["M17", "N"]),
        "plants": layer([Point(EAST)], site_id=["Kluang"], capacity_mw=[40]),
        "wide": pd.DataFrame({"id": ["Muar"]} | {f"cost_{n}": [1e6] for n in range(20)}),
    }
    styles = {
        "hauls": Style(title="Hauls", size_by="tonnes", size_mm=1.2, geometry="LineString"),
        "mills": Style(title="Mills"),
        "plants": Style(title="Plants", size_by="capacity_mw", size_mm=6),
    }
    bars = Bars("Costs", ["Fuel", "Staff"], {"Cost": [30, 12]}, "EUR")
    return report(frames, styles=styles, exhibits=[bars, Listing("Wide", "wide")])


SHARED_ROAD = [
    ["Supply ID", "M17", "M17"],
    ["Feedstock", "EFB", "Fibre"],
    ["Tonnes", "44,000", "14,000"],
]


def places(browser):
    """In the window: the two mills and the plant."""
    return np.array([pixel(browser, 0, *mark) for mark in (*marks(browser, 1), *marks(browser, 2))])


def tap(browser, x, y):
    browser.touch(((x, y), (x, y)))


def px_per_km(browser):
    """To the east and to the north."""
    origin, east, north = (pixel(browser, 0, *place) for place in [(0, 0), (1e5, 0), (0, 1e5)])
    return (east[0] - origin[0]) / 100, (origin[1] - north[1]) / 100


def settle(browser):
    browser.evaluate("new Promise(done => setTimeout(() => requestAnimationFrame(done), 250))")


def test_a_tap_shows_details_that_stay_until_they_are_dismissed(page, show):
    browser = show(page, **PHONE)
    hint = browser.evaluate("document.querySelector('.hint').innerText")
    assert "two fingers" in hint and "Ctrl" not in hint
    west, _, plant = places(browser)
    tap(browser, *plant)
    assert details(browser)[0] == ("Plants", [["Site ID", "Kluang"], ["Capacity (MW)", "40"]])
    settle(browser)
    box = browser.evaluate("tooltip.getBoundingClientRect()")
    assert box["width"] == 390 and not box["top"] < plant[1] < box["bottom"]

    tap(browser, *((west + plant) / 2 + (0, 9)))  # a finger is not exact
    browser.wait_for("!tooltip.textContent.includes('Kluang')")
    assert details(browser) == [("Hauls", SHARED_ROAD)]
    close = browser.evaluate("tooltip.querySelector('button').getBoundingClientRect()")
    tap(browser, close["x"] + 14, close["y"] + 14)
    browser.wait_for("tooltip.hidden")

    tap(browser, *pixel(browser, 1, 5, 1))
    assert details(browser) == [("EUR", [["", "Staff"], ["Cost", "12"]])]


def test_one_finger_scrolls_the_page_and_two_move_the_map(page, show):
    browser = show(page, **PHONE)
    before, (scale, _) = places(browser), px_per_km(browser)
    browser.touch(((150, 200), (120, 230)), ((210, 200), (240, 230)))
    settle(browser)
    assert px_per_km(browser) == pytest.approx((2 * scale, 2 * scale), rel=0.01)
    moved = places(browser)
    assert moved == pytest.approx((180, 230) + 2 * (before - (180, 200)), abs=2)

    top = browser.evaluate("scrollY")
    browser.touch(((200, 300), (200, 150)))
    browser.wait_for(f"scrollY > {top} + 50")
    assert browser.evaluate("tooltip.hidden")
    browser.wait_for(
        "new Promise(done => (y => setTimeout(() => done(y == scrollY), 200))(scrollY))"
    )
    assert places(browser) == pytest.approx(moved, abs=1)


def test_the_mouse_reaches_every_haul_that_shares_a_route(page, show):
    browser = show(page)
    assert "Ctrl" in browser.evaluate("document.querySelector('.hint').innerText")
    west, north, plant = places(browser)
    browser.point_at(*(west + plant) / 2)
    assert details(browser) == [("Hauls", SHARED_ROAD)]

    browser.point_at(*(north + plant) / 2)
    browser.wait_for("tooltip.textContent.includes('more). Click to see all.')")
    browser.drag(plant, plant)
    browser.point_at(5, 5)
    (first, _), (second, rows) = details(browser)
    assert (first, second) == ("Plants", "Hauls")
    assert [row[0] for row in rows[1:]] == ["M17", "M17", *(f"N{n}" for n in range(30))]
    browser.press(Keys.ESCAPE)
    assert browser.evaluate("tooltip.hidden")

    browser.drag((400, 100), (430, 120))
    assert places(browser)[2] == pytest.approx(plant + np.array([30, 20]), abs=1)
    assert browser.evaluate("tooltip.hidden")


def test_the_keyboard_alone_moves_the_map_and_reads_every_feature(page, show):
    browser = show(page)
    spoken = "document.querySelector('[role=status]').textContent"
    before, (scale, _) = places(browser), px_per_km(browser)
    browser.press(Keys.TAB)
    focused = browser.driver.switch_to.active_element
    assert (focused.aria_role, focused.accessible_name) == ("application", "Map")
    browser.press(Keys.ARROW_RIGHT, Keys.ARROW_UP)
    assert places(browser) == pytest.approx(before + np.array([-60, 60]), abs=1)
    browser.press("+++")
    assert px_per_km(browser) == pytest.approx((scale * 1.5**3,) * 2)

    browser.press(Keys.ENTER)
    assert browser.evaluate(spoken) == "Plants, 1 of 1. Site ID: Kluang. Capacity (MW): 40."
    browser.press(Keys.ENTER)
    assert details(browser) == [("Mills, 1 of 2", [["ID", "M17"]])]
    frame = browser.evaluate("plots[0].surface.getBoundingClientRect()")
    assert frame["left"] < places(browser)[0, 0] < frame["right"]  # the map has followed
    browser.press(Keys.PAGE_DOWN, Keys.ENTER)
    assert browser.evaluate(spoken).endswith(
        "2 of 32. Supply ID: M17. Feedstock: Fibre. Tonnes: 14,000."
    )
    browser.press(Keys.PAGE_DOWN, Keys.SHIFT, Keys.ENTER)
    assert browser.evaluate(spoken).startswith("Hauls, 32 of 32. Supply ID: N29.")
    browser.press(Keys.ESCAPE, "0")
    assert browser.evaluate("tooltip.hidden")
    assert places(browser) == pytest.approx(before, abs=1)

    for _ in range(3 + 3 + 1):  # past the buttons and the layers
        browser.press(Keys.TAB)
    browser.press(Keys.ARROW_DOWN, Keys.ARROW_DOWN)
    assert browser.evaluate(spoken) == "EUR, 2 of 2. Staff. Cost: 12."


def test_the_scale_holds_in_both_directions_after_a_zoom_and_any_change_of_size(show):
    frames = {f"layer_{n}": layer([Point(WEST), Point(NORTH)], t=[1, 2]) for n in range(16)}
    browser = show(report(frames, styles={name: Style(title=name, size_by="t") for name in frames}))
    first, _ = px_per_km(browser)
    browser.evaluate("document.querySelector('.zoom button').click()")
    size = "[plots[0].figure.inner_width, plots[0].figure.inner_height].join()"
    for change in (
        lambda: browser.evaluate("document.querySelectorAll('input').forEach(box => box.click())"),
        lambda: browser.resize(390, 700),
        lambda: browser.resize(700, 390),
    ):
        before = browser.evaluate(size)
        change()
        browser.wait_for(f"{size} != '{before}'")
        settle(browser)
        assert px_per_km(browser) == pytest.approx((1.5 * first, 1.5 * first), rel=0.005)


def test_a_wide_table_keeps_its_row_names(page, show):
    browser = show(page, **PHONE)
    lefts = "[...document.querySelectorAll('.listing td')].map(c => c.getBoundingClientRect().x)"
    name, first, *_ = browser.evaluate(lefts)
    browser.evaluate("document.querySelector('.listing .scroll').scrollLeft = 500")
    assert browser.evaluate(lefts)[:2] == pytest.approx([name, first - 500], abs=1)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="install poppler-utils to read PDFs")
def test_projects_are_cards_on_a_phone_and_a_table_on_paper(show):
    cells = {f"Heading {n}": "A gasification plant of 25 MW" for n in range(5)}
    projects = [{"Site": f"Town{n}", **cells, "Investment": f"{n}million"} for n in range(30)]
    browser = show(report(projects=projects), **PHONE)
    boxes = "[...document.querySelectorAll('.projects td')].map(c => c.getBoundingClientRect())"
    assert all(0 < box["left"] < box["right"] < 390 for box in browser.evaluate(boxes))
    heading = "getComputedStyle(document.querySelector('.projects td'), '::before').content"
    assert browser.evaluate(heading) == '"Heading 0"'
    pdf = base64.b64decode(browser.driver.print_page())
    text = subprocess.check_output(["pdftotext", "-layout", "-", "-"], input=pdf).decode()
    rows = [line.split() for line in text.splitlines() if "Town" in line]
    assert [(row[0], row[-1]) for row in rows] == [(f"Town{n}", f"{n}million") for n in range(30)]

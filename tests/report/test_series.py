import re

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import LineString, Point, box

from geoplan.core.story import MapSeries, Panel
from geoplan.report.series import small_maps
from gisdata.styles import PALETTE, Style
from tests.report.helpers import layer, report, story, text_of

WEST, NORTH_EAST = Point(22, 39), Point(23, 39.5)
STYLES = {
    "land": Style(title="Land"),
    "flows": Style(title="Hauls", size_by="tonnes"),
    "plants": Style(title="Plants", colour_by="fuel", size_by="mw", size_mm=6, label_by="id"),
}


def test_a_place_a_colour_and_a_size_mean_the_same_in_every_map():
    plants = layer([WEST, NORTH_EAST], fuel=["wood", "straw"], mw=[10, 40])
    panels = [Panel("2030", {"plants": plants[:1]}), Panel("2040", {"plants": plants})]
    drawn = small_maps(MapSeries("", panels, STYLES), story(), {})
    (first,), (large, again) = (small.paths for small in drawn.maps)
    assert first == again
    assert (large["fill"], first["fill"]) == PALETTE[:2]
    (x, y, r), (x2, y2, r2) = (
        map(float, re.match(r"M(\d+) (\d+)m-([\d.]+)", path["d"]).groups())
        for path in (first, large)
    )
    # A degree east is 86.3 km here, and half a degree north 55.5 km.
    assert (x2 - x) / (y - y2) == pytest.approx(86.3 / 55.5, rel=0.02)
    assert r < r2 < y2
    assert x2 + r2 < drawn.width


def test_a_series_keeps_the_colours_and_the_extent_of_the_plans_map():
    plan = {"plants": layer([WEST, NORTH_EAST], fuel=["wood", "wood"], mw=[1, 1])}
    other = layer([WEST, WEST], fuel=["straw", "wood"], mw=[1, 1])
    series = MapSeries("", [Panel("", {"plants": other})], STYLES)
    straw, wood = small_maps(series, story(styles=STYLES), plan).maps[0].paths
    assert (wood["fill"], straw["fill"]) == PALETTE[:2]
    assert int(re.match(r"M(\d+)", wood["d"])[1]) < 150


def test_a_series_without_coordinates_is_left_out():
    panels = [Panel("2030", {"plants": pd.DataFrame({"mw": [1]}), "flows": layer([])})]
    assert "Build-out" not in text_of(report(exhibits=[MapSeries("Build-out", panels, STYLES)]))


@pytest.mark.slow
def test_twelve_crowded_maps_stay_small():
    ends = np.random.default_rng(0).uniform((22, 39), (23, 40), (4000, 2, 2))
    flows = layer(shapely.linestrings(ends), tonnes=range(4000))
    panels = [Panel(str(number), {"flows": flows}) for number in range(12)]
    page = report(exhibits=[MapSeries("", panels, STYLES)])
    assert "Only the largest are drawn" in text_of(page)
    assert len(page) < 600_000


def test_text_stays_text_and_an_empty_map_keeps_its_place(show):
    odd = '"><img src=x>&'
    layers = {
        "land": layer([box(22, 39, 23, 40), None]),
        "flows": layer([LineString([WEST, NORTH_EAST])], tonnes=[5]),
        "plants": layer([WEST], id=["7"], label=[odd], fuel=[odd], mw=[0]),
    }
    series = MapSeries(odd, [Panel(odd, layers, odd), Panel("Nothing built", {})], STYLES)
    browser = show(report(exhibits=[series]), width=375)
    texts = "[...document.querySelectorAll('.panels text, .panels strong')].map(t => t.textContent)"
    assert browser.evaluate(texts) == [odd, odd, "Nothing built"]
    assert browser.evaluate("document.querySelector('.panels use').getBBox().width") > 900
    assert browser.evaluate("document.documentElement.scrollWidth") == 375


def test_names_in_capitals_are_not_cut_at_the_edge(show):
    places = [Point(22 + step / 19, 39 + step / 19) for step in range(20)]
    plants = layer(places, id=["WAWASAN MAMPONG OMNW"] * 20)
    browser = show(report(exhibits=[MapSeries("", [Panel("", {"plants": plants})], STYLES)]))
    boxes = browser.evaluate("[...document.querySelectorAll('.panels text')].map(t => t.getBBox())")
    assert len(boxes) > 10
    assert all(0 <= one["x"] <= 900 - one["width"] for one in boxes)


def test_a_crowd_of_like_marks_has_no_names_and_keeps_its_colour():
    sites = layer([Point(22 + step / 50, 39) for step in range(50)], id=range(50))
    styles = {"sites": Style(title="Sites", label_by="id")}
    (small,) = small_maps(MapSeries("", [Panel("", {"sites": sites})], styles), story(), {}).maps
    assert small.labels == []
    assert small.paths[-1]["paint-order"] == "stroke"

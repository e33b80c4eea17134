from xml.etree.ElementTree import fromstring

import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from shapely import GeometryCollection, LineString, MultiPoint, Point, box

from geoplan.report.maps import plan_maps
from geoplan.report.symbols import symbols
from gisdata.qml import qml
from gisdata.styles import GREY, Style
from tests.report.helpers import details_at, layer, marks, pixel, report, story, text_of


def test_without_a_placed_feature_there_is_no_map():
    frames = {"empty": layer([]), "nowhere": layer([None, Point()])}
    assert "Map" not in text_of(report(frames))


def test_layers_follow_the_order_of_the_styles_and_empty_ones_are_left_out():
    layers = {name: layer([Point(22, 39)]) for name in ("top", "other_things", "bottom")}
    styles = {name: Style(title=name) for name in ("bottom", "absent", "empty", "top")}
    (whole,) = plan_maps(layers | {"empty": layer([])}, story(styles=styles))
    assert [one.title for one in whole.layers] == ["Other things", "bottom", "top"]


def _qgis_colours(style, attributes):
    renderer = fromstring(qml(style, attributes, "Point")).find("renderer-v2")
    options = renderer.findall(".//Option[@name='color']")
    return renderer, [np.array(o.get("value").split(",")[:3], dtype=int) for o in options]


def _rgb(colour):
    return list(bytes.fromhex(colour[1:]))


@pytest.mark.parametrize("seed", range(5))
def test_each_feature_has_the_colour_that_qgis_gives_it(seed):
    random = np.random.default_rng(seed)
    size = 1 + 20 * seed
    frame = pd.DataFrame(
        {"npv": random.normal(0, 1e6, size), "fuel": random.choice([*"abc"], size)}
    )

    style = Style(title="", ramp_by="npv")
    renderer, colours = _qgis_colours(style, frame)
    tops = [float(one.get("upper")) for one in renderer.iter("range")]
    for value, colour in zip(frame["npv"], symbols(style, frame, "circle").colours, strict=True):
        expected = next(rgb for top, rgb in zip(tops, colours, strict=True) if value <= top)
        assert _rgb(colour) == pytest.approx(expected, abs=1)

    style = Style(title="", colour_by="fuel")
    renderer, colours = _qgis_colours(style, frame)
    names = [one.get("value") for one in renderer.iter("category")]
    for value, colour in zip(frame["fuel"], symbols(style, frame, "circle").colours, strict=True):
        assert _rgb(colour) == list(colours[names.index(value)])


def test_missing_values_are_grey_and_small():
    frame = pd.DataFrame({"mw": [100, 25, 1, np.nan]})
    look = symbols(Style(title="", ramp_by="mw", size_by="mw", size_mm=25.4), frame, "circle")
    assert look.sizes_px == pytest.approx(96 * np.array([1, 0.65, 0.37, 0.3]))
    assert [colour == GREY for colour in look.colours] == [False, False, False, True]
    assert look.scales[0][1][-1].label == "No value"


def test_a_small_surface_gets_a_close_up():
    cells = layer([box(22, 39, 22.05, 39.1), box(22.05, 39, 22.1, 39.1)], npv=[1.0, 2.0])
    styles = {"cells": Style(title="Surface", ramp_by="npv")}
    assert len(plan_maps({"cells": cells}, story(styles=styles))) == 1
    maps = plan_maps({"cells": cells, "farms": layer([Point(23, 40)])}, story(styles=styles))
    assert [one.title for one in maps] == ["Map", "Surface, close up"]


def test_a_huge_layer_keeps_its_largest_features_and_says_so():
    points = shapely.points(np.random.default_rng(0).uniform(20, 22, (25_000, 2)))
    columns = {f"c{number}": 1.5 for number in range(30)}
    farms = layer(points, id=range(25_000), **columns, tonnes=range(25_000))
    styles = {"farms": Style(title="Farms", size_by="tonnes")}
    page = report({"farms": farms}, styles=styles)
    assert "Only 20,000 of 25,000 are drawn" in text_of(page)
    assert '"24,999"' in page
    assert '"4,999"' not in page
    assert len(page) < 2_500_000


@pytest.mark.parametrize(
    "places",
    [
        [(179.8, -16.5), (-179.7, -16.5), (179.8, -17.2)],  # Fiji, across the 180th meridian
        [(25.0, 68.0), (28.0, 68.0), (25.0, 69.0)],  # Lapland, where a degree east is short
    ],
)
@pytest.mark.slow
def test_the_screen_keeps_the_distances_on_the_ground(places, show):
    frames = {"road": layer([LineString(places)]), "towns": layer(shapely.points(places))}
    browser = show(report(frames))
    drawn = marks(browser, 1)
    on_screen = np.array([pixel(browser, 0, *mark) for mark in drawn])
    metres_per_px = []
    for a, b in [(0, 1), (0, 2), (1, 2)]:
        metres = Geod(ellps="WGS84").inv(*places[a], *places[b])[2]
        assert np.hypot(*np.subtract(drawn[a], drawn[b])) == pytest.approx(metres, rel=1e-3)
        metres_per_px.append(metres / np.hypot(*(on_screen[a] - on_screen[b])))
    assert metres_per_px == pytest.approx([metres_per_px[0]] * 3, rel=0.005)
    assert on_screen[1, 0] > on_screen[0, 0]
    assert np.ptp(on_screen, axis=0).max() > 300


def test_the_pointer_tells_of_the_topmost_layer_that_is_shown(show):
    place = Point(22, 39)
    frames = {
        "plants": layer([place, place], site=["A", "A"], capacity_mw=[5, 1200]),
        "land": layer([box(23, 38, 24, 40), box(21, 38, 23, 40)], name=["East", "West"]),
    }
    plants = Style(title="Plants", size_by="capacity_mw", size_mm=6, label_by="site")
    browser = show(report(frames, styles={"land": Style(title="Land"), "plants": plants}))
    mark = marks(browser, 1)[0]
    both = [["Site", "A", "A"], ["Capacity (MW)", "1,200", "5"]]
    assert details_at(browser, 0, *mark) == ("Plants", both)
    assert browser.evaluate("plots[0].drawn[1].lettering.data_source.data.shown") == [1]
    browser.evaluate("document.querySelector('.legend input').click()")
    assert details_at(browser, 0, *mark) == ("Land", [["Name", "West"]])


def test_plants_of_two_technologies_at_one_site_both_show(show):
    plants = layer([Point(22, 39), Point(22, 39), Point(23, 39)], technology=["a", "b", "a"])
    style = Style(title="Plants", colour_by="technology", size_mm=6)
    browser = show(report({"plants": plants}, styles={"plants": style}))
    drawn = "plots[0].drawn[0].renderers[0].data_source.data.x"
    browser.wait_for(f"{drawn}[0] < {drawn}[1]")
    (first, second, alone), (site, _, other) = browser.evaluate(drawn), marks(browser, 0)
    assert ((first + second) / 2, alone) == pytest.approx((site[0], other[0]))
    assert details_at(browser, 0, first, site[1])[1] == [["Technology", "A"]]
    assert details_at(browser, 0, second, site[1])[1] == [["Technology", "B"]]


def test_zooming_in_makes_room_for_labels(show):
    crowd = [Point(22 + 0.004 * step, 39) for step in range(12)]
    towns = layer([*crowd, Point(21, 38), Point(23, 40)], name=[f"Town {n}" for n in range(14)])
    browser = show(report({"towns": towns}, styles={"towns": Style(title="", label_by="name")}))
    shown = "plots[0].drawn[0].lettering.data_source.data.shown.slice(0, 12).filter(Boolean).length"
    assert browser.wait_for(shown) < 6
    x, y = pixel(browser, 0, *marks(browser, 0)[6])
    browser.point_at(x, y)
    wheel = {"type": "mouseWheel", "x": x, "y": y, "deltaX": 0, "deltaY": -300, "modifiers": 2}
    for _ in range(4):
        browser.driver.execute_cdp_cmd("Input.dispatchMouseEvent", wheel)
    assert browser.wait_for(f"{shown} > 8", 10)
    origin, east, north = (pixel(browser, 0, *place) for place in [(0, 0), (999, 0), (0, 999)])
    assert east[0] - origin[0] == pytest.approx(origin[1] - north[1], rel=0.005)


def test_unused_candidates_do_not_hide_what_is_beneath_them(show):
    places = [Point(22, 39), Point(23, 39), Point(24, 39)]
    frames = {
        "land": layer([box(21, 38, 25, 40)], id=["land"]),
        "farms": layer(places[:1], id=["farm"]),
        "sites": layer(places, intake_t=[0, 0, 5]),
    }
    styles = {"sites": Style(title="Sites", size_by="intake_t", size_mm=6)}
    browser = show(report(frames, styles=styles))
    over_farm, alone = marks(browser, 2)
    assert details_at(browser, 0, *over_farm)[0] == "Farms"
    assert details_at(browser, 0, *alone) == ("Sites", [["Intake (t)", "0"]])


def test_awkward_layers_draw(show):
    ring = box(20, 38, 21, 39).difference(box(20.2, 38.2, 20.8, 38.8))
    mixed = [ring, None, GeometryCollection([MultiPoint([(21, 39), (22, 39)]), ring.exterior])]
    frames = {
        "mixed": layer(mixed, t=[1, 2, np.inf], name=[None, "b", 7], when=pd.Timestamp(2020, 1, 2)),
        "zeros": layer([LineString([(20, 38), (20, 38)])], t=[0.0], blank=[None]),
        "far": layer([Point(0, 90), Point(-160, -38)]),
    }
    styles = {
        "mixed": Style(title="Mixed", size_by="t", colour_by="name", label_by="name"),
        "zeros": Style(title="Zeros", size_by="t", ramp_by="blank", label_by="blank"),
        "far": Style(title="Far", colour_by="absent", label_by="absent"),
    }
    page = report(frames, styles=styles)
    assert len(page) < 2_200_000  # a close-up on a map of the world rules only its own ground
    browser = show(page)
    methods = browser.evaluate("plots[0].layers.map(one => one.glyphs.map(glyph => glyph.method))")
    assert methods == [["multi_polygons", "multi_line", "scatter"], ["multi_line"], ["scatter"]]


def test_areas_in_a_layer_of_markers_do_not_hide_the_plan():
    counties = layer([box(22, 39, 23, 40), box(23, 39, 24, 40)], tonnes=[1, 9])
    style = Style(title="Supply", size_by="tonnes", size_mm=3, opacity=0.8)
    (drawn,) = plan_maps({"supply": counties}, story(styles={"supply": style}))
    paint = drawn.layers[0].glyphs[0]["properties"]
    assert paint["fill_alpha"] <= 0.2
    assert paint["line_width"] < 1
    in_qgis = fromstring(qml(style, counties[["tonnes"]], "Polygon"))
    assert in_qgis.find(".//Option[@name='color']").get("value").endswith(",51")


def test_the_legend_of_sizes_is_rounded():
    style, amounts = Style(title="", size_by="t"), pd.DataFrame({"t": [0.0001907, 1_367_055]})
    ((_, keys),) = symbols(style, amounts, "circle").scales
    assert [key.label for key in keys] == ["under 1", "1.37 million"]


def test_a_market_beside_a_plant_of_its_name_is_named_once_and_no_resizing_loses_them(show):
    frames = {
        "markets": layer([Point(22.01, 39), Point(22, 40)], id=["Kluang", "Muar"]),
        "plants": layer([Point(22, 39), Point(23, 39)], id=["Kluang", "Muar"]),
    }
    styles = {name: Style(title=name, label_by="id") for name in frames}
    browser = show(report(frames, styles=styles))
    shown = "plots[0].drawn.flatMap(one => one.lettering.data_source.data.shown)"
    browser.wait_for(f"{shown}.some(Boolean)")
    assert browser.evaluate(shown) == [0, 1, 1, 1]
    browser.resize(1, 1)  # as a browser does when it pictures the whole page
    browser.wait_for("plots[0].view.model.inner_width <= 0")
    browser.evaluate(
        "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
    )
    assert browser.evaluate(shown) == [0, 1, 1, 1]

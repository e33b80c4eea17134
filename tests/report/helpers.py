import html
import re

import geopandas as gpd

from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.story import Story
from geoplan.report import report_page
from geoplan.study.schema import Study


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs="EPSG:4326")


def story(**parts):
    return Story(**{"decision": ["Build it."], "figures": {"Cost": "12 EUR"}} | parts)


def report(frames=None, *, study=None, status="optimal", summary=None, warnings=(), **parts):
    """The report of a made-up run. Other keywords go to its story."""
    monitor = Monitor()
    for warning in warnings:
        monitor.warn(warning)
    told = story(**parts)
    study = study or Study(kind="test")
    result = Result(study, status=status, figures=summary or {}, frames=frames or {}, story=told)
    result.add_log(monitor)
    return report_page(result)


def text_of(page):
    """What a reader sees of a page, without its plots."""
    body = re.search(r"<main>(.*)</main>", page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body.replace("<wbr>", ""))).split())


def pixel(browser, plot, x, y):
    """Where a point of a plot's data is in the window, once the plot is scrolled into it."""
    script = """((plot, x, y) => {
        plot.element.scrollIntoView();
        const {left, top} = plot.view.el.getBoundingClientRect(), frame = plot.view.frame;
        return [left + frame.x_scale.compute(x), top + frame.y_scale.compute(y)];
    })(plots[arguments[0]], arguments[1], arguments[2])"""
    return browser.evaluate(script, plot, x, y)


def marks(browser, layer_index):
    """The map's coordinates of a layer of points."""
    drawn = browser.evaluate("plots[0].layers[arguments[0]].glyphs[0].properties", layer_index)
    return list(zip(drawn["x"], drawn["y"], strict=True))


def details(browser):
    """The title and the rows of each part of the details, once they appear."""
    browser.wait_for("!tooltip.hidden")
    script = """[...tooltip.querySelectorAll("section")].map(part => [
        part.firstChild.textContent,
        [...part.querySelector("table").rows].map(row => [...row.cells].map(c => c.textContent)),
    ])"""
    return [tuple(part) for part in browser.evaluate(script)]


def details_at(browser, plot, x, y):
    """The first part of the details that appear with the pointer on a point of a plot's data."""
    browser.point_at(0, 0)
    browser.wait_for("tooltip.hidden")
    browser.point_at(*pixel(browser, plot, x, y))
    return details(browser)[0]

"""`Result.plot`, and a result in a notebook."""

import base64
import io
import itertools
import re
import sys

import geopandas as gpd
import matplotlib as mpl
import networkx as nx
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from pytest import approx
from shapely import LineString, Point, box

import geoplan
from geoplan.core.result import Result
from geoplan.study.schema import Source, Study
from gisdata.styles import BLUE, GREEN, Style
from tests.output.helpers import STORED
from tests.report.helpers import layer, story

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STYLES = {
    "fields": Style(title="Fields", colour=GREEN, geometry="Polygon"),
    "others": Style(title="Other plans", visible=False),
    "plants": Style(title="Plants", colour=BLUE, size_by="mw", size_mm=6, label_by="name"),
}
# On the equator, in the east of Borneo, with the Makassar Strait beside them.
PLANTS = layer([Point(117, 0), Point(118, 0)], name=["West", "East"], mw=[10, 40])


def made_up(frames=None, study=None, **parts):
    frames = {"plants": PLANTS} if frames is None else frames
    study, told = study or Study(kind="test"), story(**{"styles": STYLES} | parts)
    return Result(study, status="optimal", figures={}, frames=frames, story=told)


def drawn(result, size=(6, 4), **options):
    ax = FigureCanvasAgg(Figure(size)).figure.add_subplot()
    assert result.plot(ax, **options) is ax
    ax.figure.canvas.draw()
    return ax


def shown(ax):
    return {text.get_text(): text for text in ax.texts if text.get_visible()}


def colour_at(ax, x, y):
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y))
    return to_hex(pixels[len(pixels) - 1 - int(row), int(column)] / 255).upper()


def marks(ax, title):
    return next(one for one in ax.collections if one.get_label() == title)


def test_the_marks_the_legend_the_coast_and_the_degrees():
    ax = drawn(made_up())
    east, west = marks(ax, "Plants").get_offsets()
    assert colour_at(ax, *east) == colour_at(ax, *west) == BLUE
    assert np.hypot(*(east - west)) == approx(111_319, 1e-3)
    land, sea = (colour_at(ax, x, y + 10_000) for x, y in (west + 5000, east - 5000))
    assert (land, sea) == ("#F7F6F1", "#DCEBF4")
    legend = ax.get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["Plants", "Power (MW)", "10", "40"]
    sizes = [key.get_markersize() for key in legend.legend_handles[2:]]
    assert sizes[::-1] == approx(np.sqrt(marks(ax, "Plants").get_sizes()), 0.01)
    ticks = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    assert (ticks["117°E"], ticks["118°E"]) == approx((west[0], east[0]), abs=100)
    assert any("Wessel and Smith" in text.replace("\n", " ") for text in shown(ax))


def test_the_scale_bar_is_true_also_after_zooming():
    ax = drawn(made_up(), legend=False, labels=False)
    assert ax.get_legend() is None and "West" not in shown(ax)
    for text, metres in (("20 km", 20_000), ("200 m", 200)):
        assert text in shown(ax)
        assert np.ptp(ax.lines[0].get_xdata()) == approx(metres)
        ax.set(xlim=(0, 1000), ylim=(0, 800))
        ax.figure.canvas.draw()


def test_labels_never_collide_whatever_size_the_figure_takes():
    places = np.random.default_rng(1).normal((10, 45), 0.02, (25, 2))
    names = [f"Plant number {n}" for n in range(25)]
    ax = drawn(made_up({"plants": layer(map(Point, places), name=names, mw=range(1, 26))}), (8, 6))
    counts = []
    for _ in range(2):
        boxes = [text.get_window_extent() for text in shown(ax).values()]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert all(ax.bbox.contains(*one.min) and ax.bbox.contains(*one.max) for one in boxes)
        centres = ax.transData.transform(marks(ax, "Plants").get_offsets())
        assert not any(
            shown(ax)[n].get_window_extent().count_contains(centres)
            for n in names
            if n in shown(ax)
        )
        legend, space = ax.get_legend().get_window_extent(), ax.get_position(original=True)
        assert not legend.overlaps(ax.bbox)
        assert legend.x1 <= space.x1 * ax.figure.bbox.width
        counts.append(len(shown(ax).keys() & set(names)))
        ax.figure.set_size_inches(3.5, 3)
        ax.figure.canvas.draw()
    assert counts[0] > 20 > counts[1] > 3


def test_users_text_stays_text():
    names = [r"$\nonsense$", "_from $5 to $6"]
    styles = {"plants": Style(title=r"$\bad{$", colour_by="name", label_by="name")}
    file = io.StringIO()
    ax = drawn(made_up({"plants": PLANTS.assign(name=names)}, styles=styles))
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    written = re.findall(r">([^<>]*)</text>", file.getvalue())
    assert [written.count(text) for text in (*names, r"$\bad{$")] == [2, 2, 1]


@pytest.mark.slow
def test_layers_are_chosen_and_a_hole_stays_empty():
    field = box(10, 45, 10.06, 45.06).difference(box(10.01, 45.01, 10.05, 45.05)).normalize()
    field = type(field)(field.exterior, [field.interiors[0].coords[::-1]])
    result = made_up({"plants": PLANTS, "fields": layer([field]), "others": PLANTS})
    titles = [text.get_text() for text in drawn(result).get_legend().get_texts()]
    assert "Fields" in titles and "Other plans" not in titles
    assert marks(drawn(result, layers="others"), "Other plans").get_visible()
    ax = drawn(result, layers=["fields"])
    assert np.ptp(ax.get_ylim()) < 20_000
    assert (colour_at(ax, 300, 300), colour_at(ax, 300, 2800)) == ("#F7F6F1", GREEN)


def test_what_cannot_be_drawn_is_refused_before_a_figure_is_made(monkeypatch):
    unplaced = gpd.GeoDataFrame({"id": ["a"]}, geometry=gpd.GeoSeries([None]))
    for frames, layers, told in (
        ({"plants": unplaced}, None, "has no coordinates, so its plan has no map"),
        ({"plants": PLANTS, "sites": unplaced}, ["sites"], "'sites' has no coordinates"),
        ({"plants": PLANTS}, ["plant"], "Use 'plants'"),
        ({"plants": PLANTS[:0]}, ["plants"], "nothing to draw"),
    ):
        with pytest.raises(geoplan.InputError, match=told):
            made_up(frames).plot(layers=layers)
    assert pyplot.get_fignums() == []
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="extra `plot`"):
        made_up().plot()


@pytest.mark.slow
def test_openstreetmap_is_credited_for_a_graph_of_its_ways_also_when_read_back(tmp_path):
    class Routed(Study):
        roads: Source

    def result(**tags):
        return made_up(study=Routed(kind="", roads=nx.MultiDiGraph([(0, 1, tags)])))

    def is_credited(result):
        return any("© OpenStreetMap contributors" in text for text in shown(drawn(result)))

    assert not is_credited(result())
    result(osmid=7).write(tmp_path)
    assert is_credited(geoplan.read(tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize(
    "frames",
    [
        STORED / "futures",
        {"plants": PLANTS[:1]},
        {"plants": layer([Point(179.5, -17), Point(-179.5, -16)], name=["West", "East"])},
        {"plants": layer([Point(-100, 40), Point(10, 50), Point(140, -30)], name=list("ABC"))},
        {f"layer_{n}": layer([LineString([(n, 0), (n, 1)])]) for n in range(30)},
    ],
    ids=["stored", "one point", "meridian", "world", "many layers"],
)
def test_a_figure_of_its_own_holds_everything(frames):
    result = made_up(frames) if isinstance(frames, dict) else geoplan.read(frames)
    ax = result.plot()
    figure = ax.figure
    figure.savefig(io.BytesIO(), format="pdf")
    figure.canvas.draw()
    pyplot.close(figure)
    used = figure.get_tightbbox()
    assert figure.get_figwidth() == approx(180 / 25.4)
    assert figure.bbox_inches.contains(*used.min) and figure.bbox_inches.contains(*used.max)
    assert used.width * used.height > 0.7 * figure.get_size_inches().prod()
    assert set(result.layers.get("plants", {}).get("name", [])) <= shown(ax).keys()


@pytest.mark.parametrize("has_matplotlib", [True, False])
def test_a_notebook_shows_the_decision_the_figures_and_the_map(has_matplotlib, monkeypatch):
    if not has_matplotlib:
        monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    frames = {"plants": PLANTS.assign(name=["<b>West", "East"])}
    study, figures = Study(kind="test", name="<b>Plan"), {"<b>Cost": "<b>12"}
    result = made_up(frames, study, decision=["<b>Build."], figures=figures)
    result.summary["warnings"] = ["<b>Look."]
    page = result._repr_html_()
    assert all(f"&lt;b&gt;{text}" in page for text in ("Plan", "Build.", "Cost", "12", "Look."))
    assert not re.search("<b>|<script|<style|<link|https?:", page)
    pictures = re.findall('src="data:image/png;base64,(.*?)"', page)
    assert [base64.b64decode(one)[1:4] for one in pictures] == [b"PNG"] * has_matplotlib
    assert ("&lt;b&gt;West</text>" in page) is not has_matplotlib
    assert pyplot.get_fignums() == []


def test_a_notebook_leaves_letters_that_matplotlib_lacks_to_the_browser():
    page = made_up({"plants": PLANTS.assign(name=["\U00020bb7田", "East"])})._repr_html_()
    assert "\U00020bb7田</text>" in page and "<img" not in page


def test_a_notebook_shows_an_early_result_that_has_no_map():
    page = geoplan.read(STORED / "fuzzy")._repr_html_()
    assert "It is in report.html" in page and ">Bound</th>" in page
    assert "<svg" not in page and "<img" not in page

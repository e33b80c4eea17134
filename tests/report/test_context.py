import numpy as np
import pytest
import shapely
from shapely import LineString, Point, box

from geoplan.core.monitor import Monitor
from geoplan.report.context import LAND, SEA, backdrop
from geoplan.report.ground import Ground
from geoplan.report.maps import plan_maps
from geoplan.study.maps import read_map_layers
from geoplan.study.schema import Study
from gisdata.errors import InputError
from gisdata.roads import RoadRules, load_roads
from gisdata.styles import Style, StyledLayer
from tests.report.helpers import details_at, layer, marks, pixel, report, story, text_of

JOHOR = layer([Point(102.6, 2.5), Point(104.2, 1.5)], id=["a", "b"])


def map_layers(**sections):
    return read_map_layers(Study(kind="test", map={"layers": sections}), Monitor())


# From an atlas.
@pytest.mark.parametrize(
    ("on_land", "on_water"),
    [
        ([(103.32, 2.03), (103.8, 1.35)], [(102.5, 1.75), (104.5, 2.2)]),  # Kluang, Singapore
        ([(178, -17.8), (179.3, -16.6), (-179.95, -16.8)], [(-179.5, -17.6)]),  # Fiji
        ([(32.6, 0.35), (34.8, -1.5)], [(33, -1)]),  # Lake Victoria
        ([(-84, 46.6), (-82.3, 45.8)], [(-82.5, 44.8)]),  # Manitoulin, an island in a lake
        ([(15.8, 78.0), (-40, 76)], [(0, 89), (0, 72)]),  # Svalbard and Greenland
        ([(-60, -5), (20, 5), (114, 1), (143, -6)], [(-30, 0), (80, -10)]),  # round the world
    ],
)
@pytest.mark.slow
def test_land_and_sea_are_where_they_are(on_land, on_water):
    places = np.array(on_land + on_water, dtype=float)
    ground = Ground(places)
    painted = backdrop(ground, 800)
    seen = [
        painted.colours[np.flatnonzero(shapely.intersects(painted.polygons, point))[-1]]
        for point in ground.flattened(shapely.points(places))
    ]
    assert seen == [LAND] * len(on_land) + [SEA] * len(on_water)


def test_the_shoreline_is_credited_and_left_off_a_map_too_small_for_it():
    assert "GSHHG" in text_of(report({"mills": JOHOR}))
    assert "GSHHG" not in text_of(report({"mills": layer([Point(103.76, 1.46)])}))


def test_a_map_of_the_world_has_no_scale_and_its_edge_avoids_the_study():
    mills = layer([Point(100, 0), Point(179, 0), Point(-170, 0), Point(-80, 0)])
    (whole,) = plan_maps({"mills": mills}, story())
    east = whole.layers[0].glyphs[0]["properties"]["x"]
    assert east == sorted(east)
    assert not whole.frame["has_scale"]


def test_map_layers_and_roads_lie_beneath_the_plan_and_do_not_widen_the_map(show):
    districts = layer([box(90, -5, 103.4, 9), box(103.4, -5, 120, 9)], name=["West", "East"])
    roads = layer([LineString([(102.6, 2.5), (103, 2), (104.2, 1.5)])])
    network = load_roads(roads, RoadRules(), around=np.array([[103, 2]]), warn=print)
    context = map_layers(
        state_districts={"path": districts, "label": "name"},
        far={"path": layer([Point(22, 39)]), "title": "Greek towns"},
    )
    page = report({"mills": JOHOR}, context=context, roads={"Roads": network, "Rail": None})
    assert "Mills Roads State districts The layer Greek towns lies outside" in text_of(page)
    browser = show(page)
    (x, y), other = marks(browser, 2)
    assert pixel(browser, 0, *other)[0] - pixel(browser, 0, x, y)[0] > 400
    assert details_at(browser, 0, x, y) == ("Mills", [["ID", "a"]])
    assert details_at(browser, 0, x, y - 50_000) == ("State districts", [["Name", "West"]])
    assert browser.evaluate("plots[0].drawn[0].lettering.data_source.data.shown") == [1, 1]


def test_the_faults_of_all_map_layers_are_reported_together(tmp_path):
    (table := tmp_path / "districts.csv").write_text("name,people\nMuar,5\nKluang,7\n")
    with pytest.raises(InputError) as caught:
        map_layers(flat={"path": table}, towns={"path": JOHOR, "label": "nome"})
    assert "has no geometry for map.layers.flat" in str(caught.value)
    assert "map.layers.towns.label" in str(caught.value)


@pytest.mark.slow
def test_a_heavy_map_layer_keeps_the_page_small_and_says_what_it_leaves_out():
    centres = np.random.default_rng(0).uniform((102.6, 1.5), (104.2, 2.5), (12_000, 2))
    parcels = layer(shapely.buffer(shapely.points(centres), 0.004, quad_segs=4))
    context = {"parcels": StyledLayer(parcels, Style(title="Parcels"))}
    page = report({"mills": JOHOR}, context=context)
    assert "of 12,000 are drawn" in text_of(page)
    assert len(page) < 2_300_000


@pytest.mark.slow
def test_labels_replace_ids_and_none_is_cut_at_the_edge(show):
    names = [f"Kilang Sawit {side}" for side in ("Barat Laut", "Tenggara")]
    plants = layer(JOHOR.geometry, site_id=["PO1", "PO2"], site_label=names)
    styles = {"plants": Style(title="Plants", label_by="site_id", size_mm=8)}
    browser = show(report({"plants": plants}, styles=styles), width=375)
    data = "plots[0].drawn[0].lettering.data_source.data"
    browser.wait_for(f"{data}.shown.every(Boolean)")
    assert browser.evaluate(f"{data}.text") == names
    left, width = browser.evaluate(
        "[plots[0].view.el.getBoundingClientRect().left, plots[0].view.frame.bbox.width]"
    )
    offsets = browser.evaluate(f"{data}.x_offset")
    for name, mark, offset in zip(names, marks(browser, 0), offsets, strict=True):
        x = pixel(browser, 0, *mark)[0] - left
        half = browser.evaluate("ruler.measureText(arguments[0]).width", name) / 2
        assert 15 < x < width - 15
        assert half < x + offset < width - half


def test_a_layer_may_start_unticked(show):
    browser = show(report({"mills": JOHOR}, styles={"mills": Style(title="", visible=False)}))
    state = "[document.querySelector('input').checked, plots[0].drawn[0].renderers[0].visible]"
    assert browser.evaluate(state) == [False, False]
    browser.evaluate("document.querySelector('input').click()")
    assert browser.evaluate(state) == [True, True]

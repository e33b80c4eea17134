"""plan.gpkg in real QGIS and GDAL's validator, which run under QGIS's own Python."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from PIL import Image
from shapely import Point

import geoplan
from geoplan.output.results import write_results
from gisdata.geopackage import write_geopackage
from gisdata.styles import BLUE, GREY, PALETTE, RAMP, Style, rgb
from tests import real_qgis
from tests.network.helpers import equator_study, solve
from tests.output.helpers import HOSTILE, made_up_result
from tests.output.helpers import layer as features
from tests.report.test_wording import three_sites

HERE = Path(__file__).parent


def qgis_python(*arguments):
    with TemporaryDirectory() as home:
        return real_qgis.run(Path(home), "python3", *arguments)


def open_cleanly(path):
    """What QGIS makes of a file, which must be valid and load with its styles and no warning."""
    validator = ("-m", "osgeo_utils.samples.validate_gpkg", "--extra", "--warning-as-error")
    qgis_python(*validator, path)
    seen = json.loads(qgis_python(HERE / "open_in_qgis.py", path))
    assert seen["warnings"] == []
    for one in seen["layers"]:
        assert (one["valid"], one["styled"]) == (True, True), one["name"]
    return seen


def test_styles_come_out_as_described(tmp_path):
    write_results(made_up_result(), tmp_path)
    seen = open_cleanly(tmp_path / "plan.gpkg")
    layers = {layer["name"]: layer for layer in seen["layers"]}

    plants = layers["plants"]
    colours, sizes = zip(*plants["symbols"], strict=True)
    assert colours == (*PALETTE[:3], GREY)
    assert sizes[0] < sizes[1] < sizes[2] < sizes[3] == pytest.approx(8)
    assert plants["aliases"]["capacity_mw"] == "Capacity (MW)"
    assert plants["legend"][0] == "Capacity (MW)"
    assert plants["legend"][-4:] == [*HOSTILE[:2], 'O\'Neil "&" [ % 1 %]', "Other"]
    assert sorted(seen["labels"]) == sorted(HOSTILE)

    light, heavy, _ = layers["flows"]["symbols"]
    assert (light, heavy) == ([BLUE, pytest.approx(0.3)], [BLUE, pytest.approx(2)])
    assert [colour for colour, _ in layers["npv_surface"]["symbols"][:5]] == list(RAMP)
    assert layers["deliveries"]["geometry"] == "Line"
    assert layers["odd"]["symbols"][0] == [GREY, 2]
    assert layers["costs"]["aliases"]["cost_per_t"] == "Cost per t"

    both = {
        each["geometry"]: each["symbols"] for each in seen["layers"] if each["name"] == "supply"
    }
    assert both.keys() == {"Point", "Polygon"}
    assert all(symbol for symbols in both.values() for symbol in symbols)


@pytest.mark.slow
def test_a_site_is_named_once_and_all_its_plants_show(tmp_path):
    places = [Point(22, 39), Point(22, 39), Point(23, 40)]
    ids = {"site_id": ["O'Neil", "O'Neil", "2"], "site_label": "Kulai"}
    frames = {
        "plants": features(places, **ids, technology=["a", "b", "c"]),
        "depots": features([Point(22, 40), Point(23, 39)], id=["open", "shut"], intake_t=[5, 0]),
    }
    styles = {
        "plants": Style(title="", colour_by="technology", label_by="site_id", size_mm=6),
        "depots": Style(title="", size_by="intake_t", label_by="id", labels_idle=False),
    }
    write_geopackage(frames, tmp_path / "plan.gpkg", styles=styles)
    assert sorted(open_cleanly(tmp_path / "plan.gpkg")["labels"]) == ["Kulai", "Kulai", "open"]
    pixels = np.asarray(Image.open(tmp_path / "plan.png").convert("RGB"))
    assert all((pixels == list(rgb(colour))).all(axis=2).sum() > 100 for colour in PALETTE[:3])


@pytest.mark.slow
def test_sites_that_are_ruled_out_are_grey(tmp_path):
    three_sites().write(tmp_path)
    layers = open_cleanly(tmp_path / "plan.gpkg")["layers"]
    (sites,) = (one for one in layers if one["name"] == "sites")
    assert sites["legend"] == ["In play", "Ruled out"]
    assert [colour for colour, _ in sites["symbols"]] == [BLUE, BLUE, GREY]


@pytest.mark.slow
@pytest.mark.parametrize(("longitude", "times"), [(9.99, 1), (9.7, 2)])
def test_a_market_beside_a_plant_of_its_name_is_not_named_again(longitude, times, tmp_path):
    study, name = equator_study(), "O'Neil \\"
    study["sites"]["path"]["id"] = [name, "east"]
    study["markets"]["path"] = study["markets"]["path"].assign(id=name, lon=longitude)
    study["supply"]["path"]["lon"] = [10, 11]
    solve(study).write(tmp_path)
    assert open_cleanly(tmp_path / "plan.gpkg")["labels"] == [name] * times


@pytest.mark.parametrize("example", ["johor", "thessaly", "palm-chp", "iskandar-mix"])
@pytest.mark.slow
def test_every_kind_of_plan_is_a_finished_map(example, tmp_path):
    any_plan = {"solver.gap": 0.2} if example == "johor" else {}
    result = geoplan.run(geoplan.load(HERE.parents[1] / "examples" / example, any_plan))
    result.write(tmp_path)
    for name, frame in result.mapped.items():  # so that it keeps its type when it is empty
        types = {kind.removeprefix("Multi") for kind in frame.geom_type.dropna()}
        assert types <= {result.story.styles[name].geometry}, name
    layers = open_cleanly(tmp_path / "plan.gpkg")["layers"]
    assert {layer["name"] for layer in layers} == {*result.layers, *result.tables}
    for layer in layers:
        if layer["name"] in result.layers and layer["symbols"]:
            assert any(layer["symbols"]), layer["name"]
        if layer["name"] == "parcels":
            sizes = np.array([size for _, size in layer["symbols"]])
            taken = result.layers["parcels"]["taken_t"] > 0
            assert sizes[~taken].max() < 0.7 * sizes[taken].min()

"""`geoplan.matrix`. Along the equator, a tenth of a degree is 11.132 km."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from shapely import LineString, Point

import geoplan
from tests.network.helpers import equator_study
from tests.output.helpers import layer

TENTH_KM = 11.1319
PLACES = pd.DataFrame({"name": ["007", "b"], "lon": [10.1, 10.4], "lat": 0.0})
NAMES = {"origin_id": "name", "destination_id": "name"}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_frames_give_what_the_command_writes_and_warnings_reach_the_caller(cli, tmp_path):
    roads = layer([LineString([(10, 0), (10.5, 0)]), LineString([(11, 0), (11.5, 0)])])
    ends = layer([Point(10.3, 0), Point(11.2, 0)], name=["near", "island"])
    with pytest.warns(UserWarning) as caught:
        table = geoplan.matrix(PLACES, ends.to_crs(3857), roads=roads, **NAMES)
    assert any("island" in str(one.message) for one in caught)
    assert caught.pop(UserWarning).filename == __file__
    assert list(table["origin"]) == ["007", "007", "b", "b"]
    assert list(table["km"]) == approx([2 * TENTH_KM, np.nan, TENTH_KM, np.nan], 1e-4, nan_ok=True)

    files = [tmp_path / name for name in ("places.csv", "ends.gpkg", "roads.gpkg", "km.csv")]
    PLACES.to_csv(files[0], index=False), ends.to_file(files[1]), roads.to_file(files[2])
    flags = "--origin-id", "name", "--destination-id", "name", "--roads", files[2]
    assert cli("matrix", *files[:2], *flags, "--out", files[3]).code == 0
    with pytest.warns(UserWarning):
        from_files = geoplan.matrix(files[0], str(files[1]), roads=files[2], **NAMES)
    for frame in (table, from_files):
        pd.testing.assert_frame_equal(frame, pd.read_csv(files[3]), atol=1e-5)


def test_a_graph_with_the_route_and_the_truck():
    graph = nx.MultiDiGraph(crs="EPSG:4326")
    for node, (x, y) in enumerate([(10.1, 0), (10.4, 0), (10.25, 0.2)]):
        graph.add_node(node, x=x, y=y)
    for ends, tags in (
        ((0, 1), {"highway": "residential", "maxspeed": "10", "maxweight": "20"}),
        ((0, 2), {"highway": "motorway"}),
        ((2, 1), {"highway": "motorway"}),
    ):
        graph.add_edges_from([ends, ends[::-1]], **tags)

    def km(weight_t, **options):
        truck = {"transport.truck_weight_t": weight_t}
        return geoplan.matrix(PLACES[:1], PLACES[1:], roads=graph, overrides=truck, **options).km[0]

    assert km(18) == approx(3 * TENTH_KM, 1e-4)
    # The detour is the two long sides of a pair of 3-4-5 triangles.
    assert km(18, route="fastest") == km(40) == approx(5 * TENTH_KM, 0.01)


def test_straight_lines_which_a_study_takes_as_its_matrix():
    study = equator_study()
    mills, sites = study["supply"]["path"], study["sites"]["path"]
    table = geoplan.matrix(mills, sites, origin_id="id", destination_id="id", tortuosity=2)
    assert list(table["km"]) == approx([0, 10 * TENTH_KM, 10 * TENTH_KM, 0], 1e-4)
    flows = geoplan.run(geoplan.load(study, {"transport.matrix": table})).layers["flows"]
    assert flows["km"].max() == approx(10 * TENTH_KM, 1e-4)


def test_faults_are_in_the_words_of_a_script():
    with pytest.raises(geoplan.InputError, match=r"no coordinates.*overrides origins\.x"):
        geoplan.matrix(PLACES[["name"]], PLACES)
    with pytest.raises(geoplan.InputError, match=r"route: 'scenic'"):
        geoplan.matrix(PLACES, PLACES, route="scenic")

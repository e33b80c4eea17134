"""Small road networks, drawn in kilometres east and north of a spot on the equator."""

import geopandas as gpd
import numpy as np
import pytest
from shapely import LineString

from gisdata.roads import RoadRules, find_routes, load_roads

KM_A_DEGREE = np.array([111.319491, 110.574276])


def at(*places):
    return np.array(places, dtype=float).reshape(-1, 2) / KM_A_DEGREE + (20, 0)


def near(expected):
    return pytest.approx(np.array(expected, dtype=float), rel=2e-5, abs=1e-5)


def layer(*lines, **columns):
    geometry = [LineString(at(*line)) for line in lines]
    return gpd.GeoDataFrame({**columns, "geometry": geometry}, crs=4326)


def load(source, warnings=None, around=(), **rules):
    warn = (lambda _: None) if warnings is None else warnings.append
    return load_roads(source, RoadRules(**rules), around=np.array(around), warn=warn)


def routes(network, origins, destinations, **options):
    options = {"route": "shortest", "tortuosity": 1.0, **options}
    return find_routes(network, at(*origins), at(*destinations), **options)


# A road of 4 km from node 1 to node 3, whose tags a test sets, and a bypass of 10 km.
NODES = {1: (0, 0), 2: (2, 0), 3: (4, 0), 4: (0, 3), 5: (4, 3)}
ROAD, BYPASS = (1, 2, 3), (1, 4, 5, 3)
OPEN, CLOSED, FORWARD, BACKWARD = (4, 4), (10, 10), (4, 10), (10, 4)


def there_and_back(network, measure="km", **options):
    found = getattr(routes(network, [(0, 0), (4, 0)], [(0, 0), (4, 0)], **options), measure)
    return np.array([found[0, 1], found[1, 0]])


def road_and_bypass(**columns):
    return layer(*([NODES[node] for node in way] for way in (ROAD, BYPASS)), **columns)


def osm_xml(nodes, ways, node_tags=None, nodes_last=False):
    """`ways` holds (nodes, tags) for each."""

    def tags(pairs):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in pairs.items())

    node_text = [
        f'<node id="{node}" lon="{lon:.7f}" lat="{lat:.7f}">'
        f"{tags((node_tags or {}).get(node, {}))}</node>"
        for node, (lon, lat) in zip(nodes, at(*nodes.values()), strict=True)
    ]
    way_text = [
        f'<way id="{i}">' + "".join(f'<nd ref="{n}"/>' for n in refs) + f"{tags(pairs)}</way>"
        for i, (refs, pairs) in enumerate(ways, 1)
    ]
    body = "\n".join(way_text + node_text if nodes_last else node_text + way_text)
    return f'<?xml version="1.0"?>\n<osm version="0.6">\n{body}\n</osm>'

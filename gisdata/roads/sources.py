from pathlib import Path
from typing import Any

from gisdata.errors import Warn
from gisdata.geodesy import Floats
from gisdata.roads.crossings import find_crossings, join
from gisdata.roads.layer import layer_ways
from gisdata.roads.network import RoadNetwork, main_pieces
from gisdata.roads.rules import RoadRules
from gisdata.roads.ways import drivable


def load_roads(source: Any, rules: RoadRules, *, around: Floats, warn: Warn) -> RoadNetwork:
    """Read roads and keep those that the truck can use."""
    from gisdata.layers import read_features

    place = source.name if isinstance(source, Path) else "roads"
    options = {"layer": rules.layer, "crs": rules.crs, "encoding": rules.encoding}
    ways = layer_ways(read_features(source, **options, warn=warn), place, warn)
    segments = drivable(ways, rules, place, warn)
    if rules.join_crossings:
        segments = join(segments, find_crossings(segments))
    kept, pieces = main_pieces(segments, rules.min_network_km)
    dropped_km = segments.km.sum() - kept.km.sum()
    return RoadNetwork(kept, pieces, dropped_km, rules.capped(rules.class_kmh("off_road")))

"""Distances, driving times and routes on a road network.

The `sources` (`osm`, `download`, `graphs`, `layer`) give `ways`. Their `tags` are read under
the study's `rules`, with `access` for trucks and `rail_water` for trains and barges. `building` and
`joining` make them a `network` of `segments`. Points join it by `snapping`, and a `search` gives
`routes`, for `drawing`. The `cache` keeps networks, downloads and distances.
"""

from gisdata.roads.network import RoadNetwork
from gisdata.roads.routes import Routes, find_routes
from gisdata.roads.rules import DEFAULT_SPEEDS_KMH, RoadRules
from gisdata.roads.sources import load_roads

__all__ = ["DEFAULT_SPEEDS_KMH", "RoadNetwork", "RoadRules", "Routes", "find_routes", "load_roads"]

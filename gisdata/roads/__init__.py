"""Distances, driving times and routes on a road network.

A source (`osm`, `download`, `graphs`, `layer`) gives `ways`. Their `tags` and the `rules` make them
a `network` (`building`). Points join it by `snapping`, `zones` keep through traffic off private
roads, `shortcuts` shrink it, and a `search` gives `routes`.
"""

from gisdata.roads.network import RoadNetwork
from gisdata.roads.routes import Routes, find_routes
from gisdata.roads.rules import DEFAULT_SPEEDS_KMH, RoadRules
from gisdata.roads.sources import load_roads

__all__ = ["DEFAULT_SPEEDS_KMH", "RoadNetwork", "RoadRules", "Routes", "find_routes", "load_roads"]

"""Road matrices: geoplan beside OSMnx with NetworkX and beside OSRM, and on generated networks.

    python -m benchmarks.roads CASE CONTENDER [--points N]

prints one line of JSON. `seconds` runs from the file on disk to a matrix of kilometres and hours,
imports included, with an empty cache. Heidelberg is read from `GEOPLAN_REFERENCE_DIR`.
OSRM needs only `osrm-bindings` and NumPy, so it may run under another Python.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks import reference_dir

Floats = NDArray[np.float64]
Case = tuple[Path, Floats, Floats]
"""The roads, the origins and the destinations."""

GRID_STEP_DEGREES = 0.002


def heidelberg(_: Path) -> Case:
    """1,000 by 1,000 points, strewn over the town."""
    path = reference_dir() / "data" / "osm" / "heidelberg.osm.pbf"
    points = np.random.default_rng(0).uniform((8.64, 49.37), (8.72, 49.43), (2000, 2))
    return path, points[:1000], points[1000:]


def grid(folder: Path, nodes: int) -> Case:
    """500 by 2,000 points on a crooked street grid: a hard case, as every node is a crossroads."""
    import osmium
    from osmium.osm.mutable import Node, Way

    side = round(nodes**0.5)
    draw = np.random.default_rng(0)
    steps = np.indices((side, side)).reshape(2, -1).T + draw.uniform(-0.25, 0.25, (side**2, 2))
    ids = np.arange(1, side**2 + 1).reshape(side, side)
    classes = draw.choice(["primary", "tertiary", "residential"], 2 * side, p=[0.1, 0.2, 0.7])
    path = folder / "grid.osm.pbf"
    with osmium.SimpleWriter(path) as writer:
        for number, (lon, lat) in enumerate(steps * GRID_STEP_DEGREES, 1):
            writer.add_node(Node(id=number, location=(lon, lat)))
        for number, (street, highway) in enumerate(zip([*ids, *ids.T], classes, strict=True), 1):
            tags = {"highway": str(highway), "oneway": {3: "yes", 8: "-1"}.get(number % 10, "no")}
            writer.add_way(Way(id=number, nodes=street.tolist(), tags=tags))
    points = draw.uniform(0, side * GRID_STEP_DEGREES, (2500, 2))
    return path, points[:500], points[500:]


def geoplan(case: Case, folder: Path) -> tuple[Floats, Floats]:
    from gisdata.roads import RoadRules, find_routes, load_roads

    path, origins, destinations = case
    os.environ["GEOPLAN_CACHE_DIR"] = str(folder)
    around = np.vstack([origins, destinations])
    network = load_roads(path, RoadRules(), around=around, warn=lambda _: None)
    routes = find_routes(network, origins, destinations)
    return routes.km, routes.hours


def osmnx(case: Case, folder: Path) -> tuple[Floats, Floats]:
    """OSMnx reads only XML, and all of it, so it is given just the classes that geoplan takes."""
    import networkx as nx
    import osmium
    import osmnx as ox
    from scipy.spatial import KDTree

    from gisdata.roads import RoadRules

    path, origins, destinations = case
    roads = osmium.filter.TagFilter(*(("highway", c) for c in RoadRules().extract_classes()))
    with osmium.BackReferenceWriter(folder / "roads.osm", path) as writer:
        for way in osmium.FileProcessor(path, osmium.osm.WAY).with_filter(roads):
            writer.add(way)
    graph = ox.truncate.largest_component(ox.graph_from_xml(folder / "roads.osm"), strongly=True)
    graph = ox.add_edge_travel_times(ox.add_edge_speeds(graph, fallback=30))
    # As `ox.nearest_nodes` does, which would need scikit-learn.
    nodes, scale = list(graph), (np.cos(np.radians(origins[0, 1])), 1)
    tree = KDTree(np.array([(data["x"], data["y"]) for data in graph.nodes.values()]) * scale)
    sources, targets = ([nodes[i] for i in tree.query(p * scale)[1]] for p in case[1:])
    km, hours = np.empty((2, len(origins), len(destinations)))
    for row, source in enumerate(sources):
        parents, metres = nx.dijkstra_predecessor_and_distance(graph, source, weight="length")
        seconds = {source: 0.0}
        for node in list(metres)[1:]:  # Nearest first, so a node's parent is done before it.
            parent = parents[node][0]
            edge = min(graph[parent][node].values(), key=lambda edge: edge["length"])
            seconds[node] = seconds[parent] + edge["travel_time"]
        km[row] = [metres[node] / 1000 for node in targets]
        hours[row] = [seconds[node] / 3600 for node in targets]
    return km, hours


def osrm(case: Case, folder: Path) -> tuple[Floats, Floats]:
    """Extract, contract and table, with OSRM's own profile for cars."""
    import osrm

    path, origins, destinations = case
    profile = next(Path(osrm.__file__).parent.rglob("car.lua"))
    (folder / "roads.osm.pbf").write_bytes(path.read_bytes())
    for step in (["extract", "-p", str(profile), "roads.osm.pbf"], ["contract", "roads.osrm"]):
        command = [sys.executable, "-m", "osrm", *step]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    engine = osrm.OSRM(storage_config=str(folder / "roads.osrm"), use_shared_memory=False)
    points = [tuple(point) for point in np.vstack([origins, destinations]).tolist()]
    request = osrm.TableParameters(
        coordinates=points,
        sources=list(range(len(origins))),
        destinations=list(range(len(origins), len(points))),
        annotations=["duration", "distance"],
    )
    table = engine.Table(request)
    metres, seconds = (
        np.array([list(row) for row in table[name]], dtype=float)
        for name in ("distances", "durations")
    )
    return metres / 1000, seconds / 3600


INPUTS: dict[str, Callable[[Path], Case]] = {
    "heidelberg": heidelberg,
    "grid-100k": lambda folder: grid(folder, 100_000),
    "grid-1m": lambda folder: grid(folder, 1_000_000),
}
CASES = {case: ["geoplan"] for case in INPUTS} | {"heidelberg": ["geoplan", "osmnx", "osrm"]}
CONTENDERS = {"geoplan": geoplan, "osmnx": osmnx, "osrm": osrm}


def measure(case: str, contender: str, points: int | None = None) -> dict[str, Any]:
    """Time one contender. `points` cuts the case down to that many origins and destinations."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        path, origins, destinations = INPUTS[case](folder)

        def timed() -> tuple[float, Floats, Floats]:
            started = time.perf_counter()
            km, hours = CONTENDERS[contender](
                (path, origins[:points], destinations[:points]), folder
            )
            return round(time.perf_counter() - started, 3), km, hours

        seconds, km, hours = timed()
        rerun = {"rerun_seconds": timed()[0]} if contender == "geoplan" else {}
    routed = np.isfinite(km)
    return {
        "seconds": seconds,
        **rerun,
        "pairs": km.size,
        "routed": int(routed.sum()),
        "mean_km": round(float(km[routed].mean()), 3),
        "mean_hours": round(float(hours[routed].mean()), 4),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Time one road matrix.")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("contender", choices=CONTENDERS)
    parser.add_argument("--points", type=int, help="use only this many origins and destinations")
    try:
        print(json.dumps(measure(**vars(parser.parse_args()))))
    except ModuleNotFoundError as error:
        sys.exit(f"This contender needs the module '{error.name}', which is not installed.")


if __name__ == "__main__":
    main()

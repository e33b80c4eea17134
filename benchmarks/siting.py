"""Network studies in which place matters, beside the same model given whole to HiGHS."""

import json
import math
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

import geoplan
from benchmarks import reference_dir, textbook
from benchmarks.network import run_geoplan
from geoplan.network.search import parameters
from geoplan.study.schema import Study
from gisdata.geodesy import Floats

_DEPOTS = {
    "grid_km": 25,
    "fixed_cost_per_year": 150_000,
    "cost_per_t": 2,
    "mass_share": 0.6,
    "transport": {"cost_per_t_km": 0.1},
}
_FUTURES = {
    "low": {"demand_scale": 0.3},
    "high": {"demand_scale": 0.5},
    "dry": {"supply_scale": 0.7},
}
_PHASES = {
    "2030": {"demand_scale": 0.6},
    "2035": {"demand_scale": 0.8, "capital_scale": 0.9},
    "2040": {"capital_scale": 0.8, "years": 10},
}
_CARBON = {
    "feedstocks.efb.co2_kg_per_t": -100,
    "feedstocks.shell.co2_kg_per_t": 20,
    "feedstocks.fibre.co2_kg_per_t": 10,
    "transport.co2_kg_per_t_km": 0.1,
    "carbon.max_t": -600_000,
}
# Each case's study, its changed keys, the gap asked for, and the seconds allowed.
STUDIES: dict[str, tuple[str, dict[str, Any], float, float]] = {
    "malaya": ("malaya", {}, 0.001, 15),
    "sumatra": ("sumatra", {}, 0.001, 45),
    "world": ("world", {}, 0.001, 120),
    "malaya-depots": ("malaya", {"depots": _DEPOTS}, 0.0025, 60),
    "malaya-regret": ("malaya", {"futures": _FUTURES}, 0.005, 60),
    "malaya-phases": ("malaya", {"phases": _PHASES}, 0.005, 60),
    "malaya-carbon": ("malaya", _CARBON, 0.005, 60),
    "pellets": ("gujarat-pellets", {}, 0.01, 60),
    "pellets-months": ("gujarat-pellets", {"seasons": "months"}, 0.02, 180),
    "gujarat-ninths": ("gujarat", {"depots": None}, 0.001, 60),
    "johor-alternatives": ("johor", {"alternatives.count": 5}, 0.001, 60),
}
GRAPHS = {"graph-400": 400, "graph-500": 500}
CASES = {name: ["geoplan", "plain"] for name in STUDIES} | {
    name: ["geoplan", "textbook"] for name in GRAPHS
}


def _ninths() -> dict[str, Any]:
    """Gujarat with each cell split in nine, and any number of small sites on a grid."""
    cells = pd.read_csv(reference_dir() / "data" / "gujarat" / "Biomass_History.csv")
    third = float(np.median(np.diff(np.unique(cells["Latitude"])))) / 3
    parts = [
        cells.assign(
            Latitude=cells["Latitude"] + up * third, Longitude=cells["Longitude"] + on * third
        )
        for up in (-1, 0, 1)
        for on in (-1, 0, 1)
    ]
    ninths = pd.concat(parts, ignore_index=True)
    supply = ninths[["Latitude", "Longitude"]].assign(tonnes=ninths["2017"] / 9)
    return {
        "supply": {"path": supply, "tonnes": "tonnes", "collect_share": 0.8},
        "sites": {"grid_km": 15, "max_intake_t": 20_000, "fixed_cost_per_year": 2_000},
    }


def study(case: str) -> Study:
    folder, changes, gap, seconds = STUDIES[case]
    changes = changes | (_ninths() if case == "gujarat-ninths" else {})
    settings = {"solver.gap": gap, "solver.time_limit_s": seconds}
    return geoplan.load(reference_dir() / "cases" / folder, changes | settings)


def random_graph(nodes: int) -> Floats:
    """Shortest paths as in OR-Library's p-medians: 4% of pairs joined, at lengths of 1 to 100."""
    rng = np.random.default_rng(nodes)
    lengths = rng.integers(1, 101, (nodes, nodes)) * np.triu(rng.random((nodes, nodes)) < 0.04, 1)
    return np.asarray(shortest_path(lengths, directed=False))


def graph_study(nodes: int) -> Study:
    ids = [f"n{n}" for n in range(nodes)]
    points = {"path": pd.DataFrame({"id": ids}), "id": "id"}
    matrix = pd.DataFrame(random_graph(nodes), pd.Index(ids, name="id"), ids).reset_index()
    return geoplan.load(
        {
            "kind": "network",
            "supply": points | {"tonnes": 1, "collect_share": 1},
            "sites": points | {"max_open": nodes // 3},
            "transport": {"matrix": matrix, "cost_per_t_km": 1},
            "solver": {"time_limit_s": 60},
        }
    )


def measure(case: str, contender: str) -> dict[str, Any]:
    if contender == "textbook":
        cost, start = random_graph(GRAPHS[case]), time.perf_counter()
        return textbook.solve(textbook.p_median(cost, len(cost) // 3), start, 120)
    if contender == "plain":
        parameters.SMALL_LINKS = math.inf
    chosen = graph_study(GRAPHS[case]) if case in GRAPHS else study(case)
    return run_geoplan(chosen)


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))

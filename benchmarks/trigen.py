"""The tri-generation search: its speed, its growth with the parcels, and how good its answer is.

    python -m benchmarks.trigen CASE CONTENDER

`exhaustive` is the tests' grid of places and sizes, with a linear programme for the fuel. The
hourly cases spread the example's yearly demand over the Larissa weather.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd

import geoplan
from benchmarks import reference_dir
from tests.trigen import helpers

CASES = {
    "thessaly": ["geoplan", "exhaustive"],
    "thessaly-hourly": ["geoplan", "exhaustive"],
    "thessaly-hourly-all-options": ["geoplan"],
    "thessaly-ten-seeds": ["geoplan"],
    "thessaly-parcels-x10": ["geoplan"],
    "thessaly-parcels-x100": ["geoplan"],
    "municipalities-roads": ["geoplan"],
    "gujarat-trigen": ["geoplan"],
}


def split_parcels(pieces: int) -> pd.DataFrame:
    """The example's crops, in `pieces` times as many parcels."""
    table = pd.read_csv(helpers.EXAMPLE / "parcels.csv").astype(float)
    table = table.loc[table.index.repeat(pieces)]
    table[["x", "y"]] += np.random.default_rng(0).uniform(-1500, 1500, (len(table), 2))
    table[list(table.columns[2:])] /= pieces
    return table


def overrides(case: str) -> dict[str, Any]:
    if case.startswith("thessaly-hourly"):
        options = helpers.ALL_OPTIONS if case.endswith("options") else {}
        return dict(helpers.larissa(reference_dir()) | options)
    if case.startswith("thessaly"):
        _, _, pieces = case.partition("-parcels-x")
        return {"supply.path": split_parcels(int(pieces))} if pieces else {}
    real = helpers.municipalities if case == "municipalities-roads" else helpers.gujarat
    return dict(real(reference_dir()))


def measure(case: str, contender: str) -> dict[str, Any]:
    changes, start = overrides(case), time.perf_counter()
    figures: dict[str, Any]
    if contender == "exhaustive":
        hourly = helpers.larissa_loads(reference_dir()) if "hourly" in case else None
        reference = helpers.reference_for(hourly=hourly)
        figures = {"npv": reference.optimum(across=11, bearings=36, sizes=21, finer=10)}
    elif case == "thessaly-ten-seeds":
        npvs = [helpers.run({"search.seed": seed}).summary["npv"] for seed in range(10)]
        figures = {"npv": max(npvs), "spread": 1 - min(npvs) / max(npvs)}
    else:
        result = geoplan.run(geoplan.load(helpers.EXAMPLE, changes))
        figures = {
            "npv": result.summary["npv"],
            "parcels": len(result.layers["parcels"]),
            "evaluations": result.summary["search"]["evaluations"],
        }
    return {"seconds": round(time.perf_counter() - start, 3), **figures}


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[2] not in CASES.get(sys.argv[1], []):
        sys.exit(f"Usage: python -m benchmarks.trigen CASE CONTENDER, from {CASES}")
    print(json.dumps(measure(*sys.argv[1:])))

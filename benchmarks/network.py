"""The network model beside textbook models and spopt. Seconds run from arrays to plan."""

import json
import math
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

import geoplan
from benchmarks import reference_dir, textbook
from benchmarks.instances import read_instance, write_study
from geoplan import api
from geoplan.core.model import Customise
from geoplan.core.monitor import Monitor
from geoplan.study.schema import Study

_SIZES = {"capa": (8000, 10000, 12000, 14000), "capb": (5000, 6000, 7000, 8000)}
_SIZES["capc"] = (5000, 5750, 6500, 7250)
# The first two are published optima; the others are the best that any contender has found.
KLOSE_GOERTZ = {
    "T200x100_3_1": 29740.15,
    "T200x100_10_1": 13997.38,
    "T200x100_5_1": 19677.03,
    "T500x100_3_1": 36629.27,
    "T500x100_5_1": 27591.52,
}
WAREHOUSES = [f"{name}_{size}" for name, sizes in _SIZES.items() for size in sizes]
CASES = {
    "johor": ["geoplan", "paper"],
    "peninsula": ["geoplan", "compact"],
    "gujarat": ["geoplan"],
    "p-median": ["geoplan", "spopt"],
} | {name: ["geoplan", "weak", "strong"] for name in [*WAREHOUSES, *KLOSE_GOERTZ]}
MEDIANS = 20


class Stopwatch(Monitor):
    """Notes when the plan first costs at most `target`, and when the gap falls to 5% and 1%."""

    def __init__(self, target: float) -> None:
        super().__init__()
        self.target, self.start = target, math.nan
        self.marks: dict[str, float] = {}

    def solving(self) -> Any:
        self.start = time.perf_counter()
        return super().solving()

    def searching(self, best: float, gap: float, about: str = "") -> None:
        if best <= self.target:
            self.marks.setdefault("near_best_s", time.perf_counter() - self.start)
        for percent in (5, 1):
            if gap <= percent / 100:
                self.marks.setdefault(f"gap_of_{percent}%_s", time.perf_counter() - self.start)


def run_geoplan(
    study: Study, target: float = -math.inf, customise: Customise | None = None
) -> dict[str, Any]:
    watch = Stopwatch(target)
    summary = api.solve(study, watch, customise).summary
    figures = {"seconds": watch.seconds["solving"], "cost": summary["net_cost"]}
    return figures | {"gap": summary["gap"], "in_all_s": sum(watch.seconds.values())} | watch.marks


def warehouses(case: str, contender: str) -> dict[str, Any]:
    folder = reference_dir() / "data" / "benchmarks"
    best = (
        KLOSE_GOERTZ.get(case) or pd.read_csv(folder / "optima.csv", index_col=0)["optimum"][case]
    )
    instance, target = read_instance(folder, case), float(best) * 1.001
    if contender == "geoplan":
        with tempfile.TemporaryDirectory() as scratch:
            study = geoplan.load(write_study(instance, Path(scratch)), {"solver.time_limit_s": 60})
            figures = run_geoplan(study, target)
    else:
        start = time.perf_counter()
        model = textbook.warehouses(instance, strong=contender == "strong")
        figures = textbook.solve(model, start, 60, target)
    return figures | {"above_best": round(figures["cost"] / best - 1, 6)}


def p_median() -> Study:
    cells = pd.read_csv(reference_dir() / "data" / "gujarat" / "Biomass_History.csv")
    return geoplan.load(
        {
            "kind": "network",
            "supply": {"path": cells, "tonnes": "2017", "collect_share": 1},
            "sites": {"path": cells.sample(200, random_state=0), "max_open": MEDIANS},
            "transport": {"cost_per_t_km": 1, "tortuosity": 1},
            "solver": {"gap": 1e-6},
        }
    )


def measure(case: str, contender: str) -> dict[str, Any]:
    if case in WAREHOUSES or case in KLOSE_GOERTZ:
        return warehouses(case, contender)
    study = p_median() if case == "p-median" else geoplan.load(reference_dir() / "cases" / case)
    if contender == "geoplan":
        return run_geoplan(study)
    problem = api.read(study, Monitor()).problem
    if contender != "spopt":
        start = time.perf_counter()
        model = textbook.power_network(problem, compact=contender == "compact")
        return textbook.solve(model, start, 90)
    import pulp
    from spopt.locate import PMedian

    start = time.perf_counter()
    medians = PMedian.from_cost_matrix(
        problem.legs[0].rates[0][0].cost, problem.supply.offered_t[0, 0, 0], MEDIANS
    )
    medians.problem.solve(pulp.HiGHS(msg=False, timeLimit=1500))
    found = medians.problem.solverModel.getInfo()
    figures = {"cost": found.objective_function_value, "gap": found.mip_gap}
    return {"seconds": time.perf_counter() - start} | figures


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))

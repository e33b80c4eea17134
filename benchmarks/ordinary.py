"""Studies that nothing was tuned for by name, beside the same model given whole to HiGHS."""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import geoplan
from benchmarks import reference_dir
from benchmarks.instances import two_stage_study
from benchmarks.network import run_geoplan
from geoplan.network.search import parameters
from geoplan.study.schema import Study

# Each case's folder, its changed keys, the gap asked for, and the seconds allowed.
HARD: dict[str, tuple[str, dict[str, Any], float, float]] = {
    "gate-fee-intake": ("faults/solver/weak-bound-with-intake", {}, 0.005, 30),
    "sumatra-intake": ("cases/sumatra", {"sites.max_intake_t": 250_000}, 0.005, 60),
    "many-periods": ("faults/solver/time-limit-overrun", {}, 0.01, 120),
}
TWO_STAGE = ["PSC1-C1-50", "PSC1-C2-50", "PSC1-C3-50", "PSC1-C4-50", "PSC1-C4-100"]
SEEDS = [f"seed-{seed}" for seed in range(1, 61)]
CASES = {name: ["geoplan", "plain"] for name in [*SEEDS, *HARD, *TWO_STAGE]}


def study(case: str, scratch: Path) -> Study:
    if case in HARD:
        folder, changes, gap, seconds = HARD[case]
        settings = {"solver.gap": gap, "solver.time_limit_s": seconds}
        return geoplan.load(reference_dir() / folder, changes | settings)
    if case in TWO_STAGE:
        keys = two_stage_study(reference_dir() / "data/benchmarks/two-stage" / f"{case}.txt")
        return geoplan.load(keys, {"solver.time_limit_s": 20})
    draw = reference_dir() / "cases/ordinary/draw.py"
    seed = case.removeprefix("seed-")
    subprocess.run([sys.executable, draw, seed, scratch], check=True, capture_output=True)
    return geoplan.load(scratch, {"solver.time_limit_s": 20})


def measure(case: str, contender: str) -> dict[str, Any]:
    if contender == "plain":
        parameters.SMALL_LINKS = math.inf
    with tempfile.TemporaryDirectory() as scratch:
        return run_geoplan(study(case, Path(scratch)))


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))

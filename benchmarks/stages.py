"""Chains of several stages and single sourcing, beside a plain model of its own in HiGHS."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import geoplan
from benchmarks import plain_model, reference_dir
from benchmarks.instances import single_source_study
from benchmarks.network import run_geoplan

# By its seed, a drawn study is one of these in turn. Each has its gap and its seconds.
DRAWN = {
    "jet": (0.01, 50),
    "grid": (0.01, 50),
    "biomethane": (0.02, 50),
    "jet-rail": (0.01, 50),
    "grid-phases": (0.02, 50),
    "jet-seasons": (0.01, 50),
}
SEEDS = {f"{name}-{seed}": seed for seed in range(24) for name in [list(DRAWN)[seed % len(DRAWN)]]}
SINGLE_SOURCE = {
    **dict.fromkeys(["diaz_p1", "diaz_p18", "diaz_p34"], 20),
    **dict.fromkeys(["holmberg_p1", "holmberg_p25", "holmberg_p56"], 20),
    **dict.fromkeys(["yang_p1", "yang_p6"], 60),
}
CASES = {name: ["geoplan", "plain"] for name in [*SEEDS, *SINGLE_SOURCE]}


def measure(case: str, contender: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        study: Any = Path(scratch) / "study.toml"
        if case in SEEDS:
            gap, seconds = DRAWN[case.rpartition("-")[0]]
            draw = reference_dir() / "cases/ordinary/draw_stages.py"
            command = [sys.executable, "-B", str(draw), str(SEEDS[case]), scratch]
            subprocess.run(command, check=True, capture_output=True)
        else:
            gap, seconds = 0.001, SINGLE_SOURCE[case]
            folder = reference_dir() / "data/benchmarks/single-source"
            study = single_source_study(folder / f"{case}.txt")
        if contender == "geoplan":
            settings = {"solver.gap": gap, "solver.time_limit_s": seconds}
            return run_geoplan(geoplan.load(study, settings))
        found = plain_model.solve(study, gap=gap, time_limit_s=seconds)
        return {"seconds": found.seconds, "cost": found.value, "gap": found.gap}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))

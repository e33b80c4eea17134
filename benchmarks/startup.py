"""What a user waits for at the command line: the median of five runs.

`johor-compare` plans the example and its three scenarios, and runs each design in each of them.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time

from geoplan.study.examples import examples

CASES = {"help": ["geoplan"], "johor-example": ["geoplan"], "johor-compare": ["geoplan"]}


def median_seconds(command: str) -> float:
    seconds = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as out:  # a comparison would resume in a used folder
            study = [] if command == "--help" else [str(examples()["johor"]), "--out", out]
            arguments = [sys.executable, "-m", "geoplan", command, *study]
            start = time.perf_counter()
            subprocess.run(arguments, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def measure(case: str) -> dict[str, float]:
    if case != "johor-compare":
        return {"seconds": median_seconds("--help" if case == "help" else "run")}
    one_run, seconds = median_seconds("run"), median_seconds("compare")
    return {"seconds": seconds, "one_run_seconds": one_run, "times_one_run": seconds / one_run}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))

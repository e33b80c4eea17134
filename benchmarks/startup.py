"""What a user waits for at the command line: the median of five runs."""

import json
import statistics
import subprocess
import sys
import tempfile
import time

from geoplan.study.examples import examples

CASES = {"help": ["geoplan"], "johor-example": ["geoplan"]}


def measure(case: str) -> float:
    seconds = []
    with tempfile.TemporaryDirectory() as out:
        arguments = (
            ["--help"] if case == "help" else ["run", str(examples()["johor"]), "--out", out]
        )
        for _ in range(5):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "geoplan", *arguments], check=True, capture_output=True
            )
            seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


if __name__ == "__main__":
    print(json.dumps({"seconds": measure(sys.argv[1])}))

"""Runs each contender of each case in a process of its own, and prints a Markdown table."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from importlib import import_module

SUITES = [
    "startup", "roads", "rasters", "workbooks", "network", "siting", "ordinary", "stages",
    "scripts", "trigen", "chp", "mix",
]  # fmt: skip


def measure(suite: str, case: str, contender: str) -> str:
    """One row of the table. Every run starts with an empty cache."""
    command = [sys.executable, "-m", f"benchmarks.{suite}", case, contender]
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile("w+") as output:
        environment = os.environ | {"GEOPLAN_CACHE_DIR": cache}
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        lines = output.read().strip().splitlines() or [f"ended with {process.returncode}"]
    if process.returncode:
        return f"| {case} | {contender} | | | not run: {lines[-1]} |"
    figures = json.loads(next(line for line in reversed(lines) if line.startswith("{")))
    seconds = figures.pop("seconds")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    others = ", ".join(f"{key} {_shown(value)}" for key, value in figures.items())
    return f"| {case} | {contender} | {seconds:.2f} | {peak_mb:,.0f} | {others} |"


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.4g}"
    return str(value)


def _runs(pattern: str) -> list[tuple[str, str, str]]:
    return [
        (suite, case, contender)
        for suite in SUITES
        for case, contenders in import_module(f"benchmarks.{suite}").CASES.items()
        for contender in contenders
        if re.search(pattern, f"{suite} {case} {contender}")
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a pattern for 'suite case contender'")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    arguments = parser.parse_args()
    # A child's peak memory starts at its parent's, so this process never loads the suites.
    with ProcessPoolExecutor(1) as loader:
        runs = loader.submit(_runs, arguments.only).result()
    print("| Case | Contender | Seconds | Peak MB | Figures |\n|---|---|---|---|---|", flush=True)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for row in pool.map(lambda run: measure(*run), runs):
            print(row, flush=True)


if __name__ == "__main__":
    main()

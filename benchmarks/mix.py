"""The cost curve of the Iskandar generation mix, over 40 targets.

    python -m benchmarks.mix CASE CONTENDER

prints one line of JSON. `seconds` runs from the study file to the result, imports included.
With a levy of 30% the curve reaches solar and biogas, so that more bands compete.
"""

import argparse
import json
import time
from typing import Any

import geoplan
from geoplan.study.examples import examples

LEVIES = {"curve-40": 0.02, "curve-40-large-fund": 0.30}
CASES = {case: ["geoplan"] for case in LEVIES}


def measure(case: str) -> dict[str, Any]:
    start = time.perf_counter()
    overrides = {"curve.points": 40, "policy.fund_levy": LEVIES[case]}
    result = geoplan.run(geoplan.load(examples()["iskandar-mix"], overrides))
    curve = result.tables["curve"]
    return {
        "seconds": round(time.perf_counter() - start, 3),
        "targets": int((curve.status == "optimal").sum()),
        "gap": float(curve.gap.max()),
        "max_co2_reduction": result.summary["max_co2_reduction"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Time one cost curve.")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("contender", choices=["geoplan"])
    print(json.dumps(measure(parser.parse_args().case)))


if __name__ == "__main__":
    main()

"""CHP design: each fuzzy scenario under both reliability models, and the regret study.

    python -m benchmarks.chp CASE CONTENDER

prints one line of JSON. `seconds` runs from the checked study to its result, without imports. For
a fuzzy scenario that covers the limits, the compromise and the cost–reliability front.
"""

import argparse
import json
import time
from typing import Any

import geoplan
from geoplan.study.examples import examples

FUZZY_KW = {f"fuzzy-{mw}mw": 1000 * mw for mw in (5, 10, 15, 20)}
CASES = {case: ["linear", "pathways"] for case in FUZZY_KW} | {"regret": ["dispatch", "published"]}
PAPERS_TARIFF_SCALES = [0.5, 0.7, 0.9, 1.0, 1.1, 1.3, 1.5]


def measure(case: str, contender: str) -> dict[str, Any]:
    if case in FUZZY_KW:
        keys = {"demands_kw": [FUZZY_KW[case]], "reliability.model": contender}
        study = geoplan.load(examples()["palm-chp-fuzzy"], keys)
    else:
        keys = {"regret.accounting": contender, "regret.tariff_sensitivity": PAPERS_TARIFF_SCALES}
        study = geoplan.load(examples()["palm-chp"], keys)
    start, cpu_start = time.perf_counter(), time.process_time()
    summary = geoplan.run(study).summary
    figures = {
        "seconds": round(time.perf_counter() - start, 3),
        "cpu_seconds": round(time.process_time() - cpu_start, 3),
        "status": summary["status"],
        "gap": summary["gap"],
    }
    if case in FUZZY_KW:
        return figures | {"lambda": summary["scenarios"][0]["lambda"]}
    return figures | {"max_regret": summary["best_listed"]["max_regret"]}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time one CHP study.")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("contender")
    arguments = parser.parse_args()
    if arguments.contender not in CASES[arguments.case]:
        parser.error(f"the contenders of this case are {', '.join(CASES[arguments.case])}")
    print(json.dumps(measure(arguments.case, arguments.contender)))


if __name__ == "__main__":
    main()

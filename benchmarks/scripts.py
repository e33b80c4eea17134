"""What a script costs: building the Pyomo model, and solving it once a script has changed it."""

import json
import sys
import time
from typing import Any

import pyomo.environ as pyo

import geoplan
from benchmarks import siting
from benchmarks.network import run_geoplan
from geoplan import api
from geoplan.core.monitor import Monitor
from geoplan.study.schema import Study


def _large_plants(model: Any) -> None:
    large = [model.build[key] for key in model.build if key[2] == "large"]
    model.few_large = pyo.Constraint(expr=sum(large) <= 15)


def _fibre(model: Any) -> None:
    fibre = sum(tonnes for key, tonnes in model.flow_t.items() if key[2] == "fibre")
    model.little_fibre = pyo.Constraint(expr=fibre <= 300_000)


def _some_links(model: Any) -> None:
    """The first third of the mills may send little to every other site."""
    mills, sites = (list(dict.fromkeys(key[n] for key in model.flow_t)) for n in (0, 1))
    some = set(mills[: len(mills) // 3]), set(sites[::2])
    sent = sum(t for key, t in model.flow_t.items() if key[0] in some[0] and key[1] in some[1])
    model.little_sent = pyo.Constraint(expr=sent <= 200_000)


def _less_supply(model: Any) -> None:
    for row in model.supply_limit.values():
        row.set_value(row.body <= 0.8 * row.ub)


def _charge(model: Any) -> None:
    model.total_cost.expr += 500_000 * sum(model.site_open.values())


def _few_mills(model: Any) -> None:
    """A contract with a mill has a fixed cost."""
    mills = list(dict.fromkeys(key[0] for key in model.flow_t))
    model.sells, model.needs_contract = pyo.Var(mills, domain=pyo.Binary), pyo.ConstraintList()
    for (mill, _), row in list(model.supply_limit.items()):
        model.needs_contract.add(row.body <= row.ub * model.sells[mill])
    model.total_cost.expr += 20_000 * sum(model.sells.values())


def _fewest_sites(model: Any) -> None:
    model.objective.set_value(model.site_count)


SCRIPTS = {
    "none": None,
    "plants": _large_plants,
    "fibre": _fibre,
    "some-links": _some_links,
    "less-supply": _less_supply,
    "charge": _charge,
    "binaries": _few_mills,
    "fewest-sites": _fewest_sites,
}
CASES = {"malaya": [*SCRIPTS, "build"], "sumatra": ["build"]}


def _build(study: Study) -> dict[str, Any]:
    start = time.perf_counter()
    api.read(study, Monitor())
    reading, start = time.perf_counter() - start, time.perf_counter()
    model = geoplan.build(study)
    seconds, variables = (
        time.perf_counter() - start,
        sum(map(len, model.component_objects(pyo.Var))),
    )
    figures = {
        "variables": variables,
        "reading_s": reading,
        "s_a_million": 1e6 * seconds / variables,
    }
    return {"seconds": seconds} | figures


def measure(case: str, contender: str) -> dict[str, Any]:
    study = geoplan.load(siting.study(case), {"solver.gap": 0.005, "solver.time_limit_s": 60})
    if contender == "build":
        return _build(study)
    return run_geoplan(study, customise=SCRIPTS[contender])


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))

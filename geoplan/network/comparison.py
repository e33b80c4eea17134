"""A network's design in a comparison: its plants and depots, and its net cost in another study."""

import re
from collections.abc import Callable, Iterator, Mapping, Sized
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from geoplan.core.designs import (
    ChosenDesign,
    DesignHook,
    Facility,
    NetCost,
    placed_rows,
    proven_gap,
)
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.core.solver import Solver
from geoplan.errors import InfeasibleError, InputError
from geoplan.network.formulation.objective import Goal
from geoplan.network.infeasibility import explain
from geoplan.network.inputs import Inputs, read_inputs
from geoplan.network.inputs.plan_from import PlanReader
from geoplan.network.schema import NetworkStudy
from geoplan.network.search.incumbent import Limits
from geoplan.network.solve import NoPlanError
from geoplan.network.solve.task import Task
from geoplan.study.validation import varied
from gisdata.errors import Problems

# The warnings of `plan_from` on what it could not keep. Those on a new site tell of no change.
_CHANGES_THE_DESIGN = re.compile(r"^plan_from (?!has new sites)|in the earlier plan")


def _describe(result: Result) -> ChosenDesign:
    summary = result.summary
    futures, revenue = summary.get("futures", {}), summary.get("revenue", 0.0)
    by_future = {name: future["cost"] for name, future in futures.items()}
    best = {name: future["best_cost"] for name, future in futures.items()}
    over = _mean_over(futures, summary.get("phases", ()))
    return ChosenDesign(
        facilities=list(_facilities(result)),
        net_cost=NetCost(summary["total_cost"] - revenue, over, by_future),
        mean_over=over,
        gap=proven_gap(summary, max(abs(summary["total_cost"]), revenue)),
        is_given="plan_from" in summary["study"],
        best_by_case=best if summary.get("decision") == "regret" else {},
    )


def _mean_over(futures: Sized, phases: Sized) -> str:
    axes = {"the futures": futures, "the phases": phases}
    return " and ".join(name for name, axis in axes.items() if len(axis) > 1)


def _facilities(result: Result) -> Iterator[Facility]:
    """The plants and depots, and the open sites of a study without plants."""
    plants = placed_rows(result, "plants")
    # Without phases, a column of years is an attribute of the user's own sites.
    is_dated = bool(result.summary["study"].get("phases"))
    for row in plants:
        row.setdefault("site_id", "new")  # for a plant that was added to the layer by hand
        capacity, unit = _capacity(row)
        yield Facility(
            site_id=row["site_id"],
            site_label=row.get("site_label"),
            technology=row.get("technology", "existing"),
            size=row.get("size", ""),
            capacity=capacity,
            capacity_unit=unit,
            years=_years(row.get("built_in"), row.get("closed_in")) if is_dated else "",
            place=row["place"],
        )
    with_plants = {row["site_id"] for row in plants}
    for layer, technology in (("sites", "site"), ("depots", "depot")):
        for row in placed_rows(result, layer):
            if row.get("open") and not (layer == "sites" and row["id"] in with_plants):
                yield Facility(
                    site_id=row["id"],
                    site_label=row.get("label"),
                    technology=technology,
                    years=_years(row.get("opened_in"), None) if is_dated else "",
                    place=row["place"],
                )


def _capacity(plant: Mapping[str, Any]) -> tuple[float | None, str]:
    if "capacity_of" in plant and "capacity_per_year" in plant:
        unit = f"{plant.get('capacity_unit', '')} of {plant['capacity_of']} a year"
        return plant["capacity_per_year"], unit.strip()
    if plant.get("capacity_mw") or "capacity_t" not in plant:
        return plant.get("capacity_mw"), "MW"
    return plant["capacity_t"], "t a year"


def _years(built: float | None, closed: float | None) -> str:
    ends = (("from", built), ("until", closed))
    return " ".join(f"{word} {year:.0f}" for word, year in ends if year is not None)


def _hold(study: NetworkStudy, monitor: Monitor) -> Callable[[Path], NetCost]:
    own, over = read_inputs(study, monitor), _mean_over(study.futures, study.phases)

    def net_cost(folder: Path) -> NetCost:
        keys = {"plan_from": folder, "plan_from_then": None, "alternatives": None}
        held, heard = varied(study, keys), Monitor()
        try:
            inputs = _with_design(held, own, heard)
        except InputError as error:  # the study itself has been read, so the design is at fault
            raise InfeasibleError(" ".join(_told(one.fault) for one in error.problems)) from None
        caveats = [one for one in heard.warnings if _CHANGES_THE_DESIGN.search(one)]
        value, by_future = _operate(held, inputs, Solver(study.solver, monitor))
        return NetCost(value, over, by_future, list(map(_told, caveats)))

    return net_cost


def _with_design(held: NetworkStudy, own: Inputs, monitor: Monitor) -> Inputs:
    """The study's `own` layers and distances serve again, unless either plan has new sites."""
    plan = PlanReader(held, Problems(), monitor)
    plan.open()
    plan.problems.raise_any()
    if not plan.is_whole or plan.points or (own.given and own.given.new_sites.any()):
        return read_inputs(held, monitor)
    kept, given = plan.design(own.problem, own.layers)
    plan.problems.raise_any()
    return replace(own, kept=kept, given=given)


def _told(message: str) -> str:
    """A message about `plan_from`, for a reader who has not set that key."""
    for name in ("the earlier plan", "plan_from"):
        message = message.replace(name, "the design")
    message = message.replace("this study", "this scenario").removesuffix(".")
    return f"{message[0].upper() if message.startswith('the ') else message[0]}{message[1:]}."


def _operate(study: NetworkStudy, inputs: Inputs, solver: Solver) -> tuple[float, dict[str, float]]:
    """Unlike a run, this seeks no plan for each future alone, no front and no alternatives."""
    problem = inputs.problem
    task = Task(problem, Goal(problem.periods.probability))
    with threadpool_limits(1, "blas"):
        state = task.solve(solver, Limits(gap=study.solver.gap), None, kept=inputs.kept)
    if state.best is None:
        is_proven = state.bound == float("inf")
        if solver.stopped and not is_proven:
            solver.give_up()
        failure = NoPlanError(problem, inputs.kept, proven=is_proven, scripted=False)
        raise explain(study, inputs, failure, solver.within(0))  # which takes its least time
    costs = task.plan(state.best).operation.net_cost
    by_future = dict(zip(problem.periods.futures, costs.tolist(), strict=False))
    return float(problem.periods.probability @ costs), by_future


DESIGNS = DesignHook(
    describe=_describe,
    hold=_hold,
    map_layers=("flows", "depot_flows", "connections", "depots", "closed_plants", "plants"),
    meaning=(
        "The net cost is the yearly cost, with the annuity of the capital, less the revenue. "
        "A design is the sites, plants, depots, connections and contracts of a plan, with their "
        "years. When it is run in another scenario, the hauls and the output are chosen anew."
    ),
)

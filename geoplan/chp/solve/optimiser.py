"""The many small solves of one run, and what they prove together."""

import math
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.core.model import Customise
from geoplan.core.result import Status
from geoplan.core.solver import Outcome, Solver

# On models this small, HiGHS's heuristics and restarts cost more time than they save.
_OPTIONS: dict[str, float | str] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_feasibility_tolerance": 1e-7,
    "mip_abs_gap": 1e-9,
}
_EXACT_GAP = 1e-9


class Optimiser:
    """Solves the models of a catalogue. `status` says whether any solve was cut short."""

    def __init__(self, catalogue: Catalogue, solver: Solver, customise: Customise | None) -> None:
        self.catalogue = catalogue
        self.solver = solver
        self.customise = customise
        self.status: Status = "optimal"

    @property
    def cut_short(self) -> bool:
        return self.status != "optimal"

    def maximise(
        self, model: Any, objective: Any, *, exact: bool = False, finish: bool = False
    ) -> Outcome:
        """Solve for one objective. A model may be solved again for another.

        `exact` ignores the study's gap, for figures that later solves are measured against.
        `finish` runs past the time limit, for the short solves that complete a plan.
        """
        again = model.component("aim") is not None
        if again:
            model.aim.set_value(objective)
        else:
            model.aim = pyo.Objective(expr=objective, sense=pyo.maximize)
            if self.customise:
                self.customise(model)
        outcome = self.solver.solve(
            model,
            gap=_EXACT_GAP if exact else None,
            start=again,
            finish=finish,
            watch=lambda *_: False,  # progress is told by the demand, not by the solve
            options=_OPTIONS,
        )
        if outcome.status == "time_limit" or outcome.status == "interrupted":
            self.status = outcome.status
        return outcome

    def progress(self, detail: str) -> None:
        self.solver.monitor.progress(detail)


def just_below(value: float) -> float:
    """A floor that holds an objective at its best, with room for rounding."""
    return value - 1e-9 * max(abs(value), 1.0)


def proven(bound: float, otherwise: float) -> float:
    """A solve's bound, unless it was stopped before it had one."""
    return bound if math.isfinite(bound) else otherwise

"""The many small solves of one run, and what they prove together."""

import math
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.solve.design import Design, Equipment, read_design, read_equipment
from geoplan.core.model import Customise
from geoplan.core.result import Status
from geoplan.core.script import active_objective, refusal
from geoplan.core.scripted_model import ScriptedModel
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

    def __init__(
        self,
        catalogue: Catalogue,
        solver: Solver,
        customise: Customise | None,
        method: str = "profit",
    ) -> None:
        self.catalogue = catalogue
        self.solver = solver
        self.customise = customise
        self.method = method
        self.status: Status = "optimal"
        self._models: dict[int, ScriptedModel] = {}

    @property
    def cut_short(self) -> bool:
        return self.status != "optimal"

    @property
    def changed_rules(self) -> frozenset[str]:
        """The names of those that a script has changed in any model."""
        return frozenset(name for one in self._models.values() for name in one.changed_rules)

    def prepare(self, model: Any, objective: Any) -> ScriptedModel:
        """Give a new model its first objective, and let any script change it."""
        if id(model) not in self._models:
            model.aim = pyo.Objective(expr=objective, sense=pyo.maximize)
            self._models[id(model)] = scripted = ScriptedModel(model, self.customise)
            if scripted.has_script_objective and self.method != "profit":
                raise refusal(
                    f"the script changed the objective of the model '{model.name}', but "
                    f'method = "{self.method}" is defined by objectives of its own',
                    'Use method = "profit", or change only variables and constraints',
                )
        return self._models[id(model)]

    def maximise(
        self, model: Any, objective: Any, *, exact: bool = False, finish: bool = False
    ) -> Outcome:
        """Solve for one objective. A model may be solved again for another.

        `exact` ignores the study's gap, for figures that later solves are measured against.
        `finish` runs past the time limit, for the short solves that complete a plan.
        """
        again, scripted = id(model) in self._models, self.prepare(model, objective)
        aim = active_objective(model)
        aim.set_value(objective)
        aim.sense = pyo.maximize
        return scripted.checked(self.solve(model, exact=exact, start=again, finish=finish))

    def solve(
        self, model: Any, *, exact: bool = False, start: bool = False, finish: bool = False
    ) -> Outcome:
        outcome = self.solver.solve(
            model,
            gap=_EXACT_GAP if exact else None,
            start=start,
            finish=finish,
            watch=lambda *_: False,  # progress is told by the demand, not by the solve
            options=_OPTIONS,
        )
        if outcome.status == "undecided":  # as at a limit on nodes in solver.options
            self.status = "feasible"
        if outcome.status == "time_limit" or outcome.status == "interrupted":
            self.status = outcome.status
        return outcome

    def equipment(self, model: Any) -> Equipment:
        """A unit of no size that costs nothing is left out, unless a script has asked for it."""
        with (scripted := self._models[id(model)]).own_expressions():
            found = read_equipment(self.catalogue, model)
        sizes = dict(found.capacity)
        for name in (one for one in model.units if one not in sizes and model.bought[one].value):
            running = [operation.running[name] for operation in model.operation.values()]
            if not scripted.may_be_zero([model.bought[name], *running]):
                sizes[name] = 0.0
        return replace(found, capacity={name: sizes[name] for name in model.units if name in sizes})

    def read(self, model: Any, demand_kw: float, equipment: Equipment | None = None) -> Design:
        """The solved model's design, with the study's own costs."""
        if equipment is None:
            equipment = self.equipment(model)
        elif self.customise:
            self.equipment(model)  # it also clears the idle units from the script's model
        with (scripted := self._models[id(model)]).own_expressions():
            design = read_design(self.catalogue, model, demand_kw, equipment)
        return replace(design, solution=(model, scripted.values())) if self.customise else design

    def progress(self, detail: str) -> None:
        self.solver.monitor.progress(detail)


def just_below(value: float) -> float:
    """A floor that holds an objective at its best, with room for rounding."""
    return value - 1e-9 * max(abs(value), 1.0)


def proven(bound: float, otherwise: float) -> float:
    """A solve's bound, unless it was stopped before it had one."""
    return bound if math.isfinite(bound) else otherwise

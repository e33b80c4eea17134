"""What a script adds to a run: an objective of its own, and the plan's values in its model."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from geoplan.core.program import unbounded_column
from geoplan.network.formulation.objective import script_goal
from geoplan.network.plan import Decision, Scripted
from geoplan.network.search.incumbent import Incumbent
from geoplan.network.solve.task import Task
from geoplan.network.subprogram import Subprogram

if TYPE_CHECKING:
    from geoplan.network.formulation.script import Script


def with_script_objective(task: Task, script: "Script") -> Task:
    """The task with the script's objective, if it has one. Raises if that has no optimum."""
    from geoplan.core.script import unbounded  # Pyomo is slow to load

    changes = script.changes
    if changes.objective is not None:
        goal = script_goal(task.formulation.model, task.problem, maximises=changes.maximises)
        task = replace(task, goal=goal)
    if changes.objective is not None or changes.rules:
        program = task.program
        endless = np.isinf(program.implied_upper) | np.isinf(program.base.lower)
        part = Subprogram.of(program, endless, program.links(endless))
        if (column := unbounded_column(part.program)) is not None:
            is_link = column >= len(part.columns)
            name = "a flow" if is_link else script.name(task.formulation, part.columns[column])
            raise unbounded(name)
    return task


def with_script(decision: Decision, task: Task, state: Incumbent, script: "Script") -> Decision:
    assert state.best is not None
    point, unit = task.trimmed(state.best.point), task.goal.script_unit
    script.load(task.formulation, point)
    scripted = Scripted(
        model=script.view.root,
        changed_rules=script.changes.rules,
        used=frozenset(script.given.names),
        on_flows=script.given.on_flows,
        objective=unit and unit * float(task.program.base.cost @ point.values) + 0.0,
    )
    return replace(decision, script=scripted)

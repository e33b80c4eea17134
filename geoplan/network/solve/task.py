"""One minimisation: its problem, its goal, and any constraints from outside the study."""

from collections.abc import Callable
from dataclasses import dataclass

from geoplan.core.solver import Solver
from geoplan.network.formulation.objective import Goal
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.problem import Problem


@dataclass(frozen=True)
class Task:
    problem: Problem
    goal: Goal
    given: Restrictions
    solver: Solver
    is_hopeless: Callable[[Problem, Solver], bool] = lambda problem, solver: False
    """A quick proof that a problem has no plan, for when the first tries find none."""

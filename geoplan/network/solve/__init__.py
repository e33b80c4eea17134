"""Solves a study: one design for all its futures, and any front or alternatives.

Each is one or more `Task`s, which `geoplan.network.search` solves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from geoplan.core.model import Customise
from geoplan.core.monitor import Monitor
from geoplan.core.solver import Solver
from geoplan.network.formulation.objective import Goal
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.plan import Decision, Design
from geoplan.network.problem import Problem
from geoplan.network.search import is_small, load_kernels
from geoplan.network.solve.alternatives import find_alternatives
from geoplan.network.solve.front import carbon_front
from geoplan.network.solve.scenarios import NoPlanError, choose, chooses_sites
from geoplan.network.solve.scripted import with_script, with_script_objective
from geoplan.network.solve.task import Task

if TYPE_CHECKING:
    from geoplan.network.formulation.script import Script

__all__ = ["NoPlanError", "Request", "decide", "prepare"]


@dataclass(frozen=True, kw_only=True)
class Request:
    regret: bool = True
    kept: Design | None = None
    customise: Customise | None = None
    is_hopeless: Callable[[Problem, Solver], bool] = lambda problem, solver: False
    is_short: Callable[[Problem], bool] = lambda problem: False
    """Whether sums alone show that there is no plan."""
    front: int = 0
    alternatives: int = 0
    within: float = 0.0


def prepare(problem: Problem, request: Request, monitor: Monitor) -> None:
    """Load the compiled loops before the solver's clock starts. The first run compiles them."""
    task = Task(problem, Goal(problem.periods.probability))
    searches = request.kept is None or request.kept.has_choices or problem.periods.futures
    if searches and not is_small(task.program):
        with monitor.stage("preparing"):
            monitor.progress("the first run compiles the search, which takes some seconds")
            load_kernels()


def decide(problem: Problem, request: Request, solver: Solver) -> Decision:
    """Raises NoPlanError, or gives up through the solver if time runs out before any plan."""
    # The idle threads of BLAS keep spinning, and would take a quarter of the search's time.
    with threadpool_limits(1, "blas"):
        return _decide(problem, request, solver)


def _decide(problem: Problem, request: Request, solver: Solver) -> Decision:
    def check_time() -> None:
        if solver.stopped:
            solver.give_up()

    def scripted(own: Problem, kept: Design | None) -> "Script | None":
        if request.customise is None:
            return None
        from geoplan.network.formulation.script import run_script  # Pyomo is slow to load

        return run_script(own, kept, request.customise, check_time)

    def task_of(own: Problem, script: "Script | None") -> Task:
        task = Task(own, Goal(own.periods.probability), script.given if script else Restrictions())
        # The quick proofs that there is no plan rest on the study's own rules.
        return task if task.given.changes_rules else replace(task, is_hopeless=request.is_hopeless)

    futures = [problem.future(number) for number in range(len(problem.periods.probability))]
    own_tasks = [task_of(own, scripted(own, None)) for own in futures if problem.periods.futures]
    task = task_of(problem, script := scripted(problem, request.kept))
    if request.kept is None and not task.given.changes_rules:
        for own in futures:
            if request.is_short(own):
                raise NoPlanError(own, None, proven=True, scripted=False)
    if script:
        task = with_script_objective(task, script)
    alternatives = request.alternatives if chooses_sites(problem, request.kept) else 0
    share = 0.5 if request.front or alternatives else 1.0
    decision, task, state = choose(
        task, own_tasks, solver, regret=request.regret, kept=request.kept, share=share
    )
    if script:
        decision = with_script(decision, task, state, script)
    if request.front:
        front = carbon_front(task, state, request.kept, request.front, 0.5 if alternatives else 1.0)
        decision = replace(decision, front=front)
    if alternatives:
        plans = find_alternatives(task, state, request.kept, alternatives, request.within)
        decision = replace(decision, alternatives=plans)
    return decision

"""Finds a good solution of a programme, and proves how near the optimum it is.

It reads only the matrix, so it knows no rule of any study. docs/solving.md explains the method.

| Module | Job |
|---|---|
| `incumbent` | The best solution and the best bound |
| `linear` | The best flows for a given design |
| `milp` | HiGHS's own search, for a small programme or for what is left of a large one |
| `paths` | A valid inequality for flows through depots |
| `decomposition`, `rows` | Facilities, their subproblems, and the rows that link them |
| `pricing` | The Lagrangian bound |
| `master`, `columns`, `selection`, `relaxation` | The multipliers, by column generation |
| `cuts`, `branching`, `tree` | Branch and cut |
| `heuristics` | Dives and neighbourhood search |
| `jobs`, `scheduler` | All of that as jobs for two threads |
| `kernels` | The compiled loops |
| `parameters` | Every figure that was tuned |
"""

import math
from collections.abc import Callable

import numpy as np

from geoplan.network.program import NetworkProgram
from geoplan.network.search import parameters
from geoplan.network.search.incumbent import Incumbent
from geoplan.network.search.milp import solve_whole, usable_without


def is_small(program: NetworkProgram) -> bool:
    """Whether HiGHS alone is likely to be quicker than the decomposition."""
    base = program.base
    choices = np.count_nonzero(program.is_design & ~program.is_count & (base.lower < base.upper))
    times = max(
        [times for most, times in parameters.FEW_CHOICES.items() if choices <= most], default=1
    )
    return not choices or program.count_links(base.upper > 0) <= times * parameters.SMALL_LINKS


def load_kernels() -> None:
    """Numba is slow to load, and compiles on the first run. A small programme has no need of it."""
    import geoplan.network.search.kernels  # noqa: F401


def search(state: Incumbent, is_hopeless: Callable[[], bool] = lambda: False) -> None:
    """Work until `state` is done or nothing is left to try.

    If no solution exists, the bound is infinite. `is_hopeless` may prove that, and is asked if the
    first dive finds none.
    """
    program = state.program
    if state.done:
        return
    if not (
        program.base.integer & ~program.is_count & (program.base.lower < program.base.upper)
    ).any():
        state.offer(
            state.complete(
                np.where(program.is_design & ~program.is_count, program.base.lower, np.nan),
                state.solver,
                None,
            )
        )
        if state.best or not state.solver.stopped:
            state.raise_bound(state.value)
        return
    if is_small(program):
        solve_whole(state)
        return
    from geoplan.network.search.scheduler import Scheduler

    scheduler = Scheduler(state, is_hopeless)
    for most_nodes in (
        [math.inf] if scheduler.can_close_the_gap else [parameters.FEW_NODES, math.inf]
    ):
        scheduler.run(most_nodes)
        if state.done:
            return
        # Reduced-cost fixing: what cannot be in a better solution stays shut, and keeps its bound.
        shut = program.is_design & (state.bound_with >= state.cutoff(0.5))
        links = program.count_links(usable_without(program, shut))
        if links <= min(
            parameters.MOST_LINKS, max(parameters.LINKS_A_SECOND * state.seconds_left, 20_000)
        ):
            solve_whole(state, shut, float(state.bound_with[shut].min(initial=math.inf)))
            return

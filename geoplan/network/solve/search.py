"""Chooses how a task is solved: by HiGHS alone, a region at a time, or with the relaxation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.plan import Design
from geoplan.network.problem import Problem
from geoplan.network.solve import regions
from geoplan.network.solve.arcs import count_arcs
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.milp import solve_whole

SMALL_ARCS: float = 1_000
"""HiGHS solves a model of this size sooner than the relaxation would shrink it."""
_FEW_CHOICES = {12: 30, 30: 5}
"""With at most so many things to choose, it is quick on so many times those arcs."""
_FIRST_GAP, _CHOICES_IN_A_TURN = 0.2, 50
_SLOW_START_ARCS, _SAMPLE_SITES = 30_000_000, 60


def _count_choices(problem: Problem) -> int:
    pairs = zip(Design.everything(problem).parts, Design.given(problem).parts, strict=True)
    return sum(int((allowed & ~given)[-1].sum()) for allowed, given in pairs)


def is_small(problem: Problem) -> bool:
    scope, choices = Design.everything(problem), _count_choices(problem)
    times = max([times for most, times in _FEW_CHOICES.items() if choices <= most], default=1)
    return not (choices and scope.sites.any()) or count_arcs(problem, scope) <= times * SMALL_ARCS


def search(state: Incumbent) -> None:
    """Work until `state` is done or nothing is left to try. If no plan exists, the bound is inf."""
    for _ in _steps(state, split=regions.supports(state.task)):
        state.steps += 1


def _steps(state: Incumbent, *, split: bool = False, in_turns: bool = False) -> Iterator[bool]:
    problem = state.problem
    if state.done():
        return
    if not (choices := _count_choices(problem)):
        if state.offer(Design.given(problem)) or not state.solver.stopped:
            state.raise_bound(state.value)
        return
    if is_small(problem) and not (in_turns and choices > _CHOICES_IN_A_TURN):
        if in_turns:  # the other regions may have no plan yet
            gap, state.gap = state.gap, max(state.gap, _FIRST_GAP)
            solve_whole(state, Design.everything(problem))
            state.gap = gap
            yield False
        if not state.done():
            solve_whole(state, Design.everything(problem))
        return
    # Numba is slow to load, and a small study has no need of it.
    from geoplan.network.solve.lagrangian.relaxation import supports
    from geoplan.network.solve.strategy import accelerated_steps

    if split and len(found := regions.find_regions(problem)) > 1:
        yield from regions.solve_regions(state, found, partial(_steps, in_turns=True))
    # Each region may be within the gap and the whole not, where their costs cancel.
    if state.done():
        return
    if not supports(problem):
        solve_whole(state, Design.everything(problem))
        return
    if state.best is None and count_arcs(problem, Design.everything(problem)) > _SLOW_START_ARCS:
        _plan_on_a_sample(state)
    yield from accelerated_steps(state)


def _plan_on_a_sample(state: Incumbent) -> None:
    """A first plan from a few of the sites, where one pass over all the arcs takes seconds."""
    problem, sites = state.problem, state.problem.sites
    if sites.allowed.sum() < 2 * _SAMPLE_SITES:
        return
    kept = sites.forced | sites.existing
    kept[np.flatnonzero(sites.allowed)[:: int(sites.allowed.sum()) // _SAMPLE_SITES]] = True
    sizes = (len(of.ids) for of in (problem.supply, problem.depots, problem.markets))
    at = dict(zip(("supply", "depot", "market"), map(np.arange, sizes), strict=True))
    at["site"] = np.flatnonzero(kept)
    task = replace(state.task, problem=regions.part_of(problem, at), given=Restrictions())
    sample = Incumbent(task, state.gap)
    sample.enough, sample.report = lambda: sample.best is not None, lambda *_: None
    next(_steps(sample), None)
    if sample.best:
        plan = regions.merged(problem, [(at, sample.best)])
        if state.task.given:
            state.offer(plan.design, finish=True)
        else:
            state.adopt(plan)

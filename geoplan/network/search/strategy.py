"""Chooses how to search a programme. Some ways search other programmes that are made from it."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.program import NetworkProgram
from geoplan.network.search import parameters
from geoplan.network.search.components import Component, split
from geoplan.network.search.fixed_charges import (
    strengthened,
    with_tight_tails,
    without_link_choices,
    without_surplus,
)
from geoplan.network.search.incumbent import Candidate, Incumbent, Limits
from geoplan.network.search.linear import best_operation
from geoplan.network.search.milp import solve_whole, usable_without
from geoplan.network.search.transshipment import Tails, without_transshipment, without_trunk_lines
from gisdata.geodesy import Flags, Floats, Ints


def is_small(program: NetworkProgram) -> bool:
    """Whether HiGHS alone is likely to be quicker than the decomposition."""
    choices = np.count_nonzero(program.is_design & program.choices)
    times = max(
        [times for most, times in parameters.FEW_CHOICES.items() if choices <= most], default=1
    )
    links = program.count_links(program.base.upper > 0)
    return not choices or links <= times * parameters.SMALL_LINKS


def load_kernels() -> None:
    """Numba is slow to load, and compiles on the first run. A small programme has no need of it."""
    import geoplan.network.search.kernels  # noqa: F401


def search(
    state: Incumbent, starts: Sequence[Floats] = (), is_hopeless: Callable[[], bool] = lambda: False
) -> None:
    """Work until `state` is done or nothing is left to try. `starts` are designs to begin with.

    If no solution exists, the bound is infinite. `is_hopeless` may prove that, and is asked if the
    first dive finds none.
    """
    program = state.program
    small = is_small(program) or state.solver.settings.name is not None
    relaxed = program
    if program.choices.any() and not state.done and (program.is_link_choice.any() or not small):
        state.program, relaxed = stronger_and_relaxed(program, state.solver)
    if not state.done and not small:
        _branch_and_price(state, relaxed, starts, is_hopeless)
        return
    state.offer(_best_start(state, starts))
    if state.done:
        return
    if program.choices.any():
        solve_whole(state)
        return
    given = np.where(program.is_design & ~program.is_count, program.base.lower, np.nan)
    state.offer(state.complete(given, state.solver, None))
    if state.best or not state.solver.stopped:
        state.raise_bound(state.value)


def stronger_and_relaxed(
    program: NetworkProgram, solver: Solver
) -> tuple[NetworkProgram, NetworkProgram]:
    """The programme as HiGHS solves it best, and a relaxation that suits the decomposition."""
    tails = Tails.of(program, solver)
    if not program.is_link_choice.any():
        return program, without_transshipment(program, tails)
    program = with_tight_tails(program, tails)
    relaxed = without_surplus(without_transshipment(program, tails))
    return strengthened(program, tails), without_link_choices(relaxed)


def _best_start(state: Incumbent, starts: Sequence[Floats]) -> Candidate | None:
    """Once one of them works, the others get a small share of the time."""
    solver, found = state.solver, list[Candidate]()
    seconds = parameters.START_SHARE * solver.seconds_left
    clocks = solver.with_grace(parameters.GRACE_S), solver.within(seconds)
    for design in starts:
        if candidate := state.complete(design, clocks[bool(found)], None):
            found.append(candidate)
    return min(found, key=lambda candidate: candidate.value, default=None)


def _branch_and_price(
    state: Incumbent,
    relaxed: NetworkProgram,
    starts: Sequence[Floats],
    is_hopeless: Callable[[], bool],
) -> None:
    from geoplan.network.search.paths import path_relaxation  # these two load Numba
    from geoplan.network.search.scheduler import Scheduler

    program = state.program
    # The root has work for only one thread.
    with ThreadPoolExecutor(1) as pool:
        start = pool.submit(_best_start, state, starts)
        if of_paths := path_relaxation(program, state.solver):
            _relax_and_fix(state, *of_paths)
        scheduler = None if state.done else Scheduler(state, relaxed, is_hopeless)
    state.offer(start.result())
    if scheduler is None:
        return
    if not state.done and (components := split(program)):
        scheduler.run(1)
        _search_apart(state, components)
    if not state.done and (restricted := without_trunk_lines(program, relaxed)):
        scheduler.run(1)
        _search_restriction(state, restricted)
    # After so many nodes, HiGHS takes over if at most so many links are left.
    stages = [(parameters.FEW_NODES, parameters.MOST_LINKS)] * (not scheduler.can_close_the_gap)
    stages += [(parameters.RELAXED_NODES, parameters.FEW_LINKS)] * (relaxed is not program)
    for most_nodes, most_links in [*stages, (math.inf, parameters.MOST_LINKS)]:
        scheduler.run(most_nodes)
        if state.done:
            return
        # Reduced-cost fixing: what cannot be in a better solution stays shut, and keeps its bound.
        shut = program.is_design & (state.bound_with >= state.cutoff(0.5))
        affordable = max(parameters.LINKS_A_SECOND * state.seconds_left, 20_000)
        links = program.count_links(usable_without(program, shut))
        if links <= min(most_links, affordable):
            solve_whole(state, shut, float(state.bound_with[shut].min(initial=math.inf)))
            return


def _derived(state: Incumbent, program: NetworkProgram, size: float | None) -> Incumbent:
    """The state of a search of another programme. Without a `size`, its gap is of its own value."""

    def complete(values: Floats, solver: Solver, likely: Ints | None) -> Candidate | None:
        if (point := best_operation(program, values, solver, likely)) is None:
            return None
        value = program.base.offset + float(program.base.cost @ point.values)
        return Candidate(point, value, size or abs(value))

    return Incumbent(program, complete, state.solver, state.limits)


def _limits(state: Incumbent, gap: float, share: float) -> Limits:
    """Limits with this gap, and with this share of the time that is left."""
    now, end = time.monotonic(), min(state.solver.deadline, state.limits.patience)
    return replace(state.limits, gap=gap, patience=now + share * (end - now), target=math.inf)


def _relax_and_fix(state: Incumbent, relaxed: NetworkProgram, undecided: Flags) -> None:
    """Take a bound from a relaxation. Then keep its design, but for the `undecided` variables."""
    program, outline = state.program, _derived(state, relaxed, None)
    limits = _limits(state, state.limits.gap / 2, 0.4)
    outline.limits = replace(limits, most_steps=lambda value: parameters.OUTLINE_STEPS)
    search(outline)
    state.raise_bound(outline.bound, outline.bound_with)
    if outline.best is None or state.done:
        return
    kept = program.is_design & program.choices & ~undecided
    restricted = program.with_values(np.where(kept, outline.best.point.values.round(), np.nan))
    limits = replace(outline.limits, explain=False)
    rest = Incumbent(restricted, state.complete, state.solver, limits)
    rest.raise_bound(state.bound)
    search(rest)
    state.offer(rest.best)


def _search_restriction(state: Incumbent, restricted: NetworkProgram) -> None:
    """Take a solution from a restriction whose relaxation is the better guide to designs."""
    if state.best is None or state.done:
        return
    own, timed = _derived(state, restricted, state.size), math.isfinite(state.solver.deadline)
    limits = _limits(state, state.limits.gap / 2, parameters.RESTRICTION_SHARE)
    steps = math.inf if timed else parameters.RESTRICTION_STEPS
    own.limits = replace(limits, explain=False, most_steps=lambda value: steps)
    own.solver = state.solver.within(
        min(state.solver.seconds_left, limits.patience - time.monotonic())
    )

    def report(value: float, gap: float) -> None:
        value = min(value, state.value)
        state.report(value, max(value - state.bound, 0) / state.scale)
        if value - state.bound <= state.limits.gap * state.size:  # that will do for the whole
            own.limits = replace(own.limits, most_steps=lambda value: 0)

    own.report = report
    search(own)
    if own.best:
        design, clock = (
            restricted.design_in(own.best.point.values),
            state.solver.with_grace(parameters.GRACE_S),
        )
        state.offer(state.complete(design, clock, own.best.point.links))


def _search_apart(state: Incumbent, components: list[Component]) -> None:
    """Search each component in turn. What one leaves of the gap and the time goes to the others."""
    if state.best is None or state.done:
        return
    design = state.program.design_in(state.best.point.values)
    weights = np.array([np.count_nonzero(one.program.choices) for one in components])
    sizes = (state.size * weights / weights.sum()).tolist()
    parts = [_derived(state, one.program, sizes[n]) for n, one in enumerate(components)]
    for part, component in zip(parts, components, strict=True):
        part.offer(part.complete(design[component.columns], state.solver, None))
    if not all(part.best for part in parts):
        return

    def report(value: float, gap: float) -> None:
        value = min(sum(part.value for part in parts), state.value)
        bound = sum(part.bound for part in parts)
        state.report(value, max(value - max(bound, state.bound), 0) / state.scale)

    for number, part in enumerate(parts):
        share, allowed = sizes[number] / sum(sizes[number:]), state.limits.gap * state.size
        used = sum(one.value - one.bound for one in parts[:number])
        left = max(0.95 * allowed - used, 0.3 * allowed)
        # Small components close their gaps sooner, so they get a tighter gap and more time.
        gap = left / sum(sizes[number:]) * (1 if part is parts[-1] else 0.7)
        part.limits = _limits(state, gap, min(2 * share, share**0.5))
        part.report = report
        search(part)

    bound, bound_with = sum(part.bound for part in parts), np.full(len(design), -np.inf)
    for part, component in zip(parts, components, strict=True):
        assert part.best is not None
        design[component.columns] = part.program.design_in(part.best.point.values)
        if math.isfinite(bound):
            bound_with[component.columns] = part.bound_with + bound - part.bound
    state.raise_bound(bound, bound_with)
    state.offer(state.complete(design, state.solver.with_grace(parameters.GRACE_S), None))

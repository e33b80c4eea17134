"""Runs the jobs of branch, cut and price on two threads, and gives their results to the incumbent.

With a time limit, each result is taken as soon as it is ready. Without one, results are taken in
the order in which their jobs started, and each job has its own pricer and random numbers. Such a
run gives the same plan each time, on any number of cores.
"""

import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial

import numpy as np

from geoplan.network.program import NetworkProgram
from geoplan.network.search import parameters
from geoplan.network.search.incumbent import Candidate, Incumbent
from geoplan.network.search.jobs import Found, Jobs, Random
from geoplan.network.search.paths import with_paths
from geoplan.network.search.pricing import Pricer
from geoplan.network.search.relaxation import Node
from geoplan.network.search.tree import Tree

_WORK = {"node": 1.0, "dive": 3.0, "neighbourhood": 3.0}
"""The kinds of job, and what one counts for where the clock may not be read."""


class _Shares:
    """Shares the time among the kinds of job, by what each has lately closed of the gap."""

    def __init__(self, *, has_link_choices: bool) -> None:
        self._least = dict.fromkeys(_WORK, parameters.HEURISTIC_SHARE) | {
            "node": parameters.NODE_SHARE
        }
        if has_link_choices:
            self._least["neighbourhood"] = parameters.CHOOSING_SHARE
        self._spent = dict.fromkeys(_WORK, 0.0)
        self._gain, self._cost = dict.fromkeys(_WORK, 0.1), dict.fromkeys(_WORK, 0.1)

    def next(self, kinds: list[str]) -> str:
        kind = min(kinds, key=self._spent.__getitem__)
        for other in _WORK:  # a kind that had nothing to do saves up no time
            self._spent[other] = max(self._spent[other], self._spent[kind])
        rates = {name: self._gain[name] / self._cost[name] for name in _WORK}
        share = self._least[kind] + rates[kind] / (sum(rates.values()) or 1)
        self._spent[kind] += self._cost[kind] / share
        return kind

    def record(self, kind: str, cost: float, gain: float, gap: float) -> None:
        self._cost[kind] += 0.3 * (cost - self._cost[kind])
        if 0 < gap < math.inf:
            self._gain[kind] += 0.3 * (max(gain, 0) / gap - self._gain[kind])


@dataclass(frozen=True, eq=False)
class _Running:
    kind: str
    pricer: Pricer
    result: Future[Node | Found]
    start: float
    bound: float
    """The tree's, when the job started."""


def _best_root(state: Incumbent, relaxed: NetworkProgram, threads: int) -> tuple[Jobs, Node]:
    """The path inequality doubles the work of a node, so it stays only if it raises the root."""

    def solve(program: NetworkProgram) -> tuple[Jobs, Node]:
        jobs = Jobs(state, program, len(relaxed.base.row_lower))
        return jobs, jobs.solve_root()

    if (stronger := with_paths(relaxed, state.solver)) is relaxed:
        return solve(relaxed)
    with ThreadPoolExecutor(threads) as pool:
        (jobs, root), strong = pool.map(solve, (relaxed, stronger))
    state.raise_bound(max(root.bound, strong[1].bound))
    gain = (strong[1].iterate.estimate - root.iterate.estimate) / jobs.size(root)
    return strong if gain > parameters.PATH_GAIN * state.limits.gap else (jobs, root)


class Scheduler:
    def __init__(
        self, state: Incumbent, relaxed: NetworkProgram, is_hopeless: Callable[[], bool]
    ) -> None:
        """The tree works on `relaxed`, which is the state's programme or a relaxation of it."""
        self._is_exact = relaxed is state.program
        self._state, self._is_hopeless = state, is_hopeless
        self._timed = math.isfinite(state.solver.deadline)
        self._threads = min(state.solver.cores, state.limits.threads)
        self._jobs, self._root = _best_root(state, relaxed, self._threads)
        self._tree = Tree(state, self._jobs.layout, self._root, is_exact=self._is_exact)
        self._pricers = [
            self._jobs.pricer.copy() for _ in range(self._threads if self._timed else 3)
        ]
        self._running: list[_Running] = []
        self._shares = _Shares(has_link_choices=bool(state.program.is_link_choice.any()))
        self._numbers = itertools.count()
        self._mixes, self._failures = set[bytes](), 0
        self._outline: Candidate | None = None
        """Where designs have outlines, the best of those. Heuristics try to improve on it."""

    @property
    def can_close_the_gap(self) -> bool:
        """The tree's bounds are rough, and it branches only on the enumerated design variables."""
        program, enumerated = self._jobs.parts.whole, self._jobs.parts.enumerated
        others = program.base.integer & ~program.is_count & ~enumerated[: len(program.is_count)]
        return not others.any() and self._state.limits.gap >= 1e-5

    def run(self, most_nodes: float) -> None:
        """Go on until the search is done, nothing is left to do, or it has solved so many nodes."""
        state, jobs, tree = self._state, self._jobs, self._tree
        jobs.cancelled = False
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                while not state.done:
                    while self._pricers and (kinds := self._kinds(most_nodes)):
                        self._start(pool, self._shares.next(kinds))
                    if not self._running:
                        break
                    self._take(self._next_result())
            finally:
                jobs.cancelled = True
        for found in (one.result.result() for one in self._running):
            # A plan that was being completed as time ran out still counts.
            if isinstance(found, Found) and (state.seconds_left <= 0 or state.solver.stopped):
                state.offer(found.candidate)
        most = parameters.EXPLAINED_ROWS // (len(jobs.parts.subproblems.limit) + 1)
        wanted = (state.limits.explain or not state.done) and math.isfinite(tree.guide.bound)
        frontier = tree.frontier(min(most, parameters.EXPLAINED_NODES)) if wanted else []
        state.raise_bound(state.bound, jobs.bound_with(self._root, frontier))

    def _kinds(self, most_nodes: float) -> list[str]:
        """The kinds of job that could start now."""
        state, tree = self._state, self._tree
        tree.to_dive = [node for node in tree.to_dive if node.bound < state.value]
        running = {one.kind for one in self._running}
        if tree.solved >= most_nodes:  # the last nodes may hold the optimum, so their dives run
            return ["dive"] * bool(tree.to_dive)
        if state.best is None:
            if tree.to_dive and "dive" not in running:
                return ["dive"]
            return ["node"] * (tree.has_work and tree.solved < 100)
        if not (tree.has_work or "node" in running):
            # The best design of a relaxation need not be the best, so others near it are tried.
            promising = not self._is_exact and self._failures < parameters.MOST_FAILURES
            return ["dive"] * bool(tree.to_dive) + ["neighbourhood"] * promising
        return ["node"] * tree.has_work + ["dive"] * bool(tree.to_dive) + ["neighbourhood"]

    def _start(self, pool: ThreadPoolExecutor, kind: str) -> None:
        state, jobs, tree, bound = self._state, self._jobs, self._tree, self._tree.bound
        best = self._outline if self._outline and self._outline.value < state.value else state.best
        work: Callable[[Pricer, Random], Node | Found]
        if kind == "node":
            node = tree.pop()
            cutting = tree.cut_gain > parameters.CUT_WORTHWHILE or tree.solved % 20 == 0
            work, bound = (
                partial(jobs.solve_node, node, state.cutoff(), jobs.size(node), cutting),
                node.bound,
            )
        elif kind == "dive":
            work = partial(jobs.dive, tree.to_dive.pop(0), best, frozenset(self._mixes))
        else:  # neighbourhoods grow while they find nothing
            assert best is not None
            size = 2 + min(self._failures // 6, 6) + next(self._numbers) % 3
            size += parameters.LINKED_NEIGHBOURS * bool(state.program.is_link_choice.any())
            work = partial(jobs.improve, best, tree.guide, size)
        pricer, rng = self._pricers.pop(), np.random.default_rng(next(self._numbers))
        result: Future[Node | Found] = pool.submit(work, pricer, rng)
        self._running.append(_Running(kind, pricer, result, time.monotonic(), bound))

    def _next_result(self) -> _Running:
        job = self._running[0]
        if self._timed:
            ready = wait([one.result for one in self._running], return_when=FIRST_COMPLETED).done
            job = next(one for one in self._running if one.result in ready)
        self._running.remove(job)
        return job

    def _take(self, job: _Running) -> None:
        state, tree, found = self._state, self._tree, job.result.result()
        value, gap = state.value, state.value - state.bound
        self._pricers.append(job.pricer)
        state.count_step()
        if isinstance(found, Node):
            gain = (min(found.bound, value) - job.bound) / (1 + len(tree))
            tree.settle(found)
        else:
            gain = value - state.value if state.offer(found.candidate) else 0.0
            if (
                found.outline
                and found.outline.value < (self._outline or found.outline).value + 1e-9
            ):
                self._outline = found.outline
            if job.kind == "neighbourhood":
                self._failures = self._failures // 2 if gain > 0.01 * gap else self._failures + 1
            first = state.best is None and not self._mixes and not state.solver.stopped
            self._mixes.add(found.mix)
            if first and self._is_hopeless():
                state.raise_bound(math.inf)
        cost = time.monotonic() - job.start if self._timed else _WORK[job.kind]
        self._shares.record(job.kind, cost, gain, gap)
        state.raise_bound(tree.bound)

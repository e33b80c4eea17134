"""Finds a plan, and proves how near the optimum it is.

The relaxation gives a bound and first plans. It also bounds the plans that use each site and
option, and those that cannot beat the best plan by the gap are struck out. HiGHS then searches the
most promising of the rest, and at last all of it. What is struck out keeps its bound, so the
bound that is reported holds for the whole study.
"""

import math
from dataclasses import replace

import numpy as np

from geoplan.network.arcs import all_arcs, count_arcs, near_arcs, near_lines
from geoplan.network.incumbent import Incumbent
from geoplan.network.model import add_goal, build_model, get_design, set_design
from geoplan.network.problem import Design
from geoplan.network.relaxation.echelons import site_echelon
from geoplan.network.relaxation.guide import Guide
from gisdata.geodesy import Flags, Floats

SMALL_ARCS = 1_000
"""HiGHS solves a model of this size sooner than the relaxation would shrink it."""
MOST_ARCS = 1_000_000
"""A larger model would take several GB, and HiGHS would not finish it."""


# With a good plan in hand, HiGHS's own heuristics and deep strong branching cost more than they save.
_PROVING = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
}


def search(state: Incumbent) -> None:
    """Work until `state` is done or nothing is left to try. If no plan exists, the bound is inf."""
    scope = state.futures[0].everything()
    if state.done():
        return
    if state.customise or _size(state, scope) <= SMALL_ARCS or not scope.sites.any():
        # A script's constraints may name any variable, and the relaxation cannot see them.
        _branch(state, scope, whole=True)
        return
    needed, guides = max(future.needed_capacity for future in state.futures), []
    for future in state.futures:
        if (echelon := site_echelon(future, needed, state.done)) is None:
            return
        guides.append(Guide(future, state.futures, echelon))
    _Narrowing(state, guides).run()


def _size(state: Incumbent, scope: Design) -> int:
    return sum(count_arcs(future, scope) for future in state.futures)


class _Narrowing:
    def __init__(self, state: Incumbent, guides: list[Guide]) -> None:
        self.state, self.guides = state, guides
        self.network = state.futures[0]
        self.scope = self.network.everything()
        self.struck_bound = math.inf
        self.dearest = np.array([future.dearest_cost() for future in state.futures])

    def run(self) -> None:
        state, rng = self.state, np.random.default_rng(0)
        for steps, dive_steps in ((30, 3), (120, 8), (450, 8)):
            self._climb(steps)
            self._dive(dive_steps)
        for _ in range(DIVES):
            self._dive(8, rng)
        for breadth in (1, 2, 4, 8, 16, 32):
            self._strike_out()
            kernel = self._kernel(breadth)
            size, whole = _size(state, kernel), _size(state, self.scope)
            if state.done() or size > MOST_ARCS or whole <= min(1.5 * size, MOST_ARCS):
                break
            _branch(state, kernel, whole=False)
        self._strike_out()
        if not state.done() and _size(state, self.scope) <= MOST_ARCS:
            _branch(state, self.scope, whole=True, ceiling=self.struck_bound)

    def _climb(self, steps: int) -> None:
        for _ in range(steps // 10):
            self._strike_out()
            if self.state.done() or all(guide.settled for guide in self.guides):
                return
            for guide in self.guides:
                guide.climb(10, self.state.done)
        self._strike_out()

    def _dive(self, steps: int, rng: np.random.Generator | None = None) -> None:
        for guide in self.guides:
            if not self.state.done():
                self.state.improve(guide.design(steps, self.state.done, rng))

    def _bounds_with(self) -> tuple[Floats, Floats]:
        options, depots = zip(*(guide.bounds_with() for guide in self.guides), strict=True)
        return self.state.goal.of(np.array(options)), self.state.goal.of(np.array(depots))

    def _design(self, options: Flags, depots: Flags) -> Design:
        forced = self.network.sites.forced
        options = options | (forced[:, None] & ~options.any(axis=1, keepdims=True))
        plants = options[:, : len(self.network.options)]
        return Design(options.any(axis=1), plants, depots | self.network.depots.forced)

    def _options(self, design: Design) -> Flags:
        return design.plants if self.network.options else design.sites[:, None]

    def _strike_out(self) -> None:
        state = self.state
        bounds = np.array([guide.bound for guide in self.guides])
        hopeless = (bounds > 2 * self.dearest + 1).any()
        bound = math.inf if hopeless else float(state.goal.of(bounds))
        state.raise_bound(min(bound, self.struck_bound))
        if state.best is None or state.done():
            return
        options, depots = self._bounds_with()
        cutoff = state.cutoff(state.value)
        kept = self.scope & (self._design(options < cutoff, depots < cutoff) | state.best.design)
        struck = (
            options[self._options(self.scope) & ~self._options(kept)],
            depots[self.scope.depots & ~kept.depots],
        )
        self.struck_bound = min(self.struck_bound, *(one.min(initial=math.inf) for one in struck))
        self.scope = kept
        for guide in self.guides:
            guide.narrow(kept)

    def _kernel(self, breadth: int) -> Design:
        """The best plan's places, and `breadth` times as many again of the most promising."""
        options, depots = self._bounds_with()
        wanted = np.max([guide.wanted for guide in self.guides], axis=0)
        wanted_depots = np.max([guide.wanted_depots for guide in self.guides], axis=0)
        kernel = self._design(
            _most_promising(wanted, options, self._options(self.scope), breadth),
            _most_promising(wanted_depots, depots, self.scope.depots, breadth),
        )
        return kernel | self.state.best.design if self.state.best else kernel


DIVES = 3


def _most_promising(wanted: Floats, bound: Floats, allowed: Flags, breadth: int) -> Flags:
    count = math.ceil((1 + breadth) * wanted.sum()) + 4 * breadth
    order = np.lexsort((bound.ravel(), -wanted.round(2).ravel(), ~allowed.ravel()))
    chosen = np.zeros(allowed.size, bool)
    chosen[order[:count]] = True
    return chosen.reshape(allowed.shape) & allowed


def _branch(state: Incumbent, scope: Design, *, whole: bool, ceiling: float = math.inf) -> None:
    """Let HiGHS search a scope. If `whole`, it has every arc and gives a bound, up to `ceiling`."""
    futures, best = state.futures, state.best
    if best:
        scope |= best.design
    typical = best.design if best else _guess(state, scope)
    arcs = [all_arcs(f, scope) if whole else near_arcs(f, scope, typical, 4) for f in futures]
    tied = arcs
    if _size(state, scope) > 3_000:
        tied = [
            replace(near_arcs(f, scope, typical, TIE), lines=near_lines(f, scope, typical, 3))
            for f in futures
        ]
    model, layouts = build_model(futures, scope, arcs, tied)
    add_goal(model, layouts, state.goal)
    if best:
        set_design(model, futures[0], best.design)
    if state.customise:
        state.customise(model)

    def watch(value: float, bound: float) -> bool:
        value = min(value, state.value)
        proven = max(state.bound, min(bound, ceiling)) if whole else state.bound
        state.show(value, proven)
        return value < math.inf and (max(bound, proven) >= state.cutoff(value) or state.done())

    # Presolve would substitute the counts away, and with them the best variables to branch on.
    options = {"presolve": "off"} | (_PROVING if best else {})
    options |= {} if whole else {"mip_max_nodes": 200}
    outcome = state.solver.solve(model, gap=0, start=best is not None, watch=watch, **(options|OPTS))
    if whole:
        state.raise_bound(
            min(math.inf if outcome.status == "infeasible" else outcome.bound, ceiling)
        )
    if outcome.objective is not None:
        design = get_design(model, futures[0])
        state.offer(design) if state.customise else state.improve(design)


TIE = 2
OPTS = {}


def _guess(state: Incumbent, scope: Design) -> Design:
    """A design with about as many places as a plan will have, before any plan is known."""
    network = state.futures[0]

    def some(opened: Flags, needed: float, capacity: Floats) -> Flags:
        count = max(needed / max(float(capacity.max(initial=0)), 1e-9), math.sqrt(opened.sum()) / 2)
        return opened & (opened.cumsum() <= math.ceil(count))

    capacity = network.options.capacity_mw if network.options else network.sites.max_intake_t
    sites = some(scope.sites, network.needed_capacity, capacity)
    depots = some(scope.depots, network.needed_t, network.depots.max_intake_t)
    return Design(sites, scope.plants, depots)

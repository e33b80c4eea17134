"""Finds a plan, and proves how near the optimum it is.

The relaxation gives a bound and first plans. It also bounds the plans that use each site and
option, and those that cannot beat the best plan by the gap are struck out. HiGHS then searches the
most promising of the rest, and at last all of it. What is struck out keeps its bound, so the
bound that is reported holds for the whole study.
"""

import math

import numpy as np

from geoplan.network.arcs import MOST_ARCS, count_arcs
from geoplan.network.incumbent import Incumbent
from geoplan.network.integer import solve_kernel, solve_whole
from geoplan.network.problem import Design
from geoplan.network.relaxation.echelons import site_echelon
from geoplan.network.relaxation.guide import Guide
from geoplan.network.shortage import Shortage
from geoplan.network.tree import branch_on_sites
from gisdata.geodesy import Flags, Floats

SMALL_ARCS = 1_000
"""HiGHS solves a model of this size sooner than the relaxation would shrink it."""


def search(state: Incumbent) -> None:
    """Work until `state` is done or nothing is left to try. If no plan exists, the bound is inf."""
    scope = state.futures[0].everything()
    if state.done():
        return
    if state.customise or count_arcs(state.futures, scope) <= SMALL_ARCS or not scope.sites.any():
        # A script's constraints may name any variable, and the relaxation cannot see them.
        solve_whole(state, scope)
        return
    needed, guides = max(future.needed_capacity for future in state.futures), []
    for future in state.futures:
        if (echelon := site_echelon(future, needed, state.done)) is None:
            return
        guides.append(Guide(future, state.futures, echelon))
    _Narrowing(state, guides).run()


class _Narrowing:
    def __init__(self, state: Incumbent, guides: list[Guide]) -> None:
        self.state, self.guides = state, guides
        self.network = state.futures[0]
        self.scope = self.network.everything()
        self.struck_bound = math.inf
        self.dearest = np.array([future.dearest_cost() for future in state.futures])

    def run(self) -> None:
        state, rng = self.state, np.random.default_rng(0)
        self._climb(30)
        self._dive(3)
        if state.best is None and not state.done():
            # Where no plan exists, the bound would take many steps to show it.
            shortage = Shortage(None, state.solver, most_s=3)
            if any(map(shortage.is_plain, state.futures)):
                state.raise_bound(math.inf)
                return
        for steps in (120, 450):
            self._climb(steps)
            self._dive(8)
        only_sites = not (self.network.options or self.network.depots.ids)
        if state.best and only_sites and len(self.guides) == 1:
            self._strike_out()
            branch_on_sites(state, self.guides[0].sites, self.struck_bound)
        for _ in range(3):
            self._dive(8, rng)
        for breadth in (1, 2, 4, 8, 16, 32):
            self._strike_out()
            kernel = self._kernel(breadth)
            size, whole = count_arcs(state.futures, kernel), count_arcs(state.futures, self.scope)
            if state.done() or size > MOST_ARCS or whole <= min(1.5 * size, MOST_ARCS):
                break
            solve_kernel(state, kernel)
        self._strike_out()
        if not state.done() and count_arcs(state.futures, self.scope) <= MOST_ARCS:
            solve_whole(state, self.scope, self.struck_bound)

    def _climb(self, steps: int) -> None:
        for _ in range(steps // 10):
            self._strike_out()
            if self.state.done() or all(guide.settled for guide in self.guides):
                return
            for guide in self.guides:
                guide.climb(10, self.state.done)
        self._strike_out()

    def _dive(self, steps: int, rng: np.random.Generator | None = None) -> None:
        state = self.state
        for guide in self.guides:
            for spare in self._spare_shares():
                if state.done() or state.improve(guide.design(steps, state.done, rng, spare)):
                    break

    def _spare_shares(self) -> list[float]:
        """Where reach is tight, a design with only just enough capacity seldom works."""
        state = self.state
        if state.best is None:
            return [0, 0.1, 0.5]
        # Spare capacity costs about its share, so it is tried only within the gap.
        gap = (state.value - state.bound) / state.scale(state.value)
        return [0, gap / 3] if gap > 0.02 else [0]

    def _bounds_with(self) -> tuple[Floats, Floats]:
        options, depots = zip(*(guide.bounds_with() for guide in self.guides), strict=True)
        return self.state.goal.of(np.array(options)), self.state.goal.of(np.array(depots))

    def _design(self, options: Flags, depots: Flags) -> Design:
        forced = self.network.sites.forced
        options = options | (forced[:, None] & ~options.any(axis=1, keepdims=True))
        plants = options[:, : len(self.network.options)]
        return Design(np.asarray(options.any(axis=1)), plants, depots | self.network.depots.forced)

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
        self.scope |= state.best.design  # a move may have led to a place already struck out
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


def _most_promising(wanted: Floats, bound: Floats, allowed: Flags, breadth: int) -> Flags:
    count = math.ceil((1 + breadth) * wanted.sum()) + 4 * breadth
    order = np.lexsort((bound.ravel(), -wanted.round(2).ravel(), ~allowed.ravel()))
    chosen = np.zeros(allowed.size, bool)
    chosen[order[:count]] = True
    return chosen.reshape(allowed.shape) & allowed

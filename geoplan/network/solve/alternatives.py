"""Further plans near the best, each sharing as few sites as can be found with those before it."""

import time
from dataclasses import replace

import numpy as np

from geoplan.core.story import count as counted
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.plan import Design, Plan
from geoplan.network.solve.incumbent import ROUNDING, Incumbent, without_idle
from geoplan.network.solve.search import is_small, search
from gisdata.geodesy import Flags

_STEPS_TO_FIND, _STEPS_TO_POLISH, _MOST_PADDED = 60, 24, 20


def find_alternatives(best: Incumbent, count: int, within: float) -> list[Plan]:
    assert best.best is not None
    finder, plans = _Finder(best, within), list[Plan]()
    while len(plans) < count and not best.solver.stopped:
        if (plan := finder.next(best.solver.seconds_left / (count - len(plans)))) is None:
            break
        plans.append(plan)
    if len(plans) < count:
        certain = finder.exhaustive and not best.solver.stopped
        why = "No other exists" if certain else "The search found no other, though more may exist"
        best.solver.monitor.warn(
            f"alternatives.count asks for {count}, and there {'is' if len(plans) == 1 else 'are'} "
            f"{counted(len(plans), 'plan')} with other sites within {within:.2%} of the best. "
            f"{why}."
        )
    return plans


class _Finder:
    def __init__(self, best: Incumbent, within: float) -> None:
        assert best.best is not None
        self.best, self.exhaustive, self._least_shared = best, True, 0
        self.limit = best.value + (within + ROUNDING) * best.scale(best.value)
        self._candidates = ~best.problem.sites.existing
        self._used = self._sites(best.best.design)
        self._given = self._differing(best.task.given, self._used)

    def _sites(self, design: Design) -> Flags:
        return np.asarray(design.sites[-1] & self._candidates)

    def _differing(self, given: Restrictions, sites: Flags) -> Restrictions:
        flipped = np.where(sites, -1.0, 1.0) * self._candidates
        return given.with_site_row(flipped, 1 - int(sites.sum()), np.inf)

    def next(self, seconds: float) -> Plan | None:
        """Bisect on the number of sites shared. More are used each time, so it never falls."""
        end, low, high = time.monotonic() + seconds, self._least_shared, int(self._used.sum())
        found, most = None, low
        while low <= high and not self.best.solver.stopped:
            if plan := self._sharing(most, (end - time.monotonic()) / 2):
                found, high = plan, int((self._sites(plan.design) & self._used).sum()) - 1
            else:
                low = most + 1
            most = (low + high) // 2 if found else high
        if found:
            self._least_shared, sites = min(low, high + 1), self._sites(found.design)
            self._used, self._given = self._used | sites, self._differing(self._given, sites)
        return found

    def _sharing(self, most: int, seconds: float) -> Plan | None:
        """The cheapest plan that can be found with at most so many of the sites used before."""
        for _ in range(_MOST_PADDED):
            state = self._search(most, seconds)
            if state.best is None or state.value > self.limit:
                self.exhaustive &= state.bound > self.limit - ROUNDING * abs(self.limit)
                return None
            sites = self._sites(state.best.design)
            lean = self._sites(without_idle(state.problem, state.best))
            if self.best.task.given or (lean == sites).all():
                return state.best
            # An earlier plan with a site that does nothing is no alternative.
            self._given = self._differing(self._given, sites)
        self.exhaustive = False
        return None

    def _search(self, most: int, seconds: float) -> Incumbent:
        task, sites = self.best.task, self.best.problem.sites
        given, problem = (
            self._given.with_site_row(self._used.astype(float), -np.inf, most),
            task.problem,
        )
        # Sites that are ruled out need not be looked at again.
        allowed = sites.allowed & (self.best.site_bounds <= self.limit) & (most > 0 or ~self._used)
        problem = replace(problem, sites=replace(sites, allowed=allowed | sites.forced))
        state = Incumbent(
            replace(task, problem=problem, given=given), self.best.gap, about="alternative"
        )
        state.patience, small = time.monotonic() + seconds, is_small(problem)
        state.enough = lambda: (
            state.bound > self.limit
            or (
                not small
                and state.steps
                >= (_STEPS_TO_POLISH if state.value <= self.limit else _STEPS_TO_FIND)
            )
        )
        if small:
            state.gap = min(state.gap, 1e-6)
        search(state)
        return state

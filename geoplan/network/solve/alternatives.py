"""Further plans near the best, each sharing as few sites as can be found with those before it."""

import time
from dataclasses import replace

import numpy as np

from geoplan.core.story import count as counted
from geoplan.network.formulation.restrictions import Restrictions
from geoplan.network.plan import Design, Plan
from geoplan.network.search import is_small, parameters
from geoplan.network.search.incumbent import ROUNDING, Incumbent, Limits
from geoplan.network.solve.operation import without_idle
from geoplan.network.solve.scenarios import site_bounds
from geoplan.network.solve.task import Task
from gisdata.geodesy import Flags

_STEPS_TO_FIND, _STEPS_TO_POLISH, _MOST_PADDED = 12, 1, 40
_EVER_OPEN = ("site_open", ())


def find_alternatives(
    task: Task, best: Incumbent, kept: Design | None, count: int, within: float
) -> list[Plan]:
    """Each plan has what is certain of the design that is `kept`."""
    assert best.best is not None
    finder, plans = _Finder(task, best, kept, within), list[Plan]()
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
    def __init__(self, task: Task, best: Incumbent, kept: Design | None, within: float) -> None:
        assert best.best is not None
        self.task, self.best, self.exhaustive, self._least_shared = task, best, True, 0
        self.limit = best.value + (within + ROUNDING) * best.scale
        self._kept = kept
        self._certain = kept.certain.sites[-1] if kept else np.zeros_like(task.problem.sites.forced)
        self._candidates = ~task.problem.sites.existing & ~self._certain
        self._used = self._sites(task.design(best.best))
        self._given = self._differing(task.given, self._used)

    def _sites(self, design: Design) -> Flags:
        return np.asarray(design.sites[-1] & self._candidates)

    def _differing(self, given: Restrictions, sites: Flags) -> Restrictions:
        flipped = np.where(sites, -1.0, 1.0) * self._candidates
        return given.with_row({_EVER_OPEN: flipped}, 1 - int(sites.sum()), np.inf)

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
        for tries in range(1, _MOST_PADDED + 1):
            task, state = self._search(most, seconds)
            if state.best is None or state.value > self.limit:
                self.exhaustive &= state.bound > self.limit - ROUNDING * abs(self.limit)
                return None
            clock = self.best.solver.with_grace(parameters.GRACE_S / 2)
            plan = task.plan(
                task.finished(state.best, clock) if task.goal.script_unit else state.best
            )
            sites = self._sites(plan.design)
            lean = without_idle(task.problem, plan.design, plan.operation.amounts)
            if self.task.given or (self._sites(lean) == sites).all():
                return plan
            # An earlier plan with a site that does nothing is no alternative. Other plants on the
            # same sites may all run, so only this design is ruled out, unless that takes too long.
            if is_small(task.program) and tries <= _MOST_PADDED // 2:
                self._given = _without_design(self._given, task, plan.design)
            else:
                self._given, self.exhaustive = self._differing(self._given, sites), False
        return None

    def _search(self, most: int, seconds: float) -> tuple[Task, Incumbent]:
        problem, sites = self.task.problem, self.task.problem.sites
        given = self._given.with_row({_EVER_OPEN: self._used.astype(float)}, -np.inf, most)
        # Sites that are ruled out need not be looked at again.
        allowed = sites.allowed & (site_bounds(self.task, self.best) <= self.limit)
        allowed = (allowed & (most > 0 or ~self._used)) | sites.forced | self._certain
        task = replace(
            self.task, problem=replace(problem, sites=replace(sites, allowed=allowed)), given=given
        )
        gap = self.best.limits.gap
        limits = Limits(
            gap=min(gap, 1e-6) if is_small(task.program) else gap,
            patience=time.monotonic() + seconds,
            target=self.limit + ROUNDING * abs(self.limit),
            most_steps=lambda value: _STEPS_TO_POLISH if value <= self.limit else _STEPS_TO_FIND,
        )
        return task, task.solve(self.best.solver, limits, "alternative", kept=self._kept)


def _without_design(given: Restrictions, task: Task, design: Design) -> Restrictions:
    """A no-good cut: at least one choice must differ from this design's."""
    problem, when = task.problem, ("phase",) * bool(task.problem.periods.phases)
    new = ~problem.sites.existing, ~problem.plants.existing, ~problem.depots.existing
    parts = zip(("site_open", "build", "depot_open"), design.parts[:3], new, strict=True)
    weights = {(name, when): np.where(flags, -1.0, 1.0) * own for name, flags, own in parts}
    return given.with_row(weights, 1 - sum(int((w < 0).sum()) for w in weights.values()), np.inf)

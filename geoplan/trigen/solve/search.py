"""The search: a genetic algorithm, SLSQP from its best designs, and a survey of the land.

Rings make the NPV a staircase over the map, whose highest step may be narrow. So the best design
is also tried at every candidate place and ever closer around the best of them, and SLSQP finishes
again from there. Every design is scored by the true objective before it is kept.
"""

import math
import time
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from geoplan.core.monitor import Monitor
from geoplan.errors import TimeLimitError
from geoplan.trigen.solve.genetic import evolve
from geoplan.trigen.solve.objective import INFEASIBLE, Locations, Objective, Scored
from geoplan.trigen.solve.sqp import local_optimum
from gisdata.geodesy import Floats

Ending = Literal["feasible", "time_limit", "interrupted"]

_STARTS, _OTHER_SIZES = 3, 4
_SHORTLIST, _ZOOMED = 80, 16
_TRIALS, _ROUNDS = 6, 60
_ZOOMS, _ZOOM_PLACES = 7, 40
# Shares of SLSQP's move at which the true objective is taken.
_ALONG = np.array([0, 0.25, 0.5, 0.75, 0.9, 1])


@dataclass(frozen=True)
class Found:
    ending: Ending
    genetic: Scored
    """The best design of the genetic algorithm."""
    finalists: Scored
    surface: Scored
    """The best design in each cell."""


class Searcher:
    def __init__(self, objective: Objective, monitor: Monitor) -> None:
        self.objective, self.monitor = objective, monitor
        self.settings = objective.case.study.search
        self.random = np.random.default_rng(self.settings.seed)
        self.deadline = time.monotonic() + (self.settings.time_limit_s or math.inf)
        self.ending: Ending = "feasible"
        self.is_free = not objective.case.study.design.is_placed

    def should_continue(self, so_far: Scored) -> bool:
        if (best := so_far.scores.max()) > INFEASIBLE:
            self.monitor.searching(best, math.inf, "best net present value")
        if self.monitor.interrupted:
            self.ending = "interrupted"
        elif time.monotonic() >= self.deadline:
            self.ending = "time_limit"
        return self.ending == "feasible"

    def run(self, candidates: Locations, cells: Locations, fallback: Scored) -> Found:
        """`fallback` is a feasible design, for when those are too rare for chance to meet one."""
        population = evolve(self.objective, candidates, self.settings, self.should_continue)
        if population.scores.max() <= INFEASIBLE:
            if self.ending == "interrupted":
                raise KeyboardInterrupt
            if self.ending == "time_limit":
                raise TimeLimitError(
                    f"Time ran out after {self.settings.time_limit_s:g} s, before any plan was "
                    "found. Raise search.time_limit_s."
                )
            population = fallback
        pool = self._run_sqp(population.best(_STARTS))
        surface = self._local_search(cells, np.tile(pool.best(1).genes, (len(cells), 1)))
        if self.is_free and self.should_continue(pool):
            pool += self._screen_places(candidates, pool.best(1), surface)
            pool = self._run_sqp(self._refine_places(pool.best(_ZOOMED), candidates).best(_STARTS))
        return Found(self.ending, population.best(1), pool.best(_STARTS), surface)

    def _run_sqp(self, starts: Scored) -> Scored:
        """The starts, and where SLSQP takes them."""
        objective = self.objective
        starts = starts[np.flatnonzero(starts.scores > INFEASIBLE)]
        if not self.should_continue(starts):
            return starts
        locations = objective.locations(starts.places)
        rows = list(enumerate(starts.genes))
        runs = [(row, genes, False) for row, genes in rows]
        runs += [(row, genes, True) for row, genes in rows if self.is_free]
        runs += [(0, genes, False) for genes in self._other_sizes(locations, starts.genes[0])]
        ways, ends = [], []
        for row, genes, moves in runs:
            place, end = local_optimum(objective, locations[np.array([row])], genes, moves=moves)
            start = starts.places[row]
            way = start[None]
            if moves:
                way = objective.land.project(start + _ALONG[:, None] * (place - start))
            ways.append(way)
            ends.extend([end] * len(way))
            if not self.should_continue(starts):
                break
        return starts + objective.score(objective.locations(np.vstack(ways)), np.array(ends))

    def _other_sizes(self, locations: Locations, genes: Floats) -> Floats:
        """The first location's design with the best few other sizes of CHP unit.

        Each of those may be a peak of its own, with a valley between that SLSQP would not cross.
        """
        shares = self.objective.trial_shares
        if self.objective.case.study.design_chp_kw is not None:
            return np.empty((0, len(genes)))
        resized = np.column_stack([shares, np.tile(genes[1:], (len(shares), 1))])
        scored = self.objective.score(locations[np.zeros(len(shares), dtype=np.intp)], resized)
        best = np.argsort(-scored.scores, kind="stable")[:_OTHER_SIZES]
        return scored.genes[best[scored.scores[best] > INFEASIBLE]]

    def _screen_places(self, candidates: Locations, best: Scored, surface: Scored) -> Scored:
        """The most promising places, each with its design tuned."""
        score = self.objective.score
        own = score(candidates, np.tile(best.genes, (len(candidates), 1)))
        local = score(candidates, surface.genes[KDTree(surface.places).query(own.places)[1]])
        shortlist = (own + local + surface).best(_SHORTLIST)
        return self._local_search(self.objective.locations(shortlist.places), shortlist.genes)

    def _refine_places(self, pool: Scored, candidates: Locations) -> Scored:
        """Try each design at random places in a shrinking square around its own."""
        objective = self.objective
        reach_km = 2 * math.sqrt(objective.land.box.area / len(candidates))
        for _ in range(_ZOOMS):
            if not self.should_continue(pool):
                break
            offsets = self.random.uniform(-reach_km, reach_km, (len(pool.scores), _ZOOM_PLACES, 2))
            places = objective.land.project((pool.places[:, None] + offsets).reshape(-1, 2))
            genes = np.repeat(pool.genes, _ZOOM_PLACES, axis=0)
            pool = _fittest(pool, objective.score(objective.locations(places), genes))
            reach_km /= 2.5
        return pool

    def _local_search(self, locations: Locations, genes: Floats) -> Scored:
        """Improve the design at every place at once: each round keeps the best of a few mutants."""
        pool = self.objective.score(locations, genes)
        repeated = locations[np.repeat(np.arange(len(locations)), _TRIALS)]
        for _ in range(_ROUNDS):
            if not self.should_continue(pool):
                break
            pool = _fittest(pool, self.objective.score(repeated, self._mutants(pool.genes)))
        return pool

    def _mutants(self, genes: Floats) -> Floats:
        random, mutants = self.random, np.repeat(genes, _TRIALS, axis=0)
        size, length = mutants.shape
        luck, scale = random.random(len(mutants)), 10 ** random.uniform(-3.5, -0.3, (size, 1))
        steps = scale * random.normal(size=(size, length)) * (random.random((size, length)) < 0.5)
        steps[luck > 0.25, 0] = 0  # most keep their CHP unit, which is often best on a kink
        mutants += steps
        mutants[luck < 0.1, 0] = random.choice(self.objective.trial_shares, (luck < 0.1).sum())
        borrows = luck > 0.85  # another place's design is often a good one
        mutants[borrows] = random.choice(genes, borrows.sum())
        return np.clip(mutants, 0, 1)


def _fittest(pool: Scored, trials: Scored) -> Scored:
    """For each design, the best of itself and its own run of trials."""
    size = len(pool.scores)
    scores = trials.scores.reshape(size, -1)
    winner = np.arange(size) * scores.shape[1] + scores.argmax(axis=1)
    is_better = trials.scores[winner] > pool.scores
    return (pool + trials)[np.where(is_better, size + winner, np.arange(size))]

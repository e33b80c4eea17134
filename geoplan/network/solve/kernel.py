"""The linear relaxation of a kernel of places in HiGHS, with cuts added and a dive to round it.

Its value proves nothing, since the kernel is only a part of the problem.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from geoplan.core.program import load
from geoplan.core.solver import Options, Solver
from geoplan.network.formulation import Formulation
from geoplan.network.formulation.cutsets import CutSets
from geoplan.network.formulation.duals import Duals
from geoplan.network.formulation.objective import Goal, to_program
from geoplan.network.plan import Design
from geoplan.network.solve.separation import separate
from gisdata.geodesy import Floats, Ints

_OPTIONS: Options = {
    "solver": "simplex",
    # Devex pricing needs no weights to be worked out again after rows are added.
    "simplex_dual_edge_weight_strategy": 1,
    # Rounding in the cuts' long rows would force cold starts. No bound or plan rests on this.
    "primal_feasibility_tolerance": 1e-5,
}
_IDLE_ROUNDS, _WHOLE = 2, 1e-4


class Kernel:
    """`value`, `values` and the duals are of the last solve that succeeded."""

    def __init__(
        self, formulation: Formulation, weights: Floats, offset: float, solver: Solver
    ) -> None:
        """It minimises the `offset` plus the futures' net costs at these weights."""
        self.formulation, self._weights, self._solver = formulation, weights, solver
        program = to_program(formulation.model, formulation.problem, Goal(weights))
        self._highs = load(replace(program, integer=np.zeros_like(program.integer), offset=offset))
        self.cuts, self._idle = CutSets.none(formulation.problem), np.zeros(0, np.intp)
        self.value, self.values, self._duals = np.inf, np.zeros(0), np.zeros(0)

    def solve(self) -> bool:
        found = self._solver.run(self._highs, options=_OPTIONS)
        if found.values is None or found.duals is None:
            return False
        self.value, self.values, self._duals = found.objective, found.values, found.duals
        return True

    @property
    def duals(self) -> Duals:
        return Duals(self.formulation, self._duals, self._weights)

    @property
    def cut_duals(self) -> Floats:
        """In the money of each cut's future and phase."""
        weight = np.outer(self._weights, self.formulation.problem.periods.phase_weight).ravel()
        return np.maximum(self._duals[self.formulation.model.rows :], 0) / weight[self.cuts.period]

    def add(self, new: CutSets) -> bool:
        """Solve with these cuts, and without those that have long been slack."""
        highs, first = self._highs, self.formulation.model.rows
        slack = np.array(highs.getSolution().row_value)[first:] > self.cuts.least + 1e-6
        idle = (self._idle + 1) * slack
        kept = idle < _IDLE_ROUNDS
        highs.deleteRows(int((~kept).sum()), (first + np.flatnonzero(~kept)).astype(np.int32))
        self.cuts = self.cuts.only(kept) + new
        self._idle = np.append(idle[kept], np.zeros(len(new), np.intp))
        rows = new.rows(self.formulation, len(self.values))
        entries = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32), rows.data
        highs.addRows(len(new), new.least, np.full(len(new), np.inf), rows.nnz, *entries)
        return self.solve()

    def cut(self, rng: np.random.Generator) -> bool:
        """A round of cuts. False if it leaves no solution."""
        new = separate(self.formulation, self.values, rng)
        return not len(new) or self.add(new)

    def dive(self, rng: np.random.Generator, ceiling: float) -> Design | None:
        """Round to a whole design, cutting again as it goes. It gives up above the `ceiling`."""
        choices, plants = self.formulation.choices, self.formulation.problem.plants
        mw = plants.capacity_mw / plants.capacity_mw.max()
        # How many of each size comes first: local search can hardly change it afterwards.
        counts, size = choices.plant_count, np.zeros(len(plants.options) + 1)
        size[plants.option] = mw
        for column in counts.column[np.argsort(-size[counts["option"]], kind="stable"), None]:
            count = self.values[column]
            near, far = sorted([np.floor(count), np.ceil(count)], key=lambda n: abs(n - count)[0])
            if not (self._hold(column, near, near) or self._hold(column, far, far)):
                return None
        columns = np.append(choices.plants.column, choices.depots.column)
        # Large plants have a head start, which leaves the small ones to fill up with.
        head_start = np.append(mw[choices.plants["plant"]] / 2, np.zeros(len(choices.depots)))
        while self.cut(rng) and self.value <= ceiling:
            built = self.values[columns]
            if not (loose := np.flatnonzero((built > _WHOLE) & (built < 1 - _WHOLE))).size:
                return self.formulation.design_in(self.values)
            best = loose[np.argsort(-(built + head_start)[loose], kind="stable")]
            fixed = columns[best[: max(1, len(loose) // 10)]]
            if not self._hold(fixed, 1, 1):
                self._hold(fixed, 0, 1)
                if not (self._hold(fixed[:1], 1, 1) or self._hold(fixed[:1], 0, 0)):
                    break
        return None

    def _hold(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> bool:
        limits = (np.full(len(columns), limit, float) for limit in (lower, upper))
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *limits)
        return self.solve()

"""Price and cut: a kernel's linear relaxation finds cuts, and the Lagrangian prices all the rest.

The kernel's duals become the Lagrangian's multipliers. That proves a bound on the whole problem,
and shows which plants and lines the next kernel should have.
"""

import math

import numpy as np

from geoplan.network.formulation.cuts import supports as supports_cuts
from geoplan.network.formulation.cuts import useful_rates
from geoplan.network.formulation.plant_ties import add_plant_ties
from geoplan.network.plan import Design, Values
from geoplan.network.problem import POWER, Problem
from geoplan.network.solve.arcs import before
from geoplan.network.solve.fixed_design import amounts_in
from geoplan.network.solve.incumbent import Incumbent
from geoplan.network.solve.kernel import Kernel
from geoplan.network.solve.lagrangian.relaxation import Relaxation
from geoplan.network.solve.milp import near_model
from gisdata.geodesy import Flags

_CUT_ROUNDS, _KEPT_FOR = 4, 3
"""The rounds of cuts in one kernel, and the kernels for which a plant or line stays unused."""
_NEARLY = 0.003
"""A plant joins the kernel if it would pay but for this share of its cost."""
_MOST_ROWS, _MOST_MARKETS, _MOST_LINES = 60_000, 2_000, 3_000_000


def supports(problem: Problem) -> bool:
    """The Lagrangian has no multiplier for a season's duals, nor for those of required depots."""
    demand = problem.least[..., problem.markets.product == POWER]
    return bool(
        supports_cuts(problem)
        and problem.plants.capacity_mw[~problem.plants.existing].any()
        and demand.any()
        and len(problem.markets.ids) <= _MOST_MARKETS
        and problem.markets.cost.size * problem.periods.weight.size <= _MOST_LINES
        and not (problem.periods.seasons or problem.treatment.required)
    )


class CuttingPlanes:
    def __init__(self, state: Incumbent, relaxation: Relaxation, first: Flags) -> None:
        """`first` are the plants of the first kernel."""
        self._state, self._relaxation, self._problem = state, relaxation, state.problem
        self._rng = np.random.default_rng(0)
        self._plant_life = np.where(first, _KEPT_FOR - 1, 0)
        self._line_life = np.zeros(state.problem.markets.cost.shape, np.int8)
        self._flows: list[dict[str, Values]] = []
        self._kernel: Kernel | None = None
        self.value = -math.inf
        """Of the last kernel, which the bound can hope to come near."""

    def tighten(self) -> float | None:
        """Solve the next kernel. Gives how far pricing and cuts moved its value."""
        state, earlier, self._kernel = self._state, self.value, None
        kernel = self._next_kernel()
        # From a cold start, the cuts' long rows would make every pivot slow.
        if not (kernel and kernel.solve() and kernel.add(state.cuts)):
            return None
        priced = kernel.value
        if not all(kernel.cut(self._rng) for _ in range(_CUT_ROUNDS)):
            return None
        self._kernel, self.value, state.cuts = kernel, kernel.value, kernel.cuts
        self._relaxation.take_duals(kernel.duals, kernel.cuts, kernel.cut_duals)
        self._renew(kernel)
        return abs(earlier - priced) + kernel.value - priced

    def dive(self) -> Design | None:
        """A design from the last kernel, unless it turns out far worse than the best."""
        kernel, self._kernel, state = self._kernel, None, self._state
        return kernel.dive(self._rng, 3 * state.value - 2 * state.bound) if kernel else None

    def _next_kernel(self) -> Kernel | None:
        state, relaxation, problem = self._state, self._relaxation, self._problem
        assert state.best is not None
        cheap = self._cheap_lines()
        self._line_life[cheap] = np.maximum(self._line_life[cheap], _KEPT_FOR - 1)
        state.lines, state.premium = self._line_life > 0, relaxation.premium
        design = state.best.design
        plants = np.broadcast_to(self._plant_life > 0, design.plants.shape)
        scope = relaxation.scope(plants, relaxation.wanted[1] > 0.05) | design
        flows = [state.best.operation.amounts, *self._flows]
        formulation = near_model(state, scope, flows, depth=1.6)
        add_plant_ties(formulation, useful_rates(problem, restricted=state.task.given.on_flows))
        if formulation.model.rows > _MOST_ROWS:
            return None
        weights, best_costs = relaxation.main.dual.weights, state.task.goal.best_costs
        offset = 0.0 if best_costs is None else -float(weights @ best_costs)
        return Kernel(formulation, np.maximum(weights, 1e-6), offset, state.solver)

    def _cheap_lines(self) -> Flags:  # site, market
        """Each site's 4 to 20 best lines at the multipliers, for twice the largest plant."""
        problem, main = self._problem, self._relaxation.main
        sub, credit = main.dual.sub, main.dual.cuts.line
        site, market = sub.line_sites, sub.lines.item
        group = site * len(problem.products) + problem.markets.product[market]
        mwh = 2 * problem.plants.capacity_mw.max() * problem.hours
        cheap = np.zeros(problem.markets.cost.shape, bool)
        for period, price in enumerate(main.dual.split(main.multipliers)["outlet"]):
            cost = sub.lines.cost[0] - price[market] + (credit[period] if len(credit) else 0)
            near = before(group, cost, sub.outlets.least[period, market].clip(mwh / 20, mwh / 4))
            cheap[site[near < mwh], market[near < mwh]] = True
        return cheap

    def _renew(self, kernel: Kernel) -> None:
        """Keep what the kernel uses, and let in the plants that would pay at its duals."""
        problem, plants = self._problem, self._problem.plants
        built, flows = (
            kernel.formulation.choices.plants,
            amounts_in(kernel.formulation, kernel.values),
        )
        life, lines = self._plant_life, flows["delivered"].at
        self._flows, self._line_life = [flows], np.maximum(self._line_life - 1, 0)
        self._line_life[lines["site"], lines["market"]] = _KEPT_FOR + 1

        wanted = np.zeros(self._relaxation.main.wanted.shape)
        wanted[built["phase"], built["plant"]] = kernel.values[built.column]
        self._relaxation.main.wanted = (self._relaxation.main.wanted + wanted) / 2
        cover = kernel.duals.rows_of("plants_cover_demand")
        by_phase = self._relaxation.main.best.alone - np.outer(cover, plants.capacity_mw)
        reduced = by_phase[::-1].cumsum(axis=0).min(axis=0)  # a plant stays once it is built
        inside = np.isin(np.arange(len(plants)), built["plant"])
        waiting = np.flatnonzero(~inside & (reduced < _NEARLY * plants.fixed_cost))
        # Where a kernel has too few plants, hundreds would pay. The best near each market go first.
        home = problem.markets.cost.argmin(axis=1)[plants.site[waiting]]
        order = np.lexsort((reduced[waiting], before(home, reduced[waiting])))
        life -= 1
        life[waiting[order[: math.ceil(wanted[-1].sum()) + 5]]] = _KEPT_FOR - 1
        life[inside & (reduced < 0)] = _KEPT_FOR - 1
        life[wanted[-1] > 1e-4] = _KEPT_FOR

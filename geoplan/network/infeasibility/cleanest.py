"""The least emissions of a large study, by the usual search with carbon as the only cost."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoplan.core.solver import Solver
from geoplan.network.formulation.objective import Goal
from geoplan.network.formulation.rules import rules_beyond
from geoplan.network.infeasibility.reduction import KNOWN_RULES
from geoplan.network.infeasibility.shortage import UndecidedError
from geoplan.network.plan import Design
from geoplan.network.problem import Carbon, Leg, Problem, Rates
from geoplan.network.search.incumbent import Limits
from geoplan.network.solve.task import Task
from gisdata.geodesy import Floats

LARGE_ARCS = 20_000
# It puts the costs of a tonne in their usual range.
_PRICE = 1_000.0
_GAP, _UNCAPPED_WEIGHT = 1e-3, 1e-7


@dataclass(frozen=True)
class Cleanest:
    """Of the years that share one cap."""

    cap_t: float
    bound_t: float
    """No plan keeps a lower cap."""
    best_t: float
    """The lowest cap that a known plan keeps; infinite if none is known."""

    @property
    def proven(self) -> bool:
        return self.bound_t > self.cap_t + 1e-4 * abs(self.cap_t) + 0.1


def is_large(problem: Problem) -> bool:
    program = Task(problem, Goal(problem.periods.probability)).program
    return program.count_links(program.is_total) > LARGE_ARCS


def search_cleanest(
    problem: Problem, kept: Design | None, solver: Solver, *, until_proven: bool = False
) -> Cleanest:
    """The first cap, from the lowest, that is proven out of reach; or else the farthest missed."""
    if rules_beyond(problem, KNOWN_RULES):
        raise UndecidedError  # it may have costs of its own
    caps, found = np.unique(problem.carbon.max_t[np.isfinite(problem.carbon.max_t)]), []
    for number, cap_t in enumerate(caps.tolist()):
        clock = solver.within(solver.seconds_left / min(len(caps) - number, 1.5))
        found.append(_under(problem, kept, cap_t, clock, until_proven))
        if found[-1].proven:
            return found[-1]
    return max(found, key=lambda one: np.nan_to_num(one.best_t - one.cap_t, posinf=-np.inf))


def _under(
    problem: Problem, kept: Design | None, cap_t: float, solver: Solver, until_proven: bool
) -> Cleanest:
    capped = problem.carbon.max_t == cap_t
    weight = np.where(capped, 1, _UNCAPPED_WEIGHT)
    periods = replace(problem.periods, phase_weight=weight / weight.sum())
    price = np.full(periods.weight.shape, _PRICE)
    carbon = Carbon(max_t=np.full(len(capped), np.inf), price_per_t=price)
    problem = replace(_without_money(problem), periods=periods, carbon=carbon)
    task = Task(problem, Goal(periods.probability))
    enough = _PRICE * (cap_t + 2e-4 * abs(cap_t) + 0.2) if until_proven else np.inf
    # Where the mean is below the cap, the search can prove nothing more.
    limits = Limits(
        gap=_GAP, target=enough, most_steps=lambda value: np.inf if value > _PRICE * cap_t else 0
    )
    state = task.solve(solver, limits, None, kept=kept)
    best_t = task.plan(state.best).operation.co2_t[:, capped].max() if state.best else np.inf
    return Cleanest(cap_t, state.bound / _PRICE, float(best_t))


def _without_money(problem: Problem) -> Problem:
    """Capital stays, since `max_capital` limits it, but its annuity is 0."""
    zeroed: dict[int, Floats] = {}  # legs and years may share one large array

    def zero(cost: Floats) -> Floats:
        if id(cost) not in zeroed:
            zeroed[id(cost)] = np.where(np.isfinite(cost), 0.0, np.inf)
        return zeroed[id(cost)]

    def free(table: Any, *names: str) -> Any:
        changes = {name: zero(getattr(table, name)) for name in names}
        if hasattr(table, "storage"):
            changes["storage"] = free(table.storage, "cost_per_month", "capacity_cost")
        return replace(table, **changes)

    def free_leg(leg: Leg) -> Leg:
        rates = [[Rates(zero(r.cost), r.co2_table, r.co2_factor) for r in row] for row in leg.rates]
        return replace(leg, rates=rates)

    return replace(
        problem,
        annuity=0.0,
        products=free(problem.products, "unsold_cost"),
        supply=free(problem.supply, "price_per_t"),
        depots=free(problem.depots, "fixed_cost", "cost_per_t"),
        sites=free(problem.sites, "fixed_cost", "cost_per_t"),
        legs=[free_leg(leg) for leg in problem.legs],
        plants=free(problem.plants, "operating_cost", "growth_operating_cost", "cost"),
        markets=free(problem.markets, "price", "shortfall_cost"),
    )

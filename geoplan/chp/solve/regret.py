"""The design whose greatest regret is least, when the demand is not known."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from geoplan.chp.formulation.superstructure import build, build_sized, fix_equipment
from geoplan.chp.schema import POWER
from geoplan.chp.solve.design import Design, read_capacity, read_design
from geoplan.chp.solve.optimiser import Optimiser, just_below, proven
from geoplan.chp.solve.profit import list_designs
from geoplan.errors import InfeasibleError
from gisdata.geodesy import Floats


@dataclass(frozen=True)
class Comparison:
    """Each listed design (rows) at each demand (columns)."""

    designs: Sequence[Design]
    runs: Sequence[Sequence[Design]]
    best_profit: Floats
    """What regret is measured from, at each demand."""

    @property
    def demands_kw(self) -> list[float]:
        return [design.demand_kw for design in self.designs]

    @property
    def regret(self) -> Floats:
        return self.best_profit - _profits(self.runs)

    @property
    def choice(self) -> int:
        """The row of least greatest regret; of equals, the smallest design."""
        greatest = self.regret.max(axis=1)
        return int(np.isclose(greatest, greatest.min(), rtol=1e-9, atol=1e-9).argmax())

    @property
    def max_regret(self) -> float:
        return float(self.regret[self.choice].max())


@dataclass(frozen=True)
class Overall:
    """The least-regret design among all possible ones, run at each demand."""

    runs: Sequence[Design]
    regret: Floats
    capacity_kw: float
    bound: float
    """No design has a smaller greatest regret."""

    @property
    def max_regret(self) -> float:
        return float(self.regret.max())


def compare_as_published(designs: Sequence[Design]) -> Comparison:
    """The paper's books: a design that is too large earns what the demand's own design does."""

    def run(design: Design, own_design: Design) -> Design:
        earner = min(design, own_design, key=lambda one: one.demand_kw)
        sold = replace(design, revenue=earner.revenue, delivered_kw=earner.delivered_kw)
        return replace(sold, demand_kw=own_design.demand_kw)

    runs = [[run(design, other) for other in designs] for design in designs]
    return Comparison(designs, runs, np.array([design.profit for design in designs]))


def compare_by_dispatch(
    optimiser: Optimiser, designs: Sequence[Design], scale: float
) -> Comparison:
    """Each design runs its own equipment as well as it can, against the best of any design."""
    demands_kw = [design.demand_kw for design in designs]
    ideal = [_best_profit(optimiser, demand_kw, scale) for demand_kw in demands_kw]
    runs = dispatch(optimiser, [design.capacity for design in designs], demands_kw, scale)
    return Comparison(designs, runs, np.maximum(ideal, _profits(runs).max(axis=0)))


def _profits(runs: Sequence[Sequence[Design]]) -> Floats:
    return np.array([[run.profit for run in row] for row in runs])


def _best_profit(optimiser: Optimiser, demand_kw: float, scale: float) -> float:
    """The most that any design earns when it may sell less than the demand."""
    model, operation = build_sized(optimiser.catalogue, "best_profit", demand_kw, scale)
    profit = optimiser.maximise(model, operation.profit, exact=True).objective
    return -math.inf if profit is None else profit


def dispatch(
    optimiser: Optimiser,
    plants: Sequence[Mapping[str, float]],
    demands_kw: Sequence[float],
    scale: float,
) -> list[list[Design]]:
    """The most profitable way to run each plant, given as its units' sizes, at each demand."""
    model, runs = build(optimiser.catalogue, "dispatch", demands_kw, scale), []
    profit = sum(operation.profit for operation in model.operation.values())
    for capacity in plants:
        fix_equipment(model, capacity)
        if optimiser.maximise(model, profit, exact=True, finish=True).objective is None:
            raise _ruled_out(model)
        runs.append([read_design(optimiser.catalogue, model, kw, capacity) for kw in demands_kw])
    return runs


def least_regret(optimiser: Optimiser, listed: Comparison, scale: float) -> Overall:
    """Search all designs. `listed` is by dispatch, and its choice stands if time has run out."""
    optimiser.progress("the least regret among all designs")
    demands_kw = listed.demands_kw
    # Regret is counted in lots: sums in a currency such as the rupiah would defeat HiGHS.
    lot = max(run.revenue + run.total_cost for run in listed.designs) / 1000 or 1.0
    best = dict(zip(demands_kw, listed.best_profit.tolist(), strict=True))
    model = build(optimiser.catalogue, "least_regret", demands_kw, scale)
    model.max_regret_lots = pyo.Var(domain=pyo.NonNegativeReals)
    model.regret = pyo.Constraint(
        demands_kw,
        rule=lambda m, kw: m.max_regret_lots >= (best[kw] - m.operation[kw].profit) / lot,
    )
    outcome = optimiser.maximise(model, -model.max_regret_lots)
    if outcome.status == "infeasible":
        raise _ruled_out(model)
    runs = listed.runs[listed.choice]
    if outcome.objective is not None:
        capacity = read_capacity(optimiser.catalogue, model)
        # Of the designs with that regret, take the one that earns most over all the demands.
        model.max_regret_lots.setub(-just_below(outcome.objective))
        profit = sum(operation.profit for operation in model.operation.values())
        if optimiser.maximise(model, profit / lot).objective is not None:
            capacity = read_capacity(optimiser.catalogue, model)
        (found,) = dispatch(optimiser, [capacity], demands_kw, scale)
        if (listed.best_profit - _profits([found])).max() <= listed.max_regret + 1e-6 * lot:
            runs = found
    regret = (listed.best_profit - _profits([runs])[0]).clip(min=0)
    bound = min(max(0.0, -lot * proven(outcome.bound, 0.0)), float(regret.max()))
    return Overall(runs, regret, _most_power_kw(optimiser, runs), bound)


def _ruled_out(model: Any) -> InfeasibleError:
    """A plant may always stand idle, so only a script can leave these models with no solution."""
    return InfeasibleError(
        "The script's own constraints leave a design no way to run at every demand. "
        f"Relax them in the model named '{model.name}'."
    )


def _most_power_kw(optimiser: Optimiser, runs: Sequence[Design]) -> float:
    model = build(optimiser.catalogue, "capacity", [math.inf])
    fix_equipment(model, runs[0].capacity)
    power = model.operation[math.inf].delivered_kw[POWER]
    most = optimiser.maximise(model, power, exact=True, finish=True).objective
    return max(most or 0.0, *(run.power_kw for run in runs))


def tariff_sensitivity(
    optimiser: Optimiser, demands_kw: Sequence[float], scales: Sequence[float], accounting: str
) -> list[Comparison]:
    """The whole choice made afresh at each scale of the tariffs, as far as time allows."""
    comparisons = []
    for scale in scales:
        designs = [listed.design for listed in list_designs(optimiser, demands_kw, scale)]
        if optimiser.cut_short:
            break
        comparison = (
            compare_as_published(designs)
            if accounting == "published"
            else compare_by_dispatch(optimiser, designs, scale)
        )
        if not optimiser.cut_short:
            comparisons.append(comparison)
    return comparisons

"""The design whose greatest regret is least, when the demand is not known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from geoplan.chp.formulation.regret import add_regret
from geoplan.chp.formulation.superstructure import build, build_sized
from geoplan.chp.solve.design import Design, Equipment
from geoplan.chp.solve.dispatch import Dispatcher, most_power_kw
from geoplan.chp.solve.errors import ruled_out
from geoplan.chp.solve.optimiser import Optimiser, just_below, proven
from geoplan.chp.solve.profit import list_designs
from geoplan.core.bounds import checked_lower_bound, checked_upper_bound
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
    ideal = np.array([_best_profit(optimiser, demand_kw, scale) for demand_kw in demands_kw])
    runs = _dispatch(optimiser, designs, demands_kw, scale)
    for row in runs:
        _check_none_beats(optimiser, ideal, row)
    return Comparison(designs, runs, np.maximum(ideal, _profits(runs).max(axis=0)))


def _check_none_beats(optimiser: Optimiser, best_profit: Floats, runs: Sequence[Design]) -> None:
    # A script may constrain one model and not another.
    if not optimiser.cut_short and not optimiser.customise:
        for best, run in zip(best_profit.tolist(), runs, strict=True):
            checked_upper_bound(best, run.profit, run.turnover)


def _profits(runs: Sequence[Sequence[Design]]) -> Floats:
    return np.array([[run.profit for run in row] for row in runs])


def _best_profit(optimiser: Optimiser, demand_kw: float, scale: float) -> float:
    """The most that any design earns when it may sell less power than the demand."""
    model, operation = build_sized(optimiser.catalogue, "best_profit", demand_kw, scale)
    profit = optimiser.maximise(model, operation.profit, exact=True).objective
    return -math.inf if profit is None else profit


def _dispatch(
    optimiser: Optimiser, plants: Sequence[Equipment], demands_kw: Sequence[float], scale: float
) -> list[list[Design]]:
    dispatcher, rows = Dispatcher(optimiser, demands_kw, scale), []
    for equipment in plants:
        if (runs := dispatcher.run(equipment)) is None:
            raise ruled_out("dispatch", optimiser)
        rows.append(runs)
    return rows


def least_regret(optimiser: Optimiser, listed: Comparison, scale: float) -> Overall:
    """Search all designs. `listed` is by dispatch, and its choice stands if time has run out."""
    optimiser.progress("the least regret among all designs")
    turnover = max(design.turnover for design in listed.designs) or 1.0
    equipment, bound = _minimise_regret(optimiser, listed, scale, turnover / 1000)
    runs = listed.runs[listed.choice]
    if equipment is not None:
        (found,) = _dispatch(optimiser, [equipment], listed.demands_kw, scale)
        _check_none_beats(optimiser, listed.best_profit, found)
        if (listed.best_profit - _profits([found])).max() <= listed.max_regret + 1e-9 * turnover:
            runs = found
        elif optimiser.customise and not optimiser.cut_short:
            runs = found  # the listed design may break a constraint that only this search has
    regret = (listed.best_profit - _profits([runs])[0]).clip(min=0)
    if optimiser.customise and bound > regret.max() + 1e-6 * turnover:
        bound = 0.0  # a script constrained the search and not the dispatch, so it proves nothing
    bound = checked_lower_bound(bound, float(regret.max()), turnover)
    return Overall(runs, regret, most_power_kw(optimiser, runs), bound)


def regret_model(optimiser: Optimiser, designs: Sequence[Design], scale: float) -> Any:
    """The model of `least_regret`, with the regret in the study's currency as its objective."""
    best = {one.demand_kw: _best_profit(optimiser, one.demand_kw, scale) for one in designs}
    lot = (max(design.turnover for design in designs) or 1.0) / 1000
    model = build(optimiser.catalogue, "least_regret", list(best), scale)
    add_regret(model, best, lot)
    model.aim = pyo.Objective(expr=lot * model.max_regret_lots)
    return model


def _minimise_regret(
    optimiser: Optimiser, listed: Comparison, scale: float, lot: float
) -> tuple[Equipment | None, float]:
    """The best equipment found, and the bound. Money is in lots, lest large sums defeat HiGHS."""
    best = dict(zip(listed.demands_kw, listed.best_profit.tolist(), strict=True))
    model = build(optimiser.catalogue, "least_regret", list(best), scale)
    add_regret(model, best, lot)
    outcome = optimiser.maximise(model, -model.max_regret_lots)
    if outcome.status == "infeasible":
        raise ruled_out(model.name, optimiser)
    bound = max(0.0, -lot * proven(outcome.bound, 0.0))
    if outcome.objective is None:
        return None, bound
    equipment = optimiser.equipment(model)
    # Of the designs with that regret, take the one that earns most over all the demands.
    model.max_regret_lots.setub(-just_below(outcome.objective))
    profit = sum(operation.profit for operation in model.operation.values())
    if optimiser.maximise(model, profit / lot).objective is not None:
        equipment = optimiser.equipment(model)
    return equipment, bound


def tariff_sensitivity(
    optimiser: Optimiser, demands_kw: Sequence[float], scales: Sequence[float], accounting: str
) -> list[Comparison]:
    """The whole choice made afresh at each scale of the tariffs, as far as time allows."""
    comparisons = []
    for scale in scales:
        listed = list_designs(optimiser, demands_kw, scale, at_every_demand=True)
        designs = [one.design for one in listed]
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

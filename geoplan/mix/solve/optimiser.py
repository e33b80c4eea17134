"""The questions that one model of a region can answer."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from geoplan.core.model import Customise
from geoplan.core.solver import Outcome, Solver
from geoplan.mix.formulation import build_model, cost_unit
from geoplan.mix.inputs.region import Region
from gisdata.geodesy import Floats

# Limits are quoted to several digits, whatever gap the study accepts for its cost.
_LIMIT_GAP = 1e-8
_NOISE_MW = 1e-7


class StoppedError(Exception):
    """The time limit or Ctrl-C came before the answer."""


@dataclass(frozen=True)
class Mix:
    """The cheapest way found to meet one target."""

    output_mw: pd.Series
    """Generation of each of the region's choices."""
    bought: dict[str, Floats]
    """What is taken from each lot of each resource."""
    bound: float
    marginal_cost_per_t: float
    proven: bool


class Optimiser:
    """A target or a levy of None is no limit. An answer of None means that no plan exists."""

    def __init__(self, region: Region, solver: Solver, customise: Customise | None) -> None:
        self._region, self._solver = region, solver
        self._model = build_model(region)
        if customise:
            customise(self._model)

    def cheapest(self, target: float | None) -> Mix | None:
        model, unit = self._model, cost_unit(self._region)
        outcome = self._solve(model.least_cost, target, self._region.levy)
        if outcome.status == "infeasible":
            return None
        if outcome.objective is None:
            raise StoppedError
        per_kt = self._carbon_price() if target is not None else 0.0
        output_mw = pd.Series({i: output.value for i, output in model.output_mw.items()})
        bought = {
            name: np.array([model.bought[name, lot].value for lot in range(len(stock.amounts))])
            for name, stock in self._region.stocks.items()
        }
        return Mix(
            output_mw.where(output_mw > _NOISE_MW, 0.0),
            bought,
            outcome.bound * unit,
            per_kt * unit / 1000,
            proven=outcome.status == "optimal",
        )

    def deepest_cut(self, levy: float | None) -> float | None:
        co2_kt = self._limit(self._model.least_co2, None, levy)
        return None if co2_kt is None else 1 - co2_kt / self._region.baseline_co2_kt

    def least_levy(self, target: float | None) -> float | None:
        """Rounded up to a thousandth of a percent, so that it suffices."""
        fund_mw = self._limit(self._model.least_fund, target, None)
        if fund_mw is None:
            return None
        return math.ceil(round(fund_mw / self._region.demand_mw * 1e5, 6)) / 1e5

    def most_generation_mw(self) -> float | None:
        """The nearest that generation can come to demand from below, with no cap and any fund."""
        model = self._model
        model.meet_demand.set_value(model.total_mw <= self._region.demand_mw)
        try:
            return self._limit(model.most_generation, None, None)
        finally:
            model.meet_demand.set_value(model.total_mw == self._region.demand_mw)

    def _limit(self, objective: Any, target: float | None, levy: float | None) -> float | None:
        outcome = self._solve(objective, target, levy, _LIMIT_GAP)
        if outcome.status not in ("optimal", "infeasible"):
            raise StoppedError
        return outcome.objective

    def _solve(
        self, objective: Any, target: float | None, levy: float | None, gap: float | None = None
    ) -> Outcome:
        model = self._model
        for other in model.component_objects(pyo.Objective):
            other.deactivate()
        objective.activate()
        for rule, setting, value in (
            (model.carbon_cap, model.target, target),
            (model.fund_limit, model.levy, levy),
        ):
            setting.set_value(value or 0.0)
            (rule.deactivate if value is None else rule.activate)()
        return self._solver.solve(model, gap=gap, watch=lambda *_: False)

    def _carbon_price(self) -> float:
        """The cap's dual with every whole number held, since an integer model has no duals."""
        variables = self._model.component_data_objects(pyo.Var)
        held = [one for one in variables if not one.is_continuous() and not one.fixed]
        for variable in held:
            variable.fix()
        outcome = self._solver.solve(self._model, finish=True)
        for variable in held:
            variable.unfix()
        if outcome.status != "optimal":
            return math.nan
        return abs(outcome.duals.get(self._model.carbon_cap, 0.0))

"""One model of a region, solved for its cheapest mix and for the limits of its policy."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.model import Customise
from geoplan.core.solver import Outcome, Solver
from geoplan.mix.formulation import build_model, cost_unit
from geoplan.mix.inputs.region import COSTS, Region
from gisdata.geodesy import Floats

# Limits are quoted to several digits, whatever gap the study accepts for its cost.
_LIMIT_GAP = 1e-8
_NOISE_MW = 1e-7
_NO_PRICE = 1e-9
# A mix counts as cheaper from this share of the costs, which is well clear of HiGHS's tolerances.
_CHEAPER = 1e-5

CUT_ROUNDING = 1e-9
"""A target stays this far short of a cut that was found, lest rounding leave it with no plan."""


class StoppedError(Exception):
    """The time limit or Ctrl-C came before the answer."""


@dataclass(frozen=True, kw_only=True)
class Mix:
    """The cheapest way found to meet one target."""

    output_mw: pd.Series
    """Generation of each of the region's choices."""
    reserve_mw: pd.Series
    """Capacity of each that is held idle for the peak."""
    bought: dict[str, Floats]
    """What is taken from each lot of each resource."""
    cost: float
    cut: float
    bound: float
    scale: float
    """The size of the terms of the cost, which may cancel."""
    proven: bool
    marginal_cost_per_t: float = 0.0


class Optimiser:
    """A target or a levy of None is no limit. An answer of None means that no plan exists."""

    def __init__(self, region: Region, solver: Solver, customise: Customise | None) -> None:
        self._region, self._solver = region, solver
        self._model = build_model(region)
        if customise:
            customise(self._model)

    def cheapest(self, target: float | None) -> Mix | None:
        outcome = self._solve(self._model.least_cost, target, self._region.levy)
        if outcome.status == "infeasible":
            return None
        if outcome.objective is None:
            raise StoppedError
        mix = self._read(outcome)
        if target is None:
            return mix
        try:
            return replace(mix, marginal_cost_per_t=self._marginal_cost(mix, target))
        except StoppedError:
            return replace(mix, marginal_cost_per_t=math.nan, proven=False)

    def has_plan(self) -> bool:
        region = self._region
        return self._limit(self._model.least_co2, region.target, region.levy, math.inf) is not None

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
        """The nearest that generation can come to demand from below, with no other rule to keep."""
        model, lifted = self._model, ["meet_demand", "firm_capacity"]
        with _for_now(model, model.total_mw <= self._region.demand_mw, instead_of=lifted):
            return self._limit(model.most_generation, None, None)

    def most_firm_mw(self) -> float | None:
        """The nearest that firm capacity can come to what is required, with no cap and any fund."""
        model = self._model
        with _for_now(model, model.firm_mw <= self._region.firm_mw, instead_of=["firm_capacity"]):
            return self._limit(model.most_firm, None, None)

    def _read(self, outcome: Outcome) -> Mix:
        model, region = self._model, self._region
        output_mw, reserve_mw = (
            pd.Series({i: mw.value for i, mw in variables.items()}, region.choices.index, float)
            for variables in (model.output_mw, model.reserve_mw)
        )
        cost = pyo.value(model.total_cost)
        scale = region.choices[[*COSTS, "premium"]].abs().sum(axis="columns") @ output_mw
        scale += abs(pyo.value(model.feedstock_cost)) + 1.0
        return Mix(
            output_mw=output_mw.where(output_mw > _NOISE_MW, 0.0),
            reserve_mw=reserve_mw.where(reserve_mw > _NOISE_MW, 0.0),
            bought={
                name: np.array([model.bought[name, lot].value for lot in range(len(stock.amounts))])
                for name, stock in region.stocks.items()
            },
            cost=cost,
            cut=1 - pyo.value(model.co2_kt) / region.baseline_co2_kt,
            bound=checked_lower_bound(outcome.bound * cost_unit(region), cost, scale),
            scale=scale,
            proven=outcome.status == "optimal",
        )

    def _marginal_cost(self, mix: Mix, target: float) -> float:
        """The cost of the last tonnes that a mix cuts. The mix must be the model's solution.

        That is the cap's dual, unless a least plant size leaves the cap slack and the dual 0.
        """
        dual = self._cap_dual(target)
        return dual if dual > _NO_PRICE else self._steepest_step(mix)

    def _steepest_step(self, mix: Mix) -> float:
        """The most that a tonne costs on the step up from any cheaper mix, or 0 if there is none.

        Dinkelbach's method: price carbon at the steepest step so far, and look for a cheaper mix
        that is still the better buy at that price.
        """
        model, region, unit = self._model, self._region, cost_unit(self._region)
        co2_kt, per_t = (1 - mix.cut) * region.baseline_co2_kt, 0.0
        with _for_now(model, model.least_cost.expr <= (mix.bound - _CHEAPER * mix.scale) / unit):
            while True:
                model.carbon_price.set_value(1000 * per_t / unit)
                if self._limit(model.least_cost_with_carbon, None, region.levy) is None:
                    return 0.0
                tonnes = 1000 * (pyo.value(model.co2_kt) - co2_kt)
                if tonnes <= 0:  # only HiGHS's tolerances can let a cheaper mix be as clean
                    return math.nan
                step = float(mix.cost - pyo.value(model.total_cost)) / tonnes
                if step <= per_t * (1 + 1e-6):
                    return per_t
                per_t = step

    def _limit(
        self, objective: Any, target: float | None, levy: float | None, gap: float = _LIMIT_GAP
    ) -> float | None:
        outcome = self._solve(objective, target, levy, gap)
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

    def _cap_dual(self, target: float) -> float:
        """The cap's dual with every whole number held, since an integer model has no duals."""
        # At a kink in the cost, a cap that is a little looser gives the slope on the cheaper side.
        self._model.target.set_value(target - 100 * CUT_ROUNDING)
        variables = self._model.component_data_objects(pyo.Var)
        held = [one for one in variables if not one.is_continuous() and not one.fixed]
        for variable in held:
            variable.fix()
        outcome = self._solver.solve(self._model, finish=True)
        for variable in held:
            variable.unfix()
        if outcome.status != "optimal":
            return math.nan
        per_kt = abs(outcome.duals.get(self._model.carbon_cap, 0.0))
        return per_kt * cost_unit(self._region) / 1000


@contextmanager
def _for_now(model: Any, rule: Any, *, instead_of: Iterable[str] = ()) -> Iterator[None]:
    """A further rule, in place of those of these names that the model has."""
    usual = [model.component(name) for name in instead_of if model.component(name) is not None]
    model.passing_rule = pyo.Constraint(expr=rule)
    for constraint in usual:
        constraint.deactivate()
    try:
        yield
    finally:
        model.del_component(model.passing_rule)
        for constraint in usual:
            constraint.activate()

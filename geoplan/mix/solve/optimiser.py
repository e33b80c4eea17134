"""One model of a region, solved for its cheapest mix and for the limits of its policy."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.model import Customise
from geoplan.core.scripted_model import ScriptedModel, Values, for_now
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
    """A way to meet one target. It is the cheapest found, unless it was chosen `by_script`."""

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
    values: Values = field(default_factory=list)
    by_script: Outcome | None = None
    """Its value and bound by a script's objective, if it was chosen by one."""


class Optimiser:
    """A target or a levy of None is no limit. An answer of None means that no plan exists.

    Only `plan` and `has_plan` solve the model exactly as a script left it. The others keep the
    script's constraints, but compare mixes by the study's own costs, emissions and policy.
    """

    def __init__(self, region: Region, solver: Solver, customise: Customise | None) -> None:
        self._region, self._solver = region, solver
        model = self._model = build_model(region)
        # Written out before the script runs, since it may change the named expressions.
        self._cost, self._co2_kt, self._fund_mw, self._total_mw, self._firm_mw = (
            generate_standard_repn(named).to_expression()
            for named in (
                model.total_cost,
                model.co2_kt,
                model.fund_mw,
                model.total_mw,
                model.firm_mw,
            )
        )
        self._settings = model.target, model.levy
        self.scripted = ScriptedModel(model, customise)

    @property
    def keeps_policy(self) -> bool:
        """Whether the model still has the study's own target and levy."""
        return self.scripted.changed_rules.isdisjoint({"carbon_cap", "fund_limit"})

    @property
    def plan_is_cheapest(self) -> bool:
        """Whether the plan is the cheapest mix for the study's target and levy."""
        return self.keeps_policy and not self.scripted.has_script_objective

    def plan(self) -> Mix | None:
        if self.plan_is_cheapest:
            return self.cheapest(self._region.target)
        if not self.scripted.has_script_objective:
            mix = self._read(self.scripted.checked(self._as_it_is()))
            return mix and replace(mix, marginal_cost_per_t=math.nan)
        outcome = self.scripted.best_by_script(self._as_it_is)
        mix = self._read(replace(outcome, bound=-math.inf))
        return mix and replace(mix, marginal_cost_per_t=math.nan, by_script=outcome)

    def cheapest(self, target: float | None) -> Mix | None:
        # The script's constraints were recorded at the study's own target.
        is_plan = self.plan_is_cheapest and target == self._region.target
        with self._policy(self._cost, target, self._region.levy):
            outcome = self.scripted.checked(self._as_it_is(), rows=is_plan)
        mix = self._read(outcome)
        if mix is None or target is None:
            return mix
        try:
            return replace(mix, marginal_cost_per_t=self._marginal_cost(mix, target))
        except StoppedError:
            return replace(mix, marginal_cost_per_t=math.nan, proven=False)

    def has_plan(self) -> bool:
        with for_now(self._model, self._co2_kt, pyo.minimize):
            return _answer(self._as_it_is(math.inf)) is not None

    def deepest_cut(self, levy: float | None) -> float | None:
        co2_kt = self._least(self._co2_kt, None, levy)
        return None if co2_kt is None else 1 - co2_kt / self._region.baseline_co2_kt

    def least_levy(self, target: float | None) -> float | None:
        """Rounded up to a thousandth of a percent, so that it suffices."""
        fund_mw = self._least(self._fund_mw, target, None)
        if fund_mw is None:
            return None
        return math.ceil(round(fund_mw / self._region.demand_mw * 1e5, 6)) / 1e5

    def most_generation_mw(self) -> float | None:
        """The nearest that generation can come to demand from below, with no other rule to keep."""
        return self._most(self._total_mw, self._region.demand_mw, "meet_demand", "firm_capacity")

    def most_firm_mw(self) -> float | None:
        """The nearest that firm capacity can come to what is required, with no cap and any fund."""
        return self._most(self._firm_mw, self._region.firm_mw, "firm_capacity")

    def _most(self, amount: Any, limit: float | None, *lifted: str) -> float | None:
        least = self._least(-amount, None, None, amount <= limit, lifted=lifted)
        return None if least is None else 0.0 - least

    def _read(self, outcome: Outcome) -> Mix | None:
        if outcome.status == "infeasible":
            return None
        if outcome.objective is None:
            raise StoppedError
        model, region = self._model, self._region
        output_mw, reserve_mw = (
            pd.Series({i: mw.value for i, mw in variables.items()}, region.choices.index, float)
            for variables in (model.output_mw, model.reserve_mw)
        )
        bought = {
            name: np.array([model.bought[name, lot].value for lot in range(len(stock.amounts))])
            for name, stock in region.stocks.items()
        }
        cost = pyo.value(self._cost)
        scale = region.choices[[*COSTS, "premium"]].abs().sum(axis="columns") @ output_mw
        scale += abs(sum(stock.prices @ bought[n] for n, stock in region.stocks.items())) + 1.0
        return Mix(
            output_mw=output_mw.where(output_mw > _NOISE_MW, 0.0),
            reserve_mw=reserve_mw.where(reserve_mw > _NOISE_MW, 0.0),
            bought=bought,
            cost=cost,
            cut=1 - pyo.value(self._co2_kt) / region.baseline_co2_kt,
            bound=checked_lower_bound(outcome.bound, cost, scale),
            scale=scale,
            proven=outcome.status == "optimal",
            values=self.scripted.values(),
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
        region, unit = self._region, cost_unit(self._region)
        co2_kt, per_t = (1 - mix.cut) * region.baseline_co2_kt, 0.0
        if not math.isfinite(mix.bound):
            raise StoppedError
        cheaper = self._cost / unit <= (mix.bound - _CHEAPER * mix.scale) / unit
        while True:
            with_carbon = self._cost + 1000 * per_t * self._co2_kt
            if self._least(with_carbon, None, region.levy, cheaper) is None:
                return 0.0
            tonnes = 1000 * (pyo.value(self._co2_kt) - co2_kt)
            if tonnes <= 0:  # only the solver's tolerances can let a cheaper mix be as clean
                return math.nan
            step = float(mix.cost - pyo.value(self._cost)) / tonnes
            if step <= per_t * (1 + 1e-6):
                return per_t
            per_t = step

    def _least(
        self,
        objective: Any,
        target: float | None,
        levy: float | None,
        *rules: Any,
        lifted: Iterable[str] = (),
    ) -> float | None:
        with self._policy(objective, target, levy, *rules, lifted=lifted):
            return _answer(self.scripted.checked(self._as_it_is(_LIMIT_GAP), rows=False))

    def _as_it_is(self, gap: float | None = None) -> Outcome:
        return self._solver.solve(self._model, gap=gap, watch=lambda *_: False)

    @contextmanager
    def _policy(
        self,
        objective: Any,
        target: float | None,
        levy: float | None,
        *rules: Any,
        lifted: Iterable[str] = (),
    ) -> Iterator[Any]:
        """The model for any target and levy. The cap is the first of the rules that it gives."""
        model, region = self._model, self._region
        limits = [] if target is None else [self._co2_kt <= (1 - target) * region.baseline_co2_kt]
        limits += [] if levy is None else [self._fund_mw <= levy * region.demand_mw]
        lifted = [*lifted, *["carbon_cap"] * (region.target is not None)]
        lifted += ["fund_limit"] * (region.levy is not None)
        # A script's constraints may use these two parameters.
        before = [(one, one.value) for one in self._settings]
        for setting, value in zip(self._settings, (target, levy), strict=True):
            setting.set_value(value or 0.0)
        try:
            with for_now(model, objective, pyo.minimize, *limits, *rules, instead_of=lifted) as own:
                yield own
        finally:
            for setting, value in before:
                setting.set_value(value)

    def _cap_dual(self, target: float) -> float:
        """The cap's dual with every whole number held, since an integer model has no duals."""
        variables = self._model.component_data_objects(pyo.Var)
        held = [one for one in variables if not one.is_continuous() and not one.fixed]
        for variable in held:
            variable.fix()
        # At a kink in the cost, a cap that is a little looser gives the slope on the cheaper side.
        with self._policy(self._cost, target - 100 * CUT_ROUNDING, self._region.levy) as rules:
            outcome = self._solver.solve(self._model, finish=True)
            per_kt = abs(outcome.duals.get(rules[1], 0.0))
        for variable in held:
            variable.unfix()
        return per_kt / 1000 if outcome.status == "optimal" else math.nan


def _answer(outcome: Outcome) -> float | None:
    if outcome.status not in ("optimal", "infeasible"):
        raise StoppedError
    return outcome.objective

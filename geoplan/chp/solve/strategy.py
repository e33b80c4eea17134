"""Each method from start to finish, and what it found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from geoplan.chp.formulation.superstructure import build_sized
from geoplan.chp.schema import POWER, ChpStudy
from geoplan.chp.solve.design import Design
from geoplan.chp.solve.front import reliability_front
from geoplan.chp.solve.fuzzy import Compromise, compromise, satisfaction_model
from geoplan.chp.solve.objectives import Objectives, Scored
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.chp.solve.profit import Listed, list_designs
from geoplan.chp.solve.regret import (
    Comparison,
    Overall,
    compare_as_published,
    compare_by_dispatch,
    least_regret,
    regret_model,
    tariff_sensitivity,
)
from geoplan.core.monitor import Monitor
from geoplan.core.script import refusal
from geoplan.core.solver import relative_gap
from geoplan.core.story import money


@dataclass(frozen=True, kw_only=True)
class Choice:
    """What a method found. The profit method finds no more than this."""

    designs: Sequence[Design]
    """One for each demand, or for the first few if the run was stopped."""
    recommended: Design
    capacity_kw: float
    objective: float
    """What the bound is on."""
    bound: float
    gap: float
    by_script: bool = False
    """Whether that is a script's objective."""


@dataclass(frozen=True, kw_only=True)
class RegretChoice(Choice):
    listed: Comparison
    overall: Overall
    sensitivity: Mapping[float, Comparison] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class FuzzyChoice(Choice):
    scenarios: Sequence[Compromise]
    fronts: Sequence[Sequence[Scored]]


def choose(study: ChpStudy, optimiser: Optimiser) -> Choice:
    if study.method == "fuzzy":
        return _by_satisfaction(study, optimiser)
    regret = study.method == "regret"
    listed = list_designs(optimiser, study.demands_kw, study.tariff_scale, at_every_demand=regret)
    if not listed:
        optimiser.solver.give_up()
    return _by_regret(study, optimiser, listed) if regret else _by_profit(study, listed)


def main_model(study: ChpStudy, optimiser: Optimiser) -> Any:
    """The model that decides the design: for the greatest demand, or under regret for all of them.

    The other methods take some of their figures from smaller models, which are solved here.
    """
    demand_kw, scale = study.demands_kw[-1], study.tariff_scale
    if study.method == "profit":
        model, operation = build_sized(optimiser.catalogue, "profit", demand_kw, scale)
        operation.delivered_kw[POWER].setlb(demand_kw)
        return optimiser.prepare(model, operation.profit).model
    if study.method == "fuzzy":
        objectives = Objectives(optimiser, demand_kw, study.reliability)
        model = satisfaction_model(objectives, study.limits)
    else:
        listed = list_designs(optimiser, study.demands_kw, scale, at_every_demand=True)
        designs = [one.design for one in listed]
        model = None if optimiser.cut_short else regret_model(optimiser, designs, scale)
    if model is None or optimiser.cut_short:
        optimiser.solver.give_up()
    return model


def _by_profit(study: ChpStudy, listed: Sequence[Listed]) -> Choice:
    designs = [one.design for one in listed]
    if len({(one.by_script is None, one.sign) for one in listed}) > 1:
        fault = "the script gave the demands objectives that cannot be compared"
        raise refusal(fault, "Change the objective in the same way for every demand")
    sign, whole = listed[0].sign, _is_whole(study, designs)
    best = max(listed, key=lambda one: (sign * one.value, one.design.profit))
    return Choice(
        designs=designs,
        recommended=best.design,
        capacity_kw=best.design.nominal_kw,
        objective=best.value,
        bound=sign * (max(sign * one.bound for one in listed) if whole else math.inf),
        gap=_worst_gap(listed) if whole else math.inf,
        by_script=best.by_script is not None,
    )


def _by_regret(study: ChpStudy, optimiser: Optimiser, listed: Sequence[Listed]) -> RegretChoice:
    designs, scale, settings = [one.design for one in listed], study.tariff_scale, study.regret
    _warn_of_turndown(study, listed, optimiser.solver.monitor)
    optimiser.progress("running each design at each demand")
    dispatched = compare_by_dispatch(optimiser, designs, scale)
    # If the best profits are not proven, regrets may be understated by any amount.
    measured = not optimiser.cut_short
    overall = least_regret(optimiser, dispatched, scale)
    gap = max(_worst_gap(listed), relative_gap(overall.max_regret, overall.bound))
    if settings.accounting == "published":
        comparison = compare_as_published(designs)
        recommended = designs[comparison.choice]
        capacity_kw = recommended.demand_kw
    else:
        comparison, recommended, capacity_kw = dispatched, overall.runs[-1], overall.capacity_kw
    scales = [scale * factor for factor in settings.tariff_sensitivity]
    sensitivity = tariff_sensitivity(optimiser, study.demands_kw, scales, settings.accounting)
    return RegretChoice(
        designs=designs,
        recommended=recommended,
        capacity_kw=capacity_kw,
        objective=overall.max_regret,
        bound=overall.bound,
        gap=gap if measured else math.inf,
        listed=comparison,
        overall=overall,
        sensitivity=dict(zip(settings.tariff_sensitivity, sensitivity, strict=False)),
    )


def _warn_of_turndown(study: ChpStudy, listed: Sequence[Listed], monitor: Monitor) -> None:
    for one in listed:
        if one.turndown_cost is not None and one.turndown_cost > 1e-6 * one.design.turnover:
            monitor.warn(
                f"demands_kw: the best design for {one.design.demand_kw:,.10g} kW alone could not "
                "meet the other energies' demands when less power is wanted. The one listed can, "
                f"and earns {money(one.turndown_cost, study.currency)} a year less."
            )


def _by_satisfaction(study: ChpStudy, optimiser: Optimiser) -> FuzzyChoice:
    solved: list[tuple[Objectives, Compromise]] = []
    for demand_kw in study.demands_kw:
        optimiser.progress(f"the best compromise for {demand_kw:,.0f} kW")
        objectives = Objectives(optimiser, demand_kw, study.reliability)
        scenario = compromise(objectives, study.limits)
        if scenario is None:
            break
        solved.append((objectives, scenario))
    if not solved:
        optimiser.solver.give_up()
    fronts = []  # last, so that a time limit costs these before it costs a design
    for objectives, scenario in solved:
        optimiser.progress(f"the cost–reliability front for {objectives.demand_kw:,.0f} kW")
        fronts.append(
            reliability_front(objectives, scenario.chosen, study.reliability.front_points)
        )
    scenarios = [scenario for _, scenario in solved]
    designs = [scenario.chosen.design for scenario in scenarios]
    best = max(scenarios, key=lambda one: round(one.least_satisfaction, 6)).chosen.design
    whole = _is_whole(study, designs)
    return FuzzyChoice(
        designs=designs,
        recommended=best,
        capacity_kw=best.own_power_kw,
        objective=max(scenario.least_satisfaction for scenario in scenarios),
        bound=max(scenario.bound for scenario in scenarios) if whole else 1.0,
        gap=max(scenario.gap for scenario in scenarios) if whole else math.inf,
        scenarios=scenarios,
        fronts=fronts,
    )


def _is_whole(study: ChpStudy, designs: Sequence[Design]) -> bool:
    return len(designs) == len(study.demands_kw)


def _worst_gap(listed: Sequence[Listed]) -> float:
    return max(one.gap for one in listed)

"""One run: the plan, the limits of the policy, and the cost curve."""

import math
from dataclasses import dataclass, field

import numpy as np

from geoplan.core.model import Customise
from geoplan.core.result import Status
from geoplan.core.solver import Solver
from geoplan.errors import InfeasibleError
from geoplan.mix.inputs.region import Region
from geoplan.mix.schema import Curve
from geoplan.mix.solve.optimiser import Mix, Optimiser, StoppedError

# The curve ends this far short of the deepest cut, where rounding could leave it with no plan.
_MARGIN = 1e-9


@dataclass(frozen=True)
class Point:
    """A target of the curve, with its mix or else the levy that it would need."""

    target: float
    mix: Mix | None
    least_levy: float | None = None


@dataclass
class Analysis:
    """What a stopped run did not reach stays None."""

    mix: Mix
    status: Status = "optimal"
    deepest_cut: float | None = None
    least_levy: float | None = None
    uncapped: Mix | None = None
    curve: list[Point] = field(default_factory=list)


def analyse(region: Region, curve: Curve, solver: Solver, customise: Customise | None) -> Analysis:
    optimiser = Optimiser(region, solver, customise)
    try:
        mix = optimiser.cheapest(region.target)
    except StoppedError:
        solver.give_up()
    if mix is None:
        raise InfeasibleError(_why_no_plan(region, optimiser, customised=customise is not None))
    analysis = Analysis(mix)
    try:
        _proven(mix)
        analysis.deepest_cut = optimiser.deepest_cut(region.levy)
        analysis.least_levy = optimiser.least_levy(region.target)
        analysis.uncapped = _proven(optimiser.cheapest(None))
        targets = _targets(curve, analysis.deepest_cut or 0.0)
        for number, target in enumerate(targets, 1):
            solver.monitor.progress(f"target {number} of {len(targets)} on the cost curve")
            found = _proven(optimiser.cheapest(target))
            levy = None if found else optimiser.least_levy(target)
            analysis.curve.append(Point(target, found, levy))
    except StoppedError:
        analysis.status = solver.stopped or "time_limit"
        solver.monitor.warn(
            "The run was stopped early. The plan keeps every rule, but the cost curve and the "
            "limits of the policy are incomplete."
        )
    return analysis


def round_down_percent(share: float) -> str:
    """A limit as a percentage that can itself be reached."""
    return f"{math.floor(round(share * 1e4, 6)) / 100:.2f}%"


def percent(share: float) -> str:
    return f"{share * 100:.6g}%"


def _proven(mix: Mix | None) -> Mix | None:
    if mix and not mix.proven:
        raise StoppedError
    return mix


def _targets(curve: Curve, deepest: float) -> list[float]:
    if curve.targets:
        return sorted(set(curve.targets))
    last = min(deepest - _MARGIN, 1.0)
    return sorted(set(np.linspace(last, min(last, 0.0), curve.points).tolist()))


def _why_no_plan(region: Region, optimiser: Optimiser, *, customised: bool) -> str:
    try:
        deepest = optimiser.deepest_cut(region.levy)
        if deepest is not None and region.target is not None:
            reason = _why_not_the_target(region, region.target, deepest, optimiser)
        else:
            reason = _why_not_the_demand(region, optimiser)
    except StoppedError:
        reason = "No plan keeps every rule. The run was stopped before it found which one binds."
    return reason + (" The constraints that the script added count too." if customised else "")


def _why_not_the_target(region: Region, target: float, deepest: float, optimiser: Optimiser) -> str:
    start = f"No plan cuts CO2 by {percent(target)}"
    if region.levy is None:
        return f"{start}. {_beyond_any_fund(deepest)}"
    reach = _reach(deepest, "the fund can pay for")
    start = f"{start} with a levy of {percent(region.levy)}. {reach}."
    levy = optimiser.least_levy(target)
    if levy is None:
        return f"{start} No levy is enough. {_beyond_any_fund(optimiser.deepest_cut(None) or 0.0)}"
    lower = "lower policy.co2_reduction" if deepest >= 0 else "add cleaner technologies"
    return f"{start} The target needs {_levy_remedy(levy, lower)}"


def _reach(deepest: float, limit: str) -> str:
    text = f"The deepest cut that {limit} is {round_down_percent(deepest)}"
    return text if deepest >= 0 else f"{text}, which is a rise"


def _beyond_any_fund(deepest: float) -> str:
    return (
        f"{_reach(deepest, 'the technologies and resources allow')}. "
        "Lower policy.co2_reduction, or add resources or cleaner technologies."
    )


def _levy_remedy(levy: float, otherwise: str) -> str:
    if levy > 1:
        return f"a levy of {percent(levy)}, more than the whole of the bills: {otherwise}."
    return f"a levy of {percent(levy)}: set policy.fund_levy = {levy:.5f}, or {otherwise}."


def _why_not_the_demand(region: Region, optimiser: Optimiser) -> str:
    start = f"No plan meets the demand of {region.demand_mw:,g} MW"
    if (levy := optimiser.least_levy(None)) is None:
        return (
            f"{start}: the plants, their sizes and the resources allow at most "
            f"{optimiser.most_generation_mw() or 0.0:,.6g} MW. "
            "Lower demand_mw, or add plants, technologies or resources."
        )
    with_target = optimiser.least_levy(region.target)
    need = "Demand alone needs" if with_target is None else "The study needs"
    remedy = _levy_remedy(with_target or levy, "set policy.allow_without_tariff = true")
    return f"{start} with a levy of {percent(region.levy or 0.0)}. {need} {remedy}"

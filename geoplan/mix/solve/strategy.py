"""One run: the plan, the limits of the policy, and the cost curve."""

from dataclasses import dataclass, field, replace

from geoplan.core.bounds import checked_lower_bound
from geoplan.core.fronts import Point, even_caps, trace_front
from geoplan.core.result import Status
from geoplan.core.solver import Solver
from geoplan.mix.inputs.region import Region
from geoplan.mix.schema import Curve
from geoplan.mix.solve.optimiser import CUT_ROUNDING, Mix, Optimiser, StoppedError


@dataclass(frozen=True)
class CurvePoint:
    """A target of the curve, with its mix or else the levy that it would need."""

    target: float
    mix: Mix | None
    least_levy: float | None = None


@dataclass
class Analysis:
    """What a stopped run did not reach stays None."""

    mix: Mix
    keeps_policy: bool = True
    """False if a script has changed the target or the levy that the plan keeps."""
    status: Status = "optimal"
    deepest_cut: float | None = None
    least_levy: float | None = None
    uncapped: Mix | None = None
    on_target: Mix | None = None
    """The cheapest mix for the study's target. That is the plan, unless a script chose another."""
    curve: list[CurvePoint] = field(default_factory=list)


def analyse(region: Region, curve: Curve, optimiser: Optimiser, solver: Solver) -> Analysis | None:
    """None if no plan exists."""
    try:
        mix = optimiser.plan()
    except StoppedError:
        solver.give_up()
    if mix is None:
        return None
    analysis = Analysis(mix, keeps_policy=optimiser.keeps_policy)
    try:
        _proven(mix)
        analysis.on_target = (
            mix if optimiser.plan_is_cheapest else _proven(optimiser.cheapest(region.target))
        )
        analysis.deepest_cut = optimiser.deepest_cut(region.levy)
        analysis.least_levy = optimiser.least_levy(region.target)
        analysis.uncapped = uncapped = _proven(optimiser.cheapest(None))
        if uncapped is None or analysis.deepest_cut is None:
            assert not optimiser.keeps_policy, "the plan is one"
            return analysis
        if optimiser.keeps_policy:
            checked_lower_bound(uncapped.bound, mix.cost, mix.scale)
        targets = _targets(curve, uncapped.cut, analysis.deepest_cut)
        _trace_curve(analysis.curve, targets, uncapped, optimiser, solver)
    except StoppedError:
        analysis.status = solver.stopped or (
            "feasible" if solver.settings.options else "time_limit"
        )
        solver.monitor.warn(
            "The run was stopped early. The plan keeps every rule, but the cost curve and the "
            "limits of the policy are incomplete."
        )
    return analysis


def _proven(mix: Mix | None) -> Mix | None:
    if mix and not mix.proven:
        raise StoppedError
    return mix


def _targets(curve: Curve, free_cut: float, deepest: float) -> list[float]:
    if curve.targets:
        return sorted(set(curve.targets))
    first, last = max(free_cut, 0.0), min(deepest - CUT_ROUNDING, 1.0)
    return [0.0 - cap for cap in even_caps(-first, -last, curve.points)]


def _trace_curve(
    curve: list[CurvePoint],
    targets: list[float],
    uncapped: Mix,
    optimiser: Optimiser,
    solver: Solver,
) -> None:
    """Add a point for each target. The tracer caps what is bad, so cuts are negated."""
    bounds: dict[float, float] = {}
    stops: list[StoppedError] = []

    def cheapest_under(cap: float) -> Point[Mix] | None:
        number = targets.index(-cap) + 1
        solver.monitor.progress(f"target {number} of {len(targets)} on the cost curve")
        try:
            mix = _proven(optimiser.cheapest(-cap))
        except StoppedError as stop:
            stops.append(stop)
            return None
        if mix is None:
            return None
        bounds[cap] = mix.bound
        # HiGHS may miss the cap by its own tolerance.
        return Point(mix, mix.cost, min(-mix.cut, cap), mix.bound, mix.scale)

    free = Point(uncapped, uncapped.cost, -uncapped.cut, uncapped.bound, uncapped.scale)
    caps = [-target for target in targets if target > uncapped.cut]
    front = trace_front(
        cheapest_under, caps, known=[free], stopped=lambda: stops, tolerance=CUT_ROUNDING / 10
    )
    curve += [CurvePoint(target, uncapped) for target in targets if target <= uncapped.cut]
    for cap, point in front.by_cap.items():
        if point is None:
            curve.append(CurvePoint(-cap, None, optimiser.least_levy(-cap)))
        else:
            bound = max([uncapped.bound, *(b for looser, b in bounds.items() if looser >= cap)])
            curve.append(CurvePoint(-cap, replace(point.plan, bound=bound)))
    if stops:
        raise stops[0]

"""Why no design can do what a study asks, in numbers, and the changes that would let one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from geoplan.chp.formulation.superstructure import build_sized
from geoplan.chp.inputs.catalogue import Catalogue
from geoplan.chp.schema import POWER, ChpStudy
from geoplan.chp.solve.errors import LimitsError
from geoplan.chp.solve.objectives import COST, FLEXIBILITY, LIMIT_KEYS, OBJECTIVES, Objectives
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.errors import InfeasibleError
from gisdata.errors import listing

Ranges = Mapping[str, tuple[float, float]]

# A limit is lifted by this factor. With none at all, the model could not switch a unit off.
_AMPLE = 100


@dataclass(frozen=True)
class _Relaxation:
    advice: str
    apply: Callable[[Catalogue], Catalogue]


def explain_shortfall(
    study: ChpStudy, optimiser: Optimiser, wanted_kw: Mapping[str, float]
) -> InfeasibleError:
    """The error for energies that cannot be delivered together."""
    others = {energy: kw for energy, kw in wanted_kw.items() if energy != POWER and kw}
    beside = "".join(f" with {kw:,.10g} kW of {energy}" for energy, kw in others.items())
    opening = f"No design makes {wanted_kw[POWER]:,.10g} kW of power{beside}."
    exact = {energy: (kw, kw) for energy, kw in wanted_kw.items()}
    if _is_possible(Optimiser(optimiser.catalogue, optimiser.solver, None), exact):
        return InfeasibleError(f"{opening} {_beyond_the_units(optimiser)}")
    reason, remedies = _nearest(study, optimiser, exact)
    remedies += _relaxations_that_work(optimiser, exact)
    advice = "; or ".join(remedies) or "add a unit that makes what is missing"
    script = " The script's own constraints count too." if optimiser.customise else ""
    return InfeasibleError(f"{opening}{script}{reason} {advice[0].upper()}{advice[1:]}.")


def _beyond_the_units(optimiser: Optimiser) -> str:
    """The fuel and the units could do it, so another rule is in the way."""
    if optimiser.customise:
        return "One would without the script's own constraints. Relax them."
    return (
        "The fuzzy method runs a unit only at a real load, and so little is below that. "
        "Raise base_kw in [energies], or set it to 0."
    )


def _nearest(study: ChpStudy, optimiser: Optimiser, exact: Ranges) -> tuple[str, list[str]]:
    """What can be made instead, and the change of demand that asks for it."""
    fuzzy, power = study.method == "fuzzy", exact[POWER][0]
    key = "energies.power.base_kw" if fuzzy else "demands_kw"
    below = _extreme(optimiser, POWER, 1, {**exact, POWER: (0, power)})
    above = _extreme(optimiser, POWER, -1, {**exact, POWER: (power, math.inf)})
    # A demand of 0 is no valid entry of demands_kw.
    lower = [f"lower {key} to {_down(below)} kW"] if below and float(_down(below)) else []
    if above is not None:
        nearest = " and ".join(f"{kw:,.1f} kW" for kw in (below, above) if kw is not None)
        higher = f"raise {key} to {math.ceil(above * 10 - 1e-6) / 10:.10g} kW"
        return f" The nearest power that can be made: {nearest}.", [*lower, higher]
    if below is not None:
        return f" The most that the fuel and the units can make is {below:,.0f} kW.", lower
    for energy, (kw, _) in exact.items():
        most = _extreme(optimiser, energy, 1, {POWER: (0, math.inf)}) if energy != POWER else None
        if most is not None and most < kw - 1e-6:
            reason = f" It is the {energy} that falls short: the most is {most:,.0f} kW."
            key = f"energies.{energy}.{'base_kw' if fuzzy else 'demand_kw'}"
            reach = _extreme(optimiser, energy, 1, {**exact, energy: (0, kw)})
            if reach is None:
                return reason, [f"lower both {key} and the power"]
            return reason, [f"lower {key} to {_down(reach)} kW"]
    return " Each can be made, but not all together.", ["lower the demands in [energies]"]


def _down(kw: float) -> str:
    return f"{math.floor(kw * 10 + 1e-6) / 10:.10g}"


def _relaxations_that_work(optimiser: Optimiser, exact: Ranges) -> list[str]:
    """Each change that is enough alone, or else a least set of changes that are enough together."""

    def works(changes: Sequence[_Relaxation]) -> bool:
        catalogue = optimiser.catalogue
        for change in changes:
            catalogue = change.apply(catalogue)
        return _is_possible(Optimiser(catalogue, optimiser.solver, optimiser.customise), exact)

    def enough_alone(changes: Sequence[_Relaxation]) -> list[str]:
        if not changes or optimiser.solver.stopped or not works(changes):
            return []
        if len(changes) == 1:
            return [changes[0].advice]
        half = len(changes) // 2
        return enough_alone(changes[:half]) + enough_alone(changes[half:])

    needed = list(_relaxations(optimiser.catalogue, sum(kw for kw, _ in exact.values())))
    if (alone := enough_alone(needed)) or not works(needed):
        return alone
    for change in list(needed):
        rest = [other for other in needed if other is not change]
        if not optimiser.solver.stopped and works(rest):
            needed = rest
    return [f"all together, {listing((change.advice for change in needed), 12)}"]


def _relaxations(catalogue: Catalogue, wanted_kw: float) -> Iterator[_Relaxation]:
    """One for each limit that the study sets."""
    ample = _AMPLE * max(wanted_kw, *(fuel.available for fuel in catalogue.fuels.values()))

    def more_fuel(name: str) -> Callable[[Catalogue], Catalogue]:
        fuel = replace(catalogue.fuels[name], available=ample)
        return lambda old: replace(old, fuels={**old.fuels, name: fuel})

    def unit_with(name: str, **keys: Any) -> Callable[[Catalogue], Catalogue]:
        return lambda old: replace(
            old, units={**old.units, name: old.units[name].model_copy(update=keys)}
        )

    def venting(name: str) -> Callable[[Catalogue], Catalogue]:
        return lambda old: replace(old, vented=old.vented | {name})

    for name, fuel in catalogue.fuels.items():
        own, place = f"raise feedstocks.{name}.available", f"get more {name} from [{fuel.source}]"
        yield _Relaxation(own if fuel.source == "study" else place, more_fuel(name))
    for name, unit in catalogue.units.items():
        if unit.max_flow is not None:
            larger = unit_with(name, max_flow=max(ample, _AMPLE * unit.max_flow))
            yield _Relaxation(f"raise units.{name}.max_flow", larger)
        if unit.min_flow:
            smaller = unit_with(name, min_flow=unit.min_flow / _AMPLE)
            yield _Relaxation(f"lower units.{name}.min_flow", smaller)
    for name in catalogue.commodities:
        if name not in catalogue.vented and name not in catalogue.fuels:
            table = "energies" if name in catalogue.energies else "commodities"
            advice = f"set {table}.{name}.vent = true"
            if name not in catalogue.flow_units:
                advice += ", with its flow_unit"
            yield _Relaxation(advice, venting(name))


def _is_possible(optimiser: Optimiser, ranges_kw: Ranges) -> bool:
    return _extreme(optimiser, POWER, 1, ranges_kw) is not None


def _extreme(optimiser: Optimiser, energy: str, sign: int, ranges_kw: Ranges) -> float | None:
    """The most (sign 1) or least (-1) of an energy, with the outputs in these ranges."""
    most_kw = ranges_kw[POWER][1]
    model, operation = build_sized(optimiser.catalogue, "shortfall", most_kw, meet_demands=False)
    for name, bounds in ranges_kw.items():
        operation.delivered_kw[name].bounds = bounds
    goal = sign * operation.delivered_kw[energy]
    found = optimiser.maximise(model, goal, exact=True, finish=True).objective
    return None if found is None else abs(found)


def explain_limits(study: ChpStudy, error: LimitsError) -> InfeasibleError:
    """The error for fuzzy limits that no design keeps. Some may be found, and not given."""
    objectives, floors = error.objectives, error.floors
    ends = {name: "upper" if name == COST else "lower" for name in OBJECTIVES}
    keys = {name: f"limits.{LIMIT_KEYS[name]}.{end}" for name, end in ends.items()}
    given = {
        name: floor
        for name, floor in floors.items()
        if getattr(getattr(study.limits, LIMIT_KEYS[name]), ends[name]) is not None
    }
    asked = " and ".join(_limit_in_words(objectives, name, floor) for name, floor in given.items())
    reason = f"At {objectives.demand_kw:,.10g} kW no design has {asked}"
    if cheapest := objectives.best([COST], given):
        taken = {n: floor for n, floor in floors.items() if cheapest.scores[n] < floor - 1e-9}
        found = " and ".join(
            _limit_in_words(objectives, n, taken[n]) for n in taken if n not in given
        )
        reason += f" and also {found}, which the method takes from its extreme designs"
    remedies = []
    for name in OBJECTIVES:
        if best := objectives.best([name], {n: f for n, f in floors.items() if n != name}):
            remedies.append(f"{keys[name]} = {_reachable(objectives, name, best.scores[name])}")
    if remedies:
        return InfeasibleError(f"{reason}. Set {' or '.join(remedies)}.")
    return InfeasibleError(f"{reason}. Widen {' and '.join(keys[name] for name in given)}.")


def _limit_in_words(objectives: Objectives, name: str, score: float) -> str:
    value = objectives.to_value(name, score)
    if name == COST:
        return f"a cost of at most {value:,.0f} a year"
    return f"a {name} of at least {value:.{4 if name == FLEXIBILITY else 6}g}"


def _reachable(objectives: Objectives, name: str, score: float) -> str:
    """A limit, rounded so that a design with this score keeps it."""
    value = objectives.to_value(name, score)
    if name == COST:
        return f"{math.ceil(value - 1e-9 * abs(value))}"
    return f"{math.floor(value * 1e4 + 1e-6) / 1e4:g}"

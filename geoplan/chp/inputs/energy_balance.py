"""Checks that a catalogue does not create energy."""

import math
from collections.abc import Iterable

from geoplan.chp.inputs.catalogue import Catalogue, downstream, makes, rate
from geoplan.chp.inputs.flow_limits import (
    ROUNDING,
    best_rate,
    flow_limits,
    greatest_gain,
    perpetual_loop,
)
from geoplan.core.monitor import Monitor
from gisdata.errors import InputError, Problem, Problems, listing


def check_energy_balance(catalogue: Catalogue, monitor: Monitor) -> None:
    """Refuse a loop that creates energy. Warn of a unit or a chain of units that does."""
    if loop := perpetual_loop(catalogue):
        raise _loop_error(loop, "it gives out more than it takes in, with no fuel at all")
    suspects = _check_units(catalogue, monitor)
    _check_chains(catalogue, suspects, monitor)
    problems = Problems()
    for name, limit in flow_limits(catalogue, math.inf).items():
        if math.isinf(limit):
            problems.add(f"units.{name}.max_flow", "nothing limits the flow", "Add this key")
    problems.raise_any()


def _check_units(catalogue: Catalogue, monitor: Monitor) -> set[str]:
    """Report each unit that gives out more energy than it takes in, and give their names."""
    suspects = {}
    for name, unit in catalogue.units.items():
        ratio, feed = max((_efficiency(catalogue, name, feed), feed) for feed in unit.inputs)
        if ratio <= 1 + ROUNDING:
            continue
        if _is_on_loop(catalogue, name):
            raise _loop_error([name], f"each pass gives {ratio:.0%} of the energy in its {feed}")
        suspects[name] = f"{name} ({ratio:,.2f} times that in its {feed})"
    if suspects:
        monitor.warn(
            f"A design makes more energy than its fuel holds with {listing(suspects.values())}. "
            "No real plant can do so. " + _advice(catalogue, suspects),
            serious=True,
        )
    return set(suspects)


def _efficiency(catalogue: Catalogue, name: str, feed: str) -> float:
    """Energy out over energy in, at best; 0 where the energy that goes in is not known."""
    unit, kw = catalogue.units[name], catalogue.kw_per_flow
    if not kw.get(feed) or any(used not in kw for used in unit.uses):
        return 0.0
    taken = kw[feed] + sum(rate(unit.uses, used, feed) * kw[used] for used in unit.uses)
    return sum(best_rate(unit, made, feed) * kw.get(made, 0.0) for made in unit.outputs) / taken


def _check_chains(catalogue: Catalogue, suspects: set[str], monitor: Monitor) -> None:
    """Follow each fuel to the end, which needs no figures for the intermediates."""
    fuels = {name for name in catalogue.fuels if name in catalogue.kw_per_flow}
    if unknown := [name for name in catalogue.fuels if name not in fuels]:
        monitor.note(f"no heating value, so no check of the energy balance: {listing(unknown)}")
    while fuels and (gain := greatest_gain(catalogue, fuels)) and gain.ratio > 1 + ROUNDING:
        fuels -= set(gain.fuels) or fuels
        if suspects.intersection(gain.units):
            continue
        excess = f"{gain.ratio:,.2f} times the energy in {listing(gain.fuels)}"
        if loop := [name for name in gain.units if _is_on_loop(catalogue, name)]:
            raise _loop_error(loop, f"with it the plant delivers {excess}")
        monitor.warn(
            f"A design with {listing(gain.units)} makes more energy than its fuel holds: "
            f"{excess}. No real plant can do so. " + _advice(catalogue, gain.units),
            serious=True,
        )


def _advice(catalogue: Catalogue, units: Iterable[str]) -> str:
    sources = dict.fromkeys(catalogue.units[name].source for name in units)
    quoted = "; ".join(source.rstrip(".") for source in sources if source)
    advice = "Check the units' outputs, and the heating values."
    return f"This comes from the figures of {quoted}. {advice}" if quoted else advice


def _is_on_loop(catalogue: Catalogue, name: str) -> bool:
    unit = catalogue.units[name]
    return any(f in downstream(catalogue.units, set(makes(unit, f))) for f in unit.inputs)


def _loop_error(units: list[str], how: str) -> InputError:
    fault = f"a loop through {listing(units)} creates energy: {how}"
    remedy = "Lower the conversions on the loop, or break it"
    return InputError(Problem(f"units.{units[0]}.outputs", fault, remedy))

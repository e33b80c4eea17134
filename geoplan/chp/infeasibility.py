"""Why no design can deliver what a study asks, in numbers."""

import math
from collections.abc import Mapping

from geoplan.chp.formulation.superstructure import build_sized
from geoplan.chp.schema import POWER
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.errors import InfeasibleError

_MORE = "add fuel, or allow more or larger units"


def shortfall(optimiser: Optimiser, wanted_kw: Mapping[str, float], key: str) -> InfeasibleError:
    """The error for outputs that cannot be made. `key` is the study's key that asks for them."""
    power, others = wanted_kw[POWER], {e: kw for e, kw in wanted_kw.items() if e != POWER and kw}
    beside = "".join(f" with {kw:,.10g} kW of {energy}" for energy, kw in others.items())
    opening = f"No design makes {power:,.10g} kW of power{beside}."
    if optimiser.customise:
        opening += " The script's own constraints count too."
    exact = {energy: (kw, kw) for energy, kw in wanted_kw.items()}
    below = _extreme(optimiser, POWER, 1, exact | {POWER: (0, power)})
    above = _extreme(optimiser, POWER, -1, exact | {POWER: (power, math.inf)})
    if above is not None:
        nearest = " and ".join(f"{kw:,.1f} kW" for kw in (below, above) if kw is not None)
        return InfeasibleError(
            f"{opening} The units' least flows and balances leave a gap there; the nearest that "
            f"can be made: {nearest}. Change {key}, or lower a unit's min_flow."
        )
    if below is not None:
        return InfeasibleError(f"{opening} {_most(below, key)}")
    for energy, kw in others.items():
        most = _extreme(optimiser, energy, 1, {POWER: (0, math.inf)})
        if most is not None and most < kw:
            lack = _most(most, f"the {energy} in [energies]")
            return InfeasibleError(f"{opening} It is the {energy} that falls short. {lack}")
    return InfeasibleError(f"{opening} Lower the demands, {_MORE}.")


def _most(kw: float, key: str) -> str:
    enough = math.floor(kw * 10 + 1e-6) / 10
    remedy = f"Lower {key} to {enough:.10g} kW or less, {_MORE}" if enough else _MORE.capitalize()
    return f"The most that the fuel and the units can make is {kw:,.0f} kW. {remedy}."


def _extreme(
    optimiser: Optimiser, energy: str, sign: int, ranges_kw: Mapping[str, tuple[float, float]]
) -> float | None:
    """The most (sign 1) or least (-1) of an energy, with the outputs in these ranges."""
    model, operation = build_sized(optimiser.catalogue, "shortfall", ranges_kw[POWER][1])
    for name, bounds in ranges_kw.items():
        operation.delivered_kw[name].bounds = bounds
    found = optimiser.maximise(
        model, sign * operation.delivered_kw[energy], exact=True, finish=True
    )
    return None if found.objective is None else abs(found.objective)

"""How the solves end when no design exists. `infeasibility` says why."""

from collections.abc import Mapping
from dataclasses import dataclass

from geoplan.chp.solve.objectives import Objectives
from geoplan.chp.solve.optimiser import Optimiser
from geoplan.errors import InfeasibleError


@dataclass
class ShortfallError(Exception):
    """No design delivers these energies together."""

    wanted_kw: Mapping[str, float]


@dataclass
class LimitsError(Exception):
    """No design reaches the least score in each of the fuzzy method's objectives."""

    objectives: Objectives
    floors: Mapping[str, float]


def ruled_out(model_name: str, optimiser: Optimiser) -> RuntimeError:
    """For a model that has a solution unless a script adds to it."""
    if not optimiser.customise:
        return RuntimeError(f"The model '{model_name}' has no solution. This is a bug in geoplan.")
    return InfeasibleError(
        "The script's own constraints leave a design no way to run at every demand. "
        f"Relax them in the model named '{model_name}'."
    )

"""What a model is to the rest of geoplan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from geoplan.core.designs import DesignHook
from geoplan.core.monitor import Monitor
from geoplan.core.result import Result
from geoplan.study.schema import Study

Customise = Callable[[Any], object]
"""A script's function that changes a Pyomo model before it is solved."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """One kind of study. A model's package holds it as `MODEL`."""

    study: type[Study]
    read: Callable[[Any, Monitor], Any]
    """From the study to its inputs, all checked. `geoplan check` stops after this."""
    solve: Callable[[Any, Any, Monitor, Customise | None], Result]
    """From the study and its inputs to the result."""
    designs: DesignHook
    """What a comparison needs: a result's design, and its net cost when it is held in a study."""
    build: Callable[[Any, Any, Monitor], Any] | None = None
    """From the study and its inputs to its Pyomo model, where it has one."""
    totals: Callable[[Any, Any], Mapping[str, float]] = lambda study, inputs: {}
    """From the study and its inputs to the sums that the plausibility checks compare keys with.

    A model gives those that it has, as the study scales them, and before any future or phase:

    - `supply_t`: wet tonnes on offer in a year, and `supply_t.NAME` those of one feedstock;
    - `fuel_mwh`: their heat;
    - `supply_points`, `sites`: how many there are;
    - `kw_per_flow.NAME`: the energy in a flow of 1;
    - `heat_mwh`, `cooling_mwh`: what the customers take in a year;
    - `standing_mw`: the capacity of the plants that exist.
    """
    variants: Callable[[Any], Mapping[str, Study]] = lambda inputs: {}
    """From the inputs to the study as it holds where a `set` changes it, for the same checks. Each
    is under the keys that make it, such as `futures.dry.set and phases.2030.set`."""

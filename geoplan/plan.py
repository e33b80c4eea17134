"""What a model is to the rest of geoplan, and what it hands back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from geoplan.monitor import Monitor
from geoplan.schema import Study
from geoplan.story import Story

Status = Literal["optimal", "feasible", "time_limit", "interrupted", "infeasible"]
"""`infeasible` is only for a user's own design that is appraised and breaks a rule."""
Customise = Callable[[Any], object]
"""A script's function that adds constraints to a Pyomo model before it is solved."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    status: Status
    figures: Mapping[str, Any]
    """The model's part of the summary."""
    frames: Mapping[str, pd.DataFrame]
    """Tables, and layers in WGS 84, by name. A layer with no known places has no CRS."""
    story: Story


@dataclass(frozen=True, kw_only=True)
class Model:
    """One kind of study. A model's package holds it as `MODEL`."""

    study: type[Study]
    read: Callable[[Any, Monitor], Any]
    """From the study to its inputs, all checked. `geoplan check` stops after this."""
    solve: Callable[[Any, Any, Monitor, Customise | None], Plan]
    """From the study and its inputs to the plan."""

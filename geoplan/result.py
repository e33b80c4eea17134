"""A finished run, in the form that files and the report are made from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan import __version__
from geoplan.monitor import Monitor
from geoplan.plan import Plan
from geoplan.schema import FORMAT, Study
from geoplan.story import Story


@dataclass(frozen=True, repr=False, eq=False)
class Findings:
    study: Study
    summary: dict[str, Any]
    layers: dict[str, gpd.GeoDataFrame]
    tables: dict[str, pd.DataFrame]
    story: Story


def gather(study: Study, plan: Plan, monitor: Monitor) -> Findings:
    summary = {
        "format": FORMAT,
        "kind": study.kind,
        "name": study.name,
        "status": plan.status,
        "currency": study.currency,
        **plan.figures,
        "warnings": monitor.warnings,
        "seconds": {stage: round(seconds, 3) for stage, seconds in monitor.seconds.items()},
        "version": __version__,
        "study": study.model_dump(mode="json", by_alias=True, exclude_none=True),
    }
    frames = {name: frame.reset_index(drop=True) for name, frame in plan.frames.items()}
    layers = {name: f for name, f in frames.items() if isinstance(f, gpd.GeoDataFrame)}
    tables = {name: f for name, f in frames.items() if name not in layers}
    return Findings(study, _as_json(summary), layers, tables, plan.story)


def _as_json(value: Any) -> Any:
    """The value as it reads back from JSON, which has no NaN and no infinity."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_json(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

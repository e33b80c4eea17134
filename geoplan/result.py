"""A finished run, in the form that files and the report are made from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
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
    unplaced: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    """Layers of a study that gave no coordinates. Each is among the tables too."""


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
        "study": study_record(study),
    }
    frames = {name: frame.reset_index(drop=True) for name, frame in plan.frames.items()}
    layers, tables, unplaced = {}, {}, {}
    for name, frame in frames.items():
        if not isinstance(frame, gpd.GeoDataFrame):
            tables[name] = frame
        elif frame.crs is None:
            unplaced[name], tables[name] = frame, pd.DataFrame(frame.drop(columns="geometry"))
        else:
            layers[name] = frame
    return Findings(study, _as_json(summary), layers, tables, plan.story, unplaced)


def study_record(study: Study) -> dict[str, Any]:
    """The study with its defaults and absolute paths. `geoplan.load` takes it back."""
    return study.model_dump(mode="json", by_alias=True, exclude_none=True)


def _as_json(value: Any) -> Any:
    """The value as it reads back from JSON, which has no NaN and no infinity."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_json(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

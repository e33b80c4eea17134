"""A finished run: what a model hands back, a script receives, and the files are made from."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan import __version__
from geoplan.core.monitor import Monitor
from geoplan.core.story import Story, count, status_in_words
from geoplan.study.schema import FORMAT, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Status = Literal["optimal", "feasible", "time_limit", "interrupted", "infeasible"]
"""`infeasible` is only for a user's own design that is appraised and breaks a rule."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A results folder as it was read: its files, and a copy of what a script may then change."""

    files: Mapping[str, bytes]
    summary: Mapping[str, Any]
    layers: Mapping[str, gpd.GeoDataFrame]
    tables: Mapping[str, pd.DataFrame]
    is_edited: bool = False
    """Whether `plan.gpkg` had been changed since the run."""


class Result:
    """A solved study, as `geoplan.run` and `geoplan.read` give it.

    In a notebook it shows the decision, the key figures and the map.

    Attributes:
        summary: The figures of `summary.json`, as a dict.
        layers: GeoDataFrames in WGS 84, by name.
        tables: DataFrames by name. A layer of a study without coordinates has no geometry, and
            is here too.
        model: After `customise`, that Pyomo model with the plan's values. Otherwise None.

    Its constructor and its other members are internal.
    """

    def __init__(
        self,
        study: Study,
        *,
        status: Status,
        figures: Mapping[str, Any],
        frames: Mapping[str, pd.DataFrame],
        story: Story,
        model: Any = None,
    ) -> None:
        self.study, self.story, self.model = study, story, model
        self.snapshot: Snapshot | None = None
        self.summary: dict[str, Any] = _as_json(
            {
                "format": FORMAT,
                "kind": study.kind,
                "name": study.name,
                **({"scenario": study._scenario[0]} if study._scenario else {}),
                "status": status,
                "currency": study.currency,
                **figures,
                "warnings": [],
                "serious_warnings": [],
                "seconds": {},
                "version": __version__,
                "study": study_record(study),
            }
        )
        self.layers: dict[str, gpd.GeoDataFrame] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        for name, given in frames.items():
            frame = given.reset_index(drop=True)
            if not isinstance(frame, gpd.GeoDataFrame):
                self.tables[name] = frame
                continue
            self.layers[name] = frame
            if frame.crs is None:
                self.tables[name] = pd.DataFrame(frame.drop(columns="geometry"))

    def __repr__(self) -> str:
        return f"<Result {self.summary['name']!r}: {self.summary['status']}>"

    def _repr_html_(self) -> str:
        from geoplan.report.notebook import result_html

        return result_html(self)

    @property
    def mapped(self) -> dict[str, gpd.GeoDataFrame]:
        """The layers whose places are known."""
        layers = self.layers.items()
        return {name: layer for name, layer in layers if getattr(layer, "crs", None) is not None}

    @property
    def serious_warnings(self) -> list[str]:
        """Those that put the decision in doubt. An older stored summary does not tell them."""
        return list(self.summary.get("serious_warnings", ()))

    @property
    def status_in_words(self) -> str:
        """What is proven, which holds only for the inputs as they are."""
        status, gap = self.summary["status"], self.summary.get("gap")
        proven = self.story.status or status_in_words(status, gap, best="the best")
        if serious := len(self.serious_warnings):
            return f"{proven}, subject to {count(serious, 'serious warning')}"
        return proven

    def add_log(self, monitor: Monitor) -> None:
        """Put the run's warnings and timings in the summary."""
        self.summary["warnings"] = list(monitor.warnings)
        self.summary["serious_warnings"] = list(monitor.serious)
        self.summary["seconds"] = {stage: round(s, 3) for stage, s in monitor.seconds.items()}

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        layers: Iterable[str] | None = None,
        labels: bool = True,
        legend: bool = True,
        phase: int | None = None,
        future: str | None = None,
    ) -> "Axes":
        """Draw the plan's map with Matplotlib, in the styles of the report.

        The map has a legend, a scale bar, labels, the coast and the credits for its data. Labels
        are placed anew each time that the figure is drawn, and one with no room is left out.

        Args:
            ax: The axes to draw on. The map and its legend share their space. Without it, a new
                figure is made that is 180 mm wide, the width of a page of a journal.
            layers: The names of the layers to draw. The map then covers only those. The default is
                those that the report shows at first.
            labels: Whether to write the names of places.
            legend: Whether to draw the legend.
            phase: In a study with phases, the year in which the phase to draw starts. The default
                is the last phase.
            future: In a study with futures, the name of the one to draw. The default is their
                mean. The title of the axes says which phase and future are shown.

        Returns:
            The axes. Their units are metres in an equal-area projection of the study's area.

        Raises:
            ImportError: Matplotlib is not installed. The extra `plot` installs it.
            InputError: The study has no coordinates, or there is no such layer, phase or future.

        Example:
            >>> result.plot().figure.savefig("plan.pdf")
        """
        from geoplan.report.figure import plot_result

        return plot_result(
            self, ax, layers, labels=labels, legend=legend, phase=phase, future=future
        )

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the results folder, whole or not at all. Other files in it are left alone.

        A result from `geoplan.read` keeps its stored report and map. If you have changed such a
        result, a Python warning says that they do not show the changes.

        Args:
            folder: Where the files go. It is made if it is missing.

        Raises:
            InputError: The folder cannot be written, or a file of the user's is in the way.
        """
        from geoplan.output.results import write_results  # the report's libraries load slowly

        write_results(self, Path(folder), lambda message: warnings.warn(message, stacklevel=4))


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

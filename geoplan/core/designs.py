"""What a model tells a comparison about its designs, in terms that all the models share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.core.result import Result


@dataclass(frozen=True)
class NetCost:
    """Costs less revenue, of one design in one study."""

    value: float
    mean_over: str = ""
    """What it is a mean over, such as `the futures`."""
    by_case: Mapping[str, float] = field(default_factory=dict)
    """That in each of the study's futures or demands."""
    caveats: Sequence[str] = ()
    """Sentences on anything in the design that could not be held as it was."""


@dataclass(frozen=True, kw_only=True)
class Facility:
    """One thing that stands in a design, such as a plant."""

    site_id: str
    technology: str
    capacity: float | None = None
    capacity_unit: str = ""
    site_label: str | None = None
    size: str = ""
    """The name of its size, where the study offers several."""
    years: str = ""
    """When it stands, such as `from 2030`, in a plan with phases."""
    place: tuple[float, float] | None = None
    """Longitude and latitude."""


@dataclass(frozen=True)
class Gap:
    """How much worse than a plan another may be, and still be as good as the search can tell."""

    share: float = 0.0
    money: float = 0.0


@dataclass(frozen=True, kw_only=True)
class ChosenDesign:
    """The design of one result."""

    facilities: Sequence[Facility]
    net_cost: NetCost | None
    """In its own study, as `DesignHook.hold` would give it. None if the result does not tell."""
    mean_over: str = ""
    """What the yearly figures of its summary are means over."""
    gap: Gap | None
    """None if the design was chosen neither by its net cost nor by its regret."""
    is_given: bool = False
    """Whether its study fixed some or all of it, so that a better one may never have been tried."""
    best_by_case: Mapping[str, float] = field(default_factory=dict)
    """If it was chosen by its greatest regret, the least net cost in each case."""

    def excess(self, own: NetCost, other: NetCost) -> float:
        """How much worse another design is in this one's study: in regret, or else in net cost."""
        if not (best := self.best_by_case):
            return other.value - own.value
        regrets = [max(one.by_case[case] - best[case] for case in best) for one in (own, other)]
        return regrets[1] - regrets[0]


@dataclass(frozen=True, kw_only=True)
class DesignHook:
    """All that a comparison knows of a model."""

    describe: Callable[[Result], ChosenDesign]
    """The result may be of any release."""
    hold: Callable[[Any, Monitor], Callable[[Path], NetCost]]
    """From a study to a function that runs the design of a results folder in that study.

    The design stays as it is, and its operation is chosen anew. The function raises
    InfeasibleError where the design cannot be run, and TimeLimitError where that is not known.
    """
    map_layers: Sequence[str]
    """The layers that a small map of a plan shows, if the result has them."""
    is_yearly: bool = True
    """Whether a net cost is that of a year. Otherwise it is a present value."""
    meaning: str
    """Sentences on what the net cost is, and on what is held when a design is run elsewhere."""


def proven_gap(summary: Mapping[str, Any], size: float) -> Gap:
    """The gap that the study asks for, as a share of `size`, or a wider one that its run left."""
    asked = summary["study"].get("solver", {}).get("gap", 0.0)
    gaps = [Gap(asked, asked * abs(size))]
    if all(summary.get(key) is not None for key in ("objective", "bound", "gap")):
        gaps.append(Gap(summary["gap"], abs(summary["objective"] - summary["bound"])))
    return max(gaps, key=lambda gap: gap.money)


def frame_of(result: Result, name: str) -> pd.DataFrame:
    """A layer or a table of the result, or an empty one."""
    return result.layers.get(name, result.tables.get(name, pd.DataFrame()))


def placed_rows(result: Result, name: str) -> list[dict[Any, Any]]:
    """The cells that are not empty in each row of a layer or table, and its `place`."""
    frame = frame_of(result, name)
    rows = [
        {column: cell for column, cell in row.items() if pd.isna(cell) is not True}
        | {"place": None}
        for row in frame.to_dict("records")
    ]
    if isinstance(frame, gpd.GeoDataFrame) and frame.crs is not None:
        for row, point in zip(rows, frame.geometry.representative_point(), strict=True):
            row["place"] = (point.x, point.y) if point else None
    return rows

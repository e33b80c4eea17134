"""The tables of the result that `plan_from` names, with its years put into this study's phases."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geoplan.core.monitor import Monitor
from geoplan.core.stored import StoredResult
from gisdata.errors import Problems
from gisdata.geodesy import Flags

# A layer's own columns come before this one. The attributes of the input come after it.
_LATER_COLUMN = {"sites": "least_extra_cost", "plants": "operating_cost"}


@dataclass(frozen=True)
class EarlierPlan:
    stored: StoredResult
    starts: list[int]
    """The first year of each of this study's phases. It is empty in a study without phases."""
    problems: Problems
    monitor: Monitor

    def refuse(self, fault: str, remedy: str) -> None:
        self.problems.add("plan_from", fault, remedy)

    @property
    def phases(self) -> int:
        return len(self.starts) or 1

    @cached_property
    def years(self) -> list[int]:
        """The first year of each of the earlier plan's phases."""
        if not self.stored.has("phases"):
            return []
        return sorted(int(year) for year in self.stored.table("phases", ["phase"])["phase"])

    @property
    def is_dated(self) -> bool:
        """Whether both have phases. If not, a column of years may be one of the user's own."""
        return bool(self.years and self.starts)

    def has_column(self, layer: str, column: str) -> bool:
        """Whether geoplan wrote it, so that it is no attribute of the input with the same name."""
        names, later = list(self.stored.table(layer)), _LATER_COLUMN[layer]
        return column in names and later in names and names.index(column) < names.index(later)

    @cached_property
    def plants(self) -> pd.DataFrame:
        """A plant that stood already has no size."""
        optional = ["built_in", "closed_in", "capacity_t", "capacity_per_year", "capacity_of"]
        columns = ["site_id", "technology", "size", "capacity_mw"]
        rows = self.stored.table("plants", columns, dict.fromkeys(optional))
        return rows if self.has_column("plants", "capacity_of") else rows.assign(capacity_of=None)

    def since(self, years: Any) -> Flags:  # phase, row
        """In which phases a thing stands that came in each of the years."""
        if not self.is_dated:
            return np.ones((self.phases, len(years)), bool)
        given = pd.Series(years).fillna(self.starts[0]).to_numpy(dtype=int)
        for year in sorted(set(given.tolist()) - set(self.starts)):
            if later := [start for start in self.starts if start > year]:
                self.monitor.warn(
                    f"plan_from builds in {year}, when no phase starts, so that waits for "
                    f"{later[0]}." if year > self.starts[0] else
                    f"plan_from builds in {year}, before the first phase, so that is built in "
                    f"{later[0]}."
                )  # fmt: skip
            else:
                fault = f"the earlier plan builds in {year}, after the last phase starts"
                self.refuse(fault, f"Add [phases.{year}]")
        return np.asarray(np.array(self.starts)[:, None] >= given)

    def during(self, years: pd.Series) -> Flags:  # phase, row
        """In which phases a thing holds that belongs to the earlier phase of each of the years.

        Each phase takes the earlier one in which it starts. Without phases, it takes the last.
        """
        if not self.years:
            return np.ones((self.phases, len(years)), bool)
        begun = np.searchsorted(self.years, self.starts or self.years[-1:], "right")
        own = np.array(self.years)[np.maximum(begun - 1, 0)]
        return np.asarray(own[:, None] == years.to_numpy(dtype=int))

"""Tables with a row for each future, phase and season, and their means over those."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from geoplan.network.formulation.algebra import Index
from geoplan.network.plan import Values
from geoplan.network.problem import Periods
from geoplan.network.results.columns import Method, aggregation
from gisdata.geodesy import Floats, Ints

Tables = dict[str, pd.DataFrame]

YEAR = ("future", "phase")
WHEN = (*YEAR, "season")


def text(names: Sequence[str | None], at: Ints | slice = slice(None)) -> Any:
    return pd.array(np.array(names, dtype=object)[at], dtype="string")


def listed(values: Values, *axes: str) -> tuple[Index, Floats]:
    """The figures that are not 0, in the order of these axes and then of time."""
    order = np.lexsort([values.at[axis] for axis in (*axes, *WHEN)][::-1])
    order = order[values.values[order] != 0]
    return {axis: values.at[axis][order] for axis in (*WHEN, *axes)}, values.values[order]


def pick(array: Any, at: Mapping[str, Ints], *axes: str) -> Any:
    """Each row's entry in an array over these axes."""
    return array[tuple(at[axis] for axis in axes)]


def frame(at: Index, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table that starts with the positions of its future, its phase and any season."""
    return pd.DataFrame({axis: at[axis] for axis in WHEN if axis in at} | dict(columns))


def yearly(table: pd.DataFrame, periods: Periods) -> pd.DataFrame:
    """Amounts summed over the seasons, and rates and prices at their mean by the day."""
    if "season" not in table or len(periods.season_share) == 1:
        return table.drop(columns="season", errors="ignore")
    share = periods.season_share[table["season"]]
    rest = table.drop(columns="season")
    return _merged(rest, share, {name: aggregation(name).seasons for name in rest})


def mean(table: pd.DataFrame, periods: Periods, *axes: str) -> pd.DataFrame:
    """The weighted mean over futures, phases or both. A row that one lacks counts as 0 there."""
    weights = {"future": periods.probability, "phase": periods.phase_weight}
    rest = table.drop(columns=list(axes))
    if all(len(weights[axis]) == 1 for axis in axes):
        return rest
    weight = np.prod([weights[axis][table[axis]] for axis in axes], axis=0)
    methods = {name: aggregation(name).years for name in rest}
    return _merged(rest[weight > 0], weight[weight > 0], methods)


def _merged(table: pd.DataFrame, weight: Floats, methods: Mapping[str, Method]) -> pd.DataFrame:
    """One row for all that have the same keys."""

    def by(*wanted: Method) -> list[str]:
        return [name for name, method in methods.items() if method in wanted]

    scaled = {name: table[name] * weight for name in by("mean", "mean of known")}
    counted = {f"{name} weight": table[name].notna() * weight for name in by("mean of known")}
    groups = table.assign(**scaled, **counted).groupby(by("key"), sort=False, dropna=False)
    sums = groups[[*by("sum"), *scaled, *counted]].sum(min_count=1)
    for name in by("mean of known"):
        sums[name] /= sums[f"{name} weight"]
    if greatest := by("max"):
        sums[greatest] = groups[greatest].max()
    return sums.reset_index()[table.columns]


def by_year(table: pd.DataFrame, column: str, periods: Periods) -> Floats:  # future, phase
    totals = np.zeros(periods.weight.shape)
    np.add.at(totals, (table["future"], table["phase"]), table[column].to_numpy(dtype=float))
    return totals


def named(table: pd.DataFrame, periods: Periods) -> pd.DataFrame:
    """In the order of time, with the study's names for it, and without the axes that it lacks."""
    axes = [axis for axis in WHEN if axis in table]
    table = table.sort_values(axes, kind="stable", ignore_index=True)
    names: dict[str, list[Any]] = {
        "future": periods.futures,
        "phase": periods.phases,
        "season": periods.seasons,
    }
    for axis in axes:
        if not names[axis]:
            del table[axis]
        elif axis == "phase":
            table[axis] = np.array(names[axis])[table[axis]]
        else:
            table[axis] = text(names[axis], table[axis].to_numpy())
    return table

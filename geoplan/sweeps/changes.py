"""What each plan of a comparison builds, against the first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.core.comparison import ComparedPlan
from geoplan.core.designs import Facility
from gisdata.geodesy import WGS84, geodesic_km

_SAME_PLACE_KM = 0.5
"""An id from a row's number or a grid can name another place in another plan."""
_SAME_CAPACITY = 1e-4
"""As a share. A capacity that a solver chooses from a range has noise in its last digits."""
_COLUMNS = [
    "scenario", "site_id", "site_label", "technology", "change", "base_capacity", "capacity",
    "capacity_unit", "base_size", "size", "base_years", "years", "longitude", "latitude",
]  # fmt: skip
_OPTIONAL = (["site_label"], ["base_size", "size"], ["base_years", "years"])


def changes_table(plans: Sequence[ComparedPlan]) -> pd.DataFrame:
    """What `changes.csv` holds. It is a layer, if some of its rows have a place."""
    first, *others = plans
    rows = [
        _row(plan.name, before, after)
        for plan in others
        if first.design and plan.design
        for before, after in _pairs(first.design.facilities, plan.design.facilities)
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table = table.astype(
        dict.fromkeys(["base_capacity", "capacity", "longitude", "latitude"], float)
    )
    unused = [name for group in _OPTIONAL if table[group].isna().all(axis=None) for name in group]
    table = table.drop(columns=unused)
    if table["longitude"].isna().all():
        return table.drop(columns=["longitude", "latitude"])
    points = shapely.points(table[["longitude", "latitude"]].to_numpy())
    points[table["longitude"].isna().to_numpy()] = None
    return gpd.GeoDataFrame(table, geometry=points, crs=WGS84)


def _pairs(
    first: Sequence[Facility], other: Sequence[Facility]
) -> Iterator[tuple[Facility | None, Facility | None]]:
    """Each facility of either plan, with the same one in the other plan if that has it."""
    before, after = _summed(first), _summed(other)
    for key in before | after:
        old, new = before.get(key), after.get(key)
        if old and new and old.place and new.place and _km(old.place, new.place) > _SAME_PLACE_KM:
            yield from ((old, None), (None, new))
        else:
            yield old, new


def _summed(facilities: Sequence[Facility]) -> dict[tuple[str, str, str], Facility]:
    """One for each site and technology. Capacities in different units cannot be compared."""
    summed: dict[tuple[str, str, str], Facility] = {}
    for one in facilities:
        if known := summed.get(key := (one.site_id, one.technology, one.capacity_unit)):
            capacities = [part.capacity for part in (known, one) if part.capacity is not None]
            summed[key] = replace(known, capacity=sum(capacities) if capacities else None)
        else:
            summed[key] = one
    return summed


def _km(start: tuple[float, float], end: tuple[float, float]) -> float:
    return float(geodesic_km(np.array([start]), np.array([end]))[0])


def _row(scenario: str, old: Facility | None, new: Facility | None) -> list[object]:
    either = new or old
    assert either is not None
    if old and new:
        is_same = math.isclose(old.capacity or 0, new.capacity or 0, rel_tol=_SAME_CAPACITY)
        change = "same" if is_same else "resized"
    else:
        change = "added" if new else "dropped"
    absent = None if either.capacity is None else 0.0
    return [
        scenario, either.site_id, either.site_label, either.technology, change,
        *(one.capacity if one else absent for one in (old, new)),
        either.capacity_unit or None,
        *((one and one.size) or None for one in (old, new)),
        *((one and one.years) or None for one in (old, new)),
        *(either.place or (None, None)),
    ]  # fmt: skip

"""Distances that a study gives as a table."""

from collections.abc import Sequence
from typing import Literal, Protocol, Self

import numpy as np
from pydantic import model_validator

from geoplan.core.monitor import Monitor
from geoplan.study.schema import Section, Source
from gisdata.geodesy import Floats, Ints, geodesic_km
from gisdata.layers import Layer
from gisdata.matrix import Expected, read_matrix
from gisdata.matrix_headers import KM_PER, UNIT_WORDS
from gisdata.roads.routes import are_lines

_PAIRS_CHECKED = 100_000
# Nearer points than this say little, as their coordinates may be rough.
_LEAST_KM = 0.5
# A route may well be several times the straight line, but most of them are not this many.
_MOST_DETOUR = 10
_LEAST_RATIO = 0.95
_LIKELY_KMH = (3, 150)


class MatrixColumns(Section):
    """The columns of a long distance table, where their names do not tell."""

    origin: str | None = None
    """Column of the origins' ids."""
    destination: str | None = None
    """Column of the destinations' ids."""
    distance: str | None = None
    """Column of distances, in `matrix_unit`."""
    hours: str | None = None
    """Column of driving times: hours, unless its name ends in minutes or seconds."""


class MatrixSection(Section):
    """Distances that come from a table of your own."""

    matrix: Source | None = None
    """A table of this leg's distances, long or wide, instead of measuring them."""
    matrix_unit: Literal["km", "m", "mi"] | None = None
    """Unit of the table's distances. Without it, km, unless the column's name states another."""
    matrix_columns: MatrixColumns | None = None
    """The columns of a long table, where their names do not tell."""

    @model_validator(mode="after")
    def _describes_a_table(self) -> Self:
        if self.matrix is None and (self.matrix_unit not in (None, "km") or self.matrix_columns):
            key = "matrix_columns" if self.matrix_columns else "matrix_unit"
            raise ValueError(
                f"{key} describes a table, and there is none. Add matrix, or remove it"
            )
        return self


class TextSettings(Protocol):
    """What `[transport]` says about the text of every distance table."""

    @property
    def encoding(self) -> str | None: ...
    @property
    def decimal(self) -> Literal[".", ","] | None: ...


def open_matrix(
    section: MatrixSection, transport: TextSettings, origins: Layer, destinations: Layer,
    key: str, monitor: Monitor, expected: Expected = "all", other_ids: Sequence[str] = (),
) -> tuple[Floats, Floats | None]:  # fmt: skip
    """Kilometres, and hours if given, from the section's table; infinite where there is no route.

    `key` names the table in messages, such as `depots.matrix`. For the last two, see `read_matrix`.
    """
    columns = section.matrix_columns
    km, hours = read_matrix(
        section.matrix,
        origins.ids,
        destinations.ids,
        key=key,
        encoding=transport.encoding,
        decimal=transport.decimal,
        unit=section.matrix_unit,
        columns=columns.model_dump(exclude_none=True) if columns else None,
        expected=expected,
        other_ids=other_ids,
        warn=monitor.warn,
        note=monitor.note,
    )
    pairs = np.flatnonzero(np.isfinite(km))
    if len(pairs) > _PAIRS_CHECKED:
        pairs = np.random.default_rng(0).choice(pairs, _PAIRS_CHECKED, replace=False)
    doubt = _doubt_distances(km, pairs, origins, destinations, section.matrix_unit or "km", key)
    if not doubt and hours is not None:
        doubt = _doubt_hours(km.flat[pairs], hours.flat[pairs], key)
    if doubt:
        monitor.warn(doubt, serious=True)
    return km, hours


def _doubt_distances(
    table_km: Floats, pairs: Ints, origins: Layer, destinations: Layer, unit: str, key: str
) -> str:
    """A warning if the table does not fit the straight lines between its points."""
    if origins.points is None or destinations.points is None:
        return ""
    rows, columns = np.divmod(pairs, len(destinations))
    line_km = geodesic_km(origins.points[rows], destinations.points[columns])
    apart = line_km > _LEAST_KM
    if destinations.geometry is not None:  # A trip to a line may end anywhere along it.
        apart &= ~are_lines(destinations.geometry.to_numpy()[columns])
    rows, columns, line_km = rows[apart], columns[apart], line_km[apart]
    if not len(line_km):
        return ""
    km = table_km[rows, columns]
    ratio, remedy = km / line_km, "Check the table's unit and ids, and the points' coordinates."
    if _fits(ratio):
        # A polygon's distances may be measured from anywhere in it.
        is_odd = (km < 0.8 * line_km - 1) & _are_points(origins) & _are_points(destinations)
    else:
        is_odd = ratio < _LEAST_RATIO
        if other := next((u for u in KM_PER if _fits(ratio * KM_PER[u] / KM_PER[unit])), None):
            remedy = f'If the table is in {UNIT_WORDS[other]}, set {key}_unit = "{other}".'
    if (detour := np.median(ratio)) >= _MOST_DETOUR:
        fault = f"the distances are about {detour:,.0f} times the straight line"
        i = np.abs(ratio - detour).argmin()
    elif is_odd.any():
        fault = (
            f"{is_odd.sum():,} of {len(km):,} distances checked are shorter than the straight line"
        )
        i = np.where(is_odd, ratio, np.inf).argmin()
    else:
        return ""
    return (
        f"{key}: {fault}. {origins.names[rows[i]]} to {destinations.names[columns[i]]} is "
        f"{km[i]:,.6g} km in the table and {line_km[i]:,.1f} km in a straight line. {remedy}"
    )


def _fits(ratio: Floats) -> bool:
    """Whether routes could be these multiples of the straight line."""
    return bool(np.mean(ratio < _LEAST_RATIO) < 0.2 and np.median(ratio) < _MOST_DETOUR)


def _are_points(layer: Layer) -> bool:
    return layer.geometry is not None and bool((layer.geometry.geom_type == "Point").all())


def _doubt_hours(km: Floats, hours: Floats, key: str) -> str:
    moving = (km > _LEAST_KM) & (hours > 0)
    if not moving.any():
        return ""
    kmh = float(np.median(km[moving] / hours[moving]))
    if _LIKELY_KMH[0] <= kmh <= _LIKELY_KMH[1]:
        return ""
    return (
        f"{key}: the distances and times make a typical speed of {kmh:,.4g} km/h. Check "
        f"{key}_unit, and that the times are hours. A column of minutes needs a name that "
        "ends in minutes."
    )

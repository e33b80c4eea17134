"""Distances that a study gives as a table."""

from typing import Literal, Protocol

from geoplan.core.monitor import Monitor
from geoplan.study.schema import Section, Source
from gisdata.geodesy import Floats
from gisdata.layers import Layer
from gisdata.matrix import read_matrix


class MatrixColumns(Section):
    """The columns of a long distance table, where their names do not tell."""

    origin: str | None = None
    """Column of the origins' ids."""
    destination: str | None = None
    """Column of the destinations' ids."""
    distance: str | None = None
    """Column of distances, in `matrix_unit`."""
    hours: str | None = None
    """Column of driving times, in hours."""


class MatrixSection(Section):
    """A section whose distances may come from a table."""

    matrix: Source | None = None
    """A table of this leg's distances, long or wide, instead of measuring them."""
    matrix_unit: Literal["km", "m", "mi"] | None = None
    """Unit of the table's distances. Without it, km, unless the column's name states another."""
    matrix_columns: MatrixColumns | None = None
    """The columns of a long table, where their names do not tell."""


class TextSettings(Protocol):
    """What `[transport]` says about the text of every distance table."""

    @property
    def encoding(self) -> str | None: ...
    @property
    def decimal(self) -> Literal[".", ","] | None: ...


def open_matrix(
    section: MatrixSection, transport: TextSettings, origins: Layer, destinations: Layer,
    key: str, monitor: Monitor,
) -> tuple[Floats, Floats | None]:  # fmt: skip
    """Kilometres, and hours if given, from the section's table; infinite where there is no route.

    `key` names the table in messages, such as `depots.matrix`.
    """
    return read_matrix(
        section.matrix,
        origins.ids,
        destinations.ids,
        key=key,
        encoding=transport.encoding,
        decimal=transport.decimal,
        warn=monitor.warn,
    )

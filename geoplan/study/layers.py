"""From a study's layer sections to layers, and to the quantities of their features."""

from typing import Any, Protocol

import numpy as np

from geoplan.study.schema import FileSection, LayerSection
from gisdata.errors import InputError, Problem, listing
from gisdata.geodesy import Floats
from gisdata.layers import Layer, read_spec
from gisdata.reading.selection import LayerSpec
from gisdata.reading.units import ReadAs


class Log(Protocol):
    """Where a reader's doubts and findings go: the run's monitor."""

    def warn(self, message: str, *, serious: bool = False) -> None: ...

    def note(self, message: str) -> None: ...

    def record(self, key: str, value: float | str, cells: Floats) -> None: ...


def layer_spec(name: str, section: FileSection, monitor: Log) -> LayerSpec:
    """The keys of the study's table `name`, as the reader takes them."""
    join = getattr(section, "join", None)
    return LayerSpec(
        section.path,
        name,
        monitor.warn,
        layer=section.layer,
        id=getattr(section, "id", None),
        label=getattr(section, "label", None),
        filter=section.filter,
        x=section.x,
        y=section.y,
        crs=section.crs,
        encoding=section.encoding,
        decimal=section.decimal,
        join=join and layer_spec(f"{name}.join", join, monitor),
    )


def open_layer(name: str, section: FileSection, monitor: Log, *, zones: bool = False) -> Layer:
    """Read the layer of the study's table `name`, and note what was understood of it.

    `zones` are land, not places: they may repeat, and one with no geometry is left out.
    """
    layer = read_spec(layer_spec(name, section, monitor), zones=zones)
    if isinstance(section, LayerSection) and not zones:
        # Two candidates on one piece of land may be meant, and no demand or plant counts twice.
        is_amount = not name.startswith(("sites", "depots", "transport", "grid"))
        layer.check_overlaps(copies=not layer.check_places(), serious=is_amount)
    monitor.note(f"{name}: {layer.describe()}")
    return layer


def refuse_table_keys(name: str, section: FileSection) -> None:
    """For a raster, which has no use for the keys that name a table's columns."""
    keys = {"id", "label", "join", "x", "y", "feedstock"} & section.changed_keys()
    if keys:
        fault = "a raster has only bands of numbers, so this key cannot apply"
        raise InputError(*(Problem(f"{name}.{key}", fault, "Remove it") for key in sorted(keys)))


def quantity(
    layer: Layer,
    value: float | str,
    key: str,
    monitor: Log,
    *,
    maximum: float | None = None,
    signed: bool = False,
    unit: ReadAs | None = None,
) -> Floats:
    """Each feature's value of the study's `key`: one number for all, or a column.

    Only a `signed` quantity may be negative.
    """
    if isinstance(value, str):
        minimum = None if signed else 0
        return column(layer, value, key, monitor, minimum=minimum, maximum=maximum, unit=unit)
    if 1000 < value < np.inf and layer.has(f"{value:g}"):
        monitor.warn(
            f"{key} = {value:g} is taken as one number for all, but {layer.source} has a column "
            f'of that name. Write "{value:g}" in quotes to use the column.'
        )
    monitor.record(key, value, cells := np.full(len(layer), value, dtype=float))
    return cells


def column(layer: Layer, name: str, key: str, monitor: Log, **rules: Any) -> Floats:
    """The column that stands for the study's `key`, read by the `rules` of `Layer.numbers`.

    Read every such column through this, so that the unit checks see it.
    """
    cells = layer.numbers(name, key=key, **rules)
    monitor.record(key, name, cells.copy())
    return cells


def limit(layer: Layer, value: float | str | None, key: str, monitor: Log) -> Floats:
    """A quantity that is an upper limit. No value, or an empty cell, means no limit."""
    if not isinstance(value, str):
        return quantity(layer, np.inf if value is None else value, key, monitor)
    limits = column(layer, value, key, monitor, minimum=0, empty=np.inf)
    if unlimited := [layer.names[i] for i in np.flatnonzero(np.isinf(limits))]:
        monitor.warn(
            f"{layer.source}: column {value} is empty for {listing(unlimited)}, "
            f"so {key} sets no limit there."
        )
    return limits

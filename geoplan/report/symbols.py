"""A layer's `Style` as the colour and size of each feature, and as its part of the legend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan.core.story import headline
from geoplan.report.plotting import Key
from gisdata.geodesy import Flags, Floats
from gisdata.labels import readable
from gisdata.styles import (
    GREY,
    LEAST_MARKER_SHARE,
    LEAST_WIDTH_SHARE,
    Style,
    Threshold,
    category_colours,
    ramp,
)

Colours = NDArray[np.str_]

_PX_PER_MM = 96 / 25.4
_STROKED = ("line", "area")
_IDLE_PX, IDLE_OPACITY = 3.5, 0.4
_ROOMY_MM2 = 1500
"""The part of a map that one layer's marks may cover at their full size."""
_MOST_CATEGORIES, _LARGEST_SWATCH_PX = 16, 14


@dataclass(frozen=True)
class Symbols:
    colours: Colours
    sizes_px: Floats
    is_idle: Flags
    """Points sized by an amount that they have none of, such as the sites that stay shut."""
    swatch: Key
    """Stands for the whole layer."""
    scales: list[tuple[str, list[Key]]]
    """For each column that sets the colour or the size, its heading and some of its values."""


@dataclass(frozen=True)
class LegendEntry:
    symbols: Symbols
    note: str = ""
    is_ticked: bool = True


def uncrowded(style: Style, attributes: pd.DataFrame, maps: int = 1) -> Style:
    """The style with smaller marks, if there are so many to a map that they would hide it."""
    is_sized = style.size_by in attributes and attributes[style.size_by].dtype.kind in "if"
    marks = (attributes[style.size_by].ne(0).sum() if is_sized else len(attributes)) / maps
    room = (_ROOMY_MM2 / max(marks, 1)) ** 0.5 / max(style.size_mm, 1)
    return replace(style, size_mm=style.size_mm * float(np.clip(room, 0.5, 1)))


def symbols(
    style: Style, attributes: pd.DataFrame, shape: str, categories: Sequence[str] = ()
) -> Symbols:
    """`shape` is that of the legend's keys: `area`, `line`, or a marker's name.

    `categories` gives the order in which values take their colours, where other maps have set it.
    """
    filled = attributes.dropna(axis="columns", how="all")
    amounts = filled.select_dtypes("number").astype(float)
    size_px = style.size_mm * _PX_PER_MM / (2 if style.size_by else 1)
    swatch = Key(
        style.title,
        style.colour,
        shape,
        min(size_px, _LARGEST_SWATCH_PX),
        style.opacity,
        style.dashed,
    )
    colours, sizes_px = np.full(len(attributes), style.colour), np.full(len(attributes), size_px)
    is_idle, scales = np.zeros(len(attributes), dtype=bool), []
    if style.ramp_by in amounts:
        colours, keys = _by_ramp(amounts[style.ramp_by].to_numpy(), swatch)
        scales.append((readable(style.ramp_by), keys))
    elif style.threshold:
        colours, keys = _by_threshold(style.threshold, attributes, swatch)
        scales.append(("", keys))
    elif style.colour_by in filled:
        colours, keys = _by_category(style, filled[style.colour_by], swatch, categories)
        scales.append((readable(style.colour_by), keys))
    if scales:
        swatch = replace(swatch, colour=GREY)
    if style.size_by in amounts and amounts[style.size_by].max() > 0:
        values = amounts[style.size_by].to_numpy()
        if shape not in _STROKED:
            is_idle = values == 0
        sizes_px, keys = _by_size(np.where(is_idle, np.nan, values), style.size_mm, swatch)
        if is_idle.any():
            sizes_px[is_idle] = _IDLE_PX
            keys.insert(0, replace(swatch, label="0", size_px=_IDLE_PX, opacity=IDLE_OPACITY))
        scales.append((readable(style.size_by), keys))
    return Symbols(colours, sizes_px, is_idle, swatch, scales)


def _by_ramp(values: Floats, swatch: Key) -> tuple[Colours, list[Key]]:
    known = np.isfinite(values)
    classes, colours = ramp(values[known])
    keys = [replace(swatch, label=c.label, colour=colours[i]) for i, c in enumerate(classes)][::-1]
    if not known.all():
        keys.append(replace(swatch, label="No value", colour=GREY))
    places = np.searchsorted([one.high for one in classes], values)  # NaN sorts last
    return np.array([*colours, GREY])[places], keys


def _by_threshold(
    threshold: Threshold, attributes: pd.DataFrame, swatch: Key
) -> tuple[Colours, list[Key]]:
    is_within = attributes[threshold.column].to_numpy(float, na_value=np.nan) <= threshold.limit
    keys = [replace(swatch, label=threshold.within)]
    if not is_within.all():
        keys.append(replace(swatch, label=threshold.beyond, colour=GREY))
    return np.where(is_within, swatch.colour, GREY), keys


def _by_category(
    style: Style, values: pd.Series, swatch: Key, first: Sequence[str]
) -> tuple[Colours, list[Key]]:
    palette = category_colours(values.dropna(), [*style.categories, *first], style.palette)
    keys = [
        replace(swatch, label=style.name_of(text), colour=colour)
        for text, colour in palette.items()
    ]
    if len(keys) > _MOST_CATEGORIES:
        more = f"and {len(keys) - _MOST_CATEGORIES:,} more: point at one to see which"
        keys[_MOST_CATEGORIES:] = [Key(more, "none")]
    if values.isna().any():
        keys.append(replace(swatch, label="Other", colour=GREY))
    return np.array([GREY if pd.isna(one) else palette[str(one)] for one in values]), keys


def _by_size(values: Floats, size_mm: float, swatch: Key) -> tuple[Floats, list[Key]]:
    """By area, from a least size that can still be seen."""
    least = LEAST_WIDTH_SHARE if swatch.shape in _STROKED else LEAST_MARKER_SHARE
    shares = np.sqrt(np.nan_to_num(values).clip(0) / np.nanmax(values))
    sizes_px = size_mm * _PX_PER_MM * (least + (1 - least) * shares)
    ends = list(dict.fromkeys([np.nanargmin(values), np.nanargmax(values)]))
    is_speck = (values > 0) & (values < 1) & (np.nanmax(values) >= 100)
    samples = {"under 1" if is_speck[end] else headline(values[end]): sizes_px[end] for end in ends}
    return sizes_px, [replace(swatch, label=text, size_px=px) for text, px in samples.items()]

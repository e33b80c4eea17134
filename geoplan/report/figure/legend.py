"""The report's legend beside or beneath a Matplotlib map, whichever leaves the larger map."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerBase
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.transforms import ScaledTranslation

from geoplan.report.figure.marks import DASHES, MUTED, PLAIN_TEXT, Scale, marker
from geoplan.report.plotting import INK, Key
from geoplan.report.symbols import LegendEntry
from geoplan.report.tables import shortened
from gisdata.geodesy import Floats

_LINE_LETTERS, _MOST_LETTERS = 26, 75
_BESIDE_IN, _BENEATH_IN = 0.1, 0.24
"""Between the map and its legend. Beneath the map, the degrees come first."""
_MOST_COLUMNS, _MOST_GROUPS = 5, 18
_LEAST_MAP_SHARE = 0.4
"""Of the axes' width and height. A legend that would leave less goes outside their space."""
_HANDLE_EMS, _PAD_EMS = 2.2, 0.5
_SLACK = 1.03
"""Letters take a little more room at one resolution than at another."""


@dataclass(frozen=True)
class LegendPlace:
    room_in: tuple[float, float] = (0, 0)
    """What the legend takes from the right of the axes, and from their bottom."""
    least_height_in: float = 0
    """That of a legend beside the map."""


@dataclass(frozen=True)
class _Row:
    text: str = ""
    key: Key | None = None
    is_title: bool = False


def add_legend(
    ax: Axes, entries: Sequence[LegendEntry], scale: Scale, space_in: Floats, view: Floats
) -> LegendPlace:
    """`space_in` is for the map and the legend together, and `view` has the map's proportions."""
    groups = [_rows(entry) for entry in reversed(entries)]
    best, largest = (1, True, LegendPlace()), 0.0
    for columns in range(1, min(_MOST_COLUMNS, len(groups)) + 1):
        legend = _legend(ax, _in_columns(groups, columns), scale, is_beside=True)
        width, height = _SLACK * np.array(legend.get_window_extent().size) / ax.figure.dpi
        # A legend beside the map is the more usual. It loses by being much taller than the plan.
        beside = min(space_in[0] * view[1] / view[0] / height, 1) ** 0.3
        for is_beside, fits, place, liking in (
            (True, height <= space_in[1], LegendPlace((width + _BESIDE_IN, 0), height), beside),
            (False, width <= space_in[0], LegendPlace((0, height + _BENEATH_IN)), 0.7),
        ):
            room = space_in - place.room_in
            size = liking * (room / view).min()  # of two that tie, the later has more columns
            if fits and (room / space_in).min() >= _LEAST_MAP_SHARE and size >= largest:
                best, largest = (columns, is_beside, place), size
        if width > space_in[0]:
            break
    columns, is_beside, place = best
    _legend(ax, _in_columns(groups, columns), scale, is_beside=is_beside)
    return place


def _rows(entry: LegendEntry) -> list[_Row]:
    swatch, scales = entry.symbols.swatch, entry.symbols.scales
    rows = [_Row(swatch.label, None if scales else swatch, is_title=True)]
    for heading, keys in scales:
        rows += [_Row(heading)] if heading else []
        for key in keys:
            # The page's advice to point at a feature is of no use on paper.
            is_rest = key.colour == "none"
            rows.append(_Row(key.label.partition(":")[0]) if is_rest else _Row(key.label, key))
    rows += [_Row(entry.note.partition(". ")[0])] if entry.note else []
    return [replace(row, text=_wrapped(row.text)) for row in rows]


def _wrapped(text: str) -> str:
    return textwrap.fill(shortened(text, _MOST_LETTERS), _LINE_LETTERS)


def _in_columns(groups: Sequence[list[_Row]], count: int) -> list[list[_Row]]:
    """Columns of equal length, as short as they can be without dividing a layer's rows."""
    ends = np.cumsum([0, *(sum(1 + row.text.count("\n") for row in rows) for rows in groups)])
    # Of very many layers, only some may start a column, which keeps this search short.
    starts = range(1, len(groups), 1 + len(groups) // _MOST_GROUPS)
    choices = ([0, *cuts, len(groups)] for cuts in combinations(starts, count - 1))
    cuts = min(choices, key=lambda cuts: tuple(np.sort(np.diff(ends[cuts]))[::-1]))
    columns = [[row for rows in groups[a:b] for row in rows] for a, b in pairwise(cuts)]
    return [rows + [_Row()] * (max(map(len, columns)) - len(rows)) for rows in columns]


def _legend(ax: Axes, columns: list[list[_Row]], scale: Scale, *, is_beside: bool) -> Legend:
    """It replaces the axes' earlier legend."""
    rows: list[Any] = [row for column in columns for row in column]
    widest_pt = scale.pt_per_px * max((row.key.size_px for row in rows if row.key), default=0)
    right, up = (_BESIDE_IN, 0) if is_beside else (0, -_BENEATH_IN)
    legend = ax.legend(
        rows,
        ["x"] * len(rows),  # Matplotlib would drop a text that starts with an underscore
        handler_map={_Row: _Swatch(scale)},
        ncols=len(columns),
        loc="upper left" if is_beside else "upper center",
        bbox_to_anchor=(1, 1) if is_beside else (0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(right, up, ax.figure.dpi_scale_trans),
        fontsize=scale.small_pt,
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        labelspacing=0.2,
        columnspacing=1.6,
        handlelength=max(_HANDLE_EMS, widest_pt / scale.small_pt),
        handletextpad=_PAD_EMS,
    )
    for row, text in zip(rows, legend.get_texts(), strict=True):
        colour = INK if row.key or row.is_title else MUTED
        weight = "bold" if row.is_title else "normal"
        text.set(text=row.text, color=colour, fontweight=weight, **PLAIN_TEXT)
    return legend


class _Swatch(HandlerBase):
    """Draws a row's key at its size on the map, and makes the row tall enough for it."""

    def __init__(self, scale: Scale) -> None:
        super().__init__()
        self._scale = scale

    def legend_artist(
        self, legend: Legend, orig_handle: Any, fontsize: float, handlebox: Any
    ) -> Artist:
        row, middle = orig_handle, 0.33 * fontsize
        size = row.key.size_px * self._scale.pt_per_px if row.key else 0
        reach = max(size / 2, 0.45 * fontsize) if row.text else 0
        # The space above a title sets each layer apart from the last.
        handlebox.ydescent = reach - middle
        above = (0.75 + 0.6 * row.text.count("\n")) * fontsize if row.is_title else 0
        handlebox.height = 2 * reach + above
        if row.key is None:
            handlebox.width = -_PAD_EMS * fontsize
            artist: Artist = Line2D([], [])
        else:
            artist = _key(row.key, size, handlebox.width, middle, fontsize)
        handlebox.add_artist(artist)
        return artist


def _key(key: Key, size: float, width: float, y: float, fontsize: float) -> Artist:
    colour = to_rgba(key.colour, key.opacity)
    if key.shape == "area":
        corner, height = (0.15 * width, y - 0.45 * fontsize), 0.9 * fontsize
        outline = min(size, 0.6)
        return Rectangle(corner, 0.7 * width, height, fc=colour, ec=key.colour, lw=outline)
    if key.shape == "line":
        dashes: Any = DASHES if key.dashed else "solid"
        return Line2D([0, width], [y, y], color=colour, lw=size, ls=dashes, solid_capstyle="butt")
    shape = marker(key.shape)
    return Line2D([width / 2], [y], marker=shape, ms=size, mfc=colour, mew=0, ls="none")

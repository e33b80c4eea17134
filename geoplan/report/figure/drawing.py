"""A map on Matplotlib axes: its size, its frame, and the room that it shares with its legend."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import FuncFormatter, Locator, NullLocator
from matplotlib.transforms import Bbox

from geoplan.report.figure.legend import LegendPlace, add_legend
from geoplan.report.figure.lettering import Lettering
from geoplan.report.figure.marks import MUTED, PLAIN_TEXT, Scale, draw_backdrop, draw_layers
from geoplan.report.maps import Map
from geoplan.report.plotting import INK
from gisdata.geodesy import Floats

_PAGE_IN = (180 / 25.4, 7.4)
"""The width of a journal's page, and a height that leaves room for a caption."""
_TICKS_IN, _TITLE_IN, _LEAST_TICK_GAP_IN = 0.25, 0.2, 0.5
_MARGIN = 0.09
"""Around the plan, as a share of its longer side. Labels and the scale bar need the room."""
_MOST_SPANS = 2.2
"""How far a frame may be filled with the surroundings. The coast is only read a little farther."""


def draw_map(
    drawn: Map, ax: Axes, *, labels: bool, legend: bool, sizes_figure: bool = False
) -> Axes:
    """With `sizes_figure`, the figure is the axes' own, and takes the size that suits the map."""
    corners = np.asarray(drawn.frame["corners"], dtype=float)
    view = np.ptp(corners, axis=0) + 2 * _MARGIN * np.ptp(corners, axis=0).max()
    space = np.array(_PAGE_IN) - _TICKS_IN if sizes_figure else _inches(ax)
    scale = Scale.for_axes(*space)
    place = add_legend(ax, drawn.legend, scale, space, view) if legend else LegendPlace()
    for shown in drawn.views:
        ax.set_title(shown.caption, fontsize=scale.font_pt + 1, color=INK, pad=4, **PLAIN_TEXT)
    if sizes_figure:
        title_in = _TITLE_IN * len(drawn.views)
        room = space - place.room_in
        room[1] = min(room[1], max(room[0] * view[1] / view[0], place.least_height_in, room[0] / 2))
        figure: Any = ax.figure
        figure.set_size_inches(_PAGE_IN[0], room[1] + place.room_in[1] + _TICKS_IN + title_in)
    # Beyond a map of the world there is nothing more to show.
    most = _MOST_SPANS * np.ptp(corners, axis=0).max() if drawn.frame["has_scale"] else view
    draw_backdrop(ax, drawn.frame["backdrop"])
    _frame(ax, drawn.frame["graticule"], scale)
    ax.set_aspect("equal", adjustable="box", anchor="NW" if place.least_height_in else "N")
    marks = draw_layers(ax, drawn.layers, scale)
    ax.set_axes_locator(_Room(ax, place.room_in, corners.mean(axis=0), view, most))
    ax.add_artist(Lettering(ax, drawn, marks, scale, labels=labels))
    return ax


def _inches(ax: Axes) -> Floats:
    """The space that the figure gives to the axes."""
    pixels = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size)
    return np.asarray(pixels / ax.figure.dpi)


class _Room:
    """Keeps the legend within the axes' own space, wherever a layout engine moves that.

    The map fills the rest with more of its surroundings, until a user sets limits of their own.
    """

    def __init__(
        self,
        ax: Axes,
        legend_in: tuple[float, float],
        centre: Floats,
        least: Floats,
        most: Floats | float,
    ) -> None:
        """`least` and `most` are the width and the height of the ground that the map may show."""
        self._ax, self._legend_in = ax, np.array(legend_in)
        self._centre, self._least, self._most = centre, least, most
        self._limits = ax.viewLim.get_points().copy()
        self._fill()

    def __call__(self, ax: Any, renderer: RendererBase) -> Bbox:
        if np.array_equal(ax.viewLim.get_points(), self._limits):
            self._fill()
        whole = ax.get_position(original=True)
        width, height = whole.size * self._shares()
        return Bbox.from_bounds(whole.x0, whole.y1 - height, width, height)

    def _shares(self) -> Floats:
        """What the legend leaves of the width and the height."""
        shares: Floats = np.maximum(1 - self._legend_in / _inches(self._ax), 0.2)
        return shares

    def _fill(self) -> None:
        room = _inches(self._ax) * self._shares()
        half = np.minimum(room * (self._least / room).max(), self._most) / 2
        limits = np.array([self._centre - half, self._centre + half])
        # New limits ask a window to draw itself again, so rounding must not count as a change.
        if not np.allclose(limits, self._limits, rtol=0, atol=1e-6 * half.max()):
            self._limits = limits
            self._ax.set(xlim=tuple(limits[:, 0]), ylim=tuple(limits[:, 1]))

    def get_subplotspec(self) -> SubplotSpec | None:
        """`tight_layout` asks a locator for this."""
        return self._ax.get_subplotspec()


def _frame(ax: Axes, graticule: Mapping[str, Any], scale: Scale) -> None:
    ax.grid(False)
    lines = np.stack([graticule["xs"], graticule["ys"]], axis=-1).astype(float)
    faint = LineCollection(list(lines), colors=INK, alpha=0.1, linewidths=0.4, zorder=0.2)
    ax.add_collection(faint, autolim=False)
    for along, axis in enumerate((ax.xaxis, ax.yaxis)):
        ticks = _Degrees(ax, lines, graticule["text"], along)
        axis.set_major_locator(ticks)
        axis.set_major_formatter(FuncFormatter(ticks.name))
        axis.set_minor_locator(NullLocator())
    ax.tick_params(length=2, width=0.5, pad=1.5, colors=MUTED, labelsize=scale.small_pt)
    ax.tick_params(axis="y", labelrotation=90)
    for label in ax.get_yticklabels():
        label.set_verticalalignment("center")
    for spine in ax.spines.values():
        spine.set(visible=True, linewidth=0.5, edgecolor=MUTED)


class _Degrees(Locator):
    """Ticks where the meridians cross the bottom edge, or the parallels the left one.

    The lines are curved, so the places change with the limits of the axes.
    """

    def __init__(self, ax: Axes, lines: Floats, texts: Sequence[str], along: int) -> None:
        self._ax, self._along = ax, along
        self._lines = [
            (text, line)
            for text, line in zip(texts, lines, strict=True)
            if np.abs(line[-1] - line[0]).argmax() != along
        ]

    def __call__(self) -> list[float]:
        places, ax = sorted(self._crossings()), self._ax
        inches_per_m = ax.bbox.width / ax.figure.dpi / abs(ax.viewLim.width)
        gap_in = np.diff(places).min(initial=math.inf) * inches_per_m
        places = places[:: max(math.ceil(_LEAST_TICK_GAP_IN / gap_in), 1)]
        # A name at the very end would stick out past the corner.
        low, high = ax.viewLim.padded(-0.3 * _LEAST_TICK_GAP_IN / inches_per_m).get_points()
        return [place for place in places if low[self._along] < place < high[self._along]]

    def name(self, place: float, _: int) -> str:
        return self._crossings().get(place, "")

    def _crossings(self) -> dict[float, str]:
        edge, found = self._ax.viewLim.p0[1 - self._along], {}
        for text, line in self._lines:
            along, across = line[:, self._along], line[:, 1 - self._along]
            place = float(np.interp(edge, across, along, left=math.nan, right=math.nan))
            if math.isfinite(place):
                found[place] = text
        return found

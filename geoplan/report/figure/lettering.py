"""What is written on a Matplotlib map: its labels, its scale bar and its credits.

Where they fit depends on the final size and limits of the axes. So they are placed each time that
the figure is drawn, as the report's are each time that its map moves.
"""

import math
import textwrap
from dataclasses import dataclass

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from geoplan.report.figure.marks import MUTED, PLAIN_TEXT, Marks, Scale
from geoplan.report.maps import Map
from geoplan.report.plotting import INK, LABEL_SIDES
from gisdata.geodesy import Floats

# All in points.
_INSET, _PADDING, _NAMESAKE, _CREDITS_PT = 6, 0.8, 24, 5
_LEADERS = (0, 9, 18, 30)
"""How far a label may stand from its marker. A line then joins the two."""
_MARKER_COST, _LINE_COST = 12.0, 8.0
"""A short leader is better than hiding a small marker, but worse than hiding any lines."""
_MOST_WITH_LEADERS = 60
"""On a map with more labels than this, the lines would be a tangle."""
_BAR_SHARE = 0.22
_BACKING = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.7, "linewidth": 0}


@dataclass(frozen=True)
class _Label:
    text: Annotation
    size_pt: float
    """That of its marker. An area has none, and its label may sit on its spot."""
    is_context: bool


class Lettering(Artist):
    """Draws nothing itself. It comes first, and moves the texts that the axes draw after it."""

    zorder = -1

    def __init__(self, ax: Axes, drawn: Map, marks: Marks, scale: Scale, *, labels: bool) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax, self._marks = ax, marks
        self._labels = _add_labels(ax, drawn, scale) if labels else []
        large = [layer.landmarks for layer in drawn.layers if layer.landmarks]
        spots = [(*one.text.xy, one.size_pt) for one in self._labels if not one.is_context]
        spots += [
            (x, y, size * scale.pt_per_px)
            for one in large
            for x, y, size in zip(one["x"], one["y"], one["size"], strict=True)
        ]
        self._landmarks = np.array([spot for spot in spots if spot[2]]).reshape(-1, 3)
        self._leaders = LineCollection([], colors=INK, linewidths=0.4, zorder=2.9)
        ax.add_collection(self._leaders, autolim=False)
        self._notes = drawn.notes
        self._credits = _text(ax, "", (1, 0), "axes fraction", _CREDITS_PT, MUTED)
        self._credits.set(ha="right", va="bottom", ma="right", position=(-2, 2))
        self._credits.set_visible(bool(drawn.notes))
        self._bar = _ScaleBar(ax, scale) if drawn.frame["has_scale"] else None

    def draw(self, renderer: RendererBase) -> None:
        pt = float(np.asarray(renderer.points_to_pixels(1)))
        marks, taken = self._boxes(self._marks.points, pt), self._boxes(self._landmarks, pt)
        letters = max(int(self._ax.bbox.width / (0.6 * _CREDITS_PT * pt)), 12)
        self._credits.set_text("\n".join(textwrap.fill(note, letters) for note in self._notes))
        credits = np.array([self._credits.get_window_extent(renderer).extents])
        credits = credits if self._credits.get_visible() else credits[:0]
        taken = np.vstack([taken, credits])
        if self._bar:
            taken = np.vstack([taken, self._bar.place(renderer, pt, marks, credits)])
        self._place_labels(renderer, pt, marks, taken)

    def _boxes(self, spots: Floats, pt: float) -> Floats:
        """From x, y and size to west, south, east and north in pixels."""
        centres, half = self._ax.transData.transform(spots[:, :2]), spots[:, 2:] * pt / 2
        return np.hstack([centres - half, centres + half])

    def _place_labels(
        self, renderer: RendererBase, pt: float, marks: Floats, taken: Floats
    ) -> None:
        """Upper layers and larger features choose first, and each takes its best free side."""
        frame, to_pixels = self._ax.bbox.padded(-pt), self._ax.transData
        is_roomy = sum(not label.is_context for label in self._labels) <= _MOST_WITH_LEADERS
        written: dict[str, Floats] = {}
        leaders: list[Floats] = []
        for label in self._labels:
            text, spot = label.text, to_pixels.transform(label.text.xy)
            other = written.get(text.get_text())
            # A name is not repeated close by, nor on a district where a place bears it.
            is_named = other is not None and (
                label.is_context or math.dist(other, spot) < _NAMESAKE * pt
            )
            text.set_visible(frame.contains(*spot) and not is_named)
            if not text.get_visible():
                continue
            half = np.array(text.get_window_extent(renderer).size) / 2 + _PADDING * pt
            reaches = _LEADERS if is_roomy and not label.is_context else _LEADERS[:1]
            offsets, lengths = _offsets(half, label.size_pt * pt / 2, np.array(reaches) * pt)
            boxes = np.hstack([spot + offsets - half, spot + offsets + half])
            is_free = (boxes[:, :2] >= frame.min).all(1) & (boxes[:, 2:] <= frame.max).all(1)
            is_free &= ~_overlaps(boxes, taken).any(axis=1)
            lines = _leader_lines(spot, label.size_pt * pt / 2, boxes)
            is_free &= ~_are_crossed(boxes, lines, lengths > 0, spot, taken, leaders)
            text.set_visible(bool(is_free.any()))
            if not is_free.any():
                continue
            best = np.where(is_free, self._costs(boxes, marks) + lengths / pt, np.inf).argmin()
            text.xyann = tuple(offsets[best] / pt)
            taken = np.vstack([taken, boxes[best]])
            leaders += [lines[best]] if lengths[best] else []
            if not label.is_context:
                written[text.get_text()] = spot
        self._leaders.set_segments([to_pixels.inverted().transform(line) for line in leaders])

    def _costs(self, boxes: Floats, marks: Floats) -> Floats:
        """What a label would hide at each place, as the length of a leader that is just as bad."""
        corners = self._ax.transData.inverted().transform(boxes.reshape(-1, 2)).reshape(-1, 4)
        crossed, _ = self._marks.lines.query(shapely.box(*corners.T), "intersects")
        lines = np.bincount(crossed, minlength=len(boxes))
        costs: Floats = _MARKER_COST * _overlaps(boxes, marks).sum(axis=1)
        return costs + _LINE_COST * lines / (1 + lines)


def _add_labels(ax: Axes, drawn: Map, scale: Scale) -> list[_Label]:
    labels = []
    for layer in reversed(drawn.layers):
        columns = (layer.labels[key] for key in ("x", "y", "text", "size")) if layer.labels else ()
        for x, y, words, size_px in zip(*columns, strict=True):
            if layer.is_context:
                text = _text(ax, words, (x, y), "data", scale.small_pt, MUTED)
                text.set_fontstyle("italic")
            else:
                text = _text(ax, words, (x, y), "data", scale.font_pt, INK)
            # The size is in whole pixels, and may have been rounded down.
            size_pt = (size_px + 0.5) * scale.pt_per_px if size_px else 0
            labels.append(_Label(text, size_pt, layer.is_context))
    return labels


def _text(
    ax: Axes, words: str, at: tuple[float, float], units: str, size_pt: float, colour: str
) -> Annotation:
    look = {"fontsize": size_pt, "color": colour, "bbox": _BACKING, "in_layout": False}
    look |= {"ha": "center", "va": "center", **PLAIN_TEXT}
    return ax.annotate(words, at, (0, 0), units, "offset points", None, False, **look)


def _offsets(half: Floats, radius: float, reaches: Floats) -> tuple[Floats, Floats]:
    """The places of a label's centre from its spot, best first, and how long each leader is."""
    if not radius:
        return np.array([(0, 0), (0, 2), (0, -2)]) * half, np.zeros(3)
    sides = np.array(LABEL_SIDES) * (1, -1)
    # A label may also slide along the top or the bottom of its marker.
    sides = np.vstack([sides, [(0.6, 1), (-0.6, 1), (0.6, -1), (-0.6, -1)]])
    outwards = sides / np.hypot(*sides.T)[:, None]
    offsets = [sides * (half + radius + 0.01) + reach * outwards for reach in reaches]
    # Off the corner of a large marker, a label would seem to belong to something else.
    is_astray = (np.abs(sides) == 1).all(axis=1) & (radius > half[1])
    wanted = ~np.concatenate([is_astray & (reach == 0) for reach in reaches])
    return np.vstack(offsets)[wanted], np.repeat(reaches, len(sides))[wanted]


def _overlaps(boxes: Floats, others: Floats) -> np.ndarray:
    """For each box and each of the others that is near any, whether the two overlap."""
    low, high = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
    near = others[(others[:, :2] < high).all(axis=1) & (others[:, 2:] > low).all(axis=1)]
    meets = (boxes[:, None, :2] < near[:, 2:]) & (boxes[:, None, 2:] > near[:, :2])
    return np.asarray(meets.all(axis=2))


def _leader_lines(spot: Floats, radius: float, boxes: Floats) -> Floats:
    """From the marker's rim to the nearest point of each box."""
    ends = np.clip(spot, boxes[:, :2], boxes[:, 2:])
    shares = radius / np.hypot(*(ends - spot).T).clip(max(radius, 1e-9))
    return np.stack([spot + shares[:, None] * (ends - spot), ends], axis=1)


def _are_crossed(
    boxes: Floats,
    lines: Floats,
    has_leader: np.ndarray,
    spot: Floats,
    taken: Floats,
    leaders: list[Floats],
) -> np.ndarray:
    """Whether each place lies on an earlier leader, or its own would run through something."""
    crossed = np.zeros(len(boxes), dtype=bool)
    earlier = shapely.multilinestrings(leaders) if leaders else shapely.MultiLineString()
    crossed |= shapely.intersects(shapely.box(*boxes.T), earlier)
    if has_leader.any():
        is_beneath = (taken[:, :2] <= spot).all(axis=1) & (taken[:, 2:] >= spot).all(axis=1)
        obstacles = np.append(shapely.box(*taken[~is_beneath].T), earlier)
        own = shapely.linestrings(lines[has_leader])
        crossed[has_leader] |= shapely.intersects(own[:, None], obstacles).any(axis=1)
    return crossed


class _ScaleBar:
    """A round distance, in the corner where it hides the fewest markers."""

    def __init__(self, ax: Axes, scale: Scale) -> None:
        self._ax = ax
        self._line = Line2D([], [], color=INK, lw=0.8, zorder=3.1, label="_scale bar")
        self._line.set(solid_joinstyle="miter", marker="none", ls="solid", in_layout=False)
        ax.add_artist(self._line)
        self._text = _text(ax, "", (0, 0), "data", scale.small_pt, INK)
        self._text.set(va="bottom", position=(0, 2), bbox=None)

    def place(self, renderer: RendererBase, pt: float, marks: Floats, credits: Floats) -> Floats:
        """Gives the box that it takes, in pixels."""
        ax, frame = self._ax, self._ax.bbox.padded(-_INSET * pt)
        span_m = abs(np.ptp(ax.get_xlim()))
        power = 10 ** math.floor(math.log10(_BAR_SHARE * span_m))
        metres = max(n * power for n in (1, 2, 5) if n == 1 or n * power <= _BAR_SHARE * span_m)
        self._text.set_text(f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m")
        length = metres / span_m * ax.bbox.width
        width, height = self._text.get_window_extent(renderer).size + np.array([0, 2 * pt])
        size = np.array([max(length, width), height])
        (west, south), (east, north) = frame.min, frame.max - size
        corners = np.array([(west, south), (west, north), (east, north)])
        boxes = np.hstack([corners - 2 * pt, corners + size + 2 * pt])
        hidden = _overlaps(boxes, marks).sum(axis=1) + 1e9 * _overlaps(boxes, credits).any(axis=1)
        x, y = corners[hidden.argmin()] + (size[0] / 2, 0)
        ends = np.array([(-1, 3), (-1, 0), (1, 0), (1, 3)]) * (length / 2, pt) + (x, y)
        to_data = ax.transData.inverted()
        self._line.set_data(*to_data.transform(ends).T)
        self._text.xy = tuple(to_data.transform((x, y)))
        return np.asarray(boxes[hidden.argmin()])

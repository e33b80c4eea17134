"""The glyphs of the report's map as Matplotlib collections."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, IdentityTransform

from geoplan.report.context import LAND
from geoplan.report.plotting import Layer
from gisdata.geodesy import Floats

MUTED = "#566270"
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""A user's text may hold a dollar sign or a backslash, and is never mathematics."""
DASHES = (0, (4, 2.5))

_PT_PER_PX = 0.75
_FULL_SIZE_IN = 7.0
"""The side of the axes on which marks have their size in the report."""
_DIAMOND = Path([(0, 1), (0.72, 0), (0, -1), (-0.72, 0), (0, 1)], closed=True)
_MARKERS: dict[str, Any] = {"circle": "o", "square": "s", "triangle": "^", "diamond": _DIAMOND}
# Unused places lie above the context and beneath the whole plan, as in the report.
_LEVELS = {"image": 0.3, "underlay": 0.6, None: 1.0}


@dataclass(frozen=True)
class Scale:
    """Sizes in points. They shrink with the axes, but letters stay large enough to print."""

    pt_per_px: float
    font_pt: float

    @classmethod
    def for_axes(cls, width_in: float, height_in: float) -> Self:
        share = math.sqrt(width_in * height_in) / _FULL_SIZE_IN
        return cls(_PT_PER_PX * min(max(share, 0.45), 1), min(max(8.5 * share, 5.5), 7.5))

    @property
    def small_pt(self) -> float:
        return max(self.font_pt - 1, 5)


@dataclass(frozen=True)
class Marks:
    """What of the plan a label should not hide."""

    points: Floats
    """The x, the y and the diameter in points of each marker that is in use."""
    lines: shapely.STRtree


def marker(name: str) -> MarkerStyle:
    return MarkerStyle(_MARKERS[name])


def draw_backdrop(ax: Axes, backdrop: Mapping[str, Any] | None) -> None:
    ax.set_facecolor(LAND)
    if backdrop:
        rings = [np.column_stack(ring) for ring in zip(backdrop["xs"], backdrop["ys"], strict=True)]
        # The first is the sea, whose edge is no shore.
        edges = ["none", *[backdrop["line_color"]] * (len(rings) - 1)]
        land = PolyCollection(
            rings, facecolors=backdrop["fill_color"], edgecolors=edges, linewidths=0.5, zorder=0.1
        )
        land.set_label("Land and sea")
        ax.add_collection(land, autolim=False)


def draw_layers(ax: Axes, layers: Sequence[Layer], scale: Scale) -> Marks:
    points, lines = [np.empty((0, 3))], []
    for layer in layers:
        for glyph in layer.glyphs:
            given = glyph["properties"]
            drawn: Collection
            if glyph["method"] == "scatter":
                nudges = None if layer.nudges_px is None else layer.nudges_px[glyph["rows"]]
                drawn = _points(ax, given, nudges, scale)
                if "level" not in given:
                    columns = given["x"], given["y"], given["size"] * scale.pt_per_px
                    points.append(np.column_stack(np.broadcast_arrays(*columns)))
            elif glyph["method"] == "multi_line":
                drawn = _lines(given, scale)
                lines += [] if layer.is_context else drawn.get_segments()
            else:
                drawn = _polygons(given, scale)
            drawn.set(zorder=_LEVELS[given.get("level")], label=layer.title)
            ax.add_collection(drawn, autolim=False)
    return Marks(np.concatenate(points), shapely.STRtree(list(map(shapely.LineString, lines))))


def _points(
    ax: Axes, given: Mapping[str, Any], nudges_px: Floats | None, scale: Scale
) -> PathCollection:
    style = marker(given["marker"])
    outline = style.get_path().transformed(style.get_transform())
    sizes_px = np.broadcast_to(given["size"], len(given["x"]))
    outlines = [outline]
    if nudges_px is not None and nudges_px.any():
        # In the marker's own units, a nudge stays the same when the map is zoomed.
        outlines = [outline.transformed(Affine2D().translate(x, 0)) for x in nudges_px / sizes_px]
    return PathCollection(
        outlines,
        (sizes_px * scale.pt_per_px) ** 2,
        offsets=np.column_stack([given["x"], given["y"]]),
        offset_transform=ax.transData,
        transform=IdentityTransform(),
        facecolors=_colours(given["fill_color"], given["alpha"]),
        edgecolors=given["line_color"],
        linewidths=given["line_width"] * scale.pt_per_px,
    )


def _lines(given: Mapping[str, Any], scale: Scale) -> LineCollection:
    lines = [np.column_stack(line) for line in zip(given["xs"], given["ys"], strict=True)]
    return LineCollection(lines, capstyle=given["line_cap"], **_stroke(given, scale))


def _polygons(given: Mapping[str, Any], scale: Scale) -> PathCollection:
    paths = [_polygon(xs, ys) for (xs,), (ys,) in zip(given["xs"], given["ys"], strict=True)]
    fill = _colours(given["fill_color"], given["fill_alpha"])
    # Smoothed edges would leave pale seams between the cells of a surface.
    smooth = bool(given["line_alpha"])
    return PathCollection(paths, facecolors=fill, antialiaseds=smooth, **_stroke(given, scale))


def _polygon(xs: Sequence[Sequence[int]], ys: Sequence[Sequence[int]]) -> Path:
    """Matplotlib leaves a hole empty only if it runs the other way round than the outer ring."""
    rings = []
    for number, (x, y) in enumerate(zip(xs, ys, strict=True)):
        ring = np.column_stack([x, y]).astype(float)
        is_clockwise = np.diff(ring[:, 0]) @ (ring[1:, 1] + ring[:-1, 1]) > 0
        rings.append(Path(ring if is_clockwise == bool(number) else ring[::-1], closed=True))
    return Path.make_compound_path(*rings)


def _stroke(given: Mapping[str, Any], scale: Scale) -> dict[str, Any]:
    return {
        "edgecolors": _colours(given["line_color"], given["line_alpha"]),
        "linewidths": np.atleast_1d(given["line_width"]) * scale.pt_per_px,
        "linestyles": [DASHES if given["line_dash"] == "dashed" else "solid"],
        "joinstyle": given["line_join"],
    }


def _colours(colours: Any, opacity: float) -> Floats:
    return np.asarray(to_rgba_array(np.atleast_1d(colours).tolist(), opacity))

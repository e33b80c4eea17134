"""A story's bars, curves and tornadoes as charts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, pairwise
from typing import Any

import numpy as np
from bokeh.palettes import interp_palette

from geoplan.core.story import Bars, Curves, Tornado
from geoplan.report.plotting import INK, Key, Layer, Plot
from geoplan.report.tables import Column, numbers, wrapped
from gisdata.geodesy import Floats
from gisdata.styles import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, YELLOW

Series = dict[str, Floats]
Axis = dict[str, Any]

_STRONG = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY, YELLOW)
_COLOURS = _STRONG + tuple(
    interp_palette((colour, towards), 3)[1]
    for towards in ("#000000", "#FFFFFF")
    for colour in _STRONG
)
_MOST_MARKERS, _RING_PX = 30, 13
_BAR_SHARE = 0.64
_UNSEEN = {"alpha": 0}
"""For the strips that give each row or each x its part of the chart to point at."""


@dataclass(frozen=True, kw_only=True)
class Chart(Plot):
    keys: Sequence[Key]


def chart(exhibit: Bars | Curves | Tornado) -> Chart:
    if isinstance(exhibit, Bars):
        return _bars(exhibit)
    return _curves(exhibit) if isinstance(exhibit, Curves) else _tornado(exhibit)


def _bars(bars: Bars) -> Chart:
    series, rows = _arrays(bars.series), np.arange(len(bars.labels))
    stack, keys = list(_stacked(series)), _keys(series)
    values = np.array([np.full(len(rows), np.nan), *series.values()])
    totals = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    layer = _rows(bars.labels, bars.unit, series | ({"Total": totals} if keys[1:] else {}))
    for key, (start, end) in zip(keys, stack, strict=True):
        layer.draw("hbar", y=rows, left=start, right=end, height=_BAR_SHARE, **_solid(key))
    if (values < 0).any():
        layer.draw("line", x=[0, 0], y=[-1, len(rows)], color=INK)
    x = _axis(bars.unit, [end for _, end in stack], from_zero=True)
    return _row_chart(bars, {"x": x, "totals": numbers(totals)}, layer, keys if keys[1:] else [])


def _tornado(tornado: Tornado) -> Chart:
    series = _arrays({"Input lowered": tornado.lowered, "Input raised": tornado.raised})
    base, rows, keys = tornado.base, np.arange(len(tornado.labels)), _keys(series)
    layer = _rows(tornado.labels, tornado.unit, series)
    # Where both changes push the same way, neither bar may hide the other.
    shared = np.prod([values - base for values in series.values()], axis=0) > 0
    height = np.where(shared, _BAR_SHARE / 2, _BAR_SHARE)
    for key, values, side in zip(keys, series.values(), (-1, 1), strict=True):
        y = rows + side * shared * height / 2
        layer.draw("hbar", y=y, left=base, right=values, height=height, **_solid(key))
    layer.draw("line", x=[base, base], y=[-1, len(rows)], color=INK)
    keys.append(Key(f"As planned: {numbers(np.array([base]))[0]}", INK, "line", 1))
    x = _axis(tornado.unit, [np.array([base]), *series.values()])
    return _row_chart(tornado, {"x": x}, layer, keys)


def _rows(labels: Sequence[str], unit: str, series: Series) -> Layer:
    layer, rows = Layer(unit, _columns("", labels, series)), np.arange(len(labels))
    layer.draw("hstrip", rows, y0=rows - 0.5, y1=rows + 0.5, **_UNSEEN)
    return layer


def _row_chart(
    exhibit: Bars | Tornado, frame: dict[str, Any], layer: Layer, keys: list[Key]
) -> Chart:
    """Rows go by position, since two may have one name."""
    names = [_wrapped(label, 22) for label in exhibit.labels]
    y = {"start": max(len(names), 1) - 0.5, "end": -0.5, "names": names}
    is_roomy = len(names) <= 8 or any("\n" in name for name in names)
    height_px = 70 + len(names) * (36 if is_roomy else 25)
    return Chart(
        title=exhibit.title, height_px=height_px, frame=frame | {"y": y}, layers=[layer], keys=keys
    )


def _curves(curves: Curves) -> Chart:
    is_named, is_line = (
        any(isinstance(x, str) for x in curves.x),
        curves.shape in ("line", "points"),
    )
    x = np.arange(len(curves.x), dtype=float) if is_named else np.array(curves.x, dtype=float)
    order = np.argsort(x, kind="stable")[: np.isfinite(x).sum()]
    x, series = x[order], {name: y[order] for name, y in _arrays(curves.series).items()}
    layer = Layer(curves.y_label, _columns(curves.x_label, curves.x if is_named else x, series))
    edges = _edges(x, curves.shape)
    layer.draw("vstrip", np.arange(len(x)), x0=edges[:-1], x1=edges[1:], **_UNSEEN)
    draw = _fill if curves.shape in ("area", "bars") else _trace
    keys, heights = draw(layer, x, series, curves.shape)
    has_value = np.isfinite([np.full(len(x), np.nan), *series.values()]).any(axis=0)
    is_rising = bool(sum(np.nansum(np.diff(y)) for y in series.values()) > 0)
    marked_x, marked_y = _mark(layer, curves, is_named, is_rising)
    reach = [x[has_value] if is_line else edges, marked_x]
    across = _axis(curves.x_label, reach, margin=0.04 * is_line)
    if is_named:
        across = _axis(curves.x_label, [edges], margin=0)
        across["names"] = [_wrapped(label, 14) for label in curves.x]
    layer.draw("line", x=[across["start"], across["end"]], y=[0, 0], color=GREY)
    margin = 0.1 if curves.marks else 0.05
    up = _axis(_wrapped(curves.y_label, 38), [*heights, marked_y], margin=margin)
    if not is_line or 0 < up["start"] < up["end"] / 2:  # a floor near zero would be taken for it
        up = _axis(up["label"], [*heights, marked_y], from_zero=True, margin=margin)
    frame = {"x": across, "y": up}
    keys = keys if keys[1:] else []
    return Chart(title=curves.title, height_px=300, frame=frame, layers=[layer], keys=keys)


def _mark(layer: Layer, curves: Curves, is_named: bool, is_rising: bool) -> tuple[Floats, Floats]:
    """Ring and label the marked points, and give their places. Those at one place share a label."""
    labels: dict[tuple[float, float], list[str]] = {}
    for across, up, label in curves.marks:
        place = float(list(curves.x).index(across) if is_named else across), float(up)
        if np.isfinite(place).all():
            labels.setdefault(place, []).append(label)
    x, y = np.array(list(labels)).reshape(-1, 2).T
    if labels:
        layer.draw("scatter", x=x, y=y, size=_RING_PX, fill_alpha=0, line_color=INK, line_width=1.5)
        texts = [", ".join(filter(None, each)) for each in labels.values()]
        layer.labels = {"x": x, "y": y, "text": texts, "size": [_RING_PX] * len(x)}
        # Below a rising curve or above a falling one, a label is clear of it.
        layer.labels["sides"] = [[1, 1], [-1, -1]] if is_rising else [[1, -1], [-1, 1]]
    return x, y


def _fill(layer: Layer, x: Floats, series: Series, shape: str) -> tuple[list[Key], list[Floats]]:
    stack, keys, width = list(_stacked(series)), _keys(series), _BAR_SHARE * _step(x)
    if shape == "area" and len(x) > 1:
        # A series that changes sign is two areas, or it would cut across the others.
        for side in (np.fmax, np.fmin):
            half = {name: side(y, 0) for name, y in series.items()}
            ends = np.cumsum([np.zeros(len(x)), *half.values()], axis=0)
            for key, (start, end) in zip(keys, pairwise(ends), strict=True):
                if (start != end).any():
                    layer.draw("varea", x=x, y1=start, y2=end, color=key.colour)
    else:
        for key, (start, end) in zip(keys, stack, strict=True):
            layer.draw("vbar", x=x, bottom=start, top=end, width=width, **_solid(key))
    return keys, [end for _, end in stack]


def _trace(layer: Layer, x: Floats, series: Series, shape: str) -> tuple[list[Key], list[Floats]]:
    keys = _keys(series, "circle", 7) if shape == "points" else _keys(series, "line", 3)
    for key, y in zip(keys, series.values(), strict=True):
        if shape == "points":
            layer.draw("scatter", x=x, y=y, color=key.colour, size=7)
        elif shape == "steps" and len(x) > 1:  # with no points, BokehJS never ends a step
            shade = {"step_mode": "before", "color": key.colour, "alpha": 0.12}
            layer.draw("varea_step", x=x, y1=np.zeros(len(x)), y2=np.nan_to_num(y), **shade)
            layer.draw("step", x=x, y=y, mode="before", color=key.colour, line_width=2)
        else:
            layer.draw("line", x=x, y=y, color=key.colour, line_width=2)
            # A value between two gaps has no line to show it.
            if len(x) <= _MOST_MARKERS or np.isnan(y).any():
                layer.draw("scatter", x=x, y=y, color=key.colour, size=5)
    return keys, list(series.values())


def _step(x: Floats) -> float:
    steps = np.diff(np.unique(x))
    return float(steps.min()) if len(steps) else 1.0


def _edges(x: Floats, shape: str) -> Floats:
    """Where the stretch of the axis that belongs to each x begins and ends."""
    if shape == "steps":
        return np.concatenate([x[:1], x])
    beyond = 0 if shape == "area" and len(x) > 1 else _step(x) / 2
    return np.concatenate([x[:1] - beyond, (x[:-1] + x[1:]) / 2, x[-1:] + beyond])


def _arrays(series: Mapping[str, Sequence[float]]) -> Series:
    arrays = {name: np.array(values, dtype=float) for name, values in series.items()}
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in arrays.items()}


def _stacked(series: Series) -> Iterator[tuple[Floats, Floats]]:
    """Where each series starts and ends. Negative values pile up on the other side of zero."""
    above = below = np.zeros(1)
    for values in map(np.nan_to_num, series.values()):
        start = np.where(values < 0, below, above)
        yield start, start + values
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)


def _axis(
    label: str, groups: Sequence[Floats], *, from_zero: bool = False, margin: float = 0.05
) -> Axis:
    values = np.concatenate([*groups, [0] if from_zero else []])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):  # flat but for a solver's noise
        low, high = (min(1.5 * low, 0), max(1.5 * high, 0)) if low else (0, 1)
    room = margin * (high - low)
    start = 0 if from_zero and not low else low - room
    return {"label": label, "start": start, "end": 0 if from_zero and not high else high + room}


def _keys(series: Series, shape: str = "area", size_px: float = 0) -> list[Key]:
    return [Key(name, colour, shape, size_px) for name, colour in zip(series, cycle(_COLOURS))]


def _solid(key: Key) -> dict[str, Any]:
    return {"color": key.colour, "line_width": 0}


def _wrapped(label: object, width: int) -> str:
    return "\n".join(wrapped(str(label), width))


def _columns(heading: str, places: Sequence[object] | Floats, series: Series) -> list[Column]:
    texts = numbers(places) if isinstance(places, np.ndarray) else list(map(str, places))
    return [Column(heading, texts), *(Column(name, numbers(y)) for name, y in series.items())]

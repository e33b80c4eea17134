"""A story's bars, curves and tornadoes as Bokeh charts."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from bokeh.models import (
    CustomJSTickFormatter,
    FixedTicker,
    LinearAxis,
    NoOverlap,
    PlainText,
    Range1d,
    Span,
)
from bokeh.palettes import interp_palette

from geoplan.report.plotting import FONT, INK, MUTED, RULE, Chart, Key, blank_plot
from geoplan.report.tables import Column, numbers
from geoplan.story import Bars, Curves, Tornado
from gisdata.geodesy import Floats
from gisdata.styles import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, YELLOW

Series = dict[str, Floats]

_STRONG = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY, YELLOW)
_COLOURS = _STRONG + tuple(
    interp_palette((colour, towards), 3)[1]
    for towards in ("#000000", "#FFFFFF")
    for colour in _STRONG
)
_MOST_MARKERS = 30
_HIGHLIGHT = {"color": INK, "alpha": 0, "hover_fill_alpha": 0.06, "hover_line_alpha": 0}


def chart(exhibit: Bars | Curves | Tornado) -> Chart:
    if isinstance(exhibit, Bars):
        return _bars(exhibit)
    return _curves(exhibit) if isinstance(exhibit, Curves) else _tornado(exhibit)


def _bars(bars: Bars) -> Chart:
    series, rows = _arrays(bars.series), np.arange(len(bars.labels))
    stack = list(_stacked(series))
    chart = _row_chart(bars.title, bars.labels, bars.unit, [[0], *(end for _, end in stack)])
    for name, (start, end), colour in zip(series, stack, cycle(_COLOURS)):
        chart.plot.hbar(y=rows, left=start, right=end, height=0.62, color=colour, line_width=0)
        chart.keys += [Key(name, colour)] if len(series) > 1 else []
    totals = np.nansum([np.zeros(len(rows)), *series.values()], axis=0)
    beside = LinearAxis(major_label_text_align="right")
    chart.plot.add_layout(beside, "right")
    _dress(beside, "")
    _name_ticks(beside, numbers(totals))
    _explain_rows(chart, bars.labels, bars.unit, series | ({"Total": totals} if chart.keys else {}))
    return chart


def _tornado(tornado: Tornado) -> Chart:
    series = _arrays({"Input lowered": tornado.lowered, "Input raised": tornado.raised})
    base, rows = tornado.base, np.arange(len(tornado.labels))
    chart = _row_chart(tornado.title, tornado.labels, tornado.unit, [[base], *series.values()])
    # Where both changes push the same way, neither bar may hide the other.
    shared = np.prod([values - base for values in series.values()], axis=0) > 0
    height = np.where(shared, 0.31, 0.62)
    for (name, values), side, colour in zip(series.items(), (-1, 1), _COLOURS, strict=False):
        y = rows + side * shared * height / 2
        chart.plot.hbar(y=y, left=base, right=values, height=height, color=colour, line_width=0)
        chart.keys.append(Key(name, colour))
    chart.plot.add_layout(Span(location=base, dimension="height", line_color=INK))
    chart.keys.append(Key(f"As planned: {numbers(np.array([base]))[0]}", INK, "line", 1))
    _explain_rows(chart, tornado.labels, tornado.unit, series)
    return chart


def _curves(curves: Curves) -> Chart:
    is_named = any(isinstance(x, str) for x in curves.x)
    x = np.arange(len(curves.x), dtype=float) if is_named else np.array(curves.x, dtype=float)
    order = np.argsort(x, kind="stable")[: np.isfinite(x).sum()]
    x, series = x[order], {name: y[order] for name, y in _arrays(curves.series).items()}
    edges = _edges(x, curves.shape)
    stack = list(_stacked(series)) if curves.shape in ("area", "bars") else []
    heights = [end for _, end in stack] or list(series.values())
    chart = _framed(
        curves.title,
        _range([x], 0.04) if curves.shape == "line" and not is_named else _range([edges], 0),
        _range([*heights, [] if curves.shape == "line" else [0]], 0.06),
        curves.x_label,
        curves.y_label,
    )
    chart.plot.xgrid.visible = False
    chart.plot.add_layout(Span(location=0, dimension="width", line_color=MUTED))
    if is_named:
        _name_ticks(chart.plot.xaxis[0], [_wrapped(str(label), 14) for label in curves.x])
    keys = _fill(chart.plot, x, series, stack, curves.shape) or _trace(
        chart.plot, x, series, curves
    )
    chart.keys = keys if len(keys) > 1 else []
    strips = {"x0": edges[:-1], "x1": edges[1:], "row": np.arange(len(x))}
    heading = Column(curves.x_label, [str(one) for one in curves.x] if is_named else numbers(x))
    renderer = chart.plot.vstrip("x0", "x1", source=strips, **_HIGHLIGHT)
    chart.explain([renderer], curves.y_label, [heading, *_columns(series)])
    return chart


def _fill(
    plot: Any, x: Floats, series: Series, stack: Sequence[tuple[Floats, Floats]], shape: str
) -> list[Key]:
    keys = []
    for name, (start, end), colour in zip(series, stack, cycle(_COLOURS)):
        if shape == "area" and len(x) > 1:
            plot.varea(x=x, y1=start, y2=end, color=colour)
        else:
            plot.vbar(x=x, bottom=start, top=end, width=0.7 * _step(x), color=colour, line_width=0)
        keys.append(Key(name, colour))
    return keys


def _trace(plot: Any, x: Floats, series: Series, curves: Curves) -> list[Key]:
    keys = []
    for (name, y), colour in zip(series.items(), cycle(_COLOURS)):
        if curves.shape == "steps":
            plot.varea_step(x=x, y1=0, y2=y, step_mode="before", color=colour, alpha=0.12)
            plot.step(x=x, y=y, mode="before", color=colour, line_width=2)
        else:
            plot.line(x=x, y=y, color=colour, line_width=2)
            if len(x) <= _MOST_MARKERS:
                plot.scatter(x=x, y=y, color=colour, size=5)
        keys.append(Key(name, colour, "line", 3))
    return keys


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


def _range(groups: Sequence[Floats | Sequence[float]], margin: float) -> Range1d:
    """A range that holds the values, with a margin at each end that is not zero."""
    values = np.concatenate(groups)
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):  # flat but for a solver's noise
        low, high = (min(1.5 * low, 0), max(1.5 * high, 0)) if low else (0, 1)
    room = margin * (high - low)
    return Range1d(start=low - room if low else 0, end=high + room if high else 0)


def _framed(title: str, x_range: Range1d, y_range: Range1d, x_label: str, y_label: str) -> Chart:
    plot = blank_plot(
        x_range=x_range,
        y_range=y_range,
        toolbar_location=None,
        output_backend="svg",  # stays sharp in print
        min_border_top=10,
        min_border_right=20,
    )
    plot.grid.grid_line_color = RULE
    plot.xaxis.major_label_policy = NoOverlap()
    _dress(plot.xaxis[0], x_label)
    _dress(plot.yaxis[0], y_label)
    return Chart(title=title, plot=plot)


def _dress(axis: Any, label: str) -> None:
    axis.update(
        axis_label=PlainText(text=label) if label else None,
        axis_label_text_font=FONT,
        axis_label_text_font_size="12px",
        axis_label_text_font_style="normal",
        axis_label_text_color=MUTED,
        axis_label_standoff=8,
        axis_line_color=None,
        major_label_text_font=FONT,
        major_label_text_font_size="12px",
        major_label_text_color=INK,
        major_tick_line_color=None,
        minor_tick_line_color=None,
        major_tick_out=2,
        formatter=CustomJSTickFormatter(code="return tickText(tick, ticks)"),
    )


def _name_ticks(axis: Any, labels: Sequence[str]) -> None:
    """By position, since two rows may have one name."""
    axis.ticker = FixedTicker(ticks=list(range(len(labels))))
    axis.formatter = CustomJSTickFormatter(args={"labels": labels}, code="return labels[tick]")


def _wrapped(label: str, width: int) -> str:
    return "\n".join(textwrap.wrap(label, width, max_lines=2, placeholder="…"))


def _row_chart(
    title: str, labels: Sequence[str], unit: str, values: Sequence[Floats | Sequence[float]]
) -> Chart:
    rows = Range1d(start=max(len(labels), 1) - 0.5, end=-0.5)
    chart = _framed(title, _range(values, 0.03), rows, unit, "")
    chart.plot.ygrid.visible = False
    chart.plot.xaxis.ticker.desired_num_ticks = 4
    texts = [_wrapped(str(label), 22) for label in labels]
    _name_ticks(chart.plot.yaxis[0], texts)
    is_roomy = len(labels) <= 8 or any("\n" in text for text in texts)
    chart.height_px = 70 + len(labels) * (34 if is_roomy else 24)
    return chart


def _explain_rows(chart: Chart, labels: Sequence[str], unit: str, series: Series) -> None:
    rows = np.arange(len(labels))
    strips = {"y0": rows - 0.5, "y1": rows + 0.5, "row": rows}
    renderer = chart.plot.hstrip("y0", "y1", source=strips, **_HIGHLIGHT)
    chart.explain([renderer], unit, [Column("", list(map(str, labels))), *_columns(series)])


def _columns(series: Series) -> list[Column]:
    return [Column(name, numbers(values)) for name, values in series.items()]

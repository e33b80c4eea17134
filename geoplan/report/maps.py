"""The plan's layers as an interactive map, with no tiles beneath them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from bokeh.core.properties import value
from bokeh.models import (
    ColumnDataSource,
    CustomJS,
    PanTool,
    ResetTool,
    ScaleBar,
    WheelZoomTool,
    ZoomInTool,
    ZoomOutTool,
)

from geoplan.report.ground import Ground
from geoplan.report.plotting import FONT, INK, MUTED, RULE, Chart, blank_plot, shortened
from geoplan.report.symbols import Symbols, symbols
from geoplan.report.tables import Column, column
from gisdata.geodesy import Floats, Ints
from gisdata.labels import readable
from gisdata.meridian import Shapes, mappable_shapes
from gisdata.plain import plain_attributes
from gisdata.styles import Style

# These keep the page small. Each is for one layer.
_MOST_FEATURES, _MOST_LABELS, _MOST_DETAILS, _MOST_DETAIL_CELLS = 20_000, 500, 14, 30_000
_POINT, _LINE, _POLYGON = range(3)


@dataclass(frozen=True)
class LegendEntry:
    symbols: Symbols
    renderers: Sequence[str]
    """Ids of what its tick box shows and hides."""
    note: str


@dataclass(kw_only=True)
class Map(Chart):
    legend: list[LegendEntry] = field(default_factory=list)
    """From the top layer down."""
    labels: list[Any] = field(default_factory=list)


def plan_map(layers: Mapping[str, gpd.GeoDataFrame], styles: Mapping[str, Style]) -> Map | None:
    """The map, unless no feature has a place. Layers without a style lie at the bottom."""
    names = [name for name in layers if name not in styles] + [n for n in styles if n in layers]
    shapes = {name: mappable_shapes(layers[name]) for name in names}
    points = {name: shapely.get_coordinates(shapes[name]) for name in names}
    if not (names := [name for name in names if len(points[name])]):
        return None
    ground = Ground(np.concatenate(list(points.values())))
    chart = Map(title="Map", plot=_blank_map(ground), height_px=580)
    graticule = _draw_graticule(chart.plot, ground)
    for name in names:
        style = styles.get(name) or Style(title=readable(name), size_mm=1, opacity=0.5)
        _draw_layer(chart, style, plain_attributes(layers[name]), ground.flattened(shapes[name]))
    arguments = {"plot": chart.plot, "layers": chart.labels, **graticule}
    letter = CustomJS(args=arguments, code="letterMap(plot, layers, lines, names)")
    for event in ("inner_width", "inner_height"):
        chart.plot.js_on_change(event, letter)
    for axis in (chart.plot.x_range, chart.plot.y_range):
        axis.js_on_change("start", letter)
    return chart


def _blank_map(ground: Ground) -> Any:
    plot = blank_plot(
        match_aspect=True,
        x_axis_type=None,
        y_axis_type=None,
        min_border=0,
        background_fill_color="#f8f9f8",
        toolbar_location="right",
        toolbar_inner=True,
    )
    # The wheel alone scrolls the page.
    wheel = WheelZoomTool(modifiers="ctrl", visible=False)
    plot.add_tools(PanTool(visible=False), wheel, ZoomInTool(factor=0.3), ZoomOutTool(factor=0.3))
    plot.add_tools(ResetTool())
    plot.toolbar.update(logo=None, active_scroll=wheel)
    frame = plot.scatter(*ground.corners.T, alpha=0)
    for axis in (plot.x_range, plot.y_range):
        axis.update(renderers=[frame], range_padding=0.16)
    scale = ScaleBar(
        range=plot.x_range,
        unit="m",
        location="top_left",
        bar_line_color=INK,
        label_text_font=FONT,
        label_text_font_size="12px",
        label_text_color=INK,
        background_fill_alpha=0.7,
        border_line_color=None,
    )
    plot.add_layout(scale)
    return plot


def _draw_graticule(plot: Any, ground: Ground) -> dict[str, Any]:
    texts, lines = zip(*ground.graticule(), strict=True)
    xs, ys = ([_whole(line[:, axis]) for line in lines] for axis in (0, 1))
    drawn = plot.multi_line(xs, ys, color=RULE)
    unplaced = np.full(len(texts), np.nan)
    names = ColumnDataSource({"x": unplaced, "y": unplaced, "text": list(texts)})
    plot.text(
        source=names, text_font=value(FONT), text_font_size="11px", text_color=MUTED, padding=3
    )
    return {"lines": drawn.data_source, "names": names}


def _draw_layer(chart: Map, style: Style, attributes: pd.DataFrame, shapes: Shapes) -> None:
    main = shapely.get_dimensions(shapes).max()
    look = symbols(style, attributes, (style.marker, "line", "area")[main])
    placed = np.flatnonzero(~shapely.is_missing(shapes))
    rows = placed[np.argsort(-look.sizes_px[placed], kind="stable")][:_MOST_FEATURES]
    parts, owners = _single_parts(shapes[rows])
    dimensions, renderers = shapely.get_dimensions(parts), []
    for dimension in np.unique(dimensions)[::-1]:
        # Small markers go on top of large ones, and heavy lines on top of light ones.
        chosen = np.flatnonzero(dimensions == dimension)[:: -1 if dimension == _LINE else 1]
        features = rows[owners[chosen]]
        data: dict[str, Any] = {"row": owners[chosen].astype(np.int32)}
        colour = _per_feature(data, "colour", [look.colours[row] for row in features])
        sizes_px = look.sizes_px[features].round(1)
        if dimension != _POINT and dimensions.min() == _POINT:  # the size is meant for the points
            sizes_px = np.ones(len(features))
        size = _per_feature(data, "size", sizes_px.tolist())
        draw = (_draw_points, _draw_lines, _draw_polygons)[dimension]
        renderers.append(draw(chart.plot, parts[chosen], data, style, colour, size))
    chart.explain(renderers, style.title, _details(style, attributes.iloc[rows]))
    if style.label_by in attributes:
        first = rows[attributes[style.label_by].notna().to_numpy()[rows]][:_MOST_LABELS]
        texts = column(attributes[style.label_by].iloc[first]).texts
        chart.labels.insert(0, _draw_labels(chart.plot, shapes[first], texts, look.sizes_px[first]))
        renderers.append(chart.labels[0])
    note = f"Only {len(rows):,} of {len(placed):,} are drawn. See plan.gpkg for all."
    ids = [renderer.id for renderer in renderers]
    chart.legend.insert(0, LegendEntry(look, ids, note if len(rows) < len(placed) else ""))


def _single_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Single points, lines and polygons, and the shape that each came from."""
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, parents = shapely.get_parts(shapes, return_index=True)
        owners = owners[parents]
    filled = ~shapely.is_empty(shapes)
    return shapes[filled], owners[filled]


def _per_feature(data: dict[str, Any], name: str, values: list[Any]) -> Any:
    """The one value that all features share, or else the name of a new column of the data."""
    if len(set(values)) == 1:
        return values[0]
    data[name] = values
    return name


def _draw_points(
    plot: Any, points: Shapes, data: dict[str, Any], style: Style, colour: str, size: float | str
) -> Any:
    x, y = shapely.get_coordinates(points).astype(np.float32).T
    return plot.scatter(
        "x",
        "y",
        source=data | {"x": x, "y": y},
        marker=style.marker,
        size=size,
        fill_color=colour,
        line_color="white",
        line_width=0.75,
        alpha=style.opacity,
    )


def _draw_lines(
    plot: Any, lines: Shapes, data: dict[str, Any], style: Style, colour: str, size: float | str
) -> Any:
    xs, ys = _vertices(lines)
    return plot.multi_line(
        "xs",
        "ys",
        source=data | {"xs": xs, "ys": ys},
        line_cap="butt" if style.dashed else "round",
        line_alpha=style.opacity,
        **_stroke(style, colour, size),
    )


def _draw_polygons(
    plot: Any, polygons: Shapes, data: dict[str, Any], style: Style, colour: str, size: float | str
) -> Any:
    rings, owners = shapely.get_rings(polygons, return_index=True)
    xs, ys = ([[one] for one in _grouped(axis, owners)] for axis in _vertices(rings))
    return plot.multi_polygons(
        "xs",
        "ys",
        source=data | {"xs": xs, "ys": ys},
        fill_color=colour,
        fill_alpha=style.opacity,
        # The cells of a surface read as one only without outlines.
        line_alpha=0 if style.ramp_by or not style.size_mm else 1,
        **_stroke(style, colour, size),
    )


def _stroke(style: Style, colour: str, size: float | str) -> dict[str, object]:
    dash = "dashed" if style.dashed else "solid"
    return {"line_color": colour, "line_width": size, "line_dash": dash, "line_join": "round"}


def _vertices(lines: Shapes) -> tuple[list[list[int]], list[list[int]]]:
    points, owners = shapely.get_coordinates(lines, return_index=True)
    return _grouped(_whole(points[:, 0]), owners), _grouped(_whole(points[:, 1]), owners)


def _grouped(values: list[Any], owners: Ints) -> list[list[Any]]:
    ends = np.bincount(owners).cumsum().tolist()
    return [values[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _whole(metres: Floats) -> list[int]:
    return list(metres.round().astype(int).tolist())


def _draw_labels(plot: Any, shapes: Shapes, texts: Sequence[str], sizes_px: Floats) -> Any:
    """Unseen until `letterMap` in page.js has found room for them."""
    x, y = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    data = {"x": x, "y": y, "text": [shortened(" ".join(t.split()), 40) for t in texts]}
    data |= {"radius": sizes_px / 2} | dict.fromkeys(("dx", "dy", "shown"), np.zeros(len(x)))
    return plot.text(
        source=data,
        x_offset="dx",
        y_offset="dy",
        anchor="center",
        level="annotation",
        text_font=value(FONT),
        text_font_size="12px",
        text_color=INK,
        text_alpha="shown",
        background_fill_color="#ffffffc0",
        background_fill_alpha="shown",
        padding=(2, 0),
        border_radius=2,
    )


def _details(style: Style, attributes: pd.DataFrame) -> list[Column]:
    """The first columns, and always those that the style shows. A large layer gets fewer."""
    filled = attributes.dropna(axis="columns", how="all")
    most = min(_MOST_DETAILS, _MOST_DETAIL_CELLS // len(filled))
    styled = {style.label_by, style.colour_by, style.ramp_by, style.size_by}
    shown = [name for place, name in enumerate(filled) if place < most or name in styled]
    return [column(filled[name]) for name in shown]

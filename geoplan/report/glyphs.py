"""One layer of an interactive map: its glyphs, its labels, and what pointing at it tells."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geoplan.report.plotting import Layer
from geoplan.report.symbols import IDLE_OPACITY, LegendEntry, Symbols, symbols
from geoplan.report.tables import Column, column, shortened, with_labels
from gisdata.geodesy import Flags, Floats, Ints
from gisdata.labels import label_column
from gisdata.meridian import Shapes
from gisdata.styles import Style

# These keep the page small. Each is for one layer.
MOST_FEATURES, _MOST_LABELS, _MOST_DETAILS = 20_000, 500, 18
LINE, POLYGON = 1, 2
_WIDEST_ROW_PX, _LANDMARK_PX = 60, 13


def map_layer(
    style: Style,
    attributes: pd.DataFrame,
    shapes: Shapes,
    most_cells: int,
    box: Floats,
    most_features: int | None = MOST_FEATURES,
    views: Sequence[Flags] = (),
) -> tuple[Layer, LegendEntry]:
    """One layer, and its part of the legend.

    Args:
        style: Its look.
        attributes: A row for each shape.
        shapes: On the ground.
        most_cells: The limit on the details of all its features.
        box: The corners of the ground that the map shows at first.
        most_features: The limit on the features that are drawn at one time.
        views: For each view of the map, which rows it has. Without it, the map has them all.
    """
    placed = np.flatnonzero(~shapely.is_missing(shapes))
    least = shapely.get_dimensions(shapes[placed]).min()
    style = style.on_areas() if least == POLYGON else style
    look = symbols(style, attributes, (style.marker, "line", "area")[least])
    placed = placed[np.argsort(-look.sizes_px[placed], kind="stable")]
    wanted = [placed[has[placed]] for has in views] or [placed]
    kept = [rows[:most_features] for rows in wanted]
    details = _details(style, attributes.iloc[np.concatenate(kept)], most_cells)
    name = label_column(style.label_by, attributes)
    layers, start = [], 0
    for rows in kept:
        own = slice(start, start := start + len(rows))
        layer = Layer(style.title, [replace(one, texts=one.texts[own]) for one in details])
        layer.visible = style.visible
        if len(rows):
            _draw(layer, style, look, shapes, rows, least, attributes[name] if name else None, box)
        layers.append(layer)
    whole = Layer(style.title, visible=style.visible, views=layers) if views else layers[0]
    most, drawn = max(map(len, wanted)), max(map(len, kept))
    note = f"Only {drawn:,} of {most:,} are drawn. QGIS shows them all."
    return whole, LegendEntry(look, note if drawn < most else "", style.visible)


def _draw(
    layer: Layer, style: Style, look: Symbols, shapes: Shapes, rows: Ints, least: int,
    names: pd.Series | None, box: Floats,
) -> None:  # fmt: skip
    """Give the layer the glyphs and labels of these rows, which come largest first."""
    for is_idle in (True, False):
        members = np.flatnonzero(look.is_idle[rows] == is_idle)
        for owners, drawing in _glyphs(style, look, shapes, rows[members], least):
            # Thousands of unused candidates must not hide the few that are used.
            if is_idle:
                drawing.update(alpha=IDLE_OPACITY, line_width=0, level="underlay")
            layer.draw(rows=members[owners], **drawing)
    reach_px = look.sizes_px.copy()
    if style.colour_by and (shapely.get_type_id(shapes[rows]) == shapely.GeometryType.POINT).all():
        layer.nudges_px = side_by_side(shapes[rows], look.sizes_px[rows])
        reach_px[rows] += 2 * np.abs(layer.nudges_px)
    large = rows[look.sizes_px[rows] >= _LANDMARK_PX][:_MOST_LABELS]
    if len(large) and not least:
        x, y = _whole_metres(shapely.point_on_surface(shapes[large]))
        layer.landmarks = {"x": x, "y": y, "size": reach_px[large].round()}
    if names is not None:
        named = rows[style.labels_idle | ~look.is_idle[rows]]
        layer.labels = _labels(names.iloc[named], shapes, reach_px, box)


def _glyphs(
    style: Style, look: Symbols, shapes: Shapes, rows: Ints, main: int
) -> Iterator[tuple[Ints, dict[str, Any]]]:
    """A glyph for each kind of shape in these rows, and whose each of its marks is."""
    parts, owners = single_parts(shapes[rows])
    dimensions = shapely.get_dimensions(parts)
    for dimension in np.unique(dimensions)[::-1]:
        # Small markers go on top of large ones, and heavy lines on top of light ones.
        chosen = np.flatnonzero(dimensions == dimension)[:: -1 if dimension == LINE else 1]
        features = rows[owners[chosen]]
        own, size = style, _each(look.sizes_px[features].round(1))
        if dimension != main:  # among points, lines and polygons are only the background
            own, size = replace(style, opacity=min(style.opacity, 0.4)), 1
        glyph = (_points, _lines, _polygons)[dimension]
        yield owners[chosen], glyph(parts[chosen], own, _each(look.colours[features]), size)


def side_by_side(points: Shapes, sizes_px: Floats) -> Floats:
    """Offsets that set the markers of one place in a row, overlapping a little."""
    widths = 0.7 * sizes_px
    by_place = pd.Series(widths).groupby(list(map(np.array, _whole_metres(points))))
    before, whole = by_place.cumsum().to_numpy() - widths, by_place.transform("sum").to_numpy()
    nudges: Floats = (before + (widths - whole) / 2) * _WIDEST_ROW_PX / whole.clip(_WIDEST_ROW_PX)
    return nudges.round(1)


def single_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Single points, lines and polygons, and the shape that each came from."""
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, parents = shapely.get_parts(shapes, return_index=True)
        owners = owners[parents]
    filled = ~shapely.is_empty(shapes)
    return shapes[filled], owners[filled]


def _each(values: Any) -> object:
    """A value for each feature, or the one that all share."""
    return values[0] if (values == values[0]).all() else values


def _points(points: Shapes, style: Style, colour: object, size: object) -> dict[str, Any]:
    x, y = _whole_metres(points)
    paint = {"fill_color": colour, "line_color": "white", "line_width": 0.75}
    mark = {"marker": style.marker, "size": size, "alpha": style.opacity}
    return {"method": "scatter", "x": x, "y": y, **mark, **paint}


def _lines(lines: Shapes, style: Style, colour: object, size: object) -> dict[str, Any]:
    xs, ys = vertices(lines)
    paint = {"line_alpha": style.opacity, "line_cap": "butt" if style.dashed else "round"}
    return {"method": "multi_line", "xs": xs, "ys": ys, **paint, **_stroke(style, colour, size)}


def _polygons(polygons: Shapes, style: Style, colour: object, size: object) -> dict[str, Any]:
    rings, owners = shapely.get_rings(polygons, return_index=True)
    xs, ys = ([[one] for one in _grouped(axis, np.bincount(owners))] for axis in vertices(rings))
    # The cells of a surface read as one only without outlines.
    outline = 0 if style.ramp_by or not style.size_mm else 1
    paint = {"fill_color": colour, "fill_alpha": style.opacity, "line_alpha": outline}
    return {"method": "multi_polygons", "xs": xs, "ys": ys, **paint, **_stroke(style, colour, size)}


def _stroke(style: Style, colour: object, size: object) -> dict[str, object]:
    dash = "dashed" if style.dashed else "solid"
    return {"line_color": colour, "line_width": size, "line_dash": dash, "line_join": "round"}


def vertices(lines: Shapes) -> list[list[list[int]]]:
    return [_grouped(axis, shapely.get_num_points(lines)) for axis in _whole_metres(lines)]


def _grouped(values: list[Any], counts: Ints) -> list[list[Any]]:
    ends = counts.cumsum().tolist()
    return [values[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _whole_metres(shapes: Shapes) -> list[list[int]]:
    return list(shapely.get_coordinates(shapes).round().astype(int).T.tolist())


def _labels(
    values: pd.Series, shapes: Shapes, sizes_px: Floats, box: Floats
) -> dict[str, Any] | None:
    """The labels of the first features. Two plants at one site need its name only once."""
    values = values.dropna()
    places = shapes[values.index]
    # The name of a district that runs off the map goes on the part that shows.
    seen = shapely.clip_by_rect(places, *box.ravel())
    is_seen, is_area = ~shapely.is_empty(seen), shapely.get_dimensions(places) == POLYGON
    places = np.where(is_seen & is_area, seen, places)
    first = np.argsort(~is_seen, kind="stable")[:_MOST_LABELS]
    values, places = values.iloc[first], places[first]
    x, y = _whole_metres(shapely.point_on_surface(places))
    texts = [shortened(" ".join(text.split()), 40) for text in column(values).texts]
    sizes = np.where(is_area[first], 0, sizes_px[values.index].round().clip(1))
    labels = pd.DataFrame({"x": x, "y": y, "text": texts, "size": sizes})
    return labels.drop_duplicates(["x", "y", "text"]).to_dict("list") if texts else None


def _details(style: Style, attributes: pd.DataFrame, most_cells: int) -> list[Column]:
    """The first columns, and always those that the style shows. A large layer gets fewer."""
    filled = with_labels(attributes.dropna(axis="columns", how="all"), keep_id=True)
    most = min(_MOST_DETAILS, most_cells // len(filled))
    styled = {label_column(style.label_by, filled), style.colour_by, style.ramp_by, style.size_by}
    styled |= {style.threshold and style.threshold.column}
    shown = [column(filled[n]) for place, n in enumerate(filled) if place < most or n in styled]
    return [replace(one, texts=[shortened(text, 120) for text in one.texts]) for one in shown]

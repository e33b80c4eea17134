"""The plan's layers as an interactive map, with no tiles beneath them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.report.ground import Ground
from geoplan.report.plotting import Layer, Plot
from geoplan.report.symbols import IDLE_OPACITY, Symbols, symbols
from geoplan.report.tables import Column, column, shortened
from gisdata.geodesy import Floats, Ints
from gisdata.labels import readable
from gisdata.meridian import Shapes, mappable_shapes
from gisdata.plain import plain_attributes
from gisdata.styles import Style

# These keep the page small. Each is for one layer.
_MOST_FEATURES, _MOST_LABELS, _MOST_DETAILS, _MOST_DETAIL_CELLS = 20_000, 500, 14, 30_000
_POINT, _LINE, _POLYGON = range(3)
_WIDEST_ROW_PX = 60
_CLOSE_UP_SHARE = 0.4
"""A ramp that spans less of the map than this gets a map of its own."""


@dataclass(frozen=True)
class LegendEntry:
    symbols: Symbols
    note: str


@dataclass(frozen=True, kw_only=True)
class Map(Plot):
    legend: Sequence[LegendEntry]
    """One entry for each layer, in their order."""


def plan_maps(layers: Mapping[str, gpd.GeoDataFrame], styles: Mapping[str, Style]) -> list[Map]:
    """The map and its close-ups, or none if nothing has a place. Unstyled layers lie lowest."""
    names = [name for name in layers if name not in styles] + [n for n in styles if n in layers]
    shapes = {name: mappable_shapes(layers[name]) for name in names}
    points = {name: shapely.get_coordinates(shapes[name]) for name in names}
    if not (names := [name for name in names if len(points[name])]):
        return []
    ground = Ground(np.concatenate(list(points.values())))
    used = [styles.get(n) or Style(title=readable(n), size_mm=1, opacity=0.5) for n in names]
    drawn = [
        _layer(style, plain_attributes(layers[name]), ground.flattened(shapes[name]))
        for name, style in zip(names, used, strict=True)
    ]
    corners = ground.corners(np.concatenate(list(points.values())))
    width, height = corners[1] - corners[0]
    whole = Map(
        title="Map",
        height_px=int(np.clip(720 * height / width, 400, 600)),
        frame=_frame(ground, corners, 0),
        layers=[layer for layer, _ in drawn],
        legend=[entry for _, entry in drawn],
    )
    maps = [whole]
    for place, (name, style) in enumerate(zip(names, used, strict=True)):
        near = ground.corners(points[name])
        if style.ramp_by and (near[1] - near[0]).max() < _CLOSE_UP_SHARE * max(width, height):
            frame, title = _frame(ground, near, place), f"{style.title}, close up"
            legend = whole.legend[place:]
            maps.append(Map(title=title, height_px=480, frame=frame, layers=[], legend=legend))
    return maps


def _frame(ground: Ground, corners: Floats, lowest: int) -> dict[str, Any]:
    """Every map draws the layers of the first, from the `lowest` up."""
    texts, lines = zip(*ground.graticule(corners), strict=True)
    xs, ys = np.array(lines).round().astype(int).transpose(2, 0, 1)
    return {"corners": corners, "lowest": lowest, "graticule": {"text": texts, "xs": xs, "ys": ys}}


def _layer(style: Style, attributes: pd.DataFrame, shapes: Shapes) -> tuple[Layer, LegendEntry]:
    placed = np.flatnonzero(~shapely.is_missing(shapes))
    least = shapely.get_dimensions(shapes[placed]).min()
    look = symbols(style, attributes, (style.marker, "line", "area")[least])
    rows = placed[np.argsort(-look.sizes_px[placed], kind="stable")][:_MOST_FEATURES]
    layer = Layer(style.title, _details(style, attributes.iloc[rows]))
    for is_idle in (True, False):
        members = np.flatnonzero(look.is_idle[rows] == is_idle)
        for owners, drawing in _glyphs(style, look, shapes, rows[members], least):
            # Thousands of unused candidates must not hide the few that are used.
            if is_idle:
                drawing.update(alpha=IDLE_OPACITY, line_width=0, level="underlay")
            layer.draw(rows=members[owners], **drawing)
    reach_px = look.sizes_px.copy()
    if style.colour_by and (shapely.get_type_id(shapes[rows]) == shapely.GeometryType.POINT).all():
        layer.nudges_px = _side_by_side(shapes[rows], look.sizes_px[rows])
        reach_px[rows] += 2 * np.abs(layer.nudges_px)
    if style.label_by in attributes:
        layer.labels = _labels(attributes[style.label_by].iloc[rows], shapes, reach_px)
    note = f"Only {len(rows):,} of {len(placed):,} are drawn. All are in plan.gpkg."
    return layer, LegendEntry(look, note if len(rows) < len(placed) else "")


def _glyphs(
    style: Style, look: Symbols, shapes: Shapes, rows: Ints, main: int
) -> Iterator[tuple[Ints, dict[str, Any]]]:
    """A glyph for each kind of shape in these rows, and whose each of its marks is."""
    parts, owners = _single_parts(shapes[rows])
    dimensions = shapely.get_dimensions(parts)
    for dimension in np.unique(dimensions)[::-1]:
        # Small markers go on top of large ones, and heavy lines on top of light ones.
        chosen = np.flatnonzero(dimensions == dimension)[:: -1 if dimension == _LINE else 1]
        features = rows[owners[chosen]]
        own, size = style, _each(look.sizes_px[features].round(1))
        if dimension != main:  # among points, lines and polygons are only the background
            own, size = replace(style, opacity=min(style.opacity, 0.4)), 1
        glyph = (_points, _lines, _polygons)[dimension]
        yield owners[chosen], glyph(parts[chosen], own, _each(look.colours[features]), size)


def _side_by_side(points: Shapes, sizes_px: Floats) -> Floats:
    """Offsets that set the markers of one place in a row, overlapping a little."""
    widths = 0.7 * sizes_px
    by_place = pd.Series(widths).groupby(list(map(np.array, _whole_metres(points))))
    before, whole = by_place.cumsum().to_numpy() - widths, by_place.transform("sum").to_numpy()
    nudges: Floats = (before + (widths - whole) / 2) * _WIDEST_ROW_PX / whole.clip(_WIDEST_ROW_PX)
    return nudges.round(1)


def _single_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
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
    xs, ys = _vertices(lines)
    paint = {"line_alpha": style.opacity, "line_cap": "butt" if style.dashed else "round"}
    return {"method": "multi_line", "xs": xs, "ys": ys, **paint, **_stroke(style, colour, size)}


def _polygons(polygons: Shapes, style: Style, colour: object, size: object) -> dict[str, Any]:
    rings, owners = shapely.get_rings(polygons, return_index=True)
    xs, ys = ([[one] for one in _grouped(axis, np.bincount(owners))] for axis in _vertices(rings))
    # The cells of a surface read as one only without outlines.
    outline = 0 if style.ramp_by or not style.size_mm else 1
    paint = {"fill_color": colour, "fill_alpha": style.opacity, "line_alpha": outline}
    return {"method": "multi_polygons", "xs": xs, "ys": ys, **paint, **_stroke(style, colour, size)}


def _stroke(style: Style, colour: object, size: object) -> dict[str, object]:
    dash = "dashed" if style.dashed else "solid"
    return {"line_color": colour, "line_width": size, "line_dash": dash, "line_join": "round"}


def _vertices(lines: Shapes) -> list[list[list[int]]]:
    return [_grouped(axis, shapely.get_num_points(lines)) for axis in _whole_metres(lines)]


def _grouped(values: list[Any], counts: Ints) -> list[list[Any]]:
    ends = counts.cumsum().tolist()
    return [values[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _whole_metres(shapes: Shapes) -> list[list[int]]:
    return list(shapely.get_coordinates(shapes).round().astype(int).T.tolist())


def _labels(values: pd.Series, shapes: Shapes, sizes_px: Floats) -> dict[str, Any] | None:
    """The labels of the first features. Two plants at one site need its name only once."""
    values = values.dropna().head(_MOST_LABELS)
    x, y = _whole_metres(shapely.point_on_surface(shapes[values.index]))
    texts = [shortened(" ".join(text.split()), 40) for text in column(values).texts]
    labels = pd.DataFrame({"x": x, "y": y, "text": texts, "size": sizes_px[values.index].round()})
    return labels.drop_duplicates(["x", "y", "text"]).to_dict("list") if texts else None


def _details(style: Style, attributes: pd.DataFrame) -> list[Column]:
    """The first columns, and always those that the style shows. A large layer gets fewer."""
    filled = attributes.dropna(axis="columns", how="all")
    most = min(_MOST_DETAILS, _MOST_DETAIL_CELLS // len(filled))
    styled = {style.label_by, style.colour_by, style.ramp_by, style.size_by}
    shown = [column(filled[n]) for place, n in enumerate(filled) if place < most or n in styled]
    return [replace(one, texts=[shortened(text, 120) for text in one.texts]) for one in shown]

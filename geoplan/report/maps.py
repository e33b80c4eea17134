"""The plan's layers as an interactive map, on land and sea and with no tiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.core.result import Result
from geoplan.core.story import VIEW, Story, View
from geoplan.report.context import (
    LEAST_COAST_SPAN_M,
    SHORE,
    backdrop,
    context_layers,
    lightened,
    simplified,
)
from geoplan.report.glyphs import MOST_FEATURES, map_layer, vertices
from geoplan.report.ground import Ground
from geoplan.report.plotting import Layer, Plot
from geoplan.report.symbols import LegendEntry, uncrowded
from gisdata.geodesy import Floats, Ints
from gisdata.labels import readable
from gisdata.meridian import Shapes, mappable_shapes
from gisdata.plain import plain_attributes
from gisdata.styles import Style

_PIXELS = 800
# These keep the page small. The plan's layers share each, and so do those of the context.
_MOST_VERTICES, _MOST_CONTEXT_VERTICES, _MOST_CELLS = 60_000, 40_000, 90_000
_MOST_CELLS_A_LAYER = 30_000
_MOST_ALLOWANCES = 5
"""Each view has the allowance of features and cells of one map. More views than this share them."""
_CLOSE_UP_SHARE = 0.4
"""A ramp that spans less of the map than this gets a map of its own."""

Drawn = tuple[Layer, LegendEntry]


@dataclass(frozen=True, kw_only=True)
class Map(Plot):
    legend: Sequence[LegendEntry]
    """One entry for each layer, in their order."""
    notes: Sequence[str] = ()
    views: Sequence[View] = ()
    """What a reader may choose among. The frame's `opening` is the position of the first shown."""

    def in_view(self, position: int) -> "Map":
        """The map with that view alone, for where nobody can choose."""
        layers = [layer.views[position] if layer.views else layer for layer in self.layers]
        views = self.views[position : position + 1]
        return replace(self, layers=layers, views=views, frame=self.frame | {"opening": 0})


def result_maps(result: Result) -> list[Map]:
    return plan_maps({**result.mapped, **result.story.overlays}, result.story)


def plan_maps(
    layers: Mapping[str, gpd.GeoDataFrame], story: Story, most_features: int | None = MOST_FEATURES
) -> list[Map]:
    """The map and its close-ups, or none if nothing has a place. `most_features` is for a layer."""
    order = drawing_order(layers, story)
    layers = {name: story.views.layers.get(name, layer) for name, layer in layers.items()}
    shapes, copies = {}, {}
    for name in order:
        shapes[name], copies[name] = _distinct_shapes(layers[name])
    points = {name: shapely.get_coordinates(shapes[name]) for name in order}
    styles = {name: style for name, style in order.items() if len(points[name])}
    if not styles:
        return []
    ground = Ground(np.concatenate(list(points.values())))
    drawn, notes = _context(story, ground)
    beneath = len(drawn)
    views = len(story.views.listed)
    roomier = int(np.clip(views, 1, _MOST_ALLOWANCES))
    cells = _shares([layers[name].size for name in styles], roomier * _MOST_CELLS)
    bends = _shares([len(points[name]) for name in styles], _MOST_VERTICES)
    for (name, style), most_cells, most_vertices in zip(styles.items(), cells, bends, strict=True):
        flat = simplified(ground.flattened(shapes[name]), ground.span_m / _PIXELS, most_vertices)
        attributes, most = plain_attributes(layers[name]), most_features
        in_views = []
        if name in story.views.layers:
            numbers = attributes.pop(VIEW).to_numpy()
            in_views = [numbers == view for view in range(views)]
            most = most and most * roomier // views
        most_cells = min(most_cells, roomier * _MOST_CELLS_A_LAYER)
        look, box = uncrowded(style, attributes, len(in_views) or 1), _inner_box(ground)
        drawn.append(
            map_layer(look, attributes, flat[copies[name]], most_cells, box, most, in_views)
        )
    land, credits = _land_and_sea(ground)
    width, height = ground.box[1] - ground.box[0]
    maps = [
        Map(
            title="Map",
            height_px=int(np.clip(720 * height / width, 400, 600)),
            frame=_frame(ground, ground.box, range(len(drawn)))
            | {"backdrop": land, "opening": story.views.opening},
            layers=[layer for layer, _ in drawn],
            legend=[entry for _, entry in drawn],
            notes=[*notes, *credits],
            views=story.views.listed,
        )
    ]
    for place, (name, style) in enumerate(styles.items(), beneath):
        near = ground.corners(points[name])
        if style.ramp_by and (near[1] - near[0]).max() < _CLOSE_UP_SHARE * ground.span_m:
            shown = [*range(beneath), *range(place, len(drawn))]
            frame, title = _frame(ground, near, shown), f"{style.title}, close up"
            legend = [drawn[index][1] for index in shown]
            maps.append(Map(title=title, height_px=480, frame=frame, layers=[], legend=legend))
    return maps


def drawing_order(layers: Mapping[str, gpd.GeoDataFrame], story: Story) -> dict[str, Style]:
    """The style of each layer, from the bottom up. Layers that the story gives none lie lowest."""
    unstyled = (name for name in layers if name not in story.styles)
    return {
        **{name: Style(title=readable(name), size_mm=1, opacity=0.5) for name in unstyled},
        **{name: style for name, style in story.styles.items() if name in layers},
    }


def _distinct_shapes(layer: gpd.GeoDataFrame) -> tuple[Shapes, Ints]:
    """The shapes to draw, and which is each row's. Views repeat the same few many times."""
    if VIEW not in layer:
        return mappable_shapes(layer), np.arange(len(layer))
    copies, _ = pd.factorize(shapely.to_wkb(layer.geometry.to_numpy()), use_na_sentinel=False)
    return mappable_shapes(layer.iloc[np.unique(copies, return_index=True)[1]]), copies


def _shares(wanted: Sequence[int], total: int) -> list[int]:
    """An allowance shared so that small layers get all they want, and large ones the same."""
    shares = [0] * len(wanted)
    for left, place in zip(range(len(wanted), 0, -1), np.argsort(wanted), strict=True):
        shares[place] = total // left
        total -= min(wanted[place], shares[place])
    return shares


def _inner_box(ground: Ground) -> Floats:
    """A box that every frame shows, whatever its shape."""
    margin: Floats = 0.06 * np.ptp(ground.box, axis=0)
    return ground.box + np.array([-margin, margin])


def _context(story: Story, ground: Ground) -> tuple[list[Drawn], list[str]]:
    """The layers that reach the map, and a note on each that does not."""
    layers = list(context_layers(story, ground.window, _MOST_CONTEXT_VERTICES // 2).values())
    shapes = [ground.surroundings(mappable_shapes(layer.features)) for layer in layers]
    counts = [shapely.get_num_coordinates(each).sum() for each in shapes]
    drawn, notes = [], []
    for (features, style), near, most in zip(
        layers, shapes, _shares(counts, _MOST_CONTEXT_VERTICES), strict=True
    ):
        if not (nearby := shapely.is_geometry(near).sum()):
            notes.append(f"The layer {style.title} lies outside this map")
            continue
        flat = lightened(near, ground.span_m / _PIXELS, most)
        layer, entry = map_layer(style, plain_attributes(features), flat, 0, _inner_box(ground))
        layer.is_context = True
        for glyph in layer.glyphs:
            glyph["properties"]["level"] = "image"
            if not layer.columns:  # there is nothing to tell of a road
                glyph["rows"] = None
        if (kept := shapely.is_geometry(flat).sum()) < nearby:
            entry = replace(
                entry, note=f"Only {kept:,} of {nearby:,} are drawn. QGIS shows them all."
            )
        drawn.append((layer, entry))
    return drawn, notes


def _land_and_sea(ground: Ground) -> tuple[dict[str, Any] | None, list[str]]:
    if (found := backdrop(ground, _PIXELS)) is None:
        return None, []
    xs, ys = vertices(shapely.get_exterior_ring(found.polygons))
    return {"xs": xs, "ys": ys, "fill_color": found.colours, "line_color": SHORE}, [found.credit]


def _frame(ground: Ground, corners: Floats, shown: Sequence[int]) -> dict[str, Any]:
    """Every map draws the backdrop of the first, and the `shown` of its layers."""
    texts, lines = zip(*ground.graticule(corners), strict=True)
    xs, ys = np.array(lines).round().astype(int).transpose(2, 0, 1)
    return {
        "corners": corners,
        "shown": list(shown),
        "has_coast": np.ptp(corners, axis=0).max() >= LEAST_COAST_SPAN_M,
        "has_scale": not ground.is_world,
        "graticule": {"text": texts, "xs": xs, "ys": ys},
    }

"""A series of small maps, as SVG: they are for comparing at a glance, on screen or on paper."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan.core.story import MapSeries, Story
from geoplan.report.context import SHORE, backdrop, context_layers, lightened
from geoplan.report.glyphs import LINE, POLYGON, side_by_side, single_parts
from geoplan.report.ground import Ground
from geoplan.report.plotting import LABEL_SIDES
from geoplan.report.symbols import IDLE_OPACITY, LegendEntry, Symbols, symbols, uncrowded
from geoplan.report.tables import column, shortened
from gisdata.geodesy import Floats, Ints
from gisdata.labels import label_column
from gisdata.meridian import Shapes, mappable_shapes
from gisdata.plain import plain_attributes
from gisdata.styles import Style, category_colours

# A map is drawn in whole units, three to a pixel at the size that it usually has.
_WIDTH, _UNITS_PER_PX, _MARGIN = 900, 3, 60
_MOST_VERTICES, _MOST_CONTEXT_VERTICES, _MOST_LABELS = 48_000, 8_000, 20
_SMALLER = 0.7
_MARKERS = {
    "circle": "m-{r} 0a{r} {r} 0 1 1 {d} 0a{r} {r} 0 1 1 -{d} 0z",
    "square": "m-{r} -{r}h{d}v{d}h-{d}z",
    "triangle": "m0 -{r}l{r} {d}h-{d}z",
    "diamond": "m0 -{r}l{r} {r}l-{r} {r}l-{r} -{r}z",
}

Path = dict[str, object]
"""The attributes of an SVG path."""


@dataclass(frozen=True)
class SmallMap:
    caption: str
    note: str
    paths: list[Path] = field(default_factory=list)
    labels: list[tuple[int, int, str, str]] = field(default_factory=list)
    """Each as x, y, the end of the text that lies there, and the text."""


@dataclass(frozen=True)
class SmallMaps:
    title: str
    height: int
    context: Sequence[Path]
    """Drawn once, and shown beneath every map."""
    maps: Sequence[SmallMap]
    legend: Sequence[LegendEntry]
    notes: Sequence[str]
    width = _WIDTH
    kind = "series"

    @property
    def columns(self) -> int:
        return 2 if len(self.maps) in (1, 2, 4) else 3

    @property
    def letter_size(self) -> int:
        """In the map's units, so that it is much the same on the page."""
        return 12 * self.columns


class _Sheet:
    """From the ground to a map's own units, which run right and down."""

    def __init__(self, ground: Ground) -> None:
        self.ground, size = ground, np.ptp(ground.box, axis=0)
        inner = _WIDTH - 2 * _MARGIN
        self.height = int(np.clip(inner * size[1] / size[0] + 2 * _MARGIN, _WIDTH / 2, _WIDTH))
        self._scale = min(inner / size[0], (self.height - 2 * _MARGIN) / size[1])

    def placed(self, flat: Shapes) -> Shapes:
        def units(metres: Floats) -> Floats:
            offsets = (metres - self.ground.box.mean(axis=0)) * (self._scale, -self._scale)
            return np.asarray(offsets + np.array([_WIDTH, self.height]) / 2)

        moved: Shapes = shapely.simplify(shapely.transform(flat, units), 1)
        return moved

    def clipped(self, flat: Shapes) -> Shapes:
        cut: Shapes = shapely.clip_by_rect(self.placed(flat), -9, -9, _WIDTH + 9, self.height + 9)
        return cut


def small_maps(
    series: MapSeries, story: Story, plan: Mapping[str, gpd.GeoDataFrame]
) -> SmallMaps | None:
    """None if nothing in the series has a place. It takes in the extent of the `plan`'s map."""
    layers = {name: found for name in series.styles if (found := _stacked(series, name))}
    if not layers:
        return None
    everything = [
        *(shapes for _, shapes, _ in layers.values()),
        *map(mappable_shapes, plan.values()),
    ]
    ground = Ground(shapely.get_coordinates(np.concatenate(everything)))
    sheet = _Sheet(ground)
    context, notes = _context(story, sheet)
    maps, legend = [SmallMap(panel.caption, panel.note) for panel in series.panels], []
    spots: list[list[tuple[float, float, float, str]]] = [[] for _ in maps]
    most = _MOST_VERTICES // (len(maps) * len(layers))
    for name, (attributes, shapes, panels) in layers.items():
        style = uncrowded(series.styles[name], attributes, len(maps))
        style = style.on_areas() if _key_shape(style, shapes) == "area" else style
        style = replace(style, size_mm=_SMALLER * style.size_mm)
        shapes = sheet.placed(ground.flattened(shapes))
        # One scale for all the maps, so that a colour or a size means the same in each.
        categories = _categories(style.colour_by, story, plan)
        look = symbols(style, attributes, _key_shape(style, shapes), categories)
        labels, is_partial = label_column(style.label_by, attributes), False
        for number, small in enumerate(maps):
            rows = np.flatnonzero(panels == number)
            rows = rows[np.argsort(-look.sizes_px[rows], kind="stable")]
            fits = shapely.get_num_coordinates(shapes[rows]).cumsum() <= most
            fits[:1] = True
            rows, is_partial = rows[fits], is_partial or not fits.all()
            small.paths.extend(_paths(style, look, shapes, rows))
            # Of many marks that look alike, a few names would seem to single those out.
            if labels and (style.size_by or len(rows) <= _MOST_LABELS):
                spots[number][:0] = _spots(attributes[labels].iloc[rows], shapes, look)
        legend.append(LegendEntry(look, "Only the largest are drawn." if is_partial else ""))
    drawn = SmallMaps(series.title, sheet.height, context, maps, legend, notes)
    for small, wanted in zip(maps, spots, strict=True):
        small.labels.extend(_placed_labels(wanted, sheet.height, drawn.letter_size))
    return drawn


def _stacked(series: MapSeries, name: str) -> tuple[pd.DataFrame, Shapes, Ints] | None:
    """A layer's placed features in all the panels: their attributes, shapes and panels."""
    given = (panel.layers.get(name, pd.DataFrame()) for panel in series.panels)
    frames = {
        number: frame
        for number, frame in enumerate(given)
        if isinstance(frame, gpd.GeoDataFrame) and len(frame) and frame.crs is not None
    }
    if not frames:
        return None
    shapes = np.concatenate([mappable_shapes(frame) for frame in frames.values()])
    panels = np.repeat(list(frames), [len(frame) for frame in frames.values()])
    attributes = pd.concat(map(plain_attributes, frames.values()))
    placed = shapely.is_geometry(shapes)
    found = attributes[placed].reset_index(drop=True), shapes[placed], panels[placed]
    return found if placed.any() else None


def _categories(name: str | None, story: Story, plan: Mapping[str, pd.DataFrame]) -> list[str]:
    """A column's values on the plan's map, from the top down, and then in every series."""
    frames = [plan[n] for n, style in story.styles.items() if n in plan and style.colour_by == name]
    panels = [p for one in story.exhibits if isinstance(one, MapSeries) for p in one.panels]
    frames = [*reversed(frames), *(frame for panel in panels for frame in panel.layers.values())]
    return [text for one in frames if name in one for text in category_colours(one[name].dropna())]


def _key_shape(style: Style, shapes: Shapes) -> str:
    return (style.marker, "line", "area")[int(shapely.get_dimensions(shapes).min())]


def _context(story: Story, sheet: _Sheet) -> tuple[list[Path], list[str]]:
    paths: list[Path] = []
    ground, notes = sheet.ground, []
    if land := backdrop(ground, _WIDTH // _UNITS_PER_PX):
        notes.append(land.credit)
        polygons, owners = single_parts(sheet.clipped(land.polygons))
        for colour, run in groupby(range(len(owners)), lambda part: land.colours[owners[part]]):
            outline = _outlines(polygons[list(run)])
            paths.append({"d": outline, "fill": colour, "stroke": SHORE, "stroke-width": 1.5})
    layers = context_layers(story, ground.window, _MOST_CONTEXT_VERTICES)
    for features, style in layers.values():
        style = replace(style, size_mm=_SMALLER * style.size_mm)
        shapes = sheet.clipped(ground.surroundings(mappable_shapes(features)))
        shapes = lightened(shapes, _UNITS_PER_PX, _MOST_CONTEXT_VERTICES // len(layers))
        shapes = shapes[shapely.get_num_coordinates(shapes) > 0]
        if len(shapes):
            blank = pd.DataFrame(index=range(len(shapes)))
            look = symbols(style, blank, _key_shape(style, shapes))
            paths += _paths(style, look, shapes, np.arange(len(shapes)))
    return paths, notes


def _paths(style: Style, look: Symbols, shapes: Shapes, rows: Ints) -> Iterator[Path]:
    """One path for each run of marks that look alike. The rows come largest first."""
    parts, owners = single_parts(shapes[rows])
    dimensions, features = shapely.get_dimensions(parts), rows[owners]
    sizes = (look.sizes_px[features] * _UNITS_PER_PX).round().clip(1).astype(int)
    if style.colour_by and len(parts) and not dimensions.any():
        places = shapely.get_coordinates(parts)
        places[:, 0] += side_by_side(parts, sizes / _UNITS_PER_PX) * _UNITS_PER_PX
        parts = shapely.points(places)
    looks = list(
        zip(dimensions, look.colours[features], sizes, look.is_idle[features], strict=True)
    )
    order = np.lexsort(
        (np.where(dimensions == LINE, sizes, -sizes), ~look.is_idle[features], -dimensions)
    )
    for (dimension, colour, size, is_idle), run in groupby(order.tolist(), looks.__getitem__):
        yield _path(style, parts[list(run)], dimension, colour, size) | (
            {"opacity": IDLE_OPACITY} if is_idle else {}
        )


def _path(style: Style, parts: Shapes, dimension: int, colour: str, size: int) -> Path:
    stroke: Path = {"stroke": colour, "stroke-width": size}
    if style.dashed:
        stroke["stroke-dasharray"] = "15 9"
    if dimension == POLYGON:
        fill: Path = {"fill": colour, "fill-opacity": style.opacity, "fill-rule": "evenodd"}
        return {"d": _outlines(parts), **fill, **({} if style.ramp_by else stroke)}
    if dimension == LINE:
        return {"d": _moves(parts), "fill": "none", "opacity": style.opacity, **stroke}
    marker = _MARKERS[style.marker].format(r=f"{size / 2:g}", d=size)
    data = "".join(
        f"M{x} {y}{marker}" for x, y in shapely.get_coordinates(parts).round().astype(int)
    )
    return {
        "d": data,
        "fill": colour,
        "opacity": style.opacity,
        "stroke": "white",
        "stroke-width": 4,
        "paint-order": "stroke",  # or the outlines of a crowd would paint it white
    }


def _outlines(polygons: Shapes) -> str:
    return _moves(shapely.get_rings(polygons))


def _moves(lines: Shapes) -> str:
    """Path data. Lines that coincide at this size are drawn once."""
    points, owners = shapely.get_coordinates(lines, return_index=True)
    pieces = np.split(points.round().astype(int), np.flatnonzero(np.diff(owners)) + 1)
    return "".join(
        dict.fromkeys("M" + " ".join(map(str, one.ravel())) for one in pieces if len(one))
    )


def _spots(
    values: pd.Series, shapes: Shapes, look: Symbols
) -> list[tuple[float, float, float, str]]:
    values = values.dropna().head(_MOST_LABELS)
    x, y = shapely.get_coordinates(shapely.point_on_surface(shapes[values.index])).T
    radii = look.sizes_px[values.index] * _UNITS_PER_PX / 2
    texts = [shortened(" ".join(text.split()), 24) for text in column(values).texts]
    return list(zip(x, y, radii, texts, strict=True))


def _placed_labels(
    spots: Sequence[tuple[float, float, float, str]], height: int, size: int
) -> Iterator[tuple[int, int, str, str]]:
    """Each label on the first side of its marker that is free and within the map."""
    sheet, done = shapely.box(0, 0, _WIDTH, height), set()
    taken = [shapely.box(x - r, y - r, x + r, y + r) for x, y, r, _ in spots]
    for x, y, radius, text in spots:
        across, up = size * sum(map(_ems, text)) / 2, 0.57 * size
        for right, down in LABEL_SIDES:
            at = x + right * (radius + across + 6), y + down * (radius + up + 3)
            box = shapely.box(at[0] - across, at[1] - up, at[0] + across, at[1] + up)
            if (
                (x, y, text) not in done
                and sheet.contains(box)
                and not shapely.intersects(box, taken).any()
            ):
                done.add((x, y, text))
                taken.append(box)
                anchor = ("end", "middle", "start")[right + 1]
                yield round(at[0] - right * across), round(at[1]), anchor, text


def _ems(letter: str) -> float:
    """A letter's width, on the generous side, since the reader's font is not known."""
    if letter in "MWmw…" or unicodedata.east_asian_width(letter) in "WF":
        return 1
    return 0.74 if letter.isupper() else 0.62

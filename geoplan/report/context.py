"""What shows where a plan is: land and sea, the study's own map layers, and its roads."""

from dataclasses import dataclass
from itertools import cycle

import geopandas as gpd
import numpy as np
import shapely

from geoplan.core.stored import StoredStory
from geoplan.core.story import Story
from geoplan.report.ground import Ground
from gisdata import coast
from gisdata.geodesy import WGS84, Floats
from gisdata.meridian import Shapes
from gisdata.styles import Style, StyledLayer

LAND, SEA, SHORE = "#f7f6f1", "#dcebf4", "#a9c6d8"

_ROAD_COLOUR, _OTHER_WAY_COLOURS = "#C2B59B", ("#8E9BB3", "#6FB0C9", "#B08FA8")
LEAST_COAST_SPAN_M = 15_000
"""On a smaller map, a shoreline that is a kilometre out would mislead."""
_MOST_COAST_VERTICES = 25_000


@dataclass(frozen=True)
class Backdrop:
    """Polygons on the ground, to paint in order. The first is the sea, and has no outline."""

    polygons: Shapes
    colours: list[str]
    credit: str


def context_layers(story: Story, window: Floats, most_vertices: int) -> dict[str, StyledLayer]:
    """The study's map layers and then its roads, from the bottom up."""
    if isinstance(story, StoredStory):
        return dict(story.beneath)
    layers = {f"map_{name}": layer for name, layer in story.context.items()}
    networks = {title: network for title, network in story.roads.items() if network}
    colours = cycle(_OTHER_WAY_COLOURS)
    for title, network in networks.items():
        lines, classes = network.lines(tuple(window), most_vertices // len(networks))
        is_road = title == next(iter(story.roads))
        style = Style(
            title=title,
            colour=_ROAD_COLOUR if is_road else next(colours),
            size_mm=0.28,
            dashed=not is_road,
            geometry="LineString",
        )
        features = gpd.GeoDataFrame({"class": classes}, geometry=lines, crs=WGS84)
        layers[title.lower()] = StyledLayer(features, style)
    return layers


def backdrop(ground: Ground, pixels: int) -> Backdrop | None:
    """Land and sea, as fine as a map of so many pixels across can show."""
    if ground.span_m < LEAST_COAST_SPAN_M:
        return None
    shores, is_land = coast.shores(ground.window, ground.span_m / pixels / 1000)
    shores = ground.curved(shores)
    shores = lightened(shores, ground.span_m / pixels, _MOST_COAST_VERTICES)
    kept = ~shapely.is_missing(shores)
    sea = ground.curved(np.array([shapely.box(*ground.window)]))
    colours = [SEA, *(LAND if land else SEA for land in is_land[kept])]
    return Backdrop(np.concatenate([sea, shores[kept]]), colours, coast.CREDIT)


def simplified(shapes: Shapes, pixel_m: float, most_vertices: int) -> Shapes:
    """Shapes on the ground with fewer bends if they have too many, but within about a pixel."""
    for share in (0.25, 0.5, 1):
        if shapely.get_num_coordinates(shapes).sum() > most_vertices:
            shapes = shapely.simplify(shapes, share * pixel_m)
    return shapes


def lightened(shapes: Shapes, pixel_m: float, most_vertices: int) -> Shapes:
    """Simplified, and if that is not enough, with None in place of the smallest."""
    shapes = simplified(shapes, pixel_m, most_vertices).copy()
    order = np.argsort(-shapely.length(shapes), kind="stable")
    is_over = shapely.get_num_coordinates(shapes[order]).cumsum() > most_vertices
    shapes[order[1:][is_over[1:]]] = None
    return shapes

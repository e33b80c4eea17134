"""The land that rasters cover, and the gaps that their tiles leave."""

from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np
import shapely

from gisdata.geodesy import Flags, Floats
from gisdata.rasters.raster import Raster

# Tiles that meet are seldom placed to better than this share of a cell.
_SLACK_CELLS = 0.3


def tiles_of(raster: Raster) -> list[shapely.Geometry]:
    """As positions on its grid: the whole, or for a mosaic (VRT) the part that each file fills."""
    whole = raster.grid.whole.box
    xml = raster.dataset.driver == "VRT" and raster.dataset.tags(ns="xml:VRT").get("xml:VRT")
    band = ElementTree.fromstring(xml).find("VRTRasterBand") if xml else None
    tiles = []
    for source in [] if band is None else band.iterfind("*[SourceFilename]"):
        if source.tag == "Overview":
            continue
        if (place := source.find("DstRect")) is None:
            return [whole]
        x, y, width, height = (float(place.attrib[k]) for k in ("xOff", "yOff", "xSize", "ySize"))
        tiles.append(shapely.box(x, y, x + width, y + height) & whole)
    return [tile for tile in tiles if tile.area] or [whole]


def covers(rasters: Sequence[Raster], points: Floats, margin_cells: float = 0) -> Flags:
    """The points in WGS 84 that lie on any of the rasters, or within the margin of one."""
    found = np.zeros(len(points), dtype=bool)
    for raster in rasters:
        if found.all():
            break
        land = shapely.union_all(tiles_of(raster)).buffer(margin_cells, join_style="mitre")
        shapely.prepare(land)
        found[~found] = shapely.intersects_xy(land, *raster.grid.locate(points[~found]).T)
    return found


def gaps_between(rasters: Sequence[Raster]) -> shapely.Geometry:
    """In WGS 84, the land that has tiles on opposite sides, up to a tile's width apart.

    A missing corner is no gap, since the tiles of a country seldom fill a rectangle.
    """
    grid, tiles = rasters[0].grid, tiles_of(rasters[0])
    for raster in rasters[1:]:
        tiles += [grid.from_grid(raster.grid, tile) for tile in tiles_of(raster)]
    tiles = [tile for tile in tiles if tile.area > 0]
    if len(tiles) < 2:
        return shapely.Polygon()
    bounds = shapely.bounds(tiles)
    reach = 0.55 * float(np.median((bounds[:, 2:] - bounds[:, :2]).max(axis=1)))
    land = shapely.union_all(tiles)
    between = _grown(_grown(land, reach), -reach) - land
    coarsest = max(max(raster.grid.middle_km(raster.grid.whole)) for raster in rasters)
    slack = _SLACK_CELLS * coarsest / max(grid.middle_km(grid.whole))
    gaps = shapely.get_parts(_grown(_grown(between, -slack), slack))
    outline = grid.to_wgs84(gaps[shapely.area(gaps) > 0])
    outline = outline[np.isfinite(shapely.bounds(outline)).all(axis=1)]
    return shapely.union_all(shapely.make_valid(outline))


def _grown(shape: shapely.Geometry, cells: float) -> shapely.Geometry:
    return shape.buffer(cells, join_style="mitre")

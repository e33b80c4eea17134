"""A raster or a layer that covers only part of what it is used for says so, and no other does."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import CRS

from geoplan.domain.exclusions import Exclusion, read_exclusions

ONES = np.ones((10, 10), "float32")


def frame(*shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=4326)


def area(west, east, south=50, north=50.1):
    return {"path": frame(shapely.box(west, south, east, north))}


@pytest.fixture
def tile(raster):
    """Ten by ten cells of 0.01°."""

    def tile(west=10, north=50.1, values=ONES, **options):
        return raster(values, f"{west}_{north}.tif", 4326, (west, north), 0.01, **options)

    return tile


def test_an_area_beyond_the_raster(supply, tile, log):
    keys = {"path": tile(values=100 * ONES), "tonnes": "band_1"}
    supply(**keys, area=area(9.996, 10.104))
    supply(**keys | {"path": [tile(10.1), keys["path"]]}, area=area(10, 10.2))
    assert log.warnings == []
    assert supply(**keys, area=area(10, 10.4)).tonnes.sum() == 10_000
    (warning,) = log.serious
    assert "covers only 25% of the area" in warning and "10.10°E to 50.10°N 10.40°E" in warning


def test_longitudes_past_180_and_the_sea_are_no_gap(supply, tile, raster, log):
    supply(path=tile(260, 40.1), tonnes="band_1", area=area(-100, -99.9, 40, 40.1))
    coast = raster(ONES, "portugal.tif", 4326, (-9, 41), 0.1)
    supply(path=coast, tonnes="band_1", area=area(-11, -8, 40, 41))
    assert log.warnings == []


@pytest.mark.parametrize(
    ("corners", "km2"),
    [
        ([(10, 50.1), (10.1, 50.1), (10, 50.2)], None),
        ([(10, 50.1), (11, 50.1)], None),
        # A hundredth of a degree is 0.716 km wide there, and 1.112 km high.
        ([(10, 50.1), (10.11, 50.1)], 8),
        ([(10, 50.1), (10.2, 50.1)], 80),
    ],
)
def test_gaps_between_tiles(supply, tile, log, corners, km2):
    supply(path=[tile(*corner) for corner in corners], tonnes="band_1")
    assert [f"gap of about {km2} km²" in warning for warning in log.warnings] == [True] * bool(km2)


def test_a_gap_in_a_mosaic_and_between_projections(supply, tile, raster, write, log):
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{tile()}</SourceFilename>'
        '<SrcRect xOff="0" yOff="0" xSize="10" ySize="10"/>'
        f'<DstRect xOff="{left}" yOff="0" xSize="10" ySize="10"/></SimpleSource>'
        for left in (0, 20)
    )
    xml = f"""<VRTDataset rasterXSize="30" rasterYSize="10"><SRS>EPSG:4326</SRS>
        <GeoTransform>10,0.01,0,50.1,0,-0.01</GeoTransform>
        <VRTRasterBand dataType="Float32" band="1">{sources}</VRTRasterBand></VRTDataset>"""
    supply(path=write("a.vrt", xml), tonnes="band_1")
    supply(path="a.vrt", tonnes="band_1", area=area(10, 10.3))
    # 10°E is at 4,321 km in this projection, so the tile starts 3.6 km east of the other.
    east = raster(ONES, "east.tif", corner=(4_331_800, 2_998_600), size=1000)
    supply(path=[tile(), east], tonnes="band_1")
    mosaic, within, projected = log.warnings
    assert "about 80 km²" in mosaic and "covers only 67%" in within and "leave a gap" in projected


def test_an_overlap_with_finer_cells_follows_their_mask(supply, raster, tile):
    random = np.random.default_rng(1)
    fine, coarse = random.integers(0, 2, (18, 18)), random.integers(1, 9, (10, 10))
    path = raster(fine, "fine.tif", 4326, (10.04, 50.07), 0.01 / 3, nodata=0)
    left = coarse.copy()
    left[3:9, 4:] *= 1 - fine[1::3, 1::3]
    found = supply(path=[path, tile(values=coarse)], tonnes="band_1", overlap="first")
    assert found.tonnes.sum() == fine.sum() + left.sum()


def test_one_of_two_added_maps_is_smaller(supply, tile, raster, log):
    wood = raster(ONES[:5], "wood.tif", 4326, (10, 50.1), 0.02)
    keys = {"tonnes": "band_1", "overlap": "add", "area": area(10, 10.2)}
    supply(path=[wood, tile(), tile(10.1)], **keys)
    assert log.warnings == []
    assert supply(path=[wood, tile()], **keys).tonnes.sum() == 150
    assert "but fewer cover 50% of it" in log.warnings[0]


def test_no_data_in_one_piece_is_a_gap_but_scattered_it_is_not(supply, tile, log):
    keys = {"tonnes": "band_1", "area": area(10, 10.4, 49.7)}
    values = np.random.default_rng(0).choice([-1.0, 1], (40, 40))
    supply(path=tile(values=values, nodata=-1), **keys)
    assert log.warnings == []
    values[:] = 1
    values[20:, 20:] = -1
    assert supply(path=tile(values=values, nodata=-1), **keys).tonnes.sum() == 1200
    (warning,) = log.warnings
    assert "no data in 25% of its cells" in warning


def test_a_band_of_the_filter_that_ends_before_the_amounts(supply, raster, log):
    keys = {"path": raster([[[1, 2, 4, 0]], [[5, 20, -1, -1]]], nodata=-1), "tonnes": "band_1"}
    for empty, tonnes in ((False, 1), (True, 5)):
        assert supply(**keys, filter={"band_2": {"max": 9, "empty": empty}}).tonnes.sum() == tonnes
    assert supply(**keys, filter={"band_2": [5, 20]}).tonnes.sum() == 3  # It may be a mask.
    assert log.warnings == []
    assert supply(**keys, filter={"band_2": {"max": 9}}).tonnes.sum() == 1
    assert "has no data in 1 cell with values" in log.warnings[0]


def lattice(west, east, step=0.02):
    x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(50 + step / 2, 50.1, step))
    return np.column_stack([x.ravel(), y.ravel()]) + 0.001


def excluded(log, near, is_box=False, **keys):
    land = read_exclusions("x", {"a": Exclusion(**keys)}, CRS(32632), log, near=near, is_box=is_box)
    places = gpd.GeoSeries.from_xy(*near.T, crs=4326).to_crs(32632)
    return int(places.intersects(land).sum())


def test_an_exclusion_raster_that_ends_among_the_sites(tile, tmp_path, log):
    slope = ONES.copy()
    slope[:, :2] = 20
    keys = {"path": tmp_path / tile(values=slope), "filter": {"band_1": {"min": 15}}}
    assert (excluded(log, lattice(10, 10.1), **keys), log.warnings) == (5, [])
    assert excluded(log, lattice(10, 10.2), **keys) == 5
    corners = np.array([[10, 50.01], [10, 50.09], [10.4, 50.01], [10.4, 50.09]])
    excluded(log, corners, is_box=True, **keys)
    assert "does not cover 25 of the 50 candidates" in log.serious[0]
    assert "does not cover about 75% of the search box" in log.serious[1]


def test_sites_where_an_exclusion_raster_has_no_data(tile, tmp_path, log):
    slope, sites = ONES.copy(), lattice(10, 10.1)
    slope[:, :2], slope[:, 8:] = 20, -1
    path = tmp_path / tile(values=slope, nodata=-1)
    assert excluded(log, sites, path=path, filter={"band_1": {"min": 15, "empty": True}}) == 10
    mask = tmp_path / tile(10.0, values=np.uint8(slope == 20), nodata=0)
    assert (excluded(log, sites, path=mask, filter={"band_1": 1}), log.warnings) == (5, [])
    assert excluded(log, sites, path=path, filter={"band_1": {"min": 15}}) == 5
    assert "has no data at 5 of the 25 candidates" in log.warnings[0]


def test_an_exclusion_layer_that_ends_among_the_sites(log):
    sites = lattice(10, 10.4)
    houses = shapely.buffer(shapely.points(lattice(10, 10.4, 0.01)), 0.001)
    is_west = shapely.bounds(houses)[:, 0] < 10.2
    excluded(log, sites, path=frame(*houses))
    excluded(log, sites, path=frame(shapely.box(10, 50, 10.2, 50.1)))
    excluded(log, sites, path=frame(*houses, side=is_west * 1), filter={"side": 1})
    assert log.warnings == []
    excluded(log, sites, path=frame(*houses[is_west]))
    assert "seems to end short of 45 of the 100 candidates" in log.warnings[0]


def test_a_layer_of_supply_that_ends_within_the_area(supply, log):
    counties = [shapely.box(west, 50, west + 0.1, 50.1) for west in (10, 10.1)]
    keys = {"tonnes": 1, "area": area(10, 10.4)}
    # The point of the third is outside the area, but the layer goes on there.
    supply(path=frame(*counties, shapely.box(10.2, 50, 11, 50.1)), **keys)
    supply(path=frame(*shapely.points([[10, 50], [10.1, 50.1], [10.2, 50]])), **keys)
    assert log.warnings == []
    assert supply(path=frame(*counties), **keys).tonnes.sum() == 2
    (warning,) = log.warnings
    assert "has no feature in or near about 4" in warning

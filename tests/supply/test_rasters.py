"""Supply and exclusions from rasters."""

import re
import sys
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import CRS, Geod, Transformer

from geoplan.domain.exclusions import Exclusion, read_exclusions
from gisdata import limits
from gisdata.errors import InputError
from gisdata.layers import read_layer
from gisdata.rasters import raster as rasters

CROPS = {"straw": {"yield_t_per_ha": 4, "availability": 0.5}, "chips": {"yield_t_per_ha": 3}}
GRIDS = {
    "equal-area": (3035, (4e6, 3e6), 100),
    "utm": (32648, (300e3, 250e3), 90),
    "feet": (2227, (6e6, 2e6), 400),
    "mercator": (3857, (2e6, 8.5e6), 250),
    "degrees": (4326, (22, 61), 0.002),
    "past 180": (4326, (179.95, -16), 0.002),
}


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(rasters, "_BLOCK_CELLS", 600)


def land(*bounds):
    """A box given in cells of the default raster."""
    left, top, right, bottom = np.array(bounds) * 100
    box = shapely.box(4e6 + left, 3e6 - bottom, 4e6 + right, 3e6 - top)
    return {"path": gpd.GeoDataFrame(geometry=[box], crs=3035)}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("grid", GRIDS)
def test_merging_loses_no_tonne_and_keeps_the_centre_of_mass(supply, raster, grid, seed):
    random, (crs, corner, size) = np.random.default_rng([seed, len(grid)]), GRIDS[grid]
    values = random.uniform(0, 9, random.integers(35, 50, 2))
    values[random.random(values.shape) < 0.2] = -1
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16} if seed else {}
    path, cell_km = (
        raster(values, crs=crs, corner=corner, size=size, nodata=-1, **tiles),
        random.uniform(0.5, 1.5),
    )
    rows, columns = np.nonzero(values > 0)
    x, y = corner[0] + size * (columns + 0.5), corner[1] - size * (rows + 0.5)
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True)
    rings = to_degrees.transform(
        x[:, None] + np.array([-1, 1, 1, -1]) * size / 2,
        y[:, None] + np.array([-1, -1, 1, 1]) * size / 2,
    )
    hectares = (
        np.array(
            [
                Geod(ellps="WGS84").polygon_area_perimeter(*ring)[0]
                for ring in zip(*rings, strict=True)
            ]
        )
        / 1e4
    )
    for unit, tonnes in (("t", values[values > 0]), ("t_per_ha", values[values > 0] * hectares)):
        found = supply(path=path, tonnes="band_1", unit=unit, cell_km=cell_km)
        assert found.tonnes.sum() == pytest.approx(tonnes.sum(), rel=1e-12 if unit == "t" else 1e-5)
        across, down = to_degrees.transform(*found.layer.points.T, direction="INVERSE")
        centres = np.column_stack([across % 360 if crs == 4326 else across, down])
        assert np.average(centres, 0, found.tonnes[:, 0]) == pytest.approx(
            np.average([x, y], 1, tonnes), abs=size / 100
        )
        sides = np.sqrt(values.size * hectares.mean() / 100) / cell_km
        assert 0.9 * sides**2 <= len(found.layer) <= (sides + 1.6) ** 2


def test_the_cells_of_a_world_map_add_up_to_the_earth(supply, raster):
    path = raster(np.ones((18, 36)), crs=4326, corner=(0, 90), size=10)
    found = supply(path=path, tonnes="band_1", unit="t_per_ha")
    assert found.tonnes.sum() / 100 == pytest.approx(510_065_621.7, rel=1e-9)


def test_no_data_scale_offset_and_price(supply, raster):
    edit = {"scales": [0.1, 1], "offsets": [5, 0], "descriptions": ["residue", "fee"]}
    path = raster([[[10, -9], [30, 50]], [[2, 2], [-9, -4]]], nodata=-9, edit=edit)
    keys = {
        "path": path,
        "tonnes": "Residue",
        "price_per_t": "band_2",
        "filter": {"band_1": {"not": 8}},
    }
    found = supply(**keys)
    assert found.layer.ids == ["cell_1_1", "cell_2_2"]
    assert (found.tonnes.tolist(), found.price_per_t.tolist()) == ([[6], [10]], [[2], [-4]])
    assert found.layer.hectares() == pytest.approx([1, 1])
    assert supply(cell_km=1, **keys).price_per_t[0, 0] == pytest.approx((12 - 40) / 16)


@pytest.mark.parametrize("cell_km", [None, 1])
@pytest.mark.parametrize("side", [40, 130])
def test_classes_within_an_area(supply, raster, monkeypatch, cell_km, side):
    monkeypatch.setattr(rasters, "_BLOCK_CELLS", side**2)
    cover = np.random.default_rng(0).integers(1, 30, (side, side)).astype("uint8")
    area = land(3.2, 5.2, side - 2.2, side + 9)
    area["path"].geometry = area["path"].difference(land(10, 10, 20, 20)["path"])
    found = supply(
        CROPS, path=raster(cover), classes={"straw": [1, 2], "chips": 4}, area=area, cell_km=cell_km
    )
    cover[10:20, 10:20] = 0
    inside = cover[5:, 3:-2]
    expected = [2 * np.isin(inside, [1, 2]).sum(), 3 * (inside == 4).sum()]
    assert found.tonnes.sum(axis=0) == pytest.approx(expected, rel=1e-6)


def test_only_the_area_is_read(supply, raster, log):
    cover = np.ones((60, 60), "uint8")
    cover[-1, -1] = 2
    supply(
        CROPS, path=raster(cover), classes={"straw": [1, 2], "chips": [1]}, area=land(0, 0, 3, 2)
    )
    assert "within supply.area: 6 read" in "".join(log.notes)
    assert log.warnings == [
        "supply.classes.straw: class 2 lies only outside supply.area or supply.filter."
    ]


@pytest.mark.parametrize("cell_km", [None, 0.1])
def test_too_fine_a_raster_is_told_the_size_that_would_do(
    supply, refusal, raster, monkeypatch, cell_km
):
    monkeypatch.setattr(limits, "MAX_RASTER_CELLS", 3000)
    keys = {"path": raster(np.ones((70, 70))), "tonnes": "band_1"}
    advised = re.search(r"Set supply.cell_km = ([\d.]+) ", refusal(cell_km=cell_km, **keys))
    assert supply(cell_km=float(advised[1]), **keys).tonnes.sum() == 4900


@pytest.mark.parametrize(
    ("options", "keys", "words"),
    [
        ({"crs": None}, {}, "names no CRS. Set supply.crs"),
        ({"crs": 4326}, {}, "cannot be degrees"),
        ({"corner": (10, 50), "size": 0.1}, {}, "looks like degrees"),
        (
            {},
            {"tonnes": "band_2"},
            "no band 'band_2', which supply.tonnes names. Use one of: band_1",
        ),
        ({}, {"filter": {"slope": 1}}, "no band 'slope', which supply.filter names"),
        ({}, {"filter": {"band_1": {"min": 9}}}, "Loosen supply.filter"),
        (
            {},
            {"tonnes": None, "classes": {"straw": [2, 7]}},
            "class 7. Use the classes that it has: -9, 1, 2, 3",
        ),
        ({}, {}, "row 2, column 2: band_1 is negative, -9"),
        ({}, {"area": land(50, 50, 60, 60)}, "no cell within supply.area"),
        ({}, {"id": "band_1"}, "supply.id: a raster has only bands"),
    ],
)
@pytest.mark.parametrize("cell_km", [None, 1])
def test_faults(refusal, raster, options, keys, words, cell_km):
    path = raster([[1, 2], [3, -9]], **options)
    assert words in refusal(
        {"straw": CROPS["straw"]}, path=path, cell_km=cell_km, **{"tonnes": "band_1"} | keys
    )


def test_an_undeclared_code_for_no_data_is_questioned(supply, raster, log):
    supply(path=raster(np.array([[1, 255]], "uint8")), tonnes="band_1")
    assert "band_1 = { not = 255 }" in log.warnings[0]


def test_formats_and_tiles(supply, refusal, raster, write, tmp_path, log):
    values = np.array([[1, 2], [3, 4]], "float32")
    text = (
        "ncols 2\nnrows 2\nxllcorner 4e6\nyllcorner 3e6\ncellsize 100\nNODATA_value -9\n1 2\n7 -9\n"
    )
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / raster(values), "maps/a.tif")
        archive.writestr("readme.txt", "Residues")
    others = [
        raster(values, f"a.{ending}", driver=driver)
        for ending, driver in (("img", "HFA"), ("gpkg", "GPKG"), ("ers", "ERS"))
    ]
    for path in ("a.zip", *others):
        assert (
            supply(path=path, tonnes="band_1", crs=3035 if "ers" in path else None).tonnes.sum()
            == 10
        )
    assert supply(path=write("a.txt", text), tonnes="band_1", crs=3035).tonnes.sum() == 10
    log.warnings.clear()
    tiles = supply(
        path=["a.tif", raster(values, "b.tif", corner=(4e6 + 200, 3e6))], tonnes="band_1"
    )
    assert (len(set(tiles.layer.ids)), tiles.tonnes.sum(), log.warnings) == (8, 20, [])
    (tmp_path / "c.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-9])
    assert "cannot be read as a raster" in refusal(path="c.tif", tonnes="band_1")


@pytest.mark.parametrize("keys", [{}, {"cell_km": 0.5}], ids=["cells", "merged"])
def test_tiles_that_overlap(supply, raster, log, keys):
    # The tiles share one column, in which the first has no data (9), a code (-1), 0 and 1.
    west = np.ones((4, 200), int)
    west[:3, -1] = 9, -1, 0
    tiles = [
        raster(west, "west.tif", nodata=9),
        raster(np.full((4, 200), 5), "east.tif", corner=(4e6 + 19_900, 3e6)),
    ]
    keys = keys | {"path": tiles, "tonnes": "band_1", "filter": {"band_1": {"min": 0}}}
    keys["area"] = land(190, 0, 210, 4)
    both = 10 * 4 - 3 + 11 * 4 * 5
    assert supply(**keys, overlap="add").tonnes.sum() == both
    assert supply(**keys, overlap="first").tonnes.sum() == both - 2 * 5
    assert log.warnings == []
    assert supply(**keys).tonnes.sum() == both
    (warning,) = log.warnings
    assert "overlap by 2 cells" in warning and "10 t" in warning and "supply.overlap" in warning


def test_tiles_overlap_across_projections(supply, raster, refusal, write, tmp_path):
    # A map of the world, whose corners are not on it, and 16 ha of Germany.
    world = raster(np.ones((9, 18)), "world.tif", crs=None, corner=(-18.1e6, 9.05e6), size=2.01e6)
    with pytest.importorskip("rasterio").open(tmp_path / world, "r+") as file:
        file.crs = "ESRI:54009"
    local = raster(np.ones((4, 4)), "local.tif")
    around = {"path": gpd.GeoDataFrame(geometry=[shapely.box(0, 45, 20, 60)], crs=4326)}
    keys = {"tonnes": "band_1", "area": around, "cell_km": 3000}
    alone = supply(path=world, **keys).tonnes.sum()
    assert supply(path=[world, local], overlap="first", **keys).tonnes.sum() == alone
    assert supply(path=[world, local], overlap="add", **keys).tonnes.sum() == alone + 16
    table = write("a.csv", "lat,lon\n50,5\n")
    assert "supply.overlap" in refusal(path=table, tonnes=1, overlap="first")


def test_a_virtual_raster_needs_its_files(supply, refusal, raster, write):
    xml = """<VRTDataset rasterXSize="2" rasterYSize="1"><SRS>EPSG:3035</SRS>
        <GeoTransform>4e6,100,0,3e6,0,-100</GeoTransform><VRTRasterBand dataType="Int32" band="1">
        <SimpleSource><SourceFilename relativeToVRT="1">a.tif</SourceFilename></SimpleSource>
        </VRTRasterBand></VRTDataset>"""
    assert "not a plain local file" in refusal(path=write("a.vrt", xml), tonnes="band_1")
    raster([[1, 2]])
    assert supply(path="a.vrt", tonnes="band_1").tonnes.sum() == 3


@pytest.mark.parametrize(("name", "package"), [("a.tif", "rasterio"), ("a.parquet", "pyarrow")])
def test_without_the_extra(refusal, write, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    assert 'pip install ".[data]"' in refusal(path=write(name, "data"), tonnes="band_1")


def test_any_layer_may_be_a_raster(raster, tmp_path):
    path = tmp_path / raster(np.array([[0.1, 0.3], [0.5, np.nan]], "float32"))
    layer = read_layer(path, name="sites", filter={"band_1": {"max": 0.3}}, warn=pytest.fail)
    assert layer.ids == ["cell_1_1", "cell_1_2"]
    assert layer.numbers("band_1", key="k") == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize("is_near", [False, True])
def test_steep_cells_are_excluded(raster, tmp_path, log, is_near):
    slope = np.random.default_rng(1).uniform(0, 30, (40, 45))
    path = tmp_path / raster(slope, tiled=True, blockxsize=16, blockysize=16)
    rows, columns = np.indices(slope.shape)[:, : 10 if is_near else None]
    x, y = 4e6 + 100 * columns.ravel() + 50, 3e6 - 100 * rows.ravel() - 50
    near = np.column_stack(Transformer.from_crs(3035, 4326, always_xy=True).transform(x, y))
    sections = {"steep": Exclusion(path=path, filter={"band_1": {"min": 15}})}
    excluded = read_exclusions("x", sections, CRS(3035), log, near=near if is_near else None)
    assert (shapely.intersects_xy(excluded, x, y) == (slope[rows, columns].ravel() >= 15)).all()
    assert (excluded.area < 0.9e4 * (slope >= 15).sum()) == is_near
    with pytest.raises(InputError, match="no filter says which cells"):
        read_exclusions("x", {"steep": Exclusion(path=path)}, CRS(3035), log)

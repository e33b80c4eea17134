"""The units of supply, for rasters and tables alike."""

import geopandas as gpd
import pytest
import shapely

STRAW = {"straw": {"yield_t_per_ha": 4, "availability": 0.5}}
ACRE_HA = 43_560 * 0.3048**2 / 10_000


@pytest.fixture(params=["raster", "polygons"])
def four_hectares(request, raster):
    """One cell or polygon of 4 ha, whose `band_1` is 30."""
    if request.param == "raster":
        return raster([[30]], size=200)
    square = shapely.box(4e6, 3e6, 4e6 + 200, 3e6 + 200)
    return gpd.GeoDataFrame({"band_1": [30]}, geometry=[square], crs=3035)


@pytest.mark.parametrize(
    ("keys", "tonnes", "words"),
    [
        ({"tonnes": "band_1", "unit": "kg_per_ha"}, 0.12, "from 120 kg"),
        ({"tonnes": "band_1", "unit": "t_per_acre"}, 120 / ACRE_HA, "from 297 t"),
        ({"hectares": "band_1", "area_unit": "acre"}, 60 * ACRE_HA, "from 30.00 acres at 2 t"),
        ({"hectares": "band_1", "area_unit": "km2"}, 6000, "from 30.00 km²"),
        ({"hectares": "band_1", "area_unit": "kha"}, 60_000, "from 30.00 kha"),
    ],
)
def test_units_of_amounts_and_areas(supply, log, four_hectares, keys, tonnes, words):
    found = supply(STRAW, path=four_hectares, price_per_t=50, price_basis="as_amounts", **keys)
    assert found.tonnes.sum() == pytest.approx(tonnes, rel=1e-5)
    assert found.price_per_t.tolist() == [[50_000 if "kg" in words else 50]]
    assert words in log.notes[-1]


def test_area_unit_is_only_that_of_hectares(supply, refusal, four_hectares):
    keys = {"path": four_hectares, "area_unit": "km2"}
    crops = STRAW | {"chips": {"yield_t_per_ha": 1}}
    found = supply(crops, hectares={"straw": 1}, area_share={"chips": 0.5}, **keys)
    assert found.tonnes[0] == pytest.approx([200, 2], rel=1e-5)
    assert "supply.area_unit: it is the unit of supply.hectares" in refusal(tonnes=1, **keys)

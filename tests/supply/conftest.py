import warnings

import numpy as np
import pytest

from geoplan.core.monitor import Monitor
from geoplan.domain.biomass import Feedstock, SupplySection, read_supply
from geoplan.study.validation import validate
from gisdata.errors import InputError


@pytest.fixture(autouse=True)
def _no_numerical_warnings():
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        yield


@pytest.fixture
def log():
    return Monitor()


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return write


@pytest.fixture
def supply(tmp_path, log):
    """Read these keys of `[supply]`. The feedstock is straw, unless others are given."""

    def supply(feedstocks=None, **keys):
        known = {name: Feedstock(**own) for name, own in (feedstocks or {"straw": {}}).items()}
        return read_supply(validate(SupplySection, keys, tmp_path, "study"), known, log)

    return supply


@pytest.fixture
def refusal(supply):
    def refusal(*feedstocks, **keys):
        with pytest.raises(InputError) as caught:
            supply(*feedstocks, **keys)
        return str(caught.value)

    return refusal


@pytest.fixture
def raster(tmp_path):
    """Save bands as a raster: by default of 1 ha cells, in an equal-area CRS."""
    rasterio = pytest.importorskip("rasterio")

    def raster(values, name="a.tif", crs=3035, corner=(4e6, 3e6), size=100, edit=None, **options):
        bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
        bands = bands.astype("int32") if bands.dtype == "int64" else bands
        options.setdefault("transform", rasterio.Affine(size, 0, corner[0], 0, -size, corner[1]))
        count, height, width = bands.shape
        driver, crs = options.pop("driver", "GTiff"), crs and f"EPSG:{crs}"
        with rasterio.open(
            tmp_path / name, "w", driver, width, height, count, crs, dtype=bands.dtype, **options
        ) as file:
            file.write(bands)
            for attribute, value in (edit or {}).items():
                setattr(file, attribute, value)
        return name

    return raster

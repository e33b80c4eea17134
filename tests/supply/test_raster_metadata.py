"""What a raster says about itself is read, shown, and compared with the study."""

import itertools
from functools import partial

import numpy as np
import pytest
from pyproj import CRS, Transformer
from scipy.io import netcdf_file

from geoplan.domain.exclusions import Exclusion, read_exclusions
from gisdata.layers import read_layer
from gisdata.units import parse_unit

STRAW = {"straw": {"yield_t_per_ha": 1, "moisture": 0.2}}
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
LAT, LON = ([50, 51], NORTH), ([10, 11, 12], EAST)
SIX = [[1, 2, 3], [4, 5, 6]]


@pytest.fixture
def raster(raster):
    """In UTM, which is quicker to set up than the equal-area CRS."""
    return partial(raster, crs=32632, corner=(5e5, 5.5e6))


@pytest.fixture
def netcdf(tmp_path):
    """Save the variable `straw`. Each axis is its values and its attributes."""
    pytest.importorskip("rasterio")

    def netcdf(values=SIX, axes=None, dtype="f", name="a.nc", is_cf=True, **attributes):
        axes = axes or {"lat": LAT, "lon": LON}
        with netcdf_file(tmp_path / name, "w") as file:
            file.Conventions = "CF-1.8" if is_cf else "none"
            for axis, (steps, _) in axes.items():
                file.createDimension(axis, len(steps))
            variables = [(axis, "d", (axis,), *given) for axis, given in axes.items()]
            for *how, cells, own in [*variables, ("straw", dtype, tuple(axes), values, attributes)]:
                variable = file.createVariable(*how)
                variable[:] = cells
                for key, value in own.items():
                    setattr(variable, key, value)
        return {"path": name, "tonnes": "band_1", "crs": 4326}

    return netcdf


def steps(days, **attributes):
    time = days, {"units": "days since 2020-01-01"} | attributes
    values = np.arange(1, len(days) + 1)[:, None, None] * np.ones((2, 3))
    return values, {"time": time, "lat": LAT, "lon": LON}


def by_place(found):
    places = map(tuple, found.layer.points.round(3).tolist())
    return dict(zip(places, found.tonnes[:, 0], strict=True))


@pytest.mark.parametrize("lats", [[50, 51], [50, 51, 52], [10, 11, 12]], ids=str)
@pytest.mark.parametrize("is_cf", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_axes_in_any_order_and_direction(supply, netcdf, log, lats, is_cf):
    expected = {(x, y): 100 * x + y for x in LON[0] for y in lats}
    for across, up, is_lon_first in itertools.product((1, -1), (1, -1), (False, True)):
        x, y = np.array(LON[0][::across]), np.array(lats[::up])
        values, axes = 100 * x + y[:, None], {"lat": (y, NORTH), "lon": (x, EAST)}
        if is_lon_first:
            values, axes = values.T, dict(reversed(axes.items()))
        assert by_place(supply(**netcdf(values, axes, is_cf=is_cf))) == expected
    assert "'lat' along the columns and 'lon' along the rows" in log.notes[-2]
    assert log.warnings == []


def test_projected_axes_in_kilometres_with_x_first(supply, netcdf):
    axes = {
        name: (values, {"standard_name": f"projection_{name}_coordinate", "units": "km"})
        for name, values in (("x", [4000, 4001]), ("y", [3000, 3001, 3002]))
    }
    keys = netcdf([[0, 0, 0], [0, 0, 2]], axes) | {"crs": 3035, "unit": "t_per_ha"}
    found = supply(**keys)
    place = Transformer.from_crs(3035, 4326, always_xy=True).transform(4_001_000, 3_002_000)
    assert found.layer.points[0] == pytest.approx(place, abs=1e-3)
    assert found.tonnes.sum() == pytest.approx(200, rel=1e-5)


def test_axes_that_are_no_regular_grid_are_refused(refusal, netcdf):
    uneven = {"lat": LAT, "lon": ([10, 10.01, 10.06], EAST)}
    assert "steps of 'lon' vary from 0.01 to 0.05" in refusal(**netcdf(axes=uneven))
    values, axes = steps([0, 31])
    time_last = {name: axes[name] for name in ("lat", "lon", "time")}
    assert "'lat' is not one of the last two" in refusal(
        **netcdf(values.T.swapaxes(0, 1), time_last)
    )
    rotated = {
        "rlat": ([0, 1], {"standard_name": "grid_latitude", "units": "degrees", "axis": "Y"}),
        "rlon": ([0, 1, 2], {"standard_name": "grid_longitude", "units": "degrees", "axis": "X"}),
    }
    assert "rotated pole" in refusal(**netcdf(axes=rotated))
    assert "names no CRS" in refusal(**netcdf(axes=rotated) | {"crs": None})


def test_degrees_need_no_crs(supply, netcdf, write, log):
    assert by_place(supply(**netcdf() | {"crs": None}))[12, 51] == 6
    text = "ncols 2\nnrows 1\nxllcorner 10\nyllcorner 50\ncellsize 0.5\n3 4\n"
    assert by_place(supply(path=write("a.asc", text), tonnes="band_1"))[10.75, 50.25] == 4
    assert ["taken as longitude and latitude" in warning for warning in log.warnings] == [True] * 2


@pytest.mark.parametrize(
    ("dtype", "attributes", "tonnes"),
    [
        ("f", {"valid_max": np.float32(4)}, 10),
        ("f", {"valid_min": np.float32(5)}, 11),
        ("f", {"valid_range": np.float32([2, 4])}, 9),
        ("f", {"_FillValue": np.float32(1), "missing_value": np.float32([5, 6])}, 9),
        ("h", {"scale_factor": 2.0, "add_offset": 1.0, "_FillValue": np.int16(6)}, 35),
        ("h", {"scale_factor": 0.5, "valid_range": np.float32([0.5, 2.5])}, 7.5),
    ],
)
def test_missing_values_and_valid_ranges(supply, netcdf, log, dtype, attributes, tonnes):
    assert supply(**netcdf(dtype=dtype, **attributes)).tonnes.sum() == tonnes
    assert ("outside the valid range" in log.notes[0]) == any("valid" in a for a in attributes)


def test_metadata_that_a_geotiff_kept_from_another_format(supply, raster, tmp_path, log):
    path = raster(SIX)
    with pytest.importorskip("rasterio").open(tmp_path / path, "r+") as file:
        file.update_tags(1, valid_range="0, 5", _FillValue="1", scale_factor="0.1")
        file.update_tags(units="kg")
    assert supply(path=path, tonnes="band_1").tonnes.sum() == 2 + 3 + 4 + 5
    scale, unit, valid = log.warnings
    assert "scale_factor of 0.1" in scale and "is in 'kg'" in unit and "1 cell with" in valid


def test_the_layer_that_was_asked_for(supply, refusal, netcdf, raster, log):
    assert supply(**netcdf(), layer="Straw").tonnes.sum() == 21
    assert "no layer 'wood'" in refusal(**netcdf(), layer="wood")
    assert "time steps" in refusal(**netcdf(*steps([0, 31])), layer="2020-02")
    assert "no layer '2'" in refusal(path=raster(SIX), tonnes="band_1", layer="2")
    package = raster(np.float32(SIX), "a.gpkg", driver="GPKG", RASTER_TABLE="straw")
    assert supply(path=package, tonnes="band_1", layer="straw").tonnes.sum() == 21
    assert "no layer 'wood'" in refusal(path=package, tonnes="band_1", layer="wood")
    keys = {"path": raster(2 * np.array(SIX), APPEND_SUBDATASET="YES"), "tonnes": "band_1"}
    assert [supply(**keys, layer=page).tonnes.sum() for page in "12"] == [21, 42]
    assert "no layer '3'" in refusal(**keys, layer="3")
    assert log.warnings == []
    assert supply(**keys).tonnes.sum() == 21
    assert "only the first is read" in log.warnings[0]


@pytest.mark.parametrize("keys", [{"encoding": "cp1253"}, {"decimal": ","}], ids=str)
def test_keys_for_text_have_no_effect(supply, raster, log, keys):
    assert supply(path=raster(SIX), tonnes="band_1", **keys).tonnes.sum() == 21
    assert f"supply.{next(iter(keys))} has no effect" in log.warnings[0]


def test_time_steps(supply, netcdf, log):
    years = netcdf(*steps([0, 365, 730], calendar="noleap"))
    assert supply(**years | {"tonnes": "2022-01-01"}).tonnes.sum() == 18
    assert "from time 2020-01-01 to time 2022-01-01" in log.notes[1]
    assert log.warnings == []
    assert supply(**years).tonnes.sum() == 6
    assert "only the first of 3 steps" in log.warnings[0]
    supply(**netcdf(*steps([0, 31, 60])) | {"tonnes": "band_3"})
    assert "time 2020-03-01, one of 3 steps about 30 days apart" in log.serious[0]


@pytest.mark.parametrize(
    ("fourth", "tonnes", "warns"), [([0, 0, 100], 6, False), ([0, 255, 255], 5, True)]
)
def test_a_fourth_band_is_a_mask_only_if_it_looks_like_one(
    supply, raster, log, fourth, tonnes, warns
):
    path = raster(np.uint8([[[1, 2, 3]]] * 3 + [[fourth]]))
    assert supply(path=path, tonnes="band_1").tonnes.sum() == tonnes
    assert f"3 read, {2 if warns else 3} with data" in log.notes[0]
    assert ["is read as a mask" in warning for warning in log.warnings] == [True] * warns


def test_alpha_a_mask_and_a_code_all_apply(supply, raster, tmp_path):
    # GDAL's own mask ignores an alpha band of floats, and a mask hides the no-data value from it.
    path = raster(np.float32([[[1, 2, 4, 8]], [[0, 255, 255, 255]]]), nodata=2, alpha="YES")
    assert supply(path=path, tonnes="band_1").tonnes.sum() == 12
    with pytest.importorskip("rasterio").open(tmp_path / path, "r+") as file:
        file.write_mask(np.array([[True, True, False, True]]))
    assert supply(path=path, tonnes="band_1").tonnes.sum() == 8


@pytest.mark.parametrize(
    ("spellings", "size", "powers"),
    [
        ("t|tonnes|Mg|t yr-1|t/a|metric tons per year|tonnes a year|t/cell", 1, {}),
        ("kt|Gg|1000 t|1,000 tonnes|10^3 t|'000 t|thousand tonnes|1e6 kg", 1000, {}),
        ("Mt|Tg a-1|million tonnes", 1e6, {}),
        ("t/ha|Mg ha-1|t ha⁻¹ yr⁻¹|t.ha^-1|tDM/ha/yr|t/(ha a)|t_per_ha", 1, {"length": -2}),
        ("kg ha-1|KG/HA|kg per hectare|t/kha", 0.001, {"length": -2}),
        ("g m-2|gC/m²|g m**-2|t/km2|tonnes per square kilometre", 0.01, {"length": -2}),
        ("kg m-2 s-1|kg/(m^2 s)", 10 * 365 * 86_400, {"length": -2}),
        ("t month-1", 12, {}),
        ("lb/acre", 0.00045359237 / 0.40468564224, {"length": -2}),
    ],
)
def test_spellings_of_units(spellings, size, powers):
    assert [
        s for s in spellings.split("|") if not parse_unit(s).is_like(size, mass=1, **powers)
    ] == []


@pytest.mark.parametrize(
    ("unit", "keys", "words"),
    [
        ("kg ha-1", {"unit": "t_per_ha"}, 'Set supply.unit = "kg_per_ha"'),
        ("kg ha-1", {"unit": "kg_per_ha"}, None),
        ("Mg/ha", {}, 'Set supply.unit = "t_per_ha"'),
        ("tons", {"unit": "short_ton"}, None),
        ("t month-1", {}, "1 't month-1' is 12"),
        ("kg m-2", {"unit": "t_per_ha"}, "1 'kg m-2' is 10"),
        ("t DM", {}, "Set supply.dry = true"),
        ("t DM", {"dry": True}, None),
        ("t C", {"dry": True}, "Convert the carbon"),
        ("ha", {}, "supply.hectares instead"),
        ("bales", {}, "not a known unit"),
        ("1000 ha", {"hectares": "band_1"}, 'Set supply.area_unit = "kha"'),
        ("km²", {"hectares": "band_1", "area_unit": "km2"}, None),
        ("%", {"area_share": "band_1"}, "1 '%' is 0.01"),
        ("m2 m-2", {"area_share": "band_1"}, None),
        ("t/ha", {"classes": {"straw": 1}}, "read as classes"),
        ("EUR/kg", {"tonnes": 1, "price_per_t": "band_1"}, "read as the price of a wet tonne"),
        ("€/t", {"tonnes": 1, "price_per_t": "band_1"}, None),
    ],
)
def test_a_bands_unit_is_shown_and_compared(supply, raster, log, unit, keys, words):
    if not keys.keys() & {"hectares", "area_share", "classes"}:
        keys = {"tonnes": "band_1"} | keys
    supply(STRAW, path=raster([[1]], edit={"units": [unit]}), **keys)
    assert f"unit '{unit}'" in log.notes[1]
    assert [words in warning for warning in log.warnings] == ([True] if words else [])


def test_a_netcdf_unit_and_one_in_a_bands_name(supply, netcdf, raster, log):
    supply(**netcdf(units="kg ha-1"), unit="t_per_ha")
    supply(path=raster(SIX, edit={"descriptions": ["straw (kg/ha)"]}), tonnes="band_1")
    assert ["kg_per_ha" in warning for warning in log.serious] == [True, True]


def test_tiles_that_say_different_things(supply, raster, tmp_path, log):
    names, units = ["straw", "wood"], [["degrees", ""], ["%", ""]]
    tiles = [
        raster([SIX, SIX], f"{i}.tif", corner=(5e5 + 300 * i, 5.5e6), edit={"descriptions": own})
        for i, own in enumerate((names, names[::-1]))
    ]
    supply(path=tiles, tonnes="straw")
    assert log.warnings == []
    supply(path=tiles, tonnes="band_1")
    assert "is 'straw' in" in log.warnings[0] and "but 'wood' in" in log.warnings[0]
    paths = [tmp_path / raster([SIX, SIX], f"{i}.tif", edit={"units": units[i]}) for i in (0, 1)]
    steep = Exclusion(path=paths, filter={"band_1": {"min": 3}})
    read_exclusions("x", {"steep": steep}, CRS(32632), log)
    assert "in 'degrees'" in log.warnings[1] and "but in '%'" in log.warnings[1]


def test_an_undeclared_code_is_questioned_in_every_use(supply, raster, tmp_path, log):
    path = raster([[[1, 1]], [[30, -9999]]])
    supply(path=path, tonnes="band_1", price_per_t="band_2")
    steep = Exclusion(path=tmp_path / path, filter={"band_2": {"min": 15}})
    read_exclusions("x", {"steep": steep}, CRS(32632), log)
    read_layer(tmp_path / path, name="sites", warn=log.warn).numbers("band_2", key="sites.cost")
    assert ["-9999" in warning for warning in log.serious] == [True] * 3


def test_a_band_in_any_other_layer_is_compared_too(netcdf, tmp_path, log):
    path = tmp_path / netcdf(*steps([0, 366]), units="kW")["path"]
    layer = read_layer(path, name="markets", crs=4326, warn=log.warn)
    assert layer.numbers("2021-01-01", key="markets.max_kw").sum() == 12
    assert log.warnings == []
    layer.numbers("band_1", key="markets.max_mw")
    step, unit = log.warnings
    assert "only the first of 2 steps" in step and "is in 'kW', but markets.max_mw reads" in unit

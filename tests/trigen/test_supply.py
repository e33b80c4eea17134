"""Supply as it is published, through the shared reader and the shared roads."""

import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx

import geoplan
from tests.trigen.helpers import KEYS, QUICK, design, layer, parcels, place, run

COTTON = KEYS["feedstocks"]["cotton_stalks"]


def farms(*rows):
    """A long table, from (name, east_km, north_km, feedstock, tonnes)."""
    columns = ["farm", "longitude", "latitude", "crop", "tonnes"]
    table = pd.DataFrame([(n, *place(e, no), *rest) for n, e, no, *rest in rows], columns=columns)
    table["code"] = table["farm"].str[0]
    keys = {"id": "code", "label": "farm", "feedstock": "crop", "tonnes": "tonnes"}
    crop = COTTON | {"availability": 1}
    return {
        "feedstocks": {"cotton_stalks": crop, "gin_waste": crop | {"price_per_t": -30}},
        "supply": {"path": table, **keys},
    }


def test_a_long_table_with_labels_and_a_gate_fee():
    study = farms(
        ("Agia", 4, 0, "cotton_stalks", 20_000),
        ("Agia", 4, 0, "gin_waste", 1000),
        ("Bara", 9, 0, "gin_waste", 3000),
    )
    result = run(study | QUICK)
    summary, taken = result.summary, result.layers["parcels"].set_index("label")
    assert list(taken["taken_gin_waste_t"]) == approx([1000, 3000])
    yearly = 10 * summary["biomass_t"]["cotton_stalks"] - 30 * 4000
    assert summary["present_costs"]["purchase"] == approx(yearly * summary["discount_factor"])
    assert "the largest supplier is Agia." in result.story.decision[-1]
    assert "4,000 t of gin waste" in result.story.decision[-2]


def two_networks():
    near = shapely.LineString([place(3, -15), place(3, 15)])
    return {"transport.roads": layer(near, shapely.LineString([place(25, -15), place(25, 15)]))}


def test_parcels_on_a_separate_network_are_named():
    study = farms(("Agia", 3, 9, "cotton_stalks", 20_000), ("Bara", 25, 0, "gin_waste", 3000))
    warnings = run(study | design() | two_networks()).summary["warnings"]
    assert any("separate" in warning and "Bara (B)" in warning for warning in warnings)
    assert not any("max_km" in warning for warning in warnings)


def test_no_plan_for_want_of_a_road_says_so():
    study = farms(("Agia", 3, 9, "cotton_stalks", 2000), ("Bara", 25, 0, "gin_waste", 30_000))
    with pytest.raises(geoplan.InfeasibleError, match=r"no route.*Bara.*missing roads") as caught:
        run(study | two_networks() | QUICK)
    assert "radius_km" not in str(caught.value) and "max_km" not in str(caught.value)


@pytest.mark.parametrize(("reach_km", "is_short"), [(50, False), (20, True)])
def test_a_raster_with_bare_land_is_not_taken_for_the_edge_of_the_data(
    reach_km, is_short, tmp_path
):
    rasterio = pytest.importorskip("rasterio")
    tonnes = np.zeros((2 * reach_km, 2 * reach_km), "float32")
    tonnes[reach_km : reach_km + 10, reach_km : reach_km + 10] = 200
    west, north = 333_000 - 1000 * reach_km, 4_382_000 + 1000 * reach_km
    grid = {"crs": "EPSG:2100", "transform": rasterio.Affine(1000, 0, west, 0, -1000, north)}
    with rasterio.open(
        tmp_path / "stalks.tif", "w", "GTiff", *tonnes.shape, 1, dtype="float32", **grid
    ) as file:
        file.write(tonnes, 1)
    supply = {"path": tmp_path / "stalks.tif", "tonnes": "band_1", "cell_km": 2}
    result = run(parcels() | {"supply": supply} | design())
    assert result.tables["biomass"]["available_t"][0] == approx(20_000)
    assert any("edge of the data" in w for w in result.summary["warnings"]) == is_short


def test_a_site_in_the_sea_is_named():
    # 130 km east of the town is the open Aegean.
    said = [" ".join(run(design(km, 0)).summary["warnings"]) for km in (3, 130)]
    assert ["in the sea" in text for text in said] == [False, True]

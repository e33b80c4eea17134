"""Published files, with their oddities. The counts are those of their sources."""

import tomllib

import numpy as np
import pytest

from gisdata.layers import check_same_region


@pytest.mark.parametrize(
    ("case", "mills"), [("iskandar", 5), ("johor", 73), ("peninsula", 271), ("gujarat", 2418)]
)
def test_ready_cases_read_without_a_warning(reference, read, said, case, mills):
    folder = reference / "cases" / case
    study = tomllib.loads((folder / "study.toml").read_text("utf-8"))
    layers = {
        name: read(folder / keys["path"], name, id=keys["id"], filter=keys.get("filter"))
        for name in ("supply", "sites", "markets")
        if (keys := study.get(name))
    }
    check_same_region(layers, said.append)
    assert len(layers["supply"]) == mills
    assert said == []


def test_every_layer_reads(reference, read):
    paths = [p for p in (reference / "data").glob("*/*") if p.suffix in (".csv", ".geojson")]
    assert len(paths) >= 7
    for path in paths:
        layer = read(path)
        assert len(layer.to_frame({})) == len(layer) > 0
        assert layer.geometry is None or layer.geometry.is_valid.all()


def test_the_mill_list_agrees_with_itself(reference, read):
    path, johor = reference / "data/malaysia/universal_mill_list.csv", {"Province": "Johor"}
    points = read(path, filter=johor).points
    assert read(path, filter=johor, x="X", y="Y", crs=3857).points == pytest.approx(points)
    assert np.abs(read(path, filter=johor, x="GPS_coordi").points - points).max() < 1e-4


def test_the_districts_add_up_to_malaysia(reference, read, said):
    districts = read(reference / "data/malaysia/administrative_2_district.geojson")
    assert len(districts) == 160
    assert districts.hectares().sum() == pytest.approx(33_000_000, rel=0.01)
    assert "repaired" in said[0]

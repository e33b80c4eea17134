import json

import pandas as pd
import pytest

from geoplan.output.manifest import MANIFEST
from geoplan.output.results import write_results
from gisdata.errors import InputError
from gisdata.geopackage import write_geopackage
from tests.output.helpers import contents, made_up_frames, made_up_result

LAYERS = ("npv_surface", "flows", "deliveries", "supply", "odd", "plants")


def test_the_folder_holds_every_file_and_a_rerun_drops_stale_layers(tmp_path):
    result, always = made_up_result(), {"plan.gpkg", "report.html", "summary.json", MANIFEST}
    write_results(result, folder := tmp_path / "results")
    assert contents(folder).keys() == {
        *always,
        "plan.qgz",
        "map.html",
        *(f"geojson/{name}.geojson" for name in LAYERS),
        *(f"tables/{name}.csv" for name in (*LAYERS, "costs")),
    }
    summary = json.loads((folder / "summary.json").read_bytes())
    assert summary["seconds"].pop("writing") > 0
    assert summary == result.summary
    assert pd.read_csv(folder / "tables/flows.csv").to_dict("list") == {"tonnes": [100, 9000, 5]}

    table = pd.DataFrame({"a": [1]})
    write_results(made_up_result({"../up": table, "..:up": table}), folder)
    assert contents(folder).keys() == {*always, "tables/___up.csv", "tables/___up_2.csv"}


@pytest.fixture
def room_for():
    """Sets the size at which files stop growing, as they do on a full disk."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def run(size_bytes, write):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
        try:
            write()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    return run


def test_a_full_disk_leaves_the_earlier_results(tmp_path, room_for):
    result = made_up_result()
    write_results(result, folder := tmp_path / "results")
    before = contents(folder)
    for size_bytes in (0, 50_000, max(map(len, before.values())) // 2):
        with pytest.raises(InputError, match="Free some space"):
            room_for(size_bytes, lambda: write_results(result, folder))
        assert contents(folder) == before
        assert list(tmp_path.iterdir()) == [folder]


def test_a_geopackage_cut_short_anywhere_is_noticed(tmp_path, room_for):
    path, frames = tmp_path / "plan.gpkg", {"plants": made_up_frames()["plants"]}

    def write():
        write_geopackage(frames, path, styles={})

    write()
    for size_bytes in range(0, path.stat().st_size, 8192):
        with pytest.raises(OSError, match="could not be finished"):
            room_for(size_bytes, write)


def test_results_beside_the_study_with_a_table_open_in_excel(cli, tmp_path, monkeypatch):
    cli("example", "iskandar", folder := tmp_path / "study")
    inputs = contents(folder)
    monkeypatch.chdir(folder)
    assert cli("run", "study.toml", "--out", ".").code == 0
    (folder / "tables" / "~$plants.csv").touch()
    before = contents(folder)
    assert inputs.items() < before.items()

    rerun = cli("run", "study.toml", "--out", ".")
    assert rerun.code == 2
    assert "plants.csv: is open in another program" in rerun.err
    assert f"kept in {tmp_path / 'study-new'}" in rerun.err
    assert contents(folder) == before
    assert (tmp_path / "study-new" / "summary.json").exists()

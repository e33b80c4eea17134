import pytest

from geoplan.output.publish import publish
from geoplan.output.record import write_files
from geoplan.sweeps.sources import survey

VIRTUAL = b"<OGRVRTDataSource><SrcDataSource>../a.csv</SrcDataSource></OGRVRTDataSource>"


def digest(path):
    return survey(path, lambda entry: entry.name == "output").digest


@pytest.mark.parametrize(
    ("source", "changed", "matters"),
    [
        ("a.shp", "a.DBF", True),
        ("a.shp", "a.prj", True),
        ("a.shp", "a.csv", False),
        ("sub/b.vrt", "a.csv", True),
        ("sub", "sub/deep/c.csv", True),
        ("sub", "sub/output/c.csv", False),
        ("results/plan.gpkg", "results/summary.json", True),
    ],
)
def test_a_source_changes_with_every_file_read_through_it(tmp_path, source, changed, matters):
    write_files({"a.shp": b"1", "a.DBF": b"1", "a.csv": b"1", "sub/b.vrt": VIRTUAL}, tmp_path)
    earlier = {"plan.gpkg": b"1", "summary.json": b"1"}
    publish(tmp_path / "results", lambda folder: write_files(earlier, folder))
    before = digest(tmp_path / source)
    write_files({changed: b"2"}, tmp_path)
    assert (digest(tmp_path / source) != before) == matters

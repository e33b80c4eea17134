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


@pytest.mark.parametrize(
    ("reference", "file"),
    [
        ('<SourceDataset relativeToVRT="1">../a.tif</SourceDataset>', "a.tif"),
        ("<SourceFilename>{root}/a.tif</SourceFilename>", "a.tif"),
        ('<SourceFilename>NETCDF:"../a.nc":straw</SourceFilename>', "a.nc"),
        ("<SourceFilename>vrt://../a.tif?bands=2</SourceFilename>", "a.tif"),
        ("<SourceFilename>../a&amp;b.tif</SourceFilename>", "a&b.tif"),
        ("<SrcDataSource>/vsizip/../a.zip/b.shp</SrcDataSource>", "a.zip"),
        ("<SrcDataSource>CSV:../a.txt</SrcDataSource>", "a.txt"),
        ("<SrcDataSource>../a.gdb</SrcDataSource>", "a.gdb/table"),
    ],
)
def test_references_are_followed_to_any_depth(tmp_path, reference, file):
    def virtual(*names, more=""):
        inner = "".join(f"<SourceFilename>{name}</SourceFilename>" for name in names)
        return f"<VRTDataset>{inner}{more}</VRTDataset>".encode()

    files = {
        "top.vrt": virtual("sub/middle.xml"),
        "sub/middle.xml": virtual("last.vrt", "../top.vrt"),
        "sub/last.vrt": virtual(more=reference.format(root=tmp_path)),
        file: b"1",
    }
    write_files(files | {"other.tif": b"1"}, tmp_path)
    source = survey(tmp_path / "top.vrt", lambda _: False)
    # These are also the files that go to a cluster.
    assert {one.relative_to(source.root).as_posix() for one in source.stamps} == set(files)
    write_files({file: b"2"}, tmp_path)
    assert digest(tmp_path / "top.vrt") != source.digest


def test_a_copy_for_a_cluster_does_not_read_the_original(tmp_path):
    home = tmp_path / "home"
    text = f'<VRTDataset><SourceDataset relativeToVRT="0">{home}/a.tif</SourceDataset></VRTDataset>'
    write_files({"sub/b.vrt": text.encode(), "a.tif": b"1"}, home)
    sent = survey(home / "sub/b.vrt", lambda _: False).contents()
    assert sent["a.tif"] == b"1"
    assert b'<SourceDataset relativeToVRT="1">../a.tif</SourceDataset>' in sent["sub/b.vrt"]

"""`geoplan.sweep`. Unless a test says otherwise, the runs happen in this process."""

import gc
import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from shapely import LineString

import geoplan
from geoplan.sweeps.combinations import combine, combine_values
from geoplan.sweeps.frames import content_digest
from tests.network.helpers import equator_study
from tests.output.helpers import layer
from tests.sweep.helpers import run_in_this_process


@pytest.fixture(autouse=True)
def performed(monkeypatch, tmp_path):
    """The studies that were solved. Temporary folders are made in the test's own."""
    studies = run_in_this_process(monkeypatch)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for page in ("report_page", "comparison_page"):  # the slow parts of a small sweep
        monkeypatch.setattr(f"geoplan.report.{page}", lambda *_: "")
    return studies


def test_the_table_the_results_and_the_temporary_folder(tmp_path):
    # 10 MW take 8,000 t, and the two mills have 12,000.
    with pytest.warns(UserWarning, match="1 of 3 runs failed.*demand_scale") as caught:
        swept = geoplan.sweep(equator_study(), {"demand_scale": np.array([0.5, 2, -1])})
    assert caught.pop(UserWarning).filename == __file__
    assert list(swept.table["status"]) == ["optimal", "infeasible", "failed"]
    assert any(line.startswith("demand_scale=2.0: infeasible") for line in swept.warnings)
    assert "<td>infeasible</td>" in swept._repr_html_()
    results = swept.results
    del swept
    gc.collect()
    first, *others = results
    assert (others, results[1:]) == ([None, None], [None, None])
    del results
    gc.collect()
    assert list(tmp_path.iterdir()) == []
    assert first.layers["flows"]["tonnes"].sum() == approx(4000)


@pytest.mark.slow
def test_a_sweep_over_frames_resumes_by_their_contents(tmp_path, performed):
    study = geoplan.load(equator_study(), {"supply.tonnes": "t"})
    mills = study.supply.path

    def sweep(*tonnes):
        frames = [mills.assign(t=[t, 4000]) for t in tonnes]
        return geoplan.sweep(study, {"supply.path": frames}, out=str(tmp_path / "out"))

    first, second = sweep(6000, 7000), sweep(6000, 5000)
    assert [one.supply.path["t"][0] for one in performed] == [6000, 7000, 5000]
    assert list(second.table["supply.path"]) == ["DataFrame 1", "DataFrame 2"]
    assert list(second.results[-1].layers["supply"]["used_t"]) == approx([5000, 3000])
    written = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(written["total_cost"]) == approx(list(second.table["total_cost"]))
    with pytest.raises(geoplan.InputError, match="holds another run"):
        first.results[1]


def test_digests_see_every_vertex_attribute_and_coordinate_system():
    def line(last):
        return LineString([*((x, 0) for x in range(200)), (200, last)])

    def graph(last, speed):
        return nx.MultiDiGraph([(0, 1, {"geometry": line(last), "maxspeed": speed})])

    def sources():
        frame = layer([line(0)], t=[1])
        return [
            frame,
            layer([line(1e-9)], t=[1]),
            frame.assign(t="1"),
            frame.rename(columns={"t": "kt"}),
            frame.rename_axis("id"),
            frame.set_crs(2100, allow_override=True),
            *(graph(*given) for given in ((0, 50), (1e-9, 50), (0, 60))),
        ]

    digests = list(map(content_digest, sources()))
    assert len(set(digests)) == 9
    assert digests == list(map(content_digest, sources()))


def test_values_have_the_folders_that_the_command_gives_them():
    given = {"a": range(1, 3), "b": (Path("wet.csv"), [0.1, np.float64(0.2)])}
    typed = combine(["a=1,2.0", "b=wet.csv,[0.1,0.2]"], [])
    assert [one.folder_name for one in combine_values(given)] == [one.folder_name for one in typed]


@pytest.mark.parametrize(
    ("vary", "options", "told"),
    [
        ({}, {}, "^vary: this names no keys"),
        (["demand_scale=1,2"], {}, "Give a dict"),
        ({"demand_scale": 1}, {}, "^vary, demand_scale: 1 is not a list"),
        ({"name": "abc"}, {}, "not a list"),
        ({"supply.path": pd.DataFrame({"a": [1]})}, {}, "not a list"),
        ({"demand_scale": []}, {}, "no values"),
        ({"demand_scale": [1, 1.0]}, {}, "1 is given twice"),
        ({"demand_scale": itertools.count()}, {}, "at most 10,000"),
        ({"demand_scal": [1]}, {}, "unknown key"),
        ({"demand_scale": [1]}, {"workers": 0}, "^workers 0"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_nothing(vary, options, told, tmp_path):
    with pytest.raises(geoplan.InputError, match=told):
        geoplan.sweep(equator_study(), vary, **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once_with_real_workers(tmp_path):
    script = """
import geoplan
from tests.network.helpers import equator_study

open("starts", "a").write("x")
swept = geoplan.sweep(equator_study(), {"demand_scale": [0.5, 1]}, workers=1)
print([round(result.summary["tonnes"]) for result in swept.results])
"""
    root = Path(__file__).parents[2]
    (tmp_path / "script.py").write_text(f"import sys\nsys.path.append({str(root)!r})\n{script}")
    ended = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (ended.stdout.strip(), ended.stderr) == (b"[4000, 8000]", b"")
    assert (tmp_path / "starts").read_text() == "x"

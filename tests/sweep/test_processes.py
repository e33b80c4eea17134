"""Sweeps in real processes: local workers, and a Dask cluster on loopback."""

import _thread
import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import geoplan
from geoplan import InputError
from geoplan.sweeps import cluster, processes
from tests.sweep.helpers import After, run_sweep, write_one_plant, write_valley

VARY = "transport.cost_per_t_km=0.1,0.3", "demand_scale=1,2,50"
# To draw its plan, a run traces the hauls from one or two farms to the one site that it opens.
OWN_HAULS = {"1x1", "2x1"}
needs_dask = pytest.mark.skipif(not find_spec("distributed"), reason="install the cluster extra")

# Python runs this at the start of every process that has its folder on the path.
SPY = """
import os, pathlib, sys

here = pathlib.Path(__file__).parent
for fate in here.glob("*.die"):
    fate.unlink()
    os._exit(9)

def hear(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(".npz"):
        (here / "x".join(map(str, sys.modules["numpy"].load(arguments[0])["km"].shape))).touch()
    if event in ("socket.connect", "socket.bind") and arguments[1][0] != "127.0.0.1":
        (here / "strayed").touch()
        raise RuntimeError(f"{arguments[1]} is not loopback")

sys.addaudithook(hear)
"""
NODE = """
import asyncio, sys
from distributed import Scheduler, Worker

async def serve(scheduler=None):
    local = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    node = Worker(scheduler, nthreads=1, **local) if scheduler else Scheduler(**local)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(serve(*sys.argv[1:]))
"""
KILLED = """
import os, signal, sys
from pathlib import Path
from tests.sweep.helpers import After, run_sweep

die = After(1, lambda: os.kill(os.getpid(), signal.SIGKILL))
run_sweep(Path(sys.argv[1]), "demand_scale=50,60,70", workers=1, monitor=die)
"""


def spy_in(folder):
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(SPY)
    return folder


def computed(spy):
    """The shapes of the distances that the spied processes computed."""
    return {path.name for path in spy.glob("[0-9]*")}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(spy := spy_in(folder / "spy"))
        patch.setenv("GEOPLAN_CACHE_DIR", str(folder / "cache"))
        swept = run_sweep(write_valley(folder / "study"), *VARY, workers=2)
    return SimpleNamespace(swept=swept, spy=spy, cache=folder / "cache")


@pytest.mark.slow
def test_distances_are_computed_once_and_by_no_worker(local):
    assert local.swept.table.status.tolist() == ["optimal", "optimal", "infeasible"] * 2
    shapes = [np.load(path)["km"].shape for path in local.cache.rglob("*.npz")]
    assert shapes.count((2, 2)) == 1  # from the farms to the sites
    assert computed(local.spy) <= OWN_HAULS


@pytest.mark.slow
def test_a_worker_that_dies_does_not_end_the_sweep(tmp_path, monkeypatch):
    study = write_valley(tmp_path)
    monkeypatch.syspath_prepend(spy := spy_in(tmp_path / "spy"))
    for death in range(3):  # both attempts at the first run, and one at the second
        (spy / f"{death}.die").touch()
    swept = run_sweep(study, "demand_scale=50,60", workers=1)
    assert (swept.exit_code, swept.table.status.tolist()) == (1, ["failed", "infeasible"])
    assert "died 2 times, last with code 9" in swept.table.message[0]


@pytest.mark.slow
def test_a_killed_sweep_keeps_its_finished_runs(tmp_path):
    study = write_valley(tmp_path)
    killed = subprocess.run([sys.executable, "-c", KILLED, study], cwd=Path(__file__).parents[2])
    assert killed.returncode == -9
    (kept,) = (tmp_path / "results").glob("*/error.txt")
    written = kept.stat().st_mtime_ns
    assert run_sweep(study, "demand_scale=50").table.status.tolist() == ["infeasible"]
    assert kept.stat().st_mtime_ns == written


def test_ctrl_c_ends_the_wait_where_it_wakes_no_lock(monkeypatch):
    """As on Windows, `interrupt_main` is noticed only when the main thread wakes by itself."""
    closed, seen = threading.Event(), []

    def long_job(pool, job):
        threading.Timer(0.1, _thread.interrupt_main).start()
        seen.append(closed.wait(10))

    monkeypatch.setattr(processes, "perform_in", long_job)
    monkeypatch.setattr(processes.Pool, "close", lambda _: closed.set())
    with pytest.raises(KeyboardInterrupt):
        list(processes.run_here([None], 1, processes.Pool()))
    assert seen == [True]


@needs_dask
@pytest.mark.slow
def test_an_unreachable_scheduler_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run_sweep(write_valley(tmp_path), *VARY, scheduler=address)
    assert not (tmp_path / "results").exists()


@needs_dask
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_table(local, tmp_path):
    study, spy = write_valley(tmp_path / "study"), spy_in(tmp_path / "spy")
    environment = {
        **os.environ,
        "PYTHONPATH": str(spy),
        "GEOPLAN_CACHE_DIR": str(tmp_path / "their-cache"),
        "DASK_TEMPORARY_DIRECTORY": str(tmp_path),
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    }
    with ExitStack() as stack:

        def start(*scheduler):
            command = [sys.executable, "-c", NODE, *scheduler]
            node = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)
            stack.enter_context(node)
            stack.callback(node.kill)
            return node

        address = start().stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        workers = [start(address), start(address)]
        assert all(one.stdout.readline().startswith("tcp://127.0.0.1:") for one in workers)

        def midway():
            workers[0].kill()
            study.parent.rename(tmp_path / "gone")  # the workers must not need the client's disk

        monitor = After(1, midway)
        swept = run_sweep(study, *VARY, scheduler=address, out=tmp_path / "out", monitor=monitor)
        assert (workers[0].wait(), workers[1].poll()) == (-9, None)
        plant = write_one_plant(tmp_path / "plant")
        compared = geoplan.compare(plant, scheduler=address)
    costs = compared.cross.query("design == 'base'")["net_cost"]
    assert costs.tolist() == pytest.approx([-1_227_990, -327_990, 1_477_566], abs=1)
    assert swept.exit_code == 0, swept.table.message.tolist()
    pd.testing.assert_frame_equal(swept.table, local.swept.table)
    summary = json.loads((swept.folder / swept.table.folder[4] / "summary.json").read_text())
    assert summary["study"]["supply"]["path"] == str(study.parent / "farms.shp")
    assert computed(spy) <= OWN_HAULS
    assert not (spy / "strayed").exists()

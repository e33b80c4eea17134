import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from gisdata import processes
from gisdata.processes import Pool, WorkerDiedError
from gisdata.roads import search

# The parent's standard output is closed only when its child, who inherits a copy, has ended too.
ORPHANING = """
import functools, os, subprocess, time
from gisdata.processes import Worker

subprocess.Popen = functools.partial(subprocess.Popen, pass_fds=[os.dup(1)])
worker = Worker()
worker.send(time.sleep, 50)
os.kill(os.getpid(), 9)
"""


def test_a_death_costs_only_its_own_call():
    with closing(Pool()) as pool, ThreadPoolExecutor() as threads:
        slow = threads.submit(pool.call, time.sleep, 0.3)
        with pytest.raises(WorkerDiedError, match="code 9"):
            pool.call(os._exit, 9)
        assert slow.result() is None
        assert pool.call(os.getpid) == pool.call(os.getpid) != os.getpid()
    with pytest.raises(CancelledError):
        pool.call(os.getpid)


def test_a_child_ignores_the_working_folder_and_what_it_prints(tmp_path, monkeypatch):
    (tmp_path / "queue.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path])
    with closing(Pool()) as pool:
        assert pool.call(os.write, 1, b"noise") == 5
        assert pool.call(processes.is_worker) and not processes.is_worker()


def test_a_pool_works_in_a_daemon_such_as_a_dask_worker(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with closing(Pool()) as pool:
        assert pool.call(abs, -3) == 3


@pytest.mark.skipif(os.name != "posix", reason="passes a file descriptor")
def test_a_busy_child_ends_with_its_parent():
    ended = subprocess.run([sys.executable, "-c", ORPHANING], stdout=subprocess.PIPE, timeout=30)
    assert ended.returncode == -9


@pytest.mark.parametrize(("child", "searched_here"), [(processes._CHILD, 14), ("exit(1)", 20)])
def test_a_child_shares_the_road_search_or_is_done_without(child, searched_here, monkeypatch):
    graph = search.Graph(np.arange(21), (np.arange(20) + 1) % 20, np.ones(20), np.full(20, 2.0))
    counts, original = [], search.Graph.table

    def table(self, sources, *rest):
        counts.append(len(sources))
        return original(self, sources, *rest)

    monkeypatch.setattr(search.Graph, "table", table)
    monkeypatch.setattr(search, "_cores", lambda: 2)
    monkeypatch.setattr(search, "_WORTH_SHARING_S", 0)
    monkeypatch.setattr(processes, "_CHILD", child)
    ring = np.arange(20)
    steps = (ring - ring[:, None]) % 20
    assert np.array_equal(search.shared_table(graph, ring, ring, np.inf), [steps, 2 * steps])
    assert sum(counts) == searched_here


def test_the_traceback_of_a_child_is_passed_on(caplog):
    with closing(Pool()) as pool, pytest.raises(WorkerDiedError) as death:
        pool.call(int, "straw")
    assert death.value.trace.startswith("Traceback")
    assert "ValueError: invalid literal for int() with base 10: 'straw'" in caplog.text

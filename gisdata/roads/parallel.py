"""Sharing a long search among the processor's cores.

SciPy's search holds the interpreter's lock, so threads would gain nothing.
"""

import multiprocessing
import sys
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gisdata.geodesy import Floats, Ints
from gisdata.processes import Worker, WorkerDiedError, core_count, is_worker
from gisdata.roads.search import Graph

# A child takes about a second to start, so less work than this is quicker done alone.
_WORTH_SHARING_S = 4.0
# Each child holds its own copy of the graph.
_MOST_PROCESSES = 4
_TRIAL_SOURCES = 8


def shared_table(graph: Graph, sources: Ints, targets: Ints, limit: float) -> Floats:
    """`graph.table`, with the help of other cores if the first few searches show it is worth it."""
    started = time.process_time()
    trial, rest = np.split(sources, [_TRIAL_SOURCES])
    tables = [graph.table(trial, targets, limit)]
    work_s = (time.process_time() - started) * len(rest) / len(trial)
    with ExitStack() as stack:
        workers = []
        with suppress(OSError):  # those that do start share the work
            for _ in range(_cores() - 1 if work_s >= _WORTH_SHARING_S else 0):
                workers.append(stack.enter_context(closing(Worker())))
        own, *shares = np.array_split(rest, len(workers) + 1)
        for worker, share in zip(workers, shares, strict=True):
            # A fresh copy leaves the graph's cached matrices behind.
            worker.send(replace(graph).table, share, targets, limit)
        tables.append(graph.table(own, targets, limit))
        for worker, share in zip(workers, shares, strict=True):
            try:
                tables.append(worker.receive())
            except WorkerDiedError:
                tables.append(graph.table(share, targets, limit))
    return np.concatenate(tables, axis=1)


def _cores() -> int:
    # Inside a program such as QGIS the executable is not Python. A pool's workers fill the cores.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or is_worker() or multiprocessing.parent_process():
        return 1
    return min(core_count(), _MOST_PROCESSES)

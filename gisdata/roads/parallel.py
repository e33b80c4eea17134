"""Sharing a long search among the processor's cores.

SciPy's search holds the interpreter's lock, so threads gain nothing. `multiprocessing` would run
the caller's script again, and is refused inside a pool's worker. Plain child processes do neither.
"""

import multiprocessing
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gisdata.geodesy import Floats, Ints
from gisdata.roads.search import Graph

# A child takes about a second to start, so less work than this is quicker done alone.
_WORTH_SHARING_S = 4.0
# Each child holds its own copy of the graph.
_MOST_PROCESSES = 4
_TRIAL_SOURCES = 8
_CHILD = "import sys; from gisdata.roads.parallel import serve; serve(*sys.argv[1:])"


def shared_table(graph: Graph, sources: Ints, targets: Ints, limit: float) -> Floats:
    """`graph.table`, with the help of other cores if the first few searches show it is worth it."""
    started = time.process_time()
    trial, rest = np.split(sources, [_TRIAL_SOURCES])
    tables = [graph.table(trial, targets, limit)]
    work_s = (time.process_time() - started) * len(rest) / len(trial)
    processes = _cores() if work_s >= _WORTH_SHARING_S else 1
    own, *shares = np.array_split(rest, processes)
    with ExitStack() as stack:
        children = [_start(graph, share, targets, limit, stack) for share in shares]
        tables.append(graph.table(own, targets, limit))
        for share, child in zip(shares, children, strict=True):
            if child and child[0].wait() == 0:
                tables.append(np.load(child[1]))
            else:
                tables.append(graph.table(share, targets, limit))
    return np.concatenate(tables, axis=1)


def serve(task_path: str, table_path: str) -> None:
    """A child's work."""
    parent = os.getppid()
    with np.load(task_path) as task:
        *arcs, sources, targets, limit = task.values()
    graph = Graph(*arcs)
    table = np.empty((2, len(sources), len(targets)))
    for block in graph.blocks(len(sources)):
        if os.getppid() != parent:
            sys.exit("The parent was killed")
        table[:, block] = graph.table(sources[block], targets, float(limit))
    np.save(table_path, table)


def _cores() -> int:
    # Inside a program such as QGIS the executable is not Python. A pool's workers fill the cores.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or multiprocessing.parent_process():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_PROCESSES)


def _start(
    graph: Graph, sources: Ints, targets: Ints, limit: float, stack: ExitStack
) -> tuple[subprocess.Popen[bytes], Path] | None:
    """A child at work and the file it will write, if one can be started. `stack` ends both."""
    with suppress(OSError):
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="geoplan-")))
        task, table = folder / "task.npz", folder / "table.npy"
        np.savez(task, graph.first, graph.head, graph.cost, graph.extra, sources, targets, limit)
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD, task, table],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        stack.callback(child.wait)
        stack.callback(child.kill)
        return child, table
    return None
